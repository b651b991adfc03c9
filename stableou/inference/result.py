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
from stableou.base.errors import InputError
from stableou.data.series import Series
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status
from stableou.inference.design import Regressors, is_constant
from stableou.inference.diagnostics import Diagnostics, diagnose, remedies
from stableou.inference.forecast.ahead import Applied, Forecast, apply_fit, make_forecast
from stableou.inference.forecast.backtest import Backtest, run_backtest
from stableou.inference.hypotheses import HypothesisTest, test_restrictions
from stableou.inference.intervals.methods import COLUMNS, Intervals, confidence_intervals
from stableou.inference.level import LongRunLevel, half_life, long_run_level
from stableou.inference.periods import Periods, fit_periods
from stableou.inference.procedure import Procedure
from stableou.inference.selection import Selection, select_covariates
from stableou.inference.summary import PrintedText, summarise
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning, covariate_warnings
from stableou.likelihood.multistart import Likelihood
from stableou.likelihood.objective import Maximum, Objective
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Path

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. Vectors and matrices run over `names`: lam, the covariates, beta, sigma.

    A `model` adds its own names. A parameter that it fixes has NaN for its standard error and interval.

    Attributes:
        design: the series as it was read, and the terms that were built for it.
        path: the series and all its covariates, on the grid.
        procedure: the estimator with its options.
        result: what the estimator returned, as a batch of one.
        issued: the warnings that `fit` issued.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> fit = so.fit(so.simulate(theta, n=1000, rng=1))
        >>> fit.names, fit.status
        (['lam', 'x1', 'beta', 'sigma'], 'ok')
        >>> fit.estimates.columns.tolist()
        ['estimate', 'stderr', 'lower', 'upper']
    """

    design: Regressors
    path: Path
    procedure: Procedure
    result: Estimates
    issued: list[str]

    def __repr__(self) -> str:
        pairs = (
            f"{name}={value:.4g}" for name, value in zip(self.names, self.params.to_array(), strict=True)
        )
        return f"Fit({', '.join(pairs)}, n={self.n}, status={self.status!r})"

    def _repr_html_(self) -> str:
        return summarise(self).html()

    @property
    def model(self) -> Model:
        """The model that was fitted."""
        return self.procedure.model

    @property
    def method(self) -> str:
        """The name of the estimator."""
        return self.procedure.estimator.method

    @property
    def layout(self) -> Layout:
        """The place, the range and any known value of each parameter."""
        return self.result.layout

    @property
    def values(self) -> Array:
        """The estimates as one vector."""
        return self.result.values[0]

    @property
    def usable(self) -> bool:
        """Whether the fit ended well or with a warning, and did not fail."""
        return self.result.status.item(0) < Status.FAILED

    @property
    def complete(self) -> bool:
        """Whether the fit is usable, and every parameter has a value."""
        return self.usable and all(map(math.isfinite, self.values.tolist()))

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
        return self.design.series.unit

    @property
    def notes(self) -> list[str]:
        """What was done to the data on reading."""
        return list(self.design.series.notes)

    def theta(self, purpose: str) -> Array:
        """`values` if the fit is complete, or else an error that says why `purpose` cannot be served."""
        if not self.usable:
            raise InputError(f"{purpose} need a fit that did not fail, and this one did ({self.status}).")
        if not self.complete:
            raise InputError(f"{purpose} need beta and sigma, which {self.method} does not estimate.")
        return self.values

    @cached_property
    def objective(self) -> Objective:
        """The log-likelihood of the series, as a function of the parameters."""
        return self.procedure.objective(self.path)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood with its maximum, from which tests and intervals start."""
        return Likelihood(self.objective, self.theta("Tests and intervals from the likelihood"))

    @cached_property
    def params(self) -> Parameters:
        """The estimates, with `.lam`, `.mu`, `.beta` and `.sigma`. NaN marks what was not estimated."""
        return Parameters.from_array(self.values, self.layout)

    @cached_property
    def stderr(self) -> Parameters:
        """The asymptotic standard errors of `params`, by the same names. Publish those of `estimates`."""
        return Parameters.from_array(self.result.stderr[0], self.layout)

    @cached_property
    def status(self) -> str:
        """How the fit ended: "ok", or a label and the reason why not."""
        code = Status(self.result.status.item(0))
        return "ok" if code == Status.OK else f"{code.label}: {code.meaning}"

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters, with each entry of mu called after its covariate."""
        return self.procedure.names(self.design, self.path.q)

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each name: estimate, stderr, and the lower and upper ends of `conf_int()`.

        A standard error is NaN if the interval is over twice as long as it implies, or at a range's edge.
        """
        import pandas as pd

        return pd.DataFrame(self.intervals().table, self.names, list(COLUMNS))

    @property
    def cov(self) -> Labelled:
        """The asymptotic covariance of the estimates, from which `stderr` comes."""
        return Labelled(self.result.cov[0].copy(), self.names, self.names)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, given the first value and the first after each gap."""
        return self.objective.value(self.values) if self.complete else math.nan

    @property
    def aic(self) -> float:
        return 2 * self._count - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.n) * self._count - 2 * self.loglik

    @property
    def corrected_lam(self) -> float:
        """lam without the upward bias of a short series. It is `params.lam` where no correction applies."""
        corrected = self.intervals().corrected_lam
        if corrected is not None:
            return corrected
        return math.nan if self.model.a else self.params.lam

    @property
    def half_life(self) -> float:
        """log(2)/`corrected_lam`, the time in which a shock fades by half; infinite unless that is positive.

        With `reversion`, it holds where those columns are 0, and is NaN if the rate is not positive in every
        step. With a function `a` of your own, it is NaN.
        """
        return half_life(self.intervals())[0]

    @cached_property
    def long_run_level(self) -> LongRunLevel:
        """Where the series settles, with its covariates at their averages: mu/lam, for an intercept alone.

        It has an `estimate`, a `stderr`, the `lower` and `upper` ends of a 95% interval, and its `meaning`.
        If the fit does not support a level, the estimate is NaN and `meaning` says why.
        """
        return long_run_level(self.intervals())

    @property
    def residuals(self) -> Array | pd.Series:
        """The standardised residual of each step, which is NaN if the step was left out.

        If the data had dates or times, it is a pandas Series, indexed by the end of each step.
        """
        return self._labelled(self._by_step(self._at_estimates.eps), "residual")

    @property
    def fitted_values(self) -> Array | pd.Series:
        """The centre of each step's law given the past, on the data's own scale. It is indexed likewise."""
        at = self._at_estimates
        centres = self.objective.after - at.eps * np.exp(at.log_scale)
        return self._labelled(self._by_step(self.design.series.original(centres)), "fitted")

    @property
    def scale(self) -> Array | pd.Series:
        """The fitted scale of each step's noise, by which its residual is divided. It is indexed likewise."""
        return self._labelled(self._by_step(np.exp(self._at_estimates.log_scale)), "scale")

    @property
    def warnings(self) -> list[str]:
        """What in the data or the model calls for care."""
        return [*self.issued, *covariate_warnings(self)]

    def diagnostics(self) -> Diagnostics:
        """Tests that the residuals are independent draws from the fitted law."""
        return self._diagnostics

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
        intervals = self.intervals(level, method, rng, resamples)
        for message in intervals.warnings:
            warnings.warn(message, FitWarning, stacklevel=2)
        return intervals.bounds

    def intervals(
        self, level: float = 0.95, method: str = "auto", rng: Seed = None, resamples: int | None = None
    ) -> Intervals:
        """What lies behind `conf_int`: the `bounds`, the pieces of the `sets`, and the methods' `title`."""
        intervals = confidence_intervals(self, level, method, rng, resamples)
        if rng is None or isinstance(rng, int):
            return self._known_intervals.setdefault((level, method, rng or 0, resamples), intervals)
        return intervals

    def test(
        self, restrictions: Any = "lam = 0", method: str | None = None, rng: Seed = None, resamples: int = 399
    ) -> HypothesisTest:
        """Test linear restrictions on `names`, such as "lam = 0" or "Saturday = Sunday, trend = 0".

        `method` is "calibrated", which is the default and holds its size, or the asymptotic "lr" or "wald".
        """
        return test_restrictions(self, restrictions, method, rng, resamples)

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
        if keep is None:
            covariates = zip(self.names[self.layout.mu], self.path.x.T, strict=True)
            keep = [name for name, column in covariates if is_constant(column)]
        keep = [keep] if isinstance(keep, str) else keep
        if groups is None:
            groups = {
                name: members for name, members in self.design.groups.items() if not set(members) & set(keep)
            }
        return select_covariates(self, criterion, keep, groups, level, rng)

    def periods(self, period: int | str) -> Periods:
        """A fit for each period: a length of time such as "day" or "3 months", or a number of steps."""
        return fit_periods(self, period)

    def forecast(
        self, horizon: int = 1, x: Any = None, rng: Seed = 0, *, parameter_error: bool = True
    ) -> Forecast:
        """The law of each of the next `horizon` values. `x` continues your covariates past the last row.

        It allows for the error of the estimates, by draws from `rng`. With `parameter_error=False` it takes
        them as true.
        """
        return make_forecast(self, self, horizon, x, rng, parameter_error)

    def backtest(
        self,
        start: Any = 0.5,
        horizon: int = 1,
        refit: int | None = None,
        rng: Seed = 0,
        *,
        parameter_error: bool = True,
    ) -> Backtest:
        """Forecast the data from `start` on (a share, a number of steps or a date) from earlier data alone.

        The model is fitted again every `refit` steps; by default, 50 times in all.
        """
        return run_backtest(self, start, horizon, refit, rng, parameter_error)

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> Applied:
        """Carry the model on through later rows, with no new fit, to score them and forecast from there.

        `data` is read as the fit's own were, and may repeat them. Give `x` and `time` if they were values.
        """
        return apply_fit(self, data, x, time)

    def summary(self, level: float = 0.95, interval: str = "auto", rng: Seed = None) -> str:
        """The estimates, diagnostics and warnings, as text. `interval` is the method of `conf_int`."""
        return PrintedText(summarise(self, level, interval, rng).text())

    @cached_property
    def _known_intervals(self) -> dict[tuple[object, ...], Intervals]:
        return {}

    @property
    def _at_estimates(self) -> Maximum:
        return self.objective.at(self.theta("Residuals"))

    def _by_step(self, values: Array) -> Array:
        """From the steps that are used to all steps."""
        spread = np.full(self.path.n, np.nan)
        spread[self.path.rows] = values
        return spread

    def _labelled(self, values: Array, name: str) -> Array | pd.Series:
        index = _time_index(self.design.series)
        if index is None:
            return values
        import pandas as pd

        return pd.Series(values, index[1:], name=name)

    @property
    def _count(self) -> int:
        """The number of parameters that were estimated."""
        return int(self.layout.free.sum())

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        shape = self.layout.shape
        known = [place for place, free in enumerate(self.layout.free[shape]) if not free]
        return diagnose(np.asarray(self.residuals), self.model.law, self.values[shape], known, remedies(self))


def _time_index(series: Series) -> pd.Index | None:
    """The dates or times of the points, as the data gave them."""
    calendar, ruler = series.calendar, series.axis
    if not (calendar or ruler):
        return None
    import pandas as pd

    if calendar and calendar.zone and calendar.offsets is not None:
        return pd.DatetimeIndex(calendar.dates - calendar.offsets, tz="UTC").tz_convert(calendar.zone)
    if calendar:
        return pd.DatetimeIndex(calendar.dates)
    assert ruler is not None
    steps_back = (
        np.arange(series.n, -1, -1) if series.elapsed is None else (series.T - series.elapsed) / series.step
    )
    return pd.Index(ruler.sign * (ruler.last - steps_back * ruler.step))
