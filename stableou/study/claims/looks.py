"""Planned looks: a study doubles its replicates, a few times at most, only where a claim is undecided."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from stableou.study.claims.evidence import Series
from stableou.study.spec.design import Cell, Design, ReplicateRequest


def grown(design: Design, undecided: Iterable[Series]) -> Design | None:
    """Return the design of the next look, or None if no series is undecided."""
    wanted: dict[str, set[str]] = defaultdict(set)
    for series in undecided:
        for cell, products in _needs(design, series):
            wanted[cell.id].update(products)
    if not wanted:
        return None
    look = design.look + 1
    cells = [
        cell.model_copy(update={"demands": _doubled(design, cell, wanted[cell.id])}) for cell in design.cells
    ]
    return design.model_copy(update={"cells": cells, "look": look})


def _needs(design: Design, series: Series) -> Iterator[tuple[Cell, list[str]]]:
    """Yield the cells and products on which a series' verdict rests."""
    part = series.part
    along_all = part.rate or part.decay or part.kind == "identity"
    cells = [design.cells[facts.index] for facts in (series.row if along_all else series.row[-1:])]
    if part.measure == "size_corrected_power":
        nulls = {design.null_cells.get(cell.id) for cell in cells}
        cells += [cell for cell in design.cells if cell.id in nulls]
    for cell in cells:
        products = [
            cell.fits[name].product for name in (series.estimator, part.reference) if name in cell.fits
        ]
        if part.statistic or part.law == "mixed-normal" or part.quantity == "centred":
            products += cell.statistics.values()
        yield cell, products


def _doubled(design: Design, cell: Cell, products: set[str]) -> list[ReplicateRequest]:
    demands = list(cell.demands)
    for product in sorted(products):
        count = max(demand.cap for demand in cell.demands if product in demand.products)
        demands.append(
            ReplicateRequest(replicates=2 * count, products=[design.paths, product], look=design.look + 1)
        )
    return demands
