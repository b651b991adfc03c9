"""A nonlinear SDE whose scale depends on the state, and its stable quasi-likelihood.

    dY = -speed tanh(Y) dt + exp(tilt cos Y) dJ,  Y_0 = 0,  where J is stable with the known index BETA.

The quasi-likelihood holds the drift and the scale at their values at the start of each step.
"""

import math
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np

import stableou as so

BETA = 1.2
SUBSTEPS = 4


@numba.njit
def euler(jumps: np.ndarray, step: float, speed: float, tilt: float) -> np.ndarray:
    """Euler's scheme, with a row of increments of J for each step that is observed."""
    y = np.zeros(len(jumps) + 1)
    for j, row in enumerate(jumps):
        now = y[j]
        for jump in row:
            now += math.exp(tilt * math.cos(now)) * jump - speed * math.tanh(now) * step
        y[j + 1] = now
    return y


def increments(n: int, substeps: int, h: float, rng: np.random.Generator) -> np.ndarray:
    return (h / substeps) ** (1 / BETA) * so.stable.sample(BETA, (n, substeps), rng)


def simulate(t: np.ndarray, rng: np.random.Generator, speed: float, tilt: float) -> np.ndarray:
    h = t[1] - t[0]
    return euler(increments(len(t) - 1, SUBSTEPS, h, rng), h / SUBSTEPS, speed, tilt)


def shocks(y: np.ndarray, h: float, speed: float, tilt: float) -> tuple[np.ndarray, np.ndarray]:
    """Each step's standardised residual, and its scale."""
    scale = h ** (1 / BETA) * np.exp(tilt * np.cos(y[:-1]))
    return (np.diff(y) + speed * np.tanh(y[:-1]) * h) / scale, scale


def loglik(path: so.Path, speed: float, tilt: float) -> np.ndarray:
    eps, scale = shocks(path.y, path.h, speed, tilt)
    return so.stable.logpdf(eps, BETA) - np.log(scale)


def maximise(y: np.ndarray, h: float) -> tuple[np.ndarray, np.ndarray]:
    """The maximiser and its standard errors, by Fisher's scoring from zero. The information is diagonal."""
    one_draw, theta = so.stable.information(BETA), np.zeros(2)
    pull, wave = h * np.tanh(y[:-1]), np.cos(y[:-1])
    for _ in range(200):
        eps, scale = shocks(y, h, *theta)
        g, slope = so.stable.derivatives(eps, BETA).d_y, pull / scale
        score = np.array([g @ slope, -(1 + eps * g) @ wave])
        information = np.array([one_draw.location * (slope @ slope), one_draw.scale * (wave @ wave)])
        theta += score / information
        if (score**2 / information).sum() < 1e-6:
            return theta, information**-0.5
    raise RuntimeError("the scoring steps did not converge")


def quasi(path: so.Path, rng: np.random.Generator) -> so.Estimate:
    return so.Estimate(*maximise(path.y, path.h))


def discretisation(path: so.Path, truth: Any, rng: np.random.Generator) -> Mapping[str, float]:
    """How far the estimate moves, in standard errors, when fresh noise is integrated 8 times as finely.

    `euler_error` is for the substeps of `simulate`, and `one_step_error` for a scheme with none.
    """
    finest = increments(path.n, 8 * SUBSTEPS, path.h, rng)

    def fitted(substeps: int) -> tuple[np.ndarray, np.ndarray]:
        jumps = finest.reshape(path.n, substeps, -1).sum(axis=2)
        return maximise(euler(jumps, path.h / substeps, **truth.to_dict()), path.h)

    best, stderr = fitted(8 * SUBSTEPS)
    schemes = {"euler_error": SUBSTEPS, "one_step_error": 1}
    return {name: np.linalg.norm((fitted(count)[0] - best) / stderr) for name, count in schemes.items()}
