"""The search for the highest peak of a likelihood, with and without constraints.

Four things give the likelihood further peaks, and each has its own starts:

- Spikes that return at once have great leverage, and draw LAD to a slope that fits them and no other row.
- At a coarse step, a few rows just after the largest jumps carry most of the information on lam. If one of
  them has a large shock of its own, the slope through it is a peak, and the slope through the others another.
- At a small beta the density is so narrow at its mode that a drift which meets a few rows exactly is a peak.
- A scale that follows the residuals makes the likelihood rough where its recursion magnifies errors.

Each is recognised in one pass over the residuals, so a series that has none of them pays for no second climb.
On a very rough likelihood the search is not certain.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, for_kernels, real_array
from stableou.base.errors import InputError
from stableou.base.jit import kernel, plain_or_compiled, summing_kernel
from stableou.likelihood.constraint import Constraint, LocalChart
from stableou.likelihood.elemental import elemental_peaks, has_collapsed, too_few_rows
from stableou.likelihood.objective import TOLERANCE, Maximum, Objective
from stableou.likelihood.start import leverage_direction, rough_estimate
from stableou.likelihood.sums import information_sum, slope_rows
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE
from stableou.model.volatility import Volatility

# A peak counts as a rival within this much log-likelihood of the highest, as a 95% interval would.
RIVAL_GAP = 1.92
# In standard errors. One clean series in a hundred has a larger autocorrelation of its residuals.
_AUTOCORRELATED = 2.6
# Spikes in more than a fifth of the rows could leave the lagged values a kurtosis below this.
_SPIKY = 3.5
# With this many rows' worth of leverage, or this share of all rows, no few of them can make a peak.
_MANY_ROWS, _LARGE_SHARE = 100.0, 0.125
# The slopes through so many rows are weighed, and one is tried if it is within this much of the peak.
_ROWS_WEIGHED, _MARGIN = 20, 6.0
_MOST_SLOPES = 3
# Below this beta, the few rows that dominate any column have elemental peaks, however long the series is.
_NARROW_BETA = 0.7
# The steep side of a skewed law is about as sharp as the symmetric law with this share of its beta.
_SKEWED_SHARE = 0.75
# A recursion that magnifies an error by more than this makes the likelihood rough.
_ROUGH = 3.0
# On a rough likelihood: the most further starts, and how often they must find the highest peak again.
_MOST_ROUGH_STARTS, _LEAST_CONFIRMATIONS = 40, 2
# For each scoring step: the leverage, in multiples of the mean, at which a transition has half its weight.
_HALF_WEIGHT_AT = np.geomspace(2.0, 50.0, 16)
# From the least to the most of the first steps have random weights as well, so that each walk goes elsewhere.
_RANDOM_STEPS = 3, 13


class Likelihood:
    """An objective, with its highest maximum, which is sought from the estimate `values`."""

    def __init__(self, objective: Objective, values: ArrayLike) -> None:
        self.objective, self.values = objective, real_array(values, "values")
        self.path, self.layout, self.m = objective.path, objective.layout, objective.m
        if self.values.shape != (self.layout.size,) or not np.isfinite(self.values).all():
            raise InputError("Likelihood-based intervals and tests need an estimate of every parameter.")

    def holding(self, values: dict[int, float]) -> Constraint:
        """The constraint that holds the entries of theta at these places."""
        return Constraint.holding(self.layout, values)

    @cached_property
    def peaks(self) -> list[Maximum]:
        """The maximum that is reached from the estimate, and all others that are found, from the highest."""
        start = self.objective.at(self.values.clip(self.layout.lower, self.layout.upper))
        first = self.objective.maximise(start, self.holding({}))
        if not first.converged or has_collapsed(self.objective, first, self.holding({})):
            raise InputError("The likelihood has no maximum near this estimate, so it gives no ratio.")
        maxima = [peak for peak in search(self.objective, first, self.holding({})) if peak.converged]
        return maxima if maxima and maxima[0].loglik >= first.loglik else [first, *maxima]

    @property
    def best(self) -> Maximum:
        """The highest maximum."""
        return self.peaks[0]

    @cached_property
    def cov(self) -> Array:
        """The covariance of the estimates, from the information at the highest maximum."""
        return self.objective.covariance(self.best.theta)

    def maximum(self, constraint: Constraint) -> Maximum:
        """The highest maximum under the constraint. It does not depend on what was asked before."""
        found = self.objective.maximise(self.best, constraint)
        for peak in self.peaks[1:]:
            # A constraint can only lower a peak.
            if peak.loglik > found.loglik:
                other = self.objective.maximise(peak, constraint)
                found = other if other.loglik > found.loglik else found
        # An interval takes hundreds of these, so only the compiled search for elemental peaks is affordable.
        is_rough = too_few_rows(found.theta[self.layout.beta], self.m, len(constraint.free))
        if found.converged and not (is_rough and self.objective.law.symmetric):
            return found
        return search(self.objective, found, constraint)[0]

    def ratio(self, restricted: Maximum) -> float:
        """The likelihood ratio statistic of a restricted maximum."""
        return max(2 * (self.best.loglik - restricted.loglik), 0.0)


def search(
    objective: Objective, first: Maximum, constraint: Constraint, tolerance: float = TOLERANCE
) -> list[Maximum]:
    """The distinct ends of a first climb and of all further ones, from the highest down.

    The highest may be no maximum at all. Collapses of beta are left out, unless there is no other maximum.
    """
    peaks, collapse = [first], -math.inf

    def climb(start: Array) -> Maximum:
        found = objective.maximise(objective.at(start), constraint, tolerance)
        peaks[:] = _ranked(peaks, found)
        return found

    with np.errstate(all="ignore"):
        if len(constraint.free) and (not first.converged or _may_have_spikes(objective, first, constraint)):
            climb(rough_estimate(objective, constraint, self_weighted=True))
        if not peaks[0].converged:
            # On a nearly white series LAD can run off to lam = infinity, past a peak. One turn goes less far.
            climb(rough_estimate(objective, constraint, turns=1))

        for _ in range(_MOST_SLOPES):
            top = peaks[0]
            start = _through_another_row(objective, top, constraint)
            if start is None:
                break
            found = climb(start)
            if found is not peaks[0] or _alike(found, top):
                break

        top = next((peak for peak in peaks if peak.converged), peaks[0])
        if has_elemental_peaks(objective, top, constraint) and not has_collapsed(objective, top, constraint):
            ends, collapse = elemental_peaks(objective, top, constraint, tolerance)
            for found in ends:
                peaks[:] = _ranked(peaks, found)
            if not peaks[0].converged:
                # On uneven times the steps' relative scales move with beta, and a climb outruns its chart.
                climb(peaks[0].theta)

        if _magnification(objective, peaks[0]) > _ROUGH:
            rng, confirmations = np.random.default_rng(0), 0
            for _ in range(_MOST_ROUGH_STARTS):
                top = peaks[0]
                start, height = _scoring_start(objective, top.theta, constraint, rng)
                gain = climb(start).loglik - top.loglik if height > top.loglik - _MARGIN else -math.inf
                if gain > RIVAL_GAP / 2:
                    confirmations = 0
                elif gain > -RIVAL_GAP / 2:
                    confirmations += 1
                # The rougher the likelihood, the more often its highest peak must be found again.
                if confirmations >= 2 + 4 * math.log10(_magnification(objective, peaks[0])):
                    break
            if confirmations < _LEAST_CONFIRMATIONS:
                peaks[0] = replace(peaks[0], converged=False)
    sound = [peak for peak in peaks if not has_collapsed(objective, peak, constraint)]
    if not sound or not sound[0].converged:
        return peaks
    if sound[0] is not peaks[0] or collapse > sound[0].loglik:
        sound[0] = replace(sound[0], below_collapse=True)
    return sound


def rival(peaks: list[Maximum]) -> Maximum | None:
    """Another peak that is nearly as high as the first."""
    near = (peak for peak in peaks[1:] if peak.converged and peak.loglik > peaks[0].loglik - RIVAL_GAP)
    return next(near, None)


def _ranked(peaks: list[Maximum], found: Maximum) -> list[Maximum]:
    """The peaks with this one among them. Of two with the same means, the higher stays."""

    def height(peak: Maximum) -> float:
        # Beside a maximum, a climb that has only stalled must not win by its rounding.
        return peak.loglik if peak.converged else peak.loglik - 0.01

    twins = [peak for peak in peaks if _alike(peak, found)]
    if not math.isfinite(found.loglik) or any(height(twin) + 1e-6 >= height(found) for twin in twins):
        return peaks
    return sorted([*(peak for peak in peaks if peak not in twins), found], key=height, reverse=True)


def _alike(one: Maximum, other: Maximum) -> bool:
    """Whether their means differ by less than about a standard error."""
    return bool(np.linalg.norm(other.eps * np.exp(other.log_scale - one.log_scale) - one.eps) < 1)


def _magnification(objective: Objective, at: Maximum) -> float:
    """The most by which the volatility's recursion magnifies an error; 1 without volatility."""
    volatility = Volatility.of(objective.layout, objective.law, at.theta)
    return volatility.magnification(at.eps) if volatility and math.isfinite(at.loglik) else 1.0


def _may_have_spikes(objective: Objective, at: Maximum, constraint: Constraint) -> bool:
    columns, _ = objective.directions(at.theta, constraint)
    return _kurtosis(columns[0]) > _SPIKY and _autocorrelated(for_kernels(at.eps))


def has_elemental_peaks(objective: Objective, at: Maximum, constraint: Constraint) -> bool:
    """Whether the likelihood about this point may have peaks beside elemental fits."""
    if not math.isfinite(at.loglik):
        return False
    beta = at.theta[objective.layout.beta]
    if too_few_rows(
        beta if objective.law.symmetric else _SKEWED_SHARE * beta, objective.m, len(constraint.free)
    ):
        return True
    return beta < _NARROW_BETA and any(map(_few_rows_dominate, objective.directions(at.theta, constraint)[0]))


def _through_another_row(objective: Objective, top: Maximum, constraint: Constraint) -> Array | None:
    """The most promising start whose slope fits a row of great leverage that `top` misses."""
    if not math.isfinite(top.loglik) or not len(constraint.free):
        return None
    layout, (columns, to_drift) = objective.layout, objective.directions(top.theta, constraint)
    if not _few_rows_dominate(columns[0]):
        return None
    slope = objective.outline(top.theta).mean_slopes[constraint.free[0]]
    rows = _promising_rows(for_kernels(slope), for_kernels(top.eps), top.theta[layout.beta])
    if not len(rows):
        return None
    direction = leverage_direction(columns)
    leverage = direction @ columns
    moves = np.append(0.0, top.eps[rows] / leverage[rows])
    values = objective.law.logpdf(np.nan_to_num(top.eps - np.outer(moves, leverage)), top.theta[layout.shape])
    values = values.sum(axis=1)
    best = 1 + values[1:].argmax()
    if not values[best] > values[0] - _MARGIN:
        return None
    start = top.theta.copy()
    start[layout.drift] += to_drift @ direction * moves[best]
    return start


@kernel
def worth_searching(designs: Array, responses: Array, points: Array, forward: Array) -> NDArray[np.bool_]:
    """For a batch of regressions at their maxima: whether `search` would try another start.

    The designs have orthonormal columns, and `forward` gives the original ones in terms of them.
    """
    rows, k, m = designs.shape
    found, eps, slope = np.empty(rows, np.bool_), np.empty(m), np.empty(m)
    for row in range(rows):
        found[row] = too_few_rows(points[row, k], m, k)
        if points[row, k] < _NARROW_BETA:
            for i in range(k):
                found[row] |= _few_rows_dominate(designs[row, i])
        if found[row] or not _kurtosis(designs[row, 0]) > _SPIKY:
            continue
        inverse = math.exp(-points[row, k + 1])
        for j in range(m):
            eps[j], slope[j] = responses[row, j] * inverse, 0.0
        for i in range(k):
            column, coefficient, share = designs[row, i], points[row, i] * inverse, forward[row, i, 0]
            for j in range(m):
                eps[j] -= coefficient * column[j]
                slope[j] += share * column[j]
        found[row] = _autocorrelated(eps) or (
            _few_rows_dominate(designs[row, 0]) and len(_promising_rows(slope, eps, points[row, k])) > 0
        )
    return found


@summing_kernel
def _autocorrelated(eps: Array) -> bool:
    """Whether the clipped residuals follow each other, as they do at a slope that few rows agree with."""
    total = squares = 0.0
    for j in range(len(eps) - 1):
        this, following = min(max(eps[j], -2.0), 2.0), min(max(eps[j + 1], -2.0), 2.0)
        total += this * following
        squares += (this * following) * (this * following)
    return total * total > _AUTOCORRELATED * _AUTOCORRELATED * squares


@summing_kernel
def _kurtosis(column: Array) -> float:
    """The mean fourth power of a column of mean square 1."""
    total = 0.0
    for j in range(len(column)):
        total += (column[j] * column[j]) * (column[j] * column[j])
    return total / len(column)


@plain_or_compiled
def _few_rows_dominate(column: Array) -> bool:
    """Whether a few rows dominate a column of mean square 1."""
    return len(column) < min(_MANY_ROWS, _LARGE_SHARE * len(column)) * _kurtosis(column)


@kernel
def _promising_rows(slope: Array, eps: Array, beta: float) -> NDArray[np.int64]:
    """Of the rows whose slope lies farthest out, those that the fit misses and could meet at little cost."""
    # The median of some thirty of them. np.median would take seconds to compile.
    sample = slope[:: len(slope) // 32 + 1]
    centre = sample[0]
    for value in sample:
        below = 0
        for other in sample:
            below += other < value
        if below == len(sample) // 2:
            centre = value

    # An insertion sort keeps the farthest.
    size = min(_ROWS_WEIGHED, len(slope))
    top, found, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    for j in range(len(slope)):
        place = min(j, size)
        while place > 0 and abs(slope[j] - centre) > abs(slope[top[place - 1]] - centre):
            if place < size:
                top[place] = top[place - 1]
            place -= 1
        if place < size:
            top[place] = j

    # A rough log density, with the law's own tails and about its width.
    width = beta * beta
    for row in top:
        if abs(eps[row]) > 1.5 * width:
            move, gain = eps[row] / (slope[row] - centre), 0.0
            for i in top:
                moved = eps[i] - move * (slope[i] - centre)
                gain += math.log((width * width + eps[i] * eps[i]) / (width * width + moved * moved))
            if gain * (1 + beta) / 2 > -_MARGIN:
                found[count] = row
                count += 1
    return found[:count]


def _scoring_start(
    objective: Objective, theta: Array, constraint: Constraint, rng: np.random.Generator
) -> tuple[Array, float]:
    """The highest point on a walk away from theta, and its log-likelihood. The steps need not lead uphill.

    They are Fisher's scoring steps. Where a score-driven recursion magnifies errors, a few transitions are
    very sensitive to theta, and each gives the likelihood ridges of its own. That sensitivity depends only on
    the past, so the score still has mean zero at the truth if they count for less. Its root is then found
    from much farther away than the highest peak is.
    """
    best, highest, random_steps = theta, -np.inf, rng.integers(*_RANDOM_STEPS, endpoint=True)
    for k, half_weight_at in enumerate(_HALF_WEIGHT_AT):
        weights = rng.exponential(size=objective.m) if k < random_steps else np.ones(objective.m)
        try:
            value, moved = _scoring_step(objective, theta, constraint, weights, half_weight_at)
        except np.linalg.LinAlgError:
            break
        if k >= random_steps and value > highest:
            best, highest = theta, value
        if not np.isfinite(moved).all() or not np.isfinite(objective.linearise(moved).eps).all():
            break
        theta = moved
    return best, highest


def _scoring_step(
    objective: Objective, theta: Array, constraint: Constraint, weights: Array, half_weight_at: float
) -> tuple[float, Array]:
    """The log-likelihood at theta, and the theta after one weighted step."""
    local, shape = objective.linearise(theta), theta[objective.layout.shape]
    chart = objective.chart(theta, constraint)
    density, one_draw = objective.law.partials(local.eps, shape), objective.law.information(shape)
    rows, free = slope_rows(local, chart.jacobian(theta, local)), np.ix_(chart.free, chart.free)
    by_mean, by_scale = np.split(rows[:-1], 2)

    def inverse_information(weights: Array) -> Array:
        inverse = np.zeros((len(by_mean),) * 2)
        inverse[free] = np.linalg.inv(information_sum(rows * weights @ rows.T, one_draw, chart.shape)[free])
        return inverse

    damping = np.ones(objective.m)
    for _ in range(3):
        inverse = inverse_information(damping)
        leverage = one_draw[LOCATION, LOCATION] * (by_mean * (inverse @ by_mean)).sum(axis=0)
        leverage += one_draw[LOG_SCALE, LOG_SCALE] * (by_scale * (inverse @ by_scale)).sum(axis=0)
        damping = 1 / (1 + leverage * objective.m / chart.free.sum() / half_weight_at)

    terms = density.scores(local.eps) * weights * damping
    score = by_mean @ terms[LOCATION] + by_scale @ terms[LOG_SCALE]
    score[chart.shape] += terms[SHAPE].sum(axis=1)
    step = inverse_information(damping) @ score
    step /= max(1.0, np.abs(chart.limits(np.sqrt(by_scale**2 @ damping / objective.m)) @ step).max())
    return float(density.logpdf.sum() - local.log_scale.sum()), chart.theta(_inside(chart, step))


def _inside(chart: LocalChart, step: Array) -> Array:
    """The point after the step. An entry goes at most halfway to its bound."""
    origin = chart.origin
    return (origin + step).clip((origin + chart.lower) / 2, (origin + chart.upper) / 2)
