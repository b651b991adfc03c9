"""What one step of length h does to the state and to the noise. All but `carry` take arrays."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array

# Below this |z| the recurrence in k cancels, and 32 Gauss nodes are exact to rounding.
_RECURRENCE_FROM = 16.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / _WEIGHTS.sum()


def exponential_moments(z: ArrayLike, orders: Iterable[int], decay: ArrayLike | None = None) -> NDArray[Any]:
    """The integral of u^k exp(-z u) over (0, 1), for real or complex z, with one row for each k up to 16.

    `decay` is exp(-z), from a caller that can reduce a large phase exactly.
    """
    z, orders = np.asarray(z), list(orders)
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


def eta(x: ArrayLike, derivative: int = 0) -> Array:
    """eta(x) = (1 - exp(-x))/x, which is 1 at 0, or one of its derivatives."""
    x = np.asarray(x, dtype=np.float64)
    if derivative:
        return (-1) ** derivative * exponential_moments(x, [derivative])[0]
    with np.errstate(all="ignore"):
        return np.where(x == 0, 1.0, -np.expm1(-x) / x)[()]


def log_eta(x: ArrayLike, derivative: int = 0) -> Array:
    """log eta(x), or its first or second derivative, with no overflow: eta(-x) = exp(x) eta(x)."""
    x = np.asarray(x, dtype=np.float64)
    size = np.abs(x)
    if derivative == 0:
        return np.log(eta(size)) + np.maximum(-x, 0)
    slope = eta(size, 1) / eta(size)
    if derivative == 1:
        return np.where(x < 0, -1 - slope, slope)[()]
    return eta(size, 2) / eta(size) - slope**2


def log_step_scale(lam: ArrayLike, beta: ArrayLike, sigma: ArrayLike, h: float) -> Array:
    """log s, where s = sigma (h eta(lam beta h))^(1/beta) is the scale of the noise of one step."""
    return np.log(sigma) + (np.log(h) + log_eta(np.multiply(lam, beta) * h)) / np.asarray(beta)


def log_step_scale_derivatives(lam: Any, beta: Any, sigma: Any, h: float) -> tuple[Array, Array]:
    """The gradient (..., 3) and the Hessian (..., 3, 3) of log s in (lam, beta, sigma)."""
    lam, beta, sigma = np.broadcast_arrays(lam, beta, sigma)
    level, slope, curvature = (log_eta(lam * beta * h, k) for k in range(3))
    by_beta = (lam * h * slope - (np.log(h) + level) / beta) / beta
    second = np.zeros((*lam.shape, 3, 3))
    second[..., 0, 0] = beta * h**2 * curvature
    second[..., 0, 1] = second[..., 1, 0] = lam * h**2 * curvature
    second[..., 1, 1] = ((lam * h) ** 2 * curvature - 2 * by_beta) / beta
    second[..., 2, 2] = -1 / sigma**2
    return np.stack([h * slope, by_beta, 1 / sigma], axis=-1), second


def carry(lam: float, h: float) -> tuple[float, float]:
    """exp(-lam h) as a sum `whole + part`, with `whole` 0 or 1, so that a small lam h is not rounded away."""
    if abs(lam * h) < 0.5:
        return 1.0, float(np.expm1(-lam * h))
    with np.errstate(over="ignore"):
        return 0.0, float(np.exp(-lam * h))
