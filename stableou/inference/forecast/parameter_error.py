"""Draws of the parameters, over which forecasts are mixed to allow for the error of the estimates.

lam comes from its corrected confidence distribution, and the rest from their normal law given lam. That law
is a good one for each step's decay, drift and log scale, and a poor one for lam, mu and sigma, which bend
around them. So a draw moves those three, and the volatility, along their tangents at the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from stableou.base.checks import Array
from stableou.inference.forecast.predictor import Ensemble, Predictor
from stableou.inference.intervals.corrected import Corrected
from stableou.inference.intervals.feedback import has_one_rate
from stableou.likelihood.multistart import Likelihood

# The step of the differences that give the tangents, in standard errors.
_DIFFERENCE = 1e-4
_LEAST_DRAWS, _MOST_DRAWS, _MOST_VALUES = 16, 128, 2_000_000


def ensemble(
    likelihood: Likelihood | None,
    estimated: Predictor,
    predictor_at: Callable[[Array], Predictor],
    rng: np.random.Generator,
    most: int = _MOST_DRAWS,
) -> Ensemble:
    """The model at `most` draws, or fewer over very many steps. With no likelihood, at the estimate alone."""
    if likelihood is None:
        return Ensemble(estimated, [estimated])
    pairs = np.clip(_MOST_VALUES // len(estimated.steps.drift), _LEAST_DRAWS, most) // 2
    return Ensemble(estimated, _drawn_predictors(likelihood, predictor_at, 2 * int(pairs), rng))


def _drawn_predictors(
    likelihood: Likelihood, predictor_at: Callable[[Array], Predictor], count: int, rng: np.random.Generator
) -> list[Predictor]:
    at, theta = likelihood.layout, likelihood.best.theta
    cov = np.nan_to_num(likelihood.objective.covariance(theta))
    # At the edge of its range a parameter has no normal law, and it is taken as known.
    edge = (theta <= at.lower) | (theta >= at.upper)
    cov[edge] = cov[:, edge] = 0.0
    if not cov.any():
        return [predictor_at(theta)]
    root, difference = _square_root(cov), _DIFFERENCE
    scores = _normal_scores(count, root.shape[1], rng)
    if has_one_rate(likelihood.objective, theta) and cov[at.lam, at.lam] > 0:
        # The first column of the root is lam's. Along it, the decay exp(-lam h) is linear.
        h, stderr = likelihood.path.h, root[at.lam, 0]
        lams = Corrected(likelihood).lam_at(scores[:, 0])
        scores[:, 0] = -np.expm1((theta[at.lam] - lams) * h) / (h * stderr)
        difference /= max(1.0, h * stderr)

    centre = predictor_at(theta)
    nearby = [predictor_at((theta + difference * column).clip(at.lower, at.upper)) for column in root.T]

    def moved(part: Callable[[Predictor], Array]) -> Array:
        changes = np.array([part(predictor) - part(centre) for predictor in nearby])
        return part(centre) + np.tensordot(scores / difference, changes, 1)

    # A slow decay is 1 plus a small part, which must not be rounded away.
    parts = moved(lambda predictor: (predictor.steps.whole - centre.steps.whole) + predictor.steps.part)
    drifts = moved(lambda predictor: predictor.steps.drift)
    volatilities = moved(lambda predictor: predictor.volatility)
    # Fitting k coefficients shrinks the residuals, which Student's t allows for in the same way.
    lost = (np.count_nonzero(at.free[at.drift]) + 1) / likelihood.m if at.free[at.scale].any() else 0.0
    log_scales = moved(lambda predictor: predictor.steps.log_scale) - math.log1p(-lost) / 2
    thetas = _rounded(theta + scores @ root.T, np.sqrt(cov.diagonal()), at.shape).clip(at.lower, at.upper)

    members = []
    for k, drawn in enumerate(thetas):
        steps = replace(centre.steps, part=parts[k], drift=drifts[k], log_scale=log_scales[k])
        if steps.volatility and at.volatility:
            keep, gain = drawn[at.volatility]
            volatility = replace(steps.volatility, shape=drawn[at.shape], keep=keep, gain=gain)
            steps = replace(steps, volatility=volatility)
        members.append(replace(centre, steps=steps, shape=drawn[at.shape], volatility=volatilities[k]))
    return members


def _square_root(cov: Array) -> Array:
    """Cholesky's factor, with a column for each parameter that varies. It may be all but singular."""
    places = np.flatnonzero(cov.diagonal() > 0)
    stderr = np.sqrt(cov.diagonal()[places])
    variances, axes = np.linalg.eigh(cov[np.ix_(places, places)] / np.outer(stderr, stderr))
    lower = np.linalg.qr((axes * np.sqrt(variances.clip(0))).T).R.T
    root = np.zeros((len(cov), len(places)))
    root[places] = stderr[:, np.newaxis] * lower * np.where(lower.diagonal() < 0, -1.0, 1.0)
    return root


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
    """With shapes on a grid of about one standard error, so that draws share their tables of quantiles."""
    for place in range(len(stderr))[shape]:
        if stderr[place] > 0:
            spacing = 2.0 ** round(math.log2(stderr[place]))
            thetas[:, place] = np.round(thetas[:, place] / spacing) * spacing
    return thetas
