"""Opening a file as a table, whatever its format and within limits of size. Its content tells the format."""

import bz2
import gzip
import io
import lzma
import mmap
import os
import re
import sys
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.base.text import decode
from stableou.data.codes import blank_codes
from stableou.data.columns import direction_of_rows
from stableou.data.frames import frame_table
from stableou.data.layout import grid_table
from stableou.data.names import matches, quoted
from stableou.data.options import ReadOptions
from stableou.data.series import Records
from stableou.data.table import Table, check_size, read_numbers, row_texts
from stableou.data.text import text_table

_MAX_MEMBERS = 1_000
_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}
_HTML = re.compile(r"\s*<.*?<t(able|r)[\s>]", re.IGNORECASE | re.DOTALL)

# The sheets, tables or files within a file, by name. Each is read when it is called.
Parts = Mapping[str, Callable[[], Any]]


def file_table(
    file: str | os.PathLike[str], y: object, x: object, time: object, options: ReadOptions
) -> Table:
    """The table in a file, or on standard input for "-". `time` is None to find the times, False for none."""
    source = "standard input" if file == "-" else os.fspath(file)
    raw = _limited(sys.stdin.buffer, source) if file == "-" else _content(user_path(file), source)
    if raw.startswith(_NETCDF) and file != "-" and options.sheet is None:
        return _netcdf_table(user_path(file), y, x, time, source)
    reader = _TableReader(y, x, time, options)
    for signature, library in _COMPRESSED.items():
        if re.match(signature, raw):
            with _reading(source, "a compressed file"):
                raw = _limited(library.open(io.BytesIO(raw)), source)
    return reader.table(raw, source)


def file_cells(file: Path, wanted: Sequence[str]) -> tuple[list[str], list[list[str]], list[int]]:
    """The names of a table that has the `wanted` columns, its rows as they are written, and their lines."""
    table = file_table(file, None, list(wanted), False, ReadOptions())
    lines = range(len(table.frame)) if table.rows.numbers is None else table.rows.numbers.tolist()
    return table.names[: table.width], row_texts(table.frame), list(lines)


def file_columns(file: Path, name: str, optional: str | None = None) -> Records:
    """A column that lacks no value, as `y`, and the `optional` one as `x` if it is there. Oldest first."""
    table = file_table(file, name, None, False, ReadOptions())
    places = [table.place(name)]
    if optional and matches(optional, table.names[: table.width]):
        places.append(table.place(optional))
    values = np.column_stack([read_numbers(table, place) for place in places])
    records = Records(values[:, 0], values[:, 1:], [table.name(k) for k in places], rows=table.rows)
    blank_codes(records, ReadOptions(), table.prose)
    for label, column in records.columns():
        absent = np.flatnonzero(~np.isfinite(column))
        if len(absent):
            raise InputError(f"Column {label!r} has no finite value on {table.rows.name(absent)}.")
    direction, _ = direction_of_rows(table, places)
    return records.reversed() if direction < 0 else records


class _TableReader:
    """Finds the table with the user's columns in the content of a file, or of the files within it."""

    def __init__(self, y: object, x: object, time: object, options: ReadOptions) -> None:
        self.given, self.options = (y, x, time), options
        self.y, self.x, self.time = _names(y, "y"), _names(x, "x"), _names(time, "time")
        self.wanted = [*self.y, *self.x, *self.time]
        if len(self.y) > 1:
            raise InputError("With a file, y names one column, as in fit('prices.csv', y='price').")

    def table(self, raw: bytes, source: str, in_archive: bool = False) -> Table:
        # In an archive, the option sheet has named the file already.
        sheet = None if in_archive else self.options.sheet
        archive = _open_zip(raw, source) if raw.startswith(_ZIP) else None
        if raw.startswith(_OLD_WORKBOOK) or (archive and _is_workbook(archive)):
            return _one_of(_sheets(raw, source), sheet, source, "sheet", self._from_cells)
        if archive and in_archive:
            raise InputError(f"{source} is an archive within an archive. Unpack it.")
        if archive:
            read_member = partial(self.table, in_archive=True)
            return _one_of(_members(archive, source), sheet, source, "file", read_member)
        if raw.startswith(b"%PDF"):
            raise InputError(f"{source} is a PDF file. Save the table as CSV or .xlsx.")
        text = "" if raw.startswith((*_NETCDF, b"PAR1")) else decode(raw, source, self.options.encoding)
        if _HTML.match(text[:1_000_000]):
            return _one_of(_html_tables(text, source), sheet, source, "table", self._from_cells)
        if sheet is not None:
            raise InputError(f"sheet names a part of a workbook or a zip archive, and {source} is neither.")
        if raw.startswith(_NETCDF):
            raise InputError("NetCDF cannot be read from standard input or an archive. Name the file itself.")
        if raw.startswith(b"PAR1"):
            return frame_table(_parquet(raw, source), *self.given, source)
        try:
            return self._with_choice(text_table(text, source, self.wanted, self.options))
        except InputError as error:
            if self.options.encoding or all(name.isascii() or name in text for name in self.wanted):
                raise
            raise InputError(
                f"{error} If the file is neither Unicode nor Windows-1252, name its encoding with the option "
                "encoding (as in --encoding cp932, for Shift-JIS)."
            ) from None

    def _from_cells(self, cells: pd.DataFrame, source: str) -> Table:
        return self._with_choice(grid_table(cells, source, self.wanted))

    def _with_choice(self, table: Table) -> Table:
        table.y = table.place(self.y[0]) if self.y else None
        table.x = [table.place(name) for name in self.x]
        table.time = None if self.given[2] is None else [table.place(name) for name in self.time]
        return table


def _names(given: object, option: str) -> list[str]:
    if given is None or given is False:
        return []
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"With a file, {option} names a column, as in fit('prices.csv', y='price').")
    return list(names)


def _one_of(parts: Parts, chosen: str | None, source: str, noun: str, read: Callable[..., Table]) -> Table:
    """The part that the user has chosen, or else the only one in which `read` finds the wanted columns."""
    names = list(parts)
    if chosen is not None:
        found = matches(chosen, names) or matches(chosen, [Path(name).name for name in names])
        if not found:
            raise InputError(f"{source} has no {noun} {chosen!r}. It has {quoted(names)}.")
        names = [names[k] for k in found]
    tables, failures = {}, []
    for name in names:
        try:
            tables[name] = read(parts[name](), f"{source} ({name})")
        except InputError as error:
            failures.append(error)
    if len(tables) > 1:
        raise InputError(
            f"Several {noun}s of {source} may hold the series: {quoted(tables)}. "
            "Name one with the option sheet (--sheet)."
        )
    if not tables:
        others = f" Nor do its other {noun}s serve: it has {quoted(names)}." if len(names) > 1 else ""
        raise InputError(f"{failures[0]}{others}" if failures else f"{source} is empty.")
    name, table = tables.popitem()
    if len(parts) > 1:
        table.notes.append(f"The {noun} {name!r} was read.")
    return table


@contextmanager
def _reading(source: str, kind: str) -> Iterator[None]:
    """Turn a library's error into one message. They answer a damaged file with errors of any class."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"Cannot read {source} as {kind}: {reason.removesuffix('.')}.") from None


def _content(file: Path, source: str) -> bytes:
    """The bytes of a file, or only the first four of NetCDF, whose library reads what is needed."""
    try:
        with file.open("rb") as stream:
            # A pipe cannot be read twice, so the start is only peeked at.
            start = stream.peek(4)[:4]
            return start if start in _NETCDF else _limited(stream, source)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {file}: {getattr(error, 'strerror', error)}.") from None


def _limited(stream: IO[bytes], source: str) -> bytes:
    content = io.BytesIO()
    while content.write(stream.read(2**24)):
        check_size(source, content.tell())
    return content.getvalue()


def _netcdf_table(file: Path, y: object, x: object, time: object, source: str) -> Table:
    import netCDF4
    import xarray as xr

    with _reading(source, "NetCDF, so it may be damaged or cut short"), file.open("rb") as stream:
        # Given a file's name, the NetCDF library asks for a lock, which some file systems lack, and reads
        # zeros past the end of a classic file. From memory it does neither, but refuses small classic files.
        if stream.read(4) in (b"CDF\x01", b"CDF\x02"):
            store: Any = xr.backends.ScipyDataStore(str(file), mmap=True)
        else:
            memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("data", memory=memory))
        with closing(store):
            dataset = xr.open_dataset(store, decode_times=False, decode_timedelta=False)
            return frame_table(dataset, y, x, time, source)


def _open_zip(raw: bytes, source: str) -> zipfile.ZipFile:
    with _reading(source, "a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    # zipfile yields no more of a file than its declared size.
    check_size(source, sum(entry.file_size for entry in archive.infolist()))
    return archive


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


def _members(archive: zipfile.ZipFile, source: str) -> Parts:
    """The bytes of each file of an archive, but for the hidden ones that macOS adds."""

    def content(name: str) -> bytes:
        with _reading(source, "a zip archive"), archive.open(name) as stream:
            return _limited(stream, source)

    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]+$", name)]
    if len(names) > _MAX_MEMBERS:
        raise InputError(f"{source} holds {len(names):,} files; the limit is {_MAX_MEMBERS:,}. Unpack it.")
    return {name: partial(content, name) for name in names}


def _sheets(raw: bytes, source: str) -> Parts:
    """The cells of each sheet from A1 on, as numbers, dates or text. pandas.read_excel has no limits."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def cells(name: str) -> pd.DataFrame:
        with _reading(source, "a workbook"):
            sheet = book.get_sheet_by_name(name)
            last_row, last_column = sheet.end or (0, 0)
            check_size(source, cells=(last_row + 1) * (last_column + 1))
            # A text that is stored once may stand in every cell.
            size = 0
            for row in sheet.iter_rows() if sheet.end else ():
                size += sum(len(cell) for cell in row if isinstance(cell, str))
                check_size(source, size)
            rows = sheet.to_python(skip_empty_area=False)
        return pd.DataFrame([[_whole_if_possible(cell) for cell in row] for row in rows], dtype=object)

    with _reading(source, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(cells, name) for name in names}


def _whole_if_possible(cell: object) -> object:
    """A whole float as an int. A workbook has only floats, also for years, hours and the names of columns."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell


def _html_tables(text: str, source: str) -> Parts:
    """The cells of each table, by its number. pandas.read_html would guess at their numbers and headings."""
    import lxml.html

    def cells(table: lxml.html.HtmlElement) -> pd.DataFrame:
        rows, width = [], 0
        with _reading(source, "HTML"):
            for line in table.xpath("tr|*/tr"):
                row: list[str] = []
                for cell in line.xpath("td|th"):
                    span = min(int(cell.get("colspan") or 1), 1_000)
                    row += [" ".join(cell.text_content().split()), *[""] * (span - 1)]
                rows.append(row)
                width = max(width, len(row))
                check_size(source, cells=width * len(rows))
        return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)

    with _reading(source, "HTML"):
        page = lxml.html.document_fromstring(text.encode(), lxml.html.HTMLParser(encoding="utf-8"))
    return {str(number): partial(cells, table) for number, table in enumerate(page.iter("table"), 1)}


def _parquet(raw: bytes, source: str) -> pd.DataFrame:
    import pyarrow.parquet

    with _reading(source, "Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        metadata = file.metadata
        size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
        check_size(source, size, metadata.num_rows * metadata.num_columns)
        # A text that is stored once may stand in every row, so the size shows only on reading.
        batches, size = [], 0
        for batch in file.iter_batches(4_096, use_threads=False):
            batches.append(batch)
            size += batch.nbytes
            check_size(source, size)
        return pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas(use_threads=False)
