"""A study's tables, pivoted from the tidy frame: the report's, and those that a user asks for."""

import math
import os
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.report.latex import joined, typeset_symbol, with_formulas
from stableou.report.output import write_file
from stableou.report.study.captions import STARRED, caption
from stableou.report.study.factors import KEYS, Factor, labels_of
from stableou.report.study.frames import categorical, left_out, tidy, with_joint
from stableou.report.study.selection import Selection
from stableou.report.tables import Entry, Measured, Setting, Table, as_latex
from stableou.report.text import listed
from stableou.study.spec.report_options import TableOptions

_IN_PARENTHESES = ("sd", "spread", "_mcse")
_TITLES = {"mcse": "MC error", "count": "replicates", "truth": "truth"}
# The labels of a row or a column.
Key = tuple[Hashable, ...]


def factor_heading(selection: Selection, factor: Factor) -> str:
    """Return a factor's heading. One that is a parameter is marked, to tell it from that one's estimates."""
    if factor.name not in selection.stored.parameters:
        mark = ""
    elif selection.has_local_shift:
        mark = "base"
    else:
        mark = "simulated" if factor.name in selection.pseudo_true else "true"
    return joined([mark, typeset_symbol(factor.name)], " ")


def report_table(selection: Selection, measures: Sequence[str]) -> Table | None:
    """Return a table with a row for each cell and estimator, and a column for each parameter or extra.

    A table of statistics has a row for each cell and statistic, and a column for each measure.
    """
    stored, first = selection.stored, selection.stored.measure(measures[0])
    names, what = selection.parameters if first.subject == "parameter" else None, ""
    if first.subject == "extra" and first.setting != "level":
        # The p-values have their rejection rates.
        names = [name for name in stored.names("extra") if not name.startswith("p_")]
        what = f"{first.title} of the extras"
    frame = with_joint(tidy(selection, measures, names))
    if not frame["count"].any():
        return None
    titles = {name: stored.measure(name).title for name in frame["measure"].unique()}
    if first.subject == "statistic":
        down, corner, what = "parameter", "statistic", "statistics of the paths"
        headings = [titles[name] for name in frame["measure"]]
    else:
        down = corner = "estimator"
        pairs = zip(frame["parameter"], frame["probability"], strict=True)
        headings = [joined([typeset_symbol(name), probability], ", ") for name, probability in pairs]
    marks = np.where(left_out(frame) >= STARRED, "*", "")
    entries = [Measured(v, e, mark=m) for v, e, m in zip(frame["value"], frame["mcse"], marks, strict=True)]
    columns, counts, outside = list(dict.fromkeys(headings)), frame["count"].values, frame["outside"].values
    daggers = outside.any() and not outside.all()
    rows: list[list[Entry]] = []
    places = frame.groupby(["cell", down], observed=True).indices
    for cell in selection.cells:
        for name in frame[down].cat.categories:
            if (found := places.get((cell, name))) is None:
                continue
            row: list[Entry] = [*(Setting(factor.label(cell)) for factor in selection.varying), name]
            if daggers:
                row.append("†" if outside[found].any() else "")
            fewest, most = int(counts[found].min()), int(counts[found].max())
            row.append(most if fewest == most else f"{fewest}\N{EN DASH}{most}")
            by_heading = {headings[k]: entries[k] for k in found}
            rows.append([*row, *map(by_heading.get, columns)])
    header = [*(factor_heading(selection, factor) for factor in selection.varying), corner]
    header += ["†", "R", *columns] if daggers else ["R", *columns]
    text = caption("table", selection, frame, what=what or listed(list(titles.values())), with_errors=True)
    note = caption("table_note", selection, frame, settings=[], with_errors=True)
    return Table(header, rows, text, note, stub=len(selection.varying) + 1)


@dataclass(frozen=True)
class Notes:
    """What a table's numbers do not say of themselves."""

    options: TableOptions
    caption: str
    note: str
    titles: Mapping[str, str]
    # The entries that leave out many replicates, by row and column.
    starred: frozenset[tuple[Key, Key]]


class MeasureTable(pd.DataFrame):
    """A pandas DataFrame of numbers, whose `to_latex` writes it for a paper."""

    _metadata = ["notes"]  # noqa: RUF012
    notes: Notes

    def to_latex(
        self,
        buf: str | os.PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
        digits: int | None = None,
    ) -> str:
        """Return a float for `\\input`, which needs only booktabs, and write it to the file `buf`, if any."""
        arguments = {"caption": caption, "label": label, "digits": digits}
        given = {name: value for name, value in arguments.items() if value is not None}
        options = TableOptions.checked(self.notes.options.model_dump() | given)
        source = as_latex(formatted(self, replace(self.notes, options=options)))
        if buf is not None:
            write_file(Path(buf), source.encode())
        return source


def measure_table(selection: Selection, options: TableOptions) -> MeasureTable:
    """Return the table of numbers that a user's options ask for."""
    sources = {name: _source(selection, name) for name in options.measures}
    measures = [measure for measure, column in sources.values() if column != "truth"] or ["bias"]
    whole = tidy(selection, list(dict.fromkeys(measures)), options.parameter)
    if whole.empty:
        raise InputError(f"There is no {listing(options.measures)} to tabulate in this selection.")
    pieces, titles = [], {}
    for name, (measure, column) in sources.items():
        if column == "truth":
            piece = whole[whole["truth"].notna()].drop_duplicates(["cell", "fit", "parameter"])
            piece = piece.assign(probability="")
        else:
            piece = whole[whole["measure"] == measure]
        starred = (left_out(piece) >= STARRED) & (column in ("value", "mcse"))
        pieces.append(piece.assign(value=piece[column], measure=name, starred=starred))
        titles[name] = _TITLES.get(column) or selection.stored.measure(measure).title
    frame = pd.concat(pieces)
    frame["measure"] = categorical(frame["measure"], options.measures)
    frame["probability"] = categorical(frame["probability"], ["", *whole["probability"]])
    (index, down), (header, across) = (
        _index(selection, frame[keys]) for keys in _arranged(selection, options, frame)
    )
    numbers = np.full((len(index), len(header)), np.nan)
    numbers[down, across] = frame["value"]
    table = MeasureTable(numbers, index.get_level_values(0) if index.nlevels == 1 else index, header)
    what = listed([_heading(group, titles, {}) for group in _parenthesised(options.measures)])
    text = caption("table", selection, whole, what=what)
    note = caption("table_note", selection, whole, settings=[])
    stars = zip(index[down[frame["starred"]]], header[across[frame["starred"]]], strict=True)
    table.notes = Notes(options, text, note, titles, frozenset(stars))
    return table


def _source(selection: Selection, name: str) -> tuple[str, str]:
    """Return the measure behind a name such as rmse_mcse, and the column of the tidy frame that holds it."""
    if name == "truth":
        return name, "truth"
    found = re.fullmatch(r"(.+)_(mcse|count)", name)
    return (found[1], found[2]) if found and name not in selection.stored.measures else (name, "value")


def _arranged(
    selection: Selection, options: TableOptions, frame: pd.DataFrame
) -> tuple[list[str], list[str]]:
    """Return the keys of the rows and of the columns. Nothing is ever averaged over.

    Whatever varies and is not named makes rows, but for the parameters.
    """
    rows, columns = (
        [selection.column(name) for name in names or [] if name != "measure"]
        for names in (options.rows, options.columns)
    )
    if twice := [key for key in rows + columns if (rows + columns).count(key) > 1]:
        raise InputError(f"{twice[0]} is named twice among rows and columns.")
    if "parameter" not in rows + columns:
        columns.append("parameter")
    if "probability" not in rows + columns and set(frame["probability"]) != {""}:
        columns.append("probability")
    free = [factor.column for factor in selection.varying if factor.column not in rows + columns]
    # A factor that follows one in the columns, as T = n^0.6 does, would spread each row over a diagonal.
    for key in [key for key in free if key in selection.links]:
        kept = [other for other in [*free, *rows, *columns] if other not in (key, *KEYS)]
        if set(kept) & set(columns) and len(frame[kept].drop_duplicates()) == frame["cell"].nunique():
            free.remove(key)
    rows = free + rows
    if "estimator" not in rows + columns and frame["estimator"].nunique() > 1:
        rows.append("estimator")
    return rows or ["n" if "estimator" in columns else "estimator"], [*columns, "measure"]


def _index(selection: Selection, labels: pd.DataFrame) -> tuple[pd.MultiIndex, NDArray[np.intp]]:
    """Return the distinct labels in order, with the factors' exact values, and each row's place there."""
    keys = list(labels.columns)
    distinct, levels = labels.drop_duplicates().sort_values(keys), {}
    for key in keys:
        if factor := selection.by_column.get(key):
            levels[key] = pd.Index([factor.values[k] for k in distinct[key].cat.codes], name=factor.name)
        else:
            levels[key] = pd.Index(list(distinct[key]), name=key)
    places = labels.groupby(keys, observed=True).ngroup().to_numpy()
    return pd.MultiIndex.from_arrays(list(levels.values())), places


def _parenthesised(measures: Sequence[str]) -> list[list[str]]:
    """Group the measures: a standard deviation or a Monte Carlo error goes with the one before it."""
    groups: list[list[str]] = []
    for measure in measures:
        if groups and len(groups[-1]) == 1 and groups[-1] != ["truth"] and measure.endswith(_IN_PARENTHESES):
            groups[-1].append(measure)
        else:
            groups.append([measure])
    return groups


def _heading(group: Sequence[str], titles: Mapping[str, str], labels: Mapping[str, str]) -> str:
    first, *rest = (labels.get(name, titles.get(name, name)) for name in group)
    return joined([first, " (", rest[0], ")"]) if rest else first


def formatted(table: MeasureTable, notes: Notes) -> Table:
    """Return a table of numbers as the page and the files show it."""
    options = notes.options
    labels = {name: with_formulas(text, commands=True) for name, text in options.labels.items()}
    hat = not any(name == "truth" or "coverage" in name or "length" in name for name in options.measures)
    rows = [key if isinstance(key, tuple) else (key,) for key in table.index]
    stubs = [_level_labels(table.index, k, labels, hat) for k in range(table.index.nlevels)]
    above = [_level_labels(table.columns, k, labels, hat) for k in range(table.columns.nlevels - 1)]
    body: list[list[Entry]] = [[Setting(stubs[k][value]) for k, value in enumerate(row)] for row in rows]
    headings = []
    for top, keys in groupby(table.columns, lambda key: key[:-1]):
        upper = [texts[value] for texts, value in zip(above, top, strict=True)]
        for k, name in enumerate(table.columns.names[:-1]):
            if name not in KEYS:
                upper[k] = joined([labels.get(name) or typeset_symbol(name), upper[k]], " = ")
        for group in _parenthesised([key[-1] for key in keys]):
            headings.append((*upper, _heading(group, notes.titles, labels)))
            values = table[[(*top, measure) for measure in group]].to_numpy(dtype=float)
            decimals = _decimals(group, values[:, -1], options.digits)
            for entries, row, (value, *error) in zip(body, rows, values, strict=True):
                mark = "*" if (row, (*top, group[0])) in notes.starred else ""
                entries.append(Measured(value, error[0] if error else None, decimals, mark))
    # A level of the headings that says nothing is left out: the caption names a lone measure.
    kept = [k for k, level in enumerate(zip(*headings, strict=True)) if any(level)]
    if len(kept) > 1 and len({heading[-1] for heading in headings}) == 1:
        kept.pop()
    corner = [labels.get(name) or typeset_symbol(name) for name in table.index.names]
    header: list[str | tuple[str, ...]] = [*corner]
    header += (tuple(heading[k] for k in kept) for heading in headings)
    flat = [" ".join(filter(None, map(str, key))) for key in table.columns]
    numbers = pd.DataFrame(table).set_axis(flat, axis="columns").reset_index(allow_duplicates=True)
    text = with_formulas(options.caption, commands=True) if options.caption else notes.caption
    return Table(header, body, text, notes.note, len(corner), options.label, numbers)


def _level_labels(index: pd.Index, level: int, labels: Mapping[str, str], hat: bool) -> dict[Hashable, str]:
    """Return the text for each value of one level."""
    values = list(dict.fromkeys(index.get_level_values(level)))
    if index.names[level] == "parameter":
        return {name: labels.get(name) or typeset_symbol(name, hat) for name in values}
    return {value: labels.get(text, text) for value, text in zip(values, labels_of(values), strict=True)}


def _decimals(group: Sequence[str], values: Array, asked: int | None) -> int:
    """Return a column's decimals. By default they are three, or more if a typical entry would vanish."""
    if group[0].endswith("_count"):
        return 0
    if asked is not None:
        return asked
    digits = 1 if group[-1].endswith("_mcse") else 2
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return max(3, digits - 1 - math.floor(math.log10(np.median(sizes)))) if len(sizes) else 3
