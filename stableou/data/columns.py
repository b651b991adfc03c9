"""From a table to rows of numbers: which columns hold the series, its covariates and its times.

Times that are passed over would hide the order and the gaps of the rows. So a column that plainly holds
them is used, and one that only may hold them stops the fit.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data import names
from stableou.data.codes import blank_codes
from stableou.data.dates import MONTH_NAMES, is_clock, is_date, may_be_time, resembles_date
from stableou.data.options import ReadOptions
from stableou.data.series import Records, Rows, Times
from stableou.data.table import MISSING, Table, read_numbers, sample_numbers
from stableou.data.times import compact_format, may_be_digit_dates, read_times

# Fewer values may run one way by chance.
_LEAST_RUN = 12
# What pandas calls the numbers of rows, in a frame and in a file that it wrote.
_ROW_LABELS = ("", "index", "Unnamed: 0")


def read_columns(table: Table, options: ReadOptions) -> tuple[Records, ReadOptions]:
    """The rows, and the options with what the table has settled."""
    if table.y is None:
        table.y = _only_column(table, options)
    if not len(table.frame):
        raise InputError(f"Too few rows: {table.name(table.y)!r} has 0.")
    same_row = [_place(table, name) for name in options.same_row_names]
    table.x = [*table.x, *dict.fromkeys(k for k in same_row if k not in table.x)]
    when = time_columns(table, options)
    others = [name for k, name in enumerate(table.names) if k not in when and k != table.index]
    further = {name: _place(table, name) for name in options.further_columns(others)}
    chosen = [table.y, *table.x, *further.values()]
    if not when and table.time is None and not options.backwards and options.unnamed_times is not False:
        when = _unnamed_times(table, chosen, options)
        options = replace(options, unnamed_times=bool(when))
    times = None
    if when:
        options = _with_direction(table, when, options)
        times = read_times(table, when, options)
        _refuse_disorder(table, times)
    values = np.column_stack([read_numbers(table, k, options.decimal, options.na_texts) for k in chosen])
    if not when:
        if table.time is None:
            _refuse_unused_times(table, chosen, options)
        else:
            _refuse_wrong_direction(table, chosen, options)
        if len(table.blank):
            table.notes.append(f"Skipped as blank, not as missing values: {Rows('line').name(table.blank)}.")
    records = Records(
        values[:, 0],
        values[:, 1:],
        [*map(table.name, [table.y, *table.x]), *further],
        times,
        table.rows,
        table.notes,
        further=len(further),
        same_row=tuple(j for j, k in enumerate(table.x) if k in same_row or options.same_row is True),
    )
    blank_codes(records, options, table.prose)
    return records, options


def _place(table: Table, name: str) -> int:
    """The column of that name, which may be a covariate that was passed as values."""
    covariates = [k for k in table.x if table.name(k) == name]
    return covariates[0] if covariates else table.place(name)


def _only_column(table: Table, options: ReadOptions) -> int:
    times = [k for k in table.time or () if k < table.width]
    if not times and table.width > 1:
        times = _evident_time_columns(table, options)
    others = [k for k in range(table.width) if k not in times and (table.names[k] or table.sample(k))]
    if len(others) != 1:
        known = names.quoted(map(table.name, range(table.width)))
        raise InputError(f"Name the one column to fit with y (--y). {table.source} has {known}.")
    return others[0]


def time_columns(table: Table, options: ReadOptions) -> Sequence[int]:
    """The user's choice, or else the index or the columns that plainly hold the times, or none."""
    if table.time is not None:
        found = table.time
    elif table.index is not None and _index_holds_times(table, table.index):
        found = [table.index]
    else:
        found = _evident_time_columns(table, options)
    if options.has_epoch and len(found) != 1:
        raise InputError("epoch says how to read one column of times. Name it with the option time (--time).")
    return found


def _index_holds_times(table: Table, place: int) -> bool:
    """Whether the index looks like times. Most indexes of whole numbers or of text merely label the rows."""
    dtype, name = table.column(place).dtype, table.description(place)
    if dtype.kind in "Mmf" or isinstance(dtype, pd.PeriodDtype):
        return True
    if names.suggests_time(name) or names.hints_at_age(name):
        return True
    if any(map(may_be_time, table.sample(place)[:1])):
        return True
    return _is_compact(table, place) and _varies(table, place)


def _evident_time_columns(table: Table, options: ReadOptions) -> list[int]:
    """The frame's column that plainly holds the times, or several that hold their parts, or none."""
    free = [k for k in range(table.width) if k != table.y and table.sample(k)]
    unused = [k for k in free if k not in table.x]
    ages = _age_columns(table, unused)
    if options.backwards and ages and not names.is_depth(table.names[ages[0]]):
        return _single(table, ages)
    dates = _starts(table, _mostly(is_date, table, free))
    clocks = _starts(table, _mostly(is_clock, table, free))
    named = [k for k in free if names.is_time_name(table.names[k])]
    compact = [k for k in unused if _is_compact(table, k)]
    days = dates or [k for k in compact if names.suggests_time(table.names[k])]
    if len(days) == 1 and (within := _within_day(table, days[0], clocks, free)):
        return days + within
    hinted = [k for k in free if names.hints_at_time(table.names[k]) and _is_steady(table, k)]
    if not dates and (parts := _date_parts(table, free, clocks, named)):
        moments = list(zip(*map(table.sample, parts), strict=False))
        # A count of days beside Year and Month is the finer time.
        if not hinted or len(set(moments)) == len(moments):
            return parts
    if options.has_epoch:
        found = named or hinted or [k for k in unused if _is_steady(table, k)]
    else:
        compact = [k for k in compact if _varies(table, k)]
        unreadable = [k for k in _mostly(resembles_date, table, free) if _varies(table, k)]
        found = dates or clocks or named or hinted or compact or unreadable or ages
    # A date that never changes is that of a contract, or of the export.
    return _single(table, _starts(table, [k for k in found if _varies(table, k)] or found))


def _age_columns(table: Table, places: list[int]) -> list[int]:
    """The columns that are named as ages, or else may be ages, or else are depths. An ice core has both."""
    hinted = [k for k in places if names.hints_at_age(table.description(k))]
    named = [k for k in hinted if names.is_age_name(table.description(k)) and _is_steady(table, k, 0.2, 0.2)]
    steady = [k for k in hinted if _is_steady(table, k, ties=0.2)]
    return named or [k for k in steady if not names.is_depth(table.names[k])] or steady


def _single(table: Table, found: list[int]) -> list[int]:
    if len(found) > 1:
        raise InputError(
            f"Several columns may hold the times: {names.quoted(map(table.name, found))}. "
            "Name one with the option time (--time)."
        )
    return found


def _starts(table: Table, found: list[int]) -> list[int]:
    """Of two columns that give each row's start and end, the start. Other columns are all kept."""
    if len(found) != 2:
        return found
    for start, end in (found, found[::-1]):
        if names.is_start_and_end(table.names[start], table.names[end]) and _varies(table, start):
            return [start]
    # Under other names, each row ends where its neighbour starts, and the start stands first.
    first, second = map(table.sample, found)
    if len(first) > 3 and first != second and (first[1:] == second[:-1] or first[:-1] == second[1:]):
        return found[:1]
    return found


def _within_day(table: Table, date: int, clocks: list[int], free: list[int]) -> list[int]:
    """The columns that complete the dates with a time of day. A column such as "Sunrise" does not."""
    days = table.sample(date)
    repeating = len(set(days)) < len(days) and not any(":" in day.removesuffix(" 00:00:00") for day in days)
    if len(clocks) == 1:
        name, cells = table.names[clocks[0]], table.sample(clocks[0])
        meant = len(set(cells)) < 3 or names.is_time_name(name) or name.isdecimal() or not name
        if repeating or (meant and ":" not in days[0]):
            return clocks
    if not repeating:
        return []
    whole = {k: table.names[k] for k in _mostly(_is_whole, table, free) if k != date}
    if parts := names.date_parts(whole, names.DATE_PARTS[3:]):
        return parts
    periods = [k for k, name in whole.items() if names.hints_at_period(name) and _varies(table, k)]
    return periods if len(periods) == 1 else []


def _date_parts(table: Table, free: list[int], clocks: list[int], named: list[int]) -> list[int]:
    """Columns such as Year, Month and Day."""
    whole = _mostly(lambda cell: _is_whole(cell) or cell.lower() in MONTH_NAMES, table, free)
    parts = names.date_parts({k: table.names[k] for k in whole})
    if len(parts) == 3 and len(clocks) == 1:
        return parts + clocks
    return parts if len(parts) > 1 and not (clocks or named) else []


def _unnamed_times(table: Table, chosen: Sequence[int], options: ReadOptions) -> list[int]:
    """A column whose values show that it holds the times: years at the start of each row, or an even T."""
    # Later rows are read as the fitted ones were, however few they are.
    least = max(1 if options.unnamed_times else _LEAST_RUN, len(table.frame))
    for place in _spare_columns(table, chosen):
        name = table.names[place]
        if (place not in (0, table.index) and name != "T") or not _is_steady(table, place):
            continue
        values = _all_numbers(table, place)
        if len(values) < least or not _runs_one_way(values):
            continue
        steps = np.abs(np.diff(values)) if len(values) > 1 else np.ones(1)
        if name == "T" and np.ptp(steps) < 1e-3 * steps[0]:
            return [place]
        if not _are_years(values) or np.median(steps) != 1:
            continue
        if options.unnamed_times or name not in _ROW_LABELS:
            table.notes.append(f"{table.name(place)!r} was read as years.")
            return [place]
        # With T or dt, years and the numbers of rows give the same fit.
        if not options.gives_step:
            raise _may_hold_times(table, place, f"runs from {values[0]:.0f} to {values[-1]:.0f} as years do")
    return []


def _with_direction(table: Table, places: Sequence[int], options: ReadOptions) -> ReadOptions:
    """The options with `backwards` set, if the name of the times shows that they are ages."""
    if options.backwards is not None or options.epoch or len(places) > 1:
        return options
    place, name = places[0], table.description(places[0])
    if not names.hints_at_age(name) or sample_numbers(table, place) is None:
        return options
    values = read_numbers(table.without_notes(), place, options.decimal, options.na_texts)
    positive = (values > 0).any()
    if positive and names.is_age_name(name):
        return replace(options, backwards=True)
    # Times before the present may be written with a minus, and then run forwards. But the present is 1950,
    # so the ages of later years are negative too.
    if not positive and (not names.is_age_name(name) or (values < -100).any()):
        return options
    raise InputError(
        f"{table.name(place)!r} may hold ages or depths, which grow into the past. If so, give "
        "backwards=True (--backwards). If larger values are later, give backwards=False (--forwards)."
    )


def _refuse_disorder(table: Table, times: Times) -> None:
    """Stop at numbers that are far from any order, or that start again, since sorting would mix the rows."""
    if times.dated or len(times.values) < 3:
        return
    moves, spacing = np.diff(times.values), np.diff(np.sort(times.values))
    breaks = min(np.sum(moves < 0), np.sum(moves > 0))
    if not breaks:
        return
    shuffled = breaks > max(2, len(moves) / 5) and np.ptp(spacing) > 1e-6 * spacing.max()
    # A day of the year starts again in January, and a clock at midnight, after noon or on the hour.
    restarts = np.abs(moves).max() == np.ptp(times.values)
    if times.cyclic and (restarts or np.abs(moves).max() > 12 or (shuffled and table.time is None)):
        remedy = "Name the columns that hold the times in full (--time)"
    elif table.time is None and (shuffled or (restarts and names.hints_at_time(times.name))):
        remedy = f"To sort the rows by it, give time={times.name!r} (--time). Or name another column"
    else:
        return
    raise InputError(
        f"{times.name!r} may not hold the times: the rows are far from its order. {remedy}, or use no "
        "times (time=False, --no-time)."
    )


def _refuse_unused_times(table: Table, chosen: Sequence[int], options: ReadOptions) -> None:
    """Before rows are taken as evenly spaced and in order, the other columns must not say otherwise."""
    for place in _spare_columns(table, chosen):
        evidence = _index_evidence(table, place, options) or _column_evidence(table, place, options)
        if not evidence and _has_digit_dates(table, place):
            evidence = "can be read as dates without separators"
        if evidence:
            raise _may_hold_times(table, place, evidence)
        if options.backwards is None and _counts_down(table, place):
            evidence = f"counts down from {table.sample(place)[0]!r}, as dates do from the newest"
            raise _may_run_backwards(table.name(place), evidence)


def _may_hold_times(table: Table, place: int, evidence: str) -> InputError:
    name = table.name(place)
    subject = "The index" if place == table.index else f"The column {name!r}"
    return InputError(
        f"{subject} {evidence}, so it may hold the times. If it does, give time={name!r} (--time). To take "
        "the rows as evenly spaced and in order, give time=False (--no-time)."
    )


def _may_run_backwards(name: str, evidence: str) -> InputError:
    return InputError(
        f"{name!r} {evidence}. If the last row is the oldest, give backwards=True (--backwards). If the "
        "first is, give backwards=False (--forwards)."
    )


def _index_evidence(table: Table, place: int, options: ReadOptions) -> str | None:
    """How an index of whole numbers shows gaps, as after dropna(), or a reversed order."""
    index = table.frame.index
    if place != table.index or index.dtype.kind not in "iu" or index.hasnans or len(index) < 2:
        return None
    moves = np.unique(np.diff(index.to_numpy(dtype=np.int64)))
    if len(moves) > 1:
        return "is uneven"
    # Row numbers that fall to 0 are those of a table that was turned round on purpose.
    if moves[0] < 0 and index[-1] != 0:
        return "runs backwards"
    if moves[0] > 1 and not options.gives_step and not isinstance(index, pd.RangeIndex):
        return f"rises in steps of {moves[0]}"
    return None


def _column_evidence(table: Table, place: int, options: ReadOptions) -> str | None:
    """How a column runs one way, unless it only numbers the rows."""
    name = table.names[place]
    if place == table.index or names.is_countdown(name) or not _is_steady(table, place, ties=1):
        return None
    values = _all_numbers(table, place)
    if len(values) <= _LEAST_RUN or not _runs_one_way(values, ties=1):
        return None
    moves = np.diff(values)
    falls, even = moves.sum() < 0, np.ptp(moves) <= 1e-3 * abs(moves[0])
    newest_first = falls and not options.backwards
    # A year beside a month or a quarter repeats, and yet shows the order.
    if np.mean(moves == 0) > 0.2 and not (newest_first and (names.hints_at_time(name) or _are_years(values))):
        return None
    numbers_rows = even and abs(moves[0]) == 1
    if newest_first and not (numbers_rows and values[-1] == 0):
        return "falls from row to row"
    if numbers_rows or (even and options.gives_step):
        return None
    return f"{'falls' if falls else 'rises'} from row to row"


def _counts_down(table: Table, place: int) -> bool:
    """Whether a number in the cells mostly falls by one step and then starts again, as in 31/01 or Q4-16."""
    fields = [re.findall(r"(?:^-)?[0-9]{1,15}", cell) for cell in table.sample(place)]
    if len(fields) <= _LEAST_RUN or len(set(map(len, fields))) > 1:
        return False
    if names.is_countdown(table.names[place]) or _is_steady(table, place, ties=1):
        return False
    for moves in np.diff(np.array(fields, dtype=np.int64), axis=0).T:
        step = np.median(moves)
        if step < 0 and np.mean(moves == step) >= 0.7:
            return True
    return False


def _refuse_wrong_direction(table: Table, chosen: Sequence[int], options: ReadOptions) -> None:
    """Stop if times that the user has declined show that the rows would be taken in the wrong order."""
    if options.backwards is False:
        return
    direction, name = direction_of_rows(table, chosen, options.day_order)
    if direction == 0 and name and options.backwards is None:
        raise _may_run_backwards(name, "may hold ages or depths, which grow into the past")
    if direction == (1 if options.backwards else -1):
        remedy = "Leave out" if options.backwards else "To reverse the rows, give"
        raise InputError(
            f"The unused times in {name!r} would run backwards. {remedy} backwards=True (--backwards), or "
            "use the times: leave out time=False (--no-time)."
        )


def direction_of_rows(table: Table, chosen: Sequence[int], day_order: str | None = None) -> tuple[int, str]:
    """1 if the oldest row is first, -1 if it is last, and else 0; and the column that shows it, or may."""
    ages = ""
    for place in _spare_columns(table, chosen):
        cells, name = table.sample(place), table.description(place)
        if len(cells) < 3:
            continue
        if names.hints_at_age(name):
            values = sample_numbers(table, place)
            if values is not None and _runs_one_way(values, ties=0.2) and values[-1] > max(values[0], 0):
                ages = ages or table.name(place)
            continue
        dated = is_date(cells[0]) or _is_compact(table, place) or _has_digit_dates(table, place)
        if not (dated or names.suggests_time(name)):
            continue
        for order in [day_order] if day_order else [None, "dmy", "mdy", "ymd"]:
            with suppress(InputError):
                times = read_times(table.without_notes(), [place], ReadOptions(date_order=order)).instants
                rises, falls = np.sum(times[1:] > times[:-1]), np.sum(times[1:] < times[:-1])
                if min(rises, falls) <= (0.05 * max(rises, falls) if dated else 0) and rises != falls:
                    return (1 if rises > falls else -1), table.name(place)
    return 0, ages


def _spare_columns(table: Table, chosen: Sequence[int]) -> list[int]:
    index = [] if table.index is None else [table.index]
    return index + [k for k in range(table.width) if k not in chosen]


def _mostly(test: Callable[[str], bool], table: Table, places: list[int]) -> list[int]:
    """The columns in which most of the first cells pass the test."""
    cells = {k: [cell for cell in table.sample(k)[:20] if not MISSING.fullmatch(cell)] for k in places}
    return [k for k in places if sum(map(test, cells[k])) > len(cells[k]) / 2]


def _varies(table: Table, place: int) -> bool:
    return len(set(table.sample(place))) > 1


def _is_whole(cell: str) -> bool:
    return bool(re.fullmatch(r"[0-9]+(\.0)?", cell))


def _is_compact(table: Table, place: int) -> bool:
    """Whether a column starts with dates such as 201601 or 20160104."""
    cells = table.sample(place)
    if not all(re.fullmatch("[0-9]{6,14}", cell) for cell in cells):
        return False
    return compact_format(np.array(cells, dtype=np.float64)) is not None


def _has_digit_dates(table: Table, place: int) -> bool:
    if not _mostly(lambda cell: bool(re.fullmatch(r"[0-9]{3,14}(\.0)?", cell)), table, [place]):
        return False
    return may_be_digit_dates(_all_numbers(table, place))


def _are_years(values: Array) -> bool:
    """Whether all are years since 1600. Smaller numbers are as likely to be those of rows in a slice."""
    return bool(values.min() >= 1_600 and values.max() <= 2_200 and not (values % 1).any())


def _is_steady(table: Table, place: int, ties: float = 0.0, breaks: float = 0.0) -> bool:
    """Whether a column starts with numbers that run one way, as `_runs_one_way` judges it."""
    values = sample_numbers(table, place)
    return values is not None and _runs_one_way(values, ties, breaks)


def _runs_one_way(values: Array, ties: float = 0.0, breaks: float = 0.0) -> bool:
    """Whether numbers all rise or all fall, but for those shares of ties and of moves the other way."""
    if not len(values) or not (np.abs(values) < 1e300).all():
        return False
    moves = np.diff(values)
    contrary = min(np.sum(moves > 0), np.sum(moves < 0))
    return bool(contrary <= breaks * len(moves) and np.sum(moves == 0) <= ties * len(moves))


def _all_numbers(table: Table, place: int) -> Array:
    """The numbers in a column without the missing ones, or none if it holds anything else."""
    for decimal in (None, "."):
        with suppress(InputError):
            values = read_numbers(table.without_notes(), place, decimal)
            return values[~np.isnan(values)]
    return np.empty(0)
