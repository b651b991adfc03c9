"""Running parts: joblib spreads their tasks over the cores, and each is stored in blocks as it goes."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.base.progress import Progress, warner
from stableou.study.experiment.outcome import Outcome
from stableou.study.isolation import Watch, WatchedCall, supervised
from stableou.study.plan import components
from stableou.study.run import sizes, trial
from stableou.study.run.batch import Batches
from stableou.study.run.parts import Part, Task, read_part
from stableou.study.spec.design import Design, OutputSpec, Scenario
from stableou.study.store.blocks import BlockStore, PendingRange, gather
from stableou.study.store.needs import missing_from
from stableou.study.store.provenance import provenance
from stableou.study.store.retries import retried, to_retry
from stableou.study.store.workspace import logged

_BATCH_SECONDS = 1.0
_SHARES_PER_CORE = 60
_SHORTEST_SHARE_SECONDS, _SHORTEST_BLOCK_SECONDS, _LONGEST_BLOCK_SECONDS = 0.5, 5.0, 600.0


def run_parts(
    design: Design, names: Sequence[str], folder: Path, cores: int, progress: Progress, log: str = "simulate"
) -> None:
    """Run the parts of these names, as the plan in the folder has them."""
    parts = [read_part(folder, name) for name in names]
    if not all(part.is_of(design) for part in parts):
        raise InputError(f"Another study has taken over {folder} since this part was planned.")
    with logged(folder / "logs" / f"{log}.log", cores):
        progress("Simulating and fitting", 0.0)
        for share in simulate(design, parts, folder, cores, warner(progress)):
            progress("Simulating and fitting", share)


def simulate(
    design: Design, parts: Sequence[Part], folder: Path, cores: int, warn: Callable[[str], None]
) -> Iterator[float]:
    """Write the parts' files, and yield the share that is done. Stored blocks are not computed again."""
    tasks = [task for part in parts for task in part.tasks]
    total, cores = sum(task.seconds for task in tasks), _workers_for(design, tasks, cores)
    # What joblib hands out at a time: enough to repay the start of a guarded child.
    start = max(part.start_seconds for part in parts)
    seconds = min(max(total / (cores * _SHARES_PER_CORE), _SHORTEST_SHARE_SECONDS, 20 * start), total / cores)
    shares = [(place, share) for place, part in enumerate(parts) for share in _shares(part.tasks, seconds)]
    left, done = Counter(place for place, _ in shares), 0.0
    for index in run_shares(design, [share for _, share in shares], folder, cores, warn):
        place, share = shares[index]
        left[place] -= 1
        if not left[place]:
            runs = [task.run for task in parts[place].tasks]
            scenarios = {run.scenario: design.scenarios[run.scenario] for run in runs}
            products = {key: design.products[key] for run in runs for key in run.products}
            gather(folder, parts[place].name, runs, _provenance(scenarios, products, design.study["seed"]))
        done += sum(task.seconds for task in share)
        yield min(done / total, 0.999) if left.total() else 1.0


def _workers_for(design: Design, tasks: Sequence[Task], cores: int) -> int:
    """No more than the work repays, unless the study has cut its own blocks, or than the memory holds."""
    if not design.study["execution"]["block_size"]:
        cores = min(cores, math.ceil(sum(task.seconds for task in tasks) / sizes.PROCESS_SECONDS))
    each = max(sizes.worker_megabytes(design, task.run) for task in tasks)
    return max(1, min(cores, len(tasks), int((sizes.allotted_megabytes() - sizes.PROCESS_MB) // each)))


def _shares(tasks: Sequence[Task], seconds: float) -> list[list[Task]]:
    """Runs of tasks that together take about so long."""
    shares: list[list[Task]] = [[]]
    filled = 0.0
    for task in tasks:
        if shares[-1] and filled + task.seconds / 2 > seconds:
            shares.append([])
            filled = 0.0
        shares[-1].append(task)
        filled += task.seconds
    return shares


def run_shares(
    design: Design, shares: Sequence[list[Task]], folder: Path, cores: int, warn: Callable[[str], None]
) -> Iterator[int]:
    """Store the blocks of each list of tasks, and yield its place as it ends."""
    names, cells = trial.product_names(design), {cell.scenario: cell.id for cell in reversed(design.cells)}
    works = []
    for tasks in shares:
        scenarios = {task.run.scenario: design.scenarios[task.run.scenario] for task in tasks}
        products = {key: design.products[key] for task in tasks for key in task.run.products}
        labels = {key: names.get(key, key) for key in products} | {key: cells[key] for key in scenarios}
        places = folder.resolve(), Path(design.folder)
        works.append(_Share(tasks, scenarios, products, labels, *places, design.study.get("time_limit")))
    own = [
        any(trial.runs_users_code(scenario, work.products) for scenario in work.scenarios.values())
        for work in works
    ]
    yield from (place for place, _ in supervised(works, cores, design.study.get("time_limit"), warn, own))


def _provenance(scenarios: dict[str, Scenario], products: dict[str, OutputSpec], seed: int) -> dict[str, Any]:
    made_of = {
        "scenarios": {key: scenario.model_dump() for key, scenario in scenarios.items()},
        "products": {key: product.model_dump() for key, product in products.items()},
    }
    return provenance(made_of, seed)


@dataclass
class _Share:
    """Some tasks, with all that a worker needs for them. `labels` name the products and the cells."""

    tasks: list[Task]
    scenarios: dict[str, Scenario]
    products: dict[str, OutputSpec]
    labels: dict[str, str]
    folder: Path
    plugins: Path
    time_limit: float | None
    # By products and n, the last time that a replicate took.
    rates: dict[tuple[tuple[str, ...], int], float] = field(default_factory=dict)

    def prepare(self) -> None:
        trial.load_kernels(self.scenarios[self.tasks[0].run.scenario], self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        if call is None:
            return f"cell {self.labels[self.tasks[0].run.scenario]}, or one of those after it"
        first, last = call.replicate, call.last
        rows = f"replicate {first}" if first == last else f"replicates {first} to {last}"
        return f"{self.labels.get(call.product, call.product)} on {rows} of cell {self.labels[call.scope]}"

    def __call__(self, watch: Watch) -> None:
        for task in self.tasks:
            run, watch.scope = task.run, task.run.scenario
            if run.attempt:
                store, (key,) = BlockStore(self.folder, run.scenario), run.products
                for start, old, rows in to_retry(store, run):
                    for redone, outcomes in self._blocks(task, run.products, rows, watch):
                        self._store(store, run, redone[0], {key: retried(old, start, redone, outcomes[key])})
                continue
            store = BlockStore(self.folder, run.scenario, ())
            for gap in missing_from(store, run.scenario, dict.fromkeys(run.products, run.stop), run.start):
                for done, outcomes in self._blocks(task, gap.products, range(gap.start, gap.stop), watch):
                    self._store(store, run, done[0], outcomes)

    def _store(self, store: BlockStore, run: PendingRange, start: int, outcomes: dict[str, Outcome]) -> None:
        scenario, products = self.scenarios[run.scenario], {key: self.products[key] for key in outcomes}
        # A plug-in may read its files at every call, so an edit can have reached these rows.
        for recipe in (*scenario.components, *(product.recipe for product in products.values())):
            components.require_unchanged(recipe, self.plugins)
        store.add(
            start, outcomes, _provenance({run.scenario: scenario}, products, scenario.seed), run.attempt
        )

    def _blocks(
        self, task: Task, keys: tuple[str, ...], replicates: Sequence[int], watch: Watch
    ) -> Iterator[tuple[Sequence[int], dict[str, Outcome]]]:
        """The replicates in batches, gathered into blocks. A task that overruns has several."""
        scenario = self.scenarios[task.run.scenario]
        batches = Batches.of(scenario, {key: self.products[key] for key in keys}, self.plugins)
        watch.end()
        rate = self.rates.get((keys, scenario.n), task.seconds / task.run.rows)
        # A block ends before each call that has ended a worker, so that its next try loses nothing else.
        lost = (call.replicate for call in watch.marks if call.scope == watch.scope)
        marked = {replicates.index(replicate) for replicate in lost if replicate in replicates}
        # A batch that reaches the time limit is done again one by one, so a sound one must stay well short.
        seconds = min(_BATCH_SECONDS, (self.time_limit or math.inf) / 4)
        block_seconds = min(max(2 * task.seconds, _SHORTEST_BLOCK_SECONDS), _LONGEST_BLOCK_SECONDS)
        first, reached, outcomes, opened = 0, 0, [], time.monotonic()
        most = 1 if marked else sizes.MOST_ROWS
        while reached < len(replicates):
            end = min((place for place in marked if place > reached), default=len(replicates))
            rows = max(1, min(sizes.BATCH_NUMBERS // scenario.n, int(seconds / rate), end - reached, most))
            clock = time.monotonic()
            outcomes.append(batches.outcomes(replicates[reached : reached + rows], watch))
            reached, rate = reached + rows, max(time.monotonic() - clock, 1e-9) / rows
            self.rates[keys, scenario.n] = rate
            # A crash loses the batch in hand, so after one the batches grow slowly.
            most = 2 * rows if marked else sizes.MOST_ROWS
            is_full = reached - first >= sizes.MOST_ROWS or time.monotonic() - opened > block_seconds
            if reached == end or is_full:
                joined = {key: Outcome.joined([batch[key] for batch in outcomes]) for key in keys}
                yield replicates[first:reached], joined
                first, outcomes, opened = reached, [], time.monotonic()
