"""What a study found, in a few sentences and one figure: which estimator, from which n, and what failed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.text import counted
from stableou.estimators.registry import METHODS
from stableou.estimators.status import Status, failed
from stableou.report.claims.section import claims_sentence
from stableou.report.common.blocks import Block, Bullets, Notice
from stableou.report.common.page import render_fragment
from stableou.report.common.style import PAGE_WIDTH
from stableou.report.study import caveats
from stableou.report.study.factors import Factor
from stableou.report.study.grids import GridResults, Stored, grouped
from stableou.report.study.methods import design, listed
from stableou.report.study.quantities import Curve, Quantity
from stableou.report.study.trust import Trust, trusted_from
from stableou.study.spec.report_options import FigureOptions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED, _MOST_GROUPS = 3, 6
# How a sentence runs in which the intervals hold nowhere.
_ALONE = {
    "at no n tried": ("do not all cover", "at any n tried"),
    "not clearly at any n tried": ("are not shown to all cover", "at any n tried"),
}


@dataclass(frozen=True, eq=False)
class Answer:
    """For a grid in which some fits ran."""

    grid: GridResults

    def sentences(self) -> list[str]:
        return [text for text in (self._which(), self._from_which_n()) if text]

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        """The log of each typical error, and its Monte Carlo error: by efficiency, which counts failures."""
        stored, cells = self.grid.stored, self.grid.cells
        by_efficiency = bool(np.isfinite(self.grid.own(stored["efficiency"])).any())
        value, error, _ = (
            each[cells] for each in stored.measured("efficiency" if by_efficiency else "median_abs_error")
        )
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
        return gaps[both].mean(), np.hypot(errors[:, estimator], errors[:, other])[both].mean() / math.sqrt(
            independent
        )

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

    def _which(self) -> str:
        names, leader, estimated = self.grid.stored.estimators, self.leader, self._estimated
        if not estimated[leader]:
            return "No estimator gave an estimate."
        gaps = {k: self._excess(k, leader)[0] for k in estimated if k not in self._best}
        others = sorted((k for k in gaps if math.isfinite(gaps[k])), key=gaps.__getitem__)
        tied = [names[k] for k in self._best if k != leader]
        if not (tied or others):
            return ""
        steadier = [
            names[k]
            for k in others
            if estimated[k] == estimated[leader] and self._held(k) > self._held(leader)
        ]
        text = f"The most accurate is {names[leader]}." if steadier else f"Use {names[leader]}."
        if tied:
            text += f" These replicates cannot tell its accuracy from that of {_some(tied)}"
            holds = all(self._held(k) < self._held(leader) for k in self._best if k != leader)
            text += ", but its intervals hold their level more often." if holds else "."
        if others:
            sizes = [f"{_times(gaps[k])} for {names[k]}{self._part(k)}" for k in others]
            text += f" Compared with it, errors are on average {listed(sizes[: _MOST_NAMED + 1])}"
            text += ", and larger for the rest." if len(sizes) > _MOST_NAMED + 1 else "."
        return text + f" But the intervals of {_some(steadier)} hold their level more often." * bool(steadier)

    def _part(self, estimator: int) -> str:
        count = self._estimated[estimator]
        return f" (on the {counted(count, 'parameter')} that it estimates)" * (
            count < self._estimated[self.leader]
        )

    def _trusts(self, estimator: int, series: Sequence[list[int]]) -> list[Trust]:
        """For each series and parameter with intervals. Of so many, one may fall short by chance."""
        stored, many = self.grid.stored, len(series) * len(self.grid.parameters)
        coverage, _, count = stored.measured("coverage")
        found = (
            trusted_from(
                stored["n"][cells],
                coverage[cells, estimator, k],
                count[cells, estimator, k],
                stored.least,
                many,
            )
            for cells in series
            for k in self.grid.parameters
        )
        return [trust for trust in found if trust]

    def _held(self, estimator: int) -> int:
        """The settings and parameters in which its intervals are not surely short."""
        return sum(
            trust.holds or not trust.sure
            for trust in self._trusts(estimator, self.grid.series(self.grid.factor("n")))
        )

    @cached_property
    def _sides(self) -> tuple[list[list[int]], list[list[int]]]:
        """The series on which the leader is judged, and those that are set aside as outside its theory."""
        stored = self.grid.stored
        ran, outside = stored["failure_rate_count"][:, self.leader], stored.outside[:, self.leader]
        every = [cells for cells in self.grid.series(self.grid.factor("n")) if ran[cells].any()]
        inside = [cells for cells in every if not outside[cells].any()] or every
        return inside, [cells for cells in every if cells not in inside]

    def _groups(self, factor: Factor | None) -> list[list[list[int]]]:
        by_first = {cells[0]: cells for cells in self._sides[0]}
        return [
            [by_first[first] for first in group]
            for group in grouped(list(by_first), [factor] if factor else [])
        ]

    def _verdict(self, series: Sequence[list[int]]) -> str:
        trusts = self._trusts(self.leader, series)
        if short := [trust for trust in trusts if not trust.holds]:
            return "at no n tried" if any(trust.sure for trust in short) else "not clearly at any n tried"
        if not trusts:
            return ""
        n = max(trust.n for trust in trusts)
        return f"from n = {n:,.0f}" + " (probably)" * (
            not all(trust.sure for trust in trusts if trust.n == n)
        )

    @cached_property
    def decisive(self) -> Factor | None:
        """The factor on which it depends most from which n the leader's intervals hold."""
        factors = [
            f for f in reversed(self.grid.beside(self.grid.factor("n"))) if len(f.labels) <= _MOST_GROUPS
        ]
        return max(
            factors, key=lambda f: len({self._verdict(group) for group in self._groups(f)}), default=None
        )

    def _from_which_n(self) -> str:
        stored, factor, where = self.grid.stored, self.decisive, dict[str, list[str]]()
        for group in self._groups(factor):
            if verdict := self._verdict(group):
                where.setdefault(verdict, []).append(factor.label(group[0][0]) if factor else "")
        name = stored.estimators[self.leader]
        if not where:
            return f"There are no intervals from {name}, so its coverage is not judged." * bool(
                self._estimated[self.leader]
            )
        parts = {
            verdict: verdict
            + (f" for {factor.symbol} = {listed(values)}" if factor and len(where) > 1 else "")
            for verdict, values in where.items()
        }
        good, short = (
            [text for key, text in parts.items() if ("tried" in key) == bad] for bad in (False, True)
        )
        clauses = ", but ".join(", ".join(texts) for texts in (good, short) if texts)
        inside, outside = self._sides
        text = "Where the theory applies, the" if outside else "The"
        verb = "all cover"
        if len(where) == 1:
            verb, clauses = _ALONE.get(clauses) or (verb, clauses)
        text += f" {stored.percent} intervals of {name} {verb} at least {100 * stored.least:g}% {clauses}."
        if short:
            text += f" At the largest n, coverage is as low as {self._lowest(inside)}."
        if any(trust.sure and not trust.holds for trust in self._trusts(self.leader, outside)):
            text += f" Outside the theory it falls to {self._lowest(outside)}."
        return text

    def _lowest(self, series: Sequence[list[int]]) -> str:
        stored = self.grid.stored
        coverage, error, count = (each[:, self.leader] for each in stored.measured("coverage"))
        last = [ran[-1] for cells in series if (ran := [cell for cell in cells if count[cell].any()])]
        row, k = np.unravel_index(np.nanargmin(coverage[last]), coverage[last].shape)
        where = _at(self.grid.beside(self.grid.factor("n")), last[row])
        at = last[row], k
        return f"{coverage[at]:.1%} (Monte Carlo error {error[at]:.1%}), for {stored.symbols[k]}{where}"

    def figure(self) -> "tuple[Figure, str] | None":
        """And its caption. Each point is the worst of its kind, as the sentences are."""
        from stableou.report.study.figures.charts import MeasureChart
        from stableou.report.study.figures.sheets import MOST_ESTIMATORS

        stored, factor, n = self.grid.stored, self.decisive, self.grid.factor("n")
        columns = [
            grouped([cell for cells in group for cell in cells], [n]) for group in self._groups(factor)
        ]
        curves = []
        for measure in ("coverage", "efficiency"):
            lowest = _lowest_parameter(stored, measure)
            for k in sorted(self.grid.estimators, key=lambda k: k != self.leader)[:MOST_ESTIMATORS]:
                order = np.nan_to_num(lowest.value[:, k], nan=np.inf).__getitem__
                curves += [
                    Curve(lowest, [min(cells, key=order) for cells in column], k) for column in columns
                ]
        curves = [curve for curve in curves if np.isfinite(curve.values()[0]).any()]
        if not curves:
            return None
        factors = [factor] if factor else []
        shape = {"rows": ["parameter"], "columns": [f.name for f in factors], "lines": ["estimator"]}
        options = FigureOptions.checked(shape | {"width": PAGE_WIDTH, "height": 3.1 if factor else 2.6})
        others = [f.symbol for f in self.grid.beside(n) if f is not factor]
        titles = {
            "coverage": f"lowest coverage of {stored.percent} intervals",
            "efficiency": "lowest efficiency",
        }
        shown = list(dict.fromkeys(titles[curve.quantity.measure] for curve in curves))
        caption = (
            f"The {listed(shown)}, over"
            f" {listed(['the parameters', *others])}. Look for curves that reach the dashed lines."
            " Bands are 95% Monte Carlo intervals of that lowest entry."
        )
        caption += " Cells outside the theory are left to the figures below." * bool(self._sides[1])
        return MeasureChart(stored, n, factors, curves, options).figure(), caption


def _lowest_parameter(stored: Stored, measure: str) -> Quantity:
    found = stored.measured(measure)
    lowest = np.nan_to_num(found[0], nan=np.inf).argmin(axis=2, keepdims=True)
    value, error, count = (np.take_along_axis(each, lowest, axis=2)[..., 0] for each in found)
    return Quantity(measure, f"lowest {measure}", value, error, count)


def _times(gap: float) -> str:
    ratio = math.exp(gap)
    return (
        f"{ratio:.2g} times as large"
        if ratio >= 2
        else f"{abs(ratio - 1):.0%} {'larger' if gap > 0 else 'smaller'}"
    )


def _some(items: Sequence[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return listed(items if rest <= 1 else [*items[:_MOST_NAMED], f"{rest} more"])


def _at(factors: Sequence[Factor], cell: int) -> str:
    return " at " * bool(factors) + ", ".join(factor.setting(cell) for factor in reversed(factors))


def failures(grid: GridResults) -> str:
    stored = grid.stored
    lost = np.array([failed(Status[label.upper()]) for label in stored.names("outcome")], dtype=bool)
    counts = stored["outcome_count"][grid.cells]
    totals = {k: (counts[:, k][:, lost].sum(), counts[:, k].sum()) for k in grid.estimators}
    shares = sorted(((bad / ran, k) for k, (bad, ran) in totals.items() if bad), reverse=True)
    if not shares:
        return f"None of the {counted(int(sum(ran for _, ran in totals.values())), 'fit')} failed."
    worst = shares[0][1]
    cell = grid.cells[int(np.nanargmax(stored["failure_rate"][grid.cells, worst]))]
    status = Status[stored.names("outcome")[int(np.argmax(counts[:, worst].sum(axis=0) * lost))].upper()]
    text = f"Fits failed for {_some([f'{stored.estimators[k]} ({_percent(share)})' for share, k in shares])}"
    alone = len(shares) < min(len(totals), _MOST_NAMED + 2)
    own = next((each for each in stored.grids if cell in each.members), grid)
    return (
        f"{text}{' alone' * alone}. For {stored.estimators[worst]} the rate reaches"
        f" {_percent(stored['failure_rate'][cell, worst])}{_at(own.varying, cell)}, and the commonest cause"
        f" is that {status.meaning}."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.{3 if share > 0.99 else 2}g}%" if share >= 1e-4 else "under 0.01%"


def main_grid(grids: Sequence[GridResults]) -> GridResults | None:
    """The first that compares estimators, or else the first in which fits ran."""
    fitted = [grid for grid in grids if grid.own(grid.stored["failure_rate_count"]).any()]
    return next((grid for grid in fitted if len(grid.estimators) > 1), fitted[0] if fitted else None)


def findings(grid: GridResults | None, whole: GridResults, claims: Sequence[dict[str, Any]]) -> list[str]:
    """Of the claims, of one grid, and of the failures in the `whole` study."""
    found = [claims_sentence(claims)] if claims else []
    if grid is None:
        return [*found, "No estimator has been fitted."]
    first, *rest = Answer(grid).sentences() or [""]
    part = len(grid.cells) < len(whole.cells) and bool(first)
    return [
        *found,
        *filter(None, [first + f" This is from the grid “{grid.name}”." * part, *rest]),
        failures(whole),
    ]


def notebook_html(chosen: GridResults, claims: Sequence[dict[str, Any]], folder: str) -> str:
    stored = chosen.stored
    everything = len(chosen.cells) == stored.summary.sizes["cell"] and len(chosen.estimators) == len(
        stored.estimators
    )
    grids = stored.grids if everything else [chosen]
    blocks: list[Block] = [notice for notice in caveats.notices(stored) if isinstance(notice, Notice)]
    blocks.append(Bullets(findings(main_grid(grids), chosen, claims if everything else [])))
    blocks.append(
        design(chosen) if len(grids) == 1 else f"The grids are {listed([grid.name for grid in grids])}."
    )
    blocks.append(f"The results are in {folder}. See to_dataframe, plot, table and select.")
    return render_fragment(stored.study.get("title") or "A simulation study", blocks)
