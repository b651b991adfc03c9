"""What a part measures in one cell: a number for each replicate.

A replicate that did not run holds NaN. One that failed, or lacks what others have, holds the worst value.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.study.claims.selection import CellFacts
from stableou.study.experiment.ou import norming_at
from stableou.study.measures import samples as performance
from stableou.study.measures.catalogue import Measure
from stableou.study.measures.fits import Fits, count_at, fault_counts, or_worst
from stableou.study.spec.claims import ClaimPart
from stableou.study.spec.design import links_of
from stableou.study.spec.fields import suggestion

_DEFAULT_QUANTITY = {"efficiency": "standardised", "median": "normalised"}
_QUANTITIES = {
    "error": performance.counting_failures(performance.errors, np.inf),
    "standardised": performance.standardised,
    "studentised": performance.studentised,
    "noise-free": performance.noise_free,
}


class CellSample(NamedTuple):
    values: Array
    # The replicates that have the worst value in place of one of their own.
    spoilt: NDArray[np.bool_]


def entry_of(part: ClaimPart, measures: Mapping[str, Measure]) -> Measure | None:
    """Return the measure of the catalogue that a part speaks of, if it speaks of one."""
    return measures.get(part.kind if part.kind in ("coverage", "efficiency") else part.measure or "")


def checked_measure(part: ClaimPart, measures: Mapping[str, Measure]) -> Measure:
    """Return the measure that a part names, or refuse keys that do not suit it."""
    entry = entry_of(part, measures)
    if entry is None and part.measure == "size_corrected_power":
        raise InputError("size-corrected power needs the study's key null_hypothesis, such as {lam: 0}")
    if entry is None:
        raise InputError(f"there is no measure {part.measure!r}. {suggestion(part.measure, measures)}")
    for key in ("extra", "statistic", "probability"):
        if key in entry.dims and getattr(part, key) is None:
            raise InputError(f"the measure {part.measure} needs the key {key}")
        if key not in entry.dims and getattr(part, key) is not None:
            raise InputError(f"{key} does not apply to the measure {part.measure}")
    if entry.setting == "level" and not all(name.startswith("p_") for name in part.extra or ()):
        raise InputError(f"{part.measure} is of a p-value, which is an extra whose name starts with p_")
    return entry


def setting_of(part: ClaimPart, entry: Measure) -> float:
    return (part.probability or np.nan) if entry.setting == "probability" else part.level or 0.95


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


def statistic(
    replicates: xr.Dataset, cell: CellFacts, name: str, look: int | None = None, failed: float = np.inf
) -> Array:
    """Return a statistic's values, with `failed` where it is missing on a replicate that was run."""
    names = labels(replicates, "statistic")
    if name not in names:
        return np.full(replicates.sizes["replicate"], np.nan)
    values = replicates["statistic_value"].isel(cell=cell.index, statistic=names.index(name)).values.copy()
    if "statistic_reached" in replicates.variables:
        reached = replicates["statistic_reached"].values[cell.index, names.index(name)]
    else:
        reached = np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1
    if look and "statistic_look" in replicates.variables:
        reached = count_at(look, replicates["statistic_look"].values[cell.index], reached)
        values[reached:] = np.nan
    computed = values[:reached]
    computed[np.isnan(computed)] = failed
    return values


class CellSamples:
    """One estimator's samples in one cell, by the name of the parameter, extra or statistic."""

    def __init__(
        self,
        replicates: xr.Dataset,
        part: ClaimPart,
        cell: CellFacts,
        estimator: str | None,
        measures: Mapping[str, Measure],
        look: int | None = None,
    ) -> None:
        self.replicates, self.part, self.cell, self.estimator = replicates, part, cell, estimator
        self.measures, self.entry, self.look = measures, entry_of(part, measures), look

    def by_name(self) -> dict[str, CellSample]:
        part = self.part
        if part.statistic and self.entry:
            # As in the summary: a missing value is left out, and an infinite one counts.
            found = {
                name: statistic(self.replicates, self.cell, name, self.look, np.nan)
                for name in part.statistic
            }
            return {name: CellSample(values, np.zeros(values.shape, bool)) for name, values in found.items()}
        if part.statistic:
            found = {name: statistic(self.replicates, self.cell, name, self.look) for name in part.statistic}
        elif self.entry:
            return self._of_measure(self.entry)
        elif part.extra:
            found = self._named(performance.counting_failures(performance.extras, np.inf), "extra")
        elif part.quantity == "centred":
            found = {"": self._centred()}
        elif part.quantity == "distance":
            found = {"": self._distance()}
        elif part.kind == "risk":
            return {"": CellSample(self._excess_loss(), self._fits.padded(self._fits.failed) == 1)}
        else:
            normalised = performance.counting_failures(
                lambda fits, level: iter(self._normalised(fits.error).T), np.inf
            )
            found = self._named(_QUANTITIES.get(quantity_of(part), normalised), "parameter")
        stretch = part.scale if part.law and part.scale else 1
        return {name: CellSample(values / stretch, np.isinf(values)) for name, values in found.items()}

    def faults(self, name: str) -> str:
        """Say what is wrong with a parameter's fits that did not fail."""
        if self.part.statistic or self.part.extra or name not in self.cell.parameters:
            return ""
        counts = fault_counts(self._fits.faults[:, list(self.cell.parameters).index(name)], self._fits.failed)
        return "; ".join(f"{count:,} fit(s) have {fault}" for fault, count in counts.items() if count)

    def replicates_run(self) -> int:
        if self.part.statistic:
            values = (statistic(self.replicates, self.cell, name, self.look) for name in self.part.statistic)
            return max(int(np.sum(~np.isnan(sample))) for sample in values)
        return len(self._fits.failed)

    def _of_measure(self, entry: Measure) -> dict[str, CellSample]:
        assert entry.sample is not None
        fits, level = self._fits, setting_of(self.part, entry)
        found = self._named(entry.sample, entry.subject, level)
        if self.part.kind == "coverage" and "joint" in (self.part.parameter or ()):
            joint = self.measures["joint_coverage"].sample
            assert joint is not None
            found["joint"] = fits.padded(next(joint(fits, level)))
        samples = {}
        for name, values in found.items():
            spoilt = fits.failed & (entry.failures == "worst")
            if entry.failures == "worst" and entry.scale == "share" and name in self.cell.parameters:
                spoilt |= fits.faults[:, list(self.cell.parameters).index(name)] > 0
            samples[name] = CellSample(values, (fits.padded(spoilt) == 1) | np.isinf(values))
        return samples

    def _named(
        self, sample: performance.Sample, subject: str | None, level: float = np.nan
    ) -> dict[str, Array]:
        """Return the columns that the part names, or else all that the estimator gives."""
        fits = self._fits
        names = {"parameter": self.cell.parameters, "extra": fits.extra_names, None: [""]}[subject]
        wanted = self.part.extra or self.part.parameter
        found = {
            name: fits.padded(values)
            for name, values in zip(names, sample(fits, level) if names else (), strict=True)
            if (name in wanted if wanted and name else not np.isnan(values).all())
        }
        missing = np.full(len(fits.ran), np.nan)
        return {name: found.get(name, missing) for name in self.part.extra} if self.part.extra else found

    @cached_property
    def _fits(self) -> Fits:
        return self._fits_of(self.estimator)

    def _fits_of(self, estimator: str | None) -> Fits:
        return Fits(
            self.replicates,
            self.cell.index,
            labels(self.replicates, "estimator").index(str(estimator)),
            self.look,
        )

    @cached_property
    def _norming(self) -> Array:
        n, T = int(self.cell.factors["n"]), float(self.cell.factors["T"])
        simulated = self._fits.truth
        if "simulated" in self.replicates.variables:
            simulated = self.replicates["simulated"].values[self.cell.index, self._fits.columns]
        size = int(np.sum(~self._fits.is_target))
        return norming_at(self.cell.parameters[:size], simulated[:size], n, T)

    def _normalised(self, errors: Array) -> Array:
        """phi_n^-1 times each row, so that a parameter that is not estimated spoils no earlier one."""
        phi = self._norming
        # The targets come last, and have no norming.
        scaled = np.full(errors.shape, np.nan)
        scaled[:, : len(phi)] = errors[:, : len(phi)] / np.diag(phi)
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
        centre = np.column_stack(
            [statistic(self.replicates, self.cell, f"centre_{name}", self.look) for name in names]
        )
        bound = fits.path_bound
        stretch = self.part.scale if self.part.kind == "vanishes" and self.part.scale else 1.0
        gaps = (fits.error - stretch * centre[fits.ran]) / bound
        lengths = fits.padded(
            or_worst(np.linalg.norm(gaps[:, self._together(gaps)], axis=1), fits.failed, np.inf)
        )
        return np.where(np.isnan(centre).all(axis=1), np.nan, lengths)

    def _excess_loss(self) -> Array:
        """The loss, less its mean under the normal law with this path's inverse information."""
        fits, scale = self._fits, self.part.scale or 1.0
        errors = self._normalised(fits.error) / scale
        chosen = self._together(errors)
        loss = or_worst(-np.expm1(-(errors[:, chosen] ** 2).sum(axis=1) / 2), fits.failed, 1.0)
        stored = self.replicates["information"].isel(cell=self.cell.index).values
        columns = fits.columns[~fits.is_target]
        information = self._norming.T @ stored[np.ix_(fits.ran, columns, columns)] @ self._norming
        # det(1 + C/c^2) over the chosen block of C = I^-1 is det(I + E/c^2)/det(I), E the block's identity.
        widened = information + np.diag(np.isin(range(len(columns)), chosen)) / scale**2
        bound = -np.expm1((np.linalg.slogdet(information)[1] - np.linalg.slogdet(widened)[1]) / 2)
        return fits.padded(loss - np.nan_to_num(np.clip(bound, 0, 1)))
