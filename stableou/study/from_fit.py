"""A study of one fit's own design."""

import re
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from stableou.base.checks import Array, whole_number
from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.inference.result import Fit, estimation_of
from stableou.model.model import LISTS
from stableou.study.experiment.observing import USED
from stableou.study.spec.document import as_yaml
from stableou.study.spec.keys import MAX_REPLICATES


def study_from(fit: Fit, file: str | PathLike[str], replicates: int = 500) -> Path:
    """Write a study of what a series like the fitted one can tell, and return its file.

    Its truth is the estimates. Its paths have the fit's model, start, times, gaps and covariates, which go
    to a CSV file beside it if need be. Each covariate is held over a step, at the value that the fit used.

    Example:
        >>> import tempfile
        >>> import stableou as so
        >>> path = so.simulate(so.Parameters(lam=2.0, mu=[1.0], beta=1.5, sigma=1.0), n=300, T=30.0, rng=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     so.study_from(so.fit(path), f"{folder}/like-mine.yaml").name
        'like-mine.yaml'
    """
    if not isinstance(fit, Fit):
        raise InputError(f"study_from takes what stableou.fit returns, not {type(fit).__name__}.")
    estimation = estimation_of(fit)
    estimation.require_complete("Studies")
    theta = estimation.values
    path, model, estimator = fit.path, fit.model, estimation.estimator
    if model.functions:
        raise InputError(
            "A study names a, b and c as FILE.py:NAME, so one for this model is written by hand."
        )
    target = user_path(file)
    table_file = target.with_name(f"{target.stem}-design.csv")
    for output in (target, table_file):
        if output.exists():
            raise InputError(f"{output} exists already. Give another name.")

    used = np.ones(path.n, bool) if path.used is None else path.used
    table: dict[str, Array] = {"t": path.t, USED: np.append(1, used)}
    # The name in the table of each of the model's columns. One that the path lacks is built in.
    names, columns = {name: name for name in model.columns}, {}
    for name in model.columns:
        if name in path.columns:
            names[name] = _add_column(table, name, path.columns[name])
            columns[names[name]] = {"name": names[name], "file": table_file.name}
    covariates: list[str | dict[str, str]] = []
    held = np.vstack([path.step_values(estimator.observe), path.x[-1]])
    for label, x in zip(fit.names[fit.params.layout.mu], held.T, strict=True):
        if (x[:-1][used] == 1).all():
            covariates.append("constant")
        else:
            covariates.append({"name": _add_column(table, label, x), "file": table_file.name})

    renamed = {
        stem + name: stem + names[name] for kind, stem in LISTS.items() for name in getattr(model, kind)
    }
    grid = {
        renamed.get(name, name): np.asarray(value).tolist()
        for name, value in fit.params.layout.grouped(theta).items()
    }
    grid |= {"mu": [grid["mu"]], "n": path.n, "T": path.T, "y0": float(path.y[np.isfinite(path.y)][0])}
    model_keys: dict[str, object] = {kind: [names[name] for name in getattr(model, kind)] for kind in LISTS}
    model_keys |= {"skewed": bool(model.skewed), "volatility": model.volatility, "columns": columns}
    estimator_keys: dict[str, object] = {"method": estimator.method}
    if model.basic and path.times is None:
        estimator_keys["literal"] = estimator.literal
    if model.known:
        estimator_keys["knows"] = [renamed.get(name, name) for name in model.known]
    is_even = path.times is None and used.all()
    study = {
        "description": "What a series with this design can tell, if its fitted model is true.",
        "replicates": whole_number(replicates, "replicates", 1, MAX_REPLICATES),
        "model": {key: value for key, value in model_keys.items() if value},
        "times": {} if is_even else {"name": "as-fitted", "method": "table", "file": table_file.name},
        "covariates": covariates,
        "estimators": [estimator_keys],
        "grid": grid,
    }

    target.parent.mkdir(parents=True, exist_ok=True)
    if not is_even or table.keys() != {"t", USED}:
        pd.DataFrame(table).to_csv(table_file, index=False, float_format="%.17g")
    target.write_text(as_yaml({key: value for key, value in study.items() if value != {}}), encoding="utf-8")
    return target


def _add_column(table: dict[str, Array], label: str, values: Array) -> str:
    """Put values into the table under a name like `label` that suits a factor, and return that name."""
    name = re.sub(r"\W|^(?=\d)|^$", "_", label, flags=re.ASCII)[:60]
    # No step that counts needs a missing value.
    values = np.where(np.isfinite(values), values, values[np.isfinite(values)].mean())
    while name in table and (name in ("t", USED) or not np.array_equal(table[name], values)):
        name += "_"
    table[name] = values
    return name
