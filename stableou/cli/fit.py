"""`stableou fit`."""

import json
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer
from typer import Option

from stableou.base.errors import InputError
from stableou.base.progress import progress_shown

if TYPE_CHECKING:
    from stableou.inference.summary import FitSummary
    from stableou.model.path import Observe


def fit(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A CSV, spreadsheet, Parquet or NetCDF file; - is standard input."
        ),
    ],
    y: Annotated[str | None, Option("--y", metavar="COLUMN", help="The series to fit.")] = None,
    x: Annotated[
        list[str] | None, Option("--x", metavar="COLUMN", help="A covariate. May be repeated.")
    ] = None,
    same_row: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A covariate that acts on its own row, not the next.")
    ] = None,
    log: Annotated[bool, Option("--log", help="Fit the logarithm; forecast on the original scale.")] = False,
    time: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="The times; repeated for their parts. [default: looked for]"),
    ] = None,
    no_time: Annotated[
        bool, Option("--no-time", help="Take the rows as evenly spaced and in order.")
    ] = False,
    clock: Annotated[
        str | None, Option(metavar="calendar|trading", help="Trading days or bars may count as consecutive.")
    ] = None,
    gaps: Annotated[
        str | None, Option(metavar="drop|bridge", help="Leave out the step across a gap, or use it whole.")
    ] = None,
    backwards: Annotated[
        bool | None, Option("--backwards/--forwards", help="The times are ages, which grow into the past.")
    ] = None,
    epoch: Annotated[
        str | None, Option(help="Numbers as dates: unix, unix-ms, unix-us, unix-ns, excel, excel-1904, none.")
    ] = None,
    T: Annotated[float | None, Option("--T", help="The time from the first row to the last.")] = None,
    dt: Annotated[float | None, Option(help="The time between two rows.")] = None,
    unit: Annotated[str | None, Option(help="The unit of time, such as hour or year. [default: day]")] = None,
    intercept: Annotated[bool, Option(help="Add a constant, unless a covariate is one.")] = True,
    trend: Annotated[bool, Option("--trend", help="Add a linear trend.")] = False,
    harmonics: Annotated[
        list[str] | None, Option(metavar="PERIOD[:K]", help="Add K harmonics, as in year:2. May be repeated.")
    ] = None,
    weekdays: Annotated[bool, Option("--weekdays", help="Add an effect for each day of the week.")] = False,
    reversion: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column or term that lam varies with.")
    ] = None,
    scale: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column or term that log sigma varies with.")
    ] = None,
    baseline: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="A column or term that moves the level of its row.")
    ] = None,
    skewed: Annotated[bool, Option("--skewed", help="Let the noise be skewed.")] = False,
    volatility: Annotated[
        str | None, Option(metavar="score", help="Let the scale follow past residuals.")
    ] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="A known parameter. May be repeated.")
    ] = None,
    resample: Annotated[
        str | None, Option(metavar="STEP", help="A coarser step: day, 15min, or a number of steps.")
    ] = None,
    aggregate: Annotated[
        str, Option(metavar="last|mean", help="What resampling takes from a period.")
    ] = "last",
    timezone: Annotated[str | None, Option(help="The zone of the dates, such as Europe/Berlin.")] = None,
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="dmy, mdy or ymd for 01/02/16; hh:mm or mm:ss for 12:30.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="How to read 1,234.")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook, or the file in a zip.")] = None,
    na: Annotated[
        list[str] | None, Option(metavar="CODE", help="A code for a missing value, or none. May be repeated.")
    ] = None,
    encoding: Annotated[str | None, Option(help="The encoding of a text file, such as cp932.")] = None,
    method: Annotated[str, Option(help="The estimator: mle, preliminary, kstep, scoring, ...")] = "mle",
    r: Annotated[str, Option("--r", help="The order of the fractional moments, or auto.")] = "auto",
    observe: Annotated[str, Option(help="X is sampled, averaged or continuous.")] = "sampled",
    literal: Annotated[bool | None, Option(help="Keep the paper's small-step formulas.")] = None,
    level: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    interval: Annotated[
        str, Option(help="Their kind: auto, wald, corrected, profile or calibrated.")
    ] = "auto",
    test: Annotated[
        list[str] | None, Option(metavar="RESTRICTIONS", help="Test, say, 'lam = 0'. May be repeated.")
    ] = None,
    test_method: Annotated[str | None, Option(help="calibrated, lr or wald. [default: calibrated]")] = None,
    select: Annotated[str | None, Option(help="Select covariates by bic, aic or calibrated tests.")] = None,
    period: Annotated[
        str | None, Option(help="Fit each day, month or number of steps, and test for constancy.")
    ] = None,
    forecast: Annotated[int | None, Option(metavar="STEPS", help="Forecast so many steps ahead.")] = None,
    backtest: Annotated[
        bool, Option("--backtest", help="Forecast the second half, a step at a time.")
    ] = False,
    compare: Annotated[
        bool, Option("--compare", help="Compare the model with and without skew and volatility.")
    ] = False,
    seed: Annotated[int, Option(min=0, help="The seed of all resampling.")] = 0,
    as_json: Annotated[bool, Option("--json", help="Print JSON in place of the summary.")] = False,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write one self-contained HTML page.")] = None,
) -> None:
    """Fit the model to a series in a file. The exit status is 1 if the fit fails, and 2 for bad input."""
    if time and no_time:
        raise InputError("Give --time or --no-time, not both.")
    if test_method and not test:
        raise InputError("--test-method needs a hypothesis, as in --test 'lam = 0'.")
    if report is not None:
        from stableou.report.fit.page import check_destination

        if report.is_file() and Path(file).exists() and report.samefile(file):
            raise InputError(f"--report would overwrite the data in {file}.")
        check_destination(report)
    from stableou.inference import fitting
    from stableou.inference.comparison import compare_noises
    from stableou.inference.result import summarise
    from stableou.inference.warnings import FitWarning
    from stableou.model.model import as_model

    # The summary and the JSON carry every warning.
    warnings.simplefilter("ignore", FitWarning)
    lists = {"reversion": reversion, "scale": scale, "baseline": baseline}
    model = as_model({**lists, "skewed": skewed, "volatility": volatility, "fixed": _known(fix)})
    with progress_shown("Reading"):
        result = fitting.fit(
            file,
            x,
            T,
            y=y,
            time=False if no_time else time or None,
            dt=dt,
            unit=unit,
            method=method,
            r=_number_or_text(r),
            observe=cast("Observe", observe),
            literal=literal,
            intercept=intercept,
            trend=trend,
            harmonics=_harmonics(harmonics),
            weekdays=weekdays,
            resample=_number_or_text(resample),
            aggregate=aggregate,
            timezone=timezone,
            date_order=date_order,
            decimal=decimal,
            model=None if model.basic else model,
            clock=clock,
            gaps=gaps,
            backwards=backwards,
            epoch=epoch,
            sheet=sheet,
            same_row=same_row or None,
            log=log,
            na=na or None,
            encoding=encoding,
        )
        summary = summarise(
            result,
            level,
            interval,
            seed,
            tests=test or (),
            test_method=test_method,
            select=select,
            period=_number_or_text(period),
            forecast=forecast,
            backtest=backtest,
        )
        if compare and result.usable:
            summary = replace(summary, comparison=compare_noises(result, seed))
    _deliver(summary, as_json, report)
    if not result.usable:
        raise typer.Exit(1)
    if summary.refusal:
        raise InputError(summary.refusal)


def _deliver(summary: "FitSummary", as_json: bool, report: Path | None) -> None:
    with progress_shown("Summing up"):
        text = json.dumps(summary.data(), indent=2, allow_nan=False) if as_json else summary.text()
    print(text, flush=True)
    if report is not None:
        from stableou.report.fit.page import write_page

        with progress_shown("Drawing the report"):
            write_page(summary, report)
        print(f"Wrote {report}", file=sys.stderr)


def _number_or_text(text: str | None) -> Any:
    try:
        return text and float(text)
    except ValueError:
        return text


def _known(options: list[str] | None) -> dict[str, float]:
    """The parameters that --fix gives, by name."""
    known = {}
    for option in options or []:
        name, _, text = (part.strip() for part in option.rpartition("="))
        value = _number_or_text(text)
        if not name or not isinstance(value, float):
            raise InputError(f"--fix takes a name and a number, as in --fix beta=1.5, not {option!r}.")
        if name in known:
            raise InputError(f"--fix names {name} twice.")
        known[name] = value
    return known


def _harmonics(options: list[str] | None) -> dict[float | str, Any] | None:
    """The number of harmonics of each period."""
    counts = {}
    for period, _, count in (option.partition(":") for option in options or []):
        if _number_or_text(period) in counts:
            raise InputError(f"--harmonics names {period} twice. {period}:K gives its first K harmonics.")
        counts[_number_or_text(period)] = _number_or_text(count or "1")
    return counts or None
