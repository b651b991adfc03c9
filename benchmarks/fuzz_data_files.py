"""Fuzz the reading of data files: any input must give a series or an InputError, in bounded time and memory.

    pip install atheris
    python benchmarks/fuzz_data_files.py --seconds 600

The first bytes of an input choose the options, and the rest is the file. A failing input is saved in the
current folder, and `--replay FILE` runs it again.
"""

import argparse
import gzip
import io
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

CASES = Path(__file__).parents[1] / "tests" / "data" / "cases"
# One byte chooses from each. Most choices are the default, since most options exclude others.
OPTIONS: dict[str, list[Any]] = {
    "y": ["2", None, "price", "Close", "1"],
    "x": [None, None, None, ["3"]],
    "time": [None, None, None, "1", False, ["1", "2"]],
    "clock": [None, None, "trading"],
    "gaps": [None, None, "bridge"],
    "resample": [*[None] * 6, "day", "5s", "month", 2],
    "timezone": [*[None] * 5, "Europe/Berlin"],
    "epoch": [*[None] * 9, "unix", "unix-ms", "excel"],
    "backwards": [*[None] * 7, True],
    "date_order": [*[None] * 5, "dmy", "mdy", "ymd"],
    "decimal": [*[None] * 5, ".", ","],
    "unit": [*[None] * 5, "year"],
    "T": [*[None] * 9, 2.0],
    "log": [*[False] * 7, True],
    "na": [*[None] * 6, [], [-999, "M"]],
    "packing": [*[None] * 14, "gzip", "zip"],
}


def check(data: bytes, folder: Path) -> None:
    from stableou.base.errors import InputError
    from stableou.data.reading import read_series

    options = {
        name: each[byte % len(each)] for (name, each), byte in zip(OPTIONS.items(), data, strict=False)
    }
    (file := folder / "input").write_bytes(packed(data[len(OPTIONS) :], options.pop("packing", None)))
    try:
        with warnings.catch_warnings(action="error"):
            series = read_series(file, **options)
            ahead = series.stretch(3)
            labels = ahead.take(slice(-4, None)).labels()
    except InputError:
        return
    assert len(series.y) == len(series.x) == len(ahead.times) - 3 >= 2 and len(labels) == 4
    assert not np.isinf(series.y).any() and 0 < series.T < np.inf
    assert (np.diff(ahead.elapsed[:-3]) > 0).all()


def packed(content: bytes, kind: str | None) -> bytes:
    if kind != "zip":
        return gzip.compress(content) if kind else content
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    return stream.getvalue()


def seeds() -> list[bytes]:
    """The start of each sample file, and packed ones whole."""
    contents = {file: file.read_bytes() for file in sorted(CASES.iterdir())}
    return [
        bytes(len(OPTIONS)) + (b"\n".join(raw.splitlines()[:32]) if file.suffix in (".csv", ".dat") else raw)
        for file, raw in contents.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seconds", type=int, default=600)
    parser.add_argument("--replay", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if arguments.replay:
            return check(arguments.replay.read_bytes(), folder)
        import atheris

        with atheris.instrument_imports(include=["stableou.data"]):
            for module in ("reading", "columns", "files", "frames"):
                __import__(f"stableou.data.{module}")
        (corpus := folder / "corpus").mkdir()
        for k, seed in enumerate(seeds()):
            (corpus / str(k)).write_bytes(seed)
        limits = [
            "-timeout=20",
            "-rss_limit_mb=1500",
            "-max_len=9000",
            f"-max_total_time={arguments.seconds}",
        ]
        atheris.Setup([sys.argv[0], str(corpus), "-seed=1", *limits], lambda data: check(data, folder))
        atheris.Fuzz()


if __name__ == "__main__":
    main()
