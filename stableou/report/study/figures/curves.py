"""A panel of curves or boxes against a factor, with what the theory predicts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from stableou.base.checks import Array
from stableou.report.drawing import (
    arcsine_scale,
    arcsine_ticks,
    category_axis,
    error_bars,
    factor_axis,
    mark_beyond,
    round_ticks,
)
from stableou.report.study import theory
from stableou.report.study.figures.charts import Chart, Series
from stableou.report.study.selection import column
from stableou.report.style import DOTS, GREY, INK, THEORY, Legend
from stableou.study.spec.report_options import BOXES

OUTSIDE, BEYOND = "outside the theory", "beyond"
_LIMIT: dict[str, Any] = {"color": INK, "linewidth": 0.9, "linestyle": DOTS}
_FINITE: dict[str, Any] = {"color": INK, "linewidth": 0.7, "linestyle": "-", "zorder": 3}
_POINTS: dict[str, Any] = {"linestyle": ""}
_OPEN: dict[str, Any] = _POINTS | {"mfc": "white", "label": "_outside"}
_DASH: dict[str, Any] = {"marker": "_", "markersize": 8}
_USERS_DASHES = ((0, (6, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (9, 2)))
# An efficiency beyond this gets an arrowhead.
_MOST_EFFICIENT = 2.2


def draw_panel(axes: Axes, chart: Chart, rows: pd.DataFrame, inches: float) -> Legend:
    _horizontal_axis(axes, chart, inches)
    drawn = vertical_axis(axes, chart, rows)
    if chart.kind in BOXES:
        return drawn | _boxes(axes, chart, rows)
    size = chart.selection.stored.entry(rows["measure"].iloc[0]).scale
    placed = _placed(chart, rows)
    for number, (x, (line, style)) in enumerate(placed):
        if _is_numeric(chart) and len(placed) > 1:
            # Later markers are smaller, so that equal values do not hide each other.
            style = {
                "markersize": rcParams["lines.markersize"] * (1.3 - 0.45 * number / (len(placed) - 1))
            } | style
        value = _finite_or_huge(line["value"])
        lower, upper = line["lower"].to_numpy(), line["upper"].to_numpy()
        error_bars(axes, x, lower, upper, style["color"], in_view=False)
        # A bar that heavy tails make very long is cut, so that it does not flatten the curves.
        ends = (
            np.clip([lower, upper], value / 2, value * 2)
            if size in ("size", "ratio")
            else np.array([lower, upper])
        )
        axes.update_datalim(
            np.column_stack([np.tile(x, 2), ends.ravel()])[np.abs(ends.ravel()) < 1e150], updatex=False
        )
        axes.plot(x, value, **style if _is_numeric(chart) else style | _POINTS)
        outside = line["outside"].to_numpy()
        if outside.any() and not chart.frame["outside"].all():
            axes.plot(x[outside], value[outside], **style | _OPEN)
            drawn[OUTSIDE] = {"color": GREY, "linestyle": "", "marker": "o", "mfc": "white"}
    if chart.predictions:
        drawn |= _theory(axes, chart, rows)
    return drawn


def finish_panel(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    finish_vertical_axis(axes, chart, rows)
    if chart.kind in BOXES:
        return {}
    marked = [
        mark_beyond(axes, x, line["value"].to_numpy(), color=style["color"])
        for x, (line, style) in _placed(chart, rows)
    ]
    return {BEYOND: {}} if any(marked) else {}


def _finite_or_huge(values: pd.Series) -> Array:
    """Without those that would overflow in the axis's own arithmetic. They get arrowheads."""
    return values.where(values.abs() < 1e150).to_numpy()


def _is_numeric(chart: Chart) -> bool:
    """Whether the horizontal axis is a scale, and not a row of categories."""
    assert chart.x is not None
    return chart.x.numbers is not None and len(chart.x.labels) > 1 and chart.kind not in BOXES


def _horizontal_axis(axes: Axes, chart: Chart, inches: float) -> None:
    assert chart.x is not None
    values, labels, scale = chart.x.numbers, list(map(chart.text, chart.x.labels)), chart.options.xscale
    if values is None or not _is_numeric(chart):
        category_axis(axes, labels, inches)
        return
    log = scale == "log" if scale else chart.x.name == "n" or 0 < 15 * values[0] <= values[-1]
    factor_axis(axes, values, labels, log, inches)
    if chart.options.xlim:
        axes.set_xlim(*chart.options.xlim)


def _places(chart: Chart, rows: pd.DataFrame) -> Array:
    assert chart.x is not None
    codes = rows[column(chart.x)].cat.codes.to_numpy()
    return (
        chart.x.numbers[codes] if _is_numeric(chart) and chart.x.numbers is not None else codes.astype(float)
    )


def _placed(chart: Chart, rows: pd.DataFrame) -> list[tuple[Array, Series]]:
    """Each line with its horizontal places: on a scale, its values; in a category, side by side."""
    assert chart.x is not None
    series = chart.series(rows.sort_values(column(chart.x)))
    shifts = (
        np.zeros(len(series))
        if _is_numeric(chart)
        else 0.8 * ((np.arange(len(series)) + 0.5) / len(series) - 0.5)
    )
    return [(_places(chart, each[0]) + shift, each) for each, shift in zip(series, shifts, strict=True)]


def _scale(chart: Chart, rows: pd.DataFrame) -> str:
    scale = "location" if chart.kind in BOXES else chart.selection.stored.entry(rows["measure"].iloc[0]).scale
    if chart.options.yscale == "arcsine" and scale != "share":
        return "linear"
    return chart.options.yscale or ("log" if scale == "size" and (rows["value"] > 0).any() else "linear")


def _nominal(chart: Chart, rows: pd.DataFrame) -> tuple[str, float] | None:
    return theory.nominal(
        chart.selection.stored, chart.kind if chart.kind in BOXES else rows["measure"].iloc[0]
    )


def vertical_axis(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    """Set the scale that suits the measure, and draw a line at the value that it should have."""
    scale = _scale(chart, rows)
    if scale == "arcsine":
        arcsine_scale(axes)
    elif axes.get_yscale() != scale:
        axes.set_yscale(scale)
    axes.set_autoscaley_on(True)
    axes.yaxis.grid(True)
    nominal = _nominal(chart, rows)
    if nominal is None or chart.options.theory is False or (scale == "log" and nominal[1] <= 0):
        return {}
    axes.axhline(nominal[1], **chart.reference())
    axes.update_datalim([(axes.get_xlim()[0], nominal[1])], updatex=False)
    return {nominal[0]: chart.reference()}


def finish_vertical_axis(axes: Axes, chart: Chart, rows: pd.DataFrame) -> None:
    """Set its limits and ticks, once all that shares it is drawn."""
    axes.autoscale_view(scalex=False)
    if chart.options.ylim:
        axes.set_ylim(*chart.options.ylim)
    elif rows["measure"].iloc[0].startswith("efficiency") and axes.get_yscale() == "linear":
        axes.set_ylim(0, np.clip(axes.get_ylim()[1], 1.15, _MOST_EFFICIENT))
    if _scale(chart, rows) == "arcsine":
        arcsine_ticks(axes, (_nominal(chart, rows) or ("", 0))[1])
    else:
        round_ticks(axes.yaxis)


def _theory(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    """The lines for each parameter and series of cells, which its estimators share."""
    assert chart.x is not None
    drawn = Legend()

    def draw(label: str, x: Array, y: Array, style: dict[str, Any]) -> None:
        drawn[label] = chart.reference(style)
        if _is_numeric(chart):
            axes.plot(x, y, label=label, **drawn[label] if len(x) > 1 else drawn[label] | _DASH)
        else:
            # A level across each category.
            ends = np.column_stack([x - 0.45, x + 0.45, x * np.nan]).ravel()
            axes.plot(ends, np.repeat(y, 3), label=label, **drawn[label])

    stored, options = chart.selection.stored, chart.options
    for rivals in chart.groups([key for key in chart.lines if key != "estimator"], rows):
        points = rivals.drop_duplicates("cell").sort_values(column(chart.x))
        x, cells, measure = _places(chart, points), points["cell"].tolist(), rivals["measure"].iloc[0]
        for number, (formula, label) in enumerate(options.formulas.items()):
            y = theory.formula_values(stored, formula, cells)
            style = THEORY | {"linestyle": _USERS_DASHES[number % len(_USERS_DASHES)]}
            draw(label, x, _under(y, cells, rivals) if formula in options.slopes else y, style)
        if options.theory is False:
            continue
        if measure in ("mean", "median"):
            draw("truth", x, points["truth"].to_numpy(), THEORY)
        if options.formulas:
            continue
        shrinks = stored.entry(measure).scale == "size" and stored.entry(measure).subject == "parameter"
        if (
            shrinks
            and chart.x.name in ("n", "h")
            and len(cells) > 1
            and (sizes := theory.error_sizes(stored, rivals, cells))
        ):
            draw(sizes[0], x, _under(sizes[1], cells, rivals), THEORY)
        if (
            measure in ("coverage", "efficiency")
            and chart.x.name == "n"
            and (curve := _finite_law(chart, rivals, cells))
        ):
            draw("theory for finite n", *curve, _FINITE)
        if measure == "efficiency" and "beta" in stored.parameters:
            fine = np.linspace(x[0], x[-1], 60) if _is_numeric(chart) and len(x) > 1 else x
            for line in chart.groups(["estimator"], rivals):
                limit = theory.efficiency_limit(stored, line, np.interp(fine, x, stored["beta"][cells]))
                if limit is not None:
                    draw(f"limit of {chart.title(['estimator'], line)}", fine, limit, _LIMIT)
    return drawn


def _under(sizes: Array, cells: list[int], rivals: pd.DataFrame) -> Array:
    """A slope, scaled to lie a little under the lowest curve."""
    ratios = rivals["value"] / rivals["cell"].map(dict(zip(cells, sizes, strict=True)))
    return 0.8 * ratios[ratios > 0].min() * sizes


def _finite_law(chart: Chart, rivals: pd.DataFrame, cells: list[int]) -> tuple[Array, Array] | None:
    stored, first = chart.selection.stored, rivals.iloc[0]
    n = stored["n"][cells]
    if len(cells) < 2:
        return None
    laws = (
        theory.finite_law(stored, cells, estimator, first["parameter"])
        for estimator in rivals["fit"].unique()
    )
    law = next(filter(None, laws), None)
    if law is None or n.max() <= law.blocks:
        return None
    sizes = np.geomspace(max(n.min(), law.blocks), n.max(), 6)
    values = np.array([theory.finite_values(law, size, first["measure"], stored.level) for size in sizes])
    return sizes, values[:, law.names.index(first["parameter"])]


def _boxes(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    """The quartiles, with whiskers to the 5% and 95% points: heavy tails would flatten whole ranges."""
    placed = _placed(chart, rows)
    width, drawn = 0.8 / len(placed), Legend()
    for x, (line, style) in placed:
        found = np.array([_quantiles(chart, row) for row in line.itertuples()])
        pen = {"color": style["color"], "linewidth": 0.8, "linestyle": "-", "marker": ""}
        tint = tuple(0.7 + 0.3 * np.array(to_rgb(style["color"]))) if not chart.is_grey else "white"
        axes.bxp(
            [dict(zip(("whislo", "q1", "med", "q3", "whishi"), row, strict=True)) for row in found],
            x,
            widths=0.8 * width,
            patch_artist=True,
            showfliers=False,
            manage_ticks=False,
            boxprops={
                "edgecolor": style["color"],
                "facecolor": tint,
                "linewidth": 0.8,
                "linestyle": style["linestyle"],
            },
            whiskerprops=pen,
            capprops=pen,
            medianprops=pen,
        )
        axes.plot(x, found[:, 2], zorder=3, **style | _POINTS)
        if chart.options.theory is not False and chart.kind == "estimate":
            drawn["truth"] = chart.reference(_FINITE)
            axes.hlines(
                line["truth"],
                x - width / 2,
                x + width / 2,
                drawn["truth"]["color"],
                linewidth=0.7,
                zorder=2.5,
            )
    return drawn


def _quantiles(chart: Chart, row: Any) -> Array:
    """Among the successes."""
    stored = chart.selection.stored
    fits = stored.fits(row.cell, row.fit)
    values = getattr(fits, chart.kind)[:, fits.columns == stored.parameters.index(row.parameter)]
    return np.nanquantile(values, [0.05, 0.25, 0.5, 0.75, 0.95])
