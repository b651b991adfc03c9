"""The head of a report: each claim's verdict, with its rule, its figure and its evidence."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from stableou.report.blocks import Badge, Block, Bullets, Entry, Folded, Section, Table
from stableou.report.claims_figures import MOST_SERIES, claim_figure, map_figure
from stableou.report.claims_legend import Record, described, setting
from stableou.report.digits import MISSING, number
from stableou.report.output import Output
from stableou.report.style import Look, looks, symbol
from stableou.study.claims.decision import VERDICTS

_TONES: dict[str, Any] = dict(zip(VERDICTS, ("good", "fair", "neutral", "bad"), strict=True))
_SOURCES = {"theorem": "theorem", "remark": "remark", "own": "our own"}
_MEANINGS = [
    "Supported: an equivalence test puts the gap from the claim within the tolerance.",
    "Approaching: a gap remains at the largest size, but it fits a decay to zero at the declared rate.",
    "Inconclusive: there are too few replicates to tell.",
    "Contradicted: the gap is beyond the tolerance, and is not closing as declared. This speaks of the sizes "
    "simulated, and cannot refute a limit theorem.",
]


def claims_sections(claims: Sequence[Record], estimators: Sequence[str], output: Output) -> list[Section]:
    """`estimators` are all of the study's, so that each keeps its colour."""
    anchors = [f"claim-{index + 1}" for index in range(len(claims))]
    rows: list[list[Entry]] = [
        [
            claim["id"],
            _badge(claim, anchor),
            _SOURCES[claim["source"]],
            claim["statement"],
            _tally(claim["parts"]),
        ]
        for claim, anchor in zip(claims, anchors, strict=True)
    ]
    caption = "Each claim takes the worst verdict of its parts."
    overview = output.table(
        "claims", Table(["Claim", "Verdict", "Source", "Statement", "Parts"], rows, caption)
    )
    details = [
        Section(claim["id"], _claim_blocks(claim, looks(estimators), output), anchor, _badge(claim))
        for claim, anchor in zip(claims, anchors, strict=True)
    ]
    return [Section("Claims", [overview, Bullets(_MEANINGS), *details])]


def _badge(record: Record, target: str = "") -> Badge:
    return Badge(record["verdict"], _TONES[record["verdict"]], target)


def _tally(records: Sequence[Record]) -> str:
    counts = Counter(record["verdict"] for record in records if not record.get("beside"))
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def _claim_blocks(claim: Record, estimators: Mapping[str, Look], output: Output) -> list[Block]:
    name, parts = f"claim-{claim['id']}", claim["parts"]
    rows: list[list[Entry]] = [
        [
            part["name"] + " (for comparison)" * part["beside"],
            _badge(part),
            _SOURCES[part["source"]],
            part["statement"],
            _tally(part["evidence"]),
        ]
        for part in parts
    ]
    blocks: list[Block] = [text for text in (claim["statement"], _hypotheses(claim)) if text]
    caption = f"The parts of the claim {claim['id']}."
    blocks.append(
        output.table(name, Table(["Part", "Verdict", "Source", "Statement", "Series"], rows, caption))
    )
    if drawn := [_thinned(part) for part in parts if part["evidence"]]:
        blocks.append(output.picture(name, claim_figure(drawn, estimators), _caption(parts)))
    if "map" in claim:
        blocks.append(output.picture(f"{name}-map", map_figure(claim["map"]), _map_caption(claim["map"])))
    for part in parts:
        own = [_hypotheses(part)] if part["hypotheses"] != claim["hypotheses"] else []
        evidence = [*own, part["rule"], _evidence(part)]
        blocks.append(Folded(f"Rule and evidence: {part['name']}", evidence))
    return blocks


def _hypotheses(record: Record) -> str:
    return record["hypotheses"] and f"Hypotheses: {record['hypotheses']}"


def _thinned(part: Record) -> Record:
    evidence = part["evidence"]
    worst_first = sorted(range(len(evidence)), key=lambda k: -VERDICTS.index(evidence[k]["verdict"]))
    return part | {"evidence": [evidence[k] for k in sorted(worst_first[:MOST_SERIES])]}


def _caption(parts: Sequence[Record]) -> str:
    kinds = {part["kind"] for part in parts}
    sentences = {
        "Bars are Monte Carlo intervals, widened for the number of comparisons.": True,
        "A claim about a limit holds if the last bar of each series lies in the grey band.": kinds
        != {"rate"},
        "For a rate, compare each slope with the dashed line from its first point.": "rate" in kinds,
        "Quantiles, from 1% to 99%, lie on the diagonal if the law is right.": "law" in kinds,
        f"A panel shows at most {MOST_SERIES} series, the worst first.": any(
            len(part["evidence"]) > MOST_SERIES for part in parts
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


def _evidence(part: Record) -> Table:
    is_rate = part["kind"] == "rate"
    measured = ["Exponent", "Claimed"] if is_rate else ["Measured", "Target"]
    limit = ["Gap in the limit"] if part["decay"] else []
    rows: list[list[Entry]] = []
    for series in part["evidence"]:
        last = series["points"][-1]
        pair = (
            (series["exponent"], series["claimed_exponent"]) if is_rate else (last["value"], last["target"])
        )
        rows.append(
            [
                ", ".join(described(series["labels"]).values()),
                _badge(series),
                *(value if value is None else float(f"{round(value, 12):.3g}") for value in pair),
                _interval(series["gap"]),
                *[_interval(series["limit"]) for _ in limit],
                last["replicates"],
                series["note"],
            ]
        )
    fixed = ", ".join(setting(name, value) for name, value in part["fixed"].items() if value is not None)
    header = ["Series", "Verdict", *measured, "Gap", *limit, "Replicates", "Note"]
    return Table(header, rows, f"Throughout, {fixed}." if fixed else "")


def _interval(bounded: Record | None) -> str:
    if bounded is None or bounded["value"] is None:
        return MISSING
    lower = -math.inf if bounded["lower"] is None else bounded["lower"]
    upper = math.inf if bounded["upper"] is None else bounded["upper"]
    return f"{number(bounded['value'], 2)} ({number(lower, 2)} to {number(upper, 2)})"
