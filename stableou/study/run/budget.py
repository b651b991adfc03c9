"""What a study will cost, before it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stableou.study.run import sizes, steps
from stableou.study.run.parts import Machine, Part, cut
from stableou.study.run.probe import probed
from stableou.study.run.trial import trial_run
from stableou.study.spec.design import Design
from stableou.study.store import workspace
from stableou.study.store.needs import survey

_BLOCK_HEADER_BYTES = 2000
# To pool, summarise and tabulate: for each estimator in each cell, and for each fit. See docs/speed.md.
_PAIR_SECONDS, _FIT_SECONDS = 0.006, 4e-6


@dataclass(frozen=True)
class Budget:
    """The forecast of a run. With a target error, all but `seconds` and `jobs` take each cell to its cap.

    Attributes:
        seconds: the CPU time of the next stage's simulation and fits; `most_seconds` is that of all stages.
        finishing_seconds: that of the later steps, but for the figures.
        jobs: the parts of the next stage on a cluster.
        broken: the user's functions that failed on every trial path.
    """

    paths: int
    missing_paths: int
    seconds: float
    most_seconds: float
    finishing_seconds: float
    jobs: list[Part]
    worker_megabytes: float
    disk_bytes: float
    broken: list[str]


def forecast(design: Design, folder: Path, warn: Callable[[str], None] = print) -> Budget:
    design = probed(design, folder, warn, record=False)
    capped = _at_the_caps(design)
    # A folder that does not exist lacks all of the work.
    whole = survey(capped, folder / "empty").missing
    if workspace.is_current(folder, "pool", steps.step_keys(design)["pool"]):
        next_stage, at_most = [], []
    else:
        next_stage = survey(steps.after_looks(design, folder), folder).missing
        at_most = survey(capped, folder).missing
    costs = trial_run(design, [*next_stage, *at_most], warn)
    block_bytes = sum(sizes.stored_bytes(design, pending) + _BLOCK_HEADER_BYTES for pending in whole)
    return Budget(
        paths=sum(pending.rows for pending in whole),
        missing_paths=sum(pending.rows for pending in at_most),
        seconds=sum(map(costs.seconds, next_stage)),
        most_seconds=sum(map(costs.seconds, at_most)),
        finishing_seconds=_finishing_seconds(design) if next_stage else 0.0,
        jobs=cut(design, next_stage, costs, Machine(is_cluster=True)),
        worker_megabytes=max(sizes.worker_megabytes(design, pending) for pending in whole),
        disk_bytes=block_bytes + _pooled_bytes(design),
        broken=list(costs.broken),
    )


def _at_the_caps(design: Design) -> Design:
    cells = []
    for cell in design.cells:
        requests = [request.model_copy(update={"replicates": request.cap}) for request in cell.requests]
        cells.append(cell.model_copy(update={"requests": requests}))
    return design.model_copy(update={"cells": cells})


def _finishing_seconds(design: Design) -> float:
    total = 0.0
    for cell in design.cells:
        replicates = max(request.cap for request in cell.requests)
        total += max(len(cell.fits), 1) * (_PAIR_SECONDS + _FIT_SECONDS * replicates)
    return total


def _pooled_bytes(design: Design) -> float:
    """Return the size of replicates.nc, which unlike the blocks repeats what cells share."""
    total = 0
    for cell in design.cells:
        requests = sorted(cell.requests, key=lambda request: request.cap)
        counts = {key: request.cap for request in requests for key in request.products}
        total += sum(count * sizes.row_bytes(design, cell.scenario, [key]) for key, count in counts.items())
    return total
