"""The figures and tables that a study file asks for."""

from collections.abc import Callable

from stableou.base.errors import InputError
from stableou.report.common.blocks import Block, Notice
from stableou.report.common.output import Output
from stableou.report.study.custom.frames import as_spreadsheet
from stableou.report.study.custom.table import as_block, own_table
from stableou.report.study.grids import GridResults, Stored
from stableou.report.study.quantities import title
from stableou.report.study.tabulate import held
from stableou.study.spec.report_options import FigureOptions, TableOptions
from stableou.study.store.results import Results


def requested(
    stored: Stored, select: Callable[..., Results], output: Output
) -> tuple[list[Block], list[Block]]:
    """Them, and a notice for each that the results cannot give. It must not cost a long run its report."""
    blocks: list[Block] = []
    problems: list[Block] = []
    for key in ("custom_figures", "custom_tables"):
        for number, options in enumerate(getattr(stored.options, key), start=1):
            try:
                grid = stored.chosen(select(**options.where).summary, options.level, options.reference)
                blocks.append((_figure if key == "custom_figures" else _table)(grid, options, output))
            except InputError as error:
                problems.append(Notice(f"Entry {number} of the report's {key} is left out. {error}"))
    return blocks, problems


def _figure(grid: GridResults, options: FigureOptions, output: Output) -> Block:
    from stableou.report.study.custom.plot import own_figure

    figure = own_figure(grid, options)
    caption = f"The {title(options.measure)} against {grid.factor(options.x).symbol}.{held(grid)}"
    return output.picture(options.name or f"custom-{options.measure}", lambda: figure, caption)


def _table(grid: GridResults, options: TableOptions, output: Output) -> Block:
    table = own_table(grid, options)
    flat = table.set_axis([" ".join(map(str, key)).strip() for key in table.columns], axis="columns")
    ready = {"tex": table.to_latex().encode(), "csv": as_spreadsheet(flat.reset_index())}
    return output.table(options.name or "-".join(["custom", *options.measures]), as_block(table), **ready)
