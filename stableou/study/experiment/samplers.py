"""Drawing the paths of a cell."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stableou.base.checks import Array, real_array
from stableou.base.errors import InputError
from stableou.model.covariates.supplied import Tabulated
from stableou.model.layout import Layout, Slot
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.model.starts import InitialLaw, start
from stableou.model.streams import stream
from stableou.study.experiment.observing import SamplingTimes, TimeTable, drawn_times
from stableou.study.experiment.protocol import blamed_on
from stableou.study.experiment.scores import Loglik, inverse_root, step_scores
from stableou.theory.information import bound, information


def own_layout(names: Sequence[str]) -> Layout:
    """A user's parameters have no ranges, whatever their names. `log_sigma` applies to one called sigma."""
    return Layout(tuple(Slot(name, "drift", logged=name == "sigma") for name in names))


def _for_any_n(column: Any, n: int, T: float) -> Any:
    """A table of another length is spread over the period: a study sweeps n, and is timed at a small one."""
    if getattr(column, "samples", None) is None or len(column.samples) == n + 1:
        return column
    return Tabulated(column.x, np.linspace(0.0, T, len(column.x)), column.interpolation, column.kappa)


class _Scheduled:
    """`times` is None for even ones, a table, or a function that draws those of each replicate."""

    is_users = False

    def __init__(self, theta: Parameters, scenario: Any, times: Any) -> None:
        self.theta, self.names, self.truth = theta, list(theta.layout.names), theta.to_array()
        self.scenario, self.times, self.shared_times = scenario, times, not callable(times)

    def schedule(self, seed: int, replicates: Sequence[int]) -> SamplingTimes:
        n, T = self.scenario.n, self.scenario.T
        if self.shared_times:
            return self.times.schedule(n, T) if isinstance(self.times, TimeTable) else SamplingTimes()
        (replicate,) = replicates
        return drawn_times(self.times, n, T, stream(seed, n, replicate, "times"))


class OUSampler(_Scheduled):
    def __init__(
        self, model: Model, covariates: Sequence[Any], columns: Any, scenario: Any, noise: Any, times: Any
    ) -> None:
        self.model, theta = model.at(dict(zip(scenario.parameters, scenario.truth, strict=True)))
        super().__init__(theta, scenario, times)
        self.covariates, self.noise = covariates, noise
        self.columns = {name: _for_any_n(each, scenario.n, scenario.T) for name, each in columns.items()}
        self._simulator: Simulator | None = None

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        schedule, at = self.schedule(seed, replicates), self.scenario
        if self._simulator is None or not self.shared_times:
            more: dict[str, Any] = {"model": self.model, "times": schedule.t, "columns": self.columns}
            self._simulator = Simulator(
                self.theta, at.n, at.T, self.covariates, at.y0, at.kappa, self.noise, **more
            )
        with blamed_on("noise", self.noise):
            paths = self._simulator.draw(seed, replicates)
        return paths if schedule.used is None else replace(paths, used=schedule.used)

    def information(self, paths: Paths) -> dict[str, Array]:
        given = self.theta, paths, self.model
        return {"bound": bound(*given), "information": information(*given)}


class OwnSampler(_Scheduled):
    """From `simulate(t, rng, **parameters)`, which also gets those of `x` and `y0` that it `takes`."""

    def __init__(
        self,
        simulate: Callable[..., Any],
        loglik: Loglik | None,
        takes: set[str],
        covariates: Sequence[Any],
        scenario: Any,
        times: Any,
    ) -> None:
        super().__init__(
            Parameters.from_array(scenario.truth, own_layout(scenario.parameters)), scenario, times
        )
        self.simulate, self.loglik, self.takes = simulate, loglik, takes
        self.covariates, self.y0 = covariates, start(scenario.y0)

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        schedule, n, T = self.schedule(seed, replicates), self.scenario.n, self.scenario.T
        t = np.linspace(0.0, T, n + 1) if schedule.t is None else schedule.t
        x, y = np.empty((n + 1, len(self.covariates))), np.empty((len(replicates), n + 1))
        for column, covariate in zip(x.T, self.covariates, strict=True):
            samples = getattr(covariate, "samples", None)
            column[:] = samples if samples is not None and len(samples) == n + 1 else covariate.at_times(t, T)
        for row, replicate in zip(y, replicates, strict=True):
            y0 = (
                self.y0.draw(stream(seed, n, replicate, "start"))
                if isinstance(self.y0, InitialLaw)
                else self.y0
            )
            given = {name: value for name, value in (("x", x.copy()), ("y0", y0)) if name in self.takes}
            with blamed_on("model's", self.simulate):
                path = self.simulate(
                    t.copy(), stream(seed, n, replicate, "noise"), **self.theta.to_dict(), **given
                )
            if (path := real_array(path, "The path")).shape != row.shape:
                raise InputError(
                    f"The model must return Y at each of the {n + 1} times, not shape {path.shape}."
                )
            # As after an overflow, nothing follows a value that is not finite, and every fit fails.
            row[:] = np.where(np.logical_and.accumulate(np.isfinite(path)), path, np.nan)
        return Paths(y, x, T, used=schedule.used, wanted=self.theta.layout, times=schedule.t)

    def information(self, paths: Paths) -> dict[str, Array]:
        shape = len(paths), len(self.names), len(self.names)
        bounds, matrices = np.full(shape[:2], np.nan), np.full(shape, np.nan)
        if self.loglik is not None:
            for row in np.flatnonzero(np.isfinite(paths.y[:, -1])).tolist():
                scores = step_scores(self.loglik, paths[row], self.theta)
                bounds[row], matrices[row] = np.linalg.norm(inverse_root(scores), axis=1), scores.T @ scores
        return {"bound": bounds, "information": matrices}
