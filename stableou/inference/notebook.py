"""A fit as a notebook shows it."""

from __future__ import annotations

from html import escape
from typing import TYPE_CHECKING

from stableou.inference.summary import Account

if TYPE_CHECKING:
    from stableou.inference.result import Fit


def fit_html(fit: Fit) -> str:
    """The estimates, what to beware of, and the facts folded away. All text is escaped."""
    account = Account.of(fit)
    header, *rows = account.estimates()
    lines = [_row(header, "th"), *(_row(row, "td") for row in rows)]
    cautions = [*account.warnings, *account.findings()]
    if fit.status != "ok":
        cautions.insert(0, f"Status: {fit.status}")
    facts = [*(f"{label}: {value}" for label, value in account.facts()), *account.notes()]
    title = f"Stable OU regression by {fit.method}, on {fit.n:,} transitions"
    return (
        # The classes keep a notebook from typesetting a name that holds dollars.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(title)}</b></p><table>{''.join(lines)}</table>{_list(cautions)}"
        f"<details><summary>Details</summary>{_list(facts)}</details></div>"
    )


def _row(texts: list[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"


def _list(items: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>" if items else ""
