"""What is refused before any estimation, and what in the data calls for a warning afterwards."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.base.linear import well_conditioned
from stableou.base.text import counted, listing
from stableou.data.series import Series
from stableou.inference.design import Regressors, is_constant
from stableou.model.path import Path

REFUSED_TIES = 0.5
NOTED_TIES = 0.05
# Rounding to more than this share of the one-step scale is reported.
COARSE = 0.25
# A column counts as collinear if less than this share of its length is its own.
_COLLINEAR = 1e-9
# So many standard errors are passed by chance once in 16,000 times.
_SAME_ROW = 4.0
_BLOCK = 2**16


def least_transitions(parameters: int) -> int:
    return max(12, 2 * parameters)


def refuse_unfit(design: Regressors, path: Path, parameters: int) -> float:
    """Raise if no estimator could use the path. Return the share of its increments that are zero."""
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
    share = np.count_nonzero(_repeats(path)) / count
    if share >= REFUSED_TIES:
        raise InputError(ties_message(series, path))
    refuse_collinear(design, path)
    return share


def ties_message(series: Series, path: Path) -> str:
    repeats = np.flatnonzero(_repeats(path)) + 1
    return (
        f"{series.y_name!r} has too many ties: {len(repeats) / len(path.used_steps()):.0%} of its "
        f"increments are zero ({series.rows.name(repeats)}), which stable noise never gives, and which "
        "pulls beta and sigma down. The values may be stale, filled forward or coarsely rounded: resample "
        "to a longer step."
    )


def rounding_message(series: Series, path: Path, scale: float) -> str | None:
    """A warning if the values lie on a lattice that is coarse beside the noise of one step."""
    fine, coarse = 0.1 * scale, COARSE * scale
    for a, b in pairwise(path.y[:65].tolist()):
        if fine < abs(b - a) < coarse:
            return None
    before, after = (ends[:512] for ends in path.transitions())
    sizes = np.abs(after - before)
    sizes.sort()
    spacing = _least_gap(sizes, for_kernels(before), float(scale))
    if (
        not COARSE * scale < spacing < np.inf
        or np.abs(sizes / spacing - np.round(sizes / spacing)).mean() > 0.01
    ):
        return None
    repeats = np.flatnonzero(_repeats(path)) + 1
    rows = f" It repeats its last value on {series.rows.name(repeats)}." if len(repeats) else ""
    return (
        f"{series.y_name!r} is rounded to multiples of {spacing:.3g}, too coarse beside the noise of one "
        f"step ({scale:.3g}): the ties and the rounding error bias the estimates.{rows} "
        "Use more digits, or resample to a longer step."
    )


@kernel
def _least_gap(sizes: Array, levels: Array, scale: float) -> float:
    """Between distinct neighbours among 0 and the sorted sizes."""
    largest, least, last = 0.0, np.inf, 0.0
    for level in levels:
        largest = max(largest, abs(level))
    # Single precision blurs a lattice by this much.
    blur = max(1e-3 * scale, min(0.1 * scale, 2.4e-7 * largest))
    for size in sizes:
        least, last = min(least, size - last) if size - last > blur else least, size
    return least


def same_row_messages(series: Series, path: Path, residuals: Array) -> list[str]:
    """Warnings for covariates whose value at the end of a step explains the sign of its residual.

    It is a score test on the part of that value that the model's own regressors do not explain.
    """
    steps = path.used_steps()[:_BLOCK]
    columns = [k for k in range(series.x.shape[1]) if k not in series.same_row and not series.per_step]
    steps = steps[~np.isnan(series.x[steps + 1][:, columns]).any(axis=1)]
    if not columns or len(steps) < 3 * (path.q + 10):
        return []
    known = np.column_stack([path.step_values("averaged")[steps], path.y[steps]])
    later = series.x[steps + 1][:, columns]
    known, later = (block / np.maximum(np.abs(block).max(axis=0), 1e-300) for block in (known, later))
    fresh = later - known @ np.linalg.lstsq(known, later, rcond=None)[0]
    lengths = np.linalg.norm(fresh, axis=0)
    scores = np.abs(np.sign(residuals[steps]) @ fresh)
    found = (scores > _SAME_ROW * lengths) & (lengths > 1e-6 * np.linalg.norm(later, axis=0))
    return [
        f"The residuals follow the value of {name!r} at the end of each step, but a row of covariates drives "
        f"the step that starts at it. If {name!r} acts on its own row, give same_row={name!r} (--same-row)."
        for name in (series.x_names[k] for k in np.array(columns)[found])
    ]


def refuse_collinear(design: Regressors, path: Path, where: str = "") -> None:
    if _plainly_independent(path):
        return
    series, names = design.series, design.names
    labels = [
        *(_label(series, name) for name in names[path.layout.mu]),
        f"the series {series.y_name!r} itself",
    ]
    factor = _triangular_factor(path)
    lengths = np.linalg.norm(factor, axis=0)
    dependent = np.flatnonzero(np.abs(np.diag(factor)) <= _COLLINEAR * lengths)
    if not len(dependent):
        return
    k = dependent[0]
    if lengths[k] == 0:
        raise InputError(f"{where}{labels[k]} is zero or constant in every transition that is used.")
    weights = np.abs(np.linalg.solve(factor[:k, :k], factor[:k, k])) * lengths[:k] / lengths[k]
    others = [labels[j] for j in np.flatnonzero(weights > 1e-6)]
    if k == path.q and len(others) > 1:
        others = [label for label in others if label != "'intercept'"]
    hint = " or decline the intercept (intercept=False, --no-intercept)" if "'intercept'" in others else ""
    raise InputError(
        f"{where}The covariates are collinear: {labels[k]} is a duplicate or a linear combination of "
        f"{listing(others)}, so their effects cannot be told apart. Leave one out{hint}."
    )


def _label(series: Series, name: str) -> str:
    unnamed = name in series.x_names and name == f"x{series.x_names.index(name) + 1}"
    return f"{name!r} (column {name[1:]} of x, x[:, {int(name[1:]) - 1}])" if unnamed else repr(name)


def _repeats(path: Path) -> np.ndarray:
    equal = path.y[1:] == path.y[:-1]
    return equal if path.used is None else equal & path.used


def _blocks(path: Path, x: Array, size: int) -> Iterator[Array]:
    """The columns of X and the lagged Y, a few rows at a time."""
    for start in range(0, path.n, size):
        steps = slice(start, min(start + size, path.n))
        block = np.column_stack([x[steps], path.y[steps]])
        yield block if path.used is None else block[path.used[steps]]


def _plainly_independent(path: Path) -> bool:
    """A quick proof from a few hundred rows, which serves nearly all data."""
    steps = slice(0, path.n, max(1, path.n // 251) | 1)
    y = path.y[steps]
    columns = np.empty((path.q + 1, len(y)))
    columns[:-1], columns[-1] = path.step_values("averaged")[steps].T, y
    return well_conditioned(columns if path.used is None else columns.compress(path.used[steps], 1), 1e-8)


def _triangular_factor(path: Path) -> Array:
    """R of the QR factorisation. Y is first freed of its level if a constant can take that up."""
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
