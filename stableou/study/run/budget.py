"""What a study will cost, before it runs."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stableou.study.run import looks, sizes, trial
from stableou.study.run.driver import Driver
from stableou.study.run.parts import Machine, Part, cut
from stableou.study.spec.design import Cell, Design, ReplicateRequest
from stableou.study.store.blocks import PendingRange
from stableou.study.store.needs import survey

_BLOCK_HEADER_BYTES = 2000
# To pool, summarise and tabulate: for each estimator in each cell, and for each fit. See docs/speed.md.
_PAIR_SECONDS, _FIT_SECONDS = 0.006, 4e-6


@dataclass(frozen=True)
class Budget:
    """With a target error, `most_seconds` and `disk_bytes` are for every cell run to its cap."""

    paths: int
    missing_paths: int
    seconds: float
    most_seconds: float
    # What follows the blocks, but for the figures.
    finishing_seconds: float
    jobs: list[Part]
    worker_megabytes: float
    disk_bytes: float
    # The user's functions that failed on every trial path.
    broken: list[str]


def forecast(design: Design, folder: Path, warn: Callable[[str], None] = print) -> Budget:
    (driver := Driver(design, folder)).probe(record=False)
    design = driver.design
    now = survey(looks.latest(design, folder), folder).missing
    capped = _at_the_caps(design)
    at_most, whole = survey(capped, folder).missing, survey(capped, folder / "empty").missing
    if driver.is_current("pool"):
        now = at_most = []
    cost = trial.trial_run(design, [*now, *at_most], warn)
    jobs = cut(design, now, cost, Machine(is_cluster=True))
    blocks = sum(run.rows * sizes.stored_bytes(design, run) + _BLOCK_HEADER_BYTES for run in whole)
    return Budget(
        paths=sum(run.rows for run in whole),
        missing_paths=sum(run.rows for run in at_most),
        seconds=sum(map(cost.seconds, now)),
        most_seconds=sum(map(cost.seconds, at_most)),
        finishing_seconds=_finishing_seconds(design) if now else 0.0,
        jobs=jobs,
        broken=list(cost.broken),
        worker_megabytes=max(sizes.worker_megabytes(design, run) for run in whole),
        disk_bytes=blocks + _pooled_bytes(design),
    )


def _finishing_seconds(design: Design) -> float:
    caps = ((len(cell.fits), max(request.cap for request in cell.requests)) for cell in design.cells)
    return sum(max(fits, 1) * (_PAIR_SECONDS + _FIT_SECONDS * cap) for fits, cap in caps)


def _at_the_caps(design: Design) -> Design:
    def capped(cell: Cell) -> Cell:
        requests = [
            ReplicateRequest(replicates=request.cap, products=request.products) for request in cell.requests
        ]
        return cell.model_copy(update={"requests": requests})

    return design.model_copy(update={"cells": list(map(capped, design.cells))})


def _pooled_bytes(design: Design) -> float:
    """Unlike the blocks, replicates.nc repeats what cells share."""
    total = 0
    for cell in design.cells:
        requests = sorted(cell.requests, key=lambda request: request.cap)
        counts = {key: request.cap for request in requests for key in request.products}
        for key, count in counts.items():
            total += count * sizes.stored_bytes(design, PendingRange(cell.scenario, (key,), 0, count))
    return total
