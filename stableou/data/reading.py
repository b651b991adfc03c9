"""From whatever `fit` was given to a series: first to rows in order, and then to points on a clock."""

import io
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stableou.base.checks import Array, real_array
from stableou.base.errors import InputError
from stableou.data.codes import blank_codes, refuse_suspects
from stableou.data.names import column_of
from stableou.data.options import ReadOptions
from stableou.data.resample import resampled
from stableou.data.series import Records, Series, check_length
from stableou.data.timing import given_step, in_order, in_zone, on_times
from stableou.data.trading import choose_clock
from stableou.model.path import Path


@dataclass(frozen=True, eq=False)
class SourceRows:
    """The rows that a series is made of, in order, and how they were read."""

    records: Records
    options: ReadOptions
    # y, x and time, as far as they were given by name.
    names: tuple[Any, Any, Any]
    # The fields of the series that a Path knows beyond its rows.
    path_fields: dict[str, Any]


def read_series(data: Any, y: Any = None, x: Any = None, time: Any = None, **options: Any) -> Series:
    """The series that `fit` has for these arguments. The options are the fields of `ReadOptions`."""
    return series_of(read_source(data, y, x, time, ReadOptions(**options)))


def read_source(data: Any, y: Any, x: Any, time: Any, options: ReadOptions, least: int = 3) -> SourceRows:
    """The rows of the data, in order. It takes `least` rows, since a step cannot be told from fewer."""
    path_fields: dict[str, Any] = {}
    named: dict[str, Array] = {}
    if data is None:
        data, y = y, None
    if isinstance(data, Path):
        if x is not None or y is not None or time is not None or data.used is not None:
            raise InputError(
                "A Path carries its own y, x and times. Mark any gaps by NaN, with missing='drop'."
            )
        # Simulated values hold no codes.
        na = () if options.na is None else options.na
        options = replace(options, na=na, T=options.T if options.gives_step else data.T)
        path_fields, named = _path_fields(data, options), dict(data.columns)
        if "t" in named and np.array_equal(named["t"], data.start + data.t):
            del named["t"]  # As a built term, it continues into a forecast.
        data, x = data.y, data.x
    plain = _is_plain(data) and (x is None or _is_plain(x)) and y is None
    if options.sheet is not None and not isinstance(data, str | os.PathLike):
        raise InputError("sheet names a part of a workbook or a zip archive, but the data are no file.")
    if plain and (time is None or time is False) and options.epoch is None:
        records = _from_arrays(data, x, options, named)
    else:
        records, options = _from_table(data, y, x, time, options)
    if options.same_row is True and not records.same_row:
        raise InputError("same_row is for covariates, and there are none.")
    if options.timezone is not None:
        _require_rows(records, least)
        records = in_zone(records, options.timezone)
    default = "raise" if plain and options.gaps is None and not options.na_texts else "drop"
    _check_values(records, options.missing or default)
    _require_rows(records, least)
    records = in_order(records, options)
    return SourceRows(records, options, (y, _if_named(x, records), _if_named(time, records)), path_fields)


def series_of(source: SourceRows) -> Series:
    records, options, resample = source.records, source.options, source.options.resample
    refuse_suspects(records, options)
    options = choose_clock(records, options, final=not isinstance(resample, str))
    step = None
    if resample is not None:
        if isinstance(resample, str) and options.gives_step:
            raise InputError("With T or dt, resample must be a whole number of steps.")
        step = given_step(records, options)
        records = resampled(records, resample, options)
        _require_rows(records, 3, " after resampling")
        options = choose_clock(records, options, final=True)
        step = step and step * float(resample)
    if options.log:
        records = _logarithms(records)
    series = on_times(records, options, step)
    return replace(series, source=replace(source, options=options), **source.path_fields)


def _if_named(given: Any, records: Records) -> Any:
    """An argument that names columns, or None for one that holds values."""
    if isinstance(given, str | bool):
        return given
    listed = isinstance(given, list | tuple) or type(given).__name__ == "Index"
    return list(given) if listed and len(given) < len(records.y) - 1 else None


def _path_fields(path: Path, options: ReadOptions) -> dict[str, Any]:
    """What a path knows beyond its rows, as far as it still holds after reading."""
    rearranged = options.resample is not None or options.backwards or options.gaps == "bridge"
    kept = options.T == path.T and not rearranged
    fields = {"start": path.start, "integrals": path.integrals if kept and not options.same_row else None}
    if path.times is None:
        return fields
    if not kept:
        raise InputError(
            "A Path on uneven times is fitted as it is. To change them, pass its y, x and times."
        )
    step = float(np.quantile(np.diff(path.times), 0.5, method="lower"))
    return fields | {"elapsed": path.times, "usual_step": step}


def _logarithms(records: Records) -> Records:
    rows = np.flatnonzero(records.y <= 0)
    if len(rows):
        raise InputError(
            f"log needs positive values, but {records.names[0]!r} is zero or negative on "
            f"{records.rows.name(rows)}. Fit it without log, or empty those cells."
        )
    records.notes.append(
        f"The model is for the logarithm of {records.names[0]!r}, and so are the estimates and the "
        "likelihood. Forecasts and backtests are on the original scale."
    )
    return replace(records, y=np.log(records.y))


def _require_rows(records: Records, least: int, when: str = "") -> None:
    if len(records.y) < least:
        raise InputError(f"Too few rows: {records.names[0]!r} has {len(records.y)}{when}.")


def _is_plain(values: object) -> bool:
    if isinstance(values, list | tuple):
        return not (values and isinstance(values[0], str))
    return isinstance(values, np.ndarray) and not values.dtype.names


def _from_arrays(data: Any, x: Any, options: ReadOptions, named: dict[str, Array]) -> Records:
    """Plain arrays as rows. A table would do too, but making one takes longer than a small fit."""
    y = real_array(data, "y")
    y = y[:, 0] if y.ndim == 2 and y.shape[1] == 1 else y
    if y.ndim != 1:
        raise InputError(f"y must be one series, but it has shape {y.shape}.")
    columns = real_array([] if x is None else x, "x")
    columns = np.empty((len(y), 0)) if columns.shape == (0,) else columns
    columns = columns[:, np.newaxis] if columns.ndim == 1 else columns
    if columns.ndim != 2 or len(columns) not in (len(y), len(y) - 1):
        raise InputError(
            f"x needs a column for each covariate and {len(y):,} rows, as y has (or one fewer, "
            f"a row for each step), but its shape is {columns.shape}."
        )
    per_step = len(columns) < len(y)
    moved = options.backwards or options.same_row or options.gaps == "bridge"
    if per_step and (options.resample is not None or moved):
        purpose = "To resample" if options.resample is not None else "For backwards, same_row or bridged gaps"
        raise InputError(f"{purpose}, give x one row for each value of y.")
    # Copies, because much of a fit is computed later, when the caller may have changed the arrays.
    columns = np.concatenate([columns, columns[-1:]]) if per_step else columns.copy()
    names = [f"x{k + 1}" for k in range(columns.shape[1])]
    records = Records(y.copy(), columns, ["y", *names], per_step=per_step)
    if options.same_row:
        places = {column_of(name, names, "x") for name in options.same_row_names}
        records.same_row = tuple(sorted(places) or range(len(names)))
    if further := options.further_columns(named):
        named |= zip(names, columns.T, strict=True)
        if not named:
            raise InputError(f"The model names the column {further[0]!r}, so the data must be a table.")
        values = [list(named.values())[column_of(name, list(named), "The data")] for name in further]
        records.x, records.further = np.column_stack([columns, *values]), len(further)
        records.names = [*records.names, *further]
    blank_codes(records, options)
    return records


def _from_table(data: Any, y: Any, x: Any, time: Any, options: ReadOptions) -> tuple[Records, ReadOptions]:
    if data is None or (np.isscalar(data) and not isinstance(data, str)):
        raise InputError(f"fit needs a series, a table or a file, not {data!r}.")
    if isinstance(data, io.IOBase):
        raise InputError("fit takes the name of a file, not an open one. Or read it with pandas first.")
    # Imported here, so that plain arrays wait for neither pandas nor the patterns of text.
    from stableou.data.columns import read_columns
    from stableou.data.files import file_table
    from stableou.data.frames import frame_table

    if isinstance(data, str | os.PathLike):
        return read_columns(file_table(data, y, x, time, options), options)
    return read_columns(frame_table(data, y, x, time), options)


def _check_values(records: Records, missing: str) -> None:
    """Refuse infinite values, and note or refuse the missing ones."""
    check_length(len(records.y))
    if np.isfinite(records.y).all() and np.isfinite(records.x).all():
        return
    for name, column in records.columns():
        infinite, absent = np.flatnonzero(np.isinf(column)), np.flatnonzero(np.isnan(column))
        if len(infinite):
            raise InputError(f"{name!r} is infinite on {records.rows.name(infinite)}.")
        if len(absent) == len(column):
            raise InputError(f"{name!r} has no values: all are missing (NaN).")
        if len(absent) and missing == "raise":
            raise InputError(
                f"{name!r} is missing (NaN) on {records.rows.name(absent)}. "
                "Pass missing='drop' to leave out the transitions that need those values."
            )
        if len(absent):
            records.notes.append(f"{name!r} is missing on {records.rows.name(absent)}.")
