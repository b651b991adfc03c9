"""Telling a part's series apart: by name in a table, and by colour, marker and dash in a panel."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.lines import Line2D

from stableou.report.digits import number
from stableou.report.style import GREY, PALETTE, Look, symbol

Record = dict[str, Any]

_NAMED = ("estimator", "parameter", "statistic", "extra")
_COLOURS = (*PALETTE, "#332288", "#999933", "#882255", "#44AA99")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*")
_DASHES = ("-", (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 3)))


def setting(name: str, value: Any) -> str:
    if name in _NAMED:
        return symbol(value) if name == "parameter" else str(value)
    if value is None:
        return f"{symbol(name)} = {'auto' if name == 'r' else 'none'}"
    return f"{symbol(name)} = {value if isinstance(value, str) else number(value, 7)}"


def described(labels: Record) -> dict[str, str]:
    """A text for each label, with the entries of a local shift as one."""
    texts = {name: setting(name, value) for name, value in labels.items() if not name.startswith("local_")}
    if len(texts) < len(labels):
        shifts = {name.removeprefix("local_"): v for name, v in labels.items() if name.startswith("local_")}
        moved = ", ".join(f"{symbol(name)} {shift:+g}" for name, shift in shifts.items() if shift)
        texts["local"] = f"v: {moved or 0}"
    return texts


def styles(evidence: Sequence[Record], estimators: Mapping[str, Look]) -> tuple[list[Record], list[Line2D]]:
    """Keywords to draw each series with, and the legend's entries."""
    texts = [described(series["labels"]) for series in evidence]
    keys = [key for key in texts[0] if len({each.get(key) for each in texts}) > 1]
    keys.sort(key=lambda key: (key != "estimator", key != "beta", key not in _NAMED))
    first = evidence[0]["labels"].get("estimator")
    plain = {
        "color": estimators[first].color if first and not keys else GREY,
        "marker": "o",
        "linestyle": "-",
    }
    chosen, handles = [dict(plain) for _ in evidence], []
    channels = (
        ("color", keys[:1], _COLOURS),
        ("marker", keys[1:2], _MARKERS),
        ("linestyle", keys[2:], _DASHES),
    )
    for channel, shown, choices in channels:
        names = [", ".join(each.get(key, "") for key in shown) for each in texts]
        given: Record = dict(zip(dict.fromkeys(names), cycle(choices))) if shown else {}
        if shown == ["estimator"]:
            given = {name: estimators[name].color for name in given}
        for style, name in zip(chosen, names, strict=True):
            style[channel] = given.get(name, style[channel])
        for name, value in given.items():
            look: Record = {"color": GREY, "linestyle": "" if channel == "marker" else "-", channel: value}
            handles.append(Line2D([], [], label=name, **look))
    return chosen, handles
