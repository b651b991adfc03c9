"""What is computed from a batch of paths.

Stored results carry a fingerprint of this module and of all that it imports. So it imports nothing of the
study file, the measures or the claims, a change to which must leave the estimates standing.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.protocol import Estimates, MomentOrder, Streams
from stableou.estimators.status import Failure, Status, fatal_cause
from stableou.inference.intervals.wald import pvalues
from stableou.model.path import Paths
from stableou.model.simulate import batch_streams
from stableou.study.experiment.outcome import EXTRA, INTERVAL, STATISTIC, Outcome
from stableou.study.experiment.protocol import Sampler
from stableou.study.experiment.targets import Estimands

# What a monitor hears in place of a product, while paths are drawn.
DRAWING = "drawing the path"
_LONGEST_MESSAGE = 500


@dataclass(frozen=True)
class Computation:
    """A product, ready to run: `tool` is the estimator or the statistic."""

    kind: str
    tool: Any
    stream: str
    r: MomentOrder
    is_users: bool = False
    estimands: Estimands | None = None


class CallMonitor(Protocol):
    """Hears of each call, on the replicates from one to the `last`. `begin` may fail the call by raising."""

    def begin(self, product: str, replicate: int, last: int) -> None: ...

    def end(self) -> None: ...

    def failed(self, product: str, replicate: int, failure: Failure) -> None: ...


class _Nobody:
    def begin(self, *_: Any) -> None:
        pass

    end = failed = begin


_NOBODY: Any = _Nobody()


def compute(
    sampler: Sampler,
    seed: int,
    replicates: Sequence[int],
    steps: Mapping[str, Computation],
    monitor: CallMonitor | None = None,
) -> dict[str, Outcome]:
    """Each step's outcome on these replicates. The first is charged with the time to draw them.

    A batch that fails as a whole is done again one replicate at a time, which finds those that are to blame.
    """
    monitor = monitor or _NOBODY

    def singly(steps: Mapping[str, Computation]) -> dict[str, Outcome]:
        alone = [compute(sampler, seed, [replicate], steps, monitor) for replicate in replicates]
        return {key: Outcome.joined([each[key] for each in alone]) for key in steps}

    if not sampler.shared_times and len(replicates) > 1:
        return singly(steps)
    clock = time.process_time()
    if isinstance(paths := drawn(sampler, seed, replicates, monitor), Failure):
        if len(replicates) > 1:
            return singly(steps)
        monitor.failed(DRAWING, replicates[0], paths)
        return {key: _lost(step, sampler, Status.NO_PATH, f"no path: {paths}") for key, step in steps.items()}
    paths, outcomes = replace(paths, shared=(shared := SharedWork(paths.shared))), dict[str, Outcome]()
    for key, step in steps.items():
        streams, watch = streams_of(step, seed, paths.n, replicates), Stopwatch(len(paths), shared)
        # The bound is ours, and if that fails the study must stop.
        watched = step.kind != "paths" or sampler.is_users
        try:
            streams = monitored(monitor if watched else _NOBODY, key, step, replicates, streams)
            outcome = _KINDS[step.kind](
                step, paths, sampler, watch.noting(streams) if step.is_users else streams
            )
        except (Exception, SystemExit) as error:
            if not watched or (step.kind == "paths" and not fatal_cause(error)):
                raise
            failure = Failure.of(fatal_cause(error) or error)
            outcome = _lost(step, sampler, failure.status, failure)
        finally:
            monitor.end()
        if len(outcome) < len(replicates):
            outcomes[key], clock = singly({key: step})[key], time.process_time()
            continue
        outcomes[key], row_seconds = outcome, watch.by_row()
        outcome.row_seconds = row_seconds if step.kind == "estimator" else None
        for row, text in outcome.messages.items():
            # A built-in statistic raises on a path that has overflowed, which is no news.
            expected = step.kind == "statistic" and not step.is_users and text.startswith("OverflowError")
            if isinstance(text, Failure) and not expected:
                monitor.failed(key, replicates[row], text)
        outcome.messages = {row: text[:_LONGEST_MESSAGE] for row, text in outcome.messages.items()}
        outcome.seconds = -clock + (clock := time.process_time())
    return outcomes


def drawn(sampler: Sampler, seed: int, replicates: Sequence[int], monitor: CallMonitor) -> Paths | Failure:
    """The paths, or else the crash, hang, exit or lack of memory of a user's function that draws them."""
    if not sampler.is_users:
        return sampler.draw(seed, replicates)
    try:
        monitor.begin(DRAWING, replicates[0], replicates[-1])
        return sampler.draw(seed, replicates)
    except (Exception, SystemExit) as error:
        if (cause := fatal_cause(error)) is None:
            raise
        return Failure.of(cause)
    finally:
        monitor.end()


def monitored(
    monitor: CallMonitor, key: str, step: Computation, replicates: Sequence[int], streams: Streams
) -> Streams:
    """Begin a batch's call. What runs by rows is called right after its stream is made, which then tells."""
    if not step.is_users and step.kind != "statistic":
        monitor.begin(key, replicates[0], replicates[-1])
        return streams

    def announced(row: int) -> np.random.Generator:
        monitor.begin(key, replicates[row], replicates[row])
        return streams(row)

    return announced


def _lost(step: Computation, sampler: Sampler, status: Status, message: str) -> Outcome:
    """One replicate's outcome, where there is none."""
    p = len(sampler.names)
    shapes: dict[str, tuple[int, ...]] = {}
    if step.kind == "paths":
        shapes, codes = {"bound": (p,), "information": (p, p)}, {}
    elif step.kind == "statistic":
        codes = {"computed": 0.0}
    else:
        shapes = {"estimate": (p,), "stderr": (p,), "pvalue": (p,), "joint_pvalue": ()}
        codes = {"status": float(status), "log_sigma": 0.0}
    arrays = {name: np.full((1, *shape), np.nan) for name, shape in shapes.items()}
    return Outcome(arrays | {name: np.array([code]) for name, code in codes.items()}, {0: message})


def streams_of(step: Computation, seed: int, n: int, replicates: Sequence[int]) -> Streams:
    return batch_streams(seed, n, replicates, f"{step.kind}:{step.stream}")


def _information(step: Computation, paths: Paths, sampler: Sampler, streams: Streams) -> Outcome:
    return Outcome(sampler.information(paths))


def _estimates(step: Computation, paths: Paths, sampler: Sampler, streams: Streams) -> Outcome:
    fits: Estimates = step.tool(paths, step.r, streams)
    truth, targets = sampler.truth, {}
    if step.estimands:
        named = step.estimands.truth(dict(zip(sampler.names, truth.tolist(), strict=True)), paths.n, paths.T)
        truth = np.array([named[name] for name in sampler.names])
        targets = step.estimands.arrays(fits, named, paths.n, paths.T)
    (pvalue, joint_pvalue), logged = pvalues(fits, truth), np.full(len(paths), float(fits.log_sigma))
    if rows := list(fits.logged_rows):
        single, joint = pvalues(replace(fits, log_sigma=True), truth)
        pvalue[rows], joint_pvalue[rows], logged[rows] = single[rows], joint[rows], 1
    arrays = {
        "estimate": fits.values,
        "stderr": fits.stderr,
        "pvalue": pvalue,
        "joint_pvalue": joint_pvalue,
        "status": fits.status.astype(np.float64),
        "log_sigma": logged,
        **targets,
        **{f"{EXTRA}{name}": values for name, values in fits.extras.items()},
        **{f"{INTERVAL}{float(level)!r}": ends for level, ends in fits.intervals.items()},
    }
    return Outcome(arrays, {int(row): text for row, text in fits.messages.items()})


def _statistics(step: Computation, paths: Paths, sampler: Sampler, streams: Streams) -> Outcome:
    """A statistic is missing, with a message, where the path overflowed or the function raised."""
    outcome = Outcome({"computed": np.zeros(len(paths))})
    for row in range(len(paths)):
        try:
            if not np.isfinite(paths.y[row, -1]):
                raise OverflowError("the path left the range of doubles")
            values = _named_numbers(step.tool(paths[row], sampler.theta, streams(row)))
        except (Exception, SystemExit) as error:
            outcome.messages[row] = Failure.of(error)
            continue
        outcome.arrays["computed"][row] = 1
        for name, value in values.items():
            if STATISTIC + name not in outcome.arrays:
                outcome.arrays[STATISTIC + name] = np.full(len(paths), np.nan)
            outcome.arrays[STATISTIC + name][row] = value
    return outcome


def _named_numbers(values: Any) -> dict[str, float]:
    if not isinstance(values, Mapping) or not all(
        isinstance(each, Real | np.bool_) for each in values.values()
    ):
        raise TypeError("a statistic must return a mapping from names to numbers")
    return {str(name): float(value) for name, value in values.items()}


_KINDS: dict[str, Callable[[Computation, Paths, Sampler, Streams], Outcome]] = {
    "paths": _information,
    "estimator": _estimates,
    "statistic": _statistics,
}


class SharedWork(dict[Any, Any]):
    """A batch's `shared`, which times each entry from when it was found missing until it is stored."""

    def __init__(self, given: dict[Any, Any]) -> None:
        super().__init__(given)
        self._missed: dict[Any, float] = {}
        self._spans: dict[Any, tuple[float, float]] = {}
        self._read: set[Any] = set()

    def __contains__(self, key: object) -> bool:
        if not (found := super().__contains__(key)):
            self._missed[key] = time.process_time()
        return found

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if key in self._missed:
            self._spans[key] = self._missed[key], time.process_time()

    def __getitem__(self, key: Any) -> Any:
        self._read.add(key)
        return super().__getitem__(key)

    def saved_before(self, clock: float) -> float:
        """The seconds of earlier work that has been read since this was last asked. Entries may be nested."""
        total, reached = 0.0, 0.0
        for first, last in sorted(self._spans[key] for key in self._read & self._spans.keys()):
            if reached < last <= clock:
                total, reached = total + last - max(first, reached), last
        self._read.clear()
        return total


class Stopwatch:
    """Times one estimator on a batch. A user's function is called on a row right after its stream is made."""

    def __init__(self, rows: int, shared: SharedWork) -> None:
        self.rows, self.shared, self.started = rows, shared, time.process_time()
        self.calls: dict[int, float] = {}

    def noting(self, streams: Streams) -> Streams:
        def noted(row: int) -> np.random.Generator:
            rng = streams(row)
            self.calls[row] = time.process_time()
            return rng

        return noted

    def by_row(self) -> Array:
        """Rows that are fitted together share their time equally."""
        now, seconds = time.process_time(), np.zeros(self.rows)
        total = now - self.started + self.shared.saved_before(self.started)
        seconds[list(self.calls)] = np.diff([*self.calls.values(), now])
        return seconds + max(total - seconds.sum(), 0) / self.rows
