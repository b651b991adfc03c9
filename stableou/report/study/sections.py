"""A grid's sections of the report."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from stableou.base.text import counted
from stableou.report.common.blocks import Block, Folded, Section, Table
from stableou.report.common.output import Output
from stableou.report.study import tabulate
from stableou.report.study.grids import GridResults
from stableou.report.study.trust import trust_table
from stableou.study.spec.report_options import FigureKind

_ROWS_ON_THE_PAGE = 250


@dataclass(frozen=True)
class _Writer:
    grid: GridResults
    output: Output

    def figures(self, kind: FigureKind) -> list[Block]:
        """The first is shown and the rest are folded. Those that are left out are owned up to."""
        options = self.grid.stored.options
        if kind not in options.figures:
            return []
        # Here, as elsewhere, a report without figures is spared the import of matplotlib.
        from stableou.report.study.figures.kinds import plans_of
        from stableou.report.study.figures.sheets import evenly

        blocks: list[Block] = []
        for every in plans_of(kind, self.grid):
            pictures = [
                self.output.picture(plan.name, plan.draw, plan.caption, plan.title)
                for plan in evenly(every, options.max_figures)
            ]
            blocks += pictures[:1]
            if rest := pictures[1:]:
                blocks.append(Folded(f"{counted(len(rest), 'more figure')} of this kind", rest))
            if len(every) > len(pictures):
                blocks.append(
                    f"Of the {len(every)} figures of this kind, {len(pictures)} evenly spaced ones are drawn;"
                    " the report option max_figures draws more."
                )
        return blocks

    def table(self, name: str, table: Table) -> Table:
        saved = self.output.table(self.grid.prefixed(name), table)
        if len(saved.rows) <= _ROWS_ON_THE_PAGE:
            return saved
        note = f" The first {_ROWS_ON_THE_PAGE} of {len(saved.rows):,} rows are shown; the files hold all."
        return replace(saved, rows=saved.rows[:_ROWS_ON_THE_PAGE], caption=saved.caption + note)

    def tables(self, named: Iterable[tabulate.Named]) -> list[Block]:
        if not self.grid.stored.options.tables:
            return []
        return [
            Folded(
                "Table: " + table.caption.partition(tabulate.ERRORS)[0].rstrip("."), [self.table(name, table)]
            )
            for name, table in named
            if table.rows
        ]


def grid_sections(grid: GridResults, output: Output) -> list[Section]:
    writer = _Writer(grid, output)
    fitted = grid.own(grid.stored["failure_rate_count"]).any()
    contents = _about_estimators(writer) if fitted else {}
    contents["Statistics"] = writer.tables(tabulate.statistics(grid))
    return [Section(title, blocks, folded=True) for title, blocks in contents.items() if blocks]


def _about_estimators(writer: _Writer) -> dict[str, list[Block]]:
    grid, figures, tables = writer.grid, writer.figures, writer.tables
    outcomes = tabulate.outcomes(grid)
    return {
        "Which estimator, from which n": _overview(writer),
        "Coverage": [
            *figures("coverage"),
            *figures("zip"),
            *tables(tabulate.coverage(grid)),
        ],
        "Efficiency": [*figures("efficiency"), *tables(tabulate.efficiency(grid))],
        "Errors": [
            *figures("errors"),
            *figures("qq"),
            *tables(tabulate.accuracy(grid)),
        ],
        "Failures": [
            *figures("failures"),
            outcomes if outcomes.rows else "Every fit ended ok.",
            *tables(tabulate.failures(grid)),
        ],
        "Tests and extras": [
            *figures("rejections"),
            *tables(tabulate.rejections(grid)),
        ],
        "Paired comparisons": []
        if grid.reference is None
        else [*figures("paired"), *tables(tabulate.comparisons(grid))],
        "All cells at once": figures("nested-loop"),
    }


def _overview(writer: _Writer) -> list[Block]:
    grid = writer.grid
    table = writer.table("trust", trust_table(grid))
    blocks: list[Block] = [table]
    if hidden := len(grid.parameters) - len(grid.drawn_parameters):
        blocks.append(
            f"The figures leave out the last {hidden} of the entries of μ; the tables hold them all."
        )
    return blocks
