"""What a built-in estimator declares about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from stableou.base.checks import Array
from stableou.estimators.options import Options
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.estimators.task import FitTask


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
