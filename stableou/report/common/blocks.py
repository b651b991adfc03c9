"""What a page is made of. Every string is plain text, which each format escapes in its own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


class Measured(NamedTuple):
    """A number and its standard error, which decides how many digits are shown."""

    value: float
    error: float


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
    header: Sequence[str]
    rows: Sequence[Sequence[Entry]]
    caption: str = ""
    # Copies of the table, by their paths from the page.
    files: Sequence[str] = ()


@dataclass(frozen=True)
class Picture:
    png: bytes | bytearray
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
