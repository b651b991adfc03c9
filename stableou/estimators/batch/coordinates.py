"""Maps between theta = (lam, mu, beta, sigma) and the regression's point (a, b, beta, log s), by rows.

Each entry of a point lies in the place of the parameter that it stands for.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.estimators.kernels.chain_rule import Places, curvatures, jacobians, points_of, theta_of
from stableou.model.layout import Layout
from stableou.model.steps import log_step_scale_derivatives


class Coordinates(Protocol):
    @property
    def layout(self) -> Layout: ...

    def theta(self, points: Array) -> Array:
        """The parameters at these points."""

    def beyond_reach(self, points: Array) -> NDArray[np.bool_]:
        """The points whose autoregression no lam gives."""

    def log_scale(self, theta: Array) -> Array:
        """log s."""

    def jacobian(self, theta: Array) -> Array:
        """The derivatives of the point (rows) in theta (columns). Each matrix is lower triangular."""


@dataclass(frozen=True)
class FirstOrder:
    """a = -lam h, b = mu h and s = sigma h^(1/beta): the paper's LAD, moments and plug-in information."""

    layout: Layout
    h: float

    def theta(self, points: Array) -> Array:
        at, theta = self.layout, points.copy()
        theta[:, at.drift] /= self.h
        theta[:, at.lam] *= -1
        theta[:, at.sigma] = np.exp(points[:, at.sigma] - np.log(self.h) / points[:, at.beta])
        return theta

    def beyond_reach(self, points: Array) -> NDArray[np.bool_]:
        return np.zeros(len(points), dtype=bool)

    def log_scale(self, theta: Array) -> Array:
        return np.log(theta[:, self.layout.sigma]) + np.log(self.h) / theta[:, self.layout.beta]

    def jacobian(self, theta: Array) -> Array:
        at, jacobian = self.layout, np.tile(self.h * np.eye(self.layout.size), (len(theta), 1, 1))
        jacobian[:, at.lam, at.lam] = -self.h
        jacobian[:, at.beta, at.beta] = 1.0
        jacobian[:, at.sigma, at.beta] = -np.log(self.h) / theta[:, at.beta] ** 2
        jacobian[:, at.sigma, at.sigma] = 1 / theta[:, at.sigma]
        return jacobian


@dataclass(frozen=True)
class Transition:
    """a = exp(-lam h) - 1 and s = sigma (h eta(lam beta h))^(1/beta), as in the likelihoods.

    b is mu h eta(lam h) if `discounted`, which is exact for a constant X, and otherwise mu h, as in H_n.
    """

    layout: Layout
    h: float
    discounted: bool

    def point(self, theta: Array) -> Array:
        return points_of(theta, *self._map)

    def theta(self, points: Array) -> Array:
        return theta_of(points, *self._map)

    def beyond_reach(self, points: Array) -> NDArray[np.bool_]:
        return points[:, self.layout.lam] <= -1.0

    def log_scale(self, theta: Array) -> Array:
        return self.point(theta)[:, self.layout.sigma].copy()

    def jacobian(self, theta: Array) -> Array:
        return jacobians(theta, *self._map)

    def chain_rule(self, theta: Array, forward: Array, score: Array, hessian: Array) -> tuple[Array, Array]:
        """The score and Hessian in theta, from those in the coordinates that `forward` standardises."""
        at, jacobian = self.layout, self.jacobian(theta)
        _, hessians = log_step_scale_derivatives(
            theta[:, at.lam], theta[:, at.beta], theta[:, at.sigma], self.h
        )
        jacobian[:, at.drift] = forward @ jacobian[:, at.drift]
        bend = curvatures(theta, *self._map, hessians, forward, score)
        return (score[:, :, np.newaxis] * jacobian).sum(axis=1), jacobian.mT @ hessian @ jacobian + bend

    @property
    def _map(self) -> tuple[Places, float, bool]:
        return (self.layout.lam, self.layout.beta, self.layout.sigma), float(self.h), self.discounted
