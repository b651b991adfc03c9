"""Judging a study's claims from its stored replicates. The result is the content of claims.json."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from stableou.study.claims.decision import PASSES, Alphas, worst
from stableou.study.claims.evidence import Record, Series, in_cells, series_of
from stableou.study.claims.published import PublishedEntry, entries_of
from stableou.study.claims.samples import CellSamples, entry_of, stored_cells
from stableou.study.claims.selection import CellFacts, along_of, map_cells
from stableou.study.claims.wording import measure_of, rule_of, table_rule
from stableou.study.measures.catalogue import MEASURES, Measure
from stableou.study.measures.metrics import known
from stableou.study.spec.claims import TWIN, Claim, ClaimPart, CoverageMap
from stableou.study.spec.design import Cell, Design, ReplicateRequest, TableRows
from stableou.study.spec.formulas import evaluate


@dataclass(frozen=True, eq=False)
class Judge:
    """Judges claims on these replicates, which a study of so many `looks` has gathered."""

    replicates: xr.Dataset
    measures: Mapping[str, Measure]
    looks: int = 1
    tables: Mapping[str, TableRows] = field(default_factory=dict)
    # Filled as claims are judged: the series that further replicates might decide.
    undecided: list[Series] = field(default_factory=list)

    @cached_property
    def cells(self) -> list[CellFacts]:
        return stored_cells(self.replicates)

    @np.errstate(all="ignore")
    def claim(self, claim: Claim) -> Record:
        parts = claim.checks()
        series = [[] if part.file else self._series(part, 1) for part in parts]
        entries = [self._entries(part) for part in parts]
        counts = [
            _routes(part) * len(found) + sum(not entry.misprint for entry in listed)
            for part, found, listed in zip(parts, series, entries, strict=True)
        ]
        counted = sum(count for part, count in zip(parts, counts, strict=True) if not part.beside)
        judged = []
        for part, found, listed, count in zip(parts, series, entries, counts, strict=True):
            comparisons = max(1, count if part.beside else counted)
            if listed:
                judged.append(self._table(part, listed, claim.alpha, comparisons))
            else:
                judged.append(self._part(part, found, claim.alpha, comparisons))
        plane = {"map": _map(claim.map, self.replicates, self.cells)} if claim.map else {}
        return _plain(_claim(claim, judged) | plane)

    def _series(self, part: ClaimPart, look: int) -> list[Series]:
        return list(series_of(part, self.replicates, self.cells, self.measures, look))

    def _entries(self, part: ClaimPart) -> list[PublishedEntry]:
        return entries_of(part, self.tables[part.file], self.cells, self.measures) if part.file else []

    def _table(
        self, part: ClaimPart, entries: list[PublishedEntry], alpha: float, comparisons: int
    ) -> Record:
        compared = [entry.compared(self.replicates, self.measures, alpha / comparisons) for entry in entries]
        verdict = worst(entry["verdict"] for entry in compared if not entry["misprint"])
        return _part(part, verdict, comparisons) | {
            "measure": "published table",
            "rule": table_rule(comparisons, alpha),
            "fixed": {},
            "evidence": [],
            "entries": compared,
        }

    def _part(self, part: ClaimPart, series: list[Series], alpha: float, comparisons: int) -> Record:
        factors = [one.row[0].labels for one in series]
        names = [name for name in (factors or [{}])[0] if name != along_of(part)]
        varying = [name for name in names if len({str(labels[name]) for labels in factors}) > 1]
        alphas = Alphas.of(alpha, comparisons, max(1, _routes(part)), self.looks)
        evidence = {one.key: one.evidence(varying, alphas) for one in series}
        # The looks are taken again in order, and a series keeps the first verdict that decides it.
        for look in range(2, self._last_look + 1):
            if not _undecided(series, evidence):
                break
            keys = {one.key for one in _undecided(series, evidence)}
            series = [one for one in self._series(part, look) if one.key in keys]
            evidence |= {one.key: one.evidence(varying, alphas) for one in series}
        self.undecided.extend(_undecided(series, evidence))
        entry = entry_of(part, self.measures)
        return _part(part, worst(one["verdict"] for one in evidence.values()), comparisons) | {
            "measure": measure_of(part, entry),
            "rule": rule_of(part, entry, comparisons, alpha, self.looks),
            "fixed": {name: factors[0][name] for name in names if name not in varying},
            "evidence": list(evidence.values()),
        }

    @cached_property
    def _last_look(self) -> int:
        stored = [name for name in ("look", "statistic_look") if name in self.replicates.variables]
        return max((int(self.replicates[name].values.max(initial=1)) for name in stored), default=1)


def judge(claims: Sequence[Claim | Record], replicates: xr.Dataset) -> list[Record]:
    """Return the verdicts of claims that need only the built-in measures, in a single look."""
    judging = Judge(replicates, MEASURES)
    return [judging.claim(Claim.model_validate(claim)) for claim in claims]


def _undecided(series: list[Series], evidence: Mapping[Any, Record]) -> list[Series]:
    """Return the series that keep their part undecided, but for those that have nothing to measure."""
    if worst(one["verdict"] for one in evidence.values()) != "inconclusive":
        return []
    return [
        one
        for one in series
        if evidence[one.key]["verdict"] == "inconclusive" and evidence[one.key]["points"][-1]["replicates"]
    ]


def _claim(claim: Claim, judged: list[Record]) -> Record:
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


def surprises(claims: Sequence[Record]) -> list[str]:
    """A sentence for each verdict that is not the one expected."""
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


def _outcome(verdict: str, expect: str | None) -> Record:
    return {"verdict": verdict, "expect": expect, "as_expected": expect and verdict == expect}


def _routes(part: ClaimPart) -> int:
    """Return how many intervals can decide a series: that of its gap, and that of its fitted limit."""
    return int(part.kind != "identity") + bool(part.decay)


def _part(part: ClaimPart, verdict: str, comparisons: int) -> Record:
    outcome, twin = _outcome(verdict, part.expect), part.name.endswith(TWIN)
    return {
        "name": part.name,
        **outcome,
        **({"as_expected": outcome["verdict"] not in PASSES} if twin else {}),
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


def _map(plane: CoverageMap, replicates: xr.Dataset, cells: list[CellFacts]) -> Record:
    part = ClaimPart(name="map", kind="coverage", parameter=[plane.parameter], level=plane.level)
    chosen, points = map_cells(plane, cells), []
    for cell in chosen:
        found = CellSamples(replicates, part, cell, plane.estimator, MEASURES).by_name()
        covered = known(found[plane.parameter].values) if plane.parameter in found else np.empty(0)
        place = {"x": cell.factors[plane.x], "y": cell.factors[plane.y]}
        points.append(
            place | {"coverage": covered.sum() / np.float64(len(covered)), "replicates": len(covered)}
        )
    across = in_cells(plane.x, chosen)
    fine = np.linspace(across.min(), across.max(), 41).tolist() if plane.line else []
    curve = [[x, evaluate(str(plane.line), {**chosen[0].factors, plane.x: x})] for x in fine]
    return plane.model_dump() | {"n": chosen[0].factors["n"], "points": points, "curve": curve}


def _plain(value: Any) -> Any:
    """Strict JSON: null for a number that is not finite, and six significant digits."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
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
    requests = list(cell.requests)
    for product in sorted(products):
        count = max(request.cap for request in cell.requests if product in request.products)
        requests.append(
            ReplicateRequest(replicates=2 * count, products=[design.paths, product], look=design.look + 1)
        )
    return requests
