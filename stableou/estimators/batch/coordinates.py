"""The map between theta = (lam, mu, beta, sigma) and the regression's point (a, b, beta, log s), by rows.

Each entry of a point lies in the place of the parameter that it stands for.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.estimators.screening import Rows
from stableou.model.eta import eta, log_eta, log_scale_gradient, log_scale_hessian, log_step_scale
from stableou.model.layout import Layout

# The places of lam, beta and sigma; mu has the others.
Places = tuple[int, int, int]


@dataclass(frozen=True)
class Coordinates:
    """One of three ways to read a point as theta:

        form            a                   b                   s
        exact           exp(-lam h) - 1     mu h eta(lam h)     sigma (h eta(lam beta h))^(1/beta)
        undiscounted    exp(-lam h) - 1     mu h                sigma (h eta(lam beta h))^(1/beta)
        first order     -lam h              mu h                sigma h^(1/beta)

    The first is exact if X is level over each step. The second is that of the paper's H_n. The third is that
    of its LAD, moments and plug-in information, and of Euler's scheme.
    """

    layout: Layout
    h: float
    form: Literal["exact", "undiscounted", "first order"] = "exact"

    def theta(self, points: Array) -> Array:
        return _theta(points, *self._arguments)

    def point(self, theta: Array) -> Array:
        return self.point_and_jacobian(theta)[0]

    def point_and_jacobian(self, theta: Array) -> tuple[Array, Array]:
        """Return the points, and the lower triangular matrices of their derivatives (rows) in theta."""
        return _point_and_jacobian(theta, *self._arguments)

    def beyond_reach(self, points: Array) -> Rows:
        """Return which points have an autoregression 1 + a that no lam gives."""
        if self.form == "first order":
            return np.zeros(len(points), dtype=bool)
        return points[:, self.layout.lam] <= -1.0

    def chain_rule(self, theta: Array, forward: Array, score: Array, hessian: Array) -> tuple[Array, Array]:
        """Return the score and Hessian in theta, from those in the point that `forward` standardises.

        Only the likelihoods are differentiated twice, so the form must not be the first order.
        """
        assert self.form != "first order"
        drift, jacobian = self.layout.drift, self.point_and_jacobian(theta)[1]
        jacobian[:, drift] = forward @ jacobian[:, drift]
        places, h, _, discounted = self._arguments
        by_point = score.copy()
        by_point[:, drift] = (score[:, drift, np.newaxis] * forward).sum(axis=1)
        curvature = _curvature(theta, by_point, places, h, discounted)
        return (score[:, :, np.newaxis] * jacobian).sum(axis=1), jacobian.mT @ hessian @ jacobian + curvature

    @property
    def _arguments(self) -> tuple[Places, float, bool, bool]:
        """The kernels' arguments: the places, h, whether a and s are exact, and whether b is."""
        places = self.layout.lam, self.layout.beta, self.layout.sigma
        return places, float(self.h), self.form != "first order", self.form == "exact"


@inlined
def _weight(lam: float, h: float, discounted: bool) -> tuple[float, float, float]:
    """Return b/mu, and its first two derivatives in lam."""
    if not discounted:
        return h, 0.0, 0.0
    weight = h * eta(lam * h)
    _, slope, curvature = log_eta(lam * h)
    return weight, weight * h * slope, weight * h * h * (curvature + slope * slope)


@kernel
def _theta(points: Array, places: Places, h: float, decays: bool, discounted: bool) -> Array:
    theta, (i_lam, i_beta, i_sigma) = np.empty(points.shape), places
    for row in range(len(points)):
        a, beta, log_s = points[row, i_lam], points[row, i_beta], points[row, i_sigma]
        lam = -(math.log1p(a) if decays else a) / h
        weight = _weight(lam, h, discounted)[0]
        for i in range(points.shape[1]):
            theta[row, i] = points[row, i] / weight
        theta[row, i_lam], theta[row, i_beta] = lam, beta
        theta[row, i_sigma] = math.exp(log_s - log_step_scale(lam if decays else 0.0, beta, 1.0, h))
    return theta


@kernel
def _point_and_jacobian(
    theta: Array, places: Places, h: float, decays: bool, discounted: bool
) -> tuple[Array, Array]:
    (rows, size), (i_lam, i_beta, i_sigma) = theta.shape, places
    points, jacobians = np.empty((rows, size)), np.zeros((rows, size, size))
    for row in range(rows):
        lam, beta, sigma = theta[row, i_lam], theta[row, i_beta], theta[row, i_sigma]
        # To the first order, the step is that of a process that does not decay.
        rate = lam if decays else 0.0
        weight, by_lam, _ = _weight(lam, h, discounted)
        for i in range(size):
            points[row, i] = theta[row, i] * weight
            jacobians[row, i, i_lam], jacobians[row, i, i] = theta[row, i] * by_lam, weight
        points[row, i_lam] = math.expm1(-lam * h) if decays else -lam * h
        jacobians[row, i_lam, i_lam] = -h * math.exp(-rate * h)
        points[row, i_beta] = beta
        jacobians[row, i_beta, i_lam], jacobians[row, i_beta, i_beta] = 0.0, 1.0
        points[row, i_sigma] = log_step_scale(rate, beta, sigma, h)
        by_lam, by_beta, by_sigma = log_scale_gradient(rate, beta, sigma, h)
        jacobians[row, i_sigma, i_lam] = by_lam if decays else 0.0
        jacobians[row, i_sigma, i_beta], jacobians[row, i_sigma, i_sigma] = by_beta, by_sigma
    return points, jacobians


@kernel
def _curvature(theta: Array, scores: Array, places: Places, h: float, discounted: bool) -> Array:
    """Return the sum of the Hessians in theta of the point's entries, each times its score."""
    (rows, size), (i_lam, i_beta, i_sigma) = theta.shape, places
    sums = np.zeros((rows, size, size))
    for row in range(rows):
        lam = theta[row, i_lam]
        _, slope, curvature = _weight(lam, h, discounted)
        sums[row, i_lam, i_lam] = scores[row, i_lam] * h * h * math.exp(-lam * h)
        for i in range(size):
            if i != i_lam and i != i_beta and i != i_sigma:
                sums[row, i_lam, i_lam] += scores[row, i] * theta[row, i] * curvature
                sums[row, i_lam, i] = sums[row, i, i_lam] = scores[row, i] * slope
        of_scale = log_scale_hessian(lam, theta[row, i_beta], theta[row, i_sigma], h)
        for i in range(3):
            for j in range(3):
                sums[row, places[i], places[j]] += scores[row, i_sigma] * of_scale[i][j]
    return sums
