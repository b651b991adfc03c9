"""The points of one grid: its factors crossed and its formulas worked out, less the points excluded."""

import graphlib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, cast

from pydantic import ValidationError

from stableou.base.errors import InputError
from stableou.study.experiment.protocol import Experiment, FactorError, Point, about
from stableou.study.measures.catalogue import MEASURES
from stableou.study.plan import components
from stableou.study.plan.named_components import (
    errors_at,
    loglik_of,
    named_components,
    named_covariate,
    named_model,
)
from stableou.study.spec.design import PLAIN, TEXT_FACTORS, ComponentSpec, Kind
from stableou.study.spec.document import Place
from stableou.study.spec.fields import distinct, number, rounded, suggestion
from stableou.study.spec.formulas import evaluate, names_in
from stableou.study.spec.keys import ComponentKeys, CovariateKeys, Grid, ModelKeys, Study, Target
from stableou.study.spec.loading import Source
from stableou.study.spec.shorthand import MODEL_KEYS, NUMERIC_KEYS

# No parameter or target may have these names, for it becomes a coordinate of the results.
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
    """A grid with the study's defaults filled in and its components checked."""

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
    # The factors that are crossed, and those that are formulas, in the order in which they can be worked out.
    values: dict[str, list[Any]]
    links: dict[str, str]

    def points(self) -> list[Point]:
        """Return every combination of the values, each with its linked factors."""
        combinations = product(*self.values.values())
        return [_linked(dict(zip(self.values, values, strict=True)), self.links) for values in combinations]

    def factors(self, point: Point) -> dict[str, float | str]:
        """Return a point as a cell's coordinates. A value that is no number is NaN, beside its text."""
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

    def period_grows(self, points: list[Point]) -> bool:
        """Return whether T is tied to n among these points. The paper's theorems are for a fixed T."""
        periods = {point["T"] for point in points}
        if len(periods) < 2:
            return False
        if "T" not in self.links:
            return "n" in self.links and len({(point["T"], point["n"]) for point in points}) == len(periods)
        follow_n = {"n"}
        for key, formula in self.links.items():
            if names_in(formula) & follow_n:
                follow_n.add(key)
        return "T" in follow_n


def resolve(source: Source, index: int) -> ResolvedGrid:
    """Check one of a study's grids, and build its model."""
    grid, place = source.study.grid[index], ("grid", index)

    def given(key: str) -> Any:
        return getattr(source.study, key) if getattr(grid, key) is None else getattr(grid, key)

    labelled = [
        named_covariate(source, (*place, "covariates", position), keys)
        for position, keys in enumerate(given("covariates"))
    ]
    covariates = [covariate for _, covariate in labelled]
    labels = {"covariates": ", ".join(label for label, _ in labelled)}

    model_keys, model_place = given("model") or ModelKeys(), (*place, "model")
    model_label, model = named_model(source, model_place, model_keys)
    loglik = loglik_of(source, model_place, model_keys)
    columns = {}
    if model:
        labels["model"] = model_label
    if model and not model.function:
        candidates = list(zip(given("covariates"), covariates, strict=True))
        columns = _columns(source, model_place, model_keys, model, candidates)
    with errors_at(source, model_place):
        experiment = components.experiment(model, loglik, covariates, columns, source.folder)
        _refuse_reserved(experiment.parameters)

    def named(key: str, kind: Kind) -> dict[str, ComponentSpec]:
        listed = given(key)
        if listed is None:
            listed = [ComponentKeys.model_validate({"method": PLAIN[kind]})]
        return named_components(source, (*place, key), kind, listed, {*NUMERIC_KEYS, *experiment.parameters})

    swept = {kind: named(kind, cast(Kind, kind)) for kind in PLAIN}
    estimators, statistics = named("estimators", "estimator"), named("statistics", "statistic")
    for kind in PLAIN:
        if not swept[kind]:
            raise source.error((*place, kind), f"must not be empty. Leave it out, for {PLAIN[kind]}")
    if not (estimators or statistics):
        raise source.error(place, "a grid needs an estimator or a statistic")
    with errors_at(source, place):
        values = _values(grid, experiment)
        values |= {kind: list(names) for kind, names in swept.items()}
        links = _in_order(grid.links or {}, has_step="h" in values or "h" in (grid.links or {}))
    return ResolvedGrid(
        name=grid.name or f"grid{index + 1}",
        place=place,
        experiment=experiment,
        labels=labels,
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


def _refuse_reserved(parameters: list[str]) -> None:
    for name in parameters:
        if name in RESERVED or name.startswith("local_"):
            raise InputError(
                f"a parameter cannot be called {name}, which has a meaning in studies. Rename it"
            )


def _columns(
    source: Source,
    place: Place,
    keys: ModelKeys,
    model: ComponentSpec,
    covariates: list[tuple[CovariateKeys, ComponentSpec]],
) -> dict[str, ComponentSpec]:
    """Return a model's columns: those that it defines, and the user's covariates that have their names."""
    wanted = components.build(model, source.folder).columns
    columns = {}
    for written, covariate in covariates:
        name = written.name or str(written.function).rpartition(":")[2]
        if name in wanted and name not in keys.columns and covariate.method != name:
            if name in columns:
                raise source.error(
                    place, f"several covariates are called {name!r}. Define it under `columns`"
                )
            columns[name] = covariate
    for name, column in keys.columns.items():
        if not column.name and not column.function:
            column = column.model_copy(update={"name": name})
        _, columns[name] = named_covariate(source, (*place, "columns", name), column)
    return columns


def _values(grid: Grid, experiment: Experiment) -> dict[str, list[Any]]:
    """Return the values of each numeric factor. A linked factor has NaN, to hold its place."""
    given = (grid.parameters or {}) | {key: [math.nan] for key in grid.links or {}}
    values = experiment.sweeps(dict(grid), given)
    values |= {"n": grid.n, "r": grid.r, "T": grid.T}
    if grid.h:
        values["h"] = grid.h
    factors = {"h"} | (values.keys() & {*NUMERIC_KEYS, *experiment.parameters})
    for key in given:
        if key not in factors:
            problem = f"the model has no such parameter. {suggestion(key, experiment.parameters)}"
            raise FactorError(key, problem)
    with about("local"):
        values["local"] = _directions(grid.local, experiment.parameters)
    for key, swept in values.items():
        with about(key):
            distinct(swept)
    # The stored study shows mu as vectors, however it was written.
    if "mu" in values and "mu" not in experiment.parameters:
        grid.mu = values["mu"]
    return values


def _directions(written: list[Any], names: list[str]) -> list[list[float]]:
    """Return the directions of `local` as vectors. Without any, there is the one of zeros."""
    if written and all(isinstance(direction, float) for direction in written):
        written = [written]
    vectors = []
    for direction in written or [{}]:
        if isinstance(direction, dict):
            for name in direction:
                if name not in names:
                    raise InputError(f"there is no parameter {name!r}. {suggestion(name, names)}")
            direction = [direction.get(name, 0.0) for name in names]
        if not isinstance(direction, list) or len(direction) != len(names):
            raise InputError(
                f"{direction} needs one number for each of {', '.join(names)}; or write {{lam: 2}}."
            )
        vectors.append(direction)
    return vectors


def _in_order(links: dict[str, str], has_step: bool) -> dict[str, str]:
    """Return the links, each after those that it uses. Unless the grid gives the step h, that is T/n."""
    uses = {}
    for key, formula in links.items():
        names = names_in(formula)
        uses[key] = sorted(names | {"n", "T"} if "h" in names and not has_step else names)
    try:
        return {key: links[key] for key in graphlib.TopologicalSorter(uses).static_order() if key in links}
    except graphlib.CycleError as error:
        circle = list(dict.fromkeys(error.args[1]))
        problem = f"the formula depends on itself, through {' and '.join(circle)}"
        raise FactorError(circle[0], problem) from None


def _linked(point: Point, links: dict[str, str]) -> Point:
    """Return the point with its linked factors: n to the nearest whole number, and others to 12 digits."""
    mu = point["mu"] if isinstance(point.get("mu"), list) else []
    for key, formula in links.items():
        numbers = {f"mu{k + 1}": entry for k, entry in enumerate(mu)} | point
        with about(key):
            value = evaluate(formula, numbers)
        point = point | {key: round(value) if key == "n" else rounded(value) + 0.0}
        if problem := _out_of_range(key, point[key]):
            used = [f"{name} = {numbers[name]:g}" for name in sorted(names_in(formula) & numbers.keys())]
            at = f" at {', '.join(used)}" if used else ""
            raise FactorError(key, f"{formula!r} is {value:g}{at}, but {key} {problem}")
    return point


@lru_cache(maxsize=1024)
def _out_of_range(key: str, value: float) -> str:
    """Return why a study file could not give a factor this value, or "". The model checks its own."""
    if key in ("n", "r", "T", "h"):
        try:
            Grid.model_validate({"T" if key == "h" else key: value})
        except ValidationError as error:
            return error.errors()[0]["msg"].replace("Input should", "must").removeprefix("Value error, ")
    return ""


def kept_points(source: Source, grids: list[ResolvedGrid], parameters: list[str]) -> list[list[Point]]:
    """Return each grid's points, less those that are excluded. An exclusion that drops none is refused."""
    known = {*NUMERIC_KEYS, *TEXT_FACTORS, "mu", "local", "grid", *parameters}
    known |= {f"local_{name}" for name in parameters}
    kept: list[list[Point]] = []
    places: list[Place] = []
    matched: set[Place] = set()
    for grid, written in zip(grids, source.study.grid, strict=True):
        entries: dict[Place, Any] = {("exclude", k): entry for k, entry in enumerate(source.study.exclude)}
        entries |= {(*grid.place, "exclude", k): entry for k, entry in enumerate(written.exclude)}
        places += entries
        for place, entry in entries.items():
            if not entry:
                raise source.error(place, "an empty entry would exclude every cell")
            for key in entry:
                if key not in known:
                    raise source.error((*place, key), f"unknown factor. {suggestion(key, sorted(known))}")
        with errors_at(source, grid.place):
            points = grid.points()
        kept.append([])
        for point in points:
            values = {**grid.factors(point), **point, "grid": grid.name}
            matching = {place for place, entry in entries.items() if _excludes(entry, values)}
            matched |= matching
            if not matching:
                kept[-1].append(point)
    for place in places:
        if place not in matched:
            raise source.error(place, "this entry matches no cell")
    return kept


def _excludes(entry: Mapping[str, Any], values: Mapping[str, Any]) -> bool:
    """Return whether an entry of `exclude` matches a point with these values and factors."""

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
