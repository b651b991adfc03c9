"""Tests of linear restrictions on the parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from stableou.base.checks import Seed
from stableou.base.errors import InputError
from stableou.base.linear import solve_each
from stableou.estimators.protocol import Estimates
from stableou.inference.intervals.calibrated import RESAMPLES, CalibratedTest
from stableou.inference.intervals.trust import drift_risk, noise_risk
from stableou.inference.restrictions import Restrictions, read_restrictions
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.ratio import Likelihood

if TYPE_CHECKING:
    from stableou.inference.result import Fit

_TITLES = {"calibrated": "Calibrated test", "lr": "Likelihood-ratio test", "wald": "Wald test"}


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
        statistic = f"{'chi-square' if self.method == 'wald' else 'likelihood ratio'} {self.statistic:.4g}"
        count = f"{self.df} restriction{'s' * (self.df > 1)}"
        line = f"{_TITLES[self.method]} of {self.hypothesis}: p = {self.pvalue:.3g} ({statistic}, {count})."
        return f"{line} {self.note}".rstrip()


def test_restrictions(
    fitted: Fit, restrictions: Any, method: str | None = None, rng: Seed = None, resamples: int = RESAMPLES
) -> HypothesisTest:
    """Test linear restrictions, by default with the most reliable method that applies to them."""
    likelihood, names = fitted.likelihood, fitted.names
    if isinstance(restrictions, str) and restrictions == "lam = 0" and "lam" not in names:
        raise InputError(f"This model has no lam. Say what to test, as in '{names[0]} = 0'.")
    read = read_restrictions(restrictions, names, fitted.layout)
    for place in np.flatnonzero(read.matrix.any(axis=0) & ~fitted.layout.free)[:1]:
        raise InputError(f"The model fixes {names[place]}, so it cannot be tested.")
    constraint = Constraint.solving(fitted.layout, read.matrix, read.values)
    method = _checked_method(method, constraint)
    hypothesis, df, notes = read.describe(names), len(read.values), []
    if constraint is None or method == "wald":
        statistic = _wald_statistic(read, fitted.result)
        pvalue = float(chdtrc(df, statistic))
    else:
        at = likelihood.maximum(constraint)
        statistic = likelihood.ratio(at)
        pvalue = float(chdtrc(df, statistic))
        if method == "calibrated":
            test = CalibratedTest(likelihood, rng, resamples)
            least, pvalue = 1 / (test.resamples + 1), test.pvalue(constraint, at)
            if pvalue <= least:
                pvalue = least
                notes.append(f"That is the least p-value that {resamples} resamples can show.")
        if not at.converged:
            notes.append("No maximum was found under the restrictions, so the ratio is approximate.")
    if method != "calibrated" and (risk := _risk(read, likelihood)):
        notes.append(f"This test may reject too often: {risk}.")
    if method != "calibrated" and constraint and _on_edge(constraint):
        notes.append("Chi-square does not hold on the edge of a range. Use the calibrated test.")
    return HypothesisTest(hypothesis, method, statistic, df, pvalue, " ".join(notes))


def _on_edge(constraint: Constraint) -> bool:
    at = constraint.layout
    return any(at.free[i] and value in (at.lower[i], at.upper[i]) for i, value in constraint.noise.items())


def _risk(read: Restrictions, likelihood: Likelihood) -> str | None:
    risks = ((likelihood.layout.drift, drift_risk), (likelihood.layout.noise, noise_risk))
    found = (
        risk(likelihood.objective, likelihood.values) for block, risk in risks if read.matrix[:, block].any()
    )
    return next(filter(None, found), None)


def _checked_method(method: str | None, constraint: Constraint | None) -> str:
    if constraint is None:
        possible, why = ["wald"], "link a parameter of the noise to another one"
    elif constraint.on_drift and constraint.on_noise:
        possible, why = ["lr", "wald"], "bind both the drift and the noise"
    else:
        possible, why = list(_TITLES), ""
    if method is None:
        return possible[0]
    if not isinstance(method, str) or method not in _TITLES:
        raise InputError(f"The test's method must be one of {', '.join(_TITLES)}, not {method!r}.")
    if method not in possible:
        raise InputError(f"These restrictions {why}, so the test's method must be {' or '.join(possible)}.")
    return method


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
