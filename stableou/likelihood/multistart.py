"""Looking for other peaks of the likelihood.

At a coarse step, a few rows just after the largest jumps carry most of the information on lam. If one of them
has a large shock of its own, the slope through it is a peak, and the slope through the others is another.
"""

import math
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import kernel, summing_kernel
from stableou.likelihood.lad.solve import solve
from stableou.model.law import Law

# A peak counts as a rival within this much log-likelihood of the highest, as a 95% interval would.
RIVAL_GAP = 1.92
# With this many rows' worth of leverage, or this share of all rows, no few of them can make a peak.
_MANY_LEVERS, _LARGE_SHARE = 100.0, 0.125
_ROWS = 20
# A start is tried if it is within this much log-likelihood of the peak.
_MARGIN = 6.0


@summing_kernel
def few_levers(designs: Array) -> Any:
    """Whether a few rows dominate the first of each design's orthonormal columns."""
    found = np.empty(len(designs), np.bool_)
    for row in range(len(designs)):
        column, fourth = designs[row, 0], 0.0
        for j in range(len(column)):
            fourth += (column[j] * column[j]) * (column[j] * column[j])
        found[row] = len(column) ** 2 < min(_MANY_LEVERS, _LARGE_SHARE * len(column)) * fourth
    return found


def rival_start(columns: Array, slope: Array, eps: Array, law: Law, shape: Array) -> Array | None:
    """The most promising other start, as a change in the coefficients of the columns, in units of the scale.

    The columns are orthonormal. The first is what `slope`, the mean's derivative in lam, adds to the others.
    """
    sample = np.sort(slope[:: len(slope) // 64 + 1])
    rows = _promising_rows(slope - sample[len(sample) // 2], eps, shape[0])
    if not len(rows):
        return None
    # The direction that leaves the mean of the typical row as it is.
    direction = np.zeros(len(columns))
    if len(columns) > 1:
        solve(columns[1:], -columns[0], direction[1:], np.empty(len(columns) - 1, np.int64))
    direction[0] = 1.0
    lever = direction @ columns
    moves = np.append(0.0, eps[rows] / lever[rows])
    values = law.logpdf(np.nan_to_num(eps - np.outer(moves, lever)), shape).sum(axis=1)
    best = 1 + values[1:].argmax()
    return moves[best] * direction if values[best] > values[0] - _MARGIN else None


@kernel
def _promising_rows(lever: Array, eps: Array, beta: float) -> Any:
    """Of the rows of greatest leverage, those that the fit misses, and could meet at little cost."""
    size = min(_ROWS, len(lever))
    top, found, count = np.zeros(size, np.int64), np.zeros(size, np.int64), 0
    for j in range(len(lever)):
        place = min(j, size)
        while place > 0 and abs(lever[j]) > abs(lever[top[place - 1]]):
            if place < size:
                top[place] = top[place - 1]
            place -= 1
        if place < size:
            top[place] = j
    # A rough log density, with the law's own tails and about its width.
    width = beta * beta
    for own in top:
        move, gain = eps[own] / lever[own], 0.0
        for i in top:
            gain += math.log((width**2 + eps[i] ** 2) / (width**2 + (eps[i] - move * lever[i]) ** 2))
        if abs(eps[own]) > 1.5 * width and gain * (1 + beta) / 2 > -_MARGIN:
            found[count], count = own, count + 1
    return found[:count]
