"""A test of restrictions on the drift, by flipping the signs of the residuals and rebuilding the path.

The noise is symmetric, so under the null hypothesis each pattern of signs is as likely as the observed one.
The statistic is Rao's score statistic at the constrained maximum. A flip changes neither the scale nor the
index, and only the sign of a residual's score, so a rebuilt path needs no density and no fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from stableou.base.checks import Array
from stableou.base.linear import orthonormalise
from stableou.inference.intervals.resampling.flips import SIGNS_PER_WORD, flipped_sums, restricted_scores
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.objective import Maximum
from stableou.likelihood.ratio import Likelihood
from stableou.likelihood.tuned import TunedObjective


@dataclass(frozen=True, eq=False)
class Signs:
    """`count` random patterns of signs, as bits."""

    count: int
    words: NDArray[np.uint64]

    @classmethod
    def draw(cls, n: int, count: int, rng: np.random.Generator) -> "Signs":
        shape = (n, math.ceil(count / SIGNS_PER_WORD))
        return cls(count, rng.integers(2**64, size=shape, dtype=np.uint64))


def flip_pvalue(likelihood: Likelihood, constraint: Constraint, at: Maximum, signs: Signs) -> float:
    """The p-value of a constraint on the drift, whose maximum is `at`.

    Near beta = 2 the statistic's law depends on the free part of the drift, and that part's estimate is
    too poor to be plugged in. Each of the two cases has its remedy.
    """
    with np.errstate(all="ignore"):
        world = _NullWorld(likelihood, constraint, at)
        first, errors = world.resample(np.zeros((likelihood.layout.drift.stop, signs.count)), signs.words)
        if constraint.holds_lam:
            # The estimate of mu is then asymptotically sufficient for it. Condition on that estimate:
            # move each path's mu so that it would give the observed one.
            flipped = world.resample(-errors, signs.words)[0]
        else:
            # Each path is resampled in turn at its own estimate, which shows how far a plug-in shrinks
            # the statistic: a fast double bootstrap, reduced to a ratio of means. Borrowing the
            # neighbour's signs keeps them independent of that estimate, and the ratio's noise small.
            second = world.resample(np.roll(errors, 1, axis=1), signs.words)[0]
            flipped = first * np.sqrt(np.sum(first**2) / np.sum(second**2))
    observed = world.observed
    if not np.isfinite(flipped).all():
        # The null is so explosive that the paths overflow, or keeps nothing of the level. Both are far
        # from a unit root, where chi-square holds.
        return float(chdtrc(constraint.on_drift, likelihood.ratio(at)))
    if constraint.holds_lam and len(observed) == 1:
        # As in a unit-root test the statistic is far from centred, so each tail gets half of the level.
        beyond = min(np.count_nonzero(flipped >= observed), np.count_nonzero(flipped <= observed))
        return min(1.0, 2 * (1 + int(beyond)) / (signs.count + 1))
    return (1 + int(np.count_nonzero((flipped**2).sum(axis=1) >= observed @ observed))) / (signs.count + 1)


class _NullWorld:
    """The constrained fit, in orthonormal directions of the drift and in units of the noise's scale."""

    def __init__(self, likelihood: Likelihood, constraint: Constraint, at: Maximum) -> None:
        objective, layout, h, free = (
            likelihood.objective,
            likelihood.layout,
            likelihood.path.h,
            len(constraint.free),
        )
        m, k = likelihood.m, layout.drift.stop
        assert isinstance(objective, TunedObjective)
        slopes = objective.dynamics.errors_and_slopes(
            at.theta[layout.drift], objective.before, objective.after
        )[1]
        columns, triangle = slopes[np.newaxis] / np.exp(at.log_scale), np.zeros((1, k, k))
        orthonormalise(columns, triangle)
        # Reversed, the direction that holds the level of Y comes last.
        directions, forward = columns[0, ::-1] / math.sqrt(m), triangle[0, ::-1] * math.sqrt(m)
        self.tested = np.linalg.qr(forward @ constraint.basis, mode="complete")[0][:, free:].T.copy()
        self.decay = math.exp(-at.theta[layout.lam] * h)
        self.feedback = float(-h * self.decay / forward[-1, layout.lam])

        residuals, density = at.eps, objective.law.partials(at.eps, at.theta[layout.shape])
        psi = -density.d_y
        self.variance = psi @ psi / m
        self.curvature = max(-density.d_yy.mean(), self.variance / 4)
        # The fit has taken `free` degrees of freedom from the residuals that are flipped.
        self.observed = self.tested @ (directions @ psi) * math.sqrt((1 - free / m) / self.variance)

        rows = likelihood.path.rows
        self.basis, self.steps = np.zeros((likelihood.path.n, k)), np.zeros((likelihood.path.n, 3))
        self.basis[rows] = directions.T
        self.steps[rows, 0], self.steps[rows, 1], self.steps[rows, 2] = residuals, psi, 1.0

    def resample(self, shifts: Array, words: NDArray[np.uint64]) -> tuple[Array, Array]:
        """Rebuild paths with their drifts moved by `shifts`.

        Returns the standardised scores of the restrictions (paths, restrictions), and the errors (k, paths)
        that a constrained fit of each path would make, to first order.
        """
        sums = flipped_sums(self.basis, self.steps, self.decay, self.feedback, shifts, words)
        statistics, errors = restricted_scores(sums, self.tested)
        return statistics.T / math.sqrt(self.variance), errors / self.curvature
