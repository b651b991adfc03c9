"""The evidence of one series: its samples, its points and its verdict."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.study.claims import decision
from stableou.study.claims.decision import PASSES, Alphas, Decision, SampleSeries
from stableou.study.claims.finite import cell_law
from stableou.study.claims.samples import CellSample, CellSamples, entry_of, labels, setting_of, statistic
from stableou.study.claims.selection import CellFacts, Row, along_of, rows_of
from stableou.study.measures import metrics
from stableou.study.measures.catalogue import Measure
from stableou.study.measures.metrics import NORMAL_QUARTILE, Distance, Metric
from stableou.study.spec.claims import FINITE_SAMPLE, ClaimPart
from stableou.study.spec.formulas import evaluate

Record = dict[str, Any]

# Those of the kinds that are no measure of the catalogue.
_METRICS = {
    "rate": metrics.SIZE,
    "vanishes": metrics.SIZE,
    "median": metrics.MEDIAN,
    "risk": metrics.MEAN,
    "identity": metrics.LARGEST,
}
# A measure that leaves out more than this share of the fits says little about the estimator.
_MOST_LEFT_OUT = 0.05
_PROBABILITIES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])


def series_of(
    part: ClaimPart,
    replicates: xr.Dataset,
    cells: list[CellFacts],
    measures: Mapping[str, Measure],
    look: int,
) -> Iterator["Series"]:
    """Yield a part's series. A parameter that an estimator gives in some cells is asked of it in all."""
    rows = []
    offered: dict[str | None, set[str]] = defaultdict(set)
    for estimator, row in rows_of(part, cells):
        readers = [CellSamples(replicates, part, cell, estimator, measures, look) for cell in row]
        found = [reader.by_name() for reader in readers]
        names = [*found[-1], *row[-1].parameters]
        faults = {name: readers[-1].faults(name) for name in names}
        rows.append((estimator, row, found, faults, readers[-1].replicates_run()))
        offered[estimator].update(*found)
    for estimator, row, found, faults, ran in rows:
        lacking = [name for name in row[-1].parameters if name in offered[estimator]]
        for name in dict.fromkeys([*found[-1], *lacking]):
            given = [cell[name].values for cell in found if name in cell]
            blank = np.full(given[0].shape if given else replicates.sizes["replicate"], np.nan)
            samples = [cell.get(name, CellSample(blank, np.zeros(blank.shape, bool))) for cell in found]
            entry = entry_of(part, measures)
            yield Series(replicates, part, entry, estimator, name, row, samples, faults[name], ran, look)


@dataclass(frozen=True, eq=False)
class Series:
    """One estimator's samples of one parameter, extra or statistic, along a row of cells."""

    replicates: xr.Dataset
    part: ClaimPart
    entry: Measure | None
    estimator: str | None
    name: str
    row: Row
    samples: list[CellSample]
    # Of the last cell: what is wrong with its fits, and how many replicates it ran.
    faults: str
    ran: int
    look: int

    @property
    def key(self) -> tuple[str | None, str, str]:
        return self.estimator, self.name, str(self.row[0].labels)

    def evidence(self, varying: list[str], alphas: Alphas) -> Record:
        """Return the series as claims.json has it, labelled by the factors that are `varying`."""
        part, along = self.part, in_cells(along_of(self.part), self.row)
        series = SampleSeries([sample.values for sample in self.samples], self._metric, alphas)
        outcome = self._guarded(series, self._decided(series))
        further: Record = {}
        if part.rate:
            claimed = -decision.slope_weights(along) @ np.log(self._targets)
            further = {"claimed_exponent": claimed, "exponent": claimed + outcome.gap.value}
        if absent := self._absence(series):
            outcome = Decision("inconclusive", note=absent)
        elif part.law:
            further["quantiles"] = self._quantiles(series.known[-1])
        measured = "statistic" if part.statistic else "extra" if part.extra else "parameter"
        named = {"estimator": self.estimator, measured: self.name}
        points = zip(along, series.points, self._targets, series.counts, strict=True)
        return {
            "labels": {key: name for key, name in named.items() if name}
            | {name: self.row[0].labels[name] for name in varying},
            "verdict": outcome.verdict,
            "note": "; ".join(filter(None, [outcome.note, self.faults])),
            "look": self.look,
            "gap": outcome.gap._asdict(),
            "support": outcome.support._asdict(),
            "limit": outcome.limit and outcome.limit._asdict(),
            **further,
            "points": [
                {"at": at, **point._asdict(), "target": target, "replicates": count}
                for at, point, target, count in points
            ],
        }

    def _decided(self, series: SampleSeries) -> Decision:
        part = self.part
        relation, tolerance = part.relation or "equal", float(part.tolerance or 0)
        if part.rate:
            along = in_cells(along_of(part), self.row)
            return decision.of_rate(series, along, 1 / self._targets, relation, tolerance)
        if part.kind == "identity" and any(point.value > tolerance for point in series.points):
            return Decision("contradicted", max(series.points), max(series.points))
        decay = in_cells(part.decay, self.row) if part.decay else None
        return decision.of_limit(series, self._targets, decay, relation, tolerance)

    def _guarded(self, series: SampleSeries, outcome: Decision) -> Decision:
        """Withhold a pass that is owed to the fits that failed."""
        left_out = self.ran - series.counts[-1]
        if self.entry and self.entry.failures == "left out" and left_out:
            withheld = outcome.verdict in PASSES and left_out > _MOST_LEFT_OUT * self.ran
            note = f"{left_out:,} of {self.ran:,} replicates have no number, and are left out"
            return replace(
                outcome,
                verdict="inconclusive" if withheld else outcome.verdict,
                note="; ".join(filter(None, [outcome.note, note])),
            )
        # Failures count as misses, which would pull an interval that is too wide down to its level.
        if outcome.verdict in PASSES and any(sample.spoilt.any() for sample in self.samples):
            successes = [np.where(spoilt, np.nan, values) for values, spoilt in self.samples]
            if self._decided(replace(series, samples=successes)).verdict not in PASSES:
                note = "it passes only with the help of its failures"
                return replace(outcome, verdict="inconclusive", note=note)
        return outcome

    def _absence(self, series: SampleSeries) -> str:
        """Say why there is nothing to judge, if so."""
        part = self.part
        if part.law == "mixed-normal" and len(self._draws) == 0:
            return "no draws from the limit: list the statistic `limit`"
        if series.counts[-1] == 0:
            stored = labels(self.replicates, "statistic" if part.statistic else "extra")
            if (part.statistic or part.extra) and self.name not in stored:
                return f"nothing called {self.name!r} is stored; there are: {', '.join(stored) or 'none'}"
            return "no replicate has this number"
        if np.isnan(self._targets[-1]) or (part.law == FINITE_SAMPLE and len(self._draws) == 0):
            return "the law for finite n does not apply to this parameter, model or n"
        return ""

    @cached_property
    def _metric(self) -> Metric:
        part = self.part
        if self.entry:
            return self.entry.metric.at(setting_of(part, self.entry))
        if part.law in ("mixed-normal", FINITE_SAMPLE):
            return Distance.from_draws(self._draws if len(self._draws) else np.zeros(1))
        if part.law:
            return metrics.LAWS[part.law]
        return metrics.BIAS if part.of == "bias" else _METRICS[str(part.kind)]

    @cached_property
    def _targets(self) -> Array:
        part, level = self.part, self.part.level or 0.95
        if part.rate:
            return 1 / in_cells(part.rate, self.row)
        if part.target != FINITE_SAMPLE:
            default = {"coverage": level, "efficiency": 1}.get(str(part.kind), 0)
            return in_cells(part.target or str(default), self.row)
        targets = np.full(len(self.row), np.nan)
        for k, cell in enumerate(self.row):
            law = cell_law(self.replicates, cell.index)
            if law and self.name in law.names:
                values = law.coverage(level) if part.kind == "coverage" else law.efficiency
                targets[k] = values[law.names.index(self.name)]
        return targets

    @cached_property
    def _draws(self) -> Array:
        """Those from a law that is known only by its draws."""
        last = self.row[-1]
        if self.part.law == "mixed-normal":
            # The limit does not depend on n, so cells that differ only in n pool their draws.
            but_n = str({**last.factors, "n": 0})
            same = [cell for cell in self.row if str({**cell.factors, "n": 0}) == but_n]
            draws = np.concatenate(
                [statistic(self.replicates, cell, f"limit_{self.name}", self.look) for cell in same]
            )
            return draws[np.isfinite(draws)]
        law = cell_law(self.replicates, last.index) if self.part.law == FINITE_SAMPLE else None
        if law and self.name in law.names:
            return law.normalised[:, law.names.index(self.name)]
        return np.empty(0)

    def _quantiles(self, values: Array) -> Record:
        if len(self._draws):
            theory = np.quantile(self._draws, _PROBABILITIES)
        elif self.part.law == "uniform":
            theory = _PROBABILITIES
        else:
            scale = 1 if self.part.law == "normal" else metrics.SIZE.value(values) / NORMAL_QUARTILE
            theory = ndtri(_PROBABILITIES) * scale
        sample = np.quantile(values, _PROBABILITIES, method="inverted_cdf")
        return {"probability": _PROBABILITIES.tolist(), "sample": sample.tolist(), "law": theory.tolist()}


def in_cells(formula: str, row: Row) -> Array:
    return np.array([evaluate(formula, cell.factors) for cell in row])
