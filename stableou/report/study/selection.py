"""A stored study as the report sees it, and the tidy frame from which every figure and table is made."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.estimators.registry import METHODS
from stableou.report.latex import joined, typeset_symbol, with_powers
from stableou.report.study.factors import Factor, declared_name, factors_of, in_full
from stableou.report.text import percent
from stableou.study.measures.catalogue import COMPARISONS, MEASURES, Measure, measures_in
from stableou.study.measures.fits import Fits, alike
from stableou.study.measures.paired import compare
from stableou.study.spec.design import links_of
from stableou.study.spec.fields import suggestion
from stableou.study.spec.formulas import names_in
from stableou.study.spec.report_options import ReportOptions
from stableou.study.store.results import REPLICATES, Results

# Figures of distributions and paired comparisons read no more of a cell than this.
MOST_REPLICATES = 200_000
MOST_PARAMETERS = 7
OF_TESTS = ("rejection_rate", "size_corrected_power")
GROWING = "T grows with n"
# What a row of the tidy frame is about, besides its cell.
KEYS = ("estimator", "parameter", "measure", "probability")
_NUMBERS = ("value", "mcse", "count", "ran", "outside")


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
        summary = results.summary.compute()
        for name, error in (("mean", "bias"), ("median", "median_bias")):
            if name not in summary:
                summary[name] = summary[error] + summary["truth"]
                summary[f"{name}_mcse"] = summary[f"{error}_mcse"]
                summary[f"{name}_count"] = summary[f"{error}_count"]
        return cls(
            replicates,
            summary,
            results.study,
            ReportOptions.model_validate(results.study.get("report") or {}),
        )

    def chosen(
        self, part: xr.Dataset | None = None, level: float | None = None, reference: str | None = None
    ) -> "Selection":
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
        return Selection(stored, "", cells.tolist(), np.flatnonzero(estimators).tolist())

    def __getitem__(self, name: str) -> Any:
        """A variable of the summary; at the report's level, if it has levels."""
        variable = self.summary.variables[name]
        return variable.values[..., self._level_index] if variable.dims[-1] == "level" else variable.values

    def names(self, dim: str) -> list[str]:
        return [str(name) for name in self[dim]] if dim in self.summary.variables else []

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """All that figures and tables can show."""
        return measures_in(self.summary) | {"sd": MEASURES["spread"]} | COMPARISONS

    @cached_property
    def own_measures(self) -> list[str]:
        """Those that the study's own functions compute."""
        return json.loads(self.summary.attrs.get("measures", "[]"))

    def entry(self, measure: str) -> Measure:
        if measure in self.measures:
            return self.measures[measure]
        if measure in MEASURES:
            raise InputError(f"This study has nothing of which to measure {measure}.")
        raise InputError(f"There is no measure {measure!r}. {suggestion(measure, list(self.measures))}")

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
    def level(self) -> float:
        return float(self.summary.variables["level"].values[self._level_index])

    @property
    def size(self) -> float:
        """Of the tests."""
        return round(1 - self.level, 12)

    @property
    def least(self) -> float:
        """The coverage below which an interval is not trusted."""
        return round(self.level - self.options.tolerance, 12)

    @cached_property
    def estimators(self) -> list[str]:
        return self.names("estimator")

    @cached_property
    def parameters(self) -> list[str]:
        """With the derived targets."""
        return self.names("parameter")

    @cached_property
    def known(self) -> NDArray[np.bool_]:
        """By cell, estimator and parameter: whether the estimator is told the truth."""
        return self["known"].astype(bool) if "known" in self.summary else np.zeros(self["bias"].shape, bool)

    def has(self, **values: str) -> NDArray[np.bool_]:
        """By cell: whether it has these plain values of text factors, which a study may leave out."""
        found = np.ones(self.summary.sizes["cell"], dtype=bool)
        for name, value in values.items():
            if name in self.summary.variables:
                found &= self[name] == value
        return found

    @cached_property
    def own_model(self) -> NDArray[np.bool_]:
        """By cell: whether a user's function simulates it."""
        return self["own_model"].astype(bool) if "own_model" in self.summary else ~self.has()

    @cached_property
    def specified(self) -> NDArray[np.bool_]:
        """By cell: whether the bound is that of the data's own law, and of the errors that are measured."""
        specified = self.has(noise="stable", observation="exact")
        if "simulated" in self.summary:
            specified &= ~(np.abs(self["simulated"] - self["truth"]) > 0).any(axis=1)
        return specified

    @cached_property
    def null_hypothesis(self) -> dict[str, float | str]:
        return self.study.get("null_hypothesis") or {}

    @cached_property
    def is_null(self) -> NDArray[np.bool_]:
        """By cell: whether it has every value of the stated hypothesis, and no local shift away from one."""
        null = self.has() & bool(self.null_hypothesis)
        for name, value in self.null_hypothesis.items():
            null &= self["start" if name == "y0" and isinstance(value, str) else name] == value
            if f"local_{name}" in self.summary.variables:
                null &= np.nan_to_num(self[f"local_{name}"]) == 0
        return null

    @cached_property
    def growing(self) -> NDArray[np.bool_]:
        """By cell: whether a grid ties its T to n. Results of the first release do not say so themselves."""
        growing = ~self.has()
        for grid in self.grids:
            links, periods, steps = grid.links, self["T"][grid.cells], self["n"][grid.cells]
            one_n_each = len(set(zip(periods, steps, strict=True))) == len(set(periods))
            tied = "n" in names_in(links["T"]) if "T" in links else "n" in links and one_n_each
            growing[grid.cells] |= tied and len(set(periods)) > 1
        return growing

    @cached_property
    def outside(self) -> NDArray[np.bool_]:
        """By cell and estimator: whether the theory's hypotheses fail. It has none for a user's own model."""
        inside = self["inside_theory"].astype(bool) & ~self.growing[:, np.newaxis]
        return ~inside & ~self.own_model[:, np.newaxis] & (self["planned"] > 0)

    @cached_property
    def grids(self) -> list["Selection"]:
        grids = []
        for name, member, declared in zip(
            self.names("grid"), self["in_grid"].T, self.study["grid"], strict=True
        ):
            cells = np.flatnonzero(member).tolist()
            parts = self.study["estimators"] if declared.get("estimators") is None else declared["estimators"]
            names = {part["name"] for part in parts}
            # A cell that it shares with another grid may have more estimators.
            own = np.array([declared_name(each, names) in names for each in self.estimators], dtype=bool)
            planned = (self["planned"][cells] > 0) & own
            everywhere = planned.all(axis=0)
            estimators = np.flatnonzero(everywhere if everywhere.any() else planned.any(axis=0)).tolist()
            if cells:
                grids.append(Selection(self, name, cells, estimators))
        return grids

    @cached_property
    def factors(self) -> list[Factor]:
        """Of the whole study."""
        return factors_of(self.summary, range(self.summary.sizes["cell"]))

    @cached_property
    def _level_index(self) -> int:
        levels = self.summary.variables["level"].values
        return int(np.argmin(np.abs(levels - (self.options.level or 0.95))))


@dataclass(frozen=True, eq=False)
class Selection:
    """Cells and estimators, as indices into the stored arrays: a grid, a part of one, or a user's choice."""

    stored: Stored
    # The grid's, if it has one.
    name: str
    members: list[int]
    estimators: list[int]
    whole: "Selection | None" = None

    def part(self, cells: Sequence[int], estimators: Sequence[int] | None = None) -> "Selection":
        chosen = self.estimators if estimators is None else list(estimators)
        return Selection(self.stored, self.name, list(cells), chosen, self)

    @cached_property
    def factors(self) -> list[Factor]:
        """Those that apply, slowest first."""
        if self.whole:
            return [factor.within(self.members) for factor in self.whole.factors]
        return factors_of(self.stored.summary, self.members, self.uses_r)

    @property
    def uses_r(self) -> bool:
        """Whether a built-in estimator here depends on the order of the moments."""
        return any(
            method in METHODS and METHODS[method].uses_r for method in self.stored["method"][self.estimators]
        )

    @cached_property
    def varying(self) -> list[Factor]:
        return [factor for factor in self.factors if len(factor.labels) > 1]

    @cached_property
    def cells(self) -> list[int]:
        """In the order of their factors."""
        return sorted(self.members, key=lambda cell: [factor.code[cell] for factor in self.varying])

    @cached_property
    def fitted(self) -> bool:
        return bool(self.own(self.stored["failure_rate_count"]).any())

    @property
    def has_true_bound(self) -> bool:
        return bool(
            self.stored.specified[self.cells].all() and self.own(self.stored["efficiency_count"]).any()
        )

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
        """Not those that these cells lack, or that every estimator is told."""
        told = self.own(self.stored.known).all(axis=1) & bool(self.estimators)
        absent = (np.isnan(self.stored["truth"][self.cells]) | told).all(axis=0)
        return [name for name, lacking in zip(self.stored.parameters, absent, strict=True) if not lacking]

    @cached_property
    def drawn_parameters(self) -> list[str]:
        """All, but for the later entries of a long mu."""
        mu = [name for name in self.parameters if re.fullmatch(r"mu\d+", name)]
        hidden = mu[max(1, MOST_PARAMETERS - len(self.parameters) + len(mu)) :]
        return [name for name in self.parameters if name not in hidden]

    @cached_property
    def grid_names(self) -> list[str]:
        """Its grid or, if it has none, those that hold all of its cells, or else those that hold any."""
        if self.name:
            return [self.name]
        inside = self.stored["in_grid"][self.members].astype(bool)
        holding = inside.all(axis=0) if inside.all(axis=0).any() else inside.any(axis=0)
        return [name for name, holds in zip(self.stored.names("grid"), holding, strict=True) if holds]

    @cached_property
    def links(self) -> dict[str, str]:
        """The formula of each factor that follows others in all of its grids."""
        first, *others = (links_of(self.stored.summary.attrs, name) for name in self.grid_names)
        return {name: text for name, text in first.items() if all(each.get(name) == text for each in others)}

    @cached_property
    def declarations(self) -> list[dict[str, Any]]:
        """Its grids as the study file declares them, and then the study."""
        study, names = self.stored.study, self.stored.names("grid")
        return [*(study["grid"][names.index(name)] for name in self.grid_names), study]

    @cached_property
    def pseudo_true(self) -> dict[str, str]:
        """What the errors of some parameters are measured from, in place of their simulated values."""
        *grids, study = self.declarations
        found: dict[str, list[str]] = {}
        for grid in grids:
            given = study.get("pseudo_true") if grid.get("pseudo_true") is None else grid["pseudo_true"]
            for name, formula in (given or {}).items():
                found.setdefault(name, []).append(formula)
        return {
            name: " or ".join(
                dict.fromkeys(formulas + ["the simulated value"] * (len(grids) - len(formulas)))
            )
            for name, formulas in found.items()
        }

    def settings(self, every: bool = False) -> list[str]:
        """Such as `n = 256`, for the factors that are fixed, formulas or have options; or for `every` one."""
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
        if any(factor.name.startswith("local") for factor in self.factors):
            settings.append("the parameters are given before the local shift v")
        return settings

    @cached_property
    def reference(self) -> int | None:
        """What the others are compared with: as asked, or the foremost built-in estimator, or the first."""
        if self.whole:
            return self.whole.reference
        stored = self.stored
        own = [stored.estimators[estimator] for estimator in self.estimators]
        # A user's selection may leave its reference out of the picture.
        names = (
            own
            if self.name
            else [*own, *np.compress(stored["planned"][self.cells].any(axis=0), stored.estimators)]
        )
        name = next(
            (name for name in (stored.options.reference, next(iter(METHODS)), *names) if name in names), None
        )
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
        """By the name that a user wrote."""
        factors = {factor.name: factor for factor in reversed(self.factors)}
        if name == "lambda" and name not in factors:
            name = "lam"
        if name not in factors:
            raise InputError(f"There is no factor {name!r} here. Choose from {', '.join(factors)}.")
        return factors[name]

    def key(self, name: str) -> str:
        """The column of the tidy frame for a name that a user wrote."""
        return name if name in KEYS else column(self.factor(name))

    def own(self, values: NDArray[Any]) -> NDArray[Any]:
        """This selection's part of an array over cells and estimators."""
        return values[np.ix_(self.cells, self.estimators)]

    def beside(self, along: Factor) -> list[Factor]:
        """The factors that tell its series apart: not one that moves with it, as T = n^0.3 does with n."""
        others = [factor for factor in self.varying if factor is not along]
        # A hypothesis may hold factors that change together, as a unit root's start does with lam.
        null = self.stored.null_hypothesis if along.name in self.stored.null_hypothesis else {}
        linked = [factor for factor in others if factor.name in (*self.links, *null)]
        crossed = len(along.labels) == 1 or len(grouped(self.cells, others)) < len(self.cells)
        for factor in linked + ([] if crossed else sorted(others, key=lambda factor: -len(factor.labels))):
            rest = [other for other in others if other is not factor]
            if len(grouped(self.cells, [along, *rest])) == len(self.cells):
                others = rest
        return others

    def series(self, along: Factor) -> list[list[int]]:
        """The cells, in groups that differ only in one factor and in those that move with it."""
        return grouped(sorted(self.cells, key=along.code.__getitem__), self.beside(along))

    def x_factor(self, *preferred: str) -> Factor:
        """The first of these that varies, or else the fastest numeric factor that does, or else any, or n."""
        free = [
            factor for factor in reversed(self.varying) if factor.name not in self.links or factor.name == "n"
        ]
        wanted = [
            factor
            for start in preferred
            for factor in free
            if start in (factor.name, factor.name.partition("_")[0])
        ]
        return [*wanted, *(factor for factor in free if factor.numbers is not None), *free, self.factor("n")][
            0
        ]

    def x_for_power(self) -> Factor:
        """The factor that leads away from a test's hypothesis, as far as one can tell."""
        parameters = [factor.name for factor in self.varying if factor.name in self.stored.parameters]
        others = [name for name in parameters if name not in ("beta", "sigma")]
        return self.x_factor(*self.stored.null_hypothesis, "local", *others)

    def tidy(self, measures: Sequence[str], names: Sequence[str] | None = None) -> pd.DataFrame:
        """A row for each cell, estimator, measure, and parameter, extra or statistic: all, or these `names`.

        The factors' labels and the KEYS are ordered categories. `value` has its `mcse`, and the 95% limits
        `lower` and `upper`. `count` replicates are behind it, of the `ran` that were run. `cell` and `fit`
        are the indices of the cell and the estimator.
        """
        frame = pd.concat([self._rows(measure, names) for measure in measures], ignore_index=True)
        labels = {"estimator": [*self.stored.estimators, ""]}
        columns = {
            column(factor): pd.Categorical.from_codes(
                frame["cell"].map(factor.code).astype(int), list(factor.labels), ordered=True
            )
            for factor in self.factors
        }
        for key in KEYS:
            columns[key] = pd.Categorical(
                frame[key], labels.get(key, list(dict.fromkeys(frame[key]))), ordered=True
            )
        return frame.assign(**columns)

    def drawable(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows of a tidy frame, but for those with no number, or of a parameter that was told."""
        places = pd.Index(self.stored.parameters).get_indexer(frame["parameter"].astype(object))
        of_parameters = [self.stored.entry(name).subject == "parameter" for name in frame["measure"]]
        told = np.array(of_parameters, dtype=bool) & (places >= 0)
        told[told] = self.stored.known[frame["cell"][told], frame["fit"][told], places[told]]
        return frame[~told & (frame["count"] > 0)]

    def _rows(self, measure: str, names: Sequence[str] | None) -> pd.DataFrame:
        stored, entry = self.stored, self.stored.entry(measure)
        if measure in COMPARISONS:
            arrays = list(self.paired[measure])
        else:
            arrays = [
                stored[("spread" if measure == "sd" else measure) + end] for end in ("", "_mcse", "_count")
            ]
        subjects = stored.names(entry.subject) if entry.subject else [""]
        probabilities = list(map(percent, stored["probability"])) if entry.setting == "probability" else [""]
        of_fits = "estimator" in entry.dims
        shape = (
            len(stored["cell"]),
            len(stored.estimators) if of_fits else 1,
            len(subjects),
            len(probabilities),
        )
        places = [_places(entry.subject, subjects, names), range(len(probabilities)), self.cells]
        mesh = np.meshgrid(*places, self.estimators if of_fits else [0], indexing="ij")
        subject, probability, cell, fit = (each.ravel().astype(int) for each in mesh)
        value, mcse, count = (each.reshape(shape)[cell, fit, subject, probability] for each in arrays)
        count = np.nan_to_num(count).astype(int)
        lower, upper = entry.limits(value, mcse, count)
        truth = stored["truth"][cell, subject] if entry.subject == "parameter" else np.full(len(cell), np.nan)
        failed = stored["failure_rate"][cell, fit] if of_fits else np.zeros(len(cell))
        frame = pd.DataFrame(
            {
                "cell": cell,
                "fit": fit,
                "estimator": np.array(stored.estimators if of_fits else [""], dtype=object)[fit],
                "parameter": np.array(subjects, dtype=object)[subject],
                "measure": measure,
                "probability": np.array(probabilities, dtype=object)[probability],
                "value": value,
                "mcse": mcse,
                "count": count,
                "lower": lower,
                "upper": upper,
                "truth": truth,
                "ran": stored["failure_rate_count"][cell, fit] if of_fits else count,
                "failure_rate": failed,
                "outside": stored.outside[cell, fit] if of_fits else False,
            }
        )
        # Where every fit failed, the empty entry is itself a result.
        return frame[(count > 0) | ((failed == 1) & np.isfinite(truth) & (entry.failures == "left out"))]


def _places(dim: str | None, subjects: list[str], names: Sequence[str] | None) -> list[int]:
    if dim is None or names is None:
        return list(range(len(subjects)))
    wanted = ["lam" if name == "lambda" and name not in subjects else name for name in names]
    if unknown := [name for name in wanted if name not in subjects]:
        raise InputError(f"There is no {dim} {unknown[0]!r}. Choose from {', '.join(subjects)}.")
    return [subjects.index(name) for name in wanted]


def column(factor: Factor) -> str:
    """Its column in the tidy frame. A user's own parameter may be named like one of the others."""
    return f"{factor.name}_factor" if factor.name in (*KEYS, *_NUMBERS, "fit") else factor.name


def grouped(cells: Sequence[int], factors: Sequence[Factor]) -> list[list[int]]:
    groups: dict[tuple[int, ...], list[int]] = {}
    for cell in cells:
        groups.setdefault(tuple(factor.code[cell] for factor in factors), []).append(cell)
    return [groups[key] for key in sorted(groups)]
