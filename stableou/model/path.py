"""Observed paths: one, or a batch on the same grid."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array

Observe = Literal["sampled", "averaged", "continuous"]


class Integrals(Protocol):
    """The integrals of the covariates over the steps of a grid."""

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        """The (n, q) array of zeta_j(lam), or its first or second derivative in lam.

        zeta_j(lam) is the mean over step j of exp(-lam (t_j - s)) X_s, so zeta(0) holds the means of X.
        """


@dataclass(frozen=True, eq=False)
class _OnGrid:
    y: Array
    x: Array
    T: float
    integrals: Integrals | None = None
    # Which of the n transitions count. None means all; y and x may hold NaN where no transition needs them.
    used: NDArray[np.bool_] | None = None

    @property
    def n(self) -> int:
        """The number of steps."""
        return self.y.shape[-1] - 1

    @property
    def q(self) -> int:
        """The number of covariates."""
        return self.x.shape[1]

    @property
    def h(self) -> float:
        """The step T/n."""
        return self.T / self.n

    @property
    def t(self) -> Array:
        """The n + 1 sampling times."""
        return np.linspace(0.0, self.T, self.n + 1)


@dataclass(frozen=True, eq=False)
class Path(_OnGrid):
    """Y, of shape (n + 1,), and X, of shape (n + 1, q), at the times t_j = j T/n."""


@dataclass(frozen=True, eq=False)
class Paths(_OnGrid):
    """Paths that share a grid and covariates: y has shape (replicates, n + 1)."""

    # Work that several estimators need, such as the LAD fit, is done once and kept here.
    shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(path.y[np.newaxis], path.x, path.T, path.integrals, path.used)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, row: int) -> Path:
        """One path, with arrays of its own, which the caller may overwrite."""
        return Path(self.y[row].copy(), self.x.copy(), self.T, self.integrals, self.used)
