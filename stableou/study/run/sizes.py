"""The memory and the disk that work takes; and what this process may use, which may be less than there is."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil

from stableou.study.spec.design import Design
from stableou.study.store.blocks import PendingRange

# A batch of paths holds about this many numbers, and a block at most this many replicates.
BATCH_NUMBERS = 2**18
MOST_ROWS = 20_000
# What a fresh Python with our libraries and kernels takes.
PROCESS_MB, PROCESS_SECONDS = 260, 2.5
# Of Slurm, PBS Pro, Torque, Grid Engine and LSF.
_CORES = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC")


def worker_megabytes(design: Design, pending: PendingRange) -> float:
    """Return one worker's peak: Python with its libraries, a batch of paths with its design, and a block."""
    scenario = design.scenarios[pending.scenario]
    batch = 8 * max(scenario.n, BATCH_NUMBERS) * (7 + 4 * len(scenario.covariates))
    block = 4 * min(pending.rows, MOST_ROWS) * row_bytes(design, pending.scenario, pending.products)
    return PROCESS_MB + (batch + block) / 1e6


def stored_bytes(design: Design, pending: PendingRange) -> int:
    return pending.rows * row_bytes(design, pending.scenario, pending.products)


def row_bytes(design: Design, scenario: str, products: Iterable[str]) -> int:
    """Return what one replicate adds to the blocks, if a statistic gives about one number a parameter."""
    p = len(design.scenarios[scenario].truth)
    columns = {"paths": p * (p + 1), "estimator": 3 * p + 3, "statistic": p}
    numbers = 0
    for key in products:
        recipe = design.products[key].recipe
        numbers += columns[recipe.kind]
        if "interval" in recipe.options:
            numbers += 6 * p
    return 8 * numbers


def allotted_cores() -> int:
    """Return the cores that this process's affinity, its control group and any scheduler all allow."""
    import joblib

    return min([joblib.cpu_count(), *filter(None, map(_number, _CORES))])


def allotted_megabytes(root: Path = Path("/")) -> float:
    """Return the memory that the machine, this process's control groups and Slurm all allow."""
    per_core = _number("SLURM_MEM_PER_CPU") * (_number("SLURM_CPUS_ON_NODE") or allotted_cores())
    slurm = [2**20 * size for size in (_number("SLURM_MEM_PER_NODE"), per_core) if size]
    return min([psutil.virtual_memory().total, *slurm, *_group_limits(root)]) / 1e6


def _number(variable: str) -> int:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else 0


def _group_limits(root: Path) -> list[int]:
    """Return the limits, in bytes, of our control group and those above it, under cgroups v1 or v2."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group, file = Path(name.lstrip("/")), "memory.limit_in_bytes" if controllers else "memory.max"
                for level in (group, *group.parents):
                    with suppress(OSError, ValueError):
                        limits.append(int((root / "sys/fs/cgroup" / controllers / level / file).read_text()))
    return limits
