"""From the score and Hessian of the standardised regression to those in theta = (lam, mu, beta, sigma)."""

import math

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import kernel

# `weights` holds, for each row, b/mu and its first two derivatives in lam.


@kernel
def jacobians(theta: Array, h: float, weights: Array, scale_gradients: Array) -> Array:
    """The derivatives of (a, b, beta, log s) in theta."""
    rows, size = theta.shape
    found = np.zeros((rows, size, size))
    for row in range(rows):
        jacobian = found[row]
        jacobian[0, 0] = -h * math.exp(-theta[row, 0] * h)
        for i in range(1, size - 2):
            jacobian[i, 0], jacobian[i, i] = theta[row, i] * weights[row, 1], weights[row, 0]
        jacobian[-2, -2] = 1.0
        jacobian[-1, 0] = scale_gradients[row, 0]
        jacobian[-1, -2], jacobian[-1, -1] = scale_gradients[row, 1], scale_gradients[row, 2]
    return found


@kernel
def curvatures(
    theta: Array, h: float, weights: Array, scale_hessians: Array, forward: Array, scores: Array
) -> Array:
    """The part of the Hessian that comes from the bend of the map: each score times a second derivative."""
    rows, size = theta.shape
    found, scale_places = np.zeros((rows, size, size)), (0, size - 2, size - 1)
    for row in range(rows):
        curvature = found[row]
        for i in range(size - 2):
            score = 0.0
            for j in range(size - 2):
                score += scores[row, j] * forward[row, j, i]
            if i == 0:
                curvature[0, 0] = score * h * h * math.exp(-theta[row, 0] * h)
            else:
                curvature[0, 0] += score * theta[row, i] * weights[row, 2]
                curvature[0, i] = curvature[i, 0] = score * weights[row, 1]
        for i in range(3):
            for j in range(3):
                curvature[scale_places[i], scale_places[j]] += scores[row, -1] * scale_hessians[row, i, j]
    return found
