"""The peaks of a likelihood whose density is very narrow at its mode, as the stable one is at a small beta.

An elemental fit is a drift of k coefficients that meets k rows exactly. If few rows fall within the mode, the
likelihood has a peak beside almost every such fit. LAD with random weights draws them in any design, dummies
included. A search needs hundreds, so they are climbed in the compiled regression on the mean's slopes.

At an elemental fit the likelihood grows without bound as beta and the scale go to 0 (DuMouchel, 1973). With
few rows for each coefficient it is thus highest at the least beta, whatever the true one. Such a collapse is
no estimate, and the search does not follow it.
"""

import math
from collections.abc import Iterator
from heapq import nlargest

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import plain_or_compiled
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.lad import lad_fit
from stableou.likelihood.objective import Maximum, Objective
from stableou.likelihood.tangent import Tangent
from stableou.stable.domain import BETA_MIN

# A search ends after so many starts without a gain for each peak that it has met, or after the most.
_STARTS_PER_PEAK, _MOST_IDLE_STARTS = 32, 192
# A row's weight is a lognormal of this spread, over a power of its rank. A high power keeps near the peak.
_SPREAD = 2.0
_LEAST_POWER, _MOST_POWER = 0.5, 2.5
# In log-likelihood: the least difference between two peaks.
_DISTINCT = 1e-3
# The tangent is not the model, so this many of its peaks are tried if they are within so much of the highest.
_MOST_PEAKS, _MARGIN = 4, 3.0
# A collapse leaves less than this share of beta, and owes all its gain to the rows that it meets exactly.
_COLLAPSED = 2 / 3
_EXACT = 1e-6
# With fewer rows for each coefficient, any end at the least beta is a collapse: its intervals miss the truth.
_ROWS_AT_EDGE = 20
# The skewed law is not compiled, so it gets few starts. Each has its own (beta, skew).
_SKEWED_SHAPES = [(0.65, skew) for skew in (0.0, 0.6, 0.0, -0.6)] * 4


@plain_or_compiled
def too_few_rows(beta: float, m: float, k: int) -> bool:
    """Whether m rows leave the likelihood of k coefficients with such peaks. The bound comes from trials."""
    return beta < 1 and m < k * (2 / beta) ** 4


def has_collapsed(objective: Objective, at: Maximum, constraint: Constraint) -> bool:
    """Whether a free beta has ended at its least value, with too few rows for that to be believed."""
    beta = objective.layout.beta
    return beta not in constraint.noise and _is_bare_edge(at.theta[beta], objective.m, len(constraint.free))


def _is_bare_edge(beta: float, m: int, k: int) -> bool:
    return beta <= BETA_MIN and m < _ROWS_AT_EDGE * k


def elemental_peaks(
    objective: Objective, top: Maximum, constraint: Constraint, tolerance: float
) -> tuple[list[Maximum], float]:
    """The ends of climbs that may lead higher than `top`, and the log-likelihood of the highest collapse."""
    starts, collapse = _starts(objective, top, constraint)
    beta, ends = objective.layout.beta, []
    for start in starts:
        end = objective.maximise(objective.at(start), constraint, tolerance)
        # Where the regression has held the noise, a collapse shows only now.
        if end.theta[beta] < _COLLAPSED * start[beta]:
            collapse = max(collapse, end.loglik)
        else:
            ends.append(end)
    return ends, collapse


def _starts(objective: Objective, top: Maximum, constraint: Constraint) -> tuple[list[Array], float]:
    """Their starts, and the log-likelihood of the highest collapse that was met on the way."""
    layout, k = objective.layout, len(constraint.free)
    columns, to_drift = objective.directions(top.theta, constraint)
    # On the chart, a change of the law's shape leaves each step's mean and scale nearly as they are.
    chart, rng = objective.chart(top.theta, constraint), np.random.default_rng(0)

    def start(coefficients: Array, shape: Array | tuple[float, ...]) -> Array:
        point = chart.origin.copy()
        point[:k] = coefficients
        point[chart.shape] = np.where(chart.free[chart.shape], shape, point[chart.shape])
        return chart.theta(point)

    if not objective.law.symmetric:
        fits = _elemental_fits(columns, top.eps, len(_SKEWED_SHAPES), rng)
        return list(map(start, fits, _SKEWED_SHAPES)), -math.inf

    # The regression's scale is free. Any other noise is left to the model's own climb.
    free = np.ones(k + 2, dtype=bool)
    free[k:] = "sigma" in layout.names and not constraint.noise
    tangent = Tangent(columns, for_kernels(top.eps), to_drift, free, np.zeros(k + 2))
    peaks, collapse = _other_peaks(tangent, top.theta[layout.beta], rng)
    starts = [start(peak[:k], peak[k : k + 1]) for peak in peaks]
    if free[-1]:
        for theta, peak in zip(starts, peaks, strict=True):
            theta[layout.sigma] *= np.exp(peak[-1])
    return starts, collapse - objective.m * float(np.mean(top.log_scale))


def _other_peaks(tangent: Tangent, beta: float, rng: np.random.Generator) -> tuple[list[Array], float]:
    """The tangent's highest peaks, but for the one where it touches, and its highest collapse's height."""

    def climb(point: Array) -> float:
        height, converged = tangent.climb(point, 10 * _DISTINCT)
        return height if converged else -math.inf

    k, m = tangent.columns.shape
    first = best = np.append(np.zeros(k), [beta, 0.0])
    highest, highest_collapse, idle = climb(first), -math.inf, 0
    peaks = {highest: first}
    while idle < min(_STARTS_PER_PEAK * len(peaks), _MOST_IDLE_STARTS):
        centre, residuals = best, tangent.response - best[:k] @ tangent.columns
        for coefficients in _elemental_fits(tangent.columns, residuals, _STARTS_PER_PEAK, rng):
            point = np.append(centre[:k] + coefficients, centre[k:])
            height, idle = climb(point), idle + 1
            if height == -math.inf or any(abs(height - known) < _DISTINCT for known in peaks):
                continue
            fallen = point[k] < _COLLAPSED * beta and height - highest < _gain_at_mode(tangent, point, best)
            if fallen or (tangent.free[k] and _is_bare_edge(float(point[k]), m, k)):
                highest_collapse = max(highest_collapse, height)
                continue
            peaks[height] = point
            if height > highest:
                best, highest, idle = point, height, 0
    near = [peaks[height] for height in nlargest(_MOST_PEAKS, peaks) if height > highest - _MARGIN]
    return [peak for peak in near if peak is not first], highest_collapse


def _gain_at_mode(tangent: Tangent, point: Array, other: Array) -> float:
    """What the rows that a peak meets exactly gain from its higher mode, Gamma(1 + 1/beta)/(pi s).

    There are k of them, or more if the series has ties.
    """
    residuals = tangent.response - point[:-2] @ tangent.columns
    count = max(len(tangent.columns), np.count_nonzero(np.abs(residuals) < _EXACT * np.exp(point[-1])))
    return count * (math.lgamma(1 + 1 / point[-2]) - math.lgamma(1 + 1 / other[-2]) - point[-1] + other[-1])


def _elemental_fits(
    columns: Array, residuals: Array, count: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield random elemental fits. The likeliest rows are those that the least change of the drift meets."""
    k, m = columns.shape
    lengths = np.linalg.norm(columns, axis=0) + 1e-8
    log_ranks = np.log(k + (np.abs(residuals) / lengths).argsort().argsort())
    for power in np.linspace(_LEAST_POWER, _MOST_POWER, count):
        weights = np.exp(_SPREAD * rng.standard_normal(m) - power * log_ranks) / lengths
        yield lad_fit(columns * weights, residuals * weights)[0]
