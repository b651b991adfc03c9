"""Which estimator to use, and from which n its intervals can be trusted."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from stableou.base.checks import Array
from stableou.report.latex import typeset_symbol
from stableou.report.study.captions import caption
from stableou.report.study.selection import Selection, Stored
from stableou.report.study.tables import factor_heading, with_joint
from stableou.report.study.theory import finite_law
from stableou.report.tables import Badge, Entry, Measured, Setting, Table
from stableou.study.measures.metrics import SHARE, Measurement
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
        text = f"{self.n:.0f}" if self.holds else f"> {self.n:.0f}"
        if not self.sure:
            text += "?"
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
    # Each end of a 90% interval is a one-sided 95% bound.
    if first == len(n):
        _, upper = SHARE.limits(Measurement(coverage[-1], np.nan, count[-1]), 0.1 / among)
        return Trust(n[-1], False, bool(upper < least))
    lower, _ = SHARE.limits(Measurement(coverage[first], np.nan, count[first]), 0.1)
    return Trust(n[first], True, bool(lower >= least))


def trust_table(grid: Selection) -> Table:
    stored, n = grid.stored, grid.factor("n")
    others, all_series = grid.beside(n), grid.series(n)
    frame = with_joint(grid.tidy(["coverage", "joint_coverage"], grid.parameters))
    names, failures = list(frame["parameter"].unique()), grid.tidy(["failure_rate"])
    daggers = bool(failures["outside"].any() and not failures["outside"].all())
    has_bound = bool(grid.own(stored["efficiency_count"]).any())
    rows: list[list[Entry]] = []
    for series in all_series:
        for estimator in grid.estimators:
            if not (cells := [cell for cell in series if stored["failure_rate_count"][cell, estimator]]):
                continue
            row: list[Entry] = [
                *(Setting(factor.label(cells[0])) for factor in others),
                stored.estimators[estimator],
            ]
            if daggers:
                row.append("†" if stored.outside[cells, estimator].any() else "")
            row += [
                _badge(stored, cells, estimator, name, len(all_series) <= _MOST_PREDICTED) for name in names
            ]
            if has_bound:
                row.append(_worst_efficiency(stored, cells[-1], estimator))
            rows.append([*row, _measured(stored, "failure_rate", cells[-1], estimator)])
    header = [*(factor_heading(grid, factor) for factor in others), "estimator", *(["†"] if daggers else [])]
    header += [*map(typeset_symbol, names), *(["efficiency"] if has_bound else []), "failures"]
    predicted = any(isinstance(entry, Badge) and "(" in entry.text for row in rows for entry in row)
    facts = {"level": stored.level, "least": stored.least, "predicted": predicted, "efficiency": has_bound}
    return Table(header, rows, caption("trust", grid, failures, **facts), stub=len(others) + 1)


def _badge(stored: Stored, cells: list[int], estimator: int, name: str, predicts: bool) -> Badge | None:
    measure, place = (
        ("joint_coverage", ()) if name == "joint" else ("coverage", (stored.parameters.index(name),))
    )
    coverage, count = (stored[each][cells, estimator, *place] for each in (measure, f"{measure}_count"))
    trust = trusted_from(stored["n"][cells], coverage, count, stored.least)
    if trust and predicts and not trust.holds and (law := finite_law(stored, cells, estimator, name)):
        return trust.badge(_needed(law, stored.least, stored.level)[law.names.index(name)])
    return trust.badge() if trust else None


@lru_cache(maxsize=1)
def _needed(law: FiniteSample, coverage: float, level: float) -> Array:
    return law.n_for(coverage, level)


def _measured(stored: Stored, name: str, *place: int) -> Measured:
    return Measured(stored[name][place], stored[f"{name}_mcse"][place])


def _worst_efficiency(stored: Stored, cell: int, estimator: int) -> Measured | None:
    efficiencies = stored["efficiency"][cell, estimator]
    if np.isnan(efficiencies).all():
        return None
    return _measured(stored, "efficiency", cell, estimator, int(np.nanargmin(efficiencies)))
