"""Telling a part's series apart, in a table and in a panel."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from stableou.report.style import Legend, Palette
from stableou.report.text import heading, number, rounded_setting, symbol, words

Record = dict[str, Any]

_NAMED = ("estimator", "parameter", "statistic", "extra")


def setting(name: str, value: Any) -> str:
    if name in _NAMED:
        return symbol(value) if name == "parameter" else value if name == "estimator" else words(value)
    if value is None:
        return f"{symbol(name)} = {'auto' if name == 'r' else 'none'}"
    return f"{symbol(name)} = {value if isinstance(value, str) else rounded_setting(value)}"


def title_of(part: Record) -> str:
    """A false twin says so in its name."""
    name = heading(part["name"])
    return f"{name} (for comparison)" if part["beside"] and not part.get("twin") else name


def described(labels: Record) -> dict[str, str]:
    """A text for each label, with the entries of a local shift as one."""
    texts = {name: setting(name, value) for name, value in labels.items() if not name.startswith("local_")}
    if len(texts) < len(labels):
        shifts = {name.removeprefix("local_"): v for name, v in labels.items() if name.startswith("local_")}
        moved = ", ".join(
            f"{symbol(name)}\N{NO-BREAK SPACE}{number(shift)}" for name, shift in shifts.items() if shift
        )
        texts["local"] = f"v: {moved or 0}"
    return texts


def series_styles(
    evidence: Sequence[Record], whole_figure: Sequence[Record], palette: Palette
) -> tuple[list[Record], Legend]:
    """Keywords to draw each series with, and the legend. A label looks the same in every panel."""
    texts, everywhere = (
        [described(series["labels"]) for series in each] for each in (evidence, whole_figure)
    )
    keys = [key for key in texts[0] if len({each.get(key) for each in texts}) > 1]
    keys.sort(key=lambda key: (key != "estimator", key != "beta", key not in _NAMED))
    orders = {key: sorted({each[key] for each in everywhere if key in each}) for key in keys}
    return replace(palette, orders=orders).styles(
        [dict.fromkeys(keys, "none") | each for each in texts], keys
    )
