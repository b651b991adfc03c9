"""The figures that each kind in the report's options stands for."""

from collections.abc import Callable, Iterable
from functools import partial

from stableou.report.study.figures import distributions, loops, performance
from stableou.report.study.figures.sheets import Plan, x_factor
from stableou.report.study.figures.zips import zips
from stableou.report.study.grids import GridResults
from stableou.study.spec.report_options import FigureKind


def plans_of(kind: FigureKind, grid: GridResults) -> list[list[Plan]]:
    """In series, of which each is thinned and folded on its own."""
    alongs = {x_factor(grid, along).name: along for along in ("beta", "n")}.values()
    makers: dict[FigureKind, list[Callable[[GridResults], Iterable[Plan]]]] = {
        "coverage": [performance.coverage],
        "zip": [zips],
        "efficiency": [partial(performance.efficiency, along=along) for along in alongs],
        "errors": [distributions.errors],
        "qq": [distributions.quantiles],
        "failures": [performance.failures],
        "rejections": [performance.rejections],
        "paired": [performance.paired],
        "nested-loop": [loops.error_loops, loops.coverage_loops],
    }
    return [list(maker(grid)) for maker in makers[kind]]
