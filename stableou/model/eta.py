"""The paper's function eta(x) = (1 - exp(-x))/x, and the scale of one step, which is made from it.

These are kernels, since each Newton step needs them for a few numbers, where NumPy's overhead would rival the
cost of the likelihood.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import zeta

from stableou.base.jit import inlined, kernel

Triple = tuple[float, float, float]

# A step with this lam h keeps exp(-12) of the level, and stands for one that keeps nothing: lam = infinity.
MEMORYLESS = 12.0

# Below this |x|, eight terms of the power series of log eta(x) + x/2 are exact to rounding. These are the
# coefficients of x^16, x^14, ..., x^2 in it, and those of its first two derivatives.
SERIES_RADIUS = 0.5
_POWERS = np.arange(16, 0, -2)
VALUE_SERIES = -((-1.0) ** (_POWERS // 2)) * 2 * zeta(_POWERS) / (2 * math.pi) ** _POWERS / _POWERS
SLOPE_SERIES = _POWERS * VALUE_SERIES
_CURVATURE_SERIES = (_POWERS - 1) * SLOPE_SERIES


@inlined
def eta(x: float) -> float:
    return 1.0 if x == 0 else -math.expm1(-x) / x


@kernel
def log_eta(x: float) -> Triple:
    """Return log eta(x) and its first two derivatives. Nothing overflows, as eta(-x) = exp(x) eta(x)."""
    size = abs(x)
    value = math.log(eta(size)) - (x if x < 0 else 0.0)
    if size < SERIES_RADIUS:
        odd = even = 0.0
        for k in range(len(SLOPE_SERIES)):
            odd = odd * x * x + SLOPE_SERIES[k]
            even = even * x * x + _CURVATURE_SERIES[k]
        return value, x * odd - 0.5, even
    ratio = 1 / math.expm1(size)
    slope = ratio - 1 / size
    return value, (slope if x > 0 else -1 - slope), 1 / (x * x) - ratio * (1 + ratio)


@kernel
def log_step_scale(lam: float, beta: float, sigma: float, h: float) -> float:
    """Return log s, where s = sigma (h eta(lam beta h))^(1/beta) is the scale of the noise of one step."""
    return math.log(sigma) + (math.log(h) + log_eta(lam * beta * h)[0]) / beta


@kernel
def log_scale_gradient(lam: float, beta: float, sigma: float, h: float) -> Triple:
    """Return the derivatives of log s in lam, beta and sigma."""
    value, slope, _ = log_eta(lam * beta * h)
    return h * slope, (lam * h * slope - (math.log(h) + value) / beta) / beta, 1 / sigma


@kernel
def log_scale_hessian(lam: float, beta: float, sigma: float, h: float) -> tuple[Triple, Triple, Triple]:
    """Return the rows of the second derivatives of log s in lam, beta and sigma."""
    by_beta, curvature = log_scale_gradient(lam, beta, sigma, h)[1], log_eta(lam * beta * h)[2]
    mixed = lam * h * h * curvature
    return (
        (beta * h * h * curvature, mixed, 0.0),
        (mixed, (lam * mixed - 2 * by_beta) / beta, 0.0),
        (0.0, 0.0, -1 / (sigma * sigma)),
    )


def exponential_moments(z: ArrayLike, orders: Sequence[int], decay: ArrayLike | None = None) -> NDArray[Any]:
    """Return the integral of u^k exp(-z u) over (0, 1), with a row for each k in `orders`.

    It is the k-th derivative of eta at z, times (-1)^k. z is real or complex, and of any shape. `decay` is
    exp(-z), from a caller that can reduce a large phase exactly.
    """
    z = np.asarray(z)
    flat = z.astype(np.result_type(z, 1.0)).ravel()
    with np.errstate(all="ignore"):
        ends = np.exp(-flat) if decay is None else np.ravel(decay)
    moments = np.empty((len(orders), len(flat)), flat.dtype)
    for row, k in enumerate(orders):
        _fill_moments(flat, ends, k, moments[row])
    return moments.reshape(len(orders), *z.shape)


@kernel
def _fill_moments(z: NDArray[Any], decay: NDArray[Any], k: int, out: NDArray[Any]) -> None:
    """The moments obey z m_k = k m_(k-1) - exp(-z). That is stable upwards for a large |z|.

    For a small one it is unrolled downwards, into exp(-z) times the sum over j of z^j k!/(k + j + 1)!.
    """
    for i in range(len(z)):
        size = abs(z[i])
        if size > k + 1:
            moment = (1 - decay[i]) / z[i]
            for j in range(1, k + 1):
                moment = (j * moment - decay[i]) / z[i]
            out[i] = moment
        else:
            term, total, share, j = decay[i], decay[i], 1.0, k + 1
            while share > 1e-17:
                j += 1
                term, share = term * z[i] * (1 / j), share * size * (1 / j)
                total += term
            out[i] = total / (k + 1)
