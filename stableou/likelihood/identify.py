"""Refusing a model whose parameters the data cannot tell apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import well_conditioned
from stableou.base.text import listing
from stableou.likelihood.objective import Objective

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
