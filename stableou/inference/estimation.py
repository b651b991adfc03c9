"""One run of an estimator on one series. Intervals, tests and forecasts all start from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.estimators.registry import Builtin, builtin
from stableou.estimators.status import Status
from stableou.inference.design import Design
from stableou.inference.diagnostics import LEAST_RESIDUALS, Diagnostics, diagnose, remedies
from stableou.inference.intervals.corrected import Corrected, DecayCorrection
from stableou.likelihood.multistart import Likelihood
from stableou.likelihood.objective import Objective
from stableou.model.forward import Steps
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.path import Path


@dataclass(frozen=True, eq=False)
class Estimation:
    """A fit as the package works with it, in plain vectors. Users get it wrapped in a `Fit`.

    Attributes:
        design: the series as it was read, and the terms that were built for it.
        path: the series and all its covariates, or the window of them that was fitted.
        estimator: the estimator with its options.
        r: the order of the fractional moments in the preliminary estimator.
        estimates: what the estimator returned, as a batch of one.
    """

    design: Design
    path: Path
    estimator: Builtin
    r: MomentOrder
    estimates: Estimates

    def refitted(self, path: Path) -> Self:
        """Return the same estimator's fit to another path, such as a window of this one."""
        return replace(self, path=path, estimates=self.estimator(path.batch(), self.r))

    def with_model(self, model: Model) -> Self:
        """Return the maximum likelihood fit of another model to the same path."""
        estimator = builtin("mle", observe=self.estimator.observe, model=model)
        return replace(self, estimator=estimator, r="auto", estimates=estimator(self.path.batch()))

    @property
    def model(self) -> Model:
        return self.estimator.model

    @property
    def layout(self) -> Layout:
        return self.estimates.layout

    @cached_property
    def names(self) -> list[str]:
        return self.design.parameter_names(self.layout)

    @property
    def values(self) -> Array:
        return self.estimates.values[0]

    @property
    def stderr(self) -> Array:
        return self.estimates.stderr[0]

    @property
    def cov(self) -> Array:
        return self.estimates.cov[0]

    @property
    def status(self) -> Status:
        return Status(self.estimates.status.item(0))

    @property
    def status_text(self) -> str:
        return "ok" if self.status == Status.OK else f"{self.status.label}: {self.status.meaning}"

    @property
    def usable(self) -> bool:
        """Whether the fit ended well or with a warning."""
        return self.status < Status.FAILED

    @property
    def complete(self) -> bool:
        """Whether the fit is usable, and every parameter has a value."""
        return self.usable and all(map(math.isfinite, self.values.tolist()))

    def require_complete(self, purpose: str) -> None:
        """Raise unless the fit is complete. `purpose` names what needs it, in the plural."""
        if not self.usable:
            raise InputError(
                f"{purpose} need a fit that did not fail, and this one did ({self.status_text})."
            )
        if not self.complete:
            raise InputError(
                f"{purpose} need beta and sigma, which {self.estimator.method} does not estimate."
            )

    @cached_property
    def objective(self) -> Objective:
        """The log-likelihood of the path, as a function of the parameters."""
        return self.estimator.objective(self.path)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The log-likelihood with its maximum."""
        self.require_complete("Tests and intervals from the likelihood")
        return Likelihood(self.objective, self.values)

    @cached_property
    def correction(self) -> Corrected:
        """The correction for the bias of lam, which all forecasts from this fit share."""
        return Corrected(self.likelihood)

    @cached_property
    def decay_correction(self) -> DecayCorrection:
        """The correction that takes its place if the rate is not one lam."""
        return DecayCorrection(self.likelihood)

    @cached_property
    def loglik(self) -> float:
        return self.objective.value(self.values) if self.complete else math.nan

    @property
    def free_parameters(self) -> int:
        return int(self.layout.free.sum())

    @property
    def aic(self) -> float:
        return 2 * self.free_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        return math.log(self.path.m) * self.free_parameters - 2 * self.loglik

    def steps(self, theta: Array, path: Path) -> Steps:
        """Return the law of every step along the covariates of `path`, whose y plays no part."""
        return self.estimator.dynamics(path).steps(theta).spread(path.used)

    @property
    def residuals(self) -> Array:
        """The standardised residual of each step, which is NaN if the step was left out."""
        return self._for_all_steps(self._residuals_and_log_scale()[0])

    @property
    def centres(self) -> Array:
        """The centre of each step's law, given the past."""
        eps, log_scale = self._residuals_and_log_scale()
        return self._for_all_steps(self.objective.after - eps * np.exp(log_scale))

    @property
    def scales(self) -> Array:
        """The scale of each step's noise."""
        return self._for_all_steps(np.exp(self._residuals_and_log_scale()[1]))

    @property
    def has_diagnostics(self) -> bool:
        return self.complete and self.path.m >= LEAST_RESIDUALS

    @cached_property
    def diagnostics(self) -> Diagnostics:
        shape, residuals = self.layout.shape, self.residuals
        known = np.flatnonzero(~self.layout.free[shape]).tolist()
        advice = remedies(self.design, self.model, self.values[self.layout.beta])
        return diagnose(residuals, self.model.law, self.values[shape], known, advice)

    def _residuals_and_log_scale(self) -> tuple[Array, Array]:
        self.require_complete("Residuals")
        point = self.objective.at(self.values)
        return point.eps, point.log_scale

    def _for_all_steps(self, values: Array) -> Array:
        spread = np.full(self.path.n, np.nan)
        spread[self.path.rows] = values
        return spread


def with_options(estimator: Builtin, **changes: Any) -> Builtin:
    """Return the estimator with some of its options changed."""
    return replace(estimator, options=replace(estimator.options, **changes))
