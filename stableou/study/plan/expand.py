"""From a checked study to its design: every cell, and the work behind it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from stableou.base.errors import InputError
from stableou.estimators.methods import METHODS
from stableou.estimators.protocol import Estimator
from stableou.model.model import Model
from stableou.study.experiment.own import OwnModel
from stableou.study.experiment.protocol import Point
from stableou.study.plan import components
from stableou.study.plan.claim_checks import check_claims
from stableou.study.plan.grids import ResolvedGrid, kept_points, resolve
from stableou.study.plan.measuring import check_targets, estimands_of, null_cells, targets_in, user_measures
from stableou.study.plan.named_components import errors_at, in_cell, is_plain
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
from stableou.study.spec.fields import rounded, suggestion
from stableou.study.spec.keys import MAX_BLOCKS, MAX_CELLS, MAX_ESTIMATORS
from stableou.study.spec.loading import Source
from stableou.study.store.files import digest

# Why the theory does not cover a scenario that has a component of this kind.
_OUTSIDE_THEORY = {
    "noise": "the noise is not symmetric stable",
    "times": "the times are not the paper's",
    "observation": "the path is not observed exactly",
}
_PATHS = ComponentSpec(kind="paths")


def design_of(source: Source, is_stored: bool = False) -> Design:
    """Lay a study out, or refuse it with the line that is wrong. Users' code runs in a guarded process.

    Args:
        is_stored: whether the study has been run already, so that it keeps the names that it has.
    """
    if not is_stored:
        _refuse_misleading_names(source)
    return guarded(laid_out, source)


def laid_out(source: Source) -> Design:
    """Lay a study out in this process, which calls any of the user's functions that shape the paths."""
    grids = [resolve(source, index) for index in range(len(source.study.grid))]
    count = sum(math.prod(map(len, grid.values.values())) for grid in grids)
    if count > MAX_CELLS:
        raise source.error(
            ("grid",), f"this makes {count:,} cells, and a study may have at most {MAX_CELLS:,}"
        )
    _refuse_ambiguous_names(source, grids)
    check_targets(source, grids)

    builder = _Builder(source)
    parameters = merged_names(grid.experiment.parameters for grid in grids)
    for grid, points in zip(grids, kept_points(source, grids, parameters), strict=True):
        builder.add_grid(grid, points)
    cells = list(builder.cells.values())
    if not cells:
        raise source.error(("exclude",), "no cell is left")
    _refuse_tiny_blocks(source, cells)

    factors = _factor_names(cells, parameters)
    estimators = {name: estimator for grid in grids for name, estimator in grid.estimators.items()}
    links = {grid.name: grid.links for grid in grids if grid.links}
    design = Design(
        study=source.study.model_dump(),
        folder=str(source.folder),
        factors=factors,
        grids=[grid.name for grid in grids],
        estimators={name: str(spec.method or spec.function) for name, spec in estimators.items()},
        cells=sorted(cells, key=lambda cell: _rank(cell, factors)),
        scenarios=builder.scenarios,
        products=builder.products,
        paths=builder.product(_PATHS),
        links=links,
        measures=user_measures(source, [*parameters, *factors]),
        null_cells=null_cells(source, cells, links),
        model_takes={
            grid.labels["model"]: sorted(grid.experiment.takes)
            for grid in grids
            if isinstance(grid.experiment, OwnModel)
        },
    )
    check_claims(source, design)
    return design


class _ReadyEstimator(NamedTuple):
    """An estimator with the model that it fits, and with the parameters that it takes as known."""

    spec: ComponentSpec
    estimator: Estimator
    known: list[str]


@dataclass
class _Builder:
    """The cells of a study as they are added, with the scenarios and products that they share."""

    source: Source
    cells: dict[str, Cell] = field(default_factory=dict)
    scenarios: dict[str, Scenario] = field(default_factory=dict)
    products: dict[str, OutputSpec] = field(default_factory=dict)
    # The cells' ids, by their factors up to rounding.
    ids: dict[str, str] = field(default_factory=dict)
    # Building an estimator takes far longer than the rest of a cell, and most cells share theirs.
    estimators: dict[str, _ReadyEstimator] = field(default_factory=dict)

    def product(self, component: ComponentSpec, r: float | Literal["auto"] = "auto") -> str:
        """Return the key of a component's results."""
        key = digest(component.identity, r)
        if key not in self.products:
            self.products[key] = OutputSpec(recipe=component, r=r)
        return key

    def add_grid(self, grid: ResolvedGrid, points: list[Point]) -> None:
        formulas = {"targets": targets_in(self.source, grid), "pseudo_true": grid.pseudo_true}
        period_grows = grid.period_grows(points)
        tried = set()
        for point in points:
            factors = grid.factors(point)
            key = self._scenario(grid, point, factors)
            scenario = self.scenarios[key]
            swept = tuple(point[kind] for kind in PLAIN)
            if swept not in tried:
                tried.add(swept)
                try_out(self.source, grid, scenario)
            outside = [reason for kind, reason in _OUTSIDE_THEORY.items() if getattr(scenario, kind)]
            if period_grows:
                outside.append("T grows with n")
            fits = {}
            for name in grid.estimators:
                spec, estimator, known = self._estimator(grid, name, scenario, factors)
                reasons = outside + grid.experiment.outside(point, estimator, spec.options)
                spec = spec.model_copy(update=formulas)
                product = self.product(spec, point["r"] if estimator.uses_r else "auto")
                fits[name] = CellEstimator(product=product, outside="; ".join(reasons), known=known)
            statistics = {
                name: self.product(self._statistic(grid, name, point, scenario)) for name in grid.statistics
            }
            products = [self.product(_PATHS), *(fit.product for fit in fits.values()), *statistics.values()]
            cell = self._cell(grid, point, factors, key)
            cell.grids.append(grid.name)
            cell.fits.update(fits)
            cell.statistics.update(statistics)
            cell.requests.append(ReplicateRequest(replicates=grid.replicates, products=products))

    def _scenario(self, grid: ResolvedGrid, point: Point, factors: dict[str, float | str]) -> str:
        """Return the key of a point's scenario."""
        with errors_at(self.source, grid.place):
            values = grid.experiment.setting(point)
        values["seed"] = self.source.study.seed
        values["parameters"] = grid.experiment.parameters
        values["code"] = components.engine_code()
        optional: dict[str, Any] = {"model": grid.model, "loglik": grid.loglik}
        for kind in PLAIN:
            chosen = in_cell(self.source, (*grid.place, kind), grid.swept[kind][point[kind]], factors)
            optional[kind] = None if is_plain(chosen) else chosen
        # A law for y0 is known by its text, however it was spelt.
        start = {"y0": [factors["y0"], factors["start"]]}
        used = [*grid.covariates, *grid.columns.values(), *filter(None, optional.values())]
        key = digest(values | start, list(grid.columns), [component.identity for component in used])
        if key not in self.scenarios:
            scenario = Scenario(**values, **optional, covariates=grid.covariates, columns=grid.columns)
            check_tables(self.source, grid, scenario)
            self.scenarios[key] = scenario
        return key

    def _estimator(
        self, grid: ResolvedGrid, name: str, scenario: Scenario, factors: dict[str, float | str]
    ) -> _ReadyEstimator:
        place = (*grid.place, "estimators")
        spec = in_cell(self.source, place, grid.estimators[name], factors)
        with errors_at(self.source, place):
            told = _true_values(spec.knows, scenario)
            key = repr((grid.name, name, spec.options, told, scenario.times))
            if key not in self.estimators:
                self.estimators[key] = _ready(name, spec, told, scenario, self.source.folder)
        return self.estimators[key]

    def _statistic(self, grid: ResolvedGrid, name: str, point: Point, scenario: Scenario) -> ComponentSpec:
        place = (*grid.place, "statistics")
        statistic = in_cell(self.source, place, grid.statistics[name], grid.factors(point))
        if statistic.function or (grid.experiment.has_norming(point) and not scenario.times):
            return statistic
        problem = f"{name} needs the paper's basic model, with beta below 2 and even times"
        if statistic.method not in components.LOGLIK_STATISTICS:
            raise self.source.error(place, problem)
        if grid.loglik is None:
            raise self.source.error(place, f"{problem}, or a process of your own with its `loglik`")
        return statistic.model_copy(update=grid.loglik.model_dump(exclude={"kind", "method", "stream"}))

    def _cell(self, grid: ResolvedGrid, point: Point, factors: dict[str, float | str], scenario: str) -> Cell:
        """Return the cell with these factors: a new one, or that of an earlier grid."""
        name = f"c{digest(factors)[:10]}"
        truth, gradients = estimands_of(self.source, grid, self.scenarios[scenario])
        if name not in self.cells:
            self.cells[name] = Cell(
                id=name,
                factors=factors,
                scenario=scenario,
                grids=[],
                fits={},
                statistics={},
                requests=[],
                has_bound=grid.experiment.has_bound,
                has_norming=grid.experiment.has_norming(point),
                truth=truth,
                gradients=gradients,
            )
        cell = self.cells[name]
        if self.ids.setdefault(digest(rounded(factors)), name) != name or grid.name in cell.grids:
            problem = "one of its cells is given twice, up to rounding. Write each value in one way"
        elif cell.scenario != scenario:
            problem = "two grids give one name to different models, covariates or noise laws"
        elif cell.truth != truth:
            problem = "two grids give one cell different pseudo-true values"
        else:
            return cell
        raise self.source.error(grid.place, problem)


def _true_values(knows: list[str], scenario: Scenario) -> dict[str, float]:
    """Return the values that an estimator is told. `mu` stands for all its entries."""
    names = scenario.parameters
    told: dict[str, float] = {}
    for known in knows:
        entries = [name for name in names if known == "mu" and name[:2] == "mu" and name[2:].isdigit()]
        if known not in names and not entries:
            raise InputError(f"there is no parameter {known!r} to know. {suggestion(known, names)}")
        told |= {name: scenario.true(name) for name in entries or [known]}
    return told


def _ready(
    name: str, spec: ComponentSpec, told: dict[str, float], scenario: Scenario, folder: Path
) -> _ReadyEstimator:
    """Build an estimator for a scenario. A built-in one fits the scenario's model, unless it has its own."""
    extension = scenario.model if scenario.model and not scenario.model.function else None
    true_model = components.build(extension, folder) if extension else Model()
    arguments = extension.options if extension and not spec.function else {}
    options = dict(spec.options)
    if told:
        fixed = options.get("fixed", {})
        if not isinstance(fixed, dict) or fixed.keys() & told.keys():
            raise InputError(f"{name} has both `fixed` and `knows` for one parameter.")
        options["fixed"] = fixed | told
    if arguments:
        options.setdefault("model", arguments)
    try:
        spec = components.checked(spec.model_copy(update={"options": options}), folder)
    except InputError as error:
        if arguments and not told:
            raise InputError(f"{error} Or let it fit the paper's model, with `model: {{}}`.") from None
        raise
    estimator = components.build(spec, folder)
    if spec.function:
        return _ReadyEstimator(spec, estimator, list({**true_model.known, **told}))
    _check_times(name, estimator, scenario, folder)
    for column in estimator.model.columns:
        if column != "t" and column not in true_model.columns:
            raise InputError(
                f"{name} fits a model with the column {column!r}, which the paths do not have. "
                "Put it in the study's model too: its coefficient is 0 by default."
            )
    if estimator.model.layout(len(scenario.covariates)).names != scenario.parameters:
        spec = spec.model_copy(update={"parameters": scenario.parameters})
    return _ReadyEstimator(spec, estimator, list(estimator.model.known))


def _check_times(name: str, estimator: Any, scenario: Scenario, folder: Path) -> None:
    """Refuse a built-in estimator that needs even times, or X between the times, if the paths lack that."""
    times = scenario.times and components.build(scenario.times, folder)
    uneven = times and (callable(times) or times.schedule(scenario.n, scenario.T).t is not None)
    if uneven and not estimator.any_model:
        raise InputError(f"{name} needs evenly spaced times.")
    is_users_process = scenario.model and scenario.model.function
    if estimator.observe != "sampled" and (uneven or is_users_process):
        raise InputError(
            f"{name} has observe: {estimator.observe}, but X is known only at these paths' times."
        )
    if (uneven or estimator.model.extended) and (estimator.observe == "continuous" or estimator.literal):
        raise InputError(
            f"{name}: `literal` and `observe: continuous` need the paper's model, on even times."
        )


def _refuse_misleading_names(source: Source) -> None:
    """Refuse to show one built-in estimator's results under the name of another."""
    study = source.study
    for index, grid in enumerate(study.grid):
        for position, keys in enumerate(study.estimators if grid.estimators is None else grid.estimators):
            if keys.name in METHODS and keys.method not in (None, keys.name):
                raise source.error(
                    ("grid", index, "estimators", position),
                    f"{keys.name} is a built-in estimator, but this one has the method {keys.method}. "
                    f"Write `method: {keys.name}`, or give it another name",
                )


def _refuse_ambiguous_names(source: Source, grids: list[ResolvedGrid]) -> None:
    meanings: dict[tuple[str, str], object] = {}
    for grid in grids:
        named: dict[tuple[str, str], object] = {("grid", grid.name): grid.place}
        for name, spec in (*grid.estimators.items(), *grid.statistics.items()):
            # A component with formulas has no fingerprint until it is in a cell.
            named[spec.kind, name] = [spec.identity, spec.function if spec.formulas else None]
        for (kind, name), meaning in named.items():
            if meanings.setdefault((kind, name), meaning) != meaning:
                raise source.error(grid.place, f"two different {kind}s are called {name!r}. Rename one")
    if sum(kind == "estimator" for kind, _ in meanings) > MAX_ESTIMATORS:
        raise source.error(("grid",), f"a study may have at most {MAX_ESTIMATORS} estimators")


def _refuse_tiny_blocks(source: Source, cells: list[Cell]) -> None:
    size = source.study.execution.block_size
    if size is None:
        return
    # Sorted, so that each scenario keeps its largest count.
    counts = dict(sorted((cell.scenario, request.cap) for cell in cells for request in cell.requests))
    blocks = sum(math.ceil(count / size) for count in counts.values())
    if blocks > MAX_BLOCKS:
        raise source.error(
            ("execution", "block_size"),
            f"this makes {blocks:,} blocks, over the limit of {MAX_BLOCKS:,}. Raise it, or leave it out",
        )


def _factor_names(cells: list[Cell], parameters: list[str]) -> list[str]:
    """Return the coordinates of the results. A text factor is one only if it varies."""
    used = {name for cell in cells for name in cell.factors}
    others = [name for name in ("kappa", "n", "r", "T", "h", "y0") if name in used and name not in parameters]
    shifts = [f"local_{name}" for name in parameters if f"local_{name}" in used]
    varying = [name for name in TEXT_FACTORS if len({cell.value(name) for cell in cells}) > 1]
    return [*parameters, *others, *shifts, *varying]


def _rank(cell: Cell, factors: list[str]) -> list[float | str]:
    """Return a key that sorts cells by their values, whatever the order of the file, with NaN last."""
    values = [cell.value(name) for name in (*TEXT_FACTORS, *factors)]
    return [math.inf if isinstance(value, float) and math.isnan(value) else value for value in values]
