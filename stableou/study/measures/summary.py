"""From a study's replicates to its summary, one estimator and a few cells at a time."""

import json
import math
from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.study.measures import performance
from stableou.study.measures.catalogue import MEASURES
from stableou.study.measures.fits import FAULTS, MOST_NUMBERS, Fits, alike

Arrays = dict[Hashable, np.ndarray]

_CODES = [status for status in Status if status != Status.NOT_RUN]
# Measures that count failures, and a measure of the same quantity that has only the successes.
_AMONG_SUCCESSES = {
    "coverage": "coverage_successes",
    "joint_coverage": "joint_coverage_successes",
    "efficiency": "efficiency_ms_successes",
    "efficiency_ms": "efficiency_ms_successes",
}


def summarise(replicates: xr.Dataset, levels: Sequence[float]) -> xr.Dataset:
    """Every measure, with NaN and a count of 0 where there is nothing to measure."""
    levels = [float(level) for level in levels]
    if not all(0 < level < 1 for level in levels):
        raise InputError(f"levels must lie between 0 and 1, not {levels}.")
    summary = _blank(replicates, levels)
    arrays = {name: summary.variables[name].values for name in summary.data_vars}
    with np.errstate(all="ignore"):
        names = enumerate(replicates.variables["estimator"].values.tolist())
        faults = {name: _measure_estimator(replicates, k, levels, arrays) for k, name in names}
        if "statistic_value" in replicates.variables:
            _measure_statistics(replicates.variables["statistic_value"], arrays)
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
    return summary


def _blank(replicates: xr.Dataset, levels: list[float]) -> xr.Dataset:
    """All that the study stores about cells and estimators, and room for the measures."""
    dropped = ["replicate", "parameter2", "interval_level", "message"]
    summary = replicates.drop_dims(dropped, errors="ignore").compute().drop_encoding()
    summary = summary.assign_coords(level=levels, outcome=[status.label for status in _CODES])
    blanks = {}
    for name, (dims, meaning) in MEASURES.items():
        if all(dim in summary.sizes for dim in dims):
            shape = [summary.sizes[dim] for dim in dims]
            blanks[name] = (dims, np.full(shape, np.nan), {"long_name": meaning})
            blanks[f"{name}_mcse"] = (dims, np.full(shape, np.nan), {"long_name": "Monte Carlo error"})
            blanks[f"{name}_count"] = (dims, np.zeros(shape, np.int32), {"long_name": "replicates used"})
    dims = ("cell", "estimator", "outcome")
    counts = np.zeros([summary.sizes[dim] for dim in dims], np.int32)
    blanks["outcome_count"] = (dims, counts, {"long_name": "fits that ended so"})
    return summary.assign(blanks)


def _measure_estimator(
    replicates: xr.Dataset, estimator: int, levels: list[float], arrays: Arrays
) -> Counter[tuple[str, str]]:
    """Returns the tally of its faults."""
    extras = replicates.variables["extra"].values.tolist() if "extra_value" in replicates.variables else []
    tally = Counter[tuple[str, str]]()
    for cells in alike(replicates, range(replicates.sizes["cell"]), estimator):
        fits = Fits(replicates, cells, estimator)
        _keep(arrays, performance.of_fits(fits, levels), cells, estimator)
        _keep(arrays, performance.of_faults(fits, extras, tally), cells, estimator)
        if extras:
            _keep(arrays, performance.of_extras(fits, extras, levels), cells, estimator)
        counts = [np.bincount(each, minlength=max(_CODES) + 1) for each in fits.by_cell(fits.status)]
        arrays["outcome_count"][cells, estimator] = np.array(counts)[:, _CODES]
    return tally


def _measure_statistics(stored: xr.Variable, arrays: Arrays) -> None:
    most = max(1, MOST_NUMBERS // max(1, math.prod(stored.shape[1:])))
    for start in range(0, len(stored), most):
        values = stored[(cells := slice(start, start + most))]
        if values.size <= MOST_NUMBERS:
            values = values.compute()
        columns = (values[:, :, statistic].values for statistic in range(values.shape[-1]))
        _keep(arrays, performance.of_statistics(columns), cells)


def _keep(arrays: Arrays, found: performance.Found, *prefix: Any) -> None:
    for name, place, measure in found:
        at = (*prefix, *place)
        arrays[name][at], arrays[f"{name}_mcse"][at], arrays[f"{name}_count"][at] = measure


def _forget_what_is_never_offered(summary: xr.Dataset) -> None:
    """Where every fit failed, only other cells can tell a coverage of 0 from an interval never given."""
    succeeded = (summary.variables["failure_rate"] < 1) & summary.variables["truth"].notnull()
    for name, witness in _AMONG_SUCCESSES.items():
        offered = summary.variables[f"{witness}_count"] > 0
        chances = succeeded if "parameter" in offered.dims else succeeded.any("parameter")
        never = (chances.any("cell") & ~offered.any("cell")).set_dims(offered.sizes).values
        for suffix, blank in (("", np.nan), ("_mcse", np.nan), ("_count", 0)):
            summary.variables[name + suffix].values[never] = blank
