"""Telling the lines of a panel apart: by colour, then by marker, then by dash."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from stableou.report.common.style import GREY, PALETTE, Legend, Look

# What sets a line apart: for each factor, the estimator or the parameter, its text in the legend.
Tags = Mapping[str, str]

CHANNELS: dict[str, Sequence[Any]] = {
    "color": (*PALETTE, "#332288", "#999933", "#882255", "#44AA99"),
    "marker": ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*"),
    "linestyle": ("-", (0, (1, 1)), (0, (5, 1, 1, 1)), (0, (3, 3))),
}


def styles(
    lines: Sequence[Tags], keys: Sequence[str], everywhere: Sequence[Tags], estimators: Mapping[str, Look]
) -> tuple[list[dict[str, Any]], Legend]:
    """Keywords to draw each line with, and the legend. A text looks the same as it does `everywhere`."""
    looks = [estimators.get(line.get("estimator", ""), Look(GREY, "o")) for line in lines]
    chosen, legend = [dict(vars(look)) for look in looks], Legend()
    for (channel, choices), shown in zip(CHANNELS.items(), (keys[:1], keys[1:2], keys[2:]), strict=True):
        if not shown:
            break
        names, known = _names(lines, shown), list(dict.fromkeys(_names(everywhere, shown)))
        order = known if len(known) <= len(choices) and set(names) <= set(known) else dict.fromkeys(names)
        # A lone key takes the marker too, for grey print.
        channels = ("color", "marker") if len(keys) == 1 else (channel,)
        given = {each: dict(zip(order, cycle(CHANNELS[each]))) for each in channels}
        plain = {"color": GREY, "linestyle": "" if channel == "marker" else "-"}
        for style, look, name in zip(chosen, looks, names, strict=True):
            fixed = channel == "color" and keys[0] == "estimator"
            own = {each: getattr(look, each) if fixed else given[each][name] for each in channels}
            style |= own
            legend[name] = plain | own
    return chosen, legend


def _names(lines: Sequence[Tags], keys: Sequence[str]) -> list[str]:
    return [", ".join(line[key] for key in keys) for line in lines if all(key in line for key in keys)]
