"""The start Y_0: a fixed number, or a draw that is independent of the noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stableou.base.checks import finite_number, positive_number
from stableou.base.errors import InputError
from stableou.model.covariates import build_by_name, number_if_written
from stableou.model.parameters import Parameters


class InitialLaw:
    """A law for Y_0. Its text names it in a study's results."""

    def check(self, theta: Parameters) -> None:
        """Refuse parameters for which the law does not exist."""

    def draw(self, rng: np.random.Generator) -> float:
        """Return one value of Y_0."""
        raise NotImplementedError


@dataclass
class Normal(InitialLaw):
    mean: float = 0.0
    sd: float = 1.0

    def __post_init__(self) -> None:
        self.mean = finite_number(self.mean, "The mean of y0")
        self.sd = positive_number(self.sd, "The sd of y0")

    def __str__(self) -> str:
        return f"normal({self.mean!r}, {self.sd!r})"

    def draw(self, rng: np.random.Generator) -> float:
        return rng.normal(self.mean, self.sd)


@dataclass
class Uniform(InitialLaw):
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        self.low = finite_number(self.low, "The low end of y0")
        self.high = finite_number(self.high, "The high end of y0")
        if self.low >= self.high:
            raise InputError(f"A uniform y0 needs low below high, not {self.low:g} and {self.high:g}.")

    def __str__(self) -> str:
        return f"uniform({self.low!r}, {self.high!r})"

    def draw(self, rng: np.random.Generator) -> float:
        return rng.uniform(self.low, self.high)


@dataclass
class Stationary(InitialLaw):
    """The stationary law with X held at X_0: mu.X_0/lam + sigma (lam beta)^(-1/beta) J_1.

    It depends on the model, so the simulator draws from it.
    """

    def __str__(self) -> str:
        return "stationary"

    def check(self, theta: Parameters) -> None:
        if theta.lam <= 0:
            raise InputError(f"A stationary y0 needs a positive lam, not {theta.lam:g}.")


@dataclass
class Drawn(InitialLaw):
    """A user's `function(rng)`."""

    function: Callable[[np.random.Generator], float]

    def draw(self, rng: np.random.Generator) -> float:
        return finite_number(self.function(rng), "The value that y0 returns")


_LAWS: dict[str, Callable[..., InitialLaw]] = {"stationary": Stationary, "normal": Normal, "uniform": Uniform}


def start(spec: Any) -> float | InitialLaw:
    """Return a number, or the law for a name, a mapping of `name` and options, or a function of rng."""
    spec = number_if_written(spec)
    if isinstance(spec, InitialLaw):
        return spec
    if isinstance(spec, str | Mapping):
        return build_by_name(spec, _LAWS, "random y0")
    return Drawn(spec) if callable(spec) else finite_number(spec, "y0")
