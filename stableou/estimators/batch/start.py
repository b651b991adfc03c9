"""The paper's preliminary estimator: LAD for the drift, then fractional moments of its residuals."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel, summing_kernel
from stableou.estimators.batch.coordinates import Transition
from stableou.estimators.batch.regression import Regressions, mapped
from stableou.estimators.protocol import MomentOrder
from stableou.estimators.screening import (
    MOST_TIES,
    TRUSTED_SPACINGS,
    Codes,
    Resolution,
    flag,
    flag_edges,
    flag_row,
    is_tied,
)
from stableou.estimators.status import Status
from stableou.likelihood.lad import solve
from stableou.likelihood.regression import fill_residuals
from stableou.likelihood.simplex import OPTIMAL, SINGULAR
from stableou.model.path import Observe, Paths
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.elementary import exp, log

# The paper needs r < beta/4.
AUTO_SHARE = 0.24


@dataclass(frozen=True, eq=False)
class LadFit:
    """The LAD fit of each path, with what moment matching needs of its residuals. None of it involves r."""

    regressions: Regressions
    resolution: Resolution
    # Of the standardised design.
    coefficients: Array
    status: Codes
    log_residuals: Array
    nonzero_count: Array
    log_mean: Array
    pilot_beta: Array

    @classmethod
    def of(cls, paths: Paths, observe: Observe) -> Self:
        key = ("lad", observe)
        if key not in paths.shared:
            fit = cls._fit_exact_mean if observe == "continuous" else cls._fit_linear_mean
            paths.shared[key] = fit(paths, observe)
        return paths.shared[key]

    @classmethod
    def _fit_linear_mean(cls, paths: Paths, observe: Observe) -> Self:
        resolution = Resolution.of(paths)
        return cls._fit(Regressions.of(paths, observe), resolution, resolution.status.copy())

    @classmethod
    def _fit_exact_mean(cls, paths: Paths, observe: Observe) -> Self:
        """LAD again, on the tangent to the exact mean at the fit to the means of X."""
        first = cls.of(paths, "averaged")
        points = first.regressions.point(first.coefficients, 1.0, 0.0)
        status = first.status.copy()
        flag(status, points[:, paths.layout.lam] <= -1, Status.NEGATIVE_AUTOREGRESSION)
        return cls._fit(_tangent(paths, points), first.resolution, status)

    @classmethod
    def _fit(cls, regressions: Regressions, resolution: Resolution, status: Codes) -> Self:
        designs, responses = regressions.designs, regressions.responses
        coefficients, bases = np.zeros(designs.shape[:2]), np.zeros(designs.shape[:2], np.int64)
        for row, code in enumerate(status.tolist()):
            if code == Status.OK:
                collinear = math.isnan(regressions.forward[row, 0, 0])
                ended = (
                    SINGULAR
                    if collinear
                    else solve(designs[row], responses[row], coefficients[row], bases[row])
                )
                if ended != OPTIMAL:
                    status[row], bases[row] = (
                        Status.SINGULAR if ended == SINGULAR else Status.NOT_CONVERGED,
                        0,
                    )

        logs, summaries = log_residuals(designs, responses, coefficients, bases, resolution.spacing)
        found = _screened(responses, summaries, resolution.spacing, resolution.least_log_scale, status)
        return cls(regressions, resolution, coefficients, status, logs, *found)


@kernel
def _screened(
    responses: Array, summaries: Array, spacing: Array, least_log_scale: Array, status: Codes
) -> tuple[Array, Array, Array]:
    """Flag ties and lost precision. Return the count and mean of the log residuals, and a pilot for beta."""
    rows, m = responses.shape
    counts, means, pilots = np.empty(rows), np.empty(rows), np.empty(rows)
    for row in range(rows):
        counts[row], means[row] = summaries[row, 0], summaries[row, 1]
        variance, ties = summaries[row, 2], summaries[row, 3]
        flag_row(status, row, is_tied(responses[row], ties, spacing[row]), Status.TIES.value)
        # log|s J| has variance pi^2 (1/beta^2 + 1/2)/6, and mean log s + gamma (1/beta - 1).
        inverse_square = np.maximum(6 * variance / np.pi**2 - 0.5, BETA_MAX**-2.0)
        pilots[row] = np.maximum(inverse_square**-0.5, BETA_MIN)
        log_scale = means[row] - np.euler_gamma * (1 / pilots[row] - 1)
        lost = log_scale < least_log_scale[row] or ties > MOST_TIES * m
        flag_row(status, row, lost, Status.PRECISION_LOST.value)
    return counts, means, pilots


@dataclass(frozen=True, eq=False)
class Start:
    """The preliminary estimate of each path, as a point of its regression."""

    paths: Paths
    observe: Observe
    lad: LadFit
    points: Array
    status: Codes
    # The order of the moments, which `auto` chooses path by path.
    r: Array

    @classmethod
    def of(cls, paths: Paths, observe: Observe, r: MomentOrder, keep_zeros: bool) -> Self:
        key, lad = ("start", observe, r, keep_zeros), LadFit.of(paths, observe)
        if key not in paths.shared:
            orders = AUTO_SHARE * lad.pilot_beta if r == "auto" else np.full(len(paths), r)
            counts = np.full(len(paths), float(lad.regressions.m)) if keep_zeros else lad.nonzero_count
            noise = match_moments(lad.log_residuals, lad.log_mean, counts, orders)
            paths.shared[key] = (
                *_joined(lad.regressions.backward, lad.coefficients, noise, lad.status),
                orders,
            )
        return cls(paths, observe, lad, *paths.shared[key])

    def regressions_at(self, points: Array) -> Regressions:
        """The regressions in whose likelihood an estimator steps from these points."""
        return _tangent(self.paths, points) if self.observe == "continuous" else self.lad.regressions


def _tangent(paths: Paths, points: Array) -> Regressions:
    return Regressions.tangent(paths, Transition(paths.layout, paths.h, discounted=True).theta(points))


@kernel
def _joined(backward: Array, coefficients: Array, noise: Array, lad_status: Codes) -> tuple[Array, Codes]:
    """The points with LAD's coefficients and the moments' (beta, log s), and their statuses."""
    (rows, k), status = coefficients.shape, lad_status.copy()
    points = np.empty((rows, k + 2))
    for row in range(rows):
        for i in range(k + 2):
            points[row, i] = coefficients[row, i] if i < k else noise[row, i - k]
    flag_edges(status, points, Status.MOMENTS_CLAMPED.value)
    return mapped(backward, points), status


# Stands for log 0: every fractional power of it is negligible.
LEFT_OUT = -1e300
# In spacings of doubles near Y: a residual that rounding explains.
ROUNDING_SPACINGS = 4.0
_BISECTIONS = 42


@kernel
def log_residuals(
    designs: Array, responses: Array, coefficients: Array, bases: NDArray[np.int64], spacings: Array
) -> tuple[Array, Array]:
    """log|residual|, or LEFT_OUT for a zero; and by row their count, mean and variance, and the ties.

    The zeros are the rows of LAD's basis, and any ties: residuals at the level of rounding, when a wide gap
    separates them from the rest.
    """
    logs, summaries = np.empty(responses.shape), np.empty((len(responses), 4))
    for row in range(len(responses)):
        out, spacing = logs[row], spacings[row]
        fill_residuals(designs[row], responses[row], coefficients[row], 0, out)
        for j in range(len(out)):
            size = abs(out[j])
            out[j] = log(size if size > spacing / 4 else spacing / 4)
        for j in bases[row]:
            out[j] = LEFT_OUT
        rounding = math.log(ROUNDING_SPACINGS * spacing)
        ties = _count_between(out, LEFT_OUT, rounding)
        if ties and _count_between(out, rounding, rounding + math.log(TRUSTED_SPACINGS)):
            ties = 0
        if ties:
            for j in range(len(out)):
                out[j] = out[j] if out[j] > rounding else LEFT_OUT
        count = len(out) - bases.shape[1] - ties
        first, second = _sums(out)
        summaries[row, 0], summaries[row, 1] = count, first / count
        summaries[row, 2], summaries[row, 3] = second / count - (first / count) ** 2, ties
    return logs, summaries


@kernel
def match_moments(logs: Array, centres: Array, counts: Array, orders: Array) -> Array:
    """By row, the (beta, log s) that give the sample's absolute moments of order r and 2 r."""
    matched, powers = np.empty((len(logs), 2)), np.empty(logs.shape[1])
    for row in range(len(logs)):
        r, centre, own = orders[row], centres[row], logs[row]
        for j in range(len(own)):
            powers[j] = exp(r * (own[j] - centre)) if own[j] > LEFT_OUT else 0.0
        first, second = _sums(powers)
        first, second = math.log(first / counts[row]), math.log(second / counts[row])
        beta = _root(r, 2 * first - second - 2 * _log_constant(r) + _log_constant(2 * r))
        matched[row, 0] = beta
        matched[row, 1] = centre + (first - _log_constant(r) - math.lgamma(1 - r / beta)) / r
    return matched


@inlined
def _log_constant(order: float) -> float:
    """The part of log E|J|^order that is free of beta; the rest is lgamma(1 - order/beta)."""
    gammas = math.lgamma((order + 1) / 2) - math.lgamma(1 - order / 2)
    return order * math.log(2.0) - math.log(math.pi) / 2 + gammas


@inlined
def _excess(r: float, beta: float, target: float) -> float:
    return 2 * math.lgamma(1 - r / beta) - math.lgamma(1 - 2 * r / beta) - target


@inlined
def _root(r: float, target: float) -> float:
    """By bisection, since the excess grows with beta; the nearer edge if there is no root."""
    low, high = max(BETA_MIN, 2 * r), BETA_MAX
    if _excess(r, high, target) <= 0.0:
        return BETA_MAX
    if low > 2 * r and _excess(r, low, target) >= 0.0:
        return BETA_MIN
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _excess(r, middle, target) < 0.0 else (low, middle)
    return (low + high) / 2


@summing_kernel
def _sums(values: Array) -> tuple[float, float]:
    """The sum and the sum of squares of all that is not left out."""
    first = second = 0.0
    for j in range(len(values)):
        value = values[j] if values[j] > LEFT_OUT else 0.0
        first += value
        second += value * value
    return first, second


@inlined
def _count_between(values: Array, low: float, high: float) -> int:
    count = 0
    for j in range(len(values)):
        count += (values[j] > low) & (values[j] <= high)
    return count
