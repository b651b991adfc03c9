"""The figures of a claim, drawn from its record in claims.json."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stableou.base.checks import Array
from stableou.report.claims.legend import Record, series_styles, title_of
from stableou.report.drawing import (
    category_axis,
    error_bars,
    factor_axis,
    legend_handles,
    panels,
    round_ticks,
)
from stableou.report.style import FAINT, INK, THEORY, Palette
from stableou.report.text import rounded_setting, symbol, words
from stableou.study.claims.decision import region

_MOST_LEGEND_ENTRIES = 14
# About the width of a panel.
_INCHES = 2.1
_THIN_THEORY: Record = THEORY | {"linewidth": 0.5}
_LOGARITHMIC = ("rate", "vanishes", "identity")


def claim_figure(parts: Sequence[Record], palette: Palette) -> Figure:
    """A panel for each part, and beside that of a limit law its quantiles."""
    drawings = [(draw, part) for part in parts for draw in (_course, _quantiles)[: 2 if part["law"] else 1]]
    every_series = [series for part in parts for series in part["evidence"]]
    columns = min(2, len(drawings))
    figure, axes = panels(math.ceil(len(drawings) / columns), columns, height=2.05)
    for place, (draw, part) in zip(axes.flat, drawings, strict=False):
        looks, legend = series_styles(part["evidence"], every_series, palette)
        draw(place, part, looks)
        if legend and draw is _course:
            handles = legend_handles(legend)[:_MOST_LEGEND_ENTRIES]
            labels = [
                textwrap.fill(str(each.get_label()), 16, max_lines=3, placeholder="…") for each in handles
            ]
            options: Record = {"fontsize": 6.5, "handlelength": 1.4, "borderaxespad": 0, "labelspacing": 0.3}
            place.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **options)
    for place in axes.flat[len(drawings) :]:
        place.remove()
    return figure


def _column(points: Sequence[Record], key: str) -> Array:
    return np.array([point[key] for point in points], dtype=np.float64)


def _course(axes: Axes, part: Record, looks: Sequence[Record]) -> None:
    """The measure along the growing factor, with its intervals and what the claim says of it."""
    ticks = np.array(sorted({point["at"] for series in part["evidence"] for point in series["points"]}))
    labels, alone = list(map(rounded_setting, ticks)), len(ticks) == 1
    if alone:
        # There is no scale to lie on, so the series stand side by side.
        category_axis(axes, labels, _INCHES)
    else:
        factor_axis(axes, ticks, labels, bool(ticks[0] > 0), _INCHES)
    values = np.concatenate([_column(series["points"], "value") for series in part["evidence"]])
    if part["kind"] in _LOGARITHMIC and (values > 0).any():
        axes.set_yscale("log")
    for k, (series, look) in enumerate(zip(part["evidence"], looks, strict=True)):
        at, value, lower, upper, target = (
            _column(series["points"], key) for key in ("at", "value", "lower", "upper", "target")
        )
        x = np.full(len(at), 0.8 * ((k + 0.5) / len(looks) - 0.5)) if alone else at
        error_bars(axes, x, lower, upper, look["color"], 0.6)
        axes.plot(x, value, linewidth=0.9, markersize=2.8, **look)
        if part["kind"] == "rate":
            axes.plot(x, target * value[0] / target[0], **_THIN_THEORY)
        elif part["kind"] not in _LOGARITHMIC and not part["law"]:
            # A single target has no line to show it.
            axes.plot(x, target, marker="_" if len(at) == 1 else "", **THEORY)
    axes.autoscale_view(scalex=False)
    if part["kind"] != "rate":
        _shade_agreement(axes, part)
    round_ticks(axes.yaxis)
    axes.set_title(textwrap.fill(f"{title_of(part)}: {part['verdict']}", 44), loc="left")
    axes.set(xlabel=symbol(part["along"]), ylabel=textwrap.fill(words(part["measure"]), 30))


def _shade_agreement(axes: Axes, part: Record) -> None:
    targets = {series["points"][-1]["target"] for series in part["evidence"]}
    if len(targets) > 1 or None in targets:
        return
    low, high = np.add(region(part["relation"], part["tolerance"]), targets.pop())
    if part["law"] or part["kind"] in _LOGARITHMIC:
        low = low if low > 0 else -math.inf
    edges = [edge for edge in (low, high) if math.isfinite(edge)]
    axes.update_datalim([(np.mean(axes.get_xlim()), edge) for edge in edges])
    axes.autoscale_view(scalex=False)
    bottom, top = axes.get_ylim()
    bottom = 0 if part["law"] else bottom
    axes.axhspan(max(low, bottom), min(high, top), color=FAINT, linewidth=0, zorder=0)
    axes.set_ylim(bottom, top)


def _quantiles(axes: Axes, part: Record, looks: Sequence[Record]) -> None:
    """From 1% to 99%, in units of the law's own spread, so that all series share the diagonal."""
    for series, look in zip(part["evidence"], looks, strict=True):
        if "quantiles" in series:
            law, sample = (np.array(series["quantiles"][key], dtype=np.float64) for key in ("law", "sample"))
            unit = 1 if part["law"] in ("normal", "uniform") else (law[-5] - law[4]) / 1.683 or 1
            axes.plot(law / unit, sample / unit, linewidth=0.6, markersize=2.4, **look)
    axes.axline((0, 0), slope=1, **THEORY)
    last = max(series["points"][-1]["at"] for series in part["evidence"])
    name = {"any-normal": "normal law with the same median size"}.get(part["law"], f"{part['law']} law")
    axes.set_title(f"quantiles at {symbol(part['along'])} = {rounded_setting(last)}", loc="left")
    axes.set(xlabel=name, ylabel="simulated")


def map_figure(plane: Record) -> Figure:
    figure, axes = panels(height=3.0, width=4.8)
    place, points = axes[0, 0], plane["points"]
    xs, ys = (np.unique(_column(points, key)) for key in "xy")
    table = np.full((len(ys), len(xs)), np.nan)
    for point in points:
        table[np.searchsorted(ys, point["y"]), np.searchsorted(xs, point["x"])] = point["coverage"]
    mesh = place.pcolormesh(xs, ys, table, shading="nearest", cmap="cividis", vmin=0, vmax=1)
    limits: Any = {"xlim": place.get_xlim(), "ylim": place.get_ylim()}
    if plane["curve"]:
        line = f"{symbol(plane['y'])} = {plane['line']}".replace(plane["x"], symbol(plane["x"]))
        place.plot(*np.array(plane["curve"]).T, label=line.replace("*", ""), **THEORY | {"linewidth": 1.3})
        figure.legend(loc="outside lower center")
    if max(table.shape) <= 12:
        place.set(xticks=xs, yticks=ys)
        for (row, column), share in np.ndenumerate(table):
            if not np.isnan(share):
                box = {"facecolor": mesh.cmap(share), "linewidth": 0, "pad": 0.8}
                options: Record = {"color": INK if share > 0.55 else "white", "fontsize": 7, "bbox": box}
                place.text(xs[column], ys[row], f"{share:.2f}", ha="center", va="center", **options)
    place.set(xlabel=symbol(plane["x"]), ylabel=symbol(plane["y"]), **limits)
    figure.colorbar(
        mesh, label=f"coverage of the {100 * plane['level']:g}% interval for {symbol(plane['parameter'])}"
    )
    return figure
