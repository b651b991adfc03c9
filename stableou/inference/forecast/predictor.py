"""From a model to the law of Y some steps ahead.

At given parameters Y is a weighted sum of the shocks in between, so its law is that of one shock, moved and
scaled. If the scale follows the shocks, that holds for the first step alone, and later ones are simulated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.series import Indices
from stableou.inference.forecast.predictions import Mixture, Predictions, Simulated
from stableou.inference.procedure import Procedure
from stableou.model.forward import Steps
from stableou.model.law import Law
from stableou.model.path import Path

_MOST_SIMULATED_STEPS = 2_000


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model at one theta, over the steps of a series or those that follow it."""

    steps: Steps
    law: Law
    shape: Array
    # At the ends of the steps, as far as they are known: Y, and what past shocks add to the next log scale.
    y: Array
    volatility: Array

    @classmethod
    def along(cls, procedure: Procedure, theta: Array, path: Path, start: int = 0) -> Self:
        """Over the steps of the path from the point `start` on."""
        model = procedure.model
        if not model.volatility:
            path, start = path.window(start, path.n), 0
        if model.functions:
            procedure.estimator.dynamics(path).check(theta)
        steps, volatility = procedure.steps(theta, path), np.zeros(path.n + 1)
        if steps.volatility:
            errors = steps.errors(path.y[:-1], path.y[1:]) * np.exp(-steps.log_scale)
            # As in the likelihood, the filter stands still across a gap.
            used = ~np.isnan(errors)
            volatility = steps.volatility.filtered(errors[used])[np.append(0, np.cumsum(used))]
            if np.isnan(volatility).any():
                raise InputError("The recursion of the fitted volatility is not stable on these rows.")
        shape = theta[model.layout(path.q).shape]
        return cls(steps.take(slice(start, None)), model.law, shape, path.y[start:], volatility[start:])

    @classmethod
    def after(cls, procedure: Procedure, theta: Array, past: Path, origin: int, future: Path) -> Self:
        """Over the steps of `future`, which start at the point `origin` of `past`."""
        model, volatility = procedure.model, np.zeros(1)
        if model.functions:
            procedure.estimator.dynamics(future).check(theta)
        if model.volatility:
            volatility = cls.along(procedure, theta, past, origin).volatility[:1]
        shape = theta[model.layout(past.q).shape]
        return cls(procedure.steps(theta, future), model.law, shape, past.y[origin : origin + 1], volatility)

    def is_stable(self, horizon: int) -> bool:
        """Whether Y has a stable law so many steps ahead."""
        # Euler's scheme can have a negative decay, which mirrors the skew of earlier shocks.
        mirrored = not self.law.symmetric and np.any(self.steps.decay < 0)
        moves = self.steps.volatility and self.steps.volatility.gain > 0
        return horizon == 1 or not (moves or mirrored)

    def shocks(self, size: int, horizon: int, rng: np.random.Generator) -> Array:
        """A row of shocks for each future, times what they themselves add to the later scales."""
        shocks = self.law.draw((size, horizon), self.shape, rng)
        if self.steps.volatility:
            with np.errstate(over="ignore"):
                shocks *= np.exp(self.steps.volatility.along(shocks))
        return shocks

    def futures(self, origin: int, shocks: Array) -> Array:
        """Y after each of the `shocks`. The volatility at the origin fades, so they serve every origin."""
        horizon = shocks.shape[1]
        steps = self.steps.take(slice(origin, origin + horizon))
        if steps.volatility:
            fading = self.volatility[origin] * steps.volatility.keep ** np.arange(horizon)
            steps = replace(steps, log_scale=steps.log_scale + fading, volatility=None)
        return steps.run_from(self.y[origin : origin + 1], shocks)[:, 1:]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """A model at equally likely values of theta: the estimate alone, or draws that allow for its error."""

    estimated: Predictor
    members: Sequence[Predictor]

    def at_each_step(self, futures: int, rng: np.random.Generator, log: bool) -> Predictions:
        """From the first point. A simulated forecast draws so many futures. `log` is as in the result."""
        origin, horizon = np.zeros(1, np.int64), len(self.estimated.steps.drift)
        if self.estimated.is_stable(horizon):
            return Predictions([self._mixture(origin, horizon, slice(None))], log)
        later = self._simulated(origin, horizon, slice(1, None), futures, rng)
        return Predictions([self._mixture(origin, 1, slice(None)), later], log)

    def from_each(
        self, origins: Indices, horizon: int, futures: int, rng: np.random.Generator, log: bool
    ) -> Predictions:
        """`horizon` steps after each of these points."""
        if self.estimated.is_stable(horizon):
            return Predictions([self._mixture(origins, horizon, slice(-1, None))], log)
        return Predictions([self._simulated(origins, horizon, slice(-1, None), futures, rng)], log)

    def paths(self, size: int, rng: np.random.Generator) -> Array:
        """Futures from the first point, each under a member that is drawn for it."""
        paths = np.empty((size, len(self.estimated.steps.drift)))
        chosen = rng.integers(len(self.members), size=size)
        for k in np.unique(chosen).tolist():
            member, rows = self.members[k], np.flatnonzero(chosen == k)
            paths[rows] = member.futures(0, member.shocks(len(rows), paths.shape[1], rng))
        return paths

    def _mixture(self, origins: Indices, horizon: int, wanted: slice) -> Mixture:
        """As if the volatility stayed as it is at each origin."""
        law, shapes = self.estimated.law, np.array([member.shape for member in self.members])
        steps = origins[:, np.newaxis] + np.arange(horizon)
        location, scale = np.empty((2, len(shapes), steps[:, wanted].size))
        if not len(origins):
            return Mixture(location, scale, law, shapes)
        for shape in np.unique(shapes, axis=0):
            rows = np.flatnonzero((shapes == shape).all(axis=1))
            members = [self.members[k] for k in rows.tolist()]
            runs = Steps.joined([member.steps for member in members], steps.ravel())
            starts = np.tile(self.estimated.y[origins], len(rows))
            locations, scales = runs.ahead(starts, law, shape)
            scales *= np.exp(np.concatenate([member.volatility[origins] for member in members]))[
                :, np.newaxis
            ]
            location[rows] = locations[:, wanted].reshape(len(rows), -1)
            scale[rows] = scales[:, wanted].reshape(len(rows), -1)
        return Mixture(location, scale, law, shapes)

    def _simulated(
        self, origins: Indices, horizon: int, wanted: slice, futures: int, rng: np.random.Generator
    ) -> Simulated:
        if horizon > _MOST_SIMULATED_STEPS:
            raise InputError(
                f"This model's forecasts are simulated, and reach at most {_MOST_SIMULATED_STEPS:,} steps."
            )
        shocks = [member.shocks(-(-futures // len(self.members)), horizon, rng) for member in self.members]
        knots = []
        for origin in origins.tolist():
            pairs = zip(self.members, shocks, strict=True)
            ends = np.vstack([member.futures(origin, drawn)[:, wanted] for member, drawn in pairs])
            knots += [Simulated.summarise(values) for values in ends.T]
        return Simulated(np.array(knots).T, self.estimated.law, self.estimated.shape)
