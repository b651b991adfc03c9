"""A study's results as tidy pandas data frames."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.report.study.selection import Selection
from stableou.study.measures.catalogue import measures_in
from stableou.study.measures.fits import Fits

MOST_ROWS = 50_000_000
_SUFFIXES = ("", "_mcse", "_count")
_DIMS = {
    "summary": ("cell", "estimator", "parameter", "level"),
    "extras": ("cell", "estimator", "extra", "level"),
    "statistics": ("cell", "statistic"),
}


def factor_frame(results: xr.Dataset) -> pd.DataFrame:
    """A row for each cell. A setting such as r = auto is its name, because groupby would drop NaN."""
    numeric = results.attrs["factors"].split()
    others = [str(name) for name, values in results.coords.items() if values.dims == ("cell",)]
    frame = pd.DataFrame({name: results[name].values for name in dict.fromkeys(["cell", *numeric, *others])})
    for name, words in (("r", "auto"), ("y0", frame.pop("start") if "start" in frame else "none")):
        if name in frame and (missing := frame[name].isna()).any():
            values = frame[name].astype(object).mask(missing, words)
            order = sorted(set(values), key=lambda value: (isinstance(value, str), value))
            frame[name] = values if missing.all() else pd.Categorical(values, order, ordered=True)
    return frame.dropna(axis="columns", how="all")


def _labelled(results: xr.Dataset, cells: Any, columns: dict[str, Any]) -> pd.DataFrame:
    factors = factor_frame(results).iloc[cells].reset_index(drop=True)
    # A user's own parameter may be named like one of our columns.
    factors.columns = [f"{name}_factor" if name in columns else name for name in factors.columns]
    return pd.concat([factors, pd.DataFrame(columns)], axis="columns")


def measure_frame(summary: xr.Dataset, kind: str = "summary") -> pd.DataFrame:
    dims, variables = _DIMS[kind], summary.variables
    own = dims[1 if kind == "statistics" else 2]
    if own not in summary.sizes:
        raise InputError(f"This study has no {kind}.")
    entries = {
        name: entry for name, entry in measures_in(summary).items() if kind == "summary" or own in entry.dims
    }
    measures = [name for name, entry in entries.items() if set(entry.dims) <= set(dims)]
    quantiles = [
        name for name, entry in entries.items() if entry.setting == "probability" and own in entry.dims
    ]
    if kind == "summary":
        wanted, facts = (variables["planned"] > 0) & variables["truth"].notnull(), ["truth", "inside_theory"]
    else:
        wanted, facts = variables[f"{own}_mean_count"] > 0, []
    sizes = {dim: summary.sizes[dim] for dim in dims}
    rows = np.nonzero(wanted.set_dims(sizes).values)
    names = [*dims[1:], *facts, *(name + suffix for name in measures for suffix in _SUFFIXES)]
    chosen = {name: variables[name] for name in names}
    # Each probability has columns of its own, such as quantile_0.05.
    for name in quantiles:
        for k, probability in enumerate(variables["probability"].values):
            chosen |= {f"{name}_{probability:g}{end}": variables[name + end][..., k] for end in _SUFFIXES}
    return _labelled(
        summary, rows[0], {name: each.set_dims(sizes).values[rows] for name, each in chosen.items()}
    )


def replicate_frame(replicates: xr.Dataset) -> pd.DataFrame:
    planned = replicates["planned"].values
    rows = int(planned.sum(dtype=np.int64)) * replicates.sizes["parameter"]
    if rows > MOST_ROWS:
        raise InputError(
            f"That would be {rows:,} rows, and the limit is {MOST_ROWS:,}. Select some cells first, or use"
            " results.replicates, which reads from the disk as needed."
        )
    if not rows:
        raise InputError("This selection has no estimates.")
    parts = [_fit_rows(Fits(replicates, cell, k)) for cell, k in np.argwhere(planned > 0)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    for name in ("estimator", "parameter"):
        columns[name] = replicates[name].values[columns[name]]
    columns["status"] = pd.Series(columns["status"]).map({int(status): status.label for status in Status})
    return _labelled(replicates, columns.pop("cell"), columns)


def _fit_rows(fits: Fits) -> dict[str, Any]:
    by_replicate = {"replicate": np.flatnonzero(fits.ran), "status": fits.status, "failed": fits.failed}
    columns: dict[str, Any] = {
        "cell": fits.cell,
        "estimator": fits.estimator,
        **{name: values[:, np.newaxis] for name, values in by_replicate.items()},
        "parameter": fits.columns,
        **{name: getattr(fits, name) for name in ("truth", "estimate", "error", "stderr", "pvalue")},
    }
    return {name: np.broadcast_to(values, fits.estimate.shape).ravel() for name, values in columns.items()}


def paired_frame(by_level: Sequence[Selection]) -> pd.DataFrame:
    frames = []
    for grid in by_level:
        stored, found = grid.stored, grid.paired
        rows = np.nonzero(np.any([measure[2] > 0 for measure in found.values()], axis=0))
        columns = {
            "estimator": stored["estimator"][rows[1]],
            "reference": np.full(len(rows[0]), stored["estimator"][grid.reference]),
            "parameter": stored["parameter"][rows[2]],
            "level": stored.level,
        }
        for name, (value, error, count) in found.items():
            parts = value[rows], error[rows], np.nan_to_num(count[rows]).astype(int)
            columns |= {name + suffix: part for suffix, part in zip(_SUFFIXES, parts, strict=True)}
        frames.append(_labelled(stored.summary, rows[0], columns))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
