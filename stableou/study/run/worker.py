"""Running parts: joblib spreads their tasks over the cores, and each is stored in blocks as it goes."""

import math
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.progress import Progress, warner
from stableou.study.experiment.outcome import Outcome
from stableou.study.isolation import Watch, WatchedCall, supervised
from stableou.study.plan import components
from stableou.study.run import sizes, trial
from stableou.study.run.batch import Batches
from stableou.study.run.parts import SHORTEST_TASK_SECONDS, TASKS_PER_CORE, Part, Task, read_part
from stableou.study.spec.design import Design, OutputSpec, Scenario
from stableou.study.store.blocks import BlockStore, PendingRange, gather, open_stores
from stableou.study.store.needs import missing_from
from stableou.study.store.provenance import Attributes, provenance
from stableou.study.store.retries import retried, to_retry
from stableou.study.store.workspace import logged

_BATCH_SECONDS = 1.0
_SHORTEST_BLOCK_SECONDS, _LONGEST_BLOCK_SECONDS = 5.0, 600.0


def run_parts(
    design: Design, names: Sequence[str], folder: Path, cores: int, progress: Progress, log: str = "simulate"
) -> None:
    """Run the parts of these names, as the plan in the folder has them."""
    parts = [read_part(folder, name) for name in names]
    if not all(part.belongs_to(design) for part in parts):
        raise InputError(f"Another study has taken over {folder} since this part was planned.")
    with logged(folder / "logs" / f"{log}.log", cores):
        progress("Simulating and fitting", 0.0)
        for done in simulate(design, parts, folder, cores, warner(progress)):
            progress("Simulating and fitting", done)


def simulate(
    design: Design, parts: Sequence[Part], folder: Path, cores: int, warn: Callable[[str], None]
) -> Iterator[float]:
    """Write the parts' files, and yield the fraction that is done. Stored blocks are not computed again."""
    tasks = [task for part in parts for task in part.tasks]
    total, workers = sum(task.seconds for task in tasks), worker_count(design, tasks, cores)
    # What joblib hands out at a time must repay the start of a guarded child.
    shortest = max(SHORTEST_TASK_SECONDS, 20 * max(part.start_seconds for part in parts))
    seconds = min(max(total / (workers * TASKS_PER_CORE), shortest), total / workers)
    chunks = [(part, chunk) for part in parts for chunk in _chunks(part.tasks, seconds)]
    left, done = Counter(part.name for part, _ in chunks), 0.0
    for index in run_chunks(design, [chunk for _, chunk in chunks], folder, workers, warn):
        part, chunk = chunks[index]
        left[part.name] -= 1
        if not left[part.name]:
            gather(folder, part.name, part.ranges, _provenance(*_specs(design, part.tasks)))
        done += sum(task.seconds for task in chunk)
        yield min(done / total, 0.999) if left.total() else 1.0


def recompute(design: Design, ranges: Sequence[PendingRange], cores: int = 1) -> list[dict[str, Outcome]]:
    """Return each range's outcomes by product, computed as a study would compute them. Nothing is kept."""
    tasks = [Task(pending=pending, seconds=1e-3 * pending.rows) for pending in ranges]
    chunks = [tasks[first::cores] for first in range(min(cores, len(tasks)))]
    with tempfile.TemporaryDirectory() as scratch:
        list(run_chunks(design, chunks, Path(scratch), max(len(chunks), 1), lambda text: None))
        stores = open_stores(Path(scratch), {pending.scenario for pending in ranges})
        return [
            {key: stores[pending.scenario].read(key, pending.start, pending.stop) for key in pending.products}
            for pending in ranges
        ]


def run_chunks(
    design: Design, chunks: Sequence[list[Task]], folder: Path, cores: int, warn: Callable[[str], None]
) -> Iterator[int]:
    """Store the blocks of each list of tasks, and yield its index as it ends."""
    names = trial.product_names(design)
    cells = {cell.scenario: cell.id for cell in reversed(design.cells)}
    time_limit = design.study.get("time_limit")
    works, users_code = [], []
    for tasks in chunks:
        scenarios, products = _specs(design, tasks)
        labels = {key: names.get(key, key) for key in products} | {key: cells[key] for key in scenarios}
        works.append(
            _Chunk(tasks, scenarios, products, labels, folder.resolve(), Path(design.folder), time_limit)
        )
        users_code.append(any(trial.runs_users_code(scenario, products) for scenario in scenarios.values()))
    for index, _ in supervised(works, cores, time_limit, warn, users_code):
        yield index


def worker_count(design: Design, tasks: Sequence[Task], cores: int) -> int:
    """Return as many workers as the memory holds, and as the work repays unless the study cuts its blocks."""
    if not design.study["execution"]["block_size"]:
        cores = min(cores, math.ceil(sum(task.seconds for task in tasks) / sizes.PROCESS_SECONDS))
    megabytes = max(sizes.worker_megabytes(design, task.pending) for task in tasks)
    room = int((sizes.allotted_megabytes() - sizes.PROCESS_MB) // megabytes)
    return max(1, min(cores, len(tasks), room))


def _chunks(tasks: Sequence[Task], seconds: float) -> list[list[Task]]:
    """Group consecutive tasks that together take about so long."""
    chunks: list[list[Task]] = [[]]
    filled = 0.0
    for task in tasks:
        if chunks[-1] and filled + task.seconds / 2 > seconds:
            chunks.append([])
            filled = 0.0
        chunks[-1].append(task)
        filled += task.seconds
    return chunks


def _specs(design: Design, tasks: Sequence[Task]) -> tuple[dict[str, Scenario], dict[str, OutputSpec]]:
    """Return the scenarios and the products that these tasks use."""
    scenarios = {task.pending.scenario: design.scenarios[task.pending.scenario] for task in tasks}
    products = {key: design.products[key] for task in tasks for key in task.pending.products}
    return scenarios, products


def _provenance(scenarios: dict[str, Scenario], products: dict[str, OutputSpec]) -> Attributes:
    made_of = {
        "scenarios": {key: scenario.model_dump() for key, scenario in scenarios.items()},
        "products": {key: product.model_dump() for key, product in products.items()},
    }
    return provenance(made_of, next(iter(scenarios.values())).seed)


@dataclass
class _Chunk:
    """Some tasks, with all that a worker needs for them. `labels` name the products and the cells."""

    tasks: list[Task]
    scenarios: dict[str, Scenario]
    products: dict[str, OutputSpec]
    labels: dict[str, str]
    folder: Path
    plugins: Path
    time_limit: float | None
    # By products and n, the seconds that a replicate last took.
    rates: dict[tuple[tuple[str, ...], int], float] = field(default_factory=dict)

    def prepare(self) -> None:
        trial.load_kernels(self.scenarios[self.tasks[0].pending.scenario], self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        if call is None:
            return f"cell {self.labels[self.tasks[0].pending.scenario]}, or one of those after it"
        first, last = call.replicate, call.last
        rows = f"replicate {first}" if first == last else f"replicates {first} to {last}"
        return f"{self.labels.get(call.product, call.product)} on {rows} of cell {self.labels[call.scope]}"

    def __call__(self, watch: Watch) -> None:
        for task in self.tasks:
            watch.scope = task.pending.scenario
            if task.pending.attempt:
                self._retry(task, watch)
            else:
                self._fill_gaps(task, watch)

    def _fill_gaps(self, task: Task, watch: Watch) -> None:
        pending = task.pending
        store = BlockStore(self.folder, pending.scenario, ())
        wanted = dict.fromkeys(pending.products, pending.stop)
        for gap in missing_from(store, pending.scenario, wanted, pending.start):
            for replicates, outcomes in self._blocks(task, gap.products, range(gap.start, gap.stop), watch):
                self._store(store, pending, replicates[0], outcomes)

    def _retry(self, task: Task, watch: Watch) -> None:
        pending = task.pending
        store, (key,) = BlockStore(self.folder, pending.scenario), pending.products
        for start, old, failed in to_retry(store, pending):
            for replicates, outcomes in self._blocks(task, pending.products, failed, watch):
                mended = retried(old, start, replicates, outcomes[key])
                self._store(store, pending, replicates[0], {key: mended})

    def _store(
        self, store: BlockStore, pending: PendingRange, start: int, outcomes: dict[str, Outcome]
    ) -> None:
        scenario, products = self.scenarios[pending.scenario], {key: self.products[key] for key in outcomes}
        # A plug-in may read its files at every call, so an edit can have reached these rows.
        for recipe in (*scenario.components, *(product.recipe for product in products.values())):
            components.require_unchanged(recipe, self.plugins)
        store.add(start, outcomes, _provenance({pending.scenario: scenario}, products), pending.attempt)

    def _blocks(
        self, task: Task, keys: tuple[str, ...], replicates: Sequence[int], watch: Watch
    ) -> Iterator[tuple[Sequence[int], dict[str, Outcome]]]:
        """Compute the replicates in batches, and yield them in blocks. A task that overruns has several."""
        scenario = self.scenarios[task.pending.scenario]
        batches = Batches.of(scenario, {key: self.products[key] for key in keys}, self.plugins)
        watch.end()
        rate = self.rates.get((keys, scenario.n), task.seconds / task.pending.rows)
        # A block ends before each call that has ended a worker, so that its next try loses nothing else.
        lost = (call.replicate for call in watch.marks if call.scope == watch.scope)
        breaks = {replicates.index(replicate) for replicate in lost if replicate in replicates}
        # A batch that reaches the time limit is done again one by one, so a sound one must stay well short.
        batch_seconds = min(_BATCH_SECONDS, (self.time_limit or math.inf) / 4)
        block_seconds = min(max(2 * task.seconds, _SHORTEST_BLOCK_SECONDS), _LONGEST_BLOCK_SECONDS)
        first, reached, outcomes, opened = 0, 0, [], time.monotonic()
        most_rows = 1 if breaks else sizes.MOST_ROWS
        while reached < len(replicates):
            end = min((place for place in breaks if place > reached), default=len(replicates))
            fitting = min(sizes.BATCH_NUMBERS // scenario.n, int(batch_seconds / rate))
            rows = max(1, min(fitting, end - reached, most_rows))
            clock = time.monotonic()
            outcomes.append(batches.outcomes(replicates[reached : reached + rows], watch))
            reached += rows
            rate = self.rates[keys, scenario.n] = max(time.monotonic() - clock, 1e-9) / rows
            if breaks:
                # A crash loses the batch in hand, so after one the batches grow slowly.
                most_rows = 2 * rows
            is_full = reached - first >= sizes.MOST_ROWS or time.monotonic() - opened > block_seconds
            if reached == end or is_full:
                joined = {key: Outcome.joined([batch[key] for batch in outcomes]) for key in keys}
                yield replicates[first:reached], joined
                first, outcomes, opened = reached, [], time.monotonic()
