"""Forecasts of the steps that follow a series."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, Seed, checked_level, finite_array, generator, whole_number
from stableou.base.errors import InputError
from stableou.data.series import Dates, Series, Stretch
from stableou.inference.forecast.future_covariates import continued
from stableou.inference.forecast.predictions import Predictions, Predictor
from stableou.inference.procedure import Procedure
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning
from stableou.model.path import Path

if TYPE_CHECKING:
    from stableou.inference.result import Fit

MAX_HORIZON = 1_000_000
MAX_DRAWS = 100_000_000
QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
# A simulated forecast draws so many futures, or fewer if they would hold more than so many values.
_FUTURES, _MOST_VALUES = 100_000, 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The law of Y at each of the next steps. For a symmetric model it is `median + scale * J`.

    After a fit with `log`, `scale` is that of the logarithm, and all else is on the original scale.
    """

    series: Series
    # The point of the grid that holds the last value of Y.
    origin: int
    _points: Stretch
    _predictions: Predictions
    _predictor: Predictor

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
        return self._predictions.simulated is not None

    def quantiles(self, probabilities: ArrayLike = QUANTILES) -> Labelled:
        """A row for each step ahead, and a column for each probability."""
        chances = np.ravel(finite_array(probabilities, "probabilities"))
        if ((chances <= 0) | (chances >= 1)).any():
            raise InputError(f"Probabilities must lie between 0 and 1, not {probabilities!r}.")
        values = np.reshape(list(self._predictions.quantiles(chances)), (len(chances), len(self.scale))).T
        return Labelled(values, self._points.labels(), [f"{100 * chance:g}%" for chance in chances])

    @property
    def warnings(self) -> list[str]:
        if self.series.log or np.nanmin(self.series.y) <= 0:
            return []
        lowest = next(self._predictions.quantiles(QUANTILES[0])).min()
        message = (
            f"{self.series.y_name!r} is always positive, but its forecast's {QUANTILES[0]:.1%} quantile "
            f"falls to {lowest:.3g}. If it cannot be negative, fit its logarithm with log=True (--log)."
        )
        return [message] * bool(lowest < 0)

    def interval(self, level: float = 0.95) -> Labelled:
        """The central band that holds Y at each step with this probability."""
        tail = (1 - checked_level(level)) / 2
        table = self.quantiles([tail, 1 - tail])
        return Labelled(table, table.index, ["lower", "upper"])

    def paths(self, size: int = 1000, rng: Seed = None) -> Array:
        """Simulated futures, of shape (size, horizon)."""
        size = whole_number(size, "size", 1, MAX_DRAWS // len(self.scale))
        return self.series.original(self._predictor.paths(size, generator(rng)))

    def __repr__(self) -> str:
        return repr(self.quantiles())


def predictor_of(procedure: Procedure, theta: Array, path: Path, log: bool) -> Predictor:
    """The model at theta, along the steps of this path."""
    model = procedure.model
    if model.own:
        procedure.estimator.dynamics(path).check(theta)
    return Predictor(procedure.steps(theta, path), model.law, theta[model.layout(path.q).shape], path.y, log)


def make_forecast(fitted: Fit, horizon: int, x: Any, rng: Seed) -> Forecast:
    theta, procedure, series = fitted.theta("Forecasts"), fitted.procedure, fitted.design.series
    horizon, stream = whole_number(horizon, "horizon", 1, MAX_HORIZON), generator(rng)
    future = continued(fitted.design, horizon, x)
    steps = predictor_of(procedure, theta, future.path, series.log).steps
    predictor = predictor_of(procedure, theta, fitted.path, series.log).followed_by(steps, future.origin)
    predictions = predictor.at_each_step(min(_FUTURES, _MOST_VALUES // horizon), stream)
    if not np.isfinite(series.modelled(predictions.median[-1]) + predictions.scale[-1]):
        cause = (
            "At these estimates" if procedure.model.extended else f"With lam = {theta[fitted.layout.lam]:.3g}"
        )
        raise InputError(f"{cause}, the forecast overflows within {horizon:,} steps.")
    forecast = Forecast(series, future.origin, future.points, predictions, predictor)
    for message in forecast.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return forecast
