"""What the theory predicts for a measure, and only where its hypotheses hold."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from stableou.base.checks import Array
from stableou.estimators.registry import METHODS
from stableou.report.study.selection import StoredStudy
from stableou.study.claims.finite import series_law
from stableou.study.spec.formulas import evaluate
from stableou.theory.finite import FiniteSample
from stableou.theory.norming import drift_rate

# Beyond this |lam T| the law for finite n takes seconds to draw.
_MOST_REVERSION = 64


def nominal(stored: StoredStudy, measure: str) -> tuple[str, float] | None:
    """Return the name and the value of what a measure should be."""
    values = {
        "efficiency_ratio": ("equal efficiency", 1),
        "closer": ("no difference", 0.5),
        "coverage_difference": ("no difference", 0),
        "studentised_scale": ("normal law", 1),
        **dict.fromkeys(["efficiency", "efficiency_ms", "efficiency_ms_successes"], ("bound", 1)),
        **dict.fromkeys(["rejection_rate", "size_corrected_power"], ("nominal size", stored.size)),
        **dict.fromkeys(["bias", "median_bias", "error"], ("no error", 0)),
    }
    if measure not in values and re.match("(joint_)?coverage", measure) and stored.measure(measure).setting:
        return "nominal level", stored.level
    return values.get(measure)


def formula_values(stored: StoredStudy, formula: str, cells: Sequence[int]) -> Array:
    """Evaluate a user's formula of the factors and the level in each cell."""
    names = [*stored.summary.attrs["factors"].split(), "n", "T"]
    by_cell = ({name: np.asarray(stored[name][cell]).item() for name in names} for cell in cells)
    return np.array([evaluate(formula, factors | {"level": stored.level}) for factors in by_cell])


def error_sizes(stored: StoredStudy, rows: pd.DataFrame, cells: list[int]) -> tuple[str, Array] | None:
    """Return how an efficient estimator's errors shrink along these cells, up to a constant, with its name.

    `rows` are those of the tidy frame for one parameter in these cells.
    """
    name = rows["parameter"].iloc[0]
    free = rows[~stored.known[rows["cell"], rows["fit"]].any(axis=1)]
    if len(set(stored["T"][cells])) > 1 or not stored.well_specified[cells].all() or free.empty:
        return None
    if stored.has(model="basic", times="even")[cells].all():
        if free.groupby("fit")["outside"].any().all():
            return None
        rates = np.array([_rate(stored, cell, name) for cell in cells])
        return ("theoretical rate", 1 / rates) if np.isfinite(rates).all() else None
    by_cell = (bounds_of(stored, cell, name) for cell in cells)
    bounds = np.array([np.median(paths) if len(paths) else np.nan for paths in by_cell])
    return ("slope of the bound", bounds) if np.isfinite(bounds).all() else None


def _rate(stored: StoredStudy, cell: int, name: str) -> float:
    """Return a parameter's rate in Theorem 2.1. A derived target has none."""
    n, T = stored["n"][cell], stored["T"][cell]
    if is_drift(name):
        return drift_rate(stored["beta"][cell], n, T)
    return {"beta": math.sqrt(n), "sigma": math.sqrt(n) / max(1, math.log(n / T))}.get(name, math.nan)


def is_drift(name: str) -> bool:
    return bool(re.fullmatch(r"lam|mu\d+", name))


def bounds_of(stored: StoredStudy, cell: int, name: str) -> Array:
    """Return an efficient estimator's standard error on each path that has one."""
    if "bound" not in stored.replicates.variables:
        return np.empty(0)
    bounds = stored.first_replicates.variables["bound"][cell].values[:, stored.parameters.index(name)]
    return bounds[np.isfinite(bounds) & (bounds > 0)]


def finite_law(stored: StoredStudy, cells: list[int], estimator: int, name: str) -> FiniteSample | None:
    """Return the law for finite n, if it covers this estimator and parameter in all of these cells.

    It is of an efficient built-in estimator of the drift, with Wald's intervals.
    """
    method = METHODS.get(stored["method"][estimator])
    if method is None or method.drift_efficiency or stored.outside[cells, estimator].any():
        return None
    declared = stored.declared_estimator(estimator)
    options = {**declared, **declared.get("options", {})}
    if options.get("interval", "wald") != "wald" or any(map(options.get, ("model", "fixed", "knows"))):
        return None
    if not is_drift(name) or not stored.has(model="basic", times="even")[cells].all():
        return None
    if abs(stored["lam"][cells[0]] * stored["T"][cells[0]]) > _MOST_REVERSION:
        return None
    return series_law(stored.summary, cells)


def finite_curve(stored: StoredStudy, rows: pd.DataFrame, cells: list[int]) -> tuple[Array, Array] | None:
    """Return some n, and the coverage or efficiency that the law for finite n predicts there.

    `rows` are those of the tidy frame for one measure and parameter in these cells.
    """
    name, measure, n = rows["parameter"].iloc[0], rows["measure"].iloc[0], stored["n"][cells]
    law = next(filter(None, (finite_law(stored, cells, k, name) for k in rows["fit"].unique())), None)
    if law is None or n.max() <= law.blocks:
        return None
    sizes = np.geomspace(max(n.min(), law.blocks), n.max(), 6)
    values = np.array([_finite_values(law, size, measure, stored.level) for size in sizes])
    return sizes, values[:, law.names.index(name)]


# Many panels and figures ask for the same.
@lru_cache(maxsize=256)
def _finite_values(law: FiniteSample, n: float, measure: str, level: float) -> Array:
    """Return the law's coverage or efficiency at this n, for all of its parameters."""
    return law.at(n).coverage(level) if measure == "coverage" else law.at(n).efficiency


def efficiency_limit(stored: StoredStudy, rows: pd.DataFrame, beta: Array) -> Array | None:
    """Return the limiting efficiency of the estimator in these rows, if it declares one that is not 1."""
    method = METHODS.get(stored["method"][rows["fit"].iloc[0]])
    applies = stored.has(model="basic")[rows["cell"]].all() and not rows["outside"].all()
    if method and method.drift_efficiency and applies and is_drift(rows["parameter"].iloc[0]):
        return method.drift_efficiency(beta)
    return None
