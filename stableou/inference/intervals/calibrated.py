"""Intervals that hold their level in small samples, by inverting resampling tests."""

import math

import numpy as np

from stableou.base.checks import Array, Seed, checked_level, generator, whole_number
from stableou.base.errors import InputError
from stableou.inference.intervals.base import Piece
from stableou.inference.intervals.inversion import InvertedTest
from stableou.inference.intervals.scores import restriction_rows, score_pvalue
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood
from stableou.likelihood.objective import Maximum

RESAMPLES = 399
# Of steps times resamples. One test then takes a minute or two.
MAX_WORK = 10**9


class Calibrated(InvertedTest):
    """The resampling test of any constraint.

    All constraints share their random numbers, so the p-value is a fixed function that can be inverted.
    """

    tolerance = 0.04

    def __init__(self, likelihood: Likelihood, rng: Seed = None, resamples: int = RESAMPLES) -> None:
        super().__init__(likelihood)
        self.resamples = checked_resamples(resamples)
        if likelihood.path.n * self.resamples > MAX_WORK:
            raise InputError(
                f"Resampling is limited to {MAX_WORK:,} steps in all, and {self.resamples:,} resamples of "
                f"{likelihood.path.n:,} steps are more. Use fewer resamples, or the likelihood ratio."
            )
        # No seed means the seed 0, so that the same call gives the same answer.
        self._seed = int(generator(0 if rng is None else rng).integers(2**63))

    def title(self, place: int) -> str:
        return "calibrated"

    def test(self, constraint: Constraint) -> float:
        return self.test_at(constraint, self.likelihood.maximum(constraint), restriction_rows(constraint))

    def test_at(self, constraint: Constraint, at: Maximum, rows: Array) -> float:
        """The p-value of restrictions on `rows @ theta`, whose maximum is `at`, under this constraint.

        It is 0 if the ratio is too large to need resampling.
        """
        k, m = self.likelihood.layout.drift.stop, self.likelihood.m
        # Each smooth covariate can add about 3 to the ratio of a true lam near a unit root. Far beyond that,
        # the score is no guide: it fades as the residuals move into the tails. The noise gets five standard
        # errors, and the bias of a scale that is fitted along with k coefficients.
        most = 0.0
        if constraint.on_drift:
            most += 40 + 6 * k
        if constraint.on_noise:
            most += (5 + k / math.sqrt(m)) ** 2 + 3 * max(constraint.on_noise - 2, 0)
        if self.likelihood.ratio(at) > most:
            return 0.0
        return score_pvalue(
            self.likelihood, constraint, at, rows, self.resamples, np.random.default_rng(self._seed)
        )

    def pieces(self, place: int, level: float) -> list[Piece]:
        return super().pieces(place, resolvable_level(level, self.resamples))


def checked_resamples(resamples: int) -> int:
    return whole_number(resamples, "resamples", 39, 99_999)


def resamples_for(level: float) -> int:
    """The default, or as many more as the level needs, for callers that offer no choice."""
    return max(RESAMPLES, _least_resamples(level))


def _least_resamples(level: float) -> int:
    return math.ceil(round(2 / (1 - checked_level(level)), 6)) - 1


def resolvable_level(level: float, resamples: int) -> float:
    """The level, if so many resamples can give p-values on both sides of it."""
    needed = _least_resamples(level)
    if resamples < needed:
        raise InputError(f"A level of {level:g} needs resamples={needed} or more, not {resamples}.")
    return float(level)
