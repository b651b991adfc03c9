"""From where a method ends to estimates with their studentising covariance."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.covariance import delta_method, inverse_information
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Codes, flag
from stableou.estimators.status import Status
from stableou.stable.table import information_table

# From beta: m times the variance of a standardised coefficient over s^2, and the same for (beta, log s).
Variances = Callable[[Array], tuple[Array, Array | None]]
_UNKNOWN = np.empty((0, 2, 2))


@dataclass(frozen=True, eq=False)
class Ending:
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
    return inverse_information(*information_table(), beta)


def studentised(
    ending: Ending, regressions: Regressions, coordinates: Coordinates, variances: Variances
) -> Estimates:
    """The estimates, with the regression's covariance carried to theta by the delta method."""
    layout, values, status = coordinates.layout, ending.theta.copy(), ending.status.copy()
    of_drift, of_noise = variances(values[:, layout.beta].copy())
    of_noise = _UNKNOWN if of_noise is None else of_noise
    jacobians, log_scales = coordinates.jacobian(values), coordinates.log_scale(values)
    stderr, cov = delta_method(
        values, status, jacobians, regressions.backward, log_scales, of_drift, of_noise, regressions.m
    )
    return Estimates(layout, values, stderr, cov, status, rivals=ending.rivals)
