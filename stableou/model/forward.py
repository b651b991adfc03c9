"""Running a path forward from its shocks, for simulation, forecasts and resampling alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import kernel
from stableou.model.law import Law, through_one

if TYPE_CHECKING:
    from stableou.model.volatility import Volatility

# An array with a value for each step, or one number that serves all steps.
PerStep = Any
_PER_STEP = ("whole", "part", "drift", "log_scale")


@dataclass(frozen=True, eq=False)
class Steps:
    """Y_j = (whole + part) Y_(j-1) + drift_j + exp(log_scale) eps_j.

    `whole` is 0 or 1, so that a slow decay is not rounded away. A drift of NaN marks a step that is not used.
    With a `volatility`, the log scale also follows past shocks.
    """

    whole: PerStep
    part: PerStep
    drift: Array
    log_scale: PerStep
    volatility: "Volatility | None" = None

    @classmethod
    def joined(cls, several: Sequence["Steps"], steps: NDArray[np.int64]) -> "Steps":
        """Return these steps of each in turn, without any volatility."""
        fields = {}
        for name in _PER_STEP:
            picked = [np.broadcast_to(getattr(one, name), len(one.drift))[steps] for one in several]
            fields[name] = np.concatenate(picked)
        return cls(**fields, volatility=None)

    @property
    def decay(self) -> PerStep:
        return self.whole + self.part

    def errors(self, before: Array, after: Array) -> Array:
        """Return Y_j less its mean."""
        return (after - self.whole * before) - self.part * before - self.drift

    def residuals(self, before: Array, after: Array) -> tuple[Array, PerStep]:
        """Return the eps_j that give these transitions, and the log of their scale."""
        eps = self.errors(before, after) / np.exp(self.log_scale)
        if self.volatility is None:
            return eps, self.log_scale
        v = self.volatility.filtered(eps)[:-1]
        return eps * np.exp(-v), self.log_scale + v

    def take(self, steps: slice) -> "Steps":
        return replace(self, **{name: values[steps] for name, values in self._varying().items()})

    def spread(self, used: NDArray[np.bool_] | None) -> "Steps":
        """Return these steps in the places that are `used`, with unused steps between them."""
        if used is None:
            return self
        filled: dict[str, PerStep] = {}
        for name, values in self._varying().items():
            filled[name] = np.full(len(used), np.nan)
            filled[name][used] = values
        return replace(self, **filled)

    def run(self, paths: Array, observed: Array | None = None) -> Array:
        """Turn each row (Y_0, eps_1, ..., eps_n) into its path. After an unused step, Y is as `observed`."""
        if self.volatility is not None:
            used = np.append(False, ~np.isnan(self.drift))
            paths[:, used] *= np.exp(self.volatility.along(paths[:, used]))
        observed = np.empty(0) if observed is None else for_kernels(observed)
        _recurse(paths, *self._factors, self.drift, observed)
        return paths

    def run_from(self, observed: Array, shocks: Array) -> Array:
        """Return a path for each row of shocks, from the first observed value."""
        return self.run(np.insert(shocks, 0, observed[0], axis=1), observed)

    def ahead(self, starts: Array, law: Law, shape: Array) -> tuple[Array, Array]:
        """Return the location and the scale of Y after each step, with a row for each of `starts`.

        The steps are runs of equal length, end to end, one from each start. They must have no volatility, for
        only then is Y a stable draw: the scale's power beta adds up by the same recursion as the location.
        """
        assert self.volatility is None
        horizon = len(self.drift) // len(starts)
        # Before each run comes an unused step, which returns to its start.
        used = np.tile(np.arange(horizon + 1) > 0, len(starts))

        def recursion(first: Array, whole: PerStep, part: PerStep, terms: PerStep) -> Array:
            runs = Steps(whole, part, np.broadcast_to(terms, len(self.drift)), 0.0).spread(used)
            observed = np.append(0.0, np.repeat(first, horizon + 1))
            return runs.run(np.zeros((1, len(observed))), observed)[0, 1:][used].reshape(-1, horizon)

        def log_norm(power: float) -> Array:
            """Return the log of the norm, with this power, of the weights that the shocks have in Y."""
            unit = np.nanmax(self.log_scale)
            decays, terms = np.abs(self.decay) ** power, np.exp(power * (self.log_scale - unit))
            return unit + np.log(recursion(np.zeros(len(starts)), 0.0, decays, terms)) / power

        with np.errstate(all="ignore"):
            location = recursion(starts, self.whole, self.part, self.drift)
            scale = np.exp(log_norm(shape[0]))
            if not law.symmetric:
                excess = through_one(lambda power: (log_norm(1.0) - log_norm(power)) / (power - 1), shape[0])
                location += scale * law.shift(excess, shape)[0]
        return location, scale

    def _varying(self) -> dict[str, PerStep]:
        """Return the fields that have a value for each step."""
        return {name: getattr(self, name) for name in _PER_STEP if np.ndim(getattr(self, name))}

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """`whole`, `part` and the scale, as the kernel takes them."""
        with np.errstate(over="ignore"):
            factors = self.whole, self.part, np.exp(self.log_scale)
        whole, part, scale = (for_kernels(np.atleast_1d(factor)) for factor in factors)
        return whole, part, scale


def decay_parts(x: PerStep) -> tuple[PerStep, PerStep]:
    """Return exp(-x) as the `whole` and the `part` of `Steps`."""
    slow = abs(x) < 0.5
    with np.errstate(over="ignore"):
        return np.asarray(slow, np.float64)[()], np.where(slow, np.expm1(-x), np.exp(-x))[()]


def accumulate(keep: PerStep, terms: Array, first: float = 0.0) -> Array:
    """Return v_1 = first and v_(j+1) = keep_j v_j + terms_j, for each row of terms."""
    return Steps(0.0, keep, np.zeros(terms.shape[1]), 0.0).run(np.insert(terms, 0, first, axis=1))


@kernel
def _recurse(paths: Array, whole: Array, part: Array, scale: Array, drift: Array, observed: Array) -> None:
    """The small terms are added first, so that each step has one rounding at the size of Y."""
    whole_stride, part_stride, scale_stride = len(whole) > 1, len(part) > 1, len(scale) > 1
    for row in range(paths.shape[0]):
        y = paths[row, 0]
        for j in range(len(drift)):
            if len(observed) and np.isnan(drift[j]):
                y = observed[j + 1]
            else:
                forcing = drift[j] + scale[j * scale_stride] * paths[row, j + 1]
                y = whole[j * whole_stride] * y + (part[j * part_stride] * y + forcing)
            paths[row, j + 1] = y
