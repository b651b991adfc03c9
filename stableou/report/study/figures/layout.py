"""Drawing a chart: as a figure of panels, as a nested-loop plot, or on a user's own axes."""

import textwrap
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.report.drawing import Drawing, error_bars, legend_below, legend_handles, panels
from stableou.report.study.captions import caption
from stableou.report.study.factors import Factor
from stableou.report.study.figures import curves, distributions
from stableou.report.study.figures.charts import Chart
from stableou.report.study.frames import JOINT
from stableou.report.style import GREY, PAGE_WIDTH, Legend, shortened
from stableou.report.text import capitalised

# A chart escapes the dollars in its names.
_TYPESET: Any = {"text.parse_math": True}
# The rows of the tidy frame for each panel, in reading order. Some may have none.
Contents = dict[Axes, pd.DataFrame]


def draw(chart: Chart) -> Drawing:
    """Return the chart as a new figure, with its caption. Call it inside `styled()`."""
    down, across, width, height = chart.shape()
    columns = list(chart.groups(chart.columns))
    parts = [row[row.index.isin(column.index)] for row in chart.groups(chart.rows) for column in columns]
    with mpl.rc_context(_TYPESET), np.errstate(all="ignore"):
        figure, grid = panels(down, across, (height - 0.5) / down, width)
        contents = dict(zip(grid.flat, parts, strict=False))
        for axes in grid.flat[len(parts) :]:
            axes.remove()
        _share_axes(chart, grid, contents)
        drawn = _fill(chart, contents, (width - 0.7) / across - 0.15)
        _label(chart, figure, grid, contents)
        if chart.options.title:
            figure.suptitle(chart.options.title, wrap="$" not in chart.options.title)
        if chart.options.legend:
            legend_below(figure, chart.legend | {name: style for name, style in drawn.items() if style})
    figure.caption = _caption(chart, chart.kind, drawn)
    return figure


def draw_on(chart: Chart, axes: Axes) -> Axes:
    """Draw in the user's own style. What the axes already hold stays in view, and in the legend."""
    with mpl.rc_context(_TYPESET), np.errstate(all="ignore"):
        earlier = axes.get_xlim() if axes.has_data() else None
        drawn = _fill(chart, {axes: chart.frame}, axes.bbox.width / axes.figure.dpi)
        if earlier and not chart.options.xlim:
            low, high = axes.get_xlim()
            if earlier[0] > 0 or axes.get_xscale() != "log":
                low = min(low, earlier[0])
            axes.set_xlim(low, max(high, earlier[1]))
        title = chart.options.title or axes.get_title()
        axes.set(xlabel=_x_label(chart), ylabel=_y_label(chart), title=title)
        if chart.options.legend:
            handles, labels = axes.get_legend_handles_labels()
            entries = dict(zip(labels, handles, strict=True))
            marks = {name: style for name, style in drawn.items() if style and name not in entries}
            entries |= dict(zip(marks, legend_handles(marks), strict=True))
            axes.legend(list(entries.values()), list(entries))
    return axes


def draw_nested_loop(chart: Chart) -> Drawing:
    """Draw all the cells along one axis, with a row for each parameter (Rücker and Schwarzer, 2014)."""
    cells, factors = chart.selection.cells, chart.selection.varying
    place, xlim = {cell: k for k, cell in enumerate(cells)}, (-0.5, len(cells) - 0.5)
    by_parameter = list(chart.groups(chart.rows))
    heights = [min(1.3, 5.2 / len(by_parameter))] * len(by_parameter) + [0.3 * len(factors)]
    steps = {"marker": "", "linewidth": 0.9 if len(cells) < 100 else 0.6}
    with mpl.rc_context(_TYPESET):
        height, drawn = sum(heights) / len(heights) + 0.1, Legend()
        figure, grid = panels(len(heights), 1, height, PAGE_WIDTH, height_ratios=heights)
        for axes, rows in zip(grid.flat, by_parameter, strict=False):
            axes.set(xlim=xlim, xticks=[], ylabel=chart.title(chart.rows, rows))
            drawn |= curves.vertical_axis(axes, chart, rows)
            for line, style in chart.lines_of(rows):
                x, values = line["cell"].map(place).to_numpy(), np.full(len(cells), np.nan)
                values[x] = line["value"]
                error_bars(axes, x, line["lower"].to_numpy(), line["upper"].to_numpy(), style["color"], 0.4)
                axes.plot(*_steps(values), **style | steps)
            curves.finish_vertical_axis(axes, chart, rows)
        axes = grid[-1, 0]
        axes.set(xlim=xlim, ylim=(-len(factors), 0), xticks=[], yticks=[], xlabel="cells", frame_on=False)
        for lane, factor in enumerate(factors):
            label = shortened(f"{factor.symbol}: {', '.join(factor.labels)}", 100)
            axes.text(-0.5, -lane - 0.3, label, fontsize=7, parse_math=False)
            rise = np.array([factor.code[cell] for cell in cells]) / (len(factor.labels) - 1)
            axes.plot(*_steps(0.42 * rise - lane - 0.88), color=GREY, linewidth=0.7)
        legend_below(figure, {name: style | {"marker": ""} for name, style in chart.legend.items()} | drawn)
    figure.caption = _caption(chart, "nested-loop", drawn)
    return figure


def _steps(values: Array) -> tuple[Array, Array]:
    return np.repeat(np.arange(len(values) + 1) - 0.5, 2)[1:-1], np.repeat(values, 2)


def _caption(chart: Chart, kind: str, drawn: Legend) -> str:
    frame, options = chart.frame, chart.options
    facts: dict[str, object] = {
        "what": chart.what,
        "kind": kind,
        "drawn": list(drawn),
        "arcsine": options.yscale == "arcsine",
        "slopes": list(options.slopes),
        "outsiders": list(frame["estimator"][frame["outside"]].unique()),
        "moving": {},
    }
    if chart.x is None and kind != "nested-loop":
        # The frame's measures only count the replicates that are drawn.
        facts |= {"measures": [], "joint": JOINT in set(frame["parameter"])}
        facts["level"] = chart.stored.level if kind == "zip" else None
    if chart.x and len(chart.x.labels) > 1:
        facts |= {"x": chart.x.symbol, "moving": _moving(chart, chart.x)}
    return caption("figure", chart.selection, frame, None, **facts)


def _moving(chart: Chart, x: Factor) -> dict[str, dict[Hashable, list[str]]]:
    """Return the factors that change along the axis with no formula, and where each has each value."""
    frame, shown = chart.frame.sort_values(x.column), (x.column, *chart.lines, *chart.rows, *chart.columns)
    moving = {}
    for factor in chart.selection.varying:
        if factor.column not in shown and factor.name not in chart.selection.links:
            groups = frame.groupby(factor.column, observed=True)
            moving[factor.symbol] = {value: list(rows[x.column].unique()) for value, rows in groups}
    return {name: places for name, places in moving.items() if len(places) > 1}


def _unit(chart: Chart, rows: pd.DataFrame) -> Hashable:
    """Return what panels of one row must agree in to share their vertical axis."""
    if chart.x is None:
        return chart.kind
    measure = rows["measure"].iloc[0]
    has_unit = chart.stored.measure(measure).scale in ("size", "location")
    return measure.removeprefix("joint_"), tuple(rows["parameter"].unique()) if has_unit else None


def _filled(panels: NDArray[Any], contents: Contents) -> list[Axes]:
    return [axes for axes in panels if len(contents.get(axes, ()))]


def _share_axes(chart: Chart, grid: NDArray[Any], contents: Contents) -> None:
    wrapped = 1 in (chart.count(chart.rows), chart.count(chart.columns))
    leaders: dict[Hashable, Axes] = {}
    for number, row in enumerate(grid):
        left = None
        for axes in _filled(row, contents):
            unit = _unit(chart, contents[axes]), None if wrapped else number
            if leaders.setdefault(unit, axes) is not axes:
                axes.sharey(leaders[unit])
            if unit == left:
                axes.tick_params(axis="y", left=False, labelleft=False)
            left = unit


def _fill(chart: Chart, contents: Contents, inches: float) -> Legend:
    """Draw the panels, and return the lines and marks that they have besides the series."""
    drawn = Legend()
    for axes, rows in contents.items():
        if rows.empty:
            axes.tick_params(left=False, labelleft=False, bottom=False, labelbottom=False)
            axes.set_frame_on(False)
        elif chart.x:
            drawn |= curves.draw_panel(axes, chart, chart.x, rows, inches)
        else:
            drawn |= distributions.draw_panel(axes, chart, rows, inches)
    # Only now are the limits of a shared axis known.
    for axes, rows in contents.items():
        if len(rows) and chart.x:
            drawn |= curves.finish_panel(axes, chart, chart.x, rows)
        elif len(rows):
            distributions.finish_panel(axes, chart)
    return dict(sorted(drawn.items(), key=lambda entry: entry[0] == curves.OUTSIDE))


def _label(chart: Chart, figure: Drawing, grid: NDArray[Any], contents: Contents) -> None:
    """Write the titles and labels, wrapped to the letters that fit across a panel and up its side."""
    letters = int(15 * (figure.get_figwidth() - 0.7) / grid.shape[1])
    tall = int(15 * (figure.get_figheight() - 0.8) / grid.shape[0])
    stacked = chart.count(chart.columns) == 1
    rows, columns = list(chart.groups(chart.rows)), list(chart.groups(chart.columns))
    for place, axes in enumerate(figure.axes):
        row, across = divmod(place, len(columns))
        if row == 0 or stacked:
            keys = [*chart.rows, *chart.columns] if stacked else chart.columns
            lines = [chart.title([key], rows[row] if stacked else columns[across]) for key in keys]
            axes.set_title("\n".join(_wrapped(line, letters) for line in lines if line))
        if across == 0 and not stacked:
            axes.set_ylabel(_wrapped(chart.title(chart.rows, rows[row]), tall))
    for stack in grid.T:
        shown = _filled(stack, contents)
        if shown:
            shown[-1].set_xlabel(_wrapped(_x_label(chart), letters))
        for axes, below in pairwise(shown):
            if axes.get_xlim() == below.get_xlim():
                axes.tick_params(axis="x", labelbottom=False)
    if "measure" in chart.rows and chart.options.ylabel is None and not stacked:
        return
    if len(grid) == 1 and not figure.axes[0].get_ylabel():
        figure.axes[0].set_ylabel(_wrapped(_y_label(chart), tall))
    elif label := _y_label(chart):
        figure.supylabel(label)


def _wrapped(text: str, letters: int) -> str:
    if "$" in text.replace(r"\$", ""):
        return text
    return textwrap.fill(
        text, max(8, letters), max_lines=3, placeholder="…", break_long_words="$" not in text
    )


def _x_label(chart: Chart) -> str:
    if chart.options.xlabel is not None:
        return chart.options.xlabel
    return chart.symbol(chart.x.name) if chart.x else distributions.LABELS[chart.kind][0]


def _y_label(chart: Chart) -> str:
    options, measure = chart.options, chart.options.measure
    if options.ylabel is not None:
        return options.ylabel
    if chart.x is None:
        label = distributions.LABELS[chart.kind][1]
    elif chart.kind == "curves":
        label = "" if "measure" in [*chart.rows, *chart.columns] else chart.label("measure", measure)
    else:
        label = options.labels.get(measure, capitalised(measure))
    name = chart.frame["parameter"].iloc[0]
    if not (name and label) or chart.count(["parameter"]) > 1:
        return label
    if name not in chart.stored.parameters:
        return f"{label} of {chart.label('parameter', name)}"
    if chart.x is None or "coverage" in measure or "length" in measure:
        return f"{label} for {chart.symbol(name)}"
    return f"{label} of {chart.symbol(name, hat=measure != 'estimate')}"
