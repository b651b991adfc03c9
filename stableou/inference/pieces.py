"""The integrals over each step of the covariates that a fit builds, and windows of a path."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stableou.base.checks import Array
from stableou.model.path import Integrals, Path
from stableou.model.steps import exponential_moments


@dataclass(frozen=True, eq=False)
class Lines:
    """Covariates that run straight from `left` to `right` within each step."""

    left: Array
    right: Array
    h: float

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        level, slope = (
            exponential_moments(lam * self.h, [derivative, derivative + 1]) * (-self.h) ** derivative
        )
        return self.right * (level - slope) + self.left * slope


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines with these phases at the end of each step, which turn by `turns` radians a step."""

    phases: Array
    turns: Array
    h: float

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        factor = (
            exponential_moments(lam * self.h + 1j * self.turns, [derivative])[0] * (-self.h) ** derivative
        )
        return np.cos(self.phases) * factor.real - np.sin(self.phases) * factor.imag


@dataclass(frozen=True, eq=False)
class SideBySide:
    parts: Sequence[Integrals]

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        return np.hstack([part.zeta(lam, derivative) for part in self.parts])


@dataclass(frozen=True, eq=False)
class _Sliced:
    whole: Integrals
    steps: slice

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        return self.whole.zeta(lam, derivative)[self.steps]


def window(path: Path, start: int, stop: int) -> Path:
    """The steps from `start` up to `stop`, counted from 0."""
    steps, points = slice(start, stop), slice(start, stop + 1)
    integrals = None if path.integrals is None else _Sliced(path.integrals, steps)
    used = None if path.used is None else path.used[steps]
    return Path(path.y[points], path.x[points], path.h * (stop - start), integrals, used)


def used_steps(path: Path) -> np.ndarray:
    return np.arange(path.n) if path.used is None else np.flatnonzero(path.used)
