"""Dividing the missing work into tasks, and those into jobs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from stableou.study.run import costs
from stableou.study.run.allotment import allotted_megabytes
from stableou.study.run.tasks import MOST_ROWS, Job, Labels, Task, labels_of
from stableou.study.spec.design import Design
from stableou.study.spec.keys import Execution
from stableou.study.store.needs import PendingRange

MOST_JOBS = 5000
# Past this the tasks grow, so that planning stays quick. Each still stores its blocks as often.
_MOST_TASKS = 100_000
_TASKS_PER_CORE = 60
# Below this, storing a block would cost over a hundredth of computing it.
_SHORTEST_TASK_SECONDS = 1.0
_LONGEST_TASK_SECONDS = 300.0
_WORKER_START_SECONDS = 2.0


def local_job(design: Design, runs: Sequence[PendingRange], cores: int) -> Job:
    """All the work as one job, whose workers start once and take tasks as they come free."""
    cost, guessable = costs.guessed(design), costs.is_guessable(design)
    total = sum(cost(run) * run.rows for run in runs)
    shortest = _SHORTEST_TASK_SECONDS
    if not guessable:
        # The work may be far dearer than the guess, and must still spread over the cores and show progress.
        paths = sum(run.rows for run in runs)
        shortest = min(shortest, total / min(max(paths // 20, 2 * cores), 20 * cores))
    seconds = min(max(total / (cores * _TASKS_PER_CORE), shortest), _LONGEST_TASK_SECONDS)
    if guessable and _execution(design).block_size is None:
        cores = min(cores, math.ceil(total / _WORKER_START_SECONDS))
    # This process and the workers' supervisor take their share.
    fitting = (allotted_megabytes() - 2 * costs.PROCESS_MB) // max(
        costs.worker_megabytes(design, run) for run in runs
    )
    return _job(
        design,
        labels_of(design),
        _tasks(design, runs, cost, seconds),
        max(1, min(cores, int(fitting))),
        seconds,
    )


def cluster_jobs(
    design: Design, runs: Sequence[PendingRange], cost: costs.Cost, most_minutes: float = math.inf
) -> list[Job]:
    """Jobs of about equal cost, each near the study's `job_minutes` unless there is less work than that."""
    execution = _execution(design)
    total = sum(cost(run) * run.rows for run in runs)
    minutes = min(execution.job_minutes, most_minutes)
    count = min(math.ceil(total / (60 * minutes * execution.job_cores)), MOST_JOBS)
    if count == 0:
        return []
    seconds = min(total / count / (4 * execution.job_cores), _LONGEST_TASK_SECONDS)
    shares: list[list[Task]] = [[] for _ in range(count)]
    reached = 0.0
    for task in _tasks(design, runs, cost, seconds):
        shares[min(int((reached + task.seconds / 2) / total * count), count - 1)].append(task)
        reached += task.seconds
    labels = labels_of(design)
    return [_job(design, labels, tasks, execution.job_cores, seconds) for tasks in shares if tasks]


def _execution(design: Design) -> Execution:
    return Execution(**design.study["execution"])


def _tasks(design: Design, runs: Sequence[PendingRange], cost: costs.Cost, seconds: float) -> list[Task]:
    tasks, size = [], _execution(design).block_size
    seconds = max(seconds, sum(cost(run) * run.rows for run in runs) / _MOST_TASKS)
    most_rows = max(MOST_ROWS, sum(run.rows for run in runs) / _MOST_TASKS)
    for run in runs:
        rows, each = run.rows, cost(run)
        if size:
            edges = [*range(run.start, run.stop, size), run.stop]
        else:
            count = min(max(math.ceil(rows * each / seconds), math.ceil(rows / most_rows)), rows)
            edges = [run.start + rows * index // count for index in range(count + 1)]
        for start, stop in pairwise(edges):
            tasks.append(Task(run=replace(run, start=start, stop=stop), seconds=each * (stop - start)))
    return tasks


def _job(design: Design, labels: Labels, tasks: list[Task], cores: int, task_seconds: float) -> Job:
    cores = min(cores, len(tasks))
    workers = cores * max(costs.worker_megabytes(design, task.run) for task in tasks)
    scenarios = {task.run.scenario: design.scenarios[task.run.scenario] for task in tasks}
    products = {key: design.products[key] for task in tasks for key in task.run.products}
    cells, names = labels
    return Job(
        plugins=design.folder,
        scenarios=scenarios,
        products=products,
        cells={key: cells[key] for key in scenarios},
        names={key: names.get(key, key) for key in products},
        time_limit=design.study.get("time_limit"),
        tasks=tasks,
        cores=cores,
        megabytes=workers + costs.PROCESS_MB,
        block_seconds=max(2 * task_seconds, 5.0),
    )
