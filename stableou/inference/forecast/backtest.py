"""Forecasts out of sample, scored against what happened and against a Gaussian OU model."""

import datetime
import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Self

import numpy as np

from stableou.base.checks import Array, Seed, checked_level, finite_number, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.progress import tracked
from stableou.base.text import counted, wrapped
from stableou.data.series import Dates, Indices, Series, time_labels
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.predictions import ForecastLaws, Predictions
from stableou.inference.forecast.predictor import Predictor, ensemble
from stableou.inference.screening import least_transitions
from stableou.inference.table import Labelled
from stableou.model.model import Model

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
# A share of the steps, a number of them, or a date.
Start = float | str | datetime.date | np.datetime64
_DEFAULT_REFITS = 50
# The draws of the parameters after each refit, and the futures behind each simulated forecast.
_DRAWS, _FUTURES = 32, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Forecasts of the later part of a series from earlier data alone, beside those of a Gaussian model.

    Attributes:
        times, observed: the time and the outcome of each forecast.
        predictions: the forecasts of the "stable" and of the "gaussian" model, whose `scale` is a standard
            deviation. Each allows for the error of its refit by 32 draws, unless `parameter_error` is false.
        horizon, refit: the steps that a forecast looks ahead, and those between two fits.
        failures: the forecasts that were lost to a failed refit of either model.
        name, unit: the name of the series, and that of the unit of time if it has one.
    """

    times: Array | Dates
    observed: Array
    predictions: dict[str, Predictions]
    horizon: int
    refit: int
    failures: int
    name: str
    unit: str | None

    def coverage(self, levels: tuple[float, ...] = LEVELS) -> Labelled:
        """How often each central band held the outcome, with its standard error under the model."""
        nominal = np.array([checked_level(level) for level in np.atleast_1d(levels)])
        held = [model.coverage(self.observed, nominal) for model in self.predictions.values()]
        table = np.column_stack([*held, np.sqrt(nominal * (1 - nominal) / len(self.observed))])
        return Labelled(table, [f"{100 * level:g}%" for level in nominal], [*self.predictions, "stderr"])

    @cached_property
    def losses(self) -> dict[str, tuple[Array, Array]]:
        """Each model's quantile loss by forecast, and by percentile."""
        return {name: model.loss(self.observed) for name, model in self.predictions.items()}

    def loss(self) -> dict[str, float]:
        """The quantile loss over 99 percentiles, and the difference (stable less Gaussian) with its error."""
        ours, theirs = (by_forecast for by_forecast, _ in self.losses.values())
        means = {"stable": float(ours.mean()), "gaussian": float(theirs.mean())}
        return means | {"difference": float(np.mean(ours - theirs)), "stderr": newey_west(ours - theirs)}

    def headline(self) -> list[str]:
        """Sentences on what was forecast, and on the two models' losses."""
        loss = self.loss()
        compared = (
            f"Quantile loss: stable {loss['stable']:.4g}, Gaussian {loss['gaussian']:.4g}; the difference is "
            f"{loss['difference']:.3g}, with standard error {loss['stderr']:.2g}."
        )
        made, *lost = described(self.times, self.horizon, self.refit, self.failures)
        return [made, compared, *lost]

    def __repr__(self) -> str:
        coverage = self.coverage()
        rounded = Labelled(np.round(np.asarray(coverage), 3), coverage.index, coverage.columns)
        return "\n".join([*map(wrapped, self.headline()), "Coverage of the central bands:", repr(rounded)])


def described(times: Array | Dates, horizon: int, refit: int, failures: int) -> list[str]:
    """Return a sentence on the forecasts that were made, and one on any that were lost."""
    first, last = time_labels(times[[0, -1]])
    made = (
        f"{counted(len(times), 'forecast')} of {counted(horizon, 'step')} ahead, from {first} to {last}, "
        f"refitted on all earlier data every {counted(refit, 'step')}."
    )
    lost = f"{counted(failures, 'forecast')} could not be made, because a refit failed."
    return [made, lost] if failures else [made]


@dataclass(frozen=True, eq=False)
class Refits:
    """The points that forecasts start from, in groups. Each group has one fit, to the data before it."""

    groups: list[Indices]
    horizon: int
    refit: int

    @classmethod
    def of(cls, fit: Estimation, start: Start, horizon: int, refit: int | None) -> Self:
        """Return the schedule for a fit. The arguments are those of `Fit.backtest`."""
        path, used = fit.path, fit.path.used_steps()
        horizon = whole_number(horizon, "horizon", 1, path.n)
        first = _first_origin(fit.design.series, start)
        least = least_transitions(fit.layout.size)
        if np.searchsorted(used, first) < least:
            raise InputError(f"The backtest needs {least} transitions before its start.")
        # The forecasts do not overlap, so that under the model their misses are independent.
        origins = np.arange(first, path.n - horizon + 1, horizon)
        unbroken = np.searchsorted(used, origins + horizon) - np.searchsorted(used, origins) == horizon
        origins = origins[unbroken]
        if len(origins) < 2:
            raise InputError(
                f"There is no room for forecasts of {counted(horizon, 'step')} after step {first:,}."
            )
        default = math.ceil((path.n - first) / _DEFAULT_REFITS)
        refit = default if refit is None else whole_number(refit, "refit", 1, path.n)
        return cls(np.split(origins, np.flatnonzero(np.diff((origins - first) // refit)) + 1), horizon, refit)

    def shared(
        self, by_model: list[list[ForecastLaws | None]]
    ) -> tuple[Indices, list[list[ForecastLaws]], int]:
        """Keep the groups that every model forecast. Return their points, their laws, and the number lost."""
        made = [k for k in range(len(self.groups)) if all(laws[k] for laws in by_model)]
        if not made:
            raise InputError("Every refit failed, so there is nothing to test. Try a later start.")
        points = np.concatenate([self.groups[k] for k in made]) + self.horizon
        kept = [list(filter(None, (laws[k] for k in made))) for laws in by_model]
        return points, kept, sum(map(len, self.groups)) - len(points)


def run_backtest(
    fit: Estimation, start: Start, horizon: int, refit: int | None, rng: Seed, parameter_error: bool
) -> Backtest:
    """Backtest a fit beside its Gaussian twin. The arguments are those of `Fit.backtest`."""
    fit.require_complete("Backtests")
    series, schedule = fit.design.series, Refits.of(fit, start, horizon, refit)
    ours = out_of_sample(fit, schedule, rng, "Backtesting", parameter_error)
    twin = fit.with_model(_gaussian_twin(fit))
    gaussian = out_of_sample(twin, schedule, rng, "Backtesting the Gaussian model", parameter_error)
    if any(ours) and not any(gaussian):
        raise InputError(
            "Every refit of the Gaussian model failed, so there is nothing to set yours against. To test "
            "yours alone, fit the earlier rows, and pass the later ones to fit.apply."
        )
    points, (our_laws, gaussian_laws), lost = schedule.shared([ours, gaussian])
    times, observed = series.times()[points], series.original(series.y[points])
    predictions = {
        "stable": Predictions(our_laws, series.log),
        # The stable law at beta = 2 has variance 2.
        "gaussian": Predictions(gaussian_laws, series.log, np.sqrt(2)),
    }
    return Backtest(
        times, observed, predictions, schedule.horizon, schedule.refit, lost, series.y_name, series.unit
    )


def out_of_sample(
    fit: Estimation, schedule: Refits, rng: Seed, work: str, parameter_error: bool = True
) -> list[ForecastLaws | None]:
    """Return the forecasts of each group, or None if its fit failed. `work` names the progress shown."""
    fit.design.refuse_foresight(schedule.horizon)
    stream = generator(rng)
    return [
        _refitted(fit, origins, schedule.horizon, stream, parameter_error)
        for origins in tracked(schedule.groups, work)
    ]


def _refitted(
    fit: Estimation, origins: Indices, horizon: int, rng: np.random.Generator, parameter_error: bool
) -> ForecastLaws | None:
    """Return the forecasts from these points by a fit to the data before them, or None if that fails."""
    first = int(origins[0])
    past, whole = fit.path.window(0, first), fit.path.window(0, origins[-1] + horizon)
    refit = fit.refitted(past)
    if not refit.complete:
        return None

    def predictor_at(theta: Array) -> Predictor:
        return Predictor.along(fit, theta, whole, first)

    try:
        estimated = predictor_at(refit.values)
        models = ensemble(refit, estimated, predictor_at, rng, parameter_error, _DRAWS)
    except InputError:
        return None
    laws = models.from_each(origins - first, horizon, _FUTURES, rng)
    return laws if laws.finite else None


def _first_origin(series: Series, start: Start) -> int:
    """Return the point from which the first forecast starts."""
    if isinstance(start, str | datetime.date | np.datetime64):
        return _before_date(series, start)
    if isinstance(start, Integral):
        return whole_number(start, "start", 0, series.n)
    if not 0 < finite_number(start, "start") < 1:
        raise InputError(
            f"start must be a share between 0 and 1, a whole number of steps or a date, not {start}."
        )
    return int(start * series.n)


def _before_date(series: Series, start: str | datetime.date | np.datetime64) -> int:
    """The last point before a date, which is read on the series' own clock."""
    if series.calendar is None:
        raise InputError(
            f"start is {start!r}, but the data have no dates. Give a share or a number of steps."
        )
    if isinstance(start, str):
        # A year or a month stands for its first day.
        first_day = {len("2018"): "-01-01", len("2018-01"): "-01"}.get(len(start), "")
        try:
            start = datetime.datetime.fromisoformat(start + first_day)
        except ValueError:
            raise InputError(f"start must be a date such as 2018-01-31, not {start!r}.") from None
    if getattr(start, "tzinfo", None):
        raise InputError("Give start without a zone, on the clock of the data.")
    return max(int(np.searchsorted(series.calendar.dates, np.array(start, "M8[us]"))) - 1, 0)


def _gaussian_twin(fit: Estimation) -> Model:
    """Return the fit's model with Gaussian noise and no volatility."""
    drift = {name: value for name, value in fit.model.known.items() if fit.layout.block(name) == "drift"}
    return replace(fit.model, skewed=False, volatility=None, fixed={**drift, "beta": 2.0})


def newey_west(values: Array) -> float:
    """The standard error of a mean of dependent values, with Bartlett's weights over n^(1/3) lags."""
    centred, lags = values - values.mean(), int(len(values) ** (1 / 3))
    crossed = sum((1 - k / (lags + 1)) * (centred[k:] @ centred[:-k]) for k in range(1, lags + 1))
    return float(np.sqrt(centred @ centred + 2 * crossed) / len(values))
