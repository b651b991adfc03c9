"""The part of the parameter space that a null hypothesis leaves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.likelihood.newton import LONGEST_SHAPE_STEP
from stableou.model.dynamics import Linearised
from stableou.model.layout import Layout


@dataclass(frozen=True, eq=False)
class Constraint:
    """The drift is `offset + basis @ drift[free]`, and `noise` holds entries of the rest, by place."""

    layout: Layout
    offset: Array
    basis: Array
    free: NDArray[np.int64]
    noise: dict[int, float]

    @classmethod
    def holding(cls, layout: Layout, values: dict[int, float]) -> Self:
        """Hold the entries of theta at these places, and those that the model fixes."""
        k, values = layout.drift.stop, {**layout.fixed, **values}
        free, basis = _free_axes(k, tuple(sorted(values)))
        offset = np.array([values.get(place, 0.0) for place in range(k)])
        return cls(layout, offset, basis, free, {place: values[place] for place in values if place >= k})

    @classmethod
    def solving(cls, layout: Layout, matrix: Array, values: Array) -> Self | None:
        """The constraint `matrix @ theta = values`, for independent rows.

        None if it links a parameter of the noise to another one.
        """
        known = matrix.any(axis=0) & ~layout.free
        if known.any():
            raise InputError(f"The model fixes {layout.names[known.argmax()]}, so it cannot be tested.")
        pivots, rows = eliminate(np.column_stack([matrix, values]), layout.size)
        on_drift, weights = pivots < layout.drift.stop, rows[:, :-1]
        if weights[on_drift, layout.noise].any() or (np.count_nonzero(weights[~on_drift], axis=1) > 1).any():
            return None
        plain = cls.holding(layout, dict(zip(pivots.tolist(), rows[:, -1].tolist(), strict=True)))
        for place, value in plain.noise.items():
            layout.slots[place].checked(value)
        basis = plain.basis.copy()
        basis[pivots[on_drift]] = -weights[on_drift][:, plain.free]
        return replace(plain, basis=basis)

    @property
    def on_drift(self) -> int:
        """The number of restrictions on the drift, besides the model's own."""
        return int(self.layout.free[self.layout.drift].sum()) - len(self.free)

    @property
    def on_noise(self) -> int:
        return len(self.noise.keys() - self.layout.fixed.keys())

    @property
    def holds_lam(self) -> bool:
        return "lam" in self.layout.names and not self.basis[self.layout.lam].any()

    def applied_to(self, theta: Array) -> Array:
        """The theta that meets the constraint, with the same free entries."""
        moved = theta.copy()
        moved[self.layout.drift] = self.offset + self.basis @ theta[self.free]
        moved[list(self.noise)] = list(self.noise.values())
        return moved

    def directions(self, slopes: Array) -> tuple[Array, Array]:
        """From the mean's slopes: orthonormal columns for the free drift, and the map to its change."""
        drift = slopes[self.layout.drift]
        columns, backward = orthonormal(drift if len(self.free) == len(drift) else self.basis.T @ drift)
        return columns, self.basis @ backward

    def with_drift(self, drift: Array) -> Self:
        """The same constraint on the noise, with the whole drift held."""
        return replace(self, offset=drift, basis=self.basis[:, :0], free=self.free[:0])


def eliminate(rows: Array, unknowns: int) -> tuple[NDArray[np.int64], Array]:
    """Gauss-Jordan elimination: the unknown that each row solves for (-1 if none is left), and the rows.

    Unlike an orthogonal basis, it never mixes parameters whose units differ by many orders of magnitude.
    """
    rows, pivots = rows.astype(np.float64), np.full(len(rows), -1)
    for i in range(len(rows)):
        if rows[i, :unknowns].any():
            pivots[i] = pivot = np.abs(rows[i, :unknowns]).argmax()
            solved = rows[i] / rows[i, pivot]
            taken = np.outer(rows[:, pivot], solved)
            rows = np.where(np.abs(rows - taken) <= 1e-12 * np.abs(taken), 0.0, rows - taken)
            rows[i] = solved
    return pivots, rows


@cache
def _free_axes(k: int, held: tuple[int, ...]) -> tuple[NDArray[np.int64], Array]:
    free = np.setdiff1d(np.arange(k), held)
    return free, np.eye(k)[:, free]


class LocalChart:
    """A point holds the free drift, along orthonormal directions, and then all parameters of the noise.

    Those that are positive are on the log scale. The scale of a step goes with h^(1/beta), so a free sigma
    moves with beta to keep it. Skewed noise shifts the mean, by many scales if h is short and beta small, so
    the drift moves with the noise to keep the mean.
    """

    def __init__(
        self,
        theta: Array,
        local: Linearised,
        constraint: Constraint,
        directions: tuple[Array, Array],
        shift: Callable[[Array], Any] | None,
    ) -> None:
        self._layout = layout = constraint.layout
        self._theta, k = theta, len(constraint.free)
        (columns, self._to_drift), self._shift = directions, shift
        if shift:
            # From a change in each step's mean to the change of the drift that comes nearest to undoing it.
            self._undo = -self._to_drift @ (columns * np.exp(-local.log_scale)) / columns.shape[1]
            self._first_shift = shift(theta)
        self._noise, self._logged = slice(k, None), layout.logged[layout.noise]
        self.shape = slice(k, k + layout.shape.stop - layout.shape.start)

        movable = [place not in constraint.noise for place in range(layout.noise.start, layout.size)]
        self.free = np.array([True] * k + movable)
        ends = np.array([theta, layout.lower, layout.upper])
        ends[:, layout.drift] = [[0.0], [-np.inf], [np.inf]]
        with np.errstate(all="ignore"):
            np.log(ends, out=ends, where=layout.logged)
        self.origin, self.lower, self.upper = ends[:, layout.drift.stop - k :]
        # log sigma moves by `_tie` times the change in 1/beta.
        self._tie = np.zeros(layout.size)
        if "sigma" in layout.names and layout.sigma not in constraint.noise and layout.logged[layout.sigma]:
            by_beta = local.log_scale_slopes[layout.beta]
            self._tie[layout.sigma] = by_beta.sum() / len(by_beta) * theta[layout.beta] ** 2

    def theta(self, point: Array) -> Array:
        at, theta = self._layout, self._theta.copy()
        noise = point[self._noise]
        scaled = theta[at.noise] * np.exp(noise - self.origin[self._noise])
        theta[at.noise] = np.where(self._logged, scaled, noise)
        theta *= np.exp(self._tie * (1 / theta[at.beta] - 1 / self._theta[at.beta]))
        if self._shift and np.isfinite(theta).all():
            theta[at.drift] += (self._undo * (self._shift(theta) - self._first_shift)).sum(axis=1)
        theta[at.drift] += self._to_drift @ point[: self._noise.start]
        return theta

    def jacobian(self, theta: Array, local: Linearised | None = None) -> Array:
        """The derivatives of theta (rows) in the point (columns). Only skewed noise needs `local`."""
        at, jacobian = self._layout, np.zeros((self._layout.size, len(self.origin)))
        jacobian[at.drift, : self._noise.start] = self._to_drift
        jacobian[at.noise, self._noise] = np.diag(np.where(self._logged, theta[at.noise], 1.0))
        jacobian[:, self._noise.start + at.beta - at.noise.start] -= self._tie * theta / theta[at.beta] ** 2
        if self._shift:
            assert local is not None
            by_noise = self._undo @ (local.mean_slopes[at.noise] * np.exp(local.log_scale)).T
            jacobian[at.drift] += by_noise @ jacobian[at.noise]
        return jacobian

    def limits(self, sizes: Array) -> Array:
        """No entry's step may move the log scale by more than about 1, or the shape past its limit.

        `sizes` are the root mean squares of the log scale's slopes in the point.
        """
        sizes[self.shape] = np.maximum(sizes[self.shape], 1 / LONGEST_SHAPE_STEP)
        return np.diag(sizes)
