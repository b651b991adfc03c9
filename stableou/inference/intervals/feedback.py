"""How a shock feeds back into the regressors of later steps, through the level of Y.

This is what biases the rate of reversion in a short series, and what resampling has to rebuild.
"""

from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.likelihood.objective import Objective


class Feedback:
    """The used steps of a path at one theta. Every array has a column for each step."""

    def __init__(self, objective: Objective, theta: Array) -> None:
        path, self.local = objective.path, objective.linearise(theta)
        self.scale = np.broadcast_to(np.exp(self.local.log_scale), objective.m)
        self.decay = np.broadcast_to(objective.dynamics.steps(theta).decay, objective.m)
        # The derivatives of the decay, with a row for each parameter.
        self.decay_slopes = self._decay_slopes(objective, theta)
        # The free parameters that move the decay. They come first in theta.
        self.rates = np.flatnonzero(self.decay_slopes.any(axis=1) & objective.layout.free)
        self.h = step_lengths(objective)
        # What is kept of the level between the end of a step and the start of the next that is used.
        self.bridge = np.ones(objective.m)
        if path.used is not None:
            starts, ends = path.t[:-1][path.used], path.t[1:][path.used]
            rate = -np.log(np.maximum(np.abs(self.decay), 1e-300)).sum() / self.h.sum()
            self.bridge[:-1] = np.exp(-rate * (starts[1:] - ends[:-1]))

    def _decay_slopes(self, objective: Objective, theta: Array) -> Array:
        """The mean is linear in Y, so a difference is exact, once the scale does not follow the residuals."""
        still, local = theta.copy(), self.local
        if objective.layout.volatility:
            still[objective.layout.volatility] = 0.0
            local = objective.linearise(still)
        rise = np.abs(objective.before).max() + self.scale.max()
        raised = objective.dynamics.linearise(still, objective.before + rise, objective.after)
        return (raised.mean_slopes - local.mean_slopes) * (np.exp(local.log_scale) / rise)


def step_lengths(objective: Objective) -> Array:
    path = objective.path
    lengths: Any = path.h if path.times is None else np.diff(path.times)[path.rows]
    return np.broadcast_to(lengths, objective.m)


def has_one_rate(objective: Objective, theta: Array) -> bool:
    """Whether each step keeps exp(-lam h) of the level, with a lam that is estimated."""
    at = objective.layout
    if "lam" not in at.names or not at.free[at.lam]:
        return False
    # Away from theta, where other coefficients of the rate might happen to be 0.
    moved, h = theta.copy(), step_lengths(objective)
    moved[at.drift] = 0.7 / h.mean()
    with np.errstate(all="ignore"):
        decay = objective.dynamics.steps(moved).decay
    return bool(np.allclose(decay, np.exp(-moved[at.lam] * h), rtol=1e-9, atol=1e-300))
