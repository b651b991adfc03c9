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


def entry_text(entry: Entry) -> str:
    """A table's entry, as a reader sees it."""
    if isinstance(entry, Measured):
        return measured(entry.value, entry.error)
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
        return as_number(entry) is not None
    return isinstance(entry, Measured | Real)


def as_number(setting: Setting) -> str | None:
    """The setting as other programs write a number, if it is one."""
    plain = setting.text.replace(_MINUS, "-")
    return plain if re.fullmatch(r"-?[0-9.]+(e[-+][0-9]+)?", plain) else None
