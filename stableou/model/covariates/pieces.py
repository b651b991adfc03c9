"""Covariates that follow a line or a wave within each step, with their integrals in closed form.

Within step j, u runs back from 0 at its end to 1 at its start. The k-th moment of a covariate is the
integral of u^k exp(-rate u) X(t_j - u h) over u. With rate = lam h, it is the k-th derivative of
zeta_j(lam), divided by (-h)^k.

Arrays have a row for each step. The step h and the rate are one number, or a column with one for each step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.model.path import Integrals
from stableou.model.steps import exponential_moments


@dataclass(frozen=True, eq=False)
class Lines:
    """Covariates that rise by `rises` over each step to `ends`. Without rises they are held over it."""

    h: Array | float
    ends: Array
    rises: Array | float | None = None

    def moments(self, rate: Array | float, orders: Sequence[int]) -> list[Array]:
        levels = [self.ends * weight for weight in exponential_moments(rate, orders)]
        if self.rises is not None:
            for level, weight in zip(levels, exponential_moments(rate, [k + 1 for k in orders]), strict=True):
                level -= self.rises * weight
        return levels

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return self.moments(lam * self.h, [derivative])[0] * (-self.h) ** derivative

    def over(self, steps: Any) -> "Lines":
        return Lines(_rows(self.h, steps), self.ends[steps], _rows(self.rises, steps))


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines of these angular frequencies, given the cosine and sine of their angles at each step's end."""

    h: Array | float
    cosines: Array
    sines: Array
    frequencies: Array

    def moments(self, rate: Array | float, orders: Sequence[int]) -> list[Array]:
        # A harmonic's cosine and sine share their frequency, and so their gains.
        frequencies, which = np.unique(self.frequencies, return_inverse=True)
        gains = exponential_moments(rate + 1j * frequencies * self.h, orders)[..., which]
        return [self.cosines * gain.real - self.sines * gain.imag for gain in gains]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return self.moments(lam * self.h, [derivative])[0] * (-self.h) ** derivative

    def over(self, steps: Any) -> "Waves":
        return Waves(_rows(self.h, steps), self.cosines[steps], self.sines[steps], self.frequencies)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Several groups of covariates, as the columns of one."""

    parts: Sequence[Integrals]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return np.hstack([part.zeta(lam, derivative) for part in self.parts])

    def over(self, steps: Any) -> "SideBySide":
        return SideBySide([part.over(steps) for part in self.parts])


def _rows(values: Any, steps: Any) -> Any:
    """Those of these steps, unless one value serves all."""
    return values[steps] if np.ndim(values) else values
