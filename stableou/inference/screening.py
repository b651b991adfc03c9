"""The data that are refused before any estimation: too few rows, too many ties, and collinear covariates."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.linear import well_conditioned
from stableou.base.text import counted, listing
from stableou.data.series import Series
from stableou.inference.design import Design, is_constant
from stableou.model.path import Path

# The shares of zero increments from which a series is refused, and from which it gets a warning.
_REFUSED_TIES = 0.5
NOTED_TIES = 0.05
# A column counts as collinear if less than this share of its length is its own.
_COLLINEAR = 1e-9
_BLOCK = 2**16


def least_transitions(parameters: int) -> int:
    return max(12, 2 * parameters)


def refuse_unfit(design: Design, path: Path, parameters: int) -> None:
    """Raise if no estimator of so many parameters could use the path."""
    series, count, least = design.series, path.m, least_transitions(parameters)
    if count < least:
        dropped = f" after {path.n - count:,} were left out for missing values" if count < path.n else ""
        message = (
            f"Too few rows: there are {counted(count, 'transition')}{dropped}, "
            f"and {parameters} parameters need at least {least}."
        )
        if np.count_nonzero(~np.isnan(path.y) & ~np.isnan(path.x).any(axis=1)) > least:
            message += " To use the steps across gaps, give gaps='bridge' (--gaps bridge)."
        raise InputError(message)
    if is_constant(path.y):
        raise InputError(f"The series {series.y_name!r} is constant: every value is {np.nanmax(path.y):g}.")
    if share_of_ties(path) >= _REFUSED_TIES:
        raise InputError(ties_message(series, path))
    refuse_collinear(design, path)


def ties(path: Path) -> NDArray[np.bool_]:
    """Return whether each step is used, and leaves Y unchanged."""
    equal = path.y[1:] == path.y[:-1]
    return equal if path.used is None else equal & path.used


def share_of_ties(path: Path) -> float:
    """Return the share of the transitions whose increment is zero."""
    return np.count_nonzero(ties(path)) / path.m


def ties_message(series: Series, path: Path) -> str:
    repeats = np.flatnonzero(ties(path)) + 1
    return (
        f"{series.y_name!r} has too many ties: {len(repeats) / len(path.used_steps()):.0%} of its "
        f"increments are zero ({series.rows.name(repeats)}), which stable noise never gives, and which "
        "pulls beta and sigma down. The values may be stale, filled forward or coarsely rounded: resample "
        "to a longer step."
    )


def refuse_collinear(design: Design, path: Path) -> None:
    """Raise, naming the columns, if X and the lagged Y are collinear."""
    if _plainly_independent(path):
        return
    labels = [_label(design.series, name) for name in design.covariates]
    labels.append(f"the series {design.series.y_name!r} itself")
    factor = _triangular_factor(path)
    lengths = np.linalg.norm(factor, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(factor)) <= _COLLINEAR * lengths)
    if not len(dependent):
        return
    k = dependent[0]
    if lengths[k] == 0:
        raise InputError(f"{labels[k]} is zero or constant in every transition that is used.")
    weights = np.abs(np.linalg.solve(factor[:k, :k], factor[:k, k])) * lengths[:k] / lengths[k]
    others = [labels[j] for j in np.flatnonzero(weights > 1e-6)]
    if k == path.q and len(others) > 1:
        others = [label for label in others if label != "'intercept'"]
    hint = " or decline the intercept (intercept=False, --no-intercept)" if "'intercept'" in others else ""
    raise InputError(
        f"The covariates are collinear: {labels[k]} is a duplicate or a linear combination of "
        f"{listing(others)}, so their effects cannot be told apart. Leave one out{hint}."
    )


def _label(series: Series, name: str) -> str:
    unnamed = name in series.x_names and name == f"x{series.x_names.index(name) + 1}"
    return f"{name!r} (column {name[1:]} of x, x[:, {int(name[1:]) - 1}])" if unnamed else repr(name)


def _blocks(path: Path, x: Array, size: int) -> Iterator[Array]:
    """Yield the columns of X and the lagged Y, `size` rows at a time."""
    for start in range(0, path.n, size):
        steps = slice(start, min(start + size, path.n))
        block = np.column_stack([x[steps], path.y[steps]])
        yield block if path.used is None else block[path.used[steps]]


def _plainly_independent(path: Path) -> bool:
    """Whether a few hundred rows already show full rank. That spares nearly all fits a pass over the data."""
    steps = slice(0, path.n, max(1, path.n // 251) | 1)
    y = path.y[steps]
    columns = np.empty((path.q + 1, len(y)))
    columns[:-1], columns[-1] = path.step_values("averaged")[steps].T, y
    return well_conditioned(columns if path.used is None else columns.compress(path.used[steps], 1), 1e-8)


def _triangular_factor(path: Path) -> Array:
    """Return R of the QR factorisation of X and the lagged Y, less its level if X has a constant."""
    x, width = path.step_values("averaged"), path.q + 1
    size = max(width, _BLOCK // width)
    sizes = np.max([np.abs(block).max(axis=0, initial=0) for block in _blocks(path, x, size)], axis=0)
    shift = np.zeros(width)
    if any(is_constant(column) for column in path.x.T):
        shift[-1] = path.y[path.used_steps()[0]]
    factor: Any = np.zeros((width, width))
    for block in _blocks(path, x, size):
        factor = np.linalg.qr(np.vstack([factor, (block - shift) / np.where(sizes, sizes, 1)]), mode="r")
    return factor
