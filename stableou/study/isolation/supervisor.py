"""Doing work in processes that may crash or hang, at the cost of that one call.

Each worker says in shared memory which call it is in. When one dies or overruns, the call is marked, and a
new worker takes up the same work. The workers are forked by a supervisor, which runs no code of the user's.
That is a fork of this process where it is safe, and else a fresh process, which takes seconds to load.
"""

import atexit
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from multiprocessing.connection import Connection, wait
from pathlib import Path
from subprocess import PIPE
from tempfile import TemporaryDirectory
from typing import Any, Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from stableou.base.errors import InputError
from stableou.base.processes import THREAD_VARIABLES, exit_with, is_pristine
from stableou.estimators.failures import FailedCall
from stableou.estimators.status import Status
from stableou.study.isolation.watch import UNLIMITED, Marks, Position, Watch, WatchedCall

_TICK_SECONDS = 0.05
# With no time limit, a call is reported after this long, and again each time that one takes twice as long.
_PATIENCE_SECONDS = 20.0
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; from stableou.study.isolation.supervisor import serve; serve()"
)
_KILLED = "the workers' supervisor was killed, or ran out of memory."
_PROCESSES: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Work(Protocol):
    """Plain data. It may be begun again at any moment, and should keep what it has finished."""

    def __call__(self, watch: Watch) -> Any: ...

    def prepare(self) -> None:
        """Load what every worker will need, but no code of the user's."""

    def describe(self, call: WatchedCall | None) -> str:
        """One call, or the whole work, for a message."""


def supervised(
    works: Sequence[Work],
    cores: int,
    time_limit: float | None,
    warn: Callable[[str], None],
    users_code: bool = True,
) -> Iterator[tuple[int, Any]]:
    """The place and the result of each work, as it ends."""
    forks = can_fork() and (not users_code or _is_our_command())
    with closing((_events_of_fork if forks else _events_of_server)(list(works), cores, time_limit)) as events:
        for event in events:
            if isinstance(event, BaseException):
                raise event
            if isinstance(event, str):
                warn(event)
            else:
                yield event


def can_fork() -> bool:
    """A worker of a user's own pool is a daemon, which may have no children."""
    return sys.platform == "linux" and not multiprocessing.current_process().daemon


def _is_our_command() -> bool:
    """A user's program may have threads that a fork would lack, and settings that it would pass on."""
    return is_pristine()


def _events_of_fork(works: list[Work], cores: int, time_limit: float | None) -> Generator[Any]:
    (hearing, telling), parent = _PROCESSES.Pipe(duplex=False), os.getpid()

    def supervise() -> None:
        hearing.close()
        sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__
        _detach(telling)
        with suppress(BrokenPipeError):
            _supervise(works, cores, time_limit, parent, telling.send)

    process = _PROCESSES.Process(target=supervise)
    # Python warns of any thread, but our own code takes none of their locks.
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        # Here, so that the kernels stay loaded for the next work.
        works[0].prepare()
        process.start()
    try:
        telling.close()
        yield from iter(hearing.recv, None)
    except EOFError:
        raise OSError(_KILLED) from None
    finally:
        hearing.close()
        process.terminate()
        process.join()


def _events_of_server(works: list[Work], cores: int, time_limit: float | None) -> Generator[Any]:
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1")
    server, finished = _Server.taken(environment), False
    try:
        server.ask((os.getpid(), Path.cwd(), environment, sys.path, works, cores, time_limit))
        while (event := server.answer()) is not None:
            yield event
        finished = True
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        raise OSError(_KILLED) from None
    finally:
        _idle.append(server) if finished else server.stop()


class _Server:
    """The fresh process, from outside. It is kept for the next work, since loading takes seconds."""

    def __init__(self, environment: dict[str, str]) -> None:
        command = [sys.executable, "-P", "-c", _START, *sys.path]
        self.process: Any = subprocess.Popen(command, env=environment, stdin=PIPE, stdout=PIPE)
        self.settings = self._settings(environment)

    @classmethod
    def taken(cls, environment: dict[str, str]) -> "_Server":
        with suppress(IndexError):
            server = _idle.pop()
            if server.settings == cls._settings(environment) and server.process.poll() is None:
                return server
            server.stop()
        return cls(environment)

    @staticmethod
    def _settings(environment: dict[str, str]) -> object:
        """What is read only when a process starts."""
        early = ("STABLEOU", "NUMBA", "PYTHON", "LD_", "XDG_", "TMP")
        return {name: value for name, value in environment.items() if name.startswith(early)}

    def ask(self, request: object) -> None:
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()

    def answer(self) -> Any:
        return pickle.load(self.process.stdout)

    def stop(self) -> None:
        self.process.terminate()
        with suppress(OSError), self.process:
            pass


_idle: list[_Server] = []


@atexit.register
def _stop_idle() -> None:
    while _idle:
        _idle.pop().stop()


def serve() -> None:
    """The fresh process. Standard output carries its events."""
    _detach(events := os.fdopen(os.dup(1), "wb"))

    def send(event: Any) -> None:
        pickle.dump(event, events)
        events.flush()

    with suppress(BrokenPipeError, EOFError):
        while True:
            parent, folder, environment, sys.path[:], works, cores, time_limit = pickle.load(sys.stdin.buffer)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            _supervise(works, cores, time_limit, parent, send, works[0].prepare)


def _detach(events: Any) -> None:
    """A supervisor is stopped by its parent, and what users print goes to standard error."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    os.dup2(2, 1)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=events.close)


def _supervise(
    works: list[Work],
    cores: int,
    time_limit: float | None,
    parent: int,
    send: Callable[[Any], None],
    prepare: Callable[[], None] = lambda: None,
) -> None:
    """Send results, warnings and errors, and then None."""
    try:
        prepare()
        # A worker that dies cannot clear its own temporary files.
        with (
            _deferred_endings() as endings,
            TemporaryDirectory(prefix="stableou-", ignore_cleanup_errors=True) as scratch,
        ):
            _Supervisor(works, time_limit, scratch, send).run(
                cores, lambda: os.getppid() == parent and not endings
            )
    except Exception as error:
        send(_portable(error))
    send(None)


@contextmanager
def _deferred_endings() -> Iterator[list[int]]:
    """Note requests to end, and obey them on leaving. An exception could lose a worker that is starting."""
    asked: list[int] = []
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    heeded = [ending for ending in endings if signal.getsignal(ending) != signal.SIG_IGN]
    for ending in heeded:
        signal.signal(ending, lambda number, frame: asked.append(number))
    try:
        yield asked
    finally:
        for ending in heeded:
            signal.signal(ending, signal.SIG_DFL)
        if asked:
            sys.exit(1)


@dataclass
class _Worker:
    process: Any
    pipe: Connection
    position: Position
    place: int | None = None
    # The call that it was last seen in, and for how long.
    serial: int = -1
    seconds: float = 0.0

    def stop(self) -> None:
        # Its group holds any processes that a user's function started.
        with suppress(AttributeError, OSError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        self.process.join()
        self.pipe.close()


@dataclass
class _Supervisor:
    works: list[Work]
    time_limit: float | None
    scratch: str
    send: Callable[[Any], None]
    marks: dict[int, Marks] = field(default_factory=dict)
    # The works whose worker died outside any call.
    doubted: set[int] = field(default_factory=set)
    reported: set[tuple[str, Status]] = field(default_factory=set)
    patience: dict[str, float] = field(default_factory=dict)

    def run(self, cores: int, is_wanted: Callable[[], bool]) -> None:
        self.waiting, workers = deque(range(len(self.works))), list[_Worker]()
        try:
            while is_wanted():
                while len(workers) < cores and len(self.waiting) > sum(w.place is None for w in workers):
                    workers.append(self._start())
                for worker in workers:
                    self._assign(worker)
                if not (busy := [worker for worker in workers if worker.place is not None]):
                    return
                clock = time.monotonic()
                wait([worker.pipe for worker in busy], _TICK_SECONDS)
                # Time in which all were suspended, as a scheduler may do, is no call's fault.
                passed = min(time.monotonic() - clock, 10 * _TICK_SECONDS)
                for worker in busy:
                    if not self._attend(worker, passed):
                        workers.remove(worker)
        finally:
            for worker in workers:
                worker.stop()

    def _start(self) -> _Worker:
        (ours, theirs), position = _PROCESSES.Pipe(), _PROCESSES.RawValue(Position)
        process = _PROCESSES.Process(target=_work, args=(theirs, position, self.scratch, os.getpid()))
        process.start()
        theirs.close()
        return _Worker(process, ours, position)

    def _assign(self, worker: _Worker) -> None:
        if worker.place is None and self.waiting:
            worker.place = self.waiting.popleft()
            with suppress(OSError):
                worker.pipe.send((self.works[worker.place], self.marks.get(worker.place, {})))

    def _attend(self, worker: _Worker, passed: float) -> bool:
        """Take in what a worker has said, and see to its health. Returns whether it lives on."""
        assert worker.place is not None
        place, alive = worker.place, worker.process.is_alive()
        try:
            while worker.pipe.poll():
                kind, content = worker.pipe.recv()
                if kind == "failed":
                    self._report(place, *content)
                    continue
                self.send((place, content) if kind == "done" else content)
                worker.place = None
                return True
        except (EOFError, OSError):
            worker.process.join(1)
            alive = False
        serial, call = worker.position.read()
        if not alive:
            worker.stop()
            self._blame(place, call, worker.process.exitcode)
        elif call is None or serial != worker.serial:
            worker.serial, worker.seconds = serial, 0.0
            return True
        else:
            worker.seconds += 0 if worker.position.compiling else passed
            if not self._is_overrun(place, call, worker.seconds):
                return True
            worker.stop()
        self.waiting.appendleft(place)
        return False

    def _is_overrun(self, place: int, call: WatchedCall, seconds: float) -> bool:
        if self.time_limit is None or call.replicate == UNLIMITED:
            if seconds > self.patience.get(call.product, _PATIENCE_SECONDS):
                self.patience[call.product] = 2 * seconds
                advice = "give the study a time_limit" if call.replicate != UNLIMITED else "mend the file"
                self.send(
                    f"{self.works[place].describe(call)} has run for {seconds:.0f} s. If it hangs, "
                    f"stop the run, {advice}, and run it again. Finished work is kept."
                )
            return False
        if seconds > self.time_limit:
            lost = FailedCall(Status.TIMED_OUT, f"stopped at the time limit of {self.time_limit:g} s")
            self.marks.setdefault(place, {})[call] = lost
        return seconds > self.time_limit

    def _blame(self, place: int, call: WatchedCall | None, code: int) -> None:
        """One death may be the machine's doing, or an earlier call's. A call is blamed for the second."""
        if call is not None:
            marks = self.marks.setdefault(place, {})
            marks[call] = _death(code) if call in marks else None
        elif place in self.doubted:
            raise OSError(
                f"a worker died twice on {self.works[place].describe(None)}: {_death(code).message}."
            )
        else:
            self.doubted.add(place)

    def _report(self, place: int, call: WatchedCall, status: Status, text: str) -> None:
        if (call.product, status) not in self.reported:
            self.reported.add((call.product, status))
            self.send(f"{self.works[place].describe(call)} failed, with the status {status.label}:\n{text}")


def _death(code: int) -> FailedCall:
    if code >= 0:
        return FailedCall(Status.CRASHED, f"the process ended with exit code {code}")
    if -code == getattr(signal, "SIGKILL", None):
        return FailedCall(Status.OUT_OF_MEMORY, "the process was killed, as happens when memory runs out")
    return FailedCall(Status.CRASHED, f"the process crashed ({signal.strsignal(-code)})")


def _work(pipe: Connection, position: Position, scratch: str, parent: int) -> None:
    for name in {"SIGINT", "SIGTERM", "SIGHUP"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    if hasattr(os, "setsid"):
        import resource

        os.setsid()
        # Else each crash might leave a core file of some hundred megabytes.
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    exit_with(parent)
    np.seterr(all="warn", under="ignore")
    tempfile.tempdir = scratch
    watch = Watch(position, lambda *failure: pipe.send(("failed", failure)))
    watch.leave_out_compilation()
    while True:
        work, watch.marks = pipe.recv()
        try:
            answer = "done", work(watch)
        except Exception as error:
            answer = "error", _portable(error)
        watch.end()
        print(end="", flush=True)
        pipe.send(answer)


def _portable(error: Exception) -> Exception:
    if isinstance(error, InputError):
        return InputError(str(error))
    if isinstance(error, OSError | MemoryError):
        return OSError(str(error) or "a worker ran out of memory.")
    return RuntimeError(f"A worker failed.\n{''.join(traceback.format_exception(error))}")
