"""The default intervals: for each parameter, the cheapest method that holds its level.

There are m transitions and k estimated parameters in the drift. Heavy tails slow the approach to the normal
law, so let s = (1.3/beta)^3 for beta under 1.3, and otherwise 1. The first case that applies decides.

    any        beta < 1, and m < 4 k / beta^4                                 calibrated
    lam        the correction applies, and m >= 15 max(k, 3)                  corrected
    the drift  m < max(100, 40 s k)                                           calibrated
               no correction applies, and the series is short for its memory  calibrated
               fewer than 40 s steps carry the estimate, as for a dummy       profile, with Bartlett's factor
               the correction applies                                         corrected
               otherwise                                                      profile; wald from m = 5,000
    the noise  m < max(100, 12 k^2, 64 for each of its parameters)            calibrated
               skew is estimated, and m (2 - beta) < 100                      calibrated
               gain is within 3 standard errors of 0                          calibrated
               m >= 5,000, and each edge is over 10 standard errors away      wald
               otherwise                                                      profile, allowing for beta <= 2

Where resampling would exceed its limit of work, profile takes the place of calibrated. The thresholds come
from pilot simulations. The study `calibration` measures the rule on other designs.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from stableou.base.checks import Seed
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.inference.intervals import IntervalMethod, Piece, Ratio, union
from stableou.inference.intervals.calibrated import MAX_WORK, RESAMPLES, Calibrated
from stableou.inference.intervals.corrected import Corrected
from stableou.inference.intervals.feedback import bartlett_factor, effective_steps, short_for_its_memory
from stableou.inference.intervals.inversion import Profile
from stableou.inference.intervals.wald import Wald
from stableou.likelihood.elemental import too_few_rows
from stableou.likelihood.multistart import Likelihood
from stableou.model.law import SHAPE

# Below these numbers of transitions, only resampling holds the level. Fitting k coefficients of the drift
# biases the scale by about k/sqrt(m) of its standard error, so the noise needs rows in proportion to k^2.
_FEWEST_ROWS = 100
_ROWS_PER_COEFFICIENT = 40
_ROWS_PER_SQUARED_COEFFICIENT = 12
_ROWS_PER_NOISE_PARAMETER = 64
# The correction rests on the likelihood ratio of lam, which needs fewer.
_ROWS_PER_COEFFICIENT_FOR_LAM = 15
# No likelihood ratio is near chi-square below this share of the rows at which elemental peaks end.
_ROUGH_SHARE = 0.25
# An estimate that fewer steps carry is far from normal, though its likelihood ratio is near chi-square.
_FEWEST_EFFECTIVE_STEPS = 40
# Below this beta, estimates approach their normal law more slowly, and need (1.3/beta)^3 times the rows.
_HEAVY = 1.3
# skew rests on the large jumps, of which there are about m (2 - beta). keep has little meaning unless gain is
# this many standard errors above 0.
_FEWEST_JUMPS = 100
_LEAST_GAIN = 3
# Wald's intervals need this many transitions, and the noise this many standard errors to any edge.
_MANY_ROWS = 5000
_FAR_FROM_EDGE = 10
# How closely the end of an interval is found, in standard errors.
_TOLERANCE = 0.005


class Auto(IntervalMethod):
    """The default: each parameter's test and interval, by the method that the rule picks for this fit."""

    def __init__(self, likelihood: Likelihood, rng: Seed = None, resamples: int = RESAMPLES) -> None:
        self._likelihood, self._rng, self._resamples = likelihood, rng, resamples
        self._layout, self._theta = likelihood.layout, likelihood.best.theta
        self._coefficients = int(self._layout.free[self._layout.drift].sum())
        self._chosen: dict[int, IntervalMethod] = {}

    def title(self, place: int) -> str:
        return self._method(place).title(place)

    def pvalue(self, place: int, value: float) -> float:
        return self._method(place).pvalue(place, value)

    def pieces(self, place: int, level: float) -> list[Piece]:
        """Return the chosen method's set, and Wald's about each rival peak that its search has missed."""
        pieces, likelihood = self._method(place).pieces(place, level), self._likelihood
        for peak in likelihood.peaks[1:]:
            spare = ndtri((1 + level) / 2) ** 2 - likelihood.ratio(peak)
            if spare > 0 and not any(lower <= peak.theta[place] <= upper for lower, upper in pieces):
                wald = Wald(self._layout, peak.theta, likelihood.objective.covariance(peak.theta))
                pieces = union([*pieces, *wald.pieces(place, 2 * ndtr(math.sqrt(spare)) - 1)])
        return pieces

    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        free = np.flatnonzero(self._layout.free).tolist()
        if self._coefficients and self._few_rows:
            return self._calibrated.ratio_interval(ratio, level)
        return (self._method(free[0]) if free else self._wald).ratio_interval(ratio, level)

    def _method(self, place: int) -> IntervalMethod:
        if place not in self._chosen:
            in_drift = place < self._layout.drift.stop
            self._chosen[place] = self._for_drift(place) if in_drift else self._for_noise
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
        enough = objective.m >= _ROWS_PER_COEFFICIENT_FOR_LAM * max(self._coefficients, 3)
        if self.corrected and place == self._layout.lam and enough and not self._rough:
            return self.corrected
        if self._few_rows or (self.corrected is None and self._short):
            return self._calibrated
        count = self._effective_steps[place]
        if not count >= _FEWEST_EFFECTIVE_STEPS * self._slowness:
            factor = bartlett_factor(objective, self._theta, count if count >= 1 else 1.0)
            return Profile(self._likelihood, factor, _TOLERANCE)
        return self.corrected or (self._wald if objective.m >= _MANY_ROWS else self._profile)

    @property
    def _slowness(self) -> float:
        """The factor by which heavy tails raise the number of rows that the normal law needs."""
        return max(_HEAVY / self._theta[self._layout.beta], 1.0) ** 3

    @property
    def _few_rows(self) -> bool:
        """Whether there are too few rows for the normal law of the drift's estimates."""
        fewest = max(_FEWEST_ROWS, _ROWS_PER_COEFFICIENT * self._slowness * self._coefficients)
        return self._likelihood.m < fewest

    @property
    def _rough(self) -> bool:
        """Whether peaks beside elemental fits lift likelihood ratios far above chi-square."""
        beta, m = self._theta[self._layout.beta], self._likelihood.m
        return too_few_rows(beta, m / _ROUGH_SHARE, self._coefficients)

    @cached_property
    def _for_noise(self) -> IntervalMethod:
        layout, m = self._layout, self._likelihood.m
        fewest = max(
            _FEWEST_ROWS,
            _ROWS_PER_SQUARED_COEFFICIENT * self._coefficients**2,
            _ROWS_PER_NOISE_PARAMETER * layout.free[layout.noise].sum(),
        )
        if m < fewest or self._rough or self._weakly_identified:
            return self._calibrated
        bounded = layout.free & np.isfinite(layout.upper)
        room = np.minimum(self._theta - layout.lower, layout.upper - self._theta)[bounded]
        stderr = np.sqrt(self._likelihood.cov.diagonal()[bounded])
        if m >= _MANY_ROWS and (room > _FAR_FROM_EDGE * stderr).all():
            return self._wald
        return self._profile

    @property
    def _weakly_identified(self) -> bool:
        """Whether skew or keep barely changes the law."""
        layout, theta = self._layout, self._theta
        jumps = self._likelihood.m * (2 - theta[layout.beta])
        if layout.free[layout.shape][1:].any() and jumps < _FEWEST_JUMPS:
            return True
        if layout.volatility and layout.free[layout.volatility].all():
            gain = layout.place("gain")
            return not theta[gain] > _LEAST_GAIN * math.sqrt(self._likelihood.cov[gain, gain])
        return False

    @cached_property
    def _effective_steps(self) -> dict[int, float]:
        """The steps that carry each coefficient of the drift, by place: given lam, if that is corrected."""
        places = np.flatnonzero(self._layout.free[self._layout.drift])
        if self.corrected:
            places = places[places != self._layout.lam]
        columns, backward = orthonormal(self._likelihood.objective.outline(self._theta).mean_slopes[places])
        return {
            place: effective_steps(row @ columns)
            for place, row in zip(places.tolist(), backward, strict=True)
        }

    @cached_property
    def _short(self) -> bool:
        return short_for_its_memory(self._likelihood.objective, self._theta)

    @cached_property
    def _wald(self) -> Wald:
        return Wald(self._layout, self._theta, self._likelihood.cov)

    @cached_property
    def _profile(self) -> Profile:
        return _ProfileNearGaussian(self._likelihood, tolerance=_TOLERANCE)

    @cached_property
    def _calibrated(self) -> IntervalMethod:
        if self._likelihood.path.n * self._resamples > MAX_WORK:
            return self._profile
        return Calibrated(self._likelihood, self._rng, self._resamples)


class _ProfileNearGaussian(Profile):
    """The likelihood ratio, with a law for beta's that allows for the edge of its range.

    An estimate cannot exceed that edge, which is d standard errors above the value under test. A normal error
    z > d therefore gives the ratio 2 z d - d^2 in place of z^2, as in Feldman and Cousins's intervals.
    """

    def pvalue(self, place: int, value: float) -> float:
        likelihood, layout, pvalue = self.likelihood, self.likelihood.layout, super().pvalue(place, value)
        if place != layout.beta or not 0 < pvalue < 1:
            return pvalue
        shape = likelihood.best.theta[layout.shape].copy()
        shape[0] = min(value, layout.upper[place])
        information = likelihood.m * likelihood.objective.law.information(shape)[SHAPE.start, SHAPE.start]
        edge, root = (layout.upper[place] - shape[0]) * math.sqrt(information), -ndtri(pvalue / 2)
        if root <= edge:
            return pvalue
        above = ndtr(-(root**2 + edge**2) / (2 * edge)) if edge > 0 else 0.0
        return float(pvalue / 2 + above)
