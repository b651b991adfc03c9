"""Choosing and reading the column of times, for files and data frames alike."""

from collections.abc import Callable, Sequence

import numpy as np

from stableou.base.errors import InputError
from stableou.inference.reading.dates import is_clock, is_date, read_dates, spelt_out
from stableou.inference.reading.numbers import MISSING, read_numbers
from stableou.inference.reading.records import Spelling, Times, hints_at_time, is_time_name
from stableou.inference.series import Rows, listing


def find_time_columns(
    names: Sequence[str], samples: Sequence[Sequence[str]], response: int = -1
) -> list[int]:
    """The column that plainly holds the times, or a column of dates and one of times of day, or none."""
    free = [k for k in range(len(names)) if samples[k] and k != response]
    dates = [k for k in free if _mostly(is_date, samples[k])]
    clocks = [k for k in free if _mostly(is_clock, samples[k])]
    named = [k for k in free if is_time_name(names[k])]
    if len(dates) == 1 and len(clocks) == 1 and ":" not in samples[dates[0]][0]:
        return dates + clocks
    hinted = [k for k in free if hints_at_time(names[k]) and _monotone(samples[k])]
    found = dates or clocks or named or hinted
    # A date that never changes is that of a contract, or of the export.
    found = [k for k in found if len(set(samples[k])) > 1] or found
    if len(found) > 1:
        raise InputError(
            f"Several columns may hold the times: {listing([repr(names[k]) for k in found])}. "
            "Name one with the option time (--time), or use none (time=False, --no-time)."
        )
    return found


def read_times(
    columns: Sequence[Sequence[str]], name: str, rows: Rows, spelling: Spelling, elsewhere: str | None = None
) -> Times:
    """The times in one column of text, or in a column of dates and one of times of day."""
    cells = columns[0] if len(columns) == 1 else [" ".join(parts) for parts in zip(*columns, strict=True)]
    cells = spelt_out(cells) or cells
    if any(is_date(cell) or is_clock(cell) for cell in cells[:20]):
        return read_dates(cells, name, rows, spelling.date_order)
    try:
        values = read_numbers(cells, name, rows, [], spelling.decimal, elsewhere)
    except InputError as error:
        raise InputError(f"{error} Times are numbers, or dates such as 2016-01-31 13:00.") from None
    return numeric_times(values, name, rows)


def numeric_times(values: np.ndarray, name: str, rows: Rows, unit: str | None = None) -> Times:
    absent = np.flatnonzero(~np.isfinite(values))
    if len(absent):
        raise InputError(f"Column {name!r}, {rows.name(absent)}: the time is missing.")
    return Times(name, values, unit=unit)


def _monotone(cells: Sequence[str]) -> bool:
    try:
        moves = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return bool((moves > 0).all() or (moves < 0).all())


def _mostly(test: Callable[[str], bool], cells: Sequence[str]) -> bool:
    present = [cell for cell in cells[:20] if not MISSING.fullmatch(cell)]
    return sum(map(test, present)) > len(present) / 2
