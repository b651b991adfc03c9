"""The likelihood of a linear regression with stable errors, with its score and Hessian, in one pass.

A point is (coefficients..., beta, log s), and eps = (response - coefficients @ columns) / s.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import compiled_form_of, inlined, kernel, kernel_part, summing_part
from stableou.base.linear import dot
from stableou.likelihood import newton
from stableou.likelihood.newton import (
    LONGEST_SHAPE_STEP,
    TABLE_ERROR,
    Search,
    line_search,
    maximise,
)
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.simd import CHUNK, LOG_Y, ROW, aligned, collapse, evaluate
from stableou.stable.table import D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, LEVEL, DensityTable

# Rows of the work array, after the lanes: eps, then g, dg/dbeta, d(eps g)/deps and dg/deps, then scratch.
_EPS, _G, _G_BETA, _EPS_G_EPS, _G_EPS, _SCRATCH = range(LOG_Y + 1, LOG_Y + 7)


@kernel_part
def likelihood(
    table: DensityTable,
    columns: Array,
    response: Array,
    point: Array,
    score: Array,
    hessian: Array,
    squares: Array,
) -> float:
    """Return the log-likelihood, and fill `score` and `hessian`.

    `squares` gets the sums of squares of the terms of the score, taking each column as of mean square 1.
    """
    k, m = columns.shape
    beta, inverse = float(point[k]), math.exp(-point[k + 1])
    curve, lookup = collapse(table, beta)
    work, sums = aligned(_SCRATCH + 1, ROW), np.zeros(9)
    for i in range(k + 2):
        score[i] = 0.0
        for j in range(k + 2):
            hessian[i, j] = 0.0

    for start in range(0, m, CHUNK):
        eps = work[_EPS, : min(CHUNK, m - start)]
        fill_residuals(columns, response, point, start, eps)
        for j in range(len(eps)):
            eps[j] *= inverse
        evaluate(curve, lookup, eps, work)
        _add_noise_terms(work.reshape(work.size), len(eps), beta, sums)
        for i in range(k):
            column, weighted = columns[i, start : start + len(eps)], work[_SCRATCH, : len(eps)]
            by_g, by_g_beta, by_eps_g_eps = _three_dots(column, work.reshape(work.size))
            score[i] -= by_g * inverse
            hessian[k, i] -= by_g_beta * inverse
            hessian[k + 1, i] += by_eps_g_eps * inverse
            for j in range(len(eps)):
                weighted[j] = column[j] * work[_G_EPS, j]
            for other in range(i + 1):
                hessian[i, other] += dot(weighted, columns[other, start:]) * inverse * inverse

    score[k], score[k + 1] = sums[1], sums[2]
    hessian[k, k], hessian[k + 1, k], hessian[k + 1, k + 1] = sums[3], sums[4], sums[5]
    for i in range(k + 2):
        squares[i] = sums[6] * inverse * inverse if i < k else sums[7 + i - k]
        for j in range(i):
            hessian[j, i] = hessian[i, j]
    # The table clamps a residual that is not finite; the score shows it.
    return sums[0] - m * point[k + 1] if math.isfinite(sums[2]) else np.nan


@kernel
def likelihoods(
    table: DensityTable, designs: Array, responses: Array, points: Array, wanted: NDArray[np.bool_]
) -> tuple[Array, Array, Array]:
    """The log-likelihood, score and Hessian of each wanted row of a batch; NaN in the others."""
    rows, size = points.shape
    values, squares = np.full(rows, np.nan), np.empty(size)
    scores, hessians = np.full((rows, size), np.nan), np.full((rows, size, size), np.nan)
    for i in range(rows):
        if wanted[i]:
            values[i] = likelihood(
                table, designs[i % len(designs)], responses[i], points[i], scores[i], hessians[i], squares
            )
    return values, scores, hessians


@inlined
def fill_residuals(columns: Array, response: Array, coefficients: Array, start: int, out: Array) -> None:
    """The residuals of len(out) observations from `start` on."""
    part = response[start:]
    for j in range(len(out)):
        out[j] = part[j]
    for i in range(len(columns)):
        column, coefficient = columns[i, start:], coefficients[i]
        for j in range(len(out)):
            out[j] -= coefficient * column[j]


# These two take the work array flat: with constant offsets, the compiler sees that its rows do not overlap.


@summing_part
def _add_noise_terms(work: Array, count: int, beta: float, sums: Array) -> None:
    """Undo the scaling of the lanes, and add up the terms that do not involve the design."""
    level = by_beta = by_scale = beta_beta = beta_scale = scale_scale = g_g = f_f = s_s = 0.0
    for j in range(min(count, CHUNK)):
        eps = work[_EPS * ROW + j]
        in_tail = abs(eps) > 1.0
        excess = work[LOG_Y * ROW + j] if in_tail else 0.0
        shrink = 1 / (eps if in_tail else 1.0)
        factor, bounded = (shrink if in_tail else eps), (1.0 if in_tail else eps)
        f = work[D_BETA * ROW + j] - excess
        g, g_beta = work[D_Y * ROW + j] * factor, work[D_YBETA * ROW + j] * factor
        g_eps = work[D_YY * ROW + j] * shrink * shrink
        eps_g_eps = g + work[D_YY * ROW + j] * shrink * bounded
        work[_G * ROW + j], work[_G_BETA * ROW + j] = g, g_beta
        work[_G_EPS * ROW + j], work[_EPS_G_EPS * ROW + j] = g_eps, eps_g_eps

        level += work[LEVEL * ROW + j] - (1 + beta) * excess
        by_beta += f
        by_scale -= 1 + eps * g
        beta_beta += work[D_BETABETA * ROW + j]
        beta_scale -= eps * g_beta
        scale_scale += eps * eps_g_eps
        g_g += g * g
        f_f += f * f
        s_s += (1 + eps * g) * (1 + eps * g)
    for i, term in enumerate((level, by_beta, by_scale, beta_beta, beta_scale, scale_scale, g_g, f_f, s_s)):
        sums[i] += term


@summing_part
def _three_dots(column: Array, work: Array) -> tuple[float, float, float]:
    first = second = third = 0.0
    for j in range(len(column)):
        first += column[j] * work[_G * ROW + j]
        second += column[j] * work[_G_BETA * ROW + j]
        third += column[j] * work[_EPS_G_EPS * ROW + j]
    return first, second, third


Flags = NDArray[np.bool_]
_EPSILON = 2.0**-52


class Regression(NamedTuple):
    table: DensityTable
    # They should have a mean square near 1.
    columns: Array
    response: Array
    tie: Array


@kernel
def maximise_each(
    table: DensityTable,
    designs: Array,
    responses: Array,
    points: Array,
    wanted: Flags,
    free: Flags,
    tie: Array,
    tolerance: float,
    routes: Array,
) -> tuple[Array, Flags]:
    """`maximise` for each wanted row. A single design serves all rows."""
    values, converged, search = np.full(len(points), np.nan), wanted.copy(), _search(designs, free)
    for row in range(len(points)):
        if wanted[row]:
            problem = Regression(table, designs[row % len(designs)], responses[row], tie)
            values[row], converged[row] = maximise(problem, points[row], search, tolerance, routes[row])
    return values, converged


@kernel
def step_each(
    table: DensityTable,
    designs: Array,
    responses: Array,
    points: Array,
    steps: Array,
    wanted: Flags,
    values: Array,
    scores: Array,
    hessians: Array,
) -> None:
    """`line_search` for each wanted row. A row that moves gets its new value, score and Hessian."""
    search, tie = _search(designs, wanted), np.zeros(points.shape[1])
    for row in range(len(points)):
        if wanted[row]:
            problem = Regression(table, designs[row], responses[row], tie)
            value, _ = line_search(problem, points[row], search, steps[row], values[row])
            if not math.isnan(value):
                values[row] = value
                for i in range(len(tie)):
                    scores[row, i] = search.score[i]
                    for j in range(len(tie)):
                        hessians[row, i, j] = search.hessian[i, j]


def log_scales(points: Array, tie: Array) -> Array:
    """log s at these points."""
    return points[..., -1] + points[..., :-2] @ tie[:-2] + tie[-2] / points[..., -2] + tie[-1]


@inlined
def _search(designs: Array, free: Flags) -> Search:
    _, k, m = designs.shape
    lower, upper, limits = np.full(k + 2, -np.inf), np.full(k + 2, np.inf), np.zeros((2, k + 2))
    lower[k], upper[k], limits[0, k] = BETA_MIN, BETA_MAX, 1 / LONGEST_SHAPE_STEP
    score, hessian, squares = np.empty(k + 2), np.empty((k + 2, k + 2)), np.empty(k + 2)
    return Search(lower, upper, free, m * TABLE_ERROR, score, hessian, squares, limits)


@compiled_form_of(newton.evaluate)
def _evaluate(problem: Any, point: Array, search: Search) -> tuple[float, float]:
    k, tie, score, hessian = len(point) - 2, problem.tie, search.score, search.hessian
    # First the point with log s in place of t, and then the derivatives of log s.
    slopes, beta = search.limits[1], point[k]
    for i in range(k + 1):
        slopes[i] = point[i]
    slopes[k + 1] = point[k + 1] + dot(tie[:k], point) + tie[k] / beta + tie[k + 1]
    value = likelihood(
        problem.table, problem.columns, problem.response, slopes, score, hessian, search.squares
    )
    for i in range(k + 2):
        slopes[i] = tie[i] if i < k else -tie[k] / beta**2 if i == k else 1.0

    for i in range(k + 1):
        for j in range(k + 2):
            hessian[i, j] += slopes[i] * hessian[k + 1, j]
    for i in range(k + 1):
        for j in range(k + 2):
            hessian[j, i] += slopes[i] * hessian[j, k + 1]
        score[i] += slopes[i] * score[k + 1]
    hessian[k, k] += score[k + 1] * 2 * tie[k] / beta**3
    return value, 8 * _EPSILON * math.sqrt(dot(point[:k], point) * search.squares[0])
