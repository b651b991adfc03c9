"""The part of the parameter space that a null hypothesis leaves."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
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
