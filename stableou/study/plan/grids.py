"""The points of one grid: its factors crossed, less those excluded."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

from stableou.base.errors import InputError
from stableou.study.experiment.protocol import Experiment, FactorError, Point, about
from stableou.study.measures.catalogue import MEASURES
from stableou.study.plan import components
from stableou.study.plan.links import in_order
from stableou.study.plan.parts import blaming, covariate_recipes, loglik_recipe, model_recipe, named_recipes
from stableou.study.spec.design import PLAIN, ComponentSpec
from stableou.study.spec.document import Place
from stableou.study.spec.fields import distinct, number, suggestion
from stableou.study.spec.keys import Grid, Part, Study, Target
from stableou.study.spec.loading import Source
from stableou.study.spec.shorthand import MODEL_KEYS, NUMERIC_KEYS

# A parameter becomes a coordinate of the results, and a name in formulas.
RESERVED = {
    *(Grid.model_fields.keys() | Study.model_fields.keys()) - set(MODEL_KEYS),
    *MEASURES,
    *["cell", "estimator", "parameter", "parameter2", "replicate", "level", "probability", "outcome"],
    *["extra", "statistic", "start", "truth", "simulated", "gradient", "estimate", "stderr", "pvalue"],
    *["status", "bound", "information", "lower", "upper", "method", "planned", "known", "message", "look"],
    *["joint", "pi", "sd", "error", "size_corrected_power"],
}


@dataclass(frozen=True)
class ResolvedGrid:
    """A grid with the study's defaults filled in and its parts checked."""

    name: str
    place: Place
    experiment: Experiment
    # The text factors that are the same in all its cells.
    labels: dict[str, str]
    model: ComponentSpec | None
    loglik: ComponentSpec | None
    covariates: list[ComponentSpec]
    columns: dict[str, ComponentSpec]
    # By kind and by name: noise laws, times and observations.
    swept: dict[str, dict[str, ComponentSpec]]
    estimators: dict[str, ComponentSpec]
    statistics: dict[str, ComponentSpec]
    replicates: int | Target
    pseudo_true: dict[str, str]
    values: dict[str, list[Any]]
    # In the order in which they can be worked out.
    links: dict[str, str]

    def points(self) -> list[Point]:
        """Without the factors that are linked."""
        return [dict(zip(self.values, values, strict=True)) for values in product(*self.values.values())]

    def factors(self, point: Point) -> dict[str, float | str]:
        """A point as the coordinates of a cell. A value that is no number is NaN, with its text beside it."""
        shifts = zip(self.experiment.parameters, point["local"], strict=True)
        common: dict[str, float | str] = {
            "n": float(point["n"]),
            "r": math.nan if point["r"] == "auto" else point["r"],
            **{key: point[key] for key in ("T", "h") if key in point},
            **{f"local_{name}": shift for name, shift in shifts if shift},
            **self.labels,
            **{kind: point[kind] for kind in PLAIN if kind == "noise" or point[kind] != PLAIN[kind]},
        }
        return self.experiment.factors(point) | common


def resolve(source: Source, index: int) -> ResolvedGrid:
    grid, place = source.study.grid[index], ("grid", index)

    def given(key: str) -> Any:
        return getattr(source.study, key) if getattr(grid, key) is None else getattr(grid, key)

    label, covariates = covariate_recipes(source, (*place, "covariates"), given("covariates"))
    model_label, model = model_recipe(source, (*place, "model"), given("model"))
    loglik = loglik_recipe(source, (*place, "model"), given("model"))
    columns = _columns(
        source, (*place, "model"), given("model"), model, zip(given("covariates"), covariates, strict=True)
    )
    with blaming(source, (*place, "model")):
        experiment = components.experiment(model, loglik, covariates, columns, source.folder)
        taken = [name for name in experiment.parameters if name in RESERVED or name.startswith("local_")]
        if taken:
            raise InputError(
                f"a parameter cannot be called {taken[0]}, which has a meaning in studies. Rename it"
            )

    def parts(key: str, kind: Any) -> dict[str, ComponentSpec]:
        listed = [Part.model_validate({"method": PLAIN[key]})] if given(key) is None else given(key)
        factors = {*NUMERIC_KEYS, *experiment.parameters, "y0"}
        return named_recipes(source, (*place, key), kind, listed, factors)

    swept = {kind: parts(kind, kind) for kind in PLAIN}
    estimators, statistics = parts("estimators", "estimator"), parts("statistics", "statistic")
    for kind in PLAIN:
        if not swept[kind]:
            raise source.error((*place, kind), f"must not be empty. Leave it out, for {PLAIN[kind]}")
    if not (estimators or statistics):
        raise source.error(place, "a grid needs an estimator or a statistic")
    for name, recipe in statistics.items():
        if loglik and recipe.method == "centring":
            update = {"function": loglik.function, "depends": loglik.depends, "options": loglik.options}
            statistics[name] = components.checked(recipe.model_copy(update=update), source.folder)
    with blaming(source, place):
        values = _values(grid, experiment) | {kind: list(named) for kind, named in swept.items()}
        links = in_order(grid.links or {}, "h" in values or "h" in (grid.links or {}))
    return ResolvedGrid(
        name=grid.name or f"grid{index + 1}",
        place=place,
        experiment=experiment,
        labels={"covariates": label} | ({"model": model_label} if model else {}),
        model=model,
        loglik=loglik,
        covariates=covariates,
        columns=columns,
        swept=swept,
        estimators=estimators,
        statistics=statistics,
        replicates=given("replicates"),
        pseudo_true=given("pseudo_true"),
        values={key: listed for key, listed in values.items() if key not in links},
        links=links,
    )


def _columns(
    source: Source, place: Place, keys: Any, model: ComponentSpec | None, covariates: Any
) -> dict[str, ComponentSpec]:
    """A model's columns are those that it defines, and the covariates that have their names."""
    if model is None or model.function:
        return {}
    wanted, found = components.build(model, source.folder).columns, {}
    for column, recipe in covariates:
        name = column.name or str(column.function).rpartition(":")[2]
        if name in wanted and name not in keys.columns and recipe.method != name:
            if name in found:
                raise source.error(
                    place, f"several covariates are called {name!r}. Define it under `columns`"
                )
            found[name] = recipe
    for name, column in keys.columns.items():
        column = column if column.name or column.function else column.model_copy(update={"name": name})
        found[name] = covariate_recipes(source, (*place, "columns", name), [column])[1][0]
    return found


def _values(grid: Grid, experiment: Experiment) -> dict[str, list[Any]]:
    # A linked factor has a place held for it.
    given = (grid.parameters or {}) | {key: [math.nan] for key in grid.links or {}}
    values = experiment.sweeps(dict(grid), given)
    values |= {"n": grid.n, "r": grid.r, "T": grid.T, **({"h": grid.h} if grid.h else {})}
    factors = {"h"} | (values.keys() & {*NUMERIC_KEYS, *experiment.parameters})
    unknown = [key for key in given if key not in factors]
    if unknown:
        problem = f"the model has no such parameter. {suggestion(unknown[0], experiment.parameters)}"
        raise FactorError(unknown[0], problem)
    with about("local"):
        values["local"] = _directions(grid.local, experiment.parameters)
    for key, swept in values.items():
        with about(key):
            distinct(swept)
    if "mu" in values and "mu" not in experiment.parameters:
        grid.mu = values["mu"]
    return values


def excludes(entry: dict[str, Any], values: dict[str, Any]) -> bool:
    """Whether an entry of `exclude` matches a point with these values and factors."""

    def has(key: str, wanted: Any) -> bool:
        value = values.get(key, 0.0 if key.startswith("local_") else None)
        # A vector with one entry may be written as a number.
        spellings = [value, *value] if isinstance(value, list) and len(value) == 1 else [value]
        return any(form == wanted or (isinstance(wanted, list) and form in wanted) for form in spellings)

    return all(has(key, _comparable(wanted)) for key, wanted in entry.items())


def _comparable(value: Any) -> Any:
    if isinstance(value, list):
        return [_comparable(item) for item in value]
    try:
        return number(value)
    except ValueError:
        return value


def _directions(written: list[Any], names: list[str]) -> list[list[float]]:
    if written and all(isinstance(direction, float) for direction in written):
        written = [written]
    vectors = []
    for direction in written or [{}]:
        if isinstance(direction, dict):
            unknown = [name for name in direction if name not in names]
            if unknown:
                raise InputError(f"there is no parameter {unknown[0]!r}. {suggestion(unknown[0], names)}")
            direction = [direction.get(name, 0.0) for name in names]
        if not isinstance(direction, list) or len(direction) != len(names):
            raise InputError(
                f"{direction} needs one number for direction of {', '.join(names)}; or write {{lam: 2}}."
            )
        vectors.append(direction)
    return vectors
