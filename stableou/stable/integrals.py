"""Expectations under the stable law: the information integrals and fractional moments."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.stable.domain import BETA_MAX, BETA_MIN, checked_beta
from stableou.stable.table import information_table


class Information(NamedTuple):
    """With g and f the partials of the log density in y and beta, taken at a stable draw eps."""

    location: Any  # E g^2
    index: Any  # E f^2
    cross: Any  # E eps f g
    scale: Any  # E (1 + eps g)^2


def information(beta: ArrayLike) -> Information:
    """The four integrals in the Fisher information, at one beta or an array of them."""
    betas = finite_array(beta, "beta")
    outside = (betas < BETA_MIN) | (betas > BETA_MAX)
    if outside.any():
        checked_beta(betas[outside][0])
    values = integrals_at(*information_table(), betas.flatten())
    return Information(*values.reshape(len(values), *betas.shape))


@kernel
def integrals_at(edges: Array, coefficients: Array, betas: Array) -> Array:
    """A row for each field of `Information`, from the table's Chebyshev series. NaN outside its range."""
    values = np.zeros((coefficients.shape[2], len(betas)))
    for i in range(len(betas)):
        panel = 0
        while panel + 2 < len(edges) and betas[i] > edges[panel + 1]:
            panel += 1
        angle = 2 * math.atan2(math.sqrt(edges[panel + 1] - betas[i]), math.sqrt(betas[i] - edges[panel]))
        for degree in range(coefficients.shape[1]):
            chebyshev = math.cos(angle * degree)
            for field in range(len(values)):
                values[field, i] += chebyshev * coefficients[panel, degree, field]
    return values


def moment(order: float, beta: float) -> float:
    """E |J|^order, which is finite for -1 < order < beta.

    It is 2^a Gamma((a + 1)/2) Gamma(1 - a/beta) / (sqrt(pi) Gamma(1 - a/2)), with a the order.

    Example:
        >>> round(so.stable.moment(0.5, beta=1.0), 6)  # Cauchy's law has sqrt(2).
        1.414214
    """
    a, beta = finite_number(order, "order"), checked_beta(beta)
    if not -1 < a < beta:
        raise InputError(f"order must lie between -1 and beta = {beta} for the moment to be finite, not {a}.")
    return (
        2**a * math.gamma((a + 1) / 2) * math.gamma(1 - a / beta) / math.sqrt(math.pi) / math.gamma(1 - a / 2)
    )
