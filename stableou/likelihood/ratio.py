"""The maximum of a likelihood, and what constraints cost it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import real_array
from stableou.base.errors import InputError
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.objective import Maximum, Objective


class Likelihood:
    """An objective, with the local maximum that is reached from the estimate `values`."""

    def __init__(self, objective: Objective, values: ArrayLike) -> None:
        self.objective, self.values = objective, real_array(values, "values")
        self.path, self.layout, self.m = objective.path, objective.layout, objective.m
        if self.values.shape != (self.layout.size,) or not np.isfinite(self.values).all():
            raise InputError("Likelihood-based intervals and tests need an estimate of every parameter.")

    def holding(self, values: dict[int, float]) -> Constraint:
        return Constraint.holding(self.layout, values)

    @cached_property
    def best(self) -> Maximum:
        start = self.objective.at(self.values.clip(self.layout.lower, self.layout.upper))
        found = self.objective.maximise(start, self.holding({}))
        if not found.converged:
            raise InputError("The likelihood has no maximum near this estimate, so it gives no ratio.")
        return found

    def maximum(self, constraint: Constraint) -> Maximum:
        """The constrained maximum. It is always reached from `best`, whatever was asked before."""
        found = self.objective.maximise(self.best, constraint)
        if found.converged or constraint.holds_lam or "lam" not in self.layout.names:
            return found
        # A search can run off towards lam = infinity when the maximum lies on the other side.
        still = self.best.theta.copy()
        still[self.layout.drift] = 0.0
        other = self.objective.maximise(replace(self.best, theta=still), constraint)
        return other if other.loglik > found.loglik else found

    def ratio(self, restricted: Maximum) -> float:
        """Twice the log-likelihood that a constraint costs."""
        return max(2 * (self.best.loglik - restricted.loglik), 0.0)
