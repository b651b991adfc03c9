"""What a built-in estimator is given, which is a `FitTask`, and what it declares, which is a `Method`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from stableou.base.checks import Array, finite_number, whole_number
from stableou.base.errors import InputError
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.iteration import InTheta, Iteration, Uphill
from stableou.estimators.batch.outcome import (
    EstimatorResult,
    Variances,
    efficient_variances,
    result_at,
    studentised,
)
from stableou.estimators.batch.start import Start
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.model.layout import Layout
from stableou.model.model import Model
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
    model: Model = field(default_factory=Model)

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


def checked_r(r: object) -> MomentOrder:
    """Return the order r of the fractional moments, or refuse it."""
    if isinstance(r, str) and r == "auto":
        return "auto"
    if isinstance(r, str) or not R_MIN <= finite_number(r, "r") <= R_MAX:
        raise InputError(f"r must be 'auto' or a number from {R_MIN} to {R_MAX}, not {r!r}.")
    return finite_number(r, "r")


@dataclass(frozen=True, eq=False)
class FitTask:
    """A batch of paths as an estimator meets it, with the pieces that the paper's estimators are made of.

    `start`, and the members that follow it, serve only a task that is a `regression`. If `trace`, the
    estimates keep their iterates.
    """

    paths: Paths
    options: Options
    r: MomentOrder
    trace: bool = False

    @cached_property
    def layout(self) -> Layout:
        return self.options.model.layout(self.paths.q)

    @property
    def regression(self) -> bool:
        """Whether it is the paper's model on an even grid, which is a linear regression."""
        return self.options.model.basic and self.paths.times is None

    def with_options(self, **changes: Any) -> "FitTask":
        return replace(self, options=replace(self.options, **changes))

    @cached_property
    def start(self) -> Start:
        """The preliminary estimate, which all estimators of the batch share."""
        return Start.of(self.paths, self.options.observe, self.r, self.options.keep_zeros)

    @property
    def likelihood_coordinates(self) -> Coordinates:
        """Those of H_n if literal, and otherwise the exact ones."""
        literal = self.options.literal and self.options.observe != "continuous"
        return Coordinates(self.layout, self.paths.h, "undiscounted" if literal else "exact")

    @property
    def plug_in_coordinates(self) -> Coordinates:
        """Those in which the preliminary estimate is read, and standard errors are taken."""
        return Coordinates(self.layout, self.paths.h, "first order" if self.options.literal else "exact")

    @property
    def K(self) -> Array:
        """The number of steps on each path: as given, or else the least integer above log2(1/r)."""
        steps, r = self.options.steps, self.start.r
        return np.floor(-np.log2(r)) + 1 if steps is None else np.full(len(r), steps)

    def preliminary(self) -> EstimatorResult:
        """Return the preliminary estimate as theta."""
        return result_at(self.start.points, self.plug_in_coordinates, self.start.status)

    def newton_iteration(self) -> Iteration:
        """Start from the preliminary estimate, with steps in theta if literal, or else in the regression."""
        if not self.options.literal:
            return Uphill(self.start, self.likelihood_coordinates)
        first = self.preliminary()
        return InTheta(self.start, self.likelihood_coordinates, first.theta, first.status)

    def studentised(
        self,
        result: EstimatorResult,
        variances: Variances = efficient_variances,
        coordinates: Coordinates | None = None,
    ) -> Estimates:
        """Return the estimates with their standard errors, by default from the information at them."""
        regressions = result.regressions or self.start.lad.regressions
        estimates = studentised(result, regressions, coordinates or self.plug_in_coordinates, variances)
        estimates.log_sigma = not self.options.literal
        if self.trace:
            estimates.trace = np.stack(result.iterates or [result.theta], axis=1)
        return estimates


def small_r(options: Options, beta: float, r: MomentOrder) -> list[str]:
    """Return the failure of the hypothesis on the order of the moments (Section 3.2.2), if it fails."""
    return ["r >= beta/4"] if r != "auto" and 4 * r >= beta else []


@dataclass(frozen=True)
class Method:
    """A built-in estimator, with all that fits, studies and reports need to know of it.

    Attributes:
        estimate: the estimator itself. It never raises for a bad path, but gives that row a status.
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
