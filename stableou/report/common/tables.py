"""A table as LaTeX, Markdown or CSV."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real

from stableou.report.common import latex
from stableou.report.common.blocks import Entry, Measured, Setting, Table
from stableou.report.common.digits import MISSING, as_number, entry_text, is_numeric

_LINES_ON_A_PAGE = 44
LETTERS_ON_A_LINE = 84
_WRAPPED_FROM = 45
_BLANK = ("", "-", MISSING)
_MARKDOWN_MARK = re.compile(r"[\\`*_\[\]<>|&$~#]")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


# Each format asks in turn.
@lru_cache(maxsize=1)
def entry_texts(table: Table) -> list[list[str]]:
    return [list(map(entry_text, row)) for row in table.rows]


@lru_cache(maxsize=1)
def numeric_columns(table: Table) -> list[bool]:
    """Those in which at least half of the entries that are filled in are numbers."""
    return [_is_numeric([row[k] for row in table.rows]) for k in range(len(table.header))]


def _is_numeric(column: list[Entry]) -> bool:
    others = [entry for entry in column if not isinstance(entry, Measured)]
    counts = Counter(entry for entry in others if entry is not None and entry not in _BLANK)
    measured = len(column) - len(others)
    numbers = measured + sum(count for entry, count in counts.items() if is_numeric(entry))
    return 2 * numbers >= measured + counts.total() > 0


def as_latex(table: Table) -> str:
    """Floats to \\input, which need only booktabs. A long table continues on further pages."""
    rows = entry_texts(table)
    lines = [[row] for row in rows]
    if _width(table.header, rows) > LETTERS_ON_A_LINE:
        lines = [_errors_below(row, texts) for row, texts in zip(table.rows, rows, strict=True)]
    width = _width(table.header, [line for group in lines for line in group])
    groups = [list(map(_latex_row, group)) for group in lines]
    head = [_latex_row(table.header)]
    return latex_floats(_latex_columns(table, rows), head, groups, width, latex.escape(table.caption))


def latex_floats(
    columns: str,
    head: Sequence[str],
    groups: Sequence[Sequence[str]],
    width: int,
    caption: str,
    label: str | None = None,
    note: str = "",
) -> str:
    """From lines of LaTeX, in groups that stay on one page, and the table's width in letters."""
    size = "footnotesize" if width <= LETTERS_ON_A_LINE else "scriptsize"
    heights = [len(group) + 0.6 * group[0].startswith("\\addlinespace") for group in groups] or [1]
    step = int(_LINES_ON_A_PAGE * len(heights) / sum(heights))
    opening = [
        f"\\{size}\\setlength{{\\tabcolsep}}{{{6 if width < 0.7 * LETTERS_ON_A_LINE else 3}pt}}",
        # A table that is still too wide reaches into both margins alike.
        f"\\makebox[\\linewidth]{{\\begin{{tabular}}{{{columns}}}",
        *("\\toprule", *head, "\\midrule"),
    ]
    closing = ["\\bottomrule", "\\end{tabular}}", *[f"\\par\\smallskip {note}"] * bool(note), "\\end{table}"]
    first = f"\\caption{{{caption}}}" + (f"\\label{{{label}}}" if label else "") + "\\smallskip"
    floats = []
    for start in range(0, max(1, len(groups)), step):
        title = "\\addtocounter{table}{-1}\\caption[]{Continued.}" if start else first
        body = [line for group in groups[start : start + step] for line in group]
        floats.append("\n".join(["\\begin{table}[htbp]", "\\centering", title, *opening, *body, *closing]))
    return "% Needs \\usepackage{booktabs}.\n" + "\n\\clearpage\n".join(floats) + "\n"


def _width(header: Sequence[str], rows: Sequence[Sequence[str]]) -> int:
    """In letters, with the gaps between columns."""
    return sum(min(max(map(len, column)), _WRAPPED_FROM) + 1 for column in zip(header, *rows, strict=True))


def _errors_below(row: Sequence[Entry], texts: list[str]) -> list[list[str]]:
    """The row as two lines, with each standard error under its number."""
    values, errors = list(texts), [""] * len(texts)
    for k, entry in enumerate(row):
        if isinstance(entry, Measured) and " " in texts[k]:
            value, rest = texts[k].split(" ")
            error, power = rest.split(")")
            values[k], errors[k] = value + power, f"{error}{power})"
    return [values, errors] if any(errors) else [texts]


def _latex_row(texts: Sequence[str]) -> str:
    return " & ".join(map(latex.escape, texts)) + " \\\\"


def _latex_columns(table: Table, rows: Sequence[Sequence[str]]) -> str:
    """Numbers go right and text left. Columns of prose wrap, and share half of the line."""
    numeric = numeric_columns(table)
    prose = [max(map(len, column)) > _WRAPPED_FROM for column in zip([""] * len(numeric), *rows, strict=True)]
    wrapped = f"p{{{0.5 / max(1, sum(prose)):.2f}\\linewidth}}"
    return "".join(
        wrapped if long else "r" if right else "l" for long, right in zip(prose, numeric, strict=True)
    )


def markdown_text(text: str) -> str:
    return _MARKDOWN_MARK.sub(lambda mark: f"\\{mark[0]}", " ".join(text.split()))


def as_markdown(table: Table) -> str:
    rule = ["---:" if right else ":---" for right in numeric_columns(table)]
    header, *rows = (list(map(markdown_text, row)) for row in [table.header, *entry_texts(table)])
    lines = ["| " + " | ".join(row) + " |" for row in [header, rule, *rows]]
    return "\n".join([markdown_text(table.caption), "", *lines]).lstrip("\n") + "\n"


def as_csv(table: Table) -> str:
    """Numbers keep all their digits, and each Monte Carlo error has a column of its own."""
    paired = [any(isinstance(row[k], Measured) for row in table.rows) for k in range(len(table.header))]
    content = io.StringIO()
    # The mark tells spreadsheets that the file is UTF-8.
    content.write("\ufeff")
    writer = csv.writer(content)
    names = ([name, f"{name} mcse"][: 1 + pair] for name, pair in zip(table.header, paired, strict=True))
    writer.writerow(_csv_field(name) for group in names for name in group)
    for row in table.rows:
        fields: list[str] = []
        for entry, pair in zip(row, paired, strict=True):
            if isinstance(entry, Measured):
                fields += _csv_field(entry.value), _csv_field(entry.error)
            else:
                fields += [_csv_field(entry), ""][: 1 + pair]
        writer.writerow(fields)
    return content.getvalue()


def _csv_field(entry: Entry) -> str:
    if entry is None:
        return ""
    if isinstance(entry, (float, int, Real)):
        return "" if math.isnan(entry) else str(entry)
    if isinstance(entry, Setting) and (plain := as_number(entry)):
        return plain
    return csv_text(entry_text(entry))


def csv_text(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would otherwise run it as a formula."""
    return "'" + text if _FORMULA.match(text) else text


FORMATS: dict[str, Callable[[Table], str]] = {"tex": as_latex, "csv": as_csv, "md": as_markdown}
