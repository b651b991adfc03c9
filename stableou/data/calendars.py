"""Dates and lengths of time: the calendar of a series, the dates that follow it, and lengths in words."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError

Dates = NDArray[np.datetime64]
Lengths = NDArray[np.timedelta64]

DAY = np.timedelta64(86_400_000_000, "us")
WEEK = 7 * DAY
MONDAY = np.datetime64("1970-01-05", "us")
_YEAR = 365.25 * 86_400
SECONDS = {
    "second": 1.0,
    "minute": 60.0,
    "hour": 3_600.0,
    "day": 86_400.0,
    "week": 604_800.0,
    "month": _YEAR / 12,
    "quarter": _YEAR / 4,
    "year": _YEAR,
}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
# A bare "m" is left out: it means minutes to some and months to others.
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}
_SHORT |= {"hourly": "hour", "daily": "day", "weekly": "week", "monthly": "month", "yearly": "year"}
_DURATION = re.compile(r"\s*(\d{1,9}(?:\.\d+)?)?\s*([a-z]+)\s*")


@dataclass(frozen=True, eq=False)
class Sessions:
    """When a market is open: the times in the week, from Monday's start, at which it has a row."""

    slots: Lengths

    def count(
        self, dates: Dates | np.datetime64, side: Literal["left", "right"] = "right"
    ) -> NDArray[np.int64]:
        """How many slots there are from a fixed Monday up to each date, which "left" leaves out."""
        weeks, within = np.divmod(dates - MONDAY, WEEK)
        return weeks * len(self.slots) + np.searchsorted(self.slots, within, side)

    def dates(self, counts: NDArray[np.int64]) -> Dates:
        """The date of each slot, given the `counts` of slots between the fixed Monday and it."""
        weeks, slot = np.divmod(counts, len(self.slots))
        return MONDAY + weeks * WEEK + self.slots[slot]

    def holds(self, dates: Dates) -> NDArray[np.bool_]:
        """Which dates fall on a slot."""
        return self.count(dates) > self.count(dates, "left")

    @property
    def bars(self) -> int:
        """The rows in a full day."""
        return int(np.bincount(self.slots // DAY).max())

    @property
    def days(self) -> int:
        """The trading days in a week."""
        return round(len(self.slots) / self.bars)


@dataclass(frozen=True, eq=False)
class Calendar:
    """The local date and time of each point. The step, or the usual one, is in months or in microseconds."""

    dates: Dates
    step: np.timedelta64
    # The offset of each date from UTC, and the zone that they come from, where those are known.
    offsets: Lengths | None = None
    zone: tzinfo | None = None
    # Whether steps follow the local clock, so that a day may last 23 hours.
    local: bool = False
    sessions: Sessions | None = None

    @property
    def monthly(self) -> bool:
        return in_months(self.step)

    @property
    def instants(self) -> Dates:
        """The dates on the clock that the steps follow."""
        return self.dates if self.offsets is None or self.local else self.dates - self.offsets

    def take(self, positions: NDArray[np.int64] | slice) -> "Calendar":
        offsets = None if self.offsets is None else self.offsets[positions]
        return replace(self, dates=self.dates[positions], offsets=offsets)

    def followed_by(self, dates: Dates, offsets: Lengths | np.timedelta64 | None = None) -> "Calendar":
        """The calendar with further dates. Without offsets, they are on the series' own clock."""
        if self.offsets is None:
            return replace(self, dates=np.append(self.dates, dates))
        instants = dates - (self.offsets[-1] if offsets is None else offsets)
        later = np.full(len(instants), self.offsets[-1])
        if self.zone is not None and len(instants):
            import pandas as pd

            zoned = pd.DatetimeIndex(instants, tz="UTC").tz_convert(self.zone)
            later = zoned.tz_localize(None).to_numpy().astype("M8[us]") - instants
        if offsets is not None and not self.local:
            dates = instants + later
        return replace(self, dates=np.append(self.dates, dates), offsets=np.append(self.offsets, later))

    def extended(self, steps: int) -> "Calendar":
        """The calendar with the dates of its next `steps` points."""
        last, counts = self.dates[-1], np.arange(1, steps + 1)
        if self.sessions:
            # A day's one row stands for the whole day, at whatever time it was stamped.
            end = last.astype("M8[D]") + DAY - 1 if self.sessions.bars == 1 else last
            return self.followed_by(self.sessions.dates(self.sessions.count(end) + counts - 1))
        if self.monthly:
            return self.followed_by(months_after(self.dates, counts * self.step, last))
        offset = None if self.offsets is None or self.local else self.offsets[-1]
        return self.followed_by(last + counts * self.step, offset)

    def labels(self) -> list[str]:
        """The dates as text. Times of day carry their offset, which tells a repeated hour apart."""
        texts = date_text(self.dates)
        if self.offsets is None or self.monthly or self.step >= DAY or ":" not in texts[0]:
            return texts
        minutes = (self.offsets // np.timedelta64(1, "m")).tolist()
        return [
            f"{text}{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}"
            for text, m in zip(texts, minutes, strict=True)
        ]


def months_after(pattern: Dates, months: Lengths, date: np.datetime64) -> Dates:
    """The dates `months` after `date`, on the day of the month that the dates in `pattern` share."""
    days, starts = pattern.astype("M8[D]"), pattern.astype("M8[M]")
    # The days of its month before each date, and after it.
    into, left = (days - starts).astype(np.int64), ((starts + 1) - days).astype(np.int64) - 1
    month = date.astype("M8[M]") + months
    first, last = month.astype("M8[D]"), (month + 1).astype("M8[D]") - 1
    working = np.is_busday(days).all() and len(days) > 3
    if not left.any():
        day = last
    elif (into == np.minimum(into.max(), into + left)).all():
        day = np.minimum(first + into.max(), last)
    elif len(days) > 3 and np.ptp(weekday(days)) == 0:
        # Such as the third Friday, or the last.
        mask = np.arange(7) == weekday(days)[0]
        start = last - 6 if left.max() < 7 else first + into[-1] // 7 * 7
        day = np.busday_offset(start, 0, "forward", mask)
    elif working and left.max() <= 4:
        day = np.busday_offset(last, 0, "backward")
    else:
        usual = np.minimum(first + np.bincount(into).argmax(), last)
        day = np.busday_offset(usual, 0, "modifiedfollowing") if working else usual
    return day + (date - date.astype("M8[D]"))


def month_starts(years: NDArray[np.int64] | int, months: NDArray[np.int64]) -> Dates:
    """The first days of these months. January is 1, and 13 is the next January."""
    return (12 * (years - 1970) + months - 1).astype("M8[M]").astype("M8[us]")


def midnights(dates: Dates) -> Dates:
    """The start of each date's day."""
    return dates.astype("M8[D]").astype("M8[us]")


def weekday(dates: Dates) -> NDArray[np.int64]:
    """The day of the week, from 0 for Monday."""
    return (dates.astype("M8[D]").astype(np.int64) + 3) % 7


def date_text(dates: Dates) -> list[str]:
    """ISO dates, with no more digits than they all need."""
    exact = (unit for unit in ("D", "m", "s") if (dates.astype(f"M8[{unit}]") == dates).all())
    unit: Any = next(exact, "us")
    return [str(text).replace("T", " ") for text in np.datetime_as_string(dates, unit)]


def named_zone(timezone: str) -> ZoneInfo:
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"timezone must be a name such as Europe/Berlin, not {timezone!r}.") from None


def lengths(seconds: Array) -> Lengths:
    return np.round(seconds * 1e6).astype(np.int64).astype("m8[us]")


def in_months(length: np.timedelta64) -> bool:
    return length.dtype == np.dtype("m8[M]")


def duration(text: str, option: str) -> np.timedelta64:
    """A length such as "15min" or "2 months", in whole months if it is one, or else in microseconds."""
    match = _DURATION.fullmatch(text.lower())
    unit = match and _SHORT.get(match[2], match[2].removesuffix("s"))
    count = float(match[1] or 1) if match else 0.0
    if not unit or unit not in SECONDS or not 1e-6 <= count * SECONDS[unit] <= 1e4 * _YEAR:
        raise InputError(
            f"{option} must be a length of time such as 15min, 6h, day, week or month, not {text!r}."
        )
    if unit in _MONTHS and count.is_integer():
        return np.timedelta64(int(count) * _MONTHS[unit], "M")
    return np.timedelta64(round(count * SECONDS[unit] * 1e6), "us")


def unit_seconds(days_in_year: float) -> dict[str, float]:
    """The length of each unit on a calendar whose year has so many days."""
    return SECONDS | {unit: days_in_year * SECONDS["day"] * months / 12 for unit, months in _MONTHS.items()}


def seconds(length: np.timedelta64, days_in_year: float = 365.25) -> float:
    """A length in seconds. A month counts as a twelfth of a year."""
    count = float(length.astype(np.int64))
    return count * (days_in_year * SECONDS["day"] / 12) if in_months(length) else count / 1e6


def in_words(length: np.timedelta64) -> str:
    total = seconds(length)
    units = ("year", "month") if in_months(length) else ("week", "day", "hour", "minute")
    nearest = next((unit for unit in units[1:] if total >= 10 * SECONDS[unit]), "second")
    unit = next((unit for unit in units if total % SECONDS[unit] == 0), nearest)
    return f"{total / SECONDS[unit]:g} {unit}{'' if total == SECONDS[unit] else 's'}"


def bins(dates: np.ndarray, length: np.timedelta64) -> np.ndarray:
    """The start of the calendar period that holds each date. Weeks start on Monday."""
    if in_months(length):
        months, count = dates.astype("M8[M]").astype(np.int64), length.astype(np.int64)
        return (months // count * count).astype("M8[M]").astype("M8[us]")
    whole_weeks = seconds(length) % SECONDS["week"] == 0
    origin = MONDAY if whole_weeks else midnights(dates[0])
    return origin + (dates - origin) // length * length
