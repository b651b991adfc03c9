"""Numbers as text, with no more digits than their errors allow."""

import math
import re
from functools import lru_cache

MISSING = "\N{EN DASH}"
_MINUS = "\N{MINUS SIGN}"
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return MISSING
    return f"{value + 0.0:.{digits}g}".replace("inf", "∞").replace("-", _MINUS)


def tick_label(value: float) -> str:
    """A round number on an axis, with a power of ten if it is very large or small."""
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return number(value, 6)
    mantissa, exponent = f"{value:.3e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(mantissa) == 1 else f"{number(float(mantissa))}·{power}"


@lru_cache(maxsize=2**16)
def measured(value: float, error: float) -> str:
    """`0.948 (0.010)`: the error has two significant digits if it starts with 1 or 2, and otherwise one."""
    if not math.isfinite(value):
        return number(value)
    if not math.isfinite(error) or error <= 1e-12 * abs(value):
        return f"{number(value)} ({number(error, 1)})"
    last = math.floor(math.log10(error) - math.log10(2.95))
    first = math.floor(math.log10(max(abs(value), error)))
    if -4 <= first < 6:
        places = max(0, -last)
        value, error = round(value, -last) + 0.0, round(error, -last)
        return f"{value:.{places}f} ({error:.{places}f})".replace("-", _MINUS)
    pair = (f"{round(part / 10.0**first, first - last) + 0.0:.{first - last}f}" for part in (value, error))
    return "{} ({})e{}".format(*pair, first).replace("-", _MINUS)


def fixed(value: float, decimals: int) -> str:
    """With so many decimals, or with a power of ten where those would make a long number."""
    if not math.isfinite(value):
        return number(value)
    if abs(value) < 1e7 and decimals <= 8:
        text = f"{round(value, decimals) + 0.0:.{decimals}f}"
    else:
        text = re.sub(r"e\+?(-?)0*(?=\d)", r"e\1", f"{value:.2e}")
    return text.replace("-", _MINUS)


def percent(share: float) -> str:
    """A level or a size, such as 97.5%."""
    return f"{100 * share:.10g}%"


def share(value: float) -> str:
    """A measured share as a percentage, which is 0% or 100% only if it is exactly that."""
    if 0 < value < 1e-4:
        return "under 0.01%"
    if 0.9995 <= value < 1:
        return "over 99.9%"
    return f"{100 * value:.{3 if value >= 0.1 else 2}g}%"


def rounded_setting(value: float, digits: int = 3) -> str:
    """A factor's value as it was typed. One that a formula gave keeps so many digits, and its whole part."""
    if float(f"{value:.6g}") == value:
        return number(value, 12)
    return number(value, max(digits, len(str(int(abs(value)))) if abs(value) < 1e12 else 0))


_GREEK = {"lam": "λ", "mu": "μ", "beta": "β", "sigma": "\N{GREEK SMALL LETTER SIGMA}", "kappa": "κ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_INDEXED = re.compile(r"(mu|y)([0-9]+)")
_COEFFICIENT = re.compile(r"(lam|sigma|baseline|local)_(.+)", re.DOTALL)


def symbol(name: str) -> str:
    """A parameter or factor as the paper writes it: `mu1` is μ₁. Other names are left alone."""
    if indexed := _INDEXED.fullmatch(name):
        return _GREEK.get(indexed[1], indexed[1]) + indexed[2].translate(_SUBSCRIPTS)
    if found := _COEFFICIENT.fullmatch(name):
        return f"v({symbol(found[2])})" if found[1] == "local" else f"{symbol(found[1])}({found[2]})"
    return "v" if name == "local" else _GREEK.get(name, name)


def formula(name: str, hat: bool = False) -> str | None:
    """The same in TeX, if it is one of the model's symbols."""
    found = _INDEXED.fullmatch(name) or re.fullmatch(r"(lam|sigma)_([A-Za-z0-9]+)", name)
    base, index = found.groups() if found else (name, "")
    if base not in (*_GREEK, *"ynTrh"):
        return None
    letter = {"lam": r"\lambda"}.get(base, f"\\{base}" if base in _GREEK else base)
    if hat:
        letter = rf"\hat{{{letter}}}"
    return rf"${letter}_{{\mathrm{{{index}}}}}$" if index else f"${letter}$"


def symbols(text: str) -> str:
    """With the names of the paper's parameters as their symbols."""
    return re.sub(r"\b((lam|sigma)(_\w+)?|mu[0-9]*|beta|kappa)\b", lambda found: symbol(found[0]), text)


def words(identifier: str) -> str:
    """`sigma-bound` and `score_mu1` as words and symbols."""
    return symbols(re.sub(r"(?<=[^\W_])[-_](?=[^\W_])", " ", identifier))


def heading(identifier: str) -> str:
    """Its `words`, with a capital unless they begin with a symbol."""
    text = words(identifier)
    return text[0].upper() + text[1:] if re.match("[a-z]{2}", text) else text


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
