"""A panel of curves or boxes against a factor, with what the theory predicts."""

import numpy as np
import pandas as pd
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from stableou.base.checks import Array
from stableou.report.drawing import (
    HUGE,
    arcsine_scale,
    arcsine_ticks,
    category_axis,
    error_bars,
    factor_axis,
    mark_beyond,
    round_ticks,
    side_by_side,
)
from stableou.report.study import theory
from stableou.report.study.factors import Factor
from stableou.report.study.figures.charts import Chart
from stableou.report.style import DOTS, GREY, INK, THEORY, Legend, Style
from stableou.study.spec.report_options import BOXES

OUTSIDE, BEYOND = "outside the theory", "beyond"
_LIMIT: Style = {"color": INK, "linewidth": 0.9, "linestyle": DOTS}
_FINITE: Style = {"color": INK, "linewidth": 0.7, "linestyle": "-", "zorder": 3}
_POINTS: Style = {"linestyle": ""}
_OPEN: Style = _POINTS | {"mfc": "white", "label": "_outside"}
_DASH: Style = {"marker": "_", "markersize": 8}
_USERS_DASHES = ((0, (6, 1.5, 1, 1.5)), (0, (1, 1.2)), (0, (9, 2)))
# An efficiency beyond this gets an arrowhead.
_MOST_EFFICIENT = 2.2


def draw_panel(axes: Axes, chart: Chart, along: Factor, rows: pd.DataFrame, inches: float) -> Legend:
    """Draw these rows on axes of about so many inches, and return the legend of all but their lines."""
    scale, labels = _numbers(chart, along), list(map(chart.text, along.labels))
    if scale is None:
        category_axis(axes, labels, inches)
    else:
        log = along.name == "n" or 0 < 15 * scale[0] <= scale[-1]
        factor_axis(
            axes, scale, labels, chart.options.xscale == "log" if chart.options.xscale else log, inches
        )
        if chart.options.xlim:
            axes.set_xlim(*chart.options.xlim)
    drawn = vertical_axis(axes, chart, rows)
    if chart.kind in BOXES:
        return drawn | _boxes(axes, chart, along, rows)
    drawn |= _curves(axes, chart, along, rows)
    if chart.predictions:
        for rivals in chart.groups([key for key in chart.lines if key != "estimator"], rows):
            drawn |= _theory(axes, chart, along, rivals)
    return drawn


def finish_panel(axes: Axes, chart: Chart, along: Factor, rows: pd.DataFrame) -> Legend:
    """Set the limits, once all that shares them is drawn, and mark what lies beyond."""
    finish_vertical_axis(axes, chart, rows)
    low, high = axes.get_ylim()
    if chart.kind in BOXES or not ((rows["value"] < low) | (rows["value"] > high)).any():
        return {}
    for x, line, style in _placed(chart, along, rows):
        mark_beyond(axes, x, line["value"].to_numpy(), color=style["color"])
    return {BEYOND: {}}


def _numbers(chart: Chart, along: Factor) -> Array | None:
    """Return the factor's values if the horizontal axis is a scale, and None if it has categories."""
    return along.numbers if len(along.labels) > 1 and chart.kind not in BOXES else None


def _places(chart: Chart, along: Factor, rows: pd.DataFrame) -> Array:
    scale, codes = _numbers(chart, along), rows[along.column].cat.codes.to_numpy()
    return codes.astype(float) if scale is None else scale[codes]


def _placed(chart: Chart, along: Factor, rows: pd.DataFrame) -> list[tuple[Array, pd.DataFrame, Style]]:
    """Return each line with its horizontal places: on a scale, its values; in a category, side by side."""
    lines = chart.lines_of(rows.sort_values(along.column))
    shifts = side_by_side(len(lines)) if _numbers(chart, along) is None else np.zeros(len(lines))
    return [(_places(chart, along, line) + shifts[k], line, style) for k, (line, style) in enumerate(lines)]


def _curves(axes: Axes, chart: Chart, along: Factor, rows: pd.DataFrame) -> Legend:
    placed, drawn = _placed(chart, along, rows), Legend()
    is_positive = chart.stored.measure(rows["measure"].iloc[0]).scale in ("size", "ratio")
    for number, (x, line, style) in enumerate(placed):
        if _numbers(chart, along) is None:
            style |= _POINTS
        elif len(placed) > 1:
            # Later markers are smaller, so that equal values do not hide each other.
            size = rcParams["lines.markersize"] * (1.3 - 0.45 * number / (len(placed) - 1))
            style.setdefault("markersize", size)
        value, ends = line["value"].to_numpy(), np.array([line["lower"], line["upper"]])
        value = np.where(np.abs(value) < HUGE, value, np.nan)
        error_bars(axes, x, ends[0], ends[1], style["color"], 0.7)
        if is_positive:
            # A bar that heavy tails make very long is cut, so that it does not flatten the curves.
            ends = ends.clip(value / 2, value * 2)
        points = np.column_stack([np.tile(x, 2), ends.ravel()])
        axes.update_datalim(points[np.abs(points[:, 1]) < HUGE], updatex=False)
        axes.plot(x, value, **style)
        outside = line["outside"].to_numpy()
        if outside.any() and not chart.frame["outside"].all():
            axes.plot(x[outside], value[outside], **style | _OPEN)
            drawn[OUTSIDE] = {"color": GREY, "linestyle": "", "marker": "o", "mfc": "white"}
    return drawn


def _scale(chart: Chart, rows: pd.DataFrame) -> str:
    scale = "location" if chart.kind in BOXES else chart.stored.measure(rows["measure"].iloc[0]).scale
    if chart.options.yscale == "arcsine" and scale != "share":
        return "linear"
    return chart.options.yscale or ("log" if scale == "size" and (rows["value"] > 0).any() else "linear")


def _nominal(chart: Chart, rows: pd.DataFrame) -> tuple[str, float] | None:
    return theory.nominal(chart.stored, chart.kind if chart.kind in BOXES else rows["measure"].iloc[0])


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
    axes.axhline(nominal[1], **chart.theory_style())
    axes.update_datalim([(axes.get_xlim()[0], nominal[1])], updatex=False)
    return {nominal[0]: chart.theory_style()}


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


def _theory(axes: Axes, chart: Chart, along: Factor, rivals: pd.DataFrame) -> Legend:
    """Draw the theory for one parameter and series of cells, which the `rivals` of all estimators share."""
    stored, options, drawn = chart.stored, chart.options, Legend()
    points = rivals.drop_duplicates("cell").sort_values(along.column)
    x, cells, name = _places(chart, along, points), points["cell"].tolist(), rivals["measure"].iloc[0]
    is_scale = _numbers(chart, along) is not None

    def draw(label: str, x: Array, y: Array, style: Style) -> None:
        drawn[label] = style = chart.theory_style(style)
        if not is_scale:
            # A level across each category.
            x, y = np.column_stack([x - 0.45, x + 0.45, x * np.nan]).ravel(), np.repeat(y, 3)
        axes.plot(x, y, label=label, **style if len(x) > 1 else style | _DASH)

    for number, (formula, label) in enumerate(options.formulas.items()):
        y = theory.formula_values(stored, formula, cells)
        style = THEORY | {"linestyle": _USERS_DASHES[number % len(_USERS_DASHES)]}
        draw(label, x, _under(y, cells, rivals) if formula in options.slopes else y, style)
    if options.theory is not False and name in ("mean", "median"):
        draw("truth", x, points["truth"].to_numpy(), THEORY)
    if options.theory is False or options.formulas:
        return drawn
    measure = stored.measure(name)
    shrinks = measure.scale == "size" and measure.subject == "parameter" and along.name in ("n", "h")
    if shrinks and len(cells) > 1 and (sizes := theory.error_sizes(stored, rivals, cells)):
        draw(sizes[0], x, _under(sizes[1], cells, rivals), THEORY)
    has_law = name in ("coverage", "efficiency") and along.name == "n"
    if has_law and len(cells) > 1 and (curve := theory.finite_curve(stored, rivals, cells)):
        draw("theory for finite n", *curve, _FINITE)
    if name == "efficiency" and "beta" in stored.parameters:
        fine = np.linspace(x[0], x[-1], 60) if is_scale and len(x) > 1 else x
        for line in chart.groups(["estimator"], rivals):
            limit = theory.efficiency_limit(stored, line, np.interp(fine, x, stored["beta"][cells]))
            if limit is not None:
                draw(f"limit of {chart.title(['estimator'], line)}", fine, limit, _LIMIT)
    return drawn


def _under(sizes: Array, cells: list[int], rivals: pd.DataFrame) -> Array:
    """Scale a slope to lie a little under the lowest curve."""
    ratios = rivals["value"] / rivals["cell"].map(dict(zip(cells, sizes, strict=True)))
    return 0.8 * ratios[ratios > 0].min() * sizes


def _boxes(axes: Axes, chart: Chart, along: Factor, rows: pd.DataFrame) -> Legend:
    """Draw the quartiles, with whiskers to the 5% and 95% points: heavy tails would flatten whole ranges."""
    placed = _placed(chart, along, rows)
    width, drawn = 0.8 / len(placed), Legend()
    for x, line, style in placed:
        found = np.array([_quantiles(chart, *row) for row in line[["cell", "fit", "parameter"]].values])
        color = style["color"]
        tint = "white" if chart.palette.grey else tuple(0.7 + 0.3 * np.array(to_rgb(color)))
        pen = {"color": color, "linewidth": 0.8, "linestyle": "-", "marker": ""}
        axes.bxp(
            [dict(zip(("whislo", "q1", "med", "q3", "whishi"), row, strict=True)) for row in found],
            x,
            widths=0.8 * width,
            patch_artist=True,
            showfliers=False,
            manage_ticks=False,
            boxprops={
                "edgecolor": color,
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
            drawn["truth"] = truth = chart.theory_style(_FINITE)
            axes.hlines(
                line["truth"], x - width / 2, x + width / 2, truth["color"], linewidth=0.7, zorder=2.5
            )
    return drawn


def _quantiles(chart: Chart, cell: int, estimator: int, name: str) -> Array:
    """Return the five points of a box, among the successes."""
    fits = chart.stored.fits(cell, estimator)
    values = fits.estimate if chart.kind == "estimate" else fits.error
    column = fits.columns == chart.stored.parameters.index(name)
    return np.nanquantile(values[:, column], [0.05, 0.25, 0.5, 0.75, 0.95])
