"""Figures of the summary: coverage, efficiency, failures, rejections and paired comparisons."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from stableou.inference.intervals.wald import size_of
from stableou.report.common.names import words
from stableou.report.study.figures.charts import MeasureChart
from stableou.report.study.figures.sheets import Plan, Sheet, chunks, sheets, x_factor
from stableou.report.study.grids import GridResults
from stableou.report.study.quantities import Curve, Quantity, is_share, quantities
from stableou.study.spec.report_options import FigureOptions

_ARCSINE = " The vertical scale is the arcsine one, which spreads out the ends."
_FINITE = " A solid black line, if there is one, is the theory for finite n of an efficient estimator."


def by_parameter(grid: GridResults, measure: str) -> list[Quantity]:
    return quantities(grid, measure, [grid.stored.layout.names[k] for k in grid.drawn_parameters])


def with_values(sheet: Sheet, every: Sequence[Quantity]) -> list[Quantity]:
    return [each for each in every if np.isfinite(each.value[sheet.cells][:, sheet.estimators]).any()]


def _chart(sheet: Sheet, shown: Sequence[Quantity], what: str) -> Figure:
    assert sheet.x is not None
    drawn = [
        k for k in sheet.estimators if any(np.isfinite(each.value[sheet.cells, k]).any() for each in shown)
    ]
    curves = [Curve(each, cells, k) for each in shown for cells in sheet.columns for k in drawn]
    options = FigureOptions.model_construct(
        rows=["parameter"],
        columns=[factor.name for factor in sheet.changing],
        lines=["estimator"],
        title=sheet.heading(what),
        yscale="arcsine" if is_share(shown[0].measure) else None,
    )
    return MeasureChart(sheet.grid.stored, sheet.x, sheet.changing, curves, options).figure()


def _plans(
    name: str, what: str, caption: str, every: Sequence[Quantity], pages: list[Sheet]
) -> Iterator[Plan]:
    for sheet in pages:
        title = f"{what} against {sheet.x.symbol}" if sheet.x and len(sheet.x.labels) > 1 else what
        marks = " Bands and bars are pointwise 95% Monte Carlo intervals."
        marks += " Open markers lie outside the theory's hypotheses." * sheet.any_outside
        for shown in chunks(with_values(sheet, every), 8):
            yield sheet.plan(name, title, caption + marks, partial(_chart, sheet, shown, what))


def coverages(grid: GridResults) -> list[Quantity]:
    return [*by_parameter(grid, "coverage"), replace(quantities(grid, "joint_coverage")[0], name="joint")]


def coverage(grid: GridResults) -> Iterator[Plan]:
    caption = (
        f"The share of {grid.stored.percent} intervals, and of ellipsoids (joint), that hold the truth; a"
        " failed fit counts as a miss. Look for curves that reach the dashed line and stay there: below it,"
        " an interval promises more than it keeps." + _FINITE
    )
    what = f"Coverage of {grid.stored.percent} intervals"
    return _plans("coverage", what, caption + _ARCSINE, coverages(grid), sheets(grid, x_factor(grid)))


def efficiency(grid: GridResults, along: str) -> Iterator[Plan]:
    caption = (
        "Efficiency is (0.6745 / median |z|)², where z is the error over the path's own mixed-normal"
        " bound, and is infinite for a failed fit. Look for curves near the dashed line at 1; an"
        " estimator at 0.5 has errors √2 times as large as need be. Dots show an estimator's own limit."
        + _FINITE
    )
    x, every = x_factor(grid, along), by_parameter(grid, "efficiency")
    return _plans(f"efficiency-by-{x.name}", "Efficiency", caption, every, sheets(grid, x))


def failures(grid: GridResults) -> Iterator[Plan]:
    kinds = ("failure", "warning")
    every = [replace(quantities(grid, f"{kind}_rate")[0], name=f"{kind}s") for kind in kinds]
    caption = (
        "The share of fits that failed, and of those that are usable with a warning. No failure is redrawn or"
        " dropped. Look for rates that do not fall to zero as n grows."
    )
    what = "Rates of failures and warnings"
    return _plans("failures", what, caption + _ARCSINE, every, sheets(grid, x_factor(grid)))


def rejections(grid: GridResults) -> Iterator[Plan]:
    tests = [name for name in grid.stored.names("extra") if name.startswith("p_")]
    every = (
        [replace(each, name=words(each.name[2:])) for each in quantities(grid, "rejection_rate", tests)]
        if tests
        else []
    )
    caption = (
        f"The share of p-values at or below {size_of(grid.stored.level):g}, among the fits that gave one."
        " Look for the dashed line where a hypothesis is true, and for a steep rise to 1 where it is false."
    )
    pages = sheets(grid, x_factor(grid, "local"))
    return _plans("rejections", "Rejection rates", caption + _ARCSINE, every, pages)


def paired(grid: GridResults) -> Iterator[Plan]:
    assert grid.reference is not None
    name, others = grid.stored.estimators[grid.reference], [k for k in grid.estimators if k != grid.reference]
    caption = (
        f"Each estimator's efficiency over that of {name}. Both see the same paths, so the ratio is known"
        " more exactly than the separate figures suggest. Look for bands that stay clear of the dashed line."
    )
    every = by_parameter(grid, "efficiency_ratio")
    return _plans(
        "paired", f"Efficiency relative to {name}", caption, every, sheets(grid, x_factor(grid), others)
    )
