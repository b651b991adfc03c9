"""Tests of linear restrictions on the parameters."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from stableou.base.checks import Array, Seed, finite_array
from stableou.base.errors import InputError
from stableou.base.linear import solve_each
from stableou.base.progress import progress_shown
from stableou.base.text import counted
from stableou.estimators.protocol import Estimates
from stableou.inference.intervals.auto import MOST_BIAS, rate_bias
from stableou.inference.intervals.calibrated import (
    MAX_WORK,
    RESAMPLES,
    Calibrated,
    checked_resamples,
)
from stableou.likelihood.constraint import Constraint, eliminate
from stableou.likelihood.multistart import Likelihood
from stableou.model.layout import Layout

if TYPE_CHECKING:
    from stableou.inference.result import Fit

_TITLES = {"calibrated": "Calibrated test", "lr": "Likelihood-ratio test", "wald": "Wald test"}
# For each transition and standard error outside a range: more than the likelihood can gain there.
_PENALTY = 100.0


@dataclass(frozen=True)
class HypothesisTest:
    """A test's outcome. `statistic` is Wald's, or twice the log-likelihood that the restrictions cost."""

    hypothesis: str
    method: str
    statistic: float
    df: int
    pvalue: float
    note: str = ""

    def __str__(self) -> str:
        kind = "chi-square" if self.method == "wald" else "likelihood ratio"
        details = f"{kind} {self.statistic:.4g}, {counted(self.df, 'restriction')}"
        line = f"{_TITLES[self.method]} of {self.hypothesis}: p = {self.pvalue:.3g} ({details})."
        return f"{line} {self.note}".rstrip()


def test_restrictions(
    fit: Fit, restrictions: Any, method: str | None = None, rng: Seed = None, resamples: int = RESAMPLES
) -> HypothesisTest:
    """Test linear restrictions, by default with the calibrated test."""
    likelihood, names, resamples = fit.likelihood, fit.names, checked_resamples(resamples)
    if isinstance(restrictions, str) and restrictions == "lam = 0" and "lam" not in names:
        raise InputError(f"This model has no lam. Say what to test, as in '{names[0]} = 0'.")
    read = read_restrictions(restrictions, names, fit.layout)
    if len(known := np.flatnonzero(read.matrix.any(axis=0) & ~fit.layout.free)):
        raise InputError(f"The model fixes {names[known[0]]}, so it cannot be tested.")
    if method is None:
        method = "calibrated" if fit.path.n * resamples <= MAX_WORK else "lr"
    if not isinstance(method, str) or method not in _TITLES:
        raise InputError(f"The test's method must be one of {', '.join(_TITLES)}, not {method!r}.")

    df, notes = len(read.values), []
    constraint = Constraint.solving(fit.layout, read.matrix, read.values)
    if method == "wald":
        statistic = _wald_statistic(read, fit.result)
    else:
        constraint = constraint or _best_of_linked(likelihood, read)
        at = likelihood.maximum(constraint)
        statistic = likelihood.ratio(at)
        if not at.converged:
            notes.append("No maximum was found under the restrictions, so the ratio is approximate.")

    if constraint and method == "calibrated":
        with progress_shown("Testing"):
            pvalue = Calibrated(likelihood, rng, resamples).test_at(constraint, at, read.matrix)
        if pvalue <= (least := 1 / (resamples + 1)):
            pvalue = least
            notes.append(f"That is the least p-value that {resamples} resamples can show.")
    else:
        pvalue = float(chdtrc(df, statistic))
        notes += _asymptotic_notes(fit, read, constraint)
    return HypothesisTest(read.describe(names), method, statistic, df, pvalue, " ".join(notes))


def _asymptotic_notes(fit: Fit, read: Restrictions, constraint: Constraint | None) -> list[str]:
    """Where chi-square, which the user chose, does not hold."""
    layout, notes = fit.layout, []
    if read.matrix[:, layout.drift].any() and rate_bias(fit.objective, fit.values) > MOST_BIAS:
        notes.append("This test may reject too often: the series is too short for its memory.")
    held = constraint.noise.items() if constraint else ()
    if any(layout.free[i] and value in (layout.lower[i], layout.upper[i]) for i, value in held):
        notes.append("Chi-square does not hold on the edge of a range. Use the calibrated test.")
    return notes


def _best_of_linked(likelihood: Likelihood, read: Restrictions) -> Constraint:
    """For restrictions that link a parameter of the noise to another, as `beta = sigma` does.

    A `Constraint` can only hold the noise's parameters at values. This is the one whose values meet the
    restrictions and give the highest likelihood.
    """
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    layout, theta = likelihood.layout, likelihood.best.theta
    pivots, rows = eliminate(np.column_stack([read.matrix, read.values]), layout.drift.stop)
    places = layout.drift.stop + np.flatnonzero(read.matrix[:, layout.noise].any(axis=0))
    on_drift, on_noise = rows[pivots >= 0], rows[pivots < 0]
    # In rough standard errors, the values are `nearest` plus any combination of `directions`.
    units = np.where(layout.logged[places], theta[places], 1.0) / math.sqrt(likelihood.m)
    weights = on_noise[:, places] * units
    nearest = np.linalg.pinv(weights) @ (on_noise[:, -1] - on_noise[:, places] @ theta[places])
    directions = null_space(weights) if len(weights) else np.eye(len(places))
    lower = np.where(layout.logged[places], 1e-9 * theta[places], layout.lower[places])

    def holding(point: Array) -> tuple[Constraint, float]:
        """The constraint at the nearest values within their ranges, and the distance to those."""
        wanted = theta[places] + units * (nearest + directions @ point)
        values = wanted.clip(lower, layout.upper[places])
        matrix = np.vstack([on_drift[:, :-1], np.eye(layout.size)[places]])
        constraint = Constraint.solving(layout, matrix, np.append(on_drift[:, -1], values))
        assert constraint is not None
        return constraint, float(np.abs((wanted - values) / units).sum())

    def loss(point: Array) -> float:
        constraint, outside = holding(point)
        return likelihood.ratio(likelihood.maximum(constraint)) + _PENALTY * likelihood.m * outside

    simplex = np.vstack([np.zeros(directions.shape[1]), np.eye(directions.shape[1])])
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4}
    constraint, outside = holding(minimize(loss, simplex[0], method="Nelder-Mead", options=options).x)
    if outside > 0.01:
        raise InputError("No parameters within their ranges meet these restrictions.")
    return constraint


def _wald_statistic(read: Restrictions, estimates: Estimates) -> float:
    values, cov = estimates.values[0], estimates.cov[0]
    errors = read.matrix @ values - read.values
    if estimates.log_sigma:
        # A restriction on sigma alone is taken on the log scale, as its interval is.
        alone = (np.count_nonzero(read.matrix, axis=1) == 1) & read.matrix[:, estimates.layout.logged].any(
            axis=1
        )
        estimate = read.matrix[alone] @ np.nan_to_num(values)
        errors[alone] = estimate * np.log(estimate / read.values[alone])
    involved = np.flatnonzero(read.matrix.any(axis=0))
    if not np.isfinite(block := cov[np.ix_(involved, involved)]).all():
        raise InputError("Wald's test needs standard errors, which this fit lacks. Use method='lr'.")
    weights = read.matrix[:, involved]
    return float(errors @ solve_each((weights @ block @ weights.T)[np.newaxis], errors[np.newaxis])[0])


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
