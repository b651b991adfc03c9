"""Tests of linear restrictions on the parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtrc

from stableou.base.checks import Array, Seed
from stableou.base.errors import InputError
from stableou.base.linear import solve_each
from stableou.base.progress import progress_shown, tracked
from stableou.base.text import counted
from stableou.estimators.protocol import Estimates
from stableou.inference.intervals.auto import MOST_BIAS, rate_bias
from stableou.inference.intervals.calibrated import (
    MAX_WORK,
    RESAMPLES,
    Calibrated,
    checked_resamples,
    repeatable,
)
from stableou.inference.restrictions import Restrictions, read_restrictions
from stableou.likelihood.constraint import Constraint

if TYPE_CHECKING:
    from stableou.inference.result import Fit

_TITLES = {"calibrated": "Calibrated test", "lr": "Likelihood-ratio test", "wald": "Wald test"}
# The most steps that are simulated at once.
_BATCH = 2**20


@dataclass(frozen=True)
class HypothesisTest:
    """A test's outcome. `statistic` is twice the log-likelihood that the restrictions cost, or Wald's."""

    hypothesis: str
    method: str
    statistic: float
    df: int
    pvalue: float
    note: str = ""

    def __str__(self) -> str:
        details = f"statistic {self.statistic:.4g}, {counted(self.df, 'restriction')}"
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
    # There is no constraint, and so no likelihood ratio, if a parameter of the noise is linked to another.
    constraint = Constraint.solving(fit.layout, read.matrix, read.values)
    if method is None:
        asymptotic = "lr" if constraint else "wald"
        method = "calibrated" if fit.path.n * resamples <= MAX_WORK else asymptotic
    if not isinstance(method, str) or method not in _TITLES:
        raise InputError(f"The test's method must be one of {', '.join(_TITLES)}, not {method!r}.")
    if constraint is None and method == "lr":
        raise InputError(
            "These restrictions link a parameter of the noise to another one, so the test's method must be "
            "calibrated or wald."
        )

    df, notes = len(read.values), []
    if constraint is None or method == "wald":
        statistic = float(_wald_statistics(read, fit.result)[0])
        if np.isnan(statistic):
            raise InputError("Wald's statistic needs standard errors, which this fit lacks.")
    else:
        at = likelihood.maximum(constraint)
        statistic = likelihood.ratio(at)
        if not at.converged:
            notes.append("No maximum was found under the restrictions, so the ratio is approximate.")

    if method != "calibrated":
        pvalue = float(chdtrc(df, statistic))
        notes += _asymptotic_notes(fit, read, constraint)
    else:
        with progress_shown("Testing"):
            if constraint is None:
                pvalue = _simulated_pvalue(fit, read, statistic, repeatable(rng), resamples)
            else:
                pvalue = Calibrated(likelihood, rng, resamples).test_at(constraint, at)
        if pvalue <= (least := 1 / (resamples + 1)):
            pvalue = least
            notes.append(f"That is the least p-value that {resamples} resamples can show.")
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


def _simulated_pvalue(
    fit: Fit, read: Restrictions, statistic: float, rng: np.random.Generator, resamples: int
) -> float:
    """Wald's statistic against its values in paths that are simulated under the restrictions, and fitted.

    They are drawn at the nearest parameters that meet the restrictions, in the metric of the covariance.
    """
    layout, path, cov = fit.layout, fit.path, np.nan_to_num(fit.result.cov[0])
    errors = read.matrix @ fit.values - read.values
    theta = fit.values - cov @ read.matrix.T @ np.linalg.solve(read.matrix @ cov @ read.matrix.T, errors)
    theta = np.where(layout.logged & (theta <= 0), fit.values, theta.clip(layout.lower, layout.upper))
    # If the range cut that move short, the simulated statistics are still centred on their own truth.
    true, steps = Restrictions(read.matrix, read.matrix @ theta), fit.procedure.steps(theta, path)
    simulated = np.empty(resamples)
    size = max(1, min(_BATCH // path.n, 32))
    for batch in tracked(np.split(simulated, range(size, resamples, size)), "Testing"):
        shocks = fit.objective.law.draw((len(batch), path.n), theta[layout.shape], rng)
        batch[:] = _wald_statistics(true, fit.procedure(path.batch(steps.run_from(path.y, shocks))))
    # A fit that fails counts in favour of the hypothesis.
    return (1 + int(np.count_nonzero(~(simulated < statistic)))) / (resamples + 1)


def _wald_statistics(read: Restrictions, estimates: Estimates) -> Array:
    """The statistic of each row of the estimates."""
    involved = np.flatnonzero(read.matrix.any(axis=0))
    weights = read.matrix[:, involved]
    estimated = estimates.values[:, involved] @ weights.T
    errors = estimated - read.values
    if estimates.log_sigma:
        # A restriction on sigma alone is taken on the log scale, as its interval is.
        logged = read.matrix[:, estimates.layout.logged].any(axis=1)
        alone = logged & (np.count_nonzero(weights, axis=1) == 1)
        errors[:, alone] = estimated[:, alone] * np.log(estimated[:, alone] / read.values[alone])
    cov = weights @ estimates.cov[:, involved][:, :, involved] @ weights.T
    return (errors * solve_each(cov, errors)).sum(axis=1)
