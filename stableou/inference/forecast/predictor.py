"""From a model to the law of Y some steps ahead, at its estimates or at draws that allow for their error.

At given parameters Y is a weighted sum of the shocks in between, so its law is that of one shock, moved and
scaled. If the scale follows the shocks, that holds for the first step alone, and later ones are simulated.

lam, or the mean decay if the rate varies, is drawn from its corrected confidence distribution, and the rest
from their normal law given that. The normal law is good for each step's decay, drift and log scale, but poor
for lam, mu and sigma, which are not linear in them. So a draw moves the decay, the drift, the log scale and
the volatility along their tangents at the estimate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.series import Indices
from stableou.inference.estimation import Estimation
from stableou.inference.forecast.predictions import ForecastLaws, Mixture, Simulated
from stableou.inference.intervals.feedback import has_one_rate, step_lengths
from stableou.model.forward import Steps
from stableou.model.law import Law
from stableou.model.path import Path

_MOST_SIMULATED_STEPS = 2_000
# The step of the differences that give the tangents, in standard errors.
_DIFFERENCE = 1e-4
_LEAST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 16, 128, 2_000_000
# Mixing over the rate's confidence distribution is not exact. In pilots, 90% bands far ahead of a random walk
# covered 85%, and at lam T = 10 they covered 93%. Widening it by this factor centres that range.
_RATE_WIDENING = 1.1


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
    def along(cls, fit: Estimation, theta: Array, path: Path, start: int = 0) -> Self:
        """Return the fit's model at theta, over the steps of the path from the point `start` on."""
        model = fit.model
        if not model.volatility:
            path, start = path.window(start, path.n), 0
        if model.functions:
            fit.estimator.dynamics(path).check(theta)
        steps, volatility = fit.steps(theta, path), np.zeros(path.n + 1)
        if steps.volatility:
            errors = steps.errors(path.y[:-1], path.y[1:]) * np.exp(-steps.log_scale)
            # As in the likelihood, the filter stands still across a gap.
            used = ~np.isnan(errors)
            volatility = steps.volatility.filtered(errors[used])[np.append(0, np.cumsum(used))]
            if np.isnan(volatility).any():
                raise InputError("The recursion of the fitted volatility is not stable on these rows.")
        shape = theta[fit.layout.shape]
        return cls(steps.take(slice(start, None)), model.law, shape, path.y[start:], volatility[start:])

    @classmethod
    def after(cls, fit: Estimation, theta: Array, past: Path, origin: int, future: Path) -> Self:
        """Return the fit's model at theta, over the steps of `future`, from the point `origin` of `past`."""
        model, volatility = fit.model, np.zeros(1)
        if model.functions:
            fit.estimator.dynamics(future).check(theta)
        if model.volatility:
            volatility = cls.along(fit, theta, past, origin).volatility[:1]
        shape = theta[fit.layout.shape]
        return cls(fit.steps(theta, future), model.law, shape, past.y[origin : origin + 1], volatility)

    def is_stable(self, horizon: int) -> bool:
        """Whether Y has a stable law so many steps ahead."""
        # Euler's scheme can have a negative decay, which mirrors the skew of earlier shocks.
        mirrored = not self.law.symmetric and np.any(self.steps.decay < 0)
        moves = self.steps.volatility and self.steps.volatility.gain > 0
        return horizon == 1 or not (moves or mirrored)

    def shocks(self, size: int, horizon: int, rng: np.random.Generator) -> Array:
        """Draw a row of shocks for each future. Each is scaled by the volatility that earlier ones cause."""
        shocks = self.law.draw((size, horizon), self.shape, rng)
        if self.steps.volatility:
            with np.errstate(over="ignore"):
                shocks *= np.exp(self.steps.volatility.along(shocks))
        return shocks

    def futures(self, origin: int, shocks: Array) -> Array:
        """Return Y after each of the `shocks`, from the point `origin`. All origins can share them."""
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

    def at_each_step(self, futures: int, rng: np.random.Generator) -> list[ForecastLaws]:
        """Return the forecasts of all steps from the first point. Simulated ones draw so many futures."""
        origin, horizon = np.zeros(1, np.int64), len(self.estimated.steps.drift)
        if self.estimated.is_stable(horizon):
            return [self._mixture(origin, horizon, slice(None))]
        later = self._simulated(origin, horizon, slice(1, None), futures, rng)
        return [self._mixture(origin, 1, slice(None)), later]

    def from_each(
        self, origins: Indices, horizon: int, futures: int, rng: np.random.Generator
    ) -> ForecastLaws:
        """Return the forecast `horizon` steps after each of these points."""
        if self.estimated.is_stable(horizon):
            return self._mixture(origins, horizon, slice(-1, None))
        return self._simulated(origins, horizon, slice(-1, None), futures, rng)

    def paths(self, size: int, rng: np.random.Generator) -> Array:
        """Draw futures from the first point, each under a member that is drawn for it."""
        paths = np.empty((size, len(self.estimated.steps.drift)))
        chosen = rng.integers(len(self.members), size=size)
        for k in np.unique(chosen).tolist():
            member, rows = self.members[k], np.flatnonzero(chosen == k)
            paths[rows] = member.futures(0, member.shocks(len(rows), paths.shape[1], rng))
        return paths

    def _mixture(self, origins: Indices, horizon: int, wanted: slice) -> Mixture:
        """Return the exact laws of the `wanted` steps after each origin, with its volatility held."""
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
            volatility = np.concatenate([member.volatility[origins] for member in members])
            scales *= np.exp(volatility)[:, np.newaxis]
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
        shocks = [
            member.shocks(math.ceil(futures / len(self.members)), horizon, rng) for member in self.members
        ]
        knots = []
        for origin in origins.tolist():
            pairs = zip(self.members, shocks, strict=True)
            ends = np.vstack([member.futures(origin, drawn)[:, wanted] for member, drawn in pairs])
            knots += [Simulated.summarise(values) for values in ends.T]
        return Simulated(np.array(knots).T, self.estimated.law, self.estimated.shape)


def ensemble(
    fit: Estimation,
    estimated: Predictor,
    predictor_at: Callable[[Array], Predictor],
    rng: np.random.Generator,
    parameter_error: bool = True,
    most: int = _MOST_DRAWS,
) -> Ensemble:
    """Return the fit's model at `most` draws of theta, or at fewer over very many steps.

    `predictor_at` gives the model at any theta. Without `parameter_error`, `estimated` is the only member.
    """
    if not parameter_error:
        return Ensemble(estimated, [estimated])
    pairs = np.clip(_MOST_VALUES // len(estimated.steps.drift), _LEAST_DRAWS, most) // 2
    return Ensemble(estimated, _drawn_predictors(fit, predictor_at, 2 * int(pairs), rng))


def _drawn_predictors(
    fit: Estimation, predictor_at: Callable[[Array], Predictor], count: int, rng: np.random.Generator
) -> list[Predictor]:
    likelihood, layout, theta = fit.likelihood, fit.layout, fit.likelihood.best.theta
    cov = np.nan_to_num(likelihood.cov)
    # At the edge of its range a parameter has no normal law, and it is taken as known.
    edge = (theta <= layout.lower) | (theta >= layout.upper)
    cov[edge] = cov[:, edge] = 0.0
    if not cov.any():
        return [predictor_at(theta)]
    root, difference = _square_root(cov), _DIFFERENCE
    scores = _normal_scores(count, root.shape[1], rng)
    if has_one_rate(likelihood.objective, theta) and cov[layout.lam, layout.lam] > 0:
        # The first column of the root is lam's. Along it, the decay exp(-lam h) is linear. On uneven times,
        # that must hold for the steps that are short enough to keep some of Y.
        lengths, stderr = step_lengths(likelihood.objective), root[layout.lam, 0]
        h = lengths @ softmax(-theta[layout.lam] * lengths)
        lams = fit.correction.lam_at(_RATE_WIDENING * scores[:, 0])
        scores[:, 0] = -np.expm1((theta[layout.lam] - lams) * h) / (h * stderr)
    elif fit.decay_correction.applies:
        # Once rotated, the root's first column is the only one that moves the mean decay.
        root = root @ _rotation_to(fit.decay_correction.slopes @ root)
        scores[:, 0] = fit.decay_correction.distances_at(_RATE_WIDENING * scores[:, 0])
    if "lam" in layout.names:
        # In a series with little memory, one standard error of lam changes the decay by a huge factor.
        difference /= max(1.0, likelihood.path.h * math.sqrt(cov[layout.lam, layout.lam]))

    centre = predictor_at(theta)
    nearby = [
        predictor_at((theta + difference * column).clip(layout.lower, layout.upper)) for column in root.T
    ]

    def moved(part: Callable[[Predictor], Array]) -> Array:
        changes = np.array([part(predictor) - part(centre) for predictor in nearby])
        return part(centre) + np.tensordot(scores / difference, changes, 1)

    # A slow decay is 1 plus a small part, which must not be rounded away.
    parts = moved(lambda predictor: (predictor.steps.whole - centre.steps.whole) + predictor.steps.part)
    drifts = moved(lambda predictor: predictor.steps.drift)
    volatilities = moved(lambda predictor: predictor.volatility)
    # Fitting k coefficients shrinks the residuals, which Student's t allows for in the same way.
    lost = 0.0
    if layout.free[layout.scale].any():
        lost = (np.count_nonzero(layout.free[layout.drift]) + 1) / likelihood.m
    log_scales = moved(lambda predictor: predictor.steps.log_scale) - math.log1p(-lost) / 2
    thetas = _rounded(theta + scores @ root.T, np.sqrt(cov.diagonal()), layout.shape)
    thetas = thetas.clip(layout.lower, layout.upper)

    members = []
    for k, drawn in enumerate(thetas):
        steps = replace(centre.steps, part=parts[k], drift=drifts[k], log_scale=log_scales[k])
        if steps.volatility and layout.volatility:
            keep, gain = drawn[layout.volatility]
            volatility = replace(steps.volatility, shape=drawn[layout.shape], keep=keep, gain=gain)
            steps = replace(steps, volatility=volatility)
        members.append(replace(centre, steps=steps, shape=drawn[layout.shape], volatility=volatilities[k]))
    return members


def _square_root(cov: Array) -> Array:
    """Return Cholesky's factor of a covariance that may be singular, without its columns of zeros."""
    places = np.flatnonzero(cov.diagonal() > 0)
    stderr = np.sqrt(cov.diagonal()[places])
    variances, axes = np.linalg.eigh(cov[np.ix_(places, places)] / np.outer(stderr, stderr))
    lower = np.linalg.qr((axes * np.sqrt(variances.clip(0))).T).R.T
    root = np.zeros((len(cov), len(places)))
    root[places] = stderr[:, np.newaxis] * lower * np.where(lower.diagonal() < 0, -1.0, 1.0)
    return root


def _rotation_to(vector: Array) -> Array:
    """Return an orthogonal matrix whose first column points along the vector."""
    rotation, triangle = np.linalg.qr(vector[:, np.newaxis], mode="complete")
    return rotation * np.sign(triangle[0, 0])


def _normal_scores(count: int, size: int, rng: np.random.Generator) -> Array:
    """Standard normal rows in mirrored pairs, with evenly spread quantiles in the first column.

    If there are enough of them, their covariance is exactly the identity.
    """
    half = rng.standard_normal((count // 2, size))
    half[:, 0] = ndtri((np.arange(count // 2) + 0.5) / count)
    if size <= len(half):
        half = np.linalg.qr(half)[0] * math.sqrt(len(half))
    return np.vstack([half, -half])


def _rounded(thetas: Array, stderr: Array, shape: slice) -> Array:
    """Return the draws with their shapes on a grid of about a standard error, to share quantile tables."""
    for place in range(len(stderr))[shape]:
        if stderr[place] > 0:
            spacing = 2.0 ** round(math.log2(stderr[place]))
            thetas[:, place] = np.round(thetas[:, place] / spacing) * spacing
    return thetas
