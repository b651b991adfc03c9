"""What a fit rests on, as intervals, checks and forecasts need it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.estimators.registry import AroundBuiltin
from stableou.estimators.status import Status
from stableou.inference.design import Regressors
from stableou.inference.screening import same_row_messages
from stableou.likelihood.objective import Objective
from stableou.likelihood.ratio import Likelihood
from stableou.model.forward import Steps
from stableou.model.layout import Layout
from stableou.model.model import LISTS, Model
from stableou.model.path import Path, Paths


@dataclass(frozen=True)
class Procedure(AroundBuiltin):
    """A built-in estimator with all its options."""

    r: MomentOrder

    def __call__(self, paths: Paths) -> Estimates:
        return self.estimator(paths, self.r)

    def on(self, design: Regressors, q: int, lists: Mapping[str, Sequence[str]]) -> "Procedure":
        """With the model's lists spelt out as in `lists`, and fixed covariates called as in its layout."""
        if self.model.basic:
            return self
        model = replace(self.model, fixed=None, **{kind: lists[kind] for kind in LISTS if kind in lists})  # type: ignore[arg-type]
        plain = self._with(model)
        known = dict(zip(plain.names(design, q), model.layout(q).names, strict=True))
        for name in self.model.known.keys() - {*known, *known.values()}:
            raise InputError(f"There is no parameter {name!r} to fix. The parameters are {', '.join(known)}.")
        return self._with(
            model.knowing({known.get(name, name): value for name, value in self.model.known.items()})
        )

    def _with(self, model: Model) -> "Procedure":
        return replace(
            self, estimator=replace(self.estimator, options=replace(self.estimator.options, model=model))
        )

    def names(self, design: Regressors, q: int) -> list[str]:
        """Those of the model's parameters, with each entry of mu called after its covariate."""
        layout = self.model.layout(q)
        others = set(layout.names) - set(layout.names[layout.mu])
        return layout.labels([name + "_" * (name in others) for name in design.names[Layout.basic(q).mu]])

    def objective(self, path: Path) -> Objective:
        return self.estimator.objective(path)

    def steps(self, theta: Array, path: Path) -> Steps:
        """The law of every step along the covariates of `path`, whose y plays no part."""
        return self.estimator.dynamics(path).steps(theta).spread(path.used)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A procedure's result on one series."""

    design: Regressors
    path: Path
    procedure: Procedure
    estimates: Estimates
    # What the user was told at once.
    warnings: list[str]

    @property
    def layout(self) -> Layout:
        return self.estimates.layout

    @property
    def names(self) -> list[str]:
        return self.procedure.names(self.design, self.path.q)

    @property
    def values(self) -> Array:
        return self.estimates.values[0]

    @property
    def code(self) -> Status:
        return Status(self.estimates.status.item(0))

    @property
    def status(self) -> str:
        code = self.code
        return "ok" if code == Status.OK else f"{code.label}: {code.meaning}"

    @property
    def usable(self) -> bool:
        return self.estimates.status.item(0) < Status.FAILED

    @property
    def complete(self) -> bool:
        """Whether every parameter has a value."""
        return self.usable and all(map(math.isfinite, self.values.tolist()))

    def theta(self, purpose: str) -> Array:
        """The estimates, or an error that says why `purpose` cannot be served."""
        if not self.usable:
            raise InputError(f"{purpose} need a fit that did not fail, and this one did ({self.status}).")
        if not self.complete:
            method = self.procedure.estimator.method
            raise InputError(f"{purpose} need beta and sigma, which {method} does not estimate.")
        return self.values

    @cached_property
    def objective(self) -> Objective:
        return self.procedure.objective(self.path)

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.objective, self.theta("Tests and intervals from the likelihood"))

    @cached_property
    def hints(self) -> list[str]:
        """Warnings that take the residuals, and so wait until they are asked for."""
        series = self.design.series
        return (
            same_row_messages(series, self.path, self.residuals()) if self.complete and series.x_names else []
        )

    def residuals(self) -> Array:
        eps = np.full(self.path.n, np.nan)
        eps[self.path.rows] = self.objective.at(self.theta("Residuals")).eps
        return eps
