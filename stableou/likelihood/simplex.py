"""The simplex method for least absolute deviations, with long steps along the steepest edge.

A vertex is a fit through k rows, the basis. An edge releases one of them, and the least sum along it is
a weighted median, as in Barrodale and Roberts (1973). Row j of `edges` is the change of the coefficients
that raises the fit at basis row j by one and leaves it alone at the others. Until k rows are found, the
missing ones (-1) stand for coefficients that are free to move at no cost.

Plain descent stalls where more than k residuals vanish. Here such a tie gets an irregular residual below
its own rounding error, so every step descends, and the signs at the end prove the vertex optimal.
"""

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel, summing_kernel
from stableou.base.linear import dot

Rows = NDArray[np.int64]
OPTIMAL, SINGULAR, NOT_CONVERGED = 0, 1, 2

_EPSILON = 2.0**-52
_TINY = 1e-200
# An edge that moves the fit by less than this share of its terms shows collinear columns.
_COLLINEAR = 1e-13
# So often may a vertex fail to be confirmed by fresh residuals.
_ROUNDS = 10


@kernel
def descend(columns: Array, response: Array, aside: Array, coefficients: Array, basis: Rows) -> int:
    """Minimise sum |response - b.columns| - aside.b, from the b in `coefficients`.

    `aside` is the signed sum of rows that were set aside. If it leaves no minimum, the result is SINGULAR.
    """
    k, m = columns.shape
    by_row, by_column, square = np.empty((4, m)), np.empty((4, k)), np.empty((2 * k, k))
    residuals, signs, moves, keys = by_row[0], by_row[1], by_row[2], by_row[3]
    sizes, gradient, spare, errors = by_column[0], by_column[1], by_column[2], by_column[3]
    edges, gram, rows = square[:k], square[k:], np.empty(m, np.int64)
    fill_gram(columns, gram)
    for j in range(k):
        sizes[j] = _absolute_sum(columns[j])
        basis[j] = -1
    _fill_identity(edges)
    combine(columns, 0, coefficients, moves)
    for i in range(m):
        residuals[i] = response[i] - moves[i]
        signs[i] = np.sign(residuals[i])
    _break_ties(residuals, signs, moves, _EPSILON, basis, 0)

    rounds, settled, reach = 0, False, 0.0
    for step in range(1000 + 200 * k):
        for j in range(k):
            gradient[j] = aside[j] + dot(columns[j], signs)
        leaving, slope, needed, length = _steepest(edges, gram, gradient, sizes, basis)
        if leaving < 0:
            if settled:
                return OPTIMAL
            if rounds == _ROUNDS or not _refit(columns, response, sizes, basis, edges, coefficients, spare):
                return NOT_CONVERGED
            # Updates gather rounding errors, so only residuals computed afresh can confirm the vertex.
            combine(columns, 0, coefficients, moves)
            _bound_errors(columns, response, basis, edges, coefficients, errors)
            _refresh(columns, response, moves, errors, 4.0**rounds * _EPSILON, basis, residuals, signs)
            rounds, settled = rounds + 1, True
            continue

        terms = 0.0
        for j in range(k):
            spare[j] = edges[leaving, j] if slope >= 0.0 else -edges[leaving, j]
            terms += abs(spare[j]) * sizes[j]
        combine(columns, 0, spare, moves)
        for i in range(m):
            keys[i] = moves[i] / residuals[i]
        for j in range(k):
            if basis[j] >= 0:
                moves[basis[j]] = keys[basis[j]] = 0.0
        if basis[leaving] < 0 and not _absolute_sum(moves) > _COLLINEAR * terms:
            return SINGULAR
        entering = _line_search(keys, moves, needed, reach / length, rows)
        if entering < 0:
            return SINGULAR

        distance = residuals[entering] / moves[entering]
        if basis[leaving] >= 0:
            moves[basis[leaving]] = 1.0 if slope >= 0.0 else -1.0
        basis[leaving] = entering
        if _advance(residuals, signs, moves, distance, entering) > 0:
            _break_ties(residuals, signs, moves, distance * _EPSILON, basis, step + 1)
        _exchange(edges, columns, entering, leaving, spare)
        settled, reach = False, distance * length
    return NOT_CONVERGED


@kernel
def _steepest(
    edges: Array, gram: Array, gradient: Array, sizes: Array, basis: Rows
) -> tuple[int, float, float, float]:
    """The edge to follow or -1, its slope, the weight of rows to cross on it, and its length in the fit."""
    best, best_rate, best_slope, best_needed, best_length = -1, -1.0, 0.0, 0.0, 1.0
    k = len(basis)
    complete = True
    for j in range(k):
        complete &= basis[j] >= 0
    for j in range(k):
        slope, terms = 0.0, 1.0
        for a in range(k):
            slope += edges[j, a] * gradient[a]
            terms += abs(edges[j, a]) * sizes[a]
        # Stopping just short of a zero slope keeps a row that moves by rounding alone out of the basis.
        if complete:
            excess = abs(slope) - 1.0 - 4.0 * _EPSILON * terms
            if not excess > 4.0 * _EPSILON * terms:
                continue
        elif basis[j] < 0:
            excess = max(abs(slope) - 4.0 * _EPSILON * (terms - 1.0), 4.0 * _EPSILON * (terms - 1.0))
        else:
            continue
        square = 0.0
        for a in range(k):
            for b in range(k):
                square += edges[j, a] * gram[a, b] * edges[j, b]
        length = np.sqrt(square) if square > 0.0 else 1.0
        if best < 0 or excess / length > best_rate:
            best, best_rate, best_length = j, excess / length, length
            best_slope, best_needed = slope, excess / 2.0
    return best, best_slope, best_needed, best_length


@kernel
def _line_search(keys: Array, moves: Array, needed: float, guess: float, rows: Rows) -> int:
    """The row at which the sum stops falling. A key is one over the distance to that row's zero."""
    floor = 0.0
    if guess > 0.0:
        # Vectorised probes are far cheaper than selection, and leave it few rows to look at.
        for _ in range(3):
            weight = _weight_above(keys, moves, 1.0 / guess)
            if weight > needed * (1.0 + 1e-6):
                floor = 1.0 / guess
                if weight < 4.0 * needed:
                    break
            elif floor > 0.0:
                break
            guess *= min(2.0 * needed / weight, 8.0)
    return crossing(keys, moves, floor, needed, rows)


@kernel
def _advance(residuals: Array, signs: Array, moves: Array, distance: float, entering: int) -> int:
    """Move along the edge, and count the rows that reach zero together with the entering one."""
    residuals[entering] = moves[entering] = 0.0
    ties = 0
    for i in range(len(residuals)):
        moved = residuals[i] - distance * moves[i]
        tied = abs(moved) < 4.0 * _EPSILON * abs(residuals[i])
        moved = 0.0 if tied else moved
        residuals[i] = moved
        signs[i] = (1.0 if moved > 0.0 else 0.0) - (1.0 if moved < 0.0 else 0.0)
        ties += tied
    return ties


@kernel
def _break_ties(residuals: Array, signs: Array, moves: Array, unit: float, basis: Rows, salt: int) -> None:
    """Give each zero residual outside the basis an irregular value, below `unit` times its move."""
    for i in range(len(residuals)):
        if residuals[i] == 0.0:
            share = scatter(i + salt * len(residuals)) - 0.5
            residuals[i] = share * max(unit * abs(moves[i]), _TINY)
            signs[i] = 1.0 if share > 0.0 else -1.0
    for j in range(len(basis)):
        if basis[j] >= 0:
            residuals[basis[j]] = signs[basis[j]] = 0.0


@kernel
def _fill_identity(edges: Array) -> None:
    for j in range(len(edges)):
        for a in range(len(edges)):
            edges[j, a] = 1.0 if j == a else 0.0


@kernel
def _project(edges: Array, columns: Array, row: int, out: Array) -> None:
    """How far each edge moves the fit at a row."""
    for j in range(len(edges)):
        total = 0.0
        for a in range(len(edges)):
            total += edges[j, a] * columns[a, row]
        out[j] = total


@kernel
def _exchange(edges: Array, columns: Array, row: int, place: int, spare: Array) -> None:
    """Update the edges for `row` taking this place in the basis."""
    _project(edges, columns, row, spare)
    for a in range(len(edges)):
        edges[place, a] /= spare[place]
    for j in range(len(edges)):
        if j != place:
            for a in range(len(edges)):
                edges[j, a] -= spare[j] * edges[place, a]


@kernel
def _refit(
    columns: Array,
    response: Array,
    sizes: Array,
    basis: Rows,
    edges: Array,
    coefficients: Array,
    spare: Array,
) -> bool:
    """Compute the edges and the coefficients from the basis alone. False if they are not finite."""
    k = len(basis)
    _fill_identity(edges)
    for j in range(k):
        coefficients[j] = 1.0 / sizes[j]
    for j in range(k):
        # Elimination with the largest pivot in the row, in units of each column's size.
        _project(edges, columns, basis[j], spare)
        best = j
        for a in range(j + 1, k):
            if abs(spare[a]) * coefficients[a] > abs(spare[best]) * coefficients[best]:
                best = a
        coefficients[best] = coefficients[j]
        for a in range(k):
            edges[j, a], edges[best, a] = edges[best, a], edges[j, a]
        _exchange(edges, columns, basis[j], j, spare)
    for j in range(k):
        coefficients[j] = 0.0
    total = 0.0
    for _ in range(3):  # One solution and two refinements.
        for j in range(k):
            spare[j] = response[basis[j]]
            for a in range(k):
                spare[j] -= columns[a, basis[j]] * coefficients[a]
        for j in range(k):
            for a in range(k):
                coefficients[a] += spare[j] * edges[j, a]
                total += coefficients[a]
    return abs(total) < np.inf


@kernel
def _bound_errors(
    columns: Array, response: Array, basis: Rows, edges: Array, coefficients: Array, errors: Array
) -> None:
    """The rounding error of each coefficient, in units of the machine's epsilon."""
    for a in range(len(basis)):
        errors[a] = abs(coefficients[a])
    for j in range(len(basis)):
        terms = abs(response[basis[j]])
        for a in range(len(basis)):
            terms += abs(columns[a, basis[j]] * coefficients[a])
        for a in range(len(basis)):
            errors[a] += terms * abs(edges[j, a])


@kernel
def _refresh(
    columns: Array,
    response: Array,
    fitted: Array,
    errors: Array,
    unit: float,
    basis: Rows,
    residuals: Array,
    signs: Array,
) -> None:
    """Replace the updated residuals by fresh ones. One that is zero but for rounding keeps its sign."""
    for i in range(len(residuals)):
        fresh = response[i] - fitted[i]
        if fresh * signs[i] <= 0.0:
            error = abs(response[i])
            for a in range(len(errors)):
                error += abs(columns[a, i]) * errors[a]
            if abs(fresh) > unit * error:
                signs[i] = 1.0 if fresh > 0.0 else -1.0
            else:
                fresh = signs[i] * scatter(i) * max(_EPSILON * abs(fitted[i]), _TINY)
        residuals[i] = fresh
    for j in range(len(basis)):
        residuals[basis[j]] = signs[basis[j]] = 0.0


# The passes over the rows, each simple enough to be vectorised.


@inlined
def scatter(index: int) -> float:
    """A fixed number in (0, 1) for each index, with no pattern that a design could share."""
    bits = np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x94D049BB133111EB)
    return (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@summing_kernel
def _absolute_sum(values: Array) -> float:
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total


@summing_kernel
def _weight_above(keys: Array, weights: Array, bound: float) -> float:
    """The sum of |weight| where the key exceeds `bound`."""
    total = 0.0
    for i in range(len(keys)):
        weight = abs(weights[i])
        total += weight if keys[i] > bound else 0.0
    return total


@summing_kernel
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
    """The inner products of the columns."""
    for j in range(len(columns)):
        for other in range(j + 1):
            total = 0.0
            for i in range(columns.shape[1]):
                total += columns[j, i] * columns[other, i]
            gram[j, other] = gram[other, j] = total


@summing_kernel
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
