"""Doing work on several cores, such that a crash or a hang costs that one call.

joblib spreads the work over the cores. It cannot outlive a segfault or stop one call, so work that runs a
user's code or has a time limit goes on in a guarded child of joblib's worker. The child says in shared memory
which call it is in. When it dies or overruns, the call is marked, and a new child takes up the same work.
"""

import atexit
import ctypes
import gc
import io
import multiprocessing
import multiprocessing.util
import os
import signal
import sys
import tempfile
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol, TypeVar, cast

import joblib
import numpy as np
from joblib.externals.loky.process_executor import TerminatedWorkerError
from threadpoolctl import threadpool_limits

from stableou.base.errors import InputError
from stableou.base.processes import THREAD_VARIABLES, exit_with, is_pristine, parallel
from stableou.estimators.status import FailedCall, Failure, Status, claim_process, end_if_forked

CAN_FORK = sys.platform == "linux"
# In place of a replicate, for a call that the time limit does not stop.
UNLIMITED = -2

_USUAL_ERRORS: dict[str, Any] = {"all": "warn", "under": "ignore"}
_TICK_SECONDS = 0.05
# With no time limit, a call is reported after this long, and again each time that it has taken twice as long.
_PATIENCE_SECONDS = 20.0
# For a child that has finished its work to close its files and stop its own workers.
_ENDING_SECONDS = 30.0
_PROCESSES = multiprocessing.get_context("fork") if CAN_FORK else multiprocessing.get_context("spawn")

Result = TypeVar("Result", covariant=True)


class WatchedCall(NamedTuple):
    """Work on the replicates from `replicate` to `last` of the scenario `scope`: one, or a whole batch."""

    product: str
    replicate: int
    last: int
    scope: str = ""


# The calls that have ended a worker: with their failure, or with None if they get one more try.
Marks = dict[WatchedCall, FailedCall | None]


class Position(ctypes.Structure):
    """The call that a child is in, in memory that its parent shares. `serial` is odd during a call."""

    _fields_ = (
        ("serial", ctypes.c_int64),
        ("replicate", ctypes.c_int64),
        ("last", ctypes.c_int64),
        ("compiling", ctypes.c_int64),
        ("product", ctypes.c_char * 256),
        ("scope", ctypes.c_char * 64),
    )

    def read(self) -> tuple[int, WatchedCall | None]:
        serial, call = self.serial, self.latest()
        is_steady = serial % 2 and serial == self.serial
        return serial, call if is_steady else None

    def latest(self) -> WatchedCall:
        return WatchedCall(
            self.product.decode(errors="replace"), self.replicate, self.last, self.scope.decode()
        )


class Watch:
    """A worker's monitor of its calls, which it announces before it makes them.

    Attributes:
        tell: is called with the first failure of each kind.
        marks: the calls that have ended earlier children at this work.
        scope: the scenario that the work is at.
    """

    def __init__(
        self,
        position: Position | None = None,
        tell: Callable[[WatchedCall, Status, str], None] = lambda *_: None,
        marks: Marks | None = None,
    ) -> None:
        self.position, self.tell, self.marks = position or Position(), tell, marks or {}
        self.scope = ""
        self._told: set[tuple[str, Status]] = set()

    def begin(self, product: str, replicate: int, last: int) -> None:
        """Announce a call. Raise FailedCall if it is known to end the process, or is a batch that may."""
        self._leave()
        if self.marks and (failure := self._known_failure(WatchedCall(product, replicate, last, self.scope))):
            raise FailedCall(failure.status, failure.message)
        position = self.position
        position.product, position.replicate, position.last = product.encode(), replicate, last
        position.scope = self.scope.encode()
        position.serial += 1

    def _known_failure(self, call: WatchedCall) -> FailedCall | None:
        if call.replicate == call.last:
            return self.marks.get(call)
        for lost in self.marks:
            overlaps = lost.replicate <= call.last and call.replicate <= lost.last
            if overlaps and (lost.product, lost.scope) == (call.product, call.scope):
                return FailedCall(Status.CRASHED, "a part of this batch has ended a worker")
        return None

    def end(self) -> None:
        """End a call, and undo what it has done to NumPy's handling of errors."""
        self._leave()
        np.seterr(**_USUAL_ERRORS)

    def _leave(self) -> None:
        end_if_forked()
        self.position.serial += self.position.serial % 2

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        if (product, failure.status) not in self._told:
            self._told.add((product, failure.status))
            call = WatchedCall(product, replicate, replicate, self.scope)
            self.tell(call, failure.status, failure.traceback or str(failure))

    def leave_out_compilation(self) -> None:
        """Stop the clock while numba compiles, which it does only in the first call of each worker."""
        from numba.core import event

        position = self.position

        class Listener(event.Listener):
            def on_start(self, _: event.Event) -> None:
                position.compiling += 1

            def on_end(self, _: event.Event) -> None:
                position.compiling -= 1

        # Held to load a kernel from the cache, too.
        event.register("numba:compiler_lock", Listener())


# The first failure of each kind: the call, its status, and its traceback or message.
Failures = list[tuple[WatchedCall, Status, str]]


class _ChildResult(NamedTuple):
    """How a child ends: "done" with a result, or with an "error"; or it "died" in a call, or "lost" one."""

    kind: Literal["done", "error", "died", "lost"]
    call: WatchedCall | None
    content: Any


class Work(Protocol[Result]):
    """Work as plain data. It may be begun again at any moment, and should keep what it has finished."""

    def __call__(self, watch: Watch) -> Result:
        """Do the work, announcing each call to `watch`, and return a result that can be pickled."""

    def prepare(self) -> None:
        """Load what every guarded child will need, but no code of the user's."""

    def describe(self, call: WatchedCall | None) -> str:
        """Return the words for one call in a message; or with None, for the whole work."""


def supervised(
    works: Sequence[Work[Result]],
    cores: int,
    time_limit: float | None,
    warn: Callable[[str], None],
    users_code: Sequence[bool],
) -> Iterator[tuple[int, Result]]:
    """Do the works on so many cores, and yield the index and the result of each as it ends.

    Args:
        time_limit: the seconds after which one call is stopped.
        warn: is called with the first failure of each kind.
        users_code: for each work, whether it runs code of the user's.
    """
    # A user's program may have threads that a fork would lack, and settings that it would pass on. joblib
    # would run one job in this process, so it gets two, though only one has work at a time.
    jobs = 2 if cores == 1 and any(users_code) and not is_pristine() else cores
    guard, left, reported = _Guard(time_limit), dict(enumerate(works)), set()
    for is_last_try in (False, True):
        guards_all = time_limit or is_last_try
        calls = [
            joblib.delayed(_attempt)(place, work, guard if guards_all or users_code[place] else None)
            for place, work in left.items()
        ]
        try:
            with _outcomes(calls, jobs, cores) as outcomes:
                for place, result, failures in outcomes:
                    work = left.pop(place)
                    for call, status, text in failures:
                        if (call.product, status) not in reported:
                            reported.add((call.product, status))
                            warn(f"{work.describe(call)} failed, with the status {status.label}:\n{text}")
                    if isinstance(result, InputError):
                        raise result
                    yield place, result
            return
        # Our own code crashed, or a worker was killed. Under guard, that costs one call at most.
        except TerminatedWorkerError:
            continue
    raise OSError("joblib's workers were killed twice, as happens when memory runs out.")


@contextmanager
def _outcomes(
    calls: Sequence[object], jobs: int, at_once: int
) -> Iterator[Iterable[tuple[int, Any, Failures]]]:
    """Run the calls with joblib. Leaving early stops the workers, unless there is only one call."""
    with threadpool_limits(1):
        outcomes = parallel(jobs, pre_dispatch=at_once, return_as="generator_unordered")(calls)
        try:
            yield list(outcomes) if len(calls) == 1 else outcomes
        finally:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                outcomes.close()


def _attempt(
    place: int, work: Work[Result], guard: "_Guard | None"
) -> tuple[int, Result | InputError, Failures]:
    failures: Failures = []
    try:
        with np.errstate(**_USUAL_ERRORS):
            if guard:
                work.prepare()
                return place, guard.run(work, failures), failures
            return place, work(Watch(tell=lambda *failure: failures.append(failure))), failures
    # As a result, it comes without the worker's traceback.
    except InputError as error:
        return place, error, failures


@dataclass
class _Guard:
    """Runs work in a child process. joblib keeps its workers, so this carries the caller's surroundings."""

    time_limit: float | None
    folder: Path = field(default_factory=Path.cwd)
    path: list[str] = field(default_factory=lambda: list(sys.path))
    environment: dict[str, str] = field(
        default_factory=lambda: os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    )

    def run(self, work: Work[Result], failures: Failures) -> Result:
        marks: Marks = {}
        has_died_between_calls = False
        while True:
            kind, call, content = self._try(work, marks, failures)
            if kind == "done":
                return content
            if kind == "error":
                raise content
            if call is not None:
                # One death may be the machine's doing, or an earlier call's. A call is blamed for the second.
                marks[call] = content if kind == "lost" or call in marks else None
            elif has_died_between_calls:
                raise OSError(f"a worker died twice on {work.describe(None)}: {content.message}.")
            else:
                has_died_between_calls = True

    def _try(self, work: Work, marks: Marks, failures: Failures) -> _ChildResult:
        (receiver, sender), position = _PROCESSES.Pipe(duplex=False), _PROCESSES.RawValue(Position)
        # A child that dies cannot clear its own temporary files.
        with receiver, tempfile.TemporaryDirectory(prefix="stableou-", ignore_cleanup_errors=True) as scratch:
            arguments = work, marks, sender, position, scratch, os.getpid()
            child = _PROCESSES.Process(target=self._as_child, args=arguments)
            _start(child)
            try:
                sender.close()
                return self._monitor(work, child, receiver, position, failures)
            finally:
                # Its group holds any processes that a user's function started.
                with suppress(AttributeError, OSError):
                    os.killpg(cast(int, child.pid), signal.SIGKILL)
                child.kill()
                child.join()

    def _monitor(
        self, work: Work, child: BaseProcess, receiver: Connection, position: Position, failures: Failures
    ) -> _ChildResult:
        """Wait for the child's end, collecting its failures and timing its calls."""
        seen, seconds, patience = -1, 0.0, _PATIENCE_SECONDS
        while True:
            clock, is_alive = time.monotonic(), child.is_alive()
            try:
                while receiver.poll(_TICK_SECONDS):
                    kind, call, content = receiver.recv()
                    if kind != "failed":
                        _await_end(child, _ENDING_SECONDS)
                        return _ChildResult(kind, call, content)
                    failures.append((call, *content))
            except (EOFError, OSError):
                _await_end(child, 1)
                is_alive = False
            serial, call = position.read()
            if not is_alive:
                return _ChildResult("died", call, _death(child.exitcode or 0))
            if call is None or serial != seen:
                seen, seconds = serial, 0.0
                continue
            if not position.compiling:
                # Time in which all were suspended, as a scheduler may do, is no call's fault.
                seconds += min(time.monotonic() - clock, 10 * _TICK_SECONDS)
            if self.time_limit and call.replicate != UNLIMITED:
                if seconds > self.time_limit:
                    cause = f"stopped at the time limit of {self.time_limit:g} s"
                    return _ChildResult("lost", call, FailedCall(Status.TIMED_OUT, cause))
            elif seconds > patience:
                patience = 2 * seconds
                _report_slow(work, call, seconds)

    def _as_child(
        self, work: Work, marks: Marks, sender: Connection, position: Position, scratch: str, parent: int
    ) -> None:
        self._set_up_child(scratch, parent)
        watch = Watch(position, lambda call, *failure: sender.send(("failed", call, failure)), marks)
        watch.leave_out_compilation()
        try:
            ending = _ChildResult("done", None, work(watch))
        except BaseException as error:
            end_if_forked(error)
            if isinstance(error, Exception) or not position.serial:
                ending = _ChildResult("error", None, _portable(error))
            else:
                # Such as CancelledError, which passes through every ordinary handler.
                ending = _ChildResult(
                    "lost", position.latest(), FailedCall(Status.RAISED, str(Failure.of(error)))
                )
        watch.end()
        sender.send(ending)
        _end_normally()

    def _set_up_child(self, scratch: str, parent: int) -> None:
        """Make the child what a fresh Python in the caller's place would be."""
        for name in {"SIGINT", "SIGTERM", "SIGHUP"} & set(dir(signal)):
            signal.signal(getattr(signal, name), signal.SIG_DFL)
        if hasattr(os, "setsid"):
            import resource

            os.setsid()
            # Else each crash might leave a core file of some hundred megabytes.
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        exit_with(parent)
        claim_process()
        os.chdir(self.folder)
        os.environ.clear()
        os.environ.update(self.environment)
        sys.path[:], tempfile.tempdir = self.path, scratch
        # What users print goes to standard error.
        os.dup2(2, 1)
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        if CAN_FORK:
            # Inside its own workers, joblib would give the user's `Parallel` threads in place of processes.
            vars(joblib.parallel._backend).clear()  # noqa: SLF001
            atexit._clear()  # noqa: SLF001
        gc.freeze()


def _start(child: BaseProcess) -> None:
    current = multiprocessing.current_process()
    # A worker of a user's own pool is a daemon, which may have no children lest they outlive it. Ours cannot.
    is_daemon = current.daemon
    if is_daemon:
        current.daemon = False
    try:
        # Python warns of any thread, but our own code takes none of their locks.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child.start()
    finally:
        if is_daemon:
            current.daemon = True


def _await_end(child: BaseProcess, seconds: float) -> None:
    """Wait for the child alone. `join` would also wait for any process that it has forked."""
    deadline = time.monotonic() + seconds
    while child.is_alive() and time.monotonic() < deadline:
        time.sleep(0.002)


def _end_normally() -> None:
    """Do what Python does at its exit, which a forked process skips; but wait for no thread of the user's."""
    for hook in reversed(threading._threading_atexits):  # type: ignore[attr-defined]  # noqa: SLF001
        hook()
    atexit._run_exitfuncs()  # noqa: SLF001
    multiprocessing.util._exit_function()  # type: ignore[attr-defined]  # noqa: SLF001
    # All that was inherited is frozen, so these are the user's. A wrapper must be closed before its file.
    files = [found for found in gc.get_objects() if issubclass(type(found), io.IOBase)]
    layers = (io.RawIOBase, io.BufferedWriter | io.BufferedRandom, io.BufferedIOBase)
    for file in sorted(files, key=lambda file: [isinstance(file, layer) for layer in layers]):
        with suppress(Exception):
            file.close()
    with suppress(Exception):
        sys.stdout.flush()
    os._exit(0)


def _report_slow(work: Work, call: WatchedCall, seconds: float) -> None:
    advice = "mend the file" if call.replicate == UNLIMITED else "give the study a time_limit"
    print(
        f"warning: {work.describe(call)} has run for {seconds:.0f} s. If it hangs, stop the run, {advice}, "
        "and run it again. Finished work is kept.",
        file=sys.stderr,
        flush=True,
    )


def _death(code: int) -> FailedCall:
    if code >= 0:
        return FailedCall(Status.CRASHED, f"the process ended with exit code {code}")
    if -code == getattr(signal, "SIGKILL", None):
        return FailedCall(Status.OUT_OF_MEMORY, "the process was killed, as happens when memory runs out")
    return FailedCall(Status.CRASHED, f"the process crashed ({signal.strsignal(-code)})")


def _portable(error: BaseException) -> Exception:
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, OSError | MemoryError):
        return OSError(str(error) or "a worker ran out of memory.")
    return RuntimeError(f"A worker failed.\n{''.join(traceback.format_exception(error))}")
