"""The measures of one estimator in one cell."""

from collections.abc import Callable, Iterable, Iterator, Sequence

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
    for parameter, errors in _by_parameter(fits, lambda part: part.error):
        yield from _accuracy((parameter,), np.sort(known(errors)))
    for parameter, errors in _by_parameter(fits, lambda part: part.stderr):
        yield "rms_stderr", (parameter,), sample.mean_square(known(errors), 0.5)
    for parameter, errors in _by_parameter(fits, lambda part: np.abs(part.standardised)):
        yield from _efficiencies((parameter,), errors, fits.failed)
    for at, level in enumerate(levels):
        yield from _intervals(fits, at, level)


def _by_parameter(fits: Fits, quantity: Callable[[Fits], Array]) -> Iterator[tuple[int, Array]]:
    return zip(fits.columns, fits.by_column(quantity), strict=True)


def _accuracy(place: tuple[int, ...], ordered: Array) -> Found:
    yield "bias", place, sample.mean(ordered)
    yield "spread", place, sample.standard_deviation(ordered)
    yield "rmse", place, sample.mean_square(ordered, 0.5)
    yield "median_bias", place, sample.quantile(ordered, 0.5)
    yield "quartile_spread", place, sample.quartile_spread(ordered)
    yield "median_abs_error", place, sample.quantile(np.sort(np.abs(ordered)), 0.5)


def _efficiencies(place: tuple[int, ...], sizes: Array, failed: NDArray[np.bool_]) -> Found:
    if not only_failures_speak(sizes, failed):
        by_median = efficiency(known(sizes))
        by_squares = sample.mean_square(known(sizes[~failed]), -1)
        yield "efficiency", place, by_median
        yield "efficiency_ms_successes", place, by_squares
        yield "efficiency_ms", place, Measure(0, np.nan, by_median.replicates) if failed.any() else by_squares


def _intervals(fits: Fits, at: int, level: float) -> Found:
    yield from _coverage("joint_coverage", (at,), fits.jointly_covered(level), fits.failed)
    for parameter, covered in _by_parameter(fits, lambda part: part.covered(level)):
        yield from _coverage("coverage", (parameter, at), covered, fits.failed)
    for parameter, lengths in _by_parameter(fits, lambda part: part.lengths(level)):
        ordered = np.sort(known(lengths))
        yield "length", (parameter, at), sample.mean(ordered)
        yield "median_length", (parameter, at), sample.quantile(ordered, 0.5)


def _coverage(name: str, place: tuple[int, ...], covered: Array, failed: NDArray[np.bool_]) -> Found:
    if not only_failures_speak(covered, failed):
        hits, judged = int(np.count_nonzero(covered == 1)), int(np.count_nonzero(~np.isnan(covered)))
        yield name, place, sample.proportion(hits, judged)
        yield f"{name}_successes", place, sample.proportion(hits, judged - int(np.count_nonzero(failed)))


def of_extras(fits: Fits, names: Sequence[str], levels: Sequence[float]) -> Found:
    for extra, (name, column) in enumerate(zip(names, fits.by_column(lambda part: part.extras), strict=True)):
        values = np.sort(known(column))
        yield "extra_mean", (extra,), sample.mean(values)
        yield "extra_median", (extra,), sample.quantile(values, 0.5)
        for at, level in enumerate(levels):
            rate = sample.share(values <= size_of(level)) if name.startswith("p_") else NOTHING
            yield "rejection_rate", (extra, at), rate


def of_statistics(columns: Iterable[Array]) -> Found:
    for statistic, column in enumerate(columns):
        ordered = np.sort(known(column))
        yield "statistic_mean", (statistic,), sample.mean(ordered)
        yield "statistic_median", (statistic,), sample.quantile(ordered, 0.5)
        yield "statistic_spread", (statistic,), sample.standard_deviation(ordered)
