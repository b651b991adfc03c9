"""The times on rows that follow a series, such as the covariates of a forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.calendars import DAY, Calendar, midnights, seconds
from stableou.data.columns import time_columns
from stableou.data.frames import as_frame, frame_table
from stableou.data.names import key, matches
from stableou.data.options import ReadOptions
from stableou.data.series import NumericAxis, Series, Times, time_labels
from stableou.data.times import read_times
from stableou.data.trading import LONGEST_CLOSURE

_REMEDY = "To take its rows as they come, pass a plain array."


def planned_times(series: Series, x: Any, covariates: Sequence[str]) -> Calendar | Array | None:
    """The times of `x`, as `Series.stretch` takes them, if they are the user's to choose.

    On an even grid they are not: the rows count by position, so their times must be the next ones.
    """
    frame = x.to_frame().iloc[:, :0] if isinstance(x, pd.Series) else as_frame(x, None, "x")
    if frame is None or not len(frame):
        return None
    if series.axis:
        return _numbers(series.axis, frame, covariates, even=series.elapsed is None)
    assert series.calendar
    times = _dates(frame.loc[:, [not matches(name, covariates) for name in frame.columns]])
    return _calendar(series.calendar, times, even=series.elapsed is None) if times else None


def _dates(frame: pd.DataFrame) -> Times | None:
    options = ReadOptions()
    try:
        table = frame_table(frame, None, None, None, "x")
        when = time_columns(table, options)
        times = read_times(table, when, options) if when else None
    except InputError as error:
        raise InputError(f"The dates of x cannot be checked. {error} {_REMEDY}") from None
    return times if times and times.dated else None


def _calendar(calendar: Calendar, times: Times, even: bool) -> Calendar | None:
    """The calendar with these dates, or None if they are just its next ones."""
    count = len(times.values)
    planned = calendar.followed_by(times.values, times.offsets)
    given, apart = planned.dates[-count:], np.diff(planned.instants[-count - 1 :])
    if apart[0] <= np.timedelta64(0):
        raise InputError(f"x must start after the data's last row, {time_labels(calendar.dates[-1:])[0]}.")
    expected = calendar.extended(count).take(slice(-count, None))
    if sessions := calendar.sessions:
        # x may pass over holidays, which only the user knows.
        marks = midnights(given) + sessions.slots[0] % DAY if sessions.bars == 1 else given
        _require((apart > 0) & (apart <= LONGEST_CLOSURE) & sessions.holds(marks), given, expected.dates)
        return planned
    if not even and not calendar.monthly:
        _require(apart > 0, given, expected.dates)
        return planned
    limit, second = seconds(calendar.step) / 2, np.timedelta64(1, "s")
    near = np.abs(times.values - expected.dates) / second < limit
    if calendar.monthly:
        near |= times.values.astype("M8[M]") == expected.dates.astype("M8[M]")
    elif times.offsets is not None:
        # The data may not tell of a change of clock, which may also fall just before the first row.
        near |= np.abs(given - expected.dates) / second < limit
        near |= times.instants + times.offsets[0] == expected.dates
        if times.zone:
            zoned = pd.DatetimeIndex(times.instants, tz="UTC") - (expected.dates - calendar.dates[-1])
            near |= zoned.tz_convert(times.zone).tz_localize(None).to_numpy() == calendar.dates[-1]
    _require(near, times.values, expected.dates)
    return None


def _numbers(axis: NumericAxis, frame: pd.DataFrame, covariates: Sequence[str], even: bool) -> Array | None:
    """The uneven times of `frame`, if it has numbers of the data's kind that do not merely count rows."""
    names = list(frame.columns)
    taken = {k for name in covariates if name != axis.name for k in matches(name, names)}
    named = [k for k in matches(axis.name, names) if k not in taken]
    labels = frame.iloc[:, named[0]] if named else frame.index
    if axis.unit:
        kinds = "m" if axis.unit == "day" else ""
    else:
        kinds = "fiu" if named or key(labels.name) == key(axis.name) else "f"
    if labels.dtype.kind not in kinds:
        return None
    shown = labels.to_numpy() / DAY if axis.unit else labels.to_numpy(dtype=np.float64, na_value=np.nan)
    given, expected = axis.sign * shown, axis.last + axis.step * np.arange(1, len(shown) + 1)
    near = np.abs(given - expected) < axis.step / 2 if even else np.diff(given, prepend=axis.last) > 0
    _require(near & np.isfinite(given), shown, axis.sign * expected)
    return None if even else given


def _require(near: np.ndarray, given: np.ndarray, expected: np.ndarray) -> None:
    if not near.all():
        row = int(np.argmin(near))
        found, wanted = time_labels(np.array([given[row], expected[row]]))
        raise InputError(
            f"x must follow the data step by step, so its row {row} should be for {wanted}, not {found}. "
            f"{_REMEDY}"
        )
