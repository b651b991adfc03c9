"""Confidence sets as the values that a test does not reject."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.base.progress import tracked
from stableou.inference.intervals.feedback import has_one_rate, step_lengths
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.ratio import Likelihood
from stableou.likelihood.tuned import TunedObjective
from stableou.model.layout import Layout
from stableou.model.steps import MEMORYLESS

Test = Callable[[Constraint], float]
Piece = tuple[float, float]

# A p-value below this lets the search take long strides.
_REMOTE = 1e-12
# In rough standard errors: how far the search looks for more pieces, and where "unbounded" starts.
_FARTHEST = 100.0
_ENDLESS = 1e8
# An interval that is this many times as long as Wald's gets a note.
_STRETCHED = 4.0


@dataclass(frozen=True, eq=False)
class ConfidenceSets:
    """For each parameter, the intervals in which its test does not reject, in ascending order.

    A known parameter has none.
    """

    layout: Layout
    level: float
    pieces: list[list[Piece]]
    # The lengths that the normal approximation would give for the drift.
    normal_lengths: Array

    @property
    def bounds(self) -> Array:
        """One row (lower, upper) a parameter: the least interval that holds its set; NaN if that is empty."""
        return np.array([(own[0][0], own[-1][1]) if own else (np.nan, np.nan) for own in self.pieces])

    def notes(self, names: Sequence[str]) -> list[str]:
        """What the bounds alone do not say."""
        notes = []
        for name, own, free in zip(names, self.pieces, self.layout.free, strict=True):
            subject = f"The {100 * self.level:g}% confidence set for {name}"
            if free and not own:
                notes.append(f"{subject} is empty: every value tried was rejected.")
            if len(own) > 1:
                parts = " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in own)
                notes.append(f"{subject} is in pieces, {parts}; the interval spans them.")
            if np.isinf(own).any():
                notes.append(f"{subject} is unbounded: the data do not limit it on one side or both.")
        for name, (low, high), normal in zip(names, self.bounds, self.normal_lengths, strict=False):
            if _STRETCHED * normal < high - low < math.inf:
                notes.append(
                    f"The interval for {name} is {(high - low) / normal:.0f} times as long as Wald's: "
                    "very few transitions carry its information."
                )
        for slot, ends in zip(self.layout.slots, self.bounds, strict=True):
            if math.isfinite(slot.upper) and {slot.lower, slot.upper} & set(ends):
                span = f"{slot.lower} to {slot.upper}"
                notes.append(f"The interval for {slot.name} is cut at the edge of its range, {span}.")
        return notes


@dataclass(frozen=True)
class _Axis:
    """The values of one parameter, by their distance from the estimate in rough standard errors."""

    value: Callable[[float], float]
    # The distances at which the range ends, and what the interval's ends are if it reaches them.
    reach: Piece
    ends: Piece
    # Whether to search in unit steps. The drift's likelihood can have several peaks.
    careful: bool
    # The distance beyond which the search ends at a value that is rejected beyond doubt.
    farthest: float = _FARTHEST


def in_basic_model(likelihood: Likelihood) -> bool:
    """Whether it is the paper's model on an even grid, with no parameter known."""
    return isinstance(likelihood.objective, TunedObjective) and not likelihood.layout.fixed


def invert(likelihood: Likelihood, test: Test, level: float, tolerance: float) -> ConfidenceSets:
    """The values of each parameter whose p-value exceeds 1 - level, to `tolerance` standard errors."""

    def pvalue(place: int, value: float) -> float:
        return test(likelihood.holding({place: value}))

    layout = likelihood.layout
    stderr = np.sqrt(likelihood.objective.covariance(likelihood.best.theta).diagonal())
    pieces: list[list[Piece]] = [[] for _ in layout.slots]
    for place in tracked(np.flatnonzero(layout.free).tolist(), "Finding intervals"):
        axis = _axis(likelihood, place, stderr)
        axis = axis if _looks_far(likelihood, test, place) else replace(axis, farthest=0.0)
        pieces[place] = _pieces(axis, partial(pvalue, place), level, tolerance)
    by_name = dict(zip(layout.names, pieces, strict=True))
    if by_name.get("lam") and by_name["lam"][-1][1] == math.inf and by_name.get("sigma"):
        # Only mu/lam and sigma^beta/lam are then determined, so both can grow with lam.
        for own in filter(None, [*pieces[layout.mu], by_name["sigma"]]):
            own[0] = (-math.inf if own[0][0] < 0 else own[0][0], own[0][1])
            own[-1] = (own[-1][0], math.inf if own[-1][1] > 0 else own[-1][1])
    return ConfidenceSets(layout, level, pieces, 2 * ndtri((1 + level) / 2) * stderr[layout.drift])


def _looks_far(likelihood: Likelihood, test: Test, place: int) -> bool:
    """Whether to search beyond a value that is rejected beyond doubt."""
    at = likelihood.layout
    # Other models cost much more to maximise far from the estimate.
    if not in_basic_model(likelihood) or place != at.sigma:
        return in_basic_model(likelihood)
    # So does this one for sigma, which can have a far piece only along with lam, in a series with no memory.
    forgetful = max(MEMORYLESS / likelihood.path.h, likelihood.best.theta[at.lam])
    return test(likelihood.holding({at.lam: forgetful})) >= _REMOTE


def _axis(likelihood: Likelihood, place: int, stderr: Array) -> _Axis:
    at, theta, root = likelihood.layout, likelihood.best.theta, math.sqrt(likelihood.m)
    slot, value, unit = at.slots[place], float(theta[place]), float(stderr[place])
    beta, h, ends = float(theta[at.beta]), step_lengths(likelihood.objective).min(), (slot.lower, slot.upper)
    # beta's own standard error collapses at the edge, where its interval does not.
    beta_unit = 0.8 * beta / root
    if slot.name == "lam" and has_one_rate(likelihood.objective, theta):
        # The likelihood is nearly quadratic in exp(-lam h), which ends at 0.
        reach = -math.expm1(-max(MEMORYLESS - value * h, MEMORYLESS / 2)) / (unit * h)
        return _Axis(lambda d: value - math.log1p(-d * unit * h) / h, (-_ENDLESS, reach), ends, True)
    if slot.logged:
        unit /= value
        if in_basic_model(likelihood):
            unit = math.hypot(1 / root, beta_unit * math.log(h) / beta**2, stderr[at.lam] * h / 2)
        reach = min(_ENDLESS, 100 / unit)
        return _Axis(lambda d: value * math.exp(d * unit), (-reach, reach), ends, False)
    if place == at.beta:
        unit = beta_unit
    elif math.isfinite(slot.upper):
        # So may that of another parameter with edges, and it has none where it has no bearing.
        unit = float(np.clip(np.nan_to_num(unit, nan=np.inf), 0.1 / root, (slot.upper - slot.lower) / 8))
    low, high = max(-_ENDLESS, (slot.lower - value) / unit), min(_ENDLESS, (slot.upper - value) / unit)
    return _Axis(
        lambda d: min(max(value + d * unit, slot.lower), slot.upper), (low, high), ends, slot.block == "drift"
    )


def _pieces(axis: _Axis, test: Callable[[float], float], level: float, tolerance: float) -> list[Piece]:
    from scipy.optimize import brentq

    alpha = 1 - level

    @cache
    def pvalue(distance: float) -> float:
        return test(axis.value(distance))

    def margin(distance: float) -> float:
        """Nearly linear in the distance, and kept off zero where the p-value moves in steps."""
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
    """The distances to try on one side. The search goes on well past the first rejection."""
    distance, limit = 1.0 if axis.careful else 1.5, abs(axis.reach[side > 0])
    while distance < limit:
        yield side * distance
        found = pvalue(side * distance)
        if (found <= alpha and distance >= _FARTHEST) or (found < _REMOTE and distance >= axis.farthest):
            return
        if found < _REMOTE:
            distance *= 4
        else:
            distance += 1.0 if axis.careful and distance < 16 else distance
    yield side * limit
