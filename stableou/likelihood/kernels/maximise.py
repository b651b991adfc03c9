"""The optimiser, compiled for stable regressions whose scale may be tied to their other parameters.

A point is (coefficients..., beta, t), and log s = t + tie[:k] . coefficients + tie[k] / beta + tie[k + 1].
With a tie of zeros t is log s. With the right one it is log sigma, which can then be held fixed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import compiled_form_of, inlined, kernel
from stableou.base.linear import dot
from stableou.likelihood.kernels.regression import likelihood
from stableou.likelihood.newton import (
    LONGEST_SHAPE_STEP,
    TABLE_ERROR,
    Search,
    evaluate,
    line_search,
    maximise,
)
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.table import DensityTable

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


@compiled_form_of(evaluate)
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
