"""From the point where a method ends to estimates with their studentising covariance.

`Objective.covariance` gives the same covariance for one path of any model, but costs more than the whole of a
fit in a batch.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stableou.base.checks import Array
from stableou.base.linear import invert_lower
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Codes, flag
from stableou.estimators.status import Status
from stableou.stable.symmetric import integrals_at
from stableou.stable.table import information_table

# From each row's beta to two asymptotic variances, times m: that of a coefficient of the standardised design,
# over s^2; and the 2 x 2 matrix for (beta, log s), or None if that is not known.
Variances = Callable[[Array], tuple[Array, Array | None]]


@dataclass(frozen=True, eq=False)
class EstimatorResult:
    """Where a method ended on each path.

    Attributes:
        iterates: the values of theta on the way, the start included.
        rivals: as in `Estimates`.
        regressions: those whose design gives the standard errors, if they are not the preliminary estimate's.
    """

    theta: Array
    status: Codes
    iterates: list[Array] = field(default_factory=list)
    rivals: Array | None = None
    regressions: Regressions | None = None


def result_at(points: Array, coordinates: Coordinates, status: Codes) -> EstimatorResult:
    """Return these points as theta. One whose autoregression no lam gives is a failure."""
    status = status.copy()
    flag(status, coordinates.beyond_reach(points), Status.NEGATIVE_AUTOREGRESSION)
    return EstimatorResult(coordinates.theta(points), status)


def efficient_variances(beta: Array) -> tuple[Array, Array]:
    """Return the inverse of the Fisher information in one draw, from the integrals of Section 2.1."""
    location, index, cross, scale = integrals_at(*information_table(), beta)
    return 1 / location, (np.array([[scale, cross], [cross, index]]) / (index * scale - cross * cross)).T


def studentised(
    result: EstimatorResult, regressions: Regressions, coordinates: Coordinates, variances: Variances
) -> Estimates:
    """Return the estimates, with the regression's covariance carried to theta by the delta method."""
    at, values, status = coordinates.layout, result.theta.copy(), result.status.copy()
    of_drift, of_noise = variances(values[:, at.beta].copy())
    points, jacobians = coordinates.point_and_jacobian(values)
    # The derivatives of theta in the point; then in the standardised coefficients, in units of s.
    slopes = invert_lower(jacobians)
    by_drift = slopes[:, :, at.drift] @ regressions.backward * np.exp(points[:, at.sigma, None, None])
    cov = by_drift @ by_drift.mT * of_drift[:, None, None]
    if of_noise is None:
        cov[:, at.noise] = cov[:, :, at.noise] = np.nan
    else:
        by_noise = slopes[:, :, at.noise]
        cov += by_noise @ of_noise @ by_noise.mT
    cov = (cov + cov.mT) / (2 * regressions.m)
    stderr = np.sqrt(cov.diagonal(axis1=1, axis2=2))

    log_stderr = np.log(stderr[:, at.drift] if of_noise is None else stderr)
    # One sum shows that no row needs a flag, as is usual.
    if not math.isfinite(np.vdot(values, values) + np.vdot(log_stderr, log_stderr)):
        flag(status, ~np.isfinite(values).all(axis=1), Status.FAILED)
        flag(status, ~np.isfinite(log_stderr).all(axis=1), Status.OVERFLOW)
    estimates = Estimates(at, values, stderr, cov, status, rivals=result.rivals)
    estimates.blank_failures()
    return estimates
