"""The trading clock, which stands still while a market is closed."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.errors import InputError
from stableou.data.calendars import DAY, MONDAY, SECONDS, WEEK, Calendar, Dates, Sessions, midnights, seconds
from stableou.data.grid import TimeGrid, commonest
from stableou.data.options import ReadOptions
from stableou.data.series import Records

TRADING_DAYS = 252
# No holiday lasts longer, so a longer break is a gap in the data.
LONGEST_CLOSURE = 14 * DAY
# The exchanges with the most holidays trade on 92% of the weekdays. A short series may have fewer by chance.
_PLAINLY_FULL = 0.85
_HOUR = DAY // 24
# A shorter run of bars may be absent by chance.
_SHORTEST_CLOSURE = 6 * _HOUR


class _Schedule(NamedTuple):
    """The sessions, the length of a bar, and each row's date as it falls on the sessions."""

    sessions: Sessions
    step: np.timedelta64
    marks: Dates


def choose_clock(records: Records, options: ReadOptions, final: bool) -> ReadOptions:
    """The options with the trading clock, if the rows plainly are trading days or bars.

    If they only may be, the user is asked, unless the rows are not `final` and will be resampled first.
    To bridge the gaps is to count each break in full.
    """
    if options.clock or options.gaps == "bridge" or records.times is None or not records.times.dated:
        return options
    valued = ~np.isnan(records.y)
    apart = np.diff(records.times.values[valued])
    if len(apart) < 9 or apart.min() == apart.max() or np.median(apart) > DAY + _HOUR:
        return options
    if (schedule := _schedule(records)) is None:
        return options
    sessions, step, marks = schedule.sessions, schedule.step, schedule.marks[valued]
    apart, slots = np.diff(marks), np.diff(sessions.count(marks))
    closures = np.flatnonzero(apart - slots * step >= _SHORTEST_CLOSURE)
    full = len(marks) / (1 + slots[apart <= LONGEST_CLOSURE].sum())
    if len(closures) < 2 or full <= 0.5 or sessions.holds(marks).mean() < 0.95:
        return options
    # Bars may lack within a day, and are gaps then. It is whole days that would be taken for holidays.
    weekdays = np.unique(sessions.slots // DAY)
    dates = np.unique(midnights(marks))
    open_days = 1 + np.diff(Sessions(weekdays * DAY).count(dates))[np.diff(dates) <= LONGEST_CLOSURE].sum()
    weekly = len(weekdays) in (5, 6) and np.isin(range(4), weekdays).all()
    if weekly and len(dates) / open_days >= _PLAINLY_FULL and isinstance(options.resample, str | None):
        records.notes.append(
            f"The rows are {'trading days' if sessions.bars == 1 else 'bars in trading hours'}, and count as "
            "consecutive. For calendar time, give clock='calendar' (--clock calendar)."
        )
        return replace(options, clock="trading")
    if not final:
        return options
    trading = "give clock='trading' (--clock trading)"
    if not isinstance(options.resample, str | None):
        trading = "give resample as a length of time, such as week"
    first = np.flatnonzero(valued)[closures[0]]
    raise InputError(
        f"The times in {records.times.name!r} have regular breaks, as after {records.rows.name(first)}. If "
        f"time stands still in them, as when a market is closed, {trading}. If it goes on, give "
        "clock='calendar' (--clock calendar)."
    )


def on_trading_clock(records: Records, resampled: bool) -> tuple[Records, TimeGrid | None]:
    """The rows without the empty ones of closures, and their grid: None if they are over a day apart."""
    if records.times is None or not records.times.dated:
        raise InputError("clock='trading' needs dates. Without them, the rows count as consecutive already.")
    if _too_far_apart(records):
        records.notes.append("The rows are more than a day apart, so the trading clock is the calendar.")
        return records, None
    name = records.times.name
    # A resampled row without a value is an incomplete period, and no holiday.
    records = without_closures(records, holidays=not resampled)
    if (grid := trading_grid(records)) is None:
        raise InputError(
            f"clock='trading' needs days or bars of one length, but the times in {name!r} are "
            "uneven. Make bars with the option resample (as in --resample 5min)."
        )
    return records, grid


def without_closures(records: Records, holidays: bool = True) -> Records:
    """The rows without the empty ones outside the sessions and on holidays. Those at the end stay."""
    valued = ~np.isnan(records.y)
    if valued.all() or (schedule := _schedule(records)) is None:
        return records
    kept = valued | schedule.sessions.holds(schedule.marks)
    if holidays:
        days = schedule.marks.astype("M8[D]")
        kept &= np.isin(days, days[valued]) | (days < days[valued][0]) | (days > days[valued][-1])
    if kept.all():
        return records
    lines = records.rows.name(np.flatnonzero(~kept))
    records.notes.append(f"Skipped as empty, at times without trading: {lines}.")
    return records.take(np.flatnonzero(kept))


def trading_grid(records: Records) -> TimeGrid | None:
    """The grid on which only bars that lack within a day, and long breaks, are gaps."""
    if (times := records.times) is None or (schedule := _schedule(records)) is None:
        return None
    sessions, step, marks = schedule
    days, after = marks.astype("M8[D]"), sessions.count(marks[:-1])
    lacking = np.maximum(sessions.count(marks[1:], "left") - after, 0)
    lacking *= (days[1:] == days[:-1]) | (np.diff(marks) > LONGEST_CLOSURE)
    places = np.append(0, np.cumsum(lacking + 1))
    if not TimeGrid.holds(int(places[-1]), len(places)):
        raise InputError(f"The times in {times.name!r} span too many bars for {len(places):,} rows.")
    sizes = np.append(lacking + 1, 1)
    dates = sessions.dates(np.repeat(np.append(after, 0) - places - 1, sizes) + np.arange(places[-1] + 1))
    dates += np.repeat(times.values - marks, sizes)
    dates[places] = times.values
    offsets = None if times.offsets is None else np.repeat(times.offsets, sizes)
    return TimeGrid(places, step, Calendar(dates, step, offsets, times.zone, True, sessions))


def trading_seconds(calendar: Calendar) -> dict[str, float]:
    """How long a market is open in each unit of time."""
    sessions = calendar.sessions
    assert sessions
    day = seconds(calendar.step) * sessions.bars
    year = day * (TRADING_DAYS if sessions.days == 5 else 365.25 * sessions.days / 7)
    return SECONDS | {
        "day": day,
        "week": day * sessions.days,
        "month": year / 12,
        "quarter": year / 4,
        "year": year,
    }


def _too_far_apart(records: Records) -> bool:
    assert records.times
    dates = records.times.values[~np.isnan(records.y)]
    return len(dates) < 3 or bool(np.median(np.diff(dates)) > DAY * 3 / 2)


def _schedule(records: Records) -> _Schedule | None:
    """The schedule of rows that are days or equal bars. A day's one row is moved to its usual time."""
    if records.times is None or not records.times.dated or _too_far_apart(records):
        return None
    valued = ~np.isnan(records.y)
    dates = _without_summer_time(records.times.values, valued)
    days = midnights(dates)
    if (days[1:] != days[:-1]).all():
        step, dates = DAY, days + commonest(dates - days)
    else:
        step = commonest(apart := np.diff(dates[valued]))
        if np.mean(apart == step) < 0.4 or step <= np.timedelta64(0):
            return None
    weeks, within = np.divmod(dates[valued] - MONDAY, WEEK)
    if np.ptp(dates[valued]) >= 2 * WEEK:
        slots = _frequent(within, len(np.unique(weeks)))
    else:
        # Too short to show each weekday, so Monday to Friday are taken to be alike.
        bars = _frequent(within % DAY, len(np.unique(days[valued])))
        slots = (np.union1d(within // DAY, np.arange(5))[:, np.newaxis] * DAY + bars).ravel()
    return _Schedule(Sessions(slots), step, dates) if len(slots) else None


def _without_summer_time(dates: Dates, valued: NDArray[np.bool_]) -> Dates:
    """The dates with all sessions at the hours of the last ones. In UTC they move by an hour twice a year."""
    traded = dates[valued]
    opens = np.append(0, np.flatnonzero(np.diff(traded) > 3 * _HOUR) + 1)
    if len(opens) < 10:
        return dates
    closes = np.append(opens[1:], len(traded)) - 1
    starts, ends = ((traded[rows] - MONDAY) % DAY for rows in (opens, closes))
    late_start, late_end = (
        (hours - commonest(hours[-3:]) + DAY // 2) % DAY - DAY // 2 for hours in (starts, ends)
    )
    moved = (np.abs(late_start) == _HOUR) & (late_start == late_end)
    if moved.sum() < 2:
        return dates
    # A session that closes early keeps the hours of its neighbours.
    moved |= (np.abs(late_start) == _HOUR) & (np.roll(moved, 1) | np.roll(moved, -1))
    session = np.maximum(np.searchsorted(traded[opens], dates, "right") - 1, 0)
    shifted = dates - (late_start * moved)[session]
    return shifted if (shifted[1:] > shifted[:-1]).all() else dates


def _frequent(values: NDArray[Any], chances: int) -> NDArray[Any]:
    """The values that occur in at least a third of the `chances`, which count weeks or days."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts >= chances / 3]
