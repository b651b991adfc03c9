"""How fast a series settles, and where: the half-life and the long-run level."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.inference.confidence import STRETCHED, Intervals
from stableou.inference.design import is_constant
from stableou.inference.estimation import Estimation
from stableou.inference.intervals import WHOLE_LINE, Ratio
from stableou.model.coefficients import Coefficient, Coefficients
from stableou.model.law import through_one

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


class HalfLife(NamedTuple):
    """The time in which a shock fades by half, and in words why not, if that is not finite."""

    estimate: float
    reason: str = ""


def half_life(intervals: Intervals) -> HalfLife:
    """Return log(2)/lam, from the corrected lam where there is one."""
    fit = intervals.fit
    if not fit.usable:
        return HalfLife(math.nan, "the fit failed")
    if fit.model.a:
        return HalfLife(math.nan, "the rate is a function of your own")
    if problem := _reversion_problem(fit):
        return HalfLife(math.nan, problem)
    corrected = intervals.corrected_lam
    lam, name = (fit.values[fit.layout.lam], "lam") if corrected is None else (corrected, "the corrected lam")
    return HalfLife(time_to_halve(lam), "" if lam > 0 else f"{name} is not positive")


def time_to_halve(lam: float) -> float:
    return math.inf if lam <= 0 else math.log(2) / float(lam)


def _reversion_problem(fit: Estimation) -> str | None:
    """Return in words where a rate of reversion that varies is not positive, if it is so anywhere."""
    if not (fit.model.reversion or fit.model.a):
        return None
    rates = np.broadcast_to(_coefficients(fit)[0].rate.value(fit.values), fit.path.m)
    if (rates > 0).all():
        return None
    where = ", the last among them" if rates[-1] <= 0 else ""
    return (
        f"the fitted rate of reversion is not positive in {np.count_nonzero(rates <= 0):,} of the "
        f"{len(rates):,} steps{where}, so shocks do not fade there"
    )


def long_run_level(intervals: Intervals) -> LongRunLevel:
    """Return the level: the average of the drift term mu.X over that of the rate, plus any baseline's."""
    fit, level, series = intervals.fit, intervals.level, intervals.fit.design.series

    def withheld(reason: str, ends: ArrayLike = (math.nan, math.nan)) -> LongRunLevel:
        lower, upper = series.original(np.array(ends)).tolist()
        return LongRunLevel(math.nan, math.nan, lower, upper, level, f"none, because {reason}")

    if not fit.usable:
        return withheld("the fit failed")
    if problem := _reversion_problem(fit):
        return withheld(problem)
    averages = _Averages(fit)
    if not averages.rate > 0:
        return withheld("the series does not revert", WHOLE_LINE)
    if fit.has_diagnostics and fit.model.law.symmetric and fit.diagnostics.checks["symmetry"].fails:
        return withheld("the noise is skewed, which moves it. Fit with skewed noise (--skewed)")
    (estimate, slopes), cov = averages.level(), np.nan_to_num(fit.cov)
    ratio = Ratio(fit.values, slopes, averages.rate, averages.rate_slopes)
    ends = intervals.method.ratio_interval(ratio, level)
    one_rate = not (fit.model.reversion or fit.model.a)
    if ends == WHOLE_LINE or (one_rate and intervals.bounds[fit.layout.lam, 0] <= 0):
        return withheld("the data do not show that the series reverts", WHOLE_LINE)
    variance = float(slopes @ cov @ slopes)
    if variance < _CANCELLED * np.abs(slopes) @ np.abs(cov) @ np.abs(slopes):
        variance, ends = math.nan, (math.nan, math.nan)
    value, lower, upper = series.original(estimate + np.array([0.0, *ends])).tolist()
    stderr = math.sqrt(variance) * (value if series.log else 1.0)
    if ends[1] - ends[0] > STRETCHED * 2 * ndtri((1 + level) / 2) * math.sqrt(variance):
        stderr = math.nan
    return LongRunLevel(value, stderr, lower, upper, level, _meaning(fit, averages.of_mean))


def _coefficients(fit: Estimation) -> tuple[Coefficients, dict[str, Array]]:
    """The model's coefficients in the steps that are used, and the columns that they read."""
    path = fit.path
    columns = {name: path.columns[name][:-1][path.rows] for name in fit.model.columns}
    x = path.step_values(fit.estimator.observe)[path.rows]
    return fit.model.coefficients(fit.layout, (path.start + path.t[:-1])[path.rows], x, columns), columns


class _Averages:
    """The model's coefficients, averaged over time. `of_mean` is whether the level is a mean, or a median."""

    def __init__(self, fit: Estimation) -> None:
        lengths = np.diff(fit.path.t)[fit.path.rows]
        self._fit, self._weights = fit, lengths / lengths.sum()
        self._coefficients, self._columns = _coefficients(fit)
        self.rate, self.rate_slopes = self._with_slopes(self._coefficients.rate)
        # The mean of skewed noise runs off as beta falls to 1, and does not exist below.
        beta, stderr = fit.values[fit.layout.beta], np.nan_to_num(fit.stderr[fit.layout.beta])
        self.of_mean = not fit.model.law.symmetric and beta - 1.96 * stderr > 1

    def level(self) -> tuple[float, Array]:
        """Return the long-run level, and its derivatives in theta. The rate must be positive."""
        fit, layout, theta = self._fit, self._fit.layout, self._fit.values
        drift, drift_slopes = self._with_slopes(self._coefficients.drift)
        baseline, baseline_slopes = self._with_slopes(fit.model.levels(layout, self._columns, fit.path.m))
        level = drift / self.rate + baseline
        slopes = (drift_slopes - drift / self.rate * self.rate_slopes) / self.rate + baseline_slopes
        if fit.model.law.symmetric:
            return level, slopes
        for place in [*self._coefficients.rate.places, *range(layout.size)[layout.noise]]:
            if fit.stderr[place] > 0:
                step = np.zeros(layout.size)
                step[place] = 1e-4 * min(fit.stderr[place], abs(theta[place]) or math.inf)
                up, down = ((theta + side * step).clip(layout.lower, layout.upper) for side in (1, -1))
                slopes[place] += (self._offset(up) - self._offset(down)) / (up - down)[place]
        return level + self._offset(theta), slopes

    def _with_slopes(self, coefficient: Coefficient) -> tuple[float, Array]:
        """Return a coefficient's average, and the derivatives of that in theta."""
        theta, slopes = self._fit.values, np.zeros(self._fit.layout.size)
        slopes[coefficient.places] = self._average(coefficient.term(theta).rows)
        return float(self._average(coefficient.value(theta))), slopes

    def _average(self, values: Array) -> Array:
        return values[..., 0] if values.shape[-1] == 1 else values @ self._weights

    def _offset(self, theta: Array) -> float:
        """Return what skewed noise adds to the mean, or to the median, of the stationary law."""
        objective, log_c = self._fit.objective, self._coefficients.log_scale.value(theta)
        if objective.layout.volatility:
            log_c = log_c + objective.at(theta).log_scale - objective.dynamics.steps(theta).log_scale
        c, rate = self._average(np.exp(log_c)), self._average(self._coefficients.rate.value(theta))
        beta, skew = shape = theta[objective.layout.shape]
        if self.of_mean:
            return float(-c * skew * math.tan(math.pi * beta / 2) / rate)
        # The shocks of the past have weights c exp(-rate t).
        excess = (through_one(lambda index: np.log(index) / (index - 1), beta) - np.log(rate)) / beta
        median = objective.law.ppf(np.array([0.5]), shape)[0] + objective.law.shift(excess, shape)[0]
        return float(c * (beta * rate) ** (-1 / beta) * median)


def _meaning(fit: Estimation, of_mean: bool) -> str:
    model, log = fit.model, fit.design.series.log
    kind = ("geometric mean" if log else "mean") if of_mean else "median"
    x = fit.path.x[:-1][fit.path.rows]
    varying = model.columns or model.functions or not all(map(is_constant, x.T))
    where = ", with the covariates at their averages" if varying else ""
    return f"the {kind} in the long run{where}"
