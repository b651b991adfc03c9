"""Forecasts from the end of a series, and a fit that is carried on through later rows."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, Seed, checked_level, finite_array, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.text import counted, listing, wrapped
from stableou.data.calendars import weekday
from stableou.data.extending import extended
from stableou.data.names import column_of, matches
from stableou.data.series import Dates, Indices, Series, Stretch, time_labels
from stableou.inference.design import Design, is_constant
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.forecast.predictor import Ensemble, Predictor, ensemble
from stableou.inference.table import Labelled
from stableou.inference.terms import WEEKDAYS
from stableou.inference.warnings import FitWarning
from stableou.model.path import Path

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
    """The law of Y at each of the next steps. After a fit with `log`, only `scale` is the logarithm's."""

    _series: Series
    _points: Stretch
    _predictions: Predictions
    _ensemble: Ensemble

    @property
    def name(self) -> str:
        """The name of the series."""
        return self._series.y_name

    @property
    def unit(self) -> str | None:
        """The name of the unit of time, if it has one."""
        return self._series.unit

    @property
    def history(self) -> tuple[Array | Dates, Array]:
        """The times and the values of the series, up to the one from which the forecast starts."""
        past = slice(self._series.last + 1)
        return self._series.times()[past], self._series.original(self._series.y[past])

    @property
    def times(self) -> Array | Dates:
        """The time at the end of each step."""
        return self._points.times

    @property
    def median(self) -> Array:
        """The median at each step."""
        return self._predictions.median

    @property
    def scale(self) -> Array:
        """At each step, the scale of the stable law with the same interquartile range."""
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
        """A warning if the series is always positive, and the forecast is not."""
        if self._series.log or np.nanmin(self._series.y) <= 0:
            return []
        lowest = next(self._predictions.quantiles(QUANTILES[0])).min()
        if lowest >= 0:
            return []
        message = (
            f"{self._series.y_name!r} is always positive, but its forecast's {QUANTILES[0]:.1%} quantile "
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
        return self._series.original(self._ensemble.paths(size, generator(rng)))

    def __repr__(self) -> str:
        return repr(self.quantiles())


def make_forecast(
    fit: Estimation, latest: Estimation, horizon: int, x: Any, rng: Seed, parameter_error: bool
) -> Forecast:
    """Forecast from the end of `latest`, which is the fit itself, or the same carried on through new rows."""
    fit.require_complete("Forecasts")
    series, stream = latest.design.series, generator(rng)
    horizon = whole_number(horizon, "horizon", 1, MAX_MIXED_HORIZON if parameter_error else MAX_HORIZON)
    (future, points), origin = continued(latest.design, horizon, x), series.last

    def predictor_at(theta: Array) -> Predictor:
        return Predictor.after(fit, theta, latest.path, origin, future)

    estimated = predictor_at(fit.values)
    if parameter_error:
        _refuse_lost_reversion(fit, estimated)
    try:
        models = ensemble(fit, estimated, predictor_at, stream, parameter_error)
    except InputError as error:
        raise UnsupportedForecast(f"The error of the estimates is unknown. {error}") from None
    laws = models.at_each_step(min(_FUTURES, _MOST_VALUES // horizon), stream)
    if not all(part.finite for part in laws):
        raise UnsupportedForecast(
            f"The forecast overflows within {horizon:,} steps, because the data do not rule out that the "
            "series explodes. Forecast fewer steps."
        )
    forecast = Forecast(series, points, Predictions(laws, series.log), models)
    for message in forecast.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return forecast


def _refuse_lost_reversion(fit: Estimation, ahead: Predictor) -> None:
    """Raise if a rate that varies, and was positive in the data, is negative in a step ahead."""
    explosive = np.flatnonzero(np.atleast_1d(ahead.steps.decay) > 1)
    if len(explosive) and np.any(fit.objective.dynamics.steps(fit.values).decay < 1):
        shorter = "Forecast fewer steps, or fit" if explosive[0] else "Fit"
        raise UnsupportedForecast(
            f"The fitted rate of reversion varies, and is negative in step {explosive[0] + 1:,} of the "
            f"forecast, which would run away from the level. {shorter} a rate that stays positive, such as "
            "a constant one on the later rows."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Applied:
    """A fit carried on through new rows, with the same estimates. Arrays run over the new transitions."""

    _fit: Estimation
    # The same estimates, with the design and the path of all the rows so far.
    _latest: Estimation

    @property
    def times(self) -> Array | Dates:
        """The time at the end of each new transition."""
        return self._latest.design.series.times()[self._steps + 1]

    @property
    def observed(self) -> Array:
        """The value at the end of each new transition."""
        series = self._latest.design.series
        return series.original(series.y[self._steps + 1])

    @cached_property
    def predictions(self) -> Predictions:
        """The forecast of each new value from the row before it."""
        series, stream = self._fit.design.series, generator(0)
        estimated = self._predictor_at(self._fit.values)
        models = ensemble(self._fit, estimated, self._predictor_at, stream)
        return Predictions([models.from_each(self._steps - series.last, 1, 0, stream)], series.log)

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

    def apply(self, data: Any, x: Any = None, *, time: Any = None) -> "Applied":
        """As `Fit.apply`, with still later rows."""
        return apply_fit(self._fit, self._latest, data, x, time)

    @cached_property
    def _steps(self) -> Indices:
        used = self._latest.path.used_steps()
        return used[used >= self._fit.design.series.last]

    def _predictor_at(self, theta: Array) -> Predictor:
        return Predictor.along(self._fit, theta, self._latest.path, self._fit.design.series.last)

    def __repr__(self) -> str:
        if not len(self._steps):
            return "The fit was applied to new rows, none of which directly follows another value."
        first, last = time_labels(self.times[[0, -1]])
        (covered,) = self.predictions.coverage(self.observed, np.array([0.9]))
        return wrapped(
            f"The fit was applied to {counted(len(self._steps), 'new transition')}, from {first} to {last}. "
            f"One step ahead, the quantile loss is {self.loss():.4g}, and the 90% band held "
            f"{covered:.1%} of the values."
        )


def apply_fit(fit: Estimation, latest: Estimation, data: Any, x: Any, time: Any) -> Applied:
    """Carry the fit on through the rows in `data`, which follow those of `latest`."""
    fit.require_complete("Forecasts")
    # The terms keep their first row and their phases, because the series keeps its start.
    design = replace(latest.design, series=extended(latest.design.series, data, x, time))
    path = design.path()
    _refuse_unknown_effects(latest.design, design, path.used_steps())
    for message in design.series.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return Applied(fit, replace(fit, design=design, path=path))


def _refuse_unknown_effects(old: Design, new: Design, steps: Indices) -> None:
    """Raise if the new rows change a column that was constant, or end a step on a new weekday."""
    (names, before, *_), after = old.inputs(), new.inputs().values
    for k, name in enumerate(names):
        if is_constant(before[:, k]) and not is_constant(after[:, k]):
            raise InputError(f"{name!r} was constant in the fit, so the effect of its change is unknown.")
    if new.days and new.series.calendar:
        unseen = np.setdiff1d(weekday(new.series.calendar.dates[steps + 1]), new.days)
        if len(unseen):
            raise InputError(
                f"A new step ends on a {WEEKDAYS[unseen[0]]}, whose effect the fit does not know."
            )


def continued(design: Design, horizon: int, x: Any) -> tuple[Path, Stretch]:
    """Return the covariates over the steps after the last value of Y, and the points at which those end.

    The user's columns come from the data as far as they go, and then from `x`.
    """
    series, (names, data, at_start, at_end) = design.series, design.inputs()
    design.refuse_foresight(horizon)
    origin = series.last
    varying = [k for k, column in enumerate(data.T) if not is_constant(column)]
    known, planned = data[origin : series.n + 1 - series.per_step], None
    if x is not None:
        x = x.to_pandas() if hasattr(x, "dims") and len(x.dims) in (1, 2) else x
        if hasattr(x, "keys") and (series.calendar or series.axis):
            # Imported here, so that plain arrays do not wait for pandas.
            from stableou.data.future import planned_times

            planned = planned_times(series, x, names)
        if not names and planned is None:
            timed = series.elapsed is not None or (series.calendar and series.calendar.sessions)
            exception = ", other than a table with the coming times" if timed else ""
            raise InputError(f"The fit has no covariates of yours, so its forecast takes no x{exception}.")
        future = _future_rows(names, data, varying, x, horizon) if names else np.empty((0, 0))
        if varying and len(known) > horizon:
            raise InputError(
                f"x would go unused: it follows the last row of the data, which go on for "
                f"{counted(series.n - origin, 'row')} after the last value of {series.y_name!r}. "
                "Change the covariates in those rows, or fit without them."
            )
        known = np.concatenate([known, future])
    needed = horizon + int(at_end[varying].any())
    if varying and len(known) < needed:
        raise InputError(
            f"A forecast of {counted(horizon, 'step')} needs {counted(needed - len(known), 'more row')} of "
            f"{listing([repr(names[k]) for k in varying])}. Pass the rows that follow the data as "
            f"x, or add them to the data with {series.y_name!r} left empty."
        )
    values = np.tile(np.fmax.reduce(data, axis=0), (horizon + 1, 1))
    wanted = np.zeros(values.shape, bool)
    wanted[:-1] |= at_start
    wanted[1:] |= at_end
    if varying:
        values[:needed, varying] = np.where(wanted[:needed, varying], known[:needed, varying], 0.0)
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"The forecast needs {names[column]!r} {counted(row, 'step')} ahead, but it is missing."
        )
    whole = series.stretch(max(0, origin + horizon - series.n), planned)
    points = whole.take(slice(origin, origin + horizon + 1))
    return design.ahead(points, values), points.take(slice(1, None))


def _future_rows(names: list[str], data: Array, varying: list[int], x: Any, horizon: int) -> Array:
    """Return `x` with a column for each of `names`. The user may have left out those that are constant."""
    width, given = len(names), None
    if (hasattr(x, "keys") and not hasattr(x, "name")) or hasattr(x, "columns"):
        keys = list(x.keys())
        if any(isinstance(name, str) for name in keys):
            given = [k for k in range(width) if k in varying or matches(names[k], keys)] or list(range(width))
            columns = [finite_array(x[keys[column_of(names[k], keys, "x")]], "x") for k in given]
            if len({column.shape for column in columns}) > 1:
                raise InputError("The columns of x must all have the same length.")
            x = np.array(columns).T
    values = finite_array(x, "x")
    values = values[:, np.newaxis] if values.ndim == 1 else values
    given = given or (list(range(width)) if values.shape[1:] == (width,) else varying)
    if values.shape[1:] != (len(given),):
        raise InputError(f"x needs a column for each of {listing(names)}, but its shape is {values.shape}.")
    if len(values) > horizon:
        raise InputError(
            f"x has {len(values):,} rows. Pass only those that follow the data, {horizon:,} at most."
        )
    rows = np.zeros((len(values), width))
    rows[:, given] = values
    for k in sorted(set(given) - set(varying)):
        level = np.nanmax(data[:, k])
        changed = ~np.isclose(rows[:, k], level, rtol=1e-6, atol=0)
        if changed.any():
            row = changed.argmax()
            raise InputError(
                f"{names[k]!r} is {level:g} throughout the data, so the effect of a change is "
                f"unknown, but row {row} of x has {rows[row, k]:g}. Check the order of the columns."
            )
    return rows
