"""The stable OU regression as an experiment."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimator
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.start import refuse_unidentified
from stableou.model.covariates import Covariate, Function, Tabulated, covariate_list, follows_kappa
from stableou.model.grid import CovariateGrid
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.model.starts import InitialLaw, start
from stableou.study.experiment import theory
from stableou.study.experiment.observing import Scheduled, Times
from stableou.study.experiment.protocol import FactorError, Point, Sampler, Setting, about, blamed_on
from stableou.theory.information import bound, information
from stableou.theory.norming import local_alternative

# Collinearity that shows at no smaller n is looked for at this one.
_LARGEST_CHECKED_N = 2**16 + 1


class StableOU:
    """The paper's model, or one of its extensions. `Experiment` describes the methods."""

    has_bound = True

    def __init__(
        self, model: Model, covariates: Sequence[Covariate], columns: Mapping[str, Covariate]
    ) -> None:
        # The paths are the same whatever is known of their parameters.
        self.model, self.fixed, self.columns = replace(model, fixed=None), model.known, dict(columns)
        self.covariates = covariate_list(list(covariates))
        self.layout = model.layout(len(covariates))
        self.parameters = list(self.layout.names)
        self._mu = self.parameters[self.layout.mu]
        self._checked: set[tuple[float, int, float]] = set()
        unused = sorted(self.columns.keys() - model.columns)
        if unused:
            raise InputError(f"the model does not use the column {unused[0]!r}.")

    def sweeps(self, written: Mapping[str, Any], given: Mapping[str, list[Any]]) -> dict[str, list[Any]]:
        values = start_sweep(written["y0"])
        if "kappa" not in self.parameters:
            values["kappa"] = given.get("kappa", written["kappa"])
            if len(values["kappa"]) > 1 and not follows_kappa(self.covariates):
                problem = "this sweep changes nothing, for kappa is the order of the covariate `rough`"
                raise FactorError("kappa", f"{problem}. Add that covariate, or give one value")
        if "mu" not in self.parameters:
            with about("mu"):
                values["mu"] = _mu_vectors(written["mu"], self.layout.q)
        users = {name for function in self.model.functions.values() for name in function.names}
        for slot in self.layout.slots:
            if slot.name in given:
                values[slot.name] = given[slot.name]
            elif slot.name in ("lam", "beta", "sigma") and slot.name not in users:
                values[slot.name] = written[slot.name]
            elif not slot.covariate:
                values[slot.name] = [slot.start]
        return values

    def factors(self, point: Point) -> dict[str, float | str]:
        return {"kappa": point["kappa"]} | self._named(point) | start_factors(point["y0"])

    def setting(self, point: Point) -> dict[str, Any]:
        n, T, least = point["n"], point["T"], 2 * self.layout.size
        if n < least:
            raise FactorError("n", f"{n} is too few steps: this model needs {least}")
        with about("covariates"):
            self._check_covariates(self._order(point), min(n, _LARGEST_CHECKED_N), T)
        theta = self._truth(point)
        law = start(point["y0"])
        if isinstance(law, InitialLaw) and not self.model.extended:
            with about("y0"):
                law.check(theta)
        kappa = self._order(point) if follows_kappa(self.covariates) else None
        return {"truth": theta.to_array().tolist(), "kappa": kappa, "n": n, "T": T, "y0": point["y0"]}

    def has_norming(self, point: Point) -> bool:
        return self.model.basic and point["beta"] < 2

    def outside(self, point: Point, estimator: Estimator, options: Mapping[str, Any]) -> list[str]:
        x = CovariateGrid(covariate_list(self.covariates, self._order(point)), point["n"], point["T"])
        truth = self._truth(point).to_dict()
        reasons = theory.unmet_by_model(self.model, getattr(estimator, "model", self.model), truth)
        return reasons + theory.unmet_by_estimator(
            truth["beta"], point["r"], x.order, x.constant, estimator, options
        )

    def sampler(self, setting: Setting, noise: Callable[..., Array] | None, times: Times) -> Sampler:
        return OUSampler(self.model, self.covariates, self.columns, setting, noise, times)

    def check(self, sampler: Sampler, paths: Paths) -> None:
        if self.model.extended and np.isfinite(paths.y).all():
            model = self.model.knowing(self.fixed).at(sampler.theta.to_dict())[0]
            refuse_unidentified(objective_of(model, paths[0]), sampler.truth, self.parameters)

    def _order(self, point: Point) -> float:
        """Return the order of the covariate `rough`. A user's coefficient may have taken the name kappa."""
        return 1.0 if "kappa" in self.parameters else point["kappa"]

    def _named(self, point: Point) -> dict[str, Any]:
        """Return the parameters by name. An entry of mu may be given by its name, or in the vector."""
        values = dict(zip(self._mu, point["mu"], strict=True)) if self._mu else {}
        return {name: point[name] if name in point else values[name] for name in self.parameters}

    def _truth(self, point: Point) -> Parameters:
        named = self._named(point)
        for slot in self.layout.slots:
            with about(slot.name):
                if (slot.name, named[slot.name]) != ("beta", 2):
                    slot.checked(named[slot.name])
                if slot.fixed not in (None, named[slot.name]):
                    raise InputError(
                        f"the model fixes it at {slot.fixed:g}. To sweep it, use an estimator's `knows`"
                    )
        with about("beta"):
            theta = self.model.at(named)[1]
        if not any(point["local"]):
            return theta
        with about("local"):
            return local_alternative(theta, point["local"], point["n"], point["T"])

    def _check_covariates(self, kappa: float, n: int, T: float) -> None:
        if (kappa, n, T) not in self._checked:
            self._checked.add((kappa, n, T))
            for column in self.covariates:
                if isinstance(column, Function):
                    _require_function_of_time(column, T)
            CovariateGrid(covariate_list(self.covariates, kappa), n, T).check_independent()


def start_sweep(written: list[Any]) -> dict[str, list[Any]]:
    """Return the sweep over y0, once its entries are seen to be valid and distinct."""
    with about("y0"):
        counts = Counter(str(start(y0)) for y0 in written)
        if twice := [name for name, count in counts.items() if count > 1]:
            raise InputError(f"{twice[0]} is listed twice")
    return {"y0": written}


def start_factors(y0: float | str | dict[str, Any]) -> dict[str, float | str]:
    """Return a start as two factors: its value if it is a number, and its law."""
    if isinstance(y0, float):
        return {"y0": y0, "start": "fixed"}
    return {"y0": math.nan, "start": str(start(y0))}


def _mu_vectors(written: list[Any] | None, q: int) -> list[Any]:
    """Return the values of mu. With one covariate a flat list is a sweep; with several, it is one vector."""
    if written is None:
        return [[1.0] * q]
    if q != 1 and all(isinstance(entry, float) for entry in written):
        written = [written]
    vectors = [entry if isinstance(entry, list) else [entry] for entry in written]
    for vector in vectors or [[]]:
        if len(vector) != q:
            raise InputError(f"{vector} needs one number for each of the {q} covariate(s).")
    return vectors


def _require_function_of_time(covariate: Covariate, T: float) -> None:
    """Refuse an X that depends on the set of times: it is sampled on one set, and integrated on others."""
    among_many, among_few = covariate.values(28, T)[:15:2], covariate.values(7, T / 2)
    if np.abs(among_many - among_few).max() > 1e-6 * np.abs(among_many).max():
        raise InputError(
            f"{covariate.name} gives different values for the same time. X must depend on each time alone: "
            "not on random draws, nor on the whole array, as t.mean() and t[-1] do."
        )


def _for_any_n(column: Covariate, n: int, T: float) -> Covariate:
    """Return a column that suits n steps. A table of another length is spread over the period.

    That is needed because a study sweeps n, and is timed at a small one.
    """
    if not isinstance(column, Tabulated) or column.samples is None or len(column.samples) == n + 1:
        return column
    return Tabulated(column.x, np.linspace(0.0, T, len(column.x)), column.interpolation, column.kappa)


class OUSampler(Scheduled):
    """Draws the paths of `StableOU`. It keeps its simulator, unless each replicate has its own times."""

    def __init__(
        self,
        model: Model,
        covariates: Sequence[Covariate],
        columns: Mapping[str, Covariate],
        setting: Setting,
        noise: Callable[..., Array] | None,
        times: Times,
    ) -> None:
        self.model, theta = model.at(dict(zip(setting.parameters, setting.truth, strict=True)))
        super().__init__(theta, setting, times)
        self.covariates, self.noise = covariates, noise
        self.columns = {name: _for_any_n(column, setting.n, setting.T) for name, column in columns.items()}
        self._simulator: Simulator | None = None

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        schedule, setting = self.schedule(seed, replicates), self.setting
        if self._simulator is None or not self.shared_times:
            self._simulator = Simulator(
                self.theta,
                setting.n,
                setting.T,
                self.covariates,
                setting.y0,
                setting.kappa,
                self.noise,
                model=self.model,
                times=schedule.t,
                columns=self.columns,
            )
        with blamed_on("noise", self.noise):
            paths = self._simulator.draw(seed, replicates)
        return paths if schedule.used is None else replace(paths, used=schedule.used)

    def information(self, paths: Paths) -> dict[str, Array]:
        given = self.theta, paths, self.model
        return {"bound": bound(*given), "information": information(*given)}
