"""A batch of paths as an estimator meets it. This is the one place that reads the option `literal`."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates, FirstOrder, Transition
from stableou.estimators.batch.iteration import InTheta, Iteration, Uphill
from stableou.estimators.batch.outcome import (
    EstimatorResult,
    Variances,
    efficient_variances,
    studentised,
    theta_at,
)
from stableou.estimators.batch.start import Start
from stableou.estimators.options import Options
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.model.layout import Layout
from stableou.model.path import Paths


@dataclass(frozen=True, eq=False)
class FitTask:
    paths: Paths
    options: Options
    r: MomentOrder
    # Whether all iterates are wanted.
    trace: bool = False

    @cached_property
    def layout(self) -> Layout:
        return self.options.model.layout(self.paths.q)

    @property
    def regression(self) -> bool:
        """Whether it is the paper's setting, a linear regression, which all that follows here needs."""
        return self.options.model.basic and self.paths.times is None

    def with_options(self, **changes: Any) -> "FitTask":
        return replace(self, options=replace(self.options, **changes))

    @cached_property
    def start(self) -> Start:
        """The preliminary estimate, which all estimators of the batch share."""
        return Start.of(self.paths, self.options.observe, self.r, self.options.keep_zeros)

    @property
    def likelihood_coordinates(self) -> Transition:
        """Those of H_n if literal, and otherwise those that are exact for a constant X."""
        discounted = not self.options.literal or self.options.observe == "continuous"
        return Transition(self.layout, self.paths.h, discounted)

    @property
    def plug_in_coordinates(self) -> Coordinates:
        """Those in which the preliminary estimate is read, and standard errors are taken."""
        layout, h = self.layout, self.paths.h
        return FirstOrder(layout, h) if self.options.literal else Transition(layout, h, discounted=True)

    @property
    def K(self) -> Array:
        """The number of steps on each path: as given, or else the least integer above log2(1/r)."""
        steps, r = self.options.steps, self.start.r
        return np.floor(-np.log2(r)) + 1 if steps is None else np.full(len(r), steps)

    def preliminary(self) -> EstimatorResult:
        status = self.start.status.copy()
        return EstimatorResult(theta_at(self.start.points, self.plug_in_coordinates, status), status)

    def newton_iteration(self) -> Iteration:
        """From the preliminary estimate: in theta if literal, as in the paper, or else in the regression."""
        if self.options.literal:
            return InTheta(self.start, self.likelihood_coordinates, self.preliminary())
        return Uphill(self.start, self.likelihood_coordinates)

    def studentised(
        self,
        ending: EstimatorResult,
        variances: Variances = efficient_variances,
        coordinates: Coordinates | None = None,
    ) -> Estimates:
        """The estimates, with standard errors from the information at them unless `variances` says other."""
        regressions = ending.regressions or self.start.lad.regressions
        estimates = studentised(ending, regressions, coordinates or self.plug_in_coordinates, variances)
        estimates.log_sigma = not self.options.literal
        if self.trace:
            iterates: list[Array] = ending.iterates or [ending.theta]
            estimates.trace = np.stack(iterates, axis=1)
        return estimates
