"""From a study's replicates to its summary, one estimator and a few cells at a time."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.fits import FAULTS, MOST_NUMBERS, Fits, alike, fault_counts
from stableou.study.measures.metrics import Measurement, Own, Samples
from stableou.study.measures.samples import Sample

Arrays = dict[Hashable, np.ndarray]

_CODES = [status for status in Status if status != Status.NOT_RUN]
# Measures that count failures, and a measure of the same quantity that has only the successes.
_AMONG_SUCCESSES = {
    "coverage": "coverage_successes",
    "coverage_low_information": "coverage_successes",
    "coverage_mid_information": "coverage_successes",
    "coverage_high_information": "coverage_successes",
    "studentised_scale": "coverage_successes",
    "studentised_distance": "rms_stderr",
    "noise_free_distance": "rms_stderr",
    "joint_coverage": "joint_coverage_successes",
    "efficiency": "efficiency_ms_successes",
    "efficiency_ms": "efficiency_ms_successes",
}


def summarise(
    replicates: xr.Dataset,
    levels: Sequence[float],
    quantiles: Sequence[float] = (),
    measures: Mapping[str, Measure] = MEASURES,
) -> xr.Dataset:
    """Return every measure, with NaN and a count of 0 where there is nothing to measure."""
    levels = [float(level) for level in levels]
    if not all(0 < level < 1 for level in levels):
        raise InputError(f"levels must lie between 0 and 1, not {levels}.")
    dropped = ["replicate", "parameter2", "interval_level", "message"]
    summary = replicates.drop_dims(dropped, errors="ignore").compute().drop_encoding()
    summary = summary.assign_coords(level=levels, outcome=[status.label for status in _CODES])
    if quantiles:
        summary = summary.assign_coords(probability=list(quantiles))
    measures = {name: entry for name, entry in measures.items() if set(entry.dims) <= set(summary.sizes)}
    summary = summary.assign(_blanks(summary.sizes, measures))
    arrays = {name: variable.values for name, variable in summary.variables.items()}
    with np.errstate(all="ignore"):
        names = enumerate(replicates.variables["estimator"].values.tolist())
        faults = {name: _measure_estimator(replicates, k, measures, arrays) for k, name in names}
        if "statistic_value" in replicates.variables:
            _measure_statistics(replicates.variables["statistic_value"], measures, arrays)
    _forget_what_is_never_offered(summary)
    notices = [
        f"{estimator} gave {fault} for {name} in {count:,} fit(s) that did not fail. "
        + (
            "They are left out of its rejection rate."
            if fault not in FAULTS
            else "They count against its coverage and its claims."
        )
        for estimator, tally in faults.items()
        for (name, fault), count in (+tally).items()
    ]
    summary.attrs |= {"notices": json.dumps(notices)} if notices else {}
    own = [name for name, entry in measures.items() if isinstance(entry.metric, Own)]
    summary.attrs |= {"measures": json.dumps(own)} if own else {}
    return summary


def _blanks(sizes: Mapping[Hashable, int], measures: Mapping[str, Measure]) -> dict[str, xr.Variable]:
    def blank(dims: tuple[str, ...], fill: np.generic, meaning: str) -> xr.Variable:
        return xr.Variable(dims, np.full([sizes[dim] for dim in dims], fill), {"long_name": meaning})

    blanks = {}
    for name, entry in measures.items():
        blanks[name] = blank(entry.dims, np.float64("nan"), entry.meaning)
        blanks[f"{name}_mcse"] = blank(entry.dims, np.float64("nan"), "Monte Carlo error")
        blanks[f"{name}_count"] = blank(entry.dims, np.int32(0), "replicates used")
    blanks["outcome_count"] = blank(("cell", "estimator", "outcome"), np.int32(0), "fits that ended so")
    return blanks


def _measure_estimator(
    replicates: xr.Dataset, estimator: int, measures: Mapping[str, Measure], arrays: Arrays
) -> Counter[tuple[str, str]]:
    """Fill in one estimator's measures, and return the tally of its faults."""
    tally = Counter[tuple[str, str]]()
    # Measures of one sample share its reading and its sorting.
    groups: dict[tuple[Sample, tuple[str, ...]], dict[str, Measure]] = defaultdict(dict)
    for name, entry in measures.items():
        if entry.sample:
            groups[entry.sample, entry.dims][name] = entry
    for cells in alike(replicates, range(replicates.sizes["cell"]), estimator):
        fits = Fits(replicates, cells, estimator)
        for (sample, _), group in groups.items():
            _measure_sample(fits, sample, group, arrays)
        tally.update(_faults(fits))
        counts = [np.bincount(status, minlength=max(_CODES) + 1) for status in fits.by_cell(fits.status)]
        arrays["outcome_count"][cells, estimator] = np.array(counts)[:, _CODES]
    return tally


def _measure_sample(fits: Fits, sample: Sample, group: dict[str, Measure], arrays: Arrays) -> None:
    first = next(iter(group.values()))
    for at, setting in enumerate(arrays[first.setting].tolist() if first.setting else [math.nan]):
        for column, values in enumerate(sample(fits, setting)):
            place = [fits.cell, fits.estimator]
            if first.subject:
                place.append(fits.columns[column] if first.subject == "parameter" else column)
            if first.setting:
                place.append(at)
            samples = Samples(values)
            for name, entry in group.items():
                _keep(arrays, name, tuple(place), entry.metric.at(setting).measure(samples))


def _faults(fits: Fits) -> dict[tuple[str, str], int]:
    """Return the number of successes with each fault, by the name of the parameter or p-value."""
    failed = fits.by_cell(fits.failed)
    found: dict[tuple[str, str], int] = {}
    for name, faults in zip(fits.layout.names, fits.by_column(lambda part: part.faults), strict=True):
        found |= {(name, fault): int(count.sum()) for fault, count in fault_counts(faults, failed).items()}
    if any(name.startswith("p_") for name in fits.extra_names):
        for name, values in zip(fits.extra_names, fits.by_column(lambda part: part.extras), strict=True):
            if name.startswith("p_"):
                offered = ~np.isnan(values).all(axis=-1, keepdims=True)
                found[name, "no value"] = int(np.count_nonzero(np.isnan(values) & ~failed & offered))
    return found


def _measure_statistics(stored: xr.Variable, measures: Mapping[str, Measure], arrays: Arrays) -> None:
    most = max(1, MOST_NUMBERS // max(1, math.prod(stored.shape[1:])))
    for start in range(0, len(stored), most):
        cells = slice(start, start + most)
        values = stored[cells]
        if values.size <= MOST_NUMBERS:
            values = values.compute()
        for statistic in range(values.shape[-1]):
            samples = Samples(values[:, :, statistic].values)
            for name, entry in measures.items():
                if entry.subject == "statistic":
                    _keep(arrays, name, (cells, statistic), entry.metric.measure(samples))


def _keep(arrays: Arrays, name: str, place: tuple[Any, ...], found: Measurement) -> None:
    for suffix, values in zip(("", "_mcse", "_count"), found, strict=True):
        arrays[name + suffix][place] = values


def _forget_what_is_never_offered(summary: xr.Dataset) -> None:
    """Where every fit failed, only other cells can tell a coverage of 0 from an interval never given."""
    succeeded = (summary.variables["failure_rate"] < 1) & summary.variables["truth"].notnull()
    for name, witness in _AMONG_SUCCESSES.items():
        offered = summary.variables[f"{witness}_count"] > 0
        chances = succeeded if "parameter" in offered.dims else succeeded.any("parameter")
        never = (chances.any("cell") & ~offered.any("cell")).set_dims(offered.sizes).values
        for suffix, blank in (("", np.nan), ("_mcse", np.nan), ("_count", 0)):
            summary.variables[name + suffix].values[never] = blank
