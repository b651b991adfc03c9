"""A panel of the errors' law in one cell: a histogram, a QQ plot or a zip plot."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.markers import CARETLEFT, CARETRIGHT
from matplotlib.typing import ColorType
from numpy.typing import NDArray
from scipy.special import betaincinv, ndtr, ndtri

from stableou.base.checks import Array
from stableou.report.drawing import mark_beyond, round_ticks
from stableou.report.study import theory
from stableou.report.study.figures.charts import Chart
from stableou.report.study.figures.curves import BEYOND
from stableou.report.study.frames import JOINT
from stableou.report.style import FAINT, GREY, INK, Legend, Style

# Of the horizontal and the vertical axis.
LABELS = {
    "histogram": ("Studentised error", "Density"),
    "errors": ("normalised error", "Density"),
    "qq": ("normal quantile", "Studentised error"),
    "zip": ("interval \N{MINUS SIGN} truth", "Centile of the p-value"),
}
_REACH, _QQ_REACH = 4.0, 7.0
_MIXED_SCALES, _MOST_STROKES = 400, 200
# A smaller share beyond the axis gets no mark.
_LEAST_MARKED = 0.01


def draw_panel(axes: Axes, chart: Chart, rows: pd.DataFrame, inches: float) -> Legend:
    """Draw these rows on axes of about so many inches, and return the legend of all but their lines."""
    drawn = {"qq": _quantiles, "zip": _zip}.get(chart.kind, _histograms)(axes, chart, rows)
    round_ticks(axes.xaxis, max(2, min(6, int(2.8 * inches))))
    return drawn


def finish_panel(axes: Axes, chart: Chart) -> None:
    """Set the limits, once all that shares them is drawn."""
    axes.autoscale_view(scalex=False)
    if chart.options.ylim:
        axes.set_ylim(*chart.options.ylim)
    elif chart.kind in ("histogram", "errors"):
        axes.set_ylim(0, axes.get_ylim()[1])
    elif chart.kind == "qq":
        axes.set_ylim(*np.clip(axes.get_ylim(), -_QQ_REACH, _QQ_REACH))
    round_ticks(axes.yaxis, 4)


def _note(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, fontsize="small", color=GREY, ha="center", transform=axes.transAxes)


def _sample(chart: Chart, cell: int, estimator: int, name: str) -> Array:
    """Return one parameter's scaled errors in ascending order, without the fits that gave none."""
    stored, fits = chart.stored, chart.stored.fits(cell, estimator)
    if name == JOINT:
        # On the normal scale, so that the ellipsoid's statistic shares the axes of the parameters.
        values = -ndtri(fits.joint_pvalue)
    else:
        errors = fits.studentised
        if chart.kind == "errors":
            bounds = theory.bounds_of(stored, cell, name)
            errors = fits.log_sigma_error / (np.median(bounds) if len(bounds) else np.nan)
        values = errors[:, fits.columns == stored.parameters.index(name)].ravel()
    return np.sort(values[~np.isnan(values)])


def _samples(chart: Chart, rows: pd.DataFrame) -> list[tuple[Array, Style]]:
    lines = chart.lines_of(rows)
    found = [(_sample(chart, *line.iloc[0][["cell", "fit", "parameter"]]), style) for line, style in lines]
    return [(values, style) for values, style in found if len(values)]


def mixture_density(x: Array, deviations: Array) -> Array:
    """Return the density of an equal mixture of centred normal laws."""
    if len(deviations) > _MIXED_SCALES:
        deviations = np.quantile(deviations, (np.arange(_MIXED_SCALES) + 0.5) / _MIXED_SCALES)
    densities = np.exp(-0.5 * (x[:, np.newaxis] / deviations) ** 2) / deviations
    return densities.mean(axis=1) / np.sqrt(2 * np.pi)


def _histograms(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    low, high = chart.options.xlim or (-_REACH, _REACH)
    axes.set_xlim(low, high)
    samples, drawn = _samples(chart, rows), Legend()
    if not samples:
        _note(axes, "no estimates")
        return drawn
    count = min(len(values) for values, _ in samples)
    edges = np.linspace(low, high, 2 * int(np.clip(1.3 * count ** (1 / 3), 3, 20)) + 2)
    marks = [0, 0]
    for values, style in samples:
        density = np.histogram(values, edges)[0] / len(values) / np.diff(edges)
        steps, heights = np.repeat(edges, 2), np.pad(np.repeat(density, 2), 1)
        if len(samples) == 1:
            axes.fill_between(steps, heights, color=FAINT, linewidth=0)
        axes.plot(steps, heights, **style)
        for side, share in enumerate([np.mean(values < low), np.mean(values > high)]):
            if share >= _LEAST_MARKED:
                _mark_share(axes, side, 0.92 - 0.11 * marks[side], float(share), style["color"])
                marks[side] += 1
                drawn[BEYOND] = {}
                axes.update_datalim([(low, (1 + 0.2 * marks[side]) * density.max())])
    if chart.options.theory is not False and (law := _limit_law(chart, rows)):
        fine = np.linspace(low, high, 161)
        axes.plot(fine, mixture_density(fine, law[1]), label=law[0], **chart.theory_style())
        drawn[law[0]] = chart.theory_style()
    return drawn


def _mark_share(axes: Axes, side: int, height: float, share: float, color: ColorType) -> None:
    """Write the share that lies beyond the left side (0) or the right (1), beside an arrowhead."""
    marker, offset, alignment = (CARETRIGHT, -6, "right") if side else (CARETLEFT, 6, "left")
    axes.plot(side, height, marker=marker, color=color, linestyle="", transform=axes.transAxes, clip_on=False)
    style: Style = {"color": color, "fontsize": "small", "ha": alignment, "va": "center"}
    axes.annotate(f"{share:.0%}", (side, height), (offset, 0), "axes fraction", "offset points", **style)


def _limit_law(chart: Chart, rows: pd.DataFrame) -> tuple[str, Array] | None:
    """Return the name of the law that a histogram should follow, and the deviations that it mixes."""
    if chart.kind == "histogram":
        return "N(0, 1)", np.ones(1)
    stored, first = chart.stored, next(rows.itertuples())
    alone = len(rows[["cell", "parameter"]].drop_duplicates()) == 1
    if not (alone and stored.well_specified[first.cell]):
        return None
    bounds = theory.bounds_of(stored, first.cell, first.parameter)
    proved = not (rows["outside"].all() or stored.users_model[first.cell])
    return "mixed-normal limit" if proved else "normal law mixed over the bounds", bounds / np.median(bounds)


def _quantiles(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    axes.set_xlim(*chart.options.xlim or (-3.3, 3.3))
    samples, drawn = _samples(chart, rows), Legend()
    if not samples:
        _note(axes, "no intervals")
        return drawn
    if chart.options.theory is not False:
        count = min(len(values) for values, _ in samples)
        ranks = ranks_drawn(count)
        lower, upper = (ndtri(betaincinv(ranks, count + 1 - ranks, chance)) for chance in (0.025, 0.975))
        axes.fill_between(ndtri((ranks - 0.5) / count), lower, upper, color=FAINT, linewidth=0)
        axes.plot(axes.get_xlim(), axes.get_xlim(), label="N(0, 1)", **chart.theory_style())
        drawn["N(0, 1)"] = chart.theory_style()
    for values, style in samples:
        ranks = ranks_drawn(len(values))
        x, y = ndtri((ranks - 0.5) / len(values)), values[ranks - 1].clip(-1e6, 1e6)
        axes.plot(x, y, **style)
        # A curve that leaves the axes shows that itself, unless none of it is left.
        limits = chart.options.ylim or (-_QQ_REACH, _QQ_REACH)
        if ((y < limits[0]) | (y > limits[1])).all():
            mark_beyond(axes, x[::8], y[::8], limits, color=style["color"])
            drawn[BEYOND] = {}
    return drawn


def ranks_drawn(count: int) -> NDArray[np.intp]:
    """Return enough ranks to draw a smooth curve from the 0.1% point to the 99.9% point."""
    return np.unique(np.ceil(ndtr(np.linspace(-3.08, 3.08, 70)) * count).astype(int))


def _zip(axes: Axes, chart: Chart, rows: pd.DataFrame) -> Legend:
    """Draw the intervals, ranked by how badly each does, after Morris, White and Crowther (2019)."""
    stored, row = chart.stored, next(rows.itertuples())
    fits = stored.fits(row.cell, row.fit)
    place = list(fits.columns).index(stored.parameters.index(row.parameter))
    ends, covered = fits.intervals(stored.level)[:, place] - row.truth, fits.covered(stored.level)[:, place]
    given = np.flatnonzero(~np.isnan(ends).any(axis=1))
    axes.set_ylim(0, 100)
    if not len(given):
        _note(axes, "no intervals")
        return {}
    # The estimators of one parameter share a scale, on which most intervals of a typical one fit.
    rivals = chart.frame[(chart.frame["cell"] == row.cell) & (chart.frame["parameter"] == row.parameter)]
    sizes = [stored.fits(row.cell, k).intervals(stored.level)[:, place] - row.truth for k in rivals["fit"]]
    finite = [np.abs(size[np.isfinite(size)]) for size in sizes]
    typical = [np.quantile(size, 0.9) for size in finite if len(size)]
    reach = 1.5 * float(np.median(typical or [0])) or 1.0
    axes.set_xlim(*chart.options.xlim or (-reach, reach))
    off_centre = np.abs(ends[given].sum(axis=1)) / (ends[given, 1] - ends[given, 0])
    ranked = given[np.lexsort([off_centre, -fits.pvalue[given, place], -covered[given]])]
    reached, count = 100 * len(given) / len(ends), min(len(given), _MOST_STROKES)
    centiles = (np.arange(count) + 0.5) / count
    shown, y = ranked[(centiles * len(given)).astype(int)], centiles * reached
    look = chart.palette.estimators[chart.text(row.estimator)]
    for hit, color in ((1, "#A6A6A6" if chart.palette.grey else look["color"]), (0, INK)):
        these = covered[shown] == hit
        left, right = ends[shown[these]].clip(*axes.get_xlim()).T
        axes.hlines(y[these], left, right, colors=color, linewidth=min(1.2, 90 / count))
    if reached < 100:
        axes.axhspan(reached, 100, color=FAINT, linewidth=0, zorder=0)
    axes.axvline(0, color="white", linewidth=0.5)
    axes.axhline(100 * stored.level, **chart.theory_style())
    return {"misses": {"color": INK}, "nominal level": chart.theory_style()}
