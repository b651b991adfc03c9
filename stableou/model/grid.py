"""The covariates on an even grid: their values, and the paper's zeta_j(lam)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, finite_number, length_of_time, whole_number
from stableou.base.errors import InputError
from stableou.model.covariates import Covariate
from stableou.model.path import Integrals, StepIndex

# Phases are reduced in doubles, which hold n^2 exactly up to here.
MAX_STEPS = 50_000_000
# Up to this |lam h|, zeta is summed from its power series, if so many of its coefficients are enough.
_SERIES_RADIUS = 0.25
_MOST_COEFFICIENTS = 2**24


class CovariateGrid:
    """The covariates on the grid t_j = j T/n. It serves as a simulated path's `integrals`."""

    def __init__(self, covariates: Sequence[Covariate], n: int, T: float) -> None:
        self.covariates = tuple(covariates)
        self.n = whole_number(n, "n", 1, MAX_STEPS)
        self.T = length_of_time(T, "T")
        self.h = self.T / self.n
        # A fit asks for zeta at many lam, and these spare it all integration but the first.
        self._moments_at_zero = np.empty((0, self.n, len(self.covariates)))

    @property
    def constant(self) -> bool:
        return all(covariate.constant for covariate in self.covariates)

    @property
    def order(self) -> float | None:
        """The kappa that all the covariates share, or None if one of them has none."""
        orders = [covariate.order(self.n, self.T) for covariate in self.covariates]
        return None if None in orders else min(filter(None, orders), default=1.0)

    def values(self) -> Array:
        """Return X at the grid points, of shape (n + 1, q)."""
        x = np.empty((self.n + 1, len(self.covariates)))
        for column, covariate in enumerate(self.covariates):
            x[:, column] = covariate.values(self.n, self.T)
        return x

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        """Return the (n, q) array of zeta_j(lam), or its first or second derivative in lam."""
        if derivative not in (0, 1, 2):
            raise InputError(f"zeta's derivative must be 0, 1 or 2, not {derivative!r}.")
        if np.ndim(lam):
            raise InputError(
                "With a rate of reversion that varies, a simulated path's covariates can be 'sampled' or "
                "'averaged', but not 'continuous'."
            )
        rate, factor = finite_number(lam, "lam") * self.h, (-self.h) ** derivative
        if abs(rate) <= _SERIES_RADIUS:
            # A moment of order d is the sum over k of (-rate)^k/k! times that of order d + k at the rate 0.
            weights = factor * _exponential_series(-rate)
            terms = derivative + len(weights)
            if terms * self.n * len(self.covariates) <= _MOST_COEFFICIENTS:
                return np.einsum("k,kjq->jq", weights, self._series(terms)[derivative:])
        zeta = self._moments(rate, [derivative])[0]
        zeta *= factor
        return zeta

    def over(self, steps: StepIndex) -> Integrals:
        return _SomeSteps(self, np.arange(self.n)[steps])

    def drift(self, lam: float, mu: Array) -> Array:
        """Return mu.zeta_j(lam) h for each step. It takes one covariate at a time, to save memory."""
        total = np.zeros(self.n)
        for coefficient, covariate in zip(mu, self.covariates, strict=True):
            column = covariate.moments(lam * self.h, [0], self.n, self.T)[0]
            column *= coefficient * self.h
            total += column
        return total

    def check_independent(self) -> None:
        """Refuse covariates whose coefficients this grid cannot tell apart."""
        x = self.values()[:-1]
        with np.errstate(over="ignore"):
            lengths = np.linalg.norm(x, axis=0)
        # Only a column whose squares overflow is refused. That takes about 1e154 / sqrt(n).
        if np.isinf(lengths).any():
            column = int(lengths.argmax())
            name = self.covariates[column].name
            raise InputError(f"Covariate {column + 1} ({name}) exceeds 1e140. Give it a larger unit.")
        unexplained = np.abs(np.diag(np.linalg.qr(x, mode="r")))
        for column, covariate in enumerate(self.covariates):
            if column >= len(unexplained) or unexplained[column] <= 1e-10 * lengths[column]:
                raise InputError(
                    f"Covariate {column + 1} ({covariate.name}) is zero or collinear with those before it "
                    f"at n = {self.n}, so its coefficient cannot be estimated."
                )

    def _series(self, terms: int) -> Array:
        """Return the moments at the rate 0 of the orders below `terms`."""
        kept = self._moments_at_zero  # It is read once, since paths in other threads may share the grid.
        if terms > len(kept):
            kept = np.concatenate([kept, self._moments(0.0, range(len(kept), terms))])
            self._moments_at_zero = kept
        return kept[:terms]

    def _moments(self, rate: float, orders: Sequence[int]) -> Array:
        moments = np.empty((len(orders), self.n, len(self.covariates)))
        for column, covariate in enumerate(self.covariates):
            moments[:, :, column] = covariate.moments(rate, orders, self.n, self.T)
        return moments


def _exponential_series(x: float) -> Array:
    """Return the terms x^k/k! that are above rounding."""
    terms, term = [], 1.0
    while abs(term) > 1e-17:
        terms.append(term)
        term *= x / len(terms)
    return np.array(terms)


@dataclass(frozen=True, eq=False)
class _SomeSteps:
    grid: CovariateGrid
    steps: NDArray[np.int64]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return self.grid.zeta(lam, derivative)[self.steps]

    def over(self, steps: StepIndex) -> Integrals:
        return _SomeSteps(self.grid, self.steps[steps])
