"""The figures of a claim, drawn from its record in claims.json."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stableou.base.checks import Array
from stableou.report.drawing import (
    Drawing,
    category_axis,
    error_bars,
    factor_axis,
    legend_handles,
    panels,
    round_ticks,
    side_by_side,
)
from stableou.report.style import FAINT, INK, THEORY, Legend, Palette, Style, Tags
from stableou.report.text import setting, symbol, words
from stableou.study.claims.decision import region

Record = dict[str, Any]

_MOST_LEGEND_ENTRIES = 14
# About the width of a panel.
_INCHES = 2.1
_THIN_THEORY: Style = THEORY | {"linewidth": 0.5}
_LOGARITHMIC = ("rate", "vanishes", "identity")


def claim_figure(parts: Sequence[Record], palette: Palette) -> Drawing:
    """Draw a panel for each part, as `for_drawing` gives it, and beside that of a limit law its quantiles."""
    count = len(parts) + sum(bool(part["law"]) for part in parts)
    figure, grid = panels(math.ceil(count / 2), min(2, count), height=2.05)
    free = iter(grid.flat)
    everywhere = [series["tags"] for part in parts for series in part["evidence"]]
    for part in parts:
        styles, legend = _styles([series["tags"] for series in part["evidence"]], everywhere, palette)
        axes = next(free)
        _measure_panel(axes, part, styles)
        if legend:
            handles = legend_handles(legend)[:_MOST_LEGEND_ENTRIES]
            shown = list(legend)[:_MOST_LEGEND_ENTRIES]
            labels = [textwrap.fill(text, 16, max_lines=3, placeholder="…") for text in shown]
            options: Style = {"fontsize": 6.5, "handlelength": 1.4, "borderaxespad": 0, "labelspacing": 0.3}
            axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), **options)
        if part["law"]:
            _quantiles(next(free), part, styles)
    for axes in free:
        axes.remove()
    return figure


def _styles(
    series: Sequence[Tags], everywhere: Sequence[Tags], palette: Palette
) -> tuple[list[Style], Legend]:
    """Return the style of each series of a panel, and its legend. A tag looks the same `everywhere`."""
    keys = [key for key in series[0] if len({tags.get(key) for tags in series}) > 1]
    keys.sort(
        key=lambda key: (key != "estimator", key != "beta", key not in ("parameter", "statistic", "extra"))
    )
    orders = {key: sorted({tags[key] for tags in everywhere if key in tags}) for key in keys}
    return replace(palette, orders=orders).styles(
        [{key: tags.get(key, "none") for key in (*tags, *keys)} for tags in series], keys
    )


def _column(points: Sequence[Record], key: str) -> Array:
    return np.array([point[key] for point in points], dtype=np.float64)


def _measure_panel(axes: Axes, part: Record, styles: Sequence[Style]) -> None:
    """Draw the measure along the growing factor, with its intervals and what the claim says of it."""
    ticks = np.array(sorted({point["at"] for series in part["evidence"] for point in series["points"]}))
    labels, alone = list(map(setting, ticks)), len(ticks) == 1
    if alone:
        # There is no scale to lie on, so the series stand side by side.
        category_axis(axes, labels, _INCHES)
    else:
        factor_axis(axes, ticks, labels, bool(ticks[0] > 0), _INCHES)
    values = np.concatenate([_column(series["points"], "value") for series in part["evidence"]])
    if part["kind"] in _LOGARITHMIC and (values > 0).any():
        axes.set_yscale("log")
    for k, (series, style) in enumerate(zip(part["evidence"], styles, strict=True)):
        at, value, lower, upper, target = (
            _column(series["points"], key) for key in ("at", "value", "lower", "upper", "target")
        )
        x = np.full(len(at), side_by_side(len(styles))[k]) if alone else at
        axes.update_datalim(error_bars(axes, x, lower, upper, style["color"], 0.6))
        axes.plot(x, value, linewidth=0.9, markersize=2.8, **style)
        if part["kind"] == "rate":
            axes.plot(x, target * value[0] / target[0], **_THIN_THEORY)
        elif part["kind"] not in _LOGARITHMIC and not part["law"]:
            # A single target has no line to show it.
            axes.plot(x, target, marker="_" if len(at) == 1 else "", **THEORY)
    axes.autoscale_view(scalex=False)
    if part["kind"] != "rate":
        _shade_agreement(axes, part)
    round_ticks(axes.yaxis)
    axes.set_title(textwrap.fill(f"{part['title']}: {part['verdict']}", 44), loc="left")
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


def _quantiles(axes: Axes, part: Record, styles: Sequence[Style]) -> None:
    """Draw quantiles from 1% to 99% in units of the law's own spread, so that all share the diagonal."""
    for series, style in zip(part["evidence"], styles, strict=True):
        if "quantiles" in series:
            law, sample = (np.array(series["quantiles"][key], dtype=np.float64) for key in ("law", "sample"))
            unit = 1 if part["law"] in ("normal", "uniform") else (law[-5] - law[4]) / 1.683 or 1
            axes.plot(law / unit, sample / unit, linewidth=0.6, markersize=2.4, **style)
    axes.axline((0, 0), slope=1, **THEORY)
    last = max(series["points"][-1]["at"] for series in part["evidence"])
    name = {"any-normal": "normal law with the same median size"}.get(part["law"], f"{part['law']} law")
    axes.set_title(f"quantiles at {symbol(part['along'])} = {setting(last)}", loc="left")
    axes.set(xlabel=name, ylabel="simulated")


def map_figure(plane: Record) -> Drawing:
    """Draw coverage over the plane of two factors, with the boundary that the claim states."""
    figure, grid = panels(height=3.0, width=4.8)
    axes, points = grid[0, 0], plane["points"]
    xs, ys = (np.unique(_column(points, key)) for key in "xy")
    table = np.full((len(ys), len(xs)), np.nan)
    for point in points:
        table[np.searchsorted(ys, point["y"]), np.searchsorted(xs, point["x"])] = point["coverage"]
    mesh = axes.pcolormesh(xs, ys, table, shading="nearest", cmap="cividis", vmin=0, vmax=1)
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    if plane["curve"]:
        line = f"{symbol(plane['y'])} = {plane['line']}".replace(plane["x"], symbol(plane["x"]))
        axes.plot(*np.array(plane["curve"]).T, label=line.replace("*", ""), **THEORY | {"linewidth": 1.3})
        figure.legend(loc="outside lower center")
    if max(table.shape) <= 12:
        axes.set(xticks=xs, yticks=ys)
        for (row, column), share in np.ndenumerate(table):
            if not np.isnan(share):
                box = {"facecolor": mesh.cmap(share), "linewidth": 0, "pad": 0.8}
                options = {"color": INK if share > 0.55 else "white", "fontsize": 7, "bbox": box}
                axes.text(xs[column], ys[row], f"{share:.2f}", ha="center", va="center", **options)
    axes.set(xlabel=symbol(plane["x"]), ylabel=symbol(plane["y"]), **limits)
    figure.colorbar(
        mesh, label=f"coverage of the {100 * plane['level']:g}% interval for {symbol(plane['parameter'])}"
    )
    return figure
