"""A table without named times: whether another column or the index shows the spacing or order of its rows."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.names import hints_at_age, hints_at_time, is_countdown, is_time_name
from stableou.data.numbers import read_numbers
from stableou.data.options import ReadOptions
from stableou.data.table import Table, sample
from stableou.data.times.dates import is_date
from stableou.data.times.finding import are_compact, is_steady, rough_numbers, runs_one_way
from stableou.data.times.parts import read_times

# Fewer values may run one way by chance.
_LEAST_RUN = 12
# What pandas calls the numbers of rows, in a frame and in a file that it wrote.
_ROW_LABELS = ("", "index", "Unnamed: 0")


def unnamed_times(table: Table, chosen: Sequence[int], options: ReadOptions) -> list[int]:
    """A column whose values show that it holds the times: years at the start of each row, or an even T."""
    # Later rows are read as the fitted ones were, however few they are.
    least = 1 if options.unnamed_times else _LEAST_RUN
    for place in _spare(table, chosen):
        if place not in (0, table.index) and table.names[place] != "T":
            continue
        if not is_steady(sample(table.column(place))):
            continue
        values = _whole_column(table, place)
        if values is None or len(values) < max(least, len(table.frame)) or not runs_one_way(values, ties=0):
            continue
        steps = np.abs(np.diff(values)) if len(values) > 1 else np.ones(1)
        if table.names[place] == "T" and np.ptp(steps) < 1e-3 * steps[0]:
            return [place]
        if not _are_years(values) or np.median(steps) != 1:
            continue
        if options.unnamed_times or table.names[place] not in _ROW_LABELS:
            table.notes.append(f"{table.name(place)!r} was read as years.")
            return [place]
        # With T or dt, years and the numbers of rows give the same fit.
        if not options.gives_step:
            raise _may_hold_times(table, place, f"runs from {values[0]:.0f} to {values[-1]:.0f} as years do")
    return []


def _are_years(values: Array) -> bool:
    """Earlier ones are as likely to be the numbers of rows, as in a slice from 1,000 to 2,000."""
    return bool(values.min() >= 1_600 and values.max() <= 2_200 and not (values % 1).any())


def refuse_unused_times(table: Table, chosen: Sequence[int], options: ReadOptions) -> None:
    """Before rows are taken as evenly spaced and in order, the other columns must not say otherwise."""
    if table.time is not None:
        _refuse_wrong_direction(table, chosen, options)
        return
    for place in _spare(table, chosen):
        sign = _index_sign(table, place, options.gives_step) if place == table.index else None
        if place != table.index and is_steady(table.samples[place], ties=1):
            sign = _column_sign(table, place, options.gives_step, bool(options.backwards))
        if sign:
            raise _may_hold_times(table, place, sign)


def _may_hold_times(table: Table, place: int, sign: str) -> InputError:
    name = table.name(place)
    subject = "The index" if place == table.index else f"The column {name!r}"
    return InputError(
        f"{subject} {sign}, so it may hold the times. If it does, give time={name!r} (--time). To take the "
        "rows as evenly spaced and in order, give time=False (--no-time)."
    )


def _index_sign(table: Table, place: int, given_step: bool) -> str | None:
    """Whole numbers may show gaps, as after dropna(), or a reversed order."""
    index = table.column(place)
    if index.dtype.kind not in "iu" or index.hasnans or len(index) < 2:
        return None
    moves = np.unique(np.diff(index.to_numpy(dtype=np.int64)))
    if len(moves) > 1:
        return "is uneven"
    # Row numbers that fall to 0 are those of a table that was turned round on purpose.
    if moves[0] < 0 and index.iloc[-1] != 0:
        return "runs backwards"
    if moves[0] > 1 and not given_step and not isinstance(table.frame.index, pd.RangeIndex):
        return f"rises in steps of {moves[0]}"
    return None


def _column_sign(table: Table, place: int, given_step: bool, backwards: bool) -> str | None:
    values, name = _whole_column(table, place), table.names[place]
    if values is None or len(values) <= _LEAST_RUN or is_countdown(name) or not runs_one_way(values, ties=1):
        return None
    moves = np.diff(values)
    falls, even = moves.sum() < 0, np.ptp(moves) <= 1e-3 * abs(moves[0])
    # A year beside a month or a quarter repeats, and yet shows the order.
    coarse = (hints_at_time(name) or _are_years(values)) and falls and not backwards
    if np.mean(moves == 0) > 0.2 and not coarse:
        return None
    numbers_rows = even and abs(moves[0]) == 1
    if falls and not backwards and not (numbers_rows and values[-1] == 0):
        return "falls from row to row"
    if numbers_rows or (even and given_step):
        return None
    return f"{'falls' if falls else 'rises'} from row to row"


def _refuse_wrong_direction(table: Table, chosen: Sequence[int], options: ReadOptions) -> None:
    """The user has declined the times, but they still show which row is the oldest."""
    if options.backwards is False:
        return
    direction, name = direction_of_rows(table, chosen, options)
    if direction == 0 and name and options.backwards is None:
        raise InputError(
            f"{name!r} may hold ages or depths, which grow into the past. If the last row is the oldest, "
            "give backwards=True (--backwards). If the first is, give backwards=False (--forwards)."
        )
    if direction == (1 if options.backwards else -1):
        remedy = "Leave out" if options.backwards else "To reverse the rows, give"
        raise InputError(
            f"The unused times in {name!r} would run backwards. {remedy} backwards=True (--backwards), or "
            "use the times: leave out time=False (--no-time)."
        )


def direction_of_rows(table: Table, chosen: Sequence[int], options: ReadOptions) -> tuple[int, str]:
    """1 if the oldest row is first, -1 if it is last, and else 0; and the column that shows it, or may."""
    ages = ""
    for place in _spare(table, chosen):
        cells = sample(table.column(place)) if place == table.index else table.samples[place]
        name = table.description(place)
        if len(cells) < 3:
            continue
        if hints_at_age(name):
            values = rough_numbers(cells)
            if values is not None and runs_one_way(values, ties=0.2) and values[-1] > max(values[0], 0):
                ages = ages or table.name(place)
            continue
        dated = is_date(cells[0]) or are_compact(cells)
        if not (dated or is_time_name(name) or hints_at_time(name)):
            continue
        for order in [options.date_order] if options.date_order else [None, "dmy", "mdy"]:
            with suppress(InputError):
                times = read_times(replace(table, notes=[]), [place], ReadOptions(date_order=order))
                later, earlier = times.instants[1:], times.instants[:-1]
                rises, falls = np.sum(later > earlier), np.sum(later < earlier)
                if min(rises, falls) <= (0.05 * max(rises, falls) if dated else 0) and rises != falls:
                    return (1 if rises > falls else -1), table.name(place)
    return 0, ages


def _spare(table: Table, chosen: Sequence[int]) -> list[int]:
    index = [] if table.index is None else [table.index]
    return index + [k for k in range(table.width) if k not in chosen]


def _whole_column(table: Table, place: int) -> Array | None:
    """All the numbers in a column, without the missing ones."""
    for decimal in (None, "."):
        with suppress(InputError):
            values = read_numbers(table, place, ReadOptions(decimal=decimal), notes=[])
            return values[~np.isnan(values)]
    return None
