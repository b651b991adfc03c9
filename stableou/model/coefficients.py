"""A user's own function for a coefficient of the extended model."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from stableou.base.checks import Array, finite_number, for_kernels, real_array
from stableou.base.errors import InputError
from stableou.model.eta import eta
from stableou.model.path import Integrals
from stableou.model.piecewise_kernels import Term


@dataclass(frozen=True)
class UserFunction:
    """`function(x, first, second=0.5, ...)`, where x["t"] is the time and x[name] is a column.

    Its further arguments are its parameters. A fit starts each from its default, or else from 1.
    """

    letter: str
    function: Callable[..., Any]
    starts: tuple[tuple[str, float], ...]
    columns: tuple[str, ...]

    @classmethod
    def of(cls, letter: str, function: Any) -> Self:
        try:
            _, *arguments = inspect.signature(function).parameters.values()
        except (TypeError, ValueError):
            raise InputError(
                f"{letter} must be a function {letter}(x, parameters...), not {function!r}."
            ) from None
        if any(each.kind not in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) for each in arguments):
            raise InputError(
                f"The function {letter} must name each of its parameters, as in {letter}(x, level)."
            )
        starts = {
            each.name: 1.0
            if each.default is each.empty
            else finite_number(each.default, f"{letter}'s {each.name}")
            for each in arguments
        }
        # One trial call shows which columns it reads. Any real trouble comes up again on the data.
        asked = _Asked()
        with suppress(Exception), np.errstate(all="ignore"):
            function(asked, **starts)
        own = cls(letter, function, tuple(starts.items()), tuple(name for name in asked if name != "t"))
        if own.mixes_times():
            raise InputError(
                f"The function {letter} must give each time a value from that time's x alone. With a mean, "
                "a maximum or a lag over x, or with random numbers, forecasts would follow another model "
                "than the fit. Work that out beforehand, as a number or as a column."
            )
        return own

    def mixes_times(self) -> bool:
        """Whether its values at some trial times change with the times around them."""
        x = {name: 0.3 + np.cos(np.arange(8.0) + k) ** 2 for k, name in enumerate(self.columns)}
        x["t"], values = np.arange(1, 9) ** 2 / 70, [start or 0.1 for _, start in self.starts]
        with suppress(InputError):
            whole, part = self(x, values), self({name: own[2:6] for name, own in x.items()}, values)
            return not np.allclose(whole[2:6], part, rtol=1e-9, atol=0, equal_nan=True)
        return False

    @property
    def names(self) -> list[str]:
        return [name for name, _ in self.starts]

    def __call__(self, x: Mapping[str, Array], values: Sequence[float]) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = self.function(
                    {name: own.copy() for name, own in x.items()},
                    **dict(zip(self.names, values, strict=True)),
                )
        except (Exception, SystemExit) as error:
            raise InputError(f"The function {self.letter} raised {error!r}.") from error
        found = real_array(found, f"What the function {self.letter} returns")
        if found.shape not in ((), x["t"].shape):
            raise InputError(
                f"The function {self.letter} must return one number for each time, not shape {found.shape}."
            )
        return np.broadcast_to(found, x["t"].shape)


class _Asked(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, np.ones(2))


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
    drift: Coefficient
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
    function: UserFunction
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
