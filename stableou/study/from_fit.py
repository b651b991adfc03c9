"""A study of one fit's own design."""

import re
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stableou.base.checks import Array, whole_number
from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.inference.result import Fit
from stableou.model.model import LISTS
from stableou.study.experiment.observing import USED
from stableou.study.spec.document import as_yaml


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
    target = user_path(file)
    path, model, layout, theta = fit.path, fit.procedure.model, fit.layout, fit.theta("Studies")
    if model.functions:
        raise InputError(
            "A study names a, b and c as FILE.py:NAME, so one for this model is written by hand."
        )
    table_file = target.with_name(f"{target.stem}-design.csv")
    for each in (each for each in (target, table_file) if each.exists()):
        raise InputError(f"{each} exists already. Give another name.")
    used = np.ones(path.n, bool) if path.used is None else path.used
    table: dict[str, Any] = {"t": path.t, USED: np.append(1, used)}

    def column(label: str, values: Array) -> dict[str, str]:
        name = re.sub(r"\W|^(?=\d)|^$", "_", label, flags=re.ASCII)[:60]
        # No step that counts needs a missing value.
        values = np.where(np.isfinite(values), values, values[np.isfinite(values)].mean())
        while name in table and (name in ("t", USED) or not np.array_equal(table[name], values)):
            name += "_"
        table[name] = values
        return {"name": name, "file": table_file.name}

    columns = {name: column(name, path.columns[name]) for name in model.columns if name in path.columns}
    held = np.vstack([path.step_values(fit.procedure.observe), path.x[-1]])
    labels = fit.names[layout.mu]
    covariates = [
        "constant" if (x[:-1][used] == 1).all() else column(name, x)
        for name, x in zip(labels, held.T, strict=True)
    ]
    plain = {name: columns[name]["name"] if name in columns else name for name in model.columns}
    renamed = {
        stem + name: stem + plain[name] for kind, stem in LISTS.items() for name in getattr(model, kind)
    }
    truth = {
        renamed.get(name, name): np.asarray(value).tolist() for name, value in layout.grouped(theta).items()
    }
    arguments = {
        **{kind: [plain[name] for name in getattr(model, kind)] for kind in LISTS},
        "skewed": bool(model.skewed),
        "volatility": model.volatility,
        "columns": {each["name"]: each for each in columns.values()},
    }
    known = [renamed.get(name, name) for name in model.known]
    estimator = fit.procedure.estimator
    own = {"literal": estimator.literal} if model.basic and path.times is None else {}
    even = path.times is None and used.all()
    study = {
        "description": "What a series with this design can tell, if its fitted model is true.",
        "replicates": whole_number(replicates, "replicates", 1, 10**7),
        "model": {key: value for key, value in arguments.items() if value},
        "times": {} if even else {"name": "as-fitted", "method": "table", "file": table_file.name},
        "covariates": covariates,
        "estimators": [{"method": estimator.method, **own, **({"knows": known} if known else {})}],
        "grid": truth
        | {"mu": [truth["mu"]], "n": path.n, "T": path.T, "y0": float(path.y[np.isfinite(path.y)][0])},
    }
    target.parent.mkdir(parents=True, exist_ok=True)
    if not even or table.keys() != {"t", USED}:
        pd.DataFrame(table).to_csv(table_file, index=False, float_format="%.17g")
    given = {key: value for key, value in study.items() if value != {}}
    target.write_text(as_yaml(given), encoding="utf-8")
    return target
