"""From the regression's covariance to that of theta. The drift comes first, and then (beta, log s)."""

import math

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.base.linear import invert_lower
from stableou.estimators.screening import Codes, flag_row, has_failed
from stableou.estimators.status import Status
from stableou.stable.integrals import integrals_at


@kernel
def inverse_information(edges: Array, coefficients: Array, betas: Array) -> tuple[Array, Array]:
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
def delta_method(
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
        for i in range(size if has_failed(status[row]) else 0):
            values[row, i] = stderr[row, i] = np.nan
            for j in range(size):
                cov[row, i, j] = np.nan
    return stderr, cov
