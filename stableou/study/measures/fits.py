"""One estimator's replicates in a cell, read from a stored study."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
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

Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

# The size of array to aim at. Small cells are read together, and a large one a few columns at a time.
MOST_NUMBERS = 2**20
# So many successes tell whether an estimator's intervals are Wald's.
_WALD_CHECKS = 200


@dataclass(frozen=True, eq=False)
class Fits:
    """Arrays have a row for each replicate that ran, and a column for each of the cell's parameters.

    The rows of failures hold NaN. Each array is read when it is first used. With a list of cells, which
    must be `alike`, the arrays have a first axis over those.
    """

    replicates: xr.Dataset
    cell: int | list[int]
    estimator: int
    # With planned looks: the one whose replicates are read. By default, the last.
    look: int | None = None
    # The parameters and the extras that are read, if not all. `split` sets it.
    chosen: slice | None = None

    @cached_property
    def ran(self) -> Flags:
        """Which of the file's replicates are rows here."""
        ran = self._shared("status") != Status.NOT_RUN
        if self.look and "look" in self.replicates.variables:
            ran[count_at(self.look, int(self._shared("look")), int(self._shared("planned"))) :] = False
        return ran

    @cached_property
    def columns(self) -> Indices:
        """Which of the file's parameters are columns here."""
        return self._parameters[self.chosen or slice(None)]

    @cached_property
    def extra_columns(self) -> Indices:
        """Which of the file's extras are columns of `extras`."""
        count = self.replicates.sizes["extra"] if "extra_value" in self.replicates.variables else 0
        return np.arange(count)[self.chosen or slice(None)]

    @cached_property
    def layout(self) -> Layout:
        names = self.replicates.variables["parameter"].values[self.columns].tolist()
        is_users = "own_model" in self.replicates.variables and self._shared("own_model")
        return own_layout(names) if is_users else Layout.of(names)

    @property
    def extra_names(self) -> list[str]:
        return [str(self.replicates.variables["extra"].values[column]) for column in self.extra_columns]

    @cached_property
    def status(self) -> NDArray[np.integer]:
        return self._read("status")

    @cached_property
    def failed(self) -> Flags:
        return failed(self.status)

    @cached_property
    def truth(self) -> Array:
        """By column, in a shape that broadcasts against the estimates."""
        truth = self._read("truth")
        return truth[:, np.newaxis] if isinstance(self.cell, list) else truth

    @cached_property
    def estimate(self) -> Array:
        return self._of_successes("estimate")

    @cached_property
    def stderr(self) -> Array:
        return self._of_successes("stderr")

    @cached_property
    def pvalue(self) -> Array:
        return self._of_successes("pvalue")

    @cached_property
    def joint_pvalue(self) -> Array:
        return self._of_successes("joint_pvalue")

    @cached_property
    def extras(self) -> Array:
        return self._of_successes("extra_value") if self.extra_names else np.empty((*self.failed.shape, 0))

    @cached_property
    def log_sigma(self) -> bool:
        """Whether Wald's interval for sigma is taken on the log scale."""
        return bool(self._shared("log_sigma"))

    @cached_property
    def known(self) -> Flags:
        """By column: whether the estimator takes that parameter as known."""
        return self._known[self.columns]

    @cached_property
    def is_target(self) -> Flags:
        """By column: whether it is derived from the parameters."""
        if "simulated" not in self.replicates.variables:
            return np.zeros(len(self.columns), bool)
        return np.isnan(self._shared("simulated")[self.columns])

    @property
    def error(self) -> Array:
        return self.estimate - self.truth

    @property
    def log_sigma_error(self) -> Array:
        """Errors, with sigma's as sigma log(estimate / sigma), which has the same unit and the same bound."""
        errors, logged = self.error, self.layout.logged
        sigma = self.truth[..., logged]
        errors[..., logged] = sigma * np.log(np.maximum(self.estimate[..., logged], 0) / sigma)
        return errors

    @property
    def standardised(self) -> Array:
        """Errors over each path's bound, with sigma on the log scale. A failure's are infinite."""
        errors = self.log_sigma_error / self.bound
        errors[self.failed] = np.inf
        return errors

    @property
    def studentised(self) -> Array:
        """Errors over the estimator's standard errors, on the scale of its Wald intervals."""
        if not self.log_sigma:
            return self.error / self.stderr
        return (
            self.log_sigma_error / self.stderr * np.where(self.layout.logged, self.estimate / self.truth, 1)
        )

    @cached_property
    def path_bound(self) -> Array:
        """An efficient estimator's standard errors on each path, whether or not this one failed there."""
        bound = self._read("bound").astype(np.float64)
        if self.is_target.any():
            bound[..., self.is_target] = self._bound_given(np.zeros_like(self._known))[..., self.is_target]
        return bound

    @cached_property
    def bound(self) -> Array:
        """An efficient estimator's standard errors, if it knows the parameters that this one was told."""
        return self._bound_given(self._known) if self._known.any() else self.path_bound

    @cached_property
    def information_thirds(self) -> NDArray[np.int8]:
        """With the columns first: 0, 1 or 2 for each third of the paths, from the least information up.

        A path's information is told by its bound. In a model that has none it is told by the standard error,
        and a fit that lacks one has the least.
        """
        width = np.moveaxis(self.path_bound, -1, 0)
        unbounded = np.isnan(width).all(axis=-1, keepdims=True)
        if unbounded.any():
            width = np.where(unbounded, np.moveaxis(self.stderr, -1, 0), width)
        # Where all paths have the same information, as on beta, rounding errors must not rank them.
        mantissa, exponent = np.frexp(width)
        width = np.ldexp(mantissa.round(8), exponent)
        order = np.argsort(np.where(np.isnan(width), -np.inf, -width), axis=-1, kind="stable")
        count, thirds = order.shape[-1], np.zeros(order.shape, np.int8)
        for third in (1, 2):
            np.put_along_axis(thirds, order[..., third * count // 3 :], third, axis=-1)
        return thirds

    @cached_property
    def has_interval(self) -> Flags:
        """Whether a fit gave a p-value, or else an interval at some level."""
        found = ~np.isnan(self.pvalue)
        if "lower" in self.replicates.variables:
            found |= ~np.isnan(self._of_successes("lower")).all(axis=-1)
        return found

    def covered(self, level: float) -> Array:
        """Return 1 where the interval holds the truth, 0 where it does not or the fit failed, else NaN."""
        covered = covers(self.pvalue, self._stored_intervals(level), self.truth, level)
        covered[self.failed] = 0
        return covered

    def intervals(self, level: float) -> Array:
        """Return the ends of the intervals that `covered` judges: NaN where only p-values are stored."""
        is_wald = self._is_wald
        ends = wald_intervals(self.estimate, self.stderr, level, self.log_sigma, self.layout)
        np.copyto(ends, np.nan, where=~is_wald[..., np.newaxis])
        if (stored := self._stored_intervals(level)) is not None:
            np.copyto(ends, stored, where=~np.isnan(stored).any(axis=-1, keepdims=True))
        return ends

    def padded(self, values: NDArray[Any]) -> Array:
        """Return numbers for the replicates that ran, along the last axis, with NaN for the file's others."""
        if values.shape[-1] == len(self.ran):
            return values.astype(np.float64)
        padded = np.full((*values.shape[:-1], len(self.ran)), np.nan)
        padded[..., self.ran] = values
        return padded

    def split(self, count: int) -> Iterator["Fits"]:
        """Yield these fits in parts that are small enough to hold, which share out so many columns."""
        width = max(1, MOST_NUMBERS // max(1, self.status.size))
        for first in range(0, count, width):
            yield self if count <= width else replace(self, chosen=slice(first, first + width))

    @cached_property
    def _parameters(self) -> Indices:
        """Those of the file that the cell has."""
        return np.flatnonzero(~np.isnan(self._shared("truth")))

    @cached_property
    def _known(self) -> Flags:
        """By parameter of the file."""
        if "known" not in self.replicates.variables:
            return np.zeros(self.replicates.sizes["parameter"], bool)
        return self._shared("known")

    @cached_property
    def _is_wald(self) -> Flags:
        """By cell and column: whether the stored p-values are those of Wald's test."""
        checked = ~self.failed & ((~self.failed).cumsum(axis=-1) <= _WALD_CHECKS)
        rows = np.flatnonzero(np.atleast_2d(checked).any(axis=0))
        # Not `pvalue`, which would stay in memory while the intervals of a long column are computed.
        stored = self._of_successes("pvalue")[..., rows, :]
        gaps = np.abs(stored - 2 * ndtr(-np.abs(self.studentised[..., rows, :])))
        return ~((gaps > 1e-6) & checked[..., rows, np.newaxis]).any(axis=-2, keepdims=True)

    def _bound_given(self, known: Flags) -> Array:
        """Return the bounds that follow from each path's information, if these parameters are known."""
        variables, kept = self.replicates.variables, self._parameters
        most = max(1, MOST_NUMBERS // len(known) ** 2)
        bounds = []
        for cell in np.atleast_1d(self.cell).tolist():
            gradients = variables["gradient"][cell].values if "gradient" in variables else np.eye(len(known))
            gradients = gradients[np.ix_(kept, kept)]
            for first in range(0, len(self.ran), most):
                rows = slice(first, first + most)
                if self.ran[rows].any():
                    stored = variables["information"][cell, rows].values
                    information = stored[np.ix_(self.ran[rows], kept, kept)]
                    bounds.append(_bounds(information, gradients, known[kept])[:, self.chosen or slice(None)])
        return np.concatenate(bounds or [np.empty(0)]).reshape(*self.failed.shape, len(self.columns))

    def _stored_intervals(self, level: float) -> Array | None:
        """Return the ends that the estimator itself gave, if any estimator gave some at this level."""
        if "lower" not in self.replicates.variables:
            return None
        matches = np.flatnonzero(np.abs(self.replicates.variables["interval_level"].values - level) < 1e-9)
        if len(matches) == 0:
            return None
        at = int(matches[0])
        return np.stack([self._of_successes(end, interval_level=at) for end in ("lower", "upper")], axis=-1)

    def _of_successes(self, name: str, **where: int) -> Array:
        values = self._read(name, **where).astype(np.float64)
        values[self.failed] = np.nan
        return values

    def _read(self, name: str, **where: int) -> NDArray[Any]:
        """Return a variable's values in these cells, rows and columns."""
        variable = self.replicates.variables[name]
        cells = _as_slice(np.array(self.cell)) if isinstance(self.cell, list) else self.cell
        places = {"cell": cells, "estimator": self.estimator, "replicate": self._rows, **where}
        places |= {"parameter": _as_slice(self.columns), "extra": _as_slice(self.extra_columns)}
        return variable.isel(places, missing_dims="ignore").values

    @cached_property
    def _rows(self) -> slice | Indices:
        return _as_slice(np.flatnonzero(self.ran))

    def _shared(self, name: str) -> NDArray[Any]:
        """Return all of a variable that is the same in each of these cells."""
        places = {"cell": np.atleast_1d(self.cell)[0], "estimator": self.estimator}
        return self.replicates.variables[name].isel(places, missing_dims="ignore").values


def alike(replicates: xr.Dataset, cells: Sequence[int], *estimators: int) -> Iterator[list[int]]:
    """Yield the cells in which these estimators ran, in groups that one `Fits` can hold.

    A study may have thousands of small cells, and measuring them one by one takes many times as long.
    """
    variables, sizes = replicates.variables, replicates.sizes
    most = max(1, MOST_NUMBERS // max(1, sizes["replicate"] * max(sizes["parameter"], sizes.get("extra", 0))))
    traits = [np.isnan(variables["truth"].values), variables["log_sigma"].values[:, estimators]]
    if "own_model" in variables:
        traits.append(variables["own_model"].values)
    if "known" in variables:
        traits.append(variables["known"].values[:, estimators])
    ordered = sorted(cells)
    for start in range(0, len(ordered), most):
        some, groups = ordered[start : start + most], defaultdict(list)
        ran = np.stack([variables["status"][some, k].values != Status.NOT_RUN for k in estimators], axis=1)
        for cell, rows in zip(some, ran, strict=True):
            if rows.any(axis=1).all():
                groups[rows.tobytes(), *(trait[cell].tobytes() for trait in traits)].append(cell)
        yield from groups.values()


def covers(pvalue: Array, ends: Array | None, truth: Array | float, level: float) -> Array:
    """Return 1 where the interval holds the truth, 0 where it does not, and NaN where there is none.

    An estimator's own `ends`, (lower, upper) along the last axis, decide where it gave them.
    """
    covered = np.where(np.isnan(pvalue), np.nan, accepts(pvalue, level))
    if ends is None:
        return covered
    return np.where(np.isnan(ends).any(axis=-1), covered, (ends[..., 0] <= truth) & (truth <= ends[..., 1]))


def count_at(look: int, reached: int, count: int) -> int:
    """Return the replicates that there were at a look, if there are `count` at the one `reached`."""
    return count // 2 ** max(reached - look, 0)


def _as_slice(indices: Indices) -> slice | Indices:
    """Return consecutive indices as a slice, which is far quicker to read from a file."""
    if len(indices) == 0:
        return slice(0)
    return slice(indices[0], indices[-1] + 1) if (np.diff(indices) == 1).all() else indices


def _bounds(information: Array, gradients: Array, known: Flags) -> Array:
    """Return the root of g' I^-1 g over the unknown parameters, for each path's I and each gradient g.

    It is NaN where I is not positive definite, or says nothing of a parameter on which g depends.
    """
    # At beta = 2 the information says nothing of beta.
    free = ~known & (np.diagonal(information, axis1=1, axis2=2) > 0).any(axis=0)
    unbounded = (gradients[:, ~free & ~known] != 0).any(axis=1)
    # The matrices are scaled first, so that the parameters' units do not matter.
    matrices = information[:, free][:, :, free]
    roots = np.sqrt(np.diagonal(matrices, axis1=1, axis2=2))
    scaled = matrices / roots[:, :, np.newaxis] / roots[:, np.newaxis, :]
    finite = np.isfinite(scaled).all(axis=(1, 2))
    values, axes = np.linalg.eigh(scaled[finite])
    turned = (gradients[:, free] / roots[finite, np.newaxis]) @ axes
    variances = np.full((len(matrices), len(gradients)), np.nan)
    variances[finite] = (turned**2 / np.where(values > 1e-14, values, np.nan)[:, np.newaxis]).sum(axis=2)
    return np.where((variances > 0) & ~unbounded, variances, np.nan) ** 0.5
