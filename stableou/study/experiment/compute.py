"""What is computed from a batch of paths.

Stored results carry a fingerprint of this module and of all that it imports. So it imports nothing of the
study file, the measures or the claims, a change to which must leave the estimates standing.
"""

import time
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Protocol

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.protocol import Estimates, MomentOrder, Streams
from stableou.estimators.status import LONGEST_MESSAGE, Failure, Status, fatal_cause
from stableou.inference.intervals.wald import pvalues
from stableou.model.path import Paths
from stableou.model.simulate import batch_streams
from stableou.study.experiment.outcome import EXTRA, INTERVAL, STATISTIC, Outcome
from stableou.study.experiment.protocol import Sampler
from stableou.study.experiment.targets import Estimands

# What a monitor hears in place of a product, while paths are drawn.
DRAWING = "drawing the path"


@dataclass(frozen=True)
class Computation:
    """A product that is ready to run: the paths' bounds, an estimator or a statistic."""

    kind: str
    # The estimator or the statistic.
    tool: Any
    # The name of its random stream.
    stream: str
    r: MomentOrder
    is_users: bool = False
    estimands: Estimands | None = None


class CallMonitor(Protocol):
    """Hears of each call that might crash, hang or raise."""

    def begin(self, product: str, replicate: int, last: int) -> None:
        """Note a call on the replicates from this one to the `last`. To raise here fails the call."""

    def end(self) -> None:
        """Note that no call is under way."""

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        """Note why a replicate has no result."""


class _NoMonitor:
    def begin(self, product: str, replicate: int, last: int) -> None:
        pass

    def end(self) -> None:
        pass

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        pass


def compute(
    sampler: Sampler,
    seed: int,
    replicates: Sequence[int],
    steps: Mapping[str, Computation],
    monitor: CallMonitor | None = None,
) -> dict[str, Outcome]:
    """Return each step's outcome on these replicates. The first is charged with the time to draw them.

    A batch that fails as a whole is done again one replicate at a time, which finds those that are to blame.
    """
    monitor = monitor or _NoMonitor()

    def singly(steps: Mapping[str, Computation]) -> dict[str, Outcome]:
        rows = [compute(sampler, seed, [replicate], steps, monitor) for replicate in replicates]
        return {key: Outcome.joined([row[key] for row in rows]) for key in steps}

    if not sampler.shared_times and len(replicates) > 1:
        return singly(steps)
    started = time.process_time()
    paths = drawn(sampler, seed, replicates, monitor)
    if isinstance(paths, Failure):
        if len(replicates) > 1:
            return singly(steps)
        monitor.failed(DRAWING, replicates[0], paths)
        return {
            key: _blank(step, sampler, Status.NO_PATH, f"no path: {paths}") for key, step in steps.items()
        }
    shared, outcomes = SharedWork(paths.shared), {}
    paths = replace(paths, shared=shared)
    for key, step in steps.items():
        streams, watch = streams_of(step, seed, paths.n, replicates), Stopwatch(len(paths), shared)
        # The bound of our own paths is no call to monitor: if it fails, the study must stop.
        if step.kind == "paths" and not sampler.is_users:
            outcome = Outcome(sampler.information(paths))
        else:
            try:
                streams = monitored(monitor, key, step, replicates, streams)
                outcome = _outcome(step, paths, sampler, watch.noting(streams) if step.is_users else streams)
            except (Exception, SystemExit) as error:
                if step.kind == "paths" and not fatal_cause(error):
                    raise
                failure = Failure.of(fatal_cause(error) or error)
                outcome = _blank(step, sampler, failure.status, failure)
            finally:
                monitor.end()
        if len(outcome) < len(replicates):
            outcome = singly({key: step})[key]
        else:
            outcome.row_seconds = watch.by_row() if step.kind == "estimator" else None
            for row, failure in _failures(step, outcome).items():
                monitor.failed(key, replicates[row], failure)
            outcome.messages = {row: text[:LONGEST_MESSAGE] for row, text in outcome.messages.items()}
            outcome.seconds = time.process_time() - started
        outcomes[key], started = outcome, time.process_time()
    return outcomes


def drawn(sampler: Sampler, seed: int, replicates: Sequence[int], monitor: CallMonitor) -> Paths | Failure:
    """Return the paths, or else the crash, hang, exit or lack of memory of a user's function."""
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
    """Tell the monitor of a step's calls, and return the streams to give that step.

    A built-in estimator is one call for the whole batch. Anything else is called on each row right after
    that row's stream is made, so the making of the stream announces the call.
    """
    if not step.is_users and step.kind != "statistic":
        monitor.begin(key, replicates[0], replicates[-1])
        return streams

    def announced(row: int) -> np.random.Generator:
        monitor.begin(key, replicates[row], replicates[row])
        return streams(row)

    return announced


def streams_of(step: Computation, seed: int, n: int, replicates: Sequence[int]) -> Streams:
    return batch_streams(seed, n, replicates, f"{step.kind}:{step.stream}")


def _outcome(step: Computation, paths: Paths, sampler: Sampler, streams: Streams) -> Outcome:
    if step.kind == "estimator":
        return _estimates(step, paths, sampler, streams)
    if step.kind == "statistic":
        return _statistics(step, paths, sampler, streams)
    return Outcome(sampler.information(paths))


def _blank(step: Computation, sampler: Sampler, status: Status, message: str) -> Outcome:
    """Return the outcome of one replicate that has no result."""
    size = len(sampler.names)
    if step.kind == "estimator":
        arrays: dict[str, Array] = {
            name: np.full((1, size), np.nan) for name in ("estimate", "stderr", "pvalue")
        }
        arrays |= {
            "joint_pvalue": np.full(1, np.nan),
            "status": np.full(1, float(status)),
            "log_sigma": np.zeros(1),
        }
    elif step.kind == "statistic":
        arrays = {"computed": np.zeros(1)}
    else:
        arrays = {"bound": np.full((1, size), np.nan), "information": np.full((1, size, size), np.nan)}
    return Outcome(arrays, {0: message})


def _failures(step: Computation, outcome: Outcome) -> dict[int, Failure]:
    """Return the failures that a monitor should hear of, by row."""
    failures = {row: text for row, text in outcome.messages.items() if isinstance(text, Failure)}
    if step.kind == "statistic" and not step.is_users:
        # A built-in statistic raises on a path that has overflowed, which is no news.
        return {row: text for row, text in failures.items() if not text.startswith("OverflowError")}
    return failures


def _estimates(step: Computation, paths: Paths, sampler: Sampler, streams: Streams) -> Outcome:
    fits: Estimates = step.tool(paths, step.r, streams)
    truth, targets = sampler.truth, {}
    if step.estimands:
        named = step.estimands.truth(dict(zip(sampler.names, truth.tolist(), strict=True)), paths.n, paths.T)
        truth = np.array([named[name] for name in sampler.names])
        targets = step.estimands.arrays(fits, named, paths.n, paths.T)
    pvalue, joint_pvalue = pvalues(fits, truth)
    logged = np.full(len(paths), float(fits.log_sigma))
    if fits.logged_rows:
        rows = list(fits.logged_rows)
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
    """Return a statistic's values. A row has a message instead if its path overflowed or the call raised."""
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


def _named_numbers(values: object) -> dict[str, float]:
    if isinstance(values, Mapping) and all(isinstance(value, Real | np.bool_) for value in values.values()):
        return {str(name): float(value) for name, value in values.items()}
    raise TypeError("a statistic must return a mapping from names to numbers")


class SharedWork(dict[Hashable, Any]):
    """A batch's `shared`, which times each entry from when it was found missing until it is stored.

    A fit's time then includes all that it needs, even where another estimator has done the work already.
    """

    def __init__(self, given: dict[Hashable, Any]) -> None:
        super().__init__(given)
        self._missed: dict[Hashable, float] = {}
        self._spans: dict[Hashable, tuple[float, float]] = {}
        # The keys that the present estimator has read.
        self.read: set[Hashable] = set()

    def __contains__(self, key: object) -> bool:
        found = super().__contains__(key)
        if not found:
            self._missed[key] = time.process_time()
        return found

    def __setitem__(self, key: Hashable, value: Any) -> None:
        super().__setitem__(key, value)
        if key in self._missed:
            self._spans[key] = self._missed[key], time.process_time()

    def __getitem__(self, key: Hashable) -> Any:
        self.read.add(key)
        return super().__getitem__(key)

    def saved_before(self, clock: float) -> float:
        """Return the seconds that the entries in `read` took before this time. Entries may be nested."""
        total, reached = 0.0, 0.0
        for first, last in sorted(self._spans[key] for key in self.read & self._spans.keys()):
            if reached < last <= clock:
                total, reached = total + last - max(first, reached), last
        return total


class Stopwatch:
    """Times one estimator on a batch. A user's function is called on a row right after its stream is made."""

    def __init__(self, rows: int, shared: SharedWork) -> None:
        self.rows, self.shared, self.started = rows, shared, time.process_time()
        self.calls: dict[int, float] = {}
        shared.read.clear()

    def noting(self, streams: Streams) -> Streams:
        """Return streams that note when each row's call begins."""

        def noted(row: int) -> np.random.Generator:
            rng = streams(row)
            self.calls[row] = time.process_time()
            return rng

        return noted

    def by_row(self) -> Array:
        """Return the seconds of each row. Rows that are fitted together share their time equally."""
        now, seconds = time.process_time(), np.zeros(self.rows)
        total = now - self.started + self.shared.saved_before(self.started)
        seconds[list(self.calls)] = np.diff([*self.calls.values(), now])
        return seconds + max(total - seconds.sum(), 0) / self.rows
