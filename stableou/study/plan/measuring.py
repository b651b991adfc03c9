"""What a study measures beyond the catalogue: its own measures, its null cells, and its targets."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from stableou.base.errors import InputError
from stableou.model.layout import Layout
from stableou.study.experiment.targets import gradient
from stableou.study.measures.catalogue import MEASURES, Measure, own_measure, size_corrected
from stableou.study.plan import components
from stableou.study.plan.grids import RESERVED, ResolvedGrid
from stableou.study.plan.named_components import errors_at, named_components
from stableou.study.spec.design import TEXT_FACTORS, Cell, ComponentSpec, Design, Scenario
from stableou.study.spec.fields import suggestion
from stableou.study.spec.formulas import names_in
from stableou.study.spec.loading import Source
from stableou.study.spec.shorthand import NUMERIC_KEYS

_CONSTANTS = {"n", "T", "h", "pi"}
# The other variables of a summary.
_STORED = re.compile(r".*_(mcse|count)|in_grid|inside_theory|theory_note|own_model|target_met|log_sigma")


def catalogue_of(design: Design) -> dict[str, Measure]:
    """Return the study's measures. It loads the user's functions."""
    measures = dict(MEASURES)
    if design.null_cells:
        places = {cell.id: index for index, cell in enumerate(design.cells)}
        nulls = {places[cell]: places[null] for cell, null in design.null_cells.items()}
        measures["size_corrected_power"] = size_corrected(nulls)
    for name, spec in design.measures.items():
        measures[name] = own_measure(name, components.build(spec, Path(design.folder)))
    return measures


def user_measures(source: Source, taken: list[str]) -> dict[str, ComponentSpec]:
    """Return the specs of the user's own measures, none of which may have a name that is `taken`."""
    for index, keys in enumerate(source.study.measures):
        name = str(keys.name)
        if not keys.function:
            problem = "write a measure of your own as FILE.py:NAME. The built-in ones are always computed"
            raise source.error(("measures", index), problem)
        if name in {*RESERVED, *taken, *NUMERIC_KEYS} or _STORED.fullmatch(name):
            raise source.error(("measures", index), f"{name} has a meaning in summaries. Give it a `name`")
        if not name.isidentifier():
            raise source.error(("measures", index), "a measure's name may hold only letters, digits and _")
    return named_components(source, ("measures",), "measure", source.study.measures, set())


def null_cells(source: Source, cells: list[Cell], links: Mapping[str, Mapping[str, str]]) -> dict[str, str]:
    """Return for each cell the one that has the values of `null_hypothesis`, and is otherwise the same."""
    null = source.study.null_hypothesis
    if not null:
        return {}
    factors = sorted({name for cell in cells for name in cell.factors})
    for name in null:
        if name not in factors:
            raise source.error(("null_hypothesis", name), f"unknown factor. {suggestion(name, factors)}")
    # A cell with a local shift does not have the value that its factor names.
    null = {f"local_{name}": 0.0 for name in null if f"local_{name}" in factors} | null
    # A start that is no number has its law in `start`.
    free = {*null, "start"} if "y0" in null else set(null)

    def settings(cell: Cell) -> list[str]:
        """Return the cell's other factors as texts: by their values, and with a link as its formula."""
        values = {name: cell.value(name) for name in factors if name not in free}
        texts = [str(values)]
        for grid in cell.grids:
            formulas = {name: text for name, text in links.get(grid, {}).items() if name not in free}
            texts.append(str(values | formulas))
        return texts

    def is_null(cell: Cell) -> bool:
        return all(
            cell.value("start" if name == "y0" and isinstance(value, str) else name) == value
            for name, value in null.items()
        )

    by_setting = {setting: cell.id for cell in cells if is_null(cell) for setting in settings(cell)}
    found = {}
    for cell in cells:
        matches = [by_setting[setting] for setting in settings(cell) if setting in by_setting]
        if matches:
            found[cell.id] = matches[0]
    if all(cell == null_cell for cell, null_cell in found.items()):
        problem = (
            "no cell has a counterpart with these values. Name each factor in which the cells under the "
            "hypothesis differ from the others, such as y0"
        )
        raise source.error(("null_hypothesis",), problem)
    return found


def check_targets(source: Source, grids: list[ResolvedGrid]) -> None:
    """Refuse a target or a pseudo-true value whose name or formula does not suit the grids' models."""
    parameters = [name for grid in grids for name in grid.experiment.parameters]
    taken = {*RESERVED, *parameters, *NUMERIC_KEYS, *TEXT_FACTORS, *_CONSTANTS, "mu"}
    for name, formula in source.study.targets.items():
        with errors_at(source, ("targets", name)):
            slot = Layout.of([name]).slots[0]
            if name in taken or slot.covariate or math.isfinite(slot.upper) or not name.isidentifier():
                raise InputError("a target needs a name of its own, made of letters, digits and _")
            if not names_in(formula) - _CONSTANTS:
                raise InputError("a target is a formula of the parameters")
            if not any(name in targets_in(source, grid) for grid in grids):
                raise InputError(
                    f"a target may use n, T, h and the parameters: {', '.join(dict.fromkeys(parameters))}"
                )
    for grid in grids:
        known = [*grid.experiment.parameters, *targets_in(source, grid)]
        for name, formula in grid.pseudo_true.items():
            with errors_at(source, (*grid.place, "pseudo_true", name)):
                if name not in known:
                    raise InputError(f"there is no such parameter or target. {suggestion(name, known)}")
                if not names_in(formula) <= {*grid.experiment.parameters, *_CONSTANTS}:
                    listed = ", ".join(grid.experiment.parameters)
                    raise InputError(f"it may use n, T, h and the parameters: {listed}")


def targets_in(source: Source, grid: ResolvedGrid) -> dict[str, str]:
    """Return the targets whose parameters the grid's model has."""
    known = {*grid.experiment.parameters, *_CONSTANTS}
    return {name: formula for name, formula in source.study.targets.items() if names_in(formula) <= known}


def estimands_of(
    source: Source, grid: ResolvedGrid, scenario: Scenario
) -> tuple[dict[str, float], dict[str, list[float]]]:
    """Return what a cell's errors are measured from, and each target's gradient there, if it has either."""
    estimands = components.estimands(targets_in(source, grid), grid.pseudo_true)
    if estimands is None:
        return {}, {}
    truth = estimands.truth(
        dict(zip(scenario.parameters, scenario.truth, strict=True)), scenario.n, scenario.T
    )
    for name in grid.pseudo_true:
        if not math.isfinite(truth[name]):
            raise source.error((*grid.place, "pseudo_true", name), "it has no finite value in some cells")
    at = {"n": scenario.n, "T": scenario.T, **truth}
    gradients = {
        target: [float(gradient(formula, at, name)) for name in scenario.parameters]
        for target, formula in estimands.targets.items()
        if math.isfinite(truth[target])
    }
    # JSON has no NaN.
    return (
        {name: value for name, value in truth.items() if math.isfinite(value)},
        {name: slopes for name, slopes in gradients.items() if math.isfinite(sum(slopes))},
    )
