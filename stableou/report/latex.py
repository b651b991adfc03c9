"""Text as LaTeX that pdflatex compiles with no extra package, and users' formulas as text and HTML."""

import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from markupsafe import Markup
from markupsafe import escape as escape_html
from pylatexenc.latex2text import LatexNodes2Text
from pylatexenc.latexencode import unicode_to_latex

from stableou.report.text import symbol, tex_symbol

# Where pylatexenc's choice is wrong in a table, or in LaTeX's default fonts.
_OVERRIDES = {
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "\N{MINUS SIGN}": "$-$",
    "·": r"$\cdot$",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
# What pylatexenc writes for other characters needs further packages.
_IN_DEFAULT_FONTS = re.compile(
    r"[!-~\u00a0-\u017f\u0391-\u03a9\u03b1-\u03c9\u2013\u2014\u2018\u2019“”†‡…€±≤≥≠≈→∞√∈∑∫∂]"
)
_NEEDS_T1 = re.compile(
    r"\\(k|DH|dh|TH|th|DJ|dj|NG|ng|guill\w+|textcrh|texthbar|fontencoding|Elz\w+|nument)\b"
)
_NOT_PLAIN = re.compile(r"[^A-Za-z0-9 .,;:=+/()-]")
_BARE = re.compile(r"(?<!\\)([%&#])")
# As in pandoc, so that "from $5 to $6" is no formula.
_FORMULA = r"(?<!\\)\$(?!\s)[^$]+?(?<![\s\\])\$(?!\d)"
_COMMAND = r"\\[A-Za-z]+(?:\[[^]]*\])?(?:\{[^{}]*\})*|\\.|[{}~`]"
# A power of a factor outside a formula, as in n^(r/2) or n^0.6.
_POWER = re.compile(r"\b([hnT])\^(?:\(([^()]{1,20})\)|(-?\d+(?:\.\d+)?))")
_SCRIPT = re.compile(r"([_^])(?:\{((?:[^{}]|\{[^{}]*\})*)\}|(\\[A-Za-z]+|\w))")
# Stand-ins for the start and the end of a superscript or subscript.
_OPEN, _CLOSE = {"^": "\ue000", "_": "\ue001"}, {"^": "\ue002", "_": "\ue003"}
_AS_TEXT = str.maketrans({"\ue000": "^(", "\ue001": "_(", "\ue002": ")", "\ue003": ")"})
_AS_HTML = str.maketrans({"\ue000": "<sup>", "\ue001": "<sub>", "\ue002": "</sup>", "\ue003": "</sub>"})


class Typeset(str):
    """Text with mathematics in it. As a string it is the plain reading."""

    latex: str
    html: Markup

    @classmethod
    def of(cls, text: str, latex: str, html: str) -> "Typeset":
        made = cls(text)
        made.latex, made.html = latex, Markup(html)
        return made


def escape(text: str) -> str:
    """Write text as LaTeX. A character that pdflatex lacks becomes its code point, such as [U+4E2D]."""
    if isinstance(text, Typeset):
        return text.latex
    plain = unicodedata.normalize("NFC", re.sub(r"\s+", " ", text))
    return _NOT_PLAIN.sub(lambda found: _character(found[0]), plain)


def as_html(text: str) -> Markup:
    return text.html if isinstance(text, Typeset) else escape_html(text)


def joined(parts: Iterable[str], separator: str = "") -> Typeset:
    """Join the parts that are not empty. Those that are typeset stay so."""
    kept = [part for part in parts if part]
    return Typeset.of(
        separator.join(kept),
        escape(separator).join(map(escape, kept)),
        as_html(separator).join(map(as_html, kept)),
    )


def typeset_symbol(name: str, hat: bool = False) -> str:
    """Return the name of a parameter or factor, typeset if it is one of the model's symbols."""
    tex = tex_symbol(name, hat)
    return Typeset.of(symbol(name), tex, as_html(symbol(name))) if tex else symbol(name)


def with_formulas(text: str, commands: bool = False) -> Typeset:
    """Typeset each $...$ in a user's text. With `commands`, other LaTeX is kept too."""
    pattern = f"({_FORMULA}|{_COMMAND})" if commands else f"({_FORMULA})"
    parts = re.split(pattern, " ".join(text.split()))
    for k in range(1, len(parts), 2):
        # Unbalanced braces would stop the user's whole document.
        if not parts[k].startswith("$") or parts[k].count("{") == parts[k].count("}"):
            parts[k] = _from_latex(parts[k])
    return joined(part if isinstance(part, Typeset) else with_powers(part) for part in parts)


def with_powers(text: str) -> Typeset:
    """Typeset each power of n, h or T."""
    parts: list[str] = []
    end = 0
    for found in _POWER.finditer(text):
        power = found[2] or found[3]
        source = rf"${found[1]}^{{\mbox{{\scriptsize {escape(power)}}}}}${{}}"
        parts += [
            text[end : found.start()],
            Typeset.of(found[0], source, f"<i>{found[1]}</i><sup>{as_html(power)}</sup>"),
        ]
        end = found.end()
    return joined([*parts, text[end:]])


def numeral(text: str) -> str:
    """Write a number that is already rounded as LaTeX, with a true minus sign and power of ten."""
    digits, _, power = text.replace("\N{MINUS SIGN}", "-").partition("e")
    return rf"${digits}\cdot10^{{{int(power)}}}$" if power else escape(text)


def _from_latex(source: str) -> Typeset:
    marked = source
    if source.startswith("$"):
        marked = _SCRIPT.sub(
            lambda found: _OPEN[found[1]] + (found[2] or found[3] or "") + _CLOSE[found[1]], source
        )
    reading = LatexNodes2Text().latex_to_text(_BARE.sub(r"\\\1", marked))
    safe = _BARE.sub(r"\\\1", source)
    safe = re.sub(r"[^ -~]", lambda found: rf"\mbox{{{_character(found[0])}}}", safe)
    # A lone brace has no reading, and `joined` would leave it out.
    text = reading.translate(_AS_TEXT) or "\N{WORD JOINER}"
    return Typeset.of(text, safe, str(escape_html(reading)).translate(_AS_HTML))


@cache
def _character(character: str) -> str:
    if character in _OVERRIDES:
        return _OVERRIDES[character]
    kind, _, code = unicodedata.decomposition(character).partition(" ")
    if kind in ("<sub>", "<super>") and " " not in code:
        return rf"\text{kind[1:-1]}script{{{_character(chr(int(code, 16)))}}}"
    if _IN_DEFAULT_FONTS.fullmatch(character):
        source = unicode_to_latex(character, unknown_char_warning=False)
        if source.isascii() and not _NEEDS_T1.search(source):
            return source
    return f"{{[}}U+{ord(character):04X}{{]}}"
