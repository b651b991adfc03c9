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
from stableou.study.claims.samples import CellSample, CellSamples, measure_of, setting_of, statistic
from stableou.study.claims.selection import CellFacts, Row, along_of, in_cells, labels_of, rows_of
from stableou.study.measures import metrics
from stableou.study.measures.catalogue import Measure
from stableou.study.measures.metrics import NORMAL_QUARTILE, Distance, Metric
from stableou.study.spec.claims import FINITE_SAMPLE, ClaimPart

Record = dict[str, Any]

# The metrics of the kinds that are no measure of the catalogue.
_METRICS = {
    "rate": metrics.MEDIAN_SIZE,
    "vanishes": metrics.MEDIAN_SIZE,
    "median": metrics.MEDIAN,
    "risk": metrics.MEAN,
    "identity": metrics.LARGEST,
}
# A measure that leaves out more than this share of the fits says little about the estimator.
_MOST_LEFT_OUT = 0.05
# Where a claim of a law records the sample's quantiles beside the law's.
_PROBABILITIES = np.array([0.01, 0.025, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.975, 0.99])


def series_of(
    part: ClaimPart,
    replicates: xr.Dataset,
    cells: list[CellFacts],
    measures: Mapping[str, Measure],
    look: int,
) -> Iterator["Series"]:
    """Yield a part's series. A parameter that an estimator gives in some cells is asked of it in all."""
    measure, rows = measure_of(part, measures), []
    offered: dict[str | None, set[str]] = defaultdict(set)
    for estimator, row in rows_of(part, cells):
        readers = [CellSamples(replicates, part, measure, cell, estimator, look) for cell in row]
        found = [reader.by_name() for reader in readers]
        omissions = {name: readers[-1].omissions(name) for name in row[-1].parameters}
        rows.append((estimator, row, found, omissions, readers[-1].replicates_run()))
        offered[estimator].update(*found)
    for estimator, row, found, omissions, ran in rows:
        asked = [name for name in row[-1].parameters if name in offered[estimator]]
        for name in dict.fromkeys([*found[-1], *asked]):
            given = [in_cell[name].values for in_cell in found if name in in_cell]
            blank = np.full(given[0].shape if given else replicates.sizes["replicate"], np.nan)
            samples = [in_cell.get(name, CellSample(blank, np.zeros(blank.shape, bool))) for in_cell in found]
            omitted = omissions.get(name, "")
            yield Series(replicates, part, measure, estimator, name, row, samples, omitted, ran, look)


@dataclass(frozen=True, eq=False)
class Series:
    """One estimator's samples of one parameter, extra or statistic, along a row of cells."""

    replicates: xr.Dataset
    part: ClaimPart
    measure: Measure | None
    estimator: str | None
    name: str
    row: Row
    samples: list[CellSample]
    # Of the last cell: what its fits lack, and how many replicates it ran.
    omissions: str
    ran: int
    look: int

    @property
    def key(self) -> tuple[str | None, str, str]:
        """What tells it from the other series of its part, at any look."""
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
            further["quantiles"] = self._quantiles(series.counted[-1])
        points = zip(along, series.points, self._targets, series.counts, strict=True)
        return {
            "labels": self._labels(varying),
            "verdict": outcome.verdict,
            "note": "; ".join(filter(None, [outcome.note, self.omissions])),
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

    @property
    def _subject(self) -> str:
        if self.part.statistic:
            return "statistic"
        return "extra" if self.part.extra else "parameter"

    def _labels(self, varying: list[str]) -> Record:
        names = {"estimator": self.estimator, self._subject: self.name}
        factors = {factor: self.row[0].labels[factor] for factor in varying}
        return {key: name for key, name in names.items() if name} | factors

    def _decided(self, series: SampleSeries) -> Decision:
        part = self.part
        relation, tolerance = part.relation or "equal", float(part.tolerance or 0)
        if part.rate:
            along = in_cells(along_of(part), self.row)
            return decision.of_rate(series, along, 1 / self._targets, relation, tolerance)
        if part.kind == "identity":
            # One path at any size refutes it.
            refuting = [point for point in series.points if point.value > tolerance]
            if refuting:
                return Decision("contradicted", max(refuting), max(refuting))
        decay = in_cells(part.decay, self.row) if part.decay else None
        return decision.of_limit(series, self._targets, decay, relation, tolerance)

    def _guarded(self, series: SampleSeries, outcome: Decision) -> Decision:
        """Withhold a pass that is owed to the fits that failed."""
        left_out = self.ran - series.counts[-1]
        if self.measure and self.measure.failures == "left out" and left_out:
            if outcome.verdict in PASSES and left_out > _MOST_LEFT_OUT * self.ran:
                outcome = replace(outcome, verdict="inconclusive")
            note = f"{left_out:,} of {self.ran:,} replicates have no number, and are left out"
            return replace(outcome, note="; ".join(filter(None, [outcome.note, note])))
        # Failures count as misses, which would pull an interval that is too wide down to its level.
        if outcome.verdict in PASSES and any(sample.penalised.any() for sample in self.samples):
            successes = [np.where(penalised, np.nan, values) for values, penalised in self.samples]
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
            stored = labels_of(self.replicates, self._subject)
            if self._subject != "parameter" and self.name not in stored:
                return f"nothing called {self.name!r} is stored; there are: {', '.join(stored) or 'none'}"
            return "no replicate has this number"
        if np.isnan(self._targets[-1]) or (part.law == FINITE_SAMPLE and len(self._draws) == 0):
            return "the law for finite n does not apply to this parameter, model or n"
        return ""

    @cached_property
    def _metric(self) -> Metric:
        part = self.part
        if self.measure:
            return self.measure.metric.at(setting_of(part, self.measure))
        if part.law in ("mixed-normal", FINITE_SAMPLE):
            return Distance.from_draws(self._draws if len(self._draws) else np.zeros(1))
        if part.law:
            return metrics.DISTANCES[part.law]
        return metrics.ABSOLUTE_MEDIAN if part.of == "bias" else _METRICS[str(part.kind)]

    @cached_property
    def _targets(self) -> Array:
        """What is claimed in each cell, or NaN where the law for finite n has no value."""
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
        """The draws from the claimed law, if it is known only by those."""
        last = self.row[-1]
        if self.part.law == "mixed-normal":
            # The limit does not depend on n, so cells that differ only in n pool their draws.
            but_n = str({**last.factors, "n": 0})
            same = [cell for cell in self.row if str({**cell.factors, "n": 0}) == but_n]
            draws = np.concatenate(
                [statistic(self.replicates, cell.index, f"limit_{self.name}", self.look) for cell in same]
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
            scale = 1 if self.part.law == "normal" else metrics.MEDIAN_SIZE.value(values) / NORMAL_QUARTILE
            theory = ndtri(_PROBABILITIES) * scale
        sample = np.quantile(values, _PROBABILITIES, method="inverted_cdf")
        return {"probability": _PROBABILITIES.tolist(), "sample": sample.tolist(), "law": theory.tolist()}
