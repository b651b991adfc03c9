"""The layout of the table, which its builder and its kernels share.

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

Each partial has its own lane, because differentiating a fit would magnify its error.
"""

from pathlib import Path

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
