"""The norming phi_n, under which the likelihood is locally quadratic."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, length_of_time, positive_number
from stableou.base.errors import InputError
from stableou.model.parameters import Parameters, checked_parameters

# The shape of the block for (beta, sigma). "diagonal" is not admissible: its limit is singular.
Norming = Literal["lower", "upper", "diagonal"]

# The limits (phi_11, phi_12; s_21, s_22): each norming's action on (beta, log s), times sqrt(n).
_LIMITS = {"lower": [[1, 0], [0, 1]], "upper": [[0, 1], [1, 0]], "diagonal": [[0, 0], [1, 1]]}


def drift_rate(beta: float, n: float, T: float) -> float:
    """Return r_n = sqrt(n) h^(1 - 1/beta), the rate for lam and mu."""
    return math.sqrt(n) * (T / n) ** (1 - 1 / beta)


def log_scale_slope(beta: float, h: float) -> float:
    """Return log(1/h)/beta^2, the derivative of log(sigma h^(1/beta)) in beta.

    Because it grows with n, beta and sigma are nearly confounded.
    """
    return -math.log(h) / beta**2


def norming(theta: Parameters, n: int, T: float = 1.0, kind: Norming = "lower") -> Array:
    """The (p, p) matrix phi_n(theta): an efficient estimator's error is of the order phi_n v.

    Example:
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0)
        >>> phi = so.norming(theta, n=4096)
        >>> round(float(1 / phi[0, 0]), 6)  # The drift's rate, sqrt(n) h^(1 - 1/beta).
        4.0
    """
    theta, n_steps, T = checked_parameters(theta), positive_number(n, "n"), length_of_time(T, "T")
    norming_limit(kind)
    if kind != "lower" and n_steps <= T:
        raise InputError(f"The {kind} norming divides by log(1/h), so it needs a step h below 1.")
    slope, sigma = log_scale_slope(theta.beta, T / n_steps), theta.sigma
    if kind == "lower":
        block = [[1, 0], [-sigma * slope, sigma]]
    elif kind == "upper":
        block = [[1 / slope, 1], [0, -sigma * slope]]
    else:
        block = [[1 / slope, 0], [0, sigma]]
    matrix = np.eye(theta.layout.size) / drift_rate(theta.beta, n, T)
    matrix[theta.layout.noise, theta.layout.noise] = np.array(block) / math.sqrt(n_steps)
    return matrix


def norming_limit(kind: Norming) -> Array:
    """Return the paper's 2 x 2 matrix of limits, phi-bar."""
    if kind not in _LIMITS:
        raise InputError(f"The norming's kind must be 'lower', 'upper' or 'diagonal', not {kind!r}.")
    return np.array(_LIMITS[kind], dtype=np.float64)


def local_alternative(theta: Parameters, v: ArrayLike, n: int, T: float) -> Parameters:
    """Return theta + phi_n v, under the lower-triangular norming."""
    direction, phi = finite_array(v, "local"), norming(theta, n, T)
    if direction.shape != (len(phi),):
        raise InputError(
            f"local must have {len(phi)} entries (lam, mu..., beta, sigma), not {direction.size}."
        )
    moved = theta.to_array() + phi @ direction
    try:
        return checked_parameters(Parameters.from_array(moved, theta.layout))
    except InputError as error:
        raise InputError(
            f"local = {direction.tolist()} leaves the parameter space at n = {n}: {error}"
        ) from None
