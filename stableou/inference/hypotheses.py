"""Tests of linear restrictions on the parameters, given as a matrix or as text like "2*load - wind = 1"."""

import math
import re
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from stableou.base.checks import Array, Seed, finite_array
from stableou.base.errors import InputError
from stableou.base.linear import solve_each
from stableou.base.progress import progress_shown
from stableou.base.text import counted
from stableou.estimators.protocol import Estimates
from stableou.inference.estimation import Estimation
from stableou.inference.intervals.calibrated import MAX_WORK, Calibrated, checked_resamples
from stableou.inference.intervals.feedback import short_for_its_memory
from stableou.likelihood.constraint import Constraint, eliminate
from stableou.likelihood.multistart import Likelihood
from stableou.model.layout import Layout

_TITLES = {"calibrated": "Calibrated test", "lr": "Likelihood-ratio test", "wald": "Wald test"}
# The penalty for leaving a range, per transition and standard error. The likelihood cannot gain as much.
_PENALTY = 100.0
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MINUS_SIGN = "\N{MINUS SIGN}"
_SIGNS = {"+": 1.0, "-": -1.0, _MINUS_SIGN: -1.0}
# Text, a list of texts, or a pair (matrix, values).
GivenRestrictions = str | Sequence[str] | tuple[ArrayLike, ArrayLike]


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


@dataclass(frozen=True, eq=False)
class Restrictions:
    """matrix @ theta = values, with independent rows."""

    matrix: Array
    values: Array

    def describe(self, names: Sequence[str]) -> str:
        equations = zip(self.matrix, self.values, strict=True)
        return ", ".join(f"{_describe_sum(row, names)} = {value + 0.0:.10g}" for row, value in equations)


def test_restrictions(
    fit: Estimation, given: GivenRestrictions, method: str | None, rng: Seed, resamples: int
) -> HypothesisTest:
    """Test linear restrictions. The arguments are those of `Fit.test`."""
    likelihood, names, resamples = fit.likelihood, fit.names, checked_resamples(resamples)
    if isinstance(given, str) and given == "lam = 0" and "lam" not in names:
        raise InputError(f"This model has no lam. Say what to test, as in '{names[0]} = 0'.")
    restrictions = read_restrictions(given, names, fit.layout)
    known = np.flatnonzero(restrictions.matrix.any(axis=0) & ~fit.layout.free)
    if len(known):
        raise InputError(f"The model fixes {names[known[0]]}, so it cannot be tested.")
    if method is None:
        method = "calibrated" if fit.path.n * resamples <= MAX_WORK else "lr"
    if not isinstance(method, str) or method not in _TITLES:
        raise InputError(f"The test's method must be one of {', '.join(_TITLES)}, not {method!r}.")

    df, notes = len(restrictions.values), []
    constraint = Constraint.solving(fit.layout, restrictions.matrix, restrictions.values)
    if method == "wald":
        statistic = _wald_statistic(restrictions, fit.estimates)
    else:
        constraint = constraint or _best_of_linked(likelihood, restrictions)
        restricted = likelihood.maximum(constraint)
        statistic = likelihood.ratio(restricted)
        if not restricted.converged:
            notes.append("No maximum was found under the restrictions, so the ratio is approximate.")

    if constraint and method == "calibrated":
        calibrated = Calibrated(likelihood, rng, resamples)
        with progress_shown("Testing"):
            pvalue = calibrated.test_at(constraint, restricted, restrictions.matrix)
        least = 1 / (resamples + 1)
        if pvalue <= least:
            pvalue = least
            notes.append(f"That is the least p-value that {resamples} resamples can show.")
    else:
        pvalue = float(chdtrc(df, statistic))
        notes += _asymptotic_notes(fit, restrictions, constraint)
    return HypothesisTest(restrictions.describe(names), method, statistic, df, pvalue, " ".join(notes))


def _asymptotic_notes(
    fit: Estimation, restrictions: Restrictions, constraint: Constraint | None
) -> list[str]:
    """Return a note for each reason why chi-square does not hold for this test."""
    layout, notes = fit.layout, []
    if restrictions.matrix[:, layout.drift].any() and short_for_its_memory(fit.objective, fit.values):
        notes.append("This test may reject too often: the series is too short for its memory.")
    held = constraint.noise.items() if constraint else ()
    if any(layout.free[i] and value in (layout.lower[i], layout.upper[i]) for i, value in held):
        notes.append("Chi-square does not hold on the edge of a range. Use the calibrated test.")
    return notes


def _best_of_linked(likelihood: Likelihood, restrictions: Restrictions) -> Constraint:
    """Return the constraint for restrictions that link the noise to another parameter, like `beta = sigma`.

    A `Constraint` can only hold the noise's parameters at values. This is the one whose values meet the
    restrictions and give the highest likelihood.
    """
    from scipy.linalg import null_space
    from scipy.optimize import minimize

    layout, theta = likelihood.layout, likelihood.best.theta
    pivots, rows = eliminate(np.column_stack([restrictions.matrix, restrictions.values]), layout.drift.stop)
    places = layout.drift.stop + np.flatnonzero(restrictions.matrix[:, layout.noise].any(axis=0))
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


def _wald_statistic(restrictions: Restrictions, estimates: Estimates) -> float:
    values, cov = estimates.values[0], estimates.cov[0]
    errors = restrictions.matrix @ values - restrictions.values
    if estimates.log_sigma:
        # A restriction on sigma alone is taken on the log scale, as its interval is.
        on_sigma = restrictions.matrix[:, estimates.layout.logged].any(axis=1)
        alone = on_sigma & (np.count_nonzero(restrictions.matrix, axis=1) == 1)
        estimate = restrictions.matrix[alone] @ np.nan_to_num(values)
        errors[alone] = estimate * np.log(estimate / restrictions.values[alone])
    involved = np.flatnonzero(restrictions.matrix.any(axis=0))
    block = cov[np.ix_(involved, involved)]
    if not np.isfinite(block).all():
        raise InputError("Wald's test needs standard errors, which this fit lacks. Use method='lr'.")
    weights = restrictions.matrix[:, involved]
    return float(errors @ solve_each((weights @ block @ weights.T)[np.newaxis], errors[np.newaxis])[0])


def read_restrictions(given: object, names: Sequence[str], layout: Layout) -> Restrictions:
    """Return the restrictions in text, a list of texts, or a pair (matrix, values), less redundant rows."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, list | tuple) and all(isinstance(text, str) for text in texts):
        rows = np.array([row for text in texts for row in _Parser(text, names, layout).equations()])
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


def _from_matrix(matrix: ArrayLike, values: ArrayLike, names: Sequence[str]) -> Array:
    left, right = np.atleast_2d(finite_array(matrix, "matrix")), finite_array(values, "values")
    if left.ndim != 2 or left.shape[1] != len(names) or right.shape not in ((), (len(left),)):
        raise InputError(
            f"The restrictions need a matrix with a column for each of {', '.join(names)}, and a value for "
            f"each of its rows, not shapes {left.shape} and {right.shape}."
        )
    return np.column_stack([left, np.broadcast_to(right, len(left))])


class _Parser:
    """A recursive-descent parser of equations between linear forms.

    A form is an array of the coefficients of the parameters, followed by a constant.
    """

    def __init__(self, text: str, names: Sequence[str], layout: Layout) -> None:
        self._text, self._tokens = text, _tokens(text, names, layout)

    def equations(self) -> list[Array]:
        """Return a row (coefficients..., value) for each equation. `a = b = 0` gives two."""
        rows: list[Array] = []
        while self._tokens:
            left, before = self._sum(), len(rows)
            while self._take("="):
                right = self._sum()
                rows.append(np.append((left - right)[:-1], right[-1] - left[-1]))
                left = right
            if len(rows) == before or (self._tokens and not self._take(",", ";")):
                raise self._unreadable()
        return rows

    def _sum(self) -> Array:
        total = self._product()
        while sign := self._take(*_SIGNS):
            total = total + _SIGNS[sign] * self._product()
        return total

    def _product(self) -> Array:
        product = self._factor()
        while (operator := self._take("*", "/")) or (self._tokens and not isinstance(self._tokens[0], str)):
            factor = self._factor()
            named, was_named = factor[:-1].any(), product[:-1].any()
            if not operator and (was_named or not named):  # Only "2 load" may leave out its operator.
                raise self._unreadable()
            if (named and was_named) or (operator == "/" and not factor[-1]):
                raise InputError(f"The restrictions {self._text!r} must be linear, with no division by zero.")
            with np.errstate(all="ignore"):
                if operator == "/":
                    product = product / factor[-1]
                else:
                    product = factor * product[-1] if named else product * factor[-1]
        return product

    def _factor(self) -> Array:
        sign = _SIGNS.get(self._take(*_SIGNS), 1.0)
        factor = self._tokens.popleft() if self._tokens else ""
        if isinstance(factor, str):
            raise self._unreadable()
        return sign * factor

    def _take(self, *operators: str) -> str:
        """Remove and return the next token if it is one of these operators. Otherwise return no text."""
        if self._tokens and isinstance(self._tokens[0], str) and self._tokens[0] in operators:
            return str(self._tokens.popleft())
        return ""

    def _unreadable(self) -> InputError:
        return InputError(
            f"The restrictions {self._text!r} are not equations between sums, like "
            "'lam = 0, mu1 - 2*mu2 = 0.5'."
        )


def _tokens(text: str, names: Sequence[str], layout: Layout) -> deque[str | Array]:
    """Split the text into operators and forms, with a form for each name and number.

    A name may hold any character, so at each place the longest one that fits is taken.
    """
    aliases = {name: i for i, name in enumerate(layout.names)}
    if "lam" in aliases:
        aliases["lambda"] = aliases["lam"]
    places = aliases | {name: i for i, name in enumerate(names)}
    known = "|".join(re.escape(name) for name in sorted(filter(None, places), key=len, reverse=True))
    pattern = re.compile(rf"(?P<name>{known})(?![\w.])|(?P<number>{_NUMBER})|==|[-{_MINUS_SIGN}+*/=,;]|\s+")
    tokens: deque[str | Array] = deque()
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
        if found["name"]:
            tokens.append(axes[places[found["name"]]])
        elif found["number"]:
            tokens.append(np.append(np.zeros(len(names)), float(found["number"])))
        elif not found[0].isspace():
            tokens.append(found[0][0])
        place = found.end()
    return tokens


def _describe_sum(row: Array, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.10g}*'}{name}"
        for weight, name in zip(row, names, strict=True)
        if weight
    ]
    text = " ".join(terms)
    return text[2:] if text[0] == "+" else f"-{text[2:]}"
