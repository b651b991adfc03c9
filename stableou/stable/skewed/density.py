"""The skewed law's log density and its partials."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import ArrayLike

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.stable.domain import checked_points, checked_shape
from stableou.stable.elementary import from_bits, log, multiply_add, splat, to_bits
from stableou.stable.simd import CHUNK, ROW, aligned, row_vectors
from stableou.stable.skewed.table import (
    CELLS_A_SIDE,
    CELLS_PER_UNIT,
    CORE_END,
    TERMS_IN_Z,
    Z_END,
    SkewedCurve,
    collapse,
    skewed_table,
)
from stableou.stable.table import LANES

# The rows of the work array: the ten results, and then the kernel's own.
LOGPDF, D_Y, D_BETA, D_YY, D_YBETA, D_BETABETA, D_SKEW, D_YSKEW, D_BETASKEW, D_SKEWSKEW = range(10)
_LOG_Y, _SIDE, _PLACE, _PIECE = range(10, 14)
WORK_ROWS = 14

_LOG_CORE_END = math.log(CORE_END)


class SkewedDerivatives(NamedTuple):
    """The log density and its partials, each shaped like y. The first six are the symmetric law's fields."""

    logpdf: Any
    d_y: Any
    d_beta: Any
    d_yy: Any
    d_ybeta: Any
    d_betabeta: Any
    d_skew: Any
    d_yskew: Any
    d_betaskew: Any
    d_skewskew: Any


def derivatives(y: ArrayLike, beta: float, skew: float) -> SkewedDerivatives:
    """The log density with all its first and second partials in y, beta and skew."""
    return SkewedDerivatives(*_outputs(y, beta, skew, len(SkewedDerivatives._fields)))


def logpdf(y: ArrayLike, beta: float, skew: float) -> Any:
    """The log density."""
    return _outputs(y, beta, skew, 1)[0]


@lru_cache(maxsize=8)
def curve_at(beta: float, skew: float) -> SkewedCurve:
    """The curve of a shape that has passed `checked_shape`."""
    return collapse(skewed_table(), beta, skew)


def _outputs(y: ArrayLike, beta: float, skew: float, count: int) -> Array:
    curve = curve_at(*checked_shape(beta, skew))
    flat, shape = checked_points(y, "y")
    out = np.empty((count, flat.size))
    _fill(curve, flat, out)
    return out.reshape(count, *shape)


@kernel
def _fill(curve: SkewedCurve, y: Array, out: Array) -> None:
    work = aligned(WORK_ROWS, ROW)
    for start in range(0, len(y), CHUNK):
        part = y[start : start + CHUNK]
        evaluate(curve, part, work)
        for row in range(len(out)):
            results = out[row, start:]
            for i in range(len(part)):
                results[i] = work[row, i]


@kernel
def evaluate(curve: SkewedCurve, y: Array, work: Array) -> None:
    """Fill the first ten rows of `work`, which is `aligned(WORK_ROWS, ROW)`, for up to CHUNK points.

    Each loop writes few rows, or the compiler gives up on vectorising.
    """
    _log_partials(curve, y, work)
    count, beta, size = len(y), curve.beta, abs(curve.skew)
    log_y, sides, factors = work[_LOG_Y], work[_SIDE], work[_PLACE]

    # In the tails, go back from F and z to f and y.
    left, right = math.log((2 - beta) * (1 - size)), math.log((2 - beta) * (1 + size))
    for i in range(count):
        power = (right if sides[i] > 0 else left) - (1 + beta) * log_y[i]
        work[LOGPDF, i] += power if log_y[i] > 0 else 0.0
    for i in range(count):
        work[D_BETA, i] -= 1 / (2 - beta) + log_y[i] if log_y[i] > 0 else 0.0
        work[D_BETABETA, i] -= 1 / (2 - beta) ** 2 if log_y[i] > 0 else 0.0
    left, right = -1 / (1 - size), 1 / (1 + size)
    for i in range(count):
        slope = (right if sides[i] > 0 else left) if log_y[i] > 0 else 0.0
        work[D_SKEW, i] += slope
        work[D_SKEWSKEW, i] -= slope * slope
    for i in range(count):
        factors[i] = 1 / abs(y[i]) if log_y[i] > 0 else 1.0
    for i in range(count):
        side = sides[i] if log_y[i] > 0 else 0.0
        slope = work[D_Y, i] - side * (1 + beta)
        work[D_Y, i] = slope * factors[i]
        work[D_YY, i] = (work[D_YY, i] - side * slope) * factors[i] * factors[i]
    for i in range(count):
        work[D_YBETA, i] = (work[D_YBETA, i] - (sides[i] if log_y[i] > 0 else 0.0)) * factors[i]
    for i in range(count):
        work[D_YSKEW, i] *= factors[i]

    # The partials of odd order in (y, skew) change sign in the mirror, and vanish at its centre.
    if curve.skew <= 0:
        for i in range(count):
            factors[i] = -1.0 if curve.skew < 0 or y[i] < 0 else (1.0 if y[i] > 0 else 0.0)
        for row in (D_Y, D_YBETA, D_SKEW, D_BETASKEW):
            for i in range(count):
                work[row, i] *= factors[i]


@kernel
def _log_partials(curve: SkewedCurve, y: Array, work: Array) -> None:
    """log F and its partials in z, beta and |skew|; log|y| in the tails, else 0; and the sign of z."""
    count, skew, frames, lookup = len(y), curve.skew, curve.frames, curve.lookup
    log_y, sides, places, pieces = work[_LOG_Y], work[_SIDE], work[_PLACE], work[_PIECE]
    for i in range(count):
        size = abs(y[i])
        log_y[i] = (log(size) if size < np.inf else np.inf) if size >= CORE_END else 0.0
    for i in range(count):
        sides[i] = -1.0 if (y[i] < 0 and skew > 0) or (y[i] > 0 and skew < 0) else 1.0
    for i in range(count):
        beyond = min(max(log_y[i] - _LOG_CORE_END, 0.0) + CORE_END, Z_END)
        places[i] = beyond if log_y[i] > 0 else abs(y[i])
    for i in range(count):
        cell = places[i] * CELLS_PER_UNIT
        # NaN takes the last cell too, and stays NaN.
        cell = cell if cell < CELLS_A_SIDE - 1 else CELLS_A_SIDE - 1
        pieces[i] = np.floor(cell) + (CELLS_A_SIDE if sides[i] > 0 else 0)
    for i in range(count):
        piece = np.uint64(lookup[np.uint64(np.int64(pieces[i]))])
        places[i] = (sides[i] * places[i] - frames[piece, 0]) * frames[piece, 1]
        pieces[i] = from_bits(np.int64(piece))
    polynomials = curve.polynomials
    for i in range(count):
        piece = to_bits(pieces[i])
        level, beta, skew, betabeta, betaskew, skewskew, z, zbeta, zskew, zz = _horner(
            polynomials, piece, places[i]
        )
        inverse = 1 / level
        rate = frames[np.uint64(piece), 1]
        beta, skew, z = beta * inverse, skew * inverse, z * inverse
        work[LOGPDF, i], work[D_Y, i], work[D_BETA, i], work[D_SKEW, i] = level, z * rate, beta, skew
        work[D_YY, i] = (2 * zz * inverse - z * z) * rate * rate
        work[D_YBETA, i] = (zbeta * inverse - z * beta) * rate
        work[D_YSKEW, i] = (zskew * inverse - z * skew) * rate
        work[D_BETABETA, i] = betabeta * inverse - beta * beta
        work[D_BETASKEW, i] = betaskew * inverse - beta * skew
        work[D_SKEWSKEW, i] = skewskew * inverse - skew * skew
    for i in range(count):
        work[LOGPDF, i] = log(work[LOGPDF, i]) if work[LOGPDF, i] > 0 else np.nan


@intrinsic
def _horner(typing_context: Any, polynomials: Any, piece: Any, t: Any) -> Any:
    """A piece's six lanes at t, the slopes of the first three, and half the second derivative of the first.

    numba cannot write this vector code itself.
    """
    ten, vector = types.UniTuple(types.float64, 10), ir.VectorType(ir.DoubleType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = row_vectors(context, builder, polynomials, arguments[0], arguments[1], TERMS_IN_Z * LANES)
        x = splat(builder, arguments[2], LANES)
        level = slope = curvature = vector(None)
        for power in reversed(range(TERMS_IN_Z)):
            term = builder.load(builder.gep(row, [ir.IntType(64)(power)]), align=8)
            curvature = multiply_add(builder, curvature, x, slope)
            slope = multiply_add(builder, slope, x, level)
            level = multiply_add(builder, level, x, term)
        wanted = [(level, 6), (slope, 3), (curvature, 1)]
        lanes = [
            builder.extract_element(part, ir.IntType(32)(k)) for part, count in wanted for k in range(count)
        ]
        return context.make_tuple(builder, ten, lanes)

    return ten(polynomials, types.int64, types.float64), generate
