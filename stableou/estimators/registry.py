"""The built-in estimators by name, with their options fixed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stableou.base.errors import InputError
from stableou.estimators.method import FitTask, Options, checked_r
from stableou.estimators.methods import METHODS
from stableou.estimators.protocol import Estimates, MomentOrder, Streams
from stableou.estimators.status import Status
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.objective import Objective
from stableou.model.dynamics import Dynamics
from stableou.model.model import Model, as_model
from stableou.model.path import Observe, Path, Paths


@dataclass(frozen=True)
class Builtin:
    """A built-in estimator with its options."""

    method: str
    options: Options
    # The module whose fingerprint covers all that it runs.
    module = __name__

    @property
    def observe(self) -> Observe:
        return self.options.observe

    @property
    def literal(self) -> bool:
        return self.options.literal

    @property
    def model(self) -> Model:
        return self.options.model

    @property
    def any_model(self) -> bool:
        """Whether it fits extended models, known parameters and uneven times."""
        return "model" in METHODS[self.method].options

    @property
    def uses_r(self) -> bool:
        return METHODS[self.method].uses_r and self.model.basic

    def objective(self, path: Path) -> Objective:
        """Return the likelihood that goes with its options."""
        return objective_of(self.model, path, self.observe, self.literal, METHODS[self.method].euler)

    def dynamics(self, path: Path) -> Dynamics:
        """Return the dynamics of that likelihood."""
        return self.model.dynamics(path, self.observe, self.literal, METHODS[self.method].euler)

    def outside(self, beta: float, r: MomentOrder) -> list[str]:
        """Return those of its own hypotheses that fail at this true beta and this r."""
        return METHODS[self.method].hypotheses(self.options, beta, r) if self.model.basic else []

    def __call__(
        self, paths: Paths, r: MomentOrder = "auto", streams: Streams | None = None, trace: bool = False
    ) -> Estimates:
        task = FitTask(paths, self.options, checked_r(r), trace)
        if paths.times is not None and not self.any_model:
            raise _needs_basic(self.method, "evenly spaced times")
        if paths.m < task.layout.size or len(paths) == 0:
            return Estimates.blank(len(paths), task.layout, Status.SINGULAR)
        # A row that has failed is carried along as NaN, and its status says why.
        with np.errstate(all="ignore"):
            return METHODS[self.method].estimate(task)


def builtin(method: str, **options: Any) -> Builtin:
    """Return the named estimator. An option that is None keeps its default."""
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"There is no method {method!r}. The methods are {', '.join(METHODS)}.")
    given = {name: value for name, value in options.items() if value is not None}
    declared, model = METHODS[method], as_model(given.pop("model", None))
    if "fixed" in given:
        model = model.knowing(given.pop("fixed"))
    if not model.basic and "model" not in declared.options:
        raise _needs_basic(method, "the paper's basic model, with no parameter fixed")
    known = ("observe", "literal", *declared.options)
    for name in given:
        if name not in known:
            raise InputError(f"{method} has no option {name!r}. Its options are {', '.join(known)}.")
    given = {"literal": declared.literal, "keep_zeros": declared.keep_zeros, **given}
    return Builtin(method, Options(**given, model=model))


def _needs_basic(method: str, need: str) -> InputError:
    others = [name for name, other in METHODS.items() if "model" in other.options]
    return InputError(f"{method} needs {need}. Use {' or '.join(others)}.")
