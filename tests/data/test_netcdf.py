"""NetCDF by its conventions, with the netCDF4 library's own masking as the independent answer."""

import fcntl

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stableou as so
from stableou import InputError
from stableou.data.reading import read_series

Y = np.round(20 + np.random.default_rng(1).normal(size=600), 3)
GONE = np.arange(600) % 40 == 10
PACKED = {"kind": "i2", "scale_factor": 0.001, "add_offset": 30.0}


@pytest.fixture
def write(tmp_path):
    def write(y=Y, times=None, time=None, kind="f8", form="NETCDF4", zlib=False, **attributes):
        with netCDF4.Dataset(tmp_path / "data.nc", "w", format=form) as file:
            file.createDimension("time", len(y))
            file.createVariable("time", "f8", ("time",))[:] = np.arange(len(y)) if times is None else times
            file["time"].setncatts({"units": "days since 2000-01-01"} | (time or {}))
            file.createVariable("y", kind, ("time",), zlib=zlib).setncatts(attributes)
            file["y"][:] = y
        return tmp_path / "data.nc"

    return write


@pytest.mark.parametrize(
    ("y", "attributes"),
    [
        (np.where(GONE, -99, Y), {"valid_range": [0.0, 100.0]}),
        (np.where(GONE, 101, Y), {"valid_max": np.float32(100), "kind": "f4"}),
        (np.where(GONE, -99, Y), {"missing_value": -99.0}),
        (np.ma.masked_array(Y, GONE), {}),
        (np.ma.masked_array(Y, GONE), {"kind": "f4"}),
        (np.ma.masked_array(Y, GONE), PACKED),
        (np.where(GONE, 5, Y), PACKED | {"valid_min": np.int16(-20_000)}),
    ],
)
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_invalid_values_are_missing(write, y, attributes, form):
    file = write(y, form=form, **attributes)
    with netCDF4.Dataset(file) as peer:
        expected = peer["y"][:].filled(np.nan)
    np.testing.assert_array_equal(np.isnan(expected), GONE)
    dataset = xr.load_dataset(file)
    for source in (file, dataset, dataset["y"]):
        np.testing.assert_allclose(read_series(source).y, expected)


def test_a_range_does_not_outlast_arithmetic(write):
    shifted = xr.load_dataset(write(valid_range=[0.0, 100.0]))["y"] - 273
    np.testing.assert_allclose(read_series(shifted).y, Y - 273)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("lost", [3, 200])
def test_a_file_that_is_cut_short_is_refused(write, form, lost):
    file = write(form=form)
    np.testing.assert_array_equal(read_series(file).y, Y)
    file.write_bytes(file.read_bytes()[:-lost])
    with pytest.raises(InputError, match="cut short"):
        read_series(file)


def test_a_damaged_chunk_is_refused(write):
    content = bytearray((file := write(zlib=True)).read_bytes())
    content[-300:-200] = bytes(100)
    file.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_series(file)


def test_no_lock_is_needed(write):
    with (file := write()).open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        np.testing.assert_array_equal(read_series(file).y, Y)


@pytest.mark.parametrize(
    ("times", "time"),
    [
        (np.arange(600), {"units": "months since 1960-01-01"}),
        (np.arange(600) + 0.5, {"units": "months since 1960-1-1", "calendar": "360"}),
        (np.arange(600) / 12, {"units": "years since 1960-01-01"}),
        (30 * np.arange(600) + 15, {"units": "days since 1960-01-01", "calendar": "360_day"}),
    ],
)
def test_months(write, times, time):
    found = read_series(write(times=times, time=time))
    np.testing.assert_array_equal(found.times(), pd.date_range("1960-01-01", periods=600, freq="MS"))


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365), ("366_day", 366)])
def test_a_year_of_a_model_calendar(write, calendar, days):
    assert read_series(write(time={"calendar": calendar}), unit="year").h == pytest.approx(1 / days)


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_a_yearly_wave_follows_a_model_calendar(write):
    file = write(time={"calendar": "360_day"})
    year, days = (so.fit(file, harmonics=[period]).params.to_array() for period in ("year", 360))
    np.testing.assert_allclose(year, days)


def test_units_make_only_the_times_durations(write):
    found = read_series(write(units="seconds", time={"units": "hours"}))
    assert (found.h, found.unit) == (pytest.approx(1 / 24), "day")
    np.testing.assert_array_equal(found.y, Y)
    np.testing.assert_array_equal(read_series(write(time={"units": "years BP"})).y, Y[::-1])
    with pytest.raises(InputError, match="days since the flood"):
        read_series(write(time={"units": "days since the flood"}))
