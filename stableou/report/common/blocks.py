"""What a page is made of. Every string is plain text, which each format escapes in its own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    import pandas as pd


class Measured(NamedTuple):
    """A number, with its standard error or spread in parentheses if it has one."""

    value: float
    error: float | None = None
    # Without a number of decimals, the error decides how many are shown.
    decimals: int | None = None
    # A sign such as *, which the table's note explains.
    mark: str = ""


@dataclass(frozen=True)
class Badge:
    """A word that stands out, such as a verdict."""

    text: str
    tone: Literal["good", "fair", "bad", "neutral"] = "neutral"


class Setting(NamedTuple):
    """A factor's value, already written out. Unlike other text, it stays a number in CSV if it is one."""

    text: str


Entry = str | int | float | Measured | Badge | Setting | None


@dataclass(frozen=True, eq=False)
class Table:
    # A tuple is a heading of several levels, from the top down.
    header: Sequence[str | tuple[str, ...]]
    rows: Sequence[Sequence[Entry]]
    caption: str = ""
    note: str = ""
    # How many of the first columns name a row. Each part of a split table repeats them.
    stub: int = 1
    # For LaTeX's \ref.
    label: str | None = None
    # What the CSV file holds, if not the rows.
    numbers: "pd.DataFrame | None" = None
    # Copies of the table, by their paths from the page.
    files: Sequence[str] = ()


@dataclass
class Picture:
    png: bytes
    caption: str
    title: str = ""
    files: Sequence[str] = ()


@dataclass(frozen=True)
class Notice:
    """A warning that the reader must not miss."""

    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """Text whose spaces and line ends matter."""

    text: str


@dataclass(frozen=True)
class Folded:
    """Blocks that are hidden until the reader opens them."""

    title: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]
    anchor: str = ""
    badge: Badge | None = None
    # Whether only its title shows until the reader opens it.
    folded: bool = False
    # For the contents list, if the title is long.
    short: str = ""


# A string is a paragraph.
Block = str | Table | Picture | Notice | Bullets | Code | Folded | Section
