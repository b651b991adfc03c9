"""Moving rows to a coarser step."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, whole_number
from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.data.calendars import SECONDS, bins, duration, in_months, in_words, seconds
from stableou.data.grid import TimeGrid, commonest, find_grid
from stableou.data.options import ReadOptions
from stableou.data.series import MAX_ROWS, Indices, Records, Times, run_starts
from stableou.data.trading import trading_grid, without_closures


class _Periods(NamedTuple):
    """Each row's period; which periods have all their rows, and which their last; and the step in words."""

    labels: Times
    whole: NDArray[np.bool_]
    final: NDArray[np.bool_]
    words: str


def resampled(records: Records, step: int | str, options: ReadOptions) -> Records:
    """One row for each period: its last values, or its means. An incomplete period is missing."""
    notes, aggregate, trading = records.notes, options.aggregate, options.clock == "trading"
    if trading:
        records = without_closures(records)
    values = np.column_stack([records.y, records.x])
    # Periods are told from the distinct times, for which ticks may have several rows.
    firsts = run_starts(records.times.instants) if records.times else np.arange(len(values))
    lasts = np.append(firsts[1:], len(values)) - 1
    records = records.take(lasts)
    if len(lasts) < 3:
        raise InputError(f"Too few rows: {records.names[0]!r} has {counted(len(lasts), 'distinct time')}.")
    if isinstance(step, str):
        labels, whole, final, words = _by_calendar(records, duration(step, "resample"), trading)
    else:
        labels, whole, final, words = _by_count(records, whole_number(step, "resample", 1, MAX_ROWS))
    starts = run_starts(labels.instants)
    ends = np.append(starts[1:], len(records.y)) - 1
    if aggregate == "mean":
        sizes = (lasts[ends] - firsts[starts] + 1)[:, np.newaxis]
        values, complete = np.add.reduceat(values, firsts[starts]) / sizes, whole
    else:
        values, complete = values[lasts[ends]], final
    values[~complete] = np.nan
    notes.append(
        f"Resampled to {words}, by the {'mean' if aggregate == 'mean' else 'last row'} of each period."
    )
    if not complete.all():
        lacking = records.rows.name(starts[~complete])
        notes.append(f"{counted(int((~complete).sum()), 'incomplete period')} left out, from {lacking}.")
    return replace(
        records.take(ends), y=values[:, 0], x=values[:, 1:], times=records.times and labels.take(starts)
    )


def _by_count(records: Records, count: int) -> _Periods:
    times = records.times or Times("", np.arange(len(records.y), dtype=np.float64))
    grid, words = find_grid(times, records.notes), f"every {counted(count, 'step')}"
    if not grid.even:
        last = np.minimum(np.arange(len(records.y)) // count * count + count, len(records.y)) - 1
        whole = last[::count] % count == count - 1
        return _Periods(times.take(last), whole, whole, words)
    first = grid.places // count * count
    starts = run_starts(first)
    sizes = np.diff(starts, append=len(first))
    values = grid.calendar.dates[first] if grid.calendar else times.values[0] + first * grid.step
    # A period keeps the offset from UTC that holds at its start.
    opening = times.take(np.searchsorted(grid.places, first, "right") - 1)
    labels = replace(opening, values=values, closing=False)
    return _Periods(labels, sizes == count, grid.places[starts + sizes - 1] % count == count - 1, words)


def _by_calendar(records: Records, length: np.timedelta64, trading: bool) -> _Periods:
    times, notes = records.times, records.notes
    if times is None or not times.dated:
        raise InputError("Without dates, resample must be a whole number of steps.")
    if times.closing:
        times = replace(times, values=times.values - np.diff(times.instants).min())
        notes.append("The days run up to 24:00, so each time was taken as the end of its step.")
    # Periods follow the local clock, but short ones keep its offset, so that a repeated hour stays two hours.
    offsets = times.offsets if seconds(length) <= SECONDS["hour"] else None
    labels = Times(times.name, bins(times.values, length), offsets, zone=times.zone)
    starts, grid = run_starts(labels.instants), find_grid(times, notes)
    if not grid.even:
        notes.append("The original times are irregular, so each period stands on whatever rows it has.")
        return _Periods(labels, np.ones(len(starts), bool), np.ones(len(starts), bool), in_words(length))
    assert grid.calendar
    ratio = seconds(length) / seconds(grid.calendar.step)
    if ratio < 1 or (not in_months(length) and abs(ratio - round(ratio)) > 1e-6):
        raise InputError(
            f"resample must be a multiple of the data's step, {in_words(grid.calendar.step)}, "
            f"not {in_words(length)}."
        )
    if trading:
        grid = trading_grid(replace(records, times=times)) or grid
    return _Periods(labels, *_complete(grid, times, starts, length, notes), in_words(length))


def _complete(
    grid: TimeGrid, times: Times, starts: Indices, length: np.timedelta64, notes: list[str]
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Which periods have all their rows, and which their last.

    Markets close, so a period may also lack the rows that periods commonly lack.
    """
    assert grid.calendar
    dates = times.values
    ends = np.append(starts[1:], len(dates)) - 1
    step = np.timedelta64(round(seconds(grid.calendar.step) * 1e6), "us")
    opens = bins(dates, length)[starts]
    closes = (opens.astype("M8[M]" if in_months(length) else "M8[us]") + length).astype("M8[us]")
    # The steps that each period lacks before its first row, and after its last.
    late: NDArray[Any] = np.floor((dates[starts] - opens) / step + 0.1)
    early: NDArray[Any] = np.ceil((closes - dates[ends]) / step - 0.1) - 1
    if grid.calendar.monthly:
        first, last = dates[starts].astype("M8[M]"), dates[ends].astype("M8[M]")
        late = (first - opens.astype("M8[M]")) // grid.calendar.step
        early = (closes.astype("M8[M]") - last - 1) // grid.calendar.step
    if sessions := grid.calendar.sessions:
        late = sessions.count(dates[starts], "left") - sessions.count(opens, "left")
        early = sessions.count(closes, "left") - sessions.count(dates[ends])
        # A holiday at the edge of a period leaves no gap between its row and the next period's.
        between = grid.places[starts[1:]] - grid.places[ends[:-1]] - 1
        late[1:], early[:-1] = np.minimum(late[1:], between), np.minimum(early[:-1], between)
    lacking = late + early + (grid.places[ends] - grid.places[starts]) - (ends - starts)
    sizes = ends - starts + 1
    slack = float(np.median(sizes)) / 2
    whole, final = lacking <= _usual(lacking, slack), early <= _usual(early, slack)
    if (lacking[whole] > 0).any():
        fewest, most = sizes[whole].min(), int(sizes[whole].max())
        rows = f"{fewest:,} to {most:,} rows" if fewest < most else counted(most, "row")
        notes.append(f"Periods with {rows} count as complete: the rows that they lack are routinely absent.")
    return whole, final


def _usual(lacking: Array, slack: float) -> float:
    """The most rows that a period lacks as a matter of routine: in at least a tenth of the periods.

    To lack over `slack` more rows than most periods do is an outage, however often it happens.
    """
    distinct, counts = np.unique(lacking, return_counts=True)
    routine = (counts >= max(3, len(lacking) / 10)) & (distinct <= np.median(lacking) + slack)
    return max(commonest(lacking), distinct[routine].max(initial=0))
