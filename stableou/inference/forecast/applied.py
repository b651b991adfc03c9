"""A fit carried on through new rows, with its estimates unchanged."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.base.text import counted, wrapped
from stableou.data.calendars import weekday
from stableou.data.extending import extended
from stableou.data.series import Dates, Indices, time_labels
from stableou.inference.design import Regressors, is_constant
from stableou.inference.forecast.ahead import Forecast, make_forecast, predictor_of
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.terms import WEEKDAYS
from stableou.inference.warnings import FitWarning

if TYPE_CHECKING:
    from stableou.inference.result import Fit


@dataclass(frozen=True, eq=False, repr=False)
class Applied:
    """Each array has an entry for each transition since the data that were fitted."""

    _fitted: Fit
    # The point of the last value that was fitted.
    _last: int

    @property
    def times(self) -> Array | Dates:
        return self._fitted.design.series.times()[self._steps + 1]

    @property
    def observed(self) -> Array:
        series = self._fitted.design.series
        return series.original(series.y[self._steps + 1])

    @cached_property
    def predictions(self) -> Predictions:
        """The forecast of each new value from the row before it."""
        fitted = self._fitted
        predictor = predictor_of(fitted.procedure, fitted.values, fitted.path, fitted.design.series.log)
        return predictor.one_step(self._steps)

    @property
    def residuals(self) -> Array:
        return (self._fitted.path.y[self._steps + 1] - self.predictions.location) / self.predictions.scale

    def loss(self) -> float:
        """The quantile loss of those forecasts, over 99 percentiles."""
        return float(self.predictions.loss(self.observed)[0].mean()) if len(self._steps) else np.nan

    def forecast(self, horizon: int = 1, x: Any = None, rng: Seed = 0) -> Forecast:
        """As `Fit.forecast`, from the last new value."""
        return make_forecast(self._fitted, horizon, x, rng)

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> Applied:
        """As `Fit.apply`, with still later rows."""
        return replace(apply_fit(self._fitted, data, x, time), _last=self._last)

    @cached_property
    def _steps(self) -> Indices:
        used = self._fitted.path.used_steps()
        return used[used >= self._last]

    def __repr__(self) -> str:
        if not len(self._steps):
            return "The fit was applied to new rows, none of which directly follows another value."
        (first, last), held = time_labels(self.times[[0, -1]]), self.predictions.coverage
        return wrapped(
            f"The fit was applied to {counted(len(self._steps), 'new transition')}, from {first} to {last}. "
            f"One step ahead, the quantile loss is {self.loss():.4g}, and the 90% band held "
            f"{held(self.observed, np.array([0.9]))[0]:.1%} of the values."
        )


def apply_fit(fitted: Fit, data: Any, x: Any, time: Any) -> Applied:
    fitted.theta("Forecasts")
    old = fitted.design.series
    # The terms keep their first row and their phases, because the series keeps its start.
    design = replace(fitted.design, series=extended(old, data, x, time))
    path = design.path()
    _refuse_unknown_effects(fitted.design, design, path.used_steps())
    for message in design.series.doubts:
        warnings.warn(message, FitWarning, stacklevel=3)
    return Applied(replace(fitted, design=design, path=path), old.last)


def _refuse_unknown_effects(old: Regressors, new: Regressors, steps: Indices) -> None:
    (names, before, _), after = old.inputs(), new.inputs()[1]
    for k, name in enumerate(names):
        if is_constant(before[:, k]) and not is_constant(after[:, k]):
            raise InputError(f"{name!r} was constant in the fit, so the effect of its change is unknown.")
    if new.days and (calendar := new.series.calendar):
        for day in np.setdiff1d(weekday(calendar.dates[steps + 1]), new.days)[:1]:
            raise InputError(f"A new step ends on a {WEEKDAYS[day]}, whose effect the fit does not know.")
