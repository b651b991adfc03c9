"""The fast path for held coefficients and symmetric noise, which keeps no slopes that it can do without.

Each chunk of steps goes through the dynamics, the density and the sums while it is in the fastest cache.
`Objective` gives the same numbers from whole arrays, but a fit then takes a third longer at n = 20,000.
"""

import math

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import borrowing, kernel, summing_part
from stableou.likelihood.constraint import LocalChart
from stableou.likelihood.objective import Objective
from stableou.likelihood.sums import SPARE_ROWS, Sums, add_products, add_sums
from stableou.model.dynamics import Linearised
from stableou.model.piecewise_constant import PiecewiseConstantDynamics
from stableou.model.piecewise_kernels import UNIT, Terms, linearise_chunk, new_work
from stableou.stable.simd import CHUNK, LOG_Y, ROW, aligned, collapse, evaluate
from stableou.stable.table import D_BETA, D_BETABETA, D_Y, D_YBETA, D_YY, LEVEL, DensityTable, table

_EPS = LOG_Y + 1


class FusedObjective(Objective):
    """A scale that follows the residuals needs their slopes in turn, and is left to the general code."""

    dynamics: PiecewiseConstantDynamics

    def _outline(self, theta: Array) -> Linearised:
        if self.layout.volatility and theta[self.layout.volatility][-1] != 0:
            return super()._outline(theta)
        return self.dynamics.outline(theta, self.before, self.after, self.layout.drift.stop, self.sample)

    def _products(self, theta: Array, jacobian: Array) -> Array:
        if self.layout.volatility:
            return super()._products(theta, jacobian)
        return _products(*self._steps(theta), jacobian)

    def sums(self, theta: Array, chart: LocalChart) -> tuple[float, float, Sums] | None:
        if self.layout.volatility:
            return super().sums(theta, chart)
        jacobian, sums = chart.jacobian(theta), Sums.zeros(len(chart.origin))
        value, length = _pass(table(), *self._steps(theta), jacobian, chart.shape.start, sums)
        return (value, length, sums) if math.isfinite(value) else None

    def _steps(self, theta: Array) -> tuple[Terms, bool, Array, Array, Array]:
        terms = self.dynamics.terms(theta)
        return terms, terms.scales > 1, for_kernels(theta), for_kernels(self.before), for_kernels(self.after)


@kernel
def _products(terms: Terms, wide: bool, theta: Array, before: Array, after: Array, jacobian: Array) -> Array:
    size, (steps, means, scales) = 2 * jacobian.shape[1] + 1, new_work(len(theta), wide)
    work, gram = aligned(size, ROW), np.zeros((size, size))
    for start in range(0, len(before), CHUNK):
        linearise_chunk(terms, theta, before, after, start, steps, means, scales)
        add_products(
            min(CHUNK, len(before) - start), means[: terms.beta_place], scales[:-1], jacobian, work, gram
        )
    return gram


@kernel
def _pass(
    table: DensityTable,
    terms: Terms,
    wide: bool,
    theta: Array,
    before: Array,
    after: Array,
    jacobian: Array,
    first_shape: int,
    sums: Sums,
) -> tuple[float, float]:
    """Fill `sums`. Return the value, and the length of Y in units of the scale."""
    beta, size = theta[terms.beta_place], len(theta)
    curve, lookup = collapse(table, beta)
    (steps, means, scales), lanes = new_work(size, wide), aligned(_EPS + 1, ROW)
    work, totals = aligned(2 * jacobian.shape[1] + SPARE_ROWS, ROW), np.zeros(3)
    for j in range(CHUNK):
        work[-1, j] = 0.0
    for start in range(0, len(before), CHUNK):
        count = min(CHUNK, len(before) - start)
        linearise_chunk(terms, theta, before, after, start, steps, means, scales)
        eps = lanes[_EPS, :count]
        for j in range(count):
            eps[j] = means[size, j]
        evaluate(curve, lookup, eps, lanes)
        _unscale(
            lanes.reshape(lanes.size), beta, scales[size], after[start : start + count], steps[UNIT:], totals
        )
        g, g_eps, f, g_beta = (
            lanes[D_Y],
            lanes[D_YY],
            lanes[D_BETA : D_BETA + 1],
            lanes[D_YBETA : D_YBETA + 1],
        )
        add_sums(
            eps,
            means[: terms.beta_place],
            scales[:size],
            g,
            g_eps,
            f,
            g_beta,
            jacobian,
            first_shape,
            work,
            sums,
        )
    sums.hessian[first_shape, first_shape] += totals[1]
    # The table clamps a residual that is not finite; the score shows it.
    return totals[0] if math.isfinite(sums.score[-1]) else np.nan, math.sqrt(totals[2])


@borrowing
@summing_part
def _unscale(lanes: Array, beta: float, log_scale: Array, y: Array, unit: Array, totals: Array) -> None:
    """Turn the flat lanes into partials, and add up the value, its curvature in beta, and (Y/scale)^2."""
    value = curvature = square = 0.0
    for j in range(min(len(y), CHUNK)):
        eps = lanes[_EPS * ROW + j]
        in_tail = abs(eps) > 1.0
        excess, shrink = (lanes[LOG_Y * ROW + j] if in_tail else 0.0), 1 / (eps if in_tail else 1.0)
        lanes[D_BETA * ROW + j] -= excess
        lanes[D_Y * ROW + j] *= shrink if in_tail else eps
        lanes[D_YBETA * ROW + j] *= shrink if in_tail else eps
        lanes[D_YY * ROW + j] *= shrink * shrink
        value += lanes[LEVEL * ROW + j] - (1 + beta) * excess
        curvature += lanes[D_BETABETA * ROW + j]
    for j in range(len(y)):
        square += (y[j] * unit[j]) ** 2
    if len(log_scale) > 1:
        for j in range(len(y)):
            value -= log_scale[j]
    else:
        value -= len(y) * log_scale[0]
    totals[0] += value
    totals[1] += curvature
    totals[2] += square
