"""Nested-loop plots (Rücker and Schwarzer, 2014): all of a grid's cells along one axis."""

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from stableou.report.drawing import Drawing, error_bars, legend_below, panels
from stableou.report.study.figures.charts import Chart
from stableou.report.study.figures.curves import finish_vertical_axis, vertical_axis
from stableou.report.study.figures.layout import TYPESET, figure_caption
from stableou.report.style import GREY, PAGE_WIDTH, Legend, shortened


def draw_loop(chart: Chart) -> Drawing:
    """The chart has a row for each parameter and a line for each estimator."""
    cells, factors = chart.selection.cells, chart.selection.varying
    place = {cell: k for k, cell in enumerate(cells)}
    by_parameter = list(chart.groups(chart.rows))
    heights = [min(1.3, 5.2 / len(by_parameter))] * len(by_parameter) + [0.3 * len(factors)]
    with mpl.rc_context(TYPESET):
        figure, grid = panels(
            len(heights), 1, sum(heights) / len(heights) + 0.1, PAGE_WIDTH, height_ratios=heights
        )
        drawn = Legend()
        for axes, rows in zip(grid.flat, by_parameter, strict=False):
            axes.set(xlim=(-0.5, len(cells) - 0.5), xticks=[], ylabel=chart.title(chart.rows, rows))
            drawn |= vertical_axis(axes, chart, rows)
            for line, style in chart.series(rows):
                x, values = line["cell"].map(place).to_numpy(), np.full(len(cells), np.nan)
                values[x] = line["value"]
                error_bars(
                    axes, x, line["lower"].to_numpy(), line["upper"].to_numpy(), style["color"], 0.4, False
                )
                axes.plot(
                    *_steps(values), **style | {"marker": "", "linewidth": 0.9 if len(cells) < 100 else 0.6}
                )
            finish_vertical_axis(axes, chart, rows)
        _factor_steps(grid[-1, 0], chart)
        legend_below(figure, {name: style | {"marker": ""} for name, style in chart.legend.items()} | drawn)
    figure.caption = figure_caption(chart, "nested-loop", drawn)
    return figure


def _steps(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.repeat(np.arange(len(values) + 1) - 0.5, 2)[1:-1], np.repeat(values, 2)


def _factor_steps(axes: Axes, chart: Chart) -> None:
    cells, factors = chart.selection.cells, chart.selection.varying
    axes.set(
        xlim=(-0.5, len(cells) - 0.5),
        ylim=(-len(factors), 0),
        xticks=[],
        yticks=[],
        xlabel="cells",
        frame_on=False,
    )
    for lane, factor in enumerate(factors):
        label = shortened(f"{factor.symbol}: {', '.join(factor.labels)}", 100)
        axes.text(-0.5, -lane - 0.3, label, fontsize=7, parse_math=False)
        rise = np.array([factor.code[cell] for cell in cells]) / (len(factor.labels) - 1)
        axes.plot(*_steps(0.42 * rise - lane - 0.88), color=GREY, linewidth=0.7)
