"""Dates that are written as numbers: as digits, such as 20160131, or as a count from a fixed day."""

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.calendars import Dates, date_text
from stableou.data.names import key
from stableou.data.options import ReadOptions
from stableou.data.series import Rows, Times
from stableou.data.times.dates import read_dates
from stableou.data.times.grid import resolution

# The day from which each counts, and its unit by name and in microseconds.
EPOCHS = {
    "unix": ("1970-01-01", "second", 1e6),
    "unix-ms": ("1970-01-01", "millisecond", 1e3),
    "unix-us": ("1970-01-01", "microsecond", 1.0),
    "unix-ns": ("1970-01-01", "nanosecond", 1e-3),
    "excel": ("1899-12-30", "day", 864e8),
    "excel-1904": ("1904-01-01", "day", 864e8),
}
_LIMITS = np.array(["0001-01-01", "9999-12-31"], "M8[us]")
_LIKELY = np.array(["1980-01-01", "2060-01-01"], "M8[us]")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def numeric_times(values: Array, name: str, rows: Rows, options: ReadOptions, notes: list[str]) -> Times:
    """The dates or hours that these numbers stand for, or else the numbers themselves."""
    if options.epoch == "none" or np.abs(values).max() > 1e100:
        return Times(name, values)
    if options.epoch:
        return epoch_dates(values, name, rows, options.epoch)
    if (dates := compact_dates(values)) is not None:
        return Times(name, dates)
    if times := _in_any_order(values, name, rows, options.date_order):
        return times
    plain = "To keep the numbers, give epoch='none' (--epoch none)."
    # 930, 945, 1000, ... are uneven as numbers, but even as times of day.
    seconds = seconds_of_day(values) if len(values) >= 12 and np.ptp(np.diff(values)) >= 40 else None
    if seconds is not None and np.ptp(np.diff(seconds)) == 0:
        notes.append(f"{name!r} was read as times of day without colons. {plain}")
        return Times(name, seconds / 3_600, unit="hour")
    if epoch := _evident_epoch(values, name, options):
        notes.append(f"{name!r} was read as {epoch} times, from {first_date(values, epoch)}. {plain}")
        return epoch_dates(values, name, rows, epoch)
    return Times(name, values)


def compact_dates(values: Array) -> Dates | None:
    """The dates that numbers such as 201601, 20160104 or 201601041300 spell; None for other numbers."""
    if not ((values >= 1e5) & (values < 1e14) & (values == np.floor(values))).all():
        return None
    whole = values.astype(np.int64)
    digits = len(str(whole[0]))
    centuries = whole // 10 ** (digits - 2)
    if digits not in _COMPACT or centuries.min() < 18 or centuries.max() > 21:
        return None
    # 190101, 190201, ..., 191201, 200101 are months of 2019 and 2020, not Januaries with a gap of 88 years.
    if digits == 6 and np.ptp(centuries) and np.isin(whole // 100 % 100, range(1, 13)).all():
        return None
    cells = pd.Series(whole).astype("str")
    for some in (cells[:400], cells):
        dates = pd.to_datetime(some, format=_COMPACT[digits], errors="coerce")
        if dates.isna().any():
            return None
    return dates.to_numpy().astype("M8[us]")


def _in_any_order(values: Array, name: str, rows: Rows, order: str | None) -> Times | None:
    """The dates that numbers such as 1990.12, 1990.4, 160131 or 31012016 stand for; None for other numbers.

    Evenly spaced numbers lose nothing by staying numbers.
    """
    head = values[:400]
    if len(head) < 8 or head.min() < 100 or head.max() > 4e7 or np.ptp(np.diff(head)) < 1e-6:
        return None
    if np.abs(values).max() > 1e15:
        return None
    if (head != np.floor(head)).any():
        return _months_after_a_point(values, name)
    if head.max() < 10_101 or np.ptp(head // 100) == 0:
        return None
    width = 4 if head.max() > 999_999 else 2
    orders = [each for each in ("dmy", "mdy", "ymd") if _are_days(head, each, width)]
    if not orders or (values != np.floor(values)).any():
        return None
    if order not in orders and (order or len(orders) > 1):
        raise InputError(
            f"In column {name!r}, {head[0]:.0f} on {rows.name(0)} may be a date in the order "
            f"{' or '.join(orders)}. Say which with the option date_order (--date-order {orders[0]})."
        )
    order = order or orders[0]
    fields = (pd.Series(part).astype("str").str.zfill(2) for part in _cut(values, order, width).values())
    first, second, third = fields
    return read_dates(first + "/" + second + "/" + third, name, rows, order)


def _months_after_a_point(values: Array, name: str) -> Times | None:
    years, hundredths = np.divmod(np.round(100 * values).astype(np.int64), 100)
    exact = np.abs(years + hundredths / 100 - values).max() < 1e-3
    if not exact or not 1_000 <= years.min() < years.max() < 3_000:
        return None
    parts = set(np.unique(hundredths).tolist())
    if parts != {10, 20, 30, 40} and not (len(parts) > 1 and parts <= set(range(1, 13))):
        return None
    months = 3 * (hundredths // 10 - 1) if 40 in parts else hundredths - 1
    return Times(name, (12 * (years - 1970) + months).astype("M8[M]").astype("M8[us]"))


def _cut(values: Array, order: str, width: int) -> dict[str, np.ndarray]:
    """The year, month and day in each number, in that `order`. The year has `width` digits."""
    rest, parts = values.astype(np.int64), {}
    for letter in order[:0:-1]:
        rest, parts[letter] = np.divmod(rest, 10**width if letter == "y" else 100)
    return {letter: parts.get(letter, rest) for letter in order}


def _are_days(values: Array, order: str, width: int) -> bool:
    parts = _cut(values, order, width)
    limits = {"y": (0, 99) if width == 2 else (1_800, 2_199), "m": (1, 12), "d": (1, 31)}
    if not all(low <= parts[k].min() and parts[k].max() <= high for k, (low, high) in limits.items()):
        return False
    # A spreadsheet's serial dates, 42373, 42374, ..., would be 23 April in one year after another.
    return bool(np.median(np.abs(np.diff(372 * parts["y"] + 31 * parts["m"] + parts["d"]))) < 360)


def seconds_of_day(values: np.ndarray) -> Array | None:
    """The seconds since midnight of numbers such as 930 or 93000; None if they cannot be times of day."""
    if values.min() < 0 or values.max() > 240_000 or (values % 100 >= 60).any():
        return None
    full = values * 100 if values.max() <= 2_400 else values
    return full // 10_000 * 3_600.0 + full // 100 % 100 * 60 + full % 100


def _evident_epoch(values: Array, name: str, options: ReadOptions) -> str | None:
    """A user who gives the length of a step, or calls the unit what it is, wants no dates."""
    epoch = likely_epoch(values)
    if epoch is None or options.gives_step:
        return None
    unit = EPOCHS[epoch][1]
    if str(options.unit).lower().removesuffix("s") in (unit, unit[0]):
        return None
    # Five digits are too common, unless the name speaks of dates.
    return epoch if epoch.startswith("unix") or key(name) in ("date", "datum") else None


def epoch_dates(values: Array, name: str, rows: Rows, epoch: str) -> Times:
    origin, _, unit = EPOCHS[epoch]
    outside = ~_within(values, epoch, _LIMITS)
    # Seconds that are declared as milliseconds would all fall in January 1970.
    if (likely := likely_epoch(values)) not in (None, epoch) and epoch.startswith("unix"):
        raise InputError(
            f"Column {name!r} does not hold {epoch} times, but it may hold {likely} times, from "
            f"{first_date(values, str(likely))}. If so, give epoch={likely!r} (--epoch {likely})."
        )
    if outside.any():
        position = outside.argmax()
        raise InputError(
            f"Column {name!r}, {rows.name(position)}: as {epoch} time, {values[position]:.15g} is outside "
            "the years 1 to 9999."
        )
    since = values * unit
    if epoch.startswith("excel"):
        # 0.04167 of a day is one o'clock, and not a moment later.
        blur = resolution(values) * unit / 2 + 10
        rounded = (np.round(since / length) * length for length in (36e8, 6e7, 1e6, 1e3))
        since = next((each for each in rounded if np.abs(each - since).max() <= blur), since)
    dates = np.datetime64(origin, "us") + np.round(since).astype(np.int64).astype("m8[us]")
    return Times(name, dates, np.zeros(len(dates), "m8[us]") if epoch.startswith("unix") else None)


def likely_epoch(values: Array) -> str | None:
    """The count under which all these numbers would be dates of our own time."""
    ends = np.array([values.min(), values.max()])
    return next((epoch for epoch in EPOCHS if _within(ends, epoch, _LIKELY).all()), None)


def first_date(values: Array, epoch: str) -> str:
    origin, _, unit = EPOCHS[epoch]
    return date_text(np.array([np.datetime64(origin, "s") + round(values.min() * unit / 1e6)]))[0]


def _within(values: Array, epoch: str, limits: np.ndarray) -> np.ndarray:
    origin, _, unit = EPOCHS[epoch]
    low, high = (limits - np.datetime64(origin, "us")).astype(np.float64) / unit
    return (low <= values) & (values <= high)
