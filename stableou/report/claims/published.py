"""A published table beside our own numbers, for a claim of the kind `table`."""

from collections.abc import Iterator, Sequence
from typing import Any

from stableou.report.claims.legend import Record
from stableou.report.latex import typeset_symbol
from stableou.report.page import prose
from stableou.report.tables import Entry, Measured, Setting, Table
from stableou.report.text import percent, rounded_setting, words
from stableou.study.measures.catalogue import MEASURES

# These make the columns, as in most printed tables. The factors make the rows.
_ACROSS = ("measure", "estimator", "parameter", "extra", "statistic", "level", "probability")


def published_tables(claim: Record) -> Iterator[tuple[str, Table]]:
    """For each part that has entries, with the name of its files."""
    parts = [part for part in claim["parts"] if part.get("entries")]
    for part in parts:
        own = "" if part is parts[0] else f"-{part['name']}"
        yield f"claim-{claim['id']}{own}-published", side_by_side(part)


def side_by_side(part: Record) -> Table:
    entries = [
        entry | {"labels": entry["labels"] | {"measure": entry["measure"]}} for entry in part["entries"]
    ]
    keys = list(dict.fromkeys(key for entry in entries for key in entry["labels"]))
    varying = [key for key in keys if len({entry["labels"].get(key) for entry in entries}) > 1]
    across = [key for key in _ACROSS if key in varying]
    down = [key for key in varying if key not in across]
    by_place = {(_labels(entry, down), _labels(entry, across)): entry for entry in entries}
    if len(by_place) < len(entries):
        # The file gives some number twice.
        down.append("line")
        entries = [entry | {"labels": entry["labels"] | {"line": entry["line"]}} for entry in entries]
        by_place = {(_labels(entry, down), _labels(entry, across)): entry for entry in entries}
    row_keys, column_keys = (list(dict.fromkeys(side)) for side in zip(*by_place, strict=True))
    header: list[Any] = [typeset_symbol(key) for key in down] or [""]
    for labels in column_keys:
        title = ", ".join(filter(None, labels))
        header += [(title, "published"), (title, "ours")] if across else ["published", "ours"]
    rows = [
        [
            *(map(Setting, row) if down else [""]),
            *(each for column in column_keys for each in _pair(by_place.get((row, column)))),
        ]
        for row in row_keys
    ]
    first = entries[0]["labels"]
    facts = {
        "measures": list(dict.fromkeys(_text("measure", entry["measure"]) for entry in entries)),
        "ours": sorted({entry["replicates"] for entry in entries}),
        "theirs": sorted({entry["published_replicates"] for entry in entries}),
        "settings": [
            f"{typeset_symbol(key)} = {_text(key, first[key])}"
            for key in keys
            if key not in (*varying, "measure")
        ],
        "twin": bool(part.get("twin")),
        "percentages": any(entry["printed"].endswith("%") for entry in entries),
    }
    differing = sum(entry["differs"] and not entry["misprint"] for entry in entries)
    note = prose(
        "captions", "published_note", differing, len(entries), any(entry["misprint"] for entry in entries)
    )
    return Table(header, rows, prose("captions", "published", **facts), note, stub=max(1, len(down)))


def _labels(entry: Record, keys: Sequence[str]) -> tuple[str, ...]:
    return tuple(_text(key, entry["labels"].get(key)) for key in keys)


def _text(key: str, value: Any) -> str:
    if value is None:
        return ""
    if key == "measure":
        return MEASURES[value].title if value in MEASURES else value
    if key in ("level", "probability"):
        return percent(value)
    if key in ("parameter", "extra", "statistic"):
        return words(value.removeprefix("p_"))
    return value if isinstance(value, str) else rounded_setting(value)


def _pair(entry: Record | None) -> list[Entry]:
    """The printed number, and ours in its unit, with its Monte Carlo error and its mark."""
    if entry is None:
        return [None, None]
    printed = Setting(entry["printed"].replace("-", "\N{MINUS SIGN}"))
    if entry["value"] is None:
        return [printed, None]
    mark = "†" if entry["misprint"] else "*" if entry["differs"] else ""
    unit = 100 if printed.text.endswith("%") else 1
    error = None if entry["mcse"] is None else unit * entry["mcse"]
    return [printed, Measured(unit * entry["value"], error, mark=mark)]
