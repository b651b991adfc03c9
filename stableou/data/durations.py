"""Lengths of time as people write them: "15min", "1D", "week", "2 months"."""

import re

import numpy as np

from stableou.base.errors import InputError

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


def duration(text: str, option: str) -> np.timedelta64:
    """The length in whole months, if it is one, or else in microseconds."""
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
    """A month counts as a twelfth of a year."""
    count = float(length.astype(np.int64))
    return count * (days_in_year * SECONDS["day"] / 12) if length.dtype == np.dtype("m8[M]") else count / 1e6


def in_words(length: np.timedelta64) -> str:
    total = seconds(length)
    units = ("year", "month") if length.dtype == np.dtype("m8[M]") else ("week", "day", "hour", "minute")
    nearest = next((unit for unit in units[1:] if total >= 10 * SECONDS[unit]), "second")
    unit = next((unit for unit in units if total % SECONDS[unit] == 0), nearest)
    return f"{total / SECONDS[unit]:g} {unit}{'' if total == SECONDS[unit] else 's'}"


def bins(dates: np.ndarray, length: np.timedelta64) -> np.ndarray:
    """The start of the calendar period that holds each date. Weeks start on Monday."""
    if length.dtype == np.dtype("m8[M]"):
        months, count = dates.astype("M8[M]").astype(np.int64), length.astype(np.int64)
        return (months // count * count).astype("M8[M]").astype("M8[us]")
    whole_weeks = seconds(length) % SECONDS["week"] == 0
    origin = np.datetime64("1970-01-05", "us") if whole_weeks else dates[0].astype("M8[D]").astype("M8[us]")
    return origin + (dates - origin) // length * length
