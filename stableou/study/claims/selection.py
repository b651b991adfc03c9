"""The cells that a part of a claim speaks of, in rows along the factor that grows."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.study.spec.claims import ClaimPart, CoverageMap
from stableou.study.spec.design import links_of
from stableou.study.spec.fields import suggestion
from stableou.study.spec.formulas import evaluate, names_in

Factors = Mapping[str, float | str]


@dataclass(frozen=True)
class CellFacts:
    """What is known of a cell before it runs."""

    index: int
    factors: Factors
    # Each with its links, from a factor to its formula.
    grids: Mapping[str, Mapping[str, str]]
    estimators: Sequence[str]
    parameters: Sequence[str]
    # In a row of cells: what they have in common, with a linked factor as its formula.
    labels: Factors = field(default_factory=dict)


Row = list[CellFacts]


def stored_cells(replicates: xr.Dataset) -> list[CellFacts]:
    """Return the cells of a stored study."""
    factors = {}
    for name in replicates.attrs["factors"].split():
        values = replicates[name].values
        factors[name] = values.astype(float if values.dtype.kind in "fiu" else str).tolist()
    in_grid, planned, truth = (replicates[name].values for name in ("in_grid", "planned", "truth"))
    grids, estimators, parameters = (labels_of(replicates, dim) for dim in ("grid", "estimator", "parameter"))
    links = {name: links_of(replicates.attrs, name) for name in grids}
    return [
        CellFacts(
            index,
            {name: values[index] for name, values in factors.items()},
            {name: links[name] for name, member in zip(grids, in_grid[index], strict=True) if member},
            [name for name, count in zip(estimators, planned[index], strict=True) if count],
            [name for name, value in zip(parameters, truth[index], strict=True) if not np.isnan(value)],
        )
        for index in range(replicates.sizes["cell"])
    ]


def labels_of(replicates: xr.Dataset, dimension: str) -> list[str]:
    return [str(name) for name in replicates[dimension].values] if dimension in replicates.dims else []


def along_of(part: ClaimPart) -> str:
    return part.along or "n"


def in_cells(formula: str, cells: Sequence[CellFacts]) -> Array:
    """Return a formula's value in each cell."""
    return np.array([evaluate(formula, cell.factors) for cell in cells])


def chosen_cells(part: ClaimPart, cells: Sequence[CellFacts]) -> list[CellFacts]:
    """Return the cells that meet a part's `grid`, `where` and `when`."""
    require("grid", part.grid or [], [name for cell in cells for name in cell.grids])
    chosen = [cell for cell in cells if part.grid is None or set(part.grid) & set(cell.grids)]
    for factor, wanted in (part.where or {}).items():
        require("factor", [factor], cells[0].factors)
        values = [_as_written(cell.factors[factor]) for cell in chosen]
        if missing := [value for value in wanted if value not in values]:
            raise InputError(f"none of its cells has {factor} = {missing[0]}")
        chosen = [cell for cell, value in zip(chosen, values, strict=True) if value in wanted]
    chosen = [cell for cell in chosen if part.when is None or evaluate(part.when, cell.factors)]
    if not chosen:
        raise InputError(f"{part.when} holds in none of its cells")
    return chosen


def rows_of(part: ClaimPart, cells: Sequence[CellFacts]) -> list[tuple[str | None, Row]]:
    """Return for each estimator the rows of cells that differ only in `along` and its links, in its order."""
    along, chosen = along_of(part), chosen_cells(part, cells)
    require("factor", [along], chosen[0].factors)
    values = [cell.factors[along] for cell in chosen]
    if not all(isinstance(value, float) and value > 0 for value in values):
        raise InputError(f"{along} must be a positive number in every cell, to be the factor that grows")
    present = list(dict.fromkeys(name for cell in chosen for name in cell.estimators))
    require("estimator in these cells", part.estimator or [], present)
    require("estimator in these cells", [part.reference] if part.reference else [], present)
    parameters = [name for cell in chosen for name in cell.parameters]
    if part.kind == "coverage":
        parameters.append("joint")
    require("parameter", part.parameter or [], parameters)
    estimators = part.estimator or [name for name in present if name != part.reference]
    rows: dict[tuple[str | None, str], Row] = {}
    for name in [None] if part.statistic else estimators:
        for cell in sorted(chosen, key=lambda cell: cell.factors[along]):
            if name is None or {name, part.reference or name} <= set(cell.estimators):
                for labels in _row_labels(part, cell):
                    rows.setdefault((name, str(labels)), []).append(replace(cell, labels=labels))
    if not rows:
        raise InputError("none of its cells has the estimators that it needs")
    return [(name, row) for (name, _), row in rows.items()]


def _row_labels(part: ClaimPart, cell: CellFacts) -> list[Factors]:
    """Return the labels of each row that a cell is in. It has several if its grids have different links."""
    along, found = along_of(part), {}
    for grid, links in cell.grids.items():
        if part.grid is None or grid in part.grid:
            # If `along` is a formula, then n or T grows with it, or else all the factors that it names.
            inputs = names_in(links.get(along, "0"))
            growing = {along} | (inputs & {"n", "T"} or inputs)
            labels = {name: "grows" if name in growing else value for name, value in cell.factors.items()}
            labels.update(links)
            found[str(labels)] = labels
    return list(found.values())


def map_part(plane: CoverageMap) -> ClaimPart:
    """Return the claim of coverage that a map draws."""
    keys = {"grid": [plane.grid], "estimator": [plane.estimator], "parameter": [plane.parameter]}
    return ClaimPart.model_validate({"name": "map", "kind": "coverage", "level": plane.level, **keys})


def map_cells(plane: CoverageMap, cells: Sequence[CellFacts]) -> list[CellFacts]:
    """Return the cells of a map, once seen to have a place each, and a value of its line."""
    chosen = [cell for _, row in rows_of(map_part(plane), cells) for cell in row]
    require("factor", [plane.x, plane.y], chosen[0].factors)
    if len(set(zip(in_cells(plane.x, chosen), in_cells(plane.y, chosen), strict=True))) < len(chosen):
        raise InputError(f"the grid {plane.grid!r} must vary nothing but {plane.x} and {plane.y}")
    if plane.line:
        in_cells(plane.line, chosen)
    return chosen


def require(what: str, names: Iterable[str], choices: Iterable[str]) -> None:
    """Refuse a name that is not among the choices."""
    known = list(dict.fromkeys(choices))
    for name in names:
        if name not in known:
            raise InputError(f"there is no {what} called {name!r}. {suggestion(name, known)}")


def _as_written(value: float | str) -> float | str:
    return "auto" if isinstance(value, float) and math.isnan(value) else value
