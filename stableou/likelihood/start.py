"""A start for the maximum of any likelihood: LAD for the drift, and the law's own estimate from what is left.

Each is a step on the model as it is linearised at the last values, so they are taken in turns.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import solve_definite, well_conditioned
from stableou.base.text import listing
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.lad import solve
from stableou.likelihood.objective import Objective, picked
from stableou.likelihood.simplex import absolute_sum, fill_gram
from stableou.model.dynamics import Linearised

_MOST_TURNS = 30
_HALVINGS = 12
# The turns end once the linear model has held, and the log weights move less than this.
_REWEIGHTING = 0.4
# A log scale is near enough within this.
_SETTLED = 0.03
# A step that moves the residuals by less than this share of their scale leaves the noise as it is.
_UNMOVED = 0.2


def first_guess(objective: Objective) -> Array:
    """The fixed values, and each other parameter's own start."""
    at = objective.layout
    theta = np.array([slot.start if slot.fixed is None else slot.fixed for slot in at.slots])
    if "lam" in at.names and at.free[at.lam] and theta[at.lam] == 0:
        # With no reversion at all, a baseline would be seen only through its changes.
        theta[at.lam] = 1 / objective.path.T
    return theta


def rough_estimate(
    objective: Objective, constraint: Constraint, turns: int = _MOST_TURNS, self_weighted: bool = False
) -> Array:
    """A start whose drift meets the constraint. If `self_weighted`, rows of great leverage count for little.

    It is consistent under skew, because the law's location is estimated along with its shape.
    """
    at, theta = objective.layout, constraint.applied_to(first_guess(objective))
    guessed, volatility = theta.copy(), at.volatility or slice(0)
    theta[volatility], sample, scaled = 0.0, objective.sample, False
    weights = _self_weights(objective.directions(theta, constraint)[0]) if self_weighted else None
    for _ in range(turns):
        before = picked(objective.outline(theta).log_scale, sample)
        theta, miss = _turn(objective, theta, constraint, scaled, weights)
        change = picked(objective.outline(theta).log_scale, sample) - before
        scaled = not change.std() > _REWEIGHTING
        if scaled and not miss * np.exp(-change.mean()) > 1:
            break
    theta[volatility] = guessed[volatility]
    return theta


def lever_of(columns: Array) -> Array:
    """The combination of the first column with the others that leaves the typical row's mean as it is."""
    direction = np.zeros(len(columns))
    if len(columns) > 1:
        solve(columns[1:], -columns[0], direction[1:], np.empty(len(columns) - 1, np.int64))
    direction[0] = 1.0
    return direction


def _self_weights(columns: Array) -> Array | None:
    """Weights that fall with the square of the leverage, beyond that of nine tenths of a Gaussian series."""
    if not np.isfinite(columns).all():
        return None
    lever = np.abs(lever_of(columns) @ columns)
    usual = 2.5 * _typical(lever)
    return (usual / np.maximum(lever, usual)) ** 2 if usual > 0 else None


def _turn(
    objective: Objective, theta: Array, free: Constraint, scaled: bool, weights: Array | None
) -> tuple[Array, float]:
    """A Gauss-Newton step for the least absolute deviations, halved until they fall, and then the noise.

    Also returns how far the new residuals are from those that the whole step promised. Below 1 is near.
    `scaled` says that the last turn left the steps' relative scales much as they were.
    """

    def weighted(values: Array) -> Array:
        return values if weights is None else values * weights

    local, (columns, to_drift) = objective.outline(theta), objective.directions(theta, free)
    size, coefficients, step = absolute_sum(weighted(local.eps)), np.zeros(len(columns)), np.zeros(len(theta))
    if not len(columns) or not np.isfinite(to_drift.sum() + size) or size == 0:
        return _fit_noise(objective, theta, free, local), 0.0
    response = weighted(local.eps) * (objective.m / size)
    solve(weighted(columns), response, coefficients, np.empty(len(columns), np.int64))
    coefficients *= size / objective.m
    step[objective.layout.drift], promised = to_drift @ coefficients, local.eps - coefficients @ columns

    def miss(trial: Array) -> float | None:
        moved = objective.outline(trial)
        eps = weighted(moved.eps * np.exp(moved.log_scale - local.log_scale))
        if not absolute_sum(eps) <= size:
            return None
        eps -= weighted(promised)
        # Over many steps small misses add up to several standard errors, which Newton's method mends.
        length = math.sqrt(eps @ eps)
        return min(length, max(2 * np.abs(eps).max(), 20 * length / math.sqrt(objective.m)))

    if objective.law.symmetric and len(objective.sample) < objective.m:
        # On a long series it pays to trust the promise, and to check the drift and the noise in one pass.
        trial = theta + step
        if not (scaled and np.abs(coefficients).max() < _UNMOVED):
            trial = _fit_noise(objective, trial, free, local._replace(eps=promised))
        if (missed := miss(trial)) is not None:
            return trial, missed
    for halvings in range(_HALVINGS):
        if (missed := miss(trial := theta + step / 2**halvings)) is not None:
            return _fit_noise(objective, trial, free, objective.outline(trial)), missed
    return _fit_noise(objective, theta, free, local), 0.0


def _fit_noise(objective: Objective, theta: Array, free: Constraint, local: Linearised) -> Array:
    """From these residuals: the shape, the scale, and then the drift again, for the law's location."""
    at, sample, theta = objective.layout, objective.sample, theta.copy()
    eps = picked(local.eps, sample)
    typical = _typical(eps)
    if not np.isfinite(absolute_sum(local.eps)) or typical == 0:
        return theta
    # Those of the scale that are free, but for keep and gain.
    places = [i for i in range(at.size)[at.scale] if at.free[i] and at.upper[i] == math.inf]
    slopes, trend = local.log_scale_slopes[[*places, at.beta]], 0.0
    if slopes.shape[1] > 1:
        # How the size of the residuals follows the scale's columns, and the length of the step.
        varying = slopes[np.ptp(slopes, axis=1) > 0]
        varying -= varying.mean(axis=1, keepdims=True)
        trend = _coefficients(varying, np.log(np.maximum(np.abs(eps), 0.02 * typical))) @ varying
    location, shape, log_size = objective.law.start(eps * np.exp(-trend))
    if not np.isfinite(location + shape.sum() + log_size):
        return theta
    beta, wanted = theta[at.beta], picked(local.log_scale, sample) + trend + log_size
    theta[at.shape] = np.where(at.free[at.shape], shape, theta[at.shape])
    if objective.dynamics.log_linear and places:
        # The log scale is nearly linear in 1/beta too, so one step often leaves nothing to do.
        rest = trend + log_size - slopes[-1] * beta * (1 - beta / theta[at.beta])
        theta = _scale_moved(objective, theta, places, _coefficients(slopes[:-1], rest))
    if places:
        theta = _fit_scale(objective, theta, places, wanted)
    if objective.law.symmetric:
        return theta
    now = objective.outline(theta)
    columns, to_drift = objective.directions(theta, free)
    ratio = np.exp(local.log_scale - now.log_scale)
    centred = local.eps * ratio - location * np.mean(np.exp(trend) * picked(ratio, sample))
    moved = theta.copy()
    moved[at.drift] += to_drift @ (columns @ (now.eps - centred)) / objective.m
    # If lam has run off, its slope is too small for the linear model to hold.
    nearer = _typical(objective.outline(moved).eps - centred) <= _typical(now.eps - centred)
    return moved if nearer else theta


def _fit_scale(objective: Objective, theta: Array, places: list[int], wanted: Array) -> Array:
    """Gauss-Newton steps in these parameters, towards the wanted log scales."""

    def rest(point: Array) -> Array:
        return wanted - picked(objective.outline(point).log_scale, objective.sample)

    def missed(point: Array) -> float:
        return float(np.mean(rest(point) ** 2))

    linear = objective.dynamics.log_linear
    for _ in range(_MOST_TURNS):
        if linear and abs(rest(theta).mean()) < _SETTLED:
            break
        now, before = objective.outline(theta), missed(theta)
        step = _coefficients(now.log_scale_slopes[places], rest(theta))
        for halvings in range(_HALVINGS):
            trial = _scale_moved(objective, theta, places, step / 2**halvings)
            if linear:
                return trial
            if missed(trial) <= before:
                theta = trial
                break
        if not missed(theta) < before - 0.01:
            break
    return theta


def _scale_moved(objective: Objective, theta: Array, places: list[int], step: Array) -> Array:
    """A positive parameter takes its step on the log scale."""
    moved = theta.copy()
    for place, change in zip(places, step, strict=True):
        own = theta[place]
        moved[place] = own * np.exp(change / own) if objective.layout.logged[place] else own + change
    return moved


def _coefficients(rows: Array, response: Array) -> Array:
    """Least squares, with 0 for a row of zeros."""
    rows, gram = np.ascontiguousarray(rows), np.empty((len(rows), len(rows)))
    fill_gram(rows, gram)
    found = rows @ response
    # A slight ridge stands in for the pseudo-inverse.
    gram.flat[:: len(rows) + 1] = gram.diagonal() * (1 + 1e-12) + 1e-300
    return found if solve_definite(gram, found) and np.isfinite(found).all() else np.zeros(len(rows))


def _typical(residuals: Array) -> float:
    sample = np.abs(residuals[:: len(residuals) // 512 + 1])
    return np.partition(sample, len(sample) // 2)[len(sample) // 2]


# A parameter is not identified if less than this share of its effect is its own.
_OWN_SHARE = 1e-7


def refuse_unidentified(objective: Objective, theta: Array, names: Sequence[str]) -> None:
    """Near theta, each free parameter must move the steps' means, or their scales, in its own way."""
    at, theta = objective.layout, theta.copy()
    objective.dynamics.check(theta)
    if at.volatility:
        theta[at.volatility] = 0.0
    scales = range(at.size)[at.scale.start : at.volatility.start if at.volatility else None]
    blocks = [[place for place in places if at.free[place]] for places in (range(at.size)[at.drift], scales)]
    with np.errstate(all="ignore"):
        # A quick look. The square of a row's own share is at least the least eigenvalue of the cosines.
        outline = objective.outline(theta)
        rows = outline.mean_slopes[blocks[0]], outline.log_scale_slopes[blocks[1]]
        if all(well_conditioned(own, (1e3 * _OWN_SHARE) ** 2) for own in rows):
            return
        # Far from zero, Y would pass for a constant.
        level = objective.before[0]
        local = objective.dynamics.linearise(theta, objective.before - level, objective.after - level)
    for free, slopes in zip(blocks, (local.mean_slopes, local.log_scale_slopes), strict=True):
        _refuse_dependent(
            np.broadcast_to(slopes, local.mean_slopes.shape)[free], [names[place] for place in free]
        )


def _refuse_dependent(rows: Array, names: list[str]) -> None:
    if not len(rows) or not np.isfinite(rows).all():
        return
    sizes = np.abs(rows).max(axis=1)
    factor: Any = np.linalg.qr((rows / np.where(sizes > 0, sizes, 1.0)[:, np.newaxis]).T, mode="r")
    lengths = np.linalg.norm(factor, axis=0)
    dependent = np.abs(factor.diagonal()) <= _OWN_SHARE * lengths[: len(factor)]
    if dependent.any():
        k = int(dependent.argmax())
        if lengths[k] == 0:
            raise InputError(
                f"The model cannot be identified: {names[k]} has no effect. Its column is zero in every "
                "step, or your function ignores it at the starting values."
            )
        weights = np.abs(np.linalg.solve(factor[:k, :k], factor[:k, k])) * lengths[:k] / lengths[k]
        others = [names[j] for j in np.flatnonzero(weights > 1e-5)]
        constant = others in (["sigma"], ["lam"], ["intercept"])
        cause = "is constant" if constant else "repeats another, or is a combination of others"
        raise InputError(
            f"The model cannot be identified: {names[k]} has the same effect as {listing(others)}, as when a "
            f"column {cause}. Leave one of them out, or fix its value."
        )
