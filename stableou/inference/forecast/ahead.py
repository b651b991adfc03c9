"""Forecasts of the steps that follow a series."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, Seed, checked_level, finite_array, generator, whole_number
from stableou.base.errors import InputError
from stableou.data.series import Dates, Series, Stretch
from stableou.inference.forecast.future_covariates import continued
from stableou.inference.forecast.parameter_error import ensemble
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.forecast.predictor import Ensemble, Predictor
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning

if TYPE_CHECKING:
    from stableou.inference.result import Fit

MAX_HORIZON = 1_000_000
# With the error of the parameters, each step has a law for each draw of them.
MAX_MIXED_HORIZON = 100_000
MAX_DRAWS = 100_000_000
QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
# A simulated forecast draws so many futures, or fewer if they would hold more than so many values.
_FUTURES, _MOST_VALUES = 100_000, 20_000_000


class UnsupportedForecast(InputError):
    """The request is sound, but the fit does not support the forecast."""


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The law of Y at each of the next steps.

    `scale` is that of the stable law with the same interquartile range. After a fit with `log`, it belongs to
    the logarithm, and all else is on the original scale.
    """

    series: Series
    # The point of the grid that holds the last value of Y.
    origin: int
    _points: Stretch
    _predictions: Predictions
    _ensemble: Ensemble

    @property
    def times(self) -> Array | Dates:
        return self._points.times

    @property
    def median(self) -> Array:
        return self._predictions.median

    @property
    def scale(self) -> Array:
        return self._predictions.scale

    @property
    def simulated(self) -> bool:
        """Whether the steps after the first come from simulated futures, and not from their exact law."""
        return self._predictions.simulated

    def quantiles(self, probabilities: ArrayLike = QUANTILES) -> Labelled:
        """A row for each step ahead, and a column for each probability."""
        chances = np.ravel(finite_array(probabilities, "probabilities"))
        if ((chances <= 0) | (chances >= 1)).any():
            raise InputError(f"Probabilities must lie between 0 and 1, not {probabilities!r}.")
        values = np.reshape(list(self._predictions.quantiles(chances)), (len(chances), len(self.times))).T
        return Labelled(values, self._points.labels(), [f"{100 * chance:g}%" for chance in chances])

    @cached_property
    def warnings(self) -> list[str]:
        if self.series.log or np.nanmin(self.series.y) <= 0:
            return []
        lowest = next(self._predictions.quantiles(QUANTILES[0])).min()
        if lowest >= 0:
            return []
        message = (
            f"{self.series.y_name!r} is always positive, but its forecast's {QUANTILES[0]:.1%} quantile "
            f"falls to {lowest:.3g}. If it cannot be negative, fit its logarithm with log=True (--log)."
        )
        return [message]

    def interval(self, level: float = 0.95) -> Labelled:
        """The central band that holds Y at each step with this probability."""
        tail = (1 - checked_level(level)) / 2
        table = self.quantiles([tail, 1 - tail])
        return Labelled(table, table.index, ["lower", "upper"])

    def paths(self, size: int = 1000, rng: Seed = None) -> Array:
        """Simulated futures, of shape (size, horizon)."""
        size = whole_number(size, "size", 1, MAX_DRAWS // len(self.times))
        return self.series.original(self._ensemble.paths(size, generator(rng)))

    def __repr__(self) -> str:
        return repr(self.quantiles())


def make_forecast(fit: Fit, latest: Fit, horizon: int, x: Any, rng: Seed, parameter_error: bool) -> Forecast:
    """From the end of `latest`, which is the fit itself, or the same carried on through later rows."""
    fit.theta("Forecasts")
    series, stream = latest.design.series, generator(rng)
    horizon = whole_number(horizon, "horizon", 1, MAX_MIXED_HORIZON if parameter_error else MAX_HORIZON)
    future = continued(latest.design, horizon, x)

    def predictor_at(theta: Array) -> Predictor:
        return Predictor.after(fit.procedure, theta, latest.path, future.origin, future.path)

    estimated = predictor_at(fit.values)
    if parameter_error:
        _refuse_lost_reversion(fit, estimated)
    try:
        models = ensemble(fit.likelihood if parameter_error else None, estimated, predictor_at, stream)
    except InputError as error:
        raise UnsupportedForecast(f"The error of the estimates is unknown. {error}") from None
    predictions = models.at_each_step(min(_FUTURES, _MOST_VALUES // horizon), stream, series.log)
    if not predictions.finite:
        raise UnsupportedForecast(
            f"The forecast overflows within {horizon:,} steps, because the data do not rule out that the "
            "series explodes. Forecast fewer steps."
        )
    forecast = Forecast(series, future.origin, future.points, predictions, models)
    for message in forecast.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return forecast


def _refuse_lost_reversion(fit: Fit, ahead: Predictor) -> None:
    """A line or a curve that was fitted to a positive rate can cross zero where the data say little."""
    explosive = np.flatnonzero(np.atleast_1d(ahead.steps.decay) > 1)
    if len(explosive) and np.any(fit.objective.dynamics.steps(fit.values).decay < 1):
        shorter = "Forecast fewer steps, or fit" if explosive[0] else "Fit"
        raise UnsupportedForecast(
            f"The fitted rate of reversion varies, and is negative in step {explosive[0] + 1:,} of the "
            f"forecast, which would run away from the level. {shorter} a rate that stays positive, such as "
            "a constant one on the later rows."
        )
