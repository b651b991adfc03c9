"""The paper's preliminary estimator (Section 3.2): LAD for the drift, then moments of its residuals.

`methods/preliminary.py` states its formulas. All estimators start from it, so a batch keeps it in `shared`.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel, summing_kernel
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.protocol import MomentOrder
from stableou.estimators.screening import MOST_TIES, Codes, Resolution, flag
from stableou.estimators.status import Status
from stableou.likelihood.lad import solve
from stableou.likelihood.newton import TRUSTED_SPACINGS
from stableou.likelihood.regression import fill_residuals
from stableou.likelihood.simplex import OPTIMAL, SINGULAR
from stableou.model.path import Observe, Paths
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.elementary import exp, log

# r = "auto" is this share of a pilot estimate of beta. The paper needs r < beta/4.
_AUTO_SHARE = 0.24
# Stands for log 0: every fractional power of it is negligible.
_LEFT_OUT = -1e300
# In spacings of doubles near Y: a residual that rounding explains.
_ROUNDING_SPACINGS = 4.0
_BISECTIONS = 42


@dataclass(frozen=True, eq=False)
class LadFit:
    """The LAD fit of each path, with what moment matching needs of its residuals. None of it involves r.

    Attributes:
        coefficients: those of the standardised design.
        log_residuals: log|e_j|, with _LEFT_OUT for each zero.
        nonzero_count: the number of the others.
        log_mean: their mean.
        pilot_beta: the beta that their variance gives.
    """

    regressions: Regressions
    resolution: Resolution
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
            if observe == "continuous":
                # LAD again, on the tangent to the exact mean at the fit to the means of X.
                first = cls.of(paths, "averaged")
                points = first.regressions.point(first.coefficients, 1.0, 0.0)
                resolution, status = first.resolution, first.status.copy()
                flag(status, points[:, paths.layout.lam] <= -1, Status.NEGATIVE_AUTOREGRESSION)
                regressions = Regressions.tangent_at(paths, points)
            else:
                resolution, status = Resolution.of(paths), np.zeros(len(paths), np.int8)
                flag(status, resolution.overflowed, Status.OVERFLOW)
                regressions = Regressions.of(paths, observe)
            paths.shared[key] = cls._fit(regressions, resolution, status)
        return paths.shared[key]

    @classmethod
    def _fit(cls, regressions: Regressions, resolution: Resolution, status: Codes) -> Self:
        designs, responses = regressions.designs, regressions.responses
        coefficients, bases = np.zeros(designs.shape[:2]), np.zeros(designs.shape[:2], np.int64)
        flag(status, np.isnan(regressions.forward[:, 0, 0]), Status.SINGULAR)
        for row in (status == Status.OK.value).nonzero()[0].tolist():
            outcome = solve(designs[row], responses[row], coefficients[row], bases[row])
            if outcome != OPTIMAL:
                status[row] = Status.SINGULAR if outcome == SINGULAR else Status.NOT_CONVERGED
                bases[row] = 0

        logs, summaries = log_residuals(designs, responses, coefficients, bases, resolution.spacing)
        count, mean, variance, ties = summaries
        # log|s J| has the variance pi^2 (1/beta^2 + 1/2)/6, and the mean log s + gamma (1/beta - 1).
        beta = np.maximum(np.maximum(6 * variance / np.pi**2 - 0.5, BETA_MAX**-2.0) ** -0.5, BETA_MIN)
        log_scale = mean - np.euler_gamma * (1 / beta - 1)
        flag(status, resolution.tied(responses, ties), Status.TIES)
        lost = resolution.too_coarse_for(log_scale) | (ties > MOST_TIES * regressions.m)
        flag(status, lost, Status.PRECISION_LOST)
        return cls(regressions, resolution, coefficients, status, logs, count, mean, beta)


@dataclass(frozen=True, eq=False)
class Start:
    """The preliminary estimate of each path, as a point of its regression, and the order r of its moments."""

    paths: Paths
    observe: Observe
    lad: LadFit
    points: Array
    status: Codes
    r: Array

    @classmethod
    def of(cls, paths: Paths, observe: Observe, r: MomentOrder, keep_zeros: bool) -> Self:
        key, lad = ("start", observe, r, keep_zeros), LadFit.of(paths, observe)
        if key not in paths.shared:
            orders = _AUTO_SHARE * lad.pilot_beta if r == "auto" else np.full(len(paths), r)
            counts = np.full(len(paths), float(lad.regressions.m)) if keep_zeros else lad.nonzero_count
            beta, log_scale = match_moments(lad.log_residuals, lad.log_mean, counts, orders)
            status = lad.status.copy()
            flag(status, (beta <= BETA_MIN) | (beta >= BETA_MAX), Status.MOMENTS_CLAMPED)
            # A Start itself would hold the paths that hold it, and so delay the freeing of their memory.
            paths.shared[key] = lad.regressions.point(lad.coefficients, beta, log_scale), status, orders
        return cls(paths, observe, lad, *paths.shared[key])

    def regressions_at(self, points: Array) -> Regressions:
        """Return the regressions in whose likelihood an estimator steps from these points."""
        if self.observe == "continuous":
            return Regressions.tangent_at(self.paths, points)
        return self.lad.regressions


@kernel
def log_residuals(
    designs: Array, responses: Array, coefficients: Array, bases: NDArray[np.int64], spacings: Array
) -> tuple[Array, Array]:
    """Return log|e_j| with _LEFT_OUT for each zero; and the others' count, mean and variance, and the ties.

    The zeros are the rows of LAD's basis, and any ties: residuals at the level of rounding, when a wide gap
    separates them from the rest.
    """
    logs, summaries = np.empty(responses.shape), np.empty((4, len(responses)))
    for row in range(len(responses)):
        out, spacing = logs[row], spacings[row]
        fill_residuals(designs[row], responses[row], coefficients[row], 0, out)
        for j in range(len(out)):
            size = abs(out[j])
            out[j] = log(size if size > spacing / 4 else spacing / 4)
        for j in bases[row]:
            out[j] = _LEFT_OUT
        rounding = math.log(_ROUNDING_SPACINGS * spacing)
        ties = _count_between(out, _LEFT_OUT, rounding)
        if ties and _count_between(out, rounding, rounding + math.log(TRUSTED_SPACINGS)):
            ties = 0
        if ties:
            for j in range(len(out)):
                out[j] = out[j] if out[j] > rounding else _LEFT_OUT
        count = len(out) - bases.shape[1] - ties
        total, squares = _sums(out)
        summaries[0, row], summaries[1, row] = count, total / count
        summaries[2, row], summaries[3, row] = squares / count - (total / count) ** 2, ties
    return logs, summaries


@kernel
def match_moments(logs: Array, centres: Array, counts: Array, orders: Array) -> tuple[Array, Array]:
    """Return the beta and log s of each row that give its absolute moments M(r) and M(2r) (Section 3.2.2).

    The moments are taken of the residuals over exp(centre), so that none overflows.
    """
    beta, log_scale, powers = np.empty(len(logs)), np.empty(len(logs)), np.empty(logs.shape[1])
    for row in range(len(logs)):
        r, centre, log_sizes = orders[row], centres[row], logs[row]
        for j in range(len(log_sizes)):
            powers[j] = exp(r * (log_sizes[j] - centre)) if log_sizes[j] > _LEFT_OUT else 0.0
        total, squares = _sums(powers)
        log_first, log_second = math.log(total / counts[row]), math.log(squares / counts[row])
        beta[row] = _root(r, 2 * log_first - log_second - 2 * _log_constant(r) + _log_constant(2 * r))
        log_scale[row] = centre + (log_first - _log_constant(r) - math.lgamma(1 - r / beta[row])) / r
    return beta, log_scale


@inlined
def _log_constant(a: float) -> float:
    """Return the part of log m(a; beta) = log E|J|^a that is free of beta. The rest is lgamma(1 - a/beta)."""
    gammas = math.lgamma((a + 1) / 2) - math.lgamma(1 - a / 2)
    return a * math.log(2.0) - math.log(math.pi) / 2 + gammas


@inlined
def _log_ratio(r: float, beta: float) -> float:
    """Return the part of log(m(r; beta)^2 / m(2r; beta)) that depends on beta. It grows with beta."""
    return 2 * math.lgamma(1 - r / beta) - math.lgamma(1 - 2 * r / beta)


@inlined
def _root(r: float, target: float) -> float:
    """Return the beta at which `_log_ratio` meets the target, or the nearer end of beta's range."""
    low, high = max(BETA_MIN, 2 * r), BETA_MAX
    if _log_ratio(r, high) <= target:
        return BETA_MAX
    if low > 2 * r and _log_ratio(r, low) >= target:
        return BETA_MIN
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _log_ratio(r, middle) < target else (low, middle)
    return (low + high) / 2


@summing_kernel
def _sums(values: Array) -> tuple[float, float]:
    """Return the sum and the sum of squares of the values that are not left out."""
    total = squares = 0.0
    for j in range(len(values)):
        value = values[j] if values[j] > _LEFT_OUT else 0.0
        total += value
        squares += value * value
    return total, squares


@inlined
def _count_between(values: Array, low: float, high: float) -> int:
    count = 0
    for j in range(len(values)):
        count += (values[j] > low) & (values[j] <= high)
    return count
