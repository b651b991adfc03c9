"""The time that work takes, from a trial run of a few replicates of each kind.

The trial also compiles the kernels before any worker needs them, and finds the functions that cannot work.
It stores nothing.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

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
_LONGEST_CALL_SECONDS = 60.0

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
    """By n, the seconds for one replicate; those that any run takes; and those that a guarded child takes."""

    seconds: dict[int, float]
    fixed: float = 0.0
    start: float = 0.0
    # The first failure of each function that never worked, as its status and its text.
    broken: dict[str, tuple[Status, str]] = field(default_factory=dict)

    def at(self, n: int) -> float:
        """Past the last n that was timed, it goes on at the last slope, which is at least linear."""
        x, y = np.log(list(self.seconds)), np.log(list(self.seconds.values()))
        slope = np.clip((y[-1] - y[-2]) / (x[-1] - x[-2]), 1, 3) if len(x) > 1 and x[-1] - x[-2] > 1 else 1
        # Noise in the timing must not be taken for a cost that grows faster than n.
        slope = 1 if slope < 1.3 else slope
        seconds = math.exp(np.interp(math.log(n), x, y) + slope * max(math.log(n) - x[-1], 0))
        return seconds * (_OUT_OF_CACHE if n >= 4 * _LAST_TIMED_N else 1)


@dataclass
class Costs:
    """What the trial run found. `broken` is by the names that the study gives its functions."""

    design: Design
    timings: dict[str, Timing]
    broken: dict[str, tuple[Status, str]]

    def seconds(self, run: PendingRange) -> float:
        timing = self.timings[_kind_of(self.design, run)]
        return run.rows * run.share * timing.at(self.design.scenarios[run.scenario].n) + timing.fixed

    @property
    def start_seconds(self) -> float:
        """The longest that a guarded child takes to load the user's code."""
        return max((timing.start for timing in self.timings.values()), default=0.0)


def trial_run(
    design: Design,
    runs: Sequence[PendingRange],
    warn: Callable[[str], None] = lambda text: None,
) -> Costs:
    """A call that is stopped counts as taking until then."""
    kinds = defaultdict(list)
    for run in runs:
        kinds[_kind_of(design, run)].append(run)
    names, limit = product_names(design), design.study.get("time_limit") or math.inf
    trials = [_Trial.of(design, alike, names, min(limit, _LONGEST_CALL_SECONDS)) for alike in kinds.values()]
    own = [runs_users_code(trial.scenarios[0], trial.products) for trial in trials]
    stop_at = min(limit, _LONGEST_CALL_SECONDS) if any(own) or limit < math.inf else None
    timings = dict(supervised(trials, 1, stop_at, warn, own))
    broken, working = dict[str, tuple[Status, str]](), set[str]()
    for place, trial in enumerate(trials):
        broken |= {names[key]: failure for key, failure in timings[place].broken.items()}
        working |= {names[key] for key in (*trial.products, DRAWING) if key not in timings[place].broken}
    broken = {name: broken[name] for name in sorted(broken.keys() - working)}
    return Costs(design, {kind: timings[place] for place, kind in enumerate(kinds)}, broken)


def product_names(design: Design) -> dict[str, str]:
    """What messages call each product."""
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
    own = [kind for kind in PLAIN if (recipe := getattr(scenario, kind)) and recipe.function]
    scenario = scenario.model_copy(update=dict.fromkeys([*own, "noise"]))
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


def _kind_of(design: Design, run: PendingRange) -> str:
    return repr((run.products, [recipe.identity for recipe in design.scenarios[run.scenario].components]))


class _Tally:
    """Counts the calls that a watch hears of, and their failures."""

    def __init__(self, watch: Watch) -> None:
        self.watch, self.end = watch, watch.end
        self.calls, self.failures, self.timed_out = Counter[str](), Counter[str](), 0
        self.first: dict[str, tuple[Status, str]] = {}

    def most_rows(self, rows: int) -> int:
        """No more than it takes to meet one hang, or many crashes."""
        marks = self.watch.marks.items()
        lost = {call: failure.status for call, failure in marks if failure and call.replicate == call.last}
        ends = [call.replicate + 1 for call, status in lost.items() if status == Status.TIMED_OUT]
        if len(lost) >= _ENOUGH_CRASHES:
            ends.append(max(call.replicate for call in lost) + 1)
        return min([rows, *ends])

    def begin(self, product: str, replicate: int, last: int) -> None:
        # A batch that fails comes again as single calls.
        self.calls[product] += replicate == last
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
    """Of runs that differ only in their numbers. Its paths are those of the seed 0."""

    # A spread of the runs' scenarios, by rising beta.
    scenarios: list[Scenario]
    sizes: list[int]
    rows: int
    products: dict[str, OutputSpec]
    names: dict[str, str]
    plugins: Path
    limit: float

    @classmethod
    def of(cls, design: Design, runs: list[PendingRange], names: dict[str, str], limit: float) -> "_Trial":
        keys = dict.fromkeys(run.scenario for run in runs)
        scenarios = sorted((design.scenarios[key] for key in keys), key=lambda each: each.true("beta"))
        sizes = sorted({each.n for each in scenarios})
        if scenarios[0].takes_any_n:
            sizes, last = [min(sizes[0], _FIRST_TIMED_N)], min(sizes[-1], _LAST_TIMED_N)
            while sizes[-1] < last:
                sizes.append(min(8 * sizes[-1], last))
        spread = scenarios[:: math.ceil(len(scenarios) / _ENOUGH_ERRORS)]
        spread = [each.model_copy(update={"seed": 0}) for each in spread]
        products = {key: design.products[key] for key in runs[0].products}
        return cls(spread, sizes, max(run.rows for run in runs), products, names, Path(design.folder), limit)

    def prepare(self) -> None:
        load_kernels(self.scenarios[0], self.products, self.plugins)

    def describe(self, call: WatchedCall | None) -> str:
        return f"{self.names.get(call.product, call.product)} on a trial path" if call else "trial paths"

    def __call__(self, watch: Watch) -> Timing:
        """Time rising n while that is quick."""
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
                each, batch, first_call = _per_replicate(partial(seconds_for, batches), rows, is_users)
                times.append(each)
                fixed.append(setting_up + batch)
                starts.append(setting_up + first_call)
                if each > _SLOWEST_TRIAL_SECONDS / 3:
                    break
            timed[n] = float(np.mean(times))
            if timed[n] * following / n > _SLOWEST_TRIAL_SECONDS:
                break
        start = (sum(starts[:2]) if is_users else 0.0) + (0.0 if CAN_FORK else PROCESS_SECONDS)
        return Timing(timed, float(np.median(fixed)) + _STORING, start, self._broken(steps, tally))

    def _broken(self, steps: Mapping[str, Computation], tally: _Tally) -> dict[str, tuple[Status, str]]:
        """Give what has never worked more paths, of the study's own sizes and from all over its grid."""
        replicate = 0
        while tally.never_worked and replicate < tally.most_rows(_ENOUGH_ERRORS):
            scenario = self.scenarios[replicate % len(self.scenarios)]
            suspects = {key: steps[key] for key in tally.never_worked - {DRAWING}}
            Batches(scenario, components.sampler(scenario, self.plugins), suspects).outcomes(
                [replicate], tally
            )
            replicate += 1
        is_proven = replicate >= _ENOUGH_CRASHES
        return {key: tally.first[key] for key in tally.never_worked} if is_proven else {}


def _per_replicate(
    seconds_for: Callable[[int], float], batch: int, is_users: bool = False
) -> tuple[float, float, float]:
    """A replicate's cost in a full batch, a batch's fixed cost, and what the first call costs beside."""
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
    each = max((many - one) / (rows - 1), many / (2 * rows))
    return (many + each * (batch - rows)) / batch, max(one - each, 0.0), first - one
