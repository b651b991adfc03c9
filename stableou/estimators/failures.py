"""What went wrong in one call."""

import os
import sys
import traceback
from pathlib import Path
from typing import Self

from stableou.estimators.status import Status

_LONGEST_MESSAGE = 300
_PACKAGE = Path(__file__).parents[1]

_claimed: int | None = None


class FailedCall(Exception):
    """A call that is known to have failed, with its own status."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


def fatal_cause(error: BaseException | None) -> BaseException | None:
    """The crash, hang, exit or lack of memory behind an error, if that is what it reports."""
    while error and not isinstance(error, FailedCall | MemoryError | SystemExit):
        error = error.__cause__
    return error


def claim_process() -> None:
    """From now on, `end_if_forked` ends any copy of this process."""
    global _claimed
    _claimed = os.getpid()


def end_if_forked(error: BaseException | None = None) -> None:
    """A process that a user's function has forked must not come back out of it, and go on with the study."""
    if _claimed is not None and _claimed != os.getpid():
        code = (error.code or 0) if isinstance(error, SystemExit) else int(error is not None)
        sys.stdout.flush()
        os._exit(code if isinstance(code, int) else 1)


class Failure(str):
    """A failure's message, as it is stored. The `traceback` is only shown: it names places on one machine."""

    status: Status
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> Self:
        end_if_forked(error)
        if isinstance(error, FailedCall):
            failure = cls(error.message[:_LONGEST_MESSAGE])
            failure.status = error.status
            return failure
        report = traceback.TracebackException.from_exception(error, lookup_lines=False)
        name = "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
        failure = cls(f"{name}: {report}"[:_LONGEST_MESSAGE])
        failure.status = Status.OUT_OF_MEMORY if isinstance(error, MemoryError) else Status.RAISED
        while report.stack and Path(report.stack[0].filename).is_relative_to(_PACKAGE):
            del report.stack[0]
        if report.stack:
            failure.traceback = "".join(report.format()).rstrip()
        elif error.__cause__:
            # Our own code has passed on what a user's function raised.
            failure.traceback = cls.of(error.__cause__).traceback
        return failure
