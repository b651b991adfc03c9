"""Dynamics give each step's mean and scale, in Y_j = mean_j + scale_j eps_j, with their derivatives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from stableou.base.checks import Array
from stableou.model.eta import carry, eta, log_step_scale, log_step_scale_derivatives
from stableou.model.forward import Steps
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
    """The transitions that a path uses, given its covariates. `before` and `after` hold Y_(j-1) and Y_j."""

    layout: Layout
    # Whether the log scale is linear in its parameters, with sigma on the log scale.
    log_linear = True

    @abstractmethod
    def steps(self, theta: Array) -> Steps:
        """The law of each step, which can also run a path forward."""

    @abstractmethod
    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        """The residuals and log scales of these transitions, with their derivatives in theta."""

    @abstractmethod
    def typical_log_scale(self, theta: Array) -> float:
        """The median over some hundreds of steps, before any volatility."""

    def shift(self, theta: Array) -> Any:
        """The part of each step's mean that the noise brings."""
        return 0.0

    def check(self, theta: Array) -> None:  # noqa: B027
        """Refuse a theta at which a coefficient is not defined."""

    def curvature(
        self, theta: Array, before: Array, after: Array, by_mean: Array, by_log_scale: Array
    ) -> Array:
        """The second derivatives of mean_j and of log scale_j, summed over j with these weights."""

        def gradient(point: Array) -> Array:
            local = self.linearise(point, before, after)
            by_scale = np.broadcast_to(local.log_scale_slopes, local.mean_slopes.shape)
            return local.mean_slopes @ (by_mean * np.exp(local.log_scale)) + by_scale @ by_log_scale

        at, local = self.layout, self.linearise(theta, before, after)
        sizes = np.abs(local.mean_slopes).max(axis=1) + np.abs(local.log_scale_slopes).max(axis=1)
        steps = np.diag(1e-4 / np.where(np.isfinite(at.upper) | (sizes == 0), sizes + 1, sizes))
        ends = [
            ((theta + step).clip(at.lower, at.upper), (theta - step).clip(at.lower, at.upper))
            for step in steps
        ]
        return np.array([(gradient(up) - gradient(down)) / ((up - down).sum() or 1.0) for up, down in ends])


class BasicDynamics(Dynamics):
    """The paper's model on an even grid (Section 2.1):

    mean_j = exp(-lam h) Y_(j-1) + mu.Z_j h,    scale = sigma (h eta(lam beta h))^(1/beta).

    Z_j is zeta_j(lam) if X is observed continuously. Otherwise X is taken as level over the step, which gives
    X eta(lam h); or, if `literal`, X itself, as in the paper's H_n.
    """

    def __init__(self, layout: Layout, path: OnGrid, observe: Observe, literal: bool) -> None:
        self.layout, self.h = layout, path.h
        self._z: Integrals | _Level
        if observe == "continuous" and path.integrals is not None:
            self._z = path.integrals if path.used is None else path.integrals_of(path.used)
        else:
            self._z = _Level(path.step_values(observe)[path.rows], path.h, literal)

    def steps(self, theta: Array) -> Steps:
        lam, mu = theta[self.layout.lam], theta[self.layout.mu]
        return self.steps_with(self.h * (self._z.zeta(lam) @ mu), theta, self.layout, self.h)

    def typical_log_scale(self, theta: Array) -> float:
        return float(log_step_scale(*self._scale_arguments(theta)))

    @staticmethod
    def steps_with(drift: Array, theta: Array, at: Layout, h: float) -> Steps:
        """The steps, given mu.Z_j h."""
        log_scale = float(log_step_scale(theta[at.lam], theta[at.beta], theta[at.sigma], h))
        return Steps(*carry(theta[at.lam], h), drift, log_scale)

    def errors_and_slopes(self, drift: Array, before: Array, after: Array) -> tuple[Array, Array]:
        """Y_j - mean_j, and the derivatives of mean_j, at this drift block of theta."""
        lam, mu, slopes = drift[self.layout.lam], drift[self.layout.mu], np.empty((len(drift), len(before)))
        z = self._z.zeta(lam)
        steps = Steps(*carry(lam, self.h), self.h * (z @ mu), 0.0)
        slopes[self.layout.lam] = self._z.zeta(lam, 1) @ mu - steps.decay * before
        slopes[self.layout.mu] = z.T
        slopes *= self.h
        return steps.errors(before, after), slopes

    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        at, places = self.layout, self._scale_places
        errors, slopes = self.errors_and_slopes(theta[at.drift], before, after)
        log_scale = float(log_step_scale(*self._scale_arguments(theta)))
        by_mean, by_log_scale = np.zeros((at.size, len(before))), np.zeros((at.size, 1))
        by_mean[at.drift] = slopes / np.exp(log_scale)
        by_log_scale[places, 0] = log_step_scale_derivatives(*self._scale_arguments(theta))[0]
        return Linearised(errors / np.exp(log_scale), log_scale, by_mean, by_log_scale)

    def curvature(
        self, theta: Array, before: Array, after: Array, by_mean: Array, by_log_scale: Array
    ) -> Array:
        at, h, places = self.layout, self.h, self._scale_places
        lam, mu, curvature = theta[at.lam], theta[at.mu], np.zeros((at.size, at.size))
        curvature[at.lam, at.lam] = (
            h * by_mean @ (h * sum(carry(lam, h)) * before + self._z.zeta(lam, 2) @ mu)
        )
        curvature[at.lam, at.mu] = curvature[at.mu, at.lam] = h * by_mean @ self._z.zeta(lam, 1)
        curvature[np.ix_(places, places)] += (
            by_log_scale.sum() * log_step_scale_derivatives(*self._scale_arguments(theta))[1]
        )
        return curvature

    def _scale_arguments(self, theta: Array) -> tuple[float, float, float, float]:
        return theta[self.layout.lam], theta[self.layout.beta], theta[self.layout.sigma], self.h

    @property
    def _scale_places(self) -> list[int]:
        return [self.layout.lam, self.layout.beta, self.layout.sigma]


@dataclass(frozen=True, eq=False)
class _Level:
    """What stands in for zeta_j(lam) when X is known by one value in each step."""

    x: Array
    h: float
    literal: bool

    def zeta(self, lam: float, derivative: int = 0) -> Array:
        return self.x * (
            derivative == 0 if self.literal else self.h**derivative * eta(lam * self.h, derivative)
        )
