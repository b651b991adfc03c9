"""From the samples of one series to its verdict.

A claim is supported only if every series is, so a false claim is supported no more often than one of its
false series: that is an intersection-union test, and needs no correction. One series is enough to contradict
it, so that verdict takes Bonferroni's. Each gap therefore has a narrow interval and a wide one.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, ndtri

from stableou.base.checks import Array
from stableou.study.measures.metrics import Metric, without_nan
from stableou.study.spec.claims import Verdict

# From best to worst.
VERDICTS: tuple[Verdict, ...] = ("supported", "approaching", "inconclusive", "contradicted")
PASSES = VERDICTS[:2]

FEWEST_REPLICATES = 30
FEWEST_SIZES = 3
# A gap is not approaching if it might as well end at this many tolerances. Fewer would fail true claims.
RIVAL_LIMIT = 1.6
# A decay is only the leading term, so a gap may stray from it by about this share of the tolerance.
_SLACK = 0.05
_RESAMPLES = 400
# A normal interval is only approximate, so for support it gets this share of the chance of missing.
_APPROXIMATE = 0.8
# A rival curve follows one of these powers of the declared decay.
_RIVAL_POWERS = np.geomspace(0.25, 16, 61)


class Bounded(NamedTuple):
    """A value with its confidence interval."""

    value: float
    lower: float
    upper: float

    def shifted(self, by: float) -> "Bounded":
        return Bounded(self.value + by, self.lower + by, self.upper + by)


UNKNOWN = Bounded(math.nan, math.nan, math.nan)


class Alphas(NamedTuple):
    """The chances that the wide interval and the narrow one miss, half of each at either end."""

    wide: float
    narrow: float

    @classmethod
    def of(cls, alpha: float, comparisons: int = 1, routes: int = 1, looks: int = 1) -> "Alphas":
        """Share out a claim's alpha. A series has several `routes` to a pass if it declares a decay."""
        # Only the end of the narrow interval that faces the truth can give false support.
        return cls(alpha / comparisons / looks, 2 * alpha / routes / looks)


@dataclass(frozen=True)
class Decision:
    """The verdict on a series, with what it rests on."""

    verdict: Verdict
    # The gap with its wide interval.
    gap: Bounded = UNKNOWN
    # The gap with its narrow interval.
    support: Bounded = UNKNOWN
    note: str = ""
    # Where the gap is heading, if it decays as declared.
    limit: Bounded | None = None


@dataclass(frozen=True, eq=False)
class SampleSeries:
    """Samples along the growing factor, aligned by replicate along their last axis."""

    samples: Sequence[Array]
    metric: Metric
    alphas: Alphas

    @cached_property
    def counted(self) -> list[Array]:
        """The samples without their NaN."""
        return [without_nan(values) for values in self.samples]

    @cached_property
    def counts(self) -> list[int]:
        return [int(np.sum(~np.isnan(np.atleast_2d(values)[0]))) for values in self.samples]

    @cached_property
    def points(self) -> list[Bounded]:
        """The value of each sample, with its wide interval."""
        return [self.point(k, self.alphas.wide) for k in range(len(self.samples))]

    def point(self, k: int, alpha: float) -> Bounded:
        if self.counts[k] < 2:
            return UNKNOWN
        return Bounded(self.metric.value(self.counted[k]), *self.metric.interval(self.counted[k], alpha))

    def covariance(self, used: Sequence[int], log: bool = False) -> Array:
        """Return the covariance of these points, or of their logarithms, from resampling."""
        resampled = self._resampled[:, used]
        covariance = np.atleast_2d(np.cov(np.log(resampled) if log else resampled, rowvar=False))
        if self.metric.irregular:
            points = [self.points[k] for k in used]
            halves = np.array([max(point.upper - point.value, point.value - point.lower) for point in points])
            floors = (halves / _z(self.alphas.wide)) ** 2
            np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), floors))
        return covariance

    def around(self, centre: float, error: float) -> tuple[Bounded, Bounded]:
        """Return the wide and the narrow interval of a normal estimate."""
        reaches = _z(self.alphas.wide) * error, _z(_APPROXIMATE * self.alphas.narrow) * error
        wide, narrow = (Bounded(centre, centre - reach, centre + reach) for reach in reaches)
        return wide, narrow

    @cached_property
    def _resampled(self) -> Array:
        """The points of each resample, in a row.

        Cells share random numbers, so a replicate is drawn whole: in every cell or in none.
        """
        table = np.array(self.samples)
        table = table[..., ~np.isnan(table).reshape(-1, table.shape[-1]).all(axis=0)]
        rng, result = np.random.default_rng(0), np.full((_RESAMPLES, len(table)), np.nan)
        padded = [np.isnan(values).any() for values in table]
        for row in result:
            drawn = table.take(rng.integers(table.shape[-1], size=(table.shape[-1],)), axis=-1)
            for k, values in enumerate(drawn):
                values = without_nan(values) if padded[k] else values
                if values.size:
                    row[k] = self.metric.value(values)
        return result


class DecayFit:
    """The curve gap = limit + c * decay, fitted to the gaps at several sizes by generalised least squares."""

    def __init__(self, gaps: Array, covariance: Array, decay: Array) -> None:
        self.gaps, self.covariance, self.decay = gaps, covariance, decay
        self._root = np.linalg.cholesky(covariance)
        design = self._whitened(np.column_stack([np.ones(len(decay)), decay / decay.max()]))
        weights, whitened = np.linalg.pinv(design), self._whitened(gaps)
        self.limit, self.limit_error = float(weights[0] @ whitened), float(np.linalg.norm(weights[0]))
        # The chi-square statistic of the residuals.
        self.misfit = float(np.sum((whitened - design @ weights @ whitened) ** 2))
        self.pvalue = float(chdtrc(len(gaps) - 2, self.misfit))

    def rival_misfit(self, limit: float) -> float:
        """Return the misfit of the best curve that ends at this limit, at any speed."""
        excess = self._whitened(self.gaps - limit)
        shapes = self._whitened((self.decay[:, np.newaxis] / self.decay.max()) ** _RIVAL_POWERS)
        return float(excess @ excess - ((excess @ shapes) ** 2 / (shapes**2).sum(axis=0)).max())

    def _whitened(self, values: Array) -> Array:
        return np.asarray(solve_triangular(self._root, values, lower=True), np.float64)


def _z(alpha: float) -> float:
    return float(-ndtri(alpha / 2))


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=VERDICTS.index, default="inconclusive")


def region(relation: str, tolerance: float) -> tuple[float, float]:
    """Return the range of the gaps that agree with a claim."""
    return {
        "equal": (-tolerance, tolerance),
        "at-least": (-tolerance, math.inf),
        "at-most": (-math.inf, tolerance),
        "above": (tolerance, math.inf),
        "below": (-math.inf, -tolerance),
    }[relation]


def equivalence(wide: Bounded, narrow: Bounded, relation: str, tolerance: float) -> Verdict:
    """Return the verdict on a gap from its two intervals alone."""
    low, high = region(relation, tolerance)
    if low <= narrow.lower and narrow.upper <= high:
        return "supported"
    return "contradicted" if wide.upper < low or wide.lower > high else "inconclusive"


def of_rate(series: SampleSeries, along: Array, rates: Array, relation: str, tolerance: float) -> Decision:
    """Decide a rate. The gap is how much faster than claimed the quantity shrinks, as an exponent."""
    if min(series.counts) < FEWEST_REPLICATES:
        return Decision("inconclusive", note=f"fewer than {FEWEST_REPLICATES} replicates")
    if not all(point.lower > 0 and point.upper < math.inf for point in series.points):
        return Decision("inconclusive", note="a size cannot be told from zero, or from infinity")
    weights, sizes = -slope_weights(along), np.array([point.value for point in series.points])
    variance = weights @ series.covariance(range(len(sizes)), log=True) @ weights
    gaps = series.around(float(np.log(sizes * rates) @ weights), float(np.sqrt(np.maximum(variance, 0))))
    return Decision(equivalence(*gaps, relation, tolerance), *gaps)


def slope_weights(along: Array) -> Array:
    """Return the weights that give the slope of least squares on the logarithm of these values."""
    centred = np.log(along) - np.log(along).mean()
    return centred / (centred @ centred)


def of_limit(
    series: SampleSeries, targets: Array, decay: Array | None, relation: str, tolerance: float
) -> Decision:
    """Decide a limit. The gap is the last point less its target."""
    gap = series.points[-1].shifted(-targets[-1])
    narrow = series.alphas.narrow * (1 if series.metric.exact else _APPROXIMATE)
    support = series.point(-1, narrow).shifted(-targets[-1])
    if series.counts[-1] < FEWEST_REPLICATES:
        return Decision("inconclusive", gap, support, f"fewer than {FEWEST_REPLICATES} replicates")
    plain = Decision(equivalence(gap, support, relation, tolerance), gap, support)
    if plain.verdict == "supported" or decay is None or not math.isfinite(gap.value):
        return plain
    used = [
        k
        for k, point in enumerate(series.points)
        if series.counts[k] >= FEWEST_REPLICATES and math.isfinite(point.value)
    ]
    if len(used) < FEWEST_SIZES or not np.isfinite(series.covariance(used)).all():
        note = f"fewer than {FEWEST_SIZES} sizes have a gap to fit the decay to"
        return Decision("inconclusive", gap, support, note)
    gaps = np.array([series.points[k].value for k in used]) - targets[used]
    covariance = series.covariance(used) + (_SLACK * tolerance) ** 2 * np.eye(len(used))
    return _of_decay(series, DecayFit(gaps, covariance, decay[used]), plain, relation, tolerance)


def _of_decay(
    series: SampleSeries, fit: DecayFit, plain: Decision, relation: str, tolerance: float
) -> Decision:
    """Return the verdict on a gap that is not yet within the tolerance, from where it is heading."""
    side = {"at-least": -1.0, "at-most": 1.0}.get(relation, math.copysign(1, plain.gap.value))
    wide, narrow = map(_z, series.alphas)
    limits = series.around(fit.limit, fit.limit_error)
    follows_decay = fit.pvalue > series.alphas.wide

    def score(weights: Array, beyond: float = 0.0) -> float:
        """Return by how many standard errors this combination of the gaps is beyond a value."""
        return float(side * weights @ fit.gaps - beyond) / math.sqrt(weights @ fit.covariance @ weights)

    first, before, last = np.eye(len(fit.gaps))[[0, -2, -1]]
    ratio = fit.decay[-1] / fit.decay[-2]
    ends_short = follows_decay and side * fit.limit - wide * fit.limit_error > tolerance
    # The last two sizes alone put the limit beyond the tolerance, and the gap does not shrink between them.
    stalled = score(before - last) <= wide < score(last - ratio * before, (1 - ratio) * tolerance)
    if plain.verdict == "contradicted" and (ends_short or stalled):
        return replace(plain, note="the gap is not closing", limit=limits[0] if follows_decay else None)
    if not follows_decay:
        return replace(plain, verdict="inconclusive", note="the gaps do not follow the declared decay")
    if equivalence(*limits, relation, tolerance) != "supported":
        reason = "the fitted limit is not shown to lie within the tolerance"
    elif score(first - last) <= narrow:
        reason = "the gap is not shown to shrink"
    elif fit.rival_misfit(side * RIVAL_LIMIT * tolerance) - fit.misfit < narrow**2:
        reason = "a gap that levels off beyond the tolerance would fit as well"
    else:
        return replace(plain, verdict="approaching", limit=limits[1])
    return replace(plain, verdict="inconclusive", note=reason, limit=limits[1])
