"""Judging a study's claims from its stored replicates. The result is the content of claims.json.

A study may plan several looks. It then doubles its replicates, but only where a claim is undecided.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from stableou.study.claims.decision import PASSES, Alphas, worst
from stableou.study.claims.evidence import Record, Series, series_of
from stableou.study.claims.published import PublishedEntry, entries_of
from stableou.study.claims.samples import CellSamples, measure_of
from stableou.study.claims.selection import along_of, in_cells, map_cells, map_part, stored_cells
from stableou.study.claims.wording import measure_title, rule_of, table_rule
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.metrics import SHARE
from stableou.study.spec.claims import TWIN, Claim, ClaimPart, CoverageMap
from stableou.study.spec.design import Cell, Design, ReplicateRequest, TableRows
from stableou.study.spec.formulas import evaluate

# Claims read the same cells many times, so replicates of up to so many bytes are held in memory.
_MOST_HELD = 2**24


class Judge:
    """Judges claims on these replicates, which a study of so many `looks` has gathered.

    `tables` has the rows of each published table, by the name of its file.
    """

    def __init__(
        self,
        replicates: xr.Dataset,
        measures: Mapping[str, Measure],
        looks: int = 1,
        tables: Mapping[str, TableRows] | None = None,
    ) -> None:
        self.replicates = replicates.compute() if replicates.nbytes <= _MOST_HELD else replicates
        self.measures, self.looks, self.tables = measures, looks, tables or {}
        self.cells = stored_cells(self.replicates)
        taken = [
            replicates[name].values for name in ("look", "statistic_look") if name in replicates.variables
        ]
        self.last_look = max((int(values.max(initial=1)) for values in taken), default=1)
        # Filled as claims are judged: the series that further replicates might decide.
        self.undecided: list[Series] = []

    @np.errstate(all="ignore")
    def claim(self, claim: Claim) -> Record:
        """Return a claim's verdict and evidence, as claims.json has them."""
        parts = claim.checks()
        series, entries, counts = {}, {}, {}
        for part in parts:
            if part.file:
                entries[part.name] = entries_of(part, self.tables[part.file], self.cells, self.measures)
                counts[part.name] = sum(not entry.misprint for entry in entries[part.name])
            else:
                series[part.name] = self._series(part, look=1)
                counts[part.name] = _routes(part) * len(series[part.name])
        # The parts that decide the claim share its alpha. A part that stands beside them has all of it.
        together = sum(counts[part.name] for part in parts if not part.beside)
        judged = []
        for part in parts:
            comparisons = max(1, counts[part.name] if part.beside else together)
            if part.file:
                judged.append(self._judge_table(part, entries[part.name], claim.alpha, comparisons))
            else:
                judged.append(self._judge_series(part, series[part.name], claim.alpha, comparisons))
        record = _claim_record(claim, judged)
        if claim.map:
            record["map"] = self._map(claim.map)
        return _as_json(record)

    def _series(self, part: ClaimPart, look: int) -> list[Series]:
        return list(series_of(part, self.replicates, self.cells, self.measures, look))

    def _judge_table(
        self, part: ClaimPart, entries: list[PublishedEntry], alpha: float, comparisons: int
    ) -> Record:
        compared = [entry.compared(self.replicates, alpha / comparisons) for entry in entries]
        verdict = worst(entry["verdict"] for entry in compared if not entry["misprint"])
        return _part_record(part, verdict, comparisons) | {
            "measure": "published table",
            "rule": table_rule(comparisons, alpha),
            "fixed": {},
            "evidence": [],
            "entries": compared,
        }

    def _judge_series(self, part: ClaimPart, series: list[Series], alpha: float, comparisons: int) -> Record:
        first = series[0].row[0].labels if series else {}
        factors = [name for name in first if name != along_of(part)]
        varying = [name for name in factors if len({str(one.row[0].labels[name]) for one in series}) > 1]
        alphas = Alphas.of(alpha, comparisons, max(1, _routes(part)), self.looks)
        evidence = {one.key: one.evidence(varying, alphas) for one in series}
        # The looks are taken again in order, and a series keeps the first verdict that decides it.
        for look in range(2, self.last_look + 1):
            keys = {one.key for one in _undecided(series, evidence)}
            if not keys:
                break
            series = [one for one in self._series(part, look) if one.key in keys]
            evidence |= {one.key: one.evidence(varying, alphas) for one in series}
        self.undecided.extend(_undecided(series, evidence))
        measure = measure_of(part, self.measures)
        return _part_record(part, worst(one["verdict"] for one in evidence.values()), comparisons) | {
            "measure": measure_title(part, measure),
            "rule": rule_of(part, measure, comparisons, alpha, self.looks),
            "fixed": {name: first[name] for name in factors if name not in varying},
            "evidence": list(evidence.values()),
        }

    def _map(self, plane: CoverageMap) -> Record:
        """Return the coverage in each cell of a map, and the points of its line."""
        part, cells, points = map_part(plane), map_cells(plane, self.cells), []
        for cell in cells:
            found = CellSamples(self.replicates, part, MEASURES["coverage"], cell, plane.estimator).by_name()
            coverage, _, count = SHARE.measure(found[plane.parameter].values if found else np.empty(0))
            x, y = cell.factors[plane.x], cell.factors[plane.y]
            points.append({"x": x, "y": y, "coverage": coverage, "replicates": int(count)})
        curve = []
        if plane.line:
            across = in_cells(plane.x, cells)
            for x in np.linspace(across.min(), across.max(), 41).tolist():
                curve.append([x, evaluate(plane.line, {**cells[0].factors, plane.x: x})])
        return plane.model_dump() | {"n": cells[0].factors["n"], "points": points, "curve": curve}


def surprises(claims: Sequence[Record]) -> list[str]:
    """Return a sentence for each verdict that is not the one expected."""
    found = []
    for claim in claims:
        named = {f"the claim {claim['id']}": claim}
        named |= {f"the part {part['name']} of {claim['id']}": part for part in claim["parts"]}
        for name, record in named.items():
            if record.get("twin") and not record["as_expected"]:
                found.append(f"{name} is {record['verdict']}, so the check cannot tell true from false")
            elif record["expect"] not in (None, record["verdict"]) and record.get("name") != claim["id"]:
                found.append(f"{name} is {record['verdict']}, and was expected to be {record['expect']}")
    return found


def _undecided(series: list[Series], evidence: Mapping[tuple[str | None, str, str], Record]) -> list[Series]:
    """Return the series that keep their part undecided, but for those that have nothing to measure."""
    if worst(one["verdict"] for one in evidence.values()) != "inconclusive":
        return []
    return [
        one
        for one in series
        if evidence[one.key]["verdict"] == "inconclusive" and evidence[one.key]["points"][-1]["replicates"]
    ]


def _claim_record(claim: Claim, judged: list[Record]) -> Record:
    for part, twin in pairwise(judged):
        if twin["twin"] and not twin["as_expected"] and part["verdict"] in PASSES:
            part |= _outcome("inconclusive", part["expect"]) | {"note": "its false twin passes too"}
    outcome = _outcome(worst(part["verdict"] for part in judged if not part["beside"]), claim.expect)
    met = [record["as_expected"] for record in (outcome, *judged) if record["as_expected"] is not None]
    return {
        "id": claim.id,
        **outcome,
        "as_expected": all(met) if met else None,
        "statement": claim.statement or "",
        "hypotheses": claim.hypotheses or "",
        "source": claim.source or "own",
        "alpha": claim.alpha,
        "parts": judged,
    }


def _outcome(verdict: str, expect: str | None) -> Record:
    return {"verdict": verdict, "expect": expect, "as_expected": verdict == expect if expect else None}


def _routes(part: ClaimPart) -> int:
    """Return how many intervals can decide a series: that of its gap, and that of its fitted limit."""
    if part.kind == "identity":
        return 0
    return 2 if part.decay else 1


def _part_record(part: ClaimPart, verdict: str, comparisons: int) -> Record:
    outcome, twin = _outcome(verdict, part.expect), part.name.endswith(TWIN)
    if twin:
        outcome["as_expected"] = verdict not in PASSES
    return {
        "name": part.name,
        **outcome,
        "twin": twin,
        "note": "",
        "beside": part.beside,
        "statement": part.statement or "",
        "hypotheses": part.hypotheses or "",
        "source": part.source or "own",
        "kind": part.kind,
        "law": part.law,
        "along": along_of(part),
        "relation": part.relation or "equal",
        "tolerance": part.tolerance,
        "decay": part.decay,
        "comparisons": comparisons,
    }


def _as_json(value: Any) -> Any:
    """Return the value for strict JSON: null for a number that is not finite, and six significant digits."""
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_json(item) for item in value]
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return int(value) if value.is_integer() and abs(value) < 1e15 else float(f"{value:.6g}")
    return value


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
        cell.model_copy(update={"requests": _doubled(design, cell, wanted[cell.id])}) for cell in design.cells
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
    """Return a cell's requests, with one more for twice the replicates of each of these products."""
    requests = list(cell.requests)
    for product in sorted(products):
        count = max(request.cap for request in cell.requests if product in request.products)
        requests.append(
            ReplicateRequest(replicates=2 * count, products=[design.paths, product], look=design.look + 1)
        )
    return requests
