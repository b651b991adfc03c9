"""A fit carried on through new rows, with its estimates unchanged."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed, generator
from stableou.base.errors import InputError
from stableou.base.text import counted, wrapped
from stableou.data.calendars import weekday
from stableou.data.extending import extended
from stableou.data.series import Dates, Indices, time_labels
from stableou.inference.design import Regressors, is_constant
from stableou.inference.forecast.ahead import Forecast, make_forecast
from stableou.inference.forecast.parameter_error import ensemble
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.forecast.predictor import Predictor
from stableou.inference.terms import WEEKDAYS
from stableou.inference.warnings import FitWarning

if TYPE_CHECKING:
    from stableou.inference.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Applied:
    """Each array has an entry for each transition since the data that were fitted."""

    _fit: Fit
    # The same estimates, with the design and the path of all the rows so far.
    _latest: Fit

    @property
    def times(self) -> Array | Dates:
        return self._latest.design.series.times()[self._steps + 1]

    @property
    def observed(self) -> Array:
        series = self._latest.design.series
        return series.original(series.y[self._steps + 1])

    @cached_property
    def predictions(self) -> Predictions:
        """The forecast of each new value from the row before it."""
        series, stream = self._fit.design.series, generator(0)
        estimated = self._predictor_at(self._fit.values)
        models = ensemble(self._fit.likelihood, estimated, self._predictor_at, stream)
        return models.from_each(self._steps - series.last, 1, 0, stream, series.log)

    @property
    def residuals(self) -> Array:
        """The standardised residuals at the estimates."""
        eps = self._latest.objective.at(self._fit.values).eps
        return eps[len(eps) - len(self._steps) :]

    def loss(self) -> float:
        """The quantile loss of the `predictions`, over 99 percentiles."""
        return float(self.predictions.loss(self.observed)[0].mean()) if len(self._steps) else np.nan

    def forecast(
        self, horizon: int = 1, x: Any = None, rng: Seed = 0, *, parameter_error: bool = True
    ) -> Forecast:
        """As `Fit.forecast`, from the last new value."""
        return make_forecast(self._fit, self._latest, horizon, x, rng, parameter_error)

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> Applied:
        """As `Fit.apply`, with still later rows."""
        return replace(apply_fit(self._latest, data, x, time), _fit=self._fit)

    @cached_property
    def _steps(self) -> Indices:
        used = self._latest.path.used_steps()
        return used[used >= self._fit.design.series.last]

    def _predictor_at(self, theta: Array) -> Predictor:
        return Predictor.along(self._fit.procedure, theta, self._latest.path, self._fit.design.series.last)

    def __repr__(self) -> str:
        if not len(self._steps):
            return "The fit was applied to new rows, none of which directly follows another value."
        (first, last), held = time_labels(self.times[[0, -1]]), self.predictions.coverage
        return wrapped(
            f"The fit was applied to {counted(len(self._steps), 'new transition')}, from {first} to {last}. "
            f"One step ahead, the quantile loss is {self.loss():.4g}, and the 90% band held "
            f"{held(self.observed, np.array([0.9]))[0]:.1%} of the values."
        )


def apply_fit(fit: Fit, data: Any, x: Any, time: Any) -> Applied:
    fit.theta("Forecasts")
    old = fit.design.series
    # The terms keep their first row and their phases, because the series keeps its start.
    design = replace(fit.design, series=extended(old, data, x, time))
    path = design.path()
    _refuse_unknown_effects(fit.design, design, path.used_steps())
    for message in design.series.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return Applied(fit, replace(fit, design=design, path=path))


def _refuse_unknown_effects(old: Regressors, new: Regressors, steps: Indices) -> None:
    (names, before, _), after = old.inputs(), new.inputs()[1]
    for k, name in enumerate(names):
        if is_constant(before[:, k]) and not is_constant(after[:, k]):
            raise InputError(f"{name!r} was constant in the fit, so the effect of its change is unknown.")
    if new.days and (calendar := new.series.calendar):
        unseen = np.setdiff1d(weekday(calendar.dates[steps + 1]), new.days)
        if len(unseen):
            raise InputError(
                f"A new step ends on a {WEEKDAYS[unseen[0]]}, whose effect the fit does not know."
            )
