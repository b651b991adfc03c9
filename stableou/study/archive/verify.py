"""Computing a sample of an archive's replicates again, and comparing them with what it holds."""

import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.study.archive.manifest import RESULTS, Manifest
from stableou.study.experiment.outcome import EXTRA, INTERVAL, STATISTIC, Outcome
from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Progress, simulate
from stableou.study.run.jobs import local_job
from stableou.study.spec.design import Cell, Design
from stableou.study.spec.loading import load_study
from stableou.study.store.blocks import BlockStore, read_block
from stableou.study.store.needs import PendingRange
from stableou.study.store.results import REPLICATES, open_stored

# In standard errors. Another kind of processor moved estimates by up to 4e-4: see docs/speed.md.
TOLERANCE = 1e-3
# For a number that has no standard error, the unit is this share of its size.
_SHARE = 1e-3


@dataclass
class Agreement:
    """What the comparison found. `largest` is the greatest difference, in the units of the tolerance."""

    paths: int
    cells: int
    all_cells: int
    numbers: int = 0
    identical: int = 0
    largest: float = 0.0
    differences: list[str] = field(default_factory=list)

    def compare(self, what: str, labels: list[str], stored: Array, fresh: Array, unit: Any = np.nan) -> None:
        """A missing number must be missing in both."""
        with np.errstate(all="ignore"):
            unit = np.where(np.isfinite(unit) & (unit > 0), unit, _SHARE * np.abs(fresh))
            gaps = np.nan_to_num(np.abs(stored - fresh) / unit, nan=np.inf, posinf=np.inf)
        for label, old, new, gap in zip(labels, stored.tolist(), fresh.tolist(), gaps.tolist(), strict=True):
            if not (np.isnan(old) and np.isnan(new)):
                self.numbers += 1
                self.identical += old == new
                self.largest = max(self.largest, gap if old != new else 0.0)
                if old != new and gap > TOLERANCE:
                    self.differences.append(f"{what} {label} is stored as {old:.9g}, and comes out {new:.9g}")


def verify(top: Path, manifest: Manifest, count: int, seed: int, cores: int, progress: Progress) -> Agreement:
    """Runs the archive's code. Nothing is written to the archive."""
    sys.path += [str(top / folder) for folder in manifest.python_path]
    design = design_of(load_study(top / manifest.study))
    with open_stored(top / RESULTS / REPLICATES) as replicates, tempfile.TemporaryDirectory() as scratch:
        if {cell.id for cell in design.cells} != set(replicates["cell"].values.tolist()):
            raise InputError("The archive's results have other cells than its study file.")
        sample = list(islice(_shuffled(design, replicates, count, np.random.default_rng(seed)), count))
        runs = {
            PendingRange(cell.scenario, _products(cell, number), number, number + 1)
            for cell, number in sample
        }
        job = local_job(design, sorted(runs, key=repr), cores)
        simulate(job, Path(scratch), cores, progress)
        agreement = Agreement(len(sample), len({cell.id for cell, _ in sample}), len(design.cells))
        for cell, number in sample:
            fresh = _outcomes(BlockStore(Path(scratch), cell.scenario), _products(cell, number), number)
            names = design.scenarios[cell.scenario].parameters
            stored = replicates.sel(cell=cell.id, replicate=number, parameter=names)
            _compare(agreement, f"cell {cell.id}, replicate {number}", cell, stored, fresh)
    return agreement


def _shuffled(
    design: Design, replicates: xr.Dataset, count: int, rng: np.random.Generator
) -> Iterator[tuple[Cell, int]]:
    """A replicate of each cell in a random order, then a second of each, and so on."""
    planned = replicates["planned"].values.max(axis=1, initial=0)
    sizes = dict(zip(replicates["cell"].values.tolist(), planned.tolist(), strict=True))
    draws = []
    for place in rng.permutation(len(design.cells))[:count]:
        cell = design.cells[place]
        size = sizes[cell.id] or min(
            max(demand.cap for demand in cell.demands), replicates.sizes["replicate"]
        )
        draws.append([(cell, k) for k in rng.choice(size, min(size, count), replace=False).tolist()])
    return (pair for turn in zip_longest(*draws) for pair in turn if pair)


def _products(cell: Cell, number: int) -> tuple[str, ...]:
    return tuple(sorted({key for demand in cell.demands if number < demand.cap for key in demand.products}))


def _outcomes(store: BlockStore, products: tuple[str, ...], number: int) -> dict[str, Outcome]:
    outcomes: dict[str, Outcome] = {}
    for block in store.blocks:
        if block.start == number:
            outcomes |= read_block(block, [key for key in products if block.holds(key)])
    return outcomes


def _compare(
    agreement: Agreement, place: str, cell: Cell, stored: xr.Dataset, fresh: dict[str, Outcome]
) -> None:
    for name, fit in cell.fits.items():
        row = stored.sel(estimator=name)
        # With a target error, an estimator may have stopped before this replicate.
        if fit.product in fresh and int(row["replicate"]) < int(row["planned"]):
            _compare_fit(agreement, f"{place}, {name}:", row, fresh[fit.product])
    for name, product in cell.statistics.items():
        for label, value in fresh[product].labelled(STATISTIC).items() if product in fresh else ():
            old = _labelled(stored, "statistic_value", "statistic", label, value)
            agreement.compare(f"{place}, {name}:", [label], old, value)


def _compare_fit(agreement: Agreement, what: str, stored: xr.Dataset, fresh: Outcome) -> None:
    old, new = Status(int(stored["status"])), Status(int(fresh.arrays["status"][0]))
    if old != new:
        agreement.differences.append(f"{what} the status is stored as {old.label}, and comes out {new.label}")
        return
    names, error = stored["parameter"].values.tolist(), fresh.arrays["stderr"][0]
    for key, words, unit in (
        ("estimate", "estimate", error),
        ("stderr", "standard error", error),
        ("pvalue", "p-value", np.ones(1)),
    ):
        agreement.compare(f"{what} the {words} of", names, stored[key].values, fresh.arrays[key][0], unit)
    for level, ends in fresh.labelled(INTERVAL).items():
        for key, end in zip(("lower", "upper"), ends[0].T, strict=True):
            old_end = _labelled(stored, key, "interval_level", float(level), end)
            agreement.compare(f"{what} the {key} end at {level} for", names, old_end, end, error)
    # Other extras may be running times or counts of iterations.
    for label, value in fresh.labelled(EXTRA).items():
        if label.startswith("p_"):
            agreement.compare(
                what, [label], _labelled(stored, "extra_value", "extra", label, value), value, 1.0
            )


def _labelled(stored: xr.Dataset, variable: str, axis: str, label: Any, like: Array) -> Array:
    if variable not in stored or label not in stored[axis]:
        return np.full_like(like, np.nan)
    return stored[variable].sel({axis: label}).values.reshape(like.shape)
