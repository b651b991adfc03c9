"""One self-contained HTML page: no script, and nothing to fetch."""

import base64
import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup, escape

from stableou import __version__
from stableou.report.common.blocks import Badge, Block, Entry, Section, Table
from stableou.report.common.digits import entry_text
from stableou.report.common.names import POWER
from stableou.report.common.tables import entry_texts, numeric_columns

# Generous widths in pixels, of a letter in a table and of a column's padding.
_LETTER, _PADDING = 8.4, 13
_PROSE = 22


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


def _typeset(text: str) -> Markup:
    return Markup(POWER.sub(r"<i>\1</i><sup>\2</sup>", str(escape(text))))


def _column_kinds(table: Table) -> list[str]:
    """As classes: n for numbers, and p for prose, which may break anywhere."""
    texts = zip(table.header, *entry_texts(table), strict=True)
    return [
        "n" if numeric else "p" if max(map(len, column)) > _PROSE else ""
        for column, numeric in zip(texts, numeric_columns(table), strict=True)
    ]


def _row(entries: Sequence[Entry], kinds: list[str], badge: Callable[[Badge], str]) -> Markup:
    """Written here, since the template takes several times as long."""
    cells = []
    for entry, kind in zip(entries, kinds, strict=True):
        text = entry_text(entry)
        shown = badge(entry) if isinstance(entry, Badge) else _typeset(text) if kind == "p" else escape(text)
        cells.append(f'<td class="{kind}">{shown}</td>' if kind else f"<td>{shown}</td>")
    return Markup("".join(cells))


def _least_width(table: Table, kinds: list[str]) -> int:
    """In steps of 50 pixels. In less room its type is smaller, and in much less its rows are wrapped."""
    width = 0.0
    for k, kind in enumerate(kinds):
        entries = {table.header[k], *(row[k] for row in table.rows)}
        letters = (
            len(e.text) + 1.5 if isinstance(e, Badge) else max(map(len, entry_text(e).split(" ")))
            for e in entries
        )
        width += _PADDING + _LETTER * (16 if kind == "p" else max(letters))
    return min(26, max(4, math.ceil(width / 50)))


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
        loader=jinja2.PackageLoader("stableou.report.common"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        kind=lambda block: type(block).__name__,
        base64=lambda content: base64.b64encode(content).decode(),
        pixels=lambda png: struct.unpack(">II", png[16:24]),
        column_kinds=_column_kinds,
        least_width=_least_width,
        row=_row,
        typeset=_typeset,
    )
    return environment
