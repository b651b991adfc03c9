"""Which figures and tables a report has, and the sections that show them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.estimators.status import Status, failed
from stableou.report.latex import with_formulas
from stableou.report.output import Output
from stableou.report.page import Block, Folded, Notice, Picture, Section
from stableou.report.study.advice import trust_table
from stableou.report.study.factors import settings_at
from stableou.report.study.selection import Selection, StoredStudy
from stableou.report.study.tables import formatted, measure_table, report_table
from stableou.report.style import styled
from stableou.report.tables import Row, Table
from stableou.report.text import capitalised
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.spec.report_options import FigureOptions, TableOptions
from stableou.study.store.results import Results

_ROWS_ON_THE_PAGE = 250
# Tables of several measures, and those that are not named after their measure.
_TABLES = {
    "coverage": ["coverage", "joint_coverage"],
    "coverage_successes": ["coverage_successes", "joint_coverage_successes"],
    "failures": ["failure_rate", "warning_rate"],
    "rejections": ["rejection_rate"],
    "extras": ["extra_mean"],
    "statistics": ["statistic_mean", "statistic_median", "statistic_spread"],
    **{f"paired-{name}": [name] for name in COMPARISONS},
}
# Each section's kinds of figure, and its tables.
_SECTIONS = {
    "Tests and extras": (["rejections"], ["rejections", "size_corrected_power", "extras", "extra_quantile"]),
    "From which n the intervals hold": ([], ["trust"]),
    "Coverage": (["coverage", "zip"], ["coverage", "coverage_successes", "median_length"]),
    "Efficiency": (["efficiency"], ["efficiency", "efficiency_ms_successes"]),
    "Errors": (
        ["accuracy", "errors", "histogram", "qq"],
        ["bias", "spread", "rmse", "median_bias", "quartile_spread", "median_abs_error", "quantile"],
    ),
    "Further measures": (["measures"], []),
    "Failures": (["failures"], ["outcomes", "failures"]),
    "Paired comparisons": (["paired"], [f"paired-{name}" for name in COMPARISONS]),
    "All cells at once": (["nested-loop"], []),
    "Statistics": ([], ["statistics"]),
}
# A study has these only because it asks for them, so they are shown by default.
_ASKED_FOR = ("rejections", "size_corrected_power", "quantile", "extra_quantile", "statistics")


@dataclass(frozen=True)
class GridReport:
    """One grid's part of the report."""

    grid: Selection
    output: Output
    # Whether it is behind the first screen. By default, any other grid gets one kind of figure, and its
    # tables stay on the page.
    leading: bool

    def blocks(self) -> list[Block]:
        grid, blocks = self.grid, list[Block]()
        placed = {name for _, names in _SECTIONS.values() for name in names}
        for title, (kinds, names) in _SECTIONS.items():
            contents = [block for kind in kinds if kind in self._kinds for block in self._figures(kind)]
            if title == "Further measures":
                names = [name for name in self._table_names if name not in placed]
            contents += filter(None, map(self._table, names))
            if contents:
                blocks.append(Section(title, contents, folded=True))
        if self._kinds and (hidden := len(grid.parameters) - len(grid.drawn_parameters)):
            note = f"The figures leave out the last {hidden} of the entries of μ; the tables hold them all."
            blocks.append(note)
        return blocks

    @cached_property
    def _kinds(self) -> Sequence[str]:
        grid, asked = self.grid, self.grid.stored.options.figures
        if not grid.fitted:
            return []
        if asked != "auto":
            return asked
        if not self.leading:
            return ["rejections" if grid.is_about_tests else "coverage"]
        kinds = ["rejections", "measures"]
        if not grid.is_about_tests:
            kinds += ["coverage", "efficiency" if grid.has_true_bound else "accuracy"]
        if (grid.take(grid.stored["failure_rate"]) >= 0.01).any():
            kinds.append("failures")
        return kinds

    @cached_property
    def _table_names(self) -> list[str]:
        stored, asked = self.grid.stored, self.grid.stored.options.tables
        if isinstance(asked, list):
            named = {measure: name for name, measures in _TABLES.items() for measure in measures}
            return list(dict.fromkeys(named.get(measure, measure) for measure in asked))
        if asked == "auto":
            names = [*_ASKED_FOR, *stored.users_measures]
            return names if self.grid.is_about_tests else [*names, "coverage", "median_abs_error", "extras"]
        every = [name for _, names in _SECTIONS.values() for name in names]
        return [*every, *stored.users_measures] if asked else []

    def _figures(self, kind: str) -> list[Block]:
        """Return the figures of one kind: the first shown, the rest folded, and how many are left out."""
        # Here, as elsewhere, a report without figures is spared the import of matplotlib.
        from stableou.report.study.figures.kinds import evenly, plans_of

        options, blocks = self.grid.stored.options, list[Block]()
        few = options.figures == "auto"
        for every in plans_of(kind, self.grid, thorough=not few):
            plans = evenly(every, options.max_figures or (2 if few else 4))
            pictures = [self.output.picture(self._prefixed(plan.name), plan.draw) for plan in plans]
            blocks += pictures[:1]
            if rest := pictures[1:]:
                blocks.append(Folded(f"{counted(len(rest), 'more figure')} of this kind", rest))
            if len(every) > len(pictures):
                blocks.append(
                    f"Of the {len(every)} figures of this kind, {len(pictures)} evenly spaced ones are drawn;"
                    " the report option max_figures draws more."
                )
        return blocks

    def _table(self, name: str) -> Block | None:
        """Return the table of this name, if it has entries and is wanted, as outcomes and trust are."""
        grid, measures = self.grid, _TABLES.get(name, [name])
        if name == "outcomes":
            return _outcomes(grid)
        if name == "trust":
            table = trust_table(grid)
            return _on_the_page(self.output.table(self._prefixed(name), table)) if table else None
        if name not in self._table_names or measures[0] not in grid.stored.measures:
            return None
        if measures[0] in COMPARISONS and (grid.reference is None or not grid.fitted):
            return None
        if (table := report_table(grid, measures)) is None:
            return None
        if self.leading or grid.stored.options.tables != "auto":
            table = self.output.table(self._prefixed(name), table)
        by_name = name in ("failures", "rejections", "extras", "statistics")
        title = name if by_name else grid.stored.measure(measures[0]).title
        return Folded(f"Table: {capitalised(title)}", [_on_the_page(table)])

    def _prefixed(self, name: str) -> str:
        return f"{self.grid.name[:30]}-{name}" if len(self.grid.stored.grids) > 1 else name


def _on_the_page(table: Table) -> Table:
    if len(table.rows) <= _ROWS_ON_THE_PAGE:
        return table
    holder = "the files hold" if table.files else "tables/summary.csv holds"
    note = f"The first {_ROWS_ON_THE_PAGE} of {len(table.rows):,} rows are shown; {holder} all."
    return replace(table, rows=table.rows[:_ROWS_ON_THE_PAGE], note=f"{table.note} {note}".strip())


def _outcomes(grid: Selection) -> Table | None:
    """Return a table of why fits did not end ok, if any did not."""
    stored, rows = grid.stored, list[Row]()
    for estimator in grid.estimators:
        counts = stored["outcome_count"][grid.cells, estimator]
        for label, by_cell in zip(stored.names("outcome"), counts.T, strict=True):
            if label != "ok" and by_cell.any():
                status = Status[label.upper()]
                meaning = f"{'Failed' if failed(status) else 'Warning'}: {status.meaning}."
                worst = grid.cells[int(np.argmax(by_cell / np.maximum(counts.sum(axis=1), 1)))]
                totals, where = (int(by_cell.sum()), int(counts.sum())), settings_at(grid.varying, worst)
                rows.append([stored.estimators[estimator], label, meaning, *totals, where])
    header = ["estimator", "status", "meaning", "fits", "of", "most often at"]
    return (
        Table(header, rows, "How fits ended when not ok, in total over the grid's cells.") if rows else None
    )


def requested(stored: StoredStudy, results: Results, output: Output) -> tuple[list[Block], list[Notice]]:
    """Return the study's own figures and tables, and a notice for each that the results cannot give.

    Such an entry must not cost a long run its report.
    """
    blocks, problems = list[Block](), list[Notice]()
    for key, make in (("custom_figures", _requested_figure), ("custom_tables", _requested_table)):
        for number, options in enumerate(getattr(stored.options, key), start=1):
            try:
                part = results.select(**options.where).summary
                chosen = stored.showing(options.level, options.reference).select(part)
                blocks.append(make(chosen, options, output))
            except InputError as error:
                problems.append(Notice(f"Entry {number} of the report's {key} is left out. {error}"))
    return blocks, problems


def _requested_table(chosen: Selection, options: TableOptions, output: Output) -> Table:
    table, name = measure_table(chosen, options), options.name or "-".join(["custom", *options.measures])
    return _on_the_page(output.table(name, formatted(table, table.notes)))


def _requested_figure(chosen: Selection, options: FigureOptions, output: Output) -> Picture:
    from stableou.report.study.figures.charts import chart_of
    from stableou.report.study.figures.layout import draw

    with styled():
        chart = chart_of(chosen, options)
    text = with_formulas(options.caption or "", commands=True)
    return output.picture(options.name or f"custom-{options.measure}", partial(draw, chart), text)
