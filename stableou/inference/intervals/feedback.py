"""Why the drift's estimates are not normal in a short series: feedback through Y, and high leverage.

A shock moves all later values of Y, which are also regressors. That biases the rate of reversion, and is what
resampling has to rebuild. And with heavy tails, a few steps may carry most of the information on an estimate.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.base.linear import orthonormal
from stableou.likelihood.objective import Objective
from stableou.model.law import LOCATION

# In the units of `_rate_bias`: the most that asymptotic intervals and tests can bear.
_MOST_BIAS = 0.3


class Feedback:
    """How a shock in each used step of a path carries on, at one theta. Arrays have a column for each step.

    Attributes:
        h, scale: the length of each step, and the scale of its noise.
        decay: the share of the level that each step keeps.
        bridge: the share that is kept from the end of a step to the start of the next that is used.
    """

    def __init__(self, objective: Objective, theta: Array) -> None:
        self._objective, self._theta = objective, theta
        path, m = objective.path, objective.m
        self.h = np.broadcast_to(step_lengths(objective), m)
        self.scale = np.broadcast_to(np.exp(objective.outline(theta).log_scale), m)
        self.decay = np.broadcast_to(objective.dynamics.steps(theta).decay, m)
        self.bridge = np.ones(m)
        if path.used is not None:
            starts, ends = path.t[:-1][path.used], path.t[1:][path.used]
            rate = -np.log(np.maximum(np.abs(self.decay), 1e-300)).sum() / self.h.sum()
            self.bridge[:-1] = np.exp(-rate * (starts[1:] - ends[:-1]))

    @cached_property
    def decay_slopes(self) -> Array:
        """The derivatives of the decay, with a row for each parameter."""
        # The mean is linear in Y, so a difference is exact, once the scale does not follow the residuals.
        objective, theta = self._objective, self._theta.copy()
        if objective.layout.volatility:
            theta[objective.layout.volatility] = 0.0
        local = objective.linearise(theta)
        rise = np.abs(objective.before).max() + self.scale.max()
        raised = objective.dynamics.linearise(theta, objective.before + rise, objective.after)
        return (raised.mean_slopes - local.mean_slopes) * (np.exp(local.log_scale) / rise)

    @cached_property
    def rates(self) -> NDArray[np.intp]:
        """The places of the free parameters that move the decay. They come first in theta."""
        return np.flatnonzero(self.decay_slopes.any(axis=1) & self._objective.layout.free)


def step_lengths(objective: Objective) -> Array:
    """Return the length of each used step, or one for all if the times are even."""
    path = objective.path
    return np.array([path.h]) if path.times is None else np.diff(path.times)[path.rows]


def has_one_rate(objective: Objective, theta: Array) -> bool:
    """Whether each step keeps exp(-lam h) of the level, with a lam that is estimated."""
    layout = objective.layout
    if "lam" not in layout.names or not layout.free[layout.lam]:
        return False
    # Away from theta, where other coefficients of the rate might happen to be 0.
    moved, h = theta.copy(), step_lengths(objective)
    moved[layout.drift] = 0.7 / h.mean()
    with np.errstate(all="ignore"):
        decay = objective.dynamics.steps(moved).decay
    return bool(np.allclose(decay, np.exp(-moved[layout.lam] * h), rtol=1e-9, atol=1e-300))


def short_for_its_memory(objective: Objective, theta: Array) -> bool:
    """Whether the rate of reversion is too biased for asymptotic intervals and tests.

    With k coefficients in the drift and a = exp(-lam h), that is when k se(a) min(m, 1/(1 - a)) > 0.3.
    """
    return _rate_bias(objective, theta) > _MOST_BIAS


def _rate_bias(objective: Objective, theta: Array) -> float:
    """Return a rough size of the bias in the rate of reversion, in standard errors."""
    layout, m, feedback = objective.layout, objective.m, Feedback(objective, theta)
    places, rates = np.flatnonzero(layout.free[layout.drift]), len(feedback.rates)
    if not rates:
        return 0.0
    backward = orthonormal(objective.linearise(theta).mean_slopes[places])[1]
    by_direction = backward[:rates, :rates].T @ feedback.decay_slopes[feedback.rates]
    information = m * objective.law.information(theta[layout.shape])[LOCATION, LOCATION]
    stderr = np.linalg.norm(by_direction, axis=0).mean() / math.sqrt(information)
    return float(len(places) * stderr / max(1 - feedback.decay.mean(), 1 / m))


def effective_steps(influence: Array) -> float:
    """Return (sum u^2)^2 / sum u^4: how many steps in effect carry an estimate, given their influences u."""
    squares = np.square(influence / np.abs(influence).max())
    return float(squares.sum() ** 2 / (squares @ squares))


def bartlett_factor(objective: Objective, theta: Array, count: float) -> float:
    """Bartlett's factor for the likelihood ratio of a coefficient that `count` steps carry.

    With one step, the ratio is twice the log density that its shock loses to the mode, and its 95% point is
    known. The excess of that over chi-square's is taken to fall like 1/count, as Bartlett's does.
    """
    law, shape = objective.law, theta[objective.layout.shape]
    mode, *tails = law.logpdf(np.append(0.0, law.ppf(np.array([0.025, 0.975]), shape)), shape)
    return 1 + max(2 * (mode - min(tails)) / ndtri(0.975) ** 2 - 1, 0.0) / count
