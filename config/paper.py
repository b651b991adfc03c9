"""Statistics for the replication's false twins: each holds a path against a theory that is nearly right."""

from functools import lru_cache

import numpy as np

import stableou as so

DRIFT = slice(0, 2)


def silence(size: int, beta: float, rng: np.random.Generator) -> np.ndarray:
    return np.zeros(size)


@lru_cache(maxsize=1)
def noise_free_information(truth: so.Parameters, n: int, T: float) -> np.ndarray:
    return so.information(truth, so.simulate(truth, n, T, noise=silence))


def controls(path: so.Path, truth: so.Parameters, rng: np.random.Generator) -> dict[str, float]:
    """For a constant X and y0 = 0.

    `drift_gap` is the relative distance of the drift's observed information from the paper's random limit,
    and `noise_free_gap` that from the limit on the path with no noise. `drift_remainder` is what the
    quadratic expansion leaves of the log-likelihood ratio in the drift's direction, and `inflated_remainder`
    what it leaves if the curvature is taken 25% too large.
    """
    observed = -so.hessian(truth, path)[DRIFT, DRIFT]
    limit = so.information(truth, path)[DRIFT, DRIFT]
    whiten = np.linalg.inv(np.linalg.cholesky(limit))
    noise_free = noise_free_information(truth, path.n, path.T)[DRIFT, DRIFT]

    # A shift of sqrt(2) standard errors, at which the quadratic term is about 1.
    shift = whiten.T @ np.ones(2)
    moved = so.Parameters(truth.lam + shift[0], truth.mu + shift[1], truth.beta, truth.sigma)
    linear = so.loglik(moved, path) - so.loglik(truth, path) - so.score(truth, path)[DRIFT] @ shift
    quadratic = shift @ observed @ shift / 2
    return {
        "drift_gap": np.linalg.norm(whiten @ (observed - limit) @ whiten.T, 2),
        "noise_free_gap": np.linalg.norm(whiten @ (observed - noise_free) @ whiten.T, 2),
        "drift_remainder": linear + quadratic,
        "inflated_remainder": linear + 1.25 * quadratic,
    }


def misscaling(path: so.Path, truth: so.Parameters, rng: np.random.Generator) -> dict[str, float]:
    """How far a path is from the one on [0, 1] with the same noise, if sigma scales as a diffusion's does."""
    T, seed = path.T, int(rng.integers(2**63))
    unit = so.Parameters(T * truth.lam, T * truth.mu, truth.beta, np.sqrt(T) * truth.sigma)
    covariates = ["constant", "cosine"]
    own = so.simulate(truth, path.n, T, covariates, rng=seed).y
    other = so.simulate(unit, path.n, 1.0, covariates, rng=seed).y
    return {"misscaled_path": np.abs(other - own).max() / np.abs(own).max()}
