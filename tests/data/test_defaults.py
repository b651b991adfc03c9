"""What the data settle is read so by default. What they do not is an error, whose option works."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import t as student

from stableou import InputError
from stableou.data.extending import extended
from stableou.data.reading import read_series


def values(count, level=50.0, seed=1, degrees=5):
    return np.round(level + lfilter([1], [1, -0.9], student.rvs(degrees, size=count, random_state=seed)), 2)


def on(index):
    return pd.Series(values(len(index)), index, name="price")


@pytest.fixture
def read(tmp_path):
    def read(lines, y="price", **options):
        (tmp_path / "data.txt").write_text("\n".join(lines), options.pop("saved_as", "utf-8"))
        return read_series(tmp_path / "data.txt", y, **options)

    return read


WEEKDAYS = pd.bdate_range("2023-01-02", periods=400)


@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London", "Europe/Berlin", "Australia/Sydney"])
@pytest.mark.parametrize("hours", [[0], [16], range(10, 16)])
def test_sessions_that_are_stamped_in_utc(zone, hours):
    local = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in WEEKDAYS for hour in hours], tz=zone)
    utc, ahead = local.tz_convert("UTC"), 7 * len(hours)
    found = read_series(on(utc[:-ahead]))
    assert (found.h, found.unit) == (pytest.approx(1 / len(hours)), "trading day")
    np.testing.assert_array_equal(found.stretch(ahead).times, utc.tz_localize(None))


@pytest.mark.filterwarnings("ignore:.*(BDay|B\\])")
def test_business_periods_are_trading_days():
    found = read_series(on(pd.period_range("2023-01-02", periods=395, freq="B")))
    np.testing.assert_array_equal(found.stretch(5).times, WEEKDAYS)


@pytest.mark.parametrize("cell", [".", "", "-999"])
def test_a_holiday_is_no_gap_however_it_is_written(read, cell):
    series, holidays = on(WEEKDAYS), WEEKDAYS[24::50]
    rows = [f"{day:%F},{cell if day in holidays else price}" for day, price in series.items()]
    found = read(["# -999 marks missing values", "date,price", *rows])
    np.testing.assert_array_equal(found.y, series.drop(holidays))


@pytest.mark.parametrize("aggregate", ["last", "mean"])
@pytest.mark.parametrize(("step", "rule"), [("week", "W"), ("month", "MS")])
def test_a_period_with_a_holiday_counts(step, rule, aggregate):
    days = pd.bdate_range("2024-04-01", "2025-01-31")
    series = on(days).drop(pd.to_datetime(["2024-05-31", "2024-07-01", "2024-12-25", "2024-12-26"]))
    for source in (series, series.reindex(days)):
        found = read_series(source, resample=step, aggregate=aggregate)
        np.testing.assert_allclose(found.y, series.resample(rule).agg(aggregate))


def test_an_incomplete_day_is_no_holiday():
    hours = pd.DatetimeIndex([day + pd.Timedelta(hours=k) for day in WEEKDAYS[:40] for k in range(10, 16)])
    found = read_series(on(hours).drop(hours[62]), resample="day", aggregate="mean")
    assert (found.n, np.flatnonzero(np.isnan(found.y)).tolist()) == (39, [10])


def test_a_week_that_is_cut_short_does_not_count():
    assert np.flatnonzero(np.isnan(read_series(on(WEEKDAYS[:98]), resample="week").y)).tolist() == [19]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=900, freq="h").to_series().between_time("08:00", "17:00").index,
        pd.bdate_range("2024-01-01", periods=99, freq="C", weekmask="Mon Tue Wed Thu"),
        WEEKDAYS[np.random.default_rng(1).random(400) < 0.7],
    ],
    ids=["daylight", "four days", "many days absent"],
)
def test_breaks_that_may_not_be_a_markets_are_asked_about(times):
    with pytest.raises(
        InputError, match=r"regular breaks, as after row \d.*--clock trading.*--clock calendar"
    ):
        read_series(on(times))
    assert read_series(on(times), clock="trading").n == len(times) - 1
    assert read_series(on(times), clock="calendar").n > len(times)


@pytest.mark.parametrize("freq", ["D", "h"])
def test_random_gaps_are_no_sessions(freq):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        times = pd.date_range("2024-01-01", periods=(count := rng.integers(40, 600)), freq=freq)
        assert not read_series(on(times[rng.random(count) < rng.uniform(0.7, 1)])).calendar.sessions


def test_later_rows_keep_the_clock():
    series = on(WEEKDAYS)
    assert extended(read_series(series[:100]), series[100:], None, None).n == 399
    assert extended(read_series(series[:8]), series[8:20], None, None).n == 25


AGES = np.round(np.random.default_rng(1).uniform(5, 40, 30).cumsum(), 1)


@pytest.mark.parametrize("name", ["Age (yr BP)", "age_calBP", "Time (kyr b2k)", "Age [Ma]", "years ago"])
def test_ages_run_from_the_largest(name):
    frame = pd.DataFrame({"depth": np.arange(30), name: AGES, "price": values(30)})
    for source in (frame, frame[::-1], frame.set_index(name)):
        found = read_series(source, "price")
        np.testing.assert_allclose([found.times(), found.y], [-AGES[::-1], values(30)[::-1]])


@pytest.mark.parametrize("name", ["Age", "Time (ka)", "Depth [m]"])
def test_what_may_be_ages_is_asked_about(name):
    frame = pd.DataFrame({name: AGES, "price": values(30)})
    with pytest.raises(InputError, match=r"--backwards.*--forwards"):
        read_series(frame, "price")
    np.testing.assert_allclose(read_series(frame, "price", backwards=True).times(), -AGES[::-1])
    np.testing.assert_allclose(read_series(frame, "price", backwards=False).times(), AGES)


def test_a_row_of_units_shows_ages(read):
    rows = [f"{age},{price}" for age, price in zip(AGES, values(30), strict=True)]
    assert read(["time,price", "yr BP,permil", *rows]).start == -AGES[-1]


def test_negative_ages_may_be_years_after_1950():
    frame = pd.DataFrame({"Age (yr BP)": np.arange(-60, -30), "price": values(30)})
    with pytest.raises(InputError, match=r"--backwards.*--forwards"):
        read_series(frame, "price")
    np.testing.assert_array_equal(read_series(frame, "price", backwards=True).y, values(30)[::-1])
    assert read_series(frame * 100, "price").start == -6_000


def test_last_years_value_is_no_age():
    frame = pd.DataFrame({"CPI year ago": np.arange(30) + 3.0 * (np.arange(30) == 9), "price": values(30)})
    np.testing.assert_array_equal(read_series(frame, "price").y, values(30))


def test_basis_points_are_no_ages():
    assert read_series(pd.DataFrame({"spread_bp": values(30, seed=2), "price": values(30)}), "price").T == 1


@pytest.mark.parametrize("order", [1, -1])
def test_years_are_times_under_any_name(read, order):
    series = on(pd.Index(np.arange(1850, 2010), name="anno"))[::order]
    for found in (read_series(series), read([f"{year} {price}" for year, price in series.items()], "2")):
        np.testing.assert_array_equal([found.times(), found.y], [np.arange(1850, 2010), values(160)])


def test_later_rows_are_years_if_the_fitted_ones_were():
    years, rows = on(pd.Index(np.arange(1850, 2010), name="anno")), on(range(1_900))
    assert extended(read_series(years[:-1]), years[-1:], None, None).times()[-1] == 2009
    assert extended(read_series(rows[:1_850]), rows[1_850:], None, None).n == 1_899
    assert read_series(rows[1_000:]).T == 1


def test_a_slice_of_rows_is_not_taken_for_years(read):
    rows = on(range(2_100)).to_frame().iloc[1_700:]
    for source in (rows, rows.set_axis(rows.index.to_numpy()), rows.reset_index()):
        with pytest.raises(InputError, match=r"from 1700 to 2099 as years do.*time='index'.*time=False"):
            read_series(source, "price")
        assert read_series(source, "price", time=False).T == 1
        assert read_series(source, "price", time="index").T == 399
        assert read_series(source, "price", dt=0.5).h == 0.5
    with pytest.raises(InputError, match=r"as years do.*time='1'"):
        read([rows.to_csv()])
    assert read([rows.to_csv()], time="1").start == 1_700


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_months_with_a_short_year_first(read, freq):
    months = on(pd.date_range("2013-01-01", periods=100, freq=freq))
    lines = ["date,price", *(f"{month:%y-%m-%d},{price}" for month, price in months.items())]
    with pytest.raises(InputError, match="year first or last"):
        read(lines)
    np.testing.assert_array_equal(read(lines, date_order="ymd").times(), months.index)


def test_days_of_the_year_are_not_sorted_across_new_year():
    days = pd.date_range("2021-05-01", periods=360)
    frame = pd.DataFrame({"year": days.year, "day": days.day_of_year, "price": values(360)})
    with pytest.raises(InputError, match=r"'day' may not hold the times.*time=False"):
        read_series(frame, "price")
    np.testing.assert_array_equal(read_series(frame, "price", time=False).y, frame["price"])


def test_an_index_of_times_of_day():
    found = read_series(on(pd.date_range("2024-01-01 09:00", periods=30, freq="15min").time)[::-1])
    assert (found.h, found.unit, found.y[0]) == (0.25, "hour", values(30)[0])


def test_a_capital_t_holds_times_only_if_it_is_even():
    assert read_series({"price": values(30), "T": np.arange(30) / 4}, "price").h == 0.25
    assert read_series({"price": values(30), "T": values(30, seed=2)}, "price").T == 1


@pytest.mark.parametrize("column", [AGES, AGES[::-1], np.arange(30, 0, -1), np.arange(30) / 4])
def test_a_column_that_runs_one_way_is_not_passed_over(column):
    frame = pd.DataFrame({"s": column, "price": values(30)})
    with pytest.raises(InputError, match=r"'s' (rises|falls).*time='s'.*--no-time"):
        read_series(frame, "price")
    np.testing.assert_array_equal(read_series(frame, "price", time="s").y, frame.sort_values("s")["price"])
    np.testing.assert_array_equal(read_series(frame, "price", time=False).y, frame["price"])


def test_years_and_named_months_from_the_newest(read):
    months = on(pd.date_range("2001-01-01", periods=40, freq="MS"))
    found = read(["Year,Month,price", *(f"{month:%Y,%b},{price}" for month, price in months[::-1].items())])
    np.testing.assert_array_equal(found.y, months)
    with pytest.raises(InputError, match="'Year' falls"):
        read(["Year,Season,price", *(f"{month:%Y},wet,{price}" for month, price in months[::-1].items())])


def test_unix_times_are_dates_unless_declined():
    hours = pd.date_range("2024-01-01", periods=30, freq="h")
    frame = pd.DataFrame({"timestamp": hours.as_unit("ms").asi8, "price": values(30)})
    np.testing.assert_array_equal(read_series(frame).times(), hours)
    assert read_series(frame, epoch="none").h == 3_600_000


GONE = [5, 90, 91, 200]


def coded(code, series=None):
    series = values(300, level=350.0) if series is None else series.copy()
    series[GONE] = code
    return series


@pytest.mark.parametrize("code", [-99, -99.99, 999.9, 9999.9, 99999, -999, 1e20, 0, 1234.5])
@pytest.mark.parametrize("kind", [np.asarray, pd.Series, np.float32])
def test_a_repeated_value_far_from_the_rest_is_asked_about(code, kind):
    data = kind(coded(code))
    with pytest.raises(InputError, match=r"on rows 5, 90, 91 and 200.*--na none") as error:
        read_series(data)
    advised = error.value.args[0].partition("(--na ")[2].partition(")")[0]
    assert float(advised) == code
    for na in ([code], advised):
        assert np.flatnonzero(np.isnan(read_series(data, na=na).y)).tolist() == GONE
    np.testing.assert_array_equal(read_series(data, na=[]).y, kind(coded(code)))


def test_codes_that_hide():
    counts = np.random.default_rng(1).poisson(6, 300) * 1.0
    beyond = coded(-99, values(300) + np.random.default_rng(1).random(300))
    beyond[50] = -400
    single = np.append(values(300), -999)
    for data, code in ((coded(-1, counts), "-1"), (beyond, "-99"), (single, "-999")):
        with pytest.raises(InputError, match=f"--na {code}\\)"):
            read_series(data)
    with pytest.raises(InputError, match=r"'x1' is -9999.*--na -99 --na -9999\)"):
        read_series(coded(-99), x=coded(-9999), na=[-99])
    with pytest.raises(InputError, match="-999 on row"):
        extended(read_series(values(99)), np.array([-999.0]), None, None)


def test_spikes_and_caps_are_data():
    for seed in range(200):
        read_series(values(1_000, seed=seed, degrees=1.3))
    capped = np.minimum(values(2_000, degrees=1.3), 150)
    assert np.sum(capped == 150) > 10
    np.testing.assert_array_equal(read_series(capped).y, capped)
    read_series(values(300), x=np.column_stack([np.arange(300) % 7 == 0, coded(5_000)]))


def test_codes_that_the_file_declares(read):
    rows = [f"{a},{b}" for a, b in zip(coded(-99.99), np.arange(300) % 9 - 4, strict=True)]
    for lines in (
        ["Missing values: -99.99 or -1", "price,u", *rows],
        ["price,u", *rows, "# no data = -99.99"],
    ):
        found = read(lines, x="u")
        assert np.flatnonzero(np.isnan(found.y)).tolist() == GONE and not np.isnan(found.x).any()


def test_a_real_cap_beside_a_code(read):
    series = coded(-999)
    series[[50, 150]] = 9_999
    with pytest.raises(InputError, match=r"na=\[-999, 'none'\] \(--na -999 --na none\)"):
        read_series(series, na=[-999])
    declared = read(["# missing: -999", "price", *map(str, series)], na=[])
    for found in (declared, read_series(series, na=[-999, "none"])):
        np.testing.assert_array_equal(found.y, np.where(series == -999, np.nan, series))


def test_a_summary_declares_no_code(read):
    series = values(300, level=0.0)
    found = read([f"# missing: 0, min: {series.min()}", "price", *map(str, series)])
    np.testing.assert_array_equal(found.y, series)


def test_a_rounded_series_may_dip_to_minus_one():
    dips = 0
    for seed in range(40):
        series = np.round(values(500, seed=seed, degrees=30))
        series -= series.min() + 1
        dips += np.sum(series == -1) > 1
        np.testing.assert_array_equal(read_series(series).y, series)
    assert dips > 10


def test_fortrans_exponents(read):
    np.testing.assert_array_equal(read(["price", "5.1D+01", "5.2D+01", "-5.3d-01"]).y, [51, 52, -0.53])


def test_points_between_tabs_may_mark_thousands(read):
    lines = ["t\tprice", "0\t987", "1\t1.024", "2\t1.100"]
    with pytest.raises(InputError, match="decimals or thousands"):
        read(lines)
    np.testing.assert_array_equal(read(lines, decimal=",").y, [987, 1_024, 1_100])


def test_a_word_for_missing(read):
    with pytest.raises(InputError, match=r"line 3: 'M' .*--na"):
        read(["price", "1.5", "M", "2.5", "3"])
    np.testing.assert_array_equal(read(["price", "1.5", "M", "2.5", "3"], na="M").y, [1.5, np.nan, 2.5, 3])


@pytest.mark.parametrize(
    ("column", "wanted"),
    [("T-1", "T+1"), ("T-1", "T1"), ("1.0Y", "10Y"), ("PM2.5", "PM25"), ("BBB-", "BBB"), ("x 1 2", "x12")],
)
def test_names_differ_by_signs_digits_and_points(column, wanted):
    for one, other in ((column, wanted), (wanted, column)):
        frame = pd.DataFrame({one: values(9), "z": 1})
        assert read_series(frame, one.swapcase()).y_name == one
        with pytest.raises(InputError, match="has no column"):
            read_series(frame, other)


@pytest.mark.parametrize("comment", ["(code -99.99 or -1 marks a gap)", "3 columns follow", "of the average"])
def test_a_number_counts_the_columns_whatever_the_comments_say(read, comment):
    lines = ["# monthly values", f"# {comment}", *(f"{k} {2 * k} {p}" for k, p in enumerate(values(30)))]
    np.testing.assert_array_equal(read(lines, "3", dt=1).y, values(30))


@pytest.mark.parametrize("header", ["# decimal price", "day high price low"])
def test_names_that_do_not_fit_the_columns(read, header):
    lines = [header, *(f"{k} {p} 7" for k, p in enumerate(values(30)))]
    with pytest.raises(InputError, match=r"line 2: there are 3 cells.*by their numbers"):
        read(lines)
    np.testing.assert_array_equal(read(lines, "2").y, values(30))


def test_an_empty_cell_between_spaces(read):
    with pytest.raises(InputError, match="line 3: a cell is empty"):
        read(["t price wind", "0   1.5  7.5", "1        8.5", "2   2.5  9.5"])


HOURS = on(pd.date_range("2021-01-01", periods=24 * 14, freq="h"))
HALVES = on(pd.date_range("2021-01-01", periods=48 * 3, freq="30min"))
LAYOUTS = {
    "span of hours": (";Hours;price", HOURS, lambda t: f"{t:%d-%m-%Y;%H}\xa0-\xa0{(t.hour + 1) % 24:02};"),
    "span of times": ("date,time,price", HOURS, lambda t: f"{t:%F,%H:%M}-{t.hour + 1:02}:00,"),
    "02-PM": ("Date,price", HOURS, lambda t: f"{t:%F %I-%p},"),
    "periods": ("Date,Period,price", HALVES, lambda t: f"{t:%Y/%m/%d},{2 * t.hour + t.minute // 30 + 1},"),
    "no colons": ("Date,Time,price", HALVES, lambda t: f"{t:%Y%m%d,%H%M},"),
    "formats": ("# note\nagency\tdatetime\tprice\n5s\t20d\t14n", HOURS, lambda t: f"X\t{t}\t"),
    "a name too few": ("Date,price", HOURS, lambda t: f"{t:%F,%T},"),
    "a name too few, between spaces": ("time price", HOURS, lambda t: f"{t} "),
    "labels as R writes them": ("price", HOURS, lambda t: f'"{t}",'),
}


@pytest.mark.parametrize(("header", "series", "start"), LAYOUTS.values(), ids=LAYOUTS)
def test_publishers_layouts(read, header, series, start):
    found = read([header, *(f"{start(time)}{price:.2f}" for time, price in series.items())])
    np.testing.assert_array_equal(found.y, series)
    np.testing.assert_array_equal(found.calendar.instants, series.index)


@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
def test_periods_across_a_change_of_clock(read, start):
    series = on(pd.date_range(start, periods=48 * 4, freq="30min", tz="Europe/London"))
    numbers = series.groupby(series.index.date).cumcount() + 1
    rows = [f"{time:%F},{number},{series[time]}" for time, number in numbers.items()]
    found = read(["Date,Settlement Period,price", *rows], timezone="Europe/London")
    np.testing.assert_array_equal(found.y, series)
    np.testing.assert_array_equal(found.times(), series.index.tz_localize(None))


@pytest.mark.parametrize(
    ("name", "encoding"), [("価格", "cp932"), ("時刻コード", "cp932"), ("Цена", "cp1251")]
)
def test_another_encoding_is_asked_for(read, name, encoding):
    lines = [f"date,{name}", *(f"{time},{price}" for time, price in HOURS.items())]
    with pytest.raises(InputError, match="--encoding"):
        read(lines, name, saved_as=encoding)
    np.testing.assert_array_equal(read(lines, name, saved_as=encoding, encoding=encoding).y, HOURS)


def test_true_and_false_are_one_and_zero(read):
    frame = pd.DataFrame({"price": values(30), "holiday": pd.Series(np.arange(30) % 7 == 0).shift(1)})
    for found in (read_series(frame, "price", "holiday"), read([frame.to_csv(index=False)], x="holiday")):
        np.testing.assert_array_equal(found.x[:, 0], frame["holiday"].astype(float))
