"""The numbers of a fit. `result.Fit` adds what can be asked of them."""

import math
from functools import cached_property
from typing import Any

from stableou.base.checks import Array
from stableou.inference.checks.diagnostics import Diagnostics, diagnose
from stableou.inference.checks.remedies import remedies
from stableou.inference.fitted import Fitted
from stableou.inference.level import LongRunLevel, long_run_level
from stableou.inference.table import Labelled
from stableou.inference.tests.confidence import all_warnings
from stableou.inference.tests.wald import wald_intervals
from stableou.model.parameters import Parameters


class FitValues:
    def __init__(self, fitted: Fitted) -> None:
        path, series = fitted.path, fitted.design.series
        # For the package's own use.
        self.internals = fitted
        self.usable, self.method = fitted.usable, fitted.procedure.estimator.method
        self.model, self.path = fitted.procedure.model, path
        self.n, self.dropped = path.m, path.n - path.m
        self.T, self.dt, self.unit, self.notes = path.T, path.h, series.unit, list(series.notes)

    def __repr__(self) -> str:
        pairs = (
            f"{name}={value:.4g}" for name, value in zip(self.names, self.params.to_array(), strict=True)
        )
        return f"Fit({', '.join(pairs)}, n={self.n}, status={self.status!r})"

    @cached_property
    def params(self) -> Parameters:
        """The estimates, with `.lam`, `.mu`, `.beta` and `.sigma`. NaN marks what was not estimated."""
        return Parameters.from_array(self.internals.values, self.internals.layout)

    @cached_property
    def stderr(self) -> Parameters:
        """The standard errors of `params`, by the same names."""
        return Parameters.from_array(self.internals.estimates.stderr[0], self.internals.layout)

    @cached_property
    def status(self) -> str:
        """How the fit ended: "ok", or a label and the reason why not."""
        return self.internals.status

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters, with each entry of mu called after its covariate."""
        return list(self.internals.names)

    @property
    def estimates(self) -> Any:
        """A pandas DataFrame with a row for each name: estimate, stderr, and Wald's 95% lower and upper."""
        import pandas as pd

        values, stderr, own = self.params.to_array(), self.stderr.to_array(), self.internals.estimates
        lower, upper = wald_intervals(values, stderr, 0.95, own.log_sigma, own.layout).T
        return pd.DataFrame(
            {"estimate": values, "stderr": stderr, "lower": lower, "upper": upper}, self.names
        )

    @property
    def cov(self) -> Labelled:
        """The estimated covariance of the estimates."""
        return Labelled(self.internals.estimates.cov[0].copy(), self.names, self.names)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, given the first value and the first after each gap."""
        fitted = self.internals
        return fitted.objective.value(fitted.values) if fitted.complete else math.nan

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
        return long_run_level(self.internals)

    @property
    def residuals(self) -> Array:
        """The standardised residual of each step, which is NaN if the step was left out."""
        return self.internals.residuals()

    @property
    def warnings(self) -> list[str]:
        """Reasons to take the estimates or Wald's intervals with care."""
        return all_warnings(self.internals, "wald")

    def diagnostics(self) -> Diagnostics:
        """Tests that the residuals are independent draws from the fitted law."""
        return self._diagnostics

    @property
    def _count(self) -> int:
        """The number of parameters that were estimated."""
        return int(self.internals.layout.free.sum())

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        fitted, shape = self.internals, self.internals.layout.shape
        known = [place for place, free in enumerate(fitted.layout.free[shape]) if not free]
        return diagnose(self.residuals, self.model.law, fitted.values[shape], known, remedies(fitted))
