"""What a part of a claim measures in one cell: a number for each of the file's replicates.

A replicate that did not run holds NaN. One that failed, or lacks what others have, holds the worst value,
unless a measure of the catalogue says otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.model.layout import Layout
from stableou.model.parameters import Parameters
from stableou.study.claims.selection import CellFacts, labels_of
from stableou.study.measures import samples
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.fits import Fits, Flags, count_at
from stableou.study.measures.samples import or_worst
from stableou.study.spec.claims import ClaimPart
from stableou.study.spec.fields import suggestion
from stableou.theory.norming import norming

_QUANTITIES = {
    "error": samples.errors,
    "standardised": samples.standardised,
    "studentised": samples.studentised,
    "noise-free": samples.noise_free,
}


def measure_of(part: ClaimPart, measures: Mapping[str, Measure]) -> Measure | None:
    """Return the measure of the catalogue that a part speaks of, if it speaks of one."""
    return measures.get(part.kind if part.kind in ("coverage", "efficiency") else part.measure or "")


def checked_measure(part: ClaimPart, measures: Mapping[str, Measure]) -> Measure:
    """Return the measure that a part names, or refuse keys that do not suit it."""
    measure = measure_of(part, measures)
    if measure is None and part.measure == "size_corrected_power":
        raise InputError("size-corrected power needs the study's key null_hypothesis, such as {lam: 0}")
    if measure is None:
        raise InputError(f"there is no measure {part.measure!r}. {suggestion(part.measure, measures)}")
    for key in ("extra", "statistic", "probability"):
        if key in measure.dims and getattr(part, key) is None:
            raise InputError(f"the measure {part.measure} needs the key {key}")
        if key not in measure.dims and getattr(part, key) is not None:
            raise InputError(f"{key} does not apply to the measure {part.measure}")
    if measure.setting == "level" and not all(name.startswith("p_") for name in part.extra or ()):
        raise InputError(f"{part.measure} is of a p-value, which is an extra whose name starts with p_")
    return measure


def setting_of(part: ClaimPart, measure: Measure) -> float:
    """Return the probability or the level at which a part takes its measure."""
    if measure.setting == "probability":
        return part.probability or np.nan
    return part.level or 0.95


def quantity_of(part: ClaimPart) -> str:
    """Return the form of the error that a part measures, which by default follows from its kind."""
    if part.quantity:
        return part.quantity
    if part.kind == "law":
        return "studentised" if part.law == "normal" else "normalised"
    return {"efficiency": "standardised", "median": "normalised"}.get(str(part.kind), "error")


def statistic(
    replicates: xr.Dataset, cell: int, name: str, look: int | None, failed: float = np.inf
) -> Array:
    """Return a statistic's values, with `failed` where it is missing on a replicate that was run."""
    names, variables = labels_of(replicates, "statistic"), replicates.variables
    if name not in names:
        return np.full(replicates.sizes["replicate"], np.nan)
    values = variables["statistic_value"][cell, :, names.index(name)].values.copy()
    if "statistic_reached" in variables:
        reached = int(variables["statistic_reached"].values[cell, names.index(name)])
    else:
        reached = int(np.flatnonzero(~np.isnan(values)).max(initial=-1)) + 1
    if look and "statistic_look" in variables:
        reached = count_at(look, int(variables["statistic_look"].values[cell]), reached)
        values[reached:] = np.nan
    computed = values[:reached]
    computed[np.isnan(computed)] = failed
    return values


class CellSample(NamedTuple):
    values: Array
    # The replicates that have the worst value in place of one of their own.
    penalised: Flags


@dataclass(frozen=True, eq=False)
class CellSamples:
    """The samples that a part takes of one estimator in one cell. Statistics have no estimator."""

    replicates: xr.Dataset
    part: ClaimPart
    measure: Measure | None
    cell: CellFacts
    estimator: str | None
    look: int | None = None

    def by_name(self) -> dict[str, CellSample]:
        """Return the samples by parameter, extra or statistic. One of whole fits has an empty name."""
        part = self.part
        if self.measure and part.statistic:
            # As in the summary: a missing value is left out, and an infinite one counts.
            found = {name: self._statistic(name, failed=np.nan) for name in part.statistic}
            return {name: CellSample(values, np.zeros(values.shape, bool)) for name, values in found.items()}
        if self.measure:
            return self._of_measure(self.measure)
        if part.kind == "risk":
            return {"": CellSample(self._excess_loss(), self._fits.padded(self._fits.failed) == 1)}
        stretch = part.scale if part.law and part.scale else 1
        found = self._of_quantity()
        return {name: CellSample(values / stretch, np.isinf(values)) for name, values in found.items()}

    def omissions(self, name: str) -> str:
        """Say what is lacking in a parameter's fits that did not fail."""
        if self.part.statistic or self.part.extra or name not in self.cell.parameters:
            return ""
        column = self.cell.parameters.index(name)
        counts = {lack: int(flags[column].sum()) for lack, flags in self._omissions.items()}
        return "; ".join(f"{count:,} fit(s) have {lack}" for lack, count in counts.items() if count)

    def replicates_run(self) -> int:
        if self.part.statistic:
            return max(int(np.sum(~np.isnan(self._statistic(name)))) for name in self.part.statistic)
        return len(self._fits.failed)

    @cached_property
    def _fits(self) -> Fits:
        return Fits(self.replicates, self.cell.index, self._index_of(self.estimator), self.look)

    @cached_property
    def _omissions(self) -> dict[str, Flags]:
        return samples.omissions(self._fits)

    def _index_of(self, estimator: str | None) -> int:
        return labels_of(self.replicates, "estimator").index(str(estimator))

    def _statistic(self, name: str, failed: float = np.inf) -> Array:
        return statistic(self.replicates, self.cell.index, name, self.look, failed)

    def _of_measure(self, measure: Measure) -> dict[str, CellSample]:
        fits, setting = self._fits, setting_of(self.part, measure)
        found = self._named(measure.sample_of(fits, setting), measure.subject)
        if self.part.kind == "coverage" and "joint" in (self.part.parameter or ()):
            found["joint"] = fits.padded(MEASURES["joint_coverage"].sample_of(fits, setting))
        named = {}
        for name, values in found.items():
            penalised = fits.failed & (measure.failures == "worst")
            if measure.failures == "worst" and measure.scale == "share" and name in self.cell.parameters:
                penalised |= ~fits.has_interval[:, self.cell.parameters.index(name)]
            named[name] = CellSample(values, (fits.padded(penalised) == 1) | np.isinf(values))
        return named

    def _of_quantity(self) -> dict[str, Array]:
        part, quantity = self.part, quantity_of(self.part)
        if part.statistic:
            return {name: self._statistic(name) for name in part.statistic}
        fits = self._fits
        if part.extra:
            return self._named(or_worst(samples.extras(fits, np.nan), fits.failed, np.inf), "extra")
        if quantity == "centred":
            return {"": self._centred()}
        if quantity == "distance":
            return {"": self._distance()}
        errors = (
            self._normalised(fits.error).T
            if quantity == "normalised"
            else _QUANTITIES[quantity](fits, np.nan)
        )
        return self._named(or_worst(errors, fits.failed, np.inf), "parameter")

    def _named(self, sample: Array, subject: str | None) -> dict[str, Array]:
        """Return the parameters or extras that the part names, or else all that the estimator gives."""
        fits, sample = self._fits, self._fits.padded(sample)
        if subject is None:
            return {} if np.isnan(sample).all() else {"": sample}
        if subject == "extra":
            stored, missing = dict(zip(fits.extra_names, sample, strict=True)), np.full(len(fits.ran), np.nan)
            return {name: stored.get(name, missing) for name in self.part.extra or ()}
        stored = dict(zip(self.cell.parameters, sample, strict=True))
        wanted = self.part.parameter or [
            name for name, values in stored.items() if not np.isnan(values).all()
        ]
        return {name: values for name, values in stored.items() if name in wanted}

    @cached_property
    def _norming(self) -> Array:
        """The paper's phi_n at the values that were simulated. It is lower triangular."""
        fits, simulated = self._fits, self._fits.truth
        if "simulated" in self.replicates.variables:
            simulated = self.replicates["simulated"].values[self.cell.index, fits.columns]
        # The targets come last, and have no norming.
        size = int(np.sum(~fits.is_target))
        theta = Parameters.from_array(simulated[:size], Layout.of(self.cell.parameters[:size]))
        return norming(theta, int(self.cell.factors["n"]), float(self.cell.factors["T"]))

    def _normalised(self, errors: Array) -> Array:
        """Return phi_n^-1 times each row, so that a parameter that is not estimated spoils no earlier one."""
        phi, scaled = self._norming, np.full(errors.shape, np.nan)
        scaled[:, : len(phi)] = errors[:, : len(phi)] / np.diag(phi)
        for row, column in np.argwhere(np.tril(phi, -1)):
            scaled[:, row] -= scaled[:, column] * phi[row, column] / phi[row, row]
        return scaled

    def _chosen_columns(self, errors: Array) -> list[int]:
        """Return the columns that enter a distance or a loss: those named, or else all that are given."""
        names = self.cell.parameters
        given = [name for name, values in zip(names, errors.T, strict=True) if not np.isnan(values).all()]
        return [names.index(name) for name in self.part.parameter or given or names if name in names]

    def _lengths(self, errors: Array, failed: Flags) -> Array:
        return or_worst(np.linalg.norm(errors[:, self._chosen_columns(errors)], axis=1), failed, np.inf)

    def _distance(self) -> Array:
        """Return the length of the normalised gap between the estimates and the reference's."""
        fits, other = self._fits, replace(self._fits, estimator=self._index_of(self.part.reference))
        both = fits.ran & other.ran
        rows, other_rows = both[fits.ran], both[other.ran]
        gaps = self._normalised(fits.estimate[rows] - other.estimate[other_rows])
        values = np.full(len(both), np.nan)
        values[both] = self._lengths(gaps, fits.failed[rows] | other.failed[other_rows])
        return values

    def _centred(self) -> Array:
        """Return the length of the error less phi_n I_n^-1 Delta_n, with each entry over the path's bound."""
        fits = self._fits
        centre = np.column_stack([self._statistic(f"centre_{name}") for name in self.cell.parameters])
        stretch = self.part.scale if self.part.kind == "vanishes" and self.part.scale else 1.0
        lengths = self._lengths((fits.error - stretch * centre[fits.ran]) / fits.path_bound, fits.failed)
        return np.where(np.isnan(centre).all(axis=1), np.nan, fits.padded(lengths))

    def _excess_loss(self) -> Array:
        """Return the loss, less its mean under the normal law with this path's inverse information."""
        fits, scale = self._fits, self.part.scale or 1.0
        errors = self._normalised(fits.error) / scale
        chosen = self._chosen_columns(errors)
        loss = or_worst(-np.expm1(-(errors[:, chosen] ** 2).sum(axis=1) / 2), fits.failed, 1.0)
        stored = self.replicates["information"].isel(cell=self.cell.index).values
        columns = fits.columns[~fits.is_target]
        information = self._norming.T @ stored[np.ix_(fits.ran, columns, columns)] @ self._norming
        # det(1 + C/c^2) over the chosen block of C = I^-1 is det(I + E/c^2)/det(I), E the block's identity.
        widened = information + np.diag(np.isin(range(len(columns)), chosen)) / scale**2
        bound = -np.expm1((np.linalg.slogdet(information)[1] - np.linalg.slogdet(widened)[1]) / 2)
        return fits.padded(loss - np.nan_to_num(np.clip(bound, 0, 1)))
