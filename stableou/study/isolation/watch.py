"""A worker's side of being supervised: saying which call it is in."""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from stableou.estimators.failures import FailedCall, Failure
from stableou.estimators.status import Status

ASIDE = "warming up"
# In place of a replicate, for a call that the time limit does not stop.
UNLIMITED = -2


class WatchedCall(NamedTuple):
    """Work on the replicates from `replicate` to `last`: one, or a built-in's batch."""

    product: str
    replicate: int
    last: int


# The calls that have ended a worker: with their failure, or with None if they get one more try.
Marks = dict[WatchedCall, FailedCall | None]


class Position(ctypes.Structure):
    """In shared memory. `serial` is odd during a call."""

    _fields_ = (
        ("serial", ctypes.c_int64),
        ("replicate", ctypes.c_int64),
        ("last", ctypes.c_int64),
        ("compiling", ctypes.c_int64),
        ("product", ctypes.c_char * 256),
    )

    def read(self) -> tuple[int, WatchedCall | None]:
        serial, product, replicate, last = self.serial, self.product, self.replicate, self.last
        is_steady = serial % 2 and serial == self.serial
        return serial, WatchedCall(product.decode(), replicate, last) if is_steady else None


class Watch:
    def __init__(
        self,
        position: Position | None = None,
        tell: Callable[[WatchedCall, Status, str], None] = lambda *_: None,
    ) -> None:
        self.position, self.tell = position or Position(), tell
        self.marks: Marks = {}
        self._told: set[tuple[str, Status]] = set()

    def begin(self, product: str, replicate: int, last: int) -> None:
        """Raises FailedCall in place of a call that is known to end the process, or of a batch that may."""
        self.end()
        if self.marks and (failure := self._foreseen(WatchedCall(product, replicate, last))):
            raise FailedCall(failure.status, failure.message)
        position = self.position
        position.product, position.replicate, position.last = product.encode(), replicate, last
        position.serial += 1

    def _foreseen(self, call: WatchedCall) -> FailedCall | None:
        if call.replicate == call.last:
            return self.marks.get(call)
        for product, first, last in self.marks:
            if product == call.product and first <= call.last and call.replicate <= last:
                return FailedCall(Status.CRASHED, "a part of this batch has ended a worker")
        return None

    def end(self) -> None:
        self.position.serial += self.position.serial % 2

    @contextmanager
    def aside(self) -> Iterator[None]:
        """Watch a call that belongs to no replicate."""
        self.begin(ASIDE, -1, -1)
        yield
        self.end()

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        if (product, failure.status) not in self._told:
            self._told.add((product, failure.status))
            self.tell(
                WatchedCall(product, replicate, replicate), failure.status, failure.traceback or str(failure)
            )

    def leave_out_compilation(self) -> None:
        """Only the first call in a worker compiles, so a limit that counted it would depend on the cores."""
        from numba.core import event

        position = self.position

        class Listener(event.Listener):
            def on_start(self, event: Any) -> None:
                position.compiling += 1

            def on_end(self, event: Any) -> None:
                position.compiling -= 1

        # Held to load a kernel from the cache, too.
        event.register("numba:compiler_lock", Listener())
