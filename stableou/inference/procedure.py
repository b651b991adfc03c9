"""The estimator of a fit, which periods, backtests and comparisons run again on other data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.estimators.registry import AroundBuiltin
from stableou.inference.design import Regressors
from stableou.likelihood.objective import Objective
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
        """For this design: its way to observe X, its `lists`, and fixed covariates named as in the layout."""
        observe = design.estimator_observe(self.literal)
        if observe != self.observe:
            options = replace(self.estimator.options, observe=observe)
            return replace(self, estimator=replace(self.estimator, options=options)).on(design, q, lists)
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

    def knowing(self, values: Mapping[str, float]) -> "Procedure":
        """With these further parameters known, by their names in the layout."""
        return self._with(self.model.knowing(values)) if values else self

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
