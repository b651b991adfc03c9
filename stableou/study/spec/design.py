"""A study laid out as cells, and the work behind them. Plain data: reading it runs no numerical code."""

import json
import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict

from stableou.study.spec.keys import Target

Kind = Literal[
    "paths",
    "estimator",
    "statistic",
    "measure",
    "covariate",
    "noise",
    "model",
    "loglik",
    "times",
    "observation",
]
TEXT_FACTORS = ("start", "covariates", "noise", "model", "times", "observation")
# The factors whose values are components, each with the method that changes nothing.
PLAIN = {"noise": "stable", "times": "even", "observation": "exact"}
# Each row's line, and its text by column.
TableRows = list[tuple[int, dict[str, str]]]


class Record(BaseModel):
    """Plain data that is stored as JSON, with its attributes as the keys."""

    model_config = ConfigDict(frozen=True)

    @classmethod
    def read(cls, file: Path) -> Self:
        return cls.model_validate(json.loads(file.read_text()))


class ComponentSpec(Record):
    """How to build a model, an estimator, a statistic, a covariate, a noise law or a way to observe."""

    kind: Kind
    method: str | None = None
    function: str | None = None
    depends: list[str] = []
    options: dict[str, Any] = {}
    # The options that are formulas of the factors, and so have a value only in a cell.
    formulas: list[str] = []
    # The name of its random stream, if it may draw.
    stream: str = ""
    # A fingerprint of the code that it runs.
    code: str = ""
    # Of an estimator: the parameters that it is told; and the truth's names, if its own model's are others.
    knows: list[str] = []
    parameters: list[str] = []
    # Of an estimator: the study's formulas, by name.
    targets: dict[str, str] = {}
    pseudo_true: dict[str, str] = {}

    @property
    def identity(self) -> list[Any]:
        """All that its results depend on. Where its file lies is no part of that."""
        return [
            self.kind,
            self.method,
            self.options,
            self.stream,
            self.code,
            self.knows,
            self.parameters,
            self.targets,
            self.pseudo_true,
        ]


class Scenario(Record):
    """All that determines the paths. Cells that differ only in r share one."""

    seed: int
    n: int
    T: float
    truth: list[float]
    parameters: list[str]
    y0: float | str | dict[str, Any]
    kappa: float | None
    covariates: list[ComponentSpec]
    noise: ComponentSpec | None
    code: str
    model: ComponentSpec | None = None
    loglik: ComponentSpec | None = None
    columns: dict[str, ComponentSpec] = {}
    times: ComponentSpec | None = None
    observation: ComponentSpec | None = None

    def true(self, name: str) -> float:
        """Return a parameter's true value: NaN if the model lacks it."""
        return self.truth[self.parameters.index(name)] if name in self.parameters else math.nan

    @property
    def components(self) -> list[ComponentSpec]:
        """All that is built to draw its paths."""
        others = [self.noise, self.model, self.loglik, self.times, self.observation]
        return [*self.covariates, *self.columns.values(), *filter(None, others)]

    @property
    def takes_any_n(self) -> bool:
        """Whether it may be tried at another n. A user's function that draws may work at its own alone."""
        drawing = (self.noise, self.model, self.times, self.observation)
        return not any(component and component.function for component in drawing)

    @property
    def is_plain(self) -> bool:
        """Whether its paths are the paper's, whose cost is known."""
        return not (self.noise or self.model or self.times or self.observation)


class OutputSpec(Record):
    """Something computed from each path: an estimate, a statistic, or the path's information."""

    recipe: ComponentSpec
    r: float | Literal["auto"] = "auto"


class CellEstimator(Record):
    """An estimator in a cell, with the reason why the theory does not cover it there, if any."""

    product: str
    outside: str = ""
    # The parameters that it takes as known, as its bound then does.
    known: list[str] = []


class ReplicateRequest(Record):
    """What one grid asks of a cell."""

    replicates: int | Target
    products: list[str]
    # The planned look that asks for it.
    look: int = 1

    @property
    def cap(self) -> int:
        """The most replicates that it can come to."""
        return self.replicates.max if isinstance(self.replicates, Target) else self.replicates


class Cell(Record):
    """One combination of the factors. Its scenario and its products are given by their keys."""

    id: str
    factors: dict[str, float | str]
    scenario: str
    grids: list[str]
    fits: dict[str, CellEstimator]
    statistics: dict[str, str]
    requests: list[ReplicateRequest]
    has_bound: bool = True
    has_norming: bool = True
    # With `targets` or `pseudo_true`: what errors are measured from, and the targets' gradients there.
    truth: dict[str, float] = {}
    gradients: dict[str, list[float]] = {}

    def value(self, factor: str) -> float | str:
        """Return a factor's value. A shift that the cell lacks is zero, and a parameter is NaN."""
        if factor in self.factors:
            return self.factors[factor]
        if factor.startswith("local_"):
            return 0.0
        return {**PLAIN, "model": "basic"}.get(factor, math.nan)


class Design(Record):
    """A study's cells, the scenarios from which their paths are drawn, and what is computed from those.

    Scenarios and products are keyed by their content, code included, so a key never goes stale.
    """

    study: dict[str, Any]
    folder: str
    factors: list[str]
    grids: list[str]
    # From each estimator's name to its method, or to its function.
    estimators: dict[str, str]
    cells: list[Cell]
    scenarios: dict[str, Scenario]
    products: dict[str, OutputSpec]
    # The key of the product that holds each path's bound and information.
    paths: str
    # By grid: the formula of each factor that follows others.
    links: dict[str, dict[str, str]] = {}
    # By the label of a user's own model: which of x and y0 its function takes.
    model_takes: dict[str, list[str]] = {}
    # The user's own measures, by name.
    measures: dict[str, ComponentSpec] = {}
    # From a cell's id to that of its counterpart under the null hypothesis.
    null_cells: dict[str, str] = {}
    # The published tables that claims name, by file.
    tables: dict[str, TableRows] = {}
    # The planned look that the requests have reached.
    look: int = 1

    @cached_property
    def estimands(self) -> list[str]:
        """The labels along `parameter` in the results: the parameters, and then the targets."""
        return [*self.parameters, *self.study.get("targets", {})]

    def truth_of(self, cell: Cell) -> dict[str, float]:
        """Return what the errors in a cell are measured from."""
        scenario = self.scenarios[cell.scenario]
        return cell.truth or dict(zip(scenario.parameters, scenario.truth, strict=True))

    @cached_property
    def parameters(self) -> list[str]:
        """The parameters of all the cells. A cell's columns are found by their names."""
        return merged_names(scenario.parameters for scenario in self.scenarios.values())


def links_of(attributes: Mapping[Any, Any], grid: str) -> dict[str, str]:
    """Return a stored grid's linked factors, with their formulas."""
    return json.loads(attributes.get("links", "{}")).get(grid, {})


def merged_names(lists: Iterable[list[str]]) -> list[str]:
    """Return all the names, with those of each list in its own order."""
    names: list[str] = []
    for listed in sorted(set(map(tuple, lists)), key=lambda listed: (-len(listed), listed)):
        at = len(names)
        for name in reversed(listed):
            if name not in names:
                names.insert(at, name)
            at = names.index(name)
    return names
