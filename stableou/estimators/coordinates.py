"""Maps between theta = (lam, mu, beta, sigma) and the regression's point (a, b, beta, log s), by rows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.kernels.chain_rule import curvatures, jacobians
from stableou.model.steps import eta, log_eta, log_step_scale, log_step_scale_derivatives


class Coordinates(Protocol):
    def theta(self, points: Array) -> Array:
        """The parameters at these points."""

    def log_scale(self, theta: Array) -> Array:
        """log s."""

    def jacobian(self, theta: Array) -> Array:
        """The derivatives of the point (rows) in theta (columns). Each matrix is lower triangular."""


@dataclass(frozen=True)
class FirstOrder:
    """a = -lam h, b = mu h and s = sigma h^(1/beta): the paper's LAD, moments and plug-in information."""

    h: float

    def theta(self, points: Array) -> Array:
        theta = points / self.h
        theta[:, 0] *= -1
        theta[:, -2] = points[:, -2]
        theta[:, -1] = np.exp(points[:, -1] - np.log(self.h) / points[:, -2])
        return theta

    def log_scale(self, theta: Array) -> Array:
        return np.log(theta[:, -1]) + np.log(self.h) / theta[:, -2]

    def jacobian(self, theta: Array) -> Array:
        jacobian = np.tile(self.h * np.eye(theta.shape[1]), (len(theta), 1, 1))
        jacobian[:, 0, 0] = -self.h
        jacobian[:, -2, -2] = 1.0
        jacobian[:, -1, -2] = -np.log(self.h) / theta[:, -2] ** 2
        jacobian[:, -1, -1] = 1 / theta[:, -1]
        return jacobian


@dataclass(frozen=True)
class Transition:
    """a = exp(-lam h) - 1 and s = sigma (h eta(lam beta h))^(1/beta), as in the likelihoods.

    b is mu h eta(lam h) if `discounted`, which is exact for a constant X, and otherwise mu h, as in H_n.
    """

    h: float
    discounted: bool

    def point(self, theta: Array) -> Array:
        lam, points = theta[:, 0], theta.copy()
        points[:, 0] = np.expm1(-lam * self.h)
        points[:, 1:-2] *= self._weights(lam, 1)
        points[:, -1] = self.log_scale(theta)
        return points

    def theta(self, points: Array) -> Array:
        beta, theta = points[:, -2], points.copy()
        theta[:, 0] = lam = -np.log1p(points[:, 0]) / self.h
        theta[:, 1:-2] /= self._weights(lam, 1)
        theta[:, -1] = np.exp(points[:, -1] - (np.log(self.h) + log_eta(lam * beta * self.h)) / beta)
        return theta

    def log_scale(self, theta: Array) -> Array:
        return log_step_scale(theta[:, 0], theta[:, -2], theta[:, -1], self.h)

    def jacobian(self, theta: Array) -> Array:
        gradients, _ = log_step_scale_derivatives(theta[:, 0], theta[:, -2], theta[:, -1], self.h)
        return jacobians(np.array(theta, order="C"), self.h, self._weights(theta[:, 0], 2), gradients)

    def chain_rule(self, theta: Array, forward: Array, score: Array, hessian: Array) -> tuple[Array, Array]:
        """The score and Hessian in theta, from those in the coordinates that `forward` standardises."""
        gradients, hessians = log_step_scale_derivatives(theta[:, 0], theta[:, -2], theta[:, -1], self.h)
        weights = self._weights(theta[:, 0], 3)
        jacobian = jacobians(theta, self.h, weights, gradients)
        jacobian[:, :-2] = forward @ jacobian[:, :-2]
        in_theta = jacobian.mT @ hessian @ jacobian + curvatures(
            theta, self.h, weights, hessians, forward, score
        )
        return (score[:, :, np.newaxis] * jacobian).sum(axis=1), in_theta

    def _weights(self, lam: Array, count: int) -> Array:
        """b/mu and its derivatives in lam, as so many columns."""
        weights = np.zeros((len(lam), count))
        if not self.discounted:
            weights[:, 0] = self.h
            return weights
        for k in range(count):
            weights[:, k] = self.h ** (1 + k) * eta(lam * self.h, k)
        return weights
