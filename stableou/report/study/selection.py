"""A stored study as the report sees it, and selections of its cells and estimators."""

import json
import re
from collections.abc import Sequence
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
from stableou.report.latex import joined, typeset_symbol, with_powers
from stableou.report.study.factors import (
    KEYS,
    Declaration,
    Factor,
    declaration,
    declared_name,
    factors_of,
    grouped,
    in_full,
)
from stableou.study.measures.catalogue import COMPARISONS, MEASURES, Measure, measures_in
from stableou.study.measures.fits import Fits, alike
from stableou.study.measures.paired import compare
from stableou.study.spec.design import links_of
from stableou.study.spec.fields import lam_for_lambda, suggestion
from stableou.study.spec.formulas import names_in
from stableou.study.spec.report_options import ReportOptions
from stableou.study.store.migrations import upgraded_summary
from stableou.study.store.results import REPLICATES, Results

# Figures of distributions and paired comparisons read no more of a cell than this.
MOST_REPLICATES = 200_000
# In one figure.
MOST_ESTIMATORS, _MOST_PARAMETERS = 7, 7
TEST_MEASURES = ("rejection_rate", "size_corrected_power")

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class StoredStudy:
    """The results of a whole study, with the options of its report."""

    replicates: xr.Dataset
    summary: xr.Dataset
    study: dict[str, Any]
    options: ReportOptions

    @classmethod
    def of(cls, results: Results) -> "StoredStudy":
        # A folder that was copied without its replicates still gives all that the summary holds.
        replicates = results.replicates if (results.folder / REPLICATES).is_file() else xr.Dataset()
        summary = upgraded_summary(results.summary.compute())
        options = ReportOptions.model_validate(results.study.get("report") or {})
        return cls(replicates, summary, results.study, options)

    def showing(self, level: float | None, reference: str | None) -> "StoredStudy":
        """Return the study with this level and this reference, where given, in place of the report's."""
        if level is not None and not np.isclose(self["level"], level, rtol=0, atol=1e-9).any():
            raise InputError(f"The study has no level {level:g}, only {listing(self['level'])}.")
        if reference is not None and reference not in self.estimators:
            known = ", ".join(self.estimators)
            raise InputError(f"There is no estimator {reference!r}. Choose from {known}.")
        changes = {"level": level or self.options.level, "reference": reference or self.options.reference}
        return replace(self, options=self.options.model_copy(update=changes))

    def select(self, part: xr.Dataset | None = None) -> "Selection":
        """Return the cells and estimators of a part of the summary, whatever their grids; by default, all."""
        part = self.summary if part is None else part
        cells = np.flatnonzero(np.isin(self["cell"], part["cell"].values))
        estimators = np.isin(self["estimator"], part["estimator"].values) & self["planned"][cells].any(axis=0)
        return Selection(self, "", cells.tolist(), np.flatnonzero(estimators).tolist())

    def __getitem__(self, name: str) -> Any:
        """Return a variable of the summary. A measure that has levels is at the report's."""
        variable = self.summary.variables[name]
        at_level = name != "level" and variable.dims[-1] == "level"
        return variable.values[..., self._level_index] if at_level else variable.values

    def names(self, dim: str) -> list[str]:
        return [str(name) for name in self[dim]] if dim in self.summary.variables else []

    @property
    def title(self) -> str:
        return self.study.get("title") or "A simulation study"

    @cached_property
    def estimators(self) -> list[str]:
        return self.names("estimator")

    @cached_property
    def parameters(self) -> list[str]:
        """The parameters and the derived targets."""
        return self.names("parameter")

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """All that figures and tables can show."""
        return measures_in(self.summary) | {"sd": MEASURES["spread"]} | COMPARISONS

    @cached_property
    def users_measures(self) -> list[str]:
        return json.loads(self.summary.attrs.get("measures", "[]"))

    def measure(self, name: str) -> Measure:
        if name in self.measures:
            return self.measures[name]
        if name in MEASURES:
            raise InputError(f"This study has nothing of which to measure {name}.")
        raise InputError(f"There is no measure {name!r}. {suggestion(name, list(self.measures))}")

    def declared_estimator(self, estimator: int) -> Declaration:
        return declaration([self.study, *self.study["grid"]], "estimators", self.estimators[estimator])

    def fits(self, cell: int, estimator: int) -> Fits:
        return Fits(self.first_replicates, cell, estimator)

    def require_replicates(self) -> None:
        if "replicate" not in self.replicates.sizes:
            raise InputError(f"That needs {REPLICATES}, which is not among these results.")

    @cached_property
    def first_replicates(self) -> xr.Dataset:
        self.require_replicates()
        return self.replicates.isel(replicate=slice(MOST_REPLICATES))

    @cached_property
    def _level_index(self) -> int:
        return int(np.argmin(np.abs(self["level"] - (self.options.level or 0.95))))

    @property
    def level(self) -> float:
        return float(self["level"][self._level_index])

    @property
    def size(self) -> float:
        """The nominal size of the tests."""
        return round(1 - self.level, 12)

    @property
    def least_coverage(self) -> float:
        """The coverage below which an interval is not trusted."""
        return round(self.level - self.options.tolerance, 12)

    @property
    def ran(self) -> NDArray[np.integer]:
        """By cell and estimator: the number of replicates that were run."""
        return self["failure_rate_count"]

    @cached_property
    def known(self) -> Mask:
        """By cell, estimator and parameter: whether the estimator is told the truth."""
        return self["known"].astype(bool) if "known" in self.summary else np.zeros(self["bias"].shape, bool)

    def has(self, **values: str) -> Mask:
        """By cell: whether it has these plain values of text factors, which a study may leave out."""
        found = np.ones(len(self["cell"]), dtype=bool)
        for name, value in values.items():
            if name in self.summary.variables:
                found &= self[name] == value
        return found

    @cached_property
    def users_model(self) -> Mask:
        """By cell: whether a user's function simulates it."""
        if "own_model" in self.summary:
            return self["own_model"].astype(bool)
        return np.zeros(len(self["cell"]), dtype=bool)

    @cached_property
    def well_specified(self) -> Mask:
        """By cell: whether the bound is that of the data's own law, and of the errors that are measured."""
        specified = self.has(noise="stable", observation="exact")
        if "simulated" in self.summary:
            specified &= ~(np.abs(self["simulated"] - self["truth"]) > 0).any(axis=1)
        return specified

    @property
    def null_hypothesis(self) -> dict[str, float | str]:
        return self.study.get("null_hypothesis") or {}

    @cached_property
    def is_null(self) -> Mask:
        """By cell: whether it has every value of the stated hypothesis, and no local shift away from one."""
        null = np.full(len(self["cell"]), bool(self.null_hypothesis))
        for name, value in self.null_hypothesis.items():
            null &= self["start" if name == "y0" and isinstance(value, str) else name] == value
            if f"local_{name}" in self.summary.variables:
                null &= np.nan_to_num(self[f"local_{name}"]) == 0
        return null

    @cached_property
    def growing(self) -> Mask:
        """By cell: whether a grid ties its T to n. No stored variable says so in every release."""
        growing = np.zeros(len(self["cell"]), dtype=bool)
        for grid in self.grids:
            links, periods, steps = grid.links, self["T"][grid.members], self["n"][grid.members]
            one_n_each = len(set(zip(periods, steps, strict=True))) == len(set(periods))
            tied = "n" in names_in(links["T"]) if "T" in links else "n" in links and one_n_each
            growing[grid.members] |= tied and len(set(periods)) > 1
        return growing

    @cached_property
    def outside(self) -> Mask:
        """By cell and estimator: whether the theory's hypotheses fail. It has none for a user's own model."""
        inside = self["inside_theory"].astype(bool) & ~self.growing[:, np.newaxis]
        return ~inside & ~self.users_model[:, np.newaxis] & (self["planned"] > 0)

    @cached_property
    def grids(self) -> list["Selection"]:
        grids = []
        for name, member, grid in zip(self.names("grid"), self["in_grid"].T, self.study["grid"], strict=True):
            cells = np.flatnonzero(member).tolist()
            parts = self.study["estimators"] if grid.get("estimators") is None else grid["estimators"]
            names = {part["name"] for part in parts}
            # A cell that it shares with another grid may have more estimators.
            declared = np.array([declared_name(label, names) in names for label in self.estimators], bool)
            planned = (self["planned"][cells] > 0) & declared
            everywhere = planned.all(axis=0)
            estimators = np.flatnonzero(everywhere if everywhere.any() else planned.any(axis=0)).tolist()
            if cells:
                grids.append(Selection(self, name, cells, estimators))
        return grids

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors with all their values in the whole study."""
        return factors_of(self.summary, range(len(self["cell"])))


@dataclass(frozen=True, eq=False)
class Selection:
    """Cells and estimators, as indices into the stored arrays: a grid, a part of one, or a user's choice."""

    stored: StoredStudy
    # The grid's, if it has one.
    name: str
    members: list[int]
    estimators: list[int]
    parent: "Selection | None" = None

    def part(self, cells: Sequence[int], estimators: Sequence[int] | None = None) -> "Selection":
        chosen = self.estimators if estimators is None else list(estimators)
        return Selection(self.stored, self.name, list(cells), chosen, self)

    def take(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return this selection's part of an array over cells and estimators."""
        return values[np.ix_(self.cells, self.estimators)]

    @cached_property
    def factors(self) -> list[Factor]:
        """The factors that apply, slowest first."""
        if self.parent:
            return [factor.within(self.members) for factor in self.parent.factors]
        return factors_of(self.stored.summary, self.members, self.uses_r)

    @cached_property
    def varying(self) -> list[Factor]:
        return [factor for factor in self.factors if len(factor.labels) > 1]

    @cached_property
    def cells(self) -> list[int]:
        """The members, in the order of their factors."""
        return sorted(self.members, key=lambda cell: [factor.code[cell] for factor in self.varying])

    @property
    def uses_r(self) -> bool:
        """Whether a built-in estimator here depends on the order of the moments."""
        methods = self.stored["method"][self.estimators]
        return any(method in METHODS and METHODS[method].uses_r for method in methods)

    @property
    def has_local_shift(self) -> bool:
        return any(factor.name.startswith("local") for factor in self.factors)

    def has_measured(self, measure: str) -> bool:
        """Whether any replicate here gave a number for this measure of the estimators."""
        return bool(self.take(self.stored[f"{measure}_count"]).any())

    @cached_property
    def fitted(self) -> bool:
        return self.has_measured("failure_rate")

    @property
    def has_true_bound(self) -> bool:
        return bool(self.stored.well_specified[self.cells].all()) and self.has_measured("efficiency")

    @cached_property
    def testers(self) -> list[int]:
        """The estimators that return p-values."""
        if "rejection_rate" not in self.stored.measures:
            return []
        return [k for k in self.estimators if self.stored["rejection_rate_count"][self.cells, k].any()]

    @property
    def is_about_tests(self) -> bool:
        return 2 * len(self.testers) >= len(self.estimators) > 0

    @cached_property
    def parameters(self) -> list[str]:
        """The parameters, without those that these cells lack or that every estimator is told."""
        absent = np.isnan(self.stored["truth"][self.cells])
        if self.estimators:
            absent |= self.take(self.stored.known).all(axis=1)
        return [name for k, name in enumerate(self.stored.parameters) if not absent[:, k].all()]

    @cached_property
    def drawn_parameters(self) -> list[str]:
        """The parameters, without the later entries of a long mu."""
        mu = [name for name in self.parameters if re.fullmatch(r"mu\d+", name)]
        hidden = mu[max(1, _MOST_PARAMETERS - len(self.parameters) + len(mu)) :]
        return [name for name in self.parameters if name not in hidden]

    @cached_property
    def _grid_names(self) -> list[str]:
        """Its grid's name; with none, those of the grids that hold all of its cells, or else any of them."""
        if self.name:
            return [self.name]
        inside = self.stored["in_grid"][self.members].astype(bool)
        holding = inside.all(axis=0) if inside.all(axis=0).any() else inside.any(axis=0)
        return [name for name, holds in zip(self.stored.names("grid"), holding, strict=True) if holds]

    @cached_property
    def links(self) -> dict[str, str]:
        """The formula of each factor that follows others in all of its grids."""
        first, *others = (links_of(self.stored.summary.attrs, name) for name in self._grid_names)
        return {name: text for name, text in first.items() if all(o.get(name) == text for o in others)}

    @cached_property
    def declarations(self) -> list[Declaration]:
        """Its grids as the study file declares them, and then the study."""
        study, names = self.stored.study, self.stored.names("grid")
        return [*(study["grid"][names.index(name)] for name in self._grid_names), study]

    @cached_property
    def pseudo_true(self) -> dict[str, str]:
        """What the errors of some parameters are measured from, in place of their simulated values."""
        *grids, study = self.declarations
        by_grid = [(study if g.get("pseudo_true") is None else g).get("pseudo_true") or {} for g in grids]
        return {
            name: " or ".join(dict.fromkeys(given.get(name, "the simulated value") for given in by_grid))
            for formulas in by_grid
            for name in formulas
        }

    def settings(self, every: bool = False) -> list[str]:
        """Return texts such as `n = 256` for the factors that are fixed, linked or have options.

        With `every`, all the factors get one.
        """
        settings: list[str] = []
        fixed = [factor for factor in self.factors if factor not in self.varying]
        for factor in reversed([*fixed, *self.varying]):
            values = [in_full(self.declarations, factor.name, label) for label in factor.labels]
            if factor.name in self.links and len(values) > 1:
                value: str = with_powers(self.links[factor.name])
            elif every or len(values) == 1 or values != list(factor.labels):
                value = (", " if every else " or ").join(values)
            else:
                continue
            settings.append(joined([typeset_symbol(factor.name), value], " = "))
        if self.has_local_shift:
            settings.append("the parameters are given before the local shift v")
        return settings

    @cached_property
    def reference(self) -> int | None:
        """What the others are compared with: as asked, or the foremost built-in estimator, or the first."""
        if self.parent:
            return self.parent.reference
        stored, candidates = self.stored, list(self.estimators)
        if not self.name:
            # A user's selection may leave its reference out of the picture.
            candidates += np.flatnonzero(stored["planned"][self.cells].any(axis=0)).tolist()
        by_name = {stored.estimators[k]: k for k in candidates}
        preferred = (stored.options.reference, next(iter(METHODS)), *by_name)
        reference = next((by_name[name] for name in preferred if name in by_name), None)
        return reference if set(self.estimators) - {reference} else None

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
        """Return the factor of the name that a user wrote."""
        factors = {factor.name: factor for factor in reversed(self.factors)}
        name = lam_for_lambda(name)
        if name not in factors:
            raise InputError(f"There is no factor {name!r} here. Choose from {', '.join(factors)}.")
        return factors[name]

    def column(self, name: str) -> str:
        """Return the column of the tidy frame for a name that a user wrote."""
        return name if name in KEYS else self.factor(name).column

    @cached_property
    def by_column(self) -> dict[str, Factor]:
        return {factor.column: factor for factor in self.factors}

    def series_factors(self, along: Factor) -> list[Factor]:
        """Return the factors that tell series along one apart: not those that move with it, as T = n^0.3."""
        others = [factor for factor in self.varying if factor is not along]
        # A hypothesis may hold factors that change together, as a unit root's start does with lam.
        null = self.stored.null_hypothesis if along.name in self.stored.null_hypothesis else {}
        suspects = [factor for factor in others if factor.name in (*self.links, *null)]
        if len(along.labels) > 1 and len(grouped(self.cells, others)) == len(self.cells):
            # Every series would have one cell.
            suspects += sorted(others, key=lambda factor: -len(factor.labels))
        for factor in suspects:
            rest = [other for other in others if other is not factor]
            if len(grouped(self.cells, [along, *rest])) == len(self.cells):
                others = rest
        return others

    def series(self, along: Factor) -> list[list[int]]:
        """Return the cells in groups that differ only in one factor and in those that move with it."""
        return grouped(sorted(self.cells, key=along.code.__getitem__), self.series_factors(along))

    def at_largest_n(self) -> list[int]:
        """Return the last cell that has results, of each series along n."""
        ran = self.stored.ran[:, self.estimators].sum(axis=1)
        series = ([cell for cell in cells if ran[cell]] for cells in self.series(self.factor("n")))
        return [cells[-1] for cells in series if cells]

    def x_factor(self, *preferred: str) -> Factor:
        """Return the first of these that varies; or else the fastest numeric one that does, or any, or n."""
        free = [f for f in reversed(self.varying) if f.name not in self.links or f.name == "n"]
        wanted = [f for name in preferred for f in free if name in (f.name, f.name.partition("_")[0])]
        numeric = [factor for factor in free if factor.numbers is not None]
        return (wanted or numeric or free or [self.factor("n")])[0]

    def x_for_power(self) -> Factor:
        """Return the factor that leads away from a test's hypothesis, as far as one can tell."""
        parameters = [factor.name for factor in self.varying if factor.name in self.stored.parameters]
        others = [name for name in parameters if name not in ("beta", "sigma")]
        return self.x_factor(*self.stored.null_hypothesis, "local", *others)
