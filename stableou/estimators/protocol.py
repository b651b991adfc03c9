"""What an estimator takes and returns. Vectors are ordered lam, mu..., beta, sigma."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array
from stableou.estimators.status import Status, failed
from stableou.model.layout import Layout
from stableou.model.path import Paths

MomentOrder = float | Literal["auto"]
# The Generator for a row of a batch. It is made on demand, because few estimators draw.
Streams = Callable[[int], np.random.Generator]


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `estimate(path, rng)` returns, with NaN for each parameter that it does not estimate.

    Attributes:
        values: lam, mu..., beta, sigma; or a mapping from the names of those that it estimates.
        stderr: their standard errors; by default, from `cov`.
        cov: their covariance, which the joint ellipsoid needs. A DataFrame is read by its labels.
        intervals: for each level, one row of (lower, upper) a parameter, in place of Wald's intervals.
        status: "ok", "warning", or any other text as the reason for a failure.
        extras: named numbers to store beside the estimate. Text goes into the fit's message.
        log_sigma: whether Wald's interval and ellipsoid take sigma on the log scale.

    Example:
        >>> estimate = so.Estimate({"beta": 1.42}, stderr={"beta": 0.05}, extras={"iterations": 3})
        >>> estimate.status
        'ok'
    """

    values: ArrayLike | Mapping[str, ArrayLike]
    stderr: ArrayLike | Mapping[str, ArrayLike] | None = None
    cov: ArrayLike | None = None
    intervals: Mapping[float, ArrayLike] = field(default_factory=dict)
    status: str = "ok"
    extras: Mapping[str, float | str | None] = field(default_factory=dict)
    log_sigma: bool = False


@dataclass(eq=False)
class Estimates:
    """The estimates from a batch of paths, one row each. A row that failed holds NaN."""

    layout: Layout
    values: Array
    stderr: Array
    cov: Array
    status: NDArray[np.int8]
    log_sigma: bool = False
    # For a user's estimator, whose rows may differ in that: those for which it holds.
    logged_rows: set[int] = field(default_factory=set)
    # By row: what the status alone does not say.
    messages: dict[int, str] = field(default_factory=dict)
    extras: dict[str, Array] = field(default_factory=dict)
    # By level, with shape (rows, parameters, 2), where the intervals are not Wald's.
    intervals: dict[float, Array] = field(default_factory=dict)
    # The p-values (rows, parameters) of the tests that those intervals invert, at any theta.
    test: Callable[[Array], Array] | None = None
    # If asked for: the iterates, with shape (rows, iterations + 1, parameters), padded with NaN.
    trace: Array | None = None
    # By row: the first free parameter at another peak of the likelihood that is nearly as high, or NaN.
    rivals: Array | None = None

    @classmethod
    def blank(cls, rows: int, layout: Layout, status: Status) -> "Estimates":
        """Return so many rows of NaN, with this status."""
        values = np.full((rows, layout.size), np.nan)
        cov = np.full((rows, layout.size, layout.size), np.nan)
        return cls(layout, values, values.copy(), cov, np.full(rows, status, dtype=np.int8))

    def blank_failures(self) -> None:
        """Put NaN into the rows that have failed."""
        failures = failed(self.status)
        if np.count_nonzero(failures):
            self.values[failures] = self.stderr[failures] = self.cov[failures] = np.nan


class Estimator(Protocol):
    """A built-in estimator or a user's function, with its options fixed."""

    @property
    def uses_r(self) -> bool:
        """Whether the result depends on the order r of the fractional moments."""

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        """Fit every path. Nothing in a path makes this raise, and no row depends on another."""
