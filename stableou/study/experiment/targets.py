"""What an estimate is compared with, where that is not simply the simulated parameter of the same name.

A study may name pseudo-true values, or targets that are derived from the parameters. And an estimator may fit
another model than the true one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimate, Estimates, Estimator, MomentOrder, Streams
from stableou.estimators.status import FailedCall, Status, usable
from stableou.model.layout import Layout, Slot
from stableou.model.path import Paths
from stableou.study.experiment.outcome import TARGET, TARGET_INTERVAL

# A formula's value at the parameters, n and T, each of which may be an array.
Formula = Callable[[Mapping[str, Any]], Array]

# The relative step of central differences.
_STEP = 1e-5
# An estimator's own standard error or interval for a target travels as an extra whose name starts so.
_RETURNED = "own target "


@dataclass(frozen=True)
class Estimands:
    """A study's `targets` and `pseudo_true`, each by name."""

    targets: Mapping[str, Formula]
    pseudo_true: Mapping[str, Formula]

    def truth(self, simulated: Mapping[str, float], n: int, T: float) -> dict[str, float]:
        """Return what errors are measured from. A target that has no finite value is NaN."""
        given = {
            name: float(formula({"n": n, "T": T, **simulated})) for name, formula in self.pseudo_true.items()
        }
        truth = {name: given.get(name, value) for name, value in simulated.items()}
        for name, formula in self.targets.items():
            value = given[name] if name in given else float(formula({"n": n, "T": T, **truth}))
            truth[name] = value if math.isfinite(value) else math.nan
        return truth

    def arrays(self, fits: Estimates, truth: Mapping[str, float], n: int, T: float) -> dict[str, Array]:
        """Return each target's estimates, standard errors and p-values, and any intervals of its own.

        What the estimator returned for a target is taken out of its extras.
        """
        arrays = {}
        for name, formula in self.targets.items():
            value, stderr = _by_delta_method(formula, fits, {"n": n, "T": T})
            returned = fits.extras.pop(name, np.full(len(value), np.nan))
            returned_stderr = fits.extras.pop(f"{_RETURNED}stderr {name}", np.nan)
            value = np.where(np.isnan(returned), value, returned)
            stderr = np.where(np.isnan(returned), stderr, returned_stderr)
            value[~np.isfinite(value) | ~usable(fits.status)] = np.nan
            stderr[~np.isfinite(stderr) | np.isnan(value)] = np.nan
            with np.errstate(all="ignore"):
                pvalue = 2 * ndtr(-np.abs(value - truth[name]) / stderr)
            arrays[TARGET + name] = np.column_stack([value, stderr, pvalue])
        for key in [key for key in fits.extras if key.startswith(f"{_RETURNED}lower ")]:
            label = key.removeprefix(f"{_RETURNED}lower ")
            ends = [fits.extras.pop(f"{_RETURNED}{end} {label}") for end in ("lower", "upper")]
            arrays[TARGET_INTERVAL + label] = np.column_stack(ends)
        return arrays


def gradient(formula: Formula, at: Mapping[str, Any], name: str, least: Array | float = 0.0) -> Array:
    """Return the derivative by one parameter. The step suits its size, or `least` if that is more."""
    size = np.fmax(np.abs(at[name]), least)
    step = _STEP * np.where(size > 0, size, 1.0)
    with np.errstate(all="ignore"):
        return (formula({**at, name: at[name] + step}) - formula({**at, name: at[name] - step})) / (2 * step)


def _by_delta_method(
    formula: Formula, fits: Estimates, constants: Mapping[str, float]
) -> tuple[Array, Array]:
    """Return a formula's values at the estimates, and their standard errors."""
    names = fits.layout.names
    at = {**constants, **dict(zip(names, fits.values.T, strict=True))}
    slopes = np.column_stack(
        [gradient(formula, at, name, 1e-3 * fits.stderr[:, k]) for k, name in enumerate(names)]
    )
    # A parameter that is known, or that the formula does not use, adds nothing and needs no covariance.
    slopes[:, ~fits.layout.free] = 0
    cov = fits.cov.copy()
    cov[:, range(len(names)), range(len(names))] = fits.stderr**2
    with np.errstate(all="ignore"):
        weights = slopes[:, :, np.newaxis] * slopes[:, np.newaxis, :]
        variance = np.where(weights == 0, 0, weights * cov).sum(axis=(1, 2))
        return formula(at), np.sqrt(np.where(variance > 0, variance, np.nan))


def with_own_targets(function: Callable[..., Any], names: Sequence[str]) -> Callable[..., Any]:
    """Let a user's estimator name these targets among its values, standard errors and intervals."""

    def call(*arguments: Any, **options: Any) -> Any:
        answer = function(*arguments, **options)
        if not isinstance(answer, Estimate):
            if not hasattr(answer, "keys") or not set(names) & set(answer.keys()):
                return answer
            answer = Estimate(dict(answer))
        values, extras = _split(answer.values, names)
        stderr, errors = _split(answer.stderr, names)
        if not all(0 <= error < math.inf or math.isnan(error) for error in errors.values()):
            raise InputError("a target's standard error is negative or infinite.")
        extras |= {f"{_RETURNED}stderr {name}": error for name, error in errors.items()}
        intervals = {}
        for level, given in answer.intervals.items():
            intervals[level], found = _split(given, names)
            for name, (lower, upper) in found.items():
                if lower > upper or math.isnan(lower) != math.isnan(upper):
                    problem = f"the interval for {name} at level {level:g} is reversed or has one end"
                    raise FailedCall(Status.IMPOSSIBLE, problem)
                label = f"{float(level)!r} {name}"
                extras |= {f"{_RETURNED}lower {label}": lower, f"{_RETURNED}upper {label}": upper}
        return replace(
            answer, values=values, stderr=stderr, intervals=intervals, extras={**answer.extras, **extras}
        )

    return call


def _split(given: Any, names: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    """Return what is given for the parameters, and what for the targets."""
    if not hasattr(given, "keys") or not set(names) & set(given.keys()):
        return given, {}
    rest = dict(given)
    return rest, {name: rest.pop(name) for name in names if name in rest}


@dataclass(frozen=True)
class Aligned:
    """An estimator of another model than the true one, with its results under the true model's `names`.

    A parameter that it lacks is NaN, and one that only it has becomes an extra.
    """

    estimator: Estimator
    names: list[str]

    @property
    def uses_r(self) -> bool:
        return self.estimator.uses_r

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        fits = self.estimator(paths, r, streams, trace)
        slots = {slot.name: slot for slot in fits.layout.slots}
        places = [fits.layout.place(name) if name in slots else len(slots) for name in self.names]

        def placed(array: Array, axis: int) -> Array:
            blank = np.full_like(array.take([0], axis), np.nan)
            return np.concatenate([array, blank], axis).take(places, axis)

        def test(theta: Array) -> Array:
            assert fits.test is not None
            truth = dict(zip(self.names, theta.tolist(), strict=True))
            return placed(fits.test(np.array([truth.get(name, np.nan) for name in slots])), 1)

        others = {name: fits.values[:, k] for k, name in enumerate(slots) if name not in self.names}
        return replace(
            fits,
            # What it lacks is no part of its ellipsoid.
            layout=Layout(tuple(slots.get(name, Slot(name, "drift", fixed=math.nan)) for name in self.names)),
            values=placed(fits.values, 1),
            stderr=placed(fits.stderr, 1),
            cov=placed(placed(fits.cov, 1), 2),
            extras=fits.extras | others,
            intervals={level: placed(ends, 1) for level, ends in fits.intervals.items()},
            test=None if fits.test is None else test,
            trace=None if fits.trace is None else placed(fits.trace, 2),
        )
