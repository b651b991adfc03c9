"""Maps between theta = (lam, mu, beta, sigma) and the regression's point (a, b, beta, log s), by rows.

Each entry of a point lies in the place of the parameter that it stands for.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.model.eta import (
    eta_at,
    log_eta_slopes,
    log_step_scale_derivatives,
    log_unit_scale,
    scale_gradient,
)
from stableou.model.layout import Layout

# The places of lam, beta and sigma; mu has the others.
Places = tuple[int, int, int]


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
        return _points_of(theta, *self._map)

    def theta(self, points: Array) -> Array:
        return _theta_of(points, *self._map)

    def beyond_reach(self, points: Array) -> NDArray[np.bool_]:
        return points[:, self.layout.lam] <= -1.0

    def log_scale(self, theta: Array) -> Array:
        return self.point(theta)[:, self.layout.sigma].copy()

    def jacobian(self, theta: Array) -> Array:
        return _jacobians(theta, *self._map)

    def chain_rule(self, theta: Array, forward: Array, score: Array, hessian: Array) -> tuple[Array, Array]:
        """The score and Hessian in theta, from those in the coordinates that `forward` standardises."""
        at, jacobian = self.layout, self.jacobian(theta)
        _, hessians = log_step_scale_derivatives(
            theta[:, at.lam], theta[:, at.beta], theta[:, at.sigma], self.h
        )
        jacobian[:, at.drift] = forward @ jacobian[:, at.drift]
        curvature = _curvatures(theta, *self._map, hessians, forward, score)
        return (score[:, :, np.newaxis] * jacobian).sum(axis=1), jacobian.mT @ hessian @ jacobian + curvature

    @property
    def _map(self) -> tuple[Places, float, bool]:
        return (self.layout.lam, self.layout.beta, self.layout.sigma), float(self.h), self.discounted


@inlined
def _weights(lam: float, h: float, discounted: bool) -> tuple[float, float, float]:
    """b/mu, and its first two derivatives in lam."""
    if not discounted:
        return h, 0.0, 0.0
    weight, (slope, curvature) = h * eta_at(lam * h), log_eta_slopes(lam * h)
    return weight, weight * h * slope, weight * h * h * (curvature + slope * slope)


@kernel
def _points_of(theta: Array, places: Places, h: float, discounted: bool) -> Array:
    points, (lam, beta, sigma) = np.empty(theta.shape), places
    for row in range(len(theta)):
        own, point = theta[row], points[row]
        weight = _weights(own[lam], h, discounted)[0]
        for i in range(len(own)):
            point[i] = own[i] * weight
        point[lam], point[beta] = math.expm1(-own[lam] * h), own[beta]
        point[sigma] = math.log(own[sigma]) + log_unit_scale(own[lam], own[beta], h)
    return points


@kernel
def _theta_of(points: Array, places: Places, h: float, discounted: bool) -> Array:
    theta, (lam, beta, sigma) = np.empty(points.shape), places
    for row in range(len(points)):
        own, point = theta[row], points[row]
        rate = -math.log1p(point[lam]) / h
        weight = _weights(rate, h, discounted)[0]
        for i in range(len(own)):
            own[i] = point[i] / weight
        own[lam], own[beta] = rate, point[beta]
        own[sigma] = math.exp(point[sigma] - log_unit_scale(rate, point[beta], h))
    return theta


@kernel
def _jacobians(theta: Array, places: Places, h: float, discounted: bool) -> Array:
    """The derivatives of (a, b, beta, log s) in theta."""
    (rows, size), (lam, beta, sigma) = theta.shape, places
    found = np.zeros((rows, size, size))
    for row in range(rows):
        own, jacobian = theta[row], found[row]
        weight, slope, _ = _weights(own[lam], h, discounted)
        for i in range(size):
            if i != lam and i != beta and i != sigma:
                jacobian[i, lam], jacobian[i, i] = own[i] * slope, weight
        jacobian[lam, lam], jacobian[beta, beta] = -h * math.exp(-own[lam] * h), 1.0
        gradient = scale_gradient(own[lam], own[beta], own[sigma], h)
        for i in range(3):
            jacobian[sigma, places[i]] = gradient[i]
    return found


@kernel
def _curvatures(
    theta: Array,
    places: Places,
    h: float,
    discounted: bool,
    scale_hessians: Array,
    forward: Array,
    scores: Array,
) -> Array:
    """The part of the Hessian that the curvature of the map brings: each score times a second derivative."""
    (rows, size), (lam, _, sigma) = theta.shape, places
    found = np.zeros((rows, size, size))
    for row in range(rows):
        curvature, weights = found[row], _weights(theta[row, lam], h, discounted)
        for i in range(forward.shape[1]):
            score = 0.0
            for j in range(forward.shape[1]):
                score += scores[row, j] * forward[row, j, i]
            if i == lam:
                curvature[lam, lam] += score * h * h * math.exp(-theta[row, lam] * h)
            else:
                curvature[lam, lam] += score * theta[row, i] * weights[2]
                curvature[lam, i] = curvature[i, lam] = score * weights[1]
        for i in range(3):
            for j in range(3):
                curvature[places[i], places[j]] += scores[row, sigma] * scale_hessians[row, i, j]
    return found
