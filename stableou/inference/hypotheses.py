"""Tests of linear restrictions on the parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from stableou.base.checks import Array, Seed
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
from stableou.inference.restrictions import Restrictions, read_restrictions
from stableou.likelihood.constraint import Constraint, eliminate
from stableou.likelihood.multistart import Likelihood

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
