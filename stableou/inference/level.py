"""How fast a series settles, and where: the half-life and the long-run level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.inference.design import is_constant
from stableou.inference.diagnostics import LEAST_RESIDUALS
from stableou.inference.intervals import STRETCHED, WHOLE_LINE, Ratio
from stableou.model.coefficients import Coefficients
from stableou.model.law import through_one

if TYPE_CHECKING:
    from stableou.inference.intervals.methods import Intervals
    from stableou.inference.result import Fit

# Where terms cancel to less than this share of their sizes, rounding has taken the variance.
_CANCELLED = 1e-13


@dataclass(frozen=True)
class LongRunLevel:
    """The level on the series' own scale, with its interval at `level`, and in words what it is.

    If the fit does not support a level, the estimate is NaN, and `meaning` gives the reason. `stderr` is NaN
    if the interval is over twice as long as it implies.
    """

    estimate: float
    stderr: float
    lower: float
    upper: float
    level: float
    meaning: str

    def __float__(self) -> float:
        return self.estimate


def half_life(intervals: Intervals) -> tuple[float, str]:
    """log(2)/lam, from the corrected lam where there is one; and the reason if that is not finite."""
    fit = intervals.fit
    if not fit.usable:
        return math.nan, "the fit failed"
    if fit.model.a:
        return math.nan, "the rate is a function of your own"
    if problem := reversion_problem(fit):
        return math.nan, problem
    corrected = intervals.corrected_lam
    lam, name = (fit.params.lam, "lam") if corrected is None else (corrected, "the corrected lam")
    return time_to_halve(lam), "" if lam > 0 else f"{name} is not positive"


def time_to_halve(lam: float) -> float:
    return math.inf if lam <= 0 else math.log(2) / float(lam)


def reversion_problem(fit: Fit) -> str | None:
    """If the rate of reversion varies and is not positive throughout, that in words."""
    if not (fit.model.reversion or fit.model.a):
        return None
    rates = np.broadcast_to(_coefficients(fit)[0].rate.value(fit.values), fit.n)
    if (rates > 0).all():
        return None
    where = ", the last among them" if rates[-1] <= 0 else ""
    return (
        f"the fitted rate of reversion is not positive in {np.count_nonzero(rates <= 0):,} of the {fit.n:,} "
        f"steps{where}, so shocks do not fade there"
    )


def long_run_level(intervals: Intervals) -> LongRunLevel:
    """The ratio of two averages over time: of all that pushes the series, and of its rate of reversion."""
    fit, level, series = intervals.fit, intervals.level, intervals.fit.design.series

    def withheld(reason: str, ends: ArrayLike = (math.nan, math.nan)) -> LongRunLevel:
        lower, upper = series.original(np.array(ends)).tolist()
        return LongRunLevel(math.nan, math.nan, lower, upper, level, f"none, because {reason}")

    if not fit.usable:
        return withheld("the fit failed")
    if problem := reversion_problem(fit):
        return withheld(problem)
    averages = _Averages(fit)
    if not averages.rate > 0:
        return withheld("the series does not revert", WHOLE_LINE)
    checked = fit.complete and fit.n >= LEAST_RESIDUALS and fit.model.law.symmetric
    if checked and fit.diagnostics().checks["symmetry"].fails:
        return withheld("the noise is skewed, which moves it. Fit with skewed noise (--skewed)")
    slopes, cov = averages.by_level, np.nan_to_num(fit.result.cov[0])
    ends = intervals.method.ratio_interval(Ratio(fit.values, slopes, averages.rate, averages.by_rate), level)
    one_rate = not (fit.model.reversion or fit.model.a)
    if ends == WHOLE_LINE or (one_rate and intervals.bounds[fit.layout.lam, 0] <= 0):
        return withheld("the data do not show that the series reverts", WHOLE_LINE)
    variance = slopes @ cov @ slopes
    if variance < _CANCELLED * np.abs(slopes) @ np.abs(cov) @ np.abs(slopes):
        variance, ends = math.nan, (math.nan, math.nan)
    value, lower, upper = series.original(averages.level + np.array([0.0, *ends])).tolist()
    stderr = math.sqrt(variance) * (value if series.log else 1.0)
    if ends[1] - ends[0] > STRETCHED * 2 * ndtri((1 + level) / 2) * math.sqrt(variance):
        stderr = math.nan
    return LongRunLevel(value, stderr, lower, upper, level, _meaning(fit, averages.of_mean))


def _coefficients(fit: Fit) -> tuple[Coefficients, dict[str, Array]]:
    """The model's coefficients in the steps that are used, and the columns that they read."""
    path = fit.path
    columns = {name: path.columns[name][:-1][path.rows] for name in fit.model.columns}
    x = path.step_values(fit.procedure.observe)[path.rows]
    return fit.model.coefficients(fit.layout, (path.start + path.t[:-1])[path.rows], x, columns), columns


class _Averages:
    """The rate and the level, with the coefficients at their averages, and their derivatives in theta."""

    def __init__(self, fit: Fit) -> None:
        path, model, at, theta = fit.path, fit.procedure.model, fit.layout, fit.values
        self._fit, self._weights = fit, (h := np.diff(path.t)[path.rows]) / h.sum()
        coefficients, columns = _coefficients(fit)
        self._rate, self._log_c = coefficients.rate, coefficients.log_scale
        values, slopes = np.zeros(3), np.zeros((3, at.size))
        for row, own in enumerate([self._rate, coefficients.drift, model.levels(at, columns, path.m)]):
            values[row] = self._average(own.value(theta))
            slopes[row, own.places] = self._average(own.term(theta).rows)
        (self.rate, push, baseline), (self.by_rate, by_push, by_baseline) = values, slopes
        stderr = np.nan_to_num(fit.result.stderr[0])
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
        objective, log_c = self._fit.objective, self._log_c.value(theta)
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


def _meaning(fit: Fit, of_mean: bool) -> str:
    model, log = fit.procedure.model, fit.design.series.log
    kind = ("geometric mean" if log else "mean") if of_mean else "median"
    x = fit.path.x[:-1][fit.path.rows]
    varying = model.columns or model.functions or not all(map(is_constant, x.T))
    where = ", with the covariates at their averages" if varying else ""
    return f"the {kind} in the long run{where}"
