"""Judging a study's claims from its stored replicates. The result is the content of claims.json."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.study.claims import decision, metrics
from stableou.study.claims.decision import Decision, SampleSeries, worst
from stableou.study.claims.finite import cell_law
from stableou.study.claims.metrics import Metric
from stableou.study.claims.samples import CellSamples, among_successes, labels, statistic, stored_cells
from stableou.study.claims.selection import CellFacts, Row, along_of, map_cells, rows_of
from stableou.study.claims.wording import measure_of, rule_of
from stableou.study.measures.sample import NORMAL_QUARTILE
from stableou.study.spec.claims import FINITE_SAMPLE, TWIN, Claim, ClaimPart, CoverageMap
from stableou.study.spec.formulas import evaluate

Record = dict[str, Any]

_METRICS = {
    "rate": metrics.SIZE,
    "coverage": metrics.SHARE,
    "efficiency": metrics.EFFICIENCY,
    "vanishes": metrics.SIZE,
    "median": metrics.MEDIAN,
    "risk": metrics.MEAN,
    "identity": metrics.LARGEST,
}
_PASSES = ("supported", "approaching")
_PROBABILITIES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])


@dataclass(frozen=True, eq=False)
class _Subject:
    """One estimator's samples of one parameter, extra or statistic, along a row of cells."""

    estimator: str | None
    name: str
    row: Row
    samples: list[Array]


def judge(claims: Sequence[Claim | Record], replicates: xr.Dataset) -> list[Record]:
    cells = stored_cells(replicates) if claims else []
    with np.errstate(all="ignore"):
        return [_plain(_claim(Claim.model_validate(claim), replicates, cells)) for claim in claims]


def _claim(claim: Claim, replicates: xr.Dataset, cells: list[CellFacts]) -> Record:
    parts = claim.checks()
    subjects = [list(_subjects(part, replicates, cells)) for part in parts]
    looks = [_looks(part) * len(found) for part, found in zip(parts, subjects, strict=True)]
    counted = sum(count for part, count in zip(parts, looks, strict=True) if not part.beside)
    judged = [
        _part(part, found, replicates, claim.alpha, max(1, count if part.beside else counted))
        for part, found, count in zip(parts, subjects, looks, strict=True)
    ]
    for part, twin in pairwise(judged):
        if twin["twin"] and not twin["as_expected"] and part["verdict"] in _PASSES:
            part |= _outcome("inconclusive", part["expect"]) | {"note": "its false twin passes too"}
    outcome = _outcome(worst(part["verdict"] for part in judged if not part["beside"]), claim.expect)
    met = [each["as_expected"] for each in (outcome, *judged) if each["as_expected"] is not None]
    record = {
        "id": claim.id,
        **outcome,
        "as_expected": all(met) if met else None,
        "statement": claim.statement or "",
        "hypotheses": claim.hypotheses or "",
        "source": claim.source or "own",
        "alpha": claim.alpha,
        "parts": judged,
    }
    return record | ({"map": _map(claim.map, replicates, cells)} if claim.map else {})


def surprises(claims: Sequence[Record]) -> list[str]:
    """A sentence for each verdict that is not the one expected."""
    found = []
    for claim in claims:
        named = {f"the claim {claim['id']}": claim}
        named |= {f"the part {part['name']} of {claim['id']}": part for part in claim["parts"]}
        for name, each in named.items():
            if each.get("twin") and not each["as_expected"]:
                found.append(f"{name} is {each['verdict']}, so the check cannot tell true from false")
            elif each["expect"] not in (None, each["verdict"]) and each.get("name") != claim["id"]:
                found.append(f"{name} is {each['verdict']}, and was expected to be {each['expect']}")
    return found


def _outcome(verdict: str, expect: str | None) -> Record:
    return {"verdict": verdict, "expect": expect, "as_expected": expect and verdict == expect}


def _subjects(part: ClaimPart, replicates: xr.Dataset, cells: list[CellFacts]) -> Iterator[_Subject]:
    """A parameter that an estimator gives in some of the cells is asked of it in all."""
    missing, rows = np.full(replicates.sizes["replicate"], np.nan), []
    offered: dict[str | None, set[str]] = defaultdict(set)
    for estimator, row in rows_of(part, cells):
        found = [CellSamples(replicates, part, cell, estimator).by_name() for cell in row]
        rows.append((estimator, row, found))
        offered[estimator].update(*found)
    stretch = _stretch(part)
    for estimator, row, found in rows:
        lacking = [name for name in row[-1].parameters if name in offered[estimator]]
        for name in dict.fromkeys([*found[-1], *lacking]):
            yield _Subject(estimator, name, row, [each.get(name, missing) / stretch for each in found])


def _looks(part: ClaimPart) -> int:
    """How many intervals can decide a series: that of its gap, and that of its fitted limit."""
    return int(part.kind != "identity") + bool(part.decay)


def _part(
    part: ClaimPart, subjects: list[_Subject], replicates: xr.Dataset, alpha: float, comparisons: int
) -> Record:
    along = along_of(part)
    factors = [subject.row[0].labels for subject in subjects]
    names = [name for name in (factors or [{}])[0] if name != along]
    varying = [name for name in names if len({str(each[name]) for each in factors}) > 1]
    evidence = [_evidence(part, subject, varying, replicates, alpha / comparisons) for subject in subjects]
    outcome, twin = (
        _outcome(worst(series["verdict"] for series in evidence), part.expect),
        part.name.endswith(TWIN),
    )
    return {
        "name": part.name,
        **outcome,
        **({"as_expected": outcome["verdict"] not in _PASSES} if twin else {}),
        "twin": twin,
        "note": "",
        "beside": part.beside,
        "statement": part.statement or "",
        "hypotheses": part.hypotheses or "",
        "source": part.source or "own",
        "kind": part.kind,
        "law": part.law,
        "measure": measure_of(part),
        "along": along,
        "relation": part.relation or "equal",
        "tolerance": part.tolerance,
        "decay": part.decay,
        "comparisons": comparisons,
        "rule": rule_of(part, comparisons, alpha),
        "fixed": {name: factors[0][name] for name in names if name not in varying},
        "evidence": evidence,
    }


def _evidence(
    part: ClaimPart, subject: _Subject, varying: list[str], replicates: xr.Dataset, alpha: float
) -> Record:
    row, relation, tolerance = subject.row, part.relation or "equal", float(part.tolerance or 0)
    draws = _draws(part, subject, replicates)
    series = SampleSeries(subject.samples, _metric(part, draws), alpha)
    along = _in_cells(along_of(part), row)
    extra: Record = {}
    targets = 1 / _in_cells(part.rate, row) if part.rate else _targets(part, subject, replicates)

    def decided(series: SampleSeries) -> Decision:
        if part.rate:
            return decision.of_rate(series, along, 1 / targets, relation, tolerance)
        decay = _in_cells(part.decay, row) if part.decay else None
        return decision.of_limit(series, targets, decay, relation, tolerance)

    outcome = decided(series)
    if part.rate:
        extra["claimed_exponent"] = claimed = -decision.slope_weights(along) @ np.log(targets)
        extra["exponent"] = claimed + outcome.gap.value
    # Failures count as misses, which would pull an interval that is too wide down to its level.
    successes = _successes(part, subject, replicates) if outcome.verdict in _PASSES else None
    if successes and decided(replace(series, samples=successes)).verdict not in _PASSES:
        outcome = replace(
            outcome, verdict="inconclusive", note="it passes only with the help of its failures"
        )
    if part.kind == "identity" and any(point.value > tolerance for point in series.points):
        outcome = Decision("contradicted", max(series.points))
    if absent := _absence(part, subject, series, draws, replicates) or _lawless(part, targets, draws):
        outcome = Decision("inconclusive", decision.UNKNOWN, absent)
    elif part.law:
        extra["quantiles"] = _quantiles(part.law, series.known[-1], draws)
    measured = "statistic" if part.statistic else "extra" if part.extra else "parameter"
    named = {"estimator": subject.estimator, measured: subject.name}
    return {
        "labels": {key: name for key, name in named.items() if name}
        | {name: row[0].labels[name] for name in varying},
        "verdict": outcome.verdict,
        "note": "; ".join(filter(None, [outcome.note, _faults(part, subject, replicates)])),
        "gap": outcome.gap._asdict(),
        "limit": outcome.limit and outcome.limit._asdict(),
        **extra,
        "points": [
            {"at": at, **point._asdict(), "target": target, "replicates": len(values)}
            for at, point, target, values in zip(along, series.points, targets, series.known, strict=True)
        ],
    }


def _successes(part: ClaimPart, subject: _Subject, replicates: xr.Dataset) -> list[Array] | None:
    """The samples without their failures, if there are any."""
    kept = [
        among_successes(replicates, part, cell, subject.estimator, subject.name) / _stretch(part)
        for cell in subject.row
    ]
    return None if np.array_equal(np.isnan(kept), np.isnan(subject.samples)) else kept


def _stretch(part: ClaimPart) -> float:
    return part.scale if part.law and part.scale else 1


def _faults(part: ClaimPart, subject: _Subject, replicates: xr.Dataset) -> str:
    if part.statistic or part.extra:
        return ""
    return CellSamples(replicates, part, subject.row[-1], subject.estimator).faults(subject.name)


def _absence(
    part: ClaimPart, subject: _Subject, series: SampleSeries, draws: Array, replicates: xr.Dataset
) -> str:
    if part.law == "mixed-normal" and len(draws) == 0:
        return "no draws from the limit: list the statistic `limit`"
    if len(series.known[-1]):
        return ""
    stored = labels(replicates, "statistic" if part.statistic else "extra")
    if (part.statistic or part.extra) and subject.name not in stored:
        return f"nothing called {subject.name!r} is stored; there are: {', '.join(stored) or 'none'}"
    return "no replicate has this number"


def _lawless(part: ClaimPart, targets: Array, draws: Array) -> str:
    missing = np.isnan(targets[-1]) or (part.law == FINITE_SAMPLE and len(draws) == 0)
    return "the law for finite n does not apply to this parameter, model or n" if missing else ""


def _targets(part: ClaimPart, subject: _Subject, replicates: xr.Dataset) -> Array:
    level = part.level or 0.95
    if part.target != FINITE_SAMPLE:
        default = {"coverage": level, "efficiency": 1}.get(str(part.kind), 0)
        return _in_cells(part.target or str(default), subject.row)
    targets = np.full(len(subject.row), np.nan)
    for k, cell in enumerate(subject.row):
        if (law := cell_law(replicates, cell.index)) and subject.name in law.names:
            values = law.coverage(level) if part.kind == "coverage" else law.efficiency
            targets[k] = values[law.names.index(subject.name)]
    return targets


def _draws(part: ClaimPart, subject: _Subject, replicates: xr.Dataset) -> Array:
    """From a law that is known only by its draws."""
    if part.law == "mixed-normal":
        return _limit_draws(subject, replicates)
    law = cell_law(replicates, subject.row[-1].index) if part.law == FINITE_SAMPLE else None
    return (
        law.normalised[:, law.names.index(subject.name)] if law and subject.name in law.names else np.empty(0)
    )


def _metric(part: ClaimPart, draws: Array) -> Metric:
    if part.law in ("mixed-normal", FINITE_SAMPLE):
        return metrics.distance_from_draws(draws if len(draws) else np.zeros(1))
    if part.law:
        return metrics.LAWS[part.law]
    return metrics.BIAS if part.of == "bias" else _METRICS[str(part.kind)]


def _in_cells(formula: str, row: Row) -> Array:
    return np.array([evaluate(formula, cell.factors) for cell in row])


def _limit_draws(subject: _Subject, replicates: xr.Dataset) -> Array:
    """The limit does not depend on n, so cells that differ only in n pool their draws."""
    last = subject.row[-1]
    same = [cell for cell in subject.row if str({**cell.factors, "n": 0}) == str({**last.factors, "n": 0})]
    draws = np.concatenate([statistic(replicates, cell, f"limit_{subject.name}") for cell in same])
    return draws[np.isfinite(draws)]


def _quantiles(law: str, values: Array, draws: Array) -> Record:
    if len(draws):
        theory = np.quantile(draws, _PROBABILITIES)
    elif law == "uniform":
        theory = _PROBABILITIES
    else:
        theory = ndtri(_PROBABILITIES) * (
            1 if law == "normal" else metrics.SIZE.value(values) / NORMAL_QUARTILE
        )
    sample = np.quantile(values, _PROBABILITIES, method="inverted_cdf")
    return {"probability": _PROBABILITIES.tolist(), "sample": sample.tolist(), "law": theory.tolist()}


def _map(plane: CoverageMap, replicates: xr.Dataset, cells: list[CellFacts]) -> Record:
    part = ClaimPart(name="map", kind="coverage", parameter=[plane.parameter], level=plane.level)
    chosen, points = map_cells(plane, cells), []
    for cell in chosen:
        covered = (
            CellSamples(replicates, part, cell, plane.estimator).by_name().get(plane.parameter, np.empty(0))
        )
        covered = covered[~np.isnan(covered)]
        place = {"x": cell.factors[plane.x], "y": cell.factors[plane.y]}
        points.append(
            place | {"coverage": covered.sum() / np.float64(len(covered)), "replicates": len(covered)}
        )
    across = _in_cells(plane.x, chosen)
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
