"""What an estimate is compared with: pseudo-true values, and targets that are derived from the parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimate, Estimates, MomentOrder, Streams
from stableou.estimators.status import FailedCall, Status, usable
from stableou.model.layout import Layout, Slot
from stableou.model.path import Paths
from stableou.study.experiment.outcome import TARGET, TARGET_INTERVAL

# Its value at the parameters, n and T, each of which may be an array.
Formula = Callable[[Mapping[str, Any]], Array]

# The relative step of central differences.
_STEP = 1e-5
# An estimator's own standard error or interval for a target travels as an extra whose name starts so.
_OWN = "own target "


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
            own = fits.extras.pop(name, np.full(len(value), np.nan))
            own_stderr = fits.extras.pop(f"{_OWN}stderr {name}", np.nan)
            value, stderr = np.where(np.isnan(own), (value, stderr), np.broadcast_arrays(own, own_stderr))
            value[~np.isfinite(value) | ~usable(fits.status)] = np.nan
            stderr[~np.isfinite(stderr) | np.isnan(value)] = np.nan
            with np.errstate(all="ignore"):
                pvalue = 2 * ndtr(-np.abs(value - truth[name]) / stderr)
            arrays[TARGET + name] = np.column_stack([value, stderr, pvalue])
        for key in [key for key in fits.extras if key.startswith(f"{_OWN}lower ")]:
            label = key.removeprefix(f"{_OWN}lower ")
            ends = [fits.extras.pop(f"{_OWN}{end} {label}") for end in ("lower", "upper")]
            arrays[TARGET_INTERVAL + label] = np.column_stack(ends)
        return arrays


def gradient(formula: Formula, at: Mapping[str, Any], name: str, least: Any = 0.0) -> Array:
    """Return the derivative by one parameter. The step suits its size, or `least` if that is more."""
    size = np.fmax(np.abs(at[name]), least)
    step = _STEP * np.where(size > 0, size, 1.0)
    with np.errstate(all="ignore"):
        return (formula({**at, name: at[name] + step}) - formula({**at, name: at[name] - step})) / (2 * step)


def _by_delta_method(
    formula: Formula, fits: Estimates, constants: Mapping[str, float]
) -> tuple[Array, Array]:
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
        values, own = _split(answer.values, names)
        stderr, errors = _split(answer.stderr, names)
        if not all(0 <= error < math.inf or math.isnan(error) for error in errors.values()):
            raise InputError("a target's standard error is negative or infinite.")
        own |= {f"{_OWN}stderr {name}": error for name, error in errors.items()}
        intervals = {}
        for level, given in answer.intervals.items():
            intervals[level], found = _split(given, names)
            for name, (lower, upper) in found.items():
                if lower > upper or math.isnan(lower) != math.isnan(upper):
                    problem = f"the interval for {name} at level {level:g} is reversed or has one end"
                    raise FailedCall(Status.IMPOSSIBLE, problem)
                label = f"{float(level)!r} {name}"
                own |= {f"{_OWN}lower {label}": lower, f"{_OWN}upper {label}": upper}
        return replace(
            answer, values=values, stderr=stderr, intervals=intervals, extras={**answer.extras, **own}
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
    """Its estimates under the truth's `names`: NaN for one that it lacks, and an extra for any other."""

    estimator: Any
    names: list[str]

    @property
    def uses_r(self) -> bool:
        return self.estimator.uses_r

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        fits: Estimates = self.estimator(paths, r, streams, trace)
        own = {slot.name: slot for slot in fits.layout.slots}
        places = [fits.layout.place(name) if name in own else len(own) for name in self.names]

        def placed(array: Array, axis: int) -> Array:
            blank = np.full_like(array.take([0], axis), np.nan)
            return np.concatenate([array, blank], axis).take(places, axis)

        def test(theta: Array) -> Array:
            truth = dict(zip(self.names, theta.tolist(), strict=True))
            return placed(own_test(np.array([truth.get(name, np.nan) for name in own])), 1)

        own_test: Any = fits.test
        others = {name: fits.values[:, k] for k, name in enumerate(own) if name not in self.names}
        return replace(
            fits,
            # What it lacks is no part of its ellipsoid.
            layout=Layout(tuple(own.get(name, Slot(name, "drift", fixed=math.nan)) for name in self.names)),
            values=placed(fits.values, 1),
            stderr=placed(fits.stderr, 1),
            cov=placed(placed(fits.cov, 1), 2),
            extras=fits.extras | others,
            intervals={level: placed(ends, 1) for level, ends in fits.intervals.items()},
            test=own_test and test,
            trace=None if fits.trace is None else placed(fits.trace, 2),
        )
