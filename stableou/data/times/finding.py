"""Which columns of a table hold the times, and whether they are ages."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.names import (
    DATE_PARTS,
    date_parts,
    hints_at_age,
    hints_at_period,
    hints_at_time,
    is_age_name,
    is_start_and_end,
    is_time_name,
    key,
)
from stableou.data.numbers import MISSING, NumberReader, read_numbers
from stableou.data.options import ReadOptions
from stableou.data.series import Times
from stableou.data.table import Table, sample
from stableou.data.times.dates import MONTH_NAMES, is_clock, is_date, resembles_date
from stableou.data.times.numeric import compact_dates


def time_columns(table: Table, options: ReadOptions) -> Sequence[int]:
    """The user's choice, or else the index or the columns that plainly hold the times, or none."""
    found = table.time
    if found is None and table.index is not None and _index_holds_times(table, table.index):
        found = [table.index]
    if found is None:
        found = own_time_columns(table, options)
    if options.epoch not in (None, "none") and len(found) != 1:
        raise InputError("epoch says how to read one column of times. Name it with the option time (--time).")
    return found


def _index_holds_times(table: Table, place: int) -> bool:
    """Whole numbers and text count only if they look like times: most such indexes merely label the rows."""
    index, name = table.column(place), table.description(place)
    if index.dtype.kind in "Mmf" or isinstance(index.dtype, pd.PeriodDtype):
        return True
    if is_time_name(name) or hints_at_time(name) or hints_at_age(name):
        return True
    cells = sample(index) or [""]
    return is_date(cells[0]) or is_clock(cells[0]) or resembles_date(cells[0]) or are_compact(cells)


def own_time_columns(table: Table, options: ReadOptions) -> list[int]:
    """The frame's column that plainly holds the times, or several that hold their parts, or none."""
    names, samples = table.names, table.samples
    free = [k for k, cells in enumerate(samples) if cells and k != table.y]
    unused = [k for k in free if k not in table.x]
    ages = [k for k in unused if hints_at_age(table.description(k)) and is_steady(samples[k], ties=0.2)]
    # An ice core has both ages and depths.
    ages = [k for k in ages if not key(names[k]).startswith("depth")] or ages
    ages = [k for k in unused if is_age_name(table.description(k)) and _is_mostly_steady(samples[k])] or ages
    if options.backwards and ages and not key(names[ages[0]]).startswith("depth"):
        return _one_of(table, ages)
    dates = _starts(table, [k for k in free if _mostly(is_date, samples[k])])
    clocks = _starts(table, [k for k in free if _mostly(is_clock, samples[k])])
    named = [k for k in free if is_time_name(names[k])]
    compact = [k for k in unused if are_compact(samples[k], repeating=True)]
    days = dates or [k for k in compact if k in named or hints_at_time(names[k])]
    if len(days) == 1 and (within := _within_day(table, days[0], clocks, free)):
        return days + within
    hinted = [k for k in free if hints_at_time(names[k]) and is_steady(samples[k])]
    if not dates and (parts := _date_parts(table, free, clocks, named)):
        moments = list(zip(*(samples[k] for k in parts), strict=False))
        # A count of days beside Year and Month is the finer time.
        if not hinted or len(set(moments)) == len(moments):
            return parts
    if options.epoch not in (None, "none"):
        found = named or hinted or [k for k in unused if is_steady(samples[k])]
    else:
        compact = [k for k in compact if len(set(samples[k])) > 1]
        # To pass over dates that cannot be read would hide their order and their gaps.
        unread = [k for k in free if _mostly(resembles_date, samples[k]) and len(set(samples[k])) > 1]
        found = dates or clocks or named or hinted or compact or unread or ages
    # A date that never changes is that of a contract, or of the export.
    return _one_of(table, _starts(table, [k for k in found if len(set(samples[k])) > 1] or found))


def _one_of(table: Table, found: list[int]) -> list[int]:
    if len(found) > 1:
        raise InputError(
            f"Several columns may hold the times: {listing([repr(table.name(k)) for k in found], 20)}. "
            "Name one with the option time (--time)."
        )
    return found


def _starts(table: Table, found: list[int]) -> list[int]:
    """Of two columns that give each row's start and end, the start."""
    if len(found) == 2:
        for start, end in (found, found[::-1]):
            if is_start_and_end(table.names[start], table.names[end]) and len(set(table.samples[start])) > 1:
                return [start]
        # Under other names, each row ends where its neighbour starts, and the start stands first.
        first, second = (table.samples[k] for k in found)
        if len(first) > 3 and first != second and (first[1:] == second[:-1] or first[:-1] == second[1:]):
            return found[:1]
    return found


def _within_day(table: Table, date: int, clocks: list[int], free: list[int]) -> list[int]:
    """The columns that complete the dates with a time of day. One such as "Sunrise" is only about them."""
    days, names = table.samples[date], table.names
    repeating = len(set(days)) < len(days) and not any(":" in day.removesuffix(" 00:00:00") for day in days)
    if len(clocks) == 1:
        name, cells = names[clocks[0]], table.samples[clocks[0]]
        meant = len(set(cells)) < 3 or is_time_name(name) or name.isdecimal() or not name
        if repeating or (meant and ":" not in days[0]):
            return clocks
    if not repeating:
        return []
    whole = {k: names[k] for k in free if k != date and _mostly(_is_whole, table.samples[k])}
    if parts := date_parts(whole, DATE_PARTS[3:]):
        return parts
    periods = [k for k in whole if hints_at_period(names[k]) and len(set(table.samples[k])) > 1]
    return periods if len(periods) == 1 else []


def _date_parts(table: Table, free: list[int], clocks: list[int], named: list[int]) -> list[int]:
    """Columns such as Year, Month and Day."""
    parts = date_parts({k: table.names[k] for k in free if _mostly(_is_whole_or_month, table.samples[k])})
    if len(parts) == 3 and len(clocks) == 1:
        return parts + clocks
    return parts if len(parts) > 1 and not (clocks or named) else []


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    present = [cell for cell in cells[:20] if not MISSING.fullmatch(cell)]
    return sum(map(test, present)) > len(present) / 2


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+(\.0)?", cell))


def _is_whole_or_month(cell: str) -> bool:
    return _is_whole(cell) or cell.lower() in MONTH_NAMES


def are_compact(cells: Sequence[str], repeating: bool = False) -> bool:
    if len(set(cells)) < (1 if repeating else 2) or not all(re.fullmatch("[0-9]{6,14}", c) for c in cells):
        return False
    return compact_dates(np.array(cells, dtype=np.float64)) is not None


def rough_numbers(cells: Sequence[str]) -> Array | None:
    """Enough of a reading to show the direction: the decimal mark does not change that."""
    with suppress(ValueError):
        return np.array([float(cell.replace(",", ".")) for cell in cells if not MISSING.fullmatch(cell)])
    with suppress(InputError):
        values = NumberReader("").read(pd.Series(cells, dtype="str"))
        return values[~np.isnan(values)]
    return None


def runs_one_way(values: Array | None, ties: float) -> bool:
    """Whether numbers all rise or all fall, but for that share of ties."""
    if values is None or not len(values) or not (np.abs(values) < 1e300).all():
        return False
    moves = np.diff(values)
    return bool((moves >= 0).all() or (moves <= 0).all()) and np.sum(moves == 0) <= ties * len(moves)


def is_steady(cells: Sequence[str], ties: float = 0.0) -> bool:
    return runs_one_way(rough_numbers(cells), ties)


def _is_mostly_steady(cells: Sequence[str]) -> bool:
    values = rough_numbers(cells)
    if values is None or len(values) < 2:
        return False
    return bool(max(np.mean(values[1:] > values[:-1]), np.mean(values[1:] < values[:-1])) > 0.8)


def with_direction(table: Table, places: Sequence[int], options: ReadOptions) -> ReadOptions:
    """The options with `backwards` set, if the name of the times shows that they are ages."""
    name = table.description(places[0])
    if options.backwards is not None or options.epoch or len(places) > 1 or not hints_at_age(name):
        return options
    if rough_numbers(sample(table.column(places[0]))) is None:
        return options
    values = read_numbers(table, places[0], options, notes=[])
    positive = (values > 0).any()
    if positive and is_age_name(name):
        return replace(options, backwards=True)
    # Times before the present may be written with a minus, and then run forwards. But the present is 1950,
    # so the ages of later years are negative too.
    if not positive and (not is_age_name(name) or (values < -100).any()):
        return options
    raise InputError(
        f"{table.name(places[0])!r} may hold ages or depths, which grow into the past. If so, give "
        "backwards=True (--backwards). If larger values are later, give backwards=False (--forwards)."
    )


def refuse_disorder(table: Table, times: Times) -> None:
    """Numbers that were not named as the times, and that are far from any order, may be something else."""
    if times.dated or len(times.values) < 3:
        return
    moves = np.diff(times.values)
    breaks = min(np.sum(moves < 0), np.sum(moves > 0))
    ordered = np.diff(np.sort(times.values))
    shuffled = breaks > max(2, len(moves) / 5) and np.ptp(ordered) > 1e-6 * ordered.max()
    # A day or week of the year starts again in January.
    shuffled |= bool(breaks and hints_at_time(times.name) and np.abs(moves).max() == np.ptp(times.values))
    # Times of day without dates start again at midnight.
    if (shuffled and table.time is None) or (breaks and times.unit == "hour" and np.abs(moves).max() > 12):
        choice = "Name the columns that hold the times in full (--time)"
        if times.unit != "hour":
            choice = f"To sort the rows by it, give time={times.name!r} (--time). Or name another column"
        raise InputError(
            f"{times.name!r} may not hold the times: the rows are far from its order. {choice}, or use no "
            "times (time=False, --no-time)."
        )
