"""What a covariate offers, and the one that a user's name, mapping, function or values stand for."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.model.covariates.polynomials import Constant, StepFunction, Trend
from stableou.model.covariates.supplied import Function, Tabulated
from stableou.model.covariates.waves import Cosine, Rough, checked_kappa
from stableou.model.options import build


@runtime_checkable
class Covariate(Protocol):
    """One non-random function of time. The grid is t_j = j h, with h = T/n."""

    @property
    def name(self) -> str: ...

    @property
    def constant(self) -> bool: ...

    def order(self, n: int, T: float) -> float | None:
        """The kappa for which the mean of X over a step is within O(h^kappa) of its left end, if any."""

    def values(self, n: int, T: float) -> Array:
        """X at the n + 1 grid points."""

    def at_times(self, t: Array, T: float) -> Array:
        """X at any times."""

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        """For each order k and step j, the integral of u^k exp(-rate u) X(t_j - u h) over 0 < u < 1.

        With rate = lam h, this is the k-th derivative of zeta_j(lam), divided by (-h)^k.
        """


KINDS: dict[str, Callable[..., Covariate]] = {
    "constant": Constant,
    "trend": Trend,
    "cosine": Cosine,
    "step": StepFunction,
    "rough": Rough,
    "function": Function,
    "table": Tabulated,
}


def covariate(spec: Any) -> Covariate:
    """The covariate for a name, a mapping of `name` and options, a function of t, or evenly spaced values."""
    if isinstance(spec, Mapping) and "name" not in spec and {"function", "x"} & set(spec):
        spec = {"name": "function" if "function" in spec else "table", **spec}
    if isinstance(spec, str | Mapping):
        return build(spec, KINDS, "covariate")
    if hasattr(spec, "moments"):
        return spec
    if callable(spec):
        return Function(spec)
    if isinstance(spec, Iterable):
        return Tabulated(spec)  # type: ignore[arg-type]
    raise InputError(f"A covariate is a name, a mapping, a function or a list of values, not {spec!r}.")


def covariate_list(specs: Any, kappa: float | None = None) -> list[Covariate]:
    """The covariates for one spec, a list of them, or an array with a column for each.

    `kappa` goes to each `rough` that has none of its own.
    """
    if hasattr(specs, "shape"):
        specs = list(np.atleast_2d(np.asarray(specs).T))
    elif not isinstance(specs, list | tuple) or (specs and all(isinstance(spec, Real) for spec in specs)):
        specs = [specs]
    kappa = None if kappa is None else checked_kappa(kappa)
    return [Rough(kappa) if built == Rough() else built for built in map(covariate, specs)]


def follows_kappa(specs: Any) -> bool:
    """Whether the factor kappa changes any of these covariates."""
    return Rough() in covariate_list(specs)
