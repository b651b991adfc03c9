"""The passes over the residuals that moment matching needs, and the root of its equation."""

import math

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel, summing_part
from stableou.estimators.screening import TRUSTED_SPACINGS
from stableou.likelihood.regression import fill_residuals
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.elementary import exp, log

# Stands for log 0: every fractional power of it is negligible.
LEFT_OUT = -1e300
# In spacings of doubles near Y: a residual that rounding explains.
ROUNDING_SPACINGS = 4.0
_BISECTIONS = 42


@kernel
def log_residuals(
    designs: Array, responses: Array, coefficients: Array, bases: NDArray[np.int64], spacings: Array
) -> tuple[Array, Array]:
    """log|residual|, or LEFT_OUT for a zero; and by row their count, mean and variance, and the ties.

    The zeros are the rows of LAD's basis, and any ties: residuals at the level of rounding, when a wide gap
    separates them from the rest.
    """
    logs, summaries = np.empty(responses.shape), np.empty((len(responses), 4))
    for row in range(len(responses)):
        out, spacing = logs[row], spacings[row]
        fill_residuals(designs[row], responses[row], coefficients[row], 0, out)
        for j in range(len(out)):
            size = abs(out[j])
            out[j] = log(size if size > spacing / 4 else spacing / 4)
        for j in bases[row]:
            out[j] = LEFT_OUT
        rounding = math.log(ROUNDING_SPACINGS * spacing)
        ties = _count_between(out, LEFT_OUT, rounding)
        if ties and _count_between(out, rounding, rounding + math.log(TRUSTED_SPACINGS)):
            ties = 0
        if ties:
            for j in range(len(out)):
                out[j] = out[j] if out[j] > rounding else LEFT_OUT
        count = len(out) - bases.shape[1] - ties
        first, second = _sums(out)
        summaries[row, 0], summaries[row, 1] = count, first / count
        summaries[row, 2], summaries[row, 3] = second / count - (first / count) ** 2, ties
    return logs, summaries


@kernel
def match_moments(logs: Array, centres: Array, counts: Array, orders: Array) -> Array:
    """By row, the (beta, log s) that give the sample's absolute moments of order r and 2 r."""
    matched, powers = np.empty((len(logs), 2)), np.empty(logs.shape[1])
    for row in range(len(logs)):
        r, centre, own = orders[row], centres[row], logs[row]
        for j in range(len(own)):
            powers[j] = exp(r * (own[j] - centre)) if own[j] > LEFT_OUT else 0.0
        first, second = _sums(powers)
        first, second = math.log(first / counts[row]), math.log(second / counts[row])
        beta = _root(r, 2 * first - second - 2 * _log_constant(r) + _log_constant(2 * r))
        matched[row, 0] = beta
        matched[row, 1] = centre + (first - _log_constant(r) - math.lgamma(1 - r / beta)) / r
    return matched


@inlined
def _log_constant(order: float) -> float:
    """The part of log E|J|^order that is free of beta; the rest is lgamma(1 - order/beta)."""
    gammas = math.lgamma((order + 1) / 2) - math.lgamma(1 - order / 2)
    return order * math.log(2.0) - math.log(math.pi) / 2 + gammas


@inlined
def _excess(r: float, beta: float, target: float) -> float:
    return 2 * math.lgamma(1 - r / beta) - math.lgamma(1 - 2 * r / beta) - target


@inlined
def _root(r: float, target: float) -> float:
    """By bisection, since the excess grows with beta; the nearer edge if there is no root."""
    low, high = max(BETA_MIN, 2 * r), BETA_MAX
    if _excess(r, high, target) <= 0.0:
        return BETA_MAX
    if low > 2 * r and _excess(r, low, target) >= 0.0:
        return BETA_MIN
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _excess(r, middle, target) < 0.0 else (low, middle)
    return (low + high) / 2


@summing_part
def _sums(values: Array) -> tuple[float, float]:
    """The sum and the sum of squares of all that is not left out."""
    first = second = 0.0
    for j in range(len(values)):
        value = values[j] if values[j] > LEFT_OUT else 0.0
        first += value
        second += value * value
    return first, second


@inlined
def _count_between(values: Array, low: float, high: float) -> int:
    count = 0
    for j in range(len(values)):
        count += (values[j] > low) & (values[j] <= high)
    return count
