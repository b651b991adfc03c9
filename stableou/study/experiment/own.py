"""A model of one's own as an experiment: a function that simulates the whole path."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.model.covariates import covariate_list
from stableou.model.path import Paths
from stableou.model.starts import Stationary, start
from stableou.study.experiment.ou import start_factors, start_sweep
from stableou.study.experiment.protocol import FactorError, Point, Sampler
from stableou.study.experiment.samplers import OwnSampler
from stableou.study.experiment.scores import Loglik, inverse_root, step_scores

_SUPPLIED = {"x", "y0"}


class OwnModel:
    """The arguments of `simulate(t, rng, ...)` are its parameters, but for x, y0, options and any after *."""

    def __init__(
        self,
        simulate: Callable[..., Any],
        loglik: Loglik | None,
        options: Mapping[str, Any],
        covariates: Sequence[Any],
    ) -> None:
        arguments = list(inspect.signature(simulate).parameters.values())[2:]
        named = [each for each in arguments if each.kind == each.POSITIONAL_OR_KEYWORD]
        self.defaults = {each.name: each.default for each in named if each.name not in {*_SUPPLIED, *options}}
        self.parameters, self.takes = list(self.defaults), {each.name for each in arguments} & _SUPPLIED
        self.simulate, self.covariates = simulate, covariate_list(list(covariates), 1.0)
        self.loglik, self.has_bound = loglik, loglik is not None
        if not self.parameters:
            raise InputError("a model's function names its parameters, as in simulate(t, rng, speed, sigma).")

    def sweeps(self, written: Mapping[str, Any], given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        values = start_sweep(written["y0"])
        if any(isinstance(start(y0), Stationary) for y0 in written["y0"]):
            raise FactorError(
                "y0", "the stationary law of your model is not known. Draw from it in your function"
            )
        if "y0" not in self.takes and (written["y0"] != [0.0] or "y0" in given):
            raise FactorError("y0", "this changes nothing, for the model's function has no argument y0")
        for name, default in self.defaults.items():
            if name not in given and (not isinstance(default, Real) or isinstance(default, bool)):
                problem = f"the model's parameter {name} needs a value in the grid"
                raise FactorError(
                    "model", f"{problem}. If it is no number, give it under the model's `options`"
                )
            values[name] = given[name] if name in given else [float(default)]
        return values

    def factors(self, point: Point) -> dict[str, float | str]:
        return {name: point[name] for name in self.parameters} | start_factors(point["y0"])

    def setting(self, point: Point) -> dict[str, Any]:
        if any(point["local"]):
            raise FactorError(
                "local", "a model of your own has no norming. Use a formula, as in 1 + 2/sqrt(n)"
            )
        truth = [point[name] for name in self.parameters]
        return {"truth": truth, "kappa": None} | {key: point[key] for key in ("n", "T", "y0")}

    def has_norming(self, point: Point) -> bool:
        return False

    def outside(self, point: Point, estimator: Any, options: Mapping[str, Any]) -> list[str]:
        return ["the model is your own"]

    def sampler(self, scenario: Any, noise: Any, times: Any) -> OwnSampler:
        if noise is not None:
            raise FactorError("noise", "a model of your own draws its own noise")
        return OwnSampler(self.simulate, self.loglik, self.takes, self.covariates, scenario, times)

    def check(self, sampler: Sampler, paths: Paths) -> None:
        if self.loglik is None or not np.isfinite(paths.y).all():
            return
        scores = step_scores(self.loglik, paths[0], sampler.theta)
        for name, column in zip(self.parameters, scores.T, strict=True):
            if not column.any():
                raise InputError(f"loglik does not change with {name}. If it is known, make it an option.")
            if not np.isfinite(column).all():
                raise InputError(f"loglik must be finite on both sides of the true {name}, and is not.")
        if np.isnan(inverse_root(scores)).any():
            raise InputError(f"loglik cannot tell {listing(self.parameters)} apart. Make one an option.")
