"""Reading a column of numbers, in the spellings of several countries and of spreadsheets."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from numbers import Number

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.options import ReadOptions
from stableou.data.series import Rows
from stableou.data.table import Table, extract, floats, texts

MISSING = re.compile(
    "(?i)(?:|n/?a|n\\.a\\.|n/e|<na>|nan|nat|null|none|missing|[-\u2013\u2014.?]+|#n/a|#nv|#[a-z/0]+[!?])"
)
_NUMBER = (
    r"(?P<open>\(?)(?P<sign>[-+]?) ?(?P<before>[$€£¥]|[A-Z]{3} )? ?(?P<inner>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>[eE][-+]?\d+|[dD][-+]\d+)?"
    r"(?P<minus>-?) ?(?P<after>[^\d\s().,+-][^\s()]*)?(?P<close>\)?)"
)
_TYPOGRAPHY = {"[\u2212\u2013]": "-", "\u2019": "'"}
_OTHER = {".": ",", ",": "."}
# The digits of a number under each decimal mark.
_FORMS = {
    mark: rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})(?:[{mark}]\d*)?"
    for mark, other in _OTHER.items()
}
_TRUTH = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}


@dataclass(frozen=True)
class NumberReader:
    """Reads one column. Besides its own cells, the other columns and the separator show what 1,234 means."""

    name: str
    rows: Rows = field(default_factory=Rows)
    notes: list[str] = field(default_factory=list)
    decimal: str | None = None
    # Further spellings of a missing value.
    na: Sequence[str] = ()
    separator: str | None = None
    other_cells: Callable[[], list[str]] = list

    def read(self, column: pd.Series) -> Array:
        """The column as doubles, with NaN where a value is missing."""
        if column.dtype.kind in "Mmc":
            raise InputError(f"Column {self.name!r} must hold real numbers, not {column.dtype}.")
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        if column.dtype.kind in "fiub":
            return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        values = np.full(len(column), np.nan)
        if column.dtype == object:
            # A sheet's numbers stand among words, and have no decimal mark.
            numeric = np.array([_is_real(cell) for cell in column], dtype=bool)
            values[numeric] = column[numeric].astype(np.float64)
            column = column[~numeric]
        cells = texts(column)
        cells = cells[~(cells.str.fullmatch(MISSING.pattern) | cells.isin(self.na))]
        if len(cells):
            values[cells.index] = self._values(cells)
        return values

    def _values(self, cells: pd.Series) -> Array:
        if cells.iloc[0].lower() in _TRUTH and (truth := cells.str.lower().map(_TRUTH)).notna().all():
            return truth.to_numpy()
        values = self._plain(cells)
        if values is None:
            values = self._spelt(cells)
        self._refuse(cells, ~np.isfinite(values))
        return values

    def _plain(self, cells: pd.Series) -> Array | None:
        """Most columns hold bare numbers, which Arrow reads several times faster than it finds parts."""
        marks = [self.decimal] if self.decimal else list(_evident_marks(_parts(cells.iloc[:50])))
        if len(marks) == 1 and not cells.str.contains(_OTHER[marks[0]], regex=False).any():
            with suppress(ValueError):
                return floats(cells.str.replace(",", "."))
        return None

    def _spelt(self, cells: pd.Series) -> Array:
        parts = _parts(cells)
        self._refuse(cells, parts["digits"].isna())
        signs = parts["open"] + parts["sign"] + parts["inner"] + parts["minus"]
        self._refuse(cells, (signs.str.len() > 1) | ((parts["open"] == "") != (parts["close"] == "")))
        mark = self.decimal or self._mark(cells, parts)
        self._refuse(cells, ~parts["digits"].str.fullmatch(_FORMS[mark]), f" with the decimal mark {mark!r}")
        units = (parts["before"].str.strip() + parts["after"]).drop_duplicates()
        if len(units) > 1:
            raise self._mixture("units", cells, *units.index[:2])
        if units.iloc[0]:
            self.notes.append(f"Column {self.name!r} was read without its unit {units.iloc[0]!r}.")
        digits = parts["digits"].str.replace(f"[{_OTHER[mark]}' ]", "", regex=True).str.replace(mark, ".")
        # Fortran writes D for E.
        power = parts["power"].str.replace("[dD]", "e", regex=True)
        return floats(digits + power) * np.where(signs.isin(["", "+"]), 1.0, -1.0)

    def _mark(self, cells: pd.Series, parts: pd.DataFrame) -> str:
        marks = _evident_marks(parts)
        if len(marks) > 1:
            raise self._mixture("decimal marks", cells, marks["."], marks[","])
        doubtful = parts["digits"][parts["digits"].str.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}")]
        if marks or not len(doubtful):
            return next(iter(marks), ".")
        elsewhere = _evident_marks(_parts(pd.Series(self.other_cells(), dtype="str")))
        if len(elsewhere) == 1:
            return next(iter(elsewhere))
        row, mark = doubtful.index[0], doubtful.iloc[0][-4]
        # A spreadsheet saves 987 and 1.024 between tabs where the point marks thousands. 999 may be a code.
        hundreds = self.separator == "\t" and (cells.str.fullmatch(r"[1-9]\d\d") & (cells != "999")).any()
        if mark == "." and self.separator != ";" and not hundreds:
            return "."
        # Thousands would leave some values without a mark, unless all lie between 1,000 and 999,999.
        if self.separator == ";" and len(doubtful) == len(cells):
            self.notes.append(
                f"In column {self.name!r}, the {mark!r} in {cells[row]!r} was read as a decimal mark."
            )
            return mark
        raise InputError(
            f"Column {self.name!r}, {self.rows.name(row)}: the {mark!r} in {cells[row]!r} may mark decimals "
            "or thousands. Name the decimal mark with the option decimal (--decimal . or --decimal ,)."
        )

    def _refuse(self, cells: pd.Series, unreadable: pd.Series | np.ndarray, reading: str = "") -> None:
        if unreadable.any():
            row = cells.index[np.argmax(unreadable)]
            raise InputError(
                f"Column {self.name!r}, {self.rows.name(row)}: {cells[row][:40]!r} is not a finite number"
                f"{reading}. Correct it or, if it stands for a missing value, give it as na (--na)."
            )

    def _mixture(self, what: str, cells: pd.Series, first: int, second: int) -> InputError:
        return InputError(
            f"Column {self.name!r} mixes {what}: {cells[first][:40]!r} on {self.rows.name(first)}, "
            f"but {cells[second][:40]!r} on {self.rows.name(second)}."
        )


def read_numbers(table: Table, place: int, options: ReadOptions, notes: list[str] | None = None) -> Array:
    """A column of a table. Notes go to the table's own, unless another list is given."""
    reader = NumberReader(
        table.name(place),
        table.rows,
        table.notes if notes is None else notes,
        options.decimal,
        options.na_texts,
        table.separator,
        lambda: list(chain.from_iterable(table.samples)),
    )
    return reader.read(table.column(place))


def _is_real(cell: object) -> bool:
    return isinstance(cell, Number | np.bool_) and not isinstance(cell, complex)


def _parts(cells: pd.Series) -> pd.DataFrame:
    cells = cells.str.normalize("NFKC") if not cells.str.isascii().all() else cells
    for pattern, plain in _TYPOGRAPHY.items():
        cells = cells.str.replace(pattern, plain, regex=True)
    return extract(cells, _NUMBER)


def _evident_marks(parts: pd.DataFrame) -> dict[str, int]:
    """The decimal marks that some cell leaves no doubt about, each with the first such row."""
    digits, has_power = parts["digits"], parts["power"] != ""
    fits = {
        mark: digits.str.fullmatch(form) & (~has_power | digits.str.contains(mark, regex=False))
        for mark, form in _FORMS.items()
    }
    alone = {mark: fits[mark] & ~fits[other] for mark, other in _OTHER.items()}
    return {mark: rows.idxmax() for mark, rows in alone.items() if rows.any()}
