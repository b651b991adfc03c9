"""Dividing a grid into figures, so that each stays legible and none averages over a factor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from matplotlib.figure import Figure

from stableou.report.common.style import Legend
from stableou.report.study.factors import Factor
from stableou.report.study.grids import GridResults, grouped
from stableou.study.spec.design import TEXT_FACTORS

Item = TypeVar("Item")
MOST_COLUMNS, MOST_ESTIMATORS = 6, 7


@dataclass(frozen=True)
class Plan:
    """A figure that is drawn only if it is wanted."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


@dataclass(frozen=True, eq=False)
class Sheet:
    """What one figure shows: columns of cells that differ only in `x`, for some estimators."""

    grid: GridResults
    x: Factor | None
    columns: list[list[int]]
    estimators: list[int]

    @cached_property
    def cells(self) -> list[int]:
        return [cell for column in self.columns for cell in column]

    @cached_property
    def others(self) -> list[Factor]:
        return self.grid.beside(self.x) if self.x else self.grid.varying

    @cached_property
    def fixed(self) -> list[Factor]:
        """The factors that vary in the grid, but not in this figure."""
        return [f for f in reversed(self.others) if not f.varies(self.cells)]

    @cached_property
    def changing(self) -> list[Factor]:
        """Those that tell its columns apart."""
        return [f for f in self.others if f not in self.fixed]

    @property
    def setting(self) -> str:
        return ", ".join(factor.setting(self.cells[0]) for factor in self.fixed)

    def heading(self, what: str) -> str:
        return f"{what}; {self.setting}" if self.setting else what

    def plan(self, name: str, title: str, caption: str, draw: Callable[[], Figure]) -> Plan:
        values = (f"-{factor.name}-{factor.label(self.cells[0])}" for factor in self.fixed)
        stem = self.grid.prefixed(name + "".join(values).replace("\N{MINUS SIGN}", "m"))
        return Plan(stem, self.heading(title), caption, draw)

    @property
    def titles(self) -> list[str]:
        """For each column, a line for each factor that tells it from the others."""
        texts = [f.label if f.name in TEXT_FACTORS else f.setting for f in self.changing]
        return ["\n".join(text(column[0]) for text in texts) for column in self.columns]

    def legend(self) -> Legend:
        names, looks = self.grid.stored.estimators, self.grid.stored.looks
        return {names[k]: {"color": looks[k].color} for k in self.estimators}

    @property
    def any_outside(self) -> bool:
        return bool(self.grid.stored.outside[self.cells][:, self.estimators].any())


def sheets(grid: GridResults, x: Factor | None, estimators: Sequence[int] = ()) -> list[Sheet]:
    """With no `x`, a column is one cell: the one with the largest n that has results."""
    along = x or grid.factor("n")
    ran = grid.stored["failure_rate_count"][:, grid.estimators].any(axis=1)
    series = [cells for cells in grid.series(along) if ran[cells].any()]
    columns = series if x else [[cell for cell in cells if ran[cell]][-1:] for cells in series]
    return [
        Sheet(grid, x, page, group)
        for page in _pages({column[0]: column for column in columns}, grid.beside(along))
        for group in chunks(estimators or grid.estimators, MOST_ESTIMATORS)
    ]


def _pages(columns: dict[int, list[int]], factors: list[Factor]) -> list[list[list[int]]]:
    """Hold the slowest factors fixed, as few as will make the rest fit across a page."""
    for held in range(max(1, len(factors))):
        groups = grouped(list(columns), factors[:held])
        if all(len(group) <= MOST_COLUMNS for group in groups):
            break
    return [[columns[first] for first in part] for group in groups for part in chunks(group, MOST_COLUMNS)]


def chunks(items: Sequence[Item], most: int) -> list[list[Item]]:
    """As few runs as possible of at most this length, and of nearly equal lengths."""
    size = math.ceil(len(items) / math.ceil(len(items) / most)) if items else 1
    return [list(items[start : start + size]) for start in range(0, len(items), size)]


def evenly(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly spaced from the first to the last."""
    if len(items) <= most:
        return list(items)
    return [items[round(k * (len(items) - 1) / max(1, most - 1))] for k in range(most)]


def x_factor(grid: GridResults, *preferred: str) -> Factor:
    """The first of these that varies, or else the fastest numeric factor that does, or else n."""
    numeric = [factor for factor in reversed(grid.varying) if factor.numbers is not None]
    wanted = [factor for start in preferred for factor in numeric if factor.name.startswith(start)]
    return [*wanted, *numeric, grid.factor("n")][0]
