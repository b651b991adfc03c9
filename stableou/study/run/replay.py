"""Rebuilding one replicate of a stored study: for the command `replay`, and for a debugger in Python."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from stableou.base.checks import Array, whole_number
from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.estimators.protocol import Estimate, Estimates
from stableou.estimators.status import Failure, Status, fatal_cause
from stableou.estimators.user import UserEstimator
from stableou.model.path import Path as SamplePath
from stableou.study.experiment.compute import DRAWING, Computation, monitored
from stableou.study.functions import rehomed
from stableou.study.isolation import Watch, WatchedCall, supervised
from stableou.study.plan import components
from stableou.study.plan.expand import design_of
from stableou.study.run.batch import Batches
from stableou.study.run.trial import load_kernels, runs_users_code
from stableou.study.spec.design import Cell, Design, OutputSpec, Scenario
from stableou.study.spec.loading import load_study
from stableou.study.store import workspace
from stableou.study.store.results import REPLICATES, open_stored, open_study


@dataclass(frozen=True)
class ReplayedFit:
    """One estimator's fit to a replayed path.

    Attributes:
        iterates: a row for the start, and one for each step.
        as_stored: whether the values are the stored ones; None if nothing is stored.
    """

    values: Array
    stderr: Array
    status: Status
    message: str
    iterates: Array
    traceback: str = ""
    as_stored: bool | None = None


@dataclass(frozen=True)
class Replay:
    """A replicate that was drawn and fitted again. `sources` are the files of the user's functions."""

    cell: Cell
    factors: list[str]
    replicate: int
    path: SamplePath
    truth: Array
    fits: dict[str, ReplayedFit]
    parameters: list[str]
    sources: list[Path]


class Replicate:
    """A path that was drawn again. No estimator runs until `fit` is called.

    Attributes:
        truth: the parameters that it was drawn with.
        cell, number: the cell's id, and the replicate's number in it.
        factors: the cell's factors, by name.
    """

    def __init__(self, folder: Path, study: dict[str, Any], cell: str, number: int) -> None:
        # A dataset's record of its study has no claims, without which several looks would be refused.
        design = design_in(folder, study | {"looks": 1})
        self._refit = refit = _Refit.of(design, cell, number, study.get("looks", 1))
        self.cell, self.factors, self.number = refit.cell.id, dict(refit.cell.factors), refit.number
        self._batches = Batches.of(refit.scenario, {}, refit.plugins)
        self._paths = self._batches.paths([self.number])
        self.truth = self._batches.sampler.theta

    def __repr__(self) -> str:
        return f"<Replicate {self.number} of cell {self.cell}: n = {self._refit.scenario.n}, {self.truth}>"

    @property
    def path(self) -> SamplePath:
        """The path as the estimators got it. Each use gives a fresh copy."""
        return self._paths[0]

    def rng(self, estimator: str) -> np.random.Generator:
        """The generator that this estimator got, at its start."""
        return self._batches.streams(self._refit.step(estimator), [self.number])(0)

    def fit(self, estimator: str) -> object:
        """Run one of the study's estimators here, as the study did, and return what it returns.

        An exception is not caught, so a debugger stops inside your function. A built-in estimator gives an
        `Estimate` with its values by name.
        """
        step = self._refit.step(estimator)
        streams = self._batches.streams(step, [self.number])
        if isinstance(step.tool, UserEstimator):
            return step.tool.answer(self.path, streams(0), step.r)
        fit = step.tool(self._paths, step.r, streams)
        values, stderr = (
            dict(zip(fit.layout.names, row[0].tolist(), strict=True)) for row in (fit.values, fit.stderr)
        )
        return Estimate(values, stderr, fit.cov[0], status=Status(fit.status[0]).label)


def replay(folder: Path, cell_id: str, replicate: int) -> Replay:
    """Draw the path and fit it again with today's code, under guard, and compare with what is stored."""
    design = design_in(folder)
    refit = _Refit.of(design, cell_id, replicate, design.study["looks"])
    scenario, warn = refit.scenario, partial(print, file=sys.stderr)
    users_code = runs_users_code(scenario, refit.products)
    ((_, fits),) = supervised([refit], 1, design.study.get("time_limit"), warn, [users_code])
    # It is safe to draw here, since the guarded call drew it and did not crash.
    path = Batches.of(scenario, {}, refit.plugins).paths([replicate])[0]
    for name, values in _stored(folder, refit.cell, replicate, scenario.parameters).items():
        if name in fits:
            # Another kind of processor may round differently.
            same = np.allclose(fits[name].values, values, rtol=1e-6, atol=0, equal_nan=True)
            fits[name] = replace(fits[name], as_stored=same)
    used = [*scenario.components, *(product.recipe for product in refit.products.values())]
    files = {name.rpartition(":")[0] for recipe in used for name in components.own_files(recipe)[0]}
    sources, truth = sorted(refit.plugins / file for file in files), np.array(scenario.truth)
    return Replay(refit.cell, design.factors, replicate, path, truth, fits, scenario.parameters, sources)


@dataclass
class _Refit:
    """One replicate of a cell. `products` are those of its estimators, by their names."""

    cell: Cell
    scenario: Scenario
    products: dict[str, OutputSpec]
    plugins: Path
    number: int

    @classmethod
    def of(cls, design: Design, cell_id: str, number: int, looks: int) -> Self:
        cell = _cell_named(design, cell_id)
        # Each look after the first may have doubled them.
        most = max(request.cap for request in cell.requests) * 2 ** (looks - 1)
        number = whole_number(number, "The replicate's number", 0, 10**12)
        if number >= most:
            raise InputError(
                f"The replicates of cell {cell.id} are numbered from 0 to {most - 1}, not {number}."
            )
        products = {name: design.products[fit.product] for name, fit in cell.fits.items()}
        return cls(cell, design.scenarios[cell.scenario], products, Path(design.folder), number)

    def step(self, estimator: str) -> Computation:
        if not isinstance(estimator, str) or estimator not in self.products:
            raise InputError(f"Name one of this cell's estimators: {', '.join(self.products)}.")
        return components.steps_of({estimator: self.products[estimator]}, self.plugins)[estimator]

    def prepare(self) -> None:
        load_kernels(self.scenario, self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        if call is None:
            return f"replicate {self.number}"
        return DRAWING if call.product == DRAWING else list(self.products)[int(call.product)]

    def __call__(self, watch: Watch) -> dict[str, ReplayedFit]:
        batches, rows, fits = Batches.of(self.scenario, self.products, self.plugins), [self.number], {}
        paths = batches.paths_or_failure(rows, watch)
        if isinstance(paths, Failure):
            raise InputError(f"Replicate {self.number} has no path: {paths}.\n{paths.traceback}".rstrip())
        for place, (name, step) in enumerate(batches.steps.items()):
            try:
                streams = monitored(watch, str(place), step, rows, batches.streams(step, rows))
                fit = step.tool(paths, step.r, streams, trace=True)
            except (Exception, SystemExit) as error:
                failure = Failure.of(fatal_cause(error) or error)
                fit = Estimates.blank(1, paths.wanted or paths.layout, failure.status)
                fit.messages[0] = failure
            watch.end()
            trace = fit.values if fit.trace is None else fit.trace[0]
            iterates, message = trace[~np.isnan(trace).all(axis=1)], fit.messages.get(0, "")
            fits[name] = ReplayedFit(
                values=fit.values[0],
                stderr=fit.stderr[0],
                status=Status(fit.status[0]),
                message=str(message),
                iterates=iterates,
                traceback=getattr(message, "traceback", ""),
            )
        return fits


def design_in(folder: Path, study: dict[str, Any] | None = None) -> Design:
    """Return the design of the folder's latest study, or of the one given, with today's code.

    A project may have been copied, so plug-ins are first sought at their path relative to the results.
    """
    places = [Path()]
    if (folder / workspace.DESIGN).is_file():
        recorded = workspace.recorded_design(folder)
        study = study or recorded["study"]
        places = [folder.resolve() / recorded["folder_from_here"], Path(recorded["folder"]), Path()]
    elif study is None:
        with open_study(folder) as results:
            study = results.study
    assert study is not None
    study = rehomed(study, folder)
    files = set(_users_files(study))
    found = (place for place in places if all((place / file).is_file() for file in files))
    return design_of(load_study(study, next(found, Path())), is_stored=True)


def _users_files(keys: object) -> Iterator[Path]:
    """Yield the files that a study's keys name: of plug-ins, of a model's a, b and c, and of tables."""
    if isinstance(keys, list):
        for item in keys:
            yield from _users_files(item)
    elif isinstance(keys, dict) and isinstance(keys.get("function"), str):
        yield _file_of(keys["function"])
    elif isinstance(keys, dict):
        for key, value in keys.items():
            if not isinstance(value, str):
                yield from _users_files(value)
            elif key in ("a", "b", "c") and ".py:" in value:
                yield _file_of(value)
            elif key == "file":
                yield Path(value)


def _file_of(reference: str) -> Path:
    return user_path(reference.rpartition(":")[0].replace("\\", "/"))


def _cell_named(design: Design, wanted: str) -> Cell:
    found = [cell for cell in design.cells if cell.id.startswith(wanted.strip().lower())]
    if len(found) != 1:
        problem = "Several cells' ids start with" if found else "There is no cell"
        some = ", ".join(cell.id for cell in (found or design.cells)[:5])
        raise InputError(
            f"{problem} {wanted!r}. Ids are like {some}; `stableou plan` lists them with their factors."
        )
    return found[0]


def _stored(folder: Path, cell: Cell, replicate: int, names: list[str]) -> dict[str, Array]:
    """Return the replicate's stored estimates, by estimator."""
    if not (folder / REPLICATES).is_file():
        return {}
    with open_stored(folder / REPLICATES) as replicates:
        if cell.id not in replicates["cell"] or replicate >= replicates.sizes["replicate"]:
            return {}
        row: xr.Dataset = replicates.sel(cell=cell.id, replicate=replicate)
        values = row["estimate"].sel(parameter=names).values
        ran = row["status"].values != Status.NOT_RUN
        return dict(zip(row["estimator"].values[ran].tolist(), values[ran], strict=True))
