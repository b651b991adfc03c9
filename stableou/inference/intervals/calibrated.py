"""Intervals that hold their level in small samples, by inverting resampling tests."""

import math
from functools import cached_property

import numpy as np

from stableou.base.checks import Seed, checked_level, generator, whole_number
from stableou.base.errors import InputError
from stableou.inference.intervals.inversion import ConfidenceSets, in_basic_model, invert
from stableou.inference.intervals.resampling.scores import score_pvalue
from stableou.inference.intervals.resampling.signflip import Signs, flip_pvalue
from stableou.inference.intervals.resampling.simulated_ratio import SimulatedRatios
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.objective import Maximum
from stableou.likelihood.ratio import Likelihood

RESAMPLES = 399
# Of steps times resamples. The signs then take 250 MB, and one test several seconds.
MAX_WORK = 10**9


class CalibratedTest:
    """The resampling test of any constraint on the drift, or on the noise.

    All constraints share their random numbers, so the p-value is a fixed function that can be inverted.
    """

    def __init__(self, likelihood: Likelihood, rng: Seed, resamples: int = RESAMPLES) -> None:
        self.likelihood, self.resamples = likelihood, checked_resamples(resamples)
        if likelihood.path.n * self.resamples > MAX_WORK:
            raise InputError(
                f"Resampling is limited to {MAX_WORK:,} steps in all, and {self.resamples:,} resamples of "
                f"{likelihood.path.n:,} steps are more. Use fewer resamples, or the likelihood ratio."
            )
        self._sign_seed, self._noise_seed = generator(rng).integers(2**63, size=2).tolist()

    def __call__(self, constraint: Constraint) -> float:
        return self.pvalue(constraint, self.likelihood.maximum(constraint))

    def pvalue(self, constraint: Constraint, at: Maximum) -> float:
        """The p-value, given the constrained maximum; 0 if the ratio is too large to need resampling."""
        ratio, k, m = self.likelihood.ratio(at), self.likelihood.layout.drift.stop, self.likelihood.m
        # Each smooth covariate can add about 3 to the ratio of a true lam near a unit root. Far beyond that,
        # the score is no guide: it fades as the residuals move into the tails. The noise gets five standard
        # errors, and the bias of a scale that is fitted along with k coefficients.
        most = 40 + 6 * k if constraint.on_drift else (5 + k / math.sqrt(m)) ** 2
        if ratio > most + 3 * max(constraint.on_noise - 2, 0):
            return 0.0
        if not in_basic_model(self.likelihood):
            noise = np.random.default_rng(self._noise_seed)
            return score_pvalue(self.likelihood, constraint, at, self.resamples, noise)
        if constraint.on_drift:
            return flip_pvalue(self.likelihood, constraint, at, self._signs)
        return self._ratios.pvalue(constraint, at)

    @cached_property
    def _ratios(self) -> SimulatedRatios:
        return SimulatedRatios(self.likelihood, self.resamples, self._noise_seed)

    @cached_property
    def _signs(self) -> Signs:
        # Twice as many, since the test of lam splits its level between two tails.
        count = 2 * self.resamples + 1
        return Signs.draw(self.likelihood.path.n, count, np.random.default_rng(self._sign_seed))

    def intervals(self, level: float) -> ConfidenceSets:
        return invert(self.likelihood, self, resolvable_level(level, self.resamples), tolerance=0.04)


def calibrated_intervals(
    likelihood: Likelihood, level: float = 0.95, rng: Seed = None, resamples: int = RESAMPLES
) -> ConfidenceSets:
    """For each parameter, the values that the resampling test does not reject."""
    return CalibratedTest(likelihood, rng, resamples).intervals(level)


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
