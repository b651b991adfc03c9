"""The look that all figures share: palette, type and the names of things.

matplotlib is imported late, since a report without figures needs only the constants.
"""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import Any

from cycler import cycler

from stableou.estimators.registry import METHODS

# Okabe and Ito's palette, then the darker colours of Paul Tol's "muted" one. Both are colour-blind safe.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
_SPARE_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733", "#CC6677")
_SPARE_MARKERS = ("X", "d", "P", "v", "s", "^")

INK, GREY, FAINT = "#1A1A1A", "#707070", "#E6E6E6"
# Keywords for a line that the theory predicts.
THEORY: dict[str, Any] = {"color": INK, "linestyle": (0, (4, 2)), "linewidth": 0.8}
DOTS = (0, (1, 1.2))
BAND_ALPHA = 0.18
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
    # Names from a study are text. Pass parse_math=True to a label that is a formula of our own.
    "text.parse_math": False,
    "font.family": "DejaVu Sans",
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
    "axes.prop_cycle": cycler(color=PALETTE),
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    **{f"{axis}tick.major.{key}": 2.5 for axis in "xy" for key in ("size", "pad")},
    "grid.color": FAINT,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.2,
    "lines.markeredgewidth": 0.7,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the shared style, whatever the user's own settings. Works as a decorator too: `@styled()`."""
    import matplotlib as mpl

    defaults = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"}
    with mpl.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        # A name in a script that the font lacks is drawn as boxes; the page and the tables still spell it.
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def is_formula(text: str) -> bool:
    """Whether matplotlib will typeset it, under the settings in force."""
    from matplotlib import cbook, rcParams

    return rcParams["text.parse_math"] and cbook.is_math_text(text)


def text_width(text: str, size: float) -> float:
    """In inches."""
    return _width(text, size, is_formula(text))


@lru_cache(maxsize=4096)
def _width(text: str, size: float, formula: bool) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family="DejaVu Sans", size=size)
    return text_to_path.get_text_width_height_descent(text, font, ismath=formula)[0] / 72


def shortened(text: str, size: float = 8, room: float = 1.8) -> str:
    """The text, without as much of its middle as does not fit."""
    text = " ".join(text.split())
    kept, short = min(len(text) // 2, 100), text
    while kept > 1 and not is_formula(text) and text_width(short, size) > room:
        kept -= 1
        # A cut must not turn an escaped dollar into the start of a formula.
        short = f"{text[:kept]}…{text[-kept:].lstrip('$')}"
    return short
