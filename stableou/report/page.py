"""One self-contained HTML page, with no script and nothing to fetch; and the templates of its prose.

A page is made of blocks. Every string in them is plain text, which is escaped here.
"""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import jinja2
from markupsafe import escape

from stableou import __version__
from stableou.base.text import counted, listing
from stableou.report import latex
from stableou.report.tables import Badge, Table, as_html
from stableou.report.text import capitalised, listed, percent, share, symbol


@dataclass
class Picture:
    png: bytes
    caption: str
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
    """Return a page with the blocks before the first section, a list of the sections, and then the rest."""
    anchored = _anchored(blocks, "section")
    sections = [block for block in anchored if isinstance(block, Section)]
    first = anchored.index(sections[0]) if sections else len(anchored)
    parts = {"lead": anchored[:first], "rest": anchored[first:], "sections": sections}
    template = _templates().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, version=__version__, **parts)


def render_fragment(title: str, blocks: Sequence[Block]) -> str:
    """Return HTML for a notebook, which brings its own style."""
    body = _macro("blocks.html", "show")(blocks, 5)
    # The classes keep a notebook from typesetting a name that holds dollars.
    return f'<div class="tex2jax_ignore mathjax_ignore"><h4>{escape(title)}</h4>{body}</div>'


def prose(template: str, macro: str, *arguments: object, **facts: object) -> str:
    """Return a paragraph of plain text, from a macro in one of the templates."""
    return " ".join(_macro(f"{template}.txt", macro)(*arguments, **facts).split())


def _macro(template: str, name: str) -> Callable[..., str]:
    return getattr(_templates().get_template(template).module, name)


def _anchored(blocks: Sequence[Block], prefix: str) -> list[Block]:
    anchored = list(blocks)
    for k, block in enumerate(blocks):
        if isinstance(block, Section):
            anchor = f"{prefix}-{k + 1}"
            anchored[k] = replace(
                block, anchor=block.anchor or anchor, blocks=_anchored(block.blocks, anchor)
            )
    return anchored


def _embedded(png: bytes) -> tuple[str, int, int]:
    """Return a picture in base 64, and its size. As WebP in 256 colours it takes a fifth of the room."""
    from PIL import Image

    image = Image.open(io.BytesIO(png)).convert("RGB").quantize(method=Image.Quantize.FASTOCTREE)
    # The background is averaged with the faintest edges, and would not quite match the page.
    image.putpalette([255 if value > 252 else value for value in image.getpalette() or []])
    content = io.BytesIO()
    image.save(content, "webp", lossless=True, method=1, quality=25)
    return base64.b64encode(content.getvalue()).decode(), *image.size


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
        embedded=_embedded,
        table=as_html,
        typeset=latex.as_html,
        listed=listed,
        some=lambda items: listing(items, most=len(items) if len(items) <= 4 else 3),
        share=share,
        counted=counted,
        percent=percent,
        capitalised=capitalised,
        symbol=symbol,
    )
    return environment
