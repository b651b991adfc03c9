"""The log-likelihood of one path under any model: the sum of log density(eps_j) - log scale_j.

It knows no particular law or dynamics. The faster subclasses in `tangent` and `fused` are tested against it.
"""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.likelihood.constraint import Constraint, LocalChart
from stableou.likelihood.newton import ROUNDING, TABLE_ERROR, TRUSTED_SPACINGS, State, maximise
from stableou.likelihood.sums import Sums, derivative_sums, information_sum, slope_gram
from stableou.model.dynamics import Dynamics, Linearised
from stableou.model.law import Law
from stableou.model.path import Path

Result = TypeVar("Result")

# In standard errors. The value of a maximum is then right to about its square.
TOLERANCE = 1e-4
# A climb takes at least so many evaluations before it pays for a Hessian by differences.
_CHEAP_EVALUATIONS = 12
# A climb gives up after so many passes over the data for each parameter, as on a very rough likelihood.
_MOST_PASSES = 60
_SAMPLE_SIZE = 4096


@dataclass(frozen=True, eq=False)
class Maximum:
    """A local maximum of the likelihood, or a point on the way to one."""

    theta: Array
    loglik: float
    # The standardised residuals of the transitions that are used.
    eps: Array
    # The log of their scale: one number, or an array with one for each.
    log_scale: Any
    converged: bool = False
    # Whether the likelihood is known to be higher where beta collapses; see `elemental`.
    below_collapse: bool = False


class Objective:
    """The log-likelihood of one path as a function of theta, which is a plain vector."""

    def __init__(self, path: Path, law: Law, dynamics: Dynamics) -> None:
        self.path, self.law, self.dynamics, self.layout = path, law, dynamics, dynamics.layout
        self.before, self.after = path.transitions()
        self.m = len(self.before)
        # The last key and result of each kind, since each stage of a fit begins where another ended.
        self._kept: dict[str, tuple[object, Any]] = {}

    def at(self, theta: Array) -> Maximum:
        """The residuals at theta, as a point to start from. Its log-likelihood is not computed."""
        key, local = self._kept.get("outline", (None, None))
        if key == theta.tobytes():
            return Maximum(theta, -np.inf, local.eps, local.log_scale)
        return Maximum(theta, -np.inf, *self.dynamics.steps(theta).residuals(self.before, self.after))

    def value(self, theta: Array) -> float:
        """The log-likelihood. It is NaN where a score-driven scale is not stable on this path."""
        point = self.at(theta)
        if np.isnan(point.eps).any():
            return math.nan
        log_densities = self.law.logpdf(point.eps, theta[self.layout.shape])
        return float(np.sum(log_densities) - self.m * np.mean(point.log_scale))

    def score_and_hessian(self, theta: Array) -> tuple[Array, Array]:
        """The first and second derivatives of `value` in theta."""
        local = self.linearise(theta)
        if np.isnan(local.eps).any():
            return np.full(len(theta), np.nan), np.full((len(theta), len(theta)), np.nan)
        density = self.law.partials(local.eps, theta[self.layout.shape])
        score, hessian, *_ = derivative_sums(local, density, np.eye(len(theta)), self.layout.shape)
        by_mean, by_log_scale = -density.d_y / np.exp(local.log_scale), -1 - local.eps * density.d_y
        hessian += self.dynamics.curvature(theta, self.before, self.after, by_mean, by_log_scale)
        return score, (hessian + hessian.T) / 2

    def information(self, theta: Array) -> Array:
        """The sum over the steps of the covariance of each one's score, given the past."""
        return self._information(theta, np.eye(len(theta)), self.layout.shape)

    def covariance(self, theta: Array) -> Array:
        """The inverse information, with NaN for what is fixed, or has no bearing on the likelihood here.

        It is inverted on a chart, so it stays accurate where Y is huge, or nearly collinear with X.
        """
        constraint = Constraint.holding(self.layout, self._without_bearing(theta))
        chart = self.chart(theta, constraint)
        jacobian = chart.jacobian(theta, self.outline(theta))
        information = self._information(theta, jacobian, chart.shape)[np.ix_(chart.free, chart.free)]
        units = np.sqrt(information.diagonal())
        slopes = jacobian[:, chart.free] / units
        try:
            covariance = slopes @ np.linalg.solve(information / np.outer(units, units), slopes.T)
        except np.linalg.LinAlgError:
            return np.full((len(theta), len(theta)), np.nan)
        held = ~self.layout.free
        held[list(constraint.noise)] = True
        covariance[held] = covariance[:, held] = np.nan
        return covariance

    def maximise(self, start: Maximum, constraint: Constraint, tolerance: float = TOLERANCE) -> Maximum:
        """The local maximum under the constraint that is reached from `start`."""
        with np.errstate(all="ignore"):
            theta = self._feasible(start, constraint)
            local = self.outline(theta)
            if not np.isfinite(local.mean_slopes[self.layout.drift].sum() + local.eps.sum()):
                return replace(start, theta=theta, loglik=-np.inf, converged=False)
            chart = self.chart(theta, constraint)
            point, loglik, converged = _Climb(self, chart).run(tolerance)
            if np.isfinite(loglik):
                theta = chart.theta(point)
            else:
                loglik = -np.inf
            local = self.outline(theta)
        found, idle = (
            Maximum(theta, loglik, local.eps, local.log_scale, converged),
            self._without_bearing(theta),
        )
        if converged or idle.keys() <= constraint.noise.keys():
            return found
        return self.maximise(found, replace(constraint, noise=idle | constraint.noise), tolerance)

    @cached_property
    def sample(self) -> NDArray[np.int64]:
        """The steps that are enough for a first estimate of the noise.

        There is one from each run of steps, at an irregular place, since columns are often periodic.
        """
        stride = max(self.m // _SAMPLE_SIZE, 1)
        runs = np.arange(self.m // stride)
        places = runs * (math.sqrt(5) - 1) / 2
        return runs * stride + ((places - np.floor(places)) * stride).astype(np.int64)

    def linearise(self, theta: Array) -> Linearised:
        """The residuals and log scales, with their derivatives in theta."""
        return self._keep("whole", theta.tobytes(), self.dynamics.linearise, theta, self.before, self.after)

    def outline(self, theta: Array) -> Linearised:
        """The part of `linearise` that a start or a chart needs, which a subclass may find more quickly.

        The mean's slopes need cover only the drift. The log scale's are at the steps in `sample`, and need
        not cover keep and gain.
        """
        return self._keep("outline", theta.tobytes(), self._outline, theta)

    def directions(self, theta: Array, constraint: Constraint) -> tuple[Array, Array]:
        """`Constraint.directions` for the mean's slopes at theta."""
        key, slopes = (theta.tobytes(), constraint.basis.tobytes()), self.outline(theta).mean_slopes
        return self._keep("directions", key, constraint.directions, slopes)

    def chart(self, theta: Array, constraint: Constraint) -> LocalChart:
        """The coordinates about theta in which steps are taken."""
        shift = None if self.law.symmetric else self.dynamics.shift
        return LocalChart(theta, self.outline(theta), constraint, self.directions(theta, constraint), shift)

    def sums(self, theta: Array, chart: LocalChart) -> tuple[float, float, Sums] | None:
        """The value, the norm of Y in units of the scale, and the derivatives on the chart, if finite."""
        local = self.linearise(theta)
        if not np.isfinite(local.eps).all():
            return None
        density = self.law.partials(local.eps, theta[self.layout.shape])
        return (
            float(density.logpdf.sum() - self.m * np.mean(local.log_scale)),
            float(np.linalg.norm(self.after * np.exp(-local.log_scale))),
            derivative_sums(local, density, chart.jacobian(theta, local), chart.shape),
        )

    def _outline(self, theta: Array) -> Linearised:
        local = self.linearise(theta)
        return local._replace(log_scale_slopes=picked(local.log_scale_slopes, self.sample))

    def _information(self, theta: Array, jacobian: Array, shape: slice) -> Array:
        """The information in the coordinates of `jacobian`, of which `shape` are the law's own."""
        one_draw = self.law.information(theta[self.layout.shape])
        return information_sum(self._slope_gram(theta, jacobian), one_draw, shape)

    def _slope_gram(self, theta: Array, jacobian: Array) -> Array:
        return slope_gram(self.linearise(theta), jacobian)

    def _feasible(self, start: Maximum, constraint: Constraint) -> Array:
        """A theta that meets the constraint, with the free drift moved to keep each step's mean if it can.

        Far from zero, a small change of lam alone would move the means by many scales.
        """
        theta, drift = constraint.applied_to(start.theta), self.layout.drift
        # With lam held, the means are nearly linear in the rest.
        if constraint.holds_lam and len(constraint.free) and (theta[drift] != start.theta[drift]).any():
            local, (columns, to_drift) = self.outline(theta), self.directions(theta, constraint)
            moved = local.eps - start.eps * np.exp(start.log_scale - local.log_scale)
            change = to_drift @ (columns @ moved) / self.m
            if np.isfinite(change).all():
                theta[drift] += change
        return theta

    def _without_bearing(self, theta: Array) -> dict[int, float]:
        """keep and gain by place, if gain is 0. The scale then never moves, so both are to be held."""
        block = self.layout.volatility
        if not block or theta[block][-1] != 0:
            return {}
        return {place: float(theta[place]) for place in range(self.layout.size)[block]}

    def _keep(self, kind: str, key: object, make: Callable[..., Result], *arguments: object) -> Result:
        """`make(*arguments)`, or the last result of this kind if it had the same key."""
        # It is read only once, since threads may share a fit.
        kept = self._kept.get(kind)
        if kept is not None and kept[0] == key:
            return kept[1]
        # The old result is freed before the new one is made.
        del kept
        self._kept.pop(kind, None)
        result = make(*arguments)
        self._kept[kind] = key, result
        return result


def picked(values: Array | float, sample: NDArray[np.int64]) -> Array:
    """The values at the steps in the sample, or the one value that serves all steps."""
    values = np.atleast_1d(values)
    return values.take(sample, axis=-1) if values.shape[-1] > len(sample) else values


@dataclass
class _Climb:
    """One run of `newton.maximise` on a chart.

    The Hessian leaves out the curvature of the dynamics, whose terms have mean zero at the truth. If that has
    not led to the maximum soon, and is not closing in fast, it is taken from differences of the score.
    """

    objective: Objective
    chart: LocalChart
    evaluations: int = 0
    passes: int = 0
    highest: float = -math.inf
    # The squared length of the last score, in its own standard deviations.
    distance: float = math.inf
    by_differences: bool = False

    def run(self, tolerance: float) -> tuple[Array, float, bool]:
        """The point at which the climb ends, its value, and whether it is a maximum."""
        chart, size = self.chart, len(self.chart.origin)
        filled = np.empty(size), np.empty((size, size)), np.empty(size), np.empty((size, size))
        state = State(chart.lower, chart.upper, chart.free, self.objective.m * TABLE_ERROR, *filled)
        point = chart.origin.copy()
        value, converged = maximise(self, point, state, tolerance, np.empty((0, size)))
        return point, value, converged

    def evaluate(self, point: Array, state: State) -> tuple[float, float]:
        """As `newton.evaluate` asks."""
        value, rounding = self._fill(point, state)
        self.evaluations += 1
        if self.evaluations >= _CHEAP_EVALUATIONS:
            distance = np.nansum(state.score**2 / state.squares, where=state.free)
            if self.evaluations > _CHEAP_EVALUATIONS and not distance < self.distance / 16:
                self.by_differences = True
            self.distance = distance
        self.highest = max(self.highest, value)
        # The line search discards a point that is much lower than the last.
        if self.by_differences and value >= self.highest - 1e-3 - rounding - state.slack:
            state.hessian[:] = self._hessian_by_differences(point, state)
        return value, rounding

    def _fill(self, point: Array, state: State) -> tuple[float, float]:
        theta = self.chart.theta(point)
        self.passes += 1
        if self.passes > _MOST_PASSES * len(point) or not np.isfinite(theta).all():
            return np.nan, 0.0
        found = self.objective.sums(theta, self.chart)
        if found is None:
            return np.nan, 0.0
        value, norm, sums = found
        state.score[:], state.hessian[:], state.squares[:] = sums.score, sums.hessian, sums.squares
        state.limits[:] = self.chart.limits(np.sqrt(sums.scale_squares / self.objective.m))
        # On uneven times, one step whose scale is lost in rounding must not let any point pass as a maximum.
        most = 2.0**52 / TRUSTED_SPACINGS * math.sqrt(self.objective.m)
        return value, ROUNDING * min(norm, most)

    def _hessian_by_differences(self, point: Array, state: State) -> Array:
        near, hessian = deepcopy(state), state.hessian.copy()
        for i in np.flatnonzero(state.free & (state.squares > 0)):
            length = 1e-4 / np.sqrt(state.squares[i])
            if np.isfinite(state.upper[i]):
                length = min(length, 1e-4)
            step = np.zeros(len(point))
            step[i] = length if point[i] + length <= state.upper[i] else -length
            self._fill(point + step, near)
            hessian[i] = (near.score - state.score) / step[i]
        return (hessian + hessian.T) / 2
