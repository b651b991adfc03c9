"""Figures without pyplot and its global state, and the scales and marks of their small axes."""

import io
import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN, CARETUP
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullLocator
from matplotlib.typing import ColorType
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array
from stableou.report.style import PAGE_WIDTH, Legend, Style
from stableou.report.text import tick_label

# Larger numbers would overflow in an axis's own arithmetic.
HUGE = 1e150


class Drawing(Figure):
    """An ordinary figure, which also shows itself in a notebook and embeds its fonts as journals ask."""

    # What it shows, in words for a paper.
    caption = ""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Journals refuse Type 3 fonts.
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=130)
        return content.getvalue()


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.0, width: float | None = None, **options: Any
) -> tuple[Drawing, NDArray[Any]]:
    """Return a figure and its array of axes, in rows of `height` inches. Call it inside `styled()`."""
    size = width or min(PAGE_WIDTH, 0.8 + 3.2 * columns), 0.5 + height * rows
    figure = Drawing(figsize=size, layout="constrained")
    # With a canvas of its own, the figure measures each text only once.
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_handles(legend: Legend) -> list[Artist]:
    return [Line2D([], [], label=label, **style) for label, style in legend.items()]


def legend_below(figure: Figure, legend: Legend, drawn: Sequence[Artist] = ()) -> None:
    """Add one legend for all panels, of these entries or of labelled artists, in as few rows as fit."""
    handles = [*legend_handles(legend), *drawn]
    labels = [str(handle.get_label()) for handle in handles]
    for columns in dict.fromkeys(math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)):
        box = figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
        if columns == 1 or box.get_window_extent().width <= 0.98 * figure.bbox.width:
            return
        box.remove()


def factor_axis(axes: Axes, values: Array, labels: Sequence[str], log: bool, inches: float) -> None:
    """Set up a horizontal axis of about so many inches, with ticks at the ascending values."""
    axes.set_xscale("log" if log else "linear")
    places = np.log(values) if log else values
    margin = 0.07 * (places[-1] - places[0]) or max(1, abs(places[0]))
    ends = np.array([places[0] - margin, places[-1] + margin])
    axes.set_xlim(*(np.exp(ends) if log else ends))
    # The share of the axis that a label needs.
    needed = _letter_width(axes) * (max(map(len, labels)) + 1) / inches
    gaps = np.diff(places) / (ends[1] - ends[0])
    if len(gaps) and gaps.min() < needed and gaps.max() > 1.5 * gaps.min():
        # Uneven values that crowd together get ordinary ticks.
        round_ticks(axes.xaxis, max(2, int(1 / needed) - 1))
        return
    step = math.ceil(needed / gaps.min()) if len(gaps) else 1
    axes.set_xticks(values[::step], labels[::step])
    axes.xaxis.set_minor_locator(NullLocator())


def category_axis(axes: Axes, labels: Sequence[str], inches: float) -> None:
    """Set up a horizontal axis with a place for each label at 0, 1, 2 and so on."""
    crowded = _letter_width(axes) * (max(map(len, labels)) + 1) * len(labels) > inches
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(range(len(labels)), labels, **slant)
    axes.set_xlim(-0.5, len(labels) - 0.5)


def _letter_width(axes: Axes) -> float:
    return 0.64 * axes.xaxis.majorTicks[0].label1.get_fontsize() / 72  # type: ignore[operator]


def round_ticks(axis: Axis, most: int = 5) -> None:
    """Put ticks at round numbers, written in full. Call it once the axis has its scale and limits."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    if axis.get_scale() == "log":
        decades = np.ptp(np.log10(axis.get_view_interval()))
        steps = (1,) if decades > most / 2 else (1, 3) if decades > most / 3.5 else (1, 2, 5)
        if decades > 0.7:
            axis.set_major_locator(LogLocator(subs=steps, numticks=most + 1))
    axis.set_major_formatter(_tick_label)
    axis.set_minor_locator(NullLocator())


def _tick_label(value: float, _: float) -> str:
    return tick_label(value)


def side_by_side(count: int) -> Array:
    """Return the shifts that put so many series beside each other within one category."""
    return 0.8 * ((np.arange(count) + 0.5) / count - 0.5)


def arcsine_scale(axes: Axes) -> None:
    """Set the vertical scale for shares on which a Monte Carlo error has one length everywhere."""
    axes.set_yscale("function", functions=(_arcsine, _share))


def arcsine_ticks(axes: Axes, marked: float) -> None:
    """Spread ticks evenly on the arcsine scale, with one at the `marked` share."""
    low, high = _arcsine(axes.get_ylim())
    round_ticks(axes.yaxis, 4)
    if high - low > 0.3:
        shares = np.array(
            [0, 0.05, 0.2, 0.5, 0.8, 0.95, 1]
            if high - low > 0.6
            else [0, 0.01, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.99, 1]
        )
        apart = np.abs(_arcsine(shares) - _arcsine(marked)) > 0.12 * (high - low)
        axes.yaxis.set_major_locator(FixedLocator(sorted([marked, *shares[apart]])))


def _arcsine(share: ArrayLike) -> Array:
    # The scale is straight beyond 0 and 1, where the margins lie.
    inside = np.clip(share, 0, 1)
    return np.arcsin(np.sqrt(inside)) + (share - inside)


def _share(angle: ArrayLike) -> Array:
    inside = np.clip(angle, 0, np.pi / 2)
    return np.sin(inside) ** 2 + (angle - inside)


def error_bars(axes: Axes, x: Array, lower: Array, upper: Array, color: ColorType, width: float) -> Array:
    """Draw vertical bars that do not widen the axis, and return their ends."""
    ends = np.stack([np.column_stack([x, lower]), np.column_stack([x, upper])], axis=1)
    ends = ends[~np.isnan(ends).any(axis=(1, 2))]
    bars = LineCollection(
        list(ends.clip(-HUGE, HUGE)), colors=color, linewidths=width, linestyles="-", zorder=1.9
    )
    axes.add_collection(bars, autolim=False)
    return ends.reshape(-1, 2)


def mark_beyond(
    axes: Axes, x: NDArray[Any], y: Array, limits: tuple[float, float] | None = None, **style: Any
) -> None:
    """Put an arrowhead at the edge for each value beyond these limits; by default, the vertical axis's."""
    low, high = limits or axes.get_ylim()
    for beyond, edge, marker in ((y < low, low, CARETDOWN), (y > high, high, CARETUP)):
        if beyond.any():
            axes.plot(x[beyond], np.full(beyond.sum(), edge), ls="", marker=marker, clip_on=False, **style)


def users_cycle(axes: Axes | None = None) -> list[Style]:
    """Return the cycle of line properties that the user has set, if any, for these axes or in general."""
    styles = list(mpl.rcParams["axes.prop_cycle"])
    if axes is not None:
        # Axes do not show their cycle, but for the lines that they draw with it.
        probes = [axes.plot([], [])[0] for _ in range(24)]
        colours = list(dict.fromkeys(to_hex(probe.get_color()) for probe in probes))
        if set(colours) != {to_hex(style.get("color", "k")) for style in styles}:
            styles = [{"color": colour} for colour in colours]
        for probe in probes:
            probe.remove()
        axes.set_prop_cycle(**{key: [style[key] for style in styles] for key in styles[0]})
    return [] if styles == list(mpl.rcParamsDefault["axes.prop_cycle"]) else styles
