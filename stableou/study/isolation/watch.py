"""A worker's side of being supervised: saying which call it is in."""

import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stableou.estimators.status import FailedCall, Failure, Status, end_if_forked

USUAL_ERRORS: dict[str, Any] = {"all": "warn", "under": "ignore"}
# In place of a replicate, for a call that the time limit does not stop.
UNLIMITED = -2


class WatchedCall(NamedTuple):
    """Work on the replicates from `replicate` to `last` of the scenario `scope`: one, or a whole batch."""

    product: str
    replicate: int
    last: int
    scope: str = ""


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
        """Raises FailedCall in place of a call that is known to end the process, or of a batch that may."""
        self._leave()
        if self.marks and (failure := self._foreseen(WatchedCall(product, replicate, last, self.scope))):
            raise FailedCall(failure.status, failure.message)
        position = self.position
        position.product, position.replicate, position.last = product.encode(), replicate, last
        position.scope = self.scope.encode()
        position.serial += 1

    def _foreseen(self, call: WatchedCall) -> FailedCall | None:
        if call.replicate == call.last:
            return self.marks.get(call)
        for product, first, last, scope in self.marks:
            if (
                (product, scope) == (call.product, call.scope)
                and first <= call.last
                and call.replicate <= last
            ):
                return FailedCall(Status.CRASHED, "a part of this batch has ended a worker")
        return None

    def end(self) -> None:
        """What a batch has done to NumPy's handling of errors ends with it."""
        self._leave()
        np.seterr(**USUAL_ERRORS)

    def _leave(self) -> None:
        end_if_forked()
        self.position.serial += self.position.serial % 2

    def failed(self, product: str, replicate: int, failure: Failure) -> None:
        if (product, failure.status) not in self._told:
            self._told.add((product, failure.status))
            self.tell(
                WatchedCall(product, replicate, replicate, self.scope),
                failure.status,
                failure.traceback or str(failure),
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
