"""Numbers that stand for missing values. Heavy tails would swallow a code such as -999 as one more jump."""

import math
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.options import ReadOptions
from stableou.data.series import Records

_DECLARATION = re.compile(
    r"missing|no[ _-]?data|fill[ _]?value|undef|not available|\bgaps?\b|\bnull\b|fehl(wert|end|kennung)", re.I
)
_STATISTIC = re.compile(r"(?<![a-z])(min(imum)?|lowest|range)[\s:=\[(]*-[\d.]+", re.I)
_NUMBER_IN_PROSE = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?(?![\w%-])")
# Nines, and the ends of the range of a short integer, as "%.6g" writes them.
_CODE = re.compile(r"-?(9{2,}(\.9+)?|9\.99+|999\.25|8888|7777|3276[78]|65535|1e\+(20|3\d)|9\.9+e\+\d+)")
# Fewer distinct values, as of a dummy, have no bulk to lie far from.
_LEAST_DISTINCT = 8
# The rows beside a code have a mean rank of one half among the column's values.
_LOW_RANK = 0.2


def blank_codes(records: Records, options: ReadOptions, prose: Sequence[str] = ()) -> None:
    """Put NaN for the codes in `na`, and for those that a file's titles and comments declare."""
    if options.na is None and not prose:
        return
    given, mentioned = options.na_numbers, _mentioned(prose)
    for name, column in records.columns():
        for code in given:
            column[_equals(column, code)] = np.nan
        for code in _declared(column, mentioned):
            column[column == code] = np.nan
            records.notes.append(f"In {name!r}, {code:.10g} was read as missing, as the file declares.")


def refuse_suspects(records: Records, options: ReadOptions) -> None:
    """Stop at values that may be codes. Once `na` names some, only the customary ones still stop a fit."""
    if options.na_complete:
        return
    found, codes = [], []
    # Constants, dummies and waves are too small to hold a customary code.
    small = records.x.min(initial=0) > -9.9 and records.x.max(initial=0) < 9.9
    for place, (name, column) in enumerate(islice(records.columns(), 1 if small else None)):
        # A covariate may well repeat a value far from its others, as a tariff or a dose does.
        for value in _suspects(column, only_customary=place > 0 or options.na is not None):
            codes.append(_spelling(value))
            found.append(f"{name!r} is {codes[-1]} on {records.rows.name(np.flatnonzero(column == value))}")
    if found:
        codes = list(dict.fromkeys([*options.na_texts, *codes]))[:10]
        real = _advice([*options.na_texts, "none"]) if options.na_texts else "na=[] (--na none)"
        raise InputError(
            f"{listing(found)}, far from the other values. If that stands for a missing value, give "
            f"{_advice(codes)}. If it is real, as a price cap is, give {real}."
        )


def _advice(codes: Sequence[str]) -> str:
    """The option `na` with these codes, in Python and on the command line."""
    items = [code if _NUMBER_IN_PROSE.fullmatch(code) else repr(code) for code in codes]
    return f"na=[{', '.join(items)}] ({' '.join(f'--na {code}' for code in codes)})"


def _equals(column: Array, code: float) -> np.ndarray:
    """Where a column holds the code, which may have passed through single precision."""
    single = float(np.float32(code)) if abs(code) < 1e38 else code
    return (column == code) | (column == single)


def _spelling(value: float) -> str:
    """The shortest number that `_equals` matches to this value."""
    single = abs(value) < 1e38 and float(np.float32(value)) == value
    return str(np.float32(value) if single else value).removesuffix(".0")


def _mentioned(prose: Sequence[str]) -> list[float]:
    """The numbers in lines that speak of missing values, but for those in "12 missing, min: -7.1"."""
    lines = (_STATISTIC.sub("", line[:1_000]) for line in prose)
    texts = [text for line in lines if _DECLARATION.search(line) for text in _NUMBER_IN_PROSE.findall(line)]
    numbers = dict.fromkeys(map(float, texts))
    return [number for number in numbers if number < 0 or _is_customary(number)][:20]


def _declared(column: Array, mentioned: Sequence[float]) -> list[float]:
    """The codes that hold for this column. One among its values, as -1 in a temperature, is for another."""
    present = [code for code in mentioned if (column == code).any()]
    if not present:
        return []
    rest = column[~np.isin(column, present) & ~np.isnan(column)]
    least, low, high = np.quantile(rest, [0, 0.01, 0.99]) if len(rest) else [np.inf] * 3
    return [code for code in present if code < least or (_is_customary(code) and not low <= code <= high)]


def _is_customary(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.6g}"))


def _plainly_clean(column: Array) -> bool:
    """Whether the tails hold no code. Most columns are thus spared a sort, which adds 10 to 30% to a fit."""
    least, most = float(np.fmin.reduce(column)), float(np.fmax.reduce(column))
    if least == most:
        return True
    if least in (0, -1, -9) or _is_customary(least) or _is_customary(most):
        return False
    some = sorted(column[:: max(1, len(column) // 40)].tolist())
    if len(some) < 40 or len(set(some)) < len(some) or math.isnan(sum(some)):
        return False
    tails = column[(column < some[1]) | (column > some[-2])]
    tails.sort()
    return bool((tails[1:] != tails[:-1]).all())


def _suspects(column: Array, only_customary: bool) -> list[float]:
    """The values that may be codes: customary ones outside the bulk, and others that repeat far from it."""
    if _plainly_clean(column):
        return []
    values, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    if len(values) < 3:
        return []
    if len(values) < _LEAST_DISTINCT:
        ends = [(values[0], values[1:]), (values[-1], values[:-1])]
        return [float(end) for end, rest in ends if _is_customary(end) and abs(end) > 10 * np.abs(rest).max()]
    # Distances are in widths of the bulk. Each value counts once, so that a common code is no part of it.
    margin = max(2, len(values) // 10)
    low, high = values[margin], values[-1 - margin]
    with np.errstate(over="ignore", invalid="ignore"):
        outside = np.maximum(low - values, values - high) / (high - low)
        steps = np.diff(values, prepend=-np.inf, append=np.inf) / (high - low)
    alone = np.minimum(steps[:-1], steps[1:])
    at_end = np.isinf(np.maximum(steps[:-1], steps[1:]))
    found = []
    for k in np.flatnonzero((outside > 0.5) & ((counts > 1) | at_end)):
        count, value = counts[k], float(values[k])
        if _is_customary(value):
            # Two codes may lie side by side, and the way back from a jump may pass one.
            suspect = count > 1 or (outside[k] > 1 and value not in (99, 99.9, 9.99))
        else:
            far = outside[k] > 3 and alone[k] > 1 and count >= (2 if at_end[k] else 3)
            suspect = far and not only_customary
        if suspect:
            found.append(value)
    lowest = float(values[0])
    if counts[0] > 1 and values[1] >= 0 and lowest not in found:
        # Among counts and prices, a code needs no distance: no such value could occur.
        unlikely = lowest == -9 or (lowest == 0 and alone[0] > 0.5)
        unlikely |= lowest == -1 and not _is_trough(column, lowest)
        if (lowest < 0 and _is_customary(lowest)) or (unlikely and not only_customary):
            found.insert(0, lowest)
    return found


def _is_trough(column: Array, lowest: float) -> bool:
    """Whether a series reaches its lowest value by way of other low ones. A code may stand anywhere."""
    column = column[~np.isnan(column)]
    there = column == lowest
    beside = np.concatenate([column[:-1][there[1:] & ~there[:-1]], column[1:][there[:-1] & ~there[1:]]])
    others = np.sort(column[~there])
    ranks = (others.searchsorted(beside, "left") + others.searchsorted(beside, "right")) / (2 * len(others))
    return bool(ranks.mean() < _LOW_RANK)
