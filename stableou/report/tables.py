"""A table as LaTeX, Markdown or CSV."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from numbers import Real

from stableou.report import latex
from stableou.report.blocks import Entry, Measured, Table
from stableou.report.digits import entry_text, is_numeric

_ROWS_ON_A_PAGE = 40
_WRAPPED_FROM = 45


def numeric_columns(table: Table) -> list[bool]:
    return [any(is_numeric(row[k]) for row in table.rows) for k in range(len(table.header))]


def as_latex(table: Table) -> str:
    """A booktabs table to \\input. One that is too long for a page is a longtable."""
    head = ["\\toprule", _latex_row(table.header), "\\midrule"]
    body = [_latex_row(row) for row in table.rows]
    caption = f"\\caption{{{latex.escape(table.caption)}}}"
    columns = _latex_columns(table)
    if len(body) > _ROWS_ON_A_PAGE:
        lines = ["% Needs \\usepackage{booktabs,longtable}.", "{\\footnotesize\\setlength{\\tabcolsep}{4pt}"]
        lines += [f"\\begin{{longtable}}{{{columns}}}", caption + "\\\\", *head, "\\endfirsthead"]
        lines += [*head, "\\endhead", "\\bottomrule", "\\endfoot", *body, "\\end{longtable}}"]
    else:
        lines = ["% Needs \\usepackage{booktabs}.", "\\begin{table}[htbp]", "\\centering", caption]
        lines += ["\\footnotesize\\setlength{\\tabcolsep}{4pt}", f"\\begin{{tabular}}{{{columns}}}"]
        lines += [*head, *body, "\\bottomrule", "\\end{tabular}", "\\end{table}"]
    return "\n".join(lines) + "\n"


def _latex_row(row: Sequence[Entry]) -> str:
    return " & ".join(latex.escape(entry_text(entry)) for entry in row) + " \\\\"


def _latex_columns(table: Table) -> str:
    """Numbers go right and text left. Columns of prose wrap, and share half of the line."""
    numeric = numeric_columns(table)
    prose = [any(len(entry_text(row[k])) > _WRAPPED_FROM for row in table.rows) for k in range(len(numeric))]
    wrapped = f"p{{{0.5 / max(1, sum(prose)):.2f}\\linewidth}}"
    return "".join(
        wrapped if long else "r" if right else "l" for long, right in zip(prose, numeric, strict=True)
    )


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~#])", r"\\\1", re.sub(r"\s+", " ", text))


def as_markdown(table: Table) -> str:
    rule = ["---:" if right else ":---" for right in numeric_columns(table)]
    header, *rows = (
        [markdown_text(entry_text(entry)) for entry in row] for row in [table.header, *table.rows]
    )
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
        parts = (_parts(entry)[: 1 + pair] for entry, pair in zip(row, paired, strict=True))
        writer.writerow(_csv_field(part) for group in parts for part in group)
    return content.getvalue()


def _parts(entry: Entry) -> list[Entry]:
    return [entry.value, entry.error] if isinstance(entry, Measured) else [entry, None]


def _csv_field(entry: Entry) -> str:
    if entry is None:
        return ""
    if isinstance(entry, Real):
        return "" if math.isnan(entry) else str(entry)
    text = entry_text(entry)
    # A spreadsheet would run such text as a formula; the apostrophe makes it text.
    return "'" + text if re.match(r"\s*[=+\-@]|[\t\r]", text) else text


FORMATS: dict[str, Callable[[Table], str]] = {"tex": as_latex, "csv": as_csv, "md": as_markdown}
