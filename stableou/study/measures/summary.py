"""From a study's replicates to its summary, one estimator and a few cells at a time."""

import json
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from stableou.estimators.status import Status
from stableou.study.measures import samples
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.fits import MOST_NUMBERS, Fits, alike
from stableou.study.measures.metrics import Measurement, UserMetric

_OUTCOMES = [status for status in Status if status != Status.NOT_RUN]
# Where nothing is measured.
_BLANK = Measurement(np.float64("nan"), np.float64("nan"), np.int32(0))


def summarise(
    replicates: xr.Dataset,
    levels: Sequence[float],
    quantiles: Sequence[float] = (),
    measures: Mapping[str, Measure] = MEASURES,
) -> xr.Dataset:
    """Return every measure, with NaN and a count of 0 where there is nothing to measure."""
    dropped = ["replicate", "parameter2", "interval_level", "message"]
    summary = replicates.drop_dims(dropped, errors="ignore").compute().drop_encoding()
    summary = summary.assign_coords(level=list(levels), outcome=[status.label for status in _OUTCOMES])
    if quantiles:
        summary = summary.assign_coords(probability=list(quantiles))
    measures = {name: measure for name, measure in measures.items() if set(measure.dims) <= set(summary.dims)}
    summary = summary.assign(_blank_variables(summary, measures))
    notices = []
    with np.errstate(all="ignore"):
        for index, estimator in enumerate(replicates.variables["estimator"].values.tolist()):
            omitted = Counter[tuple[str, str]]()
            for cells in alike(replicates, range(replicates.sizes["cell"]), index):
                fits = Fits(replicates, cells, index)
                _measure_fits(fits, measures, summary)
                omitted.update(dict(_omissions(fits)))
            notices += [_notice(estimator, *key, count) for key, count in omitted.items() if count]
        if "statistic_value" in replicates.variables:
            _measure_statistics(replicates.variables["statistic_value"], measures, summary)
    for name, measure in measures.items():
        if measure.failures == "worst":
            _forget_if_never_offered(summary, name)
    if notices:
        summary.attrs["notices"] = json.dumps(notices)
    if users := [name for name, measure in measures.items() if isinstance(measure.metric, UserMetric)]:
        summary.attrs["measures"] = json.dumps(users)
    return summary


def _blank_variables(summary: xr.Dataset, measures: Mapping[str, Measure]) -> dict[str, xr.Variable]:
    def blank(dims: tuple[str, ...], fill: np.generic, meaning: str) -> xr.Variable:
        return xr.Variable(dims, np.full([summary.sizes[dim] for dim in dims], fill), {"long_name": meaning})

    variables = {}
    for name, measure in measures.items():
        variables[name] = blank(measure.dims, _BLANK.value, measure.meaning)
        variables[f"{name}_mcse"] = blank(measure.dims, _BLANK.mcse, "Monte Carlo error")
        variables[f"{name}_count"] = blank(measure.dims, _BLANK.replicates, "replicates used")
    variables["outcome_count"] = blank(("cell", "estimator", "outcome"), np.int32(0), "fits that ended so")
    return variables


def _store(summary: xr.Dataset, name: str, place: object, found: Measurement) -> None:
    for suffix, values in zip(("", "_mcse", "_count"), found, strict=True):
        summary.variables[name + suffix].data[place] = values


def _measure_fits(fits: Fits, measures: Mapping[str, Measure], summary: xr.Dataset) -> None:
    """Fill in one estimator's measures and outcomes in some cells."""
    widths = {None: 1, "parameter": len(fits.columns), "extra": len(fits.extra_columns)}
    for subject, width in widths.items():
        for part in fits.split(width):
            for name, measure in measures.items():
                if measure.subject == subject:
                    _measure(part, name, measure, summary)
    counts = [np.bincount(status, minlength=max(_OUTCOMES) + 1)[_OUTCOMES] for status in fits.status]
    summary.variables["outcome_count"].data[fits.cell, fits.estimator] = counts


def _measure(fits: Fits, name: str, measure: Measure, summary: xr.Dataset) -> None:
    # A measurement has its parameters or extras first, and its cells second.
    places = {"cell": fits.cell, "estimator": fits.estimator}
    columns = {"parameter": fits.columns[:, np.newaxis], "extra": fits.extra_columns[:, np.newaxis]}
    settings = summary.variables[measure.setting].values.tolist() if measure.setting else [math.nan]
    # A column of millions is read anew for each sample, so that few are in memory at once.
    is_long = fits.status.size > MOST_NUMBERS
    for at, setting in enumerate(settings):
        found = measure.metric.at(setting).measure(
            measure.sample_of(replace(fits) if is_long else fits, setting)
        )
        indices = {**places, **columns, "level": at, "probability": at}
        _store(summary, name, tuple(indices[dim] for dim in measure.dims), found)


def _measure_statistics(stored: xr.Variable, measures: Mapping[str, Measure], summary: xr.Dataset) -> None:
    cells, replicates, statistics = stored.shape
    height = max(1, MOST_NUMBERS // max(1, replicates * statistics))
    width = max(1, MOST_NUMBERS // max(1, replicates))
    for cell in range(0, cells, height):
        for statistic in range(0, statistics, width):
            rows, columns = slice(cell, cell + height), slice(statistic, statistic + width)
            values = np.moveaxis(stored[rows, :, columns].values, 1, -1)
            for name, measure in measures.items():
                if measure.subject == "statistic":
                    _store(summary, name, (rows, columns), measure.metric.measure(values))


def _omissions(fits: Fits) -> Iterator[tuple[tuple[str, str], int]]:
    """Yield how many successes lack what others gave, by the parameter or p-value and by what they lack."""
    for part in fits.split(len(fits.columns)):
        found = samples.omissions(part)
        for column, name in enumerate(part.layout.names):
            for lack, flags in found.items():
                yield (name, lack), int(flags[column].sum())
    for part in fits.split(len(fits.extra_columns)):
        missing = np.isnan(samples.pvalues(part, math.nan))
        omitted = missing & ~part.failed & ~missing.all(axis=-1, keepdims=True)
        for name, flags in zip(part.extra_names, omitted, strict=True):
            yield (name, "no value"), int(flags.sum())


def _notice(estimator: str, name: str, lack: str, count: int) -> str:
    effect = "count against its coverage and its claims"
    if lack == "no value":
        effect = "are left out of its rejection rate"
    return f"{estimator} gave {lack} for {name} in {count:,} fit(s) that did not fail. They {effect}."


def _forget_if_never_offered(summary: xr.Dataset, name: str) -> None:
    """Where every fit failed, only other cells can tell a coverage of 0 from an interval never given."""
    counts = summary.variables[f"{name}_count"]
    succeeded = (summary.variables["failure_rate"] < 1) & summary.variables["truth"].notnull()
    if "parameter" not in counts.dims:
        succeeded = succeeded.any("parameter")
    never = succeeded.any("cell") & ~(succeeded & (counts > 0)).any("cell")
    _store(summary, name, never.set_dims(counts.sizes).values, _BLANK)
