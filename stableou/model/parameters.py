"""The parameter theta = (lam, mu, beta, sigma)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.checks import Array, finite_array, finite_number, positive_number
from stableou.base.errors import InputError
from stableou.model.layout import Layout
from stableou.stable.domain import checked_beta

# The order of the parameters by the first word of their names. Any others come last.
_ORDER = ["lam", "mu", "baseline", "beta", "skew", "sigma", "keep", "gain"]


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Parameters:
    """The parameters of dY = (mu.X - lam Y) dt + sigma dJ, where J is beta-stable.

    Those that a `Model` adds go by name, as in `skew=0.5` or `sigma_load=0.2`, and become attributes too.

    Example:
        >>> import stableou as so
        >>> so.Parameters(lam=1.0, mu=[2.0], beta=1.5, sigma=1.0, skew=0.5).to_dict()
        {'lam': 1.0, 'mu1': 2.0, 'beta': 1.5, 'skew': 0.5, 'sigma': 1.0}
    """

    # These are kept out of vars(theta), which holds the constructor's arguments.
    __slots__ = ("__dict__", "_values", "layout")

    lam: float
    mu: Array
    beta: float
    sigma: float
    if TYPE_CHECKING:
        layout: Layout
        _values: Array

    def __init__(self, lam: float, mu: ArrayLike, beta: float, sigma: float, **others: float) -> None:
        sigma = positive_number(sigma, "sigma")
        given = named_values({"sigma": sigma, "lam": lam, "mu": mu, "beta": beta, **others}, "theta")
        if given["beta"] != 2:
            checked_beta(given["beta"])
        layout = Layout.of(sorted(given, key=_rank)) if others else Layout.basic(np.size(mu))
        _hold(self, np.array([given[name] for name in layout.names]), layout)

    @classmethod
    def from_array(cls, values: ArrayLike, layout: Layout | None = None) -> Self:
        """Name the entries of a vector, unchecked: it may hold standard errors, or NaN."""
        named, vector = cls.__new__(cls), np.array(values, dtype=np.float64)
        _hold(named, vector, layout or Layout.of_size(len(vector)))
        return named

    def to_array(self) -> Array:
        """Return the vector (lam, mu..., beta, sigma)."""
        return self._values.copy()

    def to_dict(self) -> dict[str, float]:
        """Return each number by its name. The entries of mu are mu1, mu2 and so on."""
        return dict(zip(self.layout.names, self.to_array().tolist(), strict=True))

    def __repr__(self) -> str:
        return f"Parameters({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameters) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(frozenset(self._values.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return self.from_array, (self.to_array(), self.layout)


def _rank(name: str) -> int:
    word = name.split("_")[0].rstrip("0123456789")
    return _ORDER.index(word) if word in _ORDER else len(_ORDER)


def _hold(theta: Parameters, values: Array, layout: Layout) -> None:
    """Set the attributes of a new Parameters, which is frozen."""
    values.flags.writeable = False
    object.__setattr__(theta, "layout", layout)
    object.__setattr__(theta, "_values", values)
    vars(theta).update(layout.grouped(values))


def named_values(values: Any, what: str) -> dict[str, float]:
    """Return finite numbers by name. A list under "mu" becomes mu1, mu2 and so on."""
    if not isinstance(values, Mapping) or not all(isinstance(name, str) for name in values):
        raise InputError(f"{what} must map the names of parameters to numbers, not be {values!r}.")
    named: dict[str, float] = {}
    for name, value in values.items():
        if name != "mu":
            named[name] = finite_number(value, name)
            continue
        mu = np.atleast_1d(finite_array(value, "mu"))
        if mu.ndim != 1:
            raise InputError(f"mu must be a flat list, one number for each covariate, not {value!r}.")
        named |= {f"mu{k + 1}": entry for k, entry in enumerate(mu.tolist())}
    return named


def in_basic_space(theta: Parameters) -> bool:
    """Return whether theta lies in the paper's parameter space, which one made by `from_array` need not."""
    return theta.layout is Layout.basic(theta.layout.q) and bool(theta.layout.inside(theta.to_array()))


def checked_parameters(theta: object) -> Parameters:
    """Return theta, or refuse it if it does not lie in the paper's parameter space."""
    if not isinstance(theta, Parameters):
        raise InputError(f"theta must be a Parameters(lam, mu, beta, sigma), not {theta!r}.")
    if theta.layout.names != Layout.basic(theta.layout.q).names:
        raise InputError(
            f"This needs the paper's basic model, but theta has {', '.join(theta.layout.names)}."
        )
    if in_basic_space(theta):
        return theta
    return Parameters(theta.lam, theta.mu, checked_beta(theta.beta), theta.sigma)
