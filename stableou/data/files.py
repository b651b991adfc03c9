"""Opening a file, whatever its format, as a table."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.base.text import decode, listing
from stableou.data.codes import blank_codes
from stableou.data.names import matches
from stableou.data.numbers import read_numbers
from stableou.data.options import ReadOptions
from stableou.data.series import Records
from stableou.data.sources import packed
from stableou.data.sources.frames import frame_table
from stableou.data.sources.layout import grid_table
from stableou.data.sources.netcdf import open_netcdf
from stableou.data.sources.text import text_table
from stableou.data.table import Table, cell_text
from stableou.data.times.unused import direction_of_rows

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_HTML = re.compile(r"\s*<.*?<t(able|r)[\s>]", re.IGNORECASE | re.DOTALL)

Part = TypeVar("Part")


def file_table(file: str | os.PathLike[str], y: Any, x: Any, time: Any, options: ReadOptions) -> Table:
    """`file` may be "-" for standard input. `time` is None to find the times, and False to use none."""
    source = "standard input" if file == "-" else os.fspath(file)
    raw = packed.limited(sys.stdin.buffer, source) if file == "-" else _content(user_path(file), source)
    if raw.startswith(_NETCDF) and file != "-" and options.sheet is None:
        with open_netcdf(user_path(file), source) as dataset:
            return frame_table(dataset, y, x, time, source)
    return _Opener(y, x, time, options).table(packed.decompressed(raw, source), source)


def file_cells(file: Path, wanted: Sequence[str]) -> tuple[list[str], list[list[str]], list[int]]:
    """The names of a table that has the `wanted` columns, its rows as they are written, and their lines."""
    table = file_table(file, None, list(wanted), False, ReadOptions())
    rows = [[cell_text(cell) for cell in row] for row in table.frame.to_numpy(dtype=object).tolist()]
    lines = range(len(rows)) if table.rows.numbers is None else table.rows.numbers.tolist()
    return table.names[: table.width], rows, list(lines)


def file_columns(file: Path, name: str, optional: str | None = None) -> Records:
    """A column that lacks no value, as `y`, and the `optional` one as `x` if it is there. Oldest first."""
    options = ReadOptions()
    table = file_table(file, name, None, False, options)
    places = [table.place(name)]
    if optional and matches(optional, table.names[: table.width]):
        places.append(table.place(optional))
    values: Array = np.column_stack([read_numbers(table, place, options) for place in places])
    records = Records(values[:, 0], values[:, 1:], [table.name(k) for k in places], rows=table.rows)
    blank_codes(records, options, table.prose)
    for label, column in records.columns():
        if len(absent := np.flatnonzero(~np.isfinite(column))):
            raise InputError(f"Column {label!r} has no finite value on {table.rows.name(absent)}.")
    direction, _ = direction_of_rows(table, places, options)
    return records.take(np.arange(len(values))[::-1]) if direction < 0 else records


class _Opener:
    """Opens the content of a file, and of the files within it, and places the user's columns."""

    def __init__(self, y: Any, x: Any, time: Any, options: ReadOptions) -> None:
        self.given, self.options = (y, x, time), options
        self.y, self.x, self.time = _names(y, "y"), _names(x, "x"), _names(time, "time")
        self.wanted = [*self.y, *self.x, *self.time]
        if len(self.y) > 1:
            raise InputError("With a file, y names one column, as in fit('prices.csv', y='price').")

    def table(self, raw: bytes, source: str, inside: bool = False) -> Table:
        """In an archive, the option sheet has named the file already."""
        sheet = None if inside else self.options.sheet
        archive = packed.open_zip(raw, source) if raw.startswith(packed.ZIP) else None
        if raw.startswith(packed.OLD_WORKBOOK) or (archive and packed.is_workbook(archive)):
            return _one_of(packed.sheets(raw, source), sheet, source, "sheet", self._grid)
        if archive:
            if inside:
                raise InputError(f"{source} is an archive within an archive. Unpack it.")
            members = packed.members(archive, source)
            return _one_of(members, sheet, source, "file", lambda part, name: self.table(part, name, True))
        if raw.startswith(b"%PDF"):
            raise InputError(f"{source} is a PDF file. Save the table as CSV or .xlsx.")
        text = "" if raw.startswith((*_NETCDF, b"PAR1")) else decode(raw, source, self.options.encoding)
        if _HTML.match(text[:1_000_000]):
            return _one_of(packed.html_tables(text, source), sheet, source, "table", self._grid)
        if sheet is not None:
            raise InputError(f"sheet names a part of a workbook or a zip archive, and {source} is neither.")
        if raw.startswith(_NETCDF):
            raise InputError("NetCDF cannot be read from standard input or an archive. Name the file itself.")
        if raw.startswith(b"PAR1"):
            return frame_table(packed.parquet(raw, source), *self.given, source)
        try:
            return self._placed(text_table(text, source, self.wanted, self.options))
        except InputError as error:
            if self.options.encoding or all(name.isascii() or name in text for name in self.wanted):
                raise
            raise InputError(
                f"{error} If the file is neither Unicode nor Windows-1252, name its encoding with the option "
                "encoding (as in --encoding cp932, for Shift-JIS)."
            ) from None

    def _grid(self, cells: pd.DataFrame, source: str) -> Table:
        return self._placed(grid_table(cells, source, self.wanted))

    def _placed(self, table: Table) -> Table:
        table.y = table.place(self.y[0]) if self.y else None
        table.x = [table.place(name) for name in self.x]
        table.time = None if self.given[2] is None else [table.place(name) for name in self.time]
        return table


def _one_of(
    parts: Mapping[str, Callable[[], Part]],
    chosen: str | None,
    source: str,
    noun: str,
    opened: Callable[[Part, str], Table],
) -> Table:
    """The sheet or file that the user has chosen, or else the only one that has the wanted columns."""
    names = list(parts)
    if chosen is not None:
        found = matches(chosen, names) or matches(chosen, [Path(name).name for name in names])
        if not found:
            raise InputError(f"{source} has no {noun} {chosen!r}. It has {_quoted(names)}.")
        names = [names[k] for k in found]
    tables, failures = {}, []
    for name in names:
        try:
            tables[name] = opened(parts[name](), f"{source} ({name})")
        except InputError as error:
            failures.append(error)
    if len(tables) > 1:
        raise InputError(
            f"Several {noun}s of {source} may hold the series: {_quoted(tables)}. "
            "Name one with the option sheet (--sheet)."
        )
    if not tables:
        others = f" Nor do its other {noun}s serve: it has {_quoted(names)}." if len(names) > 1 else ""
        raise InputError(f"{failures[0]}{others}" if failures else f"{source} is empty.")
    ((name, table),) = tables.items()
    if len(parts) > 1:
        table.notes.append(f"The {noun} {name!r} was read.")
    return table


def _quoted(names: Iterable[str]) -> str:
    return listing([repr(name) for name in names], most=20)


def _content(file: Path, source: str) -> bytes:
    try:
        with file.open("rb") as stream:
            # A pipe cannot be read twice, so the start is only peeked at.
            start = stream.peek(4)[:4]
            return start if start in _NETCDF else packed.limited(stream, source)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {file}: {getattr(error, 'strerror', error)}.") from None


def _names(given: Any, option: str) -> list[str]:
    names = [] if given is None or given is False else [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"With a file, {option} names a column, as in fit('prices.csv', y='price').")
    return list(names)
