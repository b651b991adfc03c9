"""Built-in statistics: functions `statistic(path, truth, rng) -> {name: number}` that see the truth."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, get_args

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.registry import builtin
from stableou.estimators.status import usable
from stableou.likelihood.loglik import objective_of
from stableou.model.covariates import Covariate
from stableou.model.grid import CovariateGrid
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.path import Path
from stableou.model.simulate import Simulator
from stableou.theory.information import bound, limit_information, noise_information
from stableou.theory.limit import limit_given
from stableou.theory.norming import Norming, local_alternative, norming, norming_limit

FINE_STEPS = 4096

Named = dict[str, float]


def expansion(path: Path, truth: Parameters, rng: np.random.Generator) -> Named:
    """Return the terms of the exact likelihood's quadratic expansion, in the direction of equal entries."""
    exact, phi = objective_of(Model(), path, "continuous"), norming(truth, path.n, path.T)
    gradient, second = _derivatives(path, truth)
    score, observed = phi.T @ gradient, -phi.T @ second @ phi
    v = np.full(len(phi), 1 / math.sqrt(len(phi)))
    try:
        moved = local_alternative(truth, v, path.n, path.T)
        change = exact.value(moved.to_array()) - exact.value(truth.to_array())
    except InputError:
        change = -math.inf
    whiten = _inverse_root(limit_information(truth, path))
    return {
        "remainder": change - score @ v + v @ observed @ v / 2,
        "information_gap": _spectral_norm(whiten @ observed @ whiten - np.eye(len(phi))),
        **{f"score_{name}": z for name, z in zip(truth.layout.names, whiten @ score, strict=True)},
    }


def centring(path: Path, truth: Parameters, rng: np.random.Generator) -> Named:
    """Return phi_n I_n^-1 Delta_n: an efficient estimator's error on this path, but for a vanishing term."""
    phi = norming(truth, path.n, path.T)
    gradient, second = _derivatives(path, truth)
    centre = phi @ np.linalg.solve(-phi.T @ second @ phi, phi.T @ gradient)
    return {f"centre_{name}": error for name, error in zip(truth.layout.names, centre, strict=True)}


def normings(path: Path, truth: Parameters, rng: np.random.Generator) -> Named:
    """Return by norming how regular the observed information for (beta, sigma) is, and how near its limit."""
    noise = truth.layout.noise
    second = _derivatives(path, truth)[1][noise, noise]
    one_draw, values = noise_information(truth.beta), {}
    for kind in get_args(Norming):
        phi, action = norming(truth, path.n, path.T, kind)[noise, noise], norming_limit(kind)
        observed, limit = -phi.T @ second @ phi, action.T @ one_draw @ action
        smallest, largest = np.linalg.eigvalsh(observed)
        values[f"{kind}_ratio"] = smallest / abs(largest)
        values[f"{kind}_gap"] = _spectral_norm(observed - limit) / _spectral_norm(limit)
    # The upper norming's own action nears its limit like 1/log n, which is arithmetic and not chance.
    phi = norming(truth, path.n, path.T, "upper")[noise, noise]
    finite_action = np.linalg.solve(norming(truth, path.n, path.T)[noise, noise], phi)
    observed, expected = -phi.T @ second @ phi, finite_action.T @ one_draw @ finite_action
    return values | {"upper_scatter": _spectral_norm(observed - expected) / _spectral_norm(expected)}


def limit(path: Path, truth: Parameters, rng: np.random.Generator) -> Named:
    """Return a draw from the mixed-normal limit, by way of a fresh, fine path from the same start."""
    simulator = copy(_fine_simulator(truth, _grid(path)))
    simulator.y0 = float(path.y[0])
    draw = limit_given(truth, simulator.draw_from(rng, 1), rng)[0]
    return {f"limit_{name}": value for name, value in zip(truth.layout.names, draw, strict=True)}


def rescaling(path: Path, truth: Parameters, rng: np.random.Generator) -> Named:
    """Return how far the path and its `mle` are from those of the model at T = 1 with the same noise."""
    eps = objective_of(Model(), path, "continuous").at(truth.to_array()).eps
    covariates = [_Rescaled(covariate, path.T) for covariate in _grid(path).covariates]
    unit_theta = Parameters.from_array(_to_unit_period(truth.to_array(), path.T))
    twin = Simulator(unit_theta, path.n, 1.0, covariates, path.y[0], noise=lambda *_: eps).draw_from(rng, 1)
    fit, twin_fit = (builtin("mle")(paths, "auto", lambda row: rng) for paths in (path.batch(), twin))
    gaps = np.abs(_to_unit_period(fit.values[0], path.T) - twin_fit.values[0]) / bound(unit_theta, twin)[0]
    both_failed = not usable(fit.status[0]) and not usable(twin_fit.status[0])
    return {
        "rescaled_path": np.abs(twin.y[0] - path.y).max() / np.abs(path.y).max(),
        "rescaled_fit": 0.0 if both_failed else float(np.nan_to_num(gaps.max(), nan=np.inf, posinf=np.inf)),
    }


STATISTICS: dict[str, Callable[..., Named]] = {
    function.__name__: function for function in (expansion, centring, normings, limit, rescaling)
}


def _derivatives(path: Path, truth: Parameters) -> tuple[Array, Array]:
    """Return the exact score and Hessian. With a constant X they are a regression's, which is faster."""
    theta = truth.to_array()
    if not (isinstance(path.integrals, CovariateGrid) and path.integrals.constant):
        return objective_of(Model(), path, "continuous").score_and_hessian(theta)
    regression, row = Regressions.of(path.batch(), "sampled"), theta[np.newaxis]
    coordinates = Coordinates(truth.layout, path.h)
    _, score, hessian = regression.likelihood(coordinates.point(row), np.ones(1, dtype=bool))
    score, hessian = coordinates.chain_rule(row, regression.forward, score, hessian)
    return score[0], hessian[0]


def _inverse_root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    with np.errstate(all="ignore"):
        return (vectors / np.sqrt(values)) @ vectors.T


def _spectral_norm(symmetric: Array) -> float:
    return float(np.abs(np.linalg.eigvalsh(symmetric)).max())


def _grid(path: Path) -> CovariateGrid:
    if not isinstance(path.integrals, CovariateGrid):
        raise InputError("This statistic needs a simulated path, which knows its covariates.")
    return path.integrals


@lru_cache(maxsize=1)
def _fine_simulator(truth: Parameters, grid: CovariateGrid) -> Simulator:
    return Simulator(truth, FINE_STEPS, grid.T, list(grid.covariates))


def _to_unit_period(theta: Array, T: float) -> Array:
    layout, factors = Layout.of_size(len(theta)), np.ones(len(theta))
    factors[layout.drift], factors[layout.sigma] = T, T ** (1 / theta[layout.beta])
    return theta * factors


@dataclass
class _Rescaled(Covariate):
    """X(t T) on [0, 1], for X on [0, T]."""

    original: Covariate
    period: float
    name = "rescaled"

    def at_times(self, t: Array, T: float) -> Array:
        return self.original.at_times(t * self.period, self.period)

    def order(self, n: int, T: float) -> float | None:
        return self.original.order(n, self.period)

    def values(self, n: int, T: float) -> Array:
        return self.original.values(n, self.period)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Any:
        return self.original.moments(rate, orders, n, self.period)
