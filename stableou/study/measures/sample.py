"""Statistics of samples, with their standard errors. None of them draws a random number.

A sample lies along the last axis, so one call measures many.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, ndtri

from stableou.base.checks import Array

NORMAL_QUARTILE = float(ndtri(0.75))
_NEGLIGIBLE = 1e-10


class Measure(NamedTuple):
    """Each field is a number, or an array with an entry for each sample."""

    value: Any
    mcse: Any
    replicates: Any

    def where(self, kept: Any, otherwise: "Measure | None" = None) -> "Measure":
        pairs = zip(self, otherwise or NOTHING, strict=True)
        return Measure(*(np.where(kept, own, other)[()] for own, other in pairs))


NOTHING = Measure(math.nan, math.nan, 0)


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

    def measure(self, statistic: Callable[..., Measure], *arguments: Any) -> Measure:
        found = Measure(*(np.full(math.prod(self._shape), blank) for blank in NOTHING))
        for rows, part in self._parts:
            for field, values in zip(found, statistic(part, *arguments), strict=True):
                field[rows] = values
        return Measure(*(field.reshape(self._shape)[()] for field in found))


def proportion(hits: Any, count: Any) -> Measure:
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.divide(hits, count)
        return Measure(share, np.sqrt(share * (1 - share) / count), count).where(count > 0)


def share(flags: Array) -> Measure:
    return proportion(np.count_nonzero(flags, axis=-1), flags.shape[-1])


def mean(values: Array) -> Measure:
    count = values.shape[-1]
    if count == 0:
        return NOTHING
    error = _root_sum_square(_centred(values)) / np.sqrt(count * (count - 1.0))
    return Measure(values.sum(axis=-1) / count, error, count)


def standard_deviation(values: Array) -> Measure:
    """With the jackknife's error: the usual sd/sqrt(2(R - 1)) holds for normal samples only."""
    count = values.shape[-1]
    if count < 2:
        return Measure(math.nan, math.nan, count)
    unit, squares = _scaled_squares(_centred(values))
    total = squares.sum(axis=-1)
    left_out = np.sqrt(np.maximum(total[..., np.newaxis] - squares * (count / (count - 1)), 0) / (count - 2))
    return Measure(unit * np.sqrt(total / (count - 1)), unit * _jackknife(left_out), count)


def mean_square(values: Array, power: float) -> Measure:
    """The mean square to a power (1/2 for the root mean square), with the jackknife's error."""
    count = values.shape[-1]
    if count == 0:
        return NOTHING
    unit, squares = _scaled_squares(values)
    total = squares.sum(axis=-1)
    left_out = (np.maximum(total[..., np.newaxis] - squares, 0) / (count - 1)) ** power
    factor = unit ** (2 * power)
    return Measure(factor * (total / count) ** power, factor * _jackknife(left_out), count)


def quantile(ordered: Array, p: float, transform: Callable[[Array], Array] = np.asarray) -> Measure:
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
    return Measure(value, error if count > 1 else math.nan, count)


def quartile_spread(ordered: Array) -> Measure:
    """The interquartile range over that of the standard normal law, 1.349."""
    count = ordered.shape[-1]
    if count < 2:
        return Measure(math.nan, math.nan, count)
    lower, upper = quantile(ordered, 0.25), quantile(ordered, 0.75)
    # Sample quartiles have the limiting correlation 1/3, whatever the law.
    error = np.hypot(lower.mcse - upper.mcse / 3, upper.mcse * math.sqrt(8 / 9))
    unit = 2 * NORMAL_QUARTILE
    return Measure((upper.value - lower.value) / unit, error / unit, count)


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
