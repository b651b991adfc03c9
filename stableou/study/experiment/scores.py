"""The score and the information of a user's own process, from its log-likelihood."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, real_array
from stableou.base.errors import InputError
from stableou.model.parameters import Parameters
from stableou.model.path import Path
from stableou.study.experiment.protocol import blamed_on

# loglik(path, **parameters) gives the log density of each step, given the past.
Loglik = Callable[..., ArrayLike]

# A central difference is accurate where it moves a step's log density by about this much.
_CHANGE = 1e-5


def step_scores(loglik: Loglik, path: Path, truth: Parameters) -> Array:
    """The derivatives of the log densities at the truth: a row for each step, a column for each parameter."""
    values = truth.to_dict()

    def difference(name: str, shift: float) -> Array:
        above, below = (
            _log_densities(loglik, path, values | {name: values[name] + s}) for s in (shift, -shift)
        )
        return (above - below) / 2

    columns = []
    with np.errstate(all="ignore"):
        for name, value in values.items():
            # The parameter's size is only a first guess of the scale on which the density changes.
            shift = _CHANGE * (abs(value) or 1.0)
            change = difference(name, shift)
            for _ in range(4):
                ratio = np.sqrt(np.mean(change**2)) / _CHANGE
                if not np.isfinite(ratio) or 1e-3 < ratio < 30:
                    break
                shift /= max(ratio, 1e-4)
                change = difference(name, shift)
            columns.append(change / shift)
    return np.column_stack(columns)


def inverse_root(scores: Array) -> Array:
    """A matrix A with A A' the inverse of the information, scores' scores. It is NaN if there is none."""
    size, lengths = scores.shape[1], np.linalg.norm(scores, axis=0)
    if np.isfinite(lengths).all() and lengths.all() and len(scores) >= size:
        triangle = np.linalg.qr(scores / lengths, mode="r")
        # Below this, what tells two parameters apart could be the error of the differences.
        if np.abs(np.diag(triangle)).min() > 1e-7:
            return np.linalg.inv(triangle) / lengths[:, np.newaxis]
    return np.full((size, size), np.nan)


def centring(loglik: Loglik, path: Path, truth: Parameters, rng: np.random.Generator) -> dict[str, float]:
    """One scoring step from the truth: the error of any efficient estimator, but for a vanishing term."""
    scores = step_scores(loglik, path, truth)
    root = inverse_root(scores)
    centre = root @ (root.T @ scores.sum(axis=0))
    return {f"centre_{name}": error for name, error in zip(truth.layout.names, centre, strict=True)}


def _log_densities(loglik: Loglik, path: Path, values: dict[str, float]) -> Array:
    with blamed_on("loglik", loglik):
        densities = real_array(loglik(path, **values), "What loglik returns")
    if densities.shape != (path.n,):
        raise InputError(
            f"loglik must return the log density of each of the {path.n} steps, not shape {densities.shape}."
        )
    return densities if path.used is None else densities[path.used]
