"""A table, and its one writer: as HTML, Markdown, LaTeX or CSV, through pandas.

Every string in a table is plain text, which each format escapes in its own way.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from numbers import Integral, Real
from typing import Literal, NamedTuple

import pandas as pd
from markupsafe import Markup

from stableou.report import latex
from stableou.report.text import MINUS, MISSING, fixed, number, with_error

# In points: the line of LaTeX's article class, a letter in \footnotesize, and the least gap between columns.
_LINE, _LETTER, _GAP = 345, 4.4, 6
_LINES_ON_A_PAGE = 48
# A column with a longer text than this wraps. In a LaTeX table that is too wide, so does a shorter one.
_PROSE, _SHORT_PROSE = 32, 14
_WRITTEN_NUMBER = re.compile(rf"[-<{MINUS}]?\d[\d.,e+{MISSING}-]*%?( \(.*\))?")
_SETTING_NUMBER = re.compile(rf"[-{MINUS}]?[0-9.]+(e[-+{MINUS}][0-9]+)?")
_MARKDOWN_MARK = re.compile(r"[\\`*_\[\]<>|&$~#]")
_SPREADSHEET_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")

Tone = Literal["good", "fair", "bad", "neutral"]


class Measured(NamedTuple):
    """A number, with its standard error or spread in parentheses if it has one."""

    value: float
    error: float | None = None
    # Without a number of decimals, the error decides how many are shown.
    decimals: int | None = None
    # A sign such as *, which the table's note explains.
    mark: str = ""

    def parts(self) -> Sequence[str]:
        """Return the number as text, and then its error if it has one."""
        if self.decimals is None:
            return [number(self.value)] if self.error is None else with_error(self.value, self.error)
        if self.error is None or math.isnan(self.error):
            return [fixed(self.value, self.decimals)]
        return [fixed(self.value, self.decimals), fixed(self.error, self.decimals)]


class Badge(NamedTuple):
    """A word that stands out, such as a verdict."""

    text: str
    tone: Tone = "neutral"


class Setting(NamedTuple):
    """A factor's value, already written out. Unlike other text, it stays a number in CSV if it is one."""

    text: str


Entry = str | int | float | Measured | Badge | Setting | None
Row = Sequence[Entry]


@dataclass(frozen=True, eq=False)
class Table:
    # A tuple is a heading of several levels, from the top down.
    header: Sequence[str | tuple[str, ...]]
    rows: Sequence[Row]
    caption: str = ""
    note: str = ""
    # How many of the first columns name a row. Each part of a split table repeats them.
    stub: int = 1
    # For LaTeX's \ref.
    label: str | None = None
    # What the CSV file holds, if not the rows.
    numbers: pd.DataFrame | None = None
    # Copies of the table, by their paths from the page.
    files: Sequence[str] = ()

    @cached_property
    def headings(self) -> list[tuple[str, ...]]:
        """The header, with the same number of levels in every column."""
        headings = [heading if isinstance(heading, tuple) else (heading,) for heading in self.header]
        depth = max(map(len, headings))
        return [("",) * (depth - len(heading)) + heading for heading in headings]

    @property
    def flat_headings(self) -> list[str]:
        return [", ".join(filter(None, heading)) for heading in self.headings]

    @cached_property
    def columns(self) -> list[list[Entry]]:
        return [[row[k] for row in self.rows] for k in range(len(self.header))]

    @cached_property
    def numeric(self) -> list[bool]:
        """For each column, whether at least half of the entries that are filled in are numbers."""
        filled = ([e for e in column if e not in (None, "", "-", MISSING)] for column in self.columns)
        return [2 * sum(map(_is_number, entries)) >= len(entries) > 0 for entries in filled]


def entry_text(entry: Entry) -> str:
    """Return a table's entry as a reader sees it."""
    if isinstance(entry, Measured):
        value, *error = entry.parts()
        return value + "".join(f" ({text})" for text in error) + entry.mark
    if isinstance(entry, str):
        return entry
    if isinstance(entry, Badge | Setting):
        return entry.text
    if isinstance(entry, Integral):
        return str(entry).replace("-", MINUS)
    return MISSING if entry is None else number(entry)


def _is_number(entry: Entry) -> bool:
    if isinstance(entry, str):
        return bool(_WRITTEN_NUMBER.fullmatch(entry))
    if isinstance(entry, Setting):
        return bool(_SETTING_NUMBER.fullmatch(entry.text.removesuffix("%")))
    return isinstance(entry, Measured | Real)


def _frame(rows: Sequence[Sequence[str]], headings: Sequence[tuple[str, ...]]) -> pd.DataFrame:
    columns = pd.MultiIndex.from_tuples(headings)
    return pd.DataFrame(
        rows, columns=columns if columns.nlevels > 1 else columns.get_level_values(0), dtype=object
    )


def as_html(table: Table) -> Markup:
    """Return the table element. Its classes are n for numbers, p for prose and c for an upper heading."""
    classes = [
        "n" if numeric else "p" if any(len(entry_text(entry)) > _PROSE for entry in column) else "t"
        for numeric, column in zip(table.numeric, table.columns, strict=True)
    ]
    headings = [
        (*(_html_entry(text, "c") for text in upper), _html_entry(last, kind))
        for (*upper, last), kind in zip(table.headings, classes, strict=True)
    ]
    rows = [list(map(_html_entry, row, classes)) for row in table.rows]
    return Markup(_frame(rows, headings).to_html(index=False, escape=False, border=0, justify="unset"))


def _html_entry(entry: Entry, kind: str) -> str:
    # pandas would show a line break as a backslash and an n.
    text = " ".join(str(latex.as_html(entry_text(entry))).split())
    if isinstance(entry, Badge):
        text = f'<span class="badge {entry.tone}">{text}</span>'
    if isinstance(entry, Measured):
        kind += " whole marked" if entry.mark else " whole"
    return f'<span class="{kind}">{text}</span>'


def as_markdown(table: Table) -> str:
    rows = [[markdown_text(entry_text(entry)) for entry in row] for row in table.rows]
    frame = pd.DataFrame(rows, columns=[markdown_text(name) for name in table.flat_headings])
    alignment = ["right" if numeric else "left" for numeric in table.numeric] if rows else None
    body = frame.to_markdown(index=False, disable_numparse=True, colalign=alignment)
    return "\n\n".join(filter(None, [markdown_text(table.caption), body, markdown_text(table.note)])) + "\n"


def markdown_text(text: str) -> str:
    return _MARKDOWN_MARK.sub(lambda mark: f"\\{mark[0]}", " ".join(text.split()))


def as_csv(table: Table) -> str:
    """Return CSV in which numbers keep all their digits, and each error has a column of its own."""
    if table.numbers is not None:
        return frame_as_csv(table.numbers)
    columns = []
    for name, entries in zip(table.flat_headings, table.columns, strict=True):
        columns.append(pd.Series([_csv_value(entry) for entry in entries], name=name, dtype=object))
        errors = [entry.error if isinstance(entry, Measured) else None for entry in entries]
        if any(error is not None for error in errors):
            columns.append(pd.Series(errors, name=f"{name} mcse", dtype=object))
    return frame_as_csv(pd.concat(columns, axis="columns"))


def _csv_value(entry: Entry) -> str | float | None:
    if isinstance(entry, Measured):
        return entry.value
    if isinstance(entry, Setting) and _SETTING_NUMBER.fullmatch(entry.text):
        plain = entry.text.replace(MINUS, "-")
        return int(plain) if plain.lstrip("-").isdigit() else float(plain)
    return entry.text if isinstance(entry, Badge | Setting) else entry


def frame_as_csv(frame: pd.DataFrame, for_spreadsheets: bool = True) -> str:
    """Return CSV with no text that a spreadsheet would run. Spreadsheets need a byte-order mark too."""
    columns = [
        column
        if pd.api.types.is_numeric_dtype(column)
        else pd.Series(map(_inert, column), column.index, object)
        for _, column in frame.items()
    ]
    safe = pd.concat(columns, axis="columns").set_axis(list(map(_inert, frame.columns)), axis="columns")
    if not for_spreadsheets:
        return safe.to_csv(index=False, lineterminator="\n", na_rep="nan")
    return "\ufeff" + safe.to_csv(index=False, lineterminator="\r\n")


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _SPREADSHEET_FORMULA.match(value) else value


def as_latex(table: Table) -> str:
    """Return floats to \\input, which need only booktabs.

    A table that is too wide first gets its errors under their numbers, then wraps more of its text, and is
    then split between columns. One that is too long is split between rows.
    """
    for stacked, limit in ((False, _PROSE), (True, _PROSE), (True, _SHORT_PROSE)):
        prose = _prose_columns(table, limit)
        widths = _widths(table, stacked, prose)
        if sum(widths) <= _LINE:
            break
    caption = rf"\caption{{{latex.escape(table.caption)}}}"
    if table.label:
        caption += rf"\label{{{table.label}}}"
    floats: list[str] = []
    for columns in _column_groups(table, widths):
        spare = max(0, _LINE - sum(widths[k] for k in columns))
        # The columns of prose share the room that is left.
        letters = {k: prose[k] for k in columns if k in prose}
        wrapped = {k: widths[k] - _GAP + spare * letters[k] / sum(letters.values()) for k in letters}
        gap = _GAP if spare > _GAP * len(columns) and not wrapped else _GAP // 2
        for rows in _row_groups(table, wrapped, columns if stacked else []):
            lines = [r"\begin{table}[htbp]", r"\centering", caption + r"\smallskip"]
            lines.append(rf"\footnotesize\setlength{{\tabcolsep}}{{{gap}pt}}")
            lines.append(_tabular(table, rows, columns, wrapped, stacked))
            if table.note:
                lines.append(rf"\par\smallskip {latex.escape(table.note)}")
            floats.append("\n".join([*lines, r"\end{table}"]))
            caption = r"\addtocounter{table}{-1}\caption[]{Continued.}"
    # LaTeX holds only so many floats that wait for a page.
    separator = "\n\\clearpage\n" if len(floats) > 8 else "\n\n"
    return "% Needs \\usepackage{booktabs}.\n" + separator.join(floats) + "\n"


def _prose_columns(table: Table, limit: int) -> dict[int, int]:
    """Return the length of the longest text of several words, for each column where that exceeds `limit`."""
    longest = {}
    for k, column in enumerate(table.columns):
        texts = (entry_text(entry) for entry in column if not isinstance(entry, Measured))
        longest[k] = max((len(text) for text in texts if " " in text), default=0)
    return {k: letters for k, letters in longest.items() if letters > limit}


def _widths(table: Table, stacked: bool, prose: dict[int, int]) -> list[float]:
    """Return each column's width in points, with its gap. Prose counts as narrow, since it wraps."""
    widths = []
    for k, heading in enumerate(table.headings):
        letters: float = len(heading[-1])
        for depth in range(1, len(heading)):
            spanned = sum(other[:depth] == heading[:depth] for other in table.headings)
            letters = max(letters, len(heading[depth - 1]) / spanned)
        for entry in table.columns[k]:
            if stacked and isinstance(entry, Measured):
                value, *error = entry.parts()
                letters = max(letters, _letters(value), *(_letters(text) + 2 for text in error))
            elif k in prose:
                letters = max(letters, min(prose[k] / 2 + 2, 15), *map(len, entry_text(entry).split()))
            else:
                letters = max(letters, _letters(entry_text(entry)))
        widths.append(_GAP + _LETTER * letters)
    return widths


def _letters(text: str) -> int:
    # A typeset power of ten takes more room than its e.
    return len(text) + 2 * len(re.findall(rf"\de[\d{MINUS}]", text))


def _column_groups(table: Table, widths: Sequence[float]) -> list[list[int]]:
    """Return the columns of each part of the table. Those under one top heading stay together if they can."""
    room = _LINE - sum(widths[: table.stub])
    groups: list[list[int]] = [[]]
    for _, members in groupby(range(table.stub, len(widths)), lambda k: table.headings[k][0]):
        together = list(members)
        units = [together] if sum(widths[k] for k in together) <= room else [[k] for k in together]
        for unit in units:
            if groups[-1] and sum(widths[k] for k in groups[-1] + unit) > room:
                groups.append([])
            groups[-1] += unit
    return [[*range(table.stub), *group] for group in groups]


def _row_groups(table: Table, wrapped: dict[int, float], stacked: list[int]) -> Iterator[list[Row]]:
    """Yield the rows of each page. In the `stacked` columns a measured entry takes two lines."""
    rows: list[Row] = []
    used = len(table.caption) / 55
    for row in table.rows:
        lines = [math.ceil(1.15 * _LETTER * len(entry_text(row[k])) / width) for k, width in wrapped.items()]
        height: float = max([2 if any(isinstance(row[k], Measured) for k in stacked) else 1, *lines])
        if rows and _repeated_labels(table, rows[-1], row) < table.stub - 1:
            height += 0.55
        if rows and used + height > _LINES_ON_A_PAGE:
            yield rows
            rows, used = [], 0
        rows.append(row)
        used += height
    yield rows


def _repeated_labels(table: Table, above: Row, row: Row) -> int:
    """Count the first labels that repeat those of the row above. The last label is always written."""
    return next((k for k in range(table.stub - 1) if row[k] != above[k]), table.stub - 1)


def _tabular(
    table: Table, rows: list[Row], columns: list[int], wrapped: dict[int, float], stacked: bool
) -> str:
    lines: list[list[str]] = []
    repeats = [0, *(_repeated_labels(table, above, row) for above, row in pairwise(rows))]
    for row, repeated in zip(rows, repeats, strict=False):
        cells = [[""] if k < repeated else _latex_entry(row[k], wrapped.get(k), stacked) for k in columns]
        if lines and repeated < table.stub - 1 and any(repeats):
            cells[0][0] = r"\addlinespace " + cells[0][0]
        lines.append([cell[0] for cell in cells])
        if any(len(cell) > 1 for cell in cells):
            lines.append(["".join(cell[1:]) for cell in cells])
    headings = [tuple(map(latex.escape, table.headings[k])) for k in columns]
    alignment = "".join("r" if table.numeric[k] else "l" for k in columns)
    styler = _frame(lines, headings).style.hide(axis="index")
    source = styler.to_latex(column_format=alignment, hrules=True, multicol_align="c").strip().splitlines()
    # The first two lines open the tabular, and each level of the headings has one more.
    for depth in range(1, len(headings[0])):
        last = 0
        for upper, spanned in groupby(heading[:depth] for heading in headings):
            first, last = last + 1, last + len(list(spanned))
            if upper[-1]:
                source[1 + depth] += rf"\cmidrule(lr){{{first}-{last}}}"
    return "\n".join(source)


def _latex_entry(entry: Entry, width: float | None, stacked: bool) -> list[str]:
    """Return the one or two lines of an entry."""
    if isinstance(entry, Measured):
        value, *error = map(latex.numeral, entry.parts())
        mark = "$^*$" if entry.mark == "*" else rf"\textsuperscript{{{latex.escape(entry.mark)}}}"
        mark = rf"\rlap{{{mark}}}" if entry.mark else ""
        errors = [f"({text})" for text in error]
        return [value + mark, *errors] if stacked else [r"\,".join([value, *errors]) + mark]
    text = latex.escape(entry_text(entry))
    if width:
        return [rf"\parbox[t]{{{width / _LINE:.3f}\linewidth}}{{\raggedright {text}\strut}}"]
    return [text]
