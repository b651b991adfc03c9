"""`fit`: from a user's data to a fitted model."""

import warnings
from collections.abc import Sequence
from typing import Any

from stableou.base.errors import InputError
from stableou.base.memo import remembered
from stableou.base.progress import announce
from stableou.data.reading import read_series
from stableou.estimators.method import checked_r
from stableou.estimators.protocol import MomentOrder
from stableou.estimators.registry import builtin
from stableou.estimators.status import Status
from stableou.inference.design import make_design, wanted_columns
from stableou.inference.procedure import Procedure
from stableou.inference.result import Fit
from stableou.inference.screening import NOTED_TIES, refuse_unfit, ties_message
from stableou.inference.warnings import FitWarning, fit_warnings
from stableou.likelihood.objective import Objective
from stableou.likelihood.start import first_guess, refuse_unidentified
from stableou.model.model import Model
from stableou.model.path import Observe, Path


def fit(
    data: Any = None,
    x: Any = None,
    T: float | None = None,
    *,
    y: Any = None,
    time: Any = None,
    dt: float | None = None,
    unit: str | None = None,
    method: str = "mle",
    r: MomentOrder = "auto",
    observe: Observe = "sampled",
    literal: bool | None = None,
    steps: int | None = None,
    keep_zeros: bool | None = None,
    tolerance: float | None = None,
    intercept: bool | None = None,
    trend: bool = False,
    harmonics: Any = None,
    weekdays: bool = False,
    resample: int | str | None = None,
    aggregate: str = "last",
    missing: str | None = None,
    timezone: str | None = None,
    date_order: Any = None,
    decimal: Any = None,
    model: Model | None = None,
    clock: str | None = None,
    gaps: str | None = None,
    backwards: bool | None = None,
    epoch: str | None = None,
    sheet: str | None = None,
    same_row: Any = None,
    log: bool = False,
    na: float | str | Sequence[float | str] | None = None,
    encoding: str | None = None,
) -> Fit:
    """Fit dY = (mu.X - lam Y) dt + sigma dJ, where J is symmetric beta-stable.

    Args:
        data: the series (an array, a pandas or xarray object, a Path), or a table or the name of a text,
            Excel, Parquet or NetCDF file, of which `y`, `x` and `time` name columns.
        x: the covariates, with a row for each value of the series. A row drives the step that starts at it.
        T: the time from the first row to the last. By default it comes from `dt` or the times, or else is 1.
        y: the name of the column to fit.
        time: the times, or the name of their column. By default they are looked for; False uses none.
        dt: the time between two rows.
        unit: the unit of time. With dates it is "day" by default, or "month" for monthly rows.
        method: a built-in estimator.
        r: the order of the fractional moments in the preliminary estimator.
        observe: X is "sampled" at left ends, "averaged" over each step, or "continuous".
        literal: whether to keep the paper's formulas, which take lam h as small. The method sets the default.
        steps: the number of Newton steps, for a method that takes a fixed number.
        keep_zeros: whether the zero residuals of LAD count in the moments.
        tolerance: the length of Newton's step, in standard errors, at which mle stops.
        intercept: whether to put a constant first in mu, if no covariate is constant. By default there is
            one, except for a Path, which brings its own covariates.
        trend: whether to add the time since the first row as a covariate.
        harmonics: a period, several, or a mapping from period to number of harmonics, such as {"year": 2}.
        weekdays: whether to add an effect for each day of the week.
        resample: a coarser step, as a length of time ("day") or a number of steps.
        aggregate: whether resampling takes the "last" row or the "mean" of each period.
        missing: "drop" leaves out the transitions that need a missing value, and "raise" refuses them.
            The default is "raise" for plain arrays, and "drop" for files and labelled data.
        timezone: the zone of the dates, such as "Europe/Berlin".
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2016.
        decimal: "." or ",", for numbers such as 1,234.
        model: an extension of the paper's model, or one with known parameters.
        clock: "trading" counts trading days, or the bars of sessions, as consecutive, and keeps their dates.
            It is the default for rows that plainly are such, and "calendar" for all others.
        gaps: "drop" leaves out the step across a gap or a missing value of y, and "bridge" uses it whole.
        backwards: whether the times are ages, which grow into the past. Without times, it reverses the rows.
        epoch: numbers that stand for dates: "unix", "unix-ms", "unix-us", "unix-ns", "excel" or "excel-1904".
            "none" keeps numbers that look like Unix times.
        sheet: the sheet of a workbook, or the file in a zip archive.
        same_row: the covariates whose row drives the step that ends on it, by name, or True for all.
        log: whether to fit the logarithm of the series. Forecasts are then on the original scale.
        na: the codes that stand for a missing value, such as [-99.99]. [], or "none" in the list, says
            that there are no others, beyond those that a file declares.
        encoding: that of a text file which is neither Unicode nor Windows-1252, such as "cp932".

    Raises:
        InputError: for data that cannot be fitted. A fit that fails does not raise: see its `status`.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> path = so.simulate(theta, n=1000, T=50.0, rng=1)
        >>> fit = so.fit(path.y, T=50.0)
        >>> round(fit.params.lam, 1), round(fit.params.beta, 1)
        (1.0, 1.5)
    """
    tuning = {"steps": steps, "keep_zeros": keep_zeros, "tolerance": tolerance, "model": model}
    procedure = _procedure(method, r, observe=observe, literal=literal, **tuning)
    model = procedure.model
    timing = {"T": T, "dt": dt, "unit": unit, "resample": resample, "aggregate": aggregate}
    reading = {"missing": missing, "decimal": decimal, "date_order": date_order, "timezone": timezone}
    reading |= {
        "epoch": epoch,
        "sheet": sheet,
        "same_row": same_row,
        "log": log,
        "na": na,
        "encoding": encoding,
    }
    timing |= {"clock": clock, "gaps": gaps, "backwards": backwards}
    lists = {} if model.basic else model.lists
    series = read_series(data, y, x, time, **timing, **reading, **wanted_columns(lists))
    announce("Fitting")
    if intercept is None:
        intercept = not isinstance(y if data is None else data, Path)
    intercept = False if model.b else intercept
    design = make_design(series, procedure.observe, intercept, trend, harmonics, weekdays, lists)
    path = design.path()
    procedure = procedure.on(design, path.q, design.lists)
    layout = procedure.model.layout(path.q)
    ties = refuse_unfit(design, path, layout.size - len(layout.fixed))
    batch = path.batch()
    if not model.basic:
        objective = batch.shared[Objective] = procedure.objective(path)
        refuse_unidentified(objective, first_guess(objective), procedure.names(design, path.q))
    estimates = procedure(batch)
    if ties >= NOTED_TIES and estimates.status[0] == Status.TIES:
        raise InputError(ties_message(series, path))
    fitted = Fit(design, path, procedure, estimates, [])
    fitted.issued.extend(fit_warnings(fitted, ties))
    for message in fitted.issued:
        warnings.warn(message, FitWarning, stacklevel=2)
    return fitted


@remembered
def _procedure(method: str, r: MomentOrder, **options: Any) -> Procedure:
    return Procedure(builtin(method, **options), checked_r(r))
