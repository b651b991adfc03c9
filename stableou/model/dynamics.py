"""Dynamics give each step's mean and scale, in Y_j = mean_j + scale_j eps_j, with their derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stableou.base.checks import Array
from stableou.model.eta import log_scale_gradient, log_scale_hessian, log_step_scale
from stableou.model.forward import Steps, decay_parts
from stableou.model.integrals import Lines
from stableou.model.layout import Layout
from stableou.model.path import Integrals, Observe, OnGrid


class Linearised(NamedTuple):
    """The transitions at one theta. Slopes have a row for each parameter, and a column for each step."""

    eps: Array
    # One number if all steps share it; its slopes then have one column.
    log_scale: Any
    # The derivatives of mean_j, over scale_j.
    mean_slopes: Array
    log_scale_slopes: Array


class Dynamics(ABC):
    """The m transitions that a path uses, given its covariates.

    In every method, `theta` is a vector in the order of `layout`, and `before` and `after` hold the m values
    of Y_(j-1) and of Y_j.
    """

    layout: Layout
    # Whether the log scale is linear in its parameters, with sigma on the log scale.
    log_linear = True

    @abstractmethod
    def steps(self, theta: Array) -> Steps:
        """Return the decay, drift and log scale of each step, which give residuals and run paths forward."""

    @abstractmethod
    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        """Return the residuals and log scales of the transitions, with their derivatives in theta."""

    @abstractmethod
    def typical_log_scale(self, theta: Array) -> float:
        """Return the median log scale of some hundreds of steps, before any volatility."""

    def shift(self, theta: Array) -> Array | float:
        """Return the part of each step's mean that skewed noise brings."""
        return 0.0

    def check(self, theta: Array) -> None:  # noqa: B027
        """Refuse a theta at which a coefficient is not defined."""

    def curvature(
        self, theta: Array, before: Array, after: Array, by_mean: Array, by_log_scale: Array
    ) -> Array:
        """Return the Hessian in theta of the sum of by_mean_j mean_j + by_log_scale_j log scale_j.

        Here it is taken from central differences of the slopes, within the bounds of the parameters.
        """

        def gradient(point: Array) -> Array:
            local = self.linearise(point, before, after)
            scale_slopes = np.broadcast_to(local.log_scale_slopes, local.mean_slopes.shape)
            return local.mean_slopes @ (by_mean * np.exp(local.log_scale)) + scale_slopes @ by_log_scale

        lower, upper, local = self.layout.lower, self.layout.upper, self.linearise(theta, before, after)
        sizes = np.abs(local.mean_slopes).max(axis=1) + np.abs(local.log_scale_slopes).max(axis=1)
        sizes[np.isfinite(upper) | (sizes == 0)] += 1
        rows = []
        for step in np.diag(1e-4 / sizes):
            up, down = (theta + step).clip(lower, upper), (theta - step).clip(lower, upper)
            rows.append((gradient(up) - gradient(down)) / ((up - down).sum() or 1.0))
        return np.array(rows)


class BasicDynamics(Dynamics):
    """The paper's model on an even grid (Section 2.1):

    mean_j = exp(-lam h) Y_(j-1) + mu.zeta_j(lam) h,    scale = sigma (h eta(lam beta h))^(1/beta).

    Unless X is observed continuously it is taken as level over the step, so that zeta_j(lam) = X eta(lam h).
    If `literal`, X itself stands in for zeta_j(lam), as in the paper's H_n.
    """

    def __init__(self, layout: Layout, path: OnGrid, observe: Observe, literal: bool) -> None:
        self.layout, self.h = layout, path.h
        self._scale_places = [layout.lam, layout.beta, layout.sigma]
        self._integrals: Integrals | _Undiscounted
        if observe == "continuous" and path.integrals is not None:
            self._integrals = path.integrals if path.used is None else path.integrals.over(path.used)
        else:
            x = path.step_values(observe)[path.rows]
            self._integrals = _Undiscounted(x) if literal else Lines(path.h, x)

    def steps(self, theta: Array) -> Steps:
        lam, mu = theta[self.layout.lam], theta[self.layout.mu]
        log_scale = log_step_scale(*self._scale_arguments(theta))
        return Steps(*decay_parts(lam * self.h), self.h * (self._integrals.zeta(lam) @ mu), log_scale)

    def typical_log_scale(self, theta: Array) -> float:
        return log_step_scale(*self._scale_arguments(theta))

    def errors_and_slopes(self, drift: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """Return Y_j - mean_j, and the derivatives of mean_j in (lam, mu), at `drift` = (lam, mu)."""
        lam, mu = drift[self.layout.lam], drift[self.layout.mu]
        zeta = self._integrals.zeta(lam)
        steps = Steps(*decay_parts(lam * self.h), self.h * (zeta @ mu), 0.0)
        slopes = np.empty((len(drift), len(before)))
        slopes[self.layout.lam] = self._integrals.zeta(lam, 1) @ mu - steps.decay * before
        slopes[self.layout.mu] = zeta.T
        slopes *= self.h
        return steps.errors(before, after), slopes

    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        at, places = self.layout, self._scale_places
        errors, slopes = self.errors_and_slopes(theta[at.drift], before, after)
        log_scale = log_step_scale(*self._scale_arguments(theta))
        mean_slopes, log_scale_slopes = np.zeros((at.size, len(before))), np.zeros((at.size, 1))
        mean_slopes[at.drift] = slopes / np.exp(log_scale)
        log_scale_slopes[places, 0] = log_scale_gradient(*self._scale_arguments(theta))
        return Linearised(errors / np.exp(log_scale), log_scale, mean_slopes, log_scale_slopes)

    def curvature(
        self, theta: Array, before: Array, after: Array, by_mean: Array, by_log_scale: Array
    ) -> Array:
        at, h, places, zeta = self.layout, self.h, self._scale_places, self._integrals.zeta
        lam, mu, hessian = theta[at.lam], theta[at.mu], np.zeros((at.size, at.size))
        hessian[at.lam, at.lam] = h * by_mean @ (h * sum(decay_parts(lam * h)) * before + zeta(lam, 2) @ mu)
        hessian[at.lam, at.mu] = hessian[at.mu, at.lam] = h * by_mean @ zeta(lam, 1)
        of_log_scale = np.array(log_scale_hessian(*self._scale_arguments(theta)))
        hessian[np.ix_(places, places)] += by_log_scale.sum() * of_log_scale
        return hessian

    def _scale_arguments(self, theta: Array) -> tuple[float, float, float, float]:
        return theta[self.layout.lam], theta[self.layout.beta], theta[self.layout.sigma], self.h


@dataclass(frozen=True, eq=False)
class _Undiscounted:
    """X in place of zeta_j(lam)."""

    x: Array

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        return np.zeros_like(self.x) if derivative else self.x
