"""The table of the symmetric law: its layout, and loading it.

The range of beta is cut into panels, and within a panel the range of u = log|y| into pieces. On a piece,
seven functions ("lanes") are polynomials in (beta, u). With L the log density, they are scaled so that each
tends to a constant at both ends of u, where the argument is then clamped:

    lane        |y| <= 1                  |y| > 1
    LEVEL       L                         L + (1 + beta) u
    D_BETA      L_beta                    L_beta + u
    D_BETABETA  L_betabeta                L_betabeta
    D_Y         L_y / y                   y L_y
    D_YBETA     L_ybeta / y               y L_ybeta
    D_YY        L_yy                      y^2 L_yy
    MASS        log((1/2 - sf) / y)       log(sf) + beta u

Each partial has its own lane, because differentiating a fit would magnify its error. The pieces shrink
towards beta = 2, where the Gaussian core meets the power tail near y = 7.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from stableou.base.checks import Array

LEVEL, D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, MASS = range(7)
# Padded to fill two AVX registers.
LANES = 8

TERMS_IN_BETA = 12
TERMS_IN_U = 12
TERMS_OF_INFORMATION = 20

U_MIN = -32.0
U_MAX = 256.0
# Pieces end on multiples of 1/CELLS_PER_UNIT, so that one look-up finds a point's piece.
CELLS_PER_UNIT = 32

TABLE_FILE = Path(__file__).with_name("table.npz")


class DensityTable(NamedTuple):
    """The table as the kernels want it."""

    # The ends of the panels of beta, and where each panel's pieces start.
    edges: Array
    first_piece: NDArray[np.int64]
    # By panel and cell of u: the piece, counted within the panel.
    lookup: NDArray[np.uint8]
    # By piece: its centre and inverse half-width.
    frames: Array
    # By piece, Chebyshev degree in beta, and (power of u, lane).
    coefficients: Array


@cache
def table() -> DensityTable:
    """The table, with its polynomials in u turned from Chebyshev series into powers."""
    with np.load(TABLE_FILE) as stored:
        edges, first_piece, spans = stored["edges"], stored["first_piece"].astype(np.int64), stored["spans"]
        in_chebyshev = stored["coefficients"]
    cells = np.arange(U_MIN, U_MAX + 1, 1 / CELLS_PER_UNIT)
    starts = np.split(spans[:, 0], first_piece[1:-1])
    lookup = np.array([np.searchsorted(ends, cells, side="right") - 1 for ends in starts], dtype=np.uint8)
    frames = np.column_stack([spans.mean(axis=1), 2 / (spans[:, 1] - spans[:, 0])])

    # On a cache line, so that no vector load straddles two.
    spare = np.zeros(in_chebyshev[..., 0].size * LANES + 8)
    skip = -spare.ctypes.data % 64 // 8
    coefficients = spare[skip : skip - 8].reshape(*in_chebyshev.shape[:-1], LANES)
    coefficients[..., :-1] = np.ascontiguousarray(chebyshev_powers(TERMS_IN_U).T) @ in_chebyshev
    return DensityTable(
        edges, first_piece, lookup, frames, coefficients.reshape(len(spans), TERMS_IN_BETA, -1)
    )


@cache
def information_table() -> tuple[Array, Array]:
    """The ends of the panels, and each panel's Chebyshev coefficients of the four information integrals."""
    with np.load(TABLE_FILE) as stored:
        return stored["edges"], stored["information"]


def chebyshev_powers(terms: int) -> Array:
    """Row k holds the coefficients of the Chebyshev polynomial of degree k, by power."""
    powers = np.zeros((terms, terms))
    for degree, unit in enumerate(np.eye(terms)):
        powers[degree, : degree + 1] = chebyshev.cheb2poly(unit)
    return powers
