"""Least absolute deviations regression, solved exactly."""

import math

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, real_array
from stableou.base.errors import InputError
from stableou.likelihood.lad.simplex import OPTIMAL, SINGULAR
from stableou.likelihood.lad.solve import solve

MAX_COLUMNS = 200
# Outside this range of sizes, a product of a few entries could overflow or vanish.
_SMALLEST, _LARGEST = 2.0**-100, 2.0**100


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

    coefficients = np.empty(x.shape[1])
    status = solve(table[:-1], table[-1], coefficients, np.empty(x.shape[1], np.int64))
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
