"""Intervals for the drift from which the bias of lam is removed in closed form, with no resampling.

Let V be an orthonormal basis of X and the lagged Y, and let L have the entries e a^(i-1-j) for i > j, where
a = exp(-lam h) at the value under test, and e is the standard error of its estimate. If lam is true, the
signed root r of its likelihood ratio has a mean near d = tr(V'LV), by Stein's identity. With k coefficients
in the drift and m transitions, the statistic is

    z = (r - d) sqrt((1 + max(w, 0)) (1 - k/m) / f),    w = 2 tr(V'L^2 V) - tr((V'LV)^2).

w, a heuristic, allows for the variance that a bias takes away. f is `bartlett_factor`, which exceeds 1 where
a few spikes carry the information on lam. The corrected estimate is the root of z. Far into negative lam, d
overtakes r, so only the piece of a set that has the largest lam is kept.

Given lam, the rest of the drift has no such bias. So a value of mu, or of the long-run level, is accepted if,
for some lam, z^2 plus its squared standardised error at that lam is below the squared normal quantile.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.jit import summing_kernel
from stableou.base.linear import orthonormal
from stableou.inference.intervals import WHOLE_LINE, IntervalMethod, Piece, Ratio
from stableou.inference.intervals.feedback import Feedback, bartlett_factor, effective_steps, has_one_rate
from stableou.inference.intervals.wald import Wald
from stableou.likelihood.multistart import Likelihood
from stableou.model.eta import MEMORYLESS

# The likelihood is maximised at these distances from the estimate, in standard errors, as far as needed.
_NODES = 1.5 ** np.arange(1.0, 24.0)
# z is found at so many points between two of them. Each costs a pass, so a long series gets fewer.
_POINTS_BETWEEN, _POINTS_IF_LONG, _LONG = 6, 2, 100_000
# The most that |z| may be at its best value of lam.
_MOST_AT_BEST = 1.0
# The p-values of lam are exact down to that of this z, which is 0.001.
_FAR = 3.3
# A series has clear memory if its mean decay is this many standard errors above 0.
_CLEAR_MEMORY = 3.0


class Corrected(IntervalMethod):
    """The corrected intervals for the drift. Those of the noise are Wald's."""

    def __init__(self, likelihood: Likelihood) -> None:
        layout, theta = likelihood.layout, likelihood.best.theta
        self._likelihood, self._layout, self._theta = likelihood, layout, theta
        if not has_one_rate(likelihood.objective, theta):
            raise InputError(
                "The corrected intervals need one rate lam that is estimated: no reversion, no function a "
                "and no Euler scheme. Use the calibrated ones."
            )
        self._cov, self._wald = np.nan_to_num(likelihood.cov), Wald(layout, theta, likelihood.cov)
        if not self._cov[layout.lam, layout.lam] > 0:
            raise InputError("The corrected intervals need a standard error for lam, and this fit has none.")
        self._curves: dict[float, tuple[Array, Array]] = {}

    def title(self, place: int) -> str:
        return "corrected for the bias of lam" if place < self._layout.drift.stop else self._wald.title(place)

    def lam_at(self, z: Array) -> Array:
        """Return lam's confidence distribution: its value at each normal score z. It falls as z rises."""
        lams, zs = self._curve(_FAR)
        return np.interp(z, zs, lams)

    @cached_property
    def estimate(self) -> float:
        """The root of the statistic: an estimate of lam that is too high about as often as too low."""
        lams, zs = self._curve(float(ndtri(0.975)))
        return float(np.interp(0.0, zs, lams))

    def pvalue(self, place: int, value: float) -> float:
        if place >= self._layout.drift.stop:
            return self._wald.pvalue(place, value)
        lams, z = self._curve(_FAR)
        if place == self._layout.lam:
            return float(2 * ndtr(-abs(np.interp(-value, -lams, z))))
        centres, stderr = self._coefficient_given(lams, place)
        return float(2 * ndtr(-_distance(z, (value - centres) / stderr)))

    def pieces(self, place: int, level: float) -> list[Piece]:
        if place >= self._layout.drift.stop:
            return self._wald.pieces(place, level)
        lams, spare = self._region(level)
        if place == self._layout.lam:
            return [(lams.min(), lams.max())]
        centres, stderr = self._coefficient_given(lams, place)
        return [(np.min(centres - spare * stderr), np.max(centres + spare * stderr))]

    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        """The image of the corrected region, for a ratio whose denominator is lam."""
        lams, spare = self._region(level)
        if lams.min() <= 0:
            return WHOLE_LINE
        slope, stderr = self._given_lam(ratio.slopes)
        at_best = ratio.slopes @ (self._theta - ratio.centre)
        centres = slope + (at_best - slope * self._theta[self._layout.lam]) / lams
        reach = spare * stderr / lams
        return ratio.rate * np.min(centres - reach), ratio.rate * np.max(centres + reach)

    def _region(self, level: float) -> tuple[Array, Array]:
        """Return values of lam across its interval, and the standard errors that each leaves to the rest."""
        z, turns = float(ndtri((1 + level) / 2)), np.linspace(0, np.pi, 181)
        lams, zs = self._curve(z)
        return np.interp(z * np.cos(turns), zs, lams, left=np.inf, right=-np.inf), z * np.sin(turns)

    def _curve(self, reach: float) -> tuple[Array, Array]:
        """Return falling values of lam with their rising z, at least as far as `reach` on each side."""
        if reach not in self._curves:
            distances, zs = self._statistic.curve(reach)
            with np.errstate(all="ignore"):
                self._curves[reach] = self._statistic.lam(distances), zs
        return self._curves[reach]

    @cached_property
    def _statistic(self) -> "_LamStatistic":
        return _LamStatistic(self._likelihood, math.sqrt(self._cov[self._layout.lam, self._layout.lam]))

    def _coefficient_given(self, lams: Array, place: int) -> tuple[Array, float]:
        """Return a coefficient's estimate at each value of lam, and its standard error if lam is known."""
        slope, stderr = self._given_lam(np.eye(self._layout.size)[place])
        return self._theta[place] + slope * (lams - self._theta[self._layout.lam]), stderr

    def _given_lam(self, weights: Array) -> tuple[float, float]:
        """Return the slope in lam of the estimate of `weights @ theta`, and its standard error given lam."""
        lam, with_lam = self._layout.lam, weights @ self._cov[self._layout.lam]
        slope, variance = with_lam / self._cov[lam, lam], weights @ self._cov @ weights
        conditional = max(variance - slope * with_lam, 1e-14 * variance, 0.0)
        return slope, math.sqrt(conditional) / self._statistic.shrinkage


class DecayCorrection:
    """The correction for the bias of a rate that is not one lam: one that varies, or Euler's.

    A step's decay is the share of Y that it keeps. This corrects the mean of the decays over all steps.

    Attributes:
        slopes: the derivatives of that mean in theta.
        applies: whether a rate is estimated, and the series has memory enough for the tangents to hold.
    """

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, self._cov = likelihood, np.nan_to_num(likelihood.cov)
        self._feedback = Feedback(likelihood.objective, likelihood.best.theta)
        self.slopes = self._feedback.decay_slopes.mean(axis=1)
        self._stderr = math.sqrt(max(self.slopes @ self._cov @ self.slopes, 0.0))
        decay = self._feedback.decay
        # Euler's scheme has negative decays in long steps, which would make the feedback explode.
        self.applies = bool(0 < _CLEAR_MEMORY * self._stderr < decay.mean() and decay.min() >= 0)

    def distances_at(self, z: Array) -> Array:
        """Return the mean decay's confidence distribution, in standard errors above its estimate."""
        distances, zs = self._curve
        return np.interp(z, zs, distances)

    @property
    def estimate(self) -> Array:
        """The estimate of theta without the bias: the root of the statistic."""
        return self._likelihood.best.theta + self.distances_at(np.zeros(1)) * self._direction

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        moves = self._direction @ self._feedback.decay_slopes
        return _Statistic(self._likelihood, self._feedback, moves).curve(_FAR)

    @property
    def _direction(self) -> Array:
        """The likeliest change of theta that raises the mean decay by one standard error."""
        return self._cov @ self.slopes / self._stderr


class _Statistic:
    """The statistic z along the distance of the decay from its estimate, in standard errors.

    A unit of distance adds `moves` to the steps' decays, and r is that of a Gaussian regression.
    """

    def __init__(self, likelihood: Likelihood, feedback: Feedback, moves: Array) -> None:
        objective, layout, theta = likelihood.objective, likelihood.layout, likelihood.best.theta
        self._likelihood, self._feedback, self._moves = likelihood, feedback, moves
        self._least_distance = -math.inf
        slopes = objective.outline(theta).mean_slopes[layout.drift][layout.free[layout.drift]]
        self._basis = orthonormal(slopes)[0].T.copy()
        self._basis /= math.sqrt(likelihood.m)
        self._weights = moves / feedback.scale
        # Fitting the drift has shrunk the residuals, and so the scale, by this factor.
        self.shrinkage = math.sqrt(1 - len(slopes) / likelihood.m)
        self._bartlett = bartlett_factor(objective, theta, effective_steps(self._basis[:, 0]))

    def curve(self, reach: float) -> tuple[Array, Array]:
        """Return rising distances with their rising z, at least as far as `reach` on each side."""
        with np.errstate(all="ignore"):
            return _monotone(*self._along(reach + 0.1))

    def _along(self, reach: float) -> tuple[Array, Array]:
        factor, least = self.shrinkage / math.sqrt(self._bartlett), self._least_distance
        points = _POINTS_IF_LONG if len(self._basis) > _LONG else _POINTS_BETWEEN
        peak, parts = -math.inf, list[list[Array]]()
        for side in (1, -1):
            last, last_slope = 0.0, 1.0
            for node in np.maximum(side * _NODES, least):
                # r is nearly the distance, so their ratio can be interpolated.
                slope = self._root(node) / abs(node)
                shares = np.arange(1 if parts else 0, points + 1) / points
                distances = last + (node - last) * shares
                roots = distances * (last_slope + (min(slope, 1e3) - last_slope) * shares)
                z = np.nan_to_num(self._z(distances, roots) * factor, nan=-1e9).clip(-1e9, 1e9)
                parts.append([distances, z])
                peak = max(peak, z.max())
                above, below = side > 0 and z[-1] > reach, z[-1] < -math.hypot(reach, min(peak, 0.0))
                if above or below or node == least:
                    break
                last, last_slope = node, slope
        distances, z = np.concatenate(parts, axis=1)
        order = np.argsort(distances)
        return distances[order], z[order]

    def _z(self, distances: Array, roots: Array) -> Array:
        scale, bridge = np.array(self._feedback.scale), self._feedback.bridge
        d, w = _traces(self._basis, self._weights, scale, self._decays(distances), bridge)
        return (roots - d) * np.sqrt(1 + np.maximum(w, 0))

    def _root(self, distance: float) -> float:
        """Return the root of the likelihood ratio at a distance."""
        m = self._likelihood.m
        return math.sqrt(m * math.log1p(distance**2 / m))

    def _decays(self, distances: Array) -> Array:
        return self._feedback.decay + np.outer(distances, self._moves)


class _LamStatistic(_Statistic):
    """The statistic for one rate lam, with the model's own likelihood ratio. The decay is exp(-lam h)."""

    def __init__(self, likelihood: Likelihood, stderr: float) -> None:
        theta = likelihood.best.theta
        feedback = Feedback(likelihood.objective, theta)
        super().__init__(likelihood, feedback, stderr * feedback.h * feedback.decay)
        self._estimate, self._stderr, self._h = theta[likelihood.layout.lam], stderr, feedback.h.min()
        memoryless = max(MEMORYLESS - self._estimate * self._h, MEMORYLESS / 2)
        self._least_distance = math.expm1(-memoryless) / (stderr * self._h)
        self._roots: dict[float, float] = {}

    def lam(self, distance: Array) -> Array:
        return self._estimate - np.log1p(distance * self._stderr * self._h) / self._h

    def _root(self, distance: float) -> float:
        if distance not in self._roots:
            likelihood = self._likelihood
            held = likelihood.holding({likelihood.layout.lam: float(self.lam(np.array(distance)))})
            self._roots[distance] = math.sqrt(likelihood.ratio(likelihood.maximum(held)))
        return self._roots[distance]

    def _decays(self, distances: Array) -> Array:
        lams, h = self.lam(distances), self._feedback.h
        if self._likelihood.path.times is None:
            return np.exp(-lams * self._h)[:, np.newaxis].repeat(len(h), axis=1)
        return np.exp(-np.outer(lams, h))


def _monotone(distances: Array, z: Array) -> tuple[Array, Array]:
    """Return the curve with z made monotone, so that only the piece with the largest lam stays in each set.

    If z turns back before it reaches 0, its peak stands in for the root.
    """
    top = int(np.argmax(z >= min(z.max(), 0.0)))
    if z[top] < 0:
        # A set that is nearly empty would pass for a precise one.
        z = -np.sqrt(np.maximum(z**2 - max(z[top] ** 2 - _MOST_AT_BEST**2, 0.0), 0.0))
        distances, z, top = np.insert(distances, top, distances[top]), np.insert(z, top, z[top]), top + 1
    below, above = np.minimum.accumulate(z[:top][::-1])[::-1], np.maximum.accumulate(np.abs(z[top:]))
    return distances, np.append(below, above)


def _distance(x: Array, y: Array) -> float:
    """Return the distance from the origin to the polyline through these points."""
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
