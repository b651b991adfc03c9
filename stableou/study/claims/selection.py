"""The cells that a part of a claim speaks of, in rows along the factor that grows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from stableou.base.errors import InputError
from stableou.study.spec.claims import ClaimPart, CoverageMap
from stableou.study.spec.fields import suggestion
from stableou.study.spec.formulas import evaluate, names_in


@dataclass(frozen=True)
class CellFacts:
    """What is known of a cell before it runs."""

    index: int
    factors: Mapping[str, float | str]
    # Each with its links, from a factor to its formula.
    grids: Mapping[str, Mapping[str, str]]
    estimators: Sequence[str]
    parameters: Sequence[str]
    # In a row of cells: what they have in common, with a linked factor as its formula.
    labels: Mapping[str, float | str] = field(default_factory=dict)


Row = list[CellFacts]


def along_of(part: ClaimPart) -> str:
    return part.along or "n"


def rows_of(part: ClaimPart, cells: Sequence[CellFacts]) -> list[tuple[str | None, Row]]:
    """For each estimator, the runs of cells that differ only in `along` and its links, in its order."""
    along, chosen = along_of(part), chosen_cells(part, cells)
    require("factor", [along], chosen[0].factors)
    if not all(isinstance(at := cell.factors[along], float) and at > 0 for cell in chosen):
        raise InputError(f"{along} must be a positive number in every cell, to be the factor that grows")
    present = list(dict.fromkeys(name for cell in chosen for name in cell.estimators))
    require("estimator in these cells", [*(part.estimator or []), *filter(None, [part.reference])], present)
    joint = ["joint"] if part.kind == "coverage" else []
    require(
        "parameter", part.parameter or [], [*(name for cell in chosen for name in cell.parameters), *joint]
    )
    names = (
        [None] if part.statistic else part.estimator or [name for name in present if name != part.reference]
    )
    rows: dict[tuple[str | None, str], Row] = {}
    for name in names:
        for cell in sorted(chosen, key=lambda cell: cell.factors[along]):
            if name is None or {name, part.reference or name} <= set(cell.estimators):
                for shared in _labels(part, cell):
                    rows.setdefault((name, str(shared)), []).append(replace(cell, labels=shared))
    if not rows:
        raise InputError("none of its cells has the estimators that it needs")
    return [(name, row) for (name, _), row in rows.items()]


def _labels(part: ClaimPart, cell: CellFacts) -> list[dict[str, float | str]]:
    """A cell that lies in grids with different links is in a series for each."""
    along, found = along_of(part), {}
    for grid, links in cell.grids.items():
        if part.grid is None or grid in part.grid:
            # What `along` follows grows with it.
            inputs = names_in(links.get(along, "0"))
            moving = dict.fromkeys({along, *(inputs & {"n", "T"} or inputs)} & cell.factors.keys(), "grows")
            shared = {**cell.factors, **moving, **links}
            found[str(shared)] = shared
    return list(found.values())


def map_cells(plane: CoverageMap, cells: Sequence[CellFacts]) -> list[CellFacts]:
    part = ClaimPart(name="map", kind="coverage", grid=[plane.grid], estimator=[plane.estimator])
    part.parameter = [plane.parameter]
    chosen = [cell for _, row in rows_of(part, cells) for cell in row]
    require("factor", [plane.x, plane.y], chosen[0].factors)
    places = {(evaluate(plane.x, cell.factors), evaluate(plane.y, cell.factors)) for cell in chosen}
    if len(places) < len(chosen):
        raise InputError(f"the grid {plane.grid!r} must vary nothing but {plane.x} and {plane.y}")
    for cell in chosen:
        evaluate(plane.line or "0", cell.factors)
    return chosen


def chosen_cells(part: ClaimPart, cells: Sequence[CellFacts]) -> list[CellFacts]:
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


def _as_written(value: float | str) -> float | str:
    return value if value == value else "auto"


def require(what: str, names: Iterable[str], choices: Iterable[str]) -> None:
    known = list(dict.fromkeys(choices))
    for name in names:
        if name not in known:
            raise InputError(f"there is no {what} called {name!r}. {suggestion(name, known)}")
