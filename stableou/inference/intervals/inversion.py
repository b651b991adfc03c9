"""Confidence sets that are found by searching for the values that a test of constraints does not reject."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from itertools import groupby

import numpy as np
from scipy.special import chdtrc, ndtri

from stableou.base.checks import Array
from stableou.inference.intervals import WHOLE_LINE, IntervalMethod, Piece, Ratio, hull
from stableou.inference.intervals.feedback import has_one_rate, step_lengths
from stableou.inference.intervals.wald import accepts, size_of
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood
from stableou.model.eta import MEMORYLESS

# A p-value below this ends the search.
_REMOTE = 1e-12
# In rough standard errors: how far the search looks for more pieces, and where "unbounded" starts.
_FARTHEST = 100.0
_ENDLESS = 1e8


class InvertedTest(IntervalMethod):
    """Intervals that are found by a search, with a constrained maximum at each value that is tried."""

    # How closely an end is found, in standard errors.
    tolerance: float

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    @abstractmethod
    def test(self, constraint: Constraint) -> float:
        """Return the p-value of a constraint on theta. The same constraint must always get the same one."""

    def pvalue(self, place: int, value: float) -> float:
        # The stable law's range of beta ends just short of 2, and that end stands for the Gaussian law.
        return self.test(self.likelihood.holding({place: min(value, self.likelihood.layout.upper[place])}))

    def pieces(self, place: int, level: float) -> list[Piece]:
        axis = _axis(self.likelihood, place, np.sqrt(self.likelihood.cov.diagonal()))
        return _pieces(axis, partial(self.pvalue, place), level, self.tolerance)

    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        """Invert the test of the ratio's values, each of which is a linear restriction on the drift.

        What the noise's parameters add to its error, as they do under skew, is added as if independent.
        """
        layout, cov = self.likelihood.layout, np.nan_to_num(self.likelihood.cov)
        on_drift = layout.free & (np.arange(layout.size) < layout.drift.stop)
        slopes, rate_slopes = ratio.slopes * on_drift, ratio.rate_slopes * on_drift
        of_noise = ratio.slopes - slopes
        margin = ndtri((1 + level) / 2) * math.sqrt(max(of_noise @ cov @ of_noise, 0.0))
        if not slopes.any():
            return -margin, margin

        def pvalue(row: Array, value: float) -> float:
            constraint = Constraint.solving(layout, row[np.newaxis], np.array([row @ ratio.centre + value]))
            assert constraint is not None
            return self.test(constraint)

        if rate_slopes.any() and accepts(pvalue(rate_slopes, -ratio.rate), level):
            return WHOLE_LINE
        unit = math.sqrt(max(slopes @ cov @ slopes, 0.0))
        axis = _Axis(lambda d: d * unit, (-_ENDLESS, _ENDLESS), WHOLE_LINE, multimodal=False)
        pieces = _pieces(
            axis, lambda d: pvalue(slopes - d / ratio.rate * rate_slopes, d), level, self.tolerance
        )
        lower, upper = hull(pieces)
        middle = min(max(0.0, lower), upper)
        return middle - math.hypot(middle - lower, margin), middle + math.hypot(upper - middle, margin)


class Profile(InvertedTest):
    """The likelihood ratio, divided by `factor`, against its asymptotic chi-square law."""

    def __init__(self, likelihood: Likelihood, factor: float = 1.0, tolerance: float = 1e-6) -> None:
        super().__init__(likelihood)
        self._factor, self.tolerance = factor, tolerance

    def title(self, place: int) -> str:
        return "likelihood ratio"

    def test(self, constraint: Constraint) -> float:
        ratio = self.likelihood.ratio(self.likelihood.maximum(constraint))
        return float(chdtrc(constraint.on_drift + constraint.on_noise, ratio / self._factor))


@dataclass(frozen=True)
class _Axis:
    """The values of one parameter, by their distance from the estimate in rough standard errors."""

    value: Callable[[float], float]
    # The distances at which the range ends, and what the interval's ends are if it reaches them.
    reach: Piece
    ends: Piece
    # Whether the likelihood may have several peaks, as the drift's can. The search then takes unit steps, and
    # goes on past the first rejection.
    multimodal: bool


def _axis(likelihood: Likelihood, place: int, stderr: Array) -> _Axis:
    """Return the axis along which the parameter at `place` is searched."""
    layout, theta, root = likelihood.layout, likelihood.best.theta, math.sqrt(likelihood.m)
    slot, value, unit = layout.slots[place], float(theta[place]), float(stderr[place])
    beta, h = float(theta[layout.beta]), step_lengths(likelihood.objective).min()
    ends = slot.lower, slot.upper
    # beta's own standard error collapses at the edge, where its interval does not.
    beta_unit = 0.8 * beta / root
    if slot.name == "lam" and has_one_rate(likelihood.objective, theta):
        # The likelihood is nearly quadratic in exp(-lam h), which ends at 0.
        reach = -math.expm1(-max(MEMORYLESS - value * h, MEMORYLESS / 2)) / (unit * h)
        return _Axis(lambda d: value - math.log1p(-d * unit * h) / h, (-_ENDLESS, reach), ends, True)
    if slot.logged:
        unit /= value
        if layout.free[layout.beta]:
            unit = max(unit, beta_unit * abs(math.log(h)) / beta**2)
        reach = min(_ENDLESS, 100 / unit)
        return _Axis(lambda d: value * math.exp(d * unit), (-reach, reach), ends, False)
    if place == layout.beta:
        unit, ends = beta_unit, (slot.lower, 2.0)
    elif math.isfinite(slot.upper):
        # The standard error of skew, keep or gain collapses at an edge too, or is NaN if it has no effect.
        unit = float(np.clip(np.nan_to_num(unit, nan=np.inf), 0.1 / root, (slot.upper - slot.lower) / 8))
    low, high = max(-_ENDLESS, (slot.lower - value) / unit), min(_ENDLESS, (slot.upper - value) / unit)
    in_drift = slot.block == "drift"
    return _Axis(lambda d: min(max(value + d * unit, slot.lower), slot.upper), (low, high), ends, in_drift)


def _pieces(axis: _Axis, test: Callable[[float], float], level: float, tolerance: float) -> list[Piece]:
    """Return the intervals of values in which `test` gives a p-value above 1 - level."""
    from scipy.optimize import brentq

    alpha = size_of(level)

    @cache
    def pvalue(distance: float) -> float:
        return test(axis.value(distance))

    def margin(distance: float) -> float:
        """Return the normal score's excess, which is nearly linear. It avoids 0, for p-values that jump."""
        size = max(abs(ndtri(max(pvalue(distance), 1e-300) / 2) - ndtri(alpha / 2)), tolerance / 2)
        return size if pvalue(distance) > alpha else -size

    def edge(inside: int, side: int) -> float:
        if not 0 <= inside + side < len(grid):
            return axis.ends[side > 0]
        return axis.value(brentq(margin, grid[inside], grid[inside + side], xtol=tolerance))

    grid = sorted({0.0, *_outwards(axis, -1, pvalue, alpha), *_outwards(axis, 1, pvalue, alpha)})
    if not any(pvalue(distance) > alpha for distance in grid):
        # At a low level, a set that misses the estimate can fall between two points.
        peak = max(grid, key=pvalue)
        grid = sorted({*grid, *np.clip(peak + np.linspace(-1, 1, 41), *axis.reach).tolist()})
    runs = groupby(range(len(grid)), key=lambda place: pvalue(grid[place]) > alpha)
    inside = [list(places) for accepted, places in runs if accepted]
    return [(edge(places[0], -1), edge(places[-1], 1)) for places in inside]


def _outwards(axis: _Axis, side: int, pvalue: Callable[[float], float], alpha: float) -> Iterator[float]:
    """Yield the distances to try on one side of the estimate."""
    distance, limit = 1.0 if axis.multimodal else 1.5, abs(axis.reach[side > 0])
    accepted = pvalue(0.0) > alpha
    while distance < limit:
        yield side * distance
        found = pvalue(side * distance)
        if found > alpha:
            accepted = True
        elif found < _REMOTE or distance >= _FARTHEST or (accepted and not axis.multimodal):
            return
        distance += 1.0 if axis.multimodal and distance < 16 else distance
    yield side * limit
