"""A batch of estimates that take steps together. The statuses, and which rows still move, are kept here."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.outcome import EstimatorResult, result_at
from stableou.estimators.batch.start import Start
from stableou.estimators.screening import Codes, flag
from stableou.estimators.status import Status, usable
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE, SYMMETRIC


class Iteration(ABC):
    """The current theta and status of each row, in the likelihood that these coordinates give."""

    def __init__(self, start: Start, coordinates: Coordinates, theta: Array, status: Codes) -> None:
        self.start, self.coordinates, self.layout = start, coordinates, coordinates.layout
        self.theta, self.status, self.moving = theta, status.copy(), usable(status)
        self._iterates = [theta]

    def steps(self, counts: Array) -> Iterator[int]:
        """Count the steps. A row stands still once it has failed, or taken its own number of them."""
        for k in range(int(counts[usable(self.start.status)].max(initial=0))):
            self.moving = usable(self.status) & (k < counts)
            yield k
            self._iterates.append(np.where(self.moving[:, np.newaxis], self.theta, np.nan))

    @abstractmethod
    def derivatives(self) -> tuple[Array, Array]:
        """Return the scores (rows, p) and Hessians (rows, p, p), in the steps' coordinates."""

    @abstractmethod
    def move(self, step: Array) -> None:
        """Take the step (rows, p) in each row that still moves, and flag the rows in which it fails."""

    def result(self) -> EstimatorResult:
        return EstimatorResult(self.theta, self.status, self._iterates)


class InTheta(Iteration):
    """The paper's steps: in (lam, mu, beta, sigma), with no safeguard."""

    def derivatives(self) -> tuple[Array, Array]:
        points = self.coordinates.point(self.theta)
        regressions = self.start.regressions_at(points)
        _, score, hessian = regressions.likelihood(points, self.moving)
        return self.coordinates.chain_rule(self.theta, regressions.forward, score, hessian)

    def move(self, step: Array) -> None:
        flag(self.status, self.moving & ~np.isfinite(step).all(axis=1), Status.SINGULAR)
        self.theta = self.theta + np.where(self.moving[:, np.newaxis], step, 0.0)
        flag(self.status, ~self.layout.inside(self.theta), Status.LEFT_PARAMETER_SPACE)


class Uphill(Iteration):
    """Steps in the regression's (standardised coefficients, beta, log s) that never lower the likelihood.

    A step is halved as needed, and one that points downhill is replaced by the scoring step.
    """

    def __init__(self, start: Start, coordinates: Coordinates) -> None:
        super().__init__(start, coordinates, coordinates.theta(start.points), start.status)
        self.points = start.points.copy()
        self._evaluate()

    def derivatives(self) -> tuple[Array, Array]:
        # The last step found them, unless the regression moves with the point.
        if self.start.observe == "continuous" and len(self._iterates) > 1:
            self._evaluate()
        return self.score, self.hessian

    def scoring_step(self, score: Array) -> Array:
        """Return the inverse information times the score, or the best step that keeps beta in its range."""
        at, mean_score = self.layout, score / self.regressions.m
        lower, upper = at.lower[at.beta], at.upper[at.beta]
        beta = np.nan_to_num(self.points[:, at.beta], nan=1.0).clip(lower, upper)
        information = SYMMETRIC.information(beta[:, np.newaxis])
        index, cross = information[:, SHAPE.start, SHAPE.start], information[:, SHAPE.start, LOG_SCALE]
        location, scale = information[:, LOCATION, LOCATION], information[:, LOG_SCALE, LOG_SCALE]
        by_beta, by_scale = mean_score[:, at.beta], mean_score[:, at.sigma]

        step = mean_score * (np.exp(2 * self.points[:, at.sigma]) / location)[:, np.newaxis]
        free_step = (scale * by_beta - cross * by_scale) / (index * scale - cross**2)
        step[:, at.beta] = free_step.clip(lower - beta, upper - beta)
        step[:, at.sigma] = (by_scale - cross * step[:, at.beta]) / scale
        return step

    def move(self, step: Array) -> None:
        downhill = self.moving & ~((step * self.score).sum(axis=1) > 0)
        if downhill.any():
            step = np.where(downhill[:, np.newaxis], self.scoring_step(self.score), step)
        wanted = self.moving & np.isfinite(step).all(axis=1)
        moved = self.regressions.uphill(self.points, step, (self.loglik, self.score, self.hessian), wanted)
        self.points[wanted] = moved[wanted]
        self.theta = self.coordinates.theta(self.points)
        lost = self.moving & np.isnan(self.loglik)
        flag(self.status, lost & self.coordinates.beyond_reach(self.points), Status.NEGATIVE_AUTOREGRESSION)
        flag(self.status, lost, Status.SINGULAR)

    def result(self) -> EstimatorResult:
        flag(self.status, self.layout.at_edge(self.points), Status.BETA_AT_EDGE)
        return replace(result_at(self.points, self.coordinates, self.status), iterates=self._iterates)

    def _evaluate(self) -> None:
        self.regressions = self.start.regressions_at(self.points)
        self.loglik, self.score, self.hessian = self.regressions.likelihood(self.points, self.moving)
