"""A study's results as tidy pandas data frames."""

import csv
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.report.common.tables import csv_text
from stableou.report.study.grids import GridResults
from stableou.study.measures.catalogue import MEASURES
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
    measures = [
        name
        for name, entry in MEASURES.items()
        if name in variables and set(entry.dims) <= set(dims) and (kind == "summary" or own in entry.dims)
    ]
    if kind == "summary":
        wanted, facts = (variables["planned"] > 0) & variables["truth"].notnull(), ["truth", "inside_theory"]
    else:
        wanted, facts = variables[f"{own}_mean_count"] > 0, []
    sizes = {dim: summary.sizes[dim] for dim in dims}
    rows = np.nonzero(wanted.set_dims(sizes).values)
    names = [*dims[1:], *facts, *(name + suffix for name in measures for suffix in _SUFFIXES)]
    return _labelled(summary, rows[0], {name: variables[name].set_dims(sizes).values[rows] for name in names})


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


def paired_frame(by_level: Sequence[GridResults]) -> pd.DataFrame:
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


def as_spreadsheet(frame: pd.DataFrame) -> bytes:
    """As CSV, in which no text is a formula."""
    content = io.StringIO()
    columns = ([csv_text(name), *_fields(values)] for name, values in frame.items())
    csv.writer(content).writerows(zip(*columns, strict=True))
    return content.getvalue().encode("utf-8-sig", errors="replace")


def _fields(column: pd.Series) -> list[str]:
    """Most values stand in several rows, and are written once. A missing one has the code -1."""
    codes, values = pd.factorize(column)
    texts = [csv_text(each) if isinstance(each, str) else str(each) for each in values.tolist()]
    return np.array([*texts, ""], dtype=object)[codes].tolist()
