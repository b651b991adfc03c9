"""Which estimator to use, and from which n its intervals can be trusted."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.estimators.registry import METHODS
from stableou.report.common.blocks import Badge, Entry, Measured, Table
from stableou.report.study.grids import GridResults, Stored, declared_name
from stableou.report.study.tabulate import headings, held, settings
from stableou.study.measures.sample import wilson
from stableou.theory.finite import FiniteSample

# The law for finite n takes a third of a second for each series, so a larger grid goes without it.
_MOST_PREDICTED = 20


class Trust(NamedTuple):
    """Whether coverage `holds` from this n on, or is short even here; and whether chance is ruled out."""

    n: float
    holds: bool
    sure: bool

    def badge(self, predicted: float = 0.0) -> Badge:
        """With the n that the theory predicts, if that explains why coverage is short."""
        tone: Any = ("neutral", "bad", "fair", "good")[2 * self.holds + self.sure]
        text = "> " * (not self.holds) + f"{self.n:.0f}" + "?" * (not self.sure)
        if not self.holds and predicted > self.n:
            size = f"about {predicted:.0e}".replace("e+0", "e").replace("e+", "e")
            text += f" ({size if predicted < np.inf else 'over 1e30'})"
        return Badge(text, tone)


def trusted_from(n: Array, coverage: Array, count: Array, least: float, among: int = 1) -> Trust | None:
    """The smallest n from which coverage stays at or above `least`. A shortfall is one `among` so many."""
    n, coverage, count = (values[count > 0] for values in (n, coverage, count))
    if not len(n):
        return None
    short = np.flatnonzero(coverage < least)
    first = short[-1] + 1 if len(short) else 0
    if first == len(n):
        return Trust(n[-1], False, bool(wilson(coverage[-1], count[-1], -ndtri(0.05 / among))[1] < least))
    return Trust(n[first], True, bool(wilson(coverage[first], count[first], -ndtri(0.05))[0] >= least))


def trust_table(grid: GridResults) -> Table:
    stored, n = grid.stored, grid.factor("n")
    least, others = stored.least, grid.beside(n)
    marked = bool(grid.own(stored.outside).any())
    rows: list[list[Entry]] = []
    all_series = grid.series(n)
    predicts = len(all_series) <= _MOST_PREDICTED
    for series in all_series:
        for estimator in grid.estimators:
            if cells := [cell for cell in series if stored["failure_rate_count"][cell, estimator]]:
                mark = ["†" if stored.outside[cells, estimator].any() else ""] if marked else []
                labels = [*settings(others, cells[0]), stored.estimators[estimator], *mark]
                rows.append(
                    [
                        *labels,
                        *_verdicts(grid, cells, estimator, least, predicts),
                        *_merits(grid, cells[-1], estimator),
                    ]
                )
    header = [*headings(grid, others), "estimator", *["†"] * marked]
    header += [*(stored.symbols[k] for k in grid.parameters), "joint", "efficiency", "failures"]
    caption = (
        f"For each parameter and the ellipsoid (joint): the smallest n tried from which {stored.percent}"
        f" intervals keep covering at least {100 * least:g}%, with failed fits as misses. An entry with > is"
        " short even at the largest n, and one with ? is not confirmed by a one-sided 95% Monte Carlo bound."
        " In brackets is the n that the theory for finite n predicts."
        " The efficiency of the worst parameter and the failure rate are at the largest n, with their Monte"
        " Carlo errors."
    )
    return Table(
        header, rows, caption + (" † Outside the theory's hypotheses." if marked else "") + held(grid)
    )


def _verdicts(
    grid: GridResults, cells: list[int], estimator: int, least: float, predicts: bool
) -> list[Entry]:
    stored = grid.stored
    places = [*(("coverage", (k,)) for k in grid.parameters), ("joint_coverage", ())]
    trusts = [
        trusted_from(
            stored["n"][cells],
            stored[name][cells, estimator, *place],
            stored[f"{name}_count"][cells, estimator, *place],
            least,
        )
        for name, place in places
    ]
    names = [*(stored.layout.names[k] for k in grid.parameters), "joint"]
    return [
        trust
        and trust.badge(0.0 if trust.holds or not predicts else _predicted(stored, cells, estimator, name))
        for trust, name in zip(trusts, names, strict=True)
    ]


def _predicted(stored: Stored, cells: list[int], estimator: int, name: str) -> float:
    """The n that an efficient built-in estimator needs with Wald's intervals, or 0 for any other."""
    method = METHODS.get(stored["method"][estimator])
    if method is None or method.drift_efficiency or stored.outside[cells, estimator].any():
        return 0.0
    parts = [part for owner in (stored.study, *stored.study["grid"]) for part in owner["estimators"] or []]
    own = declared_name(stored.estimators[estimator], {part["name"] for part in parts})
    if any(
        {"interval", "model", "fixed"} & {*part, *part["options"]} for part in parts if part["name"] == own
    ):
        return 0.0
    law = stored.finite_law(cells, name)
    return _needed(law, stored.least, stored.level)[law.names.index(name)] if law else 0.0


@lru_cache(maxsize=1)
def _needed(law: FiniteSample, coverage: float, level: float) -> Array:
    return law.n_for(coverage, level)


def _merits(grid: GridResults, cell: int, estimator: int) -> list[Entry]:
    def measured(name: str, *place: int) -> Measured:
        return Measured(*(grid.stored[each][cell, estimator, *place] for each in (name, f"{name}_mcse")))

    efficiencies = grid.stored["efficiency"][cell, estimator]
    worst = None if np.isnan(efficiencies).all() else measured("efficiency", int(np.nanargmin(efficiencies)))
    return [worst, measured("failure_rate")]
