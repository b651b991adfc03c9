"""The parameter theta = (lam, mu, beta, sigma)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number, positive_number
from stableou.base.errors import InputError
from stableou.stable.domain import checked_beta


def parameter_names(q: int) -> list[str]:
    """The names of theta's entries, in order, for q covariates."""
    return ["lam", *(f"mu{k + 1}" for k in range(q)), "beta", "sigma"]


@dataclass(frozen=True, init=False, eq=False)
class Parameters:
    """The parameters of dY = (mu.X - lam Y) dt + sigma dJ, where J is symmetric beta-stable."""

    lam: float
    mu: Array
    beta: float
    sigma: float

    def __init__(self, lam: float, mu: ArrayLike, beta: float, sigma: float) -> None:
        coefficients = np.atleast_1d(finite_array(mu, "mu"))
        if coefficients.ndim != 1:
            raise InputError(f"mu must be a flat list, one number for each covariate, not {mu!r}.")
        scale = positive_number(sigma, "sigma")
        self._hold(np.concatenate([[finite_number(lam, "lam")], coefficients, [checked_beta(beta), scale]]))

    @classmethod
    def from_array(cls, values: ArrayLike) -> Self:
        """Name the entries of a vector, unchecked: it may hold standard errors, or NaN."""
        named = cls.__new__(cls)
        named._hold(np.array(values, dtype=np.float64))
        return named

    def to_array(self) -> Array:
        """The vector (lam, mu..., beta, sigma)."""
        return np.concatenate([[self.lam], self.mu, [self.beta, self.sigma]])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and np.array_equal(self.to_array(), other.to_array())

    def __hash__(self) -> int:
        return hash(tuple(self.to_array()))

    def _hold(self, values: Array) -> None:
        values.flags.writeable = False
        vars(self).update(
            lam=float(values[0]), mu=values[1:-2], beta=float(values[-2]), sigma=float(values[-1])
        )


def checked_parameters(theta: object) -> Parameters:
    """`theta` if it lies in the parameter space, which one made by `from_array` need not."""
    if not isinstance(theta, Parameters):
        raise InputError(f"theta must be a Parameters(lam, mu, beta, sigma), not {theta!r}.")
    return Parameters(theta.lam, theta.mu, theta.beta, theta.sigma)
