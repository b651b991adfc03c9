"""The measures of one estimator in one cell."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.estimators.status import Status
from stableou.study.measures import sample
from stableou.study.measures.fits import Fits, size_of
from stableou.study.measures.sample import NORMAL_QUARTILE, NOTHING, Measure

# A measure's name, its place along the dimensions after cell and estimator, and the measure.
Found = Iterator[tuple[str, tuple[int, ...], Measure]]


def known(values: Array) -> Array:
    return values[~np.isnan(values)]


def efficiency(sizes: Array) -> Measure:
    """From the absolute standardised errors. It is 1 if they are those of a standard normal law."""
    return sample.quantile(np.sort(sizes), 0.5, lambda median: np.square(NORMAL_QUARTILE / median))


def only_failures_speak(values: Array, failed: NDArray[np.bool_]) -> bool:
    """Whether there are successes and none has a value: the estimator does not offer this quantity."""
    return not failed.all() and bool(np.isnan(values[~failed]).all())


def of_fits(fits: Fits, levels: Sequence[float]) -> Found:
    yield "failure_rate", (), sample.share(fits.failed)
    yield "warning_rate", (), sample.share(~fits.failed & (fits.status != Status.OK))
    for column, parameter in enumerate(fits.columns):
        for name, measure in _accuracy(fits, column):
            yield name, (parameter,), measure
    for at, level in enumerate(levels):
        yield from _coverage("joint_coverage", (at,), fits.jointly_covered(level), fits.failed)
        covered, lengths = fits.covered(level), fits.lengths(level)
        for column, parameter in enumerate(fits.columns):
            yield from _coverage("coverage", (parameter, at), covered[:, column], fits.failed)
            ordered = np.sort(known(lengths[:, column]))
            yield "length", (parameter, at), sample.mean(ordered)
            yield "median_length", (parameter, at), sample.quantile(ordered, 0.5)


def _accuracy(fits: Fits, column: int) -> Iterator[tuple[str, Measure]]:
    errors = np.sort(known(fits.error[:, column]))
    yield "bias", sample.mean(errors)
    yield "spread", sample.standard_deviation(errors)
    yield "rmse", sample.mean_square(errors, 0.5)
    yield "median_bias", sample.quantile(errors, 0.5)
    yield "quartile_spread", sample.quartile_spread(errors)
    yield "median_abs_error", sample.quantile(np.sort(np.abs(errors)), 0.5)
    yield "rms_stderr", sample.mean_square(known(fits.stderr[:, column]), 0.5)
    sizes = np.abs(fits.standardised[:, column])
    if not only_failures_speak(sizes, fits.failed):
        everyone = known(sizes)
        among_successes = sample.mean_square(known(sizes[~fits.failed]), -1)
        yield "efficiency", efficiency(everyone)
        yield "efficiency_ms_successes", among_successes
        yield "efficiency_ms", Measure(0, np.nan, len(everyone)) if fits.failed.any() else among_successes


def _coverage(name: str, place: tuple[int, ...], covered: Array, failed: NDArray[np.bool_]) -> Found:
    if not only_failures_speak(covered, failed):
        hits, judged = int(np.count_nonzero(covered == 1)), int(np.count_nonzero(~np.isnan(covered)))
        yield name, place, sample.proportion(hits, judged)
        yield f"{name}_successes", place, sample.proportion(hits, judged - int(np.count_nonzero(failed)))


def of_extras(fits: Fits, names: Sequence[str], levels: Sequence[float]) -> Found:
    for extra, name in enumerate(names):
        values = np.sort(known(fits.extras[:, extra]))
        yield "extra_mean", (extra,), sample.mean(values)
        yield "extra_median", (extra,), sample.quantile(values, 0.5)
        for at, level in enumerate(levels):
            rate = sample.share(values <= size_of(level)) if name.startswith("p_") else NOTHING
            yield "rejection_rate", (extra, at), rate


def of_statistics(values: Array) -> Found:
    """From a cell's (replicate, statistic) array."""
    for statistic, column in enumerate(values.T):
        ordered = np.sort(known(column))
        yield "statistic_mean", (statistic,), sample.mean(ordered)
        yield "statistic_median", (statistic,), sample.quantile(ordered, 0.5)
        yield "statistic_spread", (statistic,), sample.standard_deviation(ordered)
