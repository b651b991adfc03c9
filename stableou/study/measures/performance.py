"""The measures of one estimator in each of some cells."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.estimators.status import Status
from stableou.inference.intervals.wald import accepts
from stableou.study.measures import sample
from stableou.study.measures.fits import Fits, fault_counts, only_failures_speak, or_worst
from stableou.study.measures.sample import NORMAL_QUARTILE, Measure, Samples

# Indices along the dimensions after cell and estimator.
Place = tuple[int, ...]
Found = Iterator[tuple[str, Place, Measure]]


def known(values: Array) -> Array:
    return values[~np.isnan(values)]


def efficiency(sizes: Samples) -> Measure:
    """From the absolute standardised errors. It is 1 if they are those of a standard normal law."""
    return sizes.measure(sample.quantile, 0.5, lambda median: np.square(NORMAL_QUARTILE / median))


def of_fits(fits: Fits, levels: Sequence[float]) -> Found:
    failed = fits.by_cell(fits.failed)
    yield "failure_rate", (), sample.share(failed)
    yield "warning_rate", (), sample.share(~failed & fits.by_cell(fits.status != Status.OK))
    yield from _by_parameter(fits, lambda part: part.error, _accuracy)
    yield from _by_parameter(fits, lambda part: part.stderr, _standard_errors)
    yield from _by_parameter(fits, lambda part: np.abs(part.standardised), partial(_efficiencies, failed))
    for at, level in enumerate(levels):
        yield from _coverage("joint_coverage", failed, (at,), fits.by_cell(fits.jointly_covered(level)))
        coverage = partial(_coverage, "coverage", failed)
        yield from _by_parameter(fits, partial(Fits.covered, level=level), coverage, at)
        yield from _by_parameter(fits, partial(Fits.lengths, level=level), _lengths, at)


def _by_parameter(
    fits: Fits, quantity: Callable[[Fits], Array], measures: Callable[[Place, Array], Found], *rest: int
) -> Found:
    for parameter, values in zip(fits.columns, fits.by_column(quantity), strict=True):
        yield from measures((parameter, *rest), values)


def _accuracy(place: Place, errors: Array) -> Found:
    yield "median_abs_error", place, Samples(np.abs(errors)).measure(sample.quantile, 0.5)
    measure = Samples(errors).measure
    yield "bias", place, measure(sample.mean)
    yield "spread", place, measure(sample.standard_deviation)
    yield "rmse", place, measure(sample.mean_square, 0.5)
    yield "median_bias", place, measure(sample.quantile, 0.5)
    yield "quartile_spread", place, measure(sample.quartile_spread)


def _standard_errors(place: Place, stderr: Array) -> Found:
    yield "rms_stderr", place, Samples(stderr).measure(sample.mean_square, 0.5)


def _efficiencies(failed: NDArray[np.bool_], place: Place, sizes: Array) -> Found:
    by_median = efficiency(Samples(or_worst(sizes, failed, np.inf)))
    by_squares = Samples(np.where(failed, np.nan, sizes)).measure(sample.mean_square, -1)
    yield "efficiency", place, by_median
    yield "efficiency_ms_successes", place, by_squares
    spoilt = Measure(0.0, np.nan, by_median.replicates).where(by_median.replicates > 0)
    yield "efficiency_ms", place, by_squares.where(by_squares.replicates == sizes.shape[-1], spoilt)


def _lengths(place: Place, lengths: Array) -> Found:
    measure = Samples(lengths).measure
    yield "length", place, measure(sample.mean)
    yield "median_length", place, measure(sample.quantile, 0.5)


def _coverage(name: str, failed: NDArray[np.bool_], place: Place, covered: Array) -> Found:
    hits = _count(covered == 1)
    yield name, place, sample.proportion(hits, covered.shape[-1]).where(~only_failures_speak(covered, failed))
    yield f"{name}_successes", place, sample.proportion(hits, _count(~np.isnan(covered) & ~failed))


def of_faults(fits: Fits, extras: Sequence[str], tally: Counter[tuple[str, str]]) -> Found:
    """Also adds to `tally`, by the name of the parameter or p-value and by fault."""
    failed = fits.by_cell(fits.failed)
    successes, columns = _count(~failed), fits.by_column(lambda part: part.faults)
    for place, name, faults in zip(fits.columns, fits.layout.names, columns, strict=True):
        counts = fault_counts(faults, failed)
        tally.update({(name, fault): int(count.sum()) for fault, count in counts.items()})
        yield "incomplete_rate", (place,), sample.proportion(sum(counts.values()), successes)
    if any(name.startswith("p_") for name in extras):
        for name, values in zip(extras, fits.by_column(lambda part: part.extras), strict=True):
            if name.startswith("p_"):
                given = _count(~np.isnan(values))
                tally[name, "no value"] += int(np.sum(successes - given, where=given > 0))


def of_extras(fits: Fits, names: Sequence[str], levels: Sequence[float]) -> Found:
    for extra, (name, column) in enumerate(zip(names, fits.by_column(lambda part: part.extras), strict=True)):
        measure, given = Samples(column).measure, ~np.isnan(column)
        yield "extra_mean", (extra,), measure(sample.mean)
        yield "extra_median", (extra,), measure(sample.quantile, 0.5)
        for at, level in enumerate(levels if name.startswith("p_") else ()):
            rejected = given & ~accepts(column, level)
            yield "rejection_rate", (extra, at), sample.proportion(_count(rejected), _count(given))


def of_statistics(columns: Iterable[Array]) -> Found:
    for statistic, column in enumerate(columns):
        measure = Samples(column).measure
        yield "statistic_mean", (statistic,), measure(sample.mean)
        yield "statistic_median", (statistic,), measure(sample.quantile, 0.5)
        yield "statistic_spread", (statistic,), measure(sample.standard_deviation)


def _count(flags: NDArray[np.bool_]) -> Any:
    return np.count_nonzero(flags, axis=-1)
