"""A start for the maximum of any likelihood, and the check that its parameters can be told apart.

The drift comes from LAD, and the noise from the law's own estimate on what is left. Each is a step on the
model as it is linearised at the last values, so they are taken in turns.
"""

import math
from collections.abc import Sequence

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import solve_definite, well_conditioned
from stableou.base.text import listing
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.lad import lad_fit
from stableou.likelihood.objective import Objective, picked
from stableou.model.dynamics import Linearised

_MOST_TURNS = 30
_HALVINGS = 12
# The turns end once the linear model has held, and the log weights move less than this.
_REWEIGHTING = 0.4
# A log scale is near enough within this.
_SETTLED = 0.03
# A step that moves the residuals by less than this share of their scale leaves the noise as it is.
_UNMOVED = 0.2
# A parameter is not identified if less than this share of its effect is its own.
_OWN_SHARE = 1e-7


def first_guess(objective: Objective) -> Array:
    """The fixed values, and each other parameter's own start."""
    layout = objective.layout
    theta = np.array([slot.start if slot.fixed is None else slot.fixed for slot in layout.slots])
    if "lam" in layout.names and layout.free[layout.lam] and theta[layout.lam] == 0:
        # With no reversion at all, a baseline would be seen only through its changes.
        theta[layout.lam] = 1 / objective.path.T
    return theta


def rough_estimate(
    objective: Objective, constraint: Constraint, turns: int = _MOST_TURNS, self_weighted: bool = False
) -> Array:
    """A start whose drift meets the constraint. If `self_weighted`, rows of great leverage count for little.

    It is consistent under skew, because the law's location is estimated along with its shape.
    """
    guess, volatility = constraint.applied_to(first_guess(objective)), objective.layout.volatility or slice(0)
    theta, steady = guess.copy(), False
    theta[volatility] = 0.0
    weights = _self_weights(objective.directions(theta, constraint)[0]) if self_weighted else None
    for _ in range(turns):
        before = _sampled_log_scale(objective, theta)
        theta, error = _turn(objective, theta, constraint, steady, weights)
        change = _sampled_log_scale(objective, theta) - before
        steady = not change.std() > _REWEIGHTING
        if steady and not error * np.exp(-change.mean()) > 1:
            break
    theta[volatility] = guess[volatility]
    return theta


def leverage_direction(columns: Array) -> Array:
    """The combination of the first column with the others that leaves the typical row's mean as it is."""
    return np.append(1.0, lad_fit(columns[1:], -columns[0])[0])


def median_size(residuals: Array) -> float:
    """The median of the absolute values; of two in the middle, the larger."""
    middle = len(residuals) // 2
    return np.partition(np.abs(residuals), middle)[middle]


def _typical_size(residuals: Array) -> float:
    """The same from some hundreds of them."""
    return median_size(residuals[:: len(residuals) // 512 + 1])


def _sampled_log_scale(objective: Objective, theta: Array) -> Array:
    return picked(objective.outline(theta).log_scale, objective.sample)


def _self_weights(columns: Array) -> Array | None:
    """Weights that fall with the square of the leverage, beyond that of nine tenths of a Gaussian series."""
    if not np.isfinite(columns).all():
        return None
    leverage = np.abs(leverage_direction(columns) @ columns)
    usual = 2.5 * _typical_size(leverage)
    return (usual / np.maximum(leverage, usual)) ** 2 if usual > 0 else None


def _turn(
    objective: Objective, theta: Array, constraint: Constraint, steady: bool, weights: Array | None
) -> tuple[Array, float]:
    """A Gauss-Newton step for the least absolute deviations, halved until they fall, and then the noise.

    Also returns the error of the linear model: how far the new residuals are from those that it predicted.
    Below 1 is near. `steady` says that the last turn left the steps' relative scales much as they were.
    """

    def weighted(values: Array) -> Array:
        return values if weights is None else values * weights

    local, (columns, to_drift) = objective.outline(theta), objective.directions(theta, constraint)
    total = np.abs(weighted(local.eps)).sum()
    if not len(columns) or not np.isfinite(to_drift.sum() + total) or total == 0:
        return _fit_noise(objective, theta, constraint, local), 0.0
    coefficients, _ = lad_fit(weighted(columns), weighted(local.eps) * (objective.m / total))
    coefficients *= total / objective.m
    step, predicted = np.zeros(len(theta)), local.eps - coefficients @ columns
    step[objective.layout.drift] = to_drift @ coefficients

    def error_at(trial: Array) -> float | None:
        """The error of the linear model, or None if the absolute deviations have grown."""
        moved = objective.outline(trial)
        eps = weighted(moved.eps * np.exp(moved.log_scale - local.log_scale))
        if not np.abs(eps).sum() <= total:
            return None
        eps -= weighted(predicted)
        # Over many steps small errors add up to several standard errors, which Newton's method mends.
        length = math.sqrt(eps @ eps)
        return min(length, max(2 * np.abs(eps).max(), 20 * length / math.sqrt(objective.m)))

    if objective.law.symmetric and len(objective.sample) < objective.m:
        # On a long series it pays to trust the prediction, and to check the drift and the noise in one pass.
        trial = theta + step
        if not (steady and np.abs(coefficients).max() < _UNMOVED):
            trial = _fit_noise(objective, trial, constraint, local._replace(eps=predicted))
        if (error := error_at(trial)) is not None:
            return trial, error
    for halvings in range(_HALVINGS):
        trial = theta + step / 2**halvings
        if (error := error_at(trial)) is not None:
            return _fit_noise(objective, trial, constraint, objective.outline(trial)), error
    return _fit_noise(objective, theta, constraint, local), 0.0


def _fit_noise(objective: Objective, theta: Array, constraint: Constraint, local: Linearised) -> Array:
    """theta with the shape and the scale that fit these residuals, and with the drift that skew then asks."""
    layout, sample, theta = objective.layout, objective.sample, theta.copy()
    eps = picked(local.eps, sample)
    typical = _typical_size(eps)
    if not np.isfinite(local.eps).all() or typical == 0:
        return theta
    # The free parameters of the scale, but for keep and gain.
    places = [i for i in range(layout.size)[layout.scale] if layout.free[i] and layout.upper[i] == math.inf]
    slopes, trend = local.log_scale_slopes[[*places, layout.beta]], 0.0
    if slopes.shape[1] > 1:
        # How the size of the residuals follows the scale's columns, and the length of the step.
        varying = slopes[np.ptp(slopes, axis=1) > 0]
        varying -= varying.mean(axis=1, keepdims=True)
        trend = _least_squares(varying, np.log(np.maximum(np.abs(eps), 0.02 * typical))) @ varying
    location, shape, log_size = objective.law.start(eps * np.exp(-trend))
    if not np.isfinite(location + shape.sum() + log_size):
        return theta
    beta, wanted = theta[layout.beta], picked(local.log_scale, sample) + trend + log_size
    theta[layout.shape] = np.where(layout.free[layout.shape], shape, theta[layout.shape])
    if objective.dynamics.log_linear and places:
        # The log scale is nearly linear in 1/beta too, so one step often leaves nothing to do.
        rest = trend + log_size - slopes[-1] * beta * (1 - beta / theta[layout.beta])
        theta = _scale_moved(objective, theta, places, _least_squares(slopes[:-1], rest))
    if places:
        theta = _fit_scale(objective, theta, places, wanted)
    if objective.law.symmetric:
        return theta
    ratio = np.exp(local.log_scale - objective.outline(theta).log_scale)
    centred = local.eps * ratio - location * np.mean(np.exp(trend) * picked(ratio, sample))
    return _fit_location(objective, theta, constraint, centred)


def _fit_location(objective: Objective, theta: Array, constraint: Constraint, wanted: Array) -> Array:
    """A Gauss-Newton step in the drift, towards the wanted residuals."""
    gap, (columns, to_drift) = objective.outline(theta).eps - wanted, objective.directions(theta, constraint)
    moved = theta.copy()
    moved[objective.layout.drift] += to_drift @ (columns @ gap) / objective.m
    # If lam has run off, its slope is too small for the linear model to hold.
    nearer = _typical_size(objective.outline(moved).eps - wanted) <= _typical_size(gap)
    return moved if nearer else theta


def _fit_scale(objective: Objective, theta: Array, places: list[int], wanted: Array) -> Array:
    """Gauss-Newton steps in these parameters, towards the wanted log scales."""

    def gap(point: Array) -> Array:
        return wanted - _sampled_log_scale(objective, point)

    def full_step(point: Array) -> Array:
        return _least_squares(objective.outline(point).log_scale_slopes[places], gap(point))

    if objective.dynamics.log_linear:
        settled = abs(gap(theta).mean()) < _SETTLED
        return theta if settled else _scale_moved(objective, theta, places, full_step(theta))
    for _ in range(_MOST_TURNS):
        before, step = np.mean(gap(theta) ** 2), full_step(theta)
        for halvings in range(_HALVINGS):
            trial = _scale_moved(objective, theta, places, step / 2**halvings)
            if np.mean(gap(trial) ** 2) <= before:
                theta = trial
                break
        if not np.mean(gap(theta) ** 2) < before - 0.01:
            break
    return theta


def _scale_moved(objective: Objective, theta: Array, places: list[int], step: Array) -> Array:
    """theta after the step in these places. A positive parameter takes its step on the log scale."""
    moved = theta.copy()
    for place, change in zip(places, step, strict=True):
        value = theta[place]
        moved[place] = value * np.exp(change / value) if objective.layout.logged[place] else value + change
    return moved


def _least_squares(rows: Array, response: Array) -> Array:
    """The coefficients of these rows, with 0 for a row of zeros."""
    gram, found = rows @ rows.T, rows @ response
    # A slight ridge stands in for the pseudo-inverse.
    np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-12) + 1e-300)
    return found if solve_definite(gram, found) and np.isfinite(found).all() else np.zeros(len(rows))


def refuse_unidentified(objective: Objective, theta: Array, names: Sequence[str]) -> None:
    """Raise unless, near theta, each free parameter moves the steps' means or scales in its own way."""
    layout, theta = objective.layout, theta.copy()
    objective.dynamics.check(theta)
    free = layout.free.copy()
    if layout.volatility:
        theta[layout.volatility], free[layout.volatility] = 0.0, False
    drift = [place for place in range(layout.size)[layout.drift] if free[place]]
    scale = [place for place in range(layout.scale.start, layout.size) if free[place]]
    with np.errstate(all="ignore"):
        # A quick look. The square of a row's own share is at least the least eigenvalue of the cosines.
        outline, least = objective.outline(theta), (1e3 * _OWN_SHARE) ** 2
        blocks = outline.mean_slopes[drift], outline.log_scale_slopes[scale]
        if all(well_conditioned(rows, least) for rows in blocks):
            return
        # Far from zero, Y would pass for a constant.
        level = objective.before[0]
        local = objective.dynamics.linearise(theta, objective.before - level, objective.after - level)
    for places, slopes in ((drift, local.mean_slopes), (scale, local.log_scale_slopes)):
        rows = np.broadcast_to(slopes, local.mean_slopes.shape)[places]
        _refuse_dependent(rows, [names[place] for place in places])


def _refuse_dependent(rows: Array, names: list[str]) -> None:
    """Raise for the first row that is a combination of those before it, and name them."""
    if not len(rows) or not np.isfinite(rows).all():
        return
    sizes = np.abs(rows).max(axis=1)
    scaled = rows / np.where(sizes > 0, sizes, 1.0)[:, np.newaxis]
    factor = np.asarray(np.linalg.qr(scaled.T, mode="r"))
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
