"""Least absolute deviations (LAD), solved exactly at a cost linear in the number of rows.

A fit to a subsample tells on which side of the optimum most rows lie. Those enter the objective only
through their signed sum, so the simplex method sees just a narrow band of rows. Their sides are checked
afterwards, and any on the wrong one join the band: the result is the optimum for all rows. The idea is
that of Portnoy and Koenker (1997), here applied to ever larger subsamples in turn.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, finite_array, real_array
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.base.linear import dot
from stableou.likelihood.simplex import (
    OPTIMAL,
    SINGULAR,
    Rows,
    combine,
    crossing,
    descend,
    fill_gram,
    scatter,
)

Sides = NDArray[np.int8]

MAX_COLUMNS = 200
# Outside this range of sizes, a product of a few entries could overflow or vanish.
_SMALLEST, _LARGEST = 2.0**-100, 2.0**100
_GROWTH = 8  # Rows in a subsample, for each row in the one before.
_LEAST_SAMPLE = 32  # Rows for each column in the first subsample.
_BAND = 2.5  # Half the band's width, in standard errors of the subsample's fit.
_REPAIRS = 4
_TILE = 512  # Rows handled at a time, so that temporaries stay in the fastest cache.


def lad(design: ArrayLike, response: ArrayLike) -> Array:
    """The coefficients b that minimise sum |response - design @ b|.

    The result is a vertex of the linear programme: the fit passes through as many rows as there are
    columns. Where several are optimal, the same input always gives the same one. No intercept is added.

    Args:
        design: one row for each observation and one column for each coefficient, or a single column.
        response: one number for each row.

    Example:
        >>> design = [[1, 0], [1, 1], [1, 2], [1, 3], [1, 4]]
        >>> so.lad(design, [1, 3, 500, 7, 9]).round(6)  # The outlier moves nothing.
        array([1., 2.])
    """
    x, y = _checked_shapes(real_array(design, "design"), real_array(response, "response"))
    table = np.empty((x.shape[1] + 1, len(y)))
    table[:-1], table[-1] = x.T, y
    lows, highs = table.min(axis=1).tolist(), table.max(axis=1).tolist()
    if not all(map(math.isfinite, lows + highs)):
        finite_array(design, "design")
        finite_array(response, "response")
    intercept, origins = _centre(table, lows, highs)
    exponents = _rescale(table, lows, highs)

    coefficients, status = lad_fit(table[:-1], table[-1])
    if status == SINGULAR:
        raise InputError(_collinearity(table[:-1]))
    if status != OPTIMAL:
        raise InputError("The columns of design are too nearly collinear for double precision.")
    if any(exponents):
        with np.errstate(over="ignore"):
            coefficients = np.ldexp(coefficients, exponents[-1] - np.array(exponents[:-1]))
        if not np.isfinite(coefficients).all():
            raise InputError("The coefficients overflow: response is too large for the size of design.")
    if any(origins):
        coefficients[intercept] += (origins[-1] - coefficients @ origins[:-1]) / lows[intercept]
    return coefficients


def _checked_shapes(x: Array, y: Array) -> tuple[Array, Array]:
    if x.ndim == 1:
        x = x[:, np.newaxis]
    if y.ndim == 2 and y.shape[1] == 1:
        y = y[:, 0]
    if x.ndim != 2 or y.ndim != 1:
        raise InputError(
            f"design must be a matrix and response a vector, not of shapes {x.shape}, {y.shape}."
        )
    rows, columns = x.shape
    if rows != len(y):
        raise InputError(f"design has {rows:,} rows, but response has {len(y):,}.")
    if not 1 <= columns <= MAX_COLUMNS:
        raise InputError(f"design must have from 1 to {MAX_COLUMNS} columns, not {columns:,}.")
    if rows < columns:
        raise InputError(f"design has {columns} columns, and needs at least as many rows, not {rows}.")
    return x, y


def _centre(table: Array, lows: list[float], highs: list[float]) -> tuple[int, list[float]]:
    """Beside a constant column, remove the offset of each column that lies far from zero.

    Numbers within a factor of two of each other subtract without rounding, so the problem is unchanged.
    """
    origins = [0.0] * len(table)
    intercept = next((j for j in range(len(table) - 1) if lows[j] == highs[j] != 0), -1)
    if intercept >= 0:
        for j, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if j != intercept and high - low < min(abs(low), abs(high)):
                origins[j] = low
                table[j] -= low
    return intercept, origins


def _rescale(table: Array, lows: list[float], highs: list[float]) -> list[int]:
    """Divide each column of extreme size by a power of two, which is exact, and return the exponents."""
    exponents = [0] * len(table)
    for j, (low, high) in enumerate(zip(lows, highs, strict=True)):
        if not _SMALLEST < max(-low, high) < _LARGEST:
            exponents[j] = math.frexp(max(-low, high))[1]
            table[j] = np.ldexp(table[j], -exponents[j])
    return exponents


def _collinearity(columns: Array) -> str:
    """Name the first column that those before it explain."""
    norms = np.linalg.norm(columns, axis=1)
    unexplained = np.abs(np.diag(np.linalg.qr(columns.T / np.where(norms > 0, norms, 1.0), mode="r")))
    column = int(np.argmax(unexplained <= max(1e-12, unexplained.min())))
    cause = "is all zero" if column == 0 else "is zero or a linear combination of the columns before it"
    return f"design[:, {column}] {cause}, so its coefficient is not determined."


def lad_fit(columns: Array, response: Array) -> tuple[Array, int]:
    """The coefficients and the status of `solve`, with no checks."""
    coefficients = np.zeros(len(columns))
    if not len(columns):
        return coefficients, OPTIMAL
    return coefficients, solve(columns, response, coefficients, np.empty(len(columns), np.int64))


@kernel
def solve(columns: Array, response: Array, coefficients: Array, basis: Rows) -> int:
    """Minimise sum |response - coefficients.columns|, for columns of shape (k, m).

    Fills `coefficients`, and `basis` with k rows that the fit passes through.
    Returns OPTIMAL, SINGULAR if the columns are collinear, or NOT_CONVERGED if rounding prevents an end.
    """
    k, m = columns.shape
    if m < k:
        return SINGULAR
    stride = 1
    while m // (stride * _GROWTH) >= _LEAST_SAMPLE * k:
        stride *= _GROWTH
    # `aside` is the signed sum of the rows outside the band, and `guess` the last subsample's fit.
    aside, guess, metric = np.empty(k), np.empty(k), np.empty((k, k))
    x, y, status = columns, response, SINGULAR
    while stride >= 1:
        pilot_x, pilot_y, has_pilot = x, y, status == OPTIMAL
        x, y = (columns, response) if stride == 1 else _gather(columns, response, _sample(m, stride))
        stride //= _GROWTH
        for j in range(k):
            guess[j] = coefficients[j] if has_pilot else 0.0
        # The share of the rows that the band is to hold. From a half on, all rows are taken.
        share = _BAND * np.sqrt(k / len(pilot_y)) if has_pilot else 1.0
        sides = np.empty(len(y) if has_pilot else 0, np.int8)
        if has_pilot:
            _fill_metric(pilot_x, metric)
        repairs = 0
        while True:
            banded = share < 0.5
            if repairs == 0:
                for j in range(k):
                    coefficients[j], aside[j] = guess[j], 0.0
                if banded:
                    width = _width(pilot_x, pilot_y, guess, metric, share)
                    _set_aside(x, y, guess, metric, width, sides, aside)
            band = _band(sides if banded else sides[:0])
            band_x, band_y = _gather(x, y, band) if banded else (x, y)
            status = descend(band_x, band_y, aside, coefficients, basis)
            if not banded:
                break
            if status == OPTIMAL and _recall(x, y, coefficients, sides, aside) == 0:
                for j in range(k):
                    basis[j] = band[basis[j]]
                break
            repairs += 1
            if status != OPTIMAL or repairs > _REPAIRS:
                share, repairs = 3.0 * share, 0
    return status


@kernel
def _sample(m: int, stride: int) -> Rows:
    """One row from each run of `stride`, at an irregular place, since designs are often periodic."""
    rows = np.empty(m // stride, np.int64)
    for i in range(len(rows)):
        rows[i] = i * stride + int(scatter(i) * stride)
    return rows


@kernel
def _gather(columns: Array, response: Array, rows: Rows) -> tuple[Array, Array]:
    """A copy of these rows of the columns and of the response."""
    k = len(columns)
    chosen = np.empty((k + 1, len(rows)))
    for j in range(k + 1):
        source = columns[j] if j < k else response
        for i in range(len(rows)):
            chosen[j, i] = source[np.uint64(rows[i])]
    return chosen[:k], chosen[k]


@kernel
def _band(sides: Sides) -> Rows:
    """The rows that are in the band."""
    count = 0
    for i in range(len(sides)):
        count += sides[i] == 0
    rows, place = np.empty(count + 1, np.int64), np.uint64(0)
    for i in range(len(sides)):
        rows[place] = i
        place += np.uint64(sides[i] == 0)
    return rows[:count]


@kernel
def _fill_metric(columns: Array, metric: Array) -> None:
    """Fill the lower triangle with the inverse Cholesky factor of the Gram matrix.

    It only chooses the band, so a guard against a vanishing pivot costs no accuracy.
    """
    k = len(metric)
    fill_gram(columns, metric)
    for j in range(k):
        for a in range(j + 1):
            rest = metric[j, a]
            for b in range(a):
                rest -= metric[j, b] * metric[a, b]
            metric[j, a] = rest / metric[a, a] if a < j else np.sqrt(max(rest, 1e-15 * metric[j, j]))
    for j in range(k):
        for a in range(j):
            total = 0.0
            for b in range(a, j):
                total += metric[j, b] * metric[b, a]
            metric[j, a] = -total / metric[j, j]
        metric[j, j] = 1.0 / metric[j, j]


@kernel
def _fill_fit_and_leverage(
    columns: Array, start: int, guess: Array, metric: Array, fitted: Array, leverage: Array
) -> None:
    """The leverage is the variance of the fit, up to a factor. Both are for the rows from `start`."""
    for i in range(len(leverage)):
        leverage[i] = 0.0
    for j in range(len(metric)):
        combine(columns, start, metric[j][: j + 1], fitted)
        for i in range(len(leverage)):
            leverage[i] += fitted[i] * fitted[i]
    combine(columns, start, guess, fitted)


@kernel
def _width(columns: Array, response: Array, guess: Array, metric: Array, share: float) -> float:
    """The squared residual over leverage below which this share of the rows lies."""
    m = len(response)
    keys, weights = np.empty(m), np.empty(m)
    _fill_fit_and_leverage(columns, 0, guess, metric, keys, weights)
    for i in range(m):
        keys[i] = weights[i] / (response[i] - keys[i]) ** 2
        weights[i] = 1.0
    row = crossing(keys, weights, 0.0, share * m, np.empty(m, np.int64))
    return 1.0 / keys[row] if row >= 0 else np.inf


@kernel
def _set_aside(
    columns: Array, response: Array, guess: Array, metric: Array, width: float, sides: Sides, aside: Array
) -> None:
    """Mark each row as above the band (1), below it (-1) or in it (0), and add up those outside."""
    work = np.empty((2, _TILE))
    for start in range(0, len(response), _TILE):
        y, marks = response[start : start + _TILE], sides[start : start + _TILE]
        fitted, signs = work[0][: len(y)], work[1][: len(y)]
        _fill_fit_and_leverage(columns, start, guess, metric, fitted, signs)
        for i in range(len(y)):
            residual = y[i] - fitted[i]
            sign = 1.0 if residual > 0.0 else -1.0
            signs[i] = sign if residual * residual > width * signs[i] else 0.0
            marks[i] = np.int32(signs[i])
        for j in range(len(aside)):
            aside[j] += dot(signs, columns[j][start : start + _TILE])


@kernel
def _recall(columns: Array, response: Array, coefficients: Array, sides: Sides, aside: Array) -> int:
    """Bring the rows that lie on the wrong side of the fit back into the band, and count them."""
    work, recalled = np.empty(_TILE), 0
    for start in range(0, len(response), _TILE):
        y, marks = response[start : start + _TILE], sides[start : start + _TILE]
        margins, wrong = work[: len(y)], 0
        combine(columns, start, coefficients, margins)
        for i in range(len(y)):
            margins[i] = (y[i] - margins[i]) * marks[i]
            wrong += margins[i] < 0.0
        if wrong:
            for i in range(len(y)):
                if margins[i] < 0.0:
                    for j in range(len(aside)):
                        aside[j] -= marks[i] * columns[j, start + i]
                    marks[i] = 0
        recalled += wrong
    return recalled
