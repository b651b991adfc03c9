"""Metrics: the ways to reduce a sample to one number, each with its Monte Carlo error and its intervals.

The summary, the claims and the figures all take their errors from here. Each end of an interval misses
with a chance of at most alpha/2.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtr, betainc, betaincinv, betaln, erf, ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.errors import InputError

NORMAL_QUARTILE = float(ndtri(0.75))
_NEGLIGIBLE = 1e-10


class Measurement(NamedTuple):
    """Each field is a number, or an array with an entry for each sample."""

    value: Any
    mcse: Any
    replicates: Any

    def where(self, kept: Any, otherwise: "Measurement | None" = None) -> "Measurement":
        pairs = zip(self, otherwise or NOTHING, strict=True)
        return Measurement(*(np.where(kept, own, other)[()] for own, other in pairs))


NOTHING = Measurement(math.nan, math.nan, 0)


class Samples:
    """The numbers that are not NaN, sorted. The samples may thus differ in size."""

    def __init__(self, values: Array) -> None:
        self.values, self._shape = values, values.shape[:-1]

    @cached_property
    def _parts(self) -> list[tuple[NDArray[np.bool_] | slice, Array]]:
        """The samples of each size, with their rows."""
        values = self.values
        # Row by row in memory, so that the order of a sample's sums does not depend on the other samples.
        ordered = np.array(values, order="C").reshape(math.prod(self._shape), values.shape[-1])
        ordered.sort()
        counts = np.count_nonzero(~np.isnan(ordered), axis=-1)
        sizes = np.unique(counts).tolist()
        rows = [counts == size if len(sizes) > 1 else slice(None) for size in sizes]
        return [(chosen, ordered[chosen, :size]) for chosen, size in zip(rows, sizes, strict=True) if size]

    def measure(self, statistic: Callable[..., Measurement], *arguments: Any) -> Measurement:
        found = Measurement(*(np.full(math.prod(self._shape), blank) for blank in NOTHING))
        for rows, part in self._parts:
            for field, values in zip(found, statistic(part, *arguments), strict=True):
                field[rows] = values
        return Measurement(*(field.reshape(self._shape)[()] for field in found))


def known(values: Array) -> Array:
    """Return the replicates that count. A sample with several numbers for each has a row for each."""
    return values[..., ~np.isnan(np.atleast_2d(values)).all(axis=0)]


def proportion(hits: Any, count: Any) -> Measurement:
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.divide(hits, count)
        return Measurement(share, np.sqrt(share * (1 - share) / count), count).where(count > 0)


def share(flags: Array) -> Measurement:
    return proportion(np.count_nonzero(flags, axis=-1), flags.shape[-1])


def mean(values: Array) -> Measurement:
    count = values.shape[-1]
    if count == 0:
        return NOTHING
    error = _root_sum_square(_centred(values)) / np.sqrt(count * (count - 1.0))
    return Measurement(values.sum(axis=-1) / count, error, count)


def standard_deviation(values: Array) -> Measurement:
    """With the jackknife's error: the usual sd/sqrt(2(R - 1)) holds for normal samples only."""
    count = values.shape[-1]
    if count < 2:
        return Measurement(math.nan, math.nan, count)
    unit, squares = _scaled_squares(_centred(values))
    total = squares.sum(axis=-1)
    left_out = np.sqrt(np.maximum(total[..., np.newaxis] - squares * (count / (count - 1)), 0) / (count - 2))
    return Measurement(unit * np.sqrt(total / (count - 1)), unit * _jackknife(left_out), count)


def mean_square(values: Array, power: float) -> Measurement:
    """The mean square to a power (1/2 for the root mean square), with the jackknife's error."""
    count = values.shape[-1]
    if count == 0:
        return NOTHING
    unit, squares = _scaled_squares(values)
    total = squares.sum(axis=-1)
    left_out = (np.maximum(total[..., np.newaxis] - squares, 0) / (count - 1)) ** power
    factor = unit ** (2 * power)
    return Measurement(factor * (total / count) ** power, factor * _jackknife(left_out), count)


def quantile(ordered: Array, p: float, transform: Callable[[Array], Array] = np.asarray) -> Measurement:
    """A function of a sorted sample's quantile, with its standard deviation under the bootstrap.

    The k-th smallest of a resample is at most the i-th smallest of the sample with probability
    I(i/R; k, R + 1 - k), the incomplete beta function (Maritz and Jarrett, 1978). So no draws are needed.
    """
    count = ordered.shape[-1]
    if count == 0:
        return NOTHING
    rank = (count - 1) * p
    below, above, part = ordered[..., math.floor(rank)], ordered[..., math.ceil(rank)], rank % 1
    value = transform(np.where(below == above, below, (1 - part) * below + part * above))[()]
    first, weights = _bootstrap_law(count, p)
    candidates = transform(ordered[..., first : first + len(weights)])
    centre = (weights * candidates).sum(axis=-1, keepdims=True)
    error = _root_sum_square(np.sqrt(weights) * (candidates - centre))
    return Measurement(value, error if count > 1 else math.nan, count)


def quartile_spread(ordered: Array) -> Measurement:
    """The interquartile range over that of the standard normal law, 1.349."""
    count = ordered.shape[-1]
    if count < 2:
        return Measurement(math.nan, math.nan, count)
    lower, upper = quantile(ordered, 0.25), quantile(ordered, 0.75)
    # Sample quartiles have the limiting correlation 1/3, whatever the law.
    error = np.hypot(lower.mcse - upper.mcse / 3, upper.mcse * math.sqrt(8 / 9))
    unit = 2 * NORMAL_QUARTILE
    return Measurement((upper.value - lower.value) / unit, error / unit, count)


@lru_cache(maxsize=512)
def _bootstrap_law(count: int, p: float) -> tuple[int, Array]:
    """The first order statistic that a resample's quantile can plausibly be, and the chances from it on."""
    k = (count - 1) * p + 1
    reach = 4 * math.sqrt(count) + 10
    edges = np.arange(max(0, int(k - reach)), min(count, int(k + reach)) + 1)
    weights = np.diff(betainc(k, count + 1 - k, edges / count))
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    return int(edges[kept[0]]), weights[kept] / weights[kept].sum()


def _centred(values: Array) -> Array:
    return values - values.sum(axis=-1, keepdims=True) / values.shape[-1]


def _jackknife(left_out: Array) -> Array:
    count = left_out.shape[-1]
    return math.sqrt((count - 1) / count) * _root_sum_square(_centred(left_out))


def _scaled_squares(values: Array) -> tuple[Array, Array]:
    """A unit and the squares in that unit, which neither overflow nor vanish."""
    largest = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    unit = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    scaled = values / unit[..., np.newaxis]
    return unit[()], np.square(scaled, out=scaled)


def _root_sum_square(values: Array) -> Array:
    unit, squares = _scaled_squares(values)
    return unit * np.sqrt(squares.sum(axis=-1))


Interval = tuple[float, float]

_RESAMPLES = 200
# A larger resample is not drawn: its spread is taken to fall with the root of its size.
_LARGEST_RESAMPLE = 20_000


class Metric:
    """A number from a sample, whose interval is the normal one unless a subclass has an exact one."""

    # Whether its interval holds its level at any size of sample.
    exact = False
    # Whether resampling can understate its error, so that the interval sets a floor.
    irregular = False
    # Whether it cannot be negative, so that its normal interval is taken on the log scale.
    positive = False

    def measure(self, samples: Samples) -> Measurement:
        """Return the value, the Monte Carlo error and the size of each of many samples."""
        raise NotImplementedError

    def at(self, probability: float) -> "Metric":
        """Return the metric for this level or probability, if it depends on one."""
        return self

    def value(self, values: Array) -> float:
        """Return the value alone, for one sample. A subclass may do so faster, which counts in resampling."""
        return float(self.measure(Samples(values)).value)

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        """Return the interval that follows from what a summary stores."""
        reach = -ndtri(alpha / 2) * found.mcse
        if not self.positive:
            return found.value - reach, found.value + reach
        factor = np.exp(np.where(reach == 0, 0, np.divide(reach, found.value)))
        return found.value / factor, found.value * factor

    def interval(self, values: Array, alpha: float) -> Interval:
        """Return the confidence interval from one sample."""
        lower, upper = self.limits(self.measure(Samples(values)), alpha)
        return float(lower), float(upper)

    def prediction(self, values: Array, size: int, alpha: float) -> Interval:
        """Return the range of the value in another study of this size, if it samples the same law.

        To our own interval it adds the spread of resamples of that size, to each side separately.
        """
        drawn = min(size, values.shape[-1], _LARGEST_RESAMPLE)
        value, own = self.value(values), np.array(self.interval(values, alpha))
        resampled = self.resampled(values, drawn)
        # The quantiles show a skew, but are too noisy to be trusted where they lie close.
        spreads = np.abs(np.quantile(resampled, [0.025, 0.975]) - value) / ndtri(0.975)
        other = np.maximum(spreads, resampled.std()) * math.sqrt(drawn / size) * ndtri(alpha / 2)
        down, up = np.hypot(own - value, other)
        return max(value - down, 0 if self.positive else -math.inf), value + up

    def resampled(self, values: Array, size: int) -> Array:
        """Return the values of resamples of this size."""
        rng = np.random.default_rng(0)
        draws = (rng.integers(values.shape[-1], size=size) for _ in range(_RESAMPLES))
        return np.array([self.value(values.take(chosen, axis=-1)) for chosen in draws])


class Share(Metric):
    """The share of ones among zeros and ones, with Clopper and Pearson's interval."""

    exact = irregular = True

    def measure(self, samples: Samples) -> Measurement:
        return samples.measure(share)

    def value(self, values: Array) -> float:
        return float(values.mean())

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        hits = np.round(found.value * found.replicates)
        misses = found.replicates - hits
        lower = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, alpha / 2))
        return lower, np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 1 - alpha / 2))

    def prediction(self, values: Array, size: int, alpha: float) -> Interval:
        """The shares that Fisher's exact test would not tell from ours."""
        hits, misses = values.sum(), len(values) - values.sum()
        fewest_hits = _least_count(size, hits, misses + 1, alpha / 2)
        return fewest_hits / size, 1 - _least_count(size, misses, hits + 1, alpha / 2) / size


@dataclass(frozen=True)
class Smooth(Metric):
    """One of the functions in `sample`. It is `robust` if no single value can move it far."""

    function: Callable[[Array], Measurement]
    positive: bool = True
    robust: bool = False

    def measure(self, samples: Samples) -> Measurement:
        return samples.measure(self.function)

    def prediction(self, values: Array, size: int, alpha: float) -> Interval:
        """A resample cannot show a value that we never saw, so the other study is allowed one outlier."""
        lower, upper = super().prediction(values, size, alpha)
        if self.robust:
            return lower, upper
        typical = np.sort(values)[(2 * np.arange(size) + 1) * len(values) // (2 * size)]
        centre, reach = np.median(values), _plausible_outlier(values, size, alpha / 2)
        plain, shifts = self.value(typical), [0.0]
        for outlier in (centre - reach, centre + reach):
            typical[size // 2] = outlier
            shifts.append(self.value(typical) - plain)
        value = self.value(values)
        down, up = np.hypot([value - lower, upper - value], [min(shifts), max(shifts)])
        return max(value - down, 0 if self.positive else -math.inf), value + up

    def resampled(self, values: Array, size: int) -> Array:
        drawn = np.random.default_rng(0).choice(values, (_RESAMPLES, size))
        return np.asarray(self.function(np.sort(drawn) if self.robust else drawn).value)


@dataclass(frozen=True)
class Quantile(Metric):
    """A monotone function of a quantile, with an interval between order statistics.

    If `positive`, it is that of the absolute values. With no `p`, it waits for one from `at`.
    """

    p: float = math.nan
    positive: bool = False
    transform: Callable[[Array], Array] = np.asarray
    exact = True

    def at(self, probability: float) -> Metric:
        return replace(self, p=probability) if math.isnan(self.p) else self

    def measure(self, samples: Samples) -> Measurement:
        samples = Samples(np.abs(samples.values)) if self.positive else samples
        return samples.measure(quantile, self.p, self.transform)

    def value(self, values: Array) -> float:
        rank = (len(values) - 1) * self.p
        split = np.partition(np.abs(values) if self.positive else values, math.ceil(rank))
        found, part = split[math.ceil(rank)], rank % 1
        if part:
            found = (1 - part) * split[: math.ceil(rank)].max() + part * found
        return float(self.transform(found))

    def interval(self, values: Array, alpha: float) -> Interval:
        below, above = (_least_rank(len(values), p, alpha / 2) for p in (self.p, 1 - self.p))
        return self._between(values, below, above)

    def prediction(self, values: Array, size: int, alpha: float) -> Interval:
        """The number of our values below the other study's order statistic is beta-binomial."""
        rank = (size - 1) * self.p + 1
        below = _least_count(len(values), math.floor(rank), size + 1 - math.floor(rank), alpha / 2)
        above = _least_count(len(values), size + 1 - math.ceil(rank), math.ceil(rank), alpha / 2)
        return self._between(values, below, above)

    def _between(self, values: Array, below: int, above: int) -> Interval:
        """Return the order statistics that have these ranks from the bottom and from the top."""
        ordered = np.sort(np.abs(values) if self.positive else values)
        ordered = np.concatenate([[0.0 if self.positive else -np.inf], ordered, [np.inf]])
        with np.errstate(divide="ignore"):
            lower, upper = np.sort(self.transform(ordered[[below, -1 - above]]))
        return float(lower), float(upper)


class Bias(Metric):
    """The absolute value of the median."""

    def value(self, values: Array) -> float:
        return abs(MEDIAN.value(values))

    def interval(self, values: Array, alpha: float) -> Interval:
        lower, upper = MEDIAN.interval(values, alpha)
        return max(lower, -upper, 0.0), max(-lower, upper)


class Largest(Metric):
    """The largest absolute value, which is known without error."""

    def value(self, values: Array) -> float:
        return float(np.abs(values).max())

    def interval(self, values: Array, alpha: float) -> Interval:
        return self.value(values), self.value(values)


@dataclass(frozen=True)
class Distance(Metric):
    """The Kolmogorov distance from a law, with the Dvoretzky-Kiefer-Wolfowitz band.

    The band is wider if the law is known only through so many `draws`.
    """

    cdf: Callable[[Array], Array]
    draws: float = math.inf
    exact = irregular = True

    @classmethod
    def from_draws(cls, draws: Array) -> "Distance":
        ordered = np.sort(draws)
        return cls(lambda values: np.searchsorted(ordered, values) / len(ordered), len(ordered))

    def measure(self, samples: Samples) -> Measurement:
        return samples.measure(self._of_sorted)

    def value(self, values: Array) -> float:
        return float(self._of_sorted(np.sort(values)).value)

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        unit = (np.divide(1, found.replicates) + 1 / self.draws) / 2
        # The distance is overstated by a deviation to either side, and understated by one to a given side.
        down, up = np.sqrt(unit * math.log(4 / alpha)), np.sqrt(unit * math.log(2 / alpha))
        return np.maximum(found.value - down, 0.0), np.minimum(found.value + up, 1.0)

    def _of_sorted(self, ordered: Array) -> Measurement:
        """The error is the binomial one of the empirical law, at the point of the largest gap."""
        count, gaps = ordered.shape[-1], np.maximum(*_excesses(self.cdf(ordered)))
        share = (gaps.argmax(axis=-1) + 0.5) / count
        return Measurement(gaps.max(axis=-1), np.sqrt(share * (1 - share) / count), count)


class DistanceFromAnyNormal(Distance):
    """The distance of the absolute values from the nearest half-normal law: where the excesses balance."""

    def _of_sorted(self, ordered: Array) -> Measurement:
        sizes = np.sort(np.abs(ordered.ravel()))
        usable = sizes[(sizes > 0) & np.isfinite(sizes)]
        low, high = np.log(usable[[0, -1]]) + np.array([-5, 5]) if len(usable) else (0.0, 0.0)
        for _ in range(40):
            middle = (low + high) / 2
            above, below = (excess.max() for excess in _excesses(self.cdf(sizes / np.exp(middle))))
            low, high = (low, middle) if above > below else (middle, high)
        return Measurement(max(above, below), math.nan, len(sizes))


class Resampled(Metric):
    """A number from a sample that has several rows, with its error from resamples of whole replicates.

    Its size is that of the first row. The resamples have a fixed seed.
    """

    def measure(self, samples: Samples) -> Measurement:
        shape = samples.values.shape[:-2]
        found = Measurement(*(np.full(shape, blank) for blank in NOTHING))
        for place in np.ndindex(shape):
            values = known(samples.values[place])
            found.replicates[place] = np.count_nonzero(~np.isnan(values[0]))
            if found.replicates[place]:
                found.value[place] = self.value(values)
            if found.replicates[place] > 1 and math.isfinite(found.value[place]):
                found.mcse[place] = self.resampled(values, values.shape[-1]).std(ddof=1)
        return Measurement(*(field[()] for field in found))


@dataclass(frozen=True)
class Own(Resampled):
    """A user's `function(estimate, truth, stderr)`."""

    name: str
    function: Callable[[Array, float, Array], float]

    def value(self, values: Array) -> float:
        estimate, truth, stderr = values.copy()
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                return float(self.function(estimate, float(truth[0]), stderr))
        except Exception as error:
            raise InputError(
                f"The measure {self.name} must return one number, but raised {type(error).__name__}: "
                f"{error}. Mend it and run again: the replicates are kept."
            ) from None


@dataclass(frozen=True)
class CorrectedPower(Resampled):
    """The share of p-values below the critical value that gives the second row the nominal size."""

    level: float = math.nan

    def at(self, probability: float) -> Metric:
        return replace(self, level=probability)

    def value(self, values: Array) -> float:
        own, null = known(values[0]), known(values[1])
        if not (len(own) and len(null)):
            return math.nan
        allowed = round((1 - self.level) * len(null), 9)
        critical = np.partition(null, int(allowed))[int(allowed)]
        # A test by resampling has tied p-values. A share of the ties is rejected, to make the size exact.
        ties = (allowed - np.sum(null < critical)) / np.sum(null == critical)
        return float(np.mean(own < critical) + ties * np.mean(own == critical))

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        """At a power of 0 or 1 all resamples agree, so the binomial interval sets a floor."""
        normal, binomial = super().limits(found, alpha), SHARE.limits(found, alpha)
        return np.minimum(normal[0], binomial[0]).clip(0, 1), np.maximum(normal[1], binomial[1]).clip(0, 1)

    def prediction(self, values: Array, size: int, alpha: float) -> Interval:
        """The range of a plain share sets the floor here."""
        count = len(known(values[0]))
        rejected = (np.arange(count) < round(self.value(values) * count)).astype(np.float64)
        ends = np.array([super().prediction(values, size, alpha), SHARE.prediction(rejected, size, alpha)])
        lower, upper = np.clip([ends[:, 0].min(), ends[:, 1].max()], 0, 1)
        return float(lower), float(upper)


@lru_cache(maxsize=512)
def _least_rank(count: int, p: float, tail: float) -> int:
    """Return the count below which the binomial law has a chance of at most `tail`."""
    return int(np.searchsorted(bdtr(np.arange(count), count, p), tail, "right"))


def _least_count(count: int, a: float, b: float, tail: float) -> int:
    """Return the count below which the beta-binomial law has a chance of at most `tail`."""
    if a == 0:
        return 0
    k = np.arange(count + 1)
    chances = np.exp(betaln(k + a, count - k + b) - betaln(a, b) - betaln(k + 1, count - k + 1)) / (count + 1)
    return int(np.searchsorted(chances.cumsum(), tail, "right"))


def _plausible_outlier(values: Array, size: int, chance: float) -> float:
    """Return the distance from the median that a sample of this size exceeds with this chance.

    The tail is taken to be Pareto's, as heavy as Hill's estimate plus its standard error.
    """
    count = math.isqrt(len(values))
    threshold, *tail = np.sort(np.abs(values - np.median(values)))[-count - 1 :]
    if threshold == 0:
        return float(tail[-1])
    weight = np.log(np.divide(tail, threshold)).mean() * (1 + count**-0.5)
    return float(threshold * (size * count / len(values) / chance) ** weight)


def _excesses(probabilities: Array) -> tuple[Array, Array]:
    """Return how far the empirical law of these sorted values lies above the uniform law, and below it."""
    ranks = np.arange(probabilities.shape[-1] + 1) / probabilities.shape[-1]
    return ranks[1:] - probabilities, probabilities - ranks[:-1]


SHARE = Share()
MEAN = Smooth(mean, positive=False)
POSITIVE_MEAN = Smooth(mean)
SPREAD = Smooth(standard_deviation)
ROOT_MEAN_SQUARE = Smooth(lambda values: mean_square(values, 0.5))
INVERSE_MEAN_SQUARE = Smooth(lambda values: mean_square(values, -1))
QUARTILE_SPREAD = Smooth(quartile_spread, robust=True)
MEDIAN = Quantile(0.5)
SIZE = Quantile(0.5, positive=True)
# It is 1 for a standard normal law.
EFFICIENCY = Quantile(0.5, positive=True, transform=lambda size: np.square(NORMAL_QUARTILE / size))
BIAS = Bias()
LARGEST = Largest()
LAWS = {
    "normal": Distance(ndtr),
    "uniform": Distance(lambda values: np.clip(values, 0, 1)),
    "any-normal": DistanceFromAnyNormal(erf),
}
