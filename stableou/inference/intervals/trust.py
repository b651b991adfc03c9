"""When the asymptotic intervals are not to be trusted.

The thresholds come from simulation; docs/intervals.md gives the coverage of the fits that pass them.
"""

import math

import numpy as np

from stableou.base.checks import Array
from stableou.base.linear import orthonormal
from stableou.base.text import listing
from stableou.inference.intervals.feedback import Feedback
from stableou.likelihood.objective import Objective
from stableou.model.law import LOCATION
from stableou.model.layout import Layout

_ROWS_PER_COEFFICIENT = 50
_MOST_BIAS = 0.4
_FEWEST_LEVERS = 25
_FEWEST_JUMPS = 250
# Below this, the error of taking X at the left end of a step shows beside the noise.
_SHARP_BETA = 0.9
# In standard errors: a gain so near 0 leaves keep poorly determined.
_LEAST_GAIN = 5.0


def asymptotic_warning(objective: Objective, values: Array, corrected: bool = False) -> str | None:
    """Why Wald's intervals, or the corrected ones, may miss too often for this fit, or None."""
    at = objective.layout
    risks = (at.drift, drift_risk(objective, values, corrected)), (at.noise, noise_risk(objective, values))
    sentences = [
        f"The asymptotic intervals for {_free_names(at, block)} may miss too often: {why}."
        for block, why in risks
        if why
    ]
    if sentences:
        sentences.append("Use the calibrated intervals.")
    if values[at.beta] < _SHARP_BETA and np.ptp(objective.path.x[:-1][objective.path.rows], axis=0).any():
        sentences.append(
            f"With beta under {_SHARP_BETA}, no interval for lam or mu allows for errors in the covariates, "
            "such as their change within a step when they are only sampled."
        )
    return " ".join(sentences) or None


def drift_risk(objective: Objective, values: Array, corrected: bool = False) -> str | None:
    """What is wrong with the normal approximation for the drift, if anything."""
    at, m = objective.layout, objective.m
    places = np.flatnonzero(at.free[at.drift])
    if not (len(places) and np.isfinite(values).all()):
        return None
    if m < _ROWS_PER_COEFFICIENT * len(places):
        return f"there are fewer than {_ROWS_PER_COEFFICIENT} transitions for each of them"
    feedback = Feedback(objective, values)
    if not (r := len(feedback.rates)):
        return None
    columns, backward = orthonormal(feedback.local.mean_slopes[places])
    # The autoregression's bias, in standard errors, grows with its standard error, with the number of steps
    # for which a shock is remembered, and with the number of coefficients.
    by_direction = backward[:r, :r].T @ feedback.decay_slopes[feedback.rates]
    information = m * objective.law.information(values[at.shape])[LOCATION, LOCATION]
    stderr = np.linalg.norm(by_direction, axis=0).mean() / math.sqrt(information)
    memory, rate = 1 / max(1 - feedback.decay.mean(), 1 / m), at.names[feedback.rates[0]]
    if len(places) * stderr * memory > _MOST_BIAS and not corrected:
        biased = "lam upwards" if rate == "lam" else "the rate of reversion upwards"
        return f"the series is too short for its memory and its covariates, which biases {biased}"
    if m / np.mean(columns[0] ** 4) < _FEWEST_LEVERS:
        return f"a few spikes carry most of the information on {rate}"
    return None


def noise_risk(objective: Objective, values: Array) -> str | None:
    """What is wrong with the normal approximation for the shape and the scale, if anything."""
    at, m = objective.layout, objective.m
    if not at.free[at.noise].any():
        return None
    if m < 2 * _FEWEST_JUMPS:
        return f"there are fewer than {2 * _FEWEST_JUMPS} transitions"
    if at.free[at.shape].any() and m * (2 - values[at.beta]) < _FEWEST_JUMPS:
        return "so near beta = 2, they rest on too few large jumps"
    if at.volatility and at.free[at.volatility].all():
        gain, variance = values[at.volatility][-1], objective.covariance(values).diagonal()[at.volatility][-1]
        if not gain > _LEAST_GAIN * math.sqrt(variance):
            return "the sizes cluster too little to determine keep and gain well"
    return None


def _free_names(layout: Layout, block: slice) -> str:
    names = ("mu" if slot.covariate else slot.name for slot in layout.slots[block] if slot.fixed is None)
    return listing(list(dict.fromkeys(names)))
