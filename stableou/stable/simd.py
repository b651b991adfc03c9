"""Evaluating the table: collapse it to one beta, then take all lanes of a point in vector registers."""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.stable.elementary import from_bits, horner, log, multiply_add, splat
from stableou.stable.table import (
    CELLS_PER_UNIT,
    D_BETA,
    D_Y,
    D_YBETA,
    D_YY,
    LANES,
    LEVEL,
    TERMS_IN_BETA,
    TERMS_IN_U,
    U_MAX,
    U_MIN,
    DensityTable,
)

# Points are taken this many at a time, so that the work arrays stay in the first-level cache.
CHUNK = 256
# Rows a power of two apart would compete for the same cache sets.
ROW = CHUNK + 8
# The work array of `evaluate` has a row for each of the seven lanes, and one for log|y|.
_LOG_Y, WORK_ROWS = 7, 8

_LOWEST_U = U_MIN + 0.5 / CELLS_PER_UNIT
_TERMS = TERMS_IN_U * LANES
_CENTRE, _INVERSE_HALF_WIDTH = _TERMS, _TERMS + 1
_CURVE_ROW = _TERMS + LANES


class Curve(NamedTuple):
    """The table at one beta, as polynomials in u alone."""

    beta: float
    # By piece: the coefficients by (power, lane), and then the centre and the inverse half-width.
    polynomials: Array
    # By cell of u: the piece.
    lookup: NDArray[np.uint8]


@inlined
def aligned(rows: int, columns: int) -> Array:
    """An empty array that starts on a cache line."""
    spare = np.empty(rows * columns + 8)
    skip = (-np.int64(spare.ctypes.data) % 64) // 8
    return spare[skip : skip + rows * columns].reshape(rows, columns)


@inlined
def panel_of(edges: Array, beta: float) -> int:
    """The panel that holds beta, or the nearest."""
    panel = 0
    while panel + 2 < len(edges) and beta > edges[panel + 1]:
        panel += 1
    return panel


@kernel
def collapse(table: DensityTable, beta: float) -> Curve:
    """The curve at this beta. It takes a few microseconds, so it pays to evaluate many points at once."""
    panel = panel_of(table.edges, beta)
    low, high = table.edges[panel], table.edges[panel + 1]
    basis = np.empty(TERMS_IN_BETA)
    basis[0], basis[1] = 1.0, (2 * beta - low - high) / (high - low)
    for degree in range(2, TERMS_IN_BETA):
        basis[degree] = 2 * basis[1] * basis[degree - 1] - basis[degree - 2]

    first = table.first_piece[panel]
    curve = aligned(table.first_piece[panel + 1] - first, _CURVE_ROW)
    for piece in range(len(curve)):
        _combine(table.coefficients, first + piece, basis, curve, piece)
        curve[piece, _CENTRE] = table.frames[first + piece, 0]
        curve[piece, _INVERSE_HALF_WIDTH] = table.frames[first + piece, 1]
    return Curve(beta, curve, table.lookup[panel])


@kernel
def evaluate(at: Curve, y: Array, work: Array) -> None:
    """Fill the first WORK_ROWS rows of `work` with the lanes and log|y|, for up to CHUNK points.

    The rows have the length ROW. Up to seven entries after the last point are overwritten.
    """
    _, curve, lookup = at
    for i in range(len(y)):
        work[_LOG_Y, i] = log(abs(y[i]))
    # Rows 0 and 1 hold each point's place and piece until its lanes replace them. Short loops let the
    # processor overlap the points.
    logs, places, pieces = work[_LOG_Y], work[0], work[1]
    for i in range(len(y)):
        places[i] = u = logs[i] if logs[i] > _LOWEST_U else _LOWEST_U
        # Cells are closed above, so that |y| = 1 belongs to the core.
        pieces[i] = np.ceil((u if u < U_MAX else U_MAX) * CELLS_PER_UNIT) - (U_MIN * CELLS_PER_UNIT + 1)
    for i in range(len(y)):
        piece = np.int64(lookup[np.uint64(np.int64(pieces[i]))])
        t = (places[i] - curve[piece, _CENTRE]) * curve[piece, _INVERSE_HALF_WIDTH]
        places[i], pieces[i] = (t if t < 1.0 else 1.0), from_bits(piece)
    for i in range(len(y), len(y) + -len(y) % LANES):
        places[i] = pieces[i] = 0.0
    for first in range(0, len(y), LANES):
        _fill_lanes(curve, work, first)


@inlined
def unscale_at(beta: float, y: float, work: Array, i: int) -> None:
    """Turn the lanes of point i, from LEVEL to D_YY, into the log density and its partials themselves.

    `work` is flat: with constant offsets, the compiler sees that its rows do not overlap.
    """
    in_tail, log_y = abs(y) > 1.0, work[_LOG_Y * ROW + i]
    excess = (log_y if in_tail else 0.0) + (np.inf if abs(y) == np.inf else 0.0)
    inverse = 1 / (y if in_tail else 1.0)
    factor = inverse if in_tail else y
    work[LEVEL * ROW + i] -= (1 + beta) * excess
    work[D_BETA * ROW + i] -= excess
    work[D_Y * ROW + i] *= factor
    work[D_YBETA * ROW + i] *= factor
    work[D_YY * ROW + i] = work[D_YY * ROW + i] * inverse * inverse


@kernel
def fill_partials(curve: Curve, y: Array, work: Array) -> None:
    """`evaluate`, and then `unscale_at` each point. MASS keeps its lane."""
    evaluate(curve, y, work)
    flat = work.reshape(work.size)
    for i in range(min(len(y), CHUNK)):
        unscale_at(curve.beta, y[i], flat, i)


_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def row_vectors(
    context: Any, builder: ir.IRBuilder, kind: types.Array, array: ir.Value, row: ir.Value, row_length: int
) -> ir.Value:
    """A pointer to a row of a C-contiguous array, as vectors."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(row_length))]), _VECTOR.as_pointer())


def _at(builder: ir.IRBuilder, vectors: ir.Value, index: int) -> ir.Value:
    return builder.gep(vectors, [ir.IntType(64)(index)])


def _transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """A square of vectors, by swapping ever larger blocks across the diagonal."""
    for width in (1, 2, 4):
        lower = [LANES + j - width if j & width else j for j in range(LANES)]
        masks = {half: ir.VectorType(ir.IntType(32), LANES)([j + half for j in lower]) for half in (0, width)}
        rows = [
            builder.shuffle_vector(rows[i & ~width], rows[i | width], masks[i & width]) for i in range(LANES)
        ]
    return rows


@intrinsic
def _fill_lanes(typing_context: Any, curve: Any, work: Any, first: Any) -> Any:
    """The seven polynomials of eight points' pieces. numba cannot write this vector code itself."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        corner = builder.gep(context.make_array(work)(context, builder, arguments[1]).data, [arguments[2]])
        by_point = []
        for i in range(LANES):
            t, piece = (builder.load(_at(builder, corner, row * ROW + i)) for row in (0, 1))
            row = row_vectors(
                context, builder, curve, arguments[0], builder.bitcast(piece, ir.IntType(64)), _CURVE_ROW
            )
            terms = [builder.load(_at(builder, row, power), align=8) for power in range(TERMS_IN_U)]
            by_point.append(horner(builder, terms, splat(builder, t, LANES)))
        for lane, values in enumerate(_transposed(builder, by_point)[:_LOG_Y]):
            builder.store(
                values, builder.bitcast(_at(builder, corner, lane * ROW), _VECTOR.as_pointer()), align=8
            )

    return types.void(curve, work, types.int64), generate


@intrinsic
def _combine(typing_context: Any, coefficients: Any, source: Any, basis: Any, curve: Any, piece: Any) -> Any:
    """curve[piece, :_TERMS] = basis @ coefficients[source], unrolled."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = row_vectors(
            context, builder, coefficients, arguments[0], arguments[1], TERMS_IN_BETA * _TERMS
        )
        row = row_vectors(context, builder, curve, arguments[3], arguments[4], _CURVE_ROW)
        weights = context.make_array(basis)(context, builder, arguments[2]).data
        totals = [_VECTOR(None)] * TERMS_IN_U
        for degree in reversed(range(TERMS_IN_BETA)):
            weight = splat(builder, builder.load(_at(builder, weights, degree)), LANES)
            for power in range(TERMS_IN_U):
                term = builder.load(_at(builder, block, degree * TERMS_IN_U + power), align=8)
                totals[power] = multiply_add(builder, weight, term, totals[power])
        for power, total in enumerate(totals):
            builder.store(total, _at(builder, row, power), align=8)

    return types.void(coefficients, types.int64, basis, curve, types.int64), generate
