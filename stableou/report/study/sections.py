"""Which figures and tables a report has, and the sections that show them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.estimators.status import Status, failed
from stableou.report.latex import with_formulas
from stableou.report.output import Output
from stableou.report.page import Block, Folded, Notice, Section
from stableou.report.study.advice import at
from stableou.report.study.selection import Selection, Stored
from stableou.report.study.tables import as_block, measure_table, report_table
from stableou.report.study.trust import trust_table
from stableou.report.tables import Entry, Table
from stableou.report.text import capitalised
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.spec.report_options import FigureOptions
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
    "Coverage": (["coverage", "zip"], ["coverage", "coverage_successes", "median_length"]),
    "Efficiency": (["efficiency"], ["efficiency", "efficiency_ms_successes"]),
    "Errors": (
        ["accuracy", "errors", "histogram", "qq"],
        ["bias", "spread", "rmse", "median_bias", "quartile_spread", "median_abs_error", "quantile"],
    ),
    "Further measures": (["measures"], []),
    "Failures": (["failures"], ["failures"]),
    "Paired comparisons": (["paired"], [f"paired-{name}" for name in COMPARISONS]),
    "All cells at once": (["nested-loop"], []),
    "Statistics": ([], ["statistics"]),
}


@dataclass(frozen=True)
class _Writer:
    grid: Selection
    output: Output
    # By default, any other grid gets one kind of figure, and its tables stay on the page.
    leading: bool

    @cached_property
    def kinds(self) -> Sequence[str]:
        grid, asked = self.grid, self.grid.stored.options.figures
        if asked != "auto":
            return asked
        kinds = ["rejections", "measures"]
        if not self.leading:
            return ["rejections" if grid.is_about_tests else "coverage"]
        if not grid.is_about_tests:
            kinds += ["coverage", "efficiency" if grid.has_true_bound else "accuracy"]
        if (grid.own(grid.stored["failure_rate"]) >= 0.01).any():
            kinds.append("failures")
        return kinds

    @cached_property
    def table_names(self) -> list[str]:
        stored, asked = self.grid.stored, self.grid.stored.options.tables
        if isinstance(asked, list):
            named = {measure: name for name, measures in _TABLES.items() for measure in measures}
            return list(dict.fromkeys(named.get(measure, measure) for measure in asked))
        if asked == "auto":
            # A study has these only because it asks for them.
            names = [
                "rejections",
                "size_corrected_power",
                "quantile",
                "extra_quantile",
                "statistics",
                *stored.own_measures,
            ]
            return names if self.grid.is_about_tests else [*names, "coverage", "median_abs_error", "extras"]
        return (
            [*(name for _, names in _SECTIONS.values() for name in names), *stored.own_measures]
            if asked
            else []
        )

    def figures(self, kind: str) -> list[Block]:
        """The first is shown and the rest are folded. The page says how many are left out."""
        options = self.grid.stored.options
        if kind not in self.kinds or not self.grid.fitted:
            return []
        # Here, as elsewhere, a report without figures is spared the import of matplotlib.
        from stableou.report.study.figures.kinds import evenly, plans_of

        blocks: list[Block] = []
        few = options.figures == "auto"
        for every in plans_of(kind, self.grid, thorough=not few):
            plans = evenly(every, options.max_figures or (2 if few else 4))
            pictures = [self.output.picture(self.prefixed(plan.name), plan.draw) for plan in plans]
            blocks += pictures[:1]
            if rest := pictures[1:]:
                blocks.append(Folded(f"{counted(len(rest), 'more figure')} of this kind", rest))
            if len(every) > len(pictures):
                blocks.append(
                    f"Of the {len(every)} figures of this kind, {len(pictures)} evenly spaced ones are drawn;"
                    " the report option max_figures draws more."
                )
        return blocks

    def table(self, name: str) -> list[Block]:
        grid, measures = self.grid, _TABLES.get(name, [name])
        if name not in self.table_names or measures[0] not in grid.stored.measures:
            return []
        if measures[0] in COMPARISONS and (grid.reference is None or not grid.fitted):
            return []
        table = report_table(grid, measures)
        if table is None:
            return []
        title = (
            name.removeprefix("paired-")
            if name in _TABLES and not name.startswith(("paired", "coverage"))
            else grid.stored.entry(measures[0]).title
        )
        if self.leading or grid.stored.options.tables != "auto":
            table = self.output.table(self.prefixed(name), table)
        return [Folded(f"Table: {capitalised(title)}", [on_the_page(table)])]

    def prefixed(self, name: str) -> str:
        return f"{self.grid.name[:30]}-{name}" if len(self.grid.stored.grids) > 1 else name


def on_the_page(table: Table) -> Table:
    if len(table.rows) <= _ROWS_ON_THE_PAGE:
        return table
    holder = "the files hold" if table.files else "tables/summary.csv holds"
    note = f"The first {_ROWS_ON_THE_PAGE} of {len(table.rows):,} rows are shown; {holder} all."
    return replace(table, rows=table.rows[:_ROWS_ON_THE_PAGE], note=f"{table.note} {note}".strip())


def grid_sections(grid: Selection, output: Output, leading: bool) -> list[Section]:
    writer = _Writer(grid, output, leading)
    placed = {name for _, names in _SECTIONS.values() for name in names}
    contents: dict[str, list[Block]] = {}
    for title, (kinds, names) in _SECTIONS.items():
        if title == "Coverage" and grid.fitted:
            contents["From which n the intervals hold"] = _trust(writer)
        if title == "Further measures":
            names = [name for name in writer.table_names if name not in placed]
        contents[title] = [block for kind in kinds for block in writer.figures(kind)]
        if title == "Failures" and (outcomes := _outcomes(grid)).rows:
            contents[title].append(outcomes)
        contents[title] += [block for name in names for block in writer.table(name)]
    return [Section(title, blocks, folded=True) for title, blocks in contents.items() if blocks]


def _trust(writer: _Writer) -> list[Block]:
    grid = writer.grid
    blocks: list[Block] = [on_the_page(writer.output.table(writer.prefixed("trust"), trust_table(grid)))]
    if hidden := len(grid.parameters) - len(grid.drawn_parameters):
        blocks.append(
            f"The figures leave out the last {hidden} of the entries of μ; the tables hold them all."
        )
    return blocks


def _outcomes(grid: Selection) -> Table:
    """Why fits did not end ok."""
    stored = grid.stored
    rows: list[list[Entry]] = []
    for estimator in grid.estimators:
        counts = stored["outcome_count"][grid.cells, estimator]
        for k, label in enumerate(stored.names("outcome")):
            if label != "ok" and counts[:, k].any():
                status = Status[label.upper()]
                meaning = f"{'Failed' if failed(status) else 'Warning'}: {status.meaning}."
                worst = grid.cells[int(np.argmax(counts[:, k] / np.maximum(counts.sum(axis=1), 1)))]
                where = at(grid.varying, worst).removeprefix(" at ")
                rows.append(
                    [
                        stored.estimators[estimator],
                        label,
                        meaning,
                        int(counts[:, k].sum()),
                        int(counts.sum()),
                        where,
                    ]
                )
    header = ["estimator", "status", "meaning", "fits", "of", "most often at"]
    return Table(header, rows, "How fits ended when not ok, in total over the grid's cells.")


def requested(
    stored: Stored, select: Callable[..., Results], output: Output
) -> tuple[list[Block], list[Block]]:
    """The study's own figures and tables, and a notice for each that the results cannot give.

    Such an entry must not cost a long run its report.
    """
    blocks: list[Block] = []
    problems: list[Block] = []
    for key in ("custom_figures", "custom_tables"):
        for number, options in enumerate(getattr(stored.options, key), start=1):
            try:
                chosen = stored.chosen(select(**options.where).summary, options.level, options.reference)
                if key == "custom_figures":
                    blocks.append(_requested_figure(chosen, options, output))
                else:
                    name = options.name or "-".join(["custom", *options.measures])
                    blocks.append(on_the_page(output.table(name, as_block(measure_table(chosen, options)))))
            except InputError as error:
                problems.append(Notice(f"Entry {number} of the report's {key} is left out. {error}"))
    return blocks, problems


def _requested_figure(chosen: Selection, options: FigureOptions, output: Output) -> Block:
    from stableou.report.study.figures.charts import chart_of
    from stableou.report.study.figures.layout import draw, shape
    from stableou.report.style import styled

    with styled():
        chart = chart_of(chosen, options)
    # A height that is too small is refused now, and not in a worker.
    shape(chart)
    text = with_formulas(options.caption, commands=True) if options.caption else ""
    return output.picture(options.name or f"custom-{options.measure}", partial(draw, chart), text)
