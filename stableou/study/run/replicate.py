"""One replicate of a stored study, back in Python."""

from pathlib import Path
from typing import Any

import numpy as np

from stableou.base.checks import whole_number
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimate
from stableou.estimators.status import Status
from stableou.estimators.user import UserEstimator
from stableou.model.path import Path as SamplePath
from stableou.study.experiment.compute import Computation, streams_of
from stableou.study.plan import recipes
from stableou.study.run.replay import cell_named, design_in


class Replicate:
    """A path that was drawn again. No estimator runs until `fit` is called.

    Attributes:
        truth: the parameters that it was drawn with.
        cell, number: the cell's id, and the replicate's number in it.
        factors: the cell's factors, by name.
    """

    def __init__(self, folder: Path, study: dict[str, Any], cell: str, number: int) -> None:
        self._design = design = design_in(folder, study)
        self._cell = cell_named(design, cell)
        most = max(demand.cap for demand in self._cell.demands)
        self.cell, self.factors = self._cell.id, dict(self._cell.factors)
        self.number = whole_number(number, "The replicate's number", 0, most - 1)
        self._scenario = design.scenarios[self._cell.scenario]
        self._sampler = recipes.sampler(self._scenario, Path(design.folder))
        self._paths = self._sampler.draw(self._scenario.seed, [self.number])
        self.truth = self._sampler.theta

    def __repr__(self) -> str:
        return f"<Replicate {self.number} of cell {self.cell}: n = {self._scenario.n}, {self.truth}>"

    @property
    def path(self) -> SamplePath:
        """The path as the estimators got it. Each use gives a fresh copy."""
        return self._paths[0]

    def rng(self, estimator: str) -> np.random.Generator:
        """The generator that this estimator got, at its start."""
        return self._streams(self._step(estimator))(0)

    def fit(self, estimator: str) -> Any:
        """Run one of the study's estimators here, as the study did, and return what it returns.

        An exception is not caught, so a debugger stops inside your function. A built-in estimator gives an
        `Estimate` with its values by name.
        """
        step = self._step(estimator)
        if isinstance(step.tool, UserEstimator):
            return step.tool.answer(self.path, self._streams(step)(0), step.r)
        fit = step.tool(self._paths, step.r, self._streams(step))
        values, stderr = (
            dict(zip(fit.layout.names, row[0].tolist(), strict=True)) for row in (fit.values, fit.stderr)
        )
        return Estimate(values, stderr, fit.cov[0], status=Status(fit.status[0]).label)

    def _step(self, estimator: str) -> Computation:
        if not isinstance(estimator, str) or estimator not in self._cell.fits:
            raise InputError(f"Name one of this cell's estimators: {', '.join(self._cell.fits)}.")
        product = self._design.products[self._cell.fits[estimator].product]
        return recipes.steps_of({estimator: product}, Path(self._design.folder))[estimator]

    def _streams(self, step: Computation) -> Any:
        return streams_of(step, self._scenario.seed, self._scenario.n, [self.number])
