"""Least squares for the drift: a baseline, which is inconsistent on a fixed period."""

import numpy as np

from stableou.estimators.batch.outcome import result_at, studentised
from stableou.estimators.batch.start import LadFit
from stableou.estimators.method import FitTask, Method
from stableou.estimators.protocol import Estimates


def least_squares(task: FitTask) -> Estimates:
    """(lam, mu) = argmin sum (Y_j - Y_(j-1) - (mu.X_(j-1) - lam Y_(j-1)) h)^2, as Section 1.1 warns against.

    Its classical standard errors take the noise as Gaussian.
    """
    # LAD's residuals tell whether the path can be trusted at all.
    lad, coordinates = LadFit.of(task.paths, task.options.observe), task.plug_in_coordinates
    regressions = lad.regressions
    designs, responses = regressions.designs, regressions.responses
    coefficients = (designs * responses[:, np.newaxis]).mean(axis=2)
    residuals = responses - (designs * coefficients[:, :, np.newaxis]).sum(axis=1)
    log_deviation = np.log((residuals**2).sum(axis=1) / (regressions.m - designs.shape[1])) / 2

    result = result_at(regressions.point(coefficients, 2.0, log_deviation), coordinates, lad.status)
    estimates = studentised(result, regressions, coordinates, lambda beta: (np.ones_like(beta), None))
    estimates.values[:, task.layout.noise] = np.nan
    return estimates


DECLARED = [
    Method(
        "least-squares",
        least_squares,
        "least squares for the drift",
        rank=6,
        options=(),
        uses_r=False,
        hypotheses=lambda options, beta, r: ["the theorems do not cover least squares"],
    )
]
