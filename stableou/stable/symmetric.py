"""The symmetric stable law: its density with partials, tails, quantiles, information and moments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.stable.domain import BETA_MAX, BETA_MIN, checked_beta, checked_points, checked_probabilities
from stableou.stable.simd import CHUNK, LOG_Y, ROW, aligned, collapse, evaluate
from stableou.stable.table import (
    D_BETA,
    D_BETABETA,
    D_Y,
    D_YBETA,
    D_YY,
    LEVEL,
    MASS,
    DensityTable,
    information_table,
    table,
)


class Derivatives(NamedTuple):
    """The log density and its partials, each shaped like y. The paper calls `d_y` g and `d_beta` f."""

    logpdf: Any
    d_y: Any
    d_beta: Any
    d_yy: Any
    d_ybeta: Any
    d_betabeta: Any


def derivatives(y: ArrayLike, beta: float) -> Derivatives:
    """The log density with all its first and second partials in y and beta."""
    return Derivatives(*_outputs(y, beta, len(Derivatives._fields)))


def logpdf(y: ArrayLike, beta: float) -> Any:
    """The log density of the law with characteristic function exp(-|u|^beta)."""
    return _outputs(y, beta, 1)[0]


def pdf(y: ArrayLike, beta: float) -> Any:
    """The density of the law with characteristic function exp(-|u|^beta)."""
    return np.exp(logpdf(y, beta))


def _outputs(y: ArrayLike, beta: float, count: int) -> Array:
    beta = checked_beta(beta)
    flat, shape = checked_points(y, "y")
    out = np.empty((count, flat.size))
    _fill(table(), beta, flat, out)
    return out.reshape(count, *shape)


@kernel
def _fill(table: DensityTable, beta: float, y: Array, out: Array) -> None:
    """Undo the scaling of the lanes. One loop an output, or the compiler gives up on vectorising."""
    curve, lookup = collapse(table, beta)
    work = aligned(9, ROW)
    for start in range(0, len(y), CHUNK):
        part = y[start : start + CHUNK]
        evaluate(curve, lookup, part, work)
        for i in range(len(part)):
            excess = work[LOG_Y, i] if work[LOG_Y, i] > 0.0 else 0.0
            work[8, i] = np.inf if abs(part[i]) == np.inf else excess
        level = out[0, start:]
        for i in range(len(part)):
            level[i] = work[LEVEL, i] - (1 + beta) * work[8, i]
        if len(out) == 1:
            continue
        d_y, d_beta, d_yy = out[1, start:], out[2, start:], out[3, start:]
        d_ybeta, d_betabeta = out[4, start:], out[5, start:]
        for i in range(len(part)):
            d_beta[i] = work[D_BETA, i] - work[8, i]
        for i in range(len(part)):
            d_betabeta[i] = work[D_BETABETA, i]
        for i in range(len(part)):
            work[8, i] = 1 / part[i] if abs(part[i]) > 1.0 else part[i]
        for i in range(len(part)):
            d_y[i] = work[D_Y, i] * work[8, i]
        for i in range(len(part)):
            d_ybeta[i] = work[D_YBETA, i] * work[8, i]
        for i in range(len(part)):
            factor = work[8, i] if abs(part[i]) > 1.0 else 1.0
            d_yy[i] = work[D_YY, i] * factor * factor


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


class Information(NamedTuple):
    """With g and f the partials of the log density in y and beta, taken at a stable draw eps."""

    location: Any  # E g^2
    index: Any  # E f^2
    cross: Any  # E eps f g
    scale: Any  # E (1 + eps g)^2


def information(beta: ArrayLike) -> Information:
    """The four integrals in the Fisher information, at one beta or an array of them."""
    betas = finite_array(beta, "beta")
    outside = (betas < BETA_MIN) | (betas > BETA_MAX)
    if outside.any():
        checked_beta(betas[outside][0])
    values = integrals_at(*information_table(), betas.flatten())
    return Information(*values.reshape(len(values), *betas.shape))


@kernel
def integrals_at(edges: Array, coefficients: Array, betas: Array) -> Array:
    """A row for each field of `Information`, from the table's Chebyshev series. NaN outside its range."""
    values = np.zeros((coefficients.shape[2], len(betas)))
    for i in range(len(betas)):
        panel = 0
        while panel + 2 < len(edges) and betas[i] > edges[panel + 1]:
            panel += 1
        angle = 2 * math.atan2(math.sqrt(edges[panel + 1] - betas[i]), math.sqrt(betas[i] - edges[panel]))
        for degree in range(coefficients.shape[1]):
            chebyshev = math.cos(angle * degree)
            for field in range(len(values)):
                values[field, i] += chebyshev * coefficients[panel, degree, field]
    return values


def moment(order: float, beta: float) -> float:
    """E |J|^order, which is finite for -1 < order < beta.

    It is 2^a Gamma((a + 1)/2) Gamma(1 - a/beta) / (sqrt(pi) Gamma(1 - a/2)), with a the order.

    Example:
        >>> round(so.stable.moment(0.5, beta=1.0), 6)  # Cauchy's law has sqrt(2).
        1.414214
    """
    a, beta = finite_number(order, "order"), checked_beta(beta)
    if not -1 < a < beta:
        raise InputError(f"order must lie between -1 and beta = {beta} for the moment to be finite, not {a}.")
    return (
        2**a * math.gamma((a + 1) / 2) * math.gamma(1 - a / beta) / math.sqrt(math.pi) / math.gamma(1 - a / 2)
    )
