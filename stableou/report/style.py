"""The look that all figures share: palette, type and the names of things.

matplotlib is imported late, since a report without figures needs only the constants.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, cycle
from typing import Any

from stableou.estimators.registry import METHODS

# Okabe and Ito's palette, then the darker colours of Paul Tol's "muted" one. Both are colour-blind safe.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677")
_SPARE_MARKERS = ("X", "d", "P", "v", "*", "h")

INK, GREY, FAINT = "#1A1A1A", "#707070", "#E6E6E6"
# Keywords for a line that the theory predicts.
THEORY: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 0.8}
DOTS = (0, (1, 1.2))
TICK_SIZE = 7
# A journal's full text width, in inches.
PAGE_WIDTH = 7.2
# The style of each entry's line, by its label.
Legend = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Look:
    """How an estimator is drawn. The marker tells estimators apart in grey print."""

    color: str
    marker: str


# For the built-in estimators, by the rank that each declares.
_RANKED = [Look(*pair) for pair in zip((*PALETTE, GREY), "osD^v><", strict=True)]


def looks(estimators: Iterable[str]) -> dict[str, Look]:
    """A look for each name. Pass all of a study's estimators, so that every figure agrees."""
    spare = (Look(_SPARE_COLOURS[k % 7], _SPARE_MARKERS[k % 6]) for k in count())
    ranked = {name: _RANKED[method.rank] for name, method in METHODS.items() if method.rank < len(_RANKED)}
    return {str(name): ranked.get(str(name)) or next(spare) for name in estimators}


_SETTINGS: dict[Any, Any] = {
    # Names from a study are text. A figure that has formulas turns this on, and escapes its names.
    "text.parse_math": False,
    "font.size": 8,
    "text.hinting": "no_hinting",
    "axes.titlesize": 8,
    "axes.labelsize": 8,
    # A given place spares matplotlib from measuring every axis at every draw.
    "axes.titley": 1.0,
    "axes.titlepad": 4,
    "axes.axisbelow": True,
    "figure.titlesize": 9,
    "figure.labelsize": 8,
    "xtick.labelsize": TICK_SIZE,
    "ytick.labelsize": TICK_SIZE,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    **{f"{axis}tick.major.{key}": 2.5 for axis in "xy" for key in ("size", "pad")},
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    "savefig.dpi": 200,
}


@contextmanager
def styled(keep_users: bool = False) -> Iterator[None]:
    """Draw in the shared style. Works as a decorator too: `@styled()`.

    With `keep_users`, each setting that the user has changed from matplotlib's default stays.
    """
    import matplotlib as mpl

    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    settings = defaults | _SETTINGS
    if keep_users:
        settings = {key: value for key, value in _SETTINGS.items() if mpl.rcParams[key] == defaults[key]}
        if "font.size" not in settings:
            # The other sizes then follow it, as they do in matplotlib.
            settings = {
                key: value for key, value in settings.items() if not re.search("(label|title|font)size", key)
            }
    with mpl.rc_context(settings), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page and the tables still spell it.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def shortened(text: str, letters: int = 30) -> str:
    """The text on one line, without as much of its middle as exceeds so many letters."""
    text = " ".join(text.split())
    kept = (letters - 1) // 2
    return text if len(text) <= letters else f"{text[:kept]}…{text[-kept:]}"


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
