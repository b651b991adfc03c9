"""Between the regression's (a, b, beta, log s) and theta = (lam, mu, beta, sigma): `Transition`, by rows."""

import math

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.model.steps import eta_at, log_eta_slopes, log_unit_scale, scale_gradient

# `places` are those of lam, beta and sigma; mu has the others.
Places = tuple[int, int, int]


@inlined
def _weights(lam: float, h: float, discounted: bool) -> tuple[float, float, float]:
    """b/mu, and its first two derivatives in lam."""
    if not discounted:
        return h, 0.0, 0.0
    weight, (slope, curvature) = h * eta_at(lam * h), log_eta_slopes(lam * h)
    return weight, weight * h * slope, weight * h * h * (curvature + slope * slope)


@kernel
def points_of(theta: Array, places: Places, h: float, discounted: bool) -> Array:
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
def theta_of(points: Array, places: Places, h: float, discounted: bool) -> Array:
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
def jacobians(theta: Array, places: Places, h: float, discounted: bool) -> Array:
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
def curvatures(
    theta: Array,
    places: Places,
    h: float,
    discounted: bool,
    scale_hessians: Array,
    forward: Array,
    scores: Array,
) -> Array:
    """The part of the Hessian that comes from the bend of the map: each score times a second derivative."""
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
