"""Forecasts from the exact transition law, with the parameters fixed at their estimates.

k steps ahead, Y is stable with the same beta, about the path that the drift alone would take, with scale
sigma (k h eta(lam beta k h))^(1/beta).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stableou import stable
from stableou.base.checks import Array, Seed, finite_array, whole_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.inference.design import Design, is_constant
from stableou.inference.durations import seconds
from stableou.inference.fitted import Procedure, Step
from stableou.inference.reading.records import column_of, matches
from stableou.inference.series import Dates, Series, counted, listing, time_labels
from stableou.inference.table import Labelled, checked_level
from stableou.model.parameters import Parameters
from stableou.model.steps import log_eta

MAX_HORIZON = 1_000_000
MAX_DRAWS = 100_000_000
QUANTILES = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The law of Y at each of the next steps: `median + scale * J`, with J standard stable."""

    times: Array | Dates
    median: Array
    scale: Array
    _series: Series
    # The point of the grid that holds the last value of Y.
    _origin: int
    _step: Step

    def quantiles(self, probabilities: ArrayLike = QUANTILES) -> Labelled:
        """A row for each step ahead, and a column for each probability."""
        chances = np.ravel(finite_array(probabilities, "probabilities"))
        if ((chances <= 0) | (chances >= 1)).any():
            raise InputError(f"Probabilities must lie between 0 and 1, not {probabilities!r}.")
        values = self.median[:, np.newaxis] + np.outer(self.scale, stable.ppf(chances, self._step.beta))
        return Labelled(values, time_labels(self.times), [f"{100 * chance:g}%" for chance in chances])

    def interval(self, level: float = 0.95) -> Labelled:
        """The central band that holds Y at each step with this probability."""
        tail = (1 - checked_level(level)) / 2
        table = self.quantiles([tail, 1 - tail])
        return Labelled(table, table.index, ["lower", "upper"])

    def paths(self, size: int = 1000, rng: Seed = None) -> Array:
        """Simulated futures, of shape (size, horizon)."""
        horizon = len(self.median)
        size = whole_number(size, "size", 1, MAX_DRAWS // horizon)
        start = np.full(horizon + 1, self._series.y[self._origin])
        return simulate_along(self._step, start, stable.sample(self._step.beta, (size, horizon), rng))[:, 1:]

    def __repr__(self) -> str:
        return repr(self.quantiles())


def make_forecast(design: Design, procedure: Procedure, theta: Parameters, horizon: int, x: Any) -> Forecast:
    series, horizon = design.series, whole_number(horizon, "horizon", 1, MAX_HORIZON)
    origin = int(np.flatnonzero(~np.isnan(series.y))[-1])
    step = procedure.step(theta, design.ahead(origin, _own_covariates(design, origin, horizon, x)))
    median = simulate_along(step, np.full(horizon + 1, series.y[origin]), np.zeros((1, horizon)))[0, 1:]
    spans = series.h * np.arange(1, horizon + 1)
    with np.errstate(over="ignore"):
        scale = theta.sigma * np.exp((np.log(spans) + log_eta(theta.lam * theta.beta * spans)) / theta.beta)
    if not np.isfinite(median[-1] + scale[-1]):
        raise InputError(f"With lam = {theta.lam:.3g}, the forecast overflows within {horizon:,} steps.")
    times = series.times(horizon)[origin + 1 : origin + horizon + 1]
    return Forecast(times, median, scale, series, origin, step)


def simulate_along(step: Step, y: Array, noise: Array) -> Array:
    """A path for each row of standard noise. Each starts at y[0], and returns to y after an unused step."""
    paths = np.empty((len(noise), len(y)))
    paths[:, 1:] = step.drift + step.scale * noise
    _recurse(paths, step.decay, np.array(y, dtype=np.float64))
    return paths


@kernel
def _recurse(paths: Array, decay: float, y: Array) -> None:
    for row in range(paths.shape[0]):
        paths[row, 0] = y[0]
        for j in range(1, len(y)):
            paths[row, j] = y[j] if np.isnan(paths[row, j]) else decay * paths[row, j - 1] + paths[row, j]


def _own_covariates(design: Design, origin: int, horizon: int, x: Any) -> Array:
    """The user's covariates at the horizon + 1 points from the origin: those in the data, then `x`."""
    series = design.series
    varying = [k for k, column in enumerate(series.x.T) if not is_constant(column)]
    known = series.x[origin : series.n + 1 - series.per_step]
    if x is not None:
        future = _future_rows(series, varying, x, horizon)
        if varying and len(known) > horizon:
            raise InputError(
                f"x would go unused: it follows the last row of the data, which go on for "
                f"{counted(series.n - origin, 'row')} after the last value of {series.y_name!r}. "
                "Change the covariates in those rows, or fit without them."
            )
        known = np.concatenate([known, future])
    needed = horizon + (design.observe != "sampled" and not series.per_step)
    own = np.tile(np.fmax.reduce(series.x, axis=0), (horizon + 1, 1))
    if varying and len(known) < needed:
        raise InputError(
            f"A forecast of {counted(horizon, 'step')} needs {counted(needed - len(known), 'more row')} of "
            f"{listing([repr(series.x_names[k]) for k in varying])}. Pass the rows that follow the data as "
            f"x, or add them to the data with {series.y_name!r} left empty."
        )
    if varying:
        own[:needed, varying] = known[:needed, varying]
    if np.isnan(own).any():
        row, column = np.argwhere(np.isnan(own))[0]
        raise InputError(
            f"The forecast needs {series.x_names[column]!r} {counted(row, 'step')} ahead, but it is missing."
        )
    return own


def _future_rows(series: Series, varying: list[int], x: Any, horizon: int) -> Array:
    """`x` with a column for each of the user's covariates. Constant ones may be left out."""
    width = series.x.shape[1]
    if not width:
        raise InputError("The fit has no covariates of yours, so its forecast takes no x.")
    x = x.to_pandas() if hasattr(x, "dims") and len(x.dims) in (1, 2) else x
    _refuse_other_dates(series, x)
    given = None
    if (hasattr(x, "keys") and not hasattr(x, "name")) or hasattr(x, "columns"):
        names = list(x.keys())
        if any(isinstance(name, str) for name in names):
            given = [k for k in range(width) if k in varying or matches(series.x_names[k], names)]
            given = given or list(range(width))
            columns = [finite_array(x[names[column_of(series.x_names[k], names, "x")]], "x") for k in given]
            if len({column.shape for column in columns}) > 1:
                raise InputError("The columns of x must all have the same length.")
            x = np.array(columns).T
    values = finite_array(x, "x")
    values = values[:, np.newaxis] if values.ndim == 1 else values
    given = given or (list(range(width)) if values.shape[1:] == (width,) else varying)
    if values.shape[1:] != (len(given),):
        raise InputError(
            f"x needs a column for each of {listing(series.x_names)}, but its shape is {values.shape}."
        )
    if len(values) > horizon:
        raise InputError(
            f"x has {len(values):,} rows. Pass only those that follow the data, {horizon:,} at most."
        )
    rows = np.zeros((len(values), width))
    rows[:, given] = values
    for k in sorted(set(given) - set(varying)):
        level = np.nanmax(series.x[:, k])
        for row in np.flatnonzero(~np.isclose(rows[:, k], level, rtol=1e-6, atol=0))[:1]:
            raise InputError(
                f"{series.x_names[k]!r} is {level:g} throughout the data, so the effect of a change is "
                f"unknown, but row {row} of x has {rows[row, k]:g}. Check the order of the columns."
            )
    return rows


def _refuse_other_dates(series: Series, x: Any) -> None:
    """The rows of `x` count by position, so any dates on them must be those that follow the data."""
    if not (series.calendar and hasattr(x, "keys")):
        return
    from stableou.inference.reading.labelled import dates_of

    remedy = "To take its rows as they come, pass a plain array."
    try:
        times = dates_of(x, series.x_names)
    except InputError as error:
        raise InputError(f"The dates of x cannot be checked. {error} {remedy}") from None
    if times is None:
        return
    step, last = series.calendar.step, series.calendar.dates[-1]
    given: Any = times.values
    if given[0] <= last:
        raise InputError(f"x must start after the data's last row, {time_labels(np.array([last]))[0]}.")
    expected, second = series.calendar.extended(len(given))[-len(given) :], np.timedelta64(1, "s")
    near = np.abs(given - expected) / second < seconds(step) / 2
    if series.calendar.monthly:
        near |= given.astype("M8[M]") == expected.astype("M8[M]")
    elif times.offsets is not None:
        # The expected dates follow no change of clock, which may also fall just before the first row.
        near |= times.instants + times.offsets[0] == expected
        if getattr(getattr(x, "index", None), "tz", None):
            near |= (x.index - (expected - last)).tz_localize(None).to_numpy() == last
    for row in np.flatnonzero(~near)[:1]:
        found, wanted = time_labels(np.array([given[row], expected[row]]))
        raise InputError(
            f"x must follow the data step by step, so its row {row} should be for {wanted}, not {found}. "
            f"{remedy}"
        )
