"""Compressed files, archives, workbooks, HTML and Parquet, through their libraries and within limits."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd

from stableou.base.errors import InputError

MAX_BYTES = 2**29
MAX_PARTS = 1_000
MAX_CELLS = 50_000_000
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY&SY": bz2, b"\xfd7zXZ\x00": lzma}


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """The libraries answer a damaged file with errors of any class."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise InputError(f"Cannot read {source} as {kind}: {reason.removesuffix('.')}.") from None


def check_size(source: str, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = "512 MiB" if size > MAX_BYTES else f"{MAX_CELLS:,} cells"
        raise InputError(f"{source} holds more than {limit}, the limit for a table. Save it as NetCDF.")


def limited(stream: Any, source: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**24):
        chunks.append(chunk)
        size += len(chunk)
        check_size(source, size)
    return b"".join(chunks)


def decompressed(raw: bytes, source: str) -> bytes:
    start = re.sub(rb"^BZh\d", b"BZh9", raw[:10])
    for mark, library in _COMPRESSED.items():
        if start.startswith(mark):
            with reading(source, "a compressed file"):
                return limited(library.open(io.BytesIO(raw)), source)
    return raw


def open_zip(raw: bytes, source: str) -> zipfile.ZipFile:
    with reading(source, "a workbook or a zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(raw))
    # zipfile yields no more of a file than its declared size.
    check_size(source, sum(entry.file_size for entry in archive.infolist()))
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


def members(archive: zipfile.ZipFile, source: str) -> dict[str, Callable[[], bytes]]:
    """The files of an archive, but for the hidden ones that macOS adds."""

    def content(name: str) -> bytes:
        with reading(source, "a zip archive"), archive.open(name) as stream:
            return limited(stream, source)

    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.[^/]+$", name)]
    if len(names) > MAX_PARTS:
        raise InputError(f"{source} holds {len(names):,} files; the limit is {MAX_PARTS:,}. Unpack it.")
    return {name: partial(content, name) for name in names}


def sheets(raw: bytes, source: str) -> dict[str, Callable[[], pd.DataFrame]]:
    """The cells of each sheet from A1 on, as numbers, dates or text. An empty one is ""."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    def cells(name: str) -> pd.DataFrame:
        with reading(source, "a workbook"):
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

    with reading(source, "a workbook"):
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return {name: partial(cells, name) for name in names}


def _whole_if_possible(cell: Any) -> Any:
    """A workbook has only floats, also for years, hours and the names of columns."""
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53 else cell


def html_tables(text: str, source: str) -> dict[str, Callable[[], pd.DataFrame]]:
    """The cells of each table, by its number. pandas.read_html would guess at their numbers and headings."""
    import lxml.html

    def cells(table: Any) -> pd.DataFrame:
        rows, width = [], 0
        with reading(source, "HTML"):
            for line in table.xpath("tr|*/tr"):
                row: list[str] = []
                for cell in line.xpath("td|th"):
                    span = min(int(cell.get("colspan") or 1), 1_000)
                    row += [" ".join(cell.text_content().split()), *[""] * (span - 1)]
                rows.append(row)
                width = max(width, len(row))
                check_size(source, cells=width * len(rows))
        return pd.DataFrame([row + [""] * (width - len(row)) for row in rows], dtype=object)

    with reading(source, "HTML"):
        page = lxml.html.document_fromstring(text.encode(), lxml.html.HTMLParser(encoding="utf-8"))
    return {str(number): partial(cells, table) for number, table in enumerate(page.iter("table"), 1)}


def parquet(raw: bytes, source: str) -> pd.DataFrame:
    import pyarrow.parquet

    with reading(source, "Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        facts = file.metadata
        size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
        check_size(source, size, facts.num_rows * facts.num_columns)
        # A text that is stored once may stand in every row, so the size shows only on reading.
        batches, size = [], 0
        for batch in file.iter_batches(4_096, use_threads=False):
            batches.append(batch)
            size += batch.nbytes
            check_size(source, size)
        return pyarrow.Table.from_batches(batches, file.schema_arrow).to_pandas(use_threads=False)
