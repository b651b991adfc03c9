"""The result of `fit`. Whatever goes beyond the estimates is computed when it is asked for."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status
from stableou.inference.checks.diagnostics import Diagnostics, diagnose
from stableou.inference.checks.periods import Periods, fit_periods
from stableou.inference.checks.remedies import remedies
from stableou.inference.design import Regressors, is_constant
from stableou.inference.forecast.ahead import Forecast, make_forecast
from stableou.inference.forecast.applied import Applied, apply_fit
from stableou.inference.forecast.backtest import Backtest, run_backtest
from stableou.inference.hypotheses import HypothesisTest, test_restrictions
from stableou.inference.intervals.methods import all_warnings, confidence_intervals
from stableou.inference.intervals.wald import wald_intervals
from stableou.inference.level import LongRunLevel, long_run_level
from stableou.inference.notebook import fit_html
from stableou.inference.procedure import Procedure
from stableou.inference.selection import Selection, select_covariates
from stableou.inference.summary import Account, Summary
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning
from stableou.likelihood.objective import Objective
from stableou.likelihood.ratio import Likelihood
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Path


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
        return fit_html(self)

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
        """The standard errors of `params`, by the same names."""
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
    def estimates(self) -> Any:
        """A pandas DataFrame with a row for each name: estimate, stderr, and Wald's 95% lower and upper."""
        import pandas as pd

        values, stderr, own = self.params.to_array(), self.stderr.to_array(), self.result
        lower, upper = wald_intervals(values, stderr, 0.95, own.log_sigma, own.layout).T
        return pd.DataFrame(
            {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}, self.names
        )

    @property
    def cov(self) -> Labelled:
        """The estimated covariance of the estimates."""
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
    def half_life(self) -> float:
        """log(2)/lam, the time in which a shock fades by half. It is infinite unless lam is positive.

        With `reversion`, it holds where those columns are 0. With a function `a` of your own, it is NaN.
        """
        if self.model.a:
            return math.nan
        return math.inf if self.params.lam <= 0 else math.log(2) / self.params.lam

    @cached_property
    def long_run_level(self) -> LongRunLevel:
        """Where the series settles, with its covariates at their averages: mu/lam, for an intercept alone.

        It has an `estimate`, a `stderr`, the `lower` and `upper` ends of a 95% interval, and its `meaning`.
        """
        return long_run_level(self)

    @property
    def residuals(self) -> Array:
        """The standardised residual of each step, which is NaN if the step was left out."""
        eps = np.full(self.path.n, np.nan)
        eps[self.path.rows] = self.objective.at(self.theta("Residuals")).eps
        return eps

    @property
    def warnings(self) -> list[str]:
        """Reasons to take the estimates or Wald's intervals with care."""
        return all_warnings(self, "wald")

    def diagnostics(self) -> Diagnostics:
        """Tests that the residuals are independent draws from the fitted law."""
        return self._diagnostics

    def conf_int(
        self, level: float = 0.95, method: str = "wald", rng: Seed = None, resamples: int = 399
    ) -> Labelled:
        """Intervals with a row for each of `names`, and columns lower and upper.

        `method` is "wald" (asymptotic), "corrected" (for the bias of lam), "profile" (likelihood ratio) or
        "calibrated", which inverts a test on `resamples` draws from `rng`, and holds its level best.
        """
        table, notes = confidence_intervals(self, level, method, rng, resamples)
        for note in notes:
            warnings.warn(note, FitWarning, stacklevel=2)
        return table

    def test(
        self, restrictions: Any = "lam = 0", method: str | None = None, rng: Seed = None, resamples: int = 399
    ) -> HypothesisTest:
        """Test linear restrictions on `names`, such as "lam = 0" or "Saturday = Sunday, trend = 0".

        `method` is "calibrated", "lr" or "wald"; by default, the first of these that applies.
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
        return select_covariates(self.likelihood, self.names, criterion, keep, groups, level, rng)

    def periods(self, period: int | str) -> Periods:
        """A fit for each period: a length of time such as "day" or "3 months", or a number of steps."""
        return fit_periods(self, period)

    def forecast(self, horizon: int = 1, x: Any = None, rng: Seed = 0) -> Forecast:
        """The law of each of the next `horizon` values. `x` continues your covariates past the last row.

        With a volatility, the steps after the first are simulated from `rng`.
        """
        return make_forecast(self, horizon, x, rng)

    def backtest(
        self, start: Any = 0.5, horizon: int = 1, refit: int | None = None, rng: Seed = 0
    ) -> Backtest:
        """Forecast the data from `start` on (a share, a number of steps or a date) from earlier data alone.

        The model is fitted again every `refit` steps; by default, 50 times in all.
        """
        return run_backtest(self, start, horizon, refit, rng)

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> Applied:
        """Carry the model on through later rows, with no new fit, to score them and forecast from there.

        `data` is read as the fit's own were, and may repeat them. Give `x` and `time` if they were values.
        """
        return apply_fit(self, data, x, time)

    def summary(self, level: float = 0.95, interval: str = "wald", rng: Seed = None) -> Summary:
        """The estimates, diagnostics and warnings, as text. `interval` is the method of `conf_int`."""
        return Summary(Account.of(self, level, interval, rng).text())

    @property
    def _count(self) -> int:
        """The number of parameters that were estimated."""
        return int(self.layout.free.sum())

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        shape = self.layout.shape
        known = [place for place, free in enumerate(self.layout.free[shape]) if not free]
        return diagnose(self.residuals, self.model.law, self.values[shape], known, remedies(self))
