"""The head of a report: each claim's verdict, with its rule, its figure and its evidence."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from stableou.base.text import counted
from stableou.report.claims.legend import Record, described, setting, title_of
from stableou.report.common.blocks import Badge, Block, Bullets, Entry, Folded, Section, Table
from stableou.report.common.digits import MISSING, number
from stableou.report.common.names import heading, symbol, words
from stableou.report.common.output import Output
from stableou.report.common.style import Look, looks
from stableou.study.claims.decision import VERDICTS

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
    failing = [
        f"“{_title(claim)}”{_contradicted(claim)}" for claim in claims if claim["verdict"] == "contradicted"
    ]
    more = f", and {len(failing) - _MOST_QUOTED} more" * (len(failing) > _MOST_QUOTED)
    which = f" Contradicted: {'; '.join(failing[:_MOST_QUOTED])}{more}." * bool(failing)
    by_source = {
        "own": [claim for claim in claims if claim["source"] == "own"],
        "theory": [claim for claim in claims if claim["source"] != "own"],
    }
    text = f"Of {counted(len(claims), 'claim')}: {_tally(claims)}."
    if all(by_source.values()):
        text = (
            f"Of {counted(len(by_source['theory']), 'claim')} from the theory: {_tally(by_source['theory'])}."
        )
        text += f" Of {len(by_source['own'])} of our own: {_tally(by_source['own'])}."
    twins = [part for claim in claims for part in claim["parts"] if part.get("twin")]
    passed = sum(not part["as_expected"] for part in twins)
    return text + f" Of {counted(len(twins), 'false twin')}, {passed or 'none'} passed." * bool(twins) + which


def _title(claim: Record) -> str:
    """Its statement, without the reference at the end."""
    return re.sub(r"( \([^()]*\))?\.$", "", " ".join(claim["statement"].split())) or heading(claim["id"])


def claims_sections(claims: Sequence[Record], estimators: Sequence[str], output: Output) -> list[Section]:
    """`estimators` are all of the study's, so that each keeps its colour."""
    rows: list[list[Entry]] = [
        [
            claim["id"],
            _badge(claim),
            _SOURCES[claim["source"]],
            claim["statement"],
            _tally(claim["parts"]) + _contradicted(claim),
        ]
        for claim in claims
    ]
    caption = "Each claim takes the worst verdict of its parts."
    overview = output.table(
        "claims", Table(["Claim", "Verdict", "Source", "Statement", "Parts"], rows, caption)
    )
    mixed = any(claim["source"] != "own" for claim in claims)
    details = [
        Section(
            "Our own: " * (mixed and claim["source"] == "own") + _title(claim),
            _claim_blocks(claim, looks(estimators), output),
            f"claim-{number}",
            _badge(claim),
            folded=True,
            short=textwrap.shorten(_title(claim), 52, placeholder="…"),
        )
        for number, claim in enumerate(claims, start=1)
    ]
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
    counts = Counter(record["verdict"] for record in records if not record.get("beside"))
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def _contradicted(claim: Record) -> str:
    """With a part's source where it differs, so that a theorem is not blamed for a guess."""
    names = [
        words(part["name"]) + (f": {_SOURCES[part['source']]}" if part["source"] != claim["source"] else "")
        for part in claim["parts"]
        if part["verdict"] == "contradicted" and not part["beside"]
    ]
    return f" ({', '.join(names)})" if names and len(claim["parts"]) > 1 else ""


def _claim_blocks(claim: Record, estimators: Mapping[str, Look], output: Output) -> list[Block]:
    from stableou.report.claims.figures import claim_figure, map_figure

    name, parts = f"claim-{claim['id']}", claim["parts"]
    rows: list[list[Entry]] = [
        [
            title_of(part),
            _badge(part),
            "false" if part.get("twin") else _SOURCES[part["source"]],
            part["statement"],
            "; ".join(filter(None, [_tally(part["evidence"]), part.get("note")])),
        ]
        for part in parts
    ]
    blocks: list[Block] = [text for text in (claim["statement"], _hypotheses(claim)) if text]
    caption = f"The parts of the claim {claim['id']}."
    blocks.append(
        output.table(name, Table(["Part", "Verdict", "Source", "Statement", "Series"], rows, caption))
    )
    if drawn := [_thinned(part) for part in parts if part["evidence"]]:
        blocks.append(output.picture(name, partial(claim_figure, drawn, estimators), _caption(parts)))
    if "map" in claim:
        blocks.append(
            output.picture(f"{name}-map", partial(map_figure, claim["map"]), _map_caption(claim["map"]))
        )
    rules = Bullets([_rule(part, claim) for part in parts])
    evidence = output.table(f"{name}-evidence", _evidence(claim))
    return [*blocks, Folded("Decision rules", [rules]), Folded("Evidence", [evidence])]


def _rule(part: Record, claim: Record) -> str:
    fixed = ", ".join(setting(name, value) for name, value in part["fixed"].items() if value is not None)
    own = _hypotheses(part) if part["hypotheses"] != claim["hypotheses"] else ""
    return " ".join(
        filter(None, [f"{heading(part['name'])}:", part["rule"], own, fixed and f"Throughout, {fixed}."])
    )


def _hypotheses(record: Record) -> str:
    return record["hypotheses"] and f"Hypotheses: {record['hypotheses']}"


def _thinned(part: Record) -> Record:
    evidence = part["evidence"]
    worst_first = sorted(range(len(evidence)), key=lambda k: -VERDICTS.index(evidence[k]["verdict"]))
    return part | {"evidence": [evidence[k] for k in sorted(worst_first[:_MOST_SERIES])]}


def _caption(parts: Sequence[Record]) -> str:
    kinds = {part["kind"] for part in parts}
    sentences = {
        "Bars are Monte Carlo intervals, widened for the number of comparisons.": True,
        "A claim about a limit holds if the last bar of each series lies in the grey band.": kinds
        != {"rate"},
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
    header = ["Part", "Series", "Verdict", "Measured", "Claimed", "Gap", "Fitted limit", "Replicates", "Note"]
    shown = [k for k in range(len(header)) if not rows or any(row[k] not in ("", MISSING) for row in rows)]
    caption = (
        f"The evidence for {claim['id']}, at the largest size or, for a rate, as an exponent. Intervals hold"
        f" together with chance {1 - claim['alpha']:g}. The limit is fitted with the declared decay."
    )
    return Table([header[k] for k in shown], [[row[k] for k in shown] for row in rows], caption)


def _row(series: Record) -> list[Entry]:
    last = series["points"][-1]
    pair = series.get("exponent", last["value"]), series.get("claimed_exponent", last["target"])
    return [
        ", ".join(described(series["labels"]).values()),
        _badge(series),
        *(value if value is None else float(f"{round(value, 15):.3g}") for value in pair),
        _interval(series["gap"]),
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
