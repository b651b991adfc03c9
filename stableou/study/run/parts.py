"""Cutting the missing work into parts. A part is one job, and ends as one file.

Cheap cells share a part and a costly cell has several, so that starting a job is a small share of it.
"""

import math
import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import accumulate, pairwise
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
# With so many, the last task leaves no core idle for long.
TASKS_PER_CORE = 60
SHORTEST_TASK_SECONDS, _LONGEST_TASK_SECONDS = 0.5, 300.0
# On one machine: the longest that the last parts may be, and the first.
_SHORT_PART_SECONDS, _LONG_PART_SECONDS = 25.0, 300.0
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

    pending: PendingRange
    seconds: float


class Part(Record):
    """The tasks of one job.

    Attributes:
        name: its factors, and then a key of its content.
        start_seconds: what it takes to start a guarded child.
        cut_for: a key of the study and the machine for which it was cut.
    """

    name: str
    tasks: list[Task]
    cores: int = 1
    megabytes: float = sizes.PROCESS_MB
    start_seconds: float = 0.0
    cut_for: str = ""

    @property
    def ranges(self) -> list[PendingRange]:
        return [task.pending for task in self.tasks]

    @property
    def seconds(self) -> float:
        """The expected time on the clock."""
        times = [task.seconds for task in self.tasks]
        return max([sum(times) / self.cores, *times])

    def belongs_to(self, design: Design) -> bool:
        return all(
            pending.scenario in design.scenarios and design.products.keys() >= set(pending.products)
            for pending in self.ranges
        )


class Plan(Record):
    """The names of the parts that the study needs, as far as can be told now.

    Attributes:
        new: those that are yet to be run.
        is_final: false if their results may call for more.
    """

    parts: list[str]
    new: Sequence[str] = ()
    is_final: bool = True


def task_file(folder: Path, part: str) -> Path:
    return folder / workspace.TASKS / f"{part}.json"


def read_part(folder: Path, name: str) -> Part:
    try:
        return Part.read(task_file(folder, name))
    except FileNotFoundError:
        raise InputError(f"The part {name} is not in the plan of the latest run in {folder}.") from None


def cut(
    design: Design, missing: Sequence[PendingRange], costs: "Costs", machine: Machine, cut_for: str = ""
) -> list[Part]:
    """Return parts that hold each missing replicate once: equal on a cluster, and shrinking on a machine."""
    if not missing:
        return []
    execution = Execution(**design.study["execution"])
    total = sum(map(costs.seconds, missing))
    if machine.is_cluster:
        cores, minutes = execution.job_cores, min(execution.job_minutes, machine.most_minutes or math.inf)
        count = min(math.ceil(total / (60 * minutes * cores)), MOST_PARTS)
        lengths = [total / count] * count
        task_seconds = total / count / (4 * cores)
    else:
        cores = 1
        lengths = _local_lengths(total, machine.cores, costs.start_seconds, 60 * execution.job_minutes)
        task_seconds = max(
            min(total / machine.cores / TASKS_PER_CORE, lengths[-1] / 2), SHORTEST_TASK_SECONDS
        )
    tasks = _tasks(missing, costs, min(task_seconds, _LONGEST_TASK_SECONDS), execution.block_size)
    cells = defaultdict(list)
    for cell in design.cells:
        cells[cell.scenario].append(cell)
    factors = _telling_factors(design)
    parts = []
    for group in _grouped(design, tasks, lengths):
        label = _label([cell for task in group for cell in cells[task.pending.scenario]], factors)
        key = digest([asdict(task.pending) for task in group])[:10]
        workers = min(cores, len(group))
        megabytes = workers * max(sizes.worker_megabytes(design, task.pending) for task in group)
        parts.append(
            Part(
                name=f"{label}-{key}",
                tasks=group,
                cores=workers,
                megabytes=megabytes + sizes.PROCESS_MB,
                start_seconds=costs.start_seconds,
                cut_for=cut_for,
            )
        )
    return parts


def covers(parts: Sequence[Part], missing: Sequence[PendingRange]) -> bool:
    """Whether the parts hold every missing replicate."""
    spans = defaultdict(list)
    for part in parts:
        for held in part.ranges:
            for product in held.products:
                spans[held.scenario, product, held.attempt].append((held.start, held.stop))
    for pending in missing:
        for product in pending.products:
            reached = pending.start
            for start, stop in sorted(spans[pending.scenario, product, pending.attempt]):
                if start <= reached < stop:
                    reached = stop
            if reached < pending.stop:
                return False
    return True


def _local_lengths(total: float, cores: int, start_seconds: float, most_seconds: float) -> list[float]:
    """Return the seconds of each part on one machine, the longest first.

    Each round gives the cores two thirds of the work that is left. So there are few jobs to start, and the
    short ones at the end even out the errors in the forecast of the long ones.
    """
    cores = min(cores, math.ceil(total / sizes.PROCESS_SECONDS))
    left = total / cores
    shortest = max(_SHORT_PART_SECONDS, 10 * start_seconds, left / 30)
    longest = max(min(max(_LONG_PART_SECONDS, 20 * start_seconds), most_seconds), total / MOST_PARTS)
    lengths = []
    while left > min(shortest, longest):
        length = min(2 / 3 * left, longest)
        lengths += [length] * cores
        left -= length
    return lengths + [left] * cores


def _tasks(missing: Sequence[PendingRange], costs: "Costs", seconds: float, size: int | None) -> list[Task]:
    """Cut each range into tasks of about so many seconds, or of the study's own block size."""
    seconds = max(seconds, sum(map(costs.seconds, missing)) / _MOST_TASKS)
    most_rows = max(sizes.MOST_ROWS, sum(pending.rows for pending in missing) / _MOST_TASKS)
    tasks = []
    for pending in missing:
        whole, rows = costs.seconds(pending), pending.rows
        if size:
            edges = [*range(pending.start, pending.stop, size), pending.stop]
        else:
            count = min(max(math.ceil(whole / seconds), math.ceil(rows / most_rows)), rows)
            edges = [pending.start + rows * index // count for index in range(count + 1)]
        for start, stop in pairwise(edges):
            piece = replace(pending, start=start, stop=stop)
            tasks.append(Task(pending=piece, seconds=whole * piece.rows / rows))
    return tasks


def _grouped(design: Design, tasks: list[Task], lengths: list[float]) -> list[list[Task]]:
    """Group the tasks, in their order, to take these times. A group that would fill the memory ends early."""
    ends = list(accumulate(lengths))[:-1]
    groups: list[list[Task]] = []
    current, seconds, size = -1, 0.0, 0
    for task in tasks:
        place = bisect(ends, seconds + task.seconds / 2)
        added = sizes.stored_bytes(design, task.pending)
        if place != current or size + added > _MOST_PART_BYTES:
            groups.append([])
            current, size = place, 0
        groups[-1].append(task)
        seconds += task.seconds
        size += added
    return groups


def _telling_factors(design: Design) -> list[str]:
    """Return the factors that vary, but not h, which follows from others, or r, whose cells share paths."""
    varied = [name for name in design.factors if len({str(cell.value(name)) for cell in design.cells}) > 1]
    return [name for name in varied if name not in ("h", "r")] or ["n"]


def _label(cells: list[Cell], factors: list[str]) -> str:
    """Return a label such as beta=1.5_n=256..4096, which any file system, shell and scheduler takes."""
    fixed, ranges = [], []
    for name in factors:
        values = {cell.value(name) for cell in cells}
        values = {value for value in values if isinstance(value, str) or not math.isnan(value)}
        texts = [value if isinstance(value, str) else f"{value:.7g}" for value in sorted(values)]
        if len(texts) == 1:
            fixed.append(f"{name[:16]}={texts[0][:16]}")
        elif texts:
            ranges.append(f"{name[:16]}={texts[0][:12]}..{texts[-1][:12]}")
    return re.sub(r"[^A-Za-z0-9_=.-]+", "-", "_".join([*fixed, *ranges][:_MOST_FACTORS_NAMED])) or "cells"
