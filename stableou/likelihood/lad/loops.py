"""The passes over the rows that the LAD solver makes, each simple enough to be vectorised."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, summing_kernel, summing_part

Rows = NDArray[np.int64]
# A literal 0 would compile a second copy of each kernel that takes it.
FIRST_ROW: Any = np.int64(0)


@inlined
def scatter(index: int) -> float:
    """A fixed number in (0, 1) for each index, with no pattern that a design could share."""
    bits = np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@summing_kernel
def absolute_sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total


@summing_part
def weight_above(keys: Array, weights: Array, bound: float) -> float:
    """The sum of |weight| where the key exceeds `bound`."""
    total = 0.0
    for i in range(len(keys)):
        weight = abs(weights[i])
        total += weight if keys[i] > bound else 0.0
    return total


@summing_part
def combine(columns: Array, start: int, factors: Array, out: Array) -> None:
    """The combination of the first len(factors) columns, in len(out) rows from `start`."""
    first, count = np.uint64(start), np.uint64(len(out))
    odd = len(factors) % 2
    factor = factors[0] if odd else 0.0
    for i in range(count):
        out[i] = factor * columns[0, first + i]
    for j in range(odd, len(factors), 2):
        factor, following = factors[j], factors[j + 1]
        for i in range(count):
            out[i] += factor * columns[j, first + i] + following * columns[j + 1, first + i]


@summing_kernel
def fill_gram(columns: Array, gram: Array) -> None:
    for j in range(len(columns)):
        for other in range(j + 1):
            total = 0.0
            for i in range(columns.shape[1]):
                total += columns[j, i] * columns[other, i]
            gram[j, other] = gram[other, j] = total


@summing_part
def crossing(keys: Array, weights: Array, floor: float, needed: float, rows: Rows) -> int:
    """The row at which |weight|, added up from the largest key down, reaches `needed`.

    Only keys above `floor` take part; -1 means that they weigh too little. `rows` is scratch space.
    """
    count = np.uint64(0)
    for i in range(len(keys)):
        rows[count] = i
        count += np.uint64(keys[i] > floor)
    turn = 0
    while count > 0:
        # A quickselect that keeps one side only, with no branch that depends on the data.
        turn += 1
        chosen = rows[int(scatter(turn) * count)]
        pivot, above, equal = keys[chosen], 0.0, 0.0
        for place in range(count):
            row = np.uint64(rows[place])
            above += abs(weights[row]) * (keys[row] > pivot)
            equal += abs(weights[row]) * (keys[row] == pivot)
        side = 1.0
        if above < needed:
            needed -= above + equal
            if needed <= 0.0:
                return chosen
            side = -1.0
        kept = np.uint64(0)
        for place in range(count):
            row = np.uint64(rows[place])
            rows[kept] = row
            kept += np.uint64(side * keys[row] > side * pivot)
        count = kept
    return -1
