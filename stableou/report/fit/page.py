"""One self-contained page about a fit."""

import os
from pathlib import Path
from typing import Any

from stableou.base.checks import Seed
from stableou.base.errors import InputError
from stableou.inference.diagnostics import Diagnostics
from stableou.inference.forecast.ahead import Forecast
from stableou.inference.forecast.backtest import Backtest
from stableou.inference.result import Fit, summarise
from stableou.inference.summary import FitSummary, PeriodSummary
from stableou.inference.table import Labelled
from stableou.report.fit import figures
from stableou.report.output import as_png, write_file
from stableou.report.page import Block, Bullets, Code, Folded, Notice, Picture, Section, render_page
from stableou.report.tables import Badge, Table
from stableou.report.text import symbols

_MOST_ROWS = 500


def save_report(
    fit: Fit,
    file: str | os.PathLike[str],
    *,
    level: float = 0.95,
    interval: str = "auto",
    period: int | str | None = None,
    forecast: int | None = None,
    x: Any = None,
    backtest: bool = False,
    rng: Seed = None,
) -> None:
    """Write the estimates and diagnostics of a fit as one HTML page, with periods and forecasts if asked for.

    `forecast` is a horizon, and `x` holds the future covariates that it needs.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> fit = so.fit(so.simulate(theta, n=1000, rng=1))
        >>> so.save_report(fit, "fit.html")
    """
    if not isinstance(fit, Fit):
        raise InputError(f"save_report takes the result of fit, not {type(fit).__name__}.")
    check_destination(Path(file))
    summary = summarise(fit, level, interval, rng, period=period, forecast=forecast, x=x, backtest=backtest)
    write_page(summary, Path(file))


def check_destination(file: Path) -> None:
    """Raise if the page would take the place of a folder, or of what looks like a file of data."""
    if file.is_dir():
        raise InputError(f"The report needs the name of a file, and {file} is a folder.")
    if file.suffix.lower() in (".csv", ".tsv", ".txt", ".nc", ".pdf", ".json"):
        raise InputError(f"The report is HTML, so name it {file.with_suffix('.html')}.")


def write_page(summary: FitSummary, file: Path) -> None:
    """Write a summary as one HTML page, with a section for each part that it has."""
    blocks: list[Block] = [*map(Notice, summary.warnings), _estimates(summary), _data(summary)]
    if summary.diagnostics:
        blocks.append(_diagnostics(summary.diagnostics))
    if summary.tests:
        blocks.append(Section("Tests", [str(test) for test in summary.tests]))
    if summary.selection:
        blocks.append(Section("Selection", [Code(str(summary.selection))]))
    if summary.by_period:
        blocks.append(_periods(summary.by_period, summary.level))
    if summary.forecast:
        blocks.append(_forecast(summary.forecast))
    if summary.backtest:
        blocks.append(_backtest(summary.backtest))
    if summary.comparison:
        blocks.append(Section("Comparison of models", [Code(str(summary.comparison))]))
    title = f"Stable OU regression of {summary.fit.design.series.label}"
    model = symbols(summary.equation).replace(".", "·").replace("-", "\N{MINUS SIGN}")
    write_file(file, render_page(title, blocks, model).encode())


def _text_table(rows: list[list[str]]) -> Table:
    return Table(rows[0], rows[1 : _MOST_ROWS + 1], _cut(len(rows) - 1))


def _number_table(corner: str, table: Labelled, caption: str = "") -> Table:
    rows = [[label, *table[k].tolist()] for k, label in enumerate(table.index[:_MOST_ROWS])]
    return Table([corner, *table.columns], rows, caption + _cut(len(table)))


def _cut(rows: int) -> str:
    return f" The first {_MOST_ROWS} of {rows:,} rows." if rows > _MOST_ROWS else ""


def _estimates(summary: FitSummary) -> Section:
    facts = Bullets([f"{label}: {value}" for label, value in summary.facts()])
    return Section("Estimates", [_text_table(summary.estimates()), facts])


def _data(summary: FitSummary) -> Section:
    caption = "The series."
    if summary.fit.complete:
        caption = (
            "The series, and the standardised residual of each step on a scale that compresses the tails. "
            "If the model fits, the residuals look alike throughout, and 1% lie beyond the dashed lines."
        )
    if figures.scale_varies(summary.fit):
        caption += " Below them is the fitted scale of each step."
    notes = [Bullets(summary.notes())] if summary.notes() else []
    return Section("Data", [Picture(as_png(figures.series_figure(summary.fit)), caption), *notes])


def _diagnostics(diagnostics: Diagnostics) -> Section:
    header, *rows = diagnostics.table()
    marked: list[Any] = [
        [*row[:-1], Badge("fails", "bad") if check.fails else Badge("passes", "good")]
        for row, check in zip(rows, diagnostics.checks.values(), strict=True)
    ]
    caption = (
        "The residuals against the fitted law (dashed). If the model fits, points and bars stay mostly "
        "within the grey pointwise 95% bands, and both tails follow the dashed line. The PP and QQ bands "
        "ignore that the law was fitted, so they are on the wide side; the tests in the table allow for it."
    )
    picture = Picture(as_png(figures.diagnostics_figure(diagnostics)), caption)
    blocks: list[Block] = [Table(header, marked), *map(Notice, diagnostics.findings), picture]
    return Section("Does the model fit?", blocks, badge=_verdict(diagnostics))


def _verdict(diagnostics: Diagnostics) -> Badge:
    failed, count = len(diagnostics.findings), len(diagnostics.checks)
    if not failed:
        return Badge("no check fails", "good")
    if failed == count:
        return Badge("the model does not fit", "bad")
    return Badge(f"it fails {failed} of {count} checks", "bad")


def _periods(by_period: PeriodSummary, level: float) -> Section:
    periods, bounds = by_period.periods, by_period.estimates[..., 2:]
    caption = (
        f"Each period's estimate with its {100 * level:g}% interval, and the fit to the whole series "
        "(dashed). Triangles mark estimates beyond the axis, and an interval that reaches its edge goes on. "
        "Some intervals miss the dashed line by chance, so judge constancy by the test."
    )
    table = Folded("Estimates and intervals", [_text_table(periods.table(bounds))])
    picture = Picture(as_png(figures.periods_figure(periods, bounds)), caption)
    return Section("Period by period", [str(by_period.constancy), picture, table])


def _forecast(forecast: Forecast) -> Section:
    caption = (
        "The median and the central bands, which allow for the noise and for the error of the estimates."
    )
    if forecast.simulated:
        caption += " After the first step they come from simulated futures."
    table = Folded("Quantiles", [_number_table("time", forecast.quantiles())])
    return Section("Forecast", [Picture(as_png(figures.forecast_figure(forecast)), caption), table])


def _backtest(backtest: Backtest) -> Section:
    caption = (
        "Forecasts from earlier data alone. The coverage of a calibrated model stays within the grey 95% "
        "band about zero, and the better model has the lower quantile loss."
    )
    table = _number_table("band", backtest.coverage(), "The share of outcomes within each central band.")
    return Section(
        "Backtest",
        [*backtest.headline(), Picture(as_png(figures.backtest_figure(backtest)), caption), table],
    )
