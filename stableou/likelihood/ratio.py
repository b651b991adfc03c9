"""The maximum of a likelihood, and what constraints cost it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import real_array
from stableou.base.errors import InputError
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import search
from stableou.likelihood.objective import Maximum, Objective


class Likelihood:
    """An objective, with its highest maximum, which is sought from the estimate `values`."""

    def __init__(self, objective: Objective, values: ArrayLike) -> None:
        self.objective, self.values = objective, real_array(values, "values")
        self.path, self.layout, self.m = objective.path, objective.layout, objective.m
        if self.values.shape != (self.layout.size,) or not np.isfinite(self.values).all():
            raise InputError("Likelihood-based intervals and tests need an estimate of every parameter.")

    def holding(self, values: dict[int, float]) -> Constraint:
        return Constraint.holding(self.layout, values)

    @cached_property
    def peaks(self) -> list[Maximum]:
        """The maximum that is reached from the estimate, and all others that are found, from the highest."""
        start = self.objective.at(self.values.clip(self.layout.lower, self.layout.upper))
        first = self.objective.maximise(start, self.holding({}))
        if not first.converged:
            raise InputError("The likelihood has no maximum near this estimate, so it gives no ratio.")
        maxima = [peak for peak in search(self.objective, first, self.holding({})) if peak.converged]
        return maxima if maxima and maxima[0].loglik >= first.loglik else [first, *maxima]

    @property
    def best(self) -> Maximum:
        return self.peaks[0]

    def maximum(self, constraint: Constraint) -> Maximum:
        """The highest maximum under the constraint. It does not depend on what was asked before."""
        found = self.objective.maximise(self.best, constraint)
        for peak in self.peaks[1:]:
            # A constraint can only lower a peak.
            if peak.loglik > found.loglik:
                other = self.objective.maximise(peak, constraint)
                found = other if other.loglik > found.loglik else found
        return found if found.converged else search(self.objective, found, constraint)[0]

    def ratio(self, restricted: Maximum) -> float:
        """Twice the log-likelihood that a constraint costs."""
        return max(2 * (self.best.loglik - restricted.loglik), 0.0)
