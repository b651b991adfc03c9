"""Linear restrictions on the parameters, from text such as "lam = 0, 2*load - wind = 1" or from a matrix."""

import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stableou.base.checks import Array, finite_array
from stableou.base.errors import InputError
from stableou.likelihood.constraint import eliminate
from stableou.model.layout import Layout

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MINUS_SIGN = "\N{MINUS SIGN}"
_SIGNS = {"+": 1.0, "-": -1.0, _MINUS_SIGN: -1.0}
# An operator, or a factor: a linear form in the parameters, followed by its constant.
_Token = str | Array


@dataclass(frozen=True, eq=False)
class Restrictions:
    """matrix @ theta = values, with independent rows."""

    matrix: Array
    values: Array

    def describe(self, names: Sequence[str]) -> str:
        equations = zip(self.matrix, self.values, strict=True)
        return ", ".join(f"{_describe_sum(row, names)} = {value + 0.0:.10g}" for row, value in equations)


def read_restrictions(given: Any, names: Sequence[str], layout: Layout) -> Restrictions:
    """From text, a list of texts, or a pair (matrix, values). A row that others imply is dropped."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        rows = np.array([row for text in texts for row in _equations(text, names, layout)])
    elif isinstance(given, list | tuple) and len(given) == 2:
        rows = _from_matrix(given[0], given[1], names)
    else:
        raise InputError(
            f"restrictions must be text like 'lam = 0' or a pair (matrix, values), not {given!r}."
        )
    if not np.isfinite(rows).all():
        raise InputError("The restrictions hold a number that is too large.")
    pivots, reduced = eliminate(rows, len(names))
    if len(rows) and reduced[pivots < 0, -1].any():
        raise InputError("The restrictions contradict each other: no parameters satisfy them all.")
    if not (pivots >= 0).any():
        raise InputError("The restrictions restrict nothing. Write them like 'lam = 0'.")
    return Restrictions(rows[pivots >= 0, :-1], rows[pivots >= 0, -1])


def _from_matrix(matrix: Any, values: Any, names: Sequence[str]) -> Array:
    left, right = np.atleast_2d(finite_array(matrix, "matrix")), finite_array(values, "values")
    if left.ndim != 2 or left.shape[1] != len(names) or right.shape not in ((), (len(left),)):
        raise InputError(
            f"The restrictions need a matrix with a column for each of {', '.join(names)}, and a value for "
            f"each of its rows, not shapes {left.shape} and {right.shape}."
        )
    return np.column_stack([left, np.broadcast_to(right, len(left))])


def _equations(text: str, names: Sequence[str], layout: Layout) -> list[Array]:
    """Rows (coefficients..., value). `a = b = 0` gives two."""
    tokens = _tokens(text, names, layout)
    rows: list[Array] = []
    while tokens:
        left, before = _sum(tokens, text), len(rows)
        while _take(tokens, "="):
            right = _sum(tokens, text)
            rows.append(np.append((left - right)[:-1], right[-1] - left[-1]))
            left = right
        if len(rows) == before or (tokens and not _take(tokens, ",;")):
            raise _unreadable(text)
    return rows


def _tokens(text: str, names: Sequence[str], layout: Layout) -> deque[_Token]:
    """A name may hold any character, so at each place the longest one that fits is taken."""
    aliases = {name: i for i, name in enumerate(layout.names)}
    aliases |= {"lambda": aliases["lam"]} if "lam" in aliases else {}
    places = aliases | {name: i for i, name in enumerate(names)}
    known = "|".join(re.escape(name) for name in sorted(filter(None, places), key=len, reverse=True))
    pattern = re.compile(rf"(?P<name>{known})(?![\w.])|(?P<number>{_NUMBER})|==|[-{_MINUS_SIGN}+*/=,;]|\s+")
    tokens: deque[_Token] = deque()
    axes, place = np.eye(len(names) + 1), 0
    while place < len(text):
        found = pattern.match(text, place)
        if found is None:
            raise InputError(
                f"In the restrictions {text!r}, {text[place:]!r} starts with no parameter's name. "
                f"The names are {', '.join(names)}."
            )
        if found["name"] and (names.count(found["name"]) > 1 or re.fullmatch(_NUMBER, found["name"])):
            raise InputError(
                f"In the restrictions {text!r}, {found['name']!r} is ambiguous. Call the covariates mu1, "
                "mu2 and so on, and write a number that is also a name with a decimal point."
            )
        if found["name"] or found["number"]:
            tokens.append(axes[places[found["name"]]] if found["name"] else _constant(found["number"], axes))
        elif not found[0].isspace():
            tokens.append(found[0][0])
        place = found.end()
    return tokens


def _constant(number: str, axes: Array) -> Array:
    return np.append(axes[-1, :-1], float(number))


def _take(tokens: deque[_Token], operators: str) -> str:
    """The next token, which is removed, if it is one of these operators; else the empty text."""
    if tokens and isinstance(tokens[0], str) and tokens[0] in operators:
        return str(tokens.popleft())
    return ""


def _sum(tokens: deque[_Token], text: str) -> Array:
    total = _product(tokens, text)
    while sign := _take(tokens, "".join(_SIGNS)):
        total = total + _SIGNS[sign] * _product(tokens, text)
    return total


def _product(tokens: deque[_Token], text: str) -> Array:
    product = _factor(tokens, text)
    while (operator := _take(tokens, "*/")) or (tokens and not isinstance(tokens[0], str)):
        factor = _factor(tokens, text)
        named, was_named = factor[:-1].any(), product[:-1].any()
        if not operator and (was_named or not named):  # Only "2 load" may leave out its operator.
            raise _unreadable(text)
        if (named and was_named) or (operator == "/" and not factor[-1]):
            raise InputError(f"The restrictions {text!r} must be linear, with no division by zero.")
        with np.errstate(all="ignore"):
            if operator == "/":
                product = product / factor[-1]
            else:
                product = factor * product[-1] if named else product * factor[-1]
    return product


def _factor(tokens: deque[_Token], text: str) -> Array:
    sign = _SIGNS.get(_take(tokens, "".join(_SIGNS)), 1.0)
    factor = tokens.popleft() if tokens else ""
    if isinstance(factor, str):
        raise _unreadable(text)
    return sign * factor


def _unreadable(text: str) -> InputError:
    return InputError(
        f"The restrictions {text!r} are not equations between sums, like 'lam = 0, mu1 - 2*mu2 = 0.5'."
    )


def _describe_sum(row: Array, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.10g}*'}{name}"
        for weight, name in zip(row, names, strict=True)
        if weight
    ]
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
