"""A file as people save it gives the clean file's series, or a message that names the place."""

import re
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stableou import InputError
from stableou.data.reading import read_series
from stableou.study.experiment.observing import column_of

DAYS = [datetime(2024, 1, 20) + timedelta(days=k) for k in range(30)]
PRICE = np.round(np.random.default_rng(1).normal(500, 2000, 30), 2)
WIND = np.round(np.random.default_rng(2).uniform(0, 20, 30), 1)


def lines(separator=",", date="%Y-%m-%d", number="{:.2f}".format, header=("date", "spot_price", "wind")):
    rows = [
        (day.strftime(date), number(price), number(wind))
        for day, price, wind in zip(DAYS, PRICE, WIND, strict=True)
    ]
    return [separator.join(row) for row in (header, *rows)]


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


CLEAN = lines()


@pytest.fixture
def read(tmp_path):
    def read(content, y="spot_price", x=("wind",), time=None, **spelling):
        file = tmp_path / "prices.csv"
        file.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
        return read_series(file, y, x, time, **spelling)

    return read


def changed(line, column, cell):
    cells = CLEAN[line - 1].split(",")
    cells[column] = cell
    return [*CLEAN[: line - 1], ",".join(cells), *CLEAN[line:]]


SAME = {
    "clean": CLEAN,
    "three rows of headings": ["Price,spot_price,wind", "Ticker,DE,DE", "Date,,", *CLEAN[1:]],
    "semicolons": lines(";"),
    "tabs": lines("\t"),
    "bars": lines("|"),
    "aligned by spaces": lines("   "),
    "space after commas": lines(", "),
    "decimal commas": lines(";", number=lambda value: f"{value:.2f}".replace(".", ",")),
    "three decimals after commas": lines(";", number=lambda value: f"{value:.3f}".replace(".", ",")),
    "quoted decimal commas": lines(number=lambda value: f'"{german(value)}"'),
    "thousands points": lines(";", "%d.%m.%Y", german),
    "thousands commas": lines(number='"{:,.2f}"'.format),
    "thousands spaces": lines(";", number=lambda value: german(value).replace(".", "\xa0")),
    "thousands apostrophes": lines(";", number=lambda value: f"{value:,.2f}".replace(",", "'")),
    "exponents": lines(number="{:.8E}".format),
    "typographic minus": lines(number=lambda value: f"{value:.2f}".replace("-", "\N{MINUS SIGN}")),
    "accountants' brackets": lines(number=lambda value: f"({-value})" if value < 0 else f"{value}"),
    "full-width digits": changed(5, 2, str(WIND[3]).translate({k: k + 0xFEE0 for k in range(46, 58)})),
    "padded with NUL": [line + "\0" * (k == 3) for k, line in enumerate(CLEAN)],
    "units between spaces": ["date spot_price (EUR) wind [m/s]", *lines(" ")[1:]],
    "currency": lines(number="€{:.2f}".format),
    "byte-order mark": "\n".join(CLEAN).encode("utf-8-sig"),
    "utf-16": "\r\n".join(lines("\t")).encode("utf-16"),
    "utf-16 without a mark": "\r\n".join(lines("\t")).encode("utf-16-le"),
    "windows-1252": "\r\n".join(["Preise für Köln", *CLEAN]).encode("cp1252"),
    "old Mac line ends": "\r".join(CLEAN).encode(),
    "titles": ["Spot prices, 2024", "Exported: 2024-03-01 10:00,,", "Series,spot_price", "", *CLEAN],
    "comments": ["# source: exchange", *CLEAN[:5], "# holiday", *CLEAN[5:]],
    "numpy's header": ["# " + CLEAN[0], *CLEAN[1:]],
    "separator hint": ["sep=;", *lines(";")],
    "units row": [CLEAN[0], ",EUR/MWh,m/s", *CLEAN[1:]],
    "dashes for units": [CLEAN[0], "-,-,-", *CLEAN[1:]],
    "spans": lines(";", "%Y-%m-%d 00:00 \N{EN DASH} 24:00"),
    "blank rows": [*CLEAN[:4], "", "  ", ",,", *CLEAN[4:], "", ",,"],
    "total and footnote": [*CLEAN, "Total,123.4,56.7", "Source: the exchange"],
    "joined files": [*CLEAN[:10], CLEAN[0], *CLEAN[10:]],
    "trailing separators": [line + "," for line in CLEAN],
    "pandas' index": [f"{k - 1 if k else ''},{line}" for k, line in enumerate(CLEAN)],
    "case and spaces": lines(header=(" DATE", "Spot Price ", "Wind")),
    "names in angle brackets": lines(header=("<DATE>", "<SPOT_PRICE>", "<WIND>")),
    "newest first": [CLEAN[0], *CLEAN[:0:-1]],
    "shuffled": [CLEAN[0], *CLEAN[1::2], *CLEAN[2::2]],
    **{
        spelling: lines(";", spelling)
        for spelling in [
            *["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%y", "%B %d, %Y"],
            *[
                "%a, %d %b %Y %H:%M:%S GMT",
                "%Y-%m-%dT%H:%M:%S.000Z",
                "%m/%d/%Y %I:%M %p",
                "%Y-%m-%d %H:%M+05:30",
            ],
        ]
    },
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_variant_gives_the_clean_series(read, content):
    series = read(content)
    np.testing.assert_array_equal(series.y, PRICE)
    np.testing.assert_array_equal(series.x[:, 0], WIND)
    assert series.calendar.dates.tolist() == DAYS
    assert (series.T, series.unit) == (29, "day")


REFUSED = {
    "word": (changed(7, 1, "about 3"), "'spot_price', line 7: 'about 3'"),
    "line after titles and blanks": (["Title", "", *changed(7, 1, "?3")], "line 9: '?3'"),
    "endless number": (changed(7, 1, "1" * 100_000), "line 7: '111"),
    "endless date": (changed(2, 0, "1" * 100_000 + "x"), "line 2"),
    "infinity": (changed(9, 2, "inf"), "'wind', line 9"),
    "overflow": (changed(9, 2, "1e999"), "'wind', line 9"),
    "other decimal mark": (changed(5, 1, '"12,5"'), "'12,5' on line 5"),
    "suffix": (changed(5, 1, "1.2k"), "'1.2k' on line 5"),
    "unquoted decimal comma": (changed(5, 1, "12,5"), "line 5: there are 4 cells"),
    "open quote": (changed(3, 1, '"12.5'), "line 3: a quotation mark"),
    "open quote near the end": (changed(29, 1, '"12.5'), "line 29"),
    "impossible date": (changed(4, 0, "2024-02-30"), "line 4: '2024-02-30'"),
    "no date": (changed(4, 0, ""), "line 4: the time is missing"),
    "duplicate": (changed(6, 0, "2024-01-21"), "2024-01-21 occurs 2 times, on lines 3 and 6"),
    "offset on one row": (changed(6, 0, "2024-01-24 00:00Z"), "with and without an offset"),
    "both orders": ([*lines(date="%d/%m/%Y"), "02/19/2024,1.5,2.5"], "'02/19/2024' on line 32"),
    "absent column": (lines(header=("date", "Wind", "WIND")), "no column 'spot_price'"),
    "second table": ([*CLEAN, "day,wind,spot_price", "2024-02-19,1.5,2.5"], "line 32"),
    "year first or last": (lines(date="%y-%m-%d"), "'24-01-20' on line 2 may have the year first"),
    "empty": (b"", "is empty"),
    "header alone": (CLEAN[:1], "no rows"),
    "spreadsheet": (b"PK\x03\x04rest", "as a workbook or a zip archive"),
    "old workbook": (b"\xd0\xcf\x11\xe0rest", "as a workbook"),
    "pdf": (b"%PDF-1.4", "Save the table as CSV"),
    "binary": (bytes(range(256)) * 8, "is not text"),
}


@pytest.mark.parametrize(("content", "words"), REFUSED.values(), ids=REFUSED)
def test_refusal_names_the_cause_and_the_line(read, content, words):
    with pytest.raises(InputError, match=re.escape(words)):
        read(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (changed(6, 0, "2024-01-24 07:00"), "(line 5) to 2024-01-24 07:00 (line 6)"),
        (changed(31, 0, "9024-02-18"), "(line 31)"),
    ],
)
def test_a_slip_in_a_date_is_used_with_a_warning(read, content, words):
    series = read(content)
    assert len(series.elapsed) == 30 and words in series.warnings[0]


def test_exact_name_wins_and_near_names_must_be_unique(read):
    content = lines(header=("date", "Wind", "WIND"))
    np.testing.assert_array_equal(read(content, "WIND", None).y, WIND)
    with pytest.raises(InputError, match="several columns"):
        read(content, "wind", None)


def test_day_and_month_are_never_guessed(read):
    content = ["date,y", *(f"{k:02}/01/2024,{k}.5" for k in range(1, 13))]
    with pytest.raises(InputError, match="'02/01/2024' on line 3 may have the day or the month first"):
        read(content, "y", None)
    assert read(content, "y", None, date_order="dmy").unit == "day"
    assert read(content, "y", None, date_order="mdy").unit == "month"


@pytest.mark.parametrize(("separator", "cell"), [(";", "1.234"), (";", "1,234"), (",", '"1,234"')])
def test_thousands_and_decimals_are_never_guessed(read, separator, cell):
    content = [f"t{separator}y", f"0{separator}987", f"1{separator}{cell}", f"2{separator}999"]
    with pytest.raises(InputError, match=r"line 3: .* may mark decimals or thousands"):
        read(content, "y", None)
    mark, other = (".", ",") if "." in cell else (",", ".")
    assert read(content, "y", None, decimal=mark).y[1] == 1.234
    assert read(content, "y", None, decimal=other).y[1] == 1234


def test_another_column_settles_the_decimal_mark(read):
    assert read(["y;x", "987;0,5", "1.234;0,25", "999;1"], "y", None).y.tolist() == [987, 1234, 999]


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "-", "#N/A", "#DIV/0!", "null"])
def test_missing_value_is_named_by_its_line(read, cell):
    series = read(changed(7, 1, cell))
    assert np.flatnonzero(np.isnan(series.y)).tolist() == [5]
    assert "'spot_price' is missing on line 7." in series.notes


def test_lines_are_those_of_the_file_after_reversal(read):
    content = changed(7, 1, "")
    assert "line 26" in " ".join(read([content[0], *content[:0:-1]]).notes)


def test_ages_with_thousands_marks(read):
    content = ["Age (yr BP);y", *(f"17 0{k}0,5;{k},5" for k in range(9))]
    assert read(content, "y", None).times()[[0, -1]].tolist() == [-17_080.5, -17_000.5]


def test_one_column(read):
    assert read(["y", "1,5", "2,25", "-3"], "y", None).y.tolist() == [1.5, 2.25, -3]
    assert read(["1.5", "2.25", "-3"], None, None).y.tolist() == [1.5, 2.25, -3]
    np.testing.assert_array_equal(
        read(["y", "1.5", '""', "2.5", "#N/A", "3"], "y", None).y, [1.5, np.nan, 2.5, np.nan, 3]
    )
    assert "blank, not as missing values: line 3" in read(["y", "1.5", "", "2.5", "3"], "y", None).notes[0]
    with pytest.raises(InputError, match="decimal commas"):
        read(["1,5", "2,25", "-3,5"], "1", None)


def test_columns_without_a_header_go_by_number(read):
    series = read(CLEAN[1:], "2", ["3"])
    np.testing.assert_array_equal(series.y, PRICE)
    assert series.T == 29


def test_numbers_as_column_names(read):
    assert read(["date,2023,10y", *CLEAN[1:]], "2023", ["10y"]).y.tolist() == PRICE.tolist()
    assert read(["date,2023,2024", *CLEAN[1:]], "2023", None).y.tolist() == PRICE.tolist()
    assert read(["date,1,2", *CLEAN[1:]], "2", None).y.tolist() == WIND.tolist()


def test_date_and_time_of_day_in_two_columns(read):
    rows = [f"{20 + k // 24}.01.2024;{k % 24 + 1:02}:00;{k},5" for k in range(40)]
    series = read(["Datum;Zeit;y", *rows], "y", None)
    assert series.calendar.dates[23] == np.datetime64("2024-01-21T00:00")
    assert series.h == pytest.approx(1 / 24)


@pytest.mark.parametrize("name", ["t", "Time (s)", "trade_date", "Year"])
def test_numeric_times_are_found_and_ordered(read, name):
    series = read([f"{name},y", "2006,3.5", "2004,2.5", "2002,1.5"], "y", None)
    assert (series.y.tolist(), series.T, series.start) == ([1.5, 2.5, 3.5], 4, 2002)


def test_times_can_be_declined_and_a_covariate_is_not_taken_for_them(read):
    assert read(changed(6, 0, "2024-01-21"), time=False).T == 1
    assert read(["T,hour,y", "5,23,1.5", "6,0,2.5", "7,1,0.5"], "y", None).T == 1


def test_two_columns_of_dates_need_a_choice(read):
    content = [f"{line},{line[:10] if k else 'delivery'}" for k, line in enumerate(CLEAN)]
    with pytest.raises(InputError, match="'date' and 'delivery'"):
        read(content)
    assert read(content, time="Delivery").T == 29


def test_absent_file(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        read_series(tmp_path / "none.csv", "y")


@given(st.lists(st.floats(-1e9, 1e9), min_size=3, max_size=8), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_round_trip(values, marks):
    cells = [f"{value:,.4f}".translate(str.maketrans(",.", marks)) for value in values]
    assert read_series({"y": cells}, na=[]).y.tolist() == [float(f"{value:.4f}") for value in values]


@given(st.text('01,.;"\n -eY/:\t#', max_size=60))
def test_any_text_is_read_or_refused(tmp_path_factory, text):
    file = tmp_path_factory.getbasetemp() / "any.csv"
    file.write_text("t,Y\n0,1.5\n1,2.5\n" + text)
    try:
        assert read_series(file, "Y", time=False).y[0] == 1.5
    except InputError as error:
        assert "any.csv" in str(error) or "'Y'" in str(error)


@pytest.mark.parametrize("value", ["4512.{}", "1.201{}", "201{}.11", "2024010{}"])
def test_numbers_that_could_be_months_are_not_taken_for_times(read, value):
    content = ["y,x", *(f"{value.format(k)},{value.format(10 - k)}" for k in range(1, 10))]
    assert read(content, "y", ["x"]).T == 1
    dated = [
        f"{line},{row[:10] if k else 'date'}"
        for k, (line, row) in enumerate(zip(content, CLEAN, strict=False))
    ]
    assert read(dated, "y", ["x"]).T == 8


def test_decimal_years_and_months_with_points(read):
    assert read(["year,y", "2016.0,1", "2016.5,2", "2017.0,4"], "y", None).h == 0.5
    assert read(["when,y", *(f"{k:02}.2016,{k}" for k in range(1, 13))], "y", None).unit == "month"


def test_year_first_on_request(read):
    assert read(lines(date="%y-%m-%d"), date_order="ymd").calendar.dates.tolist() == DAYS


@pytest.mark.parametrize("name", ["days_to_maturity", "remaining_days", "step_size", "time_to_expiry"])
def test_a_countdown_does_not_reverse_the_rows(read, name):
    assert read([f"{name},y", "9,3.5", "8,2.5", "7,1.5"], "y", None).y[0] == 3.5


def test_a_fixed_date_or_a_word_like_a_month_is_not_the_time(read):
    content = [
        line + (f",Dec 2024,Market {2000 + k}" if k else ",contract,place") for k, line in enumerate(CLEAN)
    ]
    assert read(content).T == 29


def test_a_stray_quote_in_another_column_swallows_no_rows(read):
    content = [line + ",note" for line in CLEAN]
    content[3] = CLEAN[3] + ',"two\nlines"'
    assert read(content).y.tolist() == PRICE.tolist()
    content[-3] = CLEAN[-3] + ',"open'
    with pytest.raises(InputError, match="line 30: a quotation mark"):
        read(content)


def test_a_missing_first_row_is_no_row_of_units(read):
    assert read(["y,x", "NA,NA", "1,2", "3,5"], "y", ["x"]).n == 2


@pytest.mark.parametrize(
    ("name", "cells", "unit"),
    [
        ("at", "9:30 9:45 10:00", None),
        ("minute", "9:30 9:45 10:00", None),
        ("at", "9:30:00 9:45:00 10:00:00", "hour"),
        ("at", "9:30AM 9:45AM 10:00AM", "hour"),
        ("Time (hh:mm)", "9:30 9:45 10:00", "hour"),
        ("Time (mm:ss)", "9:30 9:45 10:00", "minute"),
        ("at", "9:30.0 9:45.0 10:00.0", "minute"),
    ],
)
def test_times_without_dates_have_a_unit_only_if_the_file_shows_it(read, name, cells, unit):
    series = read([f"{name},y", *(f"{cell},{k}.5" for k, cell in enumerate(cells.split()))], "y", None)
    assert (series.start, series.h, series.unit) == (9.5, 0.25, unit)
    assert any("hh:mm or mm:ss" in note for note in series.notes) == (unit is None)


@pytest.mark.parametrize("step", [7, 90, 400])
def test_a_stopwatch_is_not_read_as_hours(read, step):
    content = dated([f"{s // 60:02}:{s % 60:02}" for s in step * np.arange(30)[::-1]], "lap")
    series = read(content, x=None)
    assert (series.h, series.unit, series.y[0]) == (pytest.approx(step / 60), None, 1.5)
    with pytest.raises(InputError, match="--date-order hh:mm or --date-order mm:ss"):
        read(content, x=None, unit="second")
    for order, seconds in (("mm:ss", step), ("hh:mm", 60 * step)):
        assert read(content, x=None, unit="second", date_order=order).h == pytest.approx(seconds)


def test_tenths_of_a_second_on_a_stopwatch(read):
    content = dated([f"{k // 600:02}:{k % 600 / 10:04.1f}" for k in range(590, 620)], "lap")
    assert read(content, x=None, unit="second").h == pytest.approx(0.1)


@pytest.mark.parametrize(("form", "step"), [("%M:%S", "20s"), ("%I:%M", "5min"), ("%H:%M", "30min")])
@pytest.mark.parametrize("time", [None, "clock"])
def test_a_clock_that_starts_again_is_not_sorted(read, form, step, time):
    times = pd.date_range("2024-01-01 12:55", periods=30, freq=step)
    with pytest.raises(InputError, match=r"far from its order.*--no-time"):
        read(dated(times.strftime(form), "clock"), x=None, time=time)


def test_text_beyond_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("stableou.data.table.MAX_BYTES", 100)
    with pytest.raises(InputError, match="Save it as NetCDF"):
        read(CLEAN)


def newest_first(header, form, step):
    dates = [datetime(2024, 1, 1) + k * step for k in range(60)]
    return [f"{header},y", *(f"{date:{form}},{k}.5" for k, date in reversed(list(enumerate(dates))))], dates


@pytest.mark.parametrize(
    ("header", "form", "hours"),
    [
        ("period", "%Y-%m-%dT%H", 1),
        ("period", "%Y-%m-%dT%H-05", 1),
        ("when", "%Y%m%dT%H%M%SZ", 1),
        ("week", "%G-W%V", 168),
        ("dt", "%Y%m%d", 24),
        ("Year,Month,Day", "%Y,%m,%d", 24),
        ("day,month,year", "%d,%m,%Y", 24),
        ("Year,Month,Day,Hour", "%Y,%m,%d,%H", 1),
        ("Year,Month,Day,Hour,Minute", "%Y,%m,%d,%H,%M", 0.25),
        ("Year,Month,Day,Time", "%Y,%m,%d,%H:%M", 1),
        ("#YY,MM,DD,hh,mm", "%y,%m,%d,%H,%M", 1),
        ("YYYYMMDD,HH", "%Y%m%d,%H", 1),
        ("Date,Hour", "%Y-%m-%d,%H", 1),
    ],
)
def test_more_spellings_of_time_put_the_rows_in_order(read, tmp_path, header, form, hours):
    content, dates = newest_first(header, form, timedelta(hours=hours))
    series = read(content, "y", None)
    for found in (series, read_series(pd.read_csv(tmp_path / "prices.csv"), "y")):
        assert found.calendar.dates.tolist() == dates
        assert found.y.tolist() == [k + 0.5 for k in range(60)]


def test_year_and_month_and_hours_from_1_to_24(read):
    monthly = read(["Year,Month,y", *(f"{2020 + k // 12},{k % 12 + 1},{k}.5" for k in range(30))], "y", None)
    assert (monthly.T, monthly.unit) == (29, "month")
    assert read(["Year,Month,step,y", *(f"2020,1,{2 * k},{k}.5" for k in range(9))], "y", None).T == 16
    hourly = read(
        ["Date,Hour,y", *(f"2024-01-0{1 + k // 24},{k % 24 + 1},{k}.5" for k in range(48))], "y", None
    )
    assert hourly.calendar.dates[[0, -1]].tolist() == [datetime(2024, 1, 1), datetime(2024, 1, 2, 23)]


@pytest.mark.parametrize(
    "form",
    ["%b-%y", "%d%b%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%d.%m.%Y %H.%M", "%d ene %Y", "%Y年%m月%d日"],
)
def test_dates_that_cannot_be_read_are_not_passed_over(read, tmp_path, form):
    content, _ = newest_first("when", form, timedelta(days=31))
    with pytest.raises(InputError, match=r"'when', line 2: .* not a date .*--no-time"):
        read(content, "y", None)
    with pytest.raises(InputError, match="not a date"):
        read_series(pd.read_csv(tmp_path / "prices.csv", index_col=0))
    assert read(content, "y", None, time=False).T == 1


@pytest.mark.parametrize(
    "cell", ["2001.{}", "2001.{} EUR", "-1.2001e-0{}", "run 200{}", "1 234.200{}", "2 00{}"]
)
def test_other_columns_are_not_taken_for_dates(read, cell):
    assert read(["y,other", *(f"{k}.5,{cell.format(k)}" for k in range(9))], "y", None).T == 1


@pytest.mark.parametrize(
    ("content", "y"),
    [
        (["Price, EUR", "31,5", "32,25", "30"], "Price"),
        (["Price, EUR", "31,5", "32,25", "30"], "EUR"),
        (["Price,EUR", "31,50", "32,05", "30,11"], "Price"),
        (["date,Price,note", "2024-01-01,3,5", "2024-01-02,-0,5", "2024-01-03,2,5"], "Price"),
        (["date,Price,note", "2024-01-01,1,100.5", "2024-01-02,1,050.5", "2024-01-03,999.5"], "Price"),
    ],
)
def test_numbers_cut_at_an_unquoted_comma_are_refused(read, content, y):
    with pytest.raises(InputError, match=r"line \d: .* may be one number"):
        read(content, y, None)
    assert len(read(content, y, None, decimal=".").y) == 3


def test_whole_numbers_side_by_side_stay_two_columns(read):
    assert read(["Price, EUR", "31,5", "32,25", "30"], "Price, EUR", None).y.tolist() == [31.5, 32.25, 30]
    for content in (["y,n", "31,5", "32,0", "30,7"], ["y, n", "31, 5", "32, 0", "30, 7"]):
        assert read(content, "y", None).y.tolist() == [31, 32, 30]
    assert read(["y,hour", "31,23", "32,00", "30,01"], "y", None).y.tolist() == [31, 32, 30]


def dated(labels, name="date"):
    return [f"{name},spot_price", *(f"{label},{k % 7}.5" for k, label in enumerate(labels))]


@pytest.mark.parametrize(
    ("form", "freq"),
    [("%y%m%d", "D"), ("%d%m%y", "B"), ("%m%d%y", "D"), ("%d%m%Y", "D"), ("%m%d%Y", "W"), ("%Y.%m", "MS")],
)
@pytest.mark.parametrize("order", [1, -1])
def test_dates_that_are_written_as_numbers(read, form, freq, order, tmp_path):
    dates = pd.date_range("1999-11-01", periods=90, freq=freq)
    from_file = read(dated(dates.strftime(form)[::order]), x=None)
    # pandas drops the leading zeros, and writes October as 1999.1.
    from_frame = read_series(pd.read_csv(tmp_path / "prices.csv"), "spot_price")
    for series in (from_file, from_frame):
        np.testing.assert_array_equal(series.calendar.dates[~np.isnan(series.y)], dates)


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%m%d%y", "%d%m%Y%H%M"])
def test_digits_under_any_name_are_not_fitted_backwards(read, form, tmp_path):
    dates = pd.date_range("1999-11-01", periods=90)
    content, oldest_first = dated(dates.strftime(form)[::-1], "Liefertag"), np.arange(90)[::-1] % 7 + 0.5
    with pytest.raises(InputError, match=r"may hold the times.*time='Liefertag'"):
        read(content, x=None)
    file = tmp_path / "prices.csv"
    for frame in (pd.read_csv(file), pd.read_csv(file, index_col=0, dtype={"Liefertag": str})):
        with pytest.raises(InputError, match="may hold the times"):
            read_series(frame, "spot_price")
    series = read(content, x=None, time="Liefertag")
    np.testing.assert_array_equal(series.calendar.dates, dates)
    np.testing.assert_array_equal(series.y, oldest_first)
    with pytest.raises(InputError, match="would run backwards"):
        read(content, x=None, time=False)
    np.testing.assert_array_equal(column_of(file, "spot_price"), oldest_first)


@pytest.mark.parametrize("form", ["%Y%m%d", "%d%m%Y", "%y%m%d"])
def test_digits_that_repeat_all_day_are_not_fitted_backwards(read, form):
    with pytest.raises(InputError, match=r"may hold the times|Duplicate time"):
        read(dated(pd.date_range("2024-01-14", periods=1_200, freq="5min").strftime(form)[::-1], "d"), x=None)


@pytest.mark.parametrize(
    ("form", "freq"),
    [("%d/%m", "D"), ("%m%d", "D"), ("D%Y%m%d", "D"), ("%m/%y", "M"), ("Q%q-%y", "Q"), ("%d/%m %H:%M", "h")],
)
def test_labels_that_count_down_are_asked_about(read, form, freq):
    labels = pd.period_range("1999-11-01", periods=90, freq=freq).strftime(form)
    with pytest.raises(InputError, match=r"'k' counts down.*--backwards.*--forwards"):
        read(dated(labels[::-1], "k"), x=None)
    values = np.arange(90) % 7 + 0.5
    np.testing.assert_array_equal(read(dated(labels[::-1], "k"), x=None, backwards=True).y, values[::-1])
    np.testing.assert_array_equal(read(dated(labels[::-1], "k"), x=None, backwards=False).y, values)
    np.testing.assert_array_equal(read(dated(labels, "k"), x=None).y, values)


def test_whole_numbers_that_wander_are_no_dates(read):
    for level in (10_115, 120_415, 1_012_015, 20_160_115):
        moves = np.random.default_rng(level).integers(-2, 3, 60)
        assert read(dated(level + moves.cumsum() + 50 * (level > 2e7), "volume"), x=None).T == 1


def test_digits_that_are_no_date_are_named(read):
    cells = [f"{day:%Y%m%d}".replace("0205", "0230") for day in DAYS]
    with pytest.raises(InputError, match="line 18: 20240230 is not a date"):
        read(dated(cells), x=None)


def test_quarters_after_a_point(read):
    quarters = pd.period_range("1990Q2", periods=30, freq="Q")
    series = read(dated(quarters.strftime("%Y.%q")), x=None)
    np.testing.assert_array_equal(series.calendar.dates, quarters.to_timestamp())


@pytest.mark.parametrize(
    ("start", "count", "form", "message", "order"),
    [
        ("2001-01-01", 30, "%d%m%Y", "line 2 may be a date in the order dmy or mdy", "dmy"),
        # Months with two-digit years, which must not be taken for years.
        ("2018-01-01", 40, "%y%m%d", "may be a date in the order dmy or ymd", "ymd"),
    ],
)
def test_numbers_that_are_dates_in_two_orders(read, start, count, form, message, order):
    dates = pd.date_range(start, periods=count, freq="MS")
    content = dated(dates.strftime(form))
    with pytest.raises(InputError, match=message):
        read(content, x=None)
    np.testing.assert_array_equal(read(content, x=None, date_order=order).calendar.dates, dates)


@pytest.mark.parametrize(
    "times", [42_373 + np.arange(90), 40_101 + np.arange(90), 1990 + np.arange(90) / 4, np.arange(90) / 100]
)
def test_numbers_with_a_gap_stay_numbers(read, times):
    series = read(dated(np.delete(times, 5), "time"), x=None)
    assert series.calendar is None
    np.testing.assert_allclose(series.times(), times)


def test_compact_dates_are_found_under_any_name(read, tmp_path):
    from_file = read(dated([f"{day:%Y%m%d}" for day in DAYS[::-1]], "Liefertag"), x=None)
    indexed = pd.read_csv(tmp_path / "prices.csv", index_col=0)
    for series in (from_file, read_series(indexed), read_series(indexed.reset_index())):
        assert series.calendar.dates.tolist() == DAYS


@pytest.mark.parametrize("form", ["%d.%m.%y", "%d-%b-%y"])
def test_two_digit_years_may_not_wrap_round(read, form):
    dates = pd.date_range("1965-01-15", periods=120, freq="30D")
    with pytest.raises(InputError, match=r"68' on line 50 would come long after .*69' on line 51"):
        read(dated(dates.strftime(form)), x=None)
    assert read(dated(dates.strftime(form.replace("y", "Y"))), x=None).n == 119


def test_compact_months_that_became_floats(read):
    months = pd.date_range("2001-01-01", periods=60, freq="MS")
    np.testing.assert_array_equal(read(dated(months.strftime("%Y%m.0")), x=None).calendar.dates, months)
