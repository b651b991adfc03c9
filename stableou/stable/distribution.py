"""The distribution, survival and quantile functions."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.stable.density import logpdf
from stableou.stable.domain import checked_beta, checked_points, checked_probabilities
from stableou.stable.layout import MASS
from stableou.stable.simd import CHUNK, ROW, aligned, collapse, evaluate
from stableou.stable.table import DensityTable, table

_LOG_LARGEST = 709.78
# Starting values for quantiles are interpolated on this grid of log y.
_GRID = np.concatenate([np.arange(-48, 8, 1 / 32), np.geomspace(8, _LOG_LARGEST, 64)])
_NEWTON_STEPS = 4


def sf(y: ArrayLike, beta: float) -> Any:
    """P(J > y), with full relative accuracy however far in the tail."""
    beta = checked_beta(beta)
    flat, shape = checked_points(y, "y")
    size = np.abs(flat)
    lane = np.exp(_mass_lane(table(), beta, size))
    beyond = np.where(size > 1, lane * np.maximum(size, 1) ** -beta, 0.5 - lane * np.minimum(size, 1))
    return np.where(flat < 0, 1 - beyond, beyond).reshape(shape)[()]


def cdf(y: ArrayLike, beta: float) -> Any:
    """P(J <= y)."""
    flat, shape = checked_points(y, "y")
    return sf(-flat.reshape(shape), beta)


def ppf(p: ArrayLike, beta: float) -> Any:
    """The y at which `cdf` is p. A quantile beyond the range of doubles is infinite."""
    beta = checked_beta(beta)
    flat, shape = checked_probabilities(p)
    beyond = np.minimum(flat, 1 - flat)
    with np.errstate(divide="ignore"):
        wanted = np.log(0.5 - beyond) - np.log(beyond)

    # The log odds of (0, y) against (y, inf) are nearly linear in log y, so Newton's method is quick.
    on_grid = np.subtract(*_log_masses(_GRID, beta))
    target = np.clip(wanted, on_grid[0], on_grid[-1])
    log_y = np.interp(target, on_grid, _GRID)
    for _ in range(_NEWTON_STEPS):
        inner, outer = _log_masses(log_y, beta)
        log_flow = log_y + logpdf(np.exp(log_y), beta)
        slope = np.exp(log_flow - inner) + np.exp(log_flow - outer)
        log_y = np.minimum(log_y - (inner - outer - target) / slope, _LOG_LARGEST)
    size = np.where(wanted > on_grid[-1], np.inf, np.exp(log_y))
    return (np.sign(flat - 0.5) * size).reshape(shape)[()]


def _log_masses(log_y: Array, beta: float) -> tuple[Array, Array]:
    """The log probabilities of (0, y) and of (y, inf)."""
    y = np.exp(log_y)
    in_tail = y > 1
    direct = _mass_lane(table(), beta, y) + np.where(in_tail, -beta, 1.0) * log_y
    rest = np.log(0.5 - np.exp(direct))
    return np.where(in_tail, rest, direct), np.where(in_tail, direct, rest)


@kernel
def _mass_lane(table: DensityTable, beta: float, y: Array) -> Array:
    curve, lookup = collapse(table, beta)
    work, out = aligned(8, ROW), np.empty(len(y))
    for start in range(0, len(y), CHUNK):
        part = y[start : start + CHUNK]
        evaluate(curve, lookup, part, work)
        for i in range(len(part)):
            out[start + i] = work[MASS, i]
    return out
