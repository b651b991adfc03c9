"""Drawing a chart: as a figure of panels, or on a user's own axes."""

import math
import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from stableou.base.errors import InputError
from stableou.report.drawing import Drawing, legend_below, legend_handles, panels
from stableou.report.study.captions import caption
from stableou.report.study.figures import curves, distributions
from stableou.report.study.figures.charts import Chart
from stableou.report.study.selection import column
from stableou.report.style import PAGE_WIDTH, Legend
from stableou.report.text import capitalised

# A chart escapes the dollars in its names.
TYPESET: Any = {"text.parse_math": True}


def draw(chart: Chart) -> Drawing:
    """Call it inside `styled()`."""
    with mpl.rc_context(TYPESET), np.errstate(all="ignore"):
        figure, grid = _panels(chart)
        inches = (figure.get_figwidth() - 0.7) / grid.shape[1] - 0.15
        contents = dict(zip(figure.axes, _contents(chart), strict=True))
        _share_axes(chart, grid, contents)
        drawn = _fill(chart, contents, inches)
        _label(chart, figure, grid, contents)
        if chart.options.title:
            figure.suptitle(chart.options.title, wrap="$" not in chart.options.title)
        if chart.options.legend:
            legend_below(figure, chart.legend | {name: style for name, style in drawn.items() if style})
    figure.caption = figure_caption(chart, chart.kind, drawn)
    return figure


def draw_on(chart: Chart, axes: Axes) -> Axes:
    """In the user's own style. What the axes already hold stays in view, and in the legend."""
    with mpl.rc_context(TYPESET), np.errstate(all="ignore"):
        earlier = axes.get_xlim() if axes.has_data() else None
        drawn = _fill(chart, {axes: chart.frame}, axes.bbox.width / axes.figure.dpi)
        if earlier and not chart.options.xlim:
            low, high = axes.get_xlim()
            axes.set_xlim(
                min(low, earlier[0]) if earlier[0] > 0 or axes.get_xscale() != "log" else low,
                max(high, earlier[1]),
            )
        axes.set(
            xlabel=_x_label(chart), ylabel=_y_label(chart), title=chart.options.title or axes.get_title()
        )
        if chart.options.legend:
            handles, labels = axes.get_legend_handles_labels()
            entries = dict(zip(labels, handles, strict=True))
            marks = {name: style for name, style in drawn.items() if style and name not in entries}
            entries |= dict(zip(marks, legend_handles(marks), strict=True))
            axes.legend(list(entries.values()), list(entries))
    return axes


def figure_caption(chart: Chart, kind: str, drawn: Legend) -> str:
    frame, options = chart.frame, chart.options
    facts: dict[str, Any] = {
        "what": chart.what,
        "kind": kind,
        "drawn": list(drawn),
        "arcsine": options.yscale == "arcsine",
        "slopes": list(options.slopes),
        "outsiders": list(frame["estimator"][frame["outside"]].unique()),
        "moving": {},
    }
    if chart.x is None and kind != "nested-loop":
        # Those only count the replicates that are drawn.
        facts |= {"measures": [], "joint": distributions.JOINT in set(frame["parameter"])}
        facts["level"] = chart.selection.stored.level if kind == "zip" else None
    if chart.x and len(chart.x.labels) > 1:
        facts |= {"x": chart.x.symbol, "moving": _moving(chart, column(chart.x))}
    return caption("figure", chart.selection, frame, **facts)


def _moving(chart: Chart, x: str) -> dict[str, dict[Any, list[str]]]:
    """The factors that change along the axis with no formula to say how: where each has each value."""
    selection, frame = chart.selection, chart.frame.sort_values(x)
    shown = (x, *chart.lines, *chart.rows, *chart.columns)
    return {
        factor.symbol: {
            value: list(rows[x].unique()) for value, rows in frame.groupby(column(factor), observed=True)
        }
        for factor in selection.varying
        if column(factor) not in shown
        and factor.name not in selection.links
        and chart.count([column(factor)]) > 1
    }


def shape(chart: Chart) -> tuple[int, int, float, float]:
    """The panels down and across, and the width and height in inches. One row or column is wrapped."""
    rows, columns, options = chart.count(chart.rows), chart.count(chart.columns), chart.options
    down, across = rows, columns
    if 1 in (rows, columns):
        fitting = min(4 if columns == 1 else 6, max(1, int(((options.width or PAGE_WIDTH) - 0.6) / 1.1)))
        down = math.ceil(rows * columns / fitting)
        across = math.ceil(rows * columns / down)
    width = options.width or min(PAGE_WIDTH, max(4.0, 0.7 + 2.7 * across))
    each = min(0.8 * (width - 0.7) / across + 0.2, 1.9, max(0.9, 6.6 / down)) + (
        0.3 if 1 in (rows, columns) else 0.1
    )
    if options.height and options.height < 0.9 + 0.4 * down:
        raise InputError(f"The height must be at least {0.9 + 0.4 * down:.1f} inches, for these panels.")
    return down, across, width, options.height or 0.8 + each * down


def _panels(chart: Chart) -> tuple[Drawing, Any]:
    down, across, width, height = shape(chart)
    figure, grid = panels(down, across, (height - 0.5) / down, width)
    for place in range(chart.count(chart.rows) * chart.count(chart.columns), grid.size):
        grid.flat[place].remove()
        grid.flat[place] = None
    return figure, grid


def _contents(chart: Chart) -> list[pd.DataFrame]:
    """The rows of the frame for each panel, in reading order. Some may have none."""
    columns = list(chart.groups(chart.columns))
    return [row[row.index.isin(part.index)] for row in chart.groups(chart.rows) for part in columns]


def _unit(chart: Chart, rows: pd.DataFrame) -> Any:
    """Panels of one row share their vertical axis if they agree in this."""
    if chart.kind in ("qq", "histogram", "errors", "zip"):
        return chart.kind
    measure = rows["measure"].iloc[0]
    has_unit = chart.selection.stored.entry(measure).scale in ("size", "location")
    return measure.removeprefix("joint_"), has_unit and tuple(rows["parameter"].unique())


def _share_axes(chart: Chart, grid: Any, contents: dict[Axes, pd.DataFrame]) -> None:
    wrapped = 1 in (chart.count(chart.rows), chart.count(chart.columns))
    leaders: dict[Any, Axes] = {}
    for number, row in enumerate(grid):
        left = None
        for axes in (axes for axes in row if axes and len(contents[axes])):
            unit = _unit(chart, contents[axes]), None if wrapped else number
            if leaders.setdefault(unit, axes) is not axes:
                axes.sharey(leaders[unit])
            if unit == left:
                axes.tick_params(axis="y", left=False, labelleft=False)
            left = unit


def _fill(chart: Chart, contents: dict[Axes, pd.DataFrame], inches: float) -> Legend:
    """Draw the panels, and return the lines and marks that they have besides the series."""
    module = distributions if chart.x is None else curves
    drawn = Legend()
    filled = {axes: rows for axes, rows in contents.items() if len(rows)}
    for axes, rows in filled.items():
        drawn |= module.draw_panel(axes, chart, rows, inches)
    # Only now are the limits of a shared axis known.
    for axes, rows in filled.items():
        drawn |= module.finish_panel(axes, chart, rows)
    for axes in contents.keys() - filled.keys():
        axes.tick_params(left=False, labelleft=False, bottom=False, labelbottom=False)
        axes.set_frame_on(False)
    return dict(sorted(drawn.items(), key=lambda entry: entry[0] == curves.OUTSIDE))


def _label(chart: Chart, figure: Drawing, grid: Any, contents: dict[Axes, pd.DataFrame]) -> None:
    letters = int(15 * (figure.get_figwidth() - 0.7) / grid.shape[1])
    tall = int(15 * (figure.get_figheight() - 0.8) / grid.shape[0])
    stacked = chart.count(chart.columns) == 1
    rows, columns = list(chart.groups(chart.rows)), list(chart.groups(chart.columns))
    for place, axes in enumerate(figure.axes):
        row, across = divmod(place, len(columns))
        if row == 0 or stacked:
            keys: Sequence[str] = [*chart.rows, *chart.columns] if stacked else chart.columns
            lines = [chart.title([key], rows[row] if stacked else columns[across]) for key in keys]
            axes.set_title("\n".join(_wrapped(line, letters) for line in lines if line))
        if across == 0 and not stacked:
            axes.set_ylabel(_wrapped(chart.title(chart.rows, rows[row]), tall))
    for stack in grid.T:
        shown = [axes for axes in stack if axes and len(contents[axes])]
        for axes in shown[-1:]:
            axes.set_xlabel(_wrapped(_x_label(chart), letters))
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
    if name not in chart.selection.stored.parameters:
        return f"{label} of {chart.label('parameter', name)}"
    if chart.x is None or "coverage" in measure or "length" in measure:
        return f"{label} for {chart.symbol(name)}"
    return f"{label} of {chart.symbol(name, hat=measure != 'estimate')}"
