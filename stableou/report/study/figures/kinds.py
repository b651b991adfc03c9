"""The figures that each kind in the report's options stands for, split so that each stays legible."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd

from stableou.report.drawing import Drawing
from stableou.report.study.captions import caption
from stableou.report.study.factors import Factor, grouped
from stableou.report.study.figures.charts import Chart
from stableou.report.study.figures.layout import draw, draw_nested_loop
from stableou.report.study.frames import drawable, tidy, with_joint
from stableou.report.study.selection import MOST_ESTIMATORS, TEST_MEASURES, Selection
from stableou.report.style import PAGE_WIDTH
from stableou.report.text import MINUS
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.report_options import FigureOptions

Item = TypeVar("Item")
MOST_COLUMNS, _MOST_ROWS, _MOST_LINES, _MOST_CELLS = 6, 8, 10, 300
# The measures that a figure of the report shows in further rows, below the one that names it.
_BELOW = {"coverage": ["joint_coverage"], "failure_rate": ["warning_rate"]}
# The measures that count the replicates in a figure of their distribution.
_COUNTING = {
    "histogram": ["rms_stderr"],
    "qq": ["rms_stderr", "joint_coverage_successes"],
    "zip": ["length"],
    "errors": ["bias"],
}


@dataclass(frozen=True)
class Plan:
    """A figure that is drawn only if it is wanted."""

    name: str
    chart: Chart
    drawer: Callable[[Chart], Drawing] = draw

    def draw(self) -> Drawing:
        return self.drawer(self.chart)


def plans_of(kind: str, grid: Selection, thorough: bool = True) -> list[list[Plan]]:
    """Return sequences of figures, each to be thinned on its own. Unless `thorough`, a kind has one x."""
    x, stored = grid.x_factor(), grid.stored
    if kind in _COUNTING:
        return [_distributions(kind, grid)]
    if kind == "efficiency":
        axes = dict.fromkeys([grid.x_factor("beta"), x] if thorough else [x])
        return [_curves(f"efficiency-by-{along.name}", grid, "efficiency", along) for along in axes]
    if kind == "measures":
        return [_curves(name, grid, name, x) for name in stored.users_measures]
    if kind == "rejections":
        named = zip(("rejections", "size_corrected_power"), TEST_MEASURES, strict=True)
        x = grid.x_for_power()
        return [_curves(name, grid, measure, x) for name, measure in named if measure in stored.measures]
    if kind == "paired":
        if grid.reference is None:
            return []
        others = grid.part(grid.cells, [k for k in grid.estimators if k != grid.reference])
        return [_curves("paired", others, "efficiency_ratio", others.factor(x.name))]
    if kind == "nested-loop":
        plans = [_nested_loops("error", grid, "median_abs_error")] if grid.varying else []
        if len(grid.varying) > 1:
            plans.append(_nested_loops("coverage", grid, "coverage"))
        return plans
    measure = {"coverage": "coverage", "accuracy": "median_abs_error", "failures": "failure_rate"}[kind]
    return [_curves(kind, grid, measure, x)]


def draw_overview(
    part: Selection,
    frame: pd.DataFrame,
    x: Factor,
    columns: list[str],
    worst_over: list[str],
    set_aside: bool,
) -> Drawing:
    """Draw the first screen's figure, with a row for each measure. A point is the worst over some factors."""
    labels = {"coverage": "Lowest coverage", "efficiency": "Lowest efficiency"} if worst_over else {}
    two_rows = frame["measure"].nunique() > 1 and any(frame[key].nunique() > 1 for key in columns)
    options = FigureOptions(
        labels=labels, measure=frame["measure"].iloc[0], width=PAGE_WIDTH, height=3.4 if two_rows else 2.6
    )
    chart = Chart(part, frame, options, x, ["measure"], columns, ["estimator"], predictions=False)
    figure = draw(chart)
    facts = {"what": chart.what, "worst_over": worst_over, "set_aside": set_aside}
    figure.caption = caption("overview", part, frame, part.settings(), **facts)
    return figure


def _chart(part: Selection, measure: str, x: Factor | None = None) -> Chart:
    """Return a chart with a row for each parameter and a line for each estimator. It may be empty."""
    measures = _COUNTING.get(measure, [measure, *_BELOW.get(measure, [])])
    names = part.drawn_parameters if part.stored.measure(measures[0]).subject == "parameter" else None
    frame = with_joint(drawable(tidy(part, measures, names)))
    options = FigureOptions(
        measure=measure,
        yscale="arcsine" if measure in ("coverage", "failure_rate") else None,
        ylabel="Share of the fits" if measure == "failure_rate" else None,
    )
    return Chart(part, frame, options, x, rows=["parameter"], lines=["estimator"])


def _plans(name: str, grid: Selection, chart: Chart) -> Iterator[Plan]:
    """Yield a chart in parts of not too many rows, named after the grid's factors that it holds fixed."""
    for factor in reversed(grid.varying):
        labels = chart.selection.factor(factor.name).labels
        if factor.name not in grid.links and len(labels) == 1:
            name += f"-{factor.name}-{labels[0].replace(MINUS, 'm')}"
    subjects = chart.frame["parameter"]
    for some in _chunks(list(subjects.unique()), _MOST_ROWS):
        yield Plan(name, replace(chart, frame=chart.frame[subjects.isin(some)]))


def _varying_columns(part: Selection, factors: Sequence[Factor]) -> list[str]:
    return [factor.column for factor in factors if len(part.factor(factor.name).labels) > 1]


def _curves(name: str, grid: Selection, measure: str, x: Factor) -> list[Plan]:
    factors, plans = grid.series_factors(x), list[Plan]()
    for part in pages(grid, grid.series(x), factors):
        chart = _chart(part, measure, part.factor(x.name))
        chart = replace(chart, columns=_varying_columns(part, factors))
        # A few tests are compared in one panel.
        keys = ["parameter", "estimator"]
        if grid.stored.measure(measure).subject == "extra" and chart.count(keys) <= _MOST_LINES:
            chart = replace(chart, rows=[], lines=[key for key in keys if chart.count([key]) > 1])
        plans += _plans(name, grid, chart)
    return plans


def _distributions(kind: str, grid: Selection) -> list[Plan]:
    n, plans = grid.factor("n"), list[Plan]()
    factors, columns = grid.series_factors(n), [[cell] for cell in grid.at_largest_n()]
    for part in pages(grid, columns, factors, 1 if kind == "zip" else MOST_COLUMNS):
        chart = _chart(part, kind)
        if kind == "zip":
            plans += _plans(kind, grid, replace(chart, rows=["estimator"], columns=["parameter"], lines=[]))
        elif kind != "errors" or part.has_measured("efficiency"):
            plans += _plans(kind, grid, replace(chart, columns=_varying_columns(part, [*factors, n])))
    return plans


def _nested_loops(name: str, grid: Selection, measure: str) -> list[Plan]:
    return [
        replace(plan, drawer=draw_nested_loop)
        for cells in _chunks(grid.cells, _MOST_CELLS)
        for estimators in _chunks(grid.estimators, MOST_ESTIMATORS)
        for plan in _plans(f"nested-loop-{name}", grid, _chart(grid.part(cells, estimators), measure))
    ]


def pages(
    grid: Selection, columns: list[list[int]], factors: list[Factor], most: int = MOST_COLUMNS
) -> list[Selection]:
    """Split a grid into parts whose columns of cells fit across a page, holding few factors fixed.

    The noise law and its like are the last to be held, since a study that varies them is about them.
    """
    by_first = {cells[0]: cells for cells in columns}
    order = sorted(factors, key=lambda factor: factor.name in TEXT_FACTORS)
    for held in range(max(1, len(order))):
        groups = grouped(list(by_first), order[:held])
        if all(len(group) <= most for group in groups):
            break
    return [
        grid.part([cell for first in firsts for cell in by_first[first]], estimators)
        for group in groups
        for firsts in _chunks(group, most)
        for estimators in _chunks(grid.estimators, MOST_ESTIMATORS)
    ]


def _chunks(items: Sequence[Item], most: int) -> list[list[Item]]:
    """Split into as few runs as possible of at most this length, and of nearly equal lengths."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most so many items, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k * (len(items) - 1) / max(1, most - 1))] for k in range(most)]
