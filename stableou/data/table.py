"""A table from any source, as a pandas frame, with the columns that the user chose."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from functools import cached_property
from typing import Any

import pandas as pd
import pyarrow as pa

from stableou.data.names import column_of, matches
from stableou.data.series import Rows

SAMPLE_ROWS = 200
# No number or date is longer, and Python's patterns would take long to say so.
LONGEST_CELL = 100


@dataclass(eq=False, kw_only=True)
class Table:
    """Columns go by their place. Those of `frame` come first, and then any that were passed as values."""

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

    @property
    def width(self) -> int:
        return int(self.frame.shape[1])

    def add(self, name: Any, values: Any) -> int:
        self.names.append(str(name))
        self.added.append(pd.Series(values).reset_index(drop=True))
        return len(self.names) - 1

    def column(self, place: int) -> pd.Series:
        if place >= self.width:
            return self.added[place - self.width]
        column = self.frame.iloc[:, place].reset_index(drop=True)
        return column.infer_objects() if column.dtype == object else column

    def place(self, name: Any) -> int:
        """In a text file or a sheet, a number that is no column's name counts the columns from 1."""
        names = self.names[: self.width]
        if self.separator is not None and is_column_number(name, names):
            return int(name) - 1
        return column_of(joined_name(name), names, self.source, self.levels)

    def name(self, place: int) -> str:
        """A column's name, with its other headings if it is not the only one of that name."""
        name = self.names[place]
        if place < len(self.levels) and (not name or self.names.count(name) > 1):
            name = " ".join(self.levels[place])
        return name or str(place + 1)

    def description(self, place: int) -> str:
        """A column's name with its unit."""
        return f"{self.names[place]} {self.units.get(self.names[place], '')}".strip()

    @cached_property
    def samples(self) -> list[list[str]]:
        """The first cells of each column of the frame as text, without the empty ones."""
        return [sample(cells) for cells in self.frame.iloc[:SAMPLE_ROWS].to_numpy(dtype=object).T]


def is_column_number(name: str, names: Sequence[str]) -> bool:
    return (
        bool(re.fullmatch("[1-9][0-9]{0,5}", name)) and int(name) <= len(names) and not matches(name, names)
    )


def joined_name(name: Any) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def cell_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, timedelta):
        # A spreadsheet's 24:00 is a duration, where its other hours are times of day.
        return "24:00" if cell == timedelta(days=1) else str(cell).removeprefix("0 days ")
    return str(cell)


def sample(cells: Any) -> list[str]:
    texts = (cell_text(cell)[:LONGEST_CELL] for cell in cells[:SAMPLE_ROWS])
    return [text for text in texts if text]


def texts(column: pd.Series) -> pd.Series:
    """The cells as text, without the spaces around them. A missing one is empty."""
    if not isinstance(column.dtype, pd.StringDtype) and column.dtype.kind not in "Miu":
        column = column.astype(object).map(cell_text)
    return column.astype("str").fillna("").str.strip()


def extract(cells: pd.Series, pattern: str) -> pd.DataFrame:
    """The named groups of a pattern, by Arrow, which takes linear time. Cells that do not match give NaN."""
    return cells.astype(pd.ArrowDtype(pa.large_string())).str.extract(f"^(?:{pattern})$").astype("str")


def floats(cells: pd.Series) -> Any:
    """Plain numbers as doubles. Unlike pandas.to_numeric, Arrow always gives the nearest one."""
    return cells.astype("float64[pyarrow]").to_numpy(dtype=float, na_value=float("nan"), copy=True)
