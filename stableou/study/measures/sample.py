"""Statistics of a sample, with their standard errors. None of them draws a random number."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, ndtri

from stableou.base.checks import Array

NORMAL_QUARTILE = float(ndtri(0.75))
_NEGLIGIBLE = 1e-10


class Measure(NamedTuple):
    value: float
    mcse: float
    replicates: int


NOTHING = Measure(math.nan, math.nan, 0)


def proportion(hits: int, count: int) -> Measure:
    if count == 0:
        return NOTHING
    share = hits / count
    return Measure(share, math.sqrt(share * (1 - share) / count), count)


def share(flags: NDArray[np.bool_]) -> Measure:
    return proportion(int(np.count_nonzero(flags)), len(flags))


def wilson(share: Array, count: Array, z: float) -> tuple[Array, Array]:
    """Wilson's score interval for a proportion, which keeps a width at 0 and at 1."""
    with np.errstate(divide="ignore", invalid="ignore"):
        pull = z * z / count
        centre = (share + pull / 2) / (1 + pull)
        half = np.sqrt(pull * share * (1 - share) + pull * pull / 4) / (1 + pull)
    return centre - half, centre + half


def mean(values: Array) -> Measure:
    count = len(values)
    if count == 0:
        return NOTHING
    centre = values.sum() / count
    return Measure(centre, _root_sum_square(values - centre) / np.sqrt(count * (count - 1.0)), count)


def standard_deviation(values: Array) -> Measure:
    """With the jackknife's error: the usual sd/sqrt(2(R - 1)) holds for normal samples only."""
    count = len(values)
    if count < 2:
        return Measure(math.nan, math.nan, count)
    unit, squares = _scaled_squares(values - values.sum() / count)
    total = squares.sum()
    left_out = np.sqrt(np.maximum(total - squares * (count / (count - 1)), 0) / (count - 2))
    return Measure(unit * np.sqrt(total / (count - 1)), unit * _jackknife(left_out), count)


def mean_square(values: Array, power: float) -> Measure:
    """The mean square to a power (1/2 for the root mean square), with the jackknife's error."""
    count = len(values)
    if count == 0:
        return NOTHING
    unit, squares = _scaled_squares(values)
    total = squares.sum()
    left_out = (np.maximum(total - squares, 0) / (count - 1)) ** power
    factor = unit ** (2 * power)
    return Measure(factor * (total / count) ** power, factor * _jackknife(left_out), count)


def quantile(ordered: Array, p: float, transform: Callable[[Array], Array] = np.asarray) -> Measure:
    """A function of a sorted sample's quantile, with its standard deviation under the bootstrap.

    The k-th smallest of a resample is at most the i-th smallest of the sample with probability
    I(i/R; k, R + 1 - k), the incomplete beta function (Maritz and Jarrett, 1978). So no draws are needed.
    """
    count = len(ordered)
    if count == 0:
        return NOTHING
    rank = (count - 1) * p
    below, above, part = ordered[math.floor(rank)], ordered[math.ceil(rank)], rank % 1
    value = float(transform(below if below == above else (1 - part) * below + part * above))
    first, weights = _bootstrap_law(count, p)
    candidates = transform(ordered[first : first + len(weights)])
    error = _root_sum_square(np.sqrt(weights) * (candidates - weights @ candidates))
    return Measure(value, error if count > 1 else math.nan, count)


def quartile_spread(ordered: Array) -> Measure:
    """The interquartile range over that of the standard normal law, 1.349."""
    if len(ordered) < 2:
        return Measure(math.nan, math.nan, len(ordered))
    lower, upper = quantile(ordered, 0.25), quantile(ordered, 0.75)
    # Sample quartiles have the limiting correlation 1/3, whatever the law.
    error = np.hypot(lower.mcse - upper.mcse / 3, upper.mcse * math.sqrt(8 / 9))
    unit = 2 * NORMAL_QUARTILE
    return Measure((upper.value - lower.value) / unit, error / unit, len(ordered))


@lru_cache(maxsize=512)
def _bootstrap_law(count: int, p: float) -> tuple[int, Array]:
    """The first order statistic that a resample's quantile can plausibly be, and the chances from it on."""
    k = (count - 1) * p + 1
    reach = 4 * math.sqrt(count) + 10
    edges = np.arange(max(0, int(k - reach)), min(count, int(k + reach)) + 1)
    weights = np.diff(betainc(k, count + 1 - k, edges / count))
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    return int(edges[kept[0]]), weights[kept] / weights[kept].sum()


def _jackknife(left_out: Array) -> float:
    count = len(left_out)
    return math.sqrt((count - 1) / count) * _root_sum_square(left_out - left_out.sum() / count)


def _scaled_squares(values: Array) -> tuple[np.float64, Array]:
    """A unit and the squares in that unit, which neither overflow nor vanish."""
    largest = np.abs(values).max()
    unit = largest if 0 < largest < np.inf else np.float64(1)
    return unit, np.square(values / unit)


def _root_sum_square(values: Array) -> float:
    total = float(values @ values)
    if 1e-280 < total < 1e280:
        return np.sqrt(total)
    unit, squares = _scaled_squares(values)
    return unit * np.sqrt(squares.sum())
