"""Where each parameter lies in the vector theta. No other code knows a position."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, finite_number, positive_number
from stableou.base.errors import InputError
from stableou.stable.domain import BETA_MAX, BETA_MIN, SKEW_MAX

# The drift gives each step's mean, the shape its law, and the scale its size. They come in this order.
ParameterBlock = Literal["drift", "shape", "scale"]


@dataclass(frozen=True)
class Slot:
    """One entry of theta. A `logged` one is positive, and is optimised and studentised on the log scale."""

    name: str
    block: ParameterBlock
    lower: float = -math.inf
    upper: float = math.inf
    logged: bool = False
    # Where a search begins if nothing better is known, and the value if it is known.
    start: float = field(default=0.0, compare=False)
    fixed: float | None = None
    # Whether it is an entry of mu.
    covariate: bool = False

    def checked(self, value: object) -> float:
        number = (positive_number if self.logged else finite_number)(value, self.name)
        if not self.lower <= number <= self.upper:
            raise InputError(f"{self.name} must be from {self.lower} to {self.upper}, not {number}.")
        return number


LAM = Slot("lam", "drift")
BETA = Slot("beta", "shape", BETA_MIN, BETA_MAX, start=1.5)
SKEW = Slot("skew", "shape", -SKEW_MAX, SKEW_MAX)
SIGMA = Slot("sigma", "scale", 0.0, logged=True, start=1.0)
KEEP = Slot("keep", "scale", 0.0, 0.9999, start=0.9)
GAIN = Slot("gain", "scale", 0.0, 1.0, start=0.05)


_MU = re.compile(r"mu[1-9]\d*")


def mu_slots(q: int) -> list[Slot]:
    return [Slot(f"mu{k + 1}", "drift", covariate=True) for k in range(q)]


@dataclass(frozen=True)
class Layout:
    slots: tuple[Slot, ...]

    @staticmethod
    @cache
    def basic(q: int) -> "Layout":
        """The paper's (lam, mu..., beta, sigma), for q covariates."""
        return Layout((LAM, *mu_slots(q), BETA, SIGMA))

    @staticmethod
    def of(names: Iterable[str]) -> "Layout":
        """From the names alone, as stored results give them."""
        slots: list[Slot] = []
        for name in map(str, names):
            other = Slot(name, "scale" if BETA in slots else "drift", covariate=bool(_MU.fullmatch(name)))
            slots.append(next((slot for slot in (BETA, SKEW, SIGMA, KEEP, GAIN) if slot.name == name), other))
        return Layout(tuple(slots))

    @staticmethod
    def of_size(size: int) -> "Layout":
        """The paper's layout with so many entries."""
        return Layout.basic(size - Layout.basic(0).size)

    @cached_property
    def names(self) -> list[str]:
        return [slot.name for slot in self.slots]

    @property
    def size(self) -> int:
        return len(self.slots)

    @cached_property
    def q(self) -> int:
        return self.mu.stop - self.mu.start

    def place(self, name: str) -> int:
        return self.names.index(name)

    def block(self, name: str) -> ParameterBlock:
        return self.slots[self.place(name)].block

    def labels(self, covariates: Sequence[str]) -> list[str]:
        """The names, with each entry of mu called after its covariate."""
        labels = list(self.names)
        labels[self.mu] = covariates
        return labels

    def grouped(self, values: Array) -> dict[str, Any]:
        """The rows of `values` by name, with those of mu together in their place."""
        pairs: list[tuple[str, Any]] = list(zip(self.names, values.tolist(), strict=True))
        pairs[self.mu] = [] if "mu" in self.names else [("mu", values[self.mu])]
        return dict(pairs)

    @cached_property
    def lam(self) -> int:
        return self.place("lam")

    @cached_property
    def beta(self) -> int:
        return self.place("beta")

    @cached_property
    def sigma(self) -> int:
        return self.place("sigma")

    @cached_property
    def mu(self) -> slice:
        places = [i for i, slot in enumerate(self.slots) if slot.covariate]
        first = places[0] if places else self.drift.stop
        return slice(first, first + len(places))

    @cached_property
    def drift(self) -> slice:
        return slice(0, self._count("drift"))

    @cached_property
    def shape(self) -> slice:
        return slice(self.drift.stop, self.drift.stop + self._count("shape"))

    @cached_property
    def scale(self) -> slice:
        return slice(self.shape.stop, self.size)

    @cached_property
    def noise(self) -> slice:
        """The shape and the scale."""
        return slice(self.drift.stop, self.size)

    @cached_property
    def volatility(self) -> slice | None:
        """keep and gain, if the scale follows the residuals."""
        found = [(slot.name, slot.upper) for slot in self.slots[-2:]] == [
            (s.name, s.upper) for s in (KEEP, GAIN)
        ]
        return slice(self.size - 2, self.size) if found else None

    @cached_property
    def fixed(self) -> dict[int, float]:
        """The known values, by place."""
        return {i: slot.fixed for i, slot in enumerate(self.slots) if slot.fixed is not None}

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        return np.array([slot.fixed is None for slot in self.slots])

    @cached_property
    def lower(self) -> Array:
        return np.array([slot.lower for slot in self.slots])

    @cached_property
    def upper(self) -> Array:
        return np.array([slot.upper for slot in self.slots])

    @cached_property
    def logged(self) -> NDArray[np.bool_]:
        return np.array([slot.logged for slot in self.slots])

    def inside(self, theta: Array) -> Any:
        """Whether each row lies in the parameter space."""
        least, most = self._finite_ends
        return ((theta >= least) & (theta <= most)).all(axis=-1)

    @cached_property
    def _finite_ends(self) -> tuple[Array, Array]:
        least = np.where(self.logged, np.nextafter(self.lower, np.inf), self.lower)
        return np.nan_to_num(least), np.nan_to_num(self.upper)

    def at_edge(self, theta: Array) -> Any:
        """Whether each row has a free parameter at an end of its range."""
        return (((theta <= self.lower) | (theta >= self.upper)) & self._bounded).any(axis=-1)

    @cached_property
    def _bounded(self) -> NDArray[np.bool_]:
        return self.free & np.isfinite(self.upper)

    def _count(self, block: ParameterBlock) -> int:
        return sum(slot.block == block for slot in self.slots)
