"""Rebuilding one replicate of a stored study."""

import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.paths import user_path
from stableou.estimators.failures import Failure, fatal_cause
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status
from stableou.model.path import Path as SamplePath
from stableou.study.experiment.compute import DRAWING, drawn, monitored, streams_of
from stableou.study.experiment.outcome import Outcome
from stableou.study.functions.inline import rehomed
from stableou.study.isolation.supervisor import supervised
from stableou.study.isolation.watch import Watch, WatchedCall
from stableou.study.plan import recipes
from stableou.study.plan.expand import design_of
from stableou.study.run.jobs import local_job
from stableou.study.run.kernels import preload, runs_users_code
from stableou.study.run.worker import run_job
from stableou.study.spec.design import Cell, Design, Product, Scenario
from stableou.study.spec.loading import load_study
from stableou.study.store import workspace
from stableou.study.store.blocks import BlockStore, read_block
from stableou.study.store.needs import PendingRange
from stableou.study.store.results import REPLICATES, open_stored, open_study


@dataclass(frozen=True)
class ReplayedFit:
    """`iterates` has a row for the start and one for each step; `as_stored` is None if nothing is stored."""

    values: Array
    stderr: Array
    status: Status
    message: str
    iterates: Array
    as_stored: bool | None
    traceback: str = ""


@dataclass(frozen=True)
class Replay:
    cell: Cell
    factors: list[str]
    replicate: int
    path: SamplePath
    truth: Array
    fits: dict[str, ReplayedFit]
    parameters: list[str]
    # The files of the user's functions.
    sources: list[Path]


def replay(folder: Path, cell_id: str, replicate: int) -> Replay:
    """Draw the path and fit it again with today's code, and compare with what is stored."""
    design = design_in(folder)
    cell = cell_named(design, cell_id)
    most = max(demand.cap for demand in cell.demands)
    if not 0 <= replicate < most:
        raise InputError(
            f"The replicates of cell {cell.id} are numbered from 0 to {most - 1}, not {replicate}."
        )
    scenario, plugins = design.scenarios[cell.scenario], Path(design.folder)
    products = {name: design.products[fit.product] for name, fit in cell.fits.items()}
    work = _Refit(scenario, products, plugins, replicate)
    warn, users_code = partial(print, file=sys.stderr), runs_users_code(scenario, products)
    ((_, fits),) = supervised([work], 1, design.study.get("time_limit"), warn, users_code)
    # A worker has drawn it and lived.
    path = recipes.sampler(scenario, plugins).draw(scenario.seed, [replicate])[0]
    for name, values in _stored(folder, cell, replicate, scenario.parameters).items():
        if name in fits:
            # Another kind of processor may round differently.
            same = np.allclose(fits[name].values, values, rtol=1e-6, atol=0, equal_nan=True)
            fits[name] = replace(fits[name], as_stored=same)
    used = [*scenario.recipes, *(product.recipe for product in products.values())]
    sources = sorted(
        {plugins / own.rpartition(":")[0] for each in used for own in recipes.own_files(each)[0]}
    )
    truth = np.array(scenario.truth)
    return Replay(cell, design.factors, replicate, path, truth, fits, scenario.parameters, sources)


@dataclass
class _Refit:
    scenario: Scenario
    products: dict[str, Product]
    plugins: Path
    replicate: int

    def prepare(self) -> None:
        preload(self.scenario, self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        if call is None:
            return f"replicate {self.replicate}"
        return DRAWING if call.product == DRAWING else list(self.products)[int(call.product)]

    def __call__(self, watch: Watch) -> dict[str, ReplayedFit]:
        scenario, rows, fits = self.scenario, [self.replicate], {}
        if isinstance(
            paths := drawn(recipes.sampler(scenario, self.plugins), scenario.seed, rows, watch), Failure
        ):
            raise InputError(f"Replicate {self.replicate} has no path: {paths}.\n{paths.traceback}".rstrip())
        for place, (name, step) in enumerate(recipes.steps_of(self.products, self.plugins).items()):
            streams = streams_of(step, scenario.seed, scenario.n, rows)
            try:
                fit = step.tool(paths, step.r, monitored(watch, str(place), step, rows, streams), trace=True)
            except (Exception, SystemExit) as error:
                failure = Failure.of(fatal_cause(error) or error)
                fit = Estimates.blank(1, paths.wanted or paths.layout, failure.status)
                fit.messages[0] = failure
            watch.end()
            trace = fit.values if fit.trace is None else fit.trace[0]
            iterates, message = trace[~np.isnan(trace).all(axis=1)], fit.messages.get(0, "")
            ending = Status(fit.status[0]), str(message), iterates, None, getattr(message, "traceback", "")
            fits[name] = ReplayedFit(fit.values[0], fit.stderr[0], *ending)
        return fits


def recompute(design: Design, runs: Sequence[PendingRange], cores: int = 1) -> list[dict[str, Outcome]]:
    """Each run's outcomes by product, computed as a study would compute them. Nothing is stored."""
    with tempfile.TemporaryDirectory() as scratch:
        list(run_job(local_job(design, runs, cores), Path(scratch), cores, lambda text: None))
        found = []
        for run in runs:
            store, outcomes = BlockStore(Path(scratch), run.scenario), {}
            for key in run.products:
                outcomes[key] = Outcome.joined(
                    [
                        read_block(block, [key])[key].rows(max(a, run.start) - block.start, b - block.start)
                        for block, (a, b) in store.pieces(key, run.stop)
                        if b > run.start
                    ]
                )
            found.append(outcomes)
        return found


def design_in(folder: Path, study: dict[str, Any] | None = None) -> Design:
    """Of the folder's latest study, unless another is given.

    A project may have been copied, so plug-ins are first sought by their way from the results.
    """
    places = [Path()]
    if (folder / workspace.DESIGN).is_file():
        recorded = json.loads((folder / workspace.DESIGN).read_text())
        study, original = study or recorded["study"], Path(recorded["folder"])
        if "folder_from_here" in recorded:
            places = [folder.resolve() / recorded["folder_from_here"], original, Path()]
        else:
            is_copy = not folder.resolve().is_relative_to(original)
            places = [*(folder.resolve().parents[:2] if is_copy else ()), original, Path()]
    elif study is None:
        with open_study(folder) as results:
            study = results.study
    assert study is not None
    files = set(_users_files(study := rehomed(study, folder)))
    found = (place for place in places if all((place / file).is_file() for file in files))
    return design_of(load_study(study, next(found, Path())))


def _users_files(keys: object) -> Iterator[Path]:
    """Those of plug-ins, of a model's a, b and c, and of tables."""
    if isinstance(keys, dict) and isinstance(keys.get("function"), str):
        yield user_path(keys["function"].rpartition(":")[0].replace("\\", "/"))
    elif isinstance(keys, dict | list):
        for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
            if key in ("a", "b", "c") and isinstance(value, str) and ".py:" in value:
                value = {"function": value}
            yield from [Path(value)] if key == "file" and isinstance(value, str) else _users_files(value)


def cell_named(design: Design, wanted: str) -> Cell:
    found = [cell for cell in design.cells if cell.id.startswith(wanted.strip().lower())]
    if len(found) != 1:
        problem = "Several cells' ids start with" if found else "There is no cell"
        some = ", ".join(cell.id for cell in (found or design.cells)[:5])
        raise InputError(
            f"{problem} {wanted!r}. Ids are like {some}; `stableou plan` lists them with their factors."
        )
    return found[0]


def _stored(folder: Path, cell: Cell, replicate: int, names: list[str]) -> dict[str, Array]:
    if not (folder / REPLICATES).is_file():
        return {}
    with open_stored(folder / REPLICATES) as replicates:
        if cell.id not in replicates["cell"] or replicate >= replicates.sizes["replicate"]:
            return {}
        row: xr.Dataset = replicates.sel(cell=cell.id, replicate=replicate)
        values = row["estimate"].sel(parameter=names).values
        ran = row["status"].values != Status.NOT_RUN
        return dict(zip(row["estimator"].values[ran].tolist(), values[ran], strict=True))
