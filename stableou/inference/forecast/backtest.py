"""Forecasts out of sample, scored against what happened and against a Gaussian OU model."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from stableou.base.checks import Array, Seed, checked_level, finite_number, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.progress import tracked
from stableou.base.text import counted, wrapped
from stableou.data.series import Dates, Indices, Series, time_labels
from stableou.estimators.registry import builtin
from stableou.inference.forecast.predictions import Predictions
from stableou.inference.forecast.predictor import Predictor, ensemble
from stableou.inference.procedure import Procedure
from stableou.inference.screening import least_transitions
from stableou.inference.table import Labelled

if TYPE_CHECKING:
    from stableou.inference.result import Fit

LEVELS = (0.5, 0.8, 0.9, 0.95, 0.99)
MODELS = ("stable", "gaussian")
_DEFAULT_REFITS = 50
# The draws of the parameters after each refit, and the futures behind each simulated forecast.
_DRAWS, _FUTURES = 32, 10_000


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """`predictions` has the keys stable and gaussian. `failures` counts those lost to a failed refit."""

    times: Array | Dates
    observed: Array
    predictions: dict[str, Predictions]
    horizon: int
    refit: int
    failures: int
    series: Series

    def coverage(self, levels: tuple[float, ...] = LEVELS) -> Labelled:
        """How often each central band held the outcome, with its standard error under the model."""
        nominal = np.array([checked_level(level) for level in np.atleast_1d(levels)])
        held = [model.coverage(self.observed, nominal) for model in self.predictions.values()]
        table = np.column_stack([*held, np.sqrt(nominal * (1 - nominal) / len(self.observed))])
        return Labelled(table, [f"{100 * level:g}%" for level in nominal], [*MODELS, "stderr"])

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
    def of(cls, fit: Fit, start: Any, horizon: int, refit: int | None) -> Self:
        path, used = fit.path, fit.path.used_steps()
        horizon = whole_number(horizon, "horizon", 1, path.n)
        first = _first_origin(fit.design.series, start)
        if np.searchsorted(used, first) < (least := least_transitions(fit.layout.size)):
            raise InputError(f"The backtest needs {least} transitions before its start.")
        # The forecasts do not overlap, so that under the model their misses are independent.
        origins = np.arange(first, path.n - horizon + 1, horizon)
        origins = origins[
            np.searchsorted(used, origins + horizon) - np.searchsorted(used, origins) == horizon
        ]
        if len(origins) < 2:
            raise InputError(
                f"There is no room for forecasts of {counted(horizon, 'step')} after step {first:,}."
            )
        default = -(-(path.n - first) // _DEFAULT_REFITS)
        refit = default if refit is None else whole_number(refit, "refit", 1, path.n)
        return cls(np.split(origins, np.flatnonzero(np.diff((origins - first) // refit)) + 1), horizon, refit)

    def shared(self, forecasts: list[list[Predictions | None]]) -> tuple[Indices, list[Predictions], int]:
        """Of several models' forecasts by group, those that all made: their points, and how many are lost."""
        made = [k for k in range(len(self.groups)) if all(own[k] for own in forecasts)]
        if not made:
            raise InputError("Every refit failed, so there is nothing to test. Try a later start.")
        points = np.concatenate([self.groups[k] for k in made]) + self.horizon
        joined = [Predictions.joined([part for k in made if (part := own[k])]) for own in forecasts]
        return points, joined, sum(map(len, self.groups)) - len(points)


def run_backtest(
    fit: Fit, start: Any, horizon: int, refit: int | None, rng: Seed, parameter_error: bool
) -> Backtest:
    fit.theta("Backtests")
    series, schedule = fit.design.series, Refits.of(fit, start, horizon, refit)
    ours = out_of_sample(fit, schedule, rng, "Backtesting", parameter_error)
    twin = replace(fit, procedure=_gaussian_twin(fit))
    # The stable law at beta = 2 has variance 2.
    gaussian = [
        run and replace(run, scale_factor=np.sqrt(2))
        for run in out_of_sample(twin, schedule, rng, "Backtesting the Gaussian model", parameter_error)
    ]
    if any(ours) and not any(gaussian):
        raise InputError(
            "Every refit of the Gaussian model failed, so there is nothing to set yours against. To test "
            "yours alone, fit the earlier rows, and pass the later ones to fit.apply."
        )
    points, predictions, lost = schedule.shared([ours, gaussian])
    times, observed = series.times()[points], series.original(series.y[points])
    named = dict(zip(MODELS, predictions, strict=True))
    return Backtest(times, observed, named, schedule.horizon, schedule.refit, lost, series)


def out_of_sample(
    fit: Fit, schedule: Refits, rng: Seed, work: str, parameter_error: bool = True
) -> list[Predictions | None]:
    """The forecasts of each group, or None if its fit failed."""
    fit.design.refuse_foresight(schedule.horizon)
    stream = generator(rng)
    return [
        _refitted(fit, origins, schedule.horizon, stream, parameter_error)
        for origins in tracked(schedule.groups, work)
    ]


def _refitted(
    fit: Fit, origins: Indices, horizon: int, rng: np.random.Generator, parameter_error: bool
) -> Predictions | None:
    first = int(origins[0])
    past, whole = fit.path.window(0, first), fit.path.window(0, origins[-1] + horizon)
    refit = replace(fit, path=past, result=fit.procedure(past.batch()))
    if not refit.complete:
        return None

    def predictor_at(theta: Array) -> Predictor:
        return Predictor.along(fit.procedure, theta, whole, first)

    try:
        estimated = predictor_at(refit.values)
        models = ensemble(refit.likelihood if parameter_error else None, estimated, predictor_at, rng, _DRAWS)
    except InputError:
        return None
    predictions = models.from_each(origins - first, horizon, _FUTURES, rng, fit.design.series.log)
    return predictions if predictions.finite else None


def _first_origin(series: Series, start: Any) -> int:
    if isinstance(start, str | datetime.date | np.datetime64):
        return _before_date(series, start)
    if not isinstance(start, Integral) and not 0 < finite_number(start, "start") < 1:
        raise InputError(
            f"start must be a share between 0 and 1, a whole number of steps or a date, not {start}."
        )
    return whole_number(start if isinstance(start, Integral) else int(start * series.n), "start", 0, series.n)


def _before_date(series: Series, start: Any) -> int:
    """The last point before a date, which is read on the series' own clock."""
    if series.calendar is None:
        raise InputError(
            f"start is {start!r}, but the data have no dates. Give a share or a number of steps."
        )
    try:
        # A year or a month stands for its first day.
        text = isinstance(start, str) and start + "-01-01"[max(len(start) - 4, 0) :]
        date = datetime.datetime.fromisoformat(text) if text else start
    except ValueError:
        raise InputError(f"start must be a date such as 2018-01-31, not {start!r}.") from None
    if getattr(date, "tzinfo", None):
        raise InputError("Give start without a zone, on the clock of the data.")
    return max(int(np.searchsorted(series.calendar.dates, np.datetime64(date, "us"))) - 1, 0)


def _gaussian_twin(fit: Fit) -> Procedure:
    """The same model with Gaussian noise and no volatility, by its maximum likelihood."""
    drift = {name: value for name, value in fit.model.known.items() if fit.layout.block(name) == "drift"}
    model = replace(fit.model, skewed=False, volatility=None, fixed={**drift, "beta": 2.0})
    return Procedure(builtin("mle", observe=fit.procedure.observe, model=model), "auto")


def newey_west(values: Array) -> float:
    """The standard error of a mean of dependent values, with Bartlett's weights over n^(1/3) lags."""
    centred, lags = values - values.mean(), int(len(values) ** (1 / 3))
    crossed = sum((1 - k / (lags + 1)) * (centred[k:] @ centred[:-k]) for k in range(1, lags + 1))
    return float(np.sqrt(centred @ centred + 2 * crossed) / len(values))
