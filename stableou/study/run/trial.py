"""The time that work takes, from a trial run of a few replicates of each kind.

The trial also compiles the kernels before any worker needs them, and finds the functions that cannot work.
It stores nothing.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
from numba.core import event

from stableou.estimators.methods.mle import compile_rival_search
from stableou.estimators.protocol import Estimate
from stableou.estimators.status import Failure, Status
from stableou.estimators.user import from_function
from stableou.study.experiment.compute import DRAWING, Computation
from stableou.study.isolation import CAN_FORK, Watch, WatchedCall, supervised
from stableou.study.plan import components
from stableou.study.run.batch import Batches
from stableou.study.run.sizes import BATCH_NUMBERS, PROCESS_SECONDS
from stableou.study.spec.design import PLAIN, Design, OutputSpec, Scenario
from stableou.study.store.blocks import PendingRange

# Where the study sets no time limit, a hang must still not hold up its plan.
LONGEST_CALL_SECONDS = 60.0

_WARM_UP_N, _FIRST_TIMED_N, _LAST_TIMED_N = 128, 4096, 2**18
# Paths far longer than those timed overflow the processor's caches, and cost more a step.
_OUT_OF_CACHE = 1.4
_TIMING_SECONDS, _SLOWEST_TRIAL_SECONDS = 0.01, 1.0
# A function is broken if it succeeds on no path, and fails on this many; fewer do if each ends a process.
_ENOUGH_ERRORS, _ENOUGH_CRASHES = 40, 8
# To look for a run's blocks, and to store one.
_STORING = 6e-3


@dataclass
class Timing:
    """What one kind of work takes.

    Attributes:
        seconds: by n, the time for one replicate.
        fixed: the time for a range of any length.
        start: the time that a guarded child takes to load the user's code.
        broken: the first failure of each product that never worked, as its status and its text.
    """

    seconds: dict[int, float]
    fixed: float
    start: float
    broken: dict[str, tuple[Status, str]]

    def at(self, n: int) -> float:
        """Return one replicate's seconds. Past the last n that was timed, they grow at least linearly."""
        x, y = np.log(list(self.seconds)), np.log(list(self.seconds.values()))
        slope = 1.0
        if len(x) > 1 and x[-1] - x[-2] > 1:
            measured = (y[-1] - y[-2]) / (x[-1] - x[-2])
            # Noise in the timing must not be taken for a cost that grows faster than n.
            if measured >= 1.3:
                slope = min(measured, 3)
        seconds = math.exp(np.interp(math.log(n), x, y) + slope * max(math.log(n) - x[-1], 0))
        return seconds * (_OUT_OF_CACHE if n >= 4 * _LAST_TIMED_N else 1)


@dataclass
class Costs:
    """What the trial run found. `broken` is by the names that the study gives its functions."""

    design: Design
    timings: dict[str, Timing]
    broken: dict[str, tuple[Status, str]]

    def seconds(self, pending: PendingRange) -> float:
        timing, n = self.timings[_kind_of(self.design, pending)], self.design.scenarios[pending.scenario].n
        return pending.rows * pending.share * timing.at(n) + timing.fixed

    @property
    def start_seconds(self) -> float:
        """The longest that a guarded child takes to load the user's code."""
        return max((timing.start for timing in self.timings.values()), default=0.0)


def trial_run(
    design: Design, missing: Sequence[PendingRange], warn: Callable[[str], None] = lambda text: None
) -> Costs:
    """Time each kind of work among these ranges. A call that is stopped counts as taking until then."""
    kinds = defaultdict(list)
    for pending in missing:
        kinds[_kind_of(design, pending)].append(pending)
    names, time_limit = product_names(design), design.study.get("time_limit")
    limit = min(time_limit or math.inf, LONGEST_CALL_SECONDS)
    trials = [_Trial.of(design, alike, names, limit) for alike in kinds.values()]
    users_code = [runs_users_code(trial.scenarios[0], trial.products) for trial in trials]
    is_guarded = any(users_code) or time_limit
    timings = dict(supervised(trials, 1, limit if is_guarded else None, warn, users_code))
    broken, working = dict[str, tuple[Status, str]](), set[str]()
    for place, trial in enumerate(trials):
        broken |= {names[key]: failure for key, failure in timings[place].broken.items()}
        working |= {names[key] for key in (*trial.products, DRAWING) if key not in timings[place].broken}
    broken = {name: broken[name] for name in sorted(broken.keys() - working)}
    return Costs(design, {kind: timings[place] for place, kind in enumerate(kinds)}, broken)


def product_names(design: Design) -> dict[str, str]:
    """Return what messages call each product."""
    names = {design.paths: "the bound", DRAWING: DRAWING}
    for cell in reversed(design.cells):
        names |= {fit.product: name for name, fit in cell.fits.items()}
        names |= {product: name for name, product in cell.statistics.items()}
    return names


def runs_users_code(scenario: Scenario, products: Mapping[str, OutputSpec]) -> bool:
    return components.runs_users_code(
        [*scenario.components, *(product.recipe for product in products.values())]
    )


def load_kernels(scenario: Scenario, products: Mapping[str, OutputSpec], plugins: Path) -> None:
    """Fit one short path with our own code alone, so that a child that is forked finds the kernels loaded."""
    replaced = [kind for kind in PLAIN if (recipe := getattr(scenario, kind)) and recipe.function]
    scenario = scenario.model_copy(update=dict.fromkeys([*replaced, "noise"]))
    if runs_users_code(scenario, {}):
        return
    # Intervals may take seconds, even on a short path.
    quick = {
        key: product
        for key, product in products.items()
        if not components.runs_users_code([product.recipe]) and not components.draws(product.recipe)
    }
    n = max(_WARM_UP_N, 4 * len(scenario.truth))
    batches = Batches.of(scenario.model_copy(update={"n": n, "seed": 0}), quick, plugins)
    # What is done with a user's estimates needs kernels too.
    stand_in = Computation("estimator", from_function(lambda path, rng: Estimate(scenario.truth)), "", "auto")
    replace(batches, steps={**batches.steps, "stand-in": stand_in}).outcomes(range(1))
    compile_rival_search()


def _kind_of(design: Design, pending: PendingRange) -> str:
    """Return a key that ranges share if they differ only in their numbers."""
    scenario = design.scenarios[pending.scenario]
    return repr((pending.products, [recipe.identity for recipe in scenario.components]))


class _Tally:
    """A monitor that counts the calls and their failures, and passes them on to a watch."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.end = watch, watch.end
        self.calls, self.failures, self.timed_out = Counter[str](), Counter[str](), 0
        self.first: dict[str, tuple[Status, str]] = {}

    def most_rows(self, rows: int) -> int:
        """Return at most `rows`, and no more than it takes to meet one hang, or many crashes."""
        marks = self.watch.marks.items()
        lost = {call: failure.status for call, failure in marks if failure and call.replicate == call.last}
        ends = [call.replicate + 1 for call, status in lost.items() if status == Status.TIMED_OUT]
        if len(lost) >= _ENOUGH_CRASHES:
            ends.append(max(call.replicate for call in lost) + 1)
        return min([rows, *ends])

    def begin(self, product: str, replicate: int, last: int) -> None:
        # A batch that fails comes again as single calls.
        if replicate == last:
            self.calls[product] += 1
        self.watch.begin(product, replicate, last)

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        if failure.status == Status.TIMED_OUT:
            self.timed_out += 1
        else:
            self.failures[product] += 1
            self.first.setdefault(product, (failure.status, failure.traceback or str(failure)))
            self.watch.failed(product, replicate, failure)

    @property
    def never_worked(self) -> set[str]:
        return {product for product, calls in self.calls.items() if self.failures[product] == calls > 0}


@dataclass
class _Trial:
    """The trial of one kind of work, on the paths of the seed 0."""

    # A spread of that work's scenarios, by rising beta.
    scenarios: list[Scenario]
    sizes: list[int]
    rows: int
    products: dict[str, OutputSpec]
    names: dict[str, str]
    plugins: Path
    limit: float

    @classmethod
    def of(cls, design: Design, ranges: list[PendingRange], names: dict[str, str], limit: float) -> Self:
        keys = dict.fromkeys(pending.scenario for pending in ranges)
        scenarios = sorted(
            (design.scenarios[key] for key in keys), key=lambda scenario: scenario.true("beta")
        )
        sizes = sorted({scenario.n for scenario in scenarios})
        if scenarios[0].takes_any_n:
            sizes, last = [min(sizes[0], _FIRST_TIMED_N)], min(sizes[-1], _LAST_TIMED_N)
            while sizes[-1] < last:
                sizes.append(min(8 * sizes[-1], last))
        stride = math.ceil(len(scenarios) / _ENOUGH_ERRORS)
        spread = [scenario.model_copy(update={"seed": 0}) for scenario in scenarios[::stride]]
        products = {key: design.products[key] for key in ranges[0].products}
        rows = max(pending.rows for pending in ranges)
        return cls(spread, sizes, rows, products, names, Path(design.folder), limit)

    def prepare(self) -> None:
        load_kernels(self.scenarios[0], self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        return f"{self.names.get(call.product, call.product)} on a trial path" if call else "trial paths"

    def __call__(self, watch: Watch) -> Timing:
        """Time a middling, a low and a high beta, at rising n while that is quick."""
        self.prepare()
        tally, is_users = _Tally(watch), runs_users_code(self.scenarios[0], self.products)
        # CPU time ignores the other users of a login node, but would miss a plug-in that waits for a program.
        now = time.perf_counter if is_users else time.process_time

        def seconds_for(batches: Batches, rows: int) -> float:
            clock, hangs = now(), tally.timed_out
            batches.outcomes(range(rows), tally)
            return max(now() - clock, 1e-6) + self.limit * (tally.timed_out - hangs)

        clock = now()
        steps = components.steps_of(self.products, self.plugins)
        timed, fixed, starts = dict[int, float](), [], [now() - clock]
        places = dict.fromkeys(len(self.scenarios) * sixths // 6 for sixths in (3, 1, 5))
        for n, following in zip(self.sizes, [*self.sizes[1:], math.inf], strict=True):
            times = []
            for scenario in (self.scenarios[place].model_copy(update={"n": n}) for place in places):
                clock = now()
                batches = Batches(scenario, components.sampler(scenario, self.plugins), steps)
                setting_up, rows = now() - clock, tally.most_rows(min(self.rows, max(1, BATCH_NUMBERS // n)))
                replicate, batch, first_call = _per_replicate(partial(seconds_for, batches), rows, is_users)
                times.append(replicate)
                fixed.append(setting_up + batch)
                starts.append(setting_up + first_call)
                if replicate > _SLOWEST_TRIAL_SECONDS / 3:
                    break
            timed[n] = float(np.mean(times))
            if timed[n] * following / n > _SLOWEST_TRIAL_SECONDS:
                break
        start = sum(starts[:2]) if is_users else 0.0
        if not CAN_FORK:
            start += PROCESS_SECONDS
        return Timing(timed, float(np.median(fixed)) + _STORING, start, self._broken(steps, tally))

    def _broken(self, steps: Mapping[str, Computation], tally: _Tally) -> dict[str, tuple[Status, str]]:
        """Return what still never works on more paths, of the study's sizes and from all over its grid."""
        replicate = 0
        while tally.never_worked and replicate < tally.most_rows(_ENOUGH_ERRORS):
            scenario = self.scenarios[replicate % len(self.scenarios)]
            suspects = {key: steps[key] for key in tally.never_worked - {DRAWING}}
            sampler = components.sampler(scenario, self.plugins)
            Batches(scenario, sampler, suspects).outcomes([replicate], tally)
            replicate += 1
        is_proven = replicate >= _ENOUGH_CRASHES
        return {key: tally.first[key] for key in tally.never_worked} if is_proven else {}


def _per_replicate(
    seconds_for: Callable[[int], float], batch: int, is_users: bool = False
) -> tuple[float, float, float]:
    """Return a replicate's cost in a full batch, a batch's fixed cost, and the first call's extra cost."""
    with event.install_recorder("numba:compile") as compiled:
        first = one = seconds_for(1)
    # The first call may import or compile, so it counts only if it is ours, and too slow to repeat.
    if compiled.buffer or is_users or one < 5 * _SLOWEST_TRIAL_SECONDS:
        one = min(one, seconds_for(1))
    if batch == 1 or one > _SLOWEST_TRIAL_SECONDS / 10:
        return one, 0.0, first - one
    rows = min(4, batch)
    while (many := seconds_for(rows)) < max(3 * one, _TIMING_SECONDS) and rows < batch:
        rows = min(3 * rows, batch)
    many = min(many, seconds_for(rows))
    marginal = max((many - one) / (rows - 1), many / (2 * rows))
    return (many + marginal * (batch - rows)) / batch, max(one - marginal, 0.0), first - one
