"""A model of one's own as an experiment: a function that simulates the whole path.

If it comes with its log-likelihood, finite differences give its scores, its information and its bound.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, real_array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.estimators.protocol import Estimator
from stableou.model.covariates import Covariate, Tabulated, covariate_list
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths
from stableou.model.simulate import stream
from stableou.model.starts import InitialLaw, Stationary, start
from stableou.study.experiment.observing import Scheduled, Times
from stableou.study.experiment.ou import start_factors, start_sweep
from stableou.study.experiment.protocol import FactorError, Point, Sampler, Setting, blamed_on, own_layout

# loglik(path, **parameters) gives the log density of each step, given the past.
Loglik = Callable[..., ArrayLike]

# A central difference is accurate where it moves a step's log density by about this much.
_CHANGE = 1e-5


def step_scores(loglik: Loglik, path: Path, truth: Parameters) -> Array:
    """Return the log densities' derivatives at the truth, by step and parameter."""
    values = truth.to_dict()

    def difference(name: str, shift: float) -> Array:
        above = _log_densities(loglik, path, values | {name: values[name] + shift})
        below = _log_densities(loglik, path, values | {name: values[name] - shift})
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
    """Return A such that A A' is the inverse of the scores' outer product, or NaN if that is singular."""
    size, lengths = scores.shape[1], np.linalg.norm(scores, axis=0)
    if np.isfinite(lengths).all() and lengths.all() and len(scores) >= size:
        triangle = np.linalg.qr(scores / lengths, mode="r")
        # Below this, what tells two parameters apart could be the error of the differences.
        if np.abs(np.diag(triangle)).min() > 1e-7:
            return np.linalg.inv(triangle) / lengths[:, np.newaxis]
    return np.full((size, size), np.nan)


def centring(loglik: Loglik, path: Path, truth: Parameters, rng: np.random.Generator) -> dict[str, float]:
    """Return one scoring step from the truth: an efficient estimator's error, but for a vanishing term."""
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


# The arguments that the study gives to a model's function, if it has them.
_SUPPLIED = {"x", "y0"}


class OwnModel:
    """A user's `simulate(t, rng, ...)`. `Experiment` describes the methods.

    The function's further arguments are the parameters, but for x, y0, its options and any after a *.
    """

    def __init__(
        self,
        simulate: Callable[..., ArrayLike],
        loglik: Loglik | None,
        options: Mapping[str, Any],
        covariates: Sequence[Covariate],
    ) -> None:
        arguments = list(inspect.signature(simulate).parameters.values())[2:]
        self.defaults = {
            argument.name: argument.default
            for argument in arguments
            if argument.kind == argument.POSITIONAL_OR_KEYWORD and argument.name not in {*_SUPPLIED, *options}
        }
        self.parameters = list(self.defaults)
        self.takes = {argument.name for argument in arguments} & _SUPPLIED
        self.simulate, self.covariates = simulate, covariate_list(list(covariates), 1.0)
        self.loglik, self.has_bound = loglik, loglik is not None
        if not self.parameters:
            raise InputError("a model's function names its parameters, as in simulate(t, rng, speed, sigma).")

    def sweeps(self, written: Mapping[str, Any], given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        values = start_sweep(written["y0"])
        if any(isinstance(start(y0), Stationary) for y0 in written["y0"]):
            raise FactorError(
                "y0", "the stationary law of your model is not known. Draw from it in your function"
            )
        if "y0" not in self.takes and (written["y0"] != [0.0] or "y0" in given):
            raise FactorError("y0", "this changes nothing, for the model's function has no argument y0")
        for name, default in self.defaults.items():
            if name not in given and (not isinstance(default, Real) or isinstance(default, bool)):
                problem = f"the model's parameter {name} needs a value in the grid"
                raise FactorError(
                    "model", f"{problem}. If it is no number, give it under the model's `options`"
                )
            values[name] = given[name] if name in given else [float(default)]
        return values

    def factors(self, point: Point) -> dict[str, float | str]:
        return {name: point[name] for name in self.parameters} | start_factors(point["y0"])

    def setting(self, point: Point) -> dict[str, Any]:
        if any(point["local"]):
            raise FactorError(
                "local", "a model of your own has no norming. Use a formula, as in 1 + 2/sqrt(n)"
            )
        truth = [point[name] for name in self.parameters]
        return {"truth": truth, "kappa": None} | {key: point[key] for key in ("n", "T", "y0")}

    def has_norming(self, point: Point) -> bool:
        return False

    def outside(self, point: Point, estimator: Estimator, options: Mapping[str, Any]) -> list[str]:
        return ["the model is your own"]

    def sampler(self, setting: Setting, noise: Callable[..., Array] | None, times: Times) -> Sampler:
        if noise is not None:
            raise FactorError("noise", "a model of your own draws its own noise")
        return OwnSampler(self, setting, times)

    def check(self, sampler: Sampler, paths: Paths) -> None:
        if self.loglik is None or not np.isfinite(paths.y).all():
            return
        scores = step_scores(self.loglik, paths[0], sampler.theta)
        for name, column in zip(self.parameters, scores.T, strict=True):
            if not column.any():
                raise InputError(f"loglik does not change with {name}. If it is known, make it an option.")
            if not np.isfinite(column).all():
                raise InputError(f"loglik must be finite on both sides of the true {name}, and is not.")
        if np.isnan(inverse_root(scores)).any():
            raise InputError(f"loglik cannot tell {listing(self.parameters)} apart. Make one an option.")


class OwnSampler(Scheduled):
    """Draws the paths of an `OwnModel`, one call for each."""

    def __init__(self, model: OwnModel, setting: Setting, times: Times) -> None:
        super().__init__(Parameters.from_array(setting.truth, own_layout(setting.parameters)), setting, times)
        self.model, self.y0 = model, start(setting.y0)

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        schedule, n, T = self.schedule(seed, replicates), self.setting.n, self.setting.T
        t = np.linspace(0.0, T, n + 1) if schedule.t is None else schedule.t
        x = np.empty((n + 1, len(self.model.covariates)))
        for column, covariate in zip(x.T, self.model.covariates, strict=True):
            samples = covariate.samples if isinstance(covariate, Tabulated) else None
            column[:] = samples if samples is not None and len(samples) == n + 1 else covariate.at_times(t, T)
        y = np.empty((len(replicates), n + 1))
        for row, replicate in enumerate(replicates):
            y[row] = self._path(t, x, seed, replicate)
        return Paths(y, x, T, used=schedule.used, wanted=self.theta.layout, times=schedule.t)

    def _path(self, t: Array, x: Array, seed: int, replicate: int) -> Array:
        n, y0 = self.setting.n, self.y0
        if isinstance(y0, InitialLaw):
            y0 = y0.draw(stream(seed, n, replicate, "start"))
        supplied = {name: value for name, value in (("x", x.copy()), ("y0", y0)) if name in self.model.takes}
        rng = stream(seed, n, replicate, "noise")
        with blamed_on("model's", self.model.simulate):
            returned = self.model.simulate(t.copy(), rng, **self.theta.to_dict(), **supplied)
        path = real_array(returned, "The path")
        if path.shape != t.shape:
            raise InputError(f"The model must return Y at each of the {n + 1} times, not shape {path.shape}.")
        # As after an overflow, nothing follows a value that is not finite, and every fit fails.
        return np.where(np.logical_and.accumulate(np.isfinite(path)), path, np.nan)

    def information(self, paths: Paths) -> dict[str, Array]:
        shape = len(paths), len(self.names), len(self.names)
        bounds, matrices = np.full(shape[:2], np.nan), np.full(shape, np.nan)
        if self.model.loglik is not None:
            for row in np.flatnonzero(np.isfinite(paths.y[:, -1])).tolist():
                scores = step_scores(self.model.loglik, paths[row], self.theta)
                bounds[row], matrices[row] = np.linalg.norm(inverse_root(scores), axis=1), scores.T @ scores
        return {"bound": bounds, "information": matrices}
