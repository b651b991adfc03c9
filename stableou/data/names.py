"""The names of columns: which one the user means, and what a name says about times."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations

from stableou.base.errors import InputError
from stableou.base.text import listing

_PART_NAMES = {
    "year": ("year", "yyyy", "yy", "yr", "jahr"),
    "month": ("month", "mm", "mo", "mon", "monat"),
    "day": ("day", "dd", "dy", "tag"),
    "hour": ("hour", "hh", "hr", "stunde"),
    "minute": ("minute", "mm", "mn", "mi"),
}
DATE_PARTS = tuple(_PART_NAMES)
_TIME_NAMES = {"t", "time", "date", "datetime", "timestamp", "datum", "zeit", "uhrzeit", "epoch", "unixtime"}
_TIME_NAMES |= {"jd", "mjd", "hjd", "bjd"}
_TIME_WORDS = _TIME_NAMES - {"t"} | {"second", "minute", "hour", "day", "week", "month", "year"}
_TIME_WORDS |= {"step", "period", "unix", "ts", "dt", "yyyymm", "yyyymmdd"}
_TIME_UNITS = {"s", "ms", "us", "ns", "sec", "seconds", "min", "h", "hours", "d", "days", "utc", "local"}
# How many names a message lists, and the length past which a cell is no name.
_LISTED, _LONGEST = 20, 500
_AGE_WORDS = {"age", "ages", "ago", "ka", "kyr", "kyrs", "myr", "bp", "bc", "bce"}
# "CPI year ago" is a lag, and no age.
_PAST = re.compile(
    r"(?i)(?<![a-z])(?!y(ea)?r[\W_]*ago)"
    r"(k?ya?r?s?|ka|cal|years?|age|time)[\W_]*(b\.?p|b2k|bce?|ago)(?![a-z])|before present"
)
# Letters, digits, signs and decimal points. A hyphen between words is no sign.
_SIGNIFICANT = re.compile(r"[^\W_]|[+±]|[<>](?=[\s=]*\d)|\.(?=\d)|^-|-(?=\s*\.?\d|[)\]]|$)")
_PERIOD_WORDS = {"hour", "hours", "he", "period", "interval", "sp", "time", "hhmm"}
_COUNTDOWN_WORDS = {"to", "until", "remaining", "left", "maturity", "expiry"}
_START_WORDS = {"start", "starting", "begin", "beginning", "from", "open", "von", "anfang", "beginn"}
_END_WORDS = {"end", "ending", "to", "until", "stop", "close", "bis", "ende"}


def key(name: object) -> str:
    """A column's name without its letter case, spaces and punctuation. Signs and decimal points stay."""
    text = unicodedata.normalize("NFKC", str(name)).casefold().strip().replace("\u2212", "-")
    text = re.sub(r"(?<=\d)[\s_,/:]+(?=\d)", ".", text)
    return "".join(_SIGNIFICANT.findall(text)) or text


def is_time_name(name: object) -> bool:
    """Whether a column of numbers with this name holds times. A capital T is as often a temperature."""
    bare = re.sub(r"[(\[].*", "", str(name)).strip()
    return bare != "T" and key(bare) in _TIME_NAMES


def hints_at_time(name: object) -> bool:
    """Whether a name such as "trade_date" or "Year" is that of the times, if its values run one way.

    "days_to_maturity" and "step_size" are not.
    """
    words = _words(re.sub(r"[(\[].*", "", str(name)))
    if len(words) == 1:
        return bool({words[0], words[0].removesuffix("s")} & _TIME_WORDS)
    return bool(words) and (words[-1] in _TIME_WORDS or (words[0] in _TIME_NAMES and words[1] in _TIME_UNITS))


def suggests_time(name: object) -> bool:
    return is_time_name(name) or hints_at_time(name)


def clock_format(name: str) -> str:
    """hh:mm or mm:ss, if a name says how to read 12:30. "Minute" does not: it may name bars of a minute."""
    if re.search(r"(?i)(?<![a-z])(hh?[:_]?mm|h|hours?|stunde|uhrzeit|of.?day)(?![a-z])", name):
        return "hh:mm"
    return "mm:ss" if re.search(r"(?i)(?<![a-z])(mm[:_]?ss|m(in)?[:_]s(s|ec)?)(?![a-z])", name) else ""


def is_depth(name: object) -> bool:
    return key(name).startswith("depth")


def hints_at_age(name: object) -> bool:
    """Whether a name such as "Age", "Time (ka)" or "Depth" may be that of times that grow into the past."""
    words = set(_words(name))
    if is_age_name(name) or is_depth(name):
        return True
    return bool(words & _AGE_WORDS or re.search(r"b2k|\bMa\b", str(name))) and not words & {"ce", "ad"}


def is_age_name(name: object) -> bool:
    """Whether a name such as "Age (yr BP)" or "Age (ka)" is plainly that of times that grow into the past."""
    words = set(_words(name))
    return bool(
        _PAST.search(str(name)) or words & {"kya", "mya"} or ("age" in words and words & {"ka", "ma"})
    )


def date_parts(names: Mapping[int, str], parts: Sequence[str] = DATE_PARTS) -> list[int]:
    """The places of columns such as Year, Month and Day, up to the first of `parts` that is absent."""
    found: list[int] = []
    for part in parts:
        # Of "MM" and "mm", the month stands first.
        places = [k for k, name in names.items() if key(name) in _PART_NAMES[part] and k not in found]
        if not places:
            break
        found.append(places[0])
    return found


def hints_at_period(name: object) -> bool:
    """Whether a name such as "Settlement Period" may be that of the parts of a day."""
    return bool(_PERIOD_WORDS.intersection(_words(name)))


def is_countdown(name: object) -> bool:
    return bool(_COUNTDOWN_WORDS.intersection(_words(name)))


def is_start_and_end(first: object, second: object) -> bool:
    return bool(_START_WORDS.intersection(_words(first)) and _END_WORDS.intersection(_words(second)))


def _words(name: object) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", str(name))]


def matches(wanted: object, names: Sequence[object]) -> list[int]:
    """The columns of that name: spelt exactly so or, failing that, nearly."""
    exact = [k for k, name in enumerate(names) if str(name).strip() == str(wanted).strip()]
    spelt = key(wanted)
    return exact or [k for k, name in enumerate(names) if key(name) == spelt]


def quoted(names: Iterable[object]) -> str:
    """The first names in quotes, as a message lists them."""
    return listing([repr(name) for name in names], most=_LISTED)


def column_of(
    wanted: object, names: Sequence[object], source: str, levels: Sequence[Sequence[str]] = ()
) -> int:
    """The place of the one column of that name. Its several headings in `levels` may name it in any order."""
    found = matches(wanted, names)
    if len(found) != 1 and levels:
        spelt = key(wanted)
        found = [k for k, parts in enumerate(levels) if spelt in _spellings(parts)] or found
    if len(found) == 1:
        return found[0]
    shared = len(set(map(str, names))) < len(names)
    shown = [" ".join(parts) for parts in levels] if levels and shared else [str(name) for name in names]
    if found:
        full = [shown[k] for k in found]
        choice = f" Name one in full: {quoted(full)}." if len(set(full)) == len(full) else ""
        numbers = listing([k + 1 for k in found])
        raise InputError(f"{source} has several columns named {wanted!r}: numbers {numbers}.{choice}")
    if len(shown) > _LISTED:
        # The likeliest come first, since not all are shown.
        close = difflib.get_close_matches(str(wanted)[:100], [name[:200] for name in shown[:2_000]], 5, 0.5)
        shown = list(dict.fromkeys([*close, *shown]))
    known = quoted(name[:_LONGEST] for name in shown if name)
    several = all(matches(part, names) for part in str(wanted).split(","))
    hint = " Name one column at a time, as in --x a --x b." if several else ""
    raise InputError(f"{source} has no column {wanted!r}. Its columns are {known}.{hint}")


def _spellings(parts: Sequence[str]) -> set[str]:
    return {key(" ".join(some)) for count in range(1, 5) for some in permutations(parts[-4:], count)}
