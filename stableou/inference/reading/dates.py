"""Reading a column of dates and times. The order of day and month is settled for the column as a whole."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from stableou.base.errors import InputError
from stableou.inference.reading.records import Times
from stableou.inference.series import Rows

_CLOCK = re.compile(
    r"(?:^|[T ,_]+)(?P<clock>\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp]\.?[Mm]\.?)?)"
    r" ?(?P<zone>[A-Z]{1,4}|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})(?:[-/. ](\d\d?)(?:[-/. ](\d\d?))?|(\d\d)(\d\d)|-?M(\d\d?))\.?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_MONTH_YEAR = re.compile(r"(\d\d?)[-/.](\d{4})")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[- /]?(\d{4})")
_COMPACT = re.compile(r"((?:18|19|20|21)\d\d)(\d\d)(\d\d)?(\d\d)?(\d\d)?(\d\d)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_MONTHS = "jan feb mar|mär|mrz apr may|mai jun jul aug sep oct|okt nov dec|dez"
_MONTH_NAMES = {name: k + 1 for k, names in enumerate(_MONTHS.split()) for name in names.split("|")}
# Only abbreviations with one meaning: CST and IST, for example, have several.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "JST": 9}
_EPOCH = date(1970, 1, 1).toordinal()
_SECOND, _HOUR, _DAY = 10**6, 3_600 * 10**6, 86_400 * 10**6


def is_date(cell: str) -> bool:
    day, _, _ = _split(cell)
    return not day.isdigit() and any(_day(day, order) is not None for order in ("dmy", "mdy"))


def is_clock(cell: str) -> bool:
    day, clock, _ = _split(cell)
    return bool(clock) and not day


def spelt_out(cells: Sequence[str]) -> list[str] | None:
    """ISO text for a column of dates such as 20160104 or 201601041300; None if it holds other numbers."""
    texts = []
    for cell in cells:
        match = _COMPACT.fullmatch(cell)
        if not match or len(cell) != len(cells[0]):
            return None
        year, month, day, hour, minute, second = match.groups("00")
        texts.append(f"{year}-{month}-{day if match[3] else '01'} {hour}:{minute}:{second}")
        if _day(texts[-1][:10], "dmy") is None or _clock(texts[-1][11:]) is None:
            return None
    return texts


def read_dates(cells: Sequence[str], name: str, rows: Rows, order: str | None) -> Times:
    days, clocks, zones = zip(*map(_split, cells), strict=True)
    undated = not any(days)
    order = order or _date_order(days, name, rows)
    values, offsets = np.empty(len(cells), np.int64), np.zeros(len(cells), np.int64)
    for position, cell in enumerate(cells):
        day = 0 if undated and cell else _day(days[position], order)
        clock, offset = _clock(clocks[position]), _offset(zones[position])
        if day is None or clock is None or offset is None:
            problem = (
                f"{cell[:40]!r} is not a date or time that can be read" if cell else "the time is missing"
            )
            raise InputError(
                f"Column {name!r}, {rows.name(position)}: {problem}. Write it as 2016-01-31 13:00."
            )
        if bool(zones[position]) != bool(zones[0]):
            raise InputError(
                f"Column {name!r} has times with and without an offset from UTC: "
                f"{cells[0]!r} on {rows.name(0)}, but {cell!r} on {rows.name(position)}."
            )
        values[position], offsets[position] = day * _DAY + clock, offset
    if undated:
        return Times(name, (values - offsets) / _HOUR, unit="hour")
    return Times(name, values.astype("M8[us]"), offsets.astype("m8[us]") if zones[0] else None)


def in_zone(times: Times, timezone: str, rows: Rows) -> Times:
    """The times on the clock of that zone. Of an hour that occurs twice, the rows come in their order."""
    try:
        zone = ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"timezone must be a name such as Europe/Berlin, not {timezone!r}.") from None
    if not times.dated:
        raise InputError(f"timezone needs dates, but {times.name!r} holds numbers.")
    moments: list[datetime] = times.instants.tolist()
    if times.offsets is not None:
        offsets = np.array([m.replace(tzinfo=UTC).astimezone(zone).utcoffset() for m in moments], "m8[us]")
        return Times(times.name, times.instants + offsets, offsets)
    offsets, seen = np.empty(len(moments), "m8[us]"), set()
    for position in range(len(moments))[:: 1 if moments[0] <= moments[-1] else -1]:
        moment = moments[position]
        early, late = (
            np.timedelta64(zone.utcoffset(moment.replace(fold=fold)) or 0, "us") for fold in (0, 1)
        )
        if early < late:
            raise InputError(
                f"Column {times.name!r}, {rows.name(position)}: clocks in {timezone} skipped {moment}. "
                "If the times ignore changes of clock, leave out the option timezone."
            )
        offsets[position] = late if moment in seen else early
        if early != late:
            seen.add(moment)
    return Times(times.name, times.values, offsets)


def _split(cell: str) -> tuple[str, str, str]:
    """The date, the time of day and the zone. Of a span such as "00:00 - 01:00", the start."""
    cell = cell.partition(" - ")[0]
    match = _CLOCK.search(cell) if ":" in cell else None
    return (cell[: match.start()], match["clock"], match["zone"] or "") if match else (cell, "", "")


def _date_order(days: Sequence[str], name: str, rows: Rows) -> str:
    found = [match for day in dict.fromkeys(days) if (match := _YEAR_LAST.fullmatch(_WEEKDAY.sub("", day)))]
    day_first = next((match[0] for match in found if int(match[1]) > 12), None)
    month_first = next((match[0] for match in found if int(match[3]) > 12), None)

    def place(text: str) -> str:
        return f"{text!r} on {rows.name(next(k for k, day in enumerate(days) if day.endswith(text)))}"

    if day_first and month_first:
        raise InputError(
            f"Column {name!r} mixes orders of day and month: {place(day_first)}, but {place(month_first)}."
        )
    doubtful = [match[0] for match in found if match[2] != "." and int(match[1]) != int(match[3])]
    if doubtful and not (day_first or month_first):
        raise InputError(
            f"In column {name!r}, {place(doubtful[0])} may have the day or the month first. "
            "Say which with the option date_order (--date-order dmy or --date-order mdy)."
        )
    return "mdy" if month_first else "dmy"


@lru_cache(maxsize=64)
def _day(text: str, order: str) -> int | None:
    """Days since 1970."""
    try:
        year, month, day = _fields(_WEEKDAY.sub("", text), order)
        century = 0 if len(year) > 2 else 1900 if int(year) > 68 else 2000
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def _fields(text: str, order: str) -> tuple[str, str | int, str | int]:
    if match := _YEAR_FIRST.fullmatch(text):
        return match[1], match[2] or match[4] or match[6], match[3] or match[5] or 1
    if match := _YEAR_LAST.fullmatch(text):
        return (match[4], match[3], match[1]) if order == "dmy" else (match[4], match[1], match[3])
    if match := _MONTH_YEAR.fullmatch(text):
        return match[2], match[1], 1
    if match := _QUARTER.fullmatch(text):
        return match[1] or match[4], 3 * int(match[2] or match[3]) - 2, 1
    (word,) = re.findall(r"[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower()))
    month, numbers = _MONTH_NAMES.get(word[:3], 0), re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return numbers[0], month, 1
    first, second = numbers
    return (first, month, second) if len(first) == 4 else (second, month, first)


@lru_cache(maxsize=2048)
def _clock(text: str) -> int | None:
    """Microseconds since midnight. 24:00 is the end of the day."""
    half = re.search("[ap]", text.lower())
    hour, minute, second = [*map(float, re.findall(r"\d+(?:\.\d+)?", text.replace(",", "."))), 0.0, 0.0, 0.0][
        :3
    ]
    if minute >= 60 or second >= 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half[0] == "p")
    total = round((hour * 3_600 + minute * 60 + second) * _SECOND)
    return total if total <= _DAY else None


@lru_cache(maxsize=64)
def _offset(text: str) -> int | None:
    match = re.search(r"([-+])(\d\d?):?(\d\d)?$", text)
    if match:
        return int(f"{match[1]}1") * (int(match[2]) * _HOUR + int(match[3] or 0) * 60 * _SECOND)
    return _ZONES[text] * _HOUR if text in _ZONES else None if text else 0
