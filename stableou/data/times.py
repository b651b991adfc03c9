"""Reading the times in a table: from one column of text or numbers, or from several that hold their parts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.calendars import DAY, Dates, date_text, lengths, month_starts, named_zone
from stableou.data.dates import MONTH_NAMES, may_be_time, read_dates, refuse_wrapped_century
from stableou.data.grid import commonest, resolution
from stableou.data.names import clock_format, key
from stableou.data.options import ReadOptions
from stableou.data.series import Indices, Rows, Times
from stableou.data.table import Table, read_numbers, texts

if TYPE_CHECKING:
    import cftime

# The day from which each counts, and its unit by name and in microseconds.
_EPOCHS = {
    "unix": ("1970-01-01", "second", 1e6),
    "unix-ms": ("1970-01-01", "millisecond", 1e3),
    "unix-us": ("1970-01-01", "microsecond", 1.0),
    "unix-ns": ("1970-01-01", "nanosecond", 1e-3),
    "excel": ("1899-12-30", "day", 864e8),
    "excel-1904": ("1904-01-01", "day", 864e8),
}
_KEEP_NUMBERS = "To keep the numbers, give epoch='none' (--epoch none)."
_CLOCK_UNITS = {"hh:mm": "hour", "mm:ss": "minute"}
# The formats of dates without separators, with short years and with long ones.
_SHORT_FORMATS = {"dmy": "%d%m%y", "mdy": "%m%d%y", "ymd": "%y%m%d"}
_LONG_FORMATS = {"dmy": "%d%m%Y%H%M%S", "mdy": "%m%d%Y%H%M%S", "ymd": "%Y%m%d%H%M%S"}
_ISO_WEEK = "%G%V"
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1_440)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_DAYS_IN_A_YEAR = {"360_day": 360.0, "noleap": 365.0, "all_leap": 366.0}


def read_times(table: Table, places: Sequence[int], options: ReadOptions) -> Times:
    """The times in these columns. Several hold the parts, from the largest down."""
    name = " ".join(map(table.name, places))
    if len(places) > 1:
        return _from_parts(table, places, name, options)
    times = _from_column(table, places[0], options)
    numeric = not (times.dated or times.unit or times.cyclic)
    if options.has_epoch and not numeric:
        raise InputError(f"epoch is for times that are numbers, but {name!r} holds dates. Leave it out.")
    absent = np.flatnonzero(~np.isfinite(times.values))
    if len(absent):
        raise InputError(f"Column {name!r}, {table.rows.name(absent)}: the time is missing.")
    if times.cyclic and not times.unit:
        return replace(times, unit=_clock_unit(table, places[0], options))
    if not numeric or options.epoch == "none" or np.abs(times.values).max() > 1e100:
        return times
    if options.epoch:
        return _epoch_dates(times, table.rows, options.epoch)
    return times if options.backwards else _evident_dates(times, table, options)


def _from_column(table: Table, place: int, options: ReadOptions) -> Times:
    column, name = table.column(place), table.name(place)
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    if column.dtype.kind == "M":
        return Times.of(pd.DatetimeIndex(column), name)
    if column.dtype.kind == "m":
        return Times(name, pd.TimedeltaIndex(column).to_numpy() / DAY, unit="day")
    if hasattr(column.iloc[0], "calendar"):
        return _on_model_calendar(column.tolist(), name, table.notes)
    if any(map(may_be_time, table.sample(place)[:20])):
        return read_dates(texts(column), name, table.rows, options.day_order)
    try:
        return Times(name, read_numbers(table.without_notes(), place, options.decimal))
    except InputError as error:
        cause = str(error).partition(" Correct it")[0]
        raise InputError(f"{cause} Times are numbers, or dates such as 2016-01-31 13:00.") from None


def _clock_unit(table: Table, place: int, options: ReadOptions) -> str | None:
    """The unit of times such as 12:30, if it is known. Their value is 12.5 both in hours and in minutes."""
    named = clock_format(table.description(place))
    unit = _CLOCK_UNITS.get(options.date_order or "") or _CLOCK_UNITS.get(named)
    if unit or options.gives_step:
        return unit
    question = f"In {table.name(place)!r}, {table.sample(place)[0]!r} may be hh:mm or mm:ss"
    remedy = "Say which with the option date_order (--date-order hh:mm or --date-order mm:ss)."
    if options.unit is not None:
        raise InputError(f"{question}, so the times cannot be put in another unit. {remedy}")
    table.notes.append(f"{question}. The unit of time is that of the first number, hour or minute. {remedy}")
    return None


def _on_model_calendar(dates: list["cftime.datetime"], name: str, notes: list[str]) -> Times:
    """The times of cftime's dates. Most calendars of climate models have real months, but not real days."""
    calendar = dates[0].calendar
    years, months, month_days = np.array([(date.year, date.month, date.day) for date in dates]).T
    starts = month_starts(years, months)
    if len(np.unique(starts)) == len(starts) > 1 and np.ptp(month_days) <= 3:
        return Times(name, starts)
    seconds = np.array([(date - dates[0]).total_seconds() for date in dates])
    if calendar in _REAL_CALENDARS and dates[0].year > 0:
        return Times(name, np.datetime64(dates[0].isoformat(), "us") + lengths(seconds))
    year = _DAYS_IN_A_YEAR.get(calendar, 365.25)
    notes.append(f"{name!r} is on the calendar {calendar}, so a year has {year:g} days.")
    return Times(name, seconds / 86_400, unit="day", days_in_year=year)


def _evident_dates(numbers: Times, table: Table, options: ReadOptions) -> Times:
    """The dates or hours that these numbers plainly stand for, or else the numbers."""
    name, values = numbers.name, numbers.values
    if form := compact_format(values):
        return _digit_dates(numbers, table.rows, form)
    # Evenly spaced numbers lose nothing by staying numbers.
    if len(values) >= 8 and np.ptp(np.diff(values[:400])) > 1e-6:
        if (months := _months_after_a_point(values)) is not None:
            return Times(name, months)
        if form := _day_or_week_format(values):
            table.notes.append(f"{name!r} was read as years with their days or weeks. {_KEEP_NUMBERS}")
            return _digit_dates(numbers, table.rows, form)
        if np.ptp(values[:400] // 100) and (formats := _digit_formats(values)):
            order = options.day_order
            if order not in formats and (order or len(formats) > 1):
                raise InputError(
                    f"In column {name!r}, {values[0]:.0f} on {table.rows.name(0)} may be a date in the order "
                    f"{' or '.join(formats)}. Say which with the option date_order "
                    f"(--date-order {min(formats)})."
                )
            return _digit_dates(numbers, table.rows, formats[order or min(formats)])
    # 930, 945, 1000, ... are uneven as numbers, but even as times of day.
    if len(values) >= 12 and np.ptp(np.diff(values)) >= 40:
        seconds = _seconds_of_day(values)
        if seconds is not None and np.ptp(np.diff(seconds)) == 0:
            table.notes.append(f"{name!r} was read as times of day without colons. {_KEEP_NUMBERS}")
            return Times(name, seconds / 3_600, unit="hour", cyclic=True)
    # A user who gives the length of a step, or calls the unit what it is, wants no dates.
    epoch = _likely_epoch(values)
    if epoch is None or options.gives_step:
        return numbers
    unit = _EPOCHS[epoch][1]
    if str(options.unit).lower().removesuffix("s") in (unit, unit[0]):
        return numbers
    # Five digits are too common, unless the name speaks of dates.
    if epoch.startswith("excel") and key(name) not in ("date", "datum"):
        return numbers
    table.notes.append(
        f"{name!r} was read as {epoch} times, from {_first_date(values, epoch)}. {_KEEP_NUMBERS}"
    )
    return _epoch_dates(numbers, table.rows, epoch)


def compact_format(values: Array) -> str | None:
    """The format of numbers such as 201601, 20160104 or 201601041300, which are dates wherever they stand."""
    first, digits = _first_digits(values)
    if not digits:
        return None
    # 190101, 190201, ..., 191201, 200101 are months of 2019 and 2020, not Januaries with a gap of 88 years.
    if digits == 6 and np.ptp(first // 10_000) and np.isin(first // 100 % 100, range(1, 13)).all():
        return None
    form = _LONG_FORMATS["ymd"][: digits - 2]
    return None if np.isnat(_parsed(first, form)).any() else form


def may_be_digit_dates(values: Array) -> bool:
    """Whether numbers such as 31012016 or 160131 can be read as dates that mostly run one way."""
    first, _ = _first_digits(values)
    if len(first) < 3:
        return False
    for form in filter(None, [compact_format(values), *_digit_formats(values).values()]):
        dates = _parsed(first, form)
        if max(np.mean(dates[1:] > dates[:-1]), np.mean(dates[1:] < dates[:-1])) > 0.8:
            return True
    return False


def _digit_formats(values: Array) -> dict[str, str]:
    """The formats in which most of these numbers are dates, by their order of day, month and year."""
    first, digits = _first_digits(values)
    if not digits:
        return {}
    formats = _SHORT_FORMATS if digits == 6 else {k: form[: digits - 2] for k, form in _LONG_FORMATS.items()}
    shares = {}
    for order, form in formats.items():
        dates = _parsed(first, form)
        valid = dates[~np.isnat(dates)]
        # A spreadsheet's serial dates, 42373, 42374, ..., would be 23 April in one year after another.
        if len(valid) > max(1, 0.9 * len(dates)) and np.median(np.abs(np.diff(valid))) < 360 * DAY:
            shares[order] = len(valid)
    return {order: formats[order] for order, share in shares.items() if share == max(shares.values())}


def _day_or_week_format(values: Array) -> str | None:
    """The format of numbers such as 2016365 or 201652, if they start again in a new year."""
    for form, shift, longest in (("%Y%j", 1_000, 366), (_ISO_WEEK, 100, 53)):
        years, within = np.divmod(values, shift)
        are_years = years.min() >= 1_800 and years.max() < 2_200 and np.ptp(years) > 0
        if (
            are_years
            and not (values % 1).any()
            and within.min() >= 1
            and 0.9 * longest < within.max() <= longest
        ):
            return form
    return None


def _first_digits(values: Array) -> tuple[Array, int]:
    """The first values without their repeats, and their digits with any leading zero; 0 for no dates."""
    first = values[np.diff(values, prepend=np.nan) != 0][:400]
    in_range = first.max(initial=0) >= 10_101 and values.min() >= 100 and values.max() < 1e14
    if not in_range or (values % 1).any():
        return first, 0
    digits = len(str(int(first.max())))
    return first, digits + digits % 2


def _parsed(values: Array, form: str) -> Dates:
    """The dates that whole numbers spell in this format, or NaT."""
    digits = len(form.replace("%Y", "YYYY"))
    cells = pd.Series(values.astype(np.int64)).astype("str").str.pad(digits, fillchar="0")
    if form == _ISO_WEEK:
        # A week stands for its Monday.
        cells, form = cells + "1", form + "%u"
    dates = pd.to_datetime(cells, format=form, errors="coerce")
    return dates.where(dates.dt.year.between(1_800, 2_199)).to_numpy().astype("M8[us]")


def _digit_dates(numbers: Times, rows: Rows, form: str) -> Times:
    dates = _parsed(numbers.values, form)
    if np.isnat(dates).any():
        row = int(np.isnat(dates).argmax())
        raise InputError(
            f"Column {numbers.name!r}, {rows.name(row)}: {numbers.values[row]:.0f} is not a date, as the "
            f"others are. {_KEEP_NUMBERS}"
        )
    if "%y" in form:
        refuse_wrapped_century(pd.Series(numbers.values.astype(np.int64)), dates, numbers.name, rows)
    return Times(numbers.name, dates)


def _months_after_a_point(values: Array) -> Dates | None:
    """The months or quarters that numbers such as 1990.12 or 1990.4 stand for."""
    if values.min() < 1_000 or values.max() >= 3_000:
        return None
    years, hundredths = np.divmod(np.round(100 * values).astype(np.int64), 100)
    if np.abs(years + hundredths / 100 - values).max() >= 1e-3 or not np.ptp(years):
        return None
    parts = set(np.unique(hundredths).tolist())
    if parts == {10, 20, 30, 40}:
        return month_starts(years, 3 * (hundredths // 10) - 2)
    return month_starts(years, hundredths) if len(parts) > 1 and parts <= set(range(1, 13)) else None


def _seconds_of_day(values: np.ndarray) -> Array | None:
    """The seconds since midnight of numbers such as 930 or 93000; None if they cannot be times of day."""
    if values.min() < 0 or values.max() > 240_000 or (values % 100 >= 60).any():
        return None
    full = values * 100 if values.max() <= 2_400 else values
    return full // 10_000 * 3_600.0 + full // 100 % 100 * 60 + full % 100


def _epoch_dates(numbers: Times, rows: Rows, epoch: str) -> Times:
    """The dates that numbers stand for, if they count from the origin of `epoch` in its unit."""
    name, values = numbers.name, numbers.values
    origin, _, unit = _EPOCHS[epoch]
    # Seconds that are declared as milliseconds would all fall in January 1970.
    likely = _likely_epoch(values)
    if likely and likely != epoch and epoch.startswith("unix"):
        raise InputError(
            f"Column {name!r} does not hold {epoch} times, but it may hold {likely} times, from "
            f"{_first_date(values, likely)}. If so, give epoch={likely!r} (--epoch {likely})."
        )
    outside = ~_between(values, epoch, "0001-01-01", "9999-12-31")
    if outside.any():
        row = int(outside.argmax())
        raise InputError(
            f"Column {name!r}, {rows.name(row)}: as {epoch} time, {values[row]:.15g} is outside "
            "the years 1 to 9999."
        )
    since = values * unit
    if epoch.startswith("excel"):
        # 0.04167 of a day is one o'clock, and not a moment later.
        tolerance = resolution(values) * unit / 2 + 10
        roundings = (np.round(since / length) * length for length in (36e8, 6e7, 1e6, 1e3))
        since = next((rounded for rounded in roundings if np.abs(rounded - since).max() <= tolerance), since)
    dates = np.datetime64(origin, "us") + np.round(since).astype(np.int64).astype("m8[us]")
    return Times(name, dates, np.zeros(len(dates), "m8[us]") if epoch.startswith("unix") else None)


def _likely_epoch(values: Array) -> str | None:
    """The epoch in which all these numbers are dates between 1980 and 2060, if there is one."""
    return next((epoch for epoch in _EPOCHS if _between(values, epoch, "1980", "2060").all()), None)


def _first_date(values: Array, epoch: str) -> str:
    origin, _, unit = _EPOCHS[epoch]
    return date_text(np.array([np.datetime64(origin, "s") + round(values.min() * unit / 1e6)]))[0]


def _between(values: Array, epoch: str, start: str, end: str) -> np.ndarray:
    origin, _, unit = _EPOCHS[epoch]
    low, high = (np.array([start, end], "M8[us]") - np.datetime64(origin, "us")).astype(np.float64) / unit
    return (low <= values) & (values <= high)


def _from_parts(table: Table, places: Sequence[int], name: str, options: ReadOptions) -> Times:
    """The times in a date, or a year with its month and day, and then in any parts of a day."""
    first, *others = (_part(table.column(place)) for place in places)
    days, order = first.str.replace("[T ]00:00(:00)?$", "", regex=True), options.day_order
    short_years = len(others) > 1 and first.str.fullmatch(r"\d\d?").all()
    if short_years and others[1].str.len().max() <= 2:
        days, order = days.str.zfill(2), order or "ymd"
    joined = 2 if short_years or first.str.fullmatch(r"\d{4}").all() else 0
    if not all(part.str.fullmatch(r"\d{1,6}").all() for part in others[joined:]):
        joined = len(others)
    for part in others[:joined]:
        days += " " + part
    times = read_dates(days, name, table.rows, order)
    numbers = [part.astype(np.int64).to_numpy() for part in others[joined:]]
    if not numbers:
        return times
    if not times.dated or len(numbers) > 3:
        raise InputError(f"The times in {name!r} must be a date, followed by the parts of a time of day.")
    if len(numbers) == 1:
        return _with_periods(times, numbers[0], table, places[-1], options.timezone)
    seconds = np.array([3_600.0, 60.0, 1.0])[: len(numbers)] @ np.array(numbers)
    beyond = (seconds > 86_400) | (np.max(numbers[1:], axis=0) >= 60)
    if beyond.any():
        raise InputError(f"Column {name!r}, {table.rows.name(beyond.argmax())}: that is no time of day.")
    return times.at_seconds(seconds)


def _part(column: pd.Series) -> pd.Series:
    """A part of the times as text. Whole numbers may have become floats, hours spans, and months names."""
    cells = texts(column).str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    cells = cells.str.replace("^(\\d\\d?)[ \u00a0]?[-\u2013][ \u00a0]?\\d\\d?$", r"\1:00", regex=True)
    if cells.iloc[0].lower() in MONTH_NAMES:
        return cells.str.lower().replace({name: str(month) for name, month in MONTH_NAMES.items()})
    return cells


def _with_periods(days: Times, numbers: Indices, table: Table, place: int, timezone: str | None) -> Times:
    """The times of rows that are numbered in each day: by the hour, from 1 to 48, or as 930 for 09:30."""
    last = pd.Series(numbers).groupby(days.values).transform("max").to_numpy()
    # The days on which the clocks change have more periods or fewer, and the last day may be cut short.
    counts = [count for count in _PERIODS_IN_A_DAY if np.isin(last, (count - 1, count)).any()]
    if numbers.max() <= 25:
        count, first = 24, int(numbers.min() > 0 and numbers.max() >= 24)
    elif counts and numbers.max() <= counts[-1] * 25 / 24:
        count, first = counts[-1], int(numbers.min() > 0)
        table.notes.append(f"{table.name(place)!r} was read as the number of a period, of {count} in a day.")
    elif numbers.max() >= 300 and (seconds := _seconds_of_day(numbers)) is not None:
        return days.at_seconds(seconds)
    else:
        raise InputError(
            f"{table.name(place)!r} runs up to {commonest(last)} in a day, so it holds neither hours nor "
            "equal periods of the whole day. Write the times as 13:00 or, if the rows are evenly spaced and "
            "the oldest is first, use no times (time=False, --no-time)."
        )
    seconds = (numbers - first) * 86_400 / count
    if timezone is not None and days.offsets is None:
        zone, midnights = named_zone(timezone), pd.DatetimeIndex(days.values)
        summer = np.ones(len(midnights), bool)
        start, end = (day.tz_localize(zone, summer, "shift_forward") for day in (midnights, midnights + DAY))
        hours = (end - start).total_seconds().to_numpy() / 3_600
        # If such a day has as many periods as it is long, they count the time since midnight.
        if ((hours != 24) & (last - first + 1 == hours * count / 24)).any():
            return Times.of(start + lengths(seconds), days.name)
    return replace(days, values=days.values + lengths(seconds))
