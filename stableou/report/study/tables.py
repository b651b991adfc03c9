"""A study's tables, pivoted from the tidy frame: the report's, and those that a user asks for."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.report import latex
from stableou.report.output import write_file
from stableou.report.page import listed
from stableou.report.study.captions import STARRED, caption, left_out
from stableou.report.study.factors import Factor, labels_of
from stableou.report.study.selection import KEYS, Selection, column
from stableou.report.tables import Entry, Measured, Setting, Table, as_latex
from stableou.study.spec.report_options import TableOptions

_IN_PARENTHESES = ("sd", "spread", "quartile_spread", "statistic_spread", "_mcse")
_PARTS = {"mcse": "MC error", "count": "replicates"}
# What the measures of a whole fit are called beside those of its parameters.
_WHOLE = {
    "joint_coverage": "joint",
    "joint_coverage_successes": "joint",
    "failure_rate": "failures",
    "warning_rate": "warnings",
}
Key = tuple[Any, ...]


def with_joint(frame: pd.DataFrame) -> pd.DataFrame:
    """The tidy frame, with a name in place of the parameter that a measure of the whole fit lacks."""
    names = frame["measure"].astype(object).map(_WHOLE).fillna(frame["parameter"].astype(object))
    return frame.assign(parameter=pd.Categorical(names, list(dict.fromkeys(names)), ordered=True))


def factor_heading(selection: Selection, factor: Factor) -> str:
    """A factor that is a parameter is marked, to tell it from that parameter's own column."""
    if factor.name not in selection.stored.parameters:
        return latex.typeset_symbol(factor.name)
    mark = "true"
    if any(each.name.startswith("local") for each in selection.factors):
        mark = "base"
    elif factor.name in selection.pseudo_true:
        mark = "simulated"
    return latex.joined([mark, latex.typeset_symbol(factor.name)], " ")


def report_table(selection: Selection, measures: Sequence[str]) -> Table | None:
    """A row for each cell and estimator, and a column for each parameter or extra; or the statistics."""
    stored, entry = selection.stored, selection.stored.entry(measures[0])
    names = selection.parameters if entry.subject == "parameter" else None
    what = ""
    if entry.subject == "extra" and entry.setting != "level":
        # The p-values have their rejection rates.
        names = [name for name in stored.names("extra") if not name.startswith("p_")]
        what = f"{entry.title} of the extras"
    frame = with_joint(selection.tidy(measures, names))
    if not (frame["count"] > 0).any():
        return None
    titles = {name: stored.entry(name).title for name in frame["measure"].unique()}
    down, corner = "estimator", "estimator"
    headings: list[str] = [
        latex.joined([latex.typeset_symbol(row.parameter), row.probability], ", ")
        for row in frame.itertuples()
    ]
    if entry.subject == "statistic":
        down, corner, what = "parameter", "statistic", "statistics of the paths"
        headings = [titles[name] for name in frame["measure"]]
    marks = np.where(left_out(frame) >= STARRED, "*", "")
    cells: dict[tuple[int, str], dict[str, Any]] = {}
    for row, heading, mark in zip(frame.itertuples(), headings, marks, strict=True):
        cells.setdefault((row.cell, getattr(row, down)), {})[heading] = (
            row,
            Measured(row.value, row.mcse, mark=mark),
        )
    columns = list(dict.fromkeys(headings))
    daggers = bool(frame["outside"].any() and not frame["outside"].all())
    rows: list[list[Entry]] = []
    for cell, name in product(selection.cells, frame[down].cat.categories):
        if own := cells.get((cell, name)):
            counts = sorted({row.count for row, _ in own.values()})
            labels: list[Entry] = [*(Setting(factor.label(cell)) for factor in selection.varying), name]
            if daggers:
                labels.append("†" if any(row.outside for row, _ in own.values()) else "")
            labels.append(counts[0] if len(counts) == 1 else f"{counts[0]}\N{EN DASH}{counts[-1]}")
            rows.append([*labels, *(own[each][1] if each in own else None for each in columns)])
    header = [*(factor_heading(selection, factor) for factor in selection.varying), corner]
    header += ["†", "R", *columns] if daggers else ["R", *columns]
    facts = {"what": what or listed(list(titles.values())), "with_errors": True}
    text, note = (caption(macro, selection, frame, **facts) for macro in ("table", "table_note"))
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
        """A float for `\\input`, which needs only booktabs. It is also written to the file `buf`, if any."""
        given = {
            key: value
            for key, value in {"caption": caption, "label": label, "digits": digits}.items()
            if value is not None
        }
        options = TableOptions.checked(self.notes.options.model_dump() | given)
        source = as_latex(as_block(self, replace(self.notes, options=options)))
        if buf is not None:
            write_file(Path(buf), source.encode())
        return source


def measure_table(selection: Selection, options: TableOptions) -> MeasureTable:
    """The table that the options ask for."""
    parts = {name: _split(selection, name) for name in options.measures}
    measures = list(dict.fromkeys(measure for name, (measure, _) in parts.items() if name != "truth")) or [
        "bias"
    ]
    tidy = selection.tidy(measures, options.parameter)
    if tidy.empty:
        raise InputError(f"There is no {listing(options.measures)} to tabulate in this selection.")
    pieces = []
    for name, (measure, source) in parts.items():
        own = tidy[tidy["measure"] == measure]
        if name == "truth":
            own = (
                tidy[tidy["truth"].notna()]
                .drop_duplicates(["cell", "fit", "parameter"])
                .assign(probability="")
            )
        starred = (left_out(own) >= STARRED) & (source not in ("truth", "count"))
        pieces.append(own.assign(value=own[source], measure=name, starred=starred))
    frame = pd.concat(pieces)
    frame["measure"] = pd.Categorical(frame["measure"], options.measures, ordered=True)
    frame["probability"] = pd.Categorical(
        frame["probability"], list(dict.fromkeys(["", *tidy["probability"]])), ordered=True
    )
    rows, columns = _arranged(selection, options, frame)
    index, header = (frame[keys].drop_duplicates().sort_values(keys) for keys in (rows, columns))
    places = [
        pd.MultiIndex.from_frame(side).get_indexer(pd.MultiIndex.from_frame(frame[list(side)]))
        for side in (index, header)
    ]
    numbers = np.full((len(index), len(header)), np.nan)
    numbers[*places] = frame["value"]
    sides = [_index(selection, side) for side in (index, header)]
    table = MeasureTable(numbers, sides[0].get_level_values(0) if len(rows) == 1 else sides[0], sides[1])
    titles = {
        name: _PARTS.get(source) or (source if name == "truth" else selection.stored.entry(measure).title)
        for name, (measure, source) in parts.items()
    }
    what = [_heading(group, titles, {}) for group in _paired(options.measures)]
    texts = [
        caption(macro, selection, tidy, what=listing(what, len(what))) for macro in ("table", "table_note")
    ]
    stars = zip(
        *(side[place[frame["starred"].to_numpy()]] for side, place in zip(sides, places, strict=True)),
        strict=True,
    )
    table.notes = Notes(options, texts[0], texts[1], titles, frozenset(stars))
    return table


def _split(selection: Selection, name: str) -> tuple[str, str]:
    """The measure behind a name such as rmse_mcse, and the column of the tidy frame that holds it."""
    if name == "truth":
        return name, "truth"
    found = re.fullmatch(r"(.+)_(mcse|count)", name)
    return (found[1], found[2]) if found and name not in selection.stored.measures else (name, "value")


def _arranged(
    selection: Selection, options: TableOptions, frame: pd.DataFrame
) -> tuple[list[str], list[str]]:
    """Whatever varies and is not named makes rows, but for the parameters: nothing is ever averaged over."""
    rows, columns = (
        [selection.key(name) for name in names or [] if name != "measure"]
        for names in (options.rows, options.columns)
    )
    if twice := [key for key in rows + columns if (rows + columns).count(key) > 1]:
        raise InputError(f"{twice[0]} is named twice among rows and columns.")
    if "parameter" not in rows + columns:
        columns.append("parameter")
    if "probability" not in rows + columns and set(frame["probability"]) != {""}:
        columns.append("probability")
    free = [column(factor) for factor in selection.varying if column(factor) not in rows + columns]
    # A factor that follows one in the columns, as T = n^0.6 does, would spread each row over a diagonal.
    for key in [key for key in free if key in selection.links]:
        kept = [each for each in [*free, *rows, *columns] if each not in (key, *KEYS)]
        if set(kept) & set(columns) and len(frame[kept].drop_duplicates()) == frame["cell"].nunique():
            free.remove(key)
    rows = free + rows
    if "estimator" not in rows + columns and frame["estimator"].nunique() > 1:
        rows.append("estimator")
    return rows or ["n" if "estimator" in columns else "estimator"], [*columns, "measure"]


def _index(selection: Selection, labels: pd.DataFrame) -> pd.MultiIndex:
    """With the factors' exact values in place of their labels."""
    factors = {column(factor): factor for factor in selection.factors}
    levels = [
        [factors[str(key)].values[code] for code in values.cat.codes] if key in factors else list(values)
        for key, values in labels.items()
    ]
    return pd.MultiIndex.from_arrays(
        levels, names=[factors[key].name if key in factors else key for key in labels]
    )


def _paired(measures: Sequence[str]) -> list[list[str]]:
    """A standard deviation or a Monte Carlo error goes in parentheses after the measure before it."""
    groups: list[list[str]] = []
    for measure in measures:
        if groups and len(groups[-1]) == 1 and groups[-1] != ["truth"] and measure.endswith(_IN_PARENTHESES):
            groups[-1].append(measure)
        else:
            groups.append([measure])
    return groups


def _heading(group: Sequence[str], titles: Mapping[str, str], labels: Mapping[str, str]) -> str:
    first, *rest = (labels.get(name, titles.get(name, name)) for name in group)
    return latex.joined([first, " (", rest[0], ")"]) if rest else first


def as_block(table: MeasureTable, notes: Notes | None = None) -> Table:
    """The table as the page and the files show it."""
    notes = notes or table.notes
    options = notes.options
    labels = {name: latex.with_formulas(text, commands=True) for name, text in options.labels.items()}
    hat = not any(name == "truth" or "coverage" in name or "length" in name for name in options.measures)
    rows = [key if isinstance(key, tuple) else (key,) for key in table.index]
    shown = [_level_labels(table.index, k, labels, hat) for k in range(table.index.nlevels)]
    above = [_level_labels(table.columns, k, labels, hat) for k in range(table.columns.nlevels - 1)]
    headings, columns = [], []
    for top, keys in groupby(table.columns, lambda key: key[:-1]):
        for group in _paired([key[-1] for key in keys]):
            values = table[[(*top, measure) for measure in group]].to_numpy(dtype=float)
            decimals = 0 if group[0].endswith("_count") else options.digits
            if decimals is None:
                decimals = _decimals(values[:, -1], 1 if group[-1].endswith("_mcse") else 2)
            marks = ["*" if (row, (*top, group[0])) in notes.starred else "" for row in rows]
            columns.append(
                [
                    Measured(each[0], each[1] if len(each) > 1 else None, decimals, mark)
                    for each, mark in zip(values, marks, strict=True)
                ]
            )
            named = [
                texts[value]
                if name in KEYS
                else latex.joined([labels.get(name) or latex.typeset_symbol(name), texts[value]], " = ")
                for name, texts, value in zip(table.columns.names, above, top, strict=False)
            ]
            headings.append((*named, _heading(group, notes.titles, labels)))
    # A level of the headings that says nothing is left out: the caption names a lone measure.
    kept = [k for k, level in enumerate(zip(*headings, strict=True)) if any(level)]
    if len(kept) > 1 and len({heading[-1] for heading in headings}) == 1:
        kept.pop()
    corner = [labels.get(name) or latex.typeset_symbol(name) for name in table.index.names]
    body = [
        [*(Setting(texts[value]) for texts, value in zip(shown, row, strict=True)), *entries]
        for row, entries in zip(rows, zip(*columns, strict=True), strict=True)
    ]
    flat = pd.DataFrame(table).set_axis(
        [" ".join(filter(None, map(str, key))) for key in table.columns], axis="columns"
    )
    text = latex.with_formulas(options.caption, commands=True) if options.caption else notes.caption
    header: list[str | tuple[str, ...]] = [
        *corner,
        *(tuple(heading[k] for k in kept) for heading in headings),
    ]
    return Table(
        header, body, text, notes.note, len(corner), options.label, flat.reset_index(allow_duplicates=True)
    )


def _level_labels(index: pd.Index, level: int, labels: Mapping[str, str], hat: bool) -> dict[Any, str]:
    """The text for each value of one level."""
    values = list(dict.fromkeys(index.get_level_values(level)))
    if index.names[level] == "parameter":
        return {name: labels.get(name) or latex.typeset_symbol(name, hat) for name in values}
    return {value: labels.get(text, text) for value, text in zip(values, labels_of(values), strict=True)}


def _decimals(values: Array, shown: int) -> int:
    """Three, or as many as show so many digits of a typical entry."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return max(3, shown - 1 - math.floor(math.log10(np.median(sizes)))) if len(sizes) else 3
