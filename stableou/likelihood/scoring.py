"""Starts on a rough likelihood, by Fisher's scoring with less weight on the steps that make it rough.

Where a score-driven recursion magnifies errors, a few steps are very sensitive to theta, and each gives the
likelihood ridges of its own. A step's sensitivity depends only on the past, so the score still has mean zero
at the truth if such steps count for less. Its root is found from much farther away than the highest peak is.
"""

import numpy as np

from stableou.base.checks import Array
from stableou.likelihood.chart import LocalChart
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.objective import Objective
from stableou.likelihood.sums import information_sum
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE

# For each scoring step: the leverage, in multiples of the mean, at which a transition has half its weight.
_HALF_WEIGHT_AT = np.geomspace(2.0, 50.0, 16)
# From the least to the most of the first steps have random weights as well, so that each walk goes elsewhere.
_RANDOM_STEPS = 3, 13


def scoring_start(
    objective: Objective, theta: Array, constraint: Constraint, rng: np.random.Generator
) -> tuple[Array, float]:
    """The highest point on a walk away from theta, and its log-likelihood. The steps need not lead uphill."""
    best, highest, random_steps = theta, -np.inf, rng.integers(*_RANDOM_STEPS, endpoint=True)
    for k, half_weight_at in enumerate(_HALF_WEIGHT_AT):
        weights = rng.exponential(size=objective.m) if k < random_steps else np.ones(objective.m)
        try:
            value, moved = _scoring_step(objective, theta, constraint, weights, half_weight_at)
        except np.linalg.LinAlgError:
            break
        if k >= random_steps and value > highest:
            best, highest = theta, value
        if not np.isfinite(moved).all() or not np.isfinite(objective.linearise(moved).eps).all():
            break
        theta = moved
    return best, highest


def _scoring_step(
    objective: Objective, theta: Array, constraint: Constraint, weights: Array, half_weight_at: float
) -> tuple[float, Array]:
    """The log-likelihood at theta, and the theta after one weighted step."""
    local, shape = objective.linearise(theta), theta[objective.layout.shape]
    chart = objective.chart(theta, constraint)
    density, one_draw = objective.law.partials(local.eps, shape), objective.law.information(shape)
    jacobian = chart.jacobian(theta, local)
    by_mean, by_scale = jacobian.T @ local.mean_slopes, jacobian.T @ local.log_scale_slopes
    rows, free = np.vstack([by_mean, by_scale, np.ones(objective.m)]), np.ix_(chart.free, chart.free)

    def inverse_information(weights: Array) -> Array:
        inverse = np.zeros((len(by_mean),) * 2)
        inverse[free] = np.linalg.inv(information_sum(rows * weights @ rows.T, one_draw, chart.shape)[free])
        return inverse

    damping = np.ones(objective.m)
    for _ in range(3):
        inverse = inverse_information(damping)
        leverage = one_draw[LOCATION, LOCATION] * (by_mean * (inverse @ by_mean)).sum(axis=0)
        leverage += one_draw[LOG_SCALE, LOG_SCALE] * (by_scale * (inverse @ by_scale)).sum(axis=0)
        damping = 1 / (1 + leverage * objective.m / chart.free.sum() / half_weight_at)

    terms = density.scores(local.eps) * weights * damping
    score = by_mean @ terms[LOCATION] + by_scale @ terms[LOG_SCALE]
    score[chart.shape] += terms[SHAPE].sum(axis=1)
    step = inverse_information(damping) @ score
    step /= max(1.0, np.abs(chart.limits(np.sqrt(by_scale**2 @ damping / objective.m)) @ step).max())
    return float(density.logpdf.sum() - local.log_scale.sum()), chart.theta(_inside(chart, step))


def _inside(chart: LocalChart, step: Array) -> Array:
    """The point after the step. An entry goes at most halfway to its bound."""
    origin = chart.origin
    return (origin + step).clip((origin + chart.lower) / 2, (origin + chart.upper) / 2)
