"""A table from any source, and its cells as text or as numbers in the spellings of several countries."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import timedelta
from numbers import Number

import numpy as np
import pandas as pd
import pyarrow as pa

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.names import column_of, matches
from stableou.data.series import Rows

MAX_BYTES = 2**29
MAX_CELLS = 50_000_000
# No number or date is longer, and Python's patterns would take long to say so.
LONGEST_CELL = 100
MISSING = re.compile(
    "(?i)(?:|n/?a|n\\.a\\.|n/e|<na>|nan|nat|null|none|missing|[-\u2013\u2014.?]+|#n/a|#nv|#[a-z/0]+[!?])"
)
_SAMPLE_ROWS = 200
_NUMBER = (
    r"(?P<open>\(?)(?P<sign>[-+]?) ?(?P<before>[$€£¥]|[A-Z]{3} )? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>[eE][-+]?\d+|[dD][-+]\d+)?"
    r"(?P<minus>-?) ?(?P<after>[^\d\s().,+-][^\s()]*)?(?P<close>\)?)"
)
_OTHER_MARK = {".": ",", ",": "."}
# The digits of a number under each decimal mark.
_DIGITS = {
    mark: rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?"
    for mark, other in _OTHER_MARK.items()
}
_BOOLEANS = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}


@dataclass(eq=False, kw_only=True)
class Table:
    """Columns, known by their place. Those of `frame` come first, and then any that were passed as values."""

    source: str
    frame: pd.DataFrame
    names: list[str]
    rows: Rows = field(default_factory=Rows)
    added: list[pd.Series] = field(default_factory=list)
    # Under several rows of headings, those of each column.
    levels: Sequence[Sequence[str]] = ()
    # The units that the source gives, by the column's name.
    units: dict[str, str] = field(default_factory=dict)
    # The place of a pandas index, which is added as a column.
    index: int | None = None
    # The user's choice. None means that the columns are to be found.
    y: int | None = None
    x: Sequence[int] = ()
    time: Sequence[int] | None = None
    # Of a text file or a sheet: what separates its cells, its titles and comments, and its blank lines.
    separator: str | None = None
    prose: Sequence[str] = ()
    blank: Sequence[int] = ()
    notes: list[str] = field(default_factory=list)
    _samples: dict[int, list[str]] = field(default_factory=dict)

    @property
    def width(self) -> int:
        return int(self.frame.shape[1])

    def add(self, name: object, values: pd.Series | pd.Index) -> int:
        """Add a column, and return its place."""
        self.names.append(str(name))
        self.added.append(pd.Series(values))
        return len(self.names) - 1

    def column(self, place: int) -> pd.Series:
        column = self._stored(place).reset_index(drop=True)
        return column.infer_objects() if column.dtype == object else column

    def sample(self, place: int) -> list[str]:
        """The first cells of a column as text, without the empty ones."""
        if place not in self._samples:
            cells = map(cell_text, self._stored(place).iloc[:_SAMPLE_ROWS].tolist())
            self._samples[place] = [cell[:LONGEST_CELL] for cell in cells if cell]
        return self._samples[place]

    def place(self, name: object) -> int:
        """The column of that name. In a text file or a sheet, a number may also count the columns from 1."""
        text, names = joined_name(name), self.names[: self.width]
        if self.separator is not None and is_column_number(text, names):
            return int(text) - 1
        return column_of(text, names, self.source, self.levels)

    def name(self, place: int) -> str:
        """A column's name, with its other headings if it is not the only one of that name."""
        name = self.names[place]
        if place < len(self.levels) and (not name or self.names.count(name) > 1):
            name = " ".join(self.levels[place])
        return name or str(place + 1)

    def description(self, place: int) -> str:
        """A column's name with its unit."""
        return f"{self.names[place]} {self.units.get(self.names[place], '')}".strip()

    def without_notes(self) -> "Table":
        """A copy for a trial reading, whose notes are not for the user."""
        return replace(self, notes=[])

    def _stored(self, place: int) -> pd.Series:
        return self.frame.iloc[:, place] if place < self.width else self.added[place - self.width]


def check_size(source: str, size: int = 0, cells: int = 0) -> None:
    if size > MAX_BYTES or cells > MAX_CELLS:
        limit = "512 MiB" if size > MAX_BYTES else f"{MAX_CELLS:,} cells"
        raise InputError(f"{source} holds more than {limit}, the limit for a table. Save it as NetCDF.")


def is_column_number(name: str, names: Sequence[str]) -> bool:
    if not re.fullmatch("[1-9][0-9]{0,5}", name):
        return False
    return int(name) <= len(names) and not matches(name, names)


def joined_name(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def cell_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, timedelta):
        # A spreadsheet's 24:00 is a duration, where its other hours are times of day.
        return "24:00" if cell == timedelta(days=1) else str(cell).removeprefix("0 days ")
    return str(cell)


def row_texts(frame: pd.DataFrame) -> list[list[str]]:
    """The cells of each row as text."""
    return [[cell_text(cell) for cell in row] for row in frame.to_numpy(dtype=object).tolist()]


def texts(column: pd.Series) -> pd.Series:
    """The cells as text, without the spaces around them. A missing one is empty."""
    if not isinstance(column.dtype, pd.StringDtype) and column.dtype.kind not in "Miu":
        column = column.astype(object).map(cell_text)
    return column.astype("str").fillna("").str.strip()


def extract(cells: pd.Series, pattern: str) -> pd.DataFrame:
    """The named groups of a pattern, by Arrow, which takes linear time. Cells that do not match give NaN."""
    return cells.astype(pd.ArrowDtype(pa.large_string())).str.extract(f"^(?:{pattern})$").astype("str")


def floats(cells: pd.Series) -> Array:
    """Plain numbers as doubles. Unlike pandas.to_numeric, Arrow always gives the nearest one."""
    return cells.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=np.nan, copy=True)


def read_numbers(table: Table, place: int, decimal: str | None = None, na: Sequence[str] = ()) -> Array:
    """A column as doubles, with NaN where a value is missing or is spelt as in `na`."""
    column = table.column(place)
    if column.dtype.kind in "Mmc":
        raise InputError(f"Column {table.name(place)!r} must hold real numbers, not {column.dtype}.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    values = np.full(len(column), np.nan)
    if column.dtype == object:
        # A sheet's numbers stand among words, and have no decimal mark.
        real = np.array([isinstance(c, Number | np.bool_) and not isinstance(c, complex) for c in column])
        values[real] = column[real].astype(np.float64)
        column = column[~real]
    cells = texts(column)
    cells = cells[~(cells.str.fullmatch(MISSING.pattern) | cells.isin(na))]
    if len(cells):
        values[cells.index] = _NumberCells(table, table.name(place), cells).read(decimal)
    return values


def sample_numbers(table: Table, place: int) -> Array | None:
    """The first numbers of a column, if it holds numbers. They show its direction, whatever the mark."""
    cells = [cell for cell in table.sample(place) if not MISSING.fullmatch(cell)]
    # Every column of a wide table is looked at, and `float` is far quicker for so few cells.
    with suppress(ValueError):
        return np.array([float(cell.replace(",", ".")) for cell in cells])
    with suppress(InputError):
        return read_numbers(Table(source="", frame=pd.DataFrame(cells), names=[""]), 0)
    return None


@dataclass(frozen=True)
class _NumberCells:
    """The cells of a column that must be numbers, indexed by their rows in the table."""

    table: Table
    name: str
    cells: pd.Series

    def read(self, decimal: str | None) -> Array:
        cells = self.cells
        if cells.iloc[0].lower() in _BOOLEANS:
            booleans = cells.str.lower().map(_BOOLEANS)
            if booleans.notna().all():
                return booleans.to_numpy()
        values = None
        # Most columns hold bare numbers, which Arrow reads several times faster than it finds their parts.
        marks = [decimal] if decimal else list(_evident_marks(_parts(cells.iloc[:50])))
        if len(marks) == 1 and not cells.str.contains(_OTHER_MARK[marks[0]], regex=False).any():
            with suppress(ValueError):
                values = floats(cells.str.replace(",", "."))
        if values is None:
            values = self._from_parts(decimal)
        self._refuse(~np.isfinite(values))
        return values

    def _from_parts(self, decimal: str | None) -> Array:
        parts = _parts(self.cells)
        self._refuse(parts["digits"].isna())
        signs = parts["open"] + parts["sign"] + parts["inner"] + parts["minus"]
        self._refuse((signs.str.len() > 1) | ((parts["open"] == "") != (parts["close"] == "")))
        mark = decimal or self._decimal_mark(parts)
        self._refuse(~parts["digits"].str.fullmatch(_DIGITS[mark]), f" with the decimal mark {mark!r}")
        units = (parts["before"].str.strip() + parts["after"]).drop_duplicates()
        if len(units) > 1:
            raise self._mixture("units", units.index[:2])
        if units.iloc[0]:
            self.table.notes.append(f"Column {self.name!r} was read without its unit {units.iloc[0]!r}.")
        digits = parts["digits"].str.replace(f"[{_OTHER_MARK[mark]}' ]", "", regex=True)
        # Fortran writes D for E.
        power = parts["power"].str.replace("[dD]", "e", regex=True)
        return floats(digits.str.replace(mark, ".") + power) * np.where(signs.isin(["", "+"]), 1.0, -1.0)

    def _decimal_mark(self, parts: pd.DataFrame) -> str:
        """What 1,234 means, as shown by the column's cells, by the other columns, or by the separator."""
        table, cells, marks = self.table, self.cells, _evident_marks(parts)
        if len(marks) > 1:
            raise self._mixture("decimal marks", marks.values())
        ambiguous = parts["digits"][parts["digits"].str.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}")]
        if marks or not len(ambiguous):
            return next(iter(marks), ".")
        others = [cell for place in range(table.width) for cell in table.sample(place)]
        marks = _evident_marks(_parts(pd.Series(others, dtype="str")))
        if len(marks) == 1:
            return next(iter(marks))
        row, mark = ambiguous.index[0], ambiguous.iloc[0][-4]
        # A spreadsheet saves 987 and 1.024 between tabs where the point marks thousands. 999 may be a code.
        hundreds = table.separator == "\t" and (cells.str.fullmatch(r"[1-9]\d\d") & (cells != "999")).any()
        if mark == "." and table.separator != ";" and not hundreds:
            return "."
        # Thousands would leave some values without a mark, unless all lie between 1,000 and 999,999.
        if table.separator == ";" and len(ambiguous) == len(cells):
            table.notes.append(
                f"In column {self.name!r}, the {mark!r} in {cells[row]!r} was read as a decimal mark."
            )
            return mark
        raise InputError(
            f"Column {self.name!r}, {table.rows.name(row)}: the {mark!r} in {cells[row]!r} may mark decimals "
            "or thousands. Name the decimal mark with the option decimal (--decimal . or --decimal ,)."
        )

    def _refuse(self, unreadable: pd.Series | np.ndarray, reading: str = "") -> None:
        if unreadable.any():
            row = self.cells.index[np.argmax(unreadable)]
            raise InputError(
                f"Column {self.name!r}, {self.table.rows.name(row)}: {self.cells[row][:40]!r} is not a "
                f"finite number{reading}. Correct it or, if it stands for a missing value, give it as na "
                "(--na)."
            )

    def _mixture(self, what: str, rows: Iterable[int]) -> InputError:
        first, second = (f"{self.cells[row][:40]!r} on {self.table.rows.name(row)}" for row in rows)
        return InputError(f"Column {self.name!r} mixes {what}: {first}, but {second}.")


def _parts(cells: pd.Series) -> pd.DataFrame:
    """The groups of `_NUMBER` in each cell, after typographic signs have become plain ones."""
    if not cells.str.isascii().all():
        cells = cells.str.normalize("NFKC").str.replace("[\u2212\u2013]", "-", regex=True)
        cells = cells.str.replace("\u2019", "'")
    return extract(cells, _NUMBER)


def _evident_marks(parts: pd.DataFrame) -> dict[str, int]:
    """The decimal marks with which alone some cell can be read, each with the first such row."""
    digits, has_power = parts["digits"], parts["power"] != ""
    fits = {
        mark: digits.str.fullmatch(form) & (~has_power | digits.str.contains(mark, regex=False))
        for mark, form in _DIGITS.items()
    }
    alone = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER_MARK.items()}
    return {mark: rows.idxmax() for mark, rows in alone.items() if rows.any()}
