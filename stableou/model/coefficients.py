"""The coefficients in dY = (drift - rate Y) dt + exp(log_scale) dJ at some times, as functions of theta.

In the terms of the paper's Remark 2.4, the rate is -a, the drift is b and the log scale is log c.
"""

import inspect
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_number, for_kernels, real_array
from stableou.base.errors import InputError
from stableou.model.eta import exponential_moments
from stableou.model.path import Integrals
from stableou.model.piecewise_kernels import Term

# The relative step of a central difference, at which its error and rounding are both near 1e-10.
_DIFFERENCE = 2e-6


class Coefficient(Protocol):
    """One coefficient. Its values and slopes have an entry for each time, or one that serves all times."""

    @property
    def places(self) -> list[int]:
        """The places of its parameters in theta."""

    def value(self, theta: Array) -> Array:
        """Return its values at this theta."""

    def term(self, theta: Array) -> Term:
        """Return its values with their derivatives in its parameters, as the kernels take them."""


class Coefficients(NamedTuple):
    rate: Coefficient
    drift: Coefficient
    log_scale: Coefficient

    def check(self, theta: Array) -> None:
        """Refuse a theta at which a user's function is not defined."""
        for coefficient in self:
            if isinstance(coefficient, FromFunction):
                coefficient.check(theta)


@dataclass(frozen=True, eq=False)
class Linear:
    """The sum of each parameter times its row of `columns`. If `logged`, the first enters by its log."""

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
        return self._zeta(rate) @ theta[self.mu_places] / exponential_moments(rate * self.h, [0])[0]

    def term(self, theta: Array) -> Term:
        mu, rate = theta[self.mu_places], self.rate.value(theta)
        eta, minus_slope = exponential_moments(rate * self.h, [0, 1])
        by_mu = self._zeta(rate).T / eta
        value = mu @ by_mu
        by_rate = (self._zeta(rate, 1) @ mu + value * self.h * minus_slope) / eta
        slopes = np.vstack([by_mu, by_rate * self.rate.term(theta).rows])
        return Term(for_kernels(value), for_kernels(slopes), np.array(self.places, np.int64), False)

    def _zeta(self, rate: Array, derivative: int = 0) -> Array:
        return self.integrals.zeta(float(rate[0]) if len(rate) == 1 else rate[:, np.newaxis], derivative)


class UserFunction:
    """A user's a, b or c: `function(x, first, second=0.5)`, where x["t"] is the time and x[name] a column.

    Attributes:
        letter: "a", "b" or "c".
        starts: its parameters, with the values from which a fit starts: their defaults, or else 1.
        names: the names of those parameters.
        columns: the names of the columns that it reads.
    """

    def __init__(self, letter: str, function: Callable[..., ArrayLike]) -> None:
        self.letter, self.function = letter, function
        self.starts = _parameters_of(letter, function)
        self.names = list(self.starts)
        # One trial call shows which columns it reads. Any real trouble comes up again on the data.
        asked: dict[str, Array] = defaultdict(lambda: np.ones(2))
        with suppress(Exception), np.errstate(all="ignore"):
            function(asked, **self.starts)
        self.columns = [name for name in asked if name != "t"]
        if self._mixes_times():
            raise InputError(
                f"The function {letter} must give each time a value from that time's x alone. With a mean, "
                "a maximum or a lag over x, or with random numbers, forecasts would follow another model "
                "than the fit. Work that out beforehand, as a number or as a column."
            )

    def __call__(self, x: Mapping[str, Array], values: Sequence[float]) -> Array:
        """Return its value at each time in x, with these values of its parameters."""
        copies = {name: column.copy() for name, column in x.items()}
        try:
            with np.errstate(all="ignore"):
                returned = self.function(copies, **dict(zip(self.names, values, strict=True)))
        except (Exception, SystemExit) as error:
            raise InputError(f"The function {self.letter} raised {error!r}.") from error
        found = real_array(returned, f"What the function {self.letter} returns")
        if found.shape not in ((), x["t"].shape):
            raise InputError(
                f"The function {self.letter} must return one number for each time, not shape {found.shape}."
            )
        return np.broadcast_to(found, x["t"].shape)

    def _mixes_times(self) -> bool:
        """Return whether its values at some trial times change with the times around them."""
        x = {name: 0.3 + np.cos(np.arange(8.0) + k) ** 2 for k, name in enumerate(self.columns)}
        x["t"] = np.arange(1, 9) ** 2 / 70
        values = [start or 0.1 for start in self.starts.values()]
        try:
            whole, part = self(x, values), self({name: column[2:6] for name, column in x.items()}, values)
        except InputError:
            return False
        return not np.allclose(whole[2:6], part, rtol=1e-9, atol=0, equal_nan=True)


def _parameters_of(letter: str, function: Callable[..., ArrayLike]) -> dict[str, float]:
    try:
        _, *parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        raise InputError(
            f"{letter} must be a function {letter}(x, parameters...), not {function!r}."
        ) from None
    starts = {}
    for parameter in parameters:
        if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            raise InputError(
                f"The function {letter} must name each of its parameters, as in {letter}(x, level)."
            )
        default = 1.0 if parameter.default is parameter.empty else parameter.default
        starts[parameter.name] = finite_number(default, f"{letter}'s {parameter.name}")
    return starts


@dataclass(frozen=True, eq=False)
class FromFunction:
    """The coefficient that a user's function gives at the times and columns in x."""

    places: list[int]
    function: UserFunction
    x: Mapping[str, Array]

    def value(self, theta: Array) -> Array:
        found = self.function(self.x, theta[self.places].tolist())
        if self.function.letter == "c":
            with np.errstate(all="ignore"):
                return np.log(found)
        return -found if self.function.letter == "a" else found

    def term(self, theta: Array) -> Term:
        slopes = np.empty((len(self.places), len(self.x["t"])))
        for row, (place, start) in enumerate(zip(self.places, self.function.starts.values(), strict=True)):
            step = np.zeros(len(theta))
            step[place] = _DIFFERENCE * max(abs(theta[place]), 1e-2 * (abs(start) or 1.0))
            slopes[row] = (self.value(theta + step) - self.value(theta - step)) / (2 * step[place])
        return Term(for_kernels(self.value(theta)), slopes, np.array(self.places, np.int64), False)

    def check(self, theta: Array) -> None:
        """Refuse a function that is not finite here, or a c that is not positive."""
        undefined = ~np.isfinite(self.value(theta))
        if not undefined.any():
            return
        function, values, j = self.function, theta[self.places].tolist(), undefined.argmax()
        needed = "positive and finite" if function.letter == "c" else "finite"
        given = "".join(f", {name} = {value:g}" for name, value in zip(function.names, values, strict=True))
        raise InputError(
            f"The function {function.letter} must be {needed}, "
            f"but it is {function(self.x, values)[j]:g} at t = {self.x['t'][j]:g}{given}."
        )
