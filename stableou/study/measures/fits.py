"""One estimator's replicates in a cell, read from a stored study."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from stableou.base.checks import Array
from stableou.estimators.status import Status, failed
from stableou.inference.intervals.wald import accepts, wald_intervals
from stableou.model.layout import Layout
from stableou.study.experiment.protocol import own_layout
from stableou.study.measures.metrics import Samples, quantile

# The most numbers in an array of all columns. A larger cell is read in parts, for a few columns at a time.
MOST_NUMBERS = 2**20
# What one parameter can lack in a fit that did not fail.
FAULTS = ("no estimate", "no interval")


def covers(pvalue: Array, ends: Array | None, truth: Any, level: float) -> Array:
    """1 where the interval holds the truth, 0 where it does not, NaN where there is none.

    An estimator's own `ends`, (lower, upper) along the last axis, decide where it gave them.
    """
    covered = np.where(np.isnan(pvalue), np.nan, accepts(pvalue, level))
    if ends is None:
        return covered
    return np.where(np.isnan(ends).any(axis=-1), covered, (ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def only_failures_speak(values: Array, failed: NDArray[np.bool_]) -> Any:
    """Whether there are successes and none has a value: the estimator does not offer this quantity."""
    return ~failed.all(axis=-1) & (failed | np.isnan(values)).all(axis=-1)


def or_worst(values: Array, failed: NDArray[np.bool_], worst: float) -> Array:
    """A fit that failed gets the worst value, and so does one that lacks a number which others gave."""
    filled = np.where(failed | np.isnan(values), worst, values)
    filled[only_failures_speak(values, failed)] = np.nan
    return filled


def fault_counts(faults: Array, failed: NDArray[np.bool_]) -> dict[str, Any]:
    """Return how many of a parameter's successes have each fault. To give none an interval is no fault."""
    sound, no_estimate, no_interval = (np.count_nonzero((faults == k) & ~failed, axis=-1) for k in range(3))
    counts = no_estimate * (sound + no_interval > 0), no_interval * (sound > 0)
    return dict(zip(FAULTS, counts, strict=True))


def over_median(values: Array) -> Array:
    """Return the values over their median along the last axis, which leaves out NaN."""
    return values / np.expand_dims(Samples(values).measure(quantile, 0.5).value, -1)


def count_at(look: int, reached: int, count: int) -> int:
    """Return the replicates that there were at a look, if there are `count` at the one `reached`."""
    return int(count) // 2 ** max(int(reached) - look, 0)


def alike(replicates: xr.Dataset, cells: Sequence[int], *estimators: int) -> Iterator[list[int]]:
    """The cells in which these estimators ran, in groups that one `Fits` can hold."""
    variables, sizes = replicates.variables, replicates.sizes
    most = max(1, MOST_NUMBERS // max(1, sizes["replicate"] * max(sizes["parameter"], sizes.get("extra", 0))))
    traits = [np.isnan(variables["truth"].values), variables["log_sigma"].values[:, estimators]]
    traits += [variables["own_model"].values] if "own_model" in variables else []
    # The bounds of targets, and of estimators that know a parameter, are computed cell by cell.
    if "gradient" in variables:
        traits.append(np.arange(sizes["cell"]))
    elif "known" in variables:
        traits.append(
            variables["known"].values[:, estimators].any(axis=(1, 2)) * (1 + np.arange(sizes["cell"]))
        )
    ordered = sorted(cells)
    for start in range(0, len(ordered), most):
        some, groups = ordered[start : start + most], defaultdict(list)
        ran = np.stack([variables["status"][some, k].values != Status.NOT_RUN for k in estimators], axis=1)
        for cell, rows in zip(some, ran, strict=True):
            if rows.any(axis=1).all():
                groups[rows.tobytes(), *(trait[cell].tobytes() for trait in traits)].append(cell)
        yield from groups.values()


@dataclass(frozen=True, eq=False)
class Fits:
    """Arrays have a row for each replicate that ran and a column for each of the cell's parameters.

    Padding is left out, and the rows of failures hold NaN. Each array is read when first used.
    Small cells that are `alike` may be read together: their rows then follow one another.
    """

    replicates: xr.Dataset
    cell: int | list[int]
    estimator: int
    # With planned looks: the one whose replicates are read. By default, the last.
    look: int | None = None

    @cached_property
    def ran(self) -> NDArray[np.bool_]:
        """Which of the file's replicates are rows here."""
        ran = self._all_status[0] != Status.NOT_RUN
        if self.look and "look" in self.replicates.variables:
            ran[count_at(self.look, self._stored("look")[0], self._stored("planned")[0]) :] = False
        return ran

    @cached_property
    def columns(self) -> NDArray[np.intp]:
        """Which of the file's parameters are columns here."""
        return np.flatnonzero(~np.isnan(self._stored("truth")[0]))

    @cached_property
    def status(self) -> NDArray[np.integer]:
        return self._all_status[:, self.ran].ravel()

    @cached_property
    def failed(self) -> NDArray[np.bool_]:
        return failed(self.status)

    @cached_property
    def truth(self) -> Array:
        """By column; for several cells, by row too."""
        truth = self._stored("truth")[:, self.columns]
        return truth[0] if len(truth) == 1 else truth.repeat(np.count_nonzero(self.ran), axis=0)

    @cached_property
    def estimate(self) -> Array:
        return self._by_parameter("estimate")

    @cached_property
    def stderr(self) -> Array:
        return self._by_parameter("stderr")

    @cached_property
    def pvalue(self) -> Array:
        return self._by_parameter("pvalue")

    @property
    def joint_pvalue(self) -> Array:
        return self._rows("joint_pvalue")

    @cached_property
    def extras(self) -> Array:
        return self._rows("extra_value")

    @property
    def extra_names(self) -> list[str]:
        variables = self.replicates.variables
        return variables["extra"].values.tolist() if "extra_value" in variables else []

    @cached_property
    def log_sigma(self) -> bool:
        return bool(self._stored("log_sigma")[0])

    @cached_property
    def error(self) -> Array:
        return self.estimate - self.truth

    @property
    def log_sigma_error(self) -> Array:
        """Errors, with sigma's as sigma log(estimate / sigma), which has the same unit and the same bound."""
        errors, logged = self.error.copy(), self.layout.logged
        sigma = self.truth[..., logged]
        errors[:, logged] = sigma * np.log(np.maximum(self.estimate[:, logged], 0) / sigma)
        return errors

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """By column: whether the estimator takes that parameter as known."""
        stored = "known" in self.replicates.variables
        return self._stored("known")[0, self.columns] if stored else np.zeros(len(self.columns), bool)

    @cached_property
    def path_bound(self) -> Array:
        """An efficient estimator's standard errors on each path, whether or not this one failed there."""
        bound = self._of_paths("bound")[:, self.columns]
        if self.is_target.any():
            bound[:, self.is_target] = self._bound_given(np.zeros_like(self.known))[:, self.is_target]
        return bound

    @property
    def bound(self) -> Array:
        """An efficient estimator's standard errors, if it knows the parameters that this one was told."""
        return self._bound_given(self.known) if self.known.any() else self.path_bound

    @cached_property
    def is_target(self) -> NDArray[np.bool_]:
        """By column: whether it is derived from the parameters."""
        if "simulated" not in self.replicates.variables:
            return np.zeros(len(self.columns), bool)
        return np.isnan(self._stored("simulated")[0, self.columns])

    def _bound_given(self, known: NDArray[np.bool_]) -> Array:
        information = self._stored("information")[0][np.ix_(self.ran, self.columns, self.columns)]
        gradients = np.eye(len(self.columns))
        if "gradient" in self.replicates.variables:
            gradients = self._stored("gradient")[0][np.ix_(self.columns, self.columns)]
        # At beta = 2 the information says nothing of beta.
        free = ~known & (np.diagonal(information, axis1=1, axis2=2) > 0).any(axis=0)
        variances = _quadratic_forms(information[:, free][:, :, free], gradients[:, free])
        unbounded = (gradients[:, ~free & ~known] != 0).any(axis=1)
        return np.where((variances > 0) & ~unbounded, variances, np.nan) ** 0.5

    @cached_property
    def faults(self) -> Array:
        """0, or the number of a fault in FAULTS, counted from 1."""
        lacking = np.isnan(self.pvalue)
        if "lower" in self.replicates.variables:
            lacking &= np.isnan(self._by_parameter("lower")).all(axis=-1)
        return lacking * np.where(np.isnan(self.estimate), 1.0, 2.0)

    @cached_property
    def standardised(self) -> Array:
        """Errors over each path's own bound, with sigma on the log scale. A failure's are infinite."""
        errors = self.log_sigma_error / self.bound
        errors[self.failed] = np.inf
        return errors

    @cached_property
    def studentised(self) -> Array:
        """Errors over the estimator's own standard errors, on the scale of its Wald intervals."""
        errors = (self.log_sigma_error if self.log_sigma else self.error) / self.stderr
        if self.log_sigma:
            errors *= np.where(self.layout.logged, self.estimate / self.truth, 1)
        return errors

    def by_cell(self, rows: NDArray[Any]) -> NDArray[Any]:
        """With the replicates along the last axis, and a list of cells along the one before."""
        return rows.T.reshape(*rows.shape[1:], *np.shape(self.cell), np.count_nonzero(self.ran))

    def padded(self, values: NDArray[Any]) -> Array:
        """Return numbers for the replicates that ran, with NaN added for the file's others."""
        if values.shape[-1] == len(self.ran):
            return values.astype(np.float64)
        padded = np.full((*values.shape[:-1], len(self.ran)), np.nan)
        padded[..., self.ran] = values
        return padded

    def by_column(self, quantity: Callable[["Fits"], Array]) -> Iterator[Array]:
        """Each column, `by_cell`. In a large cell they share memory: use each before taking the next."""
        stored, count = len(self.ran), self.replicates.sizes["parameter"]
        if stored * count <= MOST_NUMBERS:
            yield from self.by_cell(quantity(self))
            return
        rows, together = max(1, MOST_NUMBERS // count), max(1, 8 * MOST_NUMBERS // stored)
        last = int(np.flatnonzero(self.ran).max(initial=0)) + 1
        spans = [slice(start, min(start + rows, last)) for start in range(0, last, rows)]
        parts = [self.replicates.isel(replicate=span) for span in spans if self.ran[span].any()]
        width = quantity(replace(self, replicates=parts[0], look=None)).shape[1]
        held = np.empty((min(together, width), len(self.status)))
        for first in range(0, width, together):
            columns, filled = held[: width - first], 0
            for part in parts:
                values = quantity(replace(self, replicates=part, look=None))[:, first : first + together]
                columns[:, filled : filled + len(values)] = values.T
                filled += len(values)
            yield from self.by_cell(columns.T)

    def covered(self, level: float) -> Array:
        """1 where the interval holds the truth, 0 where it does not or the fit failed, else NaN."""
        covered = covers(self.pvalue, self._own_intervals(level), self.truth, level)
        covered[self.failed] = 0
        return covered

    def jointly_covered(self, level: float) -> Array:
        covered = covers(self.joint_pvalue, None, None, level)
        covered[self.failed] = 0
        return covered

    def intervals(self, level: float) -> Array:
        """The ends of the intervals that `covered` judges: NaN where only their p-values are stored."""
        ends = wald_intervals(self.estimate, self.stderr, level, self.log_sigma, self.layout)
        ends[~self._is_wald] = np.nan
        if (own := self._own_intervals(level)) is not None:
            ends = np.where(np.isnan(own).any(axis=-1, keepdims=True), ends, own)
        return ends

    def lengths(self, level: float) -> Array:
        ends = self.intervals(level)
        return ends[..., 1] - ends[..., 0]

    @cached_property
    def _is_wald(self) -> NDArray[np.bool_]:
        """Whether the stored p-values are those of Wald's test, judging by each cell's first few."""
        count, succeeded = np.count_nonzero(self.ran), ~self.failed
        rows = np.flatnonzero(succeeded & (self.by_cell(succeeded).cumsum(axis=-1).ravel() <= 200))
        gaps = np.abs(self.pvalue[rows] - 2 * ndtr(-np.abs(self.studentised[rows])))
        row, column = np.nonzero(gaps > 1e-6)
        is_wald = np.ones((np.size(self.cell), len(self.columns)), dtype=bool)
        is_wald[rows[row] // count, column] = False
        return is_wald.repeat(count, axis=0)

    @cached_property
    def layout(self) -> Layout:
        names = self.replicates.variables["parameter"].values[self.columns].tolist()
        own = "own_model" in self.replicates.variables and self._stored("own_model")[0]
        return own_layout(names) if own else Layout.of(names)

    def _own_intervals(self, level: float) -> Array | None:
        if "lower" not in self.replicates.variables:
            return None
        matches = np.flatnonzero(np.abs(self.replicates.variables["interval_level"].values - level) < 1e-9)
        if len(matches) == 0:
            return None
        at = int(matches[0])
        return np.stack([self._by_parameter(end, interval_level=at) for end in ("lower", "upper")], axis=-1)

    @cached_property
    def _all_status(self) -> NDArray[np.integer]:
        return self._stored("status")

    def _by_parameter(self, name: str, **where: int) -> Array:
        return self._rows(name, **where)[:, self.columns]

    def _rows(self, name: str, **where: int) -> Array:
        rows = self._of_paths(name, **where)
        rows[self.failed] = np.nan
        return rows

    def _of_paths(self, name: str, **where: int) -> Array:
        stored = self._stored(name, **where).compress(self.ran, axis=1).astype(np.float64, copy=False)
        return stored.reshape(-1, *stored.shape[2:])

    def _stored(self, name: str, **where: int) -> NDArray[Any]:
        """With a first axis over the cells."""
        variable, cells = self.replicates.variables[name], np.atleast_1d(self.cell)
        # A slice is far quicker to read.
        span = slice(cells[0], cells[-1] + 1) if (np.diff(cells) == 1).all() else cells
        places = {"cell": span, "estimator": self.estimator, **where}
        return variable[tuple(places.get(str(dim), slice(None)) for dim in variable.dims)].values


def _quadratic_forms(matrices: Array, vectors: Array) -> Array:
    """Return v' M^-1 v for each matrix and each vector, or NaN if M is not positive definite.

    The matrices are scaled first, so that the parameters' units do not matter.
    """
    roots = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    scaled = matrices / roots[:, :, np.newaxis] / roots[:, np.newaxis, :]
    sound = np.isfinite(scaled).all(axis=(1, 2))
    values, axes = np.linalg.eigh(scaled[sound])
    turned = (vectors / roots[sound, np.newaxis]) @ axes
    result = np.full((len(matrices), len(vectors)), np.nan)
    result[sound] = (turned**2 / np.where(values > 1e-14, values, np.nan)[:, np.newaxis]).sum(axis=2)
    return result
