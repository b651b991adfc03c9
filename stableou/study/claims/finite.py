"""The law for finite n in the cells of a stored study, for claims, figures and tables."""

import json
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.model.parameters import Parameters
from stableou.model.starts import start
from stableou.theory.finite import LARGEST_N, FiniteSample, finite_sample

# The keys of a study that lead away from the paper's model.
_EXTENSIONS = ("model", "observation", "times")


def series_law(stored: xr.Dataset, cells: Sequence[int]) -> FiniteSample | None:
    """Return the law that these cells of the summary or the replicates share, which `at` takes to each n.

    There is none if they differ in more than n, or have another model or noise, a user's covariate
    or pseudo-true values.
    """
    study = json.loads(stored.attrs["study"])
    settings = {_setting(stored, study, cell) for cell in cells}
    return _law(*settings) if len(settings) == 1 and None not in settings else None


def cell_law(stored: xr.Dataset, cell: int) -> FiniteSample | None:
    """Return the law at the cell's n, unless n is below the law's number of blocks."""
    law, n = series_law(stored, [cell]), float(stored.variables["n"].values[cell])
    return law.at(n) if law and n >= law.blocks else None


def _setting(stored: xr.Dataset, study: dict[str, Any], cell: int) -> str | None:
    """Return the arguments of `finite_sample` as JSON, or None if it does not apply to the cell."""

    def of_cell(name: str) -> Any:
        return stored.variables[name].values[cell]

    grid = study["grid"][int(np.argmax(of_cell("in_grid")))]
    given = study | {key: value for key, value in grid.items() if value is not None}
    covariates = [
        {key: value for key, value in covariate.items() if key != "depends" and value is not None}
        for covariate in given["covariates"]
    ]
    if of_cell("noise") != "stable" or any(map(given.get, _EXTENSIONS)):
        return None
    if any("function" in covariate for covariate in covariates):
        return None
    simulated = of_cell("simulated" if "simulated" in stored.variables else "truth")
    if np.any(simulated != of_cell("truth"), where=~np.isnan(simulated)):
        return None
    y0 = float(of_cell("y0"))
    if math.isnan(y0):
        y0 = next(law for law in grid["y0"] if str(start(law)) == of_cell("start"))
    rough = any(covariate.get("name") == "rough" and "kappa" not in covariate for covariate in covariates)
    arguments = {
        "truth": simulated[~np.isnan(simulated)].tolist(),
        "T": float(of_cell("T")),
        "covariates": covariates,
        "y0": y0,
        "kappa": float(of_cell("kappa")) if rough else None,
    }
    return json.dumps(arguments)


@lru_cache(maxsize=32)
def _law(setting: str) -> FiniteSample | None:
    """Return the law for `_setting`'s arguments. It is cached, since it takes a third of a second to draw."""
    arguments = json.loads(setting)
    try:
        return finite_sample(Parameters.from_array(arguments.pop("truth")), LARGEST_N, rng=0, **arguments)
    except InputError:
        return None
