"""What one step of length h does to the state and to the noise."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel

# A step that keeps exp(-12) of the level stands for one that keeps nothing: lam = infinity.
MEMORYLESS = 12.0
# Below this |z| the recurrence in k cancels, and 32 Gauss nodes are exact to rounding.
_RECURRENCE_FROM = 16.0
# Quadrature is the quicker for up to so many z. Each step of the downward recurrence gains a factor of k.
_MANY, _DOWNWARD_STEPS = 64, 17
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / _WEIGHTS.sum()


def exponential_moments(z: ArrayLike, orders: Iterable[int], decay: ArrayLike | None = None) -> NDArray[Any]:
    """The integral of u^k exp(-z u) over (0, 1), for real or complex z, with one row for each k up to 16.

    `decay` is exp(-z), from a caller that can reduce a large phase exactly.
    """
    z, orders = np.asarray(z), list(orders)
    if z.size > _MANY and max(orders) <= 3 and decay is None:
        return _low_moments(z, max(orders))[orders]
    near = np.abs(z) < _RECURRENCE_FROM
    integrand = np.exp(-np.where(near, z, 0)[..., np.newaxis] * _NODES) * _WEIGHTS
    by_quadrature = np.array([(integrand * _NODES**k).sum(axis=-1) for k in orders])
    if near.all():
        return by_quadrature
    with np.errstate(all="ignore"):
        end = np.exp(-z) if decay is None else np.asarray(decay)
        by_parts = [(1 - end) / z]
        for k in range(1, max(orders) + 1):
            by_parts.append((k * by_parts[-1] - end) / z)
    return np.where(near, by_quadrature, np.array(by_parts)[orders])


def _low_moments(z: NDArray[Any], top: int) -> NDArray[Any]:
    """The moments of orders 0 to `top`, with one exponential for each z in place of the 32 of quadrature.

    They obey z m_k = k m_(k-1) - exp(-z), which is stable upwards for |z| >= 1, and downwards below that.
    """
    moments, near = np.empty((top + 1, *z.shape), np.result_type(z, 1.0)), np.abs(z) < 1
    with np.errstate(all="ignore"):
        end = np.exp(-z)
        for k in range(top + 1):
            moments[k] = ((k * moments[k - 1] if k else 1) - end) / z
    z, end = z[near], end[near]
    moment = end / (top + _DOWNWARD_STEPS + 1)
    for k in range(top + _DOWNWARD_STEPS, 0, -1):
        moment *= z
        moment += end
        moment *= 1 / k
        if k <= top + 1:
            moments[k - 1][near] = moment
    return moments


def eta(x: ArrayLike, derivative: int = 0) -> Array:
    """eta(x) = (1 - exp(-x))/x, which is 1 at 0, or one of its derivatives."""
    if isinstance(x, float) and not derivative and 0 < abs(x) < 700:
        return np.float64(-math.expm1(-x) / x)
    if isinstance(x, float) and derivative == 1 and abs(x) < 700:
        return eta(x) * log_eta_slopes(x)[0]
    x = np.asarray(x, dtype=np.float64)
    if derivative:
        return (-1) ** derivative * exponential_moments(x, [derivative])[0]
    with np.errstate(all="ignore"):
        return np.where(x == 0, 1.0, -np.expm1(-x) / x)[()]


def log_eta(x: ArrayLike) -> Array:
    """log eta(x), with no overflow: eta(-x) = exp(x) eta(x)."""
    if isinstance(x, float):
        return np.float64(_log_eta(x))
    x = np.asarray(x, dtype=np.float64)
    return _log_etas(x.flatten()).reshape(x.shape)[()]


def log_step_scale(lam: Any, beta: Any, sigma: Any, h: float) -> Array:
    """log s, where s = sigma (h eta(lam beta h))^(1/beta) is the scale of the noise of one step."""
    return np.log(sigma) + (math.log(h) + log_eta(lam * beta * h)) / beta


def log_step_scale_derivatives(lam: Any, beta: Any, sigma: Any, h: float) -> tuple[Array, Array]:
    """The gradient (..., 3) and the Hessian (..., 3, 3) of log s in (lam, beta, sigma)."""
    points = np.empty((*np.broadcast(lam, beta, sigma).shape, 3))
    points[..., 0], points[..., 1], points[..., 2] = lam, beta, sigma
    gradient, hessian = np.empty(points.shape), np.zeros((*points.shape, 3))
    _fill_scale_derivatives(
        points.reshape(-1, 3), float(h), gradient.reshape(-1, 3), hessian.reshape(-1, 3, 3)
    )
    return gradient, hessian


def carry(lam: float, h: float) -> tuple[float, float]:
    """exp(-lam h) as a sum `whole + part`, with `whole` 0 or 1, so that a small lam h is not rounded away."""
    if abs(lam * h) < 0.5:
        return 1.0, float(np.expm1(-lam * h))
    with np.errstate(over="ignore"):
        return 0.0, float(np.exp(-lam * h))


# Each Newton step needs these for a few numbers, where NumPy's overhead would rival the likelihood's cost.


@inlined
def eta_at(size: float) -> float:
    return 1.0 if size == 0 else -math.expm1(-size) / size


@kernel
def _log_eta(x: float) -> float:
    return math.log(eta_at(abs(x))) - (x if x < 0 else 0.0)


@inlined
def log_unit_scale(lam: float, beta: float, h: float) -> float:
    """`log_step_scale` at sigma = 1, for kernels."""
    return (math.log(h) + _log_eta(lam * beta * h)) / beta


@inlined
def scale_gradient(lam: float, beta: float, sigma: float, h: float) -> tuple[float, float, float]:
    """The derivatives of log s in lam, beta and sigma."""
    slope = log_eta_slopes(lam * beta * h)[0]
    return h * slope, (lam * h * slope - log_unit_scale(lam, beta, h)) / beta, 1 / sigma


@kernel
def _log_etas(x: Array) -> Array:
    values = np.empty(len(x))
    for i in range(len(x)):
        values[i] = _log_eta(x[i])
    return values


@kernel
def log_eta_slopes(x: float) -> tuple[float, float]:
    """The first and second derivatives of log eta, from the moments of exp(-|x| u) on (0, 1)."""
    size, first, second = abs(x), 0.0, 0.0
    mass = eta_at(size)
    if size < _RECURRENCE_FROM:
        for i in range(len(_NODES)):
            term = math.exp(-size * _NODES[i]) * _WEIGHTS[i] * _NODES[i]
            first, second = first + term, second + term * _NODES[i]
    else:
        first = (mass - math.exp(-size)) / size
        second = (2 * first - math.exp(-size)) / size
    mean = first / mass
    return (mean - 1 if x < 0 else -mean), second / mass - mean * mean


@kernel
def _fill_scale_derivatives(points: Array, h: float, gradient: Array, hessian: Array) -> None:
    for i in range(len(points)):
        lam, beta, sigma = points[i, 0], points[i, 1], points[i, 2]
        gradient[i, 0], gradient[i, 1], gradient[i, 2] = scale_gradient(lam, beta, sigma, h)
        by_beta, curvature = gradient[i, 1], log_eta_slopes(lam * beta * h)[1]
        hessian[i, 0, 0] = beta * h * h * curvature
        hessian[i, 0, 1] = hessian[i, 1, 0] = lam * h * h * curvature
        hessian[i, 1, 1] = (lam * h * lam * h * curvature - 2 * by_beta) / beta
        hessian[i, 2, 2] = -1 / (sigma * sigma)
