"""From a table to rows of numbers: the series, its covariates and its times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.codes import blank_codes
from stableou.data.numbers import read_numbers
from stableou.data.options import ReadOptions
from stableou.data.series import Records, Rows
from stableou.data.table import Table
from stableou.data.times.finding import own_time_columns, refuse_disorder, time_columns, with_direction
from stableou.data.times.parts import read_times
from stableou.data.times.unused import refuse_unused_times, unnamed_times


def read_columns(table: Table, options: ReadOptions) -> tuple[Records, ReadOptions]:
    """The rows, and the options with what the table has settled."""
    if table.y is None:
        table.y = _only_column(table, options)
    if not len(table.frame):
        raise InputError(f"Too few rows: {table.name(table.y)!r} has 0.")
    same_row = [_place(table, name) for name in options.same_row_names]
    table.x = [*table.x, *dict.fromkeys(k for k in same_row if k not in table.x)]
    when = time_columns(table, options)
    further = _further_columns(table, when, options)
    chosen = [table.y, *table.x, *further.values()]
    if not when and table.time is None and not options.backwards and options.unnamed_times is not False:
        when = unnamed_times(table, chosen, options)
        options = replace(options, unnamed_times=bool(when))
    times = None
    if when:
        options = with_direction(table, when, options)
        times = read_times(table, when, options)
        refuse_disorder(table, times)
    values = np.column_stack([read_numbers(table, place, options) for place in chosen])
    if not when:
        refuse_unused_times(table, chosen, options)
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
    """Covariates that were passed as values have names too."""
    own = [k for k in table.x if table.name(k) == name]
    return own[0] if own else table.place(name)


def _further_columns(table: Table, when: Sequence[int], options: ReadOptions) -> dict[str, int]:
    others = [name for k, name in enumerate(table.names) if k not in when and k != table.index]
    present = [name for name in options.columns if name not in options.optional or name in others]
    return {name: _place(table, name) for name in present}


def _only_column(table: Table, options: ReadOptions) -> int:
    times = [k for k in table.time or () if k < table.width]
    if not times and table.width > 1:
        times = own_time_columns(table, options)
    others = [k for k in range(table.width) if k not in times and (table.names[k] or table.samples[k])]
    if len(others) != 1:
        known = listing([repr(table.name(k)) for k in range(table.width)], most=20)
        raise InputError(f"Name the one column to fit with y (--y). {table.source} has {known}.")
    return others[0]
