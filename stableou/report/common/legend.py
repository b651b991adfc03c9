"""Telling the series of a panel apart, by colour, marker and dash."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

from stableou.report.common.style import GREY, INK, PALETTE, Legend, Look

# What sets a series apart: for each factor, the estimator or the parameter, its text in the legend.
Tags = Mapping[str, str]
Style = dict[str, Any]

_CHOICES: dict[str, Sequence[Any]] = {
    "color": (*PALETTE, "#332288", "#999933", "#882255", "#44AA99"),
    "marker": ("o", "s", "^", "D", "v", "P", "X", "<", ">", "*"),
    "linestyle": (
        "-",
        (0, (4, 1.5)),
        (0, (1, 1.2)),
        (0, (5, 1.2, 1, 1.2)),
        (0, (8, 2)),
        (0, (4, 1, 1, 1, 1, 1)),
        (0, (2, 3)),
    ),
}
_SHADES = (INK, "#808080", "#B3B3B3")


@dataclass(frozen=True)
class Palette:
    """The looks from which series get theirs."""

    # By their text in the legend.
    estimators: Mapping[str, Look] = field(default_factory=dict)
    # For some keys, the texts of all their values in the study, so that each looks the same in every figure.
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    grey: bool = False
    # Whether the series have markers at all.
    markers: bool = True
    # The user's own cycle of line properties, which then serves the first key.
    users: Sequence[Style] = ()

    def styles(self, series: Sequence[Tags], keys: Sequence[str]) -> tuple[list[Style], Legend]:
        """The keywords with which to draw each series, and the legend. `keys` name what tells them apart."""
        chosen, legend = [self._base(tags) for tags in series], Legend()
        for place, (own, channels) in enumerate(self._channels(keys)):
            names = [", ".join(tags[key] for key in own) for tags in series]
            looks = self._looks(own, list(dict.fromkeys(names)), channels, place == 0)
            neutral = {"color": INK if self.grey else GREY, "marker": "", "linestyle": "-"}
            if channels == ["marker"]:
                neutral["linestyle"] = ""
            for style, name in zip(chosen, names, strict=True):
                style |= looks[name]
                legend[name] = neutral | looks[name]
        return chosen, legend

    def has_room(self, series: Sequence[Tags], keys: Sequence[str]) -> bool:
        """Whether no two different series would look the same."""
        styles = self.styles(series, keys)[0]
        return len(set(map(str, styles))) >= len({tuple(tags[key] for key in keys) for tags in series})

    def _base(self, tags: Tags) -> Style:
        look = self.estimators.get(tags.get("estimator", ""), Look(INK, "o"))
        base = {"color": INK if self.grey else look.color, "marker": look.marker if self.markers else ""}
        return base | {"linestyle": "-"} | (self.users[0] if self.users and not self.grey else {})

    def _channels(self, keys: Sequence[str]) -> list[tuple[Sequence[str], list[str]]]:
        """The keys in groups, each with the properties that show it."""
        order = ["marker", "linestyle", "color"] if self.grey else ["color", "marker", "linestyle"]
        if not self.markers:
            order.remove("marker")
        if len(keys) == 1:
            return [(keys, order[:-1])]
        groups = [*([key] for key in keys[: len(order) - 1]), keys[len(order) - 1 :]]
        return [(group, [channel]) for group, channel in zip(groups, order, strict=False) if group]

    def _looks(
        self, keys: Sequence[str], names: list[str], channels: list[str], first: bool
    ) -> dict[str, Style]:
        choices = _CHOICES | ({"color": _SHADES} if self.grey else {})
        users = self.users if first and not self.grey else ()
        room = len(users) or min(len(choices[channel]) for channel in channels)
        known = self.orders.get(keys[0], ()) if len(keys) == 1 else ()
        order = known if len(known) <= room and set(names) <= set(known) else names
        looks: dict[str, Style] = {name: {} for name in order}
        for channel in channels:
            for name, value in zip(order, cycle(choices[channel]), strict=False):
                looks[name][channel] = value
                if list(keys) == ["estimator"] and first and not self.grey and name in self.estimators:
                    looks[name][channel] = getattr(self.estimators[name], channel)
        for name, style in zip(order, cycle(users), strict=False):
            looks[name] |= style
        return looks
