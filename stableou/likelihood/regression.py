"""The likelihood of a linear regression with stable errors, and its maximum, compiled for whole batches.

The paper's model is such a regression. `Objective` gives the same numbers for any model, but its steps run in
Python, which takes several times as long as these kernels do.

A point is (coefficients..., beta, log s), and eps = (response - coefficients @ columns) / s.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import compiled_form_of, inlined, kernel, summing_kernel
from stableou.base.linear import dot
from stableou.likelihood import newton
from stableou.likelihood.newton import (
    LONGEST_SHAPE_STEP,
    ROUNDING,
    TABLE_ERROR,
    State,
    line_search,
    maximise,
)
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.simd import CHUNK, ROW, WORK_ROWS, aligned, collapse, evaluate, unscale_at
from stableou.stable.table import D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, LEVEL, DensityTable

Flags = NDArray[np.bool_]
# Rows of the work array, after those of the density: eps, d(eps g)/deps, and scratch.
_EPS, _EPS_G_EPS, _SCRATCH = range(WORK_ROWS, WORK_ROWS + 3)


@kernel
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
    curve, inverse = collapse(table, float(point[k])), math.exp(-point[k + 1])
    work, sums = aligned(_SCRATCH + 1, ROW), np.zeros(9)
    flat = work.reshape(work.size)
    for i in range(k + 2):
        score[i] = 0.0
        for j in range(k + 2):
            hessian[i, j] = 0.0

    for start in range(0, m, CHUNK):
        eps = work[_EPS, : min(CHUNK, m - start)]
        fill_residuals(columns, response, point, start, eps)
        for j in range(len(eps)):
            eps[j] *= inverse
        evaluate(curve, eps, work)
        _add_noise_terms(flat, len(eps), curve.beta, sums)
        for i in range(k):
            column, weighted = columns[i, start : start + len(eps)], work[_SCRATCH, : len(eps)]
            by_g, by_g_beta, by_eps_g_eps = _three_dots(column, flat)
            score[i] -= by_g * inverse
            hessian[k, i] -= by_g_beta * inverse
            hessian[k + 1, i] += by_eps_g_eps * inverse
            for j in range(len(eps)):
                weighted[j] = column[j] * work[D_YY, j]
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
    table: DensityTable, designs: Array, responses: Array, points: Array, wanted: Flags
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


@summing_kernel
def _add_noise_terms(work: Array, count: int, beta: float, sums: Array) -> None:
    """Unscale the lanes. Add up the value, its derivatives in (beta, log s), and the score's squares."""
    level = by_beta = by_scale = beta_beta = beta_scale = scale_scale = g_g = f_f = s_s = 0.0
    for j in range(min(count, CHUNK)):
        eps = work[_EPS * ROW + j]
        unscale_at(beta, eps, work, j)
        g, f = work[D_Y * ROW + j], work[D_BETA * ROW + j]
        work[_EPS_G_EPS * ROW + j] = eps_g_eps = g + eps * work[D_YY * ROW + j]
        level += work[LEVEL * ROW + j]
        by_beta += f
        by_scale -= 1 + eps * g
        beta_beta += work[D_BETABETA * ROW + j]
        beta_scale -= eps * work[D_YBETA * ROW + j]
        scale_scale += eps * eps_g_eps
        g_g += g * g
        f_f += f * f
        s_s += (1 + eps * g) * (1 + eps * g)
    for i, term in enumerate((level, by_beta, by_scale, beta_beta, beta_scale, scale_scale, g_g, f_f, s_s)):
        sums[i] += term


@summing_kernel
def _three_dots(column: Array, work: Array) -> tuple[float, float, float]:
    """The column's inner products with g, dg/dbeta and d(eps g)/deps."""
    first = second = third = 0.0
    for j in range(len(column)):
        first += column[j] * work[D_Y * ROW + j]
        second += column[j] * work[D_YBETA * ROW + j]
        third += column[j] * work[_EPS_G_EPS * ROW + j]
    return first, second, third


class Regression(NamedTuple):
    """A problem for the optimiser, whose scale may be tied to the other parameters.

    The last entry of its point is t, and log s = t + tie[:k] . coefficients + tie[k] / beta + tie[k + 1].
    With a tie of zeros t is log s. With the right one it is log sigma, which can then be held fixed.
    """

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
    values, converged, state = np.full(len(points), np.nan), wanted.copy(), _new_state(designs, free)
    for row in range(len(points)):
        if wanted[row]:
            problem = Regression(table, designs[row % len(designs)], responses[row], tie)
            values[row], converged[row] = maximise(problem, points[row], state, tolerance, routes[row])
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
    state, tie = _new_state(designs, wanted), np.zeros(points.shape[1])
    for row in range(len(points)):
        if wanted[row]:
            problem = Regression(table, designs[row], responses[row], tie)
            value, _ = line_search(problem, points[row], state, steps[row], values[row])
            if not math.isnan(value):
                values[row] = value
                for i in range(len(tie)):
                    scores[row, i] = state.score[i]
                    for j in range(len(tie)):
                        hessians[row, i, j] = state.hessian[i, j]


def log_scales(points: Array, tie: Array) -> Array:
    """log s at these points."""
    return points[..., -1] + points[..., :-2] @ tie[:-2] + tie[-2] / points[..., -2] + tie[-1]


@kernel
def _new_state(designs: Array, free: Flags) -> State:
    """The first row of its limits is for beta. `_evaluate` fills in the second, which is for log s."""
    _, k, m = designs.shape
    lower, upper, limits = np.full(k + 2, -np.inf), np.full(k + 2, np.inf), np.zeros((2, k + 2))
    lower[k], upper[k], limits[0, k] = BETA_MIN, BETA_MAX, 1 / LONGEST_SHAPE_STEP
    score, hessian, squares = np.empty(k + 2), np.empty((k + 2, k + 2)), np.empty(k + 2)
    return State(lower, upper, free, m * TABLE_ERROR, score, hessian, squares, limits)


@compiled_form_of(newton.evaluate)
def _evaluate(problem: Regression, point: Array, state: State) -> tuple[float, float]:
    """`likelihood`, and the chain rule from log s to t."""
    k, tie, score, hessian = len(point) - 2, problem.tie, state.score, state.hessian
    # First the point with log s in place of t, and then the derivatives of log s.
    slopes, beta = state.limits[1], point[k]
    for i in range(k + 1):
        slopes[i] = point[i]
    slopes[k + 1] = point[k + 1] + dot(tie[:k], point) + tie[k] / beta + tie[k + 1]
    value = likelihood(
        problem.table, problem.columns, problem.response, slopes, score, hessian, state.squares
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
    return value, ROUNDING * math.sqrt(dot(point[:k], point) * state.squares[0])
