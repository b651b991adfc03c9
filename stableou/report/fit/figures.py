"""Figures of one fit: the series, its diagnostics, periods, forecasts and backtest."""

import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_hex, to_rgb
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.special import betaincinv

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.series import Indices
from stableou.inference.diagnostics import Diagnostics
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.ahead import Forecast
from stableou.inference.forecast.backtest import Backtest
from stableou.inference.forecast.predictions import PERCENTILES
from stableou.inference.periods import Periods
from stableou.inference.result import Fit, estimation_of
from stableou.model.law import Law
from stableou.report.drawing import Drawing, legend_below, mark_beyond, panels
from stableou.report.output import check_figure_name, save_figure
from stableou.report.style import BLUE, FAINT, GREY, INK, PAGE_WIDTH, THEORY, VERMILION, shortened, styled
from stableou.report.text import symbol, tick_label

_MOST_POINTS = 40_000
_STRETCHES = 4_000
_MOST_COVARIATES = 21
_FAN = (0.95, 0.8, 0.5)
_MODELS = {"stable": ("stable OU", BLUE), "gaussian": ("Gaussian OU", VERMILION)}


def plot(
    result: Fit | Diagnostics | Periods | Forecast | Backtest, file: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw a fit, or its diagnostics, periods, forecast or backtest. The ending of `file` sets its format.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> fit = so.fit(so.simulate(theta, n=1000, rng=1))
        >>> figure = so.plot(fit.diagnostics(), "diagnostics.png")
    """
    drawings: dict[type, Callable[[Any], Figure]] = {
        Fit: lambda fit: series_figure(estimation_of(fit)),
        Diagnostics: diagnostics_figure,
        Periods: lambda periods: periods_figure(periods, periods.conf_int()),
        Forecast: forecast_figure,
        Backtest: backtest_figure,
    }
    if type(result) not in drawings:
        raise InputError(
            "plot draws a fit, or its diagnostics, periods, forecast or backtest, not "
            f"{type(result).__name__}."
        )
    check_figure_name(file)
    return save_figure(drawings[type(result)](result), file)


def scale_varies(fit: Estimation) -> bool:
    return fit.complete and bool(fit.model.scale or fit.model.volatility or fit.model.c)


@styled()
def series_figure(fit: Estimation) -> Figure:
    """Draw the series, its residuals, and the fitted scale if that varies."""
    series = fit.design.series
    rows = 3 if scale_varies(fit) else 2 if fit.complete else 1
    figure, grid = panels(rows, 1, 1.6, PAGE_WIDTH, sharex=True)
    axes = grid[:, 0]
    times = series.times()
    axes[0].plot(*_thinned(times, series.original(series.y)), color=INK, linewidth=0.6)
    axes[0].set_ylabel(shortened(series.y_name))
    if fit.complete:
        residuals = fit.residuals
        # Dots at the extremes alone would show a hole between them.
        marks = "." if len(residuals) <= _MOST_POINTS else "-"
        axes[1].plot(*_thinned(times[1:], residuals), marks, color=BLUE, markersize=1.6, linewidth=0.4)
        shape = fit.values[fit.layout.shape]
        for edge in fit.model.law.ppf(np.array([0.005, 0.995]), shape):
            axes[1].axhline(edge, **THEORY)
        _compress(axes[1].set_yscale, axes[1].yaxis, residuals)
        axes[1].set_ylabel("standardised residual")
    if scale_varies(fit):
        axes[2].plot(*_thinned(times[1:], fit.scales), color=VERMILION, linewidth=0.6)
        axes[2].set(ylabel="scale of the step", ylim=(0, None))
    _time_axis(axes[-1], times, series.unit)
    return figure


@styled()
def diagnostics_figure(diagnostics: Diagnostics) -> Figure:
    """Draw the residuals against their fitted law, and their rank autocorrelations."""
    eps = np.sort(diagnostics.residuals[~np.isnan(diagnostics.residuals)])
    figure, axes = panels(2, 3, height=2.1)
    pp, qq, tails, plain, sizes, histogram = axes.flat
    law, shape = diagnostics.law, diagnostics.shape
    _quantile_plots(pp, qq, eps, law, shape)
    _tails(tails, eps, law, shape)
    _correlogram(plain, diagnostics.autocorrelation, diagnostics.pairs, "Residuals")
    _correlogram(sizes, diagnostics.size_autocorrelation, diagnostics.pairs, "Sizes of residuals")
    low, high = law.ppf(np.array([0.02, 0.98]), shape).clip(-8, 8)
    edges = np.linspace(low, high, 2 * min(20, int(np.sqrt(len(eps)) / 2)) + 2)
    density = np.histogram(eps, edges)[0] / len(eps) / np.diff(edges)
    histogram.stairs(density, edges, fill=True, color=_tint(0.45))
    fine = np.linspace(edges[0], edges[-1], 301)
    histogram.plot(fine, np.exp(law.logpdf(fine, shape)), **THEORY)
    histogram.set(title="Centre", xlabel="residual", ylabel="density")
    return figure


@styled()
def periods_figure(periods: Periods, bounds: Array) -> Figure:
    """Draw each parameter's estimates by period, with their `bounds`, beside the fit to the whole series."""
    names, pooled = periods.params.columns, periods.pooled.to_array()
    width, size = (1.0, 3.0) if len(bounds) < 80 else (0.4, 1.2)
    hidden = range(len(names))[periods.pooled.layout.mu][_MOST_COVARIATES:]
    shown = [k for k in range(len(names)) if k not in hidden and periods.pooled.layout.free[k]]
    columns = 2 if len(shown) <= 6 else 3
    figure, axes = panels(math.ceil(len(shown) / columns), columns, height=1.6)
    for panel, k in zip(axes.flat, shown, strict=False):
        values = np.asarray(periods.params[:, k])
        limits = _bulk_limits(bounds[:, k], values, pooled[k])
        panel.set_ylim(limits)
        panel.vlines(periods.times, *bounds[:, k].clip(*limits).T, color=_tint(0.5), linewidth=width)
        panel.plot(periods.times, values, "o", color=BLUE, markersize=size)
        panel.axhline(pooled[k], **THEORY)
        panel.set_title(shortened(symbol(names[k])))
        mark_beyond(panel, np.asarray(periods.times), values, color=VERMILION, markersize=5)
        _time_axis(panel, periods.times, periods.unit, ticks=5)
    for panel in axes.flat[len(shown) :]:
        panel.remove()
    return figure


@styled()
def forecast_figure(forecast: Forecast) -> Figure:
    """Draw the recent past, and the forecast's median and central bands."""
    figure, ((axes,),) = panels(height=2.6, width=PAGE_WIDTH)
    recent = slice(-1 - max(40, 3 * len(forecast.times)), None)
    all_times, values = forecast.history
    past_times, past = all_times[recent], values[recent]
    times, last = np.concatenate([past_times[-1:], forecast.times]), past[-1]
    axes.plot(*_thinned(past_times, past), color=INK, linewidth=0.8, label="observed")
    axes.plot(times, [last, *forecast.median], color=BLUE, label="median")
    for depth, level in enumerate(_FAN):
        lower, upper = np.vstack([[last, last], forecast.interval(level)]).T
        shade = _tint(0.15 + 0.17 * depth)
        axes.fill_between(times, lower, upper, color=shade, linewidth=0, label=f"{level:.0%}")
    axes.set_ylabel(shortened(forecast.name))
    _time_axis(axes, times, forecast.unit)
    legend_below(figure, {}, axes.get_legend_handles_labels()[0])
    return figure


@styled()
def backtest_figure(backtest: Backtest) -> Figure:
    """Draw the recent outcomes in their bands, and each model's coverage and quantile loss."""
    figure = Drawing(figsize=(PAGE_WIDTH, 4.6), layout="constrained")
    axes = figure.subplot_mosaic([["band", "band"], ["coverage", "loss"]])
    _recent_band(axes["band"], backtest)
    levels = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])
    coverage = backtest.coverage(tuple(levels))
    margin = 196 * coverage["stderr"]
    axes["coverage"].fill_between(100 * levels, -margin, margin, color=FAINT, linewidth=0)
    axes["coverage"].axhline(0, **THEORY)
    for model, (label, colour) in _MODELS.items():
        axes["coverage"].plot(100 * levels, 100 * (coverage[model] - levels), "o-", color=colour, label=label)
        loss = backtest.losses[model][1]
        axes["loss"].plot(100 * PERCENTILES, loss, color=colour)
    axes["coverage"].set(xlabel="level of the central band (%)", ylabel="coverage less level (points)")
    axes["loss"].set(xlabel="quantile (%)", ylabel="mean quantile loss", ylim=(0, None))
    legend_below(figure, {}, axes["coverage"].get_legend_handles_labels()[0])
    return figure


def _recent_band(axes: Axes, backtest: Backtest) -> None:
    ours, recent = backtest.predictions["stable"], slice(-500, None)
    times, observed = backtest.times[recent], backtest.observed[recent]
    lower, upper = (edge[recent] for edge in ours.quantiles([0.05, 0.95]))
    missed = (observed < lower) | (observed > upper)
    axes.fill_between(times, lower, upper, color=_tint(0.27), linewidth=0)
    axes.plot(times[~missed], observed[~missed], ".", color=INK, markersize=1.8)
    axes.plot(times[missed], observed[missed], "x", color=INK, markersize=3.5)
    which = "The" if len(times) == len(backtest.times) else f"The last {len(times)}"
    axes.set(
        title=f"{which} outcomes and their 90% bands; crosses fell outside",
        ylabel=shortened(backtest.name),
    )
    _time_axis(axes, times, backtest.unit)


def _tint(strength: float) -> str:
    """Blue mixed with white. It is opaque, since EPS has no transparency."""
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(BLUE)))))


def _ranks_shown(count: int) -> Indices:
    """Return the ranks to draw in a sorted sample: all of the extremes, and fewer of those between."""
    low = np.unique(np.concatenate([np.geomspace(1, count, 300), np.linspace(1, count, 400)]).astype(int)) - 1
    return np.union1d(low, count - 1 - low)


def _quantile_plots(pp: Axes, qq: Axes, eps: Array, law: Law, shape: Array) -> None:
    ranks = _ranks_shown(len(eps))
    expected = (ranks + 0.5) / len(eps)
    band = [betaincinv(ranks + 1, len(eps) - ranks, chance) for chance in (0.025, 0.975)]
    pp.fill_between(expected, band[0] - expected, band[1] - expected, color=FAINT, linewidth=0)
    pp.axhline(0, **THEORY)
    pp.plot(expected, law.cdf(eps[ranks], shape) - expected, color=BLUE)
    pp.set(title="PP, less the diagonal", xlabel="observed probability", ylabel="fitted less observed")
    quantiles = law.ppf(expected, shape)
    lower, upper = (law.ppf(edge, shape) for edge in band)
    qq.fill_between(quantiles, lower, upper, color=FAINT, linewidth=0)
    qq.plot(quantiles, quantiles, **THEORY)
    qq.plot(quantiles, eps[ranks], ".", color=BLUE, markersize=2.5)
    for set_scale, axis in ((qq.set_xscale, qq.xaxis), (qq.set_yscale, qq.yaxis)):
        _compress(set_scale, axis, np.concatenate([quantiles, eps[[0, -1]]]))
    qq.set(title="QQ", xlabel="fitted quantile", ylabel="residual")


def _tails(axes: Axes, eps: Array, law: Law, shape: Array) -> None:
    ranks = _ranks_shown(len(eps))
    start = np.abs(law.ppf(np.array([0.3, 0.7]), shape)).mean()
    for side, colour, marker, label in ((eps[::-1], BLUE, "^", "upper"), (-eps, VERMILION, "v", "lower")):
        far = ranks[side[ranks] > start]
        axes.loglog(side[far], (far + 0.5) / len(eps), marker, color=colour, markersize=2, label=label)
    sizes = np.geomspace(start, max(-eps[0], eps[-1], 2 * start), 100)
    axes.loglog(sizes, law.sf(sizes, shape), label="fitted", **THEORY)
    if not law.symmetric:
        axes.loglog(sizes, law.cdf(-sizes, shape), **THEORY)
    axes.set(title="Tails", xlabel="size of residual", ylabel="share beyond", ylim=(0.2 / len(eps), 0.5))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: tick_label(value))
        axis.set_minor_formatter(NullFormatter())
    if sizes[-1] < 20:
        axes.set_xticks([tick for tick in (1, 2, 5, 10) if tick < sizes[-1]])
    axes.legend(loc="lower left", handletextpad=0.4, borderaxespad=0.2)


def _correlogram(axes: Axes, correlations: Array, pairs: Array, title: str) -> None:
    lags, margin = np.arange(1, len(pairs) + 1), 1.96 / np.sqrt(np.maximum(pairs, 4))
    axes.use_sticky_edges = False
    axes.bar(lags, 2 * margin, width=1, bottom=-margin, color=FAINT)
    axes.bar(lags, correlations, width=0.55, color=BLUE)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(title=title, xlabel="lag (steps)", ylabel="rank autocorrelation")
    axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _time_axis(axes: Axes, times: np.ndarray, unit: str | None, ticks: int = 9) -> None:
    if times.dtype.kind != "M":
        axes.set_xlabel(f"time ({unit})" if unit else "time")
        return
    locator = AutoDateLocator(minticks=2 if ticks < 6 else 4, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def _compress(set_scale: Callable[..., None], axis: Axis, values: Array) -> None:
    """Give an axis a scale that is linear in the centre and logarithmic in the tails."""
    set_scale("asinh", linear_width=2)
    top = np.nanmax(np.abs(values))
    powers = np.arange(1, max(2, np.log10(top)))
    ticks = 10.0 ** powers[::-1][:: math.ceil(len(powers) / 2)][::-1]
    if top < 300:
        ticks = np.array([3.0, 30.0] if top > 30 else [2.0, 10.0] if top > 10 else [2.0])
    labels = [tick_label(tick) for tick in ticks]
    negative = ["\N{MINUS SIGN}" + label for label in labels]
    axis.set_ticks([*-ticks, 0, *ticks], [*negative, "0", *labels])
    axis.set_ticks([], minor=True)


def _bulk_limits(bounds: Array, values: Array, pooled: float) -> tuple[float, float]:
    """The range of an axis that shows most intervals whole, and that a few wild periods do not flatten."""
    known = np.concatenate([bounds.ravel(), values, [pooled]])
    known = known[np.isfinite(known)]
    low, high = known.min(), known.max()
    if np.count_nonzero(np.isfinite(values)) >= 8:
        first, last = np.quantile(known, [0.05, 0.95])
        low = min(max(low, first - (last - first)), pooled)
        high = max(min(high, last + (last - first)), pooled)
    margin = 0.05 * (high - low) or 1.0
    return low - margin, high + margin


def _thinned(times: np.ndarray, values: Array) -> tuple[np.ndarray, Array]:
    """Return a long series as the least and the greatest value of each short stretch, which look the same."""
    if len(values) <= _MOST_POINTS:
        return times, values
    starts = np.arange(0, len(values), len(values) // _STRETCHES)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(times[starts], 2), extremes.ravel()
