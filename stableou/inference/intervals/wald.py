"""Studentised intervals, the chi-square ellipsoid, and the rule by which an interval covers."""

from typing import Any

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.linear import solve_each
from stableou.estimators.protocol import Estimates
from stableou.model.layout import Layout


def wald_intervals(
    values: Array, stderr: Array, level: float, log_sigma: bool, layout: Layout | None = None
) -> Array:
    """(lower, upper) along a new last axis, cut at the edges of each range, by default the paper's."""
    layout = layout or Layout.of_size(values.shape[-1])
    centres, logged = values[..., np.newaxis], layout.logged[:, np.newaxis]
    reach = stderr[..., np.newaxis] * (ndtri((1 + level) / 2) * np.array([-1.0, 1.0]))
    ends = (centres + reach).clip(np.where(logged, -np.inf, layout.lower[:, None]), layout.upper[:, None])
    if log_sigma:
        with np.errstate(all="ignore"):
            positive = centres[..., layout.logged, :]
            ends[..., layout.logged, :] = positive * np.exp(reach[..., layout.logged, :] / positive)
    return ends


def pvalues(estimates: Estimates, theta: Array) -> tuple[Array, Array]:
    """By row, the p-values at theta of each parameter's test, and that of the chi-square ellipsoid."""
    errors, logged = estimates.values - theta, estimates.layout.logged
    with np.errstate(all="ignore"):
        if estimates.log_sigma:
            positive = estimates.values[:, logged]
            errors[:, logged] = positive * np.log(positive / theta[logged])
        single = 2 * ndtr(-np.abs(errors) / estimates.stderr)
        free = estimates.layout.free
        errors, cov = errors[:, free], estimates.cov[:, free][:, :, free]
        statistic = (errors * solve_each(cov, errors)).sum(axis=1)
    return single if estimates.test is None else estimates.test(theta), chdtrc(free.sum(), statistic)


def size_of(level: float) -> float:
    """1 - level, rounded so that a p-value of exactly 0.1 is not above 1 - 0.9."""
    return round(1 - level, 12)


def accepts(pvalue: Any, level: float) -> Any:
    """Whether each p-value exceeds 1 - level. NaN does not."""
    return pvalue > size_of(level)
