"""The skewed law's tails, quantiles and Fisher information, and the shift in a sum of its draws.

Integrals take Gauss-Legendre rules on the pieces of the table, in its variable z. Each tail is the density's
integral from its own end, so it keeps its relative accuracy however small it is.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import ArrayLike
from scipy.special import zeta

from stableou.base.checks import Array, finite_array
from stableou.base.errors import InputError
from stableou.stable.domain import checked_points, checked_probabilities, checked_shape
from stableou.stable.skewed.density import curve_at, derivatives, logpdf
from stableou.stable.skewed.table import CORE_END, Z_END, SkewedCurve

_POINTS_AT_ONCE = 2**12
_MOST_NEWTON_STEPS = 20
_NODES, _WEIGHTS = legendre.leggauss(10)
_PARTS_OF_A_PIECE = 2
# In the tails the density falls as exp(-beta z), which the pieces of F do not follow.
_TAIL = np.arange(CORE_END, Z_END + 1)
# The y at which the table ends, and the tails become pure powers.
_Y_END = CORE_END * math.exp(Z_END - CORE_END)
# The scores that change sign in the mirror: the location's and the skew's.
_MIRROR = np.outer([-1, 1, 1, -1], [-1, 1, 1, -1])

# d cot(pi d/2) is -4/pi times the sum of zeta(2k) (d/2)^(2k). With |d| < 1 the terms fall faster than 4^-k.
_POWERS = np.arange(80)
_EVEN_POWERS = _POWERS[::2]
_COTANGENT = np.zeros(len(_POWERS))
_COTANGENT[::2] = -4 / math.pi * zeta(_EVEN_POWERS.astype(float)) / 2.0**_EVEN_POWERS
_COTANGENT_SERIES = np.array([np.pad(polynomial.polyder(_COTANGENT, k), (0, k)) for k in range(2)])
_FIRST_MOMENT_SERIES = [1 / (math.factorial(k) * (k + 2)) for k in range(19)]


def cdf(y: ArrayLike, beta: float, skew: float) -> Any:
    """P(J <= y)."""
    beta, skew = checked_shape(beta, skew)
    flat, shape = checked_points(y, "y")
    out, left = np.empty(flat.size), flat <= 0
    out[left] = _left_tail(flat[left], beta, skew)
    out[~left] = 1 - _left_tail(-flat[~left], beta, -skew)
    return out.reshape(shape)[()]


def sf(y: ArrayLike, beta: float, skew: float) -> Any:
    """P(J > y)."""
    beta, skew = checked_shape(beta, skew)
    flat, shape = checked_points(y, "y")
    return cdf(-flat.reshape(shape), beta, -skew)


def ppf(p: ArrayLike, beta: float, skew: float) -> Any:
    """The y at which `cdf` is p. A quantile beyond the range of doubles is infinite."""
    beta, skew = checked_shape(beta, skew)
    flat, shape = checked_probabilities(p)
    # The median comes from the same side in a law and its mirror image.
    out, left = np.empty(flat.size), (flat < 0.5) | ((flat == 0.5) & (skew > 0))
    out[left] = _left_quantile(flat[left], beta, skew)
    out[~left] = -_left_quantile(1 - flat[~left], beta, -skew)
    return out.reshape(shape)[()]


def _left_tail(y: Array, beta: float, skew: float) -> Array:
    """P(J <= y) for y <= 0. Beyond the table, the tail is a pure power."""
    with np.errstate(divide="ignore"):
        power = np.exp(-beta * np.maximum(np.log(np.abs(y) / _Y_END), 0.0))
    return _mass_below(np.maximum(_to_z(y), -Z_END), beta, skew) * power


def _left_quantile(p: Array, beta: float, skew: float) -> Array:
    """Newton's method on the logarithm of the tail, within the interval that holds the quantile."""
    grid, masses = _masses(beta, skew)
    on_grid = np.log(masses / masses[-1])
    with np.errstate(divide="ignore"):
        log_p = np.log(p)
    wanted = np.maximum(log_p, on_grid[0])
    upper = np.maximum(on_grid.searchsorted(wanted), 1)
    z, pending = np.interp(wanted, on_grid, grid), np.arange(len(p))
    for _ in range(_MOST_NEWTON_STEPS):
        mass, y = _mass_below(z[pending], beta, skew), to_y(z[pending])
        miss = np.log(mass) - wanted[pending]
        step = miss * mass / (np.exp(logpdf(y, beta, skew)) * _dy_dz(y))
        z[pending] = np.clip(z[pending] - step, grid[upper[pending] - 1], grid[upper[pending]])
        # The next miss is about the square of this one.
        pending = pending[np.abs(miss) > 1e-8]
        if not pending.size:
            break
    else:
        raise ArithmeticError(
            f"The quantile at p = {p[pending[0]]}, beta = {beta}, skew = {skew} was not found."
        )
    with np.errstate(over="ignore"):
        return to_y(z) * np.exp((wanted - log_p) / beta)


def _mass_below(z: Array, beta: float, skew: float) -> Array:
    grid, masses = _masses(beta, skew)
    below = grid.searchsorted(z, side="right") - 1
    out = masses[below]
    for start in range(0, len(z), _POINTS_AT_ONCE):
        part = slice(start, start + _POINTS_AT_ONCE)
        out[part] += _mass_between(grid[below[part]], z[part], beta, skew)
    # The total is within 1e-11 of 1. Dividing by it makes the two tails meet at y = 0.
    return out / masses[-1]


@lru_cache(maxsize=8)
def _masses(beta: float, skew: float) -> tuple[Array, Array]:
    """A grid of z, and the probability below each of its points."""
    grid = _edges(curve_at(beta, skew))
    beyond = np.exp(logpdf(-_Y_END, beta, skew)) * _Y_END / beta
    return grid, np.cumsum(np.append(beyond, _mass_between(grid[:-1], grid[1:], beta, skew)))


def _mass_between(low: Array, high: Array, beta: float, skew: float) -> Array:
    y, weights = _rule(low, high)
    return (np.exp(logpdf(y, beta, skew)) * weights).sum(axis=1)


def _edges(curve: SkewedCurve) -> Array:
    """Points from -Z_END to Z_END, so close that `_rule` is exact to rounding between neighbours."""
    centres, rates = curve.frames.T[..., np.newaxis]
    within = centres + np.linspace(-1, 1, _PARTS_OF_A_PIECE + 1) / rates
    cells = np.round(within.ravel(), 9) * (-1 if curve.skew < 0 else 1)
    return np.unique(np.concatenate([cells, _TAIL, -_TAIL]))


def _rule(low: Array, high: Array) -> tuple[Array, Array]:
    """Nodes and weights in y for each interval of z, one row an interval. None may straddle CORE_END."""
    half = ((high - low) / 2)[:, np.newaxis]
    y = to_y(low[:, np.newaxis] + half * (1 + _NODES))
    return y, half * _WEIGHTS * _dy_dz(y)


def _dy_dz(y: Array) -> Array:
    return np.where(np.abs(y) < CORE_END, 1.0, np.abs(y))


def to_y(z: Array) -> Array:
    return np.where(np.abs(z) < CORE_END, z, np.copysign(CORE_END * np.exp(np.abs(z) - CORE_END), z))


def _to_z(y: Array) -> Array:
    beyond = np.log(np.maximum(np.abs(y), CORE_END) / CORE_END)
    return np.where(np.abs(y) < CORE_END, y, np.copysign(CORE_END + beyond, y))


class SkewedInformation(NamedTuple):
    """The symmetric law's four integrals under the skewed law, and the whole matrix that they are part of."""

    location: Any  # E g^2
    index: Any  # E f^2
    cross: Any  # E eps f g
    scale: Any  # E (1 + eps g)^2
    matrix: Array  # Of one draw, in (location, log scale, beta, skew); these are its last two axes


def information(beta: ArrayLike, skew: ArrayLike) -> SkewedInformation:
    """The Fisher information at one shape, or at arrays of them."""
    betas, skews = finite_array(beta, "beta"), finite_array(skew, "skew")
    try:
        shapes = np.broadcast(betas, skews)
    except ValueError:
        raise InputError(f"beta has the shape {betas.shape}, but skew has {skews.shape}.") from None
    matrix = np.reshape([fisher_matrix(*checked_shape(*shape)) for shape in shapes], (*shapes.shape, 4, 4))
    location, scale, index = (matrix[..., k, k][()] for k in range(3))
    return SkewedInformation(location, index, -matrix[..., 1, 2], scale, matrix)


def fisher_matrix(beta: float, skew: float) -> Array:
    """E s s' for the score s = (-g, -(1 + eps g), d_beta, d_skew) of one draw eps, with g = d_y."""
    size = abs(skew)
    grid = _edges(curve_at(beta, size))
    y, weights = (array.ravel() for array in _rule(grid[:-1], grid[1:]))
    at = derivatives(y, beta, size)
    scores = np.array([-at.d_y, -1 - y * at.d_y, at.d_beta, at.d_skew]) * np.sqrt(weights * np.exp(at.logpdf))
    matrix = scores @ scores.T
    if skew == 0:
        return matrix * (_MIRROR > 0) + 0.0
    return matrix if skew > 0 else matrix * _MIRROR


class Shift(NamedTuple):
    """The shift and its partials, each shaped like x."""

    value: Array
    d_x: Array
    d_beta: Array


def shift(x: ArrayLike, beta: float) -> Shift:
    """tan(pi beta/2) (1 - exp((beta - 1) x)), for beta between 0 and 2, with no checks.

    This shift is smooth through beta = 1, where it is 2x/pi. n independent draws add up to
    n^(1/beta) (J + skew shift(log(n)/beta)), and tan(pi beta/2) (u - u^beta) is u shift(log u).

    It is a(beta) x m_0((beta - 1) x), with a = (beta - 1) cot(pi (beta - 1)/2) and m_0(w) = expm1(w)/w.
    """
    at, excess = np.asarray(x, dtype=np.float64), beta - 1
    a, a_beta = _COTANGENT_SERIES @ excess**_POWERS
    growth = np.exp(excess * at)
    m0, m1 = _moments(excess * at, growth)
    return Shift(value=a * at * m0, d_x=a * growth, d_beta=at * (a_beta * m0 + a * at * m1))


def _moments(w: Array, growth: Array) -> Array:
    """m_k = int_0^1 t^k exp(wt) dt for k = 0 and 1. Near w = 0, w m_1 = exp(w) - m_0 is solved for m_0."""
    small = np.abs(w) < 1
    near, far = np.where(small, w, 0.0), np.where(small, 1.0, w)
    near1 = polynomial.polyval(near, _FIRST_MOMENT_SERIES)
    far0 = (growth - 1) / far
    return np.where(small, [growth - near * near1, near1], [far0, (growth - far0) / far])
