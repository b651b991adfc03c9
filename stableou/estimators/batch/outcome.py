"""From where a method ends to estimates with their studentising covariance.

The whole batch takes one compiled call. `Objective.covariance` gives the same for one path of any model, but
costs more than the rest of a fit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.base.linear import invert_lower
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Codes, flag, flag_row, has_failed
from stableou.estimators.status import Status
from stableou.stable.symmetric import integrals_at
from stableou.stable.table import information_table

# From beta: m times the variance of a standardised coefficient over s^2, and the same for (beta, log s).
Variances = Callable[[Array], tuple[Array, Array | None]]
_UNKNOWN = np.empty((0, 2, 2))


@dataclass(frozen=True, eq=False)
class EstimatorResult:
    """Where a method ended on each path."""

    theta: Array
    status: Codes
    # The values of theta on the way, the start included.
    iterates: list[Array] = field(default_factory=list)
    rivals: Array | None = None
    # Those whose design gives the standard errors, if they are not the preliminary estimate's.
    regressions: Regressions | None = None


def theta_at(points: Array, coordinates: Coordinates, status: Codes) -> Array:
    """theta, with a failure for each point whose autoregression no lam gives."""
    flag(status, coordinates.beyond_reach(points), Status.NEGATIVE_AUTOREGRESSION)
    return coordinates.theta(points)


def efficient_variances(beta: Array) -> tuple[Array, Array]:
    """The inverse of the Fisher information."""
    return _inverse_information(*information_table(), beta)


def studentised(
    ending: EstimatorResult, regressions: Regressions, coordinates: Coordinates, variances: Variances
) -> Estimates:
    """The estimates, with the regression's covariance carried to theta by the delta method."""
    layout, values, status = coordinates.layout, ending.theta.copy(), ending.status.copy()
    of_drift, of_noise = variances(values[:, layout.beta].copy())
    of_noise = _UNKNOWN if of_noise is None else of_noise
    jacobians, log_scales = coordinates.jacobian(values), coordinates.log_scale(values)
    stderr, cov = _delta_method(
        values, status, jacobians, regressions.backward, log_scales, of_drift, of_noise, regressions.m
    )
    return Estimates(layout, values, stderr, cov, status, rivals=ending.rivals)


@kernel
def _inverse_information(edges: Array, coefficients: Array, betas: Array) -> tuple[Array, Array]:
    """For the location, and for (beta, log s), at each beta, from the table of the information."""
    rows, integrals = len(betas), integrals_at(edges, coefficients, betas)
    of_drift, of_noise = np.empty(rows), np.empty((rows, 2, 2))
    for row in range(rows):
        index, cross, scale = integrals[1, row], integrals[2, row], integrals[3, row]
        determinant = index * scale - cross * cross
        of_drift[row] = 1 / integrals[0, row]
        of_noise[row, 0, 0], of_noise[row, 1, 1] = scale / determinant, index / determinant
        of_noise[row, 0, 1] = of_noise[row, 1, 0] = cross / determinant
    return of_drift, of_noise


@kernel
def _delta_method(
    values: Array,
    status: Codes,
    jacobians: Array,
    backward: Array,
    log_scales: Array,
    of_drift: Array,
    of_noise: Array,
    m: int,
) -> tuple[Array, Array]:
    """The standard errors and the covariance. A row that fails gets its status, and NaN in `values` too.

    `jacobians` are those of the point in theta. If `of_noise` is empty, only the drift gets any.
    """
    (rows, size), k = values.shape, backward.shape[1]
    known, slopes = size if len(of_noise) else k, invert_lower(jacobians)
    stderr, cov = np.full((rows, size), np.nan), np.full((rows, size, size), np.nan)
    # The derivatives in the standardised coefficients, in units of s.
    by_drift = np.empty((size, k))
    for row in range(rows):
        for i in range(size):
            flag_row(status, row, not math.isfinite(values[row, i]), Status.FAILED.value)
        for i in range(known):
            for a in range(k):
                total = 0.0
                for b in range(k):
                    total += slopes[row, i, b] * backward[row, b, a]
                by_drift[i, a] = total * math.exp(log_scales[row])
            for j in range(i + 1):
                total = 0.0
                for a in range(k):
                    total += by_drift[i, a] * by_drift[j, a]
                total *= of_drift[row]
                for a in range(k, known):
                    for b in range(k, known):
                        total += slopes[row, i, a] * of_noise[row, a - k, b - k] * slopes[row, j, b]
                cov[row, i, j] = cov[row, j, i] = total / m
            stderr[row, i] = math.sqrt(cov[row, i, i])
            flag_row(status, row, not 0 < stderr[row, i] < np.inf, Status.OVERFLOW.value)
        if has_failed(status[row]):
            for i in range(size):
                values[row, i] = stderr[row, i] = np.nan
                for j in range(size):
                    cov[row, i, j] = np.nan
    return stderr, cov
