"""Studentised intervals, the chi-square ellipsoid, and the rule by which an interval covers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.linear import solve_each
from stableou.estimators.protocol import Estimates
from stableou.inference.intervals import WHOLE_LINE, IntervalMethod, Piece, Ratio
from stableou.model.layout import Layout


class Wald(IntervalMethod):
    """The estimate, plus or minus so many standard errors."""

    def __init__(self, layout: Layout, values: Array, cov: Array, log_sigma: bool = True) -> None:
        self._layout, self._values, self._cov, self._log_sigma = layout, values, cov, log_sigma
        self._stderr = np.sqrt(cov.diagonal())

    def title(self, place: int) -> str:
        return "Wald (asymptotic)"

    def pvalue(self, place: int, value: float) -> float:
        error = _errors(self._values[place], value, self._log_sigma and self._layout.logged[place])
        return float(2 * ndtr(-abs(error) / self._stderr[place]))

    def pieces(self, place: int, level: float) -> list[Piece]:
        lower, upper = wald_intervals(self._values, self._stderr, level, self._log_sigma, self._layout)[place]
        return [(lower, upper)]

    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        """Fieller's interval: d is kept if (rate d)^2 <= z^2 var(rate slopes @ e - d rate_slopes @ e)."""
        z, cov, rate = ndtri((1 + level) / 2), np.nan_to_num(self._cov), ratio.rate
        square = rate**2 - z**2 * (ratio.rate_slopes @ cov @ ratio.rate_slopes)
        if not square > 0:
            return WHOLE_LINE
        linear = z**2 * rate * (ratio.slopes @ cov @ ratio.rate_slopes)
        root = math.sqrt(linear**2 + square * (z * rate) ** 2 * max(ratio.slopes @ cov @ ratio.slopes, 0.0))
        return (-root - linear) / square, (root - linear) / square


def wald_intervals(values: Array, stderr: Array, level: float, log_sigma: bool, layout: Layout) -> Array:
    """Return (lower, upper) along a new last axis, cut at the edges of each parameter's range.

    With `log_sigma`, sigma's interval is symmetric on the log scale.
    """
    lowest, logged = np.where(layout.logged, -np.inf, layout.lower), layout.logged
    ends = np.empty((*values.shape, 2))
    # One end at a time, since a study's summary passes millions of rows.
    for side, sign in enumerate((-1.0, 1.0)):
        reach = stderr * (sign * ndtri((1 + level) / 2))
        np.clip(values + reach, lowest, layout.upper, out=ends[..., side])
        if log_sigma:
            with np.errstate(all="ignore"):
                reach /= values
                np.multiply(values, np.exp(reach, out=reach), out=ends[..., side], where=logged)
    return ends


def pvalues(estimates: Estimates, theta: Array) -> tuple[Array, Array]:
    """Return, by row, the p-value at theta of each parameter, and that of the chi-square ellipsoid."""
    free = estimates.layout.free
    errors = _errors(estimates.values, theta, estimates.layout.logged & estimates.log_sigma)
    with np.errstate(all="ignore"):
        single = 2 * ndtr(-np.abs(errors) / estimates.stderr)
        errors, cov = errors[:, free], estimates.cov[:, free][:, :, free]
        statistic = (errors * solve_each(cov, errors)).sum(axis=1)
    return single if estimates.test is None else estimates.test(theta), chdtrc(free.sum(), statistic)


def _errors(estimates: Array, theta: Array | float, logged: ArrayLike) -> Array:
    """Return the estimates less theta. Where `logged`, that is taken on the log scale, and scaled back."""
    with np.errstate(all="ignore"):
        return np.where(logged, estimates * np.log(estimates / theta), estimates - theta)


def size_of(level: float) -> float:
    """1 - level, rounded so that a p-value of exactly 0.1 is not above 1 - 0.9."""
    return float(f"{1 - level:.10g}")


def accepts(pvalue: Any, level: float) -> Any:
    """Whether each p-value exceeds 1 - level. NaN does not."""
    return pvalue > size_of(level)
