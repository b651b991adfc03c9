"""Metrics: the ways to reduce a sample to one number, each with its Monte Carlo error and its intervals.

The summary, the claims and the figures all take their errors from here. A sample lies along the last axis,
with NaN for a replicate that does not count. Each end of an interval misses with a chance of at most alpha/2.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import bdtr, betainc, betaincinv, betaln, erf, ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.errors import InputError

Interval = tuple[float, float]

NORMAL_QUARTILE = float(ndtri(0.75))
_RESAMPLES = 200
# A larger resample is not drawn: its spread is taken to fall with the root of its size.
_LARGEST_RESAMPLE = 20_000
_NEGLIGIBLE_CHANCE = 1e-10


class Measurement(NamedTuple):
    """A value, its Monte Carlo error and the size of its sample: three numbers, or three arrays."""

    value: Any
    mcse: Any
    replicates: Any


class Metric:
    """A number from a sample, whose interval is the normal one unless a subclass has an exact one.

    A subclass defines `of_sorted`, or else overrides `measure`. The methods that take one sample expect
    it without NaN.
    """

    # Whether its interval holds its level at any size of sample.
    exact = False
    # Whether resampling can understate its error, so that the interval sets a floor.
    irregular = False
    # Whether it cannot be negative, so that its normal interval is taken on the log scale.
    positive = False

    def of_sorted(self, ordered: Array) -> tuple[Array | float, Array | float]:
        """Return the values and the Monte Carlo errors of sorted samples, one in each row, without NaN."""
        raise NotImplementedError

    @np.errstate(all="ignore")
    def measure(self, samples: Array) -> Measurement:
        """Return the measurements of any array of samples. An empty sample gives NaN."""
        shape = samples.shape[:-1]
        # Row by row in memory, so that the order of a sample's sums does not depend on the other samples.
        ordered = np.array(samples, order="C").reshape(math.prod(shape), samples.shape[-1])
        ordered.sort()
        counts = np.count_nonzero(~np.isnan(ordered), axis=-1)
        value, mcse = np.full((2, len(ordered)), np.nan)
        for count in np.unique(counts[counts > 0]).tolist():
            # A slice makes no copy.
            rows = slice(None) if (counts == count).all() else counts == count
            value[rows], mcse[rows] = self.of_sorted(ordered[rows, :count])
        return Measurement(*(field.reshape(shape)[()] for field in (value, mcse, counts)))

    def at(self, setting: float) -> "Metric":
        """Return the metric for this level or probability, if it depends on one."""
        return self

    def value(self, sample: Array) -> float:
        """Return the value alone. A subclass may do so faster, which counts in resampling."""
        return float(self.measure(sample).value)

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        """Return the interval that follows from what a summary stores."""
        reach = -ndtri(alpha / 2) * found.mcse
        if not self.positive:
            return found.value - reach, found.value + reach
        factor = np.exp(np.where(reach == 0, 0, np.divide(reach, found.value)))
        return found.value / factor, found.value * factor

    def interval(self, sample: Array, alpha: float) -> Interval:
        """Return the confidence interval from one sample."""
        lower, upper = self.limits(self.measure(sample), alpha)
        return float(lower), float(upper)

    def prediction(self, sample: Array, size: int, alpha: float) -> Interval:
        """Return the range of the value in another study of this size, if it samples the same law.

        To our own interval it adds the spread of resamples of that size, to each side separately.
        """
        drawn, value = min(size, sample.shape[-1], _LARGEST_RESAMPLE), self.value(sample)
        resampled = self._resampled(sample, drawn)
        # The quantiles show a skew, but are too noisy to be trusted where they lie close.
        spreads = np.abs(np.quantile(resampled, [0.025, 0.975]) - value) / ndtri(0.975)
        reaches = np.maximum(spreads, resampled.std()) * math.sqrt(drawn / size) * ndtri(alpha / 2)
        return self._widened(value, self.interval(sample, alpha), reaches)

    def _widened(self, value: float, interval: Interval, reaches: Array) -> Interval:
        """Return the interval around a value, with an independent error added below it and one above."""
        down, up = np.hypot(np.subtract(interval, value), reaches)
        return max(value - down, 0 if self.positive else -math.inf), value + up

    def _resampled(self, sample: Array, size: int) -> Array:
        """Return the values of resamples of this size, which have a fixed seed."""
        rng = np.random.default_rng(0)
        draws = (rng.integers(sample.shape[-1], size=size) for _ in range(_RESAMPLES))
        return np.array([self.value(sample.take(chosen, axis=-1)) for chosen in draws])


class Share(Metric):
    """The share of ones among zeros and ones, with Clopper and Pearson's interval."""

    exact = irregular = True

    @np.errstate(all="ignore")
    def measure(self, samples: Array) -> Measurement:
        count = np.count_nonzero(~np.isnan(samples), axis=-1)
        share = np.divide(np.count_nonzero(samples > 0, axis=-1), count)
        return Measurement(share, np.sqrt(share * (1 - share) / count), count)

    def value(self, sample: Array) -> float:
        return float(sample.mean())

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        hits = np.round(found.value * found.replicates)
        misses = found.replicates - hits
        lower = np.where(hits == 0, 0.0, betaincinv(hits, misses + 1, alpha / 2))
        return lower, np.where(misses == 0, 1.0, betaincinv(hits + 1, misses, 1 - alpha / 2))

    def prediction(self, sample: Array, size: int, alpha: float) -> Interval:
        """Return the range of the shares that Fisher's exact test would not tell from ours."""
        hits, misses = sample.sum(), len(sample) - sample.sum()
        fewest_hits = _beta_binomial_quantile(size, hits, misses + 1, alpha / 2)
        fewest_misses = _beta_binomial_quantile(size, misses, hits + 1, alpha / 2)
        return fewest_hits / size, 1 - fewest_misses / size


class Moment(Metric):
    """A metric that a single value can move far. Its error is the jackknife's."""

    def prediction(self, sample: Array, size: int, alpha: float) -> Interval:
        """Return the usual range, widened by one outlier: no resample shows a value that we never saw."""
        typical = np.sort(sample)[(2 * np.arange(size) + 1) * len(sample) // (2 * size)]
        centre, reach = np.median(sample), _plausible_outlier(sample, size, alpha / 2)
        plain, shifts = self.value(typical), [0.0]
        for outlier in (centre - reach, centre + reach):
            typical[size // 2] = outlier
            shifts.append(self.value(typical) - plain)
        reaches = np.array([min(shifts), max(shifts)])
        return self._widened(self.value(sample), super().prediction(sample, size, alpha), reaches)


@dataclass(frozen=True)
class Mean(Moment):
    positive: bool = False

    def of_sorted(self, ordered: Array) -> tuple[Array, Array]:
        count = ordered.shape[-1]
        return ordered.mean(axis=-1), _root_sum_square(_centred(ordered)) / np.sqrt(count * (count - 1.0))


class StandardDeviation(Moment):
    """The usual error, sd/sqrt(2(R - 1)), is not taken, since it holds for normal samples only."""

    positive = True

    def of_sorted(self, ordered: Array) -> tuple[Array | float, Array | float]:
        count = ordered.shape[-1]
        if count < 2:
            return math.nan, math.nan
        unit, squares = _scaled_squares(_centred(ordered))
        total = squares.sum(axis=-1)
        left_out = np.sqrt(
            np.maximum(total[:, np.newaxis] - squares * (count / (count - 1)), 0) / (count - 2)
        )
        return unit * np.sqrt(total / (count - 1)), unit * _jackknife(left_out)


@dataclass(frozen=True)
class MeanSquare(Moment):
    """The mean square to a `power`, which is 1/2 for the root mean square."""

    power: float
    positive = True

    def of_sorted(self, ordered: Array) -> tuple[Array, Array]:
        count = ordered.shape[-1]
        unit, squares = _scaled_squares(ordered)
        total, factor = squares.sum(axis=-1), unit ** (2 * self.power)
        left_out = (np.maximum(total[:, np.newaxis] - squares, 0) / (count - 1)) ** self.power
        return factor * (total / count) ** self.power, factor * _jackknife(left_out)


@dataclass(frozen=True)
class Quantile(Metric):
    """A monotone function of a quantile, with an interval between order statistics.

    If `positive`, it is that of the absolute values. With no `p`, it waits for one from `at`.
    """

    p: float = math.nan
    positive: bool = False
    transform: Callable[[Array], Array] = np.asarray
    exact = True

    def at(self, setting: float) -> Metric:
        return replace(self, p=setting) if math.isnan(self.p) else self

    def measure(self, samples: Array) -> Measurement:
        return super().measure(np.abs(samples) if self.positive else samples)

    def of_sorted(self, ordered: Array) -> tuple[Array, Array | float]:
        """The error is the standard deviation under the bootstrap, which is known without draws."""
        count = ordered.shape[-1]
        rank = (count - 1) * self.p
        below, above, part = ordered[:, math.floor(rank)], ordered[:, math.ceil(rank)], rank % 1
        value = self.transform(np.where(below == above, below, (1 - part) * below + part * above))
        first, weights = _bootstrap_law(count, self.p)
        candidates = self.transform(ordered[:, first : first + len(weights)])
        centre = (weights * candidates).sum(axis=-1, keepdims=True)
        return value, _root_sum_square(np.sqrt(weights) * (candidates - centre)) if count > 1 else math.nan

    def value(self, sample: Array) -> float:
        """Return the value by a partition, which is far faster than `measure`: claims resample it often."""
        rank = (len(sample) - 1) * self.p
        split = np.partition(np.abs(sample) if self.positive else sample, math.ceil(rank))
        found, part = split[math.ceil(rank)], rank % 1
        if part:
            found = (1 - part) * split[: math.ceil(rank)].max() + part * found
        return float(self.transform(found))

    def interval(self, sample: Array, alpha: float) -> Interval:
        below, above = (_binomial_quantile(len(sample), p, alpha / 2) for p in (self.p, 1 - self.p))
        return self._between(sample, below, above)

    def prediction(self, sample: Array, size: int, alpha: float) -> Interval:
        """Return the exact range: the count of our values below the other's quantile is beta-binomial."""
        rank = (size - 1) * self.p + 1
        below = _beta_binomial_quantile(len(sample), math.floor(rank), size + 1 - math.floor(rank), alpha / 2)
        above = _beta_binomial_quantile(len(sample), size + 1 - math.ceil(rank), math.ceil(rank), alpha / 2)
        return self._between(sample, below, above)

    def _between(self, sample: Array, below: int, above: int) -> Interval:
        """Return the order statistics that have these ranks from the bottom and from the top."""
        ordered = np.sort(np.abs(sample) if self.positive else sample)
        ordered = np.concatenate([[0.0 if self.positive else -np.inf], ordered, [np.inf]])
        with np.errstate(divide="ignore"):
            lower, upper = np.sort(self.transform(ordered[[below, -1 - above]]))
        return float(lower), float(upper)


class QuartileSpread(Metric):
    """The interquartile range over that of the standard normal law, 1.349."""

    positive = True

    def of_sorted(self, ordered: Array) -> tuple[Array | float, Array | float]:
        if ordered.shape[-1] < 2:
            return math.nan, math.nan
        (lower, lower_error), (upper, upper_error) = (Quantile(p).of_sorted(ordered) for p in (0.25, 0.75))
        # Sample quartiles have the limiting correlation 1/3, whatever the law.
        error = np.hypot(lower_error - upper_error / 3, upper_error * math.sqrt(8 / 9))
        return (upper - lower) / (2 * NORMAL_QUARTILE), error / (2 * NORMAL_QUARTILE)


class AbsoluteMedian(Metric):
    """The absolute value of the median. Only claims use it, and they ask for no Monte Carlo error."""

    def value(self, sample: Array) -> float:
        return abs(MEDIAN.value(sample))

    def interval(self, sample: Array, alpha: float) -> Interval:
        lower, upper = MEDIAN.interval(sample, alpha)
        return max(lower, -upper, 0.0), max(-lower, upper)


class Largest(Metric):
    """The largest absolute value, which is known without error."""

    def of_sorted(self, ordered: Array) -> tuple[Array, float]:
        return np.abs(ordered).max(axis=-1), 0.0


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

    def of_sorted(self, ordered: Array) -> tuple[Array | float, Array | float]:
        """The error is the binomial one of the empirical law, at the point of the largest gap."""
        count, gaps = ordered.shape[-1], np.maximum(*_excesses(self.cdf(ordered)))
        share = (gaps.argmax(axis=-1) + 0.5) / count
        return gaps.max(axis=-1), np.sqrt(share * (1 - share) / count)

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        unit = (np.divide(1, found.replicates) + 1 / self.draws) / 2
        # The distance is overstated by a deviation to either side, and understated by one to a given side.
        down, up = np.sqrt(unit * math.log(4 / alpha)), np.sqrt(unit * math.log(2 / alpha))
        return np.maximum(found.value - down, 0.0), np.minimum(found.value + up, 1.0)


class DistanceFromAnyNormal(Distance):
    """The distance of one sample's absolute values from the nearest half-normal law."""

    def of_sorted(self, ordered: Array) -> tuple[float, float]:
        (sizes,) = np.sort(np.abs(ordered))
        usable = sizes[(sizes > 0) & np.isfinite(sizes)]
        # The nearest law is as far above the sample's as below it. Its log scale is found by bisection.
        low, high = np.log(usable[[0, -1]]) + np.array([-5, 5]) if len(usable) else (0.0, 0.0)
        for _ in range(40):
            middle = (low + high) / 2
            above, below = (excess.max() for excess in _excesses(self.cdf(sizes / np.exp(middle))))
            low, high = (low, middle) if above > below else (middle, high)
        return max(above, below), math.nan


class Bootstrapped(Metric):
    """A number from a sample that has several rows, with its error from resamples of whole replicates.

    A subclass defines `value`. The size of a sample is that of its first row.
    """

    def measure(self, samples: Array) -> Measurement:
        counts = np.asarray(np.count_nonzero(~np.isnan(samples[..., 0, :]), axis=-1))
        value, mcse = np.full(counts.shape, np.nan), np.full(counts.shape, np.nan)
        for place in np.ndindex(counts.shape):
            sample = without_nan(samples[place])
            if counts[place]:
                value[place] = self.value(sample)
            if counts[place] > 1 and math.isfinite(value[place]):
                mcse[place] = self._resampled(sample, sample.shape[-1]).std(ddof=1)
        return Measurement(value[()], mcse[()], counts[()])


@dataclass(frozen=True)
class UserMetric(Bootstrapped):
    """A user's `function(estimate, truth, stderr)`, of a sample with those three rows."""

    name: str
    function: Callable[..., float]

    def value(self, sample: Array) -> float:
        estimate, truth, stderr = sample.copy()
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                return float(self.function(estimate, float(truth[0]), stderr))
        except Exception as error:
            raise InputError(
                f"The measure {self.name} must return one number, but raised {type(error).__name__}: "
                f"{error}. Mend it and run again: the replicates are kept."
            ) from None


@dataclass(frozen=True)
class CorrectedPower(Bootstrapped):
    """The share of p-values below the critical value that gives the second row the nominal size."""

    level: float = math.nan

    def at(self, setting: float) -> Metric:
        return replace(self, level=setting)

    def value(self, sample: Array) -> float:
        pvalues, null = without_nan(sample[0]), without_nan(sample[1])
        if not (len(pvalues) and len(null)):
            return math.nan
        allowed = round((1 - self.level) * len(null), 9)
        critical = np.partition(null, int(allowed))[int(allowed)]
        # A test by resampling has tied p-values. A share of the ties is rejected, to make the size exact.
        ties = (allowed - np.sum(null < critical)) / np.sum(null == critical)
        return float(np.mean(pvalues < critical) + ties * np.mean(pvalues == critical))

    def limits(self, found: Measurement, alpha: float) -> tuple[Array, Array]:
        """Return the normal interval, but at least the binomial one: at 0 or 1 all resamples agree."""
        normal, binomial = super().limits(found, alpha), SHARE.limits(found, alpha)
        return np.minimum(normal[0], binomial[0]).clip(0, 1), np.maximum(normal[1], binomial[1]).clip(0, 1)

    def prediction(self, sample: Array, size: int, alpha: float) -> Interval:
        """Return the range from resamples, but at least that of a plain share."""
        count = len(without_nan(sample[0]))
        rejected = (np.arange(count) < round(self.value(sample) * count)).astype(np.float64)
        ends = np.array([super().prediction(sample, size, alpha), SHARE.prediction(rejected, size, alpha)])
        lower, upper = np.clip([ends[:, 0].min(), ends[:, 1].max()], 0, 1)
        return float(lower), float(upper)


def without_nan(sample: Array) -> Array:
    """Return the replicates that count: those with a number in the sample, or in any of its rows."""
    return sample[..., ~np.isnan(np.atleast_2d(sample)).all(axis=0)]


@lru_cache(maxsize=512)
def _bootstrap_law(count: int, p: float) -> tuple[int, Array]:
    """Return the first order statistic that a resample's quantile can plausibly be, and the chances from it.

    The k-th smallest of a resample is at most the i-th smallest of the sample with probability
    I(i/R; k, R + 1 - k), the incomplete beta function (Maritz and Jarrett, 1978).
    """
    k = (count - 1) * p + 1
    reach = 4 * math.sqrt(count) + 10
    edges = np.arange(max(0, int(k - reach)), min(count, int(k + reach)) + 1)
    weights = np.diff(betainc(k, count + 1 - k, edges / count))
    kept = np.flatnonzero(weights > _NEGLIGIBLE_CHANCE)
    return int(edges[kept[0]]), weights[kept] / weights[kept].sum()


@lru_cache(maxsize=512)
def _binomial_quantile(count: int, p: float, tail: float) -> int:
    """Return the count below which the binomial law has a chance of at most `tail`."""
    return int(np.searchsorted(bdtr(np.arange(count), count, p), tail, "right"))


def _beta_binomial_quantile(count: int, a: float, b: float, tail: float) -> int:
    """Return the count below which the beta-binomial law has a chance of at most `tail`."""
    if a == 0:
        return 0
    k = np.arange(count + 1)
    chances = np.exp(betaln(k + a, count - k + b) - betaln(a, b) - betaln(k + 1, count - k + 1)) / (count + 1)
    return int(np.searchsorted(chances.cumsum(), tail, "right"))


def _plausible_outlier(sample: Array, size: int, chance: float) -> float:
    """Return the distance from the median that a sample of this size exceeds with this chance.

    The tail is taken to be Pareto's, as heavy as Hill's estimate plus its standard error.
    """
    count = math.isqrt(len(sample))
    threshold, *tail = np.sort(np.abs(sample - np.median(sample)))[-count - 1 :]
    if threshold == 0:
        return float(tail[-1])
    weight = np.log(np.divide(tail, threshold)).mean() * (1 + count**-0.5)
    return float(threshold * (size * count / len(sample) / chance) ** weight)


def _excesses(probabilities: Array) -> tuple[Array, Array]:
    """Return how far the empirical law of these sorted values lies above the uniform law, and below it."""
    ranks = np.arange(probabilities.shape[-1] + 1) / probabilities.shape[-1]
    return ranks[1:] - probabilities, probabilities - ranks[:-1]


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)


def _jackknife(left_out: Array) -> Array:
    """Return a statistic's standard error, from its values with each replicate left out in turn."""
    count = left_out.shape[-1]
    return math.sqrt((count - 1) / count) * _root_sum_square(_centred(left_out))


def _scaled_squares(values: Array) -> tuple[Array, Array]:
    """Return a unit for each row, and the squares in that unit, which neither overflow nor vanish."""
    largest = np.maximum(values.max(axis=-1), -values.min(axis=-1))
    unit = np.where((largest > 0) & (largest < np.inf), largest, 1.0)
    scaled = values / unit[:, np.newaxis]
    return unit, np.square(scaled, out=scaled)


def _root_sum_square(values: Array) -> Array:
    unit, squares = _scaled_squares(values)
    return unit * np.sqrt(squares.sum(axis=-1))


SHARE = Share()
MEAN = Mean()
POSITIVE_MEAN = Mean(positive=True)
SPREAD = StandardDeviation()
ROOT_MEAN_SQUARE = MeanSquare(0.5)
INVERSE_MEAN_SQUARE = MeanSquare(-1)
QUARTILE_SPREAD = QuartileSpread()
MEDIAN = Quantile(0.5)
MEDIAN_SIZE = Quantile(0.5, positive=True)
ABSOLUTE_MEDIAN = AbsoluteMedian()
# It is 1 for a standard normal law.
EFFICIENCY = Quantile(0.5, positive=True, transform=lambda size: np.square(NORMAL_QUARTILE / size))
LARGEST = Largest()
DISTANCES = {
    "normal": Distance(ndtr),
    "uniform": Distance(lambda values: np.clip(values, 0, 1)),
    "any-normal": DistanceFromAnyNormal(erf),
}
