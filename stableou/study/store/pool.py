"""Gathering a study's blocks into replicates.nc. A large study has one block in memory at a time."""

import hashlib
import json
import math
import shutil
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import netCDF4
import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.base.files import replacing
from stableou.estimators.status import Status, usable
from stableou.study.experiment.outcome import EXTRA, INTERVAL, STATISTIC, TARGET, TARGET_INTERVAL, Outcome
from stableou.study.spec.design import TEXT_FACTORS, Cell, Design
from stableou.study.store.blocks import BlockStore, open_stores, read_block
from stableou.study.store.files import digest, write_netcdf
from stableou.study.store.needs import Needs
from stableou.study.store.provenance import Attributes, package_commit, provenance
from stableou.study.store.results import TIMING

Label = TypeVar("Label", str, float)

MOST_MESSAGES = 20_000
OTHER_MESSAGES = "(one of too many different messages to keep; `stableou replay` shows it)"
_CHUNK_NUMBERS = 2**16
# A variable that takes no more room is filled in memory, since each write to the file has a cost.
_MOST_BYTES_HELD = 2**22
_FIT = ("cell", "estimator", "replicate")
_PATH = ("cell", "replicate")
# A statistic stores no status, and no fit has this one.
_NO_STATISTIC = Status.NOT_RUN
_FAILURES = {
    _NO_STATISTIC: "gave no value",
    Status.RAISED: "raised an exception",
    Status.CRASHED: "crashed",
    Status.OUT_OF_MEMORY: "ran out of memory",
    Status.TIMED_OUT: "reached the time limit",
    Status.IMPOSSIBLE: "returned an impossible result",
    Status.NO_PATH: "was not run, since the drawing failed",
}
# No stored replicate depends on these keys, so a change to one rewrites no replicates.
_PRESENTATION = (
    "title",
    "description",
    "levels",
    "measures",
    "quantiles",
    "null_hypothesis",
    "claims",
    "report",
    "execution",
    "time_limit",
)


class _Piece(NamedTuple):
    """Some replicates of one product in one cell, which is at `place` among the cells."""

    place: int
    cell: Cell
    product: str
    rows: slice
    outcome: Outcome


@dataclass
class _Labels:
    """What only the blocks can tell: the names, levels and messages that turned up."""

    extras: set[str] = field(default_factory=set)
    levels: set[float] = field(default_factory=set)
    statistics: set[str] = field(default_factory=set)
    # The texts while they are few, and a hash of every one: ten million may all differ.
    messages: set[str] = field(default_factory=set)
    hashes: list[np.ndarray] = field(default_factory=list)
    retried: bool = False

    def note(self, outcome: Outcome) -> None:
        self.extras.update(outcome.labelled(EXTRA))
        self.levels.update(map(float, outcome.labelled(INTERVAL)))
        self.levels.update(float(label.split()[0]) for label in outcome.labelled(TARGET_INTERVAL))
        self.statistics.update(outcome.labelled(STATISTIC))
        self.retried |= bool(np.nansum(outcome.arrays.get("retries", 0)))
        self.hashes.append(np.fromiter(map(_hash, outcome.messages.values()), np.uint64))
        if len(self.messages) <= MOST_MESSAGES:
            self.messages.update(outcome.messages.values())

    def coordinates(self) -> dict[str, np.ndarray]:
        found = {
            "extra": _texts(sorted(self.extras)),
            "statistic": _texts(sorted(self.statistics)),
            "interval_level": np.array(sorted(self.levels)),
        }
        return {name: labels for name, labels in found.items() if len(labels)}

    def message_texts(self, outcomes: Iterable[Outcome]) -> list[str]:
        """Return the messages; or of too many, the commonest, which takes a pass over the outcomes."""
        if len(self.messages) <= MOST_MESSAGES:
            return sorted(self.messages)
        hashes, counts = np.unique(np.concatenate(self.hashes), return_counts=True)
        kept = set(hashes[np.argsort(-counts, kind="stable")[:MOST_MESSAGES]].tolist())
        texts = {text for outcome in outcomes for text in outcome.messages.values() if _hash(text) in kept}
        return [*sorted(texts), OTHER_MESSAGES]


def _hash(message: str) -> int:
    return int.from_bytes(hashlib.blake2b(message.encode(errors="surrogatepass"), digest_size=8).digest())


def pool(design: Design, needs: Needs, folder: Path, target: Path, versions: str | None = None) -> list[str]:
    """Write the replicates that the blocks in `folder` hold. Those that they lack are `not_run`.

    The fits' running times go to a file beside `target`.

    Args:
        versions: those that computed the blocks, if they may not be the ones that are running.

    Returns:
        A warning for each function that raised, which is more often a bug than a finding.
    """
    pieces = partial(_pieces, design, needs, open_stores(folder, design.scenarios))
    labels = _Labels()
    for piece in pieces():
        labels.note(piece.outcome)
    texts = labels.message_texts(piece.outcome for piece in pieces())
    described = _description(design, needs).assign_coords(labels.coordinates())
    described.attrs = _attributes(design, versions)
    with replacing(target) as temporary, replacing(target.with_name(TIMING)) as timed:
        write_netcdf(described, timed)
        if texts:
            messages = ("message", _texts([_storable(text) for text in texts]))
            write_netcdf(described.assign(message_text=messages), temporary)
        else:
            shutil.copyfile(timed, temporary)
        with netCDF4.Dataset(temporary, "a") as dataset, netCDF4.Dataset(timed, "a") as timing:
            writer = _ReplicateWriter(dataset, design, labels, texts, timing)
            for piece in pieces():
                writer.write(piece)
            writer.finish()
    return writer.warnings()


def experiment(design: Design) -> dict[str, Any]:
    """Return the study's keys, but for those that say how its results are summarised and shown."""
    return {key: value for key, value in design.study.items() if key not in _PRESENTATION}


def _storable(message: str) -> str:
    return message.replace("\0", " ").encode(errors="backslashreplace").decode()


def _pieces(design: Design, needs: Needs, stores: dict[str, BlockStore]) -> Iterator[_Piece]:
    """Yield each cell's products, as far as they are stored. Cells that share a block read it once."""
    sharing = defaultdict(list)
    for index, cell in enumerate(design.cells):
        sharing[cell.scenario].append((index, cell))
    for scenario, cells in sharing.items():
        uses = defaultdict(list)
        for index, cell in cells:
            for product, count in needs.counts[cell.id].items():
                for block, span in stores[scenario].pieces(product, count):
                    uses[block].append((index, cell, product, span))
        for block in sorted(uses):
            outcomes = read_block(block, list({product for _, _, product, _ in uses[block]}))
            for index, cell, product, (start, stop) in uses[block]:
                rows = outcomes[product].rows(start - block.start, stop - block.start)
                yield _Piece(index, cell, product, slice(start, stop), rows)


class _ReplicateWriter:
    """Writes the variables along `replicate`. A chunk that is never written takes no room."""

    def __init__(
        self,
        dataset: netCDF4.Dataset,
        design: Design,
        labels: _Labels,
        texts: list[str],
        timing: netCDF4.Dataset,
    ) -> None:
        self.file, self.design = dataset, design
        # By name: the file's variable, or an array that stands in for it until the end.
        self.variables: dict[str, netCDF4.Variable | np.ndarray] = {}
        self.held: list[tuple[netCDF4.Variable, np.ndarray]] = []
        self._variable("seconds", "f4", _FIT, np.nan, timing, fill_value=np.nan, zlib=True, complevel=1)
        self.estimators = {name: index for index, name in enumerate(design.estimators)}
        self.extras, self.statistics = sorted(labels.extras), sorted(labels.statistics)
        self.levels = sorted(labels.levels)
        self.messages = {message: index for index, message in enumerate(texts)}
        self.log_sigma = np.zeros((len(design.cells), len(self.estimators)), dtype=np.int8)
        self.plain_sigma = np.zeros(self.log_sigma.shape, dtype=bool)
        self.places: list[int] = []
        self.failures: Counter[tuple[str, Status]] = Counter()
        self.examples: dict[tuple[str, Status], str] = {}
        self.statistic_owners: dict[tuple[int, str], str] = {}
        # By cell and product, the end of its last replicates.
        self.reached: Counter[tuple[int, str]] = Counter()
        for name in ("estimate", "stderr", "pvalue"):
            self._numbers(name, *_FIT, "parameter")
        self._numbers("joint_pvalue", *_FIT)
        self._numbers("bound", *_PATH, "parameter")
        self._numbers("information", *_PATH, "parameter", "parameter2")
        status = self._codes("status", "i1", _FIT)
        status.flag_values = np.array(list(Status), dtype=np.int8)
        status.flag_meanings = " ".join(code.label for code in Status)
        if self.extras:
            self._numbers("extra_value", *_FIT, "extra")
        if self.levels:
            self._numbers("lower", *_FIT, "parameter", "interval_level")
            self._numbers("upper", *_FIT, "parameter", "interval_level")
        if self.statistics:
            self._numbers("statistic_value", *_PATH, "statistic")
        if labels.retried:
            self._codes("retries", "i2", _FIT, blank=0)
            self._codes("statistic_retries", "i2", _PATH, blank=0)
        if self.messages:
            self._codes("message_id", "i4", _FIT)
            self._codes("statistic_message_id", "i4", _PATH)

    def write(self, piece: _Piece) -> None:
        index, cell, product, rows, outcome = piece
        self.places = [*map(self.design.parameters.index, self.design.scenarios[cell.scenario].parameters)]
        if product == self.design.paths:
            information = self._padded(self._padded(outcome.arrays["information"], 1), 2)
            self.variables["bound"][index, rows] = self._padded(outcome.arrays["bound"], 1)
            self.variables["information"][index, rows] = information
        for name, fit in cell.fits.items():
            if fit.product == product:
                self._write_fit(index, self.estimators[name], rows, outcome)
                self._count_failures(name, piece, outcome.arrays["status"])
        for name, used in cell.statistics.items():
            if used == product:
                self._write_statistic(index, product, rows, outcome)
                statuses = np.where(outcome.arrays["computed"] == 0, _NO_STATISTIC, Status.OK)
                self._count_failures(name, piece, statuses)

    def warnings(self) -> list[str]:
        warnings = [
            f"{name} {_FAILURES[status]} on {count:,} path(s), such as {self.examples[name, status]}"
            for (name, status), count in self.failures.items()
        ]
        if any(status != Status.IMPOSSIBLE for _, status in self.failures):
            warnings[-1] += "\nIf the machine or the time limit was to blame, run again with --retry-failed."
        is_mixed = (self.log_sigma.astype(bool) & self.plain_sigma).any(axis=0)
        for name, index in self.estimators.items():
            if is_mixed[index]:
                warnings.append(
                    f"{name} sets log_sigma on only some of a cell's paths. Coverage follows each path's "
                    "choice, but the intervals' lengths and the studentised errors take the log scale on all."
                )
        return warnings

    def _count_failures(self, name: str, piece: _Piece, statuses: np.ndarray) -> None:
        messages = piece.outcome.messages
        if not messages:
            return
        for status in _FAILURES:
            if (found := statuses == status).any():
                row = int(found.argmax())
                self.failures[name, status] += int(found.sum())
                place = f"cell {piece.cell.id}, replicate {piece.rows.start + row}"
                self.examples.setdefault((name, status), f"{messages.get(row, '')} ({place})")

    def finish(self) -> None:
        for stored, array in self.held:
            stored[:] = array
        variable = self.file.createVariable("log_sigma", "i1", ("cell", "estimator"))
        variable[:] = self.log_sigma
        # How xarray spells a boolean.
        variable.setncattr("dtype", "bool")
        if self.statistics:
            reached = np.zeros((len(self.design.cells), len(self.statistics)), dtype=np.int32)
            for (cell, name), product in self.statistic_owners.items():
                reached[cell, self.statistics.index(name)] = self.reached[cell, product]
            self.file.createVariable("statistic_reached", "i4", ("cell", "statistic"))[:] = reached

    def _write_fit(self, cell: int, estimator: int, rows: slice, outcome: Outcome) -> None:
        place, arrays = (cell, estimator, rows), outcome.arrays
        for column, name in enumerate(("estimate", "stderr", "pvalue")):
            values = self._padded(arrays[name], 1)
            for target, table in outcome.labelled(TARGET).items():
                values[:, self.design.estimands.index(target)] = table[:, column]
            self.variables[name][place] = values
        if outcome.row_seconds is not None:
            self.variables["seconds"][place] = outcome.row_seconds
        self.variables["joint_pvalue"][place] = arrays["joint_pvalue"]
        self.variables["status"][place] = arrays["status"].astype(np.int8)
        logged = arrays["log_sigma"][usable(arrays["status"])]
        self.log_sigma[cell, estimator] |= bool(logged.any())
        self.plain_sigma[cell, estimator] |= not logged.all()
        if extras := outcome.labelled(EXTRA):
            self.variables["extra_value"][place] = _stacked(extras, self.extras)
        if intervals := {float(level): ends for level, ends in outcome.labelled(INTERVAL).items()}:
            ends = self._padded(_stacked(intervals, self.levels), 1)
            self.variables["lower"][place], self.variables["upper"][place] = ends[:, :, 0], ends[:, :, 1]
        for label, ends in outcome.labelled(TARGET_INTERVAL).items():
            level, target = label.split()
            at = (*place, self.design.estimands.index(target), self.levels.index(float(level)))
            self.variables["lower"][at], self.variables["upper"][at] = ends.T
        if (retries := np.nan_to_num(arrays.get("retries", 0))).any():
            self.variables["retries"][place] = retries
        if outcome.messages:
            self.variables["message_id"][place] = self._message_ids(outcome)

    def _write_statistic(self, cell: int, product: str, rows: slice, outcome: Outcome) -> None:
        values = outcome.labelled(STATISTIC)
        self.reached[cell, product] = max(rows.stop, self.reached[cell, product])
        for name, column in values.items():
            if self.statistic_owners.setdefault((cell, name), product) != product:
                raise InputError(
                    f"Two statistics of one cell both return {name!r}. Give each number its own name."
                )
            self.variables["statistic_value"][cell, rows, self.statistics.index(name)] = column
        if (retries := np.nan_to_num(outcome.arrays.get("retries", 0))).any():
            self.variables["statistic_retries"][cell, rows] += retries.astype(np.int16)
        if outcome.messages:
            variable = self.variables["statistic_message_id"]
            variable[cell, rows] = np.maximum(variable[cell, rows], self._message_ids(outcome))

    def _message_ids(self, outcome: Outcome) -> np.ndarray:
        ids = np.full(len(outcome), -1, dtype=np.int32)
        ids[list(outcome.messages)] = [
            self.messages.get(text, MOST_MESSAGES) for text in outcome.messages.values()
        ]
        return ids

    def _padded(self, array: np.ndarray, axis: int) -> np.ndarray:
        """Return the array, with NaN along that axis for the parameters that this cell lacks."""
        most = len(self.design.estimands)
        if self.places == list(range(most)):
            return array
        whole = np.full((*array.shape[:axis], most, *array.shape[axis + 1 :]), np.nan)
        whole.swapaxes(0, axis)[self.places] = array.swapaxes(0, axis)
        return whole

    def _numbers(self, name: str, *dimensions: str) -> None:
        self._variable(name, "f8", dimensions, np.nan, self.file, fill_value=np.nan)

    def _codes(self, name: str, kind: str, dimensions: tuple[str, ...], blank: int = -1) -> netCDF4.Variable:
        # The blank is written out, for xarray would read a variable that has a fill value as floats.
        variable = self._variable(
            name, kind, dimensions, blank, self.file, fill_value=False, zlib=True, complevel=1
        )
        if self.variables[name] is variable:
            row = np.full(variable.shape[-1], blank, dtype=kind)
            for place in np.ndindex(variable.shape[:-1]):
                variable[place] = row
        return variable

    def _variable(
        self,
        name: str,
        kind: str,
        dimensions: tuple[str, ...],
        blank: float,
        file: netCDF4.Dataset,
        **options: Any,
    ) -> netCDF4.Variable:
        sizes = [len(file.dimensions[dimension]) for dimension in dimensions]
        axis = dimensions.index("replicate")
        most = max(1, _CHUNK_NUMBERS // math.prod(sizes[axis + 1 :]))
        # Chunks of equal length, so that the last is not mostly empty.
        rows = math.ceil(sizes[axis] / math.ceil(sizes[axis] / most))
        chunks = [*[1] * axis, rows, *sizes[axis + 1 :]]
        variable = self.variables[name] = file.createVariable(
            name, kind, dimensions, chunksizes=chunks, **options
        )
        variable.set_var_chunk_cache(size=2**22)
        variable.set_auto_maskandscale(False)
        if 8 * math.prod(sizes) <= _MOST_BYTES_HELD:
            array = self.variables[name] = np.full(sizes, blank, dtype=kind)
            self.held.append((variable, array))
        return variable


def _stacked(arrays: dict[Label, np.ndarray], labels: list[Label]) -> np.ndarray:
    missing = np.full(next(iter(arrays.values())).shape, np.nan)
    return np.stack([arrays.get(label, missing) for label in labels], axis=-1)


def _description(design: Design, needs: Needs) -> xr.Dataset:
    """Return the small variables, which describe the cells and the estimators."""
    cells, names = design.cells, design.estimands
    truth = [[values.get(name, np.nan) for name in names] for values in map(design.truth_of, cells)]
    fits = [[cell.fits.get(name) for name in design.estimators] for cell in cells]
    pairs = ("cell", "estimator")
    planned = [
        [needs.counts[cell.id][fit.product] if fit else 0 for fit in row]
        for cell, row in zip(cells, fits, strict=True)
    ]
    variables: dict[str, Any] = {
        "truth": (("cell", "parameter"), truth),
        "in_grid": (("cell", "grid"), [[grid in cell.grids for grid in design.grids] for cell in cells]),
        "method": ("estimator", _texts(list(design.estimators.values()))),
        "planned": (pairs, np.array(planned, dtype=np.int32)),
        "inside_theory": (
            pairs,
            np.array([[bool(fit and not fit.outside) for fit in row] for row in fits], bool),
        ),
        "theory_note": (pairs, _texts([[fit.outside if fit else "" for fit in row] for row in fits])),
    }
    if any(fit and fit.known for row in fits for fit in row):
        known = [[[bool(fit and name in fit.known) for name in names] for fit in row] for row in fits]
        variables["known"] = ((*pairs, "parameter"), known)
    models = [design.scenarios[cell.scenario].model for cell in cells]
    is_users_model = [bool(model and model.function) for model in models]
    if any(is_users_model):
        variables["own_model"] = ("cell", is_users_model)
    if any(cell.truth for cell in cells):
        variables |= _estimands(design)
    if design.look > 1:
        variables |= _looks(design)
    if needs.met:
        variables["target_met"] = ("cell", [needs.met.get(cell.id, True) for cell in cells])
    coordinates = {
        "cell": _texts([cell.id for cell in cells]),
        "estimator": _texts(list(design.estimators)),
        "parameter": _texts(names),
        "parameter2": _texts(names),
        "grid": _texts(design.grids),
        **{name: ("cell", _factor(design, name)) for name in dict.fromkeys([*design.factors, *TEXT_FACTORS])},
    }
    longest = max(count for counts in needs.counts.values() for count in counts.values())
    return xr.Dataset(variables, coordinates | {"replicate": np.arange(longest, dtype=np.int32)})


def _attributes(design: Design, versions: str | None) -> Attributes:
    attributes = provenance(experiment(design), design.study["seed"]) | {"factors": " ".join(design.factors)}
    if versions and versions != attributes["versions"]:
        attributes["versions"] = versions
    elif source := package_commit():
        attributes["commit"] = source["commit"] + ("-modified" if source["modified"] else "")
    attributes["contents"] = digest([cell.model_dump() for cell in design.cells])
    mappings = {
        "links": design.links,
        "model_takes": design.model_takes,
        "targets": design.study.get("targets"),
    }
    return attributes | {name: json.dumps(mapping) for name, mapping in mappings.items() if mapping}


def _estimands(design: Design) -> dict[str, Any]:
    """Return the simulated parameters, and the derivatives of each parameter and target by the parameters."""
    names = design.estimands
    simulated = [[design.scenarios[cell.scenario].true(name) for name in names] for cell in design.cells]
    gradient = np.tile(np.eye(len(names)), (len(design.cells), 1, 1))
    gradient[:, len(design.parameters) :] = np.nan
    for rows, cell in zip(gradient, design.cells, strict=True):
        places = [names.index(name) for name in design.scenarios[cell.scenario].parameters]
        for target, slopes in cell.gradients.items():
            rows[names.index(target)] = 0
            rows[names.index(target), places] = slopes
    return {
        "simulated": (("cell", "parameter"), simulated),
        "gradient": (("cell", "parameter", "parameter2"), gradient),
    }


def _looks(design: Design) -> dict[str, Any]:
    """Return the look that each estimator, and the statistics, have reached in each cell."""

    def reached(cell: Cell, products: list[str]) -> int:
        return max((asked.look for asked in cell.requests if set(products) & set(asked.products)), default=1)

    fits = [
        [reached(cell, [cell.fits[name].product] if name in cell.fits else []) for name in design.estimators]
        for cell in design.cells
    ]
    statistics = [reached(cell, list(cell.statistics.values())) for cell in design.cells]
    return {"look": (("cell", "estimator"), fits), "statistic_look": ("cell", statistics)}


def _texts(values: list[str] | list[list[str]]) -> np.ndarray:
    return np.array(values, dtype=str)


def _factor(design: Design, name: str) -> np.ndarray:
    return np.array([cell.value(name) for cell in design.cells], dtype=np.int64 if name == "n" else None)
