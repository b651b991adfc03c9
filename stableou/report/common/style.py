"""The look that all figures share: palette, type and the names of things.

matplotlib is imported late, since a report without figures needs only the constants.
"""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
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
