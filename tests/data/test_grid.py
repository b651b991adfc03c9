"""Steps, gaps, changes of clock and resampling, with pandas as the independent answer."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stableou import InputError
from stableou.data.reading import read_series


def walk(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)).cumsum(), index, name="price")


def through_file(series, folder, **options):
    series.rename_axis("time").to_csv(folder / "series.csv")
    return read_series(folder / "series.csv", "price", **options)


@pytest.mark.parametrize("start", ["2023-03-24", "2023-10-27"])
@pytest.mark.parametrize("order", [1, -1])
def test_hours_across_a_change_of_clock(start, order, tmp_path):
    series = walk(pd.date_range(start, periods=120, freq="h", tz="Europe/Berlin"))
    local, utc, zone = series.tz_localize(None), series.tz_convert("UTC"), "Europe/Berlin"
    for found in (
        read_series(series[::order]),
        through_file(series[::order], tmp_path),
        through_file(local[::order], tmp_path, timezone=zone),
        through_file(utc[::order], tmp_path, timezone=zone),
    ):
        np.testing.assert_array_equal(found.y, series)
        np.testing.assert_array_equal(found.calendar.dates, local.index)
        assert found.h == pytest.approx(1 / 24)


def test_local_times_without_a_zone(tmp_path):
    autumn = walk(pd.date_range("2023-10-29", periods=9, freq="h", tz="Europe/Berlin")).tz_localize(None)
    with pytest.raises(InputError, match=r"02:00 occurs 2 times, on lines 4 and 5.*timezone"):
        through_file(autumn, tmp_path)
    never = walk(pd.date_range("2023-03-26", periods=9, freq="h"))
    with pytest.raises(InputError, match="line 4: clocks in Europe/Berlin skipped"):
        through_file(never, tmp_path, timezone="Europe/Berlin")


def test_local_midnights_are_a_day_apart():
    found = read_series(walk(pd.date_range("2023-03-01", periods=300, tz="America/New_York")))
    assert (found.h, found.incomplete) == (1, False)


@pytest.mark.parametrize(
    ("freq", "months"),
    [("MS", 1), ("ME", 1), ("BME", 1), ("BMS", 1), ("WOM-3FRI", 1), ("LWOM-TUE", 1), ("QE", 3), ("YS", 12)],
)
def test_calendar_months_are_equal_steps(freq, months):
    index = pd.date_range("2001-01-01", periods=40, freq=freq)
    found = read_series(walk(index[:-3]).drop(index[7]))
    assert (found.h, found.unit, np.flatnonzero(np.isnan(found.y)).tolist()) == (months, "month", [7])
    np.testing.assert_array_equal(found.stretch(3).times, index)


@pytest.mark.parametrize("days", [7, 28, 30])
def test_fixed_steps_near_a_month_stay_days(days):
    assert read_series(walk(pd.date_range("2001-01-10", periods=8, freq=f"{days}D"))).h == days


def test_weekends_are_gaps_on_the_calendar():
    found = read_series(walk(pd.bdate_range("2024-01-01", periods=15)), clock="calendar")
    assert np.flatnonzero(np.isnan(found.y)).tolist() == [5, 6, 12, 13]
    assert "2 gaps (4 rows absent), after rows 4 and 9" in found.notes[0]


@pytest.mark.parametrize(
    ("options", "T"),
    [({}, 2), ({"unit": "hours"}, 48), ({"unit": "year"}, 2 / 365.25), ({"dt": 0.5}, 24), ({"T": 3}, 3)],
)
def test_unit_of_time(options, T):
    series = walk(pd.date_range("2024-01-01", periods=49, freq="h"))
    assert pytest.approx(T) == read_series(series.drop(series.index[5]), **options).T


def test_rounded_and_late_times():
    rounded = read_series(np.arange(1025.0), time=np.round(np.linspace(0, 1, 1025), 5))
    assert (rounded.n, rounded.T) == (1024, 1)
    late = pd.to_timedelta(np.random.default_rng(1).integers(0, 20, 200), "s")
    found = read_series(walk(pd.date_range("2024-01-01", periods=200, freq="h") + late))
    assert found.h == pytest.approx(1 / 24, rel=1e-12)
    assert "miss a regular grid" in found.notes[0]


@pytest.mark.parametrize("aggregate", ["mean", "last"])
@pytest.mark.parametrize(("step", "rule"), [("6h", "6h"), ("1D", "D"), ("week", "W-SUN"), ("month", "MS")])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_resampling_agrees_with_pandas(step, rule, aggregate, zone):
    series = walk(pd.date_range("2024-01-01", "2024-06-30 23:00", freq="h", tz=zone))
    expected = series.tz_localize(None).resample(rule).agg(aggregate)
    np.testing.assert_allclose(read_series(series, resample=step, aggregate=aggregate).y, expected)


def test_resampling_keeps_a_repeated_hour():
    series = walk(pd.date_range("2023-10-28", periods=400, freq="15min", tz="Europe/Berlin"))
    np.testing.assert_allclose(
        read_series(series, resample="hour", aggregate="mean").y, series.resample("h").mean()
    )


def test_incomplete_periods_are_left_out():
    series = walk(pd.date_range("2024-01-01 05:00", "2024-01-20 11:00", freq="h"))
    series = series.drop(pd.to_datetime(["2024-01-04 10:00", "2024-01-07 23:00"]))
    series["2024-01-10 03:00"] = np.nan
    mean, last = (read_series(series, resample="day", aggregate=how) for how in ("mean", "last"))
    assert np.flatnonzero(np.isnan(mean.y)).tolist() == [0, 3, 6, 9, 19]
    assert np.flatnonzero(np.isnan(last.y)).tolist() == [6, 19]


def test_trading_hours_and_days_make_whole_periods():
    hours = walk(pd.date_range("2024-01-01", "2024-01-12 23:00", freq="h")).between_time("09:00", "16:00")
    np.testing.assert_allclose(
        read_series(hours, resample="day", aggregate="mean").y, hours.resample("D").mean()
    )
    days = walk(pd.bdate_range("2022-01-01", "2023-12-31"))
    np.testing.assert_allclose(read_series(days, resample="month").y, days.resample("MS").last())
    np.testing.assert_allclose(
        read_series(days, resample="month", aggregate="mean").y, days.resample("MS").mean()
    )


def test_months_to_quarters_and_ticks_to_hours():
    months = walk(pd.date_range("2001-01-01", periods=36, freq="ME"))
    np.testing.assert_allclose(
        read_series(months, resample="quarter", aggregate="mean").y, months.resample("QS").mean()
    )
    ticks = walk(
        pd.Timestamp("2024-01-01")
        + pd.to_timedelta(np.random.default_rng(2).uniform(1, 200, 900).cumsum(), "s")
    )
    np.testing.assert_allclose(read_series(ticks, resample="hour").y, ticks.resample("h").last())


def test_resampling_by_count_keeps_the_unit_of_time():
    y = np.arange(100.0) ** 2
    for options, h in [({"dt": 0.5}, 2), ({"T": 9.9}, 0.4), ({}, 1 / 24), ({"time": 3 * np.arange(100)}, 12)]:
        found = read_series(y, resample=4, **options)
        assert found.y.tolist() == y[3::4].tolist()
        assert found.h == pytest.approx(h)


@pytest.mark.parametrize(
    ("step", "words"), [("30min", "multiple"), ("90min", "multiple"), ("1m", "length of time")]
)
def test_bad_resampling_step(step, words):
    with pytest.raises(InputError, match=words):
        read_series(walk(pd.date_range("2024-01-01", periods=99, freq="h")), resample=step)


def test_labelled_kinds_agree(tmp_path):
    price = walk(pd.date_range("2024-01-01", periods=30, freq="12h", name="time"))
    frame = pd.DataFrame({"price": price, "wind": np.sqrt(np.arange(30.0))})
    dataset = frame.to_xarray()
    dataset.assign(other=("z", [1.0, 2.0])).to_netcdf(tmp_path / "data.nc")
    along_rows = frame.reset_index().rename_axis("obs").to_xarray().drop_vars("obs").set_coords("time")
    for found in (
        read_series(frame, "Price", "wind"),
        read_series(frame.reset_index(), "price", ["wind"]),
        read_series(frame.reset_index().astype(str), "price", ["wind"], "time"),
        read_series(frame.reset_index().to_dict("list"), "price", ["wind"]),
        read_series(price, x=frame["wind"][::-1]),
        read_series(price, x={"wind": frame["wind"].to_numpy()}),
        read_series(price.astype("Float64").to_period("12h"), x=frame[["wind"]].to_period("12h")),
        read_series(dataset, "price", ["wind"]),
        read_series(dataset.price, x=dataset.wind),
        read_series(dataset.price, x=dataset[["wind"]]),
        read_series(dataset.price, x=dataset[["wind"]].to_dataarray()),
        read_series(along_rows, "price", ["wind"]),
        read_series(along_rows.price, x=along_rows.wind),
        read_series(tmp_path / "data.nc", "price", ["wind"]),
    ):
        np.testing.assert_array_equal(np.column_stack([found.y, found.x]), frame)
        assert (found.y_name, found.x_names, found.h) == ("price", ("wind",), 0.5)


def test_an_index_that_only_labels_rows_is_no_time():
    series = walk(range(30))
    assert read_series(series).T == read_series(xr.DataArray(series.to_numpy(), dims="time")).T == 1
    assert read_series(series.rename_axis("t")).T == 29
    with pytest.raises(InputError, match=r"index is uneven.*time='index'.*time=False"):
        read_series(series.drop(4))
    assert np.flatnonzero(np.isnan(read_series(series.drop(4), time="index").y)).tolist() == [4]
    assert read_series(series.drop(4), time=False).n == 28


def test_model_calendar():
    times = xr.date_range("2000-02-20", periods=30, calendar="360_day", use_cftime=True)
    assert read_series(xr.DataArray(np.arange(30.0), {"time": times})).T == 29


def test_labelled_input_that_is_refused():
    series = walk(pd.date_range("2024-01-01", periods=30))
    with pytest.raises(InputError, match="index of x does not match"):
        read_series(series, x=series.reset_index(drop=True))
    with pytest.raises(InputError, match="one dimension"):
        read_series(xr.DataArray(np.ones((3, 30)), dims=("zone", "time")))
    with pytest.raises(InputError, match="Name the one column"):
        read_series(pd.DataFrame({"a": series, "b": series}))
    with pytest.raises(InputError, match="row 3: the time is missing"):
        read_series(series.set_axis(series.index.where(np.arange(30) != 3)))


@pytest.mark.parametrize("aggregate", ["mean", "last"])
def test_frequent_outages_are_not_routine(aggregate):
    series = walk(pd.date_range("2024-01-01", periods=24 * 30, freq="h"))
    cut = series[(series.index.day % 5 != 0) | (series.index.hour < 4)]
    found = read_series(cut, resample="day", aggregate=aggregate)
    assert np.flatnonzero(np.isnan(found.y)).tolist() == [4, 9, 14, 19, 24, 29]


def test_rows_that_are_absent_by_routine_are_noted():
    series = walk(pd.date_range("2024-01-01", periods=24 * 30, freq="h"))
    early_close = series[(series.index.day % 5 != 0) | (series.index.hour < 20)]
    found = read_series(early_close, resample="day", aggregate="mean")
    np.testing.assert_allclose(found.y, early_close.resample("D").mean())
    assert "Periods with 20 to 24 rows count as complete" in found.notes[0]
    assert len(read_series(series, resample="day").notes) == 1


@pytest.mark.parametrize("aggregate", ["mean", "last"])
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_the_hour_that_ends_at_midnight_belongs_to_its_day(aggregate, zone, tmp_path):
    series = walk(pd.date_range("2024-01-01", periods=24 * 9, freq="h"))
    ending = series.set_axis([f"{time:%Y-%m-%d} {time.hour + 1:02}:00" for time in series.index])
    options = {"resample": "day", "aggregate": aggregate, "timezone": zone}
    found, expected = through_file(ending[::-1], tmp_path, **options), series.resample("D").agg(aggregate)
    np.testing.assert_allclose(found.y, expected)
    np.testing.assert_array_equal(found.calendar.dates, expected.index)
