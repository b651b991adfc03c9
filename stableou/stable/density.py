"""The density and the partials of its logarithm."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.stable.domain import checked_beta, checked_points
from stableou.stable.layout import D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, LEVEL
from stableou.stable.simd import CHUNK, LOG_Y, ROW, aligned, collapse, evaluate
from stableou.stable.table import DensityTable, table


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
