"""Draws from the mixed-normal limit MN(0, I(theta)^-1), and the efficiency of LAD against it."""

import math
from typing import Any

import numpy as np
from scipy.special import gamma

from stableou import stable
from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.base.errors import InputError
from stableou.model.parameters import Parameters, checked_parameters
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.theory.information import DriftDesign, location_information, noise_information
from stableou.theory.norming import Norming, norming_limit

# Paths are drawn in batches of about so many numbers.
_BATCH_NUMBERS = 2**18


def sample_limit(
    theta: Parameters,
    size: int,
    T: float = 1.0,
    covariates: Any = None,
    y0: Any = 0.0,
    rng: Seed = None,
    *,
    kappa: float | None = None,
    kind: Norming = "lower",
    n: int = 4096,
) -> Array:
    """`size` draws, one a row, from the limit of phi_n^-1 (estimate - theta) for an efficient estimator.

    Each takes its information from a fresh path with n steps. The other arguments are `simulate`'s.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> so.sample_limit(theta, size=100, rng=1, n=256).shape
        (100, 4)
    """
    size, random = whole_number(size, "size", 1, 10**7), generator(rng)
    simulator = Simulator(checked_parameters(theta), n, T, covariates, y0, kappa)
    simulator.grid.check_independent()
    draws = []
    for count in batch_sizes(size, simulator.grid.n):
        draws.append(limit_given(theta, simulator.draw_from(random, count), random, kind))
    return np.vstack(draws)


def batch_sizes(size: int, n: int) -> list[int]:
    """Return the numbers of paths to draw at a time, for `size` paths of n steps."""
    batch = max(1, _BATCH_NUMBERS // n)
    return [min(batch, size - done) for done in range(0, size, batch)]


def limit_given(theta: Parameters, paths: Paths, rng: np.random.Generator, kind: Norming = "lower") -> Array:
    """Return one normal draw for each path, whose covariance is the inverse of that path's I(theta)."""
    if kind == "diagonal":
        raise InputError("The diagonal norming has a singular information, and so no limit law.")
    design, normal = DriftDesign.of(theta, paths), rng.standard_normal((len(paths), theta.layout.size))
    unit = theta.sigma * math.sqrt(design.count / location_information(theta.beta))
    with np.errstate(all="ignore"):
        drift = unit * np.einsum("rkl,rl->rk", design.inverse_root(), normal[:, theta.layout.drift])
    root_of_one_draw = np.linalg.cholesky(np.linalg.inv(noise_information(theta.beta)))
    root = np.linalg.solve(norming_limit(kind), root_of_one_draw)
    return np.hstack([drift, normal[:, theta.layout.noise] @ root.T])


def lad_efficiency(beta: Array) -> Array:
    """Return 4 phi_beta(0)^2 / E g^2: the least variance for the drift, over LAD's (Section 3.2.3)."""
    return (2 / np.pi * gamma(1 + 1 / beta)) ** 2 / stable.information(beta).location
