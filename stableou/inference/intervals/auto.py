"""The default intervals: for each parameter, the cheapest method that holds its level.

The thresholds come from pilot simulations. The study `calibration` measures the rule on other designs.
"""

import math
from functools import cached_property

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.inference.intervals.base import IntervalMethod, Piece, Ratio
from stableou.inference.intervals.calibrated import MAX_WORK, RESAMPLES, Calibrated
from stableou.inference.intervals.corrected import Corrected, lever_factor, levers
from stableou.inference.intervals.feedback import Feedback
from stableou.inference.intervals.inversion import Profile
from stableou.inference.intervals.wald import Wald
from stableou.likelihood.objective import Objective
from stableou.likelihood.ratio import Likelihood
from stableou.model.law import LOCATION

# Below these numbers of transitions, only resampling holds the level. Fitting k coefficients of the drift
# biases the scale by about k/sqrt(m) of its standard error, so the noise needs rows in proportion to k^2.
_FEWEST_ROWS = 100
_ROWS_PER_COEFFICIENT = 40
_ROWS_PER_SQUARED_COEFFICIENT = 12
# An estimate that fewer steps carry is far from normal, though its likelihood ratio is near chi-square.
_FEWEST_LEVERS = 40
# In the units of `rate_bias`.
MOST_BIAS = 0.3
# Wald's intervals need this many transitions, and the noise this many standard errors to any edge.
_MANY_ROWS = 5000
_FAR_FROM_EDGE = 10
# In standard errors.
_TOLERANCE = 0.005


class Auto(IntervalMethod):
    """The methods that the rule picks for one fit."""

    def __init__(self, likelihood: Likelihood, rng: Seed = None, resamples: int = RESAMPLES) -> None:
        self._likelihood, self._rng, self._resamples = likelihood, rng, resamples
        self._layout, self._theta = likelihood.layout, likelihood.best.theta
        self._coefficients = int(self._layout.free[self._layout.drift].sum())
        self._chosen: dict[int, IntervalMethod] = {}

    def title(self, place: int) -> str:
        return self.chosen(place).title(place)

    def pvalue(self, place: int, value: float) -> float:
        return self.chosen(place).pvalue(place, value)

    def pieces(self, place: int, level: float) -> list[Piece]:
        return self.chosen(place).pieces(place, level)

    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        free = np.flatnonzero(self._layout.free).tolist()
        return (self.chosen(free[0]) if free else self._wald).ratio_interval(ratio, level)

    def chosen(self, place: int) -> IntervalMethod:
        """The method for the parameter at `place`."""
        if place not in self._chosen:
            self._chosen[place] = (
                self._for_drift(place) if place < self._layout.drift.stop else self._for_noise
            )
        return self._chosen[place]

    @cached_property
    def corrected(self) -> Corrected | None:
        """The correction for the bias of lam, where it applies."""
        try:
            return Corrected(self._likelihood)
        except InputError:
            return None

    def _for_drift(self, place: int) -> IntervalMethod:
        objective = self._likelihood.objective
        if objective.m < max(_FEWEST_ROWS, _ROWS_PER_COEFFICIENT * self._coefficients):
            return self._calibrated
        if self.corrected is None and self._bias > MOST_BIAS:
            return self._calibrated
        if self.corrected and place == self._layout.lam:
            return self.corrected
        count = self._levers[place]
        if not count >= _FEWEST_LEVERS:
            factor = lever_factor(objective, self._theta, count if count >= 1 else 1.0)
            return Profile(self._likelihood, factor, _TOLERANCE)
        return self.corrected or (self._wald if objective.m >= _MANY_ROWS else self._profile)

    @cached_property
    def _for_noise(self) -> IntervalMethod:
        layout, m = self._layout, self._likelihood.m
        if m < max(_FEWEST_ROWS, _ROWS_PER_SQUARED_COEFFICIENT * self._coefficients**2):
            return self._calibrated
        bounded = layout.free & np.isfinite(layout.upper)
        room = np.minimum(self._theta - layout.lower, layout.upper - self._theta)[bounded]
        if m >= _MANY_ROWS and (room > _FAR_FROM_EDGE * np.sqrt(self._cov.diagonal()[bounded])).all():
            return self._wald
        return self._profile

    @cached_property
    def _levers(self) -> dict[int, float]:
        """For each coefficient of the drift, given lam if the correction sees to that."""
        places = np.flatnonzero(self._layout.free[self._layout.drift])
        if self.corrected:
            places = places[places != self._layout.lam]
        columns, backward = orthonormal(self._likelihood.objective.outline(self._theta).mean_slopes[places])
        return {place: levers(row @ columns) for place, row in zip(places.tolist(), backward, strict=True)}

    @cached_property
    def _bias(self) -> float:
        return rate_bias(self._likelihood.objective, self._theta)

    @cached_property
    def _cov(self) -> Array:
        return self._likelihood.objective.covariance(self._theta)

    @cached_property
    def _wald(self) -> Wald:
        return Wald(self._layout, self._theta, self._cov)

    @cached_property
    def _profile(self) -> Profile:
        return Profile(self._likelihood, tolerance=_TOLERANCE)

    @cached_property
    def _calibrated(self) -> IntervalMethod:
        if self._likelihood.path.n * self._resamples > MAX_WORK:
            return self._profile
        return Calibrated(self._likelihood, self._rng, self._resamples)


def rate_bias(objective: Objective, theta: Array) -> float:
    """A rough size of the bias in the rate of reversion, in standard errors.

    It is the standard error of the autoregression, times the number of steps for which a shock is remembered,
    times the number of coefficients in the drift.
    """
    layout, m, feedback = objective.layout, objective.m, Feedback(objective, theta)
    places, rates = np.flatnonzero(layout.free[layout.drift]), len(feedback.rates)
    if not rates:
        return 0.0
    backward = orthonormal(feedback.local.mean_slopes[places])[1]
    by_direction = backward[:rates, :rates].T @ feedback.decay_slopes[feedback.rates]
    information = m * objective.law.information(theta[layout.shape])[LOCATION, LOCATION]
    stderr = np.linalg.norm(by_direction, axis=0).mean() / math.sqrt(information)
    return float(len(places) * stderr / max(1 - feedback.decay.mean(), 1 / m))
