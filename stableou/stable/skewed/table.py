"""The table of the skewed law: its layout, loading it, and collapsing it to one beta and one skew.

The table covers skew >= 0; the rest is its mirror image. It is a set of boxes in (beta, skew, z), on each of
which one function F is a polynomial. With f the density and s = skew sign(y):

    region             z                                    F
    |y| <  CORE_END    y                                    f
    |y| >= CORE_END    sign(y) (CORE_END + log(|y|/CORE_END))    f |y|^(1 + beta) / ((2 - beta) (1 + s))

F tends to a constant in each tail, where z is clamped. Unlike log f, it is smooth through beta = 2 and
skew = 1, so boxes are wide, and their polynomials can be differentiated twice with digits to spare.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.stable.simd import aligned
from stableou.stable.table import LANES, chebyshev_powers

# Here even the Gaussian part of the law at beta = 1.999 is below rounding.
CORE_END = 16.0
# Here the corrections to the power tail, of order |y|^-0.6, are below rounding.
Z_END = 80.0
# Boxes end on multiples of 1/CELLS_PER_UNIT in z, so that one look-up finds a point's box.
CELLS_PER_UNIT = 32

TERMS_IN_SHAPE = 24
TERMS_IN_Z = 20

TABLE_FILE = Path(__file__).with_name("table.npz")
CELLS_A_SIDE = int(Z_END * CELLS_PER_UNIT)


class SkewedTable(NamedTuple):
    """The table as the kernels want it. Boxes are in the order of their lower ends in z."""

    # By box: the ends of beta, skew and z.
    spans: Array
    # By box, degree in beta and degree in skew: how many degrees in z are stored.
    lengths: NDArray[np.uint8]
    # Where each box starts among the Chebyshev coefficients.
    starts: NDArray[np.int64]
    coefficients: Array
    # Row k holds the Chebyshev polynomial of degree k, by power.
    powers: Array


class SkewedCurve(NamedTuple):
    """F and its partials in beta and skew at one shape, as polynomials on pieces of z."""

    beta: float
    skew: float
    # By piece and (power, lane). The lanes are F, F_beta, F_skew, F_betabeta, F_betaskew and F_skewskew.
    polynomials: Array
    # By piece: its centre and inverse half-width.
    frames: Array
    # By side (left, then right) and cell of |z|: the piece.
    lookup: NDArray[np.uint8]


@cache
def skewed_table() -> SkewedTable:
    with np.load(TABLE_FILE) as stored:
        spans, lengths, coefficients = stored["spans"], stored["lengths"], stored["coefficients"]
    sizes = lengths.sum(axis=(1, 2), dtype=np.int64)
    return SkewedTable(spans, lengths, np.cumsum(sizes) - sizes, coefficients, chebyshev_powers(TERMS_IN_Z))


@kernel
def collapse(table: SkewedTable, beta: float, skew: float) -> SkewedCurve:
    """The curve at this shape. It holds the law at |skew|, which `density.evaluate` mirrors if need be."""
    spans = table.spans
    boxes, count = np.empty(len(spans), np.int64), 0
    # Boxes are closed above, and at the lower ends of the whole table.
    least_beta, size = spans[:, 0, 0].min(), abs(skew)
    for box in range(len(spans)):
        has_beta = spans[box, 0, 0] < beta <= spans[box, 0, 1] or spans[box, 0, 0] == beta == least_beta
        has_skew = spans[box, 1, 0] < size <= spans[box, 1, 1] or spans[box, 1, 0] == size == 0.0
        if has_beta and has_skew:
            boxes[count] = box
            count += 1
    if count == 0:
        raise ValueError("beta or skew is outside the table of the skewed law.")

    polynomials, frames = aligned(count, TERMS_IN_Z * LANES), np.empty((count, 2))
    lookup = np.zeros(2 * CELLS_A_SIDE, np.uint8)
    for piece in range(count):
        _collapse_box(table, boxes[piece], beta, size, polynomials[piece])
        low, high = spans[boxes[piece], 2, 0], spans[boxes[piece], 2, 1]
        frames[piece, 0], frames[piece, 1] = (low + high) / 2, 2 / (high - low)
        first = int(low * CELLS_PER_UNIT) + CELLS_A_SIDE if low >= 0 else int(-high * CELLS_PER_UNIT)
        for cell in range(first, first + int((high - low) * CELLS_PER_UNIT)):
            lookup[cell] = piece
    return SkewedCurve(beta, skew, polynomials, frames, lookup)


@kernel
def _collapse_box(table: SkewedTable, box: int, beta: float, skew: float, out: Array) -> None:
    """Sum a box's series over its degrees in skew and in beta, and turn those in z into powers."""
    in_beta = _basis(beta, table.spans[box, 0, 0], table.spans[box, 0, 1])
    in_skew = _basis(skew, table.spans[box, 1, 0], table.spans[box, 1, 1])
    lanes, rows = np.zeros((TERMS_IN_Z, LANES)), np.empty((TERMS_IN_Z, 3))
    coefficients, lengths, place = table.coefficients, table.lengths, np.uint64(table.starts[box])
    for i in range(TERMS_IN_SHAPE):
        rows.fill(0.0)
        for j in range(TERMS_IN_SHAPE):
            level, slope, curvature = in_skew[j, 0], in_skew[j, 1], in_skew[j, 2]
            for k in range(np.int64(lengths[box, i, j])):
                term = coefficients[place]
                place += np.uint64(1)
                rows[k, 0] += level * term
                rows[k, 1] += slope * term
                rows[k, 2] += curvature * term
        level, slope, curvature = in_beta[i, 0], in_beta[i, 1], in_beta[i, 2]
        for k in range(TERMS_IN_Z):
            lanes[k, 0] += level * rows[k, 0]
            lanes[k, 1] += slope * rows[k, 0]
            lanes[k, 2] += level * rows[k, 1]
            lanes[k, 3] += curvature * rows[k, 0]
            lanes[k, 4] += slope * rows[k, 1]
            lanes[k, 5] += level * rows[k, 2]
    for power in range(TERMS_IN_Z):
        for lane in range(LANES):
            total = 0.0
            for degree in range(power, TERMS_IN_Z, 2):
                total += table.powers[degree, power] * lanes[degree, lane]
            out[power * LANES + lane] = total


@inlined
def _basis(x: float, low: float, high: float) -> Array:
    """The Chebyshev polynomials of (low, high) at x, by degree, each with its first two derivatives."""
    t, rate = ((x - low) - (high - x)) / (high - low), 2 / (high - low)
    basis = np.zeros((TERMS_IN_SHAPE, 3))
    basis[0, 0], basis[1, 0], basis[1, 1] = 1.0, t, rate
    for k in range(2, TERMS_IN_SHAPE):
        basis[k, 0] = 2 * t * basis[k - 1, 0] - basis[k - 2, 0]
        basis[k, 1] = 2 * t * basis[k - 1, 1] - basis[k - 2, 1] + 2 * rate * basis[k - 1, 0]
        basis[k, 2] = 2 * t * basis[k - 1, 2] - basis[k - 2, 2] + 4 * rate * basis[k - 1, 1]
    return basis
