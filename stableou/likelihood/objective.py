"""The log-likelihood of one path under any model: the sum of log density(eps_j) - log scale_j.

It knows no particular law or dynamics. The tuned and the fused kernels are tested against it.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.likelihood.constraint import Constraint, LocalChart
from stableou.likelihood.newton import TABLE_ERROR, Search, maximise
from stableou.likelihood.sums import Sums, information_sum, products, score_and_curvature
from stableou.model.dynamics import Dynamics, Linearised
from stableou.model.law import Law
from stableou.model.path import Path

# In standard errors. The value of a maximum is then right to about its square.
TOLERANCE = 1e-4
_CHEAP_CALLS = 12
# A climb gives up after so many passes over the data for each parameter, as on a very rough likelihood.
_MOST_PASSES = 60
_SAMPLE = 4096
_EPSILON = 2.0**-52


@dataclass(frozen=True, eq=False)
class Maximum:
    """A local maximum of the likelihood, or a point on the way to one."""

    theta: Array
    loglik: float
    # The standardised residuals of the transitions that are used, and the log of their scale.
    eps: Array
    log_scale: Any
    converged: bool = False


class Objective:
    """The log-likelihood of one path as a function of theta, which is a plain vector."""

    def __init__(self, path: Path, law: Law, dynamics: Dynamics) -> None:
        self.path, self.law, self.dynamics, self.layout = path, law, dynamics, dynamics.layout
        self.before, self.after = path.transitions()
        self.m = len(self.before)
        # The steps that are enough for a first estimate of the noise.
        self.sample = _sample(self.m)
        # The last result of each kind is kept, since each stage of a fit begins where another ended.
        self._kept: dict[str, tuple[Any, Any]] = {}

    def at(self, theta: Array) -> Maximum:
        """A point to start from. Its log-likelihood is not computed."""
        key, local = self._kept.get("outline", (None, None))
        if key == theta.tobytes():
            return Maximum(theta, -np.inf, local.eps, local.log_scale)
        return Maximum(theta, -np.inf, *self.dynamics.steps(theta).residuals(self.before, self.after))

    def value(self, theta: Array) -> float:
        """The log-likelihood. It is NaN where a score-driven scale is not stable on this path."""
        at = self.at(theta)
        if np.isnan(at.eps).any():
            return math.nan
        return float(
            np.sum(self.law.logpdf(at.eps, theta[self.layout.shape])) - self.m * np.mean(at.log_scale)
        )

    def linearise(self, theta: Array) -> Linearised:
        return self._keep("whole", theta.tobytes(), self.dynamics.linearise, theta, self.before, self.after)

    def outline(self, theta: Array) -> Linearised:
        """The part of `linearise` that a start or a chart needs, which may be quicker to find.

        It has the mean's slopes in the drift, and the log scale's at the steps in `sample`, but for those in
        keep and gain.
        """
        return self._keep("outline", theta.tobytes(), self._outline, theta)

    def directions(self, theta: Array, constraint: Constraint) -> tuple[Array, Array]:
        """Those of `Constraint.directions`, at theta."""
        key, slopes = (theta.tobytes(), constraint.basis.tobytes()), self.outline(theta).mean_slopes
        return self._keep("directions", key, constraint.directions, slopes)

    def chart(self, theta: Array, constraint: Constraint) -> LocalChart:
        """The coordinates about theta in which steps are taken."""
        shift = None if self.law.symmetric else self.dynamics.shift
        return LocalChart(theta, self.outline(theta), constraint, self.directions(theta, constraint), shift)

    def sums(self, theta: Array, chart: LocalChart) -> tuple[float, float, Sums] | None:
        """The value, the length of Y in units of the scale, and the derivatives on the chart, if finite."""
        local = self.linearise(theta)
        if not np.isfinite(local.eps).all():
            return None
        density = self.law.partials(local.eps, theta[self.layout.shape])
        return (
            float(density.logpdf.sum() - self.m * np.mean(local.log_scale)),
            float(np.linalg.norm(self.after * np.exp(-local.log_scale))),
            score_and_curvature(local, density, chart.jacobian(theta, local), chart.shape),
        )

    def score_and_hessian(self, theta: Array) -> tuple[Array, Array]:
        local = self.linearise(theta)
        if np.isnan(local.eps).any():
            return np.full(len(theta), np.nan), np.full((len(theta), len(theta)), np.nan)
        density = self.law.partials(local.eps, theta[self.layout.shape])
        score, hessian, *_ = score_and_curvature(local, density, np.eye(len(theta)), self.layout.shape)
        weights = -density.d_y / np.exp(local.log_scale), -1 - local.eps * density.d_y
        hessian += self.dynamics.curvature(theta, self.before, self.after, *weights)
        return score, (hessian + hessian.T) / 2

    def information(self, theta: Array) -> Array:
        """The sum over the steps of the covariance of each one's score, given the past."""
        shape = self.layout.shape
        gram = self._products(theta, np.eye(len(theta)))
        return information_sum(gram, self.law.information(theta[shape]), shape)

    def covariance(self, theta: Array) -> Array:
        """The inverse information, with NaN for what is fixed, or has no bearing on the likelihood here.

        It stays accurate where Y is huge, or nearly collinear with X.
        """
        at, local = self.layout, self.outline(theta)
        constraint, covariance = (
            Constraint.holding(at, self._idle(theta)),
            np.full((at.size, at.size), np.nan),
        )
        chart = self.chart(theta, constraint)
        jacobian = chart.jacobian(theta, local)
        information = information_sum(
            self._products(theta, jacobian), self.law.information(theta[at.shape]), chart.shape
        )
        information, jacobian = information[np.ix_(chart.free, chart.free)], jacobian[:, chart.free]
        units, known = np.sqrt(information.diagonal()), ~at.free
        known[list(constraint.noise)] = True
        with suppress(np.linalg.LinAlgError):
            covariance = (
                jacobian / units @ np.linalg.solve(information / np.outer(units, units), (jacobian / units).T)
            )
        covariance[known] = covariance[:, known] = np.nan
        return covariance

    def maximise(self, start: Maximum, constraint: Constraint, tolerance: float = TOLERANCE) -> Maximum:
        """The local maximum under the constraint that is reached from `start`."""
        with np.errstate(all="ignore"):
            theta = self._nearest(start, constraint)
            local = self.outline(theta)
            if not np.isfinite(local.mean_slopes[self.layout.drift].sum() + local.eps.sum()):
                return replace(start, theta=theta, loglik=-np.inf, converged=False)
            chart = self.chart(theta, constraint)
            point, size = chart.origin.copy(), len(chart.origin)
            filled = np.empty(size), np.empty((size, size)), np.empty(size), np.empty((size, size))
            search = Search(chart.lower, chart.upper, chart.free, self.m * TABLE_ERROR, *filled)
            value, converged = maximise(_OnChart(self, chart), point, search, tolerance, np.empty((0, size)))
            loglik, theta = (value, chart.theta(point)) if np.isfinite(value) else (-np.inf, theta)
            local = self.outline(theta)
            found = Maximum(theta, loglik, local.eps, local.log_scale, converged)
        idle = self._idle(found.theta)
        if converged or idle.keys() <= constraint.noise.keys():
            return found
        return self.maximise(found, replace(constraint, noise=idle | constraint.noise), tolerance)

    def _nearest(self, start: Maximum, constraint: Constraint) -> Array:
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

    def _keep(self, kind: str, key: Any, make: Callable[..., Any], *arguments: Any) -> Any:
        # It is read only once, since threads may share a fit. The old one is freed before the new is made.
        if (kept := self._kept.get(kind, (None, None)))[0] != key:
            del kept
            self._kept.pop(kind, None)
            self._kept[kind] = kept = key, make(*arguments)
        return kept[1]

    def _outline(self, theta: Array) -> Linearised:
        local = self.linearise(theta)
        return local._replace(log_scale_slopes=picked(local.log_scale_slopes, self.sample))

    def _products(self, theta: Array, jacobian: Array) -> Array:
        return products(self.linearise(theta), jacobian)

    def _idle(self, theta: Array) -> dict[int, float]:
        """With no gain the scale never moves, so keep has no bearing, and both are held."""
        places = range(self.layout.size)[self.layout.volatility or slice(0)]
        return {place: float(theta[place]) for place in places} if places and theta[places[-1]] == 0 else {}


@lru_cache(maxsize=4)
def _sample(m: int) -> NDArray[np.int64]:
    """One step from each run, at an irregular place, since columns are often periodic."""
    stride = max(m // _SAMPLE, 1)
    runs = np.arange(m // stride)
    return runs * stride + (runs * (math.sqrt(5) - 1) / 2 % 1 * stride).astype(np.int64)


def picked(values: Any, sample: NDArray[np.int64]) -> Array:
    """Those of the sample, unless one serves all steps."""
    values = np.atleast_1d(values)
    return values.take(sample, axis=-1) if values.shape[-1] > len(sample) else values


@dataclass
class _OnChart:
    """The objective as the optimiser meets it."""

    objective: Objective
    chart: LocalChart
    calls: int = 0
    passes: int = 0
    highest: float = -math.inf
    # The squared length of the last score, in its own standard deviations.
    distance: float = math.inf
    by_differences: bool = False

    def evaluate(self, point: Array, search: Search) -> tuple[float, float]:
        """The Hessian leaves out the curvature of the dynamics, whose terms have mean zero at the truth.

        If that has not led to the maximum soon, and is not closing in fast, the Hessian is taken from
        differences of the score.
        """
        self.calls += 1
        found = self._fill(point, search)
        if self.calls >= _CHEAP_CALLS:
            last, self.distance = (
                self.distance,
                np.nansum(search.score**2 / search.squares, where=search.free),
            )
            self.by_differences |= self.calls > _CHEAP_CALLS and not self.distance < last / 16
        self.highest = max(self.highest, found[0])
        # The line search discards a point that is much lower than the last.
        if self.by_differences and found[0] >= self.highest - 1e-3 - found[1] - search.slack:
            near, hessian = deepcopy(search), search.hessian.copy()
            for i in np.flatnonzero(search.free & (search.squares > 0)):
                step = np.zeros(len(point))
                step[i] = min(
                    1e-4 / np.sqrt(search.squares[i]), 1e-4 if np.isfinite(search.upper[i]) else np.inf
                )
                step[i] *= 1 if point[i] + step[i] <= search.upper[i] else -1
                self._fill(point + step, near)
                hessian[i] = (near.score - search.score) / step[i]
            search.hessian[:] = (hessian + hessian.T) / 2
        return found

    def _fill(self, point: Array, search: Search) -> tuple[float, float]:
        theta = self.chart.theta(point)
        self.passes += 1
        if self.passes > _MOST_PASSES * len(point):
            return np.nan, 0.0
        if not np.isfinite(theta).all() or (found := self.objective.sums(theta, self.chart)) is None:
            return np.nan, 0.0
        value, length, (search.score[:], search.hessian[:], search.squares[:], scale_squares) = found
        search.limits[:] = self.chart.limits(np.sqrt(scale_squares / self.objective.m))
        return value, 8 * _EPSILON * length
