"""The chain rule from each step's own location, shape and log scale to the parameters, summed over steps.

The sums are in coordinates of the caller's choice, and `jacobian` holds the derivatives of theta (rows) in
them. Slopes are mapped before they are multiplied, so that nearly collinear ones keep their digits.
"""

from typing import NamedTuple

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import summing_kernel
from stableou.model.dynamics import Linearised
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE, Partials
from stableou.stable.simd import CHUNK, ROW

# The rows that `add_sums` needs for its work, besides two for each coordinate.
SPARE_ROWS = 3
# The information takes so many steps at a time, which keeps its arrays in the cache.
_STEPS_AT_ONCE = 4096


class Sums(NamedTuple):
    """The derivatives of the log-likelihood, with the sums of squares that guard a Newton step."""

    score: Array
    # But for the curvature of the dynamics.
    hessian: Array
    # Of the score's terms, and of the log scale's slopes.
    squares: Array
    scale_squares: Array

    @staticmethod
    def zeros(size: int) -> "Sums":
        return Sums(np.zeros(size), np.zeros((size, size)), np.zeros(size), np.zeros(size))


def derivative_sums(local: Linearised, density: Partials, jacobian: Array, shape: slice) -> Sums:
    """The sums over all steps. `shape` says which coordinates are the law's own."""
    sums, work = Sums.zeros(jacobian.shape[1]), np.zeros((2 * jacobian.shape[1] + SPARE_ROWS, ROW))
    partials = density.d_y, density.d_yy, density.d_shape, density.d_yshape
    add_sums(
        local.eps, local.mean_slopes, local.log_scale_slopes, partials, jacobian, shape.start, work, sums
    )
    sums.hessian[shape, shape] += density.d_shapeshape.sum(axis=-1)
    return sums


def slope_rows(local: Linearised, jacobian: Array, steps: slice = slice(None)) -> Array:
    """The mean's slopes in each coordinate, then the log scale's, and then a row of ones, at these steps."""
    size, by_scale = jacobian.shape[1], local.log_scale_slopes
    rows = np.empty((2 * size + 1, len(local.eps[steps])))
    np.matmul(jacobian.T, local.mean_slopes[:, steps], out=rows[:size])
    rows[size:-1] = jacobian.T @ (by_scale[:, steps] if by_scale.shape[1] > 1 else by_scale)
    rows[-1] = 1.0
    return rows


def slope_gram(local: Linearised, jacobian: Array) -> Array:
    """The Gram matrix of `slope_rows`."""
    gram = np.zeros((2 * jacobian.shape[1] + 1,) * 2)
    for start in range(0, len(local.eps), _STEPS_AT_ONCE):
        rows = slope_rows(local, jacobian, slice(start, start + _STEPS_AT_ONCE))
        gram += rows @ rows.T
    return gram


def information_sum(gram: Array, one_draw: Array, shape: slice) -> Array:
    """The sum of J' I J, from `slope_gram`: I is the information in one draw, and J holds a step's slopes."""
    mean, scale = slice(len(gram) // 2), slice(len(gram) // 2, -1)
    crossed = one_draw[LOCATION, LOG_SCALE] * gram[mean, scale]
    crossed[shape] += np.outer(one_draw[SHAPE, LOCATION], gram[-1, mean])
    crossed[shape] += np.outer(one_draw[SHAPE, LOG_SCALE], gram[-1, scale])
    total = one_draw[LOCATION, LOCATION] * gram[mean, mean] + crossed + crossed.T
    total += one_draw[LOG_SCALE, LOG_SCALE] * gram[scale, scale]
    total[shape, shape] += gram[-1, -1] * one_draw[SHAPE, SHAPE]
    return total


@summing_kernel
def add_sums(
    all_eps: Array,
    by_mean: Array,
    by_scale: Array,
    partials: tuple[Array, Array, Array, Array],
    jacobian: Array,
    first_shape: int,
    work: Array,
    sums: Sums,
) -> None:
    """Add these steps to `sums`, but for the second partials in the shape alone.

    A step's term of the score is f - g by_mean - (1 + eps g) by_scale. `partials` are the log density's
    in y, (y, y), the shape and (y, shape). The last row of `work` holds zeros.
    """
    d_y, d_yy, d_shape, d_yshape = partials
    size, (score, hessian, squares, scale_squares) = len(sums.score), sums
    means, scales, on_mean, on_scale, zeros = work[:size], work[size:], work[-3], work[-2], work[-1]
    # If the mean's slopes end with the drift's, only the drift's coordinates move it.
    moving = size if len(by_mean) == len(jacobian) else first_shape
    for start in range(0, len(all_eps), CHUNK):
        count = min(CHUNK, len(all_eps) - start)
        eps, g, g_eps = all_eps[start:], d_y[start:], d_yy[start:]
        fill_slopes(by_mean, jacobian, start, count, means)
        fill_slopes(by_scale, jacobian, start, count, scales)
        for i in range(size):
            in_shape = 0 <= i - first_shape < len(d_shape)
            f = d_shape[i - first_shape, start:] if in_shape else zeros
            total = square = scale_square = 0.0
            for j in range(count):
                term = f[j] - g[j] * means[i, j] - (1 + eps[j] * g[j]) * scales[i, j]
                total, square = total + term, square + term * term
                scale_square += scales[i, j] * scales[i, j]
            score[i] += total
            squares[i] += square
            scale_squares[i] += scale_square

            # eps moves by -(by_mean + eps by_scale).
            for j in range(count):
                mixed = g[j] + eps[j] * g_eps[j]
                on_mean[j] = g_eps[j] * means[i, j] + mixed * scales[i, j]
                on_scale[j] = mixed * (means[i, j] + eps[j] * scales[i, j])
            for other in range(i + 1):
                hessian[i, other] += _paired_sum(on_mean, on_scale, means, scales, other, count, moving)
            if in_shape:
                g_shape = d_yshape[i - first_shape, start:]
                for j in range(count):
                    on_scale[j] = g_shape[j] * eps[j]
                for other in range(size):
                    through_shape = _paired_sum(g_shape, on_scale, means, scales, other, count, moving)
                    hessian[max(i, other), min(i, other)] -= through_shape * (2 if other == i else 1)
    for i in range(size):
        for j in range(i):
            hessian[j, i] = hessian[i, j]


@summing_kernel
def fill_slopes(slopes: Array, jacobian: Array, start: int, count: int, out: Array) -> None:
    """Fill `out` with the slopes of a chunk of steps, in the new coordinates."""
    first, wide = np.uint64(start), slopes.shape[1] > 1
    if start > 0 and not wide:
        return
    for i in range(jacobian.shape[1]):
        shared, empty = 0.0, True
        for row in range(len(slopes)):
            factor = jacobian[row, i]
            if not wide:
                shared += factor * slopes[row, 0]
            elif factor != 0 and empty:
                empty = False
                for j in range(np.uint64(count)):
                    out[i, j] = factor * slopes[row, first + j]
            elif factor != 0:
                for j in range(np.uint64(count)):
                    out[i, j] += factor * slopes[row, first + j]
        if empty:
            for j in range(count):
                out[i, j] = shared


@summing_kernel
def _paired_sum(
    on_mean: Array, on_scale: Array, means: Array, scales: Array, row: int, count: int, moving: int
) -> float:
    """The weighted sum of one coordinate's slopes. From `moving` on, the mean has none."""
    total = 0.0
    if row < moving:
        for j in range(count):
            total += on_mean[j] * means[row, j] + on_scale[j] * scales[row, j]
    else:
        for j in range(count):
            total += on_scale[j] * scales[row, j]
    return total
