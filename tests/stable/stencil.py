"""The skewed law's partials by finite differences of its Fourier integral, in extended precision.

It is quick enough to visit every box of the table.
"""

from itertools import combinations_with_replacement

import numpy as np

from stableou.stable.skewed import build_table as fourier
from stableou.stable.skewed.distribution import to_y
from stableou.stable.skewed.table import CORE_END, skewed_table
from tests.stable.zolotarev import VARIABLES

_OFFSETS = np.arange(-4, 5, dtype=np.longdouble)
# Central differences of order eight, for the value and its first two derivatives.
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 5040, 0, 0, 0, 0],
        [18, -192, 1008, -4032, 0, 4032, -1008, 192, -18],
        [-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9],
    ],
    dtype=np.longdouble,
)


def points(rng):
    """One (y, beta, skew) a box, on either side of the mirror. Most are at a face, where errors peak."""
    for low, high in skewed_table().spans.transpose(0, 2, 1):
        shares = np.clip(rng.uniform(-0.5, 1.5, 3), 1e-9, 1 - 1e-9)
        beta, skew, z = low + shares * (high - low)
        side = rng.choice([-1, 1])
        yield float(side * to_y(z)), beta, side * skew


def derivatives(y, beta, skew):
    steps = [1e-3 * max(1, abs(y)), min(1e-3, (2 - beta) / 40), min(1e-3, (1 - abs(skew)) / 40)]
    ys, betas, skews = (at + step * _OFFSETS for at, step in zip((y, beta, skew), steps, strict=True))
    if abs(y) < CORE_END:
        level = np.log(fourier.core(betas, skews, ys))
    else:
        b, s, log_y = np.ix_(betas, np.sign(y) * skews, np.log(np.abs(ys)))
        level = np.log(fourier.tail(betas, s.ravel(), log_y.ravel()) * (2 - b) * (1 + s)) - (1 + b) * log_y
    found = {"logpdf": float(level[4, 4, 4])}
    for order in (1, 2):
        for names in combinations_with_replacement(VARIABLES, order):
            counts = [names.count(name) for name in VARIABLES]
            weights = (_WEIGHTS[k] / 5040 / step**k for k, step in zip(counts, steps, strict=True))
            found["d_" + "".join(names)] = float(np.einsum("bsy,y,b,s", level - level[4, 4, 4], *weights))
    return found
