"""The options of the built-in estimators."""

from dataclasses import dataclass, field
from typing import Any, get_args

from stableou.base.checks import finite_number, whole_number
from stableou.base.errors import InputError
from stableou.estimators.protocol import MomentOrder
from stableou.model.model import Model, as_model
from stableou.model.path import Observe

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
