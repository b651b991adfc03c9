"""From a checked study to its design: every cell, and the work behind it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from stableou.study.experiment.own import OwnModel
from stableou.study.experiment.protocol import Point
from stableou.study.plan import components
from stableou.study.plan.claim_checks import check_claims
from stableou.study.plan.fitting import Fitting
from stableou.study.plan.grids import ResolvedGrid, excludes, resolve
from stableou.study.plan.links import linked
from stableou.study.plan.measuring import check_targets, estimands_of, null_cells, own_measures, targets_in
from stableou.study.plan.parts import blaming, in_cell, is_plain
from stableou.study.plan.trials import check_tables, guarded, try_out
from stableou.study.spec.design import (
    PLAIN,
    TEXT_FACTORS,
    Cell,
    CellEstimator,
    ComponentSpec,
    Design,
    OutputSpec,
    ReplicateRequest,
    Scenario,
    merged_names,
)
from stableou.study.spec.document import Place
from stableou.study.spec.fields import rounded, suggestion
from stableou.study.spec.formulas import names_in
from stableou.study.spec.keys import MAX_BLOCKS, MAX_CELLS, MAX_ESTIMATORS
from stableou.study.spec.loading import Source
from stableou.study.spec.shorthand import NUMERIC_KEYS
from stableou.study.store.files import digest

_UNUSUAL = {
    "noise": "the noise is not symmetric stable",
    "times": "the times are not the paper's",
    "observation": "the path is not observed exactly",
}


def design_of(source: Source) -> Design:
    return guarded(laid_out, source)


def laid_out(source: Source) -> Design:
    """In this process, which calls any of the user's functions that shape the paths."""
    study = source.study
    grids = [resolve(source, index) for index in range(len(study.grid))]
    if (count := sum(math.prod(map(len, grid.values.values())) for grid in grids)) > MAX_CELLS:
        raise source.error(
            ("grid",), f"this makes {count:,} cells, and a study may have at most {MAX_CELLS:,}"
        )
    _refuse_ambiguous_names(source, grids)
    check_targets(source, grids)
    builder, parameters = _Builder(source), merged_names(grid.experiment.parameters for grid in grids)
    for grid, points in _kept_points(source, grids, parameters):
        builder.add_grid(grid, points)
    if not builder.cells:
        raise source.error(("exclude",), "no cell is left")
    _refuse_tiny_blocks(source, list(builder.cells.values()))
    factors = _factor_names(list(builder.cells.values()), parameters)
    named = {name: recipe for grid in grids for name, recipe in grid.estimators.items()}
    links = {grid.name: grid.links for grid in grids if grid.links}
    design = Design(
        study=study.model_dump(),
        folder=str(source.folder),
        factors=factors,
        grids=[grid.name for grid in grids],
        estimators={name: str(recipe.method or recipe.function) for name, recipe in named.items()},
        cells=sorted(builder.cells.values(), key=lambda cell: _rank(cell, factors)),
        scenarios=builder.scenarios,
        products=builder.products,
        paths=builder.product(ComponentSpec(kind="paths")),
        links=links,
        measures=own_measures(source, [*parameters, *factors]),
        null_cells=null_cells(source, list(builder.cells.values()), links),
        model_takes={
            grid.labels["model"]: sorted(grid.experiment.takes)
            for grid in grids
            if isinstance(grid.experiment, OwnModel)
        },
    )
    check_claims(source, design)
    return design


@dataclass
class _Builder:
    source: Source
    cells: dict[str, Cell] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    products: dict[str, OutputSpec] = field(default_factory=dict)
    # The cells' ids, by their factors up to rounding.
    ids: dict[str, str] = field(default_factory=dict)

    def product(self, recipe: ComponentSpec, r: Any = "auto") -> str:
        key = digest(recipe.identity, r)
        if key not in self.products:
            self.products[key] = OutputSpec(recipe=recipe, r=r)
        return key

    def add_grid(self, grid: ResolvedGrid, points: list[Point]) -> None:
        fitting, tried = Fitting(self.source, grid), set()
        compared = {"targets": targets_in(self.source, grid), "pseudo_true": grid.pseudo_true}
        grows = _period_grows(grid, points)
        for point in points:
            key, fits = self._scenario(grid, point), {}
            scenario = self.scenarios[key]
            if (kinds := tuple(point[kind] for kind in PLAIN)) not in tried:
                tried.add(kinds)
                try_out(self.source, grid, scenario)
            unusual = [reason for kind, reason in _UNUSUAL.items() if getattr(scenario, kind)]
            if grows:
                unusual.append("T grows with n")
            factors = grid.factors(point)
            for name in grid.estimators:
                recipe, estimator, known = fitting.in_cell(name, scenario, factors)
                reasons = unusual + grid.experiment.outside(point, estimator, recipe.options)
                recipe = recipe.model_copy(update=compared)
                product = self.product(recipe, point["r"] if estimator.uses_r else "auto")
                fits[name] = CellEstimator(product=product, outside="; ".join(reasons), known=known)
            self._add_cell(grid, point, key, fits)

    def _scenario(self, grid: ResolvedGrid, point: Point) -> str:
        with blaming(self.source, grid.place):
            values = grid.experiment.setting(point)
        values |= {"seed": self.source.study.seed, "parameters": grid.experiment.parameters}
        values |= {"code": components.engine_code()}
        factors = grid.factors(point)
        parts: dict[str, Any] = {"model": grid.model, "loglik": grid.loglik}
        for kind in PLAIN:
            chosen = in_cell(self.source, (*grid.place, kind), grid.swept[kind][point[kind]], factors)
            parts[kind] = None if is_plain(chosen) else chosen
        # A law for y0 is known by its text, however it was spelt.
        start = {"y0": [factors[name] for name in ("y0", "start")]}
        used = [*grid.covariates, *grid.columns.values(), *filter(None, parts.values())]
        key = digest(values | start, list(grid.columns), [recipe.identity for recipe in used])
        if key not in self.scenarios:
            self.scenarios[key] = Scenario(
                **values, **parts, covariates=grid.covariates, columns=grid.columns
            )
            check_tables(self.source, grid, self.scenarios[key])
        return key

    def _add_cell(
        self, grid: ResolvedGrid, point: Point, scenario: str, fits: dict[str, CellEstimator]
    ) -> None:
        factors, normed = grid.factors(point), grid.experiment.has_norming(point)
        statistics = {}
        for name, recipe in grid.statistics.items():
            statistics[name] = self.product(
                in_cell(self.source, (*grid.place, "statistics"), recipe, factors)
            )
            if not recipe.function and (not normed or self.scenarios[scenario].times):
                problem = f"{name} needs the paper's basic model, with beta below 2 and even times"
                if recipe.method == "centring":
                    problem += ", or a process of your own with its `loglik`"
                raise self.source.error((*grid.place, "statistics"), problem)
        products = [self.product(ComponentSpec(kind="paths")), *(fit.product for fit in fits.values())]
        request = ReplicateRequest(replicates=grid.replicates, products=[*products, *statistics.values()])
        name = f"c{digest(factors)[:10]}"
        empty: dict[str, Any] = {"grids": [], "fits": {}, "statistics": {}, "requests": []}
        truth, gradients = estimands_of(self.source, grid, self.scenarios[scenario])
        blank = Cell(
            id=name,
            factors=factors,
            scenario=scenario,
            has_bound=grid.experiment.has_bound,
            has_norming=normed,
            truth=truth,
            gradients=gradients,
            **empty,
        )
        cell = self.cells.setdefault(name, blank)
        if self.ids.setdefault(digest(rounded(factors)), name) != name or grid.name in cell.grids:
            raise self.source.error(
                grid.place, "one of its cells is given twice, up to rounding. Write each value in one way"
            )
        if cell.scenario != scenario:
            raise self.source.error(
                grid.place, "two grids give one name to different models, covariates or noise laws"
            )
        if cell.truth != truth:
            raise self.source.error(grid.place, "two grids give one cell different pseudo-true values")
        cell.grids.append(grid.name)
        cell.fits.update(fits)
        cell.statistics.update(statistics)
        cell.requests.append(request)


def _period_grows(grid: ResolvedGrid, points: list[Point]) -> bool:
    """Whether the grid ties T to n. The paper's theorems are for a fixed T."""
    periods = {point["T"] for point in points}
    if len(periods) < 2:
        return False
    if "T" in grid.links:
        return "n" in names_in(grid.links["T"])
    return "n" in grid.links and len({(point["T"], point["n"]) for point in points}) == len(periods)


def _refuse_tiny_blocks(source: Source, cells: list[Cell]) -> None:
    if size := source.study.execution.block_size:
        counts = dict(sorted((cell.scenario, request.cap) for cell in cells for request in cell.requests))
        if (blocks := sum(math.ceil(count / size) for count in counts.values())) > MAX_BLOCKS:
            raise source.error(
                ("execution", "block_size"),
                f"this makes {blocks:,} blocks, over the limit of {MAX_BLOCKS:,}. Raise it, or leave it out",
            )


def _refuse_ambiguous_names(source: Source, grids: list[ResolvedGrid]) -> None:
    meanings: dict[tuple[str, str], Any] = {}
    for grid in grids:
        named: dict[tuple[str, str], Any] = {("grid", grid.name): grid.place}
        for name, recipe in (*grid.estimators.items(), *grid.statistics.items()):
            if recipe.method == "centring":
                # It means the same in every model, though each has a likelihood of its own.
                named[recipe.kind, name] = recipe.method
            else:
                # A recipe with formulas has no fingerprint until it is in a cell.
                named[recipe.kind, name] = [recipe.identity, recipe.function if recipe.formulas else None]
        for (kind, name), meaning in named.items():
            if meanings.setdefault((kind, name), meaning) != meaning:
                raise source.error(grid.place, f"two different {kind}s are called {name!r}. Rename one")
    if sum(kind == "estimator" for kind, _ in meanings) > MAX_ESTIMATORS:
        raise source.error(("grid",), f"a study may have at most {MAX_ESTIMATORS} estimators")


def _kept_points(
    source: Source, grids: list[ResolvedGrid], names: list[str]
) -> Iterator[tuple[ResolvedGrid, list[Point]]]:
    known = {*NUMERIC_KEYS, *TEXT_FACTORS, "mu", "local", "grid", *names, *(f"local_{x}" for x in names)}
    matched: dict[Place, bool] = {}
    for grid, written in zip(grids, source.study.grid, strict=True):
        entries: dict[Place, Any] = {("exclude", k): entry for k, entry in enumerate(source.study.exclude)}
        entries |= {(*grid.place, "exclude", k): entry for k, entry in enumerate(written.exclude)}
        for place, entry in entries.items():
            if not entry:
                raise source.error(place, "an empty entry would exclude every cell")
            unknown = [key for key in entry if key not in known]
            if unknown:
                problem = f"unknown factor. {suggestion(unknown[0], sorted(known))}"
                raise source.error((*place, unknown[0]), problem)
        kept, matched = [], dict.fromkeys(entries, False) | matched
        for point in grid.points():
            with blaming(source, grid.place):
                point = linked(point, grid.links)
            values = {**grid.factors(point), **point, "grid": grid.name}
            found = {place: True for place, entry in entries.items() if excludes(entry, values)}
            matched |= found
            if not found:
                kept.append(point)
        yield grid, kept
    unused = [place for place, used in matched.items() if not used]
    if unused:
        raise source.error(unused[0], "this entry matches no cell")


def _factor_names(cells: list[Cell], names: list[str]) -> list[str]:
    used = {name for cell in cells for name in cell.factors}
    shifts = [f"local_{name}" for name in names if f"local_{name}" in used]
    varying = [name for name in TEXT_FACTORS if len({cell.value(name) for cell in cells}) > 1]
    others = [name for name in ("kappa", "n", "r", "T", "h", "y0") if name in used and name not in names]
    return [*names, *others, *shifts, *varying]


def _rank(cell: Cell, factors: list[str]) -> list[Any]:
    """Cells stand in the order of their values, whatever the order of the file, with NaN last."""
    values = [cell.value(name) for name in (*TEXT_FACTORS, *factors)]
    return [math.inf if value != value else value for value in values]
