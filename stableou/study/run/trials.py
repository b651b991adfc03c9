"""What work costs on this machine, from timing a few replicates of each kind. Nothing is stored."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numba.core import event

from stableou.estimators.failures import Failure
from stableou.estimators.status import Status
from stableou.study.experiment.compute import DRAWING, Computation, compute
from stableou.study.experiment.protocol import Sampler
from stableou.study.isolation.supervisor import supervised
from stableou.study.isolation.watch import Watch, WatchedCall
from stableou.study.plan import recipes
from stableou.study.run.kernels import preload, runs_users_code, warm_up
from stableou.study.run.tasks import BATCH_NUMBERS, labels_of
from stableou.study.spec.design import Design, Product, Scenario
from stableou.study.store.needs import PendingRange

_FIRST_TIMED_N = 4096
_LAST_TIMED_N = 2**18
# Paths far longer than those timed overflow the processor's caches, and cost more a step.
_OUT_OF_CACHE = 1.4
_TIMING_SECONDS = 0.02
_SLOWEST_TRIAL_SECONDS = 1.0
# Where the study sets no time limit, a hang must still not hold up its plan.
_LONGEST_CALL_SECONDS = 60.0
# A function is broken if it fails on this many paths, and succeeds on none.
_ENOUGH_FAILURES = 8
# To look for a run's blocks, and to store one.
_STORING = 6e-3


@dataclass
class Timing:
    """By n, the seconds for one replicate; those that any run takes; and the functions that never worked."""

    seconds: dict[int, float]
    fixed: float
    broken: set[str]

    def at(self, n: int) -> float:
        """Past the last n that was timed, it goes on at the last slope, which is at least linear."""
        x, y = np.log(list(self.seconds)), np.log(list(self.seconds.values()))
        slope = np.clip((y[-1] - y[-2]) / (x[-1] - x[-2]), 1, 3) if len(x) > 1 and x[-1] - x[-2] > 1 else 1
        # Noise in the timing must not be taken for a cost that grows faster than n.
        slope = 1 if slope < 1.3 else slope
        seconds = math.exp(np.interp(math.log(n), x, y) + slope * max(math.log(n) - x[-1], 0))
        return seconds * (_OUT_OF_CACHE if n >= 4 * _LAST_TIMED_N else 1)


@dataclass
class MeasuredCost:
    design: Design
    timings: dict[str, Timing]
    broken: list[str]

    def __call__(self, run: PendingRange) -> float:
        timing = self.timings[_kind_of(self.design, run)]
        return run.share * timing.at(self.design.scenarios[run.scenario].n) + timing.fixed / run.rows


def measured(
    design: Design, runs: Sequence[PendingRange], warn: Callable[[str], None] = print
) -> MeasuredCost:
    kinds = defaultdict(list)
    for run in runs:
        kinds[_kind_of(design, run)].append(run)
    names, limit = labels_of(design)[1] | {DRAWING: DRAWING}, design.study.get("time_limit")
    trials = [_Trial.of(design, alike, names, limit or _LONGEST_CALL_SECONDS) for alike in kinds.values()]
    if users_code := any(runs_users_code(trial.samples[0], trial.products) for trial in trials):
        limit = limit or _LONGEST_CALL_SECONDS
    ended = dict(supervised(trials, 1, limit, warn, users_code)) if trials else {}
    found = [ended[place] for place in range(len(trials))]
    broken, working = set[str](), set[str]()
    for trial, timing in zip(trials, found, strict=True):
        for key in {*trial.products, DRAWING} & names.keys():
            (broken if key in timing.broken else working).add(names[key])
    return MeasuredCost(design, dict(zip(kinds, found, strict=True)), sorted(broken - working))


def _kind_of(design: Design, run: PendingRange) -> str:
    scenario = design.scenarios[run.scenario]
    return repr((run.products, scenario.recipes))


class _Tally:
    """Counts the calls that a watch hears of, and their failures."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.end = watch, watch.end
        self.calls, self.failures, self.timed_out = Counter[str](), Counter[str](), 0

    def most_rows(self, n: int) -> int:
        """A full batch; but no more than it takes to meet one hang, or many crashes."""
        marks = self.watch.marks.items()
        lost = {
            call: failure.status for call, failure in marks if failure and call.replicate == call.last >= 0
        }
        ends = [call.replicate + 1 for call, status in lost.items() if status == Status.TIMED_OUT]
        if len(lost) >= _ENOUGH_FAILURES:
            ends.append(max(call.replicate for call in lost) + 1)
        return min([max(1, BATCH_NUMBERS // n), *ends])

    def begin(self, product: str, replicate: int, last: int) -> None:
        # A batch that fails comes again as single calls.
        self.calls[product] += replicate == last
        self.watch.begin(product, replicate, last)

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        self.timed_out += failure.status == Status.TIMED_OUT
        self.failures[product] += failure.status != Status.TIMED_OUT
        self.watch.failed(product, replicate, failure)

    @property
    def never_worked(self) -> set[str]:
        return {product for product, calls in self.calls.items() if self.failures[product] == calls > 0}


@dataclass
class _Trial:
    samples: list[Scenario]
    sizes: list[int]
    products: dict[str, Product]
    names: dict[str, str]
    plugins: Path
    limit: float

    @classmethod
    def of(cls, design: Design, runs: list[PendingRange], names: dict[str, str], limit: float) -> "_Trial":
        scenarios = sorted(
            (design.scenarios[run.scenario] for run in runs), key=lambda each: each.true("beta")
        )
        samples = [scenarios[len(scenarios) * sixths // 6] for sixths in (3, 1, 5)]
        sizes = sorted({each.n for each in scenarios})
        if scenarios[0].takes_any_n:
            sizes, last = [min(sizes[0], _FIRST_TIMED_N)], min(sizes[-1], _LAST_TIMED_N)
            while sizes[-1] < last:
                sizes.append(min(8 * sizes[-1], last))
        products = {key: design.products[key] for key in runs[0].products}
        return cls(samples, sizes, products, names, Path(design.folder), limit)

    def prepare(self) -> None:
        preload(self.samples[0], self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        return f"{self.names.get(call.product, call.product)} on a trial path" if call else "trial paths"

    def __call__(self, watch: Watch) -> Timing:
        """Time rising n while that is quick."""
        warm_up(self.samples[0], self.products, self.plugins, watch)
        steps, tally = recipes.steps_of(self.products, self.plugins), _Tally(watch)
        # CPU time ignores the other users of a login node, but would miss a plug-in that waits for a program.
        now = time.perf_counter if any(step.is_users for step in steps.values()) else time.process_time

        def seconds_for(sampler: Sampler, rows: int) -> float:
            clock, hangs = now(), tally.timed_out
            compute(sampler, 0, range(rows), steps, tally)
            return max(now() - clock, 1e-6) + self.limit * (tally.timed_out - hangs)

        timed, fixed = dict[int, float](), []
        for n, following in zip(self.sizes, [*self.sizes[1:], math.inf], strict=True):
            times = []
            for scenario in self.samples:
                clock = now()
                sampler = recipes.sampler(scenario.model_copy(update={"n": n}), self.plugins)
                setting_up = now() - clock
                each, batch = _per_replicate(partial(seconds_for, sampler), tally.most_rows(n))
                times.append(each)
                fixed.append(setting_up + batch)
                if each > _SLOWEST_TRIAL_SECONDS / 3:
                    break
            timed[n] = float(np.mean(times))
            if timed[n] * following / n > _SLOWEST_TRIAL_SECONDS:
                break
        suspects: dict[str, Computation] = {key: steps[key] for key in tally.never_worked - {DRAWING}}
        if tally.never_worked:
            compute(sampler, 0, range(_ENOUGH_FAILURES), suspects, tally)
        return Timing(timed, float(np.median(fixed)) + _STORING, tally.never_worked)


def _per_replicate(seconds_for: Callable[[int], float], batch: int) -> tuple[float, float]:
    """A replicate's cost in a full batch, and a batch's fixed cost, from two smaller batches."""
    with event.install_recorder("numba:compile") as compiled:
        one = seconds_for(1)
    # The first call may import or compile, so it counts only if it is too slow to repeat.
    if compiled.buffer or one < 5 * _SLOWEST_TRIAL_SECONDS:
        one = min(one, seconds_for(1))
    if batch == 1 or one > _SLOWEST_TRIAL_SECONDS / 10:
        return one, 0.0
    rows = min(4, batch)
    while (many := seconds_for(rows)) < max(3 * one, _TIMING_SECONDS) and rows < batch:
        rows = min(3 * rows, batch)
    many = min(many, seconds_for(rows))
    each = max((many - one) / (rows - 1), many / (2 * rows))
    return (many + each * (batch - rows)) / batch, max(one - each, 0.0)
