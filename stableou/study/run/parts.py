"""Cutting the missing work into parts of about equal cost. A part is one job, and ends as one file.

Cheap cells share a part and a costly cell has several, so that starting a job is a small share of it.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from stableou.base.errors import InputError
from stableou.study.run import sizes
from stableou.study.spec.design import Cell, Design, Record
from stableou.study.spec.keys import Execution
from stableou.study.store import workspace
from stableou.study.store.blocks import PendingRange
from stableou.study.store.files import digest

if TYPE_CHECKING:
    from stableou.study.run.trial import Costs

MOST_PARTS = 5000
# Past this the tasks grow, so that planning stays quick. Each still stores its blocks as often.
_MOST_TASKS = 100_000
_TASKS_PER_CORE = 60
_SHORTEST_TASK_SECONDS, _LONGEST_TASK_SECONDS = 0.5, 300.0
# On one machine. A job's start is then a twentieth of it, and the last job leaves no core idle for long.
_LOCAL_PART_SECONDS = 60.0
# A part is held in memory while it is written or read.
_MOST_PART_BYTES = 30e6
_MOST_FACTORS_NAMED = 3


class Machine(Record):
    """Where parts run: on so many cores here, or as jobs of a cluster that allows so much work in each."""

    cores: int = 1
    is_cluster: bool = False
    most_minutes: float | None = None


class Task(Record):
    """Work for one worker, with its expected CPU time."""

    run: PendingRange
    seconds: float


class Part(Record):
    """`name` shows its factors, and ends in a key of its content."""

    name: str
    tasks: list[Task]
    cores: int = 1
    megabytes: float = sizes.PROCESS_MB
    # What it takes to start a guarded child.
    start_seconds: float = 0.0
    # A key of the study and the machine that it was cut for.
    cut_for: str = ""

    @property
    def seconds(self) -> float:
        """The expected time on the clock."""
        times = [task.seconds for task in self.tasks]
        return max([sum(times) / self.cores, *times])

    def is_of(self, design: Design) -> bool:
        runs = [task.run for task in self.tasks]
        return all(
            run.scenario in design.scenarios and design.products.keys() >= {*run.products} for run in runs
        )


class Plan(Record):
    """The names of the parts that the study needs, as far as can be told now. `new` are yet to be run."""

    parts: list[str]
    new: Sequence[str] = ()
    # If not, the results of these parts may call for more.
    is_final: bool = True


def read_part(folder: Path, name: str) -> Part:
    try:
        return Part.read(folder / workspace.TASKS / f"{name}.json")
    except FileNotFoundError:
        raise InputError(f"The part {name} is not in the plan of the latest run in {folder}.") from None


def cut(
    design: Design, runs: Sequence[PendingRange], cost: "Costs", machine: Machine, cut_for: str = ""
) -> list[Part]:
    if not runs:
        return []
    execution = Execution(**design.study["execution"])
    total = sum(map(cost.seconds, runs))
    room = sum(run.rows * sizes.stored_bytes(design, run) for run in runs) / _MOST_PART_BYTES
    if machine.is_cluster:
        cores, minutes = execution.job_cores, min(execution.job_minutes, machine.most_minutes or math.inf)
        count = min(math.ceil(total / (60 * minutes * cores)), MOST_PARTS)
        seconds = total / count / (4 * cores)
    else:
        cores, longest = 1, max(_LOCAL_PART_SECONDS, 20 * cost.start_seconds)
        rounds = math.ceil(total / (min(longest, 60 * execution.job_minutes) * machine.cores))
        count = min(max(rounds * min(machine.cores, math.ceil(total / sizes.PROCESS_SECONDS)), 1), MOST_PARTS)
        seconds = max(total / max(machine.cores * _TASKS_PER_CORE, 8 * count), _SHORTEST_TASK_SECONDS)
    tasks = _tasks(runs, cost, min(seconds, _LONGEST_TASK_SECONDS), execution.block_size)
    is_bulky = room > count
    # By the share of the time that is reached, and of the room where that is what binds.
    shares: dict[tuple[int, int], list[Task]] = defaultdict(list)
    reached = filled = 0.0
    for task in tasks:
        shares[min(int((reached + task.seconds / 2) / total * count), count - 1), int(filled)].append(task)
        reached += task.seconds
        if is_bulky:
            filled += task.run.rows * sizes.stored_bytes(design, task.run) / _MOST_PART_BYTES
    cells = defaultdict(list)
    for cell in design.cells:
        cells[cell.scenario].append(cell)
    factors = _telling_factors(design)
    parts = []
    for share in shares.values():
        held = [cell for task in share for cell in cells[task.run.scenario]]
        key = digest([asdict(task.run) for task in share])[:10]
        workers = min(cores, len(share))
        megabytes = workers * max(sizes.worker_megabytes(design, task.run) for task in share)
        parts.append(
            Part(
                name=f"{_label(held, factors)}-{key}",
                tasks=share,
                cores=workers,
                megabytes=megabytes + sizes.PROCESS_MB,
                start_seconds=cost.start_seconds,
                cut_for=cut_for,
            )
        )
    return parts


def covers(parts: Sequence[Part], runs: Sequence[PendingRange]) -> bool:
    """Whether the parts hold every replicate of these runs."""
    spans = defaultdict(list)
    for run in (task.run for part in parts for task in part.tasks):
        for product in run.products:
            spans[run.scenario, product, run.attempt].append((run.start, run.stop))
    for run in runs:
        for product in run.products:
            reached = run.start
            for start, stop in sorted(spans[run.scenario, product, run.attempt]):
                if start <= reached < stop:
                    reached = stop
            if reached < run.stop:
                return False
    return True


def _tasks(runs: Sequence[PendingRange], cost: "Costs", seconds: float, size: int | None) -> list[Task]:
    seconds = max(seconds, sum(map(cost.seconds, runs)) / _MOST_TASKS)
    most_rows = max(sizes.MOST_ROWS, sum(run.rows for run in runs) / _MOST_TASKS)
    tasks = []
    for run in runs:
        whole = cost.seconds(run)
        if size:
            edges = [*range(run.start, run.stop, size), run.stop]
        else:
            count = min(max(math.ceil(whole / seconds), math.ceil(run.rows / most_rows)), run.rows)
            edges = [run.start + run.rows * index // count for index in range(count + 1)]
        for start, stop in pairwise(edges):
            share = (stop - start) / run.rows
            tasks.append(Task(run=replace(run, start=start, stop=stop), seconds=share * whole))
    return tasks


def _telling_factors(design: Design) -> list[str]:
    """Those that the study varies. The step follows from others, and cells that differ in r share paths."""
    varied = [name for name in design.factors if len({str(cell.value(name)) for cell in design.cells}) > 1]
    return [name for name in varied if name not in ("h", "r")] or ["n"]


def _label(cells: list[Cell], factors: list[str]) -> str:
    """Such as beta=1.5_n=256..4096, in letters that any file system, shell and scheduler takes."""
    fixed, ranges = [], []
    for name in factors:
        values = {value for cell in cells if (value := cell.value(name)) == value}
        texts = [value if isinstance(value, str) else f"{value:.7g}" for value in sorted(values)]
        if len(texts) == 1:
            fixed.append(f"{name[:16]}={texts[0][:16]}")
        elif texts:
            ranges.append(f"{name[:16]}={texts[0][:12]}..{texts[-1][:12]}")
    return re.sub(r"[^A-Za-z0-9_=.-]+", "-", "_".join([*fixed, *ranges][:_MOST_FACTORS_NAMED])) or "cells"
