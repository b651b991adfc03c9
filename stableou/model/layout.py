"""Where each parameter lies in the vector theta. No other code knows a position."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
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
        """Return the value as a number, or refuse it if it lies outside the bounds."""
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

_NOISE_SLOTS = {slot.name: slot for slot in (BETA, SKEW, SIGMA, KEEP, GAIN)}
_MU = re.compile(r"mu[1-9]\d*")


def mu_slots(q: int) -> list[Slot]:
    return [Slot(f"mu{k + 1}", "drift", covariate=True) for k in range(q)]


@dataclass(frozen=True)
class Layout:
    """The entries of theta, in order.

    `lam`, `beta` and `sigma` are places in theta, and `mu`, `drift`, `shape`, `scale` and `noise` are slices
    of it. `free`, `lower`, `upper` and `logged` are arrays with an entry for each parameter.
    """

    slots: tuple[Slot, ...]

    @staticmethod
    @cache
    def basic(q: int) -> "Layout":
        """Return the paper's (lam, mu..., beta, sigma), for q covariates."""
        return Layout((LAM, *mu_slots(q), BETA, SIGMA))

    @staticmethod
    def of(names: Iterable[str]) -> "Layout":
        """Return the layout with these names, as stored results give them. Unknown ones have no bounds."""
        slots: list[Slot] = []
        for name in map(str, names):
            block: ParameterBlock = "scale" if BETA in slots else "drift"
            slots.append(_NOISE_SLOTS.get(name) or Slot(name, block, covariate=bool(_MU.fullmatch(name))))
        return Layout(tuple(slots))

    @staticmethod
    def of_size(size: int) -> "Layout":
        """Return the paper's layout with so many entries."""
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
        """Return the names, with each entry of mu called after its covariate."""
        labels = list(self.names)
        labels[self.mu] = covariates
        return labels

    def grouped(self, values: Array) -> dict[str, Any]:
        """Return the rows of `values` by name, with those of mu together in their place."""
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
        last_two = [replace(slot, fixed=None) for slot in self.slots[-2:]]
        return slice(self.size - 2, self.size) if last_two == [KEEP, GAIN] else None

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

    def inside(self, theta: Array) -> NDArray[np.bool_] | np.bool_:
        """Return whether each row lies in the parameter space."""
        above = np.where(self.logged, theta > self.lower, theta >= self.lower)
        return (above & (theta <= self.upper) & np.isfinite(theta)).all(axis=-1)

    def at_edge(self, theta: Array) -> NDArray[np.bool_] | np.bool_:
        """Return whether each row has a free, bounded parameter at an end of its range."""
        at_edge = np.zeros(theta.shape[:-1], dtype=bool)
        for place, slot in enumerate(self.slots):
            if slot.fixed is None and slot.upper < math.inf:
                values = theta[..., place]
                at_edge |= (values <= slot.lower) | (values >= slot.upper)
        return at_edge[()]

    def _count(self, block: ParameterBlock) -> int:
        return sum(slot.block == block for slot in self.slots)
