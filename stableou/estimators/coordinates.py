"""Maps between theta = (lam, mu, beta, sigma) and the regression's point (a, b, beta, log s), by rows."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stableou.base.checks import Array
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
        points[:, 1:-2] *= self._weight(lam, 0)
        points[:, -1] = self.log_scale(theta)
        return points

    def theta(self, points: Array) -> Array:
        beta, theta = points[:, -2], points.copy()
        theta[:, 0] = lam = -np.log1p(points[:, 0]) / self.h
        theta[:, 1:-2] /= self._weight(lam, 0)
        theta[:, -1] = np.exp(points[:, -1] - (np.log(self.h) + log_eta(lam * beta * self.h)) / beta)
        return theta

    def log_scale(self, theta: Array) -> Array:
        return log_step_scale(theta[:, 0], theta[:, -2], theta[:, -1], self.h)

    def jacobian(self, theta: Array) -> Array:
        return self.derivatives(theta)[0]

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The Jacobian, and the Hessian of log s in (lam, beta, sigma)."""
        (rows, size), lam = theta.shape, theta[:, 0]
        jacobian, mus = np.zeros((rows, size, size)), np.arange(1, size - 2)
        jacobian[:, 0, 0] = -self.h * np.exp(-lam * self.h)
        jacobian[:, 1:-2, 0] = theta[:, 1:-2] * self._weight(lam, 1)
        jacobian[:, mus, mus] = self._weight(lam, 0)
        jacobian[:, -2, -2] = 1.0
        gradient, scale_hessian = log_step_scale_derivatives(lam, theta[:, -2], theta[:, -1], self.h)
        jacobian[:, -1, 0], jacobian[:, -1, -2:] = gradient[:, 0], gradient[:, 1:]
        return jacobian, scale_hessian

    def chain_rule(self, theta: Array, forward: Array, score: Array, hessian: Array) -> tuple[Array, Array]:
        """The score and Hessian in theta, from those in the coordinates that `forward` standardises."""
        jacobian, scale_hessian = self.derivatives(theta)
        jacobian[:, :-2] = forward @ jacobian[:, :-2]
        in_theta = jacobian.mT @ hessian @ jacobian

        lam, by_coefficients = theta[:, 0], (score[:, :-2, np.newaxis] * forward).sum(axis=1)
        in_theta[:, 0, 0] += by_coefficients[:, 0] * self.h**2 * np.exp(-lam * self.h)
        if self.discounted:
            by_b = by_coefficients[:, 1:]
            in_theta[:, 0, 0] += (by_b * theta[:, 1:-2] * self._weight(lam, 2)).sum(axis=1)
            mixed = by_b * self._weight(lam, 1)
            in_theta[:, 0, 1:-2] += mixed
            in_theta[:, 1:-2, 0] += mixed
        in_theta[:, _SCALE_ROWS, _SCALE_COLUMNS] += score[:, -1:, np.newaxis] * scale_hessian
        return (score[:, :, np.newaxis] * jacobian).sum(axis=1), in_theta

    def _weight(self, lam: Array, derivative: int) -> Array | float:
        """b/mu, or a derivative of it in lam, as a column."""
        if not self.discounted:
            return 0.0 if derivative else self.h
        return self.h ** (1 + derivative) * eta(lam * self.h, derivative)[:, np.newaxis]


# Where lam, beta and sigma meet in a matrix over theta.
_SCALE_ROWS, _SCALE_COLUMNS = np.ix_([0, -2, -1], [0, -2, -1])
