"""What a built-in estimator declares about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from stableou.base.checks import Array, finite_number, whole_number
from stableou.base.errors import InputError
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
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.model.layout import Layout
from stableou.model.model import Model, as_model
from stableou.model.path import Observe, Paths

MAX_STEPS = 100
# The moment of order 2 r must exist for some beta; below the least r, the two moments differ by rounding.
R_MIN, R_MAX = 0.001, 0.999


@dataclass(frozen=True)
class Options:
    """The settings of one estimator.

    Attributes:
        observe: X at the left ends, its means over the steps, or the whole record.
        literal: whether to keep the paper's formulas, which take lam h as small.
        steps: the number of steps, in place of the paper's K.
        keep_zeros: whether LAD's zero residuals count in the moments.
        tolerance: the length of Newton's step, in standard errors, at which `mle` stops.
        model: the model that is fitted, with the values that it may take as known.
    """

    observe: Observe = "sampled"
    literal: bool = False
    steps: int | None = None
    keep_zeros: bool = False
    tolerance: float = 1e-6
    model: Model = field(default_factory=lambda: as_model(None))

    def __post_init__(self) -> None:
        if self.observe not in get_args(Observe):
            raise InputError(f"observe must be one of {', '.join(get_args(Observe))}, not {self.observe!r}.")
        for name in ("literal", "keep_zeros"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if self.steps is not None:
            vars(self)["steps"] = whole_number(self.steps, "steps", 0, MAX_STEPS)
        if not 1e-8 <= finite_number(self.tolerance, "tolerance") <= 1:
            raise InputError(f"tolerance must be from 1e-8 to 1, not {self.tolerance}.")


def checked_r(r: Any) -> MomentOrder:
    if isinstance(r, str) and r == "auto":
        return "auto"
    if isinstance(r, str) or not R_MIN <= finite_number(r, "r") <= R_MAX:
        raise InputError(f"r must be 'auto' or a number from {R_MIN} to {R_MAX}, not {r!r}.")
    return float(r)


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


def small_r(options: Options, beta: float, r: MomentOrder) -> list[str]:
    """The paper's hypothesis on the order of the moments (Section 3.2.2), if it fails."""
    return ["r >= beta/4"] if r != "auto" and 4 * r >= beta else []


def enough_steps(options: Options, beta: float, r: MomentOrder) -> list[str]:
    """That, and K > log2(1/r) (Section 3.1)."""
    failing = small_r(options, beta, r)
    if options.steps is not None and options.steps <= math.log2(4 / beta if r == "auto" else 1 / r):
        failing.append("steps <= log2(1/r)")
    return failing


@dataclass(frozen=True)
class Method:
    """A built-in estimator, with all that fits, studies and reports need to know of it.

    Attributes:
        description: for the methods paragraph of a report.
        rank: its place in lists, and in the palette of every figure.
        options: those that it takes besides `observe` and `literal`. With `model`, it also fits uneven times.
        literal: whether it keeps the paper's formulas by default.
        keep_zeros: whether LAD's zero residuals count in its moments by default.
        uses_r: whether it depends on the order of the fractional moments.
        maximises: whether it gives the maximum of the likelihood, on which other intervals can rest.
        euler: whether that likelihood is of Euler's scheme.
        hypotheses: from its options, the true beta and r, those of its own hypotheses that fail, in words.
        drift_efficiency: from beta, the limit of its efficiency for the drift, if that is known and is not 1.
    """

    name: str
    estimate: Callable[[FitTask], Estimates]
    description: str
    rank: int
    options: tuple[str, ...] = ("keep_zeros",)
    literal: bool = False
    keep_zeros: bool = False
    uses_r: bool = True
    maximises: bool = False
    euler: bool = False
    hypotheses: Callable[[Options, float, MomentOrder], list[str]] = small_r
    drift_efficiency: Callable[[Array], Array] | None = None
