"""The transitions (Y_(j-1), Y_j) that a likelihood sums over, and what stands for zeta_j in each."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, length_of_time, real_array
from stableou.base.errors import InputError
from stableou.model.path import Integrals, Observe, Path
from stableou.model.steps import eta


@dataclass(frozen=True, eq=False)
class Transitions:
    before: Array
    after: Array
    h: float
    # X at the left ends, or its means over the steps.
    x: Array
    literal: bool
    # Set if X is observed continuously.
    integrals: Integrals | None
    rows: Any

    def regressors(self, lam: float, derivative: int = 0) -> Array:
        """zeta_j(lam) or its stand-in, or a derivative of that in lam."""
        if self.integrals is not None:
            return self.integrals.zeta(lam, derivative)[self.rows]
        if self.literal:
            return self.x * (derivative == 0)
        return self.x * (self.h**derivative * eta(lam * self.h, derivative))


def transitions(
    y: Path | ArrayLike, x: ArrayLike | None, T: float | None, observe: Observe, literal: bool
) -> Transitions:
    if observe not in get_args(Observe):
        raise InputError(f"observe must be 'sampled', 'averaged' or 'continuous', not {observe!r}.")
    if not isinstance(literal, bool | np.bool_):
        raise InputError(f"literal must be True or False, not {literal!r}.")
    if isinstance(y, Path) and (x is not None or T not in (None, y.T)):
        raise InputError("A Path carries its own x and T: give neither beside it.")
    path = y if isinstance(y, Path) else _path_of(y, x, T)
    rows = slice(None) if path.used is None else path.used
    before, after, left = path.y[:-1][rows], path.y[1:][rows], _one_row_a_step(path, observe)[rows]
    if not (np.isfinite(before).all() and np.isfinite(after).all() and np.isfinite(left).all()):
        raise InputError("The path's y and x must be finite in every transition that is used.")
    integrals = path.integrals if observe == "continuous" else None
    return Transitions(before, after, path.h, left, literal, integrals, rows)


def _path_of(y: ArrayLike, x: ArrayLike | None, T: float | None) -> Path:
    series = finite_array(y, "y")
    if series.ndim != 1 or len(series) < 2:
        raise InputError(f"y must be a flat series of two or more values, not of shape {series.shape}.")
    columns = np.empty((len(series), 0)) if x is None else real_array(x, "x")
    if columns.ndim not in (1, 2) or len(columns) not in (len(series), len(series) - 1):
        raise InputError(
            f"x must have a row for each of the {len(series)} values of y, not shape {columns.shape}."
        )
    finite_array(columns[: len(series) - 1], "x")
    columns = columns[:, np.newaxis] if columns.ndim == 1 else columns
    return Path(series, columns, 1.0 if T is None else length_of_time(T, "T"))


def _one_row_a_step(path: Path, observe: Observe) -> Array:
    if observe == "averaged" and path.integrals is not None:
        return path.integrals.zeta(0.0)
    known = path.integrals is not None or path.q == 0 or (observe == "averaged" and len(path.x) == path.n)
    if observe != "sampled" and not known:
        means = f", or x as the {path.n} means over the steps" if observe == "averaged" else ""
        raise InputError(
            f"observe={observe!r} needs the covariates' integrals: pass a simulated Path{means}."
        )
    return path.x[: path.n]
