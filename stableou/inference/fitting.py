"""`fit`: from a user's data to a fitted model."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stableou.base.errors import InputError
from stableou.base.progress import announce
from stableou.data.reading import read_series
from stableou.estimators.method import checked_r
from stableou.estimators.protocol import MomentOrder
from stableou.estimators.registry import Builtin, builtin
from stableou.estimators.status import Status
from stableou.inference.design import Design, make_design, wanted_columns
from stableou.inference.estimation import Estimation, with_options
from stableou.inference.result import Fit
from stableou.inference.screening import NOTED_TIES, refuse_unfit, share_of_ties, ties_message
from stableou.inference.terms import Harmonics
from stableou.inference.warnings import FitWarning, fit_warnings
from stableou.likelihood.objective import Objective
from stableou.likelihood.start import first_guess, refuse_unidentified
from stableou.model.model import LISTS, Model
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
    harmonics: Harmonics | None = None,
    weekdays: bool = False,
    resample: int | str | None = None,
    aggregate: str = "last",
    missing: str | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    model: Model | None = None,
    clock: str | None = None,
    gaps: str | None = None,
    backwards: bool | None = None,
    epoch: str | None = None,
    sheet: str | None = None,
    same_row: bool | str | Sequence[str] | None = None,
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
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2016; "hh:mm" or "mm:ss", for 12:30 alone.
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
    tuning = {"literal": literal, "steps": steps, "keep_zeros": keep_zeros, "tolerance": tolerance}
    estimator, r = builtin(method, observe=observe, model=model, **tuning), checked_r(r)
    model = estimator.model
    lists = {} if model.basic else model.lists
    series = read_series(
        data,
        y,
        x,
        time,
        T=T,
        dt=dt,
        unit=unit,
        resample=resample,
        aggregate=aggregate,
        clock=clock,
        gaps=gaps,
        backwards=backwards,
        missing=missing,
        decimal=decimal,
        date_order=date_order,
        timezone=timezone,
        epoch=epoch,
        sheet=sheet,
        same_row=same_row,
        log=log,
        na=na,
        encoding=encoding,
        **wanted_columns(lists),
    )
    announce("Fitting")
    if model.b:
        intercept = False
    elif intercept is None:
        intercept = not isinstance(y if data is None else data, Path)
    design = make_design(series, estimator.observe, intercept, trend, harmonics, weekdays, lists)
    path = design.path()
    estimator = _for_design(estimator, design, path.q)
    layout = estimator.model.layout(path.q)
    refuse_unfit(design, path, layout.size - len(layout.fixed))
    batch = path.batch()
    if not model.basic:
        objective = batch.shared[Objective] = estimator.objective(path)
        refuse_unidentified(objective, first_guess(objective), design.parameter_names(layout))
    estimation = Estimation(design, path, estimator, r, estimator(batch, r))
    if estimation.status == Status.TIES and share_of_ties(path) >= NOTED_TIES:
        raise InputError(ties_message(series, path))
    for message in fit_warnings(estimation):
        warnings.warn(message, FitWarning, stacklevel=2)
    return Fit(estimation)


def _for_design(estimator: Builtin, design: Design, q: int) -> Builtin:
    """Return the estimator with the design's way to observe X, and with its model in the layout's names.

    A user's model may name groups of terms in its lists, and may fix a coefficient by its covariate's name.
    """
    observe = design.estimator_observe(estimator.literal)
    if observe != estimator.observe:
        estimator = with_options(estimator, observe=observe)
    if estimator.model.basic:
        return estimator
    lists: dict[str, Any] = {kind: design.lists[kind] for kind in LISTS if kind in design.lists}
    model = replace(estimator.model, fixed=None, **lists)
    layout = model.layout(q)
    in_layout = dict(zip(design.parameter_names(layout), layout.names, strict=True))
    known = {in_layout.get(name, name): value for name, value in estimator.model.known.items()}
    if unknown := [name for name in known if name not in layout.names]:
        raise InputError(
            f"There is no parameter {unknown[0]!r} to fix. The parameters are {', '.join(in_layout)}."
        )
    return with_options(estimator, model=model.knowing(known))
