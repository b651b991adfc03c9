"""The figures that each kind in the report's options stands for, split so that each stays legible."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import pandas as pd

from stableou.report.drawing import Drawing
from stableou.report.study.factors import Factor
from stableou.report.study.figures.charts import Chart, chart_of
from stableou.report.study.figures.layout import draw
from stableou.report.study.figures.loops import draw_loop
from stableou.report.study.selection import OF_TESTS, Selection, grouped
from stableou.report.study.tables import with_joint
from stableou.study.spec.design import TEXT_FACTORS
from stableou.study.spec.report_options import FigureOptions

Item = TypeVar("Item")
MOST_COLUMNS, MOST_ESTIMATORS, MOST_ROWS, _MOST_CELLS = 6, 7, 8, 300


@dataclass(frozen=True)
class Plan:
    """A figure that is drawn only if it is wanted."""

    name: str
    draw: Callable[[], Drawing]


def plans_of(kind: str, grid: Selection, thorough: bool = True) -> list[list[Plan]]:
    """In series, of which each is thinned on its own. Unless `thorough`, a kind has one horizontal axis."""
    x, stored = grid.x_factor(), grid.stored
    if kind == "coverage":
        return [_curves("coverage", grid, ["coverage", "joint_coverage"], x, yscale="arcsine")]
    if kind == "efficiency":
        alongs = dict.fromkeys([grid.x_factor("beta"), x] if thorough else [x])
        return [_curves(f"efficiency-by-{along.name}", grid, ["efficiency"], along) for along in alongs]
    if kind == "accuracy":
        return [_curves("accuracy", grid, ["median_abs_error"], x)]
    if kind == "measures":
        return [_curves(name, grid, [name], x) for name in stored.own_measures]
    if kind == "failures":
        return [_curves("failures", grid, ["failure_rate", "warning_rate"], x, yscale="arcsine")]
    if kind == "rejections":
        tests = [name for name in OF_TESTS if name in stored.measures]
        names = {"rejection_rate": "rejections"}
        return [_curves(names.get(name, name), grid, [name], grid.x_for_power()) for name in tests]
    if kind == "paired":
        others = [k for k in grid.estimators if k != grid.reference]
        return (
            []
            if grid.reference is None
            else [
                _curves("paired", grid.part(grid.cells, others), ["efficiency_ratio"], x.within(grid.cells))
            ]
        )
    if kind == "nested-loop":
        loops = [_loops("error", grid, ["median_abs_error"])] if grid.varying else []
        return loops + (
            [_loops("coverage", grid, ["coverage", "joint_coverage"])] if len(grid.varying) > 1 else []
        )
    return [_distributions(kind, grid)]


def _frame(part: Selection, measures: Sequence[str]) -> pd.DataFrame:
    of_parameters = part.stored.entry(measures[0]).subject == "parameter"
    return with_joint(part.drawable(part.tidy(measures, part.drawn_parameters if of_parameters else None)))


def _plans(
    name: str,
    grid: Selection,
    part: Selection,
    frame: pd.DataFrame,
    drawer: Callable[[Selection, pd.DataFrame], Drawing],
) -> Iterator[Plan]:
    """Named after the factors that vary in the grid and not in this part."""
    held = [part.factor(factor.name) for factor in reversed(grid.varying) if factor.name not in grid.links]
    settings = "".join(f"-{factor.name}-{factor.labels[0]}" for factor in held if len(factor.labels) == 1)
    for subjects in chunks(list(frame["parameter"].unique()), MOST_ROWS):
        rows = frame[frame["parameter"].isin(subjects)]
        yield Plan(name + settings.replace("\N{MINUS SIGN}", "m"), partial(drawer, part, rows))


def _draw(part: Selection, frame: pd.DataFrame, **options: Any) -> Drawing:
    return draw(chart_of(part, FigureOptions(**options), frame))


def _curves(name: str, grid: Selection, measures: Sequence[str], x: Factor, **options: Any) -> list[Plan]:
    x, plans = grid.factor(x.name), list[Plan]()
    if measures[0] == "failure_rate":
        options["ylabel"] = "Share of the fits"
    for part in pages(grid, grid.series(x), grid.beside(x)):
        frame = _frame(part, measures)
        columns = [factor.name for factor in grid.beside(x) if len(part.factor(factor.name).labels) > 1]
        layout: dict[str, Any] = {"rows": ["parameter"], "columns": columns, "lines": ["estimator"]}
        if (
            part.stored.entry(measures[0]).subject == "extra"
            and len(frame[["estimator", "parameter"]].drop_duplicates()) <= 10
        ):
            layout |= {"rows": [], "lines": varying_keys(frame, ["parameter", "estimator"])}
        plans += _plans(
            name, grid, part, frame, partial(_draw, measure=measures[0], x=x.name, **layout, **options)
        )
    return plans


def varying_keys(frame: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if frame[key].nunique() > 1]


def _distributions(kind: str, grid: Selection) -> list[Plan]:
    """At the largest n that has results."""
    n, ran = grid.factor("n"), grid.stored["failure_rate_count"][:, grid.estimators].any(axis=1)
    largest = [[cell for cell in cells if ran[cell]][-1:] for cells in grid.series(n)]
    measures = {"qq": ["rms_stderr", "joint_coverage_successes"], "zip": ["length"], "errors": ["bias"]}
    plans: list[Plan] = []
    for part in pages(
        grid, list(filter(None, largest)), grid.beside(n), 1 if kind == "zip" else MOST_COLUMNS
    ):
        if kind == "errors" and not part.own(part.stored["efficiency_count"]).any():
            continue
        frame = _frame(part, measures.get(kind, ["rms_stderr"]))
        columns = [factor.name for factor in [*grid.beside(n), n] if len(part.factor(factor.name).labels) > 1]
        layout: dict[str, Any] = {"rows": ["parameter"], "columns": columns, "lines": ["estimator"]}
        if kind == "zip":
            layout = {"rows": ["estimator"], "columns": ["parameter"], "lines": []}
        plans += _plans(kind, grid, part, frame, partial(_draw, measure=kind, **layout))
    return plans


def _loops(name: str, grid: Selection, measures: Sequence[str]) -> list[Plan]:
    options = FigureOptions(measure=measures[0], yscale="arcsine" if name == "coverage" else None)
    plans: list[Plan] = []
    for cells in chunks(grid.cells, _MOST_CELLS):
        for estimators in chunks(grid.estimators, MOST_ESTIMATORS):
            part = grid.part(cells, estimators)
            plans += _plans(
                f"nested-loop-{name}", grid, part, _frame(part, measures), partial(_draw_loop, options)
            )
    return plans


def _draw_loop(options: FigureOptions, part: Selection, frame: pd.DataFrame) -> Drawing:
    return draw_loop(Chart(part, frame, options, None, rows=["parameter"], lines=["estimator"]))


def pages(
    grid: Selection, columns: list[list[int]], factors: list[Factor], most: int = MOST_COLUMNS
) -> list[Selection]:
    """Parts of the grid whose columns of cells fit across a page. As few factors as possible are held fixed.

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
        for firsts in chunks(group, most)
        for estimators in chunks(grid.estimators, MOST_ESTIMATORS)
    ]


def chunks(items: Sequence[Item], most: int) -> list[list[Item]]:
    """As few runs as possible of at most this length, and of nearly equal lengths."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k * (len(items) - 1) / max(1, most - 1))] for k in range(most)]
