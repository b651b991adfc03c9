"""Numbers as text, with no more digits than their errors allow."""

import math
import re
from functools import lru_cache
from numbers import Integral, Real

from stableou.report.common.blocks import Badge, Entry, Measured, Setting

MISSING = "\N{EN DASH}"
_MINUS = "\N{MINUS SIGN}"
_WRITTEN_NUMBER = re.compile(rf"[-<{_MINUS}]?\d[\d.,e+{MISSING}-]*%?( \(.*\))?")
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


def measured_parts(entry: Measured) -> list[str]:
    """The number as text, and then its error if it has one."""
    value, error, decimals, _ = entry
    if error is None:
        return [number(value) if decimals is None else fixed(value, decimals)]
    if decimals is not None:
        return [fixed(value, decimals)] + ([] if math.isnan(error) else [fixed(error, decimals)])
    first, _, rest = measured(value, error).partition(" (")
    second, _, power = rest.partition(")")
    return [first + power, second + power] if second else [first]


def entry_text(entry: Entry) -> str:
    """A table's entry, as a reader sees it."""
    if isinstance(entry, Measured):
        value, *error = measured_parts(entry)
        return value + "".join(f" ({text})" for text in error) + entry.mark
    if isinstance(entry, str):
        return entry
    if isinstance(entry, (Badge, Setting)):
        return entry.text
    if isinstance(entry, (int, Integral)):
        return str(entry).replace("-", _MINUS)
    if isinstance(entry, Real):
        return number(float(entry))
    return MISSING


def is_numeric(entry: Entry) -> bool:
    if isinstance(entry, str):
        return bool(_WRITTEN_NUMBER.fullmatch(entry))
    if isinstance(entry, Setting):
        return as_number(Setting(entry.text.removesuffix("%"))) is not None
    return isinstance(entry, Measured | Real)


def as_number(setting: Setting) -> str | None:
    """The setting as other programs write a number, if it is one."""
    plain = setting.text.replace(_MINUS, "-")
    return plain if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", plain) else None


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
