"""A user's function as an estimator: isolated from the other rows, with every failure recorded."""

import copy
import inspect
import math
import os
import random
import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import _helperlib as numba_runtime
from numpy.typing import NDArray

from stableou.base.checks import Array, finite_number, real_array
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimate, Estimates, MomentOrder, Streams
from stableou.estimators.screening import Resolution
from stableou.estimators.status import LONGEST_MESSAGE, FailedCall, Failure, Status, usable
from stableou.model.layout import Layout
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths

_USABLE = {"ok": int(Status.OK), "warning": int(Status.WARNING)}


@dataclass(frozen=True, eq=False)
class UserEstimator:
    """A user's `function(path, rng, **options)`, which is called on one path at a time.

    `surroundings` is the context that it runs within. To enter that costs more than a quick call, so the rows
    share it until one of them changes a setting.
    """

    function: Callable[..., Estimate]
    options: Mapping[str, Any]
    uses_r: bool
    surroundings: Callable[[], AbstractContextManager[Any]] = nullcontext

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        estimates = Estimates.blank(len(paths), paths.wanted or paths.layout, Status.OVERFLOW)
        rows = deque(np.flatnonzero(~Resolution.of(paths).overflowed).tolist())
        while rows:
            with self.surroundings(), kept_globals():
                before = _ambient_state()
                while rows:
                    self._fit_row(paths, rows.popleft(), r, streams, estimates)
                    if _ambient_state() != before:
                        break
        return estimates

    def answer(self, path: Path, rng: np.random.Generator, r: MomentOrder) -> Any:
        """Return what the function returns for one path, unchecked. What it raises is not caught."""
        with self.surroundings(), kept_globals():
            return self._call(path, rng, r)

    def _fit_row(
        self, paths: Paths, row: int, r: MomentOrder, streams: Streams, estimates: Estimates
    ) -> None:
        try:
            answer = self._call(paths[row], streams(row), r)
            _store(_as_estimate(answer, paths, row, estimates.layout.names), estimates, row)
        except KeyboardInterrupt:
            raise
        except BaseException as error:
            failure = Failure.of(error)
            estimates.status[row], estimates.messages[row] = failure.status, failure

    def _call(self, path: Path, rng: np.random.Generator, r: MomentOrder) -> Any:
        options = copy.deepcopy(dict(self.options)) if self.options else {}
        if self.uses_r:
            options["r"] = r
        seed_globals(rng)
        return self.function(path, rng, **options)


def _ambient_state() -> object:
    """Return the settings that a call may change. They are restored before the next row is fitted."""
    try:
        return os.getcwd(), sys.path.copy(), list(warnings.filters), np.geterr()  # noqa: PTH109
    except OSError:
        return None


def from_function(function: Callable[..., Estimate], **options: Any) -> UserEstimator:
    """Wrap `function(path, rng, **options)`. It also gets `r`, if it has a parameter of that name."""
    name = getattr(function, "__name__", repr(function))
    try:
        signature = inspect.signature(function)
        uses_r = "r" in list(signature.parameters)[2:] and "r" not in options
        signature.bind("path", "rng", **options, **({"r": "auto"} if uses_r else {}))
    except (TypeError, ValueError) as error:
        call = ", ".join(["path", "rng", *(f"{key}=..." for key in options)])
        raise InputError(f"The estimator cannot be called as {name}({call}): {error}.") from None
    return UserEstimator(function, options, uses_r)


def seed_globals(rng: np.random.Generator) -> None:
    """Seed the global generators from a row's stream, so that code that draws from them is reproducible."""
    child = rng.bit_generator.spawn(1)[0]
    # This is rng.spawn(1)[0].integers(2**32).
    seed = child.random_raw() & 0xFFFFFFFF
    np.random.seed(seed)  # noqa: NPY002
    random.seed(seed)
    # Compiled code has its own copies of both generators. With the same seed they would repeat these.
    for state in (numba_runtime.rnd_get_np_state_ptr(), numba_runtime.rnd_get_py_state_ptr()):
        numba_runtime.rnd_seed(state, child.random_raw() & 0xFFFFFFFF)


@contextmanager
def kept_globals() -> Iterator[None]:
    """Restore the global generators and NumPy's handling of errors on leaving."""
    states = np.random.get_state(), random.getstate()  # noqa: NPY002
    try:
        with np.errstate():
            yield
    finally:
        np.random.set_state(states[0])  # noqa: NPY002
        random.setstate(states[1])


def _as_estimate(answer: Any, paths: Paths, row: int, names: list[str]) -> Estimate:
    """Return an Estimate for one, for a fit, or for parameters by name. The study wants `names`."""
    if isinstance(answer, Estimate):
        return answer
    # A Fit belongs to a higher layer.
    estimation: Any = getattr(answer, "_estimation", None)
    if isinstance(getattr(estimation, "estimates", None), Estimates):
        return _of_fit(estimation.estimates, estimation.path, paths.view(row), names)
    if _by_label(answer, "values") is not None or hasattr(answer, "keys"):
        return Estimate(answer)
    raise InputError(
        "an estimator must return stableou.Estimate, a fit, or a dict of estimates by name, "
        f"not {type(answer).__name__}."
    )


def _of_fit(fit: Estimates, fitted: Path, path: Path, names: list[str]) -> Estimate:
    """Return a fit of `fitted` as an estimate for `path`. Parameters that the study lacks become extras."""
    values, stderr = np.full((2, len(names)), np.nan)
    status = Status(fit.status[0])
    if not usable(status):
        return Estimate(values, status=f"{status.label}: {status.meaning}")
    labels = fit.layout.labels(_coefficient_names(fitted, path)[: fit.layout.q])
    shared = [place for place, name in enumerate(labels) if name in names]
    places = [names.index(labels[place]) for place in shared]
    cov = np.full((len(names), len(names)), np.nan)
    values[places], stderr[places] = fit.values[0, shared], fit.stderr[0, shared]
    cov[np.ix_(places, places)] = fit.cov[0][np.ix_(shared, shared)]
    extras = {name: value for name, value in zip(labels, fit.values[0], strict=True) if name not in names}
    word = "ok" if status == Status.OK else "warning"
    return Estimate(values, stderr, cov, status=word, extras=extras, log_sigma=fit.log_sigma)


def _coefficient_names(fitted: Path, path: Path) -> list[str]:
    """Return the study's name for each of the fit's coefficients, which may have other covariates."""
    wanted = path.layout.names[path.layout.mu]
    rows = np.minimum(np.searchsorted(path.t, fitted.t[:-1] - 1e-9 * path.h), path.n)
    names = []
    for place, column in enumerate(fitted.x[:-1].T):
        same = [k for k in range(path.q) if _is_part_of(column, path.x[:, k], rows)]
        if same:
            names.append(wanted[place if place in same else same[0]])
        else:
            names.append(f"other_mu{place + 1}")
    return names


def _is_part_of(column: Array, covariate: Array, rows: NDArray[np.intp]) -> bool:
    """Return whether the column is the covariate at these rows, or over any stretch of it."""
    if np.array_equal(covariate[rows], column):
        return True
    starts = np.flatnonzero(covariate[: max(len(covariate) - len(column) + 1, 0)] == column[0])
    return any(np.array_equal(covariate[start : start + len(column)], column) for start in starts)


def _store(estimate: Estimate, estimates: Estimates, row: int) -> None:
    """Check the whole estimate, and then store it. On so few numbers, lists are quicker than arrays."""
    (rows, size), names = estimates.values.shape, estimates.layout.names
    if estimate.status not in _USABLE:
        estimates.status[row], estimates.messages[row] = Status.FAILED, str(estimate.status)[:LONGEST_MESSAGE]
        return
    _refuse_unclear_order(estimate, names)
    values = _shaped(estimate.values, "values", (size,), names).tolist()
    cov = None if estimate.cov is None else _shaped(estimate.cov, "cov", (size, size), names)
    stderr = [] if estimate.stderr is None else _shaped(estimate.stderr, "stderr", (size,), names).tolist()
    spreads = stderr if cov is None else cov.diagonal().tolist() + stderr
    if any(spread < 0 for spread in spreads):
        raise InputError("a standard error or a variance is negative.")
    intervals = {}
    for level, ends in estimate.intervals.items():
        intervals[_level(level)] = _shaped(ends, f"intervals[{level}]", (size, 2), names)
    extras, remarks = _split_extras(estimate.extras)
    if any(map(math.isinf, values)) or (all(map(math.isnan, values)) and not extras):
        estimates.status[row], estimates.messages[row] = Status.FAILED, "no finite estimate"
        return
    if problem := _impossibility(estimates.layout, values, spreads, intervals, extras):
        raise FailedCall(Status.IMPOSSIBLE, problem)

    estimates.status[row], estimates.values[row] = _USABLE[estimate.status], values
    if cov is not None:
        estimates.cov[row], estimates.stderr[row] = _if_definite(cov), np.sqrt(cov.diagonal())
    if stderr:
        estimates.stderr[row] = stderr
    for level, ends in intervals.items():
        if level not in estimates.intervals:
            estimates.intervals[level] = np.full((rows, size, 2), np.nan)
        estimates.intervals[level][row] = ends
    for name, value in extras.items():
        if name not in estimates.extras:
            estimates.extras[name] = np.full(rows, np.nan)
        estimates.extras[name][row] = value
    if remarks:
        estimates.messages[row] = "; ".join(remarks)[:LONGEST_MESSAGE]
    if estimate.log_sigma:
        estimates.logged_rows.add(row)


def _split_extras(extras: Mapping[str, Any]) -> tuple[dict[str, float], list[str]]:
    """Return the extras that are numbers, with NaN for None, and the others as text for the fit's message."""
    numbers, remarks = {}, []
    for key, value in extras.items():
        name = str(key)
        if not name.isprintable():
            raise InputError(f"the name of an extra must be printable text, not {name!a}.")
        try:
            numbers[name] = math.nan if value is None else float(value)
        except (TypeError, ValueError):
            remarks.append(f"{name} = {value}")
    return numbers, remarks


def _impossibility(
    layout: Layout,
    values: list[float],
    spreads: list[float],
    intervals: dict[float, Array],
    extras: dict[str, float],
) -> str:
    """Return, in words, a value that no sound estimator gives and that could pass for coverage or power."""
    for slot, value in zip(layout.slots, values, strict=True):
        if value <= 0 and slot.logged:
            return f"the estimate of {slot.name} is not positive"
    if math.inf in spreads:
        return f"the standard error of {layout.names[spreads.index(math.inf) % len(values)]} is infinite"
    for level, ends in intervals.items():
        faults = {"is reversed": ends[:, 0] > ends[:, 1], "has one end": np.isnan(ends).sum(axis=1) == 1}
        for fault, where in faults.items():
            if where.any():
                return f"the interval for {layout.names[where.argmax()]} at level {level:g} {fault}"
    for name, value in extras.items():
        if name.startswith("p_") and (value < 0 or value > 1):
            return f"the p-value {name} lies outside 0 to 1"
    return ""


def _if_definite(cov: Array) -> Array:
    """Return the covariance, or NaN if it bounds no ellipsoid, where rounding would still give a p-value."""
    if not np.isfinite(cov).all():
        return cov
    spreads = np.sqrt(cov.diagonal())
    if spreads.all():
        correlation = cov / spreads / spreads[:, np.newaxis]
        if np.linalg.eigvalsh(correlation)[0] > 4 * len(cov) * np.finfo(float).eps:
            return cov
    return np.full_like(cov, np.nan)


def _shaped(values: Any, name: str, shape: tuple[int, ...], names: list[str]) -> Array:
    """Return an array in the order of `names`. What has labels is read by them, with NaN for the others."""
    if values is None:
        return np.full(shape, np.nan)
    rows = _by_label(values, name)
    if rows is None:
        array = real_array(values, name)
        if array.shape != shape:
            raise InputError(f"{name} must have shape {shape}, for {', '.join(names)}, not {array.shape}.")
        return array
    if "mu" in rows and "mu" not in names:
        entries = rows.pop("mu")
        labelled = _by_label(entries, name)
        if labelled is None:
            entries = real_array(entries, name).reshape(-1, *shape[1:])
            rows |= {f"mu{k + 1}": entry for k, entry in enumerate(entries)}
        else:
            rows |= {"mu1": entries} if name == "cov" else labelled
    array = np.full(shape, np.nan)
    for label, row in rows.items():
        if label not in names:
            raise InputError(f"{name} has {label!r}, but the parameters are {', '.join(names)}.")
        if name == "cov":
            row = _shaped(row, f"cov[{label!r}]", shape[1:], names)
        array[names.index(label)] = real_array(row, f"{name}[{label!r}]")
    return array


def _by_label(values: Any, name: str) -> dict[Any, Any] | None:
    """Return the entries or rows by their labels, or None if they have only positions."""
    if isinstance(values, Parameters):
        return dict(vars(values))
    if isinstance(values, Mapping):
        return dict(values)
    if hasattr(values, "_asdict"):
        return dict(values._asdict())
    if hasattr(values, "dims"):
        values = values.to_pandas()
    if not hasattr(values, "iloc"):
        return None
    labels = list(values.index)
    if labels == list(range(len(values))):
        return None
    if len(set(labels)) < len(labels):
        raise InputError(f"{name} has a label twice: {', '.join(map(str, labels))}.")
    return {label: values.iloc[place] for place, label in enumerate(labels)}


def _refuse_unclear_order(estimate: Estimate, names: list[str]) -> None:
    """Refuse an unlabelled array beside a Series in another order than ours: it could be in either."""
    if isinstance(estimate.values, dict | Parameters):
        return
    labels = list(_by_label(estimate.values, "values") or names)
    if labels == names or sorted(map(str, labels)) != sorted(names):
        return
    intervals = {f"intervals[{level}]": ends for level, ends in estimate.intervals.items()}
    for name, part in {"stderr": estimate.stderr, "cov": estimate.cov, **intervals}.items():
        if part is not None and _by_label(part, name) is None:
            raise InputError(
                f"values is in the order {', '.join(labels)}, and {name} has no labels. Label it too, or "
                f"put both in the order {', '.join(names)}."
            )


def _level(level: float) -> float:
    if not 0 < finite_number(level, "a level") < 1:
        raise InputError(f"the level of an interval must lie between 0 and 1, not {level}.")
    return float(level)
