"""Intervals for the drift from which the bias of lam is removed in closed form, with no resampling.

Let V be an orthonormal basis of X and the lagged Y, and let L have the entries e a^(k-1-j) for k > j, where
a = exp(-lam h) and e is its standard error. If lam is true, the signed root r of its likelihood ratio has a
mean near d = tr(V'LV), by Stein's identity. The statistic is

    z = (r - d) sqrt(1 + max(w, 0)),    w = 2 tr(V'L^2 V) - tr((V'LV)^2),

in which w, a heuristic, allows for the variance that a bias takes away. Given lam, the rest of the drift has
no such bias, so its statistic is the least of z^2 + (its error given lam)^2.
"""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.jit import summing_kernel
from stableou.base.linear import orthonormal
from stableou.inference.intervals.feedback import Feedback, has_one_rate
from stableou.inference.intervals.inversion import ConfidenceSets
from stableou.inference.intervals.wald import wald_intervals
from stableou.likelihood.ratio import Likelihood
from stableou.model.steps import MEMORYLESS

# The likelihood is maximised at these distances from the estimate, in standard errors, as far as needed.
_NODES = 1.5 ** np.arange(1.0, 24.0)
_POINTS_BETWEEN = 6
# The most that |z| may be at its best value of lam.
_MOST_AT_BEST = 1.0


class CorrectedTest:
    """The p-value of any one parameter, and the intervals. Those of the noise are Wald's."""

    def __init__(self, likelihood: Likelihood, level: float) -> None:
        """It serves the levels up to `level`."""
        self._likelihood, at = likelihood, likelihood.layout
        self._theta = theta = likelihood.best.theta
        if not has_one_rate(likelihood.objective, theta):
            raise InputError(
                "The corrected intervals need one rate lam that is estimated: no reversion, no function a "
                "and no Euler scheme. Use the calibrated ones."
            )
        self._cov = likelihood.objective.covariance(theta)
        self._stderr = np.sqrt(self._cov.diagonal())
        if not self._stderr[at.lam] > 0:
            raise InputError("The corrected intervals need a standard error for lam, and this fit has none.")
        with np.errstate(all="ignore"):
            reach = float(ndtri((1 + level) / 2))
            self._lams, self._z = _monotone(*_Statistic(likelihood, self._stderr[at.lam]).along(reach))

    def pvalue(self, place: int, value: float) -> float:
        at, estimate = self._likelihood.layout, self._theta[place]
        if place == at.lam:
            size = float(np.interp(-value, -self._lams, self._z))
        elif place < at.drift.stop:
            centres, stderr = self._given_lam(place, self._lams)
            size = _distance(self._z, (value - centres) / stderr)
        else:
            error = estimate * math.log(estimate / value) if at.logged[place] else estimate - value
            size = error / self._stderr[place]
        return float(2 * ndtr(-abs(size)))

    def intervals(self, level: float) -> ConfidenceSets:
        at, z = self._likelihood.layout, ndtri((1 + level) / 2)
        bounds, turns = wald_intervals(self._theta, self._stderr, level, True, at), np.linspace(0, np.pi, 181)
        lams = np.interp(z * np.cos(turns), self._z, self._lams, left=np.inf, right=-np.inf)
        for place in np.flatnonzero(at.free[at.drift]).tolist():
            centres, stderr = (lams, 0.0) if place == at.lam else self._given_lam(place, lams)
            reach = z * np.sin(turns) * stderr
            bounds[place] = np.min(centres - reach), np.max(centres + reach)
        pieces = [
            [(low, high)] * int(free) for (low, high), free in zip(bounds.tolist(), at.free, strict=True)
        ]
        return ConfidenceSets(at, level, pieces, 2 * z * self._stderr[at.drift])

    def _given_lam(self, place: int, lams: Array) -> tuple[Array, float]:
        """A parameter's estimate if lam were each of these, and its standard error then."""
        lam = self._likelihood.layout.lam
        slope, variance = self._cov[place, lam] / self._cov[lam, lam], self._cov[place, place]
        left = max(variance - slope * self._cov[place, lam], 1e-14 * variance)
        return self._theta[place] + slope * (lams - self._theta[lam]), math.sqrt(left)


class _Statistic:
    """z, by the distance of exp(-lam h) from its estimate in standard errors."""

    def __init__(self, likelihood: Likelihood, stderr: float) -> None:
        at, theta = likelihood.layout, likelihood.best.theta
        self._likelihood, self._feedback = likelihood, (feedback := Feedback(likelihood.objective, theta))
        self._estimate, self._stderr, self._h = theta[at.lam], stderr, feedback.h.min()
        self._basis = orthonormal(feedback.local.mean_slopes[at.drift][at.free[at.drift]])[0].T.copy()
        self._basis /= math.sqrt(likelihood.m)
        self._weights = stderr * feedback.h * feedback.decay / feedback.scale

    def along(self, reach: float) -> tuple[Array, Array]:
        """Falling values of lam with their z, out to where z is beyond `reach` on each side."""
        # The fit has taken some degrees of freedom from the scale.
        reach, kept = reach + 0.1, math.sqrt(1 - self._basis.shape[1] / len(self._basis))
        memoryless = max(MEMORYLESS - self._estimate * self._h, MEMORYLESS / 2)
        least, parts = math.expm1(-memoryless) / (self._stderr * self._h), []
        peak = -math.inf
        for side in (1, -1):
            last, last_slope = 0.0, 1.0
            for node in np.maximum(side * _NODES, least):
                held = self._likelihood.holding({self._likelihood.layout.lam: float(self._lam(node))})
                slope = math.sqrt(self._likelihood.ratio(self._likelihood.maximum(held))) / abs(node)
                # r is nearly the distance, so their ratio can be interpolated.
                shares = np.arange(0 if side > 0 and last == 0 else 1, _POINTS_BETWEEN + 1) / _POINTS_BETWEEN
                distances = last + (node - last) * shares
                roots = distances * (last_slope + (min(slope, 1e3) - last_slope) * shares)
                lams = self._lam(distances)
                parts.append(
                    [lams, z := np.nan_to_num(self._z(lams, roots) * kept, nan=-1e9).clip(-1e9, 1e9)]
                )
                peak = max(peak, z.max())
                if (
                    (side > 0 and z[-1] > reach)
                    or z[-1] < -math.hypot(reach, min(peak, 0.0))
                    or node == least
                ):
                    break
                last, last_slope = node, slope
        lams, z = np.concatenate(parts, axis=1)
        return lams[order := np.argsort(-lams)], z[order]

    def _lam(self, distance: Array) -> Array:
        return self._estimate - np.log1p(distance * self._stderr * self._h) / self._h

    def _z(self, lams: Array, roots: Array) -> Array:
        own = self._feedback
        decays = np.exp(-np.outer(lams, own.h))
        d, w = _traces(self._basis, self._weights, np.array(own.scale), decays, own.bridge)
        return (roots - d) * np.sqrt(1 + np.maximum(w, 0))


def _monotone(lams: Array, z: Array) -> tuple[Array, Array]:
    """Keep the piece of each set that has the largest lam: far into the explosive side, d overtakes r.

    Where z turns back before it reaches 0, its peak stands in for the root.
    """
    top = int(np.argmax(z >= min(z.max(), 0.0)))
    if z[top] < 0:
        # A set that is nearly empty would pass for a precise one.
        z = -np.sqrt(np.maximum(z**2 - max(z[top] ** 2 - _MOST_AT_BEST**2, 0.0), 0.0))
        lams, z, top = np.insert(lams, top, lams[top]), np.insert(z, top, z[top]), top + 1
    return lams, np.append(np.minimum.accumulate(z[:top][::-1])[::-1], np.maximum.accumulate(np.abs(z[top:])))


def _distance(x: Array, y: Array) -> float:
    """From the origin to the line through these points, one after the other."""
    across, up = np.diff(x), np.diff(y)
    shares = (-(x[:-1] * across + y[:-1] * up) / np.maximum(across**2 + up**2, 1e-300)).clip(0, 1)
    return float(np.hypot(x[:-1] + shares * across, y[:-1] + shares * up).min())


@summing_kernel
def _traces(basis: Array, weights: Array, scale: Array, decays: Array, bridge: Array) -> Array:
    """Rows d and w, with a column for each row of decays. L V and L^2 V follow the path's own recursion."""
    (m, k), found = basis.shape, np.zeros((2, len(decays)))
    for row in range(len(decays)):
        once, twice, product = np.zeros(k), np.zeros(k), np.zeros((k, k))
        for j in range(m):
            for i in range(k):
                entry = basis[j, i] * weights[j]
                found[1, row] += 2 * entry * twice[i]
                for other in range(k):
                    product[i, other] += entry * once[other]
            for i in range(k):
                twice[i] = bridge[j] * (decays[row, j] * twice[i] + scale[j] * weights[j] * once[i])
                once[i] = bridge[j] * (decays[row, j] * once[i] + scale[j] * basis[j, i])
        for i in range(k):
            found[0, row] += product[i, i]
            for other in range(k):
                found[1, row] -= product[i, other] * product[other, i]
    return found
