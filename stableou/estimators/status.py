"""How a fit ended: its status, and the message of a call that failed."""

import os
import sys
import traceback
from enum import IntEnum
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

LONGEST_MESSAGE = 300
_FIRST_FAILURE = 32
_PACKAGE = Path(__file__).parents[1]
# The id of the process that has called `claim_process`.
_claimed: int | None = None


class Status(IntEnum):
    """The codes are stored in result files, so none may change."""

    NOT_RUN = -1
    OK = 0

    # Usable, with a warning.
    BETA_AT_EDGE = 1
    MOMENTS_CLAMPED = 2
    WARNING = 3
    PARAMETER_AT_EDGE = 4
    LOCAL_MAXIMUM = 5

    # Failed.
    FAILED = 32
    RAISED = 33
    LEFT_PARAMETER_SPACE = 34
    SINGULAR = 35
    NOT_CONVERGED = 36
    OVERFLOW = 37
    PRECISION_LOST = 38
    TIES = 39
    NEGATIVE_AUTOREGRESSION = 40
    CRASHED = 42
    OUT_OF_MEMORY = 43
    TIMED_OUT = 44
    IMPOSSIBLE = 45
    NO_PATH = 46
    COLLAPSED = 47

    @property
    def label(self) -> str:
        return self.name.lower()

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    Status.NOT_RUN: "not run",
    Status.OK: "ok",
    Status.BETA_AT_EDGE: "beta is at the edge of its range, where its interval is cut",
    Status.MOMENTS_CLAMPED: "the moment equation has no root, so beta was clamped to the edge of its range",
    Status.WARNING: "the estimator gave a warning of its own",
    Status.PARAMETER_AT_EDGE: "skew, keep or gain is at the edge of its range, where its interval is cut",
    Status.LOCAL_MAXIMUM: "a few rows make the likelihood higher still at an infinite lam or a tiny beta",
    Status.FAILED: "the estimator reported a failure, or returned no finite estimate",
    Status.RAISED: "the estimator raised an exception",
    Status.LEFT_PARAMETER_SPACE: "a Newton step left the parameter space",
    Status.SINGULAR: "the design or the Hessian is singular",
    Status.NOT_CONVERGED: "the iteration did not reach its tolerance",
    Status.OVERFLOW: "the path, or the square of its scale, is outside the range of doubles",
    Status.PRECISION_LOST: "the spacing of doubles near Y exceeds a thousandth of the one-step scale",
    Status.TIES: "too many residuals are ties at zero, which a stable law cannot produce",
    Status.NEGATIVE_AUTOREGRESSION: "the fitted autoregression is not positive, so no lam matches it",
    Status.CRASHED: "the estimator crashed or ended its process",
    Status.OUT_OF_MEMORY: "the estimator ran out of memory",
    Status.TIMED_OUT: "the estimator was stopped at the study's time limit",
    Status.IMPOSSIBLE: "the estimator returned an impossible estimate, interval or p-value",
    Status.NO_PATH: "a function that draws the path crashed, hung or ran out of memory",
    Status.COLLAPSED: "beta fell to the edge of its range, with too few steps for each coefficient",
}


def usable(codes: ArrayLike) -> NDArray[np.bool_]:
    """Return which codes are ok, or usable with a warning."""
    codes = np.asarray(codes)
    return (codes >= 0) & (codes < _FIRST_FAILURE)


def failed(codes: ArrayLike) -> NDArray[np.bool_]:
    """Return which codes are failures. NOT_RUN is neither usable nor a failure."""
    return np.asarray(codes) >= _FIRST_FAILURE


class FailedCall(Exception):
    """A call that is known to have failed, with its own status."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


def fatal_cause(error: BaseException | None) -> BaseException | None:
    """Return the crash, hang, exit or lack of memory behind an error, if that is what it reports."""
    while error and not isinstance(error, FailedCall | MemoryError | SystemExit):
        error = error.__cause__
    return error


def claim_process() -> None:
    """From now on, `end_if_forked` ends any copy of this process."""
    global _claimed
    _claimed = os.getpid()


def end_if_forked(error: BaseException | None = None) -> None:
    """End this process if a user's function has forked it, so that it does not go on with the study."""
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
        """Return the failure that an error stands for, without the package's own frames."""
        end_if_forked(error)
        if isinstance(error, FailedCall):
            failure = cls(error.message[:LONGEST_MESSAGE])
            failure.status = error.status
            return failure
        report = traceback.TracebackException.from_exception(error, lookup_lines=False)
        name = "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
        failure = cls(f"{name}: {report}"[:LONGEST_MESSAGE])
        failure.status = Status.OUT_OF_MEMORY if isinstance(error, MemoryError) else Status.RAISED
        while report.stack and Path(report.stack[0].filename).is_relative_to(_PACKAGE):
            del report.stack[0]
        if report.stack:
            failure.traceback = "".join(report.format()).rstrip()
        elif error.__cause__:
            # Our own code has passed on what a user's function raised.
            failure.traceback = cls.of(error.__cause__).traceback
        return failure
