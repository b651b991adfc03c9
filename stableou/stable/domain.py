"""The arguments that the functions of the stable law accept."""

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number, for_kernels, real_array
from stableou.base.errors import InputError

BETA_MIN, BETA_MAX = 0.2, 1.999
SKEWED_BETA_MIN = 0.6
SKEW_MAX = 0.99


def checked_beta(beta: object) -> float:
    """beta as a float, if the symmetric law's table covers it."""
    value = finite_number(beta, "beta")
    if not BETA_MIN <= value <= BETA_MAX:
        raise InputError(f"beta must be from {BETA_MIN} to {BETA_MAX}, not {value}.")
    return value


def checked_shape(beta: object, skew: object) -> tuple[float, float]:
    """beta and skew as floats, if the skewed law's table covers them."""
    beta, skew = finite_number(beta, "beta"), finite_number(skew, "skew")
    if abs(skew) > SKEW_MAX:
        raise InputError(f"skew must be from {-SKEW_MAX} to {SKEW_MAX}, not {skew}.")
    if not SKEWED_BETA_MIN <= beta <= BETA_MAX:
        raise InputError(f"beta must be from {SKEWED_BETA_MIN} to {BETA_MAX} in the skewed law, not {beta}.")
    return beta, skew


def checked_points(values: ArrayLike, name: str) -> tuple[Array, tuple[int, ...]]:
    """A flat array fit for the kernels, and the shape it had. Infinities pass; NaN is an error."""
    array = real_array(values, name)
    if np.isnan(array).any():
        finite_array(np.where(np.isinf(array), 0.0, array), name)
    return for_kernels(array.ravel()), array.shape


def checked_probabilities(p: ArrayLike) -> tuple[Array, tuple[int, ...]]:
    """The same for numbers from 0 to 1."""
    flat, shape = checked_points(p, "p")
    outside = (flat < 0) | (flat > 1)
    if outside.any():
        raise InputError(f"p must be a probability, from 0 to 1, not {flat[outside][0]}.")
    return flat, shape
