"""The small variables of replicates.nc, which describe the cells and the estimators."""

import json
from typing import Any

import numpy as np
import xarray as xr

from stableou.study.spec.design import TEXT_FACTORS, Cell, Design
from stableou.study.store.files import digest
from stableou.study.store.needs import Needs
from stableou.study.store.provenance import package_commit, provenance

# No stored replicate depends on these keys, so a change to one rewrites no replicates.
_PRESENTATION = (
    "title",
    "description",
    "levels",
    "measures",
    "quantiles",
    "null_hypothesis",
    "claims",
    "report",
    "execution",
    "time_limit",
)


def experiment(design: Design) -> dict:
    """The study, but for how its results are summarised and shown."""
    return {key: value for key, value in design.study.items() if key not in _PRESENTATION}


def description(design: Design, needs: Needs) -> xr.Dataset:
    cells, names = design.cells, design.estimands
    truth = [[values.get(name, np.nan) for name in names] for values in map(design.truth_of, cells)]
    fits = [[cell.fits.get(name) for name in design.estimators] for cell in cells]
    pairs = ("cell", "estimator")
    planned = [
        [needs.counts[c.id][fit.product] if fit else 0 for fit in row]
        for c, row in zip(cells, fits, strict=True)
    ]
    variables: dict[str, Any] = {
        "truth": (("cell", "parameter"), truth),
        "in_grid": (("cell", "grid"), [[grid in cell.grids for grid in design.grids] for cell in cells]),
        "method": ("estimator", text(list(design.estimators.values()))),
        "planned": (pairs, np.array(planned, dtype=np.int32)),
        "inside_theory": (
            pairs,
            np.array([[bool(fit and not fit.outside) for fit in row] for row in fits], bool),
        ),
        "theory_note": (pairs, text([[fit.outside if fit else "" for fit in row] for row in fits])),
    }
    if any(fit and fit.known for row in fits for fit in row):
        known = [[[bool(fit and name in fit.known) for name in names] for fit in row] for row in fits]
        variables["known"] = ((*pairs, "parameter"), known)
    models = [design.scenarios[cell.scenario].model for cell in cells]
    if any(own := [bool(model and model.function) for model in models]):
        variables["own_model"] = ("cell", own)
    if any(cell.truth for cell in cells):
        variables |= _estimands(design)
    if design.look > 1:
        variables |= _looks(design)
    if needs.met:
        variables["target_met"] = ("cell", [needs.met.get(cell.id, True) for cell in cells])
    coordinates = {
        "cell": text([cell.id for cell in cells]),
        "estimator": text(list(design.estimators)),
        "parameter": text(names),
        "parameter2": text(names),
        "grid": text(design.grids),
        **{name: ("cell", _factor(design, name)) for name in dict.fromkeys([*design.factors, *TEXT_FACTORS])},
    }
    attributes = provenance(experiment(design), design.study["seed"]) | {"factors": " ".join(design.factors)}
    if source := package_commit():
        attributes["commit"] = source["commit"] + ("-modified" if source["modified"] else "")
    attributes["contents"] = digest([cell.model_dump() for cell in cells])
    for name, mapping in {
        "links": design.links,
        "model_takes": design.model_takes,
        "targets": design.study.get("targets"),
    }.items():
        if mapping:
            attributes[name] = json.dumps(mapping)
    return xr.Dataset(variables, coordinates, attributes)


def _estimands(design: Design) -> dict[str, Any]:
    """Return the simulated parameters, and the derivatives of each parameter and target by the parameters."""
    names = design.estimands
    simulated = [[design.scenarios[cell.scenario].true(name) for name in names] for cell in design.cells]
    gradient = np.tile(np.eye(len(names)), (len(design.cells), 1, 1))
    gradient[:, len(design.parameters) :] = np.nan
    for rows, cell in zip(gradient, design.cells, strict=True):
        places = [names.index(name) for name in design.scenarios[cell.scenario].parameters]
        for target, slopes in cell.gradients.items():
            rows[names.index(target)] = 0
            rows[names.index(target), places] = slopes
    return {
        "simulated": (("cell", "parameter"), simulated),
        "gradient": (("cell", "parameter", "parameter2"), gradient),
    }


def _looks(design: Design) -> dict[str, Any]:
    """Return the look that each estimator, and the statistics, have reached in each cell."""

    def reached(cell: Cell, products: list[str]) -> int:
        return max((ask.look for ask in cell.demands if set(products) & set(ask.products)), default=1)

    fits = [
        [reached(cell, [cell.fits[name].product] if name in cell.fits else []) for name in design.estimators]
        for cell in design.cells
    ]
    statistics = [reached(cell, list(cell.statistics.values())) for cell in design.cells]
    return {"look": (("cell", "estimator"), fits), "statistic_look": ("cell", statistics)}


def text(values: list) -> np.ndarray:
    return np.array(values, dtype=str)


def _factor(design: Design, name: str) -> np.ndarray:
    return np.array([cell.value(name) for cell in design.cells], dtype=np.int64 if name == "n" else None)
