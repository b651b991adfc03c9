"""The times in one column, or in several that hold their parts, such as a date and an hour."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.calendars import DAY
from stableou.data.numbers import read_numbers
from stableou.data.options import ReadOptions
from stableou.data.series import Times
from stableou.data.table import Table, sample, texts
from stableou.data.times.dates import MONTH_NAMES, is_clock, is_date, lengths, read_dates, resembles_date
from stableou.data.times.grid import commonest
from stableou.data.times.numeric import numeric_times, seconds_of_day
from stableou.data.times.order import named_zone

_PERIODS_IN_A_DAY = (48, 96, 144, 288, 1_440)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DAYS_IN_A_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}


def read_times(table: Table, places: Sequence[int], options: ReadOptions) -> Times:
    """Several columns hold the parts from the largest down."""
    name = " ".join(map(table.name, places))
    if len(places) > 1:
        return _from_parts(table, places, name, options)
    times = _from_column(table, places[0], name, options)
    if options.epoch not in (None, "none") and not isinstance(times, np.ndarray):
        raise InputError(f"epoch is for times that are numbers, but {name!r} holds dates. Leave it out.")
    absent = np.flatnonzero(~np.isfinite(times if isinstance(times, np.ndarray) else times.values))
    if len(absent):
        raise InputError(f"Column {name!r}, {table.rows.name(absent)}: the time is missing.")
    if isinstance(times, Times):
        return times
    if options.backwards and not options.epoch:
        return Times(name, times)
    return numeric_times(times, name, table.rows, options, table.notes)


def _from_column(table: Table, place: int, name: str, options: ReadOptions) -> Times | Array:
    column = table.column(place)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return Times.of(pd.DatetimeIndex(column), name)
    if column.dtype.kind == "m":
        return Times(name, pd.TimedeltaIndex(column).to_numpy() / DAY, unit="day")
    if hasattr(column.iloc[0], "calendar"):
        return _on_model_calendar(column.tolist(), name, table.notes)
    if any(is_date(cell) or is_clock(cell) or resembles_date(cell) for cell in sample(column)[:20]):
        return read_dates(texts(column), name, table.rows, options.date_order)
    try:
        return read_numbers(table, place, replace(options, na=None), notes=[])
    except InputError as error:
        cause = str(error).partition(" Correct it")[0]
        raise InputError(f"{cause} Times are numbers, or dates such as 2016-01-31 13:00.") from None


def _on_model_calendar(dates: list, name: str, notes: list[str]) -> Times:
    """cftime's dates. Most calendars of climate models have real months, but not real days."""
    calendar = dates[0].calendar
    months = np.array([12 * (date.year - 1970) + date.month - 1 for date in dates])
    days = np.array([(date - dates[0]).total_seconds() for date in dates]) / 86_400
    if len(np.unique(months)) == len(months) > 1 and np.ptp([date.day for date in dates]) <= 3:
        return Times(name, months.astype("M8[M]").astype("M8[us]"))
    if calendar in _REAL_CALENDARS and dates[0].year > 0:
        return Times(name, np.datetime64(dates[0].isoformat(), "us") + lengths(days * 86_400))
    year = _DAYS_IN_A_YEAR.get(calendar, 365.25)
    notes.append(f"{name!r} is on the calendar {calendar}, so a year has {year:g} days.")
    return Times(name, days, unit="day", days_in_year=year)


def _from_parts(table: Table, places: Sequence[int], name: str, options: ReadOptions) -> Times:
    first, *others = (_part(table.column(place)) for place in places)
    days = first.str.replace("[T ]00:00(:00)?$", "", regex=True)
    order = options.date_order
    short_years = len(others) > 1 and first.str.fullmatch(r"\d\d?").all()
    if short_years and others[1].str.len().max() <= 2:
        days, order = days.str.zfill(2), order or "ymd"
    if short_years or first.str.fullmatch(r"\d{4}").all():
        for part in others[:2]:
            days += " " + part
        others = others[2:]
    if not others or not all(part.str.fullmatch(r"\d{1,6}").all() for part in others):
        for part in others:
            days += " " + part
        return read_dates(days, name, table.rows, order)
    times = read_dates(days, name, table.rows, order)
    if not times.dated or len(others) > 3:
        raise InputError(f"The times in {name!r} must be a date, followed by the parts of a time of day.")
    numbers = [part.astype(np.int64).to_numpy() for part in others]
    if len(numbers) == 1:
        return _with_periods(times, numbers[0], table, places[-1], options.timezone)
    seconds = sum(part * length for part, length in zip(numbers, (3_600.0, 60.0, 1.0), strict=False))
    if (beyond := (seconds > 86_400) | (np.max(numbers[1:], axis=0) >= 60)).any():
        raise InputError(f"Column {name!r}, {table.rows.name(beyond.argmax())}: that is no time of day.")
    closing = bool(np.min(seconds) > 0 and np.max(seconds) == 86_400)
    return replace(times, values=times.values + lengths(np.asarray(seconds)), closing=closing)


def _part(column: pd.Series) -> pd.Series:
    """As text. Whole numbers may have become floats, hours may be spans, and months may be names."""
    cells = texts(column).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    cells = cells.str.replace("^(\\d\\d?)[ \u00a0]?[-\u2013][ \u00a0]?\\d\\d?$", r"\1:00", regex=True)
    if cells.iloc[0].lower() in MONTH_NAMES:
        return cells.str.lower().replace({name: str(month) for name, month in MONTH_NAMES.items()})
    return cells


def _with_periods(days: Times, numbers: np.ndarray, table: Table, place: int, timezone: str | None) -> Times:
    """Each day's rows are numbered: by the hour, by equal periods such as 1 to 48, or as 930 for 09:30."""
    last = pd.Series(numbers).groupby(days.values).transform("max").to_numpy()
    # The days on which the clocks change have more periods or fewer, and the last day may be cut short.
    counts = [count for count in (24, *_PERIODS_IN_A_DAY) if np.isin(last, (count - 1, count)).any()]
    if numbers.max() <= 25:
        count, first = 24, int(numbers.min() > 0 and numbers.max() >= 24)
    elif counts and numbers.max() <= counts[-1] * 25 / 24:
        count, first = counts[-1], int(numbers.min() > 0)
        table.notes.append(f"{table.name(place)!r} was read as the number of a period, of {count} in a day.")
    elif numbers.max() >= 300 and (seconds := seconds_of_day(numbers)) is not None:
        return replace(days, values=days.values + lengths(seconds))
    else:
        raise InputError(
            f"{table.name(place)!r} runs up to {commonest(last)} in a day, so it holds neither hours nor "
            "equal periods of the whole day. Write the times as 13:00 or, if the rows are evenly spaced and "
            "the oldest is first, use no times (time=False, --no-time)."
        )
    since = lengths((numbers - first) * 86_400 / count)
    if timezone is not None and days.offsets is None:
        zone, plain = named_zone(timezone), pd.DatetimeIndex(days.values)
        start, end = (
            day.tz_localize(zone, np.ones(len(day), bool), "shift_forward") for day in (plain, plain + DAY)
        )
        hours = (end - start).total_seconds().to_numpy() / 3_600
        # If such a day has as many periods as it is long, they count the time since midnight.
        if ((hours != 24) & (last - first + 1 == hours * count / 24)).any():
            return Times.of(start + since, days.name)
    return replace(days, values=days.values + since)
