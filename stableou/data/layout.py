"""Finding the table among the lines of a text file or the rows of a sheet: its header, and where it ends."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np
import pandas as pd

from stableou.base.errors import InputError
from stableou.data.dates import is_clock, is_date, resembles_date
from stableou.data.names import column_of, key, matches, suggests_time
from stableou.data.series import Indices, Rows
from stableou.data.table import LONGEST_CELL, MISSING, Table, is_column_number, row_texts

# How many filled lines are searched for the header.
HEAD = 200
_LONGEST_FOOTER = 20
_VALUE = re.compile("[-+(\u2212$€£¥ ]*[.,]?\\d[\\d\\W_TZeE]*")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A|NV)|```")
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt", re.IGNORECASE)
_STATISTIC = re.compile("mean|average|median|min|max|count", re.IGNORECASE)

# The number of a line, and its cells.
Line = tuple[int, list[str]]


@dataclass(frozen=True)
class Header:
    """The names of the columns, and the line that holds them. Without one, the line before the first row."""

    line: int
    names: Sequence[str]
    # The first row, as far as the lines that were searched show it.
    first_row: Line
    levels: Sequence[Sequence[str]] = ()
    written: bool = True
    # Whether there are more or fewer names than cells, so that it is not known which belong together.
    misfit: bool = False

    @property
    def start(self) -> int:
        """The first line of the table."""
        return self.line if self.written else self.line + 1

    def has(self, wanted: Sequence[str]) -> bool:
        try:
            for name in wanted:
                if not (matches(name, self.names) or is_column_number(name, self.names)):
                    column_of(name, self.names, "", self.levels)
        except InputError:
            return False
        return True


def is_data(cells: Sequence[str]) -> bool:
    """Whether a cell is a value, such as "3.5 EUR" or "4 Jan 2016". "10y" is a name."""
    for cell in cells:
        cell = cell[:LONGEST_CELL]
        if _VALUE.match(cell) and (_VALUE.fullmatch(cell) or re.search(r"\d[.,:]\d|\d{4}", cell)):
            return True
    return False


def find_header(head: Sequence[Line], wanted: Sequence[str], separator: str | None) -> Header | None:
    """The header among the first filled lines, if they hold a table. A sheet has no `separator`."""
    data = _data_lines(head)
    if not data:
        return None
    width = Counter(len(cells) for _, cells in data).most_common(1)[0][0]
    if separator and width < 2:
        return None
    rows = [line for line in data if len(line[1]) == width]
    comments = {number for number, cells in head if cells[0].startswith("#")}
    # NumPy writes its header as a comment.
    head = [(number, _uncommented(cells, separator)) for number, cells in head]
    by_number = bool(wanted) and all(is_column_number(name, [""] * width) for name in wanted)
    numbered = Header(rows[0][0] - 1, [str(k + 1) for k in range(width)], rows[0], written=False)
    above = [line for line in head if line[0] < rows[0][0] and (len(line[1]) > 1 or width == 1)]
    # A comment is prose, unless it has a word for each column. A number in it names no column.
    prose = {number for number, cells in head if number in comments and len(cells) != width}
    candidates = [line for line in head if not (by_number and line[0] in comments)]
    named = _named_line(candidates, rows, wanted, prose)
    near = [line for line in above[-3:] if line[0] not in prose]
    worded = named is not None and not is_data(named[1])
    if named and (worded or not by_number):
        number, names = named
    elif near:
        # Of the last lines above the rows, the one with the most names.
        number, names = max(reversed(near), key=lambda line: sum(len(cell) > 1 for cell in line[1]))
        if by_number and number in comments and any(matches(name, names) for name in wanted):
            return numbered
    else:
        return numbered if above or rows[0][0] == head[0][0] or by_number else None
    if separator and len(names) < 2 and not (worded and _unnamed_place(names, rows) is not None):
        return None
    rows = [line for line in rows if line[0] > number] or rows
    header = _fitted(Header(number, names, rows[0]), data, separator, number in comments)
    if header.misfit and by_number:
        return numbered
    headings = [cells[: len(header.names)] for _, cells in above[-4:] if len(cells) == width]
    headings = [cells for cells in headings if not is_data(cells)]
    if len(headings) > 1 and len(header.names) <= width:
        return replace(header, levels=_levels(headings))
    return header


def _data_lines(head: Sequence[Line]) -> list[Line]:
    """The lines that hold values."""
    data = [line for line in head if is_data(line[1]) and not _COMMENT.match(line[1][0])]
    # Names may be numbers, such as maturities or years, after a first one that is a word.
    if len(data) > 2 and _is_word(data[0][1][0]) and all(is_data(cells[:1]) for _, cells in data[1:3]):
        return data[1:]
    return data


def _named_line(
    head: Sequence[Line], rows: Sequence[Line], wanted: Sequence[str], prose: set[int]
) -> Line | None:
    """The line that has the wanted names. Prose is the last choice, and a line of words the first."""
    candidates = [line for line in head if line[0] <= rows[:20][-1][0] or not is_data(line[1])]
    named = [line for line in candidates if wanted and all(matches(name, line[1]) for name in wanted)]
    named = [line for line in named if line[0] not in prose] or named
    worded = [line for line in named if not is_data(line[1])]
    # A title may repeat a name, and so may a line far down: take the last one above the rows.
    above = [line for line in worded if line[0] < rows[:2][-1][0]]
    return above[-1] if above else next(iter(worded or named), None)


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and not MISSING.fullmatch(cell) and not any(map(str.isdigit, cell))


def _uncommented(cells: list[str], separator: str | None) -> list[str]:
    if cells[0] == "#" and separator == " ":
        return cells[1:]
    return [cells[0].lstrip("# "), *cells[1:]]


def _fitted(header: Header, data: Sequence[Line], separator: str | None, is_comment: bool) -> Header:
    """The header with a name for each column, as far as the rows show which lack one."""
    names, width = list(header.names), len(header.first_row[1])
    rows = [line for line in data if line[0] >= header.first_row[0] and len(line[1]) == width]
    # In text, an empty last name is a separator at the end of each line. A sheet may have further columns.
    while names and not names[-1] and (separator or not any(cells[len(names) - 1] for _, cells in rows)):
        names.pop()
    if not separator:
        return replace(header, names=names)
    if separator == " " and len(names) > width:
        names = [name for name in names if not name.startswith(("(", "["))]
    if len(names) < width and all(cells[len(names)] for _, cells in rows):
        place = None if is_comment else _unnamed_place(names, rows)
        if place is None:
            return replace(header, names=names, misfit=True)
        names.insert(place, "")
    # Between spaces, a name of two words would move all later names to the wrong columns.
    too_many = len(names) > max(len(cells) for _, cells in data)
    return replace(header, names=names, misfit=too_many and (is_comment or separator == " "))


def _unnamed_place(names: Sequence[str], rows: Sequence[Line]) -> int | None:
    """The column that lacks a name: a time of day after its date, or the labels of the rows, as R writes."""
    cells = [cell[:LONGEST_CELL] for cell in rows[-1][1]]
    if not names or len(cells) != len(names) + 1:
        return None
    timely = suggests_time(names[0])
    if is_date(cells[0]) and is_clock(cells[1]) and timely:
        return 1
    if is_date(cells[1]) and timely:
        return 0
    # Two whole numbers at the end may be one with a decimal comma.
    cut = all(re.fullmatch(r"-?\d+", cell) for cell in cells[-2:])
    return 0 if is_date(cells[0]) and not timely and not cut else None


def _levels(rows: list[list[str]]) -> list[tuple[str, ...]]:
    """The headings of each column. One that spans several columns stands in the first of them."""
    spanning = list(accumulate(rows[0], lambda left, cell: cell or left, initial=""))[1:]
    return [tuple(filter(None, parts)) for parts in zip(spanning, *rows[1:], strict=True)]


def table_below(
    header: Header, head: Sequence[Line], frame: pd.DataFrame, lines: Indices, source: str, separator: str
) -> Table:
    """The rows of `frame`, which are the `lines` below the header, without those that hold no data."""
    names, width = list(header.names), len(header.names)
    keys = [key(name) for name in names]
    odd = _odd_rows(frame)
    blank = [row for row, cells in odd.items() if not any(cells)]
    skipped = [row for row, cells in odd.items() if _is_comment_or_header(cells, keys)]
    kept = np.delete(np.arange(len(frame)), blank + skipped)
    top = _subheadings(names, row_texts(frame.iloc[kept[:4]]))
    last_rows = row_texts(frame.iloc[kept[-_LONGEST_FOOTER - 1 :]])
    bottom = len(kept) - _footers(last_rows, row_texts(frame.iloc[kept[top:][:1]]), width)
    if top >= bottom:
        raise InputError(f"{source} has no rows of numbers below its header (line {header.line}).")
    units = row_texts(frame.iloc[kept[:top]])
    skipped = sorted([*skipped, *kept[:top], *kept[bottom:]])
    kept = kept[top:bottom]
    notes = []
    if header.line > 1:
        notes.append(f"The table was read from line {header.start} on.")
    if skipped:
        notes.append(f"Skipped as a heading, a comment or a total: {Rows('line').name(lines[skipped])}.")
    prose = [cells for number, cells in head if number <= header.line] + row_texts(frame.iloc[skipped[:HEAD]])
    return Table(
        source=source,
        frame=frame.iloc[kept] if len(kept) < len(frame) else frame,
        names=names,
        rows=Rows("line", lines[kept]),
        levels=header.levels,
        units=dict(zip(names, units[0], strict=False)) if units else {},
        separator=separator,
        prose=[" ".join(cells) for cells in prose],
        blank=[int(lines[row]) for row in blank if kept[0] < row < kept[-1]],
        notes=notes,
    )


def _odd_rows(frame: pd.DataFrame) -> dict[int, list[str]]:
    """The few rows that need a closer look: all but those with a plain value among their first cells."""
    plain = np.zeros(len(frame), bool)
    for _, column in frame.iloc[:, :8].items():
        if column.dtype == object:
            plain |= np.array([not isinstance(cell, str) for cell in column], dtype=bool)
        plain |= column.astype("str").str.fullmatch(r"-?\d[\d.,:/ TZ+-]*").to_numpy(dtype=bool)
    plain &= ~frame.iloc[:, 0].astype("str").str.startswith("#").to_numpy(dtype=bool)
    rows = np.flatnonzero(~plain)
    return dict(zip(rows.tolist(), row_texts(frame.iloc[rows]), strict=True))


def _is_comment_or_header(cells: list[str], keys: list[str]) -> bool:
    if not any(cells):
        return False
    if _COMMENT.match(cells[0]):
        return True
    return not is_data(cells) and list(map(key, cells[: len(keys)])) == keys


def _subheadings(names: Sequence[str], rows: list[list[str]]) -> int:
    """How many rows continue the header: units, formats, or the further levels that pandas writes."""
    timed = any(suggests_time(name) for name in names)
    timed = timed or any(is_date(cell[:LONGEST_CELL]) for cells in rows[-1:] for cell in cells)
    count = 0
    for cells in rows[: 3 if len(names) > 1 else 1]:
        if is_data(cells) or any(resembles_date(cell[:LONGEST_CELL]) for cell in cells):
            break
        # Without times, a row of dashes may be missing values. With them, it has no place among the rows.
        if not timed and all(MISSING.fullmatch(cell) for cell in cells):
            break
        count += 1
    return count


def _footers(rows: list[list[str]], first: list[list[str]], width: int) -> int:
    """How many of the last rows are totals or footnotes. A long run of them is rather a broken table."""
    count = 0
    for cells in reversed(rows):
        labels = [] if cells[0][:1].isdigit() else [cell.strip(" :") for cell in cells]
        # In a column of words, "mean" is one more of them.
        numeric = [k for k, cell in enumerate(first[0] if first else []) if not cell or is_data([cell])]
        total = any(map(_TOTAL.fullmatch, labels)) or any(
            _STATISTIC.fullmatch(label) for k, label in enumerate(labels) if k in numeric
        )
        dated = is_date(cells[0][:LONGEST_CELL])
        footnote = width > 1 and not is_data(cells) and not dated and sum(map(bool, cells)) != width
        if not (total or footnote):
            break
        count += 1
    return count if count <= _LONGEST_FOOTER else 0


def grid_table(grid: pd.DataFrame, source: str, wanted: Sequence[str]) -> Table:
    """The table in a sheet or a page of HTML, whose cells are apart already."""
    filled = np.flatnonzero((grid != "").any(axis=1))[:HEAD]
    head = list(zip((filled + 1).tolist(), row_texts(grid.iloc[filled]), strict=True))
    header = find_header(head, wanted, None)
    if header is None:
        raise InputError(f"{source} holds no rows of numbers.")
    body = grid.iloc[header.line :, : len(header.names)]
    if body.shape[1] == 1 and len(body):
        # In one column, an empty cell between two values is a missing value, and no blank line.
        present = (body != "").to_numpy()
        between = (present.cumsum(axis=0) > 0) & (present[::-1].cumsum(axis=0)[::-1] > 0)
        body = body.mask(~present & between, "NA")
    return table_below(header, head, body, header.line + 1 + np.arange(len(body)), source, "\t")
