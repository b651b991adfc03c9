"""The constant, the linear trend and the step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stableou.base.checks import Array, finite_number
from stableou.base.errors import InputError
from stableou.model.covariates.pieces import Lines
from stableou.model.steps import exponential_moments


@dataclass
class Constant:
    """X = 1."""

    name = "constant"
    constant = True

    def order(self, n: int, T: float) -> float | None:
        return 1.0

    def values(self, n: int, T: float) -> Array:
        return np.ones(n + 1)

    def at_times(self, t: Array, T: float) -> Array:
        return np.ones(len(t))

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return np.array(Lines(T / n, np.ones(n)).moments(rate, orders))


@dataclass
class Trend:
    """X = t/T."""

    name = "trend"
    constant = False

    def order(self, n: int, T: float) -> float | None:
        return 1.0

    def values(self, n: int, T: float) -> Array:
        return np.arange(n + 1.0) / n

    def at_times(self, t: Array, T: float) -> Array:
        return t / T

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return np.array(Lines(T / n, np.arange(1.0, n + 1) / n, 1 / n).moments(rate, orders))


@dataclass
class StepFunction:
    """X = 0 before the time `at` T, and 1 from then on."""

    at: float = 0.5
    name = "step"
    constant = False

    def __post_init__(self) -> None:
        self.at = finite_number(self.at, "The step's option 'at'")
        if not 0 < self.at < 1:
            raise InputError(f"The step's option 'at' is a fraction of T, between 0 and 1, not {self.at:g}.")

    def order(self, n: int, T: float) -> float | None:
        return 1.0 if self._position(n).is_integer() else None

    def values(self, n: int, T: float) -> Array:
        return (np.arange(n + 1) >= self._position(n)).astype(np.float64)

    def at_times(self, t: Array, T: float) -> Array:
        return (t / T >= self.at * (1 - 1e-14)).astype(np.float64)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        position = self._position(n)
        first_whole = math.ceil(position)
        share = first_whole - position
        result = np.zeros((len(orders), n))
        result[:, first_whole:] = exponential_moments(rate, orders)[:, np.newaxis]
        result[:, first_whole - 1] = share ** (np.array(orders) + 1) * exponential_moments(
            rate * share, orders
        )
        return result

    def _position(self, n: int) -> float:
        """The time of the jump, in steps. In doubles 0.07 * 100 is not 7, but it is meant to be."""
        position = self.at * n
        return float(round(position)) if math.isclose(position, round(position), rel_tol=1e-14) else position
