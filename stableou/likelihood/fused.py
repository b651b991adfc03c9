"""A faster `Objective` for piecewise constant coefficients and symmetric noise.

Each chunk of steps goes through the dynamics, the density and the sums while it is in the fastest cache.
`Objective` gives the same numbers from whole arrays, but a fit then takes half as long again at n = 16,384.
"""

import math

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import kernel, summing_kernel
from stableou.base.linear import dot
from stableou.likelihood.constraint import LocalChart
from stableou.likelihood.objective import Objective
from stableou.likelihood.sums import SPARE_ROWS, Sums, add_sums, fill_slopes
from stableou.model.dynamics import Linearised
from stableou.model.piecewise_constant import PiecewiseConstantDynamics
from stableou.model.piecewise_kernels import UNIT, Terms, linearise_chunk, new_work
from stableou.stable.simd import CHUNK, ROW, WORK_ROWS, aligned, collapse, fill_partials
from stableou.stable.table import D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, LEVEL, DensityTable, table


class FusedObjective(Objective):
    """A scale that follows the residuals needs their slopes in turn, and is left to the general code."""

    dynamics: PiecewiseConstantDynamics

    def sums(self, theta: Array, chart: LocalChart) -> tuple[float, float, Sums] | None:
        if self.layout.volatility:
            return super().sums(theta, chart)
        jacobian, sums = chart.jacobian(theta), Sums.zeros(len(chart.origin))
        value, norm = _fill_sums(table(), *self._steps(theta), jacobian, chart.shape.start, sums)
        return (value, norm, sums) if math.isfinite(value) else None

    def _outline(self, theta: Array) -> Linearised:
        if self.layout.volatility and theta[self.layout.volatility][-1] != 0:
            return super()._outline(theta)
        return self.dynamics.outline(theta, self.before, self.after, self.layout.drift.stop, self.sample)

    def _slope_gram(self, theta: Array, jacobian: Array) -> Array:
        if self.layout.volatility:
            return super()._slope_gram(theta, jacobian)
        return _slope_gram(*self._steps(theta), jacobian)

    def _steps(self, theta: Array) -> tuple[Terms, bool, Array, Array, Array]:
        terms = self.dynamics.terms(theta)
        return terms, terms.scales > 1, for_kernels(theta), for_kernels(self.before), for_kernels(self.after)


@kernel
def _fill_sums(
    table: DensityTable,
    terms: Terms,
    scale_varies: bool,
    theta: Array,
    before: Array,
    after: Array,
    jacobian: Array,
    first_shape: int,
    sums: Sums,
) -> tuple[float, float]:
    """Fill `sums`. Return the value, and the norm of Y in units of the scale."""
    size, curve = len(theta), collapse(table, theta[terms.beta_place])
    steps, means, scales = new_work(size, scale_varies)
    density, work = aligned(WORK_ROWS, ROW), aligned(2 * jacobian.shape[1] + SPARE_ROWS, ROW)
    work[-1].fill(0.0)
    partials = density[D_Y], density[D_YY], density[D_BETA : D_BETA + 1], density[D_YBETA : D_YBETA + 1]
    value = curvature = square = 0.0
    for start in range(0, len(before), CHUNK):
        y = after[start : start + CHUNK]
        linearise_chunk(terms, theta, before, after, start, steps, means, scales)
        eps, log_scale = means[size, : len(y)], scales[size, : len(y)]
        fill_partials(curve, eps, density)
        add_sums(eps, means[: terms.beta_place], scales[:size], partials, jacobian, first_shape, work, sums)
        value += _sum(density[LEVEL, : len(y)]) - (_sum(log_scale) if scale_varies else len(y) * log_scale[0])
        curvature += _sum(density[D_BETABETA, : len(y)])
        square += _sum_of_squares(y, steps[UNIT:])
    sums.hessian[first_shape, first_shape] += curvature
    # The table clamps a residual that is not finite; the score shows it.
    return value if math.isfinite(sums.score[-1]) else np.nan, math.sqrt(square)


@kernel
def _slope_gram(
    terms: Terms, scale_varies: bool, theta: Array, before: Array, after: Array, jacobian: Array
) -> Array:
    """`sums.slope_gram`. Many of its rows hold only zeros, and are passed over."""
    size = jacobian.shape[1]
    steps, means, scales = new_work(len(theta), scale_varies)
    rows, gram = aligned(2 * size + 1, ROW), np.zeros((2 * size + 1, 2 * size + 1))
    rows[-1].fill(1.0)
    for start in range(0, len(before), CHUNK):
        count = min(CHUNK, len(before) - start)
        linearise_chunk(terms, theta, before, after, start, steps, means, scales)
        fill_slopes(means[: terms.beta_place], jacobian, 0, count, rows)
        fill_slopes(scales[:-1], jacobian, 0, count, rows[size:])
        _add_products(rows, count, gram)
    return gram


@kernel
def _add_products(rows: Array, count: int, gram: Array) -> None:
    for i in range(len(gram)):
        gram[i, i] += dot(rows[i, :count], rows[i])
        for other in range(i):
            if gram[i, i] != 0 and gram[other, other] != 0:
                gram[i, other] += dot(rows[i, :count], rows[other])
                gram[other, i] = gram[i, other]


@summing_kernel
def _sum(values: Array) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@summing_kernel
def _sum_of_squares(values: Array, factors: Array) -> float:
    total = 0.0
    for j in range(len(values)):
        total += (values[j] * factors[j]) ** 2
    return total
