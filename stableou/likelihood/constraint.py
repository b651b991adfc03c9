"""The part of the parameter space that a null hypothesis leaves, and coordinates for a climb in it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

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
    """Linear restrictions on the drift, and fixed values for parameters of the noise."""

    layout: Layout
    # The drift is `offset + basis @ drift[free]`.
    offset: Array
    basis: Array
    free: NDArray[np.int64]
    # The values that are held, by their place in theta.
    noise: dict[int, float]

    @classmethod
    def holding(cls, layout: Layout, values: dict[int, float]) -> Self:
        """Hold the entries of theta at these places, and those that the model fixes."""
        k, values = layout.drift.stop, {**layout.fixed, **values}
        free = np.array([place for place in range(k) if place not in values], np.int64)
        offset = np.array([values.get(place, 0.0) for place in range(k)])
        noise = {place: value for place, value in values.items() if place >= k}
        return cls(layout, offset, np.eye(k)[:, free], free, noise)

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
        """The same for the noise."""
        return len(self.noise.keys() - self.layout.fixed.keys())

    @property
    def holds_lam(self) -> bool:
        """Whether lam cannot move."""
        return "lam" in self.layout.names and not self.basis[self.layout.lam].any()

    def applied_to(self, theta: Array) -> Array:
        """The theta that meets the constraint, with the same free entries."""
        moved = theta.copy()
        moved[self.layout.drift] = self.offset + self.basis @ theta[self.free]
        moved[list(self.noise)] = list(self.noise.values())
        return moved

    def directions(self, slopes: Array) -> tuple[Array, Array]:
        """Orthonormal columns that span the mean's slopes in the free drift, and the map back.

        That map takes coefficients of the columns to the change of the drift.
        """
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


class LocalChart:
    """Coordinates about one theta, in which the likelihood is nearly quadratic and well conditioned.

    A point holds the free drift, along orthonormal directions, and then all parameters of the noise. Those
    that are positive are on the log scale. The scale of a step goes with h^(1/beta), so a free sigma moves
    with beta to keep it. Skewed noise shifts the mean, by many scales if h is short and beta small, so the
    drift moves with the noise to keep the mean.

    Args:
        local: the transitions at theta.
        directions: those of `Constraint.directions`.
        shift: the part of each step's mean that the noise brings at a theta, or None without skew.

    Attributes:
        origin: the point of theta itself.
        lower, upper, free: the bounds of a point, and which of its entries may move.
        shape: the entries that are the law's own.
    """

    def __init__(
        self,
        theta: Array,
        local: Linearised,
        constraint: Constraint,
        directions: tuple[Array, Array],
        shift: Callable[[Array], Array | float] | None,
    ) -> None:
        layout, k = constraint.layout, len(constraint.free)
        self._theta, self._layout, self._shift = theta, layout, shift
        self._drift, self._noise, self._logged = slice(k), slice(k, None), layout.logged[layout.noise]
        self.shape = slice(k, k + layout.shape.stop - layout.shape.start)

        self.free = np.ones(k + layout.size - layout.noise.start, dtype=bool)
        self.free[[k + place - layout.noise.start for place in constraint.noise]] = False
        ends = np.array([theta, layout.lower, layout.upper])
        ends[:, layout.drift] = [[0.0], [-np.inf], [np.inf]]
        with np.errstate(all="ignore"):
            np.log(ends, out=ends, where=layout.logged)
        self.origin, self.lower, self.upper = ends[:, layout.drift.stop - k :]

        columns, self._to_drift = directions
        if shift:
            # From a change in each step's mean to the change of the drift that comes nearest to undoing it.
            self._undo = -self._to_drift @ (columns * np.exp(-local.log_scale)) / columns.shape[1]
            self._first_shift = shift(theta)
        # log sigma moves by `_tie` times the change in 1/beta.
        self._tie = np.zeros(layout.size)
        if "sigma" in layout.names and layout.sigma not in constraint.noise and layout.logged[layout.sigma]:
            by_beta = local.log_scale_slopes[layout.beta]
            self._tie[layout.sigma] = by_beta.sum() / len(by_beta) * theta[layout.beta] ** 2

    def theta(self, point: Array) -> Array:
        """The parameters at a point."""
        layout, theta, noise = self._layout, self._theta.copy(), point[self._noise]
        scaled = theta[layout.noise] * np.exp(noise - self.origin[self._noise])
        theta[layout.noise] = np.where(self._logged, scaled, noise)
        theta *= np.exp(self._tie * (1 / theta[layout.beta] - 1 / self._theta[layout.beta]))
        if self._shift and np.isfinite(theta).all():
            theta[layout.drift] += (self._undo * (self._shift(theta) - self._first_shift)).sum(axis=1)
        theta[layout.drift] += self._to_drift @ point[self._drift]
        return theta

    def jacobian(self, theta: Array, local: Linearised | None = None) -> Array:
        """The derivatives of theta (rows) in the point (columns). Only skewed noise needs `local`."""
        layout, jacobian = self._layout, np.zeros((self._layout.size, len(self.origin)))
        jacobian[layout.drift, self._drift] = self._to_drift
        jacobian[layout.noise, self._noise] = np.diag(np.where(self._logged, theta[layout.noise], 1.0))
        beta = self._noise.start + layout.beta - layout.noise.start
        jacobian[:, beta] -= self._tie * theta / theta[layout.beta] ** 2
        if self._shift:
            assert local is not None
            by_noise = self._undo @ (local.mean_slopes[layout.noise] * np.exp(local.log_scale)).T
            jacobian[layout.drift] += by_noise @ jacobian[layout.noise]
        return jacobian

    def limits(self, sizes: Array) -> Array:
        """`State.limits` by which no entry moves the log scale by over about 1, or the shape too far.

        `sizes` are the root mean squares of the log scale's slopes in the point. They are overwritten.
        """
        sizes[self.shape] = np.maximum(sizes[self.shape], 1 / LONGEST_SHAPE_STEP)
        return np.diag(sizes)
