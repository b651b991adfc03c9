"""Which estimator is the most accurate, and from which n its intervals hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.registry import METHODS
from stableou.report.page import prose
from stableou.report.study.factors import Factor
from stableou.report.study.selection import Selection, grouped
from stableou.report.study.trust import Trust, trusted_from
from stableou.report.text import symbol

_MOST_GROUPS = 6


@dataclass(frozen=True, eq=False)
class Advice:
    """For a grid in which some fits ran."""

    grid: Selection

    def sentences(self, recommend: bool = True) -> list[str]:
        return [text for text in (self._which(recommend), self._from_which_n()) if text]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """The log of each typical error, and its Monte Carlo error: by efficiency, which counts failures."""
        stored, cells = self.grid.stored, self.grid.cells
        by_efficiency = bool(np.isfinite(self.grid.own(stored["efficiency"])).any())
        measure = "efficiency" if by_efficiency else "median_abs_error"
        value, error = stored[measure][cells], stored[f"{measure}_mcse"][cells]
        power = -0.5 if by_efficiency else 1.0
        with np.errstate(all="ignore"):
            kept = value.clip(1e-4, 1e4) if by_efficiency else value.clip(1e-300, 1e300)
            kept = np.where(stored.known[cells], np.nan, kept)
            return power * np.log(kept), np.nan_to_num(abs(power) * error / kept).clip(0, 1)

    def _excess(self, estimator: int, other: int) -> tuple[float, float]:
        """The mean log ratio of two estimators' errors, and a bound on its Monte Carlo error."""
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
        return [k for k in full if k == first or (gap := self._excess(k, first))[0] <= 2 * gap[1]]

    @cached_property
    def leader(self) -> int:
        """Of the best, the one whose intervals hold most often, and then the foremost built-in one."""
        ranks = [
            METHODS[name].rank if name in METHODS else len(METHODS) for name in self.grid.stored["method"]
        ]
        return min(self._best, key=lambda k: (-self._held(k), ranks[k]))

    def _which(self, recommend: bool) -> str:
        names, leader, estimated = self.grid.stored.estimators, self.leader, self._estimated
        if not estimated[leader]:
            return "No estimator gave an estimate."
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

    def _trusts(self, estimator: int, series: Sequence[list[int]]) -> list[Trust]:
        """For each series and parameter with intervals. Of so many, one may fall short by chance."""
        stored, many = self.grid.stored, len(series) * len(self.grid.parameters)
        coverage, count = stored["coverage"][:, estimator], stored["coverage_count"][:, estimator]
        found = (
            trusted_from(stored["n"][cells], coverage[cells, k], count[cells, k], stored.least, many)
            for cells in series
            for k in map(stored.parameters.index, self.grid.parameters)
        )
        return [trust for trust in found if trust]

    def _held(self, estimator: int) -> int:
        """The settings and parameters in which its intervals are not surely short."""
        return sum(trust.holds or not trust.sure for trust in self._trusts(estimator, self._series))

    @cached_property
    def _series(self) -> list[list[int]]:
        return self.grid.series(self.grid.factor("n"))

    @cached_property
    def sides(self) -> tuple[list[list[int]], list[list[int]]]:
        """The series on which the leader is judged, and those that are set aside as outside its theory."""
        stored = self.grid.stored
        ran, outside = stored["failure_rate_count"][:, self.leader], stored.outside[:, self.leader]
        every = [cells for cells in self._series if ran[cells].any()]
        inside = [cells for cells in every if not outside[cells].any()] or every
        return inside, [cells for cells in every if cells not in inside]

    def _groups(self, factor: Factor | None) -> list[list[list[int]]]:
        by_first = {cells[0]: cells for cells in self.sides[0]}
        groups = grouped(list(by_first), [factor] if factor else [])
        return [[by_first[first] for first in group] for group in groups]

    def _verdict(self, series: Sequence[list[int]]) -> Trust | None:
        """For all the parameters of these series at once. Where they fall short, n is left as 0."""
        trusts = self._trusts(self.leader, series)
        if short := [trust for trust in trusts if not trust.holds]:
            return Trust(0, False, any(trust.sure for trust in short))
        if not trusts:
            return None
        n = max(trust.n for trust in trusts)
        return Trust(n, True, all(trust.sure for trust in trusts if trust.n == n))

    @cached_property
    def decisive(self) -> Factor | None:
        """The factor on which it depends most from which n the leader's intervals hold."""
        factors = [
            each
            for each in reversed(self.grid.beside(self.grid.factor("n")))
            if len(each.labels) <= _MOST_GROUPS
        ]
        return max(factors, key=lambda each: len(set(map(self._verdict, self._groups(each)))), default=None)

    def _from_which_n(self) -> str:
        stored, factor = self.grid.stored, self.decisive
        where: dict[Trust, list[str]] = {}
        for group in self._groups(factor):
            if verdict := self._verdict(group):
                where.setdefault(verdict, []).append(factor.label(group[0][0]) if factor else "")
        name = stored.estimators[self.leader]
        if not where:
            return (
                f"There are no intervals from {name}, so its coverage is not judged."
                if self._estimated[self.leader]
                else ""
            )
        inside, outside = self.sides
        fails_outside = any(trust.sure and not trust.holds for trust in self._trusts(self.leader, outside))
        return prose(
            "answer",
            "from_which_n",
            name=name,
            level=stored.level,
            least=stored.least,
            factor=factor and factor.symbol,
            good=[pair for pair in where.items() if pair[0].holds],
            short=[pair for pair in where.items() if not pair[0].holds],
            set_aside=bool(outside),
            lowest=self._lowest(inside),
            lowest_outside=self._lowest(outside) if fails_outside else "",
        )

    def _lowest(self, series: Sequence[list[int]]) -> str:
        stored = self.grid.stored
        ran = stored["coverage_count"][:, self.leader].any(axis=1)
        last = [[cell for cell in cells if ran[cell]][-1] for cells in series if ran[cells].any()]
        frame = self.grid.part(last, [self.leader]).tidy(["coverage"])
        row = frame.loc[frame["value"].idxmin()]
        place = at(self.grid.beside(self.grid.factor("n")), row["cell"])
        return (
            f"{row['value']:.1%} (Monte Carlo error {row['mcse']:.1%}), for {symbol(row['parameter'])}{place}"
        )


def at(factors: Sequence[Factor], cell: int) -> str:
    """Such as " at n = 64, β = 1.5"; nothing if there is no factor."""
    return f" at {', '.join(factor.setting(cell) for factor in reversed(factors))}" if factors else ""
