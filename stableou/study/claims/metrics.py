"""Summaries of a sample, each with a confidence interval that assumes nothing of its tails."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtr, betaincinv, erf, ndtr, ndtri

from stableou.base.checks import Array
from stableou.study.measures.sample import NORMAL_QUARTILE

Interval = tuple[float, float]


@dataclass(frozen=True)
class Metric:
    value: Callable[[Array], float]
    # From a sample and the chance of missing.
    interval: Callable[[Array, float], Interval]
    # Whether resampling can understate its error, so that the interval sets a floor.
    irregular: bool = False


def _median(values: Array) -> float:
    """As np.median, but several times faster, which counts in resampling."""
    middle = len(values) // 2
    split = np.partition(values, middle)
    return float(split[middle] if len(values) % 2 else (split[:middle].max() + split[middle]) / 2)


def _median_interval(values: Array, alpha: float) -> Interval:
    """Between the order statistics that the sign test allows."""
    count = len(values)
    outside = int(np.searchsorted(bdtr(np.arange(count // 2), count, 0.5), alpha / 2, "right"))
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    return float(ordered[outside]), float(ordered[-1 - outside])


def _size_interval(values: Array, alpha: float) -> Interval:
    lower, upper = _median_interval(np.abs(values), alpha)
    return max(lower, 0.0), upper


def _bias_interval(values: Array, alpha: float) -> Interval:
    lower, upper = _median_interval(values, alpha)
    return max(lower, -upper, 0.0), max(-lower, upper)


def _efficiency(size: float) -> float:
    return float(np.square(NORMAL_QUARTILE / np.float64(size)))


def _efficiency_interval(values: Array, alpha: float) -> Interval:
    lower, upper = _size_interval(values, alpha)
    return _efficiency(upper), _efficiency(lower)


def _share_interval(values: Array, alpha: float) -> Interval:
    """Clopper and Pearson's."""
    hits, misses = values.sum(), len(values) - values.sum()
    lower = float(betaincinv(hits, misses + 1, alpha / 2)) if hits else 0.0
    return lower, float(betaincinv(hits + 1, misses, 1 - alpha / 2)) if misses else 1.0


def _mean_interval(values: Array, alpha: float) -> Interval:
    """For bounded values only."""
    half = -ndtri(alpha / 2) * values.std(ddof=1) / math.sqrt(len(values))
    return float(values.mean() - half), float(values.mean() + half)


def _largest(values: Array) -> float:
    return float(np.abs(values).max())


MEDIAN = Metric(_median, _median_interval)
SIZE = Metric(lambda values: _median(np.abs(values)), _size_interval)
BIAS = Metric(lambda values: abs(_median(values)), _bias_interval)
EFFICIENCY = Metric(lambda values: _efficiency(SIZE.value(values)), _efficiency_interval)
SHARE = Metric(lambda values: float(values.mean()), _share_interval, irregular=True)
MEAN = Metric(lambda values: float(values.mean()), _mean_interval)
LARGEST = Metric(_largest, lambda values, alpha: (_largest(values), _largest(values)))


def _excesses(probabilities: Array) -> tuple[float, float]:
    """How far the empirical law of these sorted values rises above the uniform law, and falls below it."""
    ranks = np.arange(len(probabilities) + 1) / len(probabilities)
    return float((ranks[1:] - probabilities).max()), float((probabilities - ranks[:-1]).max())


def _kolmogorov(distance: Callable[[Array], float], draws: float = math.inf) -> Metric:
    """With the Dvoretzky-Kiefer-Wolfowitz band, widened if the law is known through `draws` only."""

    def interval(values: Array, alpha: float) -> Interval:
        centre, half = distance(values), math.sqrt(math.log(2 / alpha) / 2 * (1 / len(values) + 1 / draws))
        return max(centre - half, 0.0), min(centre + half, 1.0)

    return Metric(distance, interval, irregular=True)


def distance_from(cdf: Callable[[Array], Array], draws: float = math.inf) -> Metric:
    return _kolmogorov(lambda values: max(_excesses(cdf(np.sort(values)))), draws)


def distance_from_draws(draws: Array) -> Metric:
    ordered = np.sort(draws)
    return distance_from(lambda values: np.searchsorted(ordered, values) / len(ordered), len(ordered))


def _from_nearest_normal(values: Array) -> float:
    """The distance of |values| from the nearest half-normal law: where the two excesses balance."""
    sizes = np.sort(np.abs(values))
    usable = sizes[(sizes > 0) & np.isfinite(sizes)]
    low, high = np.log(usable[[0, -1]]) + np.array([-5, 5]) if len(usable) else (0.0, 0.0)
    for _ in range(40):
        middle = (low + high) / 2
        above, below = _excesses(erf(sizes / np.exp(middle)))
        low, high = (low, middle) if above > below else (middle, high)
    return max(above, below)


LAWS = {
    "normal": distance_from(ndtr),
    "uniform": distance_from(lambda values: np.clip(values, 0, 1)),
    "any-normal": _kolmogorov(_from_nearest_normal),
}
