"""The look that all figures share: their type, and the colours, markers and dashes of their series.

matplotlib is imported late, since a report without figures does not need it.
"""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count, cycle
from typing import Any

from stableou.estimators.registry import METHODS

# The keywords with which matplotlib draws a line.
Style = dict[str, Any]
# The style of each entry's line, by its label.
Legend = dict[str, Style]
# What sets a series apart: for each factor, the estimator or the parameter, its text in the legend.
Tags = Mapping[str, str]

# Okabe and Ito's palette, then the darker colours of Paul Tol's "muted" one. Both are colour-blind safe.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677")
INK, GREY, FAINT = "#1A1A1A", "#707070", "#E6E6E6"
DOTS = (0, (1, 1.2))
_DASHES = ((4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (4, 1, 1, 1, 1, 1), (2, 3))
_CHOICES: dict[str, Sequence[Any]] = {
    "color": (*PALETTE, "#332288", "#999933", "#882255", "#44AA99"),
    "marker": "os^DvPX<>*",
    "linestyle": ("-", *((0, dashes) for dashes in _DASHES)),
}
_GREY_CHOICES = _CHOICES | {"color": (INK, "#808080", "#B3B3B3")}
# For a line that the theory predicts.
THEORY: Style = {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 0.8}
# A journal's full text width, in inches.
PAGE_WIDTH = 7.2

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
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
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
    """Return the text on one line of at most so many letters, without its middle if need be."""
    text = " ".join(text.split())
    kept = (letters - 1) // 2
    return text if len(text) <= letters else f"{text[:kept]}…{text[-kept:]}"


def looks(estimators: Iterable[str]) -> dict[str, Style]:
    """Return a colour and a marker for each name. Pass all of a study's, so that every figure agrees."""
    # A built-in estimator has the look of the rank that it declares.
    ranked = list(zip((*PALETTE, GREY), "osD^v><", strict=True))
    built_in = {name: ranked[method.rank] for name, method in METHODS.items() if method.rank < len(ranked)}
    spare = ((_SPARE_COLOURS[k % 7], "XdPv*h"[k % 6]) for k in count())
    pairs = {name: built_in.get(name) or next(spare) for name in estimators}
    return {name: {"color": color, "marker": marker} for name, (color, marker) in pairs.items()}


@dataclass(frozen=True)
class Palette:
    """The colours, markers and dashes that tell the series of a panel apart."""

    # Their `looks`, by their text in the legend.
    estimators: Mapping[str, Style] = field(default_factory=dict)
    # For some keys, the texts of all their values in the study, so that each looks the same in every figure.
    orders: Mapping[str, Sequence[str]] = field(default_factory=dict)
    grey: bool = False
    # Whether the series have markers at all.
    markers: bool = True
    # The user's own cycle of line properties, which then serves the first key.
    users_cycle: Sequence[Style] = ()

    def styles(self, series: Sequence[Tags], keys: Sequence[str]) -> tuple[list[Style], Legend]:
        """Return the style of each series, and the legend. `keys` name the tags that tell them apart."""
        styles, legend = [self._plain_style(tags) for tags in series], Legend()
        for place, (group, properties) in enumerate(self._properties(keys)):
            labels = [", ".join(tags[key] for key in group) for tags in series]
            by_label = self._by_label(group, labels, properties, leading=place == 0 and not self.grey)
            neutral = {"color": INK if self.grey else GREY, "marker": ""}
            neutral["linestyle"] = "" if properties == ["marker"] else "-"
            for style, label in zip(styles, labels, strict=True):
                style |= by_label[label]
                legend[label] = neutral | by_label[label]
        return styles, legend

    def _plain_style(self, tags: Tags) -> Style:
        style = {"color": INK, "marker": "o", "linestyle": "-"}
        style |= self.estimators.get(tags.get("estimator", ""), {})
        if not self.markers:
            style["marker"] = ""
        if self.grey:
            return style | {"color": INK}
        return style | self.users_cycle[0] if self.users_cycle else style

    def _properties(self, keys: Sequence[str]) -> list[tuple[list[str], list[str]]]:
        """Return the keys in groups, each with the line properties that show it."""
        order = ["marker", "linestyle", "color"] if self.grey else ["color", "marker", "linestyle"]
        if not self.markers:
            order.remove("marker")
        if len(keys) == 1:
            return [(list(keys), order[:-1])]
        # The last property shows all the keys that are left.
        groups = [*([key] for key in keys[: len(order) - 1]), list(keys[len(order) - 1 :])]
        return [(group, [name]) for group, name in zip(groups, order, strict=False) if group]

    def _by_label(self, group: list[str], labels: list[str], properties: list[str], leading: bool) -> Legend:
        """Return these properties for each label. The `leading` group has the user's or estimators' looks."""
        choices = _GREY_CHOICES if self.grey else _CHOICES
        users_cycle = self.users_cycle if leading else ()
        room = len(users_cycle) or min(len(choices[name]) for name in properties)
        order = self.orders.get(group[0], ()) if len(group) == 1 else ()
        if len(order) > room or not set(labels) <= set(order):
            order = list(dict.fromkeys(labels))
        by_label = Legend()
        for k, label in enumerate(order):
            by_label[label] = {name: choices[name][k % len(choices[name])] for name in properties}
            if leading and group == ["estimator"] and label in self.estimators:
                by_label[label] = {name: self.estimators[label][name] for name in properties}
        for label, style in zip(order, cycle(users_cycle), strict=False):
            by_label[label] |= style
        return by_label
