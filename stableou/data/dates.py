"""Reading dates and times that are text. The order of day and month is settled for the column as a whole."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.calendars import DAY, Dates, lengths
from stableou.data.series import Rows, Times
from stableou.data.table import extract, floats

# These patterns serve both Python, for single cells, and Arrow, for columns.
_REWRITES = {
    "[\u00a0\u202f]": " ",
    # A span stands for its start.
    " [-\u2013] .*": "",
    # ISO 8601 without colons: 20160131T130000Z, 2016-01-31T1300 and 2016-01-31T13.
    r"(\dT\d\d)(\d\d)(\d\d)": r"\1:\2:\3",
    r"(\dT\d\d)(\d\d)": r"\1:\2",
    r"(\dT\d\d)($|[Z+-])": r"\1:00\2",
    r"(^|[ T])(\d\d?)[ -]?([AaPp]\.?[Mm]\.?)$": r"\1\2:00\3",
}
_CELL = (
    r"(?P<day>.*?)(?:(?:^|[T ,_]+)(?P<hour>\d{1,3}):(?P<minute>\d\d)"
    r"(?::(?P<second>\d\d))?(?P<fraction>[.,]\d+)?"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\.?)? ?(?P<zone>[A-Z]{1,4}|(?:UTC|GMT)? ?[-+]\d\d?(?::?\d\d)?)?)?"
)
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::[0-5]\d(?:\.\d{1,6})?)?)?"
_NUMBER = re.compile(r"[-+]?\d*([.,' ]\d{3})*([.,]\d+)?([eE][-+]?\d+)?")
_YEAR = re.compile(r"(?<!\d)(19|20)\d\d((\d\d){2,5})?(?!\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_MONTHS = (
    "january|januar february|februar march|märz|mrz april may|mai june|juni july|juli august september "
    "october|oktober november december|dezember"
)
MONTH_NAMES = {
    name[:length]: k + 1
    for k, names in enumerate(_MONTHS.split())
    for name in names.split("|")
    for length in (3, 4, 9)
}
# The formats of a day, once `_normalised` has written it. In every order of day, month and year:
_FORMATS = ["%Y %m %d", "%Y%m%d", "%Y %m", "%m %Y", "%Y m%m", "m%m %Y", "%G w%V %u"]
_FORMATS += ["%Y m%m %d", "%d m%m %Y", "m%m %d %Y", "m%m %d %y"]
# And in one order:
_ORDERED = {
    "dmy": ["%d %m %Y", "%d %m %y", "%d m%m %y"],
    "mdy": ["%m %d %Y", "%m %d %y", "%d m%m %y"],
    "ymd": ["%y %m %d", "%y m%m %d"],
}
_FIELDS = {"Y": r"\d{4}", "G": r"\d{4}", "y": r"\d\d", "V": r"\d\d", "u": "1"}
_FIELDS |= {"m": "(?:0?[1-9]|1[0-2])", "d": r"(?:0?[1-9]|[12]\d|3[01])"}
_SHAPES = {
    form: re.compile(r"\d{8}" if form == "%Y%m%d" else re.sub("%(.)", lambda match: _FIELDS[match[1]], form))
    for forms in (_FORMATS, *_ORDERED.values())
    for form in forms
}
_THREE_NUMBERS = re.compile(r"(\d\d?) (\d\d?) (\d{4}|\d\d)")
# Only abbreviations with one meaning: CST and IST, for example, have several.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "JST": 9}


def is_date(cell: str) -> bool:
    # 2016.5 and 1.2016 are numbers, though they could be read as months.
    if _NUMBER.fullmatch(cell) and not re.fullmatch(r"0\d\.(19|20)\d\d", cell):
        return False
    day = _normalised(_split(cell)[0])
    return any(shape.fullmatch(day) for shape in _SHAPES.values())


def is_clock(cell: str) -> bool:
    if _NUMBER.fullmatch(cell):
        return False
    # Two numbers are a span of hours only if one follows the other.
    if span := re.fullmatch("(\\d\\d?)\\s?[-\u2013]\\s?(\\d\\d?)", cell):
        return (int(span[2]) - int(span[1])) % 24 == 1
    day, hour = _split(cell)
    return bool(hour) and not day


def resembles_date(cell: str) -> bool:
    """Whether text has a year among other numbers, or is like "Jan-85", though it may not be readable."""
    if _NUMBER.fullmatch(cell):
        return False
    numbers, words = re.findall(r"\d+(?:[.,]\d+)?", cell), re.findall(r"[^\W\d_]+", cell.lower())
    if len(words) == 1 and words[0] in MONTH_NAMES:
        return bool(numbers)
    return bool(_YEAR.search(cell)) and len(numbers) > 1


def may_be_time(cell: str) -> bool:
    return is_date(cell) or is_clock(cell) or resembles_date(cell)


def read_dates(cells: pd.Series, name: str, rows: Rows, order: str | None) -> Times:
    """Dates or, if the cells hold only readings of a clock, numbers in the unit of their first field."""
    if cells.str.fullmatch(_ISO).all():
        # pandas reads these in a tenth of the time that it takes to find the parts.
        dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
        if dates.notna().all():
            return Times.of(pd.DatetimeIndex(dates), name)
    plain = cells.str.replace("\n", " ")
    for pattern, replacement in _REWRITES.items():
        plain = plain.str.replace(pattern, replacement, regex=True)
    parts = extract(plain, _CELL).fillna("")
    undated = (parts["day"] == "").all() and (parts["hour"] != "").all()
    days = np.zeros(len(cells), "M8[us]") if undated else _days(parts["day"], name, rows, order)
    seconds, offsets = _seconds(parts, dated=not undated), _offsets(parts["zone"])
    unreadable = np.isnat(days) | np.isnan(seconds + offsets)
    if unreadable.any():
        row = int(unreadable.argmax())
        cell = cells.iloc[row]
        problem = f"{cell[:40]!r} is not a date or time that can be read" if cell else "the time is missing"
        raise InputError(
            f"Column {name!r}, {rows.name(row)}: {problem}. Write it as 2016-01-31 13:00, or, if the "
            "rows are evenly spaced and the oldest is first, use no times (time=False, --no-time)."
        )
    zoned = (parts["zone"] != "").to_numpy()
    if zoned.any() != zoned.all():
        other = int(np.argmax(zoned != zoned[0]))
        raise InputError(
            f"Column {name!r} has times with and without an offset from UTC: "
            f"{cells.iloc[0]!r} on {rows.name(0)}, but {cells.iloc[other]!r} on {rows.name(other)}."
        )
    # In 00:00-01:00, 01:00-02:00, ..., what looks like an offset is the end of a span.
    if len(np.unique(offsets)) > 3 and np.ptp((-offsets - seconds) % 86_400) == 0:
        zoned, offsets = ~zoned, 0 * offsets
    if undated:
        return Times(name, (seconds - offsets) / 3_600, unit=_first_field(parts), cyclic=True)
    if not re.search(r"\d{4}", parts["day"].iloc[days.argmax()]):
        refuse_wrapped_century(parts["day"], days, name, rows)
    return Times(name, days, lengths(offsets) if zoned[0] else None).at_seconds(seconds)


def _first_field(parts: pd.DataFrame) -> str | None:
    """What the first number of a time without a date counts. 12:30 may be hh:mm or mm:ss, but not 12:30.5."""
    if (parts[["second", "half", "zone"]] != "").any(axis=None):
        return "hour"
    return "minute" if (parts["fraction"] != "").any() else None


def _split(cell: str) -> tuple[str, str]:
    """The day and the hour of one cell."""
    for pattern, replacement in _REWRITES.items():
        cell = re.sub(pattern, replacement, cell)
    match = re.fullmatch(_CELL, cell)
    return (match["day"], match["hour"] or "") if match else ("", "")


def _normalised(day: str) -> str:
    """A day as numbers between spaces. A month that was a name or a quarter is marked: "31 m1 2016"."""
    day = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", day[:100].lower()))
    day = re.sub(r"q([1-4])", lambda match: f" m{3 * int(match[1]) - 2} ", day)
    day = re.sub(r"(?<=\d)-?w(\d\d)$", r" w\1 1", day)
    day = re.sub(r"(?<=\d)m(?=\d)", " m", day)
    day = re.sub(r"[^\W\d_]{3,}", lambda match: f" m{MONTH_NAMES.get(match[0], 0)} ", day)
    return re.sub(r"[-/., _]+", " ", day).strip()


def _days(cells: pd.Series, name: str, rows: Rows, order: str | None) -> Dates:
    """The days, with NaT where one cannot be read. They repeat, so each is looked at once."""
    codes, distinct = pd.factorize(cells)
    days = [_normalised(day) for day in distinct.tolist()]
    order = order or _date_order(days, cells.drop_duplicates(), name, rows)
    formats, groups = [*_ORDERED[order], *_FORMATS], defaultdict(list)
    for k, day in enumerate(days):
        groups[next((form for form in formats if _SHAPES[form].fullmatch(day)), None)].append(k)
    dates = np.full(len(days), "NaT", "M8[us]")
    for form, places in groups.items():
        if form:
            dates[places] = pd.to_datetime([days[k] for k in places], format=form, errors="coerce")
    return dates[codes]


def _date_order(days: Sequence[str], cells: pd.Series, name: str, rows: Rows) -> str:
    """The order that the normalised days show. `cells` has them as they are written, by their first row."""
    found = {k: match.groups() for k, day in enumerate(days) if (match := _THREE_NUMBERS.fullmatch(day))}
    if not found:
        return "dmy"

    def place(k: int) -> str:
        return f"{cells.iloc[k]!r} on {rows.name(cells.index[k])}"

    if _year_may_be_first(list(found.values())):
        raise InputError(
            f"In column {name!r}, {place(min(found))} may have the year first or last. "
            "Say which with the option date_order (--date-order ymd, dmy or mdy)."
        )
    day_first = [k for k, (first, _, _) in found.items() if int(first) > 12]
    month_first = [k for k, (_, second, _) in found.items() if int(second) > 12]
    if day_first and month_first:
        raise InputError(
            f"Column {name!r} mixes orders of day and month: {place(day_first[0])}, "
            f"but {place(month_first[0])}."
        )
    if day_first or month_first:
        return "dmy" if day_first else "mdy"
    # With points, the day comes first.
    ambiguous = [k for k, day in found.items() if int(day[0]) != int(day[1]) and "." not in cells.iloc[k]]
    if ambiguous:
        raise InputError(
            f"In column {name!r}, {place(ambiguous[0])} may have the day or the month first. "
            "Say which with the option date_order (--date-order dmy or --date-order mdy)."
        )
    return "dmy"


def _year_may_be_first(days: Sequence[Sequence[str]]) -> bool:
    """Whether days of three numbers, in the order of their rows, suggest a two-digit year in front."""
    if len(days[0][2]) != 2:
        return False
    first, second, last = np.array(days, dtype=np.int64).T
    # In 16-01-04, 16-01-05, ... it is the last number that runs through the days.
    if len(set(last)) > len(set(first)):
        return True

    def in_order(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> bool:
        moves = np.diff(10_000 * year + 100 * month + day)
        return bool(month.max() <= 12 and ((moves >= 0).all() or (moves <= 0).all()))

    # In 15-12-01, 16-01-01, ... only the order of the rows shows it.
    year_last = in_order(last, second, first) or in_order(last, first, second)
    return in_order(first, second, last) and not year_last


def _seconds(parts: pd.DataFrame, dated: bool) -> Array:
    """The seconds since midnight, or NaN. Unlike pandas, it takes 24:00, and any hour of a stopwatch."""
    fraction = parts["fraction"].str.replace(",", ".")
    fields = (parts["hour"], parts["minute"], parts["second"] + fraction)
    hour, minute, second = (floats("0" + field) for field in fields)
    # The fraction is that of the last field that is written.
    short = (parts["second"] == "").to_numpy()
    second = np.where(short, 60 * second, second)
    twelve, afternoon = (parts["half"] != "").to_numpy(), parts["half"].isin(["p", "P"]).to_numpy()
    seconds = np.where(twelve, hour % 12 + 12 * afternoon, hour) * 3_600 + minute * 60 + second
    wrong = (minute >= 60) | (second >= 60) | (twelve & (hour > 12))
    if dated:
        wrong |= (seconds > 86_400) | (short & (fraction != "").to_numpy())
    return np.where(wrong, np.nan, seconds)


def _offsets(zones: pd.Series) -> Array:
    """The offsets from UTC, in seconds. An unknown zone gives NaN."""
    codes, distinct = pd.factorize(zones)
    hours = []
    for zone in distinct.tolist():
        if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
            hours.append(int(f"{match[1]}1") * (int(match[2]) + int(match[3] or 0) / 60))
        else:
            hours.append(_ZONES.get(zone, np.nan) if zone else 0)
    return np.round(3_600.0 * np.array(hours))[codes]


def refuse_wrapped_century(cells: pd.Series, days: Dates, name: str, rows: Rows) -> None:
    """Refuse two-digit years that run from the sixties into the seventies: they would sort wrongly."""
    first, last = int(days.argmin()), int(days.argmax())
    across = 36_525 - (days[last] - days[first]) / DAY
    if (np.diff(np.unique(days)) / DAY).max(initial=0) > across > 0:
        raise InputError(
            f"In column {name!r}, '{cells.iloc[last]}' on {rows.name(last)} would come long after "
            f"'{cells.iloc[first]}' on {rows.name(first)}, since two-digit years run from 1969 to 2068. "
            "Write the years with four digits."
        )
