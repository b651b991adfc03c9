"""Observed paths: one, or a batch on the same grid."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, finite_array
from stableou.base.errors import InputError
from stableou.model.layout import Layout

Observe = Literal["sampled", "averaged", "continuous"]
# A slice, a mask or the numbers of some steps.
StepIndex = slice | NDArray[np.bool_] | NDArray[np.int64]
Kind = TypeVar("Kind", bound="OnGrid")


class Integrals(Protocol):
    """The integrals of the covariates over the steps of a grid."""

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        """Return the (n, q) array of zeta_j(lam), or its first or second derivative in lam.

        zeta_j(lam) is the mean over step j of exp(-lam (t_j - s)) X_s, so zeta(0) holds the means of X.
        `lam` may be a column with a rate for each step.
        """

    def over(self, steps: StepIndex) -> "Integrals":
        """Return the integrals over some of the steps."""


@dataclass(frozen=True, eq=False)
class OnGrid:
    """What one path and a batch of paths have in common: the times and the covariates."""

    y: Array
    x: Array
    T: float
    integrals: Integrals | None = None
    # Which of the n transitions count. None means all; y and x may hold NaN where no transition needs them.
    used: NDArray[np.bool_] | None = None
    _: KW_ONLY
    # The n + 1 times from 0 to T, if they are not evenly spaced.
    times: Array | None = None
    # The columns that a model names, each with n + 1 values.
    columns: Mapping[str, Array] = field(default_factory=dict)
    # For those columns whose course between the rows is known: their means over the n steps.
    column_means: Mapping[str, Array] = field(default_factory=dict)
    # The time of the first row, as a model's own functions see it.
    start: float = 0.0

    @property
    def n(self) -> int:
        """The number of steps."""
        return self.y.shape[-1] - 1

    @property
    def m(self) -> int:
        """The number of steps that are used."""
        return self.n if self.used is None else int(np.count_nonzero(self.used))

    @property
    def q(self) -> int:
        """The number of covariates."""
        return self.x.shape[1]

    @property
    def h(self) -> float:
        """The step T/n, which on uneven times is the mean step."""
        return self.T / self.n

    @property
    def t(self) -> Array:
        """The n + 1 sampling times."""
        return np.linspace(0.0, self.T, self.n + 1) if self.times is None else self.times

    @property
    def layout(self) -> Layout:
        """The parameters of the paper's model with these covariates."""
        return Layout.basic(self.q)

    @property
    def rows(self) -> slice | NDArray[np.bool_]:
        """An index that picks the steps that are used."""
        return slice(None) if self.used is None else self.used

    def used_steps(self) -> NDArray[np.int64]:
        """Return the numbers of the steps that are used, counted from 0."""
        return np.arange(self.n)[self.rows]

    def transitions(self) -> tuple[Array, Array]:
        """Return Y before and after each step that is used."""
        return self.y[..., :-1][..., self.rows], self.y[..., 1:][..., self.rows]

    def step_values(self, observe: Observe) -> Array:
        """Return a row of X for each step: its left end if sampled, or else its mean, if that is known."""
        if observe == "sampled" or self.integrals is None:
            return self.x[: self.n]
        return self.integrals.zeta(0.0)

    def _with(self, kind: type[Kind], y: Array) -> Kind:
        return kind(
            y,
            self.x,
            self.T,
            self.integrals,
            self.used,
            times=self.times,
            columns=self.columns,
            column_means=self.column_means,
            start=self.start,
        )


@dataclass(frozen=True, eq=False)
class Path(OnGrid):
    """Y, of shape (n + 1,), and X, of shape (n + 1, q), at the times `t`: j T/n, or else `times`.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> path = so.simulate(theta, n=4, T=2.0, rng=1)
        >>> path.t, path.h, path.x.shape
        (array([0. , 0.5, 1. , 1.5, 2. ]), 0.5, (5, 1))
    """

    def window(self, start: int, stop: int) -> "Path":
        """Return the path of the steps from `start` up to `stop`, counted from 0."""
        steps, points = slice(start, stop), slice(start, stop + 1)
        used = None if self.used is None else self.used[steps]
        first = self.h * start if self.times is None else self.times[start]
        times = None if self.times is None else self.times[points] - first
        span = self.h * (stop - start) if times is None else float(times[-1])
        return Path(
            self.y[points],
            self.x[points],
            span,
            self.integrals and self.integrals.over(steps),
            used,
            times=times,
            columns={name: values[points] for name, values in self.columns.items()},
            column_means={name: means[steps] for name, means in self.column_means.items()},
            start=self.start + first,
        )

    def batch(self, y: Array | None = None) -> "Paths":
        """Return a batch on this grid and with these covariates: the rows of y, or else this path alone."""
        return self._with(Paths, self.y[np.newaxis] if y is None else y)


@dataclass(frozen=True, eq=False)
class Paths(OnGrid):
    """Paths that share a grid and covariates: y has shape (replicates, n + 1)."""

    # Work that several estimators need, such as the LAD fit, is done once and kept here.
    shared: dict[object, Any] = field(default_factory=dict, repr=False)
    # The parameters that a user's estimator is to give, if they are not those of the paper's model.
    wanted: Layout | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, row: int) -> Path:
        """Return one path, with arrays of its own, which the caller may overwrite."""
        columns = {name: column.copy() for name, column in self.columns.items()}
        times = None if self.times is None else self.times.copy()
        return replace(self.view(row), y=self.y[row].copy(), x=self.x.copy(), times=times, columns=columns)

    def view(self, row: int) -> Path:
        """Return one path, which shares the arrays of the batch."""
        return self._with(Path, self.y[row])


def checked_times(times: ArrayLike) -> tuple[float, Array]:
    """Return the first of these increasing times, and each one counted from it."""
    given = finite_array(times, "times")
    if given.ndim != 1 or len(given) < 2:
        raise InputError(f"times must be a flat list of two or more numbers, not of shape {given.shape}.")
    elapsed = given - given[0]
    disordered = np.diff(elapsed) <= 0
    if disordered.any():
        j = disordered.argmax() + 1
        fault = "repeats" if given[j] == given[j - 1] else "is earlier than"
        raise InputError(f"times must increase, but times[{j}] = {given[j]:g} {fault} the one before it.")
    return float(given[0]), elapsed
