"""A stored study as the report sees it: one grid at a time."""

import math
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.estimators.registry import METHODS
from stableou.model.layout import Layout
from stableou.report.common.names import symbol
from stableou.report.common.style import Look, looks
from stableou.report.study.factors import Factor, factors_of
from stableou.study.claims.finite import series_law
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.measures.fits import Fits, alike
from stableou.study.measures.paired import compare
from stableou.study.measures.performance import known
from stableou.study.spec.design import PLAIN, links_of
from stableou.study.spec.report_options import ReportOptions
from stableou.study.store.results import REPLICATES, Results
from stableou.theory.finite import FiniteSample
from stableou.theory.norming import drift_rate

# Figures of distributions and paired comparisons read no more of a cell than this.
MOST_REPLICATES = 200_000
MOST_PARAMETERS = 7
# Beyond this |lam T| the law for finite n takes seconds to draw.
_MOST_REVERSION = 64


def declared_name(estimator: str, declared: Container[str]) -> str:
    """An estimator's name in the study file. The values of a sweep are stored as NAME[OPTION=VALUE]."""
    return estimator if estimator in declared else estimator.partition("[")[0]


@dataclass(frozen=True, eq=False)
class Stored:
    replicates: xr.Dataset
    summary: xr.Dataset
    study: dict[str, Any]
    options: ReportOptions

    @classmethod
    def of(cls, results: Results) -> "Stored":
        """A folder that was copied without its replicates still gives all that the summary holds."""
        replicates = results.replicates if (results.folder / REPLICATES).is_file() else xr.Dataset()
        options = ReportOptions.model_validate(results.study.get("report") or {})
        return cls(replicates, results.summary.compute(), results.study, options)

    def chosen(
        self, part: xr.Dataset | None = None, level: float | None = None, reference: str | None = None
    ) -> "GridResults":
        """The cells and estimators of a part of the summary, whatever their grids; by default, all."""
        part = self.summary if part is None else part
        if level is not None and not np.isclose(self.summary["level"], level, rtol=0, atol=1e-9).any():
            raise InputError(
                f"The study has no level {level:g}, only {listing(self.summary['level'].values)}."
            )
        if reference is not None and reference not in self.estimators:
            raise InputError(
                f"There is no estimator {reference!r}. Choose from {', '.join(self.estimators)}."
            )
        changes = {"level": level or self.options.level, "reference": reference or self.options.reference}
        stored = replace(self, options=self.options.model_copy(update=changes))
        cells = np.flatnonzero(np.isin(self["cell"], part["cell"].values))
        estimators = np.isin(self["estimator"], part["estimator"].values) & self["planned"][cells].any(axis=0)
        return GridResults(stored, "", cells.tolist(), np.flatnonzero(estimators).tolist())

    def __getitem__(self, name: str) -> Any:
        """A variable of the summary; at the report's level, if it has levels."""
        variable = self.summary.variables[name]
        return variable.values[..., self._level_index] if variable.dims[-1] == "level" else variable.values

    def measured(self, name: str, *place: int) -> list[NDArray[Any]]:
        """A measure's value, Monte Carlo error and count, by cell and estimator."""
        return [self[name + suffix][:, :, *place] for suffix in ("", "_mcse", "_count")]

    def truth(self, parameter: str) -> Array:
        return self["truth"][:, self.layout.place(parameter)]

    def rate(self, cell: int, parameter: str) -> float:
        """By how much an efficient estimator's errors must be multiplied to settle as n grows."""
        if not self.basic[cell]:
            return 1 / self._typical_bounds(cell)[self.layout.place(parameter)]
        n, T = self["n"][cell], self["T"][cell]
        if self.layout.block(parameter) == "drift":
            return drift_rate(self.truth("beta")[cell], n, T)
        return math.sqrt(n) / (
            max(1, math.log(n / T)) * self.truth("sigma")[cell] if parameter == "sigma" else 1
        )

    def finite_law(self, cells: Sequence[int], parameter: str) -> FiniteSample | None:
        """The law for finite n of these cells, if they share one that covers the parameter."""
        if not self.basic[list(cells)].all() or not re.fullmatch(r"lam|mu\d+", parameter):
            return None
        quick = abs(self.truth("lam")[cells[0]] * self["T"][cells[0]]) <= _MOST_REVERSION
        return series_law(self.summary, cells) if quick else None

    def _typical_bounds(self, cell: int) -> Array:
        """NaN where the model has none."""
        if "bound" not in self.replicates.variables:
            return np.full(self.layout.size, np.nan)
        bounds = self.first_replicates.variables["bound"][cell].values.T
        return np.array([np.median(known(each)) if len(known(each)) else np.nan for each in bounds])

    @cached_property
    def basic(self) -> NDArray[np.bool_]:
        """By cell: whether it is of the paper's own model, at even times."""
        basic = np.ones(self.summary.sizes["cell"], dtype=bool)
        for name, plain in (("model", "basic"), ("times", PLAIN["times"])):
            basic &= self[name] == plain if name in self.summary.variables else True
        return basic

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """By cell, estimator and parameter: whether the estimator is told the truth."""
        return self["known"].astype(bool) if "known" in self.summary else np.zeros(self["bias"].shape, bool)

    @cached_property
    def least(self) -> float:
        """The coverage below which an interval is not trusted."""
        return round(self.level - self.options.tolerance, 12)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.names("parameter"))

    def fits(self, cell: int, estimator: int) -> Fits:
        return Fits(self.first_replicates, cell, estimator)

    @cached_property
    def first_replicates(self) -> xr.Dataset:
        if "replicate" not in self.replicates.sizes:
            raise InputError(f"That needs {REPLICATES}, which is not among these results.")
        return self.replicates.isel(replicate=slice(MOST_REPLICATES))

    def names(self, dim: str) -> list[str]:
        return [str(name) for name in self[dim]] if dim in self.summary.variables else []

    @cached_property
    def level(self) -> float:
        return float(self.summary.variables["level"].values[self._level_index])

    @cached_property
    def percent(self) -> str:
        return f"{100 * self.level:g}%"

    @cached_property
    def estimators(self) -> list[str]:
        return self.names("estimator")

    @cached_property
    def symbols(self) -> list[str]:
        return [symbol(name) for name in self.names("parameter")]

    @cached_property
    def looks(self) -> list[Look]:
        return list(looks(self.estimators).values())

    @cached_property
    def outside(self) -> NDArray[np.bool_]:
        """By cell and estimator: whether the theory's hypotheses fail. It has none for a user's own model."""
        own = self["own_model"].astype(bool)[:, np.newaxis] if "own_model" in self.summary else False
        return ~(self["inside_theory"].astype(bool) | own) & (self["planned"] > 0)

    @cached_property
    def grids(self) -> list["GridResults"]:
        members = self["in_grid"].astype(bool).T
        named = zip(self.names("grid"), members, strict=True)
        return [
            GridResults(self, name, np.flatnonzero(member).tolist()) for name, member in named if member.any()
        ]

    @cached_property
    def _level_index(self) -> int:
        levels = self.summary.variables["level"].values
        return int(np.argmin(np.abs(levels - (self.options.level or 0.95))))


@dataclass(frozen=True, eq=False)
class GridResults:
    """Cells, estimators and parameters are indices into the stored arrays."""

    stored: Stored
    name: str
    members: list[int]
    # The estimators, if a user chose them.
    wanted: list[int] | None = None

    @cached_property
    def factors(self) -> list[Factor]:
        return factors_of(self.stored.summary, self.members)

    @cached_property
    def varying(self) -> list[Factor]:
        """Slowest first."""
        return [factor for factor in self.factors if len(factor.labels) > 1]

    @property
    def fixed(self) -> list[Factor]:
        return [factor for factor in reversed(self.factors) if len(factor.labels) == 1]

    @cached_property
    def cells(self) -> list[int]:
        return sorted(self.members, key=lambda cell: [factor.code[cell] for factor in self.varying])

    @cached_property
    def estimators(self) -> list[int]:
        """Those of the whole grid: a cell that it shares with another grid may have more."""
        if self.wanted is not None:
            return self.wanted
        study = self.stored.study
        declared = study["grid"][self.stored.names("grid").index(self.name)].get("estimators")
        names = {part["name"] for part in (study["estimators"] if declared is None else declared)}
        own = [declared_name(name, names) in names for name in self.stored.estimators]
        planned = (self.stored["planned"][self.cells] > 0) & np.array(own, dtype=bool)
        everywhere = planned.all(axis=0)
        return np.flatnonzero(everywhere if everywhere.any() else planned.any(axis=0)).tolist()

    @cached_property
    def parameters(self) -> list[int]:
        """Not those that every estimator is told."""
        told = self.own(self.stored.known).all(axis=1) & bool(self.estimators)
        return np.flatnonzero(~(np.isnan(self.stored["truth"][self.cells]) | told).all(axis=0)).tolist()

    @cached_property
    def links(self) -> dict[str, str]:
        """The formula of each factor that follows others in all of these cells."""
        stored = self.stored
        own = [grid.name for grid in stored.grids if set(self.members) <= set(grid.members)]
        return links_of(stored.summary.attrs, self.name or next(iter(own), ""))

    @cached_property
    def drawn_parameters(self) -> list[int]:
        """All, but for the later entries of a long mu."""
        mu = [k for k in range(self.stored.layout.size)[self.stored.layout.mu] if k in self.parameters]
        hidden = mu[max(1, MOST_PARAMETERS - len(self.parameters) + len(mu)) :]
        return [k for k in self.parameters if k not in hidden]

    @cached_property
    def reference(self) -> int | None:
        """What the others are compared with: as asked, or the foremost built-in estimator, or the first."""
        stored, asked = self.stored, self.stored.options.reference
        own = [stored.estimators[estimator] for estimator in self.estimators]
        # A selection may leave its reference out of the picture.
        ran = stored["planned"][self.cells].any(axis=0)
        names = own if self.wanted is None else [*own, *np.compress(ran, stored.estimators)]
        name = next((name for name in (asked, next(iter(METHODS)), *names) if name in names), None)
        return stored.estimators.index(name) if name and set(own) - {name} else None

    @cached_property
    def paired(self) -> dict[str, Array]:
        """Each comparison with the reference: value, error and count, by cell, estimator and parameter."""
        if self.reference is None:
            raise InputError("A paired comparison needs an estimator besides the reference.")
        found = {name: np.full((3, *self.stored["bias"].shape), np.nan) for name in COMPARISONS}
        replicates = self.stored.first_replicates
        for estimator in set(self.estimators) - {self.reference}:
            for cells in alike(replicates, self.cells, estimator, self.reference):
                fits, reference = (Fits(replicates, cells, k) for k in (estimator, self.reference))
                compared = compare(fits, reference, self.stored.level)
                for parameter, measures in zip(reference.columns, compared, strict=True):
                    for name, measure in measures.items():
                        found[name][:, cells, estimator, parameter] = measure
        return found

    def factor(self, name: str) -> Factor:
        key = self.key(name, ())
        return next(factor for factor in self.factors if factor.name == key)

    def key(self, name: str, also: Sequence[str] = ("estimator", "parameter")) -> str:
        """The name of a factor, or of one of these, as a user wrote it."""
        names = [*(factor.name for factor in reversed(self.factors)), *also]
        if (name := "lam" if name == "lambda" and name not in names else name) not in names:
            raise InputError(f"There is no factor {name!r} here. Choose from {', '.join(names)}.")
        return name

    def own(self, values: NDArray[Any]) -> NDArray[Any]:
        """This grid's part of an array over cells and estimators."""
        return values[np.ix_(self.cells, self.estimators)]

    def beside(self, along: Factor) -> list[Factor]:
        """The factors that tell its series apart: not one that moves with it, as T = n^0.3 does with n."""
        linked = () if along.name in self.links else self.links
        others = [factor for factor in self.varying if factor is not along and factor.name not in linked]
        if len(along.labels) == 1 or len(grouped(self.cells, others)) < len(self.cells):
            return others
        for factor in sorted(others, key=lambda factor: -len(factor.labels)):
            rest = [other for other in others if other is not factor]
            if len(grouped(self.cells, [along, *rest])) == len(self.cells):
                others = rest
        return others

    def series(self, along: Factor) -> list[list[int]]:
        """The cells, in groups that differ only in one factor and in those that move with it."""
        return grouped(sorted(self.cells, key=along.code.__getitem__), self.beside(along))

    def prefixed(self, name: str) -> str:
        """A file's name, which starts with the grid's if there are several."""
        return f"{self.name[:30]}-{name}" if len(self.stored.grids) > 1 else name


def grouped(cells: Sequence[int], factors: Sequence[Factor]) -> list[list[int]]:
    groups: dict[tuple[int, ...], list[int]] = {}
    for cell in cells:
        groups.setdefault(tuple(factor.code[cell] for factor in factors), []).append(cell)
    return [groups[key] for key in sorted(groups)]
