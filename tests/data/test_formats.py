"""Workbooks, Parquet, compressed files and archives; headings in several rows; dates written as counts."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from stableou import InputError
from stableou.data.files import file_cells
from stableou.data.reading import read_series
from stableou.study.experiment.observing import TimeTable, column_of

HOURS = pd.date_range("2024-01-20", periods=60, freq="h", name="time")
FRAME = pd.DataFrame({"price": np.round(np.random.default_rng(1).uniform(1, 900, 60), 3)}, HOURS)
TEXT = FRAME.to_csv().encode()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


ROWS = [["time", "price"], *FRAME.itertuples(name=None)]


def old_workbook():
    book = xlwt.Workbook()
    sheet, dates = book.add_sheet("Prices"), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    for row, (time, price) in enumerate(ROWS, 2):
        sheet.write(row, 1, time, dates)
        sheet.write(row, 2, price)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def open_document():
    FRAME.to_excel(stream := io.BytesIO(), engine="odf")
    return stream.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, y="price", **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(tmp_path / "data", y, **options)

    return read


def assert_is_the_frame(series):
    np.testing.assert_array_equal(series.y, FRAME["price"])
    np.testing.assert_array_equal(series.calendar.dates, HOURS)


SAME = {
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT, 1),
    "xz": lambda: lzma.compress(TEXT),
    "zip with others": lambda: zipped({"__MACOSX/._a.csv": TEXT, "README": "Prices", "d/a.csv": TEXT}),
    "parquet": FRAME.to_parquet,
    "parquet, newest first": lambda: FRAME.reset_index()[::-1].to_parquet(index=False),
    "workbook": lambda: workbook(Notes=[["About"]], Prices=ROWS),
    "workbook with titles": lambda: workbook(
        Prices=[["Prices, 2024"], [], *ROWS, ["Total", 1.5], ["Source: us"]]
    ),
    "xls": old_workbook,
    "ods": open_document,
    "html": lambda: (
        "<html><table><tr><td>Menu</td></tr></table>"
        + FRAME.reset_index().to_html(index=False).replace("<thead>", "<thead><tr><td>Prices</td></tr>")
    ),
    "date and hour": lambda: workbook(
        Prices=[["day", "at", "price"], *([time.date(), time.time(), price] for time, price in ROWS[1:])]
    ),
    "drifting hours": lambda: workbook(
        Prices=[
            ROWS[0],
            *([time - pd.Timedelta(k // 9, "ms"), price] for k, (time, price) in enumerate(ROWS[1:])),
        ]
    ),
    "workbook in a zip": lambda: zipped({"a.xlsx": workbook(Prices=ROWS)}),
    "start and end": lambda: (
        FRAME.reset_index()
        .assign(**{"End time": HOURS + HOURS.freq})
        .rename(columns={"time": "Start time"})
        .iloc[:, ::-1]
        .to_csv(index=False)
    ),
    "two ends under other names": lambda: FRAME.assign(till=HOURS + HOURS.freq).to_csv(),
    "day, start and end": lambda: (
        "Datum;Anfang;Ende;price\n"
        + "\n".join(f"{t:%d.%m.%Y;%H:%M};{t + HOURS.freq:%H:%M};{price}0" for t, price in ROWS[1:])
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_format_gives_the_clean_series(read, content):
    assert_is_the_frame(read(content()))


def test_numbers_in_a_workbook_have_no_decimal_mark(read):
    assert_is_the_frame(read(workbook(Prices=ROWS), decimal=","))


def test_several_sheets_or_files_need_a_choice(read):
    other = [["time", "price"], *((-FRAME).itertuples(name=None))]
    for content in (workbook(a=other, b=ROWS), zipped({"d/a": (-FRAME).to_csv(), "d/b": TEXT})):
        with pytest.raises(InputError, match=r"Several .*a' and .*b'.*--sheet"):
            read(content)
        assert_is_the_frame(read(content, sheet="b"))
        with pytest.raises(InputError, match=r"has no .* 'c'"):
            read(content, sheet="c")


def test_a_bad_cell_is_named_by_its_sheet_row(read):
    with pytest.raises(InputError, match="line 6: 'about 3'"):
        read(workbook(Prices=[["Title"], [], *ROWS[:3], [ROWS[3][0], "about 3"], *ROWS[4:]]))


@pytest.mark.parametrize("kind", ["gzip", "bzip2", "xz", "zip with others", "parquet", "workbook"])
def test_damaged_and_oversized_files_are_refused(read, kind, monkeypatch):
    content = SAME[kind]()
    with pytest.raises(InputError, match="Cannot read"):
        read(content[: len(content) // 2])
    zeros = b"price\n" + b"0.5\n" * 500_000
    packers = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda raw: lzma.compress(raw, preset=0)}
    packers |= {"parquet": lambda _: pd.DataFrame({"price": np.zeros(500_000)}).to_parquet()}
    bomb = packers.get(kind, lambda raw: zipped({"xl/workbook.xml" if kind == "workbook" else "a": raw}))(
        zeros
    )
    monkeypatch.setattr("stableou.data.table.MAX_BYTES", 100_000)
    assert len(bomb) < 100_000
    with pytest.raises(InputError, match="the limit for a table"):
        read(bomb)


def test_a_cell_far_out_in_a_sheet_is_refused(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stream := io.BytesIO())
    with pytest.raises(InputError, match="limit"):
        read(stream.getvalue())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_study_reads_its_tables_as_a_fit_does(tmp_path, encoding):
    file = tmp_path / "design.csv"
    file.write_text("Design\nt;Load;used\n0;1,5;1\n0,5;2,25;0\n2;-3;1\n", encoding)
    assert column_of(file, "load").tolist() == [1.5, 2.25, -3]
    assert (TimeTable(file).t.tolist(), TimeTable(file).used.tolist()) == ([0, 0.5, 2], [False, True])
    file.write_text(FRAME[::-1].to_csv(), encoding)
    np.testing.assert_array_equal(column_of(file, "price"), FRAME["price"])
    file.write_text("t,load\n0,1.5\n1,\n2,3\n", encoding)
    with pytest.raises(InputError, match=r"design.csv: .*'load' has no finite value on line 3"):
        column_of(file, "load")


def test_cells_as_they_are_written(tmp_path):
    (file := tmp_path / "table.csv").write_text(
        "# From a paper\nby;measure;value\na;bias;0,360\n\nb;mean;2,0\n"
    )
    rows = [["a", "bias", "0,360"], ["b", "mean", "2,0"]]
    assert file_cells(file, ["value"]) == (["by", "measure", "value"], rows, [3, 5])


def test_two_rows_of_headings(read):
    columns = pd.MultiIndex.from_product([["Close", "Open"], ["AAA", "BBB"]])
    wide = pd.DataFrame(FRAME.to_numpy() * [2, 1, 3, 4], HOURS, columns)
    merged = wide.to_csv().replace("Close,Close,Open,Open", "Close,,Open,")
    for series in (
        read(wide.to_csv(), "close_bbb", x=["Open AAA"], time="time"),
        read(wide.to_csv(lineterminator=",\n"), "Close BBB", x=["Open AAA"]),
        read(merged, "Close BBB", x=["4"]),
        read(wide.to_parquet(), "Close BBB", x=["Open AAA"]),
        read_series(wide, ("Close", "BBB"), [("Open", "AAA")]),
    ):
        assert_is_the_frame(series)
        assert (series.y_name, series.x_names) == ("Close BBB", ("Open AAA",))
    with pytest.raises(InputError, match="in full: 'Close BBB' and 'Open BBB'"):
        read(wide.to_csv(), "BBB")


def test_names_are_shown_whole_and_the_likeliest_first(read):
    name = "Germany/Luxembourg, day-ahead price in EUR/MWh, calculated resolutions"
    wide = pd.DataFrame({f"zone {k}": FRAME["price"] for k in range(30)} | {name: FRAME["price"]})
    with pytest.raises(InputError, match=f"columns are '{name}'"):
        read(wide.to_csv(), "Germany/Luxembourg, day-ahead price in EUR")


UNIX = HOURS.as_unit("s").asi8


@pytest.mark.parametrize(
    ("epoch", "counts"),
    [
        ("unix", UNIX),
        ("unix-ms", UNIX * 10**3),
        ("unix-us", UNIX * 10**6),
        ("unix-ns", UNIX * 10**9),
        ("excel", np.round(45_311 + np.arange(60) / 24, 5)),
        ("excel", np.round(45_311 + np.arange(60) / 24, 2)),
        ("excel-1904", 43_849 + np.arange(60) / 24),
    ],
)
def test_dates_that_are_counts(read, epoch, counts):
    frame = pd.DataFrame({"stamp": counts, "price": FRAME["price"].to_numpy()})
    assert_is_the_frame(read(frame.to_csv(index=False), epoch=epoch))
    assert_is_the_frame(read_series(frame["price"].to_numpy(), time=counts, epoch=epoch))


def test_unix_times_are_utc_and_a_wrong_unit_is_refused():
    price = FRAME["price"].to_numpy()
    local = read_series(price, time=UNIX, epoch="unix", timezone="Asia/Tokyo")
    np.testing.assert_array_equal(local.calendar.dates, HOURS + pd.Timedelta("9h"))
    for counts, wrong, right in ((UNIX, "unix-ms", "unix"), (UNIX * 1000, "unix", "unix-ms")):
        with pytest.raises(InputError, match=f"--epoch {right}\\)"):
            read_series(price, time=counts, epoch=wrong)
    assert not read_series(price, time=UNIX, unit="seconds").warnings
