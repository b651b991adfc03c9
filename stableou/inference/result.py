"""The result of `fit`. Whatever goes beyond the estimates is computed when it is asked for."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.progress import announce
from stableou.data.series import Series
from stableou.inference.confidence import COLUMNS, Intervals, confidence_intervals
from stableou.inference.diagnostics import Diagnostics
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.ahead import Applied, Forecast, UnsupportedForecast, apply_fit, make_forecast
from stableou.inference.forecast.backtest import Backtest, Start, run_backtest
from stableou.inference.hypotheses import GivenRestrictions, HypothesisTest, test_restrictions
from stableou.inference.level import LongRunLevel, half_life, long_run_level
from stableou.inference.periods import Periods, fit_periods
from stableou.inference.selection import Selection, select_covariates
from stableou.inference.summary import FitSummary, PeriodSummary
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning, all_warnings
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Path

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, as `fit` returns it. Vectors and matrices run over `names`.

    Those are lam, the covariates, beta and sigma, and any that a `model` adds. A parameter that the model
    fixes has NaN for its standard error and interval.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> fit = so.fit(so.simulate(theta, n=1000, rng=1))
        >>> fit.names, fit.status
        (['lam', 'x1', 'beta', 'sigma'], 'ok')
        >>> fit.estimates.columns.tolist()
        ['estimate', 'stderr', 'lower', 'upper']
    """

    _estimation: Estimation

    def __repr__(self) -> str:
        pairs = (
            f"{name}={value:.4g}" for name, value in zip(self.names, self.params.to_array(), strict=True)
        )
        return f"Fit({', '.join(pairs)}, n={self.n}, status={self.status!r})"

    def _repr_html_(self) -> str:
        return summarise(self).html()

    @property
    def names(self) -> list[str]:
        """The names of the parameters, with each entry of mu called after its covariate."""
        return list(self._estimation.names)

    @cached_property
    def params(self) -> Parameters:
        """The estimates, with `.lam`, `.mu`, `.beta` and `.sigma`. NaN marks what was not estimated."""
        return Parameters.from_array(self._estimation.values, self._estimation.layout)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each name: estimate, stderr, and the lower and upper ends of `conf_int()`.

        A standard error is NaN if the interval is over twice as long as it implies, or at a range's edge.
        """
        import pandas as pd

        return pd.DataFrame(self._intervals().table, self.names, list(COLUMNS))

    @cached_property
    def stderr(self) -> Parameters:
        """The asymptotic standard errors of `params`, by the same names. Publish those of `estimates`."""
        return Parameters.from_array(self._estimation.stderr, self._estimation.layout)

    @property
    def cov(self) -> Labelled:
        """The asymptotic covariance of the estimates, from which `stderr` comes."""
        return Labelled(self._estimation.cov.copy(), self.names, self.names)

    @property
    def status(self) -> str:
        """How the fit ended: "ok", or a label and the reason why not."""
        return self._estimation.status_text

    @property
    def usable(self) -> bool:
        """Whether the fit ended well or with a warning, and did not fail."""
        return self._estimation.usable

    @property
    def warnings(self) -> list[str]:
        """What in the data or the model calls for care."""
        return all_warnings(self._estimation)

    @property
    def notes(self) -> list[str]:
        """What was done to the data on reading."""
        return list(self._estimation.design.series.notes)

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self._estimation.model

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self._estimation.estimator.method

    @property
    def path(self) -> Path:
        """The series and all its covariates, as they were fitted."""
        return self._estimation.path

    @property
    def n(self) -> int:
        """The number of transitions that were used."""
        return self.path.m

    @property
    def dropped(self) -> int:
        """The number of transitions that were left out for gaps."""
        return self.path.n - self.path.m

    @property
    def T(self) -> float:
        """The length of the period."""
        return self.path.T

    @property
    def dt(self) -> float:
        """The mean step."""
        return self.path.h

    @property
    def unit(self) -> str | None:
        """The name of the unit of time, if it has one."""
        return self._estimation.design.series.unit

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, given the first value and the first after each gap."""
        return self._estimation.loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 k - 2 `loglik`, for k estimated parameters."""
        return self._estimation.aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, k log(n) - 2 `loglik`."""
        return self._estimation.bic

    @property
    def corrected_lam(self) -> float:
        """lam without the upward bias of a short series.

        It is `params.lam` if no correction applies, or if that is under a tenth of a standard error.
        """
        corrected = self._intervals().corrected_lam
        if corrected is not None:
            return corrected
        return math.nan if self.model.a else self.params.lam

    @property
    def half_life(self) -> float:
        """log(2)/`corrected_lam`, the time in which a shock fades by half; infinite unless that is positive.

        With `reversion`, it holds where those columns are 0, and is NaN if the rate is not positive in every
        step. With a function `a` of your own, it is NaN.
        """
        return half_life(self._intervals()).estimate

    @cached_property
    def long_run_level(self) -> LongRunLevel:
        """Where the series settles, with its covariates at their averages: mu/lam, for an intercept alone.

        It has an `estimate`, a `stderr`, the `lower` and `upper` ends of a 95% interval, and its `meaning`.
        If the fit does not support a level, the estimate is NaN and `meaning` says why.
        """
        return long_run_level(self._intervals())

    @property
    def residuals(self) -> Array | pd.Series:
        """The standardised residual of each step, which is NaN if the step was left out.

        If the data had dates or times, it is a pandas Series, indexed by the end of each step.
        """
        return _labelled(self._estimation.residuals, self._estimation.design.series, "residual")

    @property
    def fitted_values(self) -> Array | pd.Series:
        """The centre of each step's law given the past, on the data's own scale. It is indexed likewise."""
        series = self._estimation.design.series
        return _labelled(series.original(self._estimation.centres), series, "fitted")

    @property
    def scale(self) -> Array | pd.Series:
        """The fitted scale of each step's noise, by which its residual is divided. It is indexed likewise."""
        return _labelled(self._estimation.scales, self._estimation.design.series, "scale")

    def summary(self, level: float = 0.95, interval: str = "auto", rng: Seed = None) -> str:
        """The estimates, diagnostics and warnings, as text. `interval` is the method of `conf_int`."""
        return _PrintedText(summarise(self, level, interval, rng).text())

    def diagnostics(self) -> Diagnostics:
        """Test that the residuals are independent draws from the fitted law."""
        return self._estimation.diagnostics

    def conf_int(
        self, level: float = 0.95, method: str = "auto", rng: Seed = None, resamples: int | None = None
    ) -> Labelled:
        """Intervals with a row for each of `names`, and columns lower and upper.

        Args:
            level: the probability with which each interval is to cover.
            method: "auto" picks the cheapest method that holds the level. The others are "wald" (asymptotic),
                "corrected" (for the bias of lam), "profile" (likelihood ratio) and "calibrated" (resampling).
            rng: the seed of any resampling. Without one, the same call gives the same answer.
            resamples: 399 by default, or as many more as the level needs.
        """
        intervals = self._intervals(level, method, rng, resamples)
        for message in intervals.warnings:
            warnings.warn(message, FitWarning, stacklevel=2)
        return intervals.bounds

    def test(
        self,
        restrictions: GivenRestrictions = "lam = 0",
        method: str | None = None,
        rng: Seed = None,
        resamples: int = 399,
    ) -> HypothesisTest:
        """Test linear restrictions on `names`, such as "lam = 0" or "Saturday = Sunday, trend = 0".

        `method` is "calibrated", which is the default and holds its size, or the asymptotic "lr" or "wald".
        """
        return test_restrictions(self._estimation, restrictions, method, rng, resamples)

    def select(
        self,
        criterion: str = "bic",
        keep: Sequence[str] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
        level: float = 0.95,
        rng: Seed = None,
    ) -> Selection:
        """Choose among the covariates by "bic", "aic" or "calibrated" tests at `level`.

        By default a constant is kept, and the weekdays go or stay together, as do a harmonic's two waves.
        """
        return select_covariates(self._estimation, criterion, keep, groups, level, rng)

    def periods(self, period: int | str) -> Periods:
        """Fit each period: a length of time such as "day" or "3 months", or a number of steps."""
        return fit_periods(self._estimation, period)

    def forecast(
        self, horizon: int = 1, x: Any = None, rng: Seed = 0, *, parameter_error: bool = True
    ) -> Forecast:
        """The law of each of the next `horizon` values. `x` continues your covariates past the last row.

        It allows for the error of the estimates, by draws from `rng`. With `parameter_error=False` it takes
        them as true.
        """
        return make_forecast(self._estimation, self._estimation, horizon, x, rng, parameter_error)

    def backtest(
        self,
        start: Start = 0.5,
        horizon: int = 1,
        refit: int | None = None,
        rng: Seed = 0,
        *,
        parameter_error: bool = True,
    ) -> Backtest:
        """Forecast the data from `start` on (a share, a number of steps or a date) from earlier data alone.

        The model is fitted again every `refit` steps; by default, 50 times in all.
        """
        return run_backtest(self._estimation, start, horizon, refit, rng, parameter_error)

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> Applied:
        """Carry the model on through later rows, with no new fit, to score them and forecast from there.

        `data` is read as the fit's own were, and may repeat them. Give `x` and `time` if they were values.
        """
        return apply_fit(self._estimation, self._estimation, data, x, time)

    def _intervals(
        self, level: float = 0.95, method: str = "auto", rng: Seed = None, resamples: int | None = None
    ) -> Intervals:
        """Return the intervals of an earlier request with the same seed, or else new ones."""
        intervals = confidence_intervals(self._estimation, level, method, rng, resamples)
        if rng is None or isinstance(rng, int):
            return self._known_intervals.setdefault((level, method, rng or 0, resamples), intervals)
        return intervals

    @cached_property
    def _known_intervals(self) -> dict[tuple[float, str, int, int | None], Intervals]:
        return {}


def estimation_of(fit: Fit) -> Estimation:
    """Return what lies behind a user's fit, for the functions of the package that are handed one."""
    return fit._estimation  # noqa: SLF001


def summarise(
    fit: Fit,
    level: float = 0.95,
    interval: str = "auto",
    rng: Seed = None,
    *,
    tests: Sequence[str] = (),
    test_method: str | None = None,
    select: str | None = None,
    period: int | str | None = None,
    forecast: int | None = None,
    x: Any = None,
    backtest: bool = False,
) -> FitSummary:
    """Gather all that a summary, the JSON or a page says about a fit. The options are `stableou fit`'s.

    A whole-number `rng` seeds each part afresh, so that no part depends on which others were asked for.
    """
    intervals = fit._intervals(level, interval, rng)  # noqa: SLF001
    if not fit.usable:
        return FitSummary(intervals)
    # The quick parts come first, so that a slip in their options shows at once.
    seed = 0 if rng is None else rng
    ahead = refusal = None
    if forecast is not None:
        try:
            ahead = fit.forecast(forecast, x, seed)
        except UnsupportedForecast as error:
            refusal = str(error)
    outcomes = [fit.test(restrictions, test_method, seed) for restrictions in tests]
    selection = None if select is None else fit.select(select, level=level, rng=seed)
    by_period = None
    if period is not None:
        announce("Fitting each period")
        periods = fit.periods(period)
        by_period = PeriodSummary(
            periods, periods.estimates(level, interval, rng), periods.constancy(rng=seed)
        )
    return FitSummary(
        intervals,
        tests=outcomes,
        selection=selection,
        by_period=by_period,
        forecast=ahead,
        backtest=fit.backtest(rng=seed) if backtest else None,
        refusal=refusal,
    )


class _PrintedText(str):
    """Text that a prompt or a notebook shows as `print` does."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def _labelled(values: Array, series: Series, name: str) -> Array | pd.Series:
    """Return a value for each step, indexed by the end of the step if the data had dates or times."""
    calendar, axis = series.calendar, series.axis
    if not (calendar or axis):
        return values
    import pandas as pd

    if axis and not calendar:
        if series.elapsed is None:
            steps_back = np.arange(series.n, -1.0, -1.0)
        else:
            steps_back = (series.T - series.elapsed) / series.step
        index = pd.Index(axis.sign * (axis.last - steps_back * axis.step))
    elif calendar and calendar.zone and calendar.offsets is not None:
        index = pd.DatetimeIndex(calendar.dates - calendar.offsets, tz="UTC").tz_convert(calendar.zone)
    else:
        index = pd.DatetimeIndex(series.times())
    return pd.Series(values, index[1:], name=name)
