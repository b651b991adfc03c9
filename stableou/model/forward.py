"""Running a path forward from its shocks, for simulation, forecasts and resampling alike."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import kernel
from stableou.model.law import Law, through_one

_NONE = np.empty(0)


@dataclass(frozen=True, eq=False)
class Steps:
    """Y_j = (whole + part) Y_(j-1) + drift_j + exp(log_scale) eps_j.

    `whole` is 0 or 1, so that a slow decay is not rounded away. All but the drift may be one number for every
    step. A drift of NaN marks a step that is not used.
    """

    whole: Any
    part: Any
    drift: Array
    log_scale: Any
    # If the log scale also follows past shocks: a `volatility.Volatility`.
    volatility: Any = None

    @classmethod
    def joined(cls, several: Sequence["Steps"], steps: NDArray[np.int64]) -> "Steps":
        """These steps of each in turn, without any volatility."""

        def picked(values: Any) -> Array:
            return values[steps] if np.ndim(values) else np.full(len(steps), values)

        fields = ("whole", "part", "drift", "log_scale")
        return cls(*(np.concatenate([picked(getattr(one, name)) for one in several]) for name in fields))

    @property
    def decay(self) -> Any:
        return self.whole + self.part

    def errors(self, before: Array, after: Array) -> Array:
        """Y_j less its mean."""
        return (after - self.whole * before) - self.part * before - self.drift

    def residuals(self, before: Array, after: Array) -> tuple[Array, Any]:
        """The eps_j that give these transitions, and the log of their scale."""
        eps = self.errors(before, after) / np.exp(self.log_scale)
        if self.volatility is None:
            return eps, self.log_scale
        v = self.volatility.filtered(eps)[:-1]
        return eps * np.exp(-v), self.log_scale + v

    def take(self, steps: slice) -> "Steps":
        """Some of the steps."""
        return replace(self, **{name: values[steps] for name, values in self._varying().items()})

    def spread(self, used: NDArray[np.bool_] | None) -> "Steps":
        """These steps in the places that are used, and unused ones between them."""
        if used is None:
            return self
        filled = {}
        for name, values in self._varying().items():
            filled[name] = np.full(len(used), np.nan)
            filled[name][used] = values
        return replace(self, **filled)

    def _varying(self) -> dict[str, Array]:
        """The fields that have a value for each step."""
        named = {"whole": self.whole, "part": self.part, "drift": self.drift, "log_scale": self.log_scale}
        return {name: values for name, values in named.items() if np.ndim(values)}

    def run(self, paths: Array, observed: Array | None = None) -> Array:
        """Turn each row (Y_0, eps_1, ..., eps_n) into its path. After an unused step, Y is as `observed`."""
        if self.volatility is not None:
            used = np.append(False, ~np.isnan(self.drift))
            paths[:, used] *= np.exp(self.volatility.along(paths[:, used]))
        _recurse(paths, *self._factors, self.drift, _NONE if observed is None else for_kernels(observed))
        return paths

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """`whole`, `part` and the scale, as arrays."""
        with np.errstate(over="ignore"):
            factors = self.whole, self.part, np.exp(self.log_scale)
        whole, part, scale = (for_kernels(np.atleast_1d(factor)) for factor in factors)
        return whole, part, scale

    def run_from(self, observed: Array, shocks: Array) -> Array:
        """A path for each row of shocks, from the first observed value."""
        return self.run(np.insert(shocks, 0, observed[0], axis=1), observed)

    def ahead(self, starts: Array, law: Law, shape: Array) -> tuple[Array, Array]:
        """The steps are runs of equal length, end to end, one from each of `starts`.

        If the scale does not follow the shocks, Y after each step is location + scale eps. Return both, with
        a row for each run.
        """
        assert self.volatility is None
        horizon = len(self.drift) // len(starts)
        # Before each run comes an unused step, which returns to its start.
        used = np.tile(np.arange(horizon + 1) > 0, len(starts))

        def from_starts(first: Array, whole: Any, part: Any, drift: Array) -> Array:
            runs = Steps(whole, part, np.broadcast_to(drift, len(self.drift)), 0.0).spread(used)
            observed = np.append(0.0, np.repeat(first, horizon + 1))
            return runs.run(np.zeros((1, len(observed))), observed)[0, 1:][used].reshape(-1, horizon)

        def log_norm(power: float) -> Array:
            """A power of the shocks' weights adds up by the same recursion, with that power of each decay."""
            fresh, kept = np.exp(power * (self.log_scale - unit)), np.abs(self.decay) ** power
            return unit + np.log(from_starts(np.zeros(len(starts)), 0.0, kept, fresh)) / power

        with np.errstate(all="ignore"):
            beta, unit = shape[0], np.nanmax(self.log_scale)
            location = from_starts(starts, self.whole, self.part, self.drift)
            scale = np.exp(log_norm(beta))
            if not law.symmetric:
                excess = through_one(lambda power: (log_norm(1.0) - log_norm(power)) / (power - 1), beta)
                location += scale * law.shift(excess, shape)[0]
        return location, scale


def decay_parts(x: Array) -> tuple[Array, Array]:
    """exp(-x) as `whole` and `part`."""
    slow = np.abs(x) < 0.5
    with np.errstate(over="ignore"):
        part = np.expm1(-x) if slow.all() else np.where(slow, np.expm1(-x), np.exp(-x))
    return slow.astype(np.float64), part


def accumulate(keep: Any, fresh: Array, first: float = 0.0) -> Array:
    """For each row, v_(j+1) = keep_j v_j + fresh_j, from `first` on."""
    return Steps(0.0, keep, np.zeros(fresh.shape[1]), 0.0).run(np.insert(fresh, 0, first, axis=1))


@kernel
def _recurse(paths: Array, whole: Array, part: Array, scale: Array, drift: Array, observed: Array) -> None:
    """With one rounding a step at the size of Y."""
    by_whole, by_part, by_scale = len(whole) > 1, len(part) > 1, len(scale) > 1
    for row in range(paths.shape[0]):
        state = paths[row, 0]
        for j in range(len(drift)):
            if len(observed) and np.isnan(drift[j]):
                state = observed[j + 1]
            else:
                push = drift[j] + scale[j * by_scale] * paths[row, j + 1]
                state = whole[j * by_whole] * state + (part[j * by_part] * state + push)
            paths[row, j + 1] = state
