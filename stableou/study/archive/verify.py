"""Computing an archive's results again: a sample of the replicates, the whole summary, and the verdicts."""

import io
import json
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.estimators.status import usable
from stableou.study.archive.manifest import RESULTS, Manifest
from stableou.study.experiment.outcome import EXTRA, Outcome
from stableou.study.plan.expand import design_of
from stableou.study.run import steps
from stableou.study.run.worker import recompute
from stableou.study.spec.design import Design
from stableou.study.spec.keys import Target
from stableou.study.spec.loading import load_study
from stableou.study.store.blocks import BlockStore, PendingRange
from stableou.study.store.migrations import upgraded_study
from stableou.study.store.needs import Needs, has_targets
from stableou.study.store.pool import pool
from stableou.study.store.results import CLAIMS, REPLICATES, SUMMARY, open_stored

# In standard errors. Literal Newton steps magnify the rounding of another processor to about 4e-4.
TOLERANCE = 1e-3
# For a number that has no standard error, the unit is this share of its size.
_SHARE = 1e-3
_MOST_KEPT = 100
# These tell the history of one run on one machine.
_HISTORY = ("message_id", "message_text", "retries", "statistic_message_id", "statistic_retries")
# These follow from all of a cell's replicates, so a sample can only contradict them.
_OF_ALL_REPLICATES = ("log_sigma", "statistic_reached")
_IN_STANDARD_ERRORS = ("estimate", "stderr", "lower", "upper")

# By cell, the numbers of some replicates.
Sample = dict[str, list[int]]


@dataclass
class Comparison:
    """What one check found.

    Attributes:
        variables: the names of what it compared.
        values: how many values it compared. Those that are missing on both sides do not count.
        largest: the greatest difference that is within the tolerance, in the tolerance's units.
        examples: the first of the `differences`, in words.
    """

    variables: dict[str, None] = field(default_factory=dict)
    values: int = 0
    identical: int = 0
    largest: float = 0.0
    differences: int = 0
    examples: list[str] = field(default_factory=list)

    def differ(self, words: str) -> None:
        self.differences += 1
        if len(self.examples) < _MOST_KEPT:
            self.examples.append(words)

    def arrays(self, stored: xr.DataArray, fresh: xr.DataArray, unit: xr.DataArray | float = np.nan) -> None:
        """Compare by label. A value that one side lacks counts as missing there."""
        name = str(stored.name)
        self.variables[name] = None
        if stored.dims != fresh.dims:
            self.differ(f"{name} is stored along {stored.dims}, and comes out along {fresh.dims}")
            return
        stored, fresh = xr.align(stored.reset_coords(drop=True), fresh.reset_coords(drop=True), join="outer")
        old, new = stored.values, fresh.values
        present = ~(stored.isnull().values & fresh.isnull().values)
        same = old == new
        gaps = np.where(same | ~present, 0.0, np.inf)
        if old.dtype.kind == new.dtype.kind == "f":
            if isinstance(unit, xr.DataArray):
                unit = unit.reset_coords(drop=True).reindex_like(fresh).broadcast_like(fresh)
                unit = unit.transpose(*fresh.dims)
            gaps = np.where(gaps == 0, 0.0, _gaps(old, new, np.asarray(unit)))
        self.values += int(present.sum())
        self.identical += int(np.sum(same))
        self.largest = max(self.largest, float(gaps[gaps <= TOLERANCE].max(initial=0)))
        places = np.argwhere(gaps > TOLERANCE)
        for place in places[:_MOST_KEPT]:
            at = ", ".join(
                f"{dim} {stored[dim].values[k]}" for dim, k in zip(stored.dims, place, strict=True)
            )
            self.differ(_in_words(f"{name} ({at})", old[tuple(place)], new[tuple(place)]))
        self.differences += len(places[_MOST_KEPT:])

    def documents(self, stored: object, fresh: object) -> None:
        """Compare two JSON documents, leaf by leaf."""
        old, new = dict(_leaves(stored, "")), dict(_leaves(fresh, ""))
        for place in new | old:
            left, right = old.get(place, "nothing"), new.get(place, "nothing")
            self.values += 1
            if left == right or (left != left and right != right):
                self.identical += 1
                continue
            gap = np.inf
            if isinstance(left, float) and isinstance(right, float):
                gap = float(_gaps(np.array(left), np.array(right), np.array(np.nan)))
            if gap > TOLERANCE:
                self.differ(_in_words(place, left, right))
            else:
                self.largest = max(self.largest, gap)


def _gaps(old: np.ndarray, new: np.ndarray, unit: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        unit = np.where(np.isfinite(unit) & (unit > 0), unit, _SHARE * np.abs(new))
        return np.nan_to_num(np.abs(old - new) / unit, nan=np.inf, posinf=np.inf)


def _in_words(what: str, old: object, new: object) -> str:
    old, new = (f"{value:.9g}" if isinstance(value, float) else str(value)[:80] for value in (old, new))
    return f"{what} is stored as {old}, and comes out {new}"


def _leaves(data: object, place: str) -> Iterator[tuple[str, object]]:
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _leaves(value, f"{place}.{key}")
    elif isinstance(data, list):
        for index, value in enumerate(data):
            yield from _leaves(value, f"{place}[{index}]")
    else:
        yield f"claims{place}", data


@dataclass
class Verification:
    """What was compared in each of the four checks, and in `unchecked`, what was not."""

    sample: Sample
    all_cells: int
    all_paths: int
    cells: Comparison = field(default_factory=Comparison)
    replicates: Comparison = field(default_factory=Comparison)
    summary: Comparison = field(default_factory=Comparison)
    verdicts: Comparison = field(default_factory=Comparison)
    unchecked: list[str] = field(default_factory=list)


def verify(
    top: Path, manifest: Manifest, count: int, seed: int, cores: int, say: Callable[[str], None]
) -> Verification:
    """Check an opened archive on `count` paths. This runs its code, and writes nothing to it."""
    sys.path += [str(top / folder) for folder in manifest.python_path]
    source = load_study(top / manifest.study)
    written = source.study.model_dump()
    meant = upgraded_study(written, manifest.versions.get("stableou"))
    design = design_of(source if meant == written else load_study(meant, source.folder), is_stored=True)
    with open_stored(top / RESULTS / REPLICATES) as stored, tempfile.TemporaryDirectory() as scratch:
        names = {"cell": [cell.id for cell in design.cells], "estimator": list(design.estimators)}
        for dimension, labels in names.items():
            if set(labels) != set(stored[dimension].values.tolist()):
                raise InputError(f"The archive's results have other {dimension}s than its study file.")
        needs, is_adaptive = _needs(design, stored), _is_adaptive(design)
        sizes = {cell: max(counts.values()) for cell, counts in needs.counts.items()}
        sample = _sample(sizes, count, np.random.default_rng(seed))
        found = Verification(sample, len(sizes), sum(sizes.values()))
        say("Computing a sample of the replicates")
        varying = _pool_sample(design, needs, sample, Path(scratch, "sample"), stored, cores)
        with open_stored(Path(scratch, "sample", REPLICATES)) as fresh:
            _compare_cells(found, stored, fresh)
            for cell, numbers in sample.items():
                if numbers[-1] >= stored.sizes["replicate"]:
                    found.replicates.differ(f"replicate {numbers[-1]} of cell {cell} is not stored")
                    continue
                old, new = (_rows(dataset, cell, numbers, varying) for dataset in (stored, fresh))
                _compare_rows(found.replicates, old, new, is_adaptive)
            found.unchecked += _unchecked(design, stored, fresh, varying)
        say("Computing the summary and the verdicts")
        _compare_conclusions(found, design, top / RESULTS, Path(scratch))
    return found


def _is_adaptive(design: Design) -> bool:
    return has_targets(design) or design.study.get("looks", 1) > 1


def _needs(design: Design, stored: xr.Dataset) -> Needs:
    """Return the replicates that the study asks for. The archive is believed only on where a run stopped."""
    needs, planned, is_adaptive = Needs(), stored["planned"].to_pandas(), _is_adaptive(design)
    for cell in design.cells:
        counts = needs.counts[cell.id] = defaultdict(int)
        for request in cell.requests:
            least = request.replicates.min if isinstance(request.replicates, Target) else request.replicates
            for product in request.products:
                counts[product] = max(counts[product], least)
        if is_adaptive:
            for name, fit in cell.fits.items():
                counts[fit.product] = max(counts[fit.product], int(planned.at[cell.id, name]))
            if "statistic_reached" in stored:
                reached = int(stored["statistic_reached"].sel(cell=cell.id).max())
                for product in cell.statistics.values():
                    counts[product] = max(counts[product], reached)
            counts[design.paths] = max(counts.values())
    return needs


def _sample(sizes: dict[str, int], count: int, rng: np.random.Generator) -> Sample:
    """Draw a replicate of each cell in a random order, then a second of each, and so on."""
    draws = []
    for cell in rng.permutation(list(sizes))[:count].tolist():
        numbers = rng.choice(sizes[cell], min(sizes[cell], count), replace=False)
        draws.append([(cell, number) for number in numbers.tolist()])
    sample = defaultdict(list)
    for cell, number in islice((pair for turn in zip_longest(*draws) for pair in turn if pair), count):
        sample[cell].append(number)
    return {cell: sorted(numbers) for cell, numbers in sample.items()}


def _pool_sample(
    design: Design, needs: Needs, sample: Sample, folder: Path, stored: xr.Dataset, cores: int
) -> set[str]:
    """Write the sample's own replicates.nc. Return the extras that differ between calls, such as times."""
    ranges = []
    for cell in design.cells:
        for number in sample.get(cell.id, []):
            products = tuple(key for key, count in needs.counts[cell.id].items() if number < count)
            ranges.append(PendingRange(cell.scenario, products, number, number + 1))
    computed = recompute(design, ranges, cores)
    for pending, outcomes in zip(ranges, computed, strict=True):
        BlockStore(folder, pending.scenario).add(pending.start, outcomes, {})
    pool(design, needs, folder, folder / REPLICATES)

    may_vary = {name for name in _labels(stored, "extra") if not name.startswith("p_")}
    # One replicate for each extra tells whether it varies.
    chosen = {name: place for place, outcomes in enumerate(computed) for name in _extras(outcomes)}
    places = sorted({place for name, place in chosen.items() if name in may_vary})
    repeats = recompute(design, [ranges[place] for place in places], cores) if places else []
    varying = set()
    for place, outcomes in zip(places, repeats, strict=True):
        first, second = _extras(computed[place]), _extras(outcomes)
        varying |= {name for name in first if first[name] != second.get(name)}
    return varying & may_vary


def _labels(dataset: xr.Dataset, dimension: str) -> list[str]:
    return dataset[dimension].values.tolist() if dimension in dataset.coords else []


def _extras(outcomes: dict[str, Outcome]) -> dict[str, list[float]]:
    """Return each extra of one replicate, with its value for each estimator that gave one."""
    extras = defaultdict(list)
    for outcome in outcomes.values():
        for name, values in outcome.labelled(EXTRA).items():
            if not np.isnan(values[0]):
                extras[name].append(float(values[0]))
    return extras


def _compare_cells(found: Verification, stored: xr.Dataset, fresh: xr.Dataset) -> None:
    """Compare the variables that describe the cells and the estimators."""
    skipped = {*_HISTORY, *_OF_ALL_REPLICATES, *stored.dims}
    for name in stored.variables:
        if name not in skipped and name in fresh.variables and "replicate" not in stored[name].dims:
            found.cells.arrays(stored[name], fresh[name])


def _rows(dataset: xr.Dataset, cell: str, numbers: list[int], varying: set[str]) -> xr.Dataset:
    rows = dataset.drop_vars(_HISTORY, errors="ignore").sel(cell=[cell], replicate=numbers).load()
    return rows.drop_sel(extra=list(varying), errors="ignore") if "extra" in rows.coords else rows


def _compare_rows(found: Comparison, old: xr.Dataset, new: xr.Dataset, adaptive: bool) -> None:
    """Compare every variable of some replicates of one cell."""
    if adaptive and "statistic_value" in new and "statistic_reached" in old:
        # Two statistics of one cell may have stopped at different replicates.
        reached = old["statistic_reached"].reindex(statistic=new["statistic"], fill_value=np.inf)
        new = new.assign(statistic_value=new["statistic_value"].where(new["replicate"] < reached))
    # A different status explains the other differences, so it comes first.
    for name in dict.fromkeys(["status", *map(str, old.data_vars)]):
        if "replicate" in old[name].dims:
            again = new[name] if name in new else xr.full_like(old[name], np.nan, dtype=float)
            found.arrays(old[name], again, _unit(name, new))
    # A user's estimator may take the log scale on only some of its paths.
    built_in = ~new["method"].str.contains(".py:", regex=False)
    known = new["log_sigma"] | (
        built_in & new["status"].copy(data=usable(new["status"].values)).any("replicate")
    )
    found.arrays(old["log_sigma"].where(known).rename("log_sigma"), new["log_sigma"].where(known))


def _unit(name: str, rows: xr.Dataset) -> xr.DataArray | float:
    """Return the unit in which a variable's differences are measured, or NaN for a share of its own size."""
    if name in _IN_STANDARD_ERRORS:
        return rows["stderr"]
    if name.endswith("pvalue"):
        return 1.0
    if name == "information":
        # An entry off the diagonal may be zero but for rounding.
        matrices = rows["information"]
        spreads = np.sqrt(np.abs(np.diagonal(matrices.values, axis1=-2, axis2=-1)))
        return matrices.copy(data=1e-3 * spreads[..., :, np.newaxis] * spreads[..., np.newaxis, :])
    if name == "extra_value" and name in rows:
        return abs(rows[name]).where(~rows["extra"].str.startswith("p_"), 1.0)
    return np.nan


def _unchecked(design: Design, stored: xr.Dataset, fresh: xr.Dataset, varying: set[str]) -> list[str]:
    unchecked = ["the report with its figures and tables", "running times", "messages"]
    if varying:
        unchecked.append(f"the extras that differ from call to call ({', '.join(sorted(varying))})")
    if _is_adaptive(design):
        unchecked.append("the number of replicates at which each cell stopped")
    others = [
        str(name)
        for name, variable in stored.data_vars.items()
        if "retries" in str(name)
        or name == "statistic_reached"
        or (name not in fresh and name not in _HISTORY and "replicate" not in variable.dims)
    ]
    lacking = [str(name) for name in fresh.data_vars if name not in stored and name not in _HISTORY]
    if lacking:
        others.append(f"what the archive lacks ({', '.join(lacking)})")
    return unchecked + others


def _compare_conclusions(found: Verification, design: Design, results: Path, scratch: Path) -> None:
    """Compute the summary and the verdicts from all the stored replicates."""
    (scratch / REPLICATES).symlink_to(results / REPLICATES)
    # The study's own warnings were for its author.
    with redirect_stderr(io.StringIO()):
        steps.write_summary(design, scratch)
        if design.study["claims"]:
            steps.write_claims(design, scratch)
    with open_stored(results / SUMMARY) as stored, open_stored(scratch / SUMMARY) as fresh:
        for name in stored.variables:
            if name not in fresh.variables:
                found.summary.differ(f"{name} is stored, and is no variable of this study's summary")
            elif name not in stored.dims:
                found.summary.arrays(stored[name].load(), fresh[name].load())
        if lacking := [str(name) for name in fresh.data_vars if name not in stored]:
            found.unchecked.append(f"the measures that the archive lacks ({', '.join(lacking)})")
    files = (folder / CLAIMS for folder in (results, scratch))
    found.verdicts.documents(*(json.loads(file.read_text()) if file.is_file() else [] for file in files))
