"""What the measures are taken of: a number for each replicate, which is NaN if it does not count.

Each function takes an estimator's fits and a level, and yields an array for each parameter or extra, or a
single one if the measure is of whole fits. The replicates lie along the last axis.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.estimators.status import Status
from stableou.inference.intervals.wald import accepts
from stableou.study.measures.fits import Fits, fault_counts, or_worst, over_median

Sample = Callable[[Fits, float], Iterator[Array]]


def among_successes(attribute: str) -> Sample:
    """Return the sample that is one of the arrays of `Fits`, without the fits that failed."""

    def sample(fits: Fits, level: float) -> Iterator[Array]:
        for values in fits.by_column(lambda part: getattr(part, attribute)):
            yield np.where(fits.by_cell(fits.failed), np.nan, values)

    return sample


def counting_failures(sample: Sample, worst: float) -> Sample:
    """Return the sample with the worst value for a fit that failed, or lacks a number that others gave."""

    def whole(fits: Fits, level: float) -> Iterator[Array]:
        for values in sample(fits, level):
            yield or_worst(values, fits.by_cell(fits.failed), worst)

    return whole


def covered(fits: Fits, level: float) -> Iterator[Array]:
    for values in fits.by_column(partial(Fits.covered, level=level)):
        yield np.where(fits.by_cell(fits.failed), np.nan, values)


def jointly_covered(fits: Fits, level: float) -> Iterator[Array]:
    yield fits.by_cell(np.where(fits.failed, np.nan, fits.jointly_covered(level)))


def covered_given_information(fits: Fits, level: float, third: int) -> Iterator[Array]:
    """Yield the coverage on a third of the paths: 0 has the least information, and 2 the most.

    A path's information is told by its bound. In a model that has none it is told by the standard error,
    and a fit that lacks one has the least.
    """
    columns = counting_failures(covered, 0)(fits, level), bounds(fits, level), stderrs(fits, level)
    for values, bound, stderr in zip(*columns, strict=True):
        width = np.where(np.isnan(bound).all(axis=-1, keepdims=True), stderr, bound)
        order = np.argsort(np.where(np.isnan(width), -np.inf, -width), axis=-1, kind="stable")
        count = order.shape[-1]
        chosen = order[..., third * count // 3 : (third + 1) * count // 3]
        kept = np.full(values.shape, np.nan)
        np.put_along_axis(kept, chosen, np.take_along_axis(values, chosen, axis=-1), axis=-1)
        yield kept


def bounds(fits: Fits, level: float) -> Iterator[Array]:
    return fits.by_column(lambda part: part.path_bound)


def lengths(fits: Fits, level: float) -> Iterator[Array]:
    return fits.by_column(partial(Fits.lengths, level=level))


def over_critical_value(fits: Fits, level: float) -> Iterator[Array]:
    """Yield the Studentised errors over the normal law's critical value for this level."""
    for values in studentised(fits, level):
        yield values / ndtri((1 + level) / 2)


def noise_free(fits: Fits, level: float) -> Iterator[Array]:
    """Yield the errors over the cell's median standard error, as if the information were not random."""
    for values, stderr in zip(studentised(fits, level), stderrs(fits, level), strict=True):
        yield np.where(np.isinf(values), values, values * over_median(stderr))


def failures(fits: Fits, level: float) -> Iterator[Array]:
    yield fits.by_cell(1.0 * fits.failed)


def warnings(fits: Fits, level: float) -> Iterator[Array]:
    yield fits.by_cell(1.0 * (~fits.failed & (fits.status != Status.OK)))


def incomplete(fits: Fits, level: float) -> Iterator[Array]:
    """Yield 1 for each success that lacks an estimate or an interval which other fits gave."""
    failed = fits.by_cell(fits.failed)
    for faults in fits.by_column(lambda part: part.faults):
        lacking = np.zeros(faults.shape)
        for code, count in enumerate(fault_counts(faults, failed).values(), 1):
            lacking += (faults == code) & np.expand_dims(count > 0, -1)
        yield np.where(failed, np.nan, lacking)


def rejected(fits: Fits, level: float) -> Iterator[Array]:
    for name, values in zip(fits.extra_names, extras(fits, level), strict=True):
        yield np.where(np.isnan(values) | (not name.startswith("p_")), np.nan, ~accepts(values, level))


def with_null(fits: Fits, level: float, nulls: Mapping[int, int]) -> Iterator[Array]:
    """Yield two rows for each extra: its p-values, and those in the cell where the hypothesis is true."""
    cells = np.atleast_1d(fits.cell).tolist()
    others = [replace(fits, cell=nulls[cell]) if cell in nulls else None for cell in cells]
    for column, values in enumerate(extras(fits, level)):
        own = fits.padded(values)
        null = np.full(own.shape, np.nan)
        if fits.extra_names[column].startswith("p_"):
            for row, other in zip(np.atleast_2d(null), others, strict=True):
                if other and other.ran.any():
                    row[:] = other.padded(other.extras[:, column])
        own[np.isnan(null).all(axis=-1)] = np.nan
        yield np.stack([own, null], axis=-2)


def with_truth(fits: Fits, level: float) -> Iterator[Array]:
    """Yield three rows for each parameter: the estimates, the truth and the standard errors."""
    truths = fits.by_column(lambda part: np.broadcast_to(part.truth, part.estimate.shape))
    for rows in zip(estimates(fits, level), truths, stderrs(fits, level), strict=True):
        yield np.where(np.isnan(rows[0])[..., np.newaxis, :], np.nan, np.stack(rows, axis=-2))


estimates = among_successes("estimate")
errors = among_successes("error")
stderrs = among_successes("stderr")
extras = among_successes("extras")
standardised_successes = among_successes("standardised")
standardised = counting_failures(standardised_successes, np.inf)
studentised = counting_failures(among_successes("studentised"), np.inf)
