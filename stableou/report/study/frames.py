"""A study's results as data frames: the tidy one behind figures and tables, and those that users get."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from stableou.base.errors import InputError
from stableou.estimators.status import Status
from stableou.report.study.factors import KEYS
from stableou.report.study.selection import Selection
from stableou.report.text import percent
from stableou.study.measures.catalogue import COMPARISONS, measures_in
from stableou.study.measures.fits import Fits
from stableou.study.spec.fields import lam_for_lambda

MOST_ROWS = 50_000_000
_SUFFIXES = ("", "_mcse", "_count")
_DIMS = {
    "summary": ("cell", "estimator", "parameter", "level"),
    "extras": ("cell", "estimator", "extra", "level"),
    "statistics": ("cell", "statistic"),
}
# What the measures of a whole fit are called beside those of its parameters.
JOINT = "joint"
_OF_WHOLE_FIT = {
    "joint_coverage": JOINT,
    "joint_coverage_successes": JOINT,
    "failure_rate": "failures",
    "warning_rate": "warnings",
}
# These use a part of the replicates by their definition.
_PARTIAL = (*COMPARISONS, *(f"coverage_{third}_information" for third in ("low", "mid", "high")))


def tidy(selection: Selection, measures: Sequence[str], names: Sequence[str] | None = None) -> pd.DataFrame:
    """Return a row for each cell, estimator, measure, and parameter, extra or statistic (or these `names`).

    The KEYS and the factors' labels are ordered categories. `cell` and `fit` are the indices of the cell and
    the estimator. `value` has its `mcse`, and the 95% limits `lower` and `upper`. `count` replicates are
    behind it, of the `ran` that were run. The row may lie `outside` the theory, or be of a `known` parameter.
    """
    frame = pd.concat([_rows(selection, measure, names) for measure in measures], ignore_index=True)
    columns = {
        factor.column: pd.Categorical.from_codes(
            frame["cell"].map(factor.code).astype(int), list(factor.labels), ordered=True
        )
        for factor in selection.factors
    }
    for key in KEYS:
        order = [*selection.stored.estimators, ""] if key == "estimator" else None
        columns[key] = categorical(frame[key], order)
    return frame.assign(**columns)


def categorical(values: pd.Series, order: Sequence[str] | None = None) -> pd.Categorical:
    """Return the values as categories in this order; by default, in that of their first appearance."""
    return pd.Categorical(values, list(dict.fromkeys(values if order is None else order)), ordered=True)


def drawable(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of a tidy frame that have a number, and are not of a known parameter."""
    return frame[~frame["known"] & (frame["count"] > 0)]


def with_joint(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the tidy frame with a name in place of the parameter that a measure of the whole fit lacks."""
    names = frame["measure"].astype(object).map(_OF_WHOLE_FIT).fillna(frame["parameter"].astype(object))
    return frame.assign(parameter=categorical(names))


def left_out(frame: pd.DataFrame) -> pd.Series:
    """Return, for each row of a tidy frame, the share of the replicates that gave no number for it."""
    return (1 - frame["count"] / frame["ran"]).mask(frame["measure"].isin(_PARTIAL), 0.0)


def _rows(selection: Selection, name: str, names: Sequence[str] | None) -> pd.DataFrame:
    stored, measure = selection.stored, selection.stored.measure(name)
    if name in COMPARISONS:
        arrays = list(selection.paired[name])
    else:
        arrays = [stored[("spread" if name == "sd" else name) + suffix] for suffix in _SUFFIXES]
    # A measure that lacks one of these dimensions gets one with a single, empty label.
    of_fits, of_parameters = "estimator" in measure.dims, measure.subject == "parameter"
    estimators = stored.estimators if of_fits else [""]
    subjects = stored.names(measure.subject) if measure.subject else [""]
    probabilities = list(map(percent, stored["probability"])) if measure.setting == "probability" else [""]
    shape = len(stored["cell"]), len(estimators), len(subjects), len(probabilities)
    places = _places(measure.subject, subjects, names), range(len(probabilities)), selection.cells
    mesh = np.meshgrid(*places, selection.estimators if of_fits else [0], indexing="ij")
    subject, probability, cell, fit = (indices.ravel().astype(int) for indices in mesh)
    value, mcse, count = (array.reshape(shape)[cell, fit, subject, probability] for array in arrays)
    count = np.nan_to_num(count).astype(int)
    lower, upper = measure.limits(value, mcse, count)
    frame = pd.DataFrame(
        {
            "cell": cell,
            "fit": fit,
            "estimator": np.array(estimators, dtype=object)[fit],
            "parameter": np.array(subjects, dtype=object)[subject],
            "measure": name,
            "probability": np.array(probabilities, dtype=object)[probability],
            "value": value,
            "mcse": mcse,
            "count": count,
            "lower": lower,
            "upper": upper,
            "truth": stored["truth"][cell, subject] if of_parameters else np.nan,
            "ran": stored.ran[cell, fit] if of_fits else count,
            "failure_rate": stored["failure_rate"][cell, fit] if of_fits else 0.0,
            "outside": stored.outside[cell, fit] if of_fits else False,
            "known": stored.known[cell, fit, subject] if of_parameters else False,
        }
    )
    # Where every fit failed, the empty entry is itself a result.
    all_failed = (frame["failure_rate"] == 1) & frame["truth"].notna() & (measure.failures == "left out")
    return frame[(count > 0) | all_failed]


def _places(dim: str | None, subjects: list[str], names: Sequence[str] | None) -> list[int]:
    if dim is None or names is None:
        return list(range(len(subjects)))
    wanted = [name if name in subjects else lam_for_lambda(name) for name in names]
    if unknown := [name for name in wanted if name not in subjects]:
        raise InputError(f"There is no {dim} {unknown[0]!r}. Choose from {', '.join(subjects)}.")
    return [subjects.index(name) for name in wanted]


def _with_factors(results: xr.Dataset, cells: NDArray[np.intp], columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return a frame with the factors of each row's cell, and then these columns."""
    numeric = results.attrs["factors"].split()
    others = [str(name) for name, values in results.coords.items() if values.dims == ("cell",)]
    frame = pd.DataFrame({name: results[name].values for name in dict.fromkeys(["cell", *numeric, *others])})
    # A setting such as r = auto is its name, because groupby would drop NaN.
    for name, words in (("r", "auto"), ("y0", frame.pop("start") if "start" in frame else "none")):
        if name in frame and (missing := frame[name].isna()).any():
            values = frame[name].astype(object).mask(missing, words)
            order = sorted(set(values), key=lambda value: (isinstance(value, str), value))
            frame[name] = values if missing.all() else pd.Categorical(values, order, ordered=True)
    factors = frame.dropna(axis="columns", how="all").iloc[cells].reset_index(drop=True)
    # A user's own parameter may be named like one of our columns.
    factors.columns = [f"{name}_factor" if name in columns else name for name in factors.columns]
    return pd.concat([factors, pd.DataFrame(columns)], axis="columns")


def measure_frame(summary: xr.Dataset, kind: str = "summary") -> pd.DataFrame:
    """Return the measures of the parameters, the extras or the statistics, each as a column."""
    dims, variables = _DIMS[kind], summary.variables
    subject = dims[1 if kind == "statistics" else 2]
    if subject not in summary.sizes:
        raise InputError(f"This study has no {kind}.")
    chosen = {name: variables[name] for name in dims[1:]}
    if kind == "summary":
        wanted = (variables["planned"] > 0) & variables["truth"].notnull()
        chosen |= {name: variables[name] for name in ("truth", "inside_theory")}
    else:
        wanted = variables[f"{subject}_mean_count"] > 0
    measures = measures_in(summary)
    for name, measure in measures.items():
        if set(measure.dims) <= set(dims) and (kind == "summary" or subject in measure.dims):
            chosen |= {name + suffix: variables[name + suffix] for suffix in _SUFFIXES}
    for name, measure in measures.items():
        if measure.setting == "probability" and subject in measure.dims:
            # Each probability has columns of its own, such as quantile_0.05.
            for k, probability in enumerate(variables["probability"].values):
                chosen |= {f"{name}_{probability:g}{end}": variables[name + end][..., k] for end in _SUFFIXES}
    sizes = {dim: summary.sizes[dim] for dim in dims}
    rows = np.nonzero(wanted.set_dims(sizes).values)
    columns = {name: variable.set_dims(sizes).values[rows] for name, variable in chosen.items()}
    return _with_factors(summary, rows[0], columns)


def replicate_frame(replicates: xr.Dataset) -> pd.DataFrame:
    """Return a row for each cell, estimator, replicate and parameter."""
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
    return _with_factors(replicates, columns.pop("cell"), columns)


def _fit_rows(fits: Fits) -> dict[str, NDArray[Any]]:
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
    """Return the comparisons with the reference, from the same selection at each level."""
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
        frames.append(_with_factors(stored.summary, rows[0], columns))
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
