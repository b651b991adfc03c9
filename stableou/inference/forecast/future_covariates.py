"""The times and the covariates over the horizon of a forecast."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stableou.base.checks import Array, finite_array
from stableou.base.errors import InputError
from stableou.base.text import counted, listing
from stableou.data.names import column_of, matches
from stableou.data.series import Stretch
from stableou.inference.design import Regressors, is_constant
from stableou.model.path import Path


@dataclass(frozen=True, eq=False)
class Future:
    """The steps from `origin`, the point that holds the last value of Y, and the points that they end on."""

    origin: int
    path: Path
    points: Stretch


def continued(design: Regressors, horizon: int, x: Any) -> Future:
    """The user's columns come from the data as far as they go, and then from `x`."""
    series, (names, data, ends) = design.series, design.inputs()
    design.refuse_foresight(horizon)
    origin = series.last
    varying = [k for k, column in enumerate(data.T) if not is_constant(column)]
    known, planned = data[origin : series.n + 1 - series.per_step], None
    if x is not None:
        x = x.to_pandas() if hasattr(x, "dims") and len(x.dims) in (1, 2) else x
        if hasattr(x, "keys") and (series.calendar or series.axis):
            # Imported here, so that plain arrays do not wait for pandas.
            from stableou.data.future import planned_times

            planned = planned_times(series, x, names)
        if not names and planned is None:
            timed = series.elapsed is not None or (series.calendar and series.calendar.sessions)
            raise InputError(
                "The fit has no covariates of yours, so its forecast takes no x"
                + (", other than a table with the coming times." if timed else ".")
            )
        future = _future_rows(names, data, varying, x, horizon) if names else np.empty((0, 0))
        if varying and len(known) > horizon:
            raise InputError(
                f"x would go unused: it follows the last row of the data, which go on for "
                f"{counted(series.n - origin, 'row')} after the last value of {series.y_name!r}. "
                "Change the covariates in those rows, or fit without them."
            )
        known = np.concatenate([known, future])
    needed = horizon + int(ends[1, varying].any())
    if varying and len(known) < needed:
        raise InputError(
            f"A forecast of {counted(horizon, 'step')} needs {counted(needed - len(known), 'more row')} of "
            f"{listing([repr(names[k]) for k in varying])}. Pass the rows that follow the data as "
            f"x, or add them to the data with {series.y_name!r} left empty."
        )
    values = np.tile(np.fmax.reduce(data, axis=0), (horizon + 1, 1))
    wanted = np.zeros(values.shape, bool)
    wanted[:-1] |= ends[0]
    wanted[1:] |= ends[1]
    if varying:
        values[:needed, varying] = np.where(wanted[:needed, varying], known[:needed, varying], 0.0)
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"The forecast needs {names[column]!r} {counted(row, 'step')} ahead, but it is missing."
        )
    at = series.stretch(max(0, origin + horizon - series.n), planned).take(
        slice(origin, origin + horizon + 1)
    )
    return Future(origin, design.ahead(at, values), at.take(slice(1, None)))


def _future_rows(names: list[str], data: Array, varying: list[int], x: Any, horizon: int) -> Array:
    """`x` with a column for each of the user's. Constant ones may be left out."""
    width, given = len(names), None
    if (hasattr(x, "keys") and not hasattr(x, "name")) or hasattr(x, "columns"):
        keys = list(x.keys())
        if any(isinstance(name, str) for name in keys):
            given = [k for k in range(width) if k in varying or matches(names[k], keys)] or list(range(width))
            columns = [finite_array(x[keys[column_of(names[k], keys, "x")]], "x") for k in given]
            if len({column.shape for column in columns}) > 1:
                raise InputError("The columns of x must all have the same length.")
            x = np.array(columns).T
    values = finite_array(x, "x")
    values = values[:, np.newaxis] if values.ndim == 1 else values
    given = given or (list(range(width)) if values.shape[1:] == (width,) else varying)
    if values.shape[1:] != (len(given),):
        raise InputError(f"x needs a column for each of {listing(names)}, but its shape is {values.shape}.")
    if len(values) > horizon:
        raise InputError(
            f"x has {len(values):,} rows. Pass only those that follow the data, {horizon:,} at most."
        )
    rows = np.zeros((len(values), width))
    rows[:, given] = values
    for k in sorted(set(given) - set(varying)):
        level = np.nanmax(data[:, k])
        changed = ~np.isclose(rows[:, k], level, rtol=1e-6, atol=0)
        if changed.any():
            row = changed.argmax()
            raise InputError(
                f"{names[k]!r} is {level:g} throughout the data, so the effect of a change is "
                f"unknown, but row {row} of x has {rows[row, k]:g}. Check the order of the columns."
            )
    return rows
