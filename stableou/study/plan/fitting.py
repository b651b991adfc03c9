"""An estimator as it runs in one cell: with the model that it fits, and the true values that it is told."""

from collections.abc import Mapping
from typing import Any

from stableou.base.errors import InputError
from stableou.study.plan import components
from stableou.study.plan.grids import ResolvedGrid
from stableou.study.plan.parts import blaming, in_cell
from stableou.study.spec.design import ComponentSpec, Scenario
from stableou.study.spec.fields import suggestion
from stableou.study.spec.loading import Source

# The recipe, the estimator, and the parameters that it takes as known.
Settled = tuple[ComponentSpec, Any, list[str]]


class Fitting:
    def __init__(self, source: Source, grid: ResolvedGrid) -> None:
        self.source, self.grid, self.folder = source, grid, source.folder
        built_in = grid.model and not grid.model.function
        self.arguments = grid.model.options if grid.model and built_in else {}
        self.model = components.build(grid.model, self.folder) if grid.model and built_in else None
        self._settled: dict[str, Settled] = {}

    def in_cell(self, name: str, scenario: Scenario, factors: Mapping[str, Any]) -> Settled:
        place, names = (*self.grid.place, "estimators"), scenario.parameters
        recipe = in_cell(self.source, place, self.grid.estimators[name], factors)
        with blaming(self.source, place):
            wanted = [each for known in recipe.knows for each in _meant(known, names)]
            told = {each: scenario.true(each) for each in wanted}
            if (key := repr((name, recipe.options, told, scenario.times))) not in self._settled:
                self._settled[key] = self._settle(name, recipe, told, scenario)
        return self._settled[key]

    def _settle(
        self, name: str, recipe: ComponentSpec, told: dict[str, float], scenario: Scenario
    ) -> Settled:
        options = dict(recipe.options)
        if told:
            if not isinstance(fixed := options.get("fixed", {}), dict) or fixed.keys() & told.keys():
                raise InputError(f"{name} has both `fixed` and `knows` for one parameter.")
            options["fixed"] = fixed | told
        if self.arguments and not recipe.function:
            options.setdefault("model", self.arguments)
        try:
            recipe = components.checked(recipe.model_copy(update={"options": options}), self.folder)
        except InputError as error:
            other = " Or let it fit the paper's model, with `model: {}`." * bool(self.arguments and not told)
            raise InputError(f"{error}{'' if recipe.function else other}") from None
        estimator = components.build(recipe, self.folder)
        if recipe.function:
            return recipe, estimator, list({**(self.model.known if self.model else {}), **told})
        self._check_data(name, estimator, scenario)
        if estimator.model.layout(len(scenario.covariates)).names != scenario.parameters:
            recipe = recipe.model_copy(update={"parameters": scenario.parameters})
        return recipe, estimator, list(estimator.model.known)

    def _check_data(self, name: str, estimator: Any, scenario: Scenario) -> None:
        times = scenario.times and components.build(scenario.times, self.folder)
        uneven = times and (callable(times) or times.schedule(scenario.n, scenario.T).t is not None)
        if uneven and not estimator.any_model:
            raise InputError(f"{name} needs evenly spaced times.")
        own_process = scenario.model and scenario.model.function
        if estimator.observe != "sampled" and (uneven or own_process):
            raise InputError(
                f"{name} has observe: {estimator.observe}, but X is known only at these paths' times."
            )
        if (uneven or estimator.model.extended) and (estimator.observe == "continuous" or estimator.literal):
            raise InputError(
                f"{name}: `literal` and `observe: continuous` need the paper's model, on even times."
            )
        for column in set(estimator.model.columns) - {"t", *(self.model.columns if self.model else ())}:
            raise InputError(
                f"{name} fits a model with the column {column!r}, which the paths do not have. "
                "Put it in the study's model too: its coefficient is 0 by default."
            )


def _meant(known: str, names: list[str]) -> list[str]:
    """`mu` stands for all its entries."""
    entries = [name for name in names if known == "mu" and name[:2] == "mu" and name[2:].isdigit()]
    if known not in names and not entries:
        raise InputError(f"there is no parameter {known!r} to know. {suggestion(known, names)}")
    return entries or [known]
