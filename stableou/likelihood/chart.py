"""Coordinates about one theta, in which the likelihood is nearly quadratic and well conditioned."""

from collections.abc import Callable
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.newton import LONGEST_SHAPE_STEP
from stableou.model.dynamics import Linearised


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
