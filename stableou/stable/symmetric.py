"""The symmetric stable law: its density with partials, tails, quantiles, information and moments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.stable.domain import BETA_MAX, BETA_MIN, checked_beta, checked_points, checked_probabilities
from stableou.stable.simd import CHUNK, ROW, WORK_ROWS, aligned, collapse, fill_partials, panel_of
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

_LOG_LARGEST = 709.78
# Starting values for quantiles are interpolated on this grid of log y.
_GRID = np.concatenate([np.arange(-48, 8, 1 / 32), np.geomspace(8, _LOG_LARGEST, 64)])
_NEWTON_STEPS = 4


class Derivatives(NamedTuple):
    """The log density and its partials, each shaped like y. The paper calls `d_y` g and `d_beta` f."""

    logpdf: Any
    d_y: Any
    d_beta: Any
    d_yy: Any
    d_ybeta: Any
    d_betabeta: Any


class Information(NamedTuple):
    """With g and f the partials of the log density in y and beta, taken at a stable draw eps."""

    location: Any  # E g^2
    index: Any  # E f^2
    cross: Any  # E eps f g
    scale: Any  # E (1 + eps g)^2


def derivatives(y: ArrayLike, beta: float) -> Derivatives:
    """The log density with all its first and second partials in y and beta."""
    beta = checked_beta(beta)
    flat, shape = checked_points(y, "y")
    rows = _rows(flat, beta, LEVEL, MASS).reshape(MASS, *shape)
    return Derivatives(*(rows[lane] for lane in (LEVEL, D_Y, D_BETA, D_YY, D_YBETA, D_BETABETA)))


def logpdf(y: ArrayLike, beta: float) -> Any:
    """The log density of the law with characteristic function exp(-|u|^beta)."""
    beta = checked_beta(beta)
    flat, shape = checked_points(y, "y")
    return _rows(flat, beta, LEVEL, LEVEL + 1).reshape(shape)[()]


def sf(y: ArrayLike, beta: float) -> Any:
    """P(J > y), with full relative accuracy however far in the tail."""
    beta = checked_beta(beta)
    flat, shape = checked_points(y, "y")
    size = np.abs(flat)
    lane = np.exp(_rows(size, beta, MASS, MASS + 1)[0])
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
    direct = _rows(y, beta, MASS, MASS + 1)[0] + np.where(in_tail, -beta, 1.0) * log_y
    rest = np.log(0.5 - np.exp(direct))
    return np.where(in_tail, rest, direct), np.where(in_tail, direct, rest)


def _rows(y: Array, beta: float, first: int, stop: int) -> Array:
    """The rows of `simd.fill_partials` from `first` to just before `stop`, at all these points."""
    out = np.empty((stop - first, len(y)))
    _fill(table(), beta, y, first, out)
    return out


@kernel
def _fill(table: DensityTable, beta: float, y: Array, first: int, out: Array) -> None:
    curve, work = collapse(table, beta), aligned(WORK_ROWS, ROW)
    for start in range(0, len(y), CHUNK):
        part = y[start : start + CHUNK]
        fill_partials(curve, part, work)
        for row in range(len(out)):
            results = out[row, start:]
            for i in range(len(part)):
                results[i] = work[first + row, i]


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
        panel = panel_of(edges, betas[i])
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
