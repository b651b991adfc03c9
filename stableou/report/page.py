"""One self-contained HTML page, with no script and nothing to fetch; and the templates of its prose."""

import base64
import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2
from markupsafe import escape

from stableou import __version__
from stableou.base.text import counted, listing
from stableou.report import latex, tables
from stableou.report.tables import Badge, Table
from stableou.report.text import capitalised, percent, share

if TYPE_CHECKING:
    pass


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


def render_page(title: str, blocks: Sequence[Block], subtitle: str = "") -> str:
    """The blocks before the first section, a list of the sections, and those. All text is escaped."""
    anchored = _anchored(blocks, "section")
    sections = [block for block in anchored if isinstance(block, Section)]
    first = anchored.index(sections[0]) if sections else len(anchored)
    parts = {"lead": anchored[:first], "rest": anchored[first:], "sections": sections}
    return (
        _templates()
        .get_template("page.html")
        .render(title=title, subtitle=subtitle, version=__version__, **parts)
    )


def render_fragment(title: str, blocks: Sequence[Block]) -> str:
    """For a notebook, which brings its own style."""
    macros: Any = _templates().get_template("blocks.html").module
    # The classes keep a notebook from typesetting a name that holds dollars.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>{macros.show(blocks, 5)}</div>'
    )


def listed(items: Sequence[str]) -> str:
    """All of them, as in "a, b and c"."""
    return listing(items, most=len(items))


def prose(template: str, macro: str, *arguments: Any, **facts: Any) -> str:
    """A paragraph of plain text, from a macro in one of the templates."""
    text = getattr(_templates().get_template(f"{template}.txt").module, macro)(*arguments, **facts)
    return " ".join(text.split())


def typeset_within(text: str, parts: Sequence[str]) -> str:
    """Prose in which the run of these parts, with semicolons between them, is typeset as they are."""
    run = latex.joined(parts, "; ")
    before, found, after = text.rpartition(run) if run else ("", "", text)
    return latex.joined([before, run, after]) if found else text


def _anchored(blocks: Sequence[Block], prefix: str) -> list[Block]:
    return [
        replace(
            block, anchor=block.anchor or f"{prefix}-{k}", blocks=_anchored(block.blocks, f"{prefix}-{k}")
        )
        if isinstance(block, Section)
        else block
        for k, block in enumerate(blocks, start=1)
    ]


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stableou.report"),
        autoescape=jinja2.select_autoescape(["html"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        base64=lambda content: base64.b64encode(content).decode(),
        pixels=lambda png: struct.unpack(">II", png[16:24]),
        table=tables.as_html,
        typeset=latex.as_html,
        listed=listed,
        some=lambda items: listing(items, most=len(items) if len(items) <= 4 else 3),
        share=share,
        counted=counted,
        percent=percent,
        capitalised=capitalised,
    )
    return environment
