"""Which estimator is the most accurate, and from which n its intervals can be trusted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.registry import METHODS
from stableou.report.latex import typeset_symbol
from stableou.report.page import prose
from stableou.report.study.captions import caption
from stableou.report.study.factors import Factor, grouped, settings_at
from stableou.report.study.frames import JOINT, tidy, with_joint
from stableou.report.study.selection import Selection, StoredStudy
from stableou.report.study.tables import factor_heading
from stableou.report.study.theory import finite_law, is_drift
from stableou.report.tables import Badge, Entry, Measured, Setting, Table
from stableou.study.measures.metrics import SHARE, Measurement

# The law for finite n takes a third of a second for each series, so a larger grid goes without it.
_MOST_PREDICTED = 20
# A factor with more values would make too long a sentence.
_MOST_GROUPS = 6
# Cells that differ only in n, in ascending order.
Series = list[int]


class Trust(NamedTuple):
    """Whether coverage `holds` from this n on, or is short even here; and whether chance is ruled out."""

    n: float
    holds: bool
    sure: bool

    def badge(self, predicted: float = 0.0) -> Badge:
        """Return the table's entry, with the n that the theory predicts if that explains a shortfall."""
        text = f"{self.n:.0f}" if self.holds else f"> {self.n:.0f}"
        if not self.sure:
            text += "?"
        if not self.holds and predicted > self.n:
            size = f"about {predicted:.0e}".replace("e+0", "e").replace("e+", "e")
            text += f" ({size if predicted < np.inf else 'over 1e30'})"
        if self.holds:
            return Badge(text, "good" if self.sure else "fair")
        return Badge(text, "bad" if self.sure else "neutral")


def trusted_from(n: Array, coverage: Array, count: Array, least: float, among: int = 1) -> Trust | None:
    """Return the smallest n from which coverage stays at or above `least`, or None without intervals.

    A shortfall is sure only if it stands out `among` so many comparisons.
    """
    n, coverage, count = (values[count > 0] for values in (n, coverage, count))
    if not len(n):
        return None
    short = np.flatnonzero(coverage < least)
    first = short[-1] + 1 if len(short) else 0
    # Each end of a 90% interval is a one-sided 95% bound.
    if first == len(n):
        _, upper = SHARE.limits(Measurement(coverage[-1], np.nan, count[-1]), 0.1 / among)
        return Trust(n[-1], False, bool(upper < least))
    lower, _ = SHARE.limits(Measurement(coverage[first], np.nan, count[first]), 0.1)
    return Trust(n[first], True, bool(lower >= least))


def _trust(stored: StoredStudy, cells: Series, estimator: int, name: str, among: int = 1) -> Trust | None:
    """Judge the intervals for one parameter, or the ellipsoids."""
    measure = "joint_coverage" if name == JOINT else "coverage"
    place = (cells, estimator) if name == JOINT else (cells, estimator, stored.parameters.index(name))
    coverage, count = stored[measure][place], stored[f"{measure}_count"][place]
    return trusted_from(stored["n"][cells], coverage, count, stored.least_coverage, among)


def trust_table(grid: Selection) -> Table | None:
    """Return a table with a row for each series and estimator, or None if nothing has intervals."""
    stored, n = grid.stored, grid.factor("n")
    coverages = with_joint(tidy(grid, ["coverage", "joint_coverage"], grid.parameters))
    if coverages.empty:
        return None
    factors, every_series = grid.series_factors(n), grid.series(n)
    names, failures = list(coverages["parameter"].unique()), tidy(grid, ["failure_rate"])
    daggers = failures["outside"].any() and not failures["outside"].all()
    has_bound = grid.has_measured("efficiency")
    rows: list[list[Entry]] = []
    for series in every_series:
        for estimator in grid.estimators:
            if not (cells := [cell for cell in series if stored.ran[cell, estimator]]):
                continue
            row: list[Entry] = [Setting(factor.label(cells[0])) for factor in factors]
            row.append(stored.estimators[estimator])
            if daggers:
                row.append("†" if stored.outside[cells, estimator].any() else "")
            row += _badges(stored, cells, estimator, names, len(every_series) <= _MOST_PREDICTED)
            if has_bound:
                row.append(_worst_efficiency(stored, cells[-1], estimator))
            rows.append([*row, _measured(stored, "failure_rate", cells[-1], estimator)])
    header = [*(factor_heading(grid, factor) for factor in factors), "estimator"]
    if daggers:
        header.append("†")
    header += map(typeset_symbol, names)
    header += ["efficiency", "failures"] if has_bound else ["failures"]
    facts = {"level": stored.level, "least": stored.least_coverage, "efficiency": has_bound}
    facts["predicted"] = any(isinstance(entry, Badge) and "(" in entry.text for row in rows for entry in row)
    return Table(header, rows, caption("trust", grid, failures, None, **facts), stub=len(factors) + 1)


def _badges(
    stored: StoredStudy, cells: Series, estimator: int, names: Sequence[str], predict: bool
) -> list[Badge | None]:
    badges, needed = [], dict[str, float]()
    for name in names:
        trust = _trust(stored, cells, estimator, name)
        # One law gives the n that every entry of the drift needs.
        wanted = predict and trust and not trust.holds and not needed
        if wanted and (law := finite_law(stored, cells, estimator, name)):
            sizes = zip(law.names, law.n_for(stored.least_coverage, stored.level), strict=True)
            needed = {parameter: size for parameter, size in sizes if is_drift(parameter)}
        badges.append(trust.badge(needed.get(name, 0)) if trust else None)
    return badges


def _measured(stored: StoredStudy, name: str, *place: int) -> Measured:
    return Measured(stored[name][place], stored[f"{name}_mcse"][place])


def _worst_efficiency(stored: StoredStudy, cell: int, estimator: int) -> Measured | None:
    efficiencies = stored["efficiency"][cell, estimator]
    if np.isnan(efficiencies).all():
        return None
    return _measured(stored, "efficiency", cell, estimator, int(np.nanargmin(efficiencies)))


@dataclass(frozen=True, eq=False)
class Advice:
    """The comparison of the estimators of a grid in which some fits ran."""

    grid: Selection

    def sentences(self, recommend: bool = True) -> list[str]:
        if not self._estimated[self.leader]:
            return ["No estimator gave an estimate."]
        return [text for text in (self._which(recommend), self._from_which_n()) if text]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """The log of each typical error, and its Monte Carlo error: by efficiency, which counts failures."""
        stored, cells = self.grid.stored, self.grid.cells
        by_efficiency = bool(np.isfinite(self.grid.take(stored["efficiency"])).any())
        measure = "efficiency" if by_efficiency else "median_abs_error"
        value, error = stored[measure][cells], stored[f"{measure}_mcse"][cells]
        power = -0.5 if by_efficiency else 1.0
        with np.errstate(all="ignore"):
            # A cell in which most fits fail has an efficiency of 0, and counts as 100 times the bound.
            kept = value.clip(1e-4, 1e4) if by_efficiency else value.clip(1e-300, 1e300)
            kept = np.where(stored.known[cells], np.nan, kept)
            return power * np.log(kept), np.nan_to_num(abs(power) * error / kept).clip(0, 1)

    def _excess(self, estimator: int, other: int) -> tuple[float, float]:
        """Return the mean log ratio of two estimators' errors, and a bound on its Monte Carlo error."""
        sizes, errors = self._sizes
        gaps = sizes[:, estimator] - sizes[:, other]
        both = np.isfinite(gaps)
        if not both.any():
            return math.nan, math.nan
        # Only cells of different n have independent random numbers.
        independent = len(set(self.grid.stored["n"][self.grid.cells][both.any(axis=1)]))
        error = np.hypot(errors[:, estimator], errors[:, other])[both].mean()
        return gaps[both].mean(), error / math.sqrt(independent)

    @cached_property
    def _estimated(self) -> dict[int, int]:
        """How many parameters each estimator ever estimated."""
        stored = self.grid.stored
        given = ((stored["bias_count"] > 0) & ~stored.known)[self.grid.cells].any(axis=0)
        return {k: int(given[k].sum()) for k in self.grid.estimators}

    @cached_property
    def _best(self) -> list[int]:
        """Of those that estimate the most parameters, the most accurate and all within chance of it."""
        full = [k for k, count in self._estimated.items() if count == max(self._estimated.values())]
        first = min(full, key=lambda k: np.nan_to_num([self._excess(k, other)[0] for other in full]).sum())
        gaps = {k: self._excess(k, first) for k in full}
        return [k for k, (gap, error) in gaps.items() if k == first or gap <= 2 * error]

    @cached_property
    def leader(self) -> int:
        """Of the best, the one whose intervals hold most often, and then the foremost built-in one."""
        ranks = [
            METHODS[name].rank if name in METHODS else len(METHODS) for name in self.grid.stored["method"]
        ]
        return min(self._best, key=lambda k: (-self._held(k), ranks[k]))

    def _which(self, recommend: bool) -> str:
        names, leader, estimated = self.grid.stored.estimators, self.leader, self._estimated
        gaps = {k: self._excess(k, leader)[0] for k in estimated if k not in self._best}
        others = sorted((k for k in gaps if math.isfinite(gaps[k])), key=gaps.__getitem__)
        tied = [k for k in self._best if k != leader]
        if not (tied or others):
            return ""
        steadier = [
            k for k in others if estimated[k] == estimated[leader] and self._held(k) > self._held(leader)
        ]
        return prose(
            "answer",
            "which",
            leader=names[leader],
            recommend=recommend and not steadier,
            tied=[names[k] for k in tied],
            holds_more=all(self._held(k) < self._held(leader) for k in tied),
            others=[
                (names[k], math.exp(gaps[k]), estimated[k] if estimated[k] < estimated[leader] else 0)
                for k in others
            ],
            steadier=[names[k] for k in steadier],
        )

    def _trusts(self, estimator: int, series: Sequence[Series]) -> list[Trust]:
        """Judge each series and parameter that has intervals. Of so many, one may fall short by chance."""
        stored, names = self.grid.stored, self.grid.parameters
        among = len(series) * len(names)
        found = (_trust(stored, cells, estimator, name, among) for cells in series for name in names)
        return [trust for trust in found if trust]

    def _held(self, estimator: int) -> int:
        """Count the series and parameters in which an estimator's intervals are not surely short."""
        return sum(trust.holds or not trust.sure for trust in self._trusts(estimator, self._series))

    @cached_property
    def _series(self) -> list[Series]:
        return self.grid.series(self.grid.factor("n"))

    @cached_property
    def _fitted_series(self) -> list[Series]:
        return [cells for cells in self._series if self.grid.stored.ran[cells, self.leader].any()]

    @cached_property
    def judged(self) -> list[Series]:
        """The series on which the leader is judged: those inside its theory, if there are any."""
        outside = self.grid.stored.outside[:, self.leader]
        return [cells for cells in self._fitted_series if not outside[cells].any()] or self._fitted_series

    @cached_property
    def set_aside(self) -> list[Series]:
        return [cells for cells in self._fitted_series if cells not in self.judged]

    def _verdicts(self, factor: Factor | None) -> dict[Trust | None, list[str]]:
        """Return each verdict on the leader's intervals, with the values of the factor that have it."""
        by_first = {cells[0]: cells for cells in self.judged}
        verdicts: dict[Trust | None, list[str]] = {}
        for group in grouped(list(by_first), [factor] if factor else []):
            verdict = _overall(self._trusts(self.leader, [by_first[first] for first in group]))
            verdicts.setdefault(verdict, []).append(factor.label(group[0]) if factor else "")
        return verdicts

    @cached_property
    def decisive(self) -> Factor | None:
        """The factor on which it depends most from which n the leader's intervals hold."""
        factors = reversed(self.grid.series_factors(self.grid.factor("n")))
        few = [factor for factor in factors if len(factor.labels) <= _MOST_GROUPS]
        return max(few, key=lambda factor: len(self._verdicts(factor)), default=None)

    def _from_which_n(self) -> str:
        stored, factor = self.grid.stored, self.decisive
        verdicts = [(trust, values) for trust, values in self._verdicts(factor).items() if trust]
        name = stored.estimators[self.leader]
        if not verdicts:
            return f"There are no intervals from {name}, so its coverage is not judged."
        fails_outside = any(
            trust.sure and not trust.holds for trust in self._trusts(self.leader, self.set_aside)
        )
        return prose(
            "answer",
            "from_which_n",
            name=name,
            level=stored.level,
            least=stored.least_coverage,
            factor=factor.symbol if factor else None,
            good=[(trust, values) for trust, values in verdicts if trust.holds],
            short=[(trust, values) for trust, values in verdicts if not trust.holds],
            set_aside=bool(self.set_aside),
            lowest=self._lowest(self.judged),
            lowest_outside=self._lowest(self.set_aside) if fails_outside else None,
        )

    def _lowest(self, series: Sequence[Series]) -> tuple[float, float, str, str]:
        """Return the leader's lowest coverage at the largest n, with its error, parameter and settings."""
        ran = self.grid.stored["coverage_count"][:, self.leader].any(axis=1)
        last = [[cell for cell in cells if ran[cell]][-1] for cells in series if ran[cells].any()]
        frame = tidy(self.grid.part(last, [self.leader]), ["coverage"])
        row = frame.loc[frame["value"].idxmin()]
        place = settings_at(self.grid.series_factors(self.grid.factor("n")), row["cell"])
        return row["value"], row["mcse"], row["parameter"], place


def _overall(trusts: Sequence[Trust]) -> Trust | None:
    """Return one verdict for several parameters and series. Where any falls short, n is left as 0."""
    if short := [trust for trust in trusts if not trust.holds]:
        return Trust(0, False, any(trust.sure for trust in short))
    if not trusts:
        return None
    n = max(trust.n for trust in trusts)
    return Trust(n, True, all(trust.sure for trust in trusts if trust.n == n))
