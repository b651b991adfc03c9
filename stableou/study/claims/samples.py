"""What a part measures in one cell: a number for each replicate.

A replicate that did not run holds NaN. One that failed, or lacks what others have, holds the worst value.
"""

from functools import cached_property

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.study.claims.selection import CellFacts
from stableou.study.experiment.ou import norming_at
from stableou.study.measures.fits import Fits, fault_counts, only_failures_speak, or_worst
from stableou.study.spec.claims import ClaimPart
from stableou.study.spec.design import links_of

_DEFAULT_QUANTITY = {"efficiency": "standardised", "median": "normalised"}


def quantity_of(part: ClaimPart) -> str:
    if part.kind == "law" and part.quantity is None:
        return "studentised" if part.law == "normal" else "normalised"
    return part.quantity or _DEFAULT_QUANTITY.get(str(part.kind), "error")


def stored_cells(replicates: xr.Dataset) -> list[CellFacts]:
    columns = {name: replicates[name].values for name in replicates.attrs["factors"].split()}
    in_grid, planned, truth = (replicates[name].values for name in ("in_grid", "planned", "truth"))
    grids, estimators, parameters = (labels(replicates, name) for name in ("grid", "estimator", "parameter"))
    links = {name: links_of(replicates.attrs, name) for name in grids}
    return [
        CellFacts(
            index,
            {
                name: (float if column.dtype.kind in "fiu" else str)(column[index])
                for name, column in columns.items()
            },
            {name: links[name] for name, member in zip(grids, in_grid[index], strict=True) if member},
            [name for name, count in zip(estimators, planned[index], strict=True) if count],
            [name for name, value in zip(parameters, truth[index], strict=True) if not np.isnan(value)],
        )
        for index in range(replicates.sizes["cell"])
    ]


def labels(replicates: xr.Dataset, dimension: str) -> list[str]:
    return [str(name) for name in replicates[dimension].values] if dimension in replicates.dims else []


def statistic(replicates: xr.Dataset, cell: CellFacts, name: str) -> Array:
    """A statistic that is missing on a replicate that was run has failed."""
    names = labels(replicates, "statistic")
    if name not in names:
        return np.full(replicates.sizes["replicate"], np.nan)
    values = replicates["statistic_value"].isel(cell=cell.index, statistic=names.index(name)).values.copy()
    if "statistic_reached" in replicates.variables:
        reached = replicates["statistic_reached"].values[cell.index, names.index(name)]
    else:
        reached = np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1
    computed = values[:reached]
    computed[np.isnan(computed)] = np.inf
    return values


class CellSamples:
    """One estimator's samples in one cell, by the name of the parameter, extra or statistic."""

    def __init__(
        self,
        replicates: xr.Dataset,
        part: ClaimPart,
        cell: CellFacts,
        estimator: str | None,
        drops_failures: bool = False,
    ) -> None:
        self.replicates, self.part, self.cell, self.estimator = replicates, part, cell, estimator
        self._drops_failures = drops_failures

    def by_name(self) -> dict[str, Array]:
        part = self.part
        if part.statistic:
            return {name: statistic(self.replicates, self.cell, name) for name in part.statistic}
        fits = self._fits
        with np.errstate(all="ignore"):
            if part.extra:
                names = labels(self.replicates, "extra")
                blank = np.full(len(fits.failed), np.nan)
                columns = {
                    name: fits.extras[:, names.index(name)] if name in names else blank for name in part.extra
                }
                return {name: self._padded(values, np.inf) for name, values in columns.items()}
            if part.quantity == "centred":
                return {"": self._centred()}
            if part.kind == "risk" or part.quantity == "distance":
                return {"": self._excess_loss() if part.kind == "risk" else self._distance()}
            return self._by_parameter()

    def faults(self, name: str) -> str:
        """What is wrong with a parameter's fits that did not fail."""
        if name not in self.cell.parameters:
            return ""
        counts = fault_counts(self._fits.faults[:, list(self.cell.parameters).index(name)], self._fits.failed)
        return "; ".join(f"{count:,} fit(s) have {fault}" for fault, count in counts.items())

    @cached_property
    def _fits(self) -> Fits:
        return self._fits_of(self.estimator)

    def _fits_of(self, estimator: str | None) -> Fits:
        return Fits(
            self.replicates, self.cell.index, labels(self.replicates, "estimator").index(str(estimator))
        )

    @cached_property
    def _norming(self) -> Array:
        n, T = int(self.cell.factors["n"]), float(self.cell.factors["T"])
        return norming_at(self.cell.parameters, self._fits.truth, n, T)

    def _by_parameter(self) -> dict[str, Array]:
        fits, part, names = self._fits, self.part, list(self.cell.parameters)
        if part.kind == "coverage":
            level = part.level or 0.95
            table, worst = np.column_stack([fits.covered(level), fits.jointly_covered(level)]), 0.0
            names.append("joint")
        else:
            quantity, worst = quantity_of(part), np.inf
            table = self._normalised(fits.error) if quantity == "normalised" else getattr(fits, quantity)
        samples = {}
        for name, values in zip(names, table.T, strict=True):
            offered = not only_failures_speak(values, fits.failed)
            if (name in part.parameter) if part.parameter else (offered and name != "joint"):
                samples[name] = self._padded(values, worst if offered else np.nan)
        return samples

    def _normalised(self, errors: Array) -> Array:
        """phi_n^-1 times each row, so that a parameter that is not estimated spoils no earlier one."""
        phi = self._norming
        scaled = errors / np.diag(phi)
        for row, column in np.argwhere(np.tril(phi, -1)):
            scaled[:, row] -= scaled[:, column] * phi[row, column] / phi[row, row]
        return scaled

    def _together(self, table: Array) -> list[int]:
        """The columns that enter a distance or a loss."""
        names = list(self.cell.parameters)
        offered = [name for name, values in zip(names, table.T, strict=True) if not np.isnan(values).all()]
        return [names.index(name) for name in self.part.parameter or offered or names if name in names]

    def _distance(self) -> Array:
        fits, other = self._fits, self._fits_of(self.part.reference)
        both = fits.ran & other.ran
        gaps = self._normalised(fits.estimate[both[fits.ran]] - other.estimate[both[other.ran]])
        distance = np.linalg.norm(gaps[:, self._together(gaps)], axis=1)
        values = np.full(len(both), np.nan)
        values[both] = or_worst(distance, fits.failed[both[fits.ran]] | other.failed[both[other.ran]], np.inf)
        return values

    def _centred(self) -> Array:
        """The length of the error less phi_n I_n^-1 Delta_n, with each entry over the path's bound."""
        fits, names = self._fits, self.cell.parameters
        centre = np.column_stack([statistic(self.replicates, self.cell, f"centre_{name}") for name in names])
        bound = self.replicates["bound"].isel(cell=self.cell.index).values[np.ix_(fits.ran, fits.columns)]
        stretch = self.part.scale if self.part.kind == "vanishes" and self.part.scale else 1.0
        gaps = (fits.error - stretch * centre[fits.ran]) / bound
        lengths = self._padded(np.linalg.norm(gaps[:, self._together(gaps)], axis=1), np.inf)
        return np.where(np.isnan(centre).all(axis=1), np.nan, lengths)

    def _excess_loss(self) -> Array:
        """The loss, less its mean under the normal law with this path's inverse information."""
        fits, scale = self._fits, self.part.scale or 1.0
        errors = self._normalised(fits.error) / scale
        chosen = self._together(errors)
        loss = or_worst(-np.expm1(-(errors[:, chosen] ** 2).sum(axis=1) / 2), fits.failed, 1.0)
        stored = self.replicates["information"].isel(cell=self.cell.index).values
        information = self._norming.T @ stored[np.ix_(fits.ran, fits.columns, fits.columns)] @ self._norming
        # det(1 + C/c^2) over the chosen block of C = I^-1 is det(I + E/c^2)/det(I), E the block's identity.
        widened = information + np.diag(np.isin(range(errors.shape[1]), chosen)) / scale**2
        bound = -np.expm1((np.linalg.slogdet(information)[1] - np.linalg.slogdet(widened)[1]) / 2)
        return self._padded(loss - np.nan_to_num(np.clip(bound, 0, 1)), None)

    def _padded(self, values: Array, worst: float | None) -> Array:
        fits = self._fits
        padded = np.full(len(fits.ran), np.nan)
        if self._drops_failures:
            padded[fits.ran] = np.where(fits.failed, np.nan, values)
        else:
            padded[fits.ran] = values if worst is None else or_worst(values, fits.failed, worst)
        return padded


def among_successes(
    replicates: xr.Dataset, part: ClaimPart, cell: CellFacts, estimator: str | None, name: str
) -> Array:
    """One of a cell's samples, with NaN for each replicate that failed."""
    samples = CellSamples(replicates, part, cell, estimator, drops_failures=True).by_name()
    values = samples.get(name, np.full(replicates.sizes["replicate"], np.nan))
    return np.where(np.isinf(values), np.nan, values)
