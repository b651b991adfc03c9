"""What a page is made of. Every string is plain text, which each format escapes in its own way."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import pandas as pd
from markupsafe import Markup

from stableou.report import latex
from stableou.report.text import _MINUS, MISSING, fixed, measured, number


class Measured(NamedTuple):
    """A number, with its standard error or spread in parentheses if it has one."""

    value: float
    error: float | None = None
    # Without a number of decimals, the error decides how many are shown.
    decimals: int | None = None
    # A sign such as *, which the table's note explains.
    mark: str = ""


@dataclass(frozen=True)
class Badge:
    """A word that stands out, such as a verdict."""

    text: str
    tone: Literal["good", "fair", "bad", "neutral"] = "neutral"


class Setting(NamedTuple):
    """A factor's value, already written out. Unlike other text, it stays a number in CSV if it is one."""

    text: str


Entry = str | int | float | Measured | Badge | Setting | None


@dataclass(frozen=True, eq=False)
class Table:
    # A tuple is a heading of several levels, from the top down.
    header: Sequence[str | tuple[str, ...]]
    rows: Sequence[Sequence[Entry]]
    caption: str = ""
    note: str = ""
    # How many of the first columns name a row. Each part of a split table repeats them.
    stub: int = 1
    # For LaTeX's \ref.
    label: str | None = None
    # What the CSV file holds, if not the rows.
    numbers: "pd.DataFrame | None" = None
    # Copies of the table, by their paths from the page.
    files: Sequence[str] = ()


_WRITTEN_NUMBER = re.compile(rf"[-<{_MINUS}]?\d[\d.,e+{MISSING}-]*%?( \(.*\))?")


def measured_parts(entry: Measured) -> list[str]:
    """The number as text, and then its error if it has one."""
    value, error, decimals, _ = entry
    if error is None:
        return [number(value) if decimals is None else fixed(value, decimals)]
    if decimals is not None:
        return [fixed(value, decimals)] + ([] if math.isnan(error) else [fixed(error, decimals)])
    first, _, rest = measured(value, error).partition(" (")
    second, _, power = rest.partition(")")
    return [first + power, second + power] if second else [first]


def entry_text(entry: Entry) -> str:
    """A table's entry, as a reader sees it."""
    if isinstance(entry, Measured):
        value, *error = measured_parts(entry)
        return value + "".join(f" ({text})" for text in error) + entry.mark
    if isinstance(entry, str):
        return entry
    if isinstance(entry, (Badge, Setting)):
        return entry.text
    if isinstance(entry, (int, Integral)):
        return str(entry).replace("-", _MINUS)
    if isinstance(entry, Real):
        return number(float(entry))
    return MISSING


def is_numeric(entry: Entry) -> bool:
    if isinstance(entry, str):
        return bool(_WRITTEN_NUMBER.fullmatch(entry))
    if isinstance(entry, Setting):
        return as_number(Setting(entry.text.removesuffix("%"))) is not None
    return isinstance(entry, Measured | Real)


def as_number(setting: Setting) -> str | None:
    """The setting as other programs write a number, if it is one."""
    plain = setting.text.replace(_MINUS, "-")
    return plain if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", plain) else None


# In points: the line of LaTeX's article class, a letter in \footnotesize, and the least gap between columns.
_LINE, _LETTER, _GAP = 345, 4.4, 6
_LINES_ON_A_PAGE = 48
# A column with a longer text than this wraps. In a LaTeX table that is too wide, so does a shorter one.
_PROSE, _SHORT_PROSE = 32, 14
_MARKDOWN_MARK = re.compile(r"[\\`*_\[\]<>|&$~#]")
_SPREADSHEET_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def as_html(table: Table) -> Markup:
    """The table element alone. The class n is for numbers, and p for prose."""
    classes = [
        "n" if numeric else "p" if longest > _PROSE else "t"
        for numeric, longest in zip(_numeric_columns(table), _longest_entries(table), strict=True)
    ]
    headings = [
        tuple(
            f'<span class="{kind if last else "c"}">{latex.as_html(text)}</span>'
            for text, last in _levels(heading)
        )
        for heading, kind in zip(_headings(table), classes, strict=True)
    ]
    rows = [
        [_html_entry(entry, kind) for entry, kind in zip(row, classes, strict=True)] for row in table.rows
    ]
    return Markup(_frame(rows, headings).to_html(index=False, escape=False, border=0, justify="unset"))


def _html_entry(entry: Entry, kind: str) -> str:
    if isinstance(entry, Badge):
        return (
            f'<span class="{kind}"><span class="badge {entry.tone}">{latex.as_html(entry.text)}</span></span>'
        )
    if isinstance(entry, Measured):
        kind += " whole marked" if entry.mark else " whole"
    # pandas would show a line break as a backslash and an n.
    return f'<span class="{kind}">{" ".join(str(latex.as_html(entry_text(entry))).split())}</span>'


def as_markdown(table: Table) -> str:
    rows = [[markdown_text(entry_text(entry)) for entry in row] for row in table.rows]
    frame = pd.DataFrame(rows, columns=[markdown_text(name) for name in _flat_headings(table)])
    alignment = ["right" if numeric else "left" for numeric in _numeric_columns(table)] if rows else None
    body = frame.to_markdown(index=False, disable_numparse=True, colalign=alignment)
    return "\n\n".join(filter(None, [markdown_text(table.caption), body, markdown_text(table.note)])) + "\n"


def markdown_text(text: str) -> str:
    return _MARKDOWN_MARK.sub(lambda mark: f"\\{mark[0]}", " ".join(text.split()))


def as_csv(table: Table) -> str:
    """Numbers keep all their digits, and each Monte Carlo error has a column of its own."""
    if table.numbers is not None:
        return frame_as_csv(table.numbers)
    columns = []
    for k, name in enumerate(_flat_headings(table)):
        entries = [row[k] for row in table.rows]
        columns.append(pd.Series([_csv_value(entry) for entry in entries], name=name, dtype=object))
        errors = [entry.error if isinstance(entry, Measured) else None for entry in entries]
        if any(error is not None for error in errors):
            columns.append(pd.Series(errors, name=f"{name} mcse", dtype=object))
    return frame_as_csv(pd.concat(columns, axis="columns"))


def _csv_value(entry: Entry) -> Any:
    if isinstance(entry, Measured):
        return entry.value
    if isinstance(entry, Setting) and (plain := as_number(entry)):
        return int(plain) if plain.lstrip("-").isdigit() else float(plain)
    return entry.text if isinstance(entry, Badge | Setting) else entry


def frame_as_csv(frame: pd.DataFrame, for_spreadsheets: bool = True) -> str:
    """With no text that a spreadsheet would run. For those, a byte-order mark tells the encoding."""
    columns = [
        column
        if pd.api.types.is_numeric_dtype(column)
        else pd.Series(map(_inert, column), column.index, object)
        for _, column in frame.items()
    ]
    safe = pd.concat(columns, axis="columns").set_axis(
        [_inert(name) for name in frame.columns], axis="columns"
    )
    if not for_spreadsheets:
        return safe.to_csv(index=False, lineterminator="\n", na_rep="nan")
    return "\ufeff" + safe.to_csv(index=False, lineterminator="\r\n")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and _SPREADSHEET_FORMULA.match(value) else value


def as_latex(table: Table) -> str:
    """Floats to \\input, which need only booktabs.

    A table that is too wide first gets its errors under their numbers, then wraps more of its text, and is
    then split between columns. One that is too long is split between rows.
    """
    for stacked, limit in ((False, _PROSE), (True, _PROSE), (True, _SHORT_PROSE)):
        prose = _prose_columns(table, limit)
        widths = _widths(table, stacked, prose)
        if sum(widths) <= _LINE:
            break
    floats: list[str] = []
    for columns in _column_groups(table, widths):
        wrapped = _wrapped_widths(columns, widths, prose)
        for rows in _row_groups(table, wrapped, columns if stacked else []):
            if floats:
                caption = r"\addtocounter{table}{-1}\caption[]{Continued.}"
            else:
                caption = rf"\caption{{{latex.escape(table.caption)}}}"
                caption += rf"\label{{{table.label}}}" if table.label else ""
            room = _LINE - sum(widths[k] for k in columns)
            gap = _GAP if room > _GAP * len(columns) and not wrapped else _GAP // 2
            lines = [r"\begin{table}[htbp]", r"\centering", caption + r"\smallskip"]
            lines.append(rf"\footnotesize\setlength{{\tabcolsep}}{{{gap}pt}}")
            lines.append(_tabular(table, rows, columns, wrapped, stacked))
            if table.note:
                lines.append(rf"\par\smallskip {latex.escape(table.note)}")
            floats.append("\n".join([*lines, r"\end{table}"]))
    # LaTeX holds only so many floats that wait for a page.
    separator = "\n\\clearpage\n" if len(floats) > 8 else "\n\n"
    return "% Needs \\usepackage{booktabs}.\n" + separator.join(floats) + "\n"


def _prose_columns(table: Table, limit: int) -> dict[int, int]:
    """The columns that have text of several words and more letters than this, with the most letters."""
    longest: dict[int, int] = {}
    for row in table.rows:
        for k, entry in enumerate(row):
            text = "" if isinstance(entry, Measured) else entry_text(entry)
            if len(text) > limit and " " in text:
                longest[k] = max(len(text), longest.get(k, 0))
    return longest


def _widths(table: Table, stacked: bool, prose: dict[int, int]) -> list[float]:
    """Of each column in points, with its gap. A column of prose counts as narrow, since it wraps."""
    headings, widths = _headings(table), []
    for k, heading in enumerate(headings):
        letters: float = len(heading[-1])
        for depth in range(1, len(heading)):
            spanned = sum(other[:depth] == heading[:depth] for other in headings)
            letters = max(letters, len(heading[depth - 1]) / spanned)
        for row in table.rows:
            entry = row[k]
            if stacked and isinstance(entry, Measured):
                value, *error = measured_parts(entry)
                letters = max(letters, _letters(value), *(_letters(text) + 2 for text in error))
            elif k in prose:
                letters = max(letters, min(prose[k] / 2 + 2, 15), *map(len, entry_text(entry).split()))
            else:
                letters = max(letters, _letters(entry_text(entry)))
        widths.append(_GAP + _LETTER * letters)
    return widths


def _letters(text: str) -> int:
    """A typeset power of ten takes more room than its e."""
    return len(text) + 2 * len(re.findall(r"\de[\d\N{MINUS SIGN}]", text))


def _column_groups(table: Table, widths: Sequence[float]) -> list[list[int]]:
    """The columns of each part. Those under one top heading stay together if they can."""
    stub, headings = list(range(table.stub)), _headings(table)
    room = _LINE - sum(widths[: table.stub])
    groups: list[list[int]] = [[]]
    for _, members in groupby(range(table.stub, len(widths)), lambda k: headings[k][0]):
        together = list(members)
        units = [together] if sum(widths[k] for k in together) <= room else [[k] for k in together]
        for unit in units:
            if groups[-1] and sum(widths[k] for k in groups[-1] + unit) > room:
                groups.append([])
            groups[-1] += unit
    return [stub + group for group in groups]


def _wrapped_widths(
    columns: Sequence[int], widths: Sequence[float], prose: dict[int, int]
) -> dict[int, float]:
    """The widths in points of those of these columns that are prose. They share the room that is left."""
    longest = {k: prose[k] for k in columns if k in prose}
    spare = max(0, _LINE - sum(widths[k] for k in columns))
    return {k: widths[k] - _GAP + spare * letters / sum(longest.values()) for k, letters in longest.items()}


def _row_groups(
    table: Table, wrapped: dict[int, float], stacked: list[int]
) -> Iterator[list[Sequence[Entry]]]:
    """The rows of each page. In the `stacked` columns a measured entry takes two lines."""
    rows: list[Sequence[Entry]] = []
    used = len(table.caption) / 55
    for row in table.rows:
        lines = [math.ceil(1.15 * _LETTER * len(entry_text(row[k])) / width) for k, width in wrapped.items()]
        height: float = max([2 if any(isinstance(row[k], Measured) for k in stacked) else 1, *lines])
        if rows and _shared_labels(table, rows[-1], row) < table.stub - 1:
            height += 0.55
        if rows and used + height > _LINES_ON_A_PAGE:
            yield rows
            rows, used = [], 0
        rows.append(row)
        used += height
    yield rows


def _shared_labels(table: Table, above: Sequence[Entry], row: Sequence[Entry]) -> int:
    """How many of the first labels repeat those of the row above. The last label is always written."""
    return next((k for k in range(table.stub - 1) if row[k] != above[k]), table.stub - 1)


def _tabular(
    table: Table, rows: list[Sequence[Entry]], columns: list[int], wrapped: dict[int, float], stacked: bool
) -> str:
    lines = []
    shared = [0, *(_shared_labels(table, above, row) for above, row in pairwise(rows))]
    for place, row in enumerate(rows):
        cells = [
            [""] if k < shared[place] else _latex_entry(row[k], wrapped.get(k), stacked) for k in columns
        ]
        if place and shared[place] < table.stub - 1 and any(shared):
            cells[0][0] = r"\addlinespace " + cells[0][0]
        lines.append([cell[0] for cell in cells])
        if any(len(cell) > 1 for cell in cells):
            lines.append(["".join(cell[1:]) for cell in cells])
    numeric, every = _numeric_columns(table), _headings(table)
    headings = [tuple(map(latex.escape, every[k])) for k in columns]
    alignment = "".join("r" if numeric[k] else "l" for k in columns)
    styler = _frame(lines, headings).style.hide(axis="index")
    source = styler.to_latex(column_format=alignment, hrules=True, multicol_align="c").strip().splitlines()
    # The first two lines open the tabular, and each level of the headings has one more.
    for depth in range(1, len(headings[0])):
        for above, members in groupby(range(len(headings)), lambda k: headings[k][:depth]):  # noqa: B023
            span = list(members)
            if above[-1]:
                source[1 + depth] += rf"\cmidrule(lr){{{span[0] + 1}-{span[-1] + 1}}}"
    return "\n".join(source)


def _latex_entry(entry: Entry, width: float | None, stacked: bool) -> list[str]:
    """Its one or two lines."""
    if isinstance(entry, Measured):
        value, *error = map(latex.numeral, measured_parts(entry))
        mark = {"": "", "*": r"\rlap{$^*$}"}.get(
            entry.mark, rf"\rlap{{\textsuperscript{{{latex.escape(entry.mark)}}}}}"
        )
        errors = [f"({text})" for text in error]
        return [value + mark, *errors] if stacked else [r"\,".join([value, *errors]) + mark]
    text = latex.escape(entry_text(entry))
    if width:
        return [rf"\parbox[t]{{{width / _LINE:.3f}\linewidth}}{{\raggedright {text}\strut}}"]
    return [text]


def _frame(rows: Sequence[Sequence[str]], headings: Sequence[tuple[str, ...]]) -> pd.DataFrame:
    columns = pd.MultiIndex.from_tuples(headings)
    return pd.DataFrame(
        rows, columns=columns if columns.nlevels > 1 else columns.get_level_values(0), dtype=object
    )


def _headings(table: Table) -> list[tuple[str, ...]]:
    """Each with the same number of levels."""
    headings = [heading if isinstance(heading, tuple) else (heading,) for heading in table.header]
    depth = max(map(len, headings))
    return [("",) * (depth - len(heading)) + heading for heading in headings]


def _levels(heading: tuple[str, ...]) -> list[tuple[str, bool]]:
    return [(text, depth == len(heading)) for depth, text in enumerate(heading, start=1)]


def _flat_headings(table: Table) -> list[str]:
    return [", ".join(filter(None, heading)) for heading in _headings(table)]


def _longest_entries(table: Table) -> list[int]:
    return [max((len(entry_text(row[k])) for row in table.rows), default=0) for k in range(len(table.header))]


def _numeric_columns(table: Table) -> list[bool]:
    """Those in which at least half of the entries that are filled in are numbers."""
    numeric = []
    for k in range(len(table.header)):
        filled = [row[k] for row in table.rows if row[k] not in (None, "", "-", MISSING)]
        numeric.append(2 * sum(map(is_numeric, filled)) >= len(filled) > 0)
    return numeric


FORMATS: dict[str, Callable[[Table], str]] = {"tex": as_latex, "csv": as_csv, "md": as_markdown}
