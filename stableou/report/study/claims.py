"""The claims in a report: each verdict with its rule, its figure and its evidence, from claims.json."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from stableou.base.text import counted
from stableou.report.latex import joined, typeset_symbol, with_formulas, with_powers
from stableou.report.output import Output
from stableou.report.page import Block, Bullets, Folded, Section, prose
from stableou.report.study.factors import applicable, in_full
from stableou.report.study.selection import StoredStudy
from stableou.report.style import Palette, looks
from stableou.report.tables import Badge, Entry, Measured, Row, Setting, Table, Tone
from stableou.report.text import MINUS, MISSING, heading, number, percent, setting, symbol, words
from stableou.study.claims.decision import VERDICTS
from stableou.study.measures.catalogue import MEASURES

# A claim, one of its parts, or a series or an entry of that.
Record = dict[str, Any]

_TONES: dict[str, Tone] = dict(zip(VERDICTS, ("good", "fair", "neutral", "bad"), strict=True))
_SOURCES = {"theorem": "theorem", "remark": "remark", "own": "our own"}
# These make the columns of a published table, as in most printed ones. The factors make the rows.
_ACROSS = ("measure", "estimator", "parameter", "extra", "statistic", "level", "probability")
_MOST_QUOTED = 2
# A panel with more would be unreadable. Those with the worst verdicts are kept, and the table has them all.
_MOST_SERIES = 24
_MEANINGS = [
    "Supported: an equivalence test puts the gap from the claim within the tolerance.",
    "Approaching: a gap remains at the largest size. But the gaps fit the declared decay, with a limit within"
    " the tolerance, and a gap that levels off beyond it fits worse.",
    "Inconclusive: the results show neither. There are too few replicates, or the gap merely shrinks.",
    "Contradicted: the gap is beyond the tolerance, and is not closing as declared. This speaks of the sizes "
    "simulated, and cannot refute a limit theorem.",
    "A false twin is a false version of a statement, judged on the same replicates. It must not pass.",
]


def claims_sentence(claims: Sequence[Record]) -> str:
    """Return a tally of the verdicts, and which claims are contradicted."""
    ours = [claim for claim in claims if claim["source"] == "own"]
    theory = [claim for claim in claims if claim["source"] != "own"]
    sentences = [f"Of {counted(len(claims), 'claim')}: {_tally(claims)}."]
    if ours and theory:
        sentences = [
            f"Of {counted(len(theory), 'claim')} from the theory: {_tally(theory)}.",
            f"Of {len(ours)} of our own: {_tally(ours)}.",
        ]
    if twins := [part for claim in claims for part in claim["parts"] if part.get("twin")]:
        passed = sum(not part["as_expected"] for part in twins)
        sentences.append(f"Of {counted(len(twins), 'false twin')}, {passed or 'none'} passed.")
    if failing := [claim for claim in claims if claim["verdict"] == "contradicted"]:
        quoted = [joined(["“", with_formulas(_title(claim)), "”", _contradicted(claim)]) for claim in failing]
        more = f", and {len(failing) - _MOST_QUOTED} more" if len(failing) > _MOST_QUOTED else ""
        sentences.append(joined(["Contradicted: ", joined(quoted[:_MOST_QUOTED], "; "), more, "."]))
    return joined(sentences, " ")


def claims_section(stored: StoredStudy, claims: Sequence[Record], output: Output) -> Section:
    """Return a folded section for each claim, and all of them as a table."""
    rows: list[Row] = [
        [
            claim["id"],
            _badge(claim),
            _SOURCES[claim["source"]],
            with_formulas(claim["statement"]),
            _tally(claim["parts"]) + _contradicted(claim),
        ]
        for claim in claims
    ]
    header = ["Claim", "Verdict", "Source", "Statement", "Parts"]
    overview = output.table("claims", Table(header, rows, "Each claim takes the worst verdict of its parts."))
    mixed, blocks = any(claim["source"] != "own" for claim in claims), list[Block]()
    for place, claim in enumerate(claims, start=1):
        title = with_formulas(_title(claim))
        short = textwrap.shorten(title, 52, placeholder="…")
        if mixed and claim["source"] == "own":
            title = joined(["Our own: ", title])
        contents = _claim_blocks(stored, claim, output)
        blocks.append(Section(title, contents, f"claim-{place}", _badge(claim), folded=True, short=short))
    blocks.append(Folded("What the verdicts mean", [Bullets(_MEANINGS)]))
    return Section("Claims", [*blocks, Folded("The claims as a table", [overview])])


def _title(claim: Record) -> str:
    """Return a claim's statement, without the reference at its end."""
    return re.sub(r"( \([^()$]*\))?\.$", "", " ".join(claim["statement"].split())) or heading(claim["id"])


def _part_title(part: Record) -> str:
    # A false twin says so in its name.
    name = heading(part["name"])
    return f"{name} (for comparison)" if part["beside"] and not part.get("twin") else name


def _badge(record: Record) -> Badge:
    """Return a verdict with its tone. What should fail is good when it does."""
    verdict, expect = record["verdict"], record.get("expect")
    if record.get("twin"):
        if record["as_expected"]:
            return Badge(f"{verdict}: caught", "good")
        return Badge(f"{verdict}: missed", "bad")
    if expect is None:
        return Badge(verdict, _TONES[verdict])
    if verdict == expect:
        return Badge(f"{verdict}, as expected", "good")
    return Badge(f"{verdict}, not {expect}", "bad")


def _tally(records: Sequence[Record]) -> str:
    counts = Counter(
        record["verdict"] for record in records if not (record.get("beside") or record.get("misprint"))
    )
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def _contradicted(claim: Record) -> str:
    """Name the contradicted parts, with any other source, so that a theorem is not blamed for a guess."""
    names = [
        words(part["name"]) + (f": {_SOURCES[part['source']]}" if part["source"] != claim["source"] else "")
        for part in claim["parts"]
        if part["verdict"] == "contradicted" and not part["beside"]
    ]
    return f" ({', '.join(names)})" if names and len(claim["parts"]) > 1 else ""


def _claim_blocks(stored: StoredStudy, claim: Record, output: Output) -> list[Block]:
    def saved(name: str, table: Table) -> Table:
        # A claim's details are on the page in any case, and in files only with `tables: all`.
        return output.table(name, table) if stored.options.tables is True else table

    name, parts = f"claim-{claim['id']}", claim["parts"]
    rows: list[Row] = [
        [
            _part_title(part),
            _badge(part),
            "false" if part.get("twin") else _SOURCES[part["source"]],
            with_formulas(part["statement"]),
            "; ".join(filter(None, [_tally(part["evidence"] or part.get("entries", [])), part.get("note")])),
        ]
        for part in parts
    ]
    blocks: list[Block] = [text for text in (with_formulas(claim["statement"]), _hypotheses(claim)) if text]
    header = ["Part", "Verdict", "Source", "Statement", "Series"]
    blocks.append(saved(name, Table(header, rows, f"The parts of the claim {claim['id']}.")))
    for k, part in enumerate(part for part in parts if part.get("entries")):
        stem = f"{name}-{part['name']}" if k else name
        blocks.append(output.table(f"{stem}-published", published_table(part)))
    measured = [part for part in parts if part["evidence"]]
    if measured or "map" in claim:
        from stableou.report.study.figures.claims import claim_figure, map_figure
    if measured:
        palette = Palette(looks(stored.estimators), grey=stored.options.style == "grey")
        draw = partial(claim_figure, list(map(for_drawing, measured)), palette)
        blocks.append(output.picture(name, draw, _caption(measured)))
    if "map" in claim:
        caption = prose("claims", "coverage_map", claim["map"])
        blocks.append(output.picture(f"{name}-map", partial(map_figure, claim["map"]), caption))
    blocks.append(Folded("Decision rules", [Bullets([_rule(stored, claim, part) for part in parts])]))
    if measured:
        blocks.append(Folded("Evidence", [saved(f"{name}-evidence", _evidence(claim))]))
    return blocks


def _hypotheses(record: Record) -> str:
    return with_formulas(f"Hypotheses: {record['hypotheses']}") if record["hypotheses"] else ""


def _rule(stored: StoredStudy, claim: Record, part: Record) -> str:
    sentences = [f"{heading(part['name'])}:", with_powers(part["rule"])]
    if part["hypotheses"] != claim["hypotheses"]:
        sentences.append(_hypotheses(part))
    if settings := _fixed_settings(stored, part["fixed"]):
        sentences.append(f"Throughout, {', '.join(settings)}.")
    return joined(sentences, " ")


def _fixed_settings(stored: StoredStudy, fixed: Record) -> list[str]:
    """Return those of the settings that a part holds fixed which apply to its cells, with their options."""
    fixed = {name: value for name, value in fixed.items() if value is not None}
    matches = stored.has()
    for name, value in fixed.items():
        if name in stored.summary.variables:
            matches &= stored[name] == value if isinstance(value, str) else np.isclose(stored[name], value)
    chosen = stored.select(stored.summary[["planned"]].isel(cell=matches) if matches.any() else None)
    applying = applicable(stored.summary, chosen.cells, chosen.uses_r)
    return [
        _label(name, in_full(chosen.declarations, name, value) if isinstance(value, str) else value)
        for name, value in fixed.items()
        if name in applying or (name == "start" and value != "fixed")
        if value or not name.startswith("local_")
    ]


def _label(name: str, value: float | str | None) -> str:
    if name == "estimator":
        return str(value)
    if name == "parameter":
        return symbol(str(value))
    if name in ("statistic", "extra"):
        return words(str(value))
    if value is None:
        value = "auto" if name == "r" else "none"
    return f"{symbol(name)} = {setting(value)}"


def _tags(series: Record) -> dict[str, str]:
    """Return a text for each label of a series, with the entries of a local shift as one."""
    labels = series["labels"]
    tags = {name: _label(name, value) for name, value in labels.items() if not name.startswith("local_")}
    if shifts := {name.removeprefix("local_"): labels[name] for name in labels if name not in tags}:
        moved = [f"{symbol(name)}\N{NO-BREAK SPACE}{number(v)}" for name, v in shifts.items() if v]
        tags["local"] = f"v: {', '.join(moved) or 0}"
    return tags


def for_drawing(part: Record) -> Record:
    """Return a part with its `title`, and as many of its series as a panel holds, each with its `tags`."""
    evidence = part["evidence"]
    worst_first = sorted(range(len(evidence)), key=lambda k: -VERDICTS.index(evidence[k]["verdict"]))
    kept = [evidence[k] | {"tags": _tags(evidence[k])} for k in sorted(worst_first[:_MOST_SERIES])]
    return part | {"title": _part_title(part), "evidence": kept}


def _caption(parts: Sequence[Record]) -> str:
    points = [point for part in parts for series in part["evidence"] for point in series["points"]]
    return prose(
        "claims",
        "figure",
        counts=sorted({point["replicates"] for point in points}),
        kinds=[part["kind"] for part in parts],
        most_series=_MOST_SERIES if any(len(part["evidence"]) > _MOST_SERIES for part in parts) else None,
    )


def _evidence(claim: Record) -> Table:
    rows = [_evidence_row(part, series) for part in claim["parts"] for series in part["evidence"]]
    header = [name for name in rows[0] if any(row[name] not in ("", MISSING) for row in rows)]
    caption = prose("claims", "evidence", claim, header)
    return Table(header, [[row[name] for name in header] for row in rows], caption, stub=2)


def _evidence_row(part: Record, series: Record) -> dict[str, Entry]:
    def rounded(value: float | None) -> float | None:
        return None if value is None else float(f"{round(value, 15):.3g}")

    last = series["points"][-1]
    return {
        "Part": heading(part["name"]),
        "Series": ", ".join(_tags(series).values()),
        "Verdict": _badge(series),
        "Measured": rounded(series.get("exponent", last["value"])),
        "Claimed": rounded(series.get("claimed_exponent", last["target"])),
        "Gap": _interval(series["gap"]),
        "Gap, alone": _interval(series.get("support")),
        "Fitted limit": _interval(series["limit"]),
        "Replicates": last["replicates"],
        "Note": series["note"],
    }


def _interval(bounded: Record | None) -> str:
    if bounded is None or bounded["value"] is None:
        return MISSING
    lower = -math.inf if bounded["lower"] is None else bounded["lower"]
    upper = math.inf if bounded["upper"] is None else bounded["upper"]
    return f"{number(bounded['value'], 2)} ({number(lower, 2)} to {number(upper, 2)})"


def published_table(part: Record) -> Table:
    """Return a published table beside our own numbers, for a part of the kind `table`."""
    entries = part["entries"]
    labels = [entry["labels"] | {"measure": entry["measure"]} for entry in entries]
    keys = dict.fromkeys(key for given in labels for key in given)
    texts = {key: [_printed_label(key, given.get(key)) for given in labels] for key in keys}
    varying = [key for key in keys if len({given.get(key) for given in labels}) > 1]
    across, down = [key for key in _ACROSS if key in varying], [key for key in varying if key not in _ACROSS]
    if len({tuple(texts[key][k] for key in varying) for k in range(len(entries))}) < len(entries):
        # The file gives some number twice.
        down.append("line")
        texts["line"] = [str(entry["line"]) for entry in entries]
    by_row: dict[tuple[str, ...], dict[str, Record]] = {}
    titles = [", ".join(filter(None, (texts[key][k] for key in across))) for k in range(len(entries))]
    for k, entry in enumerate(entries):
        by_row.setdefault(tuple(texts[key][k] for key in down), {})[titles[k]] = entry
    header: list[str | tuple[str, ...]] = [typeset_symbol(key) for key in down] or [""]
    rows: list[list[Entry]] = [list(map(Setting, row)) or [""] for row in by_row]
    for title in dict.fromkeys(titles):
        header += [(title, "published"), (title, "ours")] if across else ["published", "ours"]
        for row, by_title in zip(rows, by_row.values(), strict=True):
            row += _published_and_ours(by_title.get(title))
    caption = prose(
        "claims",
        "published",
        measures=list(dict.fromkeys(texts["measure"])),
        ours=sorted({entry["replicates"] for entry in entries}),
        theirs=sorted({entry["published_replicates"] for entry in entries}),
        settings=[f"{symbol(key)} = {texts[key][0]}" for key in keys if key not in (*varying, "measure")],
        twin=bool(part.get("twin")),
        percentages=any(entry["printed"].endswith("%") for entry in entries),
    )
    differing = sum(entry["differs"] and not entry["misprint"] for entry in entries)
    note = prose("claims", "published_note", differing, len(entries), any(e["misprint"] for e in entries))
    return Table(header, rows, caption, note, stub=max(1, len(down)))


def _printed_label(key: str, value: Any) -> str:
    if value is None:
        return ""
    if key == "measure":
        return MEASURES[value].title if value in MEASURES else value
    if key in ("level", "probability"):
        return percent(value)
    return words(value.removeprefix("p_")) if key in ("parameter", "extra", "statistic") else setting(value)


def _published_and_ours(entry: Record | None) -> list[Entry]:
    """Return the printed number, and ours in its unit, with its Monte Carlo error and its mark."""
    if entry is None:
        return [None, None]
    printed = Setting(entry["printed"].replace("-", MINUS))
    if entry["value"] is None:
        return [printed, None]
    mark = "†" if entry["misprint"] else "*" if entry["differs"] else ""
    unit = 100 if printed.text.endswith("%") else 1
    error = None if entry["mcse"] is None else unit * entry["mcse"]
    return [printed, Measured(unit * entry["value"], error, mark=mark)]
