"""Covariates that follow a line or a wave within each step, with their integrals in closed form.

Within step j, u runs back from 0 at its end to 1 at its start. The k-th moment of a covariate is the
integral of u^k exp(-rate u) X(t_j - u h) over u. With rate = lam h, it is the k-th derivative of
zeta_j(lam), divided by (-h)^k.

Arrays have a row for each step. The step h and the rate are one number, or a column with one for each step.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from stableou.base.checks import Array
from stableou.model.eta import exponential_moments
from stableou.model.path import Integrals


@dataclass(frozen=True, eq=False)
class Lines:
    """Covariates that rise by `rises` over each step to `ends`. Without rises they are held over it."""

    h: Array | float
    ends: Array
    rises: Array | float | None = None

    def moments(self, rate: Array | float, orders: Sequence[int]) -> list[Array]:
        levels = [self.ends * weight for weight in exponential_moments(rate, orders)]
        if self.rises is not None:
            for level, weight in zip(levels, exponential_moments(rate, [k + 1 for k in orders]), strict=True):
                level -= self.rises * weight
        return levels

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return self.moments(lam * self.h, [derivative])[0] * (-self.h) ** derivative

    def over(self, steps: Any) -> "Lines":
        return Lines(_rows(self.h, steps), self.ends[steps], _rows(self.rises, steps))


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines of these angular frequencies, given the cosine and sine of their angles at each step's end."""

    h: Array | float
    cosines: Array
    sines: Array
    frequencies: Array

    def moments(self, rate: Array | float, orders: Sequence[int]) -> list[Array]:
        # A harmonic's cosine and sine share their frequency, and so their gains.
        frequencies, which = np.unique(self.frequencies, return_inverse=True)
        gains = exponential_moments(rate + 1j * frequencies * self.h, orders)[..., which]
        return [self.cosines * gain.real - self.sines * gain.imag for gain in gains]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return self.moments(lam * self.h, [derivative])[0] * (-self.h) ** derivative

    def over(self, steps: Any) -> "Waves":
        return Waves(_rows(self.h, steps), self.cosines[steps], self.sines[steps], self.frequencies)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Several groups of covariates, as the columns of one."""

    parts: Sequence[Integrals]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return np.hstack([part.zeta(lam, derivative) for part in self.parts])

    def over(self, steps: Any) -> "SideBySide":
        return SideBySide([part.over(steps) for part in self.parts])


def _rows(values: Any, steps: Any) -> Any:
    """Those of these steps, unless one value serves all."""
    return values[steps] if np.ndim(values) else values


_ROOTS, _WEIGHTS = legendre.leggauss(10)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _WEIGHTS / 2
# A piece is resolved if the polynomial through its nodes predicts its ends and its middle.
_PROBES = np.array([0.0, 0.5, 1.0])
_PREDICT = legendre.legvander(2 * _PROBES - 1, 9) @ np.linalg.inv(legendre.legvander(_ROOTS, 9))
_TOLERANCE = 1e-12
_CHUNK = 2**13
_MOST_PIECES = 2**18

# The steps that pieces lie in, and their two ends, as fractions u of a step back from its right end.
Pieces = tuple[Array, Array, Array]


def step_moments(
    function: Callable[[Array], Array],
    rate: float,
    orders: Sequence[int],
    n: int,
    T: float,
    knots: Array | None = None,
) -> Array:
    """`Covariate.moments` of a function that is linear between `knots`, or else of unknown shape."""
    result = np.zeros((len(orders), n))
    cuts = _weight_cuts(rate)
    chunk = _CHUNK // len(cuts)
    breaks = np.empty(0) if knots is None else knots / T * n

    def at(step: Array, u: Array) -> Array:
        return function((step[:, np.newaxis] - u) / n * T)

    for first in range(0, n, chunk):
        last = min(first + chunk, n)
        pieces = _pieces(first, last, cuts, breaks)
        for step, low, high in _resolved(at, pieces, rate) if knots is None else [pieces]:
            u = _points(low, high, _NODES)
            with np.errstate(over="ignore", invalid="ignore"):
                terms = at(step, u) * np.exp(-rate * u) * np.outer(high - low, _WEIGHTS)
            place = step.astype(np.int64) - 1 - first
            for row, k in enumerate(orders):
                result[row, first:last] += np.bincount(place, (terms * u**k).sum(axis=1), last - first)
    return result


def _weight_cuts(rate: float) -> Array:
    """Where to cut a step, so that exp(-rate u) is tame on each piece where it is not negligible."""
    distances = np.arange(0, min(abs(rate), 50), 2.0)[1:] / abs(rate or 1)
    return np.append(0.0, distances if rate > 0 else 1 - distances)


def _pieces(first: int, last: int, cuts: Array, breaks: Array) -> Pieces:
    inside = breaks[np.searchsorted(breaks, first, "right") : np.searchsorted(breaks, last, "left")]
    step = np.concatenate([np.repeat(np.arange(first + 1.0, last + 1), len(cuts)), np.ceil(inside)])
    low = np.concatenate([np.tile(cuts, last - first), np.ceil(inside) - inside])
    order = np.lexsort((low, step))
    step, low = step[order], low[order]
    high = np.append(np.where(step[1:] == step[:-1], low[1:], 1.0), 1.0)
    return step[high > low], low[high > low], high[high > low]


def _points(low: Array, high: Array, fractions: Array) -> Array:
    return low[:, np.newaxis] + np.outer(high - low, fractions)


def _resolved(at: Callable[[Array, Array], Array], pieces: Pieces, rate: float) -> Iterator[Pieces]:
    """Halve the pieces until each is smooth, or too short to matter."""
    step, low, high = pieces
    size = 0.0
    while len(step):
        values = at(step, _points(low, high, np.append(_NODES, _PROBES)))
        size = max(size, np.abs(values).max())
        miss = np.abs(values[:, : len(_NODES)] @ _PREDICT.T - values[:, len(_NODES) :]).max(axis=1)
        error = miss * np.minimum((high - low) * max(1, abs(rate)), 1)
        rough = (error > _TOLERANCE * size) & (high - low > 1e-15)
        if rough.sum() > _MOST_PIECES:
            worst = np.bincount((step - step.min()).astype(np.int64), error).max() / size
            message = f"A covariate's function is too rough to integrate to better than about {worst:.0e}."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            rough[:] = False
        if not rough.all():
            yield step[~rough], low[~rough], high[~rough]
        step, low, high = step[rough], low[rough], high[rough]
        middle = (low + high) / 2
        step, low, high = np.append(step, step), np.append(low, middle), np.append(middle, high)
