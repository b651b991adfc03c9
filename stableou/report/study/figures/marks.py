"""What one panel of a chart holds: curves or boxes, their scales, and what the theory predicts."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from stableou.base.checks import Array
from stableou.estimators.registry import METHODS
from stableou.inference.intervals.wald import size_of
from stableou.report.common.axes import band, factor_axis, linear_axis, log_axis, mark_beyond, share_axis
from stableou.report.common.style import BAND_ALPHA, DOTS, GREY, INK, THEORY, Legend
from stableou.report.study.factors import Factor
from stableou.report.study.grids import Stored
from stableou.report.study.quantities import NO_ESTIMATOR, SIZES, Curve, is_share
from stableou.study.measures.performance import known
from stableou.study.spec.report_options import FigureOptions
from stableou.theory.finite import FEWEST_BLOCKS, FiniteSample

BOXES = ("estimate", "error")
OUTSIDE = "outside the theory"
_LIMIT: dict[str, Any] = {"color": INK, "lw": 0.9, "ls": DOTS}
_FINITE: dict[str, Any] = {"color": INK, "lw": 0.9, "ls": "-", "zorder": 3}
Styles = Sequence[dict[str, Any]]


class Panel(NamedTuple):
    axes: Axes
    stored: Stored
    x: Factor
    # Of the factor's values.
    labels: list[str]
    options: FigureOptions

    def horizontal_axis(self, evenly: bool = False) -> Array:
        """Set it up, and return the place of each of the factor's values."""
        places, scale = self.x.numbers, self.options.xscale
        if places is None or evenly:
            places, scale = np.arange(len(self.labels), dtype=float), "linear"
        elif scale is None:
            scale = "log" if self.x.name == "n" or 0 < 15 * places[0] <= places[-1] else "linear"
        factor_axis(self.axes, places, self.labels, scale == "log")
        if evenly:
            self.axes.set_xlim(-0.5, len(places) - 0.5)
        elif self.options.xlim:
            self.axes.set_xlim(*self.options.xlim)
        return places

    def codes(self, curve: Curve) -> list[int]:
        return [self.x.code[cell] for cell in curve.cells]


def _predicted(stored: Stored, measure: str) -> tuple[str, float]:
    """The value that a measure should have, and its name. It has none if the name is empty."""
    if measure.endswith("efficiency_ratio"):
        return "equal efficiency", 1
    if measure.startswith("efficiency"):
        return "efficient", 1
    if measure in ("closer", "coverage_difference"):
        return "no difference", 0.5 * (measure == "closer")
    if measure == "rejection_rate":
        return "nominal size", size_of(stored.level)
    if "coverage" in measure:
        return "nominal level", stored.level
    return "no error" if measure in ("bias", "median_bias", "error") else "", 0


def vertical_axis(axes: Axes, stored: Stored, curves: Sequence[Curve], options: FigureOptions) -> Legend:
    """The scale that suits these curves' measure, and a line at the value that it should have."""
    measure = curves[0].quantity.measure
    value, lower, upper = values = np.hstack([curve.values() for curve in curves])
    label, level = _predicted(stored, measure)
    scale = options.yscale or ("log" if measure in SIZES else "linear")
    if scale == "log":
        log_axis(axes, np.append(value, value * (0.75 if measure in SIZES else 1)))
    elif is_share(measure):
        span = np.nanmin(lower, initial=max(0, level - 0.05)), np.nanmax(upper, initial=min(1, level + 0.04))
        share_axis(axes, *span, level) if scale == "arcsine" else linear_axis(axes, np.array(span))
    elif measure.startswith("efficiency"):
        linear_axis(axes, np.array([0, min(1.15 * value[np.isfinite(value)].max(initial=1.1), 2.2)]))
    else:
        linear_axis(axes, np.append(values, [level] if label else []))
    return _finish_vertical(axes, options, label, level)


def _finish_vertical(axes: Axes, options: FigureOptions, label: str, level: float) -> Legend:
    if options.ylim:
        axes.set_ylim(*options.ylim)
    axes.yaxis.grid(True)
    if not (label and options.theory):
        return {}
    axes.axhline(level, **THEORY)
    return {label: THEORY}


def curves(panel: Panel, own: Sequence[Curve], styles: Styles, alike: Sequence[Curve]) -> Legend:
    axes, stored, count = panel.axes, panel.stored, max(1, len(own))
    places = panel.horizontal_axis()
    legend = vertical_axis(axes, stored, alike, panel.options)
    width = axes.bbox.width / axes.figure.dpi
    step = min(0.25, 0.7 * width / count) if len(places) == 1 else width * min(0.014, 0.07 / count)
    for k, (curve, style) in enumerate(zip(own, styles, strict=True)):
        x, (value, lower, upper) = places[panel.codes(curve)], curve.values()
        # Each is moved a little sideways, so that equal values do not hide each other.
        shift = ScaledTranslation(step * (k - (count - 1) / 2), 0, axes.figure.dpi_scale_trans)
        moved: dict[str, Any] = {"color": style["color"], "transform": axes.transData + shift}
        # Many bands on top of each other would hide the lines.
        band(axes, x, lower, upper, alpha=BAND_ALPHA / (1 + (count > 3)), **moved)
        axes.plot(x, value, **style | moved)
        mark_beyond(axes, x, value, **moved)
        if (
            curve.estimator != NO_ESTIMATOR
            and (outside := stored.outside[curve.cells, curve.estimator]).any()
        ):
            axes.plot(x[outside], value[outside], ls="", marker=style["marker"], mfc="white", **moved)
            legend[OUTSIDE] = {"color": GREY, "ls": "", "marker": "o", "mfc": "white"}
        if panel.options.theory:
            rivals = [
                other for other in own if (other.quantity, other.cells) == (curve.quantity, curve.cells)
            ]
            legend |= _own_limit(panel, x, curve) | (
                _shared_theory(panel, x, rivals) | _finite_law(panel, x, curve) if curve is rivals[0] else {}
            )
    return legend


def _shared_theory(panel: Panel, x: Array, rivals: Sequence[Curve]) -> Legend:
    """The truth, or the rate at which errors shrink: a slope, drawn a little under the lowest curve."""
    quantity, cells, _ = rivals[0]
    if quantity.measure in ("mean", "median"):
        panel.axes.plot(x, panel.stored.truth(quantity.name)[cells], **THEORY)
        return {"truth": THEORY}
    if quantity.measure not in SIZES or panel.x.name not in ("n", "T") or len(cells) < 2:
        return {}
    sizes = 1 / np.array([panel.stored.rate(cell, quantity.name) for cell in cells])
    ratios = known(np.ravel([rival.values()[0] / sizes for rival in rivals]))
    if not len(ratios):
        return {}
    panel.axes.plot(x, 0.8 * ratios.min() * sizes, label="theoretical rate", **THEORY)
    return {"theoretical rate": THEORY}


def _finite_law(panel: Panel, x: Array, curve: Curve) -> Legend:
    """What an efficient estimator of the drift gives at each n, with Wald's intervals."""
    measure, name = curve.quantity.measure, curve.quantity.name
    if (
        measure not in ("coverage", "efficiency")
        or panel.x.name != "n"
        or x.max() <= max(x.min(), FEWEST_BLOCKS)
    ):
        return {}
    law = panel.stored.finite_law(curve.cells, name)
    if law is None or x.max() <= law.blocks:
        return {}
    sizes = np.geomspace(max(x.min(), law.blocks), x.max(), 6)
    values = [_finite_values(law, size, measure, panel.stored.level) for size in sizes]
    panel.axes.plot(sizes, np.array(values)[:, law.names.index(name)], **_FINITE)
    return {"theory for finite n": _FINITE}


@lru_cache(maxsize=256)
def _finite_values(law: FiniteSample, n: float, measure: str, level: float) -> Array:
    """For all parameters at once. Many panels and figures ask for the same."""
    return law.at(n).coverage(level) if measure == "coverage" else law.at(n).efficiency


def _own_limit(panel: Panel, x: Array, curve: Curve) -> Legend:
    """The efficiency for the drift that an estimator declares, if it is not 1."""
    stored = panel.stored
    method = (
        METHODS.get(stored["method"][curve.estimator]) if curve.quantity.measure == "efficiency" else None
    )
    if not (method and method.drift_efficiency and stored.basic[curve.cells].all()):
        return {}
    if curve.quantity.name not in stored.layout.names[stored.layout.drift]:
        return {}
    first, last = panel.axes.get_xlim() if len(x) == 1 else x[[0, -1]]
    fine = np.linspace(first, last, 60)
    limit = method.drift_efficiency(np.interp(fine, x, stored.truth("beta")[curve.cells]))
    panel.axes.plot(fine, limit, **_LIMIT)
    return {f"limit of {stored.estimators[curve.estimator]}": _LIMIT}


def boxes(panel: Panel, own: Sequence[Curve], styles: Styles, alike: Sequence[Curve]) -> Legend:
    """The quartiles, with whiskers to the 5% and 95% points: heavy tails would flatten whole ranges."""
    axes, stored, options = panel.axes, panel.stored, panel.options
    places, width = panel.horizontal_axis(evenly=True), 0.8 / max(1, len(own))
    reach = np.ravel([q for curve in alike for q in _quantiles(stored, curve, options.measure)])
    if options.measure == "estimate":
        reach = np.concatenate([reach, *(stored.truth(each.quantity.name)[each.cells] for each in alike)])
    (log_axis if options.yscale == "log" else linear_axis)(axes, reach)
    legend = _finish_vertical(axes, options, *_predicted(stored, options.measure))
    for k, (curve, style) in enumerate(zip(own, styles, strict=True)):
        x, color = places[panel.codes(curve)] - 0.4 + (k + 0.5) * width, style["color"]
        found = _quantiles(stored, curve, options.measure)
        line = {"color": color, "linewidth": 0.8}
        axes.bxp(
            [dict(zip(("whislo", "q1", "med", "q3", "whishi"), row, strict=True)) for row in found],
            x,
            widths=0.8 * width,
            patch_artist=True,
            showfliers=False,
            manage_ticks=False,
            boxprops={
                "edgecolor": color,
                "facecolor": (color, 0.3),
                "linewidth": 0.8,
                "linestyle": style.get("linestyle", "-"),
            },
            **dict.fromkeys(("whiskerprops", "capprops", "medianprops"), line),  # type: ignore[arg-type]
        )
        axes.plot(x, found[:, 2], **style)[0].set(linestyle="", markersize=2.5)
        if options.theory and options.measure == "estimate":
            truth = stored.truth(curve.quantity.name)[curve.cells]
            axes.hlines(truth, x - width / 2, x + width / 2, INK, linewidth=0.6, zorder=1.9)
            legend["truth"] = {"color": INK, "linewidth": 0.6}
    return legend


def _quantiles(stored: Stored, curve: Curve, measure: str) -> Array:
    """A row for each cell, among the successes."""
    rows = []
    for cell in curve.cells:
        fits = stored.fits(cell, curve.estimator)
        values = known(getattr(fits, measure)[:, fits.columns == stored.layout.place(curve.quantity.name)])
        rows.append(np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95]) if len(values) else np.full(5, np.nan))
    return np.array(rows)
