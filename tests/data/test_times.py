"""Uneven times, bridged gaps, the trading clock and the times that follow a series, against pandas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stableou as so
from stableou import InputError
from stableou.data.reading import read_series


def walk(index):
    return pd.Series(np.random.default_rng(0).normal(size=len(index)).cumsum(), index, name="price")


def bars(days, freq="30min", zone=None):
    times = pd.date_range(days[0], days[-1] + pd.Timedelta("1D"), freq=freq, tz=zone)
    times = times[times.indexer_between_time("09:30", "15:30")]
    return times[times.tz_localize(None).normalize().isin(days)]


@given(st.integers(0, 2**32), st.floats(1, 7), st.booleans())
def test_any_increasing_times_are_kept(seed, decades, dated):
    steps = np.ceil(1e3 * 10 ** np.random.default_rng(seed).uniform(0, decades, 40))
    elapsed = np.append(0, steps.cumsum())
    times = pd.Timestamp("2020-01-01") + pd.to_timedelta(elapsed, "us") if dated else 5 + elapsed / 1e6
    series = read_series(walk(times)[::-1], unit="second")
    np.testing.assert_allclose(series.elapsed, elapsed / 1e6, rtol=1e-9)
    np.testing.assert_array_equal(series.y, walk(times))
    assert series.elapsed[-1] == series.T


def test_uneven_times_with_other_options():
    times = np.random.default_rng(1).exponential(size=50).cumsum()
    series = walk(times)
    np.testing.assert_allclose(read_series(series, T=2).elapsed, 2 * (times - times[0]) / np.ptp(times))
    thinned = read_series(series, resample=5)
    np.testing.assert_allclose([thinned.times(), thinned.y], [times[4::5], series[4::5]])
    ages = read_series(series.rename_axis("age"), backwards=True)
    np.testing.assert_allclose([ages.times(), ages.y], [-times[::-1], series[::-1]])
    assert read_series(series).stretch(1).times[-1] == pytest.approx(times[-1] + np.median(np.diff(times)))
    with pytest.raises(InputError, match="Leave out dt"):
        read_series(series, dt=1)


def test_whole_numbers_far_apart_are_uneven_times():
    times = np.random.default_rng(2).integers(1, 20, 40).cumsum()
    np.testing.assert_allclose(read_series(walk(times), time=times).times(), times)


@pytest.mark.parametrize("times", [[0, 1, 1, 2, 3.5], [0.1, 0.2, 0.3, 0.1 + 0.2, 0.7]])
def test_repeated_times_are_named(times):
    with pytest.raises(InputError, match=r"Duplicate time.* occurs 2 times, on rows \d and \d"):
        read_series(np.arange(5.0), time=np.array(times))


def test_several_series_in_one_table_are_no_ticks():
    index = pd.date_range("2024-01-01", periods=99, freq="h").repeat(2)
    with pytest.raises(InputError, match="several series"):
        read_series(walk(index), resample="day")


@pytest.mark.parametrize(
    "times",
    [
        np.round(np.linspace(0, 1, 301), 3),
        np.round(np.arange(301) / 96, 2),
        np.round(1990 + np.arange(301) / 12, 2),
        (2016 + np.arange(301) / 365).astype(np.float32),
        pd.Timestamp("2024-01-01") + pd.to_timedelta(np.round(np.arange(301) / 30, 3), "s"),
    ],
)
def test_rounded_times_are_even(times):
    series = read_series(walk(times))
    assert (series.n, series.elapsed, series.incomplete) == (300, None, False)


def test_gaps_in_exact_decimals_are_no_rounding():
    series = read_series(walk(np.delete(np.arange(100) / 2, np.s_[5::10])))
    assert series.n == 99 and not any("rounding" in note for note in series.notes)


def test_a_gap_shows_through_rounding():
    series = read_series(walk(np.round(1990 + np.arange(301) / 12, 2)).drop(1991.0))
    assert (series.n, np.flatnonzero(np.isnan(series.y)).tolist()) == (300, [12])


def test_covariates_align_although_their_times_are_rounded_otherwise():
    times, wind = np.arange(100) * 0.1, np.arange(100.0)
    hours = pd.date_range("2024-01-01", periods=100, freq="h", tz="UTC")
    pairs = [(times, np.round(times, 1)), (times, times.astype(np.float32))]
    for own, other in [*pairs, (hours, hours.tz_convert("Asia/Tokyo") - pd.Timedelta("1ms"))]:
        np.testing.assert_array_equal(read_series(walk(own), x=pd.Series(wind, other)).x[:, 0], wind)
    with pytest.raises(InputError, match="does not match"):
        read_series(walk(times), x=pd.Series(wind, times + 0.05))


def test_bridged_gaps_and_missing_values():
    series = walk(pd.date_range("2024-01-01", periods=40)).drop(pd.Timestamp("2024-01-04"))
    series.iloc[[10, 11, -1]] = np.nan
    found, kept = read_series(series, gaps="bridge"), series.drop(series.index[10:12])
    np.testing.assert_array_equal(found.y, kept)
    np.testing.assert_array_equal(found.elapsed, (kept.index - kept.index[0]).days)
    np.testing.assert_array_equal(found.stretch(1).times, [*kept.index, pd.Timestamp("2024-02-10")])
    assert read_series([1, 2, np.nan, 4, 3], dt=2, gaps="bridge").elapsed.tolist() == [0, 2, 6, 8]
    assert read_series(series[3:9], gaps="bridge").elapsed is None


def test_many_gaps_are_pointed_out():
    series = walk(pd.date_range("2024-01-01", periods=300)).sample(frac=0.7, random_state=1).sort_index()
    assert "--gaps bridge" in read_series(series).notes[-1]
    assert "--gaps bridge" not in read_series(series, gaps="drop").notes[-1]


@pytest.mark.parametrize("week", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Tue Wed Thu Fri Sat"])
def test_trading_days_continue_on_their_own_weekdays(week):
    days = pd.bdate_range("2024-01-01", periods=110, freq="C", weekmask=week)
    series = walk(days[:100].delete([30, 31]))
    for source in (series, series.asfreq("D"), series.reindex(days[:100])):
        found = read_series(source)
        assert (found.h, found.n, found.warnings) == (1, 97, ())
        np.testing.assert_array_equal(found.stretch(10).times, days.delete([30, 31]))
    assert read_series(series, clock="trading", unit="week").h == pytest.approx(1 / len(week.split()))


@pytest.mark.parametrize("count", [3, 40])
def test_bars_of_sessions(count):
    times = bars(pd.bdate_range("2024-03-05", periods=count + 4), zone="America/New_York")
    known = times[: 13 * count - 4]
    found = read_series(walk(known).drop(known[16]))
    assert (found.h, np.flatnonzero(np.isnan(found.y)).tolist()) == (pytest.approx(1 / 13), [16])
    assert found.stretch(56).labels() == [time.isoformat(" ", "minutes") for time in times]
    assert read_series(walk(known), clock="trading", unit="hour").h == 0.5
    assert read_series(walk(known), clock="calendar").h == pytest.approx(1 / 48)


def test_gaps_within_one_day_are_no_sessions():
    times = pd.date_range("2024-01-03 12:00", periods=150, freq="s")
    assert not read_series(walk(times.delete([5, 9, 30, 44, 71, 80, 99, 120]))).warnings


def test_a_long_break_is_no_holiday():
    days = pd.bdate_range("2024-01-01", periods=120)
    found = read_series(walk(days).drop(days[40:70]), clock="trading")
    np.testing.assert_array_equal(found.times(), days)
    assert np.isnan(found.y).sum() == 30


def test_the_trading_clock_after_resampling_and_without_bars():
    times = bars(days := pd.bdate_range("2024-01-01", periods=30))
    np.testing.assert_array_equal(read_series(walk(times), clock="trading", resample="day").times(), days)
    assert read_series(walk(times), clock="trading", resample="week").h == 7
    ticks = times + pd.to_timedelta(np.random.default_rng(1).uniform(0, 900, len(times)), "s")
    with pytest.raises(InputError, match="--resample"):
        read_series(walk(ticks), clock="trading")
    assert read_series(walk(ticks), clock="trading", resample="30min").n == len(times) - 1


@pytest.mark.parametrize("start", ["2023-03-20", "2023-10-23"])
@pytest.mark.parametrize(("freq", "count"), [("h", 100), ("D", 5)])
def test_the_clock_changes_after_the_last_row(start, freq, count):
    times = pd.date_range(start, periods=2 * count, freq=freq, tz="Europe/Berlin")
    for series in (
        read_series(walk(times[:count])),
        read_series(walk(times[:count].tz_localize(None)), timezone="Europe/Berlin"),
    ):
        np.testing.assert_array_equal(series.stretch(count).times, times.tz_localize(None))
        assert (
            series.stretch(count).labels()[-1]
            == times[-1].isoformat(" ", "minutes")[: 10 if freq == "D" else None]
        )


def test_the_thirtieth_of_each_month_outlasts_february():
    dates = [pd.Timestamp("2020-01-30") + pd.DateOffset(months=k) for k in range(16)]
    np.testing.assert_array_equal(read_series(walk(dates[:14])).stretch(2).times, pd.DatetimeIndex(dates))


def test_unused_times_that_run_backwards():
    series = walk(pd.date_range("2024-01-01", periods=30))
    with pytest.raises(InputError, match=r"run backwards.*give backwards=True"):
        read_series(series[::-1], time=False)
    with pytest.raises(InputError, match=r"run backwards.*Leave out backwards=True"):
        read_series(series, time=False, backwards=True)
    np.testing.assert_array_equal(read_series(series[::-1], time=False, backwards=True).y, series)
    np.testing.assert_array_equal(read_series(series, time=False).y, series)
    assert read_series(pd.DataFrame({"id": range(30), "price": series.to_numpy()}), "price").T == 1
    with pytest.raises(InputError, match="backwards is for ages"):
        read_series(series, backwards=True)


def test_a_time_of_day_that_is_data_does_not_move_the_dates():
    frame = walk(pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d")).reset_index()
    frame["peak"] = [f"{7 * k % 24}:15" for k in range(30)]
    assert read_series(frame, "price").elapsed is None
    assert read_series(frame.rename(columns={"peak": "time"}), "price").elapsed[1] == pytest.approx(31 / 24)


def test_columns_that_only_seem_to_be_the_times():
    y, durations = np.arange(20.0), np.random.default_rng(3).exponential(size=20)
    quarters = pd.date_range("2024-01-01 21:00", periods=20, freq="15min")
    for times in (durations, quarters.strftime("%H:%M")):
        with pytest.raises(InputError, match=r"far from its order.*--no-time"):
            read_series({"time": times, "y": y}, "y")
    np.testing.assert_array_equal(
        read_series({"time": durations, "y": y}, "y", time="time").y, np.argsort(durations)
    )
    bare = read_series({"time": (quarters - pd.Timedelta("9h")).strftime("%H%M").astype(int), "y": y}, "y")
    assert (bare.start, bare.h, bare.unit) == (12, 0.25, "hour")


def test_further_columns_follow_their_rows():
    frame = pd.DataFrame({"price": walk(pd.date_range("2024-01-01", periods=30)), "u": np.arange(30.0)})
    series = read_series(
        frame.drop(frame.index[3])[::-1], "price", columns=["U", "trend"], optional=["trend"]
    )
    assert (series.x_names, list(series.columns)) == ((), ["U"])
    np.testing.assert_array_equal(series.columns["U"], frame["u"].where(frame["u"] != 3))
    with pytest.raises(InputError, match="no column 'v'"):
        read_series(frame, "price", columns=["v"])


@pytest.mark.parametrize(("step", "form"), [("D", "%Y%j"), ("8D", "%Y%j"), ("W-MON", "%G%V")])
@pytest.mark.parametrize("order", [1, -1])
def test_days_and_weeks_that_are_counted_in_their_year_are_dates(step, form, order):
    dates = pd.date_range("2015-06-01", periods=400, freq=step)
    y = so.simulate(so.Parameters(0.3, [2], 1.5, 1), n=399, T=399, rng=1).y
    counted = pd.DataFrame({"date": dates.strftime(form).astype(int), "y": y})[::order]
    found, expected = (
        so.fit(frame, y="y", trend=True) for frame in (counted, counted.assign(date=dates[::order]))
    )
    assert (found.params, found.dropped, found.unit) == (expected.params, 0, "day")
