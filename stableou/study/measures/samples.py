"""What the measures are taken of: a number for each replicate, which is NaN if it does not count.

Each function takes an estimator's fits and a level. Its array has the replicates along the last axis, and
the parameters or extras along the first, unless it describes whole fits. A fit that failed has NaN.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.estimators.status import Status
from stableou.inference.intervals.wald import accepts
from stableou.study.measures.fits import Fits, Flags, covers
from stableou.study.measures.metrics import MEDIAN

Sample = Callable[[Fits, float], Array]


def by_column(fits: Fits, values: Array) -> Array:
    """Return an array of these fits as a sample: with its columns first, and NaN where a fit failed."""
    return np.where(fits.failed, np.nan, np.moveaxis(values, -1, 0))


def or_worst(sample: Array, failed: Flags, worst: float) -> Array:
    """Return the sample with the worst value for a fit that failed, or lacks a number that others gave.

    If there are successes and none has a number, the estimator does not offer it, and all stays NaN.
    """
    lacking = failed | np.isnan(sample)
    not_offered = ~failed.all(axis=-1, keepdims=True) & lacking.all(axis=-1, keepdims=True)
    return np.where(lacking, np.where(not_offered, np.nan, worst), sample)


def estimates(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.estimate)


def errors(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.error)


def stderrs(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.stderr)


def extras(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.extras)


def standardised(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.standardised)


def studentised(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.studentised)


def over_critical_value(fits: Fits, level: float) -> Array:
    """Return the Studentised errors over the normal law's critical value for this level."""
    return studentised(fits, level) / ndtri((1 + level) / 2)


def noise_free(fits: Fits, level: float) -> Array:
    """Return the errors over the cell's median standard error, as if the information were not random."""
    sample, stderr = studentised(fits, level), stderrs(fits, level)
    median = np.expand_dims(MEDIAN.measure(stderr).value, -1)
    return np.where(np.isinf(sample), sample, sample * (stderr / median))


def covered(fits: Fits, level: float) -> Array:
    return by_column(fits, fits.covered(level))


def jointly_covered(fits: Fits, level: float) -> Array:
    return covers(fits.joint_pvalue, None, np.nan, level)


def lengths(fits: Fits, level: float) -> Array:
    ends = fits.intervals(level)
    return by_column(fits, ends[..., 1] - ends[..., 0])


def failures(fits: Fits, level: float) -> Array:
    return fits.failed.astype(np.float64)


def warnings(fits: Fits, level: float) -> Array:
    return (~fits.failed & (fits.status != Status.OK)).astype(np.float64)


def incomplete(fits: Fits, level: float) -> Array:
    """Return 1 for each success that lacks an estimate or an interval which other fits gave."""
    return np.where(fits.failed, np.nan, np.any([*omissions(fits).values()], axis=0))


def rejected(fits: Fits, level: float) -> Array:
    values = pvalues(fits, level)
    return np.where(np.isnan(values), np.nan, ~accepts(values, level))


def pvalues(fits: Fits, level: float) -> Array:
    """Return the extras, with NaN in place of those that are no p-values."""
    is_pvalue = [name.startswith("p_") for name in fits.extra_names]
    return by_column(fits, np.where(is_pvalue, fits.extras, np.nan))


def with_null(fits: Fits, level: float, nulls: Mapping[int, int]) -> Array:
    """Return two rows for each extra: its p-values, and those in the cell where the hypothesis is true."""
    sample = fits.padded(pvalues(fits, level))
    by_cell = np.full((len(sample), np.size(fits.cell), len(fits.ran)), np.nan)
    for place, cell in enumerate(np.atleast_1d(fits.cell).tolist()):
        if cell in nulls:
            null_fits = replace(fits, cell=nulls[cell])
            by_cell[:, place] = null_fits.padded(pvalues(null_fits, level))
    null = by_cell.reshape(sample.shape)
    sample[np.isnan(null).all(axis=-1)] = np.nan
    return np.stack([sample, null], axis=-2)


def with_truth(fits: Fits, level: float) -> Array:
    """Return three rows for each parameter: the estimates, the truth and the standard errors."""
    given = ~np.isnan(fits.estimate)
    rows = [by_column(fits, np.where(given, row, np.nan)) for row in (fits.estimate, fits.truth, fits.stderr)]
    return np.stack(rows, axis=-2)


def omissions(fits: Fits) -> dict[str, Flags]:
    """Return, in the shape of a sample, the successes that lack what others gave, by what they lack."""
    has_interval = np.moveaxis(fits.has_interval, -1, 0)
    has_estimate = has_interval | ~np.isnan(estimates(fits, np.nan))
    return {
        "no estimate": ~fits.failed & ~has_estimate & has_estimate.any(axis=-1, keepdims=True),
        "no interval": has_estimate & ~has_interval & has_interval.any(axis=-1, keepdims=True),
    }


def information_third(fits: Fits, third: int) -> Flags:
    """Return, in the shape of a sample, a third of the paths: 0 has the least information, and 2 the most."""
    return fits.information_thirds == third
