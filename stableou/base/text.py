"""Bytes, numbers, names and tables as plain text."""

import textwrap
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from stableou.base.errors import InputError

WIDTH = 88
# A table has too few letters to tell code pages apart: given them all, "Höhe" is taken for Chinese.
_ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


def decode(content: bytes, source: str, encoding: str | None = None) -> str:
    """The text in a user's file, which messages call `source`. It is Unicode or Windows-1252 by default."""
    import chardet

    found = encoding or chardet.detect(content, max_bytes=2**31, include_encodings=_ENCODINGS)["encoding"]
    if found is None:
        raise InputError(f"{source} is not text. Save it as UTF-8.")
    return content.decode(found, "replace")


def listing(items: Sequence[Any] | NDArray[Any], most: int = 5) -> str:
    """'a, b and c', or the first few and how many more."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def printable(name: str) -> str:
    """A name with no line breaks, and nothing that a terminal would take for a command."""
    return name if name.isprintable() else "".join(c if c.isprintable() else " " for c in name)


def counted(count: int, noun: str) -> str:
    """'1 row', or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def wrapped(text: str, lead: str = "") -> str:
    """The text in lines of at most WIDTH. The first starts with `lead`, and the rest are indented."""
    indents: dict[str, Any] = {"initial_indent": lead, "subsequent_indent": " " * len(lead)}
    return textwrap.fill(text, WIDTH, break_on_hyphens=False, break_long_words=False, **indents)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Lines of a table: the first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    ]
