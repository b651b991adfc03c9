"""pandas and xarray objects as tables, with the CF conventions that xarray leaves to its user."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stableou.base.checks import real_array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.calendars import SECONDS, month_starts
from stableou.data.dates import is_date
from stableou.data.names import (
    DATE_PARTS,
    column_of,
    hints_at_age,
    hints_at_time,
    key,
    matches,
    suggests_time,
)
from stableou.data.series import check_length
from stableou.data.table import Table, joined_name

if TYPE_CHECKING:
    import xarray as xr

# What NetCDF stores for a masked value if the variable declares no _FillValue. Bytes have none.
_DEFAULT_FILLS = {"i2": -32_767, "u2": 65_535, "i4": -2_147_483_647, "u4": 4_294_967_295}
_DEFAULT_FILLS |= {"i8": -9_223_372_036_854_775_806, "u8": 18_446_744_073_709_551_614}
_FLOAT_FILL = 9.969209968386869e36
_SINCE = re.compile(r"\s*(\w+?)s? since (.+)", re.IGNORECASE)
_MONTHS = {"month": 1, "year": 12, "common_year": 12}
_DURATIONS = SECONDS | {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}


def frame_table(data: Any, y: Any, x: Any, time: Any, source: str = "The data") -> Table:
    """The table of `data`, which is the series itself or has columns that `y`, `x` and `time` may name."""
    frame = as_frame(data, y, source, x)
    is_table = frame is not None
    if frame is None:
        if y is not None:
            raise InputError("y names a column of a table or a file; here the first argument is the series.")
        frame = _series(data, x)
    table = Table(source=source, frame=frame, names=[joined_name(name) for name in frame.columns])
    if isinstance(frame.columns, pd.MultiIndex):
        table.levels = [tuple(map(str, name)) for name in frame.columns]
    if _is_xarray(data):
        variables = data.variables if is_table else data.coords
        table.units = {
            str(name): str(variable.attrs.get("units", "")) for name, variable in variables.items()
        }
    if not is_table:
        table.y = 0
    elif y is not None:
        if np.ndim(y) and not (table.levels and isinstance(y, tuple)):
            raise InputError("With a table, y names one column, as in fit(table, y='price').")
        table.y = table.place(y)
    table.x = _covariates(table, x, is_table)
    if not isinstance(frame.index, pd.MultiIndex):
        table.index = table.add("index" if frame.index.name is None else frame.index.name, frame.index)
    elif time is None:
        raise InputError("The data have several index levels. Select one series, indexed by its times.")
    table.time = _times(table, time, is_table)
    return table


def as_frame(data: Any, y: Any, source: str, x: Any = None) -> pd.DataFrame | None:
    """A table of any kind as a frame; None for a single series."""
    if _is_xarray(data) and hasattr(data, "data_vars"):
        return _along_one_dimension(data, y, x, source)
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The columns do not form a table: {error}.") from None
    return data if isinstance(data, pd.DataFrame) else None


def _along_one_dimension(data: "xr.Dataset", y: Any, x: Any, source: str) -> pd.DataFrame:
    """The variables that run along the dimension of `y`."""
    names = list(data.data_vars)
    if y is None and len(names) != 1:
        raise InputError(f"Name the one variable to fit with y (--y). {source} has {listing(names, 20)}.")
    data = data.squeeze(drop=True)
    along = data[names[0 if y is None else column_of(y, names, source)]]
    if along.ndim != 1:
        raise InputError(f"{along.name!r} must have one dimension, not {along.dims}. Select one series.")
    check_length(along.size)
    data = data.drop_dims([dim for dim in data.dims if dim != along.dims[0]])
    covariates = x if isinstance(x, list | tuple) else [x]
    chosen = [names[k] for name in covariates if isinstance(name, str) for k in matches(name, names)]
    table = _by_conventions(data, [along.name, *chosen]).to_dataframe()
    return table if along.dims[0] in data.coords else table.reset_index(drop=True)


def _is_xarray(value: object) -> bool:
    return type(value).__module__.startswith("xarray")


def _series(data: Any, x: Any) -> pd.DataFrame:
    if _is_xarray(data):
        data = data.squeeze(drop=True)
        if data.ndim != 1:
            raise InputError(f"The series must have one dimension, not {data.dims}. Select one series.")
        # No coordinate has this name.
        label = "the series"
        data = _by_conventions(data.to_dataset(name=label), [label])[label].rename(data.name)
        along = [name for name in data.coords if name in data.dims or hints_at_time(name)]
        along = [name for name in along if name in data.dims] or along
        index = data[along[0]].to_index() if len(along) == 1 else None
        data = pd.Series(data.values, None if index is None else index.rename(along[0]), name=data.name)
    elif not isinstance(data, pd.Series):
        values = np.atleast_1d(real_array(data, "y").squeeze())
        if values.ndim != 1:
            raise InputError(f"y must be one series, but it has shape {values.shape}.")
        labelled = isinstance(x, pd.Series | pd.DataFrame) and len(x) == len(values)
        data = pd.Series(values, index=x.index if labelled else None)
    return data.to_frame("y" if data.name is None else str(data.name))


def _covariates(table: Table, x: Any, is_table: bool) -> list[int]:
    """The places of the columns that `x` names, or of its values once they are added to the table."""
    if x is None:
        return []
    index, names = table.frame.index, [x] if isinstance(x, str) else x
    if isinstance(names, list | tuple | pd.Index):
        # Columns may be named by numbers, but a list as long as the table holds values.
        kinds = (str, int) if is_table and len(names) < len(index) else str
        headings = (name[0] if table.levels and isinstance(name, tuple) else name for name in names)
        if all(isinstance(heading, kinds) for heading in headings):
            if len(names) and not is_table:
                raise InputError("x names columns, but the first argument is not a table. Pass their values.")
            return [table.place(name) for name in names]
    if isinstance(x, Mapping) and not _is_xarray(x):
        return [table.add(name, _aligned(values, index, name).iloc[:, 0]) for name, values in x.items()]
    columns = enumerate(_aligned(x, index, "x").items(), 1)
    return [table.add(name if isinstance(name, str) else f"x{k}", column) for k, (name, column) in columns]


def _aligned(x: Any, index: pd.Index, name: str) -> pd.DataFrame:
    """The covariates on the rows of the series: by label where they have labels, or else by position."""
    if _is_xarray(x):
        if len(x.dims) > 2:
            raise InputError(f"{name} must have one or two dimensions, not {tuple(x.dims)}.")
        x = x.transpose(index.name, ...) if index.name in x.dims else x
        indexed = next(iter(x.dims)) in x.coords
        x = x.reset_coords(drop=True).to_dataframe() if hasattr(x, "data_vars") else x.to_pandas()
        x = x if indexed or len(x) != len(index) else x.set_axis(index)
    if not isinstance(x, pd.Series | pd.DataFrame):
        values = real_array(x, name)
        if values.ndim not in (1, 2) or len(values) != len(index):
            raise InputError(f"{name} needs {len(index):,} rows, as y has, but its shape is {values.shape}.")
        return pd.DataFrame(values, index=index)
    frame = pd.DataFrame(x)
    if frame.index.equals(index):
        return frame
    aligned = frame.set_axis(_without_rounding(frame.index, index))
    if not aligned.index.is_unique or aligned.index.isin(index).sum() < min(len(frame), len(index)) / 2:
        raise InputError(f"The index of {name} does not match that of y. Align them, or pass plain arrays.")
    return aligned.reindex(index)


def _without_rounding(labels: pd.Index, index: pd.Index) -> pd.Index:
    """The labels, each replaced by the entry of `index` that it misses only by rounding, if any."""
    kinds = {labels.dtype.kind, index.dtype.kind}
    numbers = "f" in kinds and kinds <= set("fiu")
    dates = kinds in ({"M"}, {"m"}) and bool(getattr(labels, "tz", None)) == bool(getattr(index, "tz", None))
    if not (numbers or dates) or labels.hasnans or index.nunique() < 2:
        return labels
    known = index.dropna().unique().sort_values()
    steps = pd.Series(known[1:] - known[:-1])
    tolerance = min(steps.median() * (0.02 if numbers else 1e-4), steps.min() / 4)
    nearest = known.get_indexer(labels, method="nearest")
    near = np.asarray(abs(known[nearest] - labels) <= tolerance)
    if dates and (zone := getattr(known, "tz", None)):
        labels = labels.tz_convert(zone)
    # Labels that are finer than the index keep their own places.
    moved = known[nearest].where(near, labels)
    return moved if moved.is_unique else labels


def _times(table: Table, time: Any, is_table: bool) -> list[int] | None:
    """The places of the columns that `time` names, or of its values; None if they are to be found."""
    count, names = len(table.frame), [time] if isinstance(time, str) else time
    if time is None:
        return None
    if time is False or not count:
        return []
    # A short list names columns, unless it has a time for each of a few rows.
    listed = isinstance(names, list | tuple) and len(names) <= len(DATE_PARTS)
    if listed and not isinstance(time, str) and len(names) == count:
        listed = all(isinstance(name, str) and not is_date(name) for name in names)
    if not listed:
        if np.shape(time) != (count,):
            raise InputError(f"time needs {count:,} entries, as y has, but its shape is {np.shape(time)}.")
        return [table.add("time", pd.Index(time))]
    if table.index is not None and [key(name) for name in names] == [key(table.names[table.index])]:
        # "index" stands for an index without a name, unless a column is called so.
        is_column = table.frame.index.name is None and matches(names[0], table.names[: table.width])
        return [table.place(names[0]) if is_column else table.index]
    if not is_table:
        raise InputError(f"time names the column {time!r}, but the first argument is not a table.")
    return [table.place(name) for name in names]


def _by_conventions(dataset: "xr.Dataset", measured: Sequence[Hashable]) -> "xr.Dataset":
    """The dataset with NaN for invalid values, and with its times decoded. The `measured` are no times."""
    changed = {}
    for name, variable in dataset.variables.items():
        if variable.ndim != 1 or variable.dtype.kind not in "fiu":
            continue
        values = _valid(variable)
        if name not in measured:
            values = _decoded_times(str(name), values, variable.attrs, name in dataset.dims)
        changed[name] = (variable.dims, values)
    coordinates = {name: changed.pop(name) for name in dataset.coords if name in changed}
    return dataset.assign(changed).assign_coords(coordinates)


def _valid(variable: "xr.Variable") -> np.ndarray:
    """The values, with NaN for default fills and outside the valid range."""
    values, attributes, encoding = variable.values, variable.attrs, variable.encoding
    invalid = values == _FLOAT_FILL
    # Arithmetic drops the encoding, and keeps attributes that no longer hold.
    if "dtype" in encoding:
        stored = np.dtype(encoding["dtype"])
        packed = (values - np.float64(encoding.get("add_offset", 0))) / encoding.get("scale_factor", 1)
        packed = np.round(packed) if stored.kind in "iu" else packed
        if "_FillValue" not in encoding and "_Unsigned" not in encoding and stored.str[1:] in _DEFAULT_FILLS:
            invalid |= packed == float(_DEFAULT_FILLS[stored.str[1:]])
        limits = list(np.ravel(attributes.get("valid_range", [])))
        if len(limits) != 2:
            limits = [attributes.get("valid_min"), attributes.get("valid_max")]
        for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
            kind = np.asarray(limit).dtype.kind
            if kind == "i" and "_Unsigned" in encoding and values.min(initial=0) >= 0:
                limit = np.asarray(limit).astype(f"u{stored.itemsize}")
            # Limits are in the units of the stored values, unless they are floats and those are not.
            if kind in "fiu":
                invalid |= beyond(values if kind == "f" and stored.kind != "f" else packed, limit)
    return np.where(invalid, np.nan, values) if invalid.any() else values


def _decoded_times(
    name: str, values: np.ndarray, attributes: dict[str, Any], is_dimension: bool
) -> np.ndarray:
    """Dates for a count since a date, durations for one in a unit of time, and else the numbers."""
    import xarray as xr

    units, calendar = str(attributes.get("units", "")), str(attributes.get("calendar", "standard")).lower()
    timely = is_dimension or suggests_time(name)
    if hints_at_age(f"{name} {units}"):
        return values
    if not (since := _SINCE.fullmatch(units)):
        unit = units.removesuffix("s")
        known = timely and unit in _DURATIONS and _DURATIONS[unit] <= SECONDS["day"]
        return pd.to_timedelta(values * _DURATIONS[unit], "s").to_numpy() if known else values
    try:
        if since[1].lower() in _MONTHS:
            return _months(values * _MONTHS[since[1].lower()], since[2], values)
        counts = xr.Variable("row", values, {"units": units, "calendar": calendar})
        return xr.coders.CFDatetimeCoder(time_unit="us").decode(counts).values
    except (ValueError, OverflowError):
        if not timely:
            return values
        raise InputError(f"The times in {name!r} have units that cannot be read: {units!r}.") from None


def _months(months: np.ndarray, origin: str, counts: np.ndarray) -> np.ndarray:
    """The dates of months since `origin`, if they are whole months apart, and else the `counts`."""
    whole = np.floor(months + 1e-3)
    if not np.isfinite(months).all() or np.ptp(months - whole) > 0.05:
        return counts
    year, month = map(int, [*re.findall(r"\d+", origin), "1"][:2])
    return month_starts(year, month + whole.astype(np.int64))
