"""The head of a report: each claim's verdict, with its rule, its figure and its evidence."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

from stableou.base.text import counted
from stableou.report.claims.legend import Record, described, setting, title_of
from stableou.report.claims.published import published_tables
from stableou.report.latex import joined, with_formulas, with_powers
from stableou.report.output import Output
from stableou.report.page import Block, Bullets, Folded, Section, prose
from stableou.report.style import Palette, looks
from stableou.report.tables import Badge, Entry, Table
from stableou.report.text import MISSING, heading, number, symbol, words
from stableou.study.claims.decision import VERDICTS
from stableou.study.spec.report_options import ReportOptions

_TONES: dict[str, Any] = dict(zip(VERDICTS, ("good", "fair", "neutral", "bad"), strict=True))
_SOURCES = {"theorem": "theorem", "remark": "remark", "own": "our own"}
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
    """The verdicts in one sentence, and which claims are contradicted."""
    own, theory = (
        [claim for claim in claims if (claim["source"] == "own") == wanted] for wanted in (True, False)
    )
    sentences = [f"Of {counted(len(claims), 'claim')}: {_tally(claims)}."]
    if own and theory:
        sentences = [
            f"Of {counted(len(theory), 'claim')} from the theory: {_tally(theory)}.",
            f"Of {len(own)} of our own: {_tally(own)}.",
        ]
    if twins := [part for claim in claims for part in claim["parts"] if part.get("twin")]:
        passed = sum(not part["as_expected"] for part in twins)
        sentences.append(f"Of {counted(len(twins), 'false twin')}, {passed or 'none'} passed.")
    if failing := [claim for claim in claims if claim["verdict"] == "contradicted"]:
        quoted = [joined(["“", with_formulas(_title(claim)), "”", _contradicted(claim)]) for claim in failing]
        more = f", and {len(failing) - _MOST_QUOTED} more" if len(failing) > _MOST_QUOTED else ""
        sentences.append(joined(["Contradicted: ", joined(quoted[:_MOST_QUOTED], "; "), more, "."]))
    return joined(sentences, " ")


def _title(claim: Record) -> str:
    """Its statement, without the reference at the end."""
    return re.sub(r"( \([^()$]*\))?\.$", "", " ".join(claim["statement"].split())) or heading(claim["id"])


def claims_sections(
    claims: Sequence[Record], estimators: Sequence[str], output: Output, options: ReportOptions
) -> list[Section]:
    """`estimators` are all of the study's, so that each keeps its colour."""
    rows: list[list[Entry]] = [
        [
            claim["id"],
            _badge(claim),
            _SOURCES[claim["source"]],
            with_formulas(claim["statement"]),
            _tally(claim["parts"]) + _contradicted(claim),
        ]
        for claim in claims
    ]
    caption = "Each claim takes the worst verdict of its parts."
    overview = output.table(
        "claims", Table(["Claim", "Verdict", "Source", "Statement", "Parts"], rows, caption)
    )
    mixed, details = any(claim["source"] != "own" for claim in claims), []
    for place, claim in enumerate(claims, start=1):
        title = with_formulas(_title(claim))
        details.append(
            Section(
                joined(["Our own: ", title]) if mixed and claim["source"] == "own" else title,
                _claim_blocks(claim, estimators, output, options),
                f"claim-{place}",
                _badge(claim),
                folded=True,
                short=textwrap.shorten(title, 52, placeholder="…"),
            )
        )
    rest = [
        Folded("What the verdicts mean", [Bullets(_MEANINGS)]),
        Folded("The claims as a table", [overview]),
    ]
    return [Section("Claims", [*details, *rest])]


def _badge(record: Record) -> Badge:
    """What should fail is good when it does."""
    verdict, expect = record["verdict"], record.get("expect")
    if record.get("twin"):
        return (
            Badge(f"{verdict}: caught", "good")
            if record["as_expected"]
            else Badge(f"{verdict}: missed", "bad")
        )
    if expect is None:
        return Badge(verdict, _TONES[verdict])
    return (
        Badge(f"{verdict}, as expected", "good")
        if verdict == expect
        else Badge(f"{verdict}, not {expect}", "bad")
    )


def _tally(records: Sequence[Record]) -> str:
    counts = Counter(
        record["verdict"] for record in records if not (record.get("beside") or record.get("misprint"))
    )
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def _contradicted(claim: Record) -> str:
    """With a part's source where it differs, so that a theorem is not blamed for a guess."""
    names = [
        words(part["name"]) + (f": {_SOURCES[part['source']]}" if part["source"] != claim["source"] else "")
        for part in claim["parts"]
        if part["verdict"] == "contradicted" and not part["beside"]
    ]
    return f" ({', '.join(names)})" if names and len(claim["parts"]) > 1 else ""


def _claim_blocks(
    claim: Record, estimators: Sequence[str], output: Output, options: ReportOptions
) -> list[Block]:
    def saved(name: str, table: Table) -> Table:
        """A claim's details are on the page in any case, and in files only with `tables: all`."""
        return output.table(name, table) if options.tables is True else table

    name, parts = f"claim-{claim['id']}", claim["parts"]
    rows: list[list[Entry]] = [
        [
            title_of(part),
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
    blocks += [output.table(*named) for named in published_tables(claim)]
    blocks += _pictures(claim, estimators, output, options.style == "grey")
    blocks.append(Folded("Decision rules", [Bullets([_rule(part, claim) for part in parts])]))
    if any(part["evidence"] for part in parts):
        blocks.append(Folded("Evidence", [saved(f"{name}-evidence", _evidence(claim))]))
    return blocks


def _pictures(claim: Record, estimators: Sequence[str], output: Output, grey: bool) -> list[Block]:
    if "map" not in claim and not any(part["evidence"] for part in claim["parts"]):
        return []
    from stableou.report.claims.figures import claim_figure, map_figure

    name, pictures = f"claim-{claim['id']}", list[Block]()
    if parts := [part for part in claim["parts"] if part["evidence"]]:
        draw = partial(claim_figure, list(map(_thinned, parts)), Palette(looks(estimators), grey=grey))
        pictures.append(output.picture(name, draw, _caption(parts)))
    if "map" in claim:
        pictures.append(
            output.picture(f"{name}-map", partial(map_figure, claim["map"]), _map_caption(claim["map"]))
        )
    return pictures


def _rule(part: Record, claim: Record) -> str:
    fixed = ", ".join(
        setting(name, value) for name, value in part["fixed"].items() if _says_something(name, value)
    )
    own = _hypotheses(part) if part["hypotheses"] != claim["hypotheses"] else ""
    return joined(
        [f"{heading(part['name'])}:", with_powers(part["rule"]), own, fixed and f"Throughout, {fixed}."], " "
    )


def _says_something(name: str, value: Any) -> bool:
    return value is not None and not (name.startswith("local_") and not value)


def _hypotheses(record: Record) -> str:
    return record["hypotheses"] and with_formulas(f"Hypotheses: {record['hypotheses']}")


def _thinned(part: Record) -> Record:
    evidence = part["evidence"]
    worst_first = sorted(range(len(evidence)), key=lambda k: -VERDICTS.index(evidence[k]["verdict"]))
    return part | {"evidence": [evidence[k] for k in sorted(worst_first[:_MOST_SERIES])]}


def _caption(parts: Sequence[Record]) -> str:
    kinds = {part["kind"] for part in parts}
    counts = {point["replicates"] for part in parts for each in part["evidence"] for point in each["points"]}
    replicates = prose("captions", "replicates", sorted(counts))
    sentences = {
        f"Each point is from {replicates}.": True,
        "Bars are Monte Carlo intervals, widened for the number of comparisons.": True,
        "The claim is judged at the last point. A grey band holds the values that would agree with it.": (
            kinds != {"rate"}
        ),
        "For a rate, compare each slope with the dashed line from its first point.": "rate" in kinds,
        "Quantiles, from 1% to 99%, lie on the diagonal if the law is right.": "law" in kinds,
        f"A panel shows at most {_MOST_SERIES} series, the worst first.": any(
            len(part["evidence"]) > _MOST_SERIES for part in parts
        ),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _map_caption(plane: Record) -> str:
    boundary = ", against the dashed boundary" if plane["curve"] else ""
    fewest = max(1, min(point["replicates"] for point in plane["points"]))
    return (
        f"Coverage of the interval of {plane['estimator']} for {symbol(plane['parameter'])} "
        f"at n = {plane['n']:,}, with Monte Carlo errors of at most {0.5 / math.sqrt(fewest):.3f}. "
        f"Look for where it falls below {plane['level']:g}{boundary}."
    )


def _evidence(claim: Record) -> Table:
    rows = [[heading(part["name"]), *_row(series)] for part in claim["parts"] for series in part["evidence"]]
    header = [
        "Part",
        "Series",
        "Verdict",
        "Measured",
        "Claimed",
        "Gap",
        "Gap, alone",
        "Fitted limit",
        "Replicates",
        "Note",
    ]
    shown = [k for k in range(len(header)) if not rows or any(row[k] not in ("", MISSING) for row in rows)]
    caption = (
        f"The evidence for {claim['id']}, at the largest size or, for a rate, as an exponent. The gaps'"
        f" intervals hold together with chance {1 - claim['alpha']:g}."
    )
    if header.index("Gap, alone") in shown:
        caption += " The interval of a gap alone, which is not widened for the others, decides support."
    if header.index("Fitted limit") in shown:
        caption += " The limit is fitted with the declared decay."
    return Table([header[k] for k in shown], [[row[k] for k in shown] for row in rows], caption, stub=2)


def _row(series: Record) -> list[Entry]:
    last = series["points"][-1]
    pair = series.get("exponent", last["value"]), series.get("claimed_exponent", last["target"])
    return [
        ", ".join(described(series["labels"]).values()),
        _badge(series),
        *(value if value is None else float(f"{round(value, 15):.3g}") for value in pair),
        _interval(series["gap"]),
        _interval(series.get("support")),
        _interval(series["limit"]),
        last["replicates"],
        series["note"],
    ]


def _interval(bounded: Record | None) -> str:
    if bounded is None or bounded["value"] is None:
        return MISSING
    lower = -math.inf if bounded["lower"] is None else bounded["lower"]
    upper = math.inf if bounded["upper"] is None else bounded["upper"]
    return f"{number(bounded['value'], 2)} ({number(lower, 2)} to {number(upper, 2)})"
