"""The coefficients in dY = (push - rate Y) dt + exp(log_scale) dJ at some times, as functions of theta."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.base.errors import InputError
from stableou.model.path import Integrals
from stableou.model.steps import eta
from stableou.model.varying.functions import OwnFunction
from stableou.model.varying.loops import Term

# The relative step of a central difference, at which its error and rounding are both near 1e-10.
_DIFFERENCE = 2e-6


class Coefficient(Protocol):
    """Values and slopes have one entry for each time, or a single one if that serves all times."""

    @property
    def places(self) -> list[int]:
        """Those of its parameters in theta."""

    def value(self, theta: Array) -> Array: ...

    def term(self, theta: Array) -> Term:
        """With its slopes."""


class Coefficients(NamedTuple):
    rate: Coefficient
    push: Coefficient
    log_scale: Coefficient


@dataclass(frozen=True, eq=False)
class Linear:
    """The sum of each parameter, or of its logarithm if it is `logged`, times its row of `columns`."""

    places: list[int]
    columns: Array
    logged: bool = False

    def value(self, theta: Array) -> Array:
        weights = theta[self.places]
        if self.logged:
            weights[0] = np.log(weights[0])
        return weights[0] * self.columns[0] if len(weights) == 1 else weights @ self.columns

    def term(self, theta: Array) -> Term:
        return Term(np.empty(0), for_kernels(self.columns), np.array(self.places, np.int64), self.logged)


@dataclass(frozen=True, eq=False)
class WeightedMean:
    """mu.X for covariates that move within a step: mu.zeta_j(rate)/eta(rate h).

    That is the mean of mu.X over the step, weighted by what is left of it at the end. Held over the step, it
    gives the exact transition.
    """

    mu_places: list[int]
    integrals: Integrals
    rate: Coefficient
    h: Array

    @property
    def places(self) -> list[int]:
        return [*self.mu_places, *self.rate.places]

    def value(self, theta: Array) -> Array:
        rate = self.rate.value(theta)
        return self._zeta(rate) @ theta[self.mu_places] / eta(rate * self.h)

    def term(self, theta: Array) -> Term:
        mu, rate = theta[self.mu_places], self.rate.value(theta)
        weight = eta(rate * self.h)
        by_mu = self._zeta(rate).T / weight
        value = mu @ by_mu
        by_rate = (self._zeta(rate, 1) @ mu - value * self.h * eta(rate * self.h, 1)) / weight
        slopes = np.vstack([by_mu, by_rate * self.rate.term(theta).rows])
        return Term(for_kernels(value), for_kernels(slopes), np.array(self.places, np.int64), False)

    def _zeta(self, rate: Array, derivative: int = 0) -> Array:
        return self.integrals.zeta(float(rate[0]) if len(rate) == 1 else rate[:, np.newaxis], derivative)


@dataclass(frozen=True, eq=False)
class Own:
    """From the user's a, b or c: the rate is -a, the push b, and the log scale log c."""

    places: list[int]
    function: OwnFunction
    x: Mapping[str, Array]

    def value(self, theta: Array) -> Array:
        found = self.function(self.x, theta[self.places].tolist())
        with np.errstate(all="ignore"):
            return (
                -found
                if self.function.letter == "a"
                else np.log(found)
                if self.function.letter == "c"
                else found
            )

    def term(self, theta: Array) -> Term:
        slopes = np.empty((len(self.places), len(self.x["t"])))
        for row, (place, (_, start)) in enumerate(zip(self.places, self.function.starts, strict=True)):
            step = np.zeros(len(theta))
            step[place] = _DIFFERENCE * (
                max(abs(theta[place]), 1e-2 * abs(start)) if start else max(abs(theta[place]), 1e-2)
            )
            slopes[row] = (self.value(theta + step) - self.value(theta - step)) / (2 * step[place])
        return Term(for_kernels(self.value(theta)), slopes, np.array(self.places, np.int64), False)

    def check(self, theta: Array) -> None:
        """Refuse a function that is not finite here, or a c that is not positive."""
        letter, values = self.function.letter, theta[self.places].tolist()
        undefined = ~np.isfinite(self.value(theta))
        if undefined.any():
            j = undefined.argmax()
            given = "".join(
                f", {name} = {value:g}" for name, value in zip(self.function.names, values, strict=True)
            )
            raise InputError(
                f"The function {letter} must be {'positive and finite' if letter == 'c' else 'finite'}, "
                f"but it is {self.function(self.x, values)[j]:g} at t = {self.x['t'][j]:g}{given}."
            )


def check_own(coefficients: Coefficients, theta: Array) -> None:
    for coefficient in coefficients:
        if isinstance(coefficient, Own):
            coefficient.check(theta)
