"""Running a job: its tasks in parallel, each stored in blocks as it goes."""

import json
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from stableou.study.experiment.compute import Computation, compute
from stableou.study.experiment.outcome import Outcome
from stableou.study.isolation.supervisor import supervised
from stableou.study.isolation.watch import Watch, WatchedCall
from stableou.study.plan import recipes
from stableou.study.run.kernels import preload, runs_users_code, warm_up
from stableou.study.run.tasks import BATCH_NUMBERS, MOST_ROWS, Job, Task
from stableou.study.spec.design import Product, Scenario
from stableou.study.store.blocks import BlockStore
from stableou.study.store.provenance import provenance
from stableou.study.store.retries import retried, to_retry
from stableou.study.store.stages import missing_from

_BATCH_SECONDS = 1.0


def run_job(job: Job, folder: Path, cores: int, warn: Callable[[str], None] = print) -> Iterator[Task]:
    """Run the tasks, and yield each as it ends. What is already stored is not computed again."""
    cores = min(cores, job.cores)
    works = [_Blocks.of(job, task, folder.resolve()) for task in _in_order(job, cores)]
    users_code = any(runs_users_code(work.scenario, work.products) for work in works)
    yield from (works[place].task for place, _ in supervised(works, cores, job.time_limit, warn, users_code))


def _in_order(job: Job, cores: int) -> list[Task]:
    """Each of the user's functions gets an early turn, in case it is broken. Then the longest go first."""
    tasks = sorted(job.tasks, key=lambda task: -task.seconds) if cores > 1 else job.tasks
    own = {key for key, product in job.products.items() if product.recipe.function}
    first = {key: id(task) for task in reversed(tasks) for key in own.intersection(task.run.products)}
    early = set(first.values())
    return sorted(tasks, key=lambda task: id(task) not in early)


@lru_cache(maxsize=1)
def _sampler(scenario: str, plugins: Path) -> Any:
    return recipes.sampler(Scenario.model_validate(json.loads(scenario)), plugins)


# A worker lives for one job, and its tasks mostly differ in the truth alone. By their products, it keeps the
# steps; and by those and n, the last time that a replicate took.
_steps: dict[tuple[str, ...], dict[str, Computation]] = {}
_rates: dict[tuple[tuple[str, ...], int], float] = {}


@dataclass
class _Blocks:
    """A task, with all that a worker needs for it."""

    task: Task
    scenario: Scenario
    products: dict[str, Product]
    cell: str
    names: dict[str, str]
    folder: Path
    plugins: Path
    block_seconds: float
    time_limit: float | None

    @classmethod
    def of(cls, job: Job, task: Task, folder: Path) -> "_Blocks":
        key, products = task.run.scenario, {key: job.products[key] for key in task.run.products}
        place = job.cells[key], job.names, folder, Path(job.plugins)
        return cls(task, job.scenarios[key], products, *place, job.block_seconds, job.time_limit)

    def prepare(self) -> None:
        preload(self.scenario, self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        run = self.task.run
        first, last = (call.replicate, call.last) if call and call.last >= 0 else (run.start, run.stop - 1)
        rows = f"replicate {first}" if first == last else f"replicates {first} to {last}"
        what = f"{self.names.get(call.product, call.product)} on " if call else ""
        return f"{what}{rows} of cell {self.cell}"

    def __call__(self, watch: Watch) -> None:
        run = self.task.run
        store = BlockStore(self.folder, run.scenario)
        if run.attempt:
            (key,) = run.products
            for start, old, rows in to_retry(store, run):
                for redone, outcomes in self._computed([key], rows, watch):
                    whole = retried(old, start, redone, outcomes[key])
                    store.add(redone[0], {key: whole}, self._provenance([key]), run.attempt)
            return
        for gap in missing_from(store, run.scenario, dict.fromkeys(run.products, run.stop), run.start):
            for done, outcomes in self._computed(gap.products, range(gap.start, gap.stop), watch):
                store.add(done[0], outcomes, self._provenance(gap.products))

    def _provenance(self, keys: Sequence[str]) -> dict[str, Any]:
        products = {key: self.products[key].model_dump() for key in keys}
        return provenance({"scenario": self.scenario.model_dump(), "products": products}, self.scenario.seed)

    def _computed(
        self, keys: Sequence[str], replicates: Sequence[int], watch: Watch
    ) -> Iterator[tuple[Sequence[int], dict[str, Outcome]]]:
        """The replicates in batches, gathered into blocks."""
        scenario, products = self.scenario, {key: self.products[key] for key in keys}
        if (kind := tuple(keys)) not in _steps:
            warm_up(scenario, products, self.plugins, watch)
            _steps[kind] = recipes.steps_of(products, self.plugins)
        sampler, steps = _sampler(json.dumps(scenario.model_dump()), self.plugins), _steps[kind]
        timed = _rates.get((kind, scenario.n))
        rate = timed or self.task.seconds / self.task.run.rows
        # A block ends before each call that has ended a worker, so that its next try loses nothing else.
        marked = {replicates.index(call.replicate) for call in watch.marks if call.replicate in replicates}
        first, reached, batches, opened = 0, 0, [], time.monotonic()
        # Until a user's code has been timed, it may be far slower than was guessed.
        unknown = self.time_limit or any(each.recipe.stream for each in products.values())
        most = 1 if unknown and (marked or not timed) else MOST_ROWS
        # A batch that reaches the time limit is done again one by one, so a sound one must stay well short.
        seconds = min(_BATCH_SECONDS, (self.time_limit or math.inf) / 4)
        while reached < len(replicates):
            end = min((place for place in marked if place > reached), default=len(replicates))
            rows = max(1, min(BATCH_NUMBERS // scenario.n, int(seconds / rate), end - reached, most))
            clock = time.monotonic()
            batches.append(
                compute(sampler, scenario.seed, replicates[reached : reached + rows], steps, watch)
            )
            reached, rate = reached + rows, max(time.monotonic() - clock, 1e-9) / rows
            _rates[kind, scenario.n] = rate
            # A crash loses the batch in hand, so after one the batches grow slowly.
            most = 2 * rows if marked else MOST_ROWS
            if (
                reached == end
                or reached - first >= MOST_ROWS
                or time.monotonic() - opened > self.block_seconds
            ):
                # A plug-in may read its files at every call, so an edit can have reached these rows.
                for recipe in (*scenario.recipes, *(product.recipe for product in products.values())):
                    recipes.require_unchanged(recipe, self.plugins)
                joined = {key: Outcome.joined([batch[key] for batch in batches]) for key in steps}
                yield replicates[first:reached], joined
                first, batches, opened = reached, [], time.monotonic()
