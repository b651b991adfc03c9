"""The long-run level: where the series settles, with its covariates held at their averages."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.model.law import through_one

if TYPE_CHECKING:
    from stableou.inference.result import Fit

# Where terms cancel to less than this share of their sizes, rounding has taken the variance.
_CANCELLED = 1e-13


@dataclass(frozen=True)
class LongRunLevel:
    """The level on the series' own scale, with Fieller's interval at `level`, and in words what it is.

    It is NaN if the series does not revert. The interval is unbounded if no reversion cannot be ruled out.
    """

    estimate: float
    stderr: float
    lower: float
    upper: float
    level: float
    meaning: str

    def __float__(self) -> float:
        return self.estimate


def long_run_level(fitted: Fit, level: float = 0.95) -> LongRunLevel:
    """The ratio of two averages over time: of all that pushes the series, and of its rate of reversion."""
    if not fitted.usable:
        return LongRunLevel(math.nan, math.nan, math.nan, math.nan, level, "unknown, because the fit failed")
    averages, cov = _Averages(fitted), np.nan_to_num(fitted.result.cov[0])
    if not averages.rate > 0:
        return LongRunLevel(
            math.nan, math.nan, math.nan, math.nan, level, "none, because the series does not revert"
        )
    estimate, rate, by_rate = averages.level, averages.rate, averages.by_rate
    slopes, z = averages.by_level, ndtri((1 + level) / 2)
    variance, covariance = slopes @ cov @ slopes, slopes @ cov @ by_rate
    if variance < _CANCELLED * np.abs(slopes) @ np.abs(cov) @ np.abs(slopes):
        variance = math.nan
    # A level that is d above the estimate is kept if (rate d)^2 <= z^2 var(rate error - d rate).
    square, linear = rate**2 - z**2 * (by_rate @ cov @ by_rate), z**2 * rate * covariance
    ends = np.array([-np.inf, np.inf])
    if square > 0:
        ends = (np.sign(ends) * math.sqrt(linear**2 + square * (z * rate) ** 2 * variance) - linear) / square
    series = fitted.design.series
    value, lower, upper = series.original(estimate + np.append(0.0, ends)).tolist()
    stderr = math.sqrt(variance) * (value if series.log else 1.0)
    return LongRunLevel(value, stderr, lower, upper, level, _meaning(fitted, averages.of_mean))


class _Averages:
    """The rate and the level, with the coefficients at their averages, and their derivatives in theta."""

    def __init__(self, fitted: Fit) -> None:
        path, model, at, theta = fitted.path, fitted.procedure.model, fitted.layout, fitted.values
        self._fitted, self._weights = fitted, (h := np.diff(path.t)[path.rows]) / h.sum()
        columns = {name: path.columns[name][:-1][path.rows] for name in model.columns}
        x = path.step_values(fitted.procedure.observe)[path.rows]
        coefficients = model.coefficients(at, (path.start + path.t[:-1])[path.rows], x, columns)
        self._rate, self._log_c = coefficients.rate, coefficients.log_scale
        values, slopes = np.zeros(3), np.zeros((3, at.size))
        for row, own in enumerate([self._rate, coefficients.push, model.levels(at, columns, path.m)]):
            values[row] = self._average(own.value(theta))
            slopes[row, own.places] = self._average(own.term(theta).rows)
        (self.rate, push, baseline), (self.by_rate, by_push, by_baseline) = values, slopes
        stderr = np.nan_to_num(fitted.result.stderr[0])
        # The mean of skewed noise runs off as beta falls to 1, and does not exist below.
        self.of_mean = not model.law.symmetric and theta[at.beta] - 1.96 * stderr[at.beta] > 1
        if not self.rate > 0:
            return
        self.level = push / self.rate + baseline
        self.by_level = (by_push - push / self.rate * self.by_rate) / self.rate + by_baseline
        if model.law.symmetric:
            return
        self.level += self._offset(theta)
        for place in {*self._rate.places, *range(at.size)[at.noise]} - {*np.flatnonzero(stderr == 0)}:
            step = np.eye(at.size)[place] * min(1e-4 * stderr[place], 1e-4 * abs(theta[place]) or math.inf)
            up, down = ((theta + side * step).clip(at.lower, at.upper) for side in (1, -1))
            self.by_level[place] += (self._offset(up) - self._offset(down)) / (up - down)[place]

    def _average(self, values: Array) -> Array:
        return values[..., 0] if values.shape[-1] == 1 else values @ self._weights

    def _offset(self, theta: Array) -> float:
        """What skewed noise adds to the mean, or to the median, of the stationary law."""
        objective, log_c = self._fitted.objective, self._log_c.value(theta)
        if objective.layout.volatility:
            log_c = log_c + objective.at(theta).log_scale - objective.dynamics.steps(theta).log_scale
        c, rate = self._average(np.exp(log_c)), self._average(self._rate.value(theta))
        beta, skew = shape = theta[objective.layout.shape]
        if self.of_mean:
            return float(-c * skew * math.tan(math.pi * beta / 2) / rate)
        # The shocks of the past have weights c exp(-rate t).
        excess = (through_one(lambda index: np.log(index) / (index - 1), beta) - np.log(rate)) / beta
        median = objective.law.ppf(np.array([0.5]), shape)[0] + objective.law.shift(excess, shape)[0]
        return float(c * (beta * rate) ** (-1 / beta) * median)


def _meaning(fitted: Fit, of_mean: bool) -> str:
    model, log = fitted.procedure.model, fitted.design.series.log
    kind = ("geometric mean" if log else "mean") if of_mean else "median"
    x = fitted.path.x[:-1][fitted.path.rows]
    varying = model.columns or model.own or np.ptp(x, axis=0).any()
    return f"the {kind} in the long run" + ", with the covariates at their averages" * bool(varying)
