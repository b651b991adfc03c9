"""Plain text as LaTeX that pdflatex compiles with no extra package."""

import re
import unicodedata

from stableou.report.common.names import POWER

_SPECIAL = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # After the end of a row, these would be read as its options.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "†": r"\dag{}",
    "…": r"\dots{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "æ": r"\ae{}",
    "ł": r"\l{}",
}
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa mu nu xi pi rho sigma tau phi chi psi omega"
)
_MATHS = {
    **{unicodedata.lookup(f"GREEK SMALL LETTER {name}"): "\\" + name for name in _GREEK.split()},
    **{character: f"{{}}_{digit}" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{character: f"{{}}^{digit}" for digit, character in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    "λ": r"\lambda",
    "⁻": "{}^-",
    "Δ": r"\Delta",
    "\N{MINUS SIGN}": "-",
    "\N{MULTIPLICATION SIGN}": r"\times",
    "·": r"\cdot",
    "±": r"\pm",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "→": r"\to",
    "∞": r"\infty",
    "√": r"\surd",
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


# Most of a table's entries, which take a short cut.
_NUMBERS = re.compile("(\N{MINUS SIGN}?[0-9.()]+( [0-9.()]+)?)?")
_NOT_PLAIN = re.compile(r"[^A-Za-z0-9 .,()]")


# What is LaTeX already, in a text that a user wrote for a paper: formulas, commands, braces, ties and dashes.
_MARKUP = re.compile(r"(\$[^$]+\$|\\[A-Za-z]+(?:\[[^]]*\])?(?:\{[^{}]*\})*|\\.|[{}~`])")


def escape(text: str) -> str:
    """A character that pdflatex has no glyph for is written as its code point, such as [U+4E2D]."""
    if _NUMBERS.fullmatch(text):
        return text.replace("\N{MINUS SIGN}", "$-$")
    first, *rest = POWER.split(" ".join(text.split()))
    powers = zip(rest[::3], rest[1::3], rest[2::3], strict=True)
    parts = (
        f"${base}^{{\\mbox{{\\scriptsize {_plain(power)}}}}}${_plain(after)}" for base, power, after in powers
    )
    return _plain(first) + "".join(parts)


def written(text: str) -> str:
    """A user's caption or label. Its formulas and commands are kept, and a bare % or & is made safe."""
    parts = _MARKUP.split(" ".join(text.split()))
    return "".join(
        re.sub(r"(?<!\\)([%&#])", r"\\\1", part) if k % 2 else _plain(part) for k, part in enumerate(parts)
    )


def numeral(text: str) -> str:
    """A number that is already rounded, with a true minus sign and power of ten."""
    digits, _, power = text.replace("\N{MINUS SIGN}", "-").partition("e")
    return f"${digits}\\cdot10^{{{power}}}$" if power else escape(text)


def _plain(text: str) -> str:
    return _NOT_PLAIN.sub(lambda found: _character(found[0]), unicodedata.normalize("NFC", text)).replace(
        "$$", ""
    )


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character] + ("{}" if character == "$" else "")
    if character in _MATHS:
        return f"${_MATHS[character]}$"
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
