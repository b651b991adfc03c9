"""Numbers and names as a reader sees them. Names from data and studies stay text."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

from stableou.base.text import listing

MISSING = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_GREEK = {"lam": "λ", "mu": "μ", "beta": "β", "sigma": "\N{GREEK SMALL LETTER SIGMA}", "kappa": "κ"}
_INDEXED = re.compile(r"(mu|y)([0-9]+)")
_COEFFICIENT = re.compile(r"(lam|sigma|baseline|local)_(.+)", re.DOTALL)


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return MISSING
    return f"{value + 0.0:.{digits}g}".replace("inf", "∞").replace("-", MINUS)


def tick_label(value: float) -> str:
    """Write a round number for an axis, with a power of ten if it is very large or small."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return number(value, 6)
    mantissa, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{number(float(mantissa))}·{power}"


# Each format of a table asks for every entry several times.
@lru_cache(maxsize=2**16)
def with_error(value: float, error: float) -> tuple[str, ...]:
    """Write a value and, if it is finite, its error, both rounded to the error's last digit.

    The error has two significant digits if it starts with 1 or 2, and otherwise one.
    """
    if not math.isfinite(value):
        return (number(value),)
    if not math.isfinite(error) or error <= 1e-12 * abs(value):
        return number(value), number(error, 1)
    last = math.floor(math.log10(error) - math.log10(2.95))
    first = math.floor(math.log10(max(abs(value), error)))
    power, suffix = (0, "") if -4 <= first < 6 else (first, f"e{first}")
    rounded = (round(part / 10.0**power, power - last) + 0.0 for part in (value, error))
    return tuple(f"{part:.{max(0, power - last)}f}{suffix}".replace("-", MINUS) for part in rounded)


def fixed(value: float, decimals: int) -> str:
    """Write a number with so many decimals, or with a power of ten where those would make it long."""
    if not math.isfinite(value):
        return number(value)
    if abs(value) < 1e7 and decimals <= 8:
        text = f"{round(value, decimals) + 0.0:.{decimals}f}"
    else:
        text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.2e}")
    return text.replace("-", MINUS)


def percent(share: float) -> str:
    """Write a level or a size, such as 97.5%."""
    return f"{100 * share:.10g}%"


def share(value: float) -> str:
    """Write a measured share as a percentage, which is 0% or 100% only if it is exactly that."""
    if 0 < value < 1e-4:
        return "under 0.01%"
    if 0.9995 <= value < 1:
        return "over 99.9%"
    return f"{100 * value:.{3 if value >= 0.1 else 2}g}%"


def setting(value: float | str, digits: int = 3) -> str:
    """Write a factor's value as typed. One that a formula gave keeps so many digits, and its whole part."""
    if isinstance(value, str):
        return value
    if float(f"{value:.6g}") == value:
        return number(value, 12)
    return number(value, max(digits, len(str(int(abs(value)))) if abs(value) < 1e12 else 0))


def symbol(name: str) -> str:
    """Write a parameter or factor as the paper does: `mu1` is μ₁. Other names are left alone."""
    if indexed := _INDEXED.fullmatch(name):
        return _GREEK.get(indexed[1], indexed[1]) + indexed[2].translate(_SUBSCRIPTS)
    if found := _COEFFICIENT.fullmatch(name):
        return f"v({symbol(found[2])})" if found[1] == "local" else f"{symbol(found[1])}({found[2]})"
    return "v" if name == "local" else _GREEK.get(name, name)


def tex_symbol(name: str, hat: bool = False) -> str | None:
    """Write one of the model's symbols in TeX. Any other name gives None."""
    found = _INDEXED.fullmatch(name) or re.fullmatch(r"(lam|sigma)_([A-Za-z0-9]+)", name)
    base, index = found.groups() if found else (name, "")
    if base not in (*_GREEK, *"ynTrh"):
        return None
    letter = {"lam": r"\lambda"}.get(base, f"\\{base}" if base in _GREEK else base)
    if hat:
        letter = rf"\hat{{{letter}}}"
    return rf"${letter}_{{\mathrm{{{index}}}}}$" if index else f"${letter}$"


def symbols(text: str) -> str:
    """Replace the names of the paper's parameters by their symbols."""
    return re.sub(r"\b((lam|sigma)(_\w+)?|mu[0-9]*|beta|kappa)\b", lambda found: symbol(found[0]), text)


def words(identifier: str) -> str:
    """Write `sigma-bound` and `score_mu1` as words and symbols."""
    return symbols(re.sub(r"(?<=[^\W_])[-_](?=[^\W_])", " ", identifier))


def heading(identifier: str) -> str:
    """Return its `words`, with a capital unless they begin with a symbol."""
    text = words(identifier)
    return capitalised(text) if re.match("[a-z]{2}", text) else text


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def listed(items: Sequence[str]) -> str:
    """Write all the items, as in "a, b and c"."""
    return listing(items, most=len(items))
