"""A test of beta or sigma: the likelihood ratio against its law in samples simulated from the null fit.

All that counts of a sample is the side of the observed ratio on which its own falls. So it is fitted only if
two cheaper bounds leave that open: its ratio under a nearby hypothesis, and its score statistic.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from stableou.base.checks import Array
from stableou.base.linear import solve_each
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.kernels.regression import likelihoods
from stableou.likelihood.multistart import few_levers
from stableou.likelihood.objective import Maximum
from stableou.likelihood.ratio import Likelihood
from stableou.likelihood.tuned import Tangent, TunedObjective
from stableou.stable.table import table

# With the last step's promised gain added, this leaves the ratio right to about 0.01.
_TOLERANCE = 0.25
_NUMBERS_AT_ONCE = 2**18
# The ratio's law is chi-square once there are many jumps, about n (2 - beta), and few coefficients.
_MANY_JUMPS = 500
_ROWS_PER_SQUARED_COEFFICIENT = 100

# The bounds are on the root of the ratio. They are measured, not proved, and lie well beyond the errors seen.
# They are used only where the likelihood has one peak.
_ROWS_PER_COEFFICIENT = 64
# What `_TOLERANCE` can leave of the error in a ratio.
_FIT_ERROR = 0.2
# The root moves by less than this times the distance between two hypotheses.
_SLOPE = 7.0
# The score's root misses it by less than a sample's own doubt, and these over sqrt(jumps) and times k/n.
_JUMP_ERROR, _DRIFT_ERROR = 4.5, 32.0

Rows = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class _Null:
    """A hypothesis, and the lowest and highest root of the ratio that each sample may have under it."""

    beta: float
    tangent: Tangent
    bounds: Array

    @cached_property
    def has_one_peak(self) -> bool:
        """Few rows, rows of great leverage and a beta under 1 can each give a sample several."""
        k, m = self.tangent.columns.shape
        levers = few_levers(self.tangent.columns.reshape(k, 1, m)).any()
        return self.beta >= 1 and m >= _ROWS_PER_COEFFICIENT * k and not levers

    def undecided(self, root: float, samples: slice | Rows) -> NDArray[np.bool_]:
        low, high = self.bounds[:, samples]
        return (low > root) == (high < root)

    def distance(self, other: "_Null") -> float:
        """Infinite if they hold different parameters."""
        own, others = self.tangent, other.tangent
        if (own.free != others.free).any():
            return math.inf
        by_beta = abs(math.log(self.beta / (2 - self.beta) * (2 - other.beta) / other.beta))
        by_columns = np.linalg.norm(own.columns - others.columns) / math.sqrt(len(own.response))
        return float(by_beta + by_columns + np.linalg.norm(own.tie[:-1] - others.tie[:-1]))


class SimulatedRatios:
    """The test of any constraint on beta or sigma. Each sample has the same uniforms under all of them."""

    def __init__(self, likelihood: Likelihood, resamples: int, seed: int) -> None:
        assert isinstance(likelihood.objective, TunedObjective)
        self._likelihood, self._objective, self._resamples = likelihood, likelihood.objective, resamples
        self._bits, self._next_sample = np.random.PCG64(seed), 0
        self._rng = np.random.Generator(self._bits)
        self._earlier: list[_Null] = []

    def pvalue(self, constraint: Constraint, at: Maximum) -> float:
        """The p-value of a constraint whose maximum is `at`.

        Simulation stops once a twentieth of `resamples` have exceeded the observed ratio. That is the
        sequential p-value of Besag and Clifford (1991), which is valid at every level.
        """
        likelihood, resamples = self._likelihood, self._resamples
        observed, beta = likelihood.ratio(at), float(at.theta[likelihood.layout.beta])
        m, k = likelihood.m, likelihood.layout.drift.stop
        large = m * (2 - beta) >= _MANY_JUMPS and m >= _ROWS_PER_SQUARED_COEFFICIENT * k**2
        # Where lam has run off to infinity, there is no regression to simulate from.
        if large or not np.isfinite((tangent := self._objective.tangent(at, constraint)).to_drift).all():
            return float(chdtrc(constraint.on_noise, observed))
        released, null = self._objective.tangent(at, likelihood.holding({})), self._null(beta, tangent)
        enough, drawn, exceeded = (resamples + 1) // 20, 0, 0
        while drawn < resamples:
            # About half of what seems to be needed, so that little is drawn in vain.
            wanted = max(enough - exceeded, (enough - exceeded) * drawn // (2 * exceeded + 2))
            # Those that are decided already cost nothing.
            costs = np.cumsum(null.undecided(math.sqrt(observed), slice(drawn, None)))
            count = int(costs.searchsorted(min(wanted, max(1, _NUMBERS_AT_ONCE // m)), "right"))
            hits = np.flatnonzero(self._exceed(null, released, np.arange(drawn, drawn + count), observed))
            if exceeded + len(hits) >= enough:
                return enough / (drawn + int(hits[enough - exceeded - 1]) + 1)
            drawn, exceeded = drawn + count, exceeded + len(hits)
        return (exceeded + 1) / (resamples + 1)

    def _null(self, beta: float, tangent: Tangent) -> _Null:
        """With the bounds that earlier hypotheses give."""
        null = _Null(beta, tangent, np.repeat([[-np.inf], [np.inf]], self._resamples, axis=1))
        if null.has_one_peak:
            for other in self._earlier:
                reach = _SLOPE * null.distance(other)
                np.fmax(null.bounds[0], other.bounds[0] - reach, out=null.bounds[0])
                np.fmin(null.bounds[1], other.bounds[1] + reach, out=null.bounds[1])
            self._earlier.append(null)
        return null

    def _exceed(self, null: _Null, released: Tangent, samples: Rows, observed: float) -> NDArray[np.bool_]:
        """Whether the ratio of each of these samples reaches the observed one."""
        root, (low, high) = math.sqrt(observed), null.bounds
        rows = samples[null.undecided(root, samples)]
        # The regressors stay as observed: the ratio's law depends on little but their number.
        noise = self._draw(rows, null.beta)
        k, m = null.tangent.columns.shape
        error = _JUMP_ERROR / math.sqrt(m * (2 - null.beta)) + _DRIFT_ERROR * k / m
        # The score costs a quarter of a fit, so it pays only where it is likely to decide.
        vague = (low[rows] + error < root - error) & (root > error + 0.6)
        if vague.any() and null.has_one_peak and null.tangent.free[-2:].any():
            roots, doubts = self._score_roots(null, noise if vague.all() else noise[vague])
            low[rows[vague]], high[rows[vague]] = roots - doubts - error, roots + doubts + error
            left = null.undecided(root, rows)
            rows, noise = rows[left], noise[left]
        exceed = low[samples] > root
        if len(rows):
            ratios = np.maximum(null.tangent.ratios(noise, null.beta, _TOLERANCE, released), 0.0)
            low[rows], high[rows] = np.sqrt(np.maximum([ratios - _FIT_ERROR, ratios + _FIT_ERROR], 0.0))
            exceed[rows - samples[0]] = ~(ratios < observed)
        return exceed

    def _draw(self, samples: Rows, beta: float) -> Array:
        """The shocks of these samples, which follow each other in one stream of two uniforms a shock."""
        m, shape = self._likelihood.m, np.array([beta])
        noise, starts = np.empty((len(samples), m)), np.flatnonzero(np.diff(samples, prepend=-2) > 1).tolist()
        for start, stop in zip(starts, [*starts[1:], len(samples)], strict=False):
            first = int(samples[start])
            self._bits.advance(2 * m * (first - self._next_sample) % 2**128)
            self._objective.law.fill(noise[start:stop].reshape(-1), shape, self._rng)
            self._next_sample = first + stop - start
        return noise

    def _score_roots(self, null: _Null, noise: Array) -> tuple[Array, Array]:
        """The root of each sample's ratio if its log-likelihood were quadratic; NaN if that has no maximum.

        The curvature is a mix of the observed and the expected information. The gap between the roots that
        two mixes give is returned too: it is wide for a sample that is far from quadratic.
        """
        (k, m), tie, rows = null.tangent.columns.shape, null.tangent.tie, len(noise)
        points = np.tile([*np.zeros(k), null.beta, 0.0], (rows, 1))
        design, wanted = null.tangent.columns[np.newaxis], np.ones(rows, bool)
        _, scores, hessians = likelihoods(table(), design, noise, points, wanted)
        one_draw, expected = self._objective.law.information(np.array([null.beta])), np.eye(k + 2)
        expected[:k, :k] *= one_draw[0, 0]
        expected[k:, k:] = one_draw[1:, 1:]
        # The gradient of what is held, beta or log sigma, in (coefficients..., beta, log s).
        held = np.append(-tie[:k], [tie[k] / null.beta**2, 1.0]) if null.tangent.free[k] else np.eye(k + 2)[k]
        mixes = np.concatenate([share * m * expected - (1 - share) * hessians for share in (0.25, 0.75)])
        weights = solve_each(mixes, np.broadcast_to(held, (2 * rows, k + 2))).reshape(2, rows, -1)
        with np.errstate(invalid="ignore"):
            first, second = np.abs((weights * scores).sum(axis=-1)) / np.sqrt(weights @ held)
        return (first + second) / 2, np.abs(first - second)
