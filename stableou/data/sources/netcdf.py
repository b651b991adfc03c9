"""NetCDF files, and the CF conventions that xarray leaves to its user."""

import mmap
import re
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stableou.base.errors import InputError
from stableou.data.calendars import SECONDS
from stableou.data.names import hints_at_age, hints_at_time, is_time_name
from stableou.data.sources.packed import reading

# What NetCDF stores for a masked value if the variable declares no _FillValue. Bytes have none.
_DEFAULT_FILLS = {"i2": -32_767, "u2": 65_535, "i4": -2_147_483_647, "u4": 4_294_967_295}
_DEFAULT_FILLS |= {"i8": -9_223_372_036_854_775_806, "u8": 18_446_744_073_709_551_614}
_FLOAT_FILL = 9.969209968386869e36
_SINCE = re.compile(r"\s*(\w+?)s? since (.+)", re.IGNORECASE)
_MONTHS = {"month": 1, "year": 12, "common_year": 12}
_DURATIONS = SECONDS | {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}


@contextmanager
def open_netcdf(file: Path, source: str) -> Iterator[Any]:
    """The dataset, with its times as numbers. Values are read on use, so a damaged one shows only then."""
    import netCDF4
    import xarray as xr

    with reading(source, "NetCDF, so it may be damaged or cut short"), ExitStack() as stack:
        stream = stack.enter_context(file.open("rb"))
        # Given a file's name, the NetCDF library asks for a lock, which some file systems lack, and reads
        # zeros past the end of a classic file. From memory it does neither, but refuses small classic files.
        if stream.read(4) in (b"CDF\x01", b"CDF\x02"):
            store: Any = xr.backends.ScipyDataStore(str(file), mmap=True)
        else:
            memory = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
            store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("data", memory=memory))
        stack.callback(store.close)
        yield xr.open_dataset(store, decode_times=False, decode_timedelta=False)


def by_conventions(dataset: Any, measured: Sequence[Hashable]) -> Any:
    """The dataset with NaN for invalid values, and with its times decoded. The `measured` are no times."""
    changed = {}
    for name, variable in dataset.variables.items():
        if variable.ndim != 1 or variable.dtype.kind not in "fiu":
            continue
        values = _valid(variable)
        if name not in measured:
            values = _times(str(name), values, variable.attrs, name in dataset.dims)
        changed[name] = (variable.dims, values)
    coordinates = {name: changed.pop(name) for name in dataset.coords if name in changed}
    return dataset.assign(changed).assign_coords(coordinates)


def _valid(variable: Any) -> np.ndarray:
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


def _times(name: str, values: np.ndarray, attributes: dict[str, Any], is_dimension: bool) -> Any:
    """Dates for a count since a date, durations for one in a unit of time, and else the numbers."""
    import xarray as xr

    units, calendar = str(attributes.get("units", "")), str(attributes.get("calendar", "standard")).lower()
    timely = is_dimension or is_time_name(name) or hints_at_time(name)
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
    """Months have no fixed length, so they are dates only if they are whole months apart."""
    whole = np.floor(months + 1e-3)
    if not np.isfinite(months).all() or np.ptp(months - whole) > 0.05:
        return counts
    year, month = map(int, [*re.findall(r"\d+", origin), "1"][:2])
    return (whole + 12 * (year - 1970) + month - 1).astype(np.int64).astype("M8[M]").astype("M8[us]")
