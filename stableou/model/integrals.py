"""The integrals of covariates over the steps of a grid: in closed form for lines and waves, or by quadrature.

Within step j, u runs back from 0 at its end to 1 at its start. The k-th moment of a covariate is the integral
of u^k exp(-rate u) X(t_j - u h) over u. With rate = lam h, and times (-h)^k, it is the k-th derivative of the
paper's zeta_j(lam).

The classes are kinds of `path.Integrals`. Their arrays have a row for each step. The step h is one number, or
a column with one for each step.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from stableou.base.checks import Array
from stableou.model.eta import exponential_moments
from stableou.model.path import Integrals, StepIndex

_ROOTS, _ROOT_WEIGHTS = legendre.leggauss(10)
_NODES, _WEIGHTS = (_ROOTS + 1) / 2, _ROOT_WEIGHTS / 2
# A piece is resolved if the polynomial through its nodes predicts its ends and its middle.
_PROBES = np.array([0.0, 0.5, 1.0])
_PREDICT = legendre.legvander(2 * _PROBES - 1, 9) @ np.linalg.inv(legendre.legvander(_ROOTS, 9))
_TOLERANCE = 1e-12
_PIECES_AT_ONCE = 2**13
_MOST_PIECES = 2**18


@dataclass(frozen=True, eq=False)
class Lines:
    """Covariates that rise by `rises` over each step to `ends`. Without rises they are held over it."""

    h: Array | float
    ends: Array
    rises: Array | float | None = None

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        rate, factor = lam * self.h, (-self.h) ** derivative
        zeta = self.ends * (factor * exponential_moments(rate, [derivative])[0])
        if self.rises is not None:
            zeta -= self.rises * (factor * exponential_moments(rate, [derivative + 1])[0])
        return zeta

    def over(self, steps: StepIndex) -> "Lines":
        return Lines(_rows(self.h, steps), self.ends[steps], _rows(self.rises, steps))


@dataclass(frozen=True, eq=False)
class Waves:
    """Cosines of these angular frequencies, given the cosine and sine of their angles at each step's end."""

    h: Array | float
    cosines: Array
    sines: Array
    frequencies: Array

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        # A harmonic's cosine and sine share their frequency, and so their gain.
        frequencies, columns = np.unique(self.frequencies, return_inverse=True)
        gains = exponential_moments((lam + 1j * frequencies) * self.h, [derivative])[0][..., columns]
        return (self.cosines * gains.real - self.sines * gains.imag) * (-self.h) ** derivative

    def over(self, steps: StepIndex) -> "Waves":
        return Waves(_rows(self.h, steps), self.cosines[steps], self.sines[steps], self.frequencies)


@dataclass(frozen=True, eq=False)
class SideBySide:
    """Several groups of covariates, as the columns of one."""

    parts: Sequence[Integrals]

    def zeta(self, lam: Array | float, derivative: int = 0) -> Array:
        return np.hstack([part.zeta(lam, derivative) for part in self.parts])

    def over(self, steps: StepIndex) -> "SideBySide":
        return SideBySide([part.over(steps) for part in self.parts])


def _rows(values: Any, steps: StepIndex) -> Any:
    """Return the values for these steps, or the one value that serves all steps."""
    return values[steps] if np.ndim(values) else values


class _Pieces(NamedTuple):
    """Parts of steps. Each lies in the step j = `step`, from u = `low` to u = `high`."""

    step: Array
    low: Array
    high: Array

    def points(self, fractions: Array) -> Array:
        """Return u at these fractions of each piece, with a row for each piece."""
        return self.low[:, np.newaxis] + np.outer(self.high - self.low, fractions)

    def where(self, chosen: StepIndex) -> "_Pieces":
        return _Pieces(self.step[chosen], self.low[chosen], self.high[chosen])

    def halves(self) -> "_Pieces":
        middle = (self.low + self.high) / 2
        return _Pieces(np.tile(self.step, 2), np.append(self.low, middle), np.append(middle, self.high))


def quadrature_moments(
    function: Callable[[Array], Array],
    rate: float,
    orders: Sequence[int],
    n: int,
    T: float,
    knots: Array | None = None,
) -> Array:
    """Return the moments of X = function(t) by Gauss's rule, with a row for each order and n columns.

    The function is linear between its `knots`. Without knots, steps are halved until it is smooth on them.
    One set of its values serves all orders, which `varying.integrated_steps` could not offer.
    """

    def covariate(pieces: _Pieces, u: Array) -> Array:
        return function((pieces.step[:, np.newaxis] - u) / n * T)

    moments, cuts = np.zeros((len(orders), n)), _weight_cuts(rate)
    breaks = np.empty(0) if knots is None else knots / T * n
    chunk = _PIECES_AT_ONCE // len(cuts)
    for first in range(0, n, chunk):
        last = min(first + chunk, n)
        coarse = _cut_steps(first, last, cuts, breaks)
        for pieces in _resolved(covariate, coarse, rate) if knots is None else [coarse]:
            u, lengths = pieces.points(_NODES), pieces.high - pieces.low
            with np.errstate(over="ignore", invalid="ignore"):
                terms = covariate(pieces, u) * np.exp(-rate * u) * np.outer(lengths, _WEIGHTS)
            columns = pieces.step.astype(np.int64) - 1 - first
            for row, k in enumerate(orders):
                moments[row, first:last] += np.bincount(columns, (terms * u**k).sum(axis=1), last - first)
    return moments


def _weight_cuts(rate: float) -> Array:
    """Return the u at which to cut a step, so that exp(-rate u) changes slowly wherever it counts."""
    distances = np.arange(0, min(abs(rate), 50), 2.0)[1:] / abs(rate or 1)
    return np.append(0.0, distances if rate > 0 else 1 - distances)


def _cut_steps(first: int, last: int, cuts: Array, breaks: Array) -> _Pieces:
    """Cut the steps after `first`, up to `last`, at each u in `cuts` and at the times `breaks`, in steps."""
    inside = breaks[np.searchsorted(breaks, first, "right") : np.searchsorted(breaks, last, "left")]
    step = np.concatenate([np.repeat(np.arange(first + 1.0, last + 1), len(cuts)), np.ceil(inside)])
    low = np.concatenate([np.tile(cuts, last - first), np.ceil(inside) - inside])
    order = np.lexsort((low, step))
    step, low = step[order], low[order]
    high = np.append(np.where(step[1:] == step[:-1], low[1:], 1.0), 1.0)
    return _Pieces(step, low, high).where(high > low)


def _resolved(
    covariate: Callable[[_Pieces, Array], Array], pieces: _Pieces, rate: float
) -> Iterator[_Pieces]:
    """Halve the pieces until the covariate is smooth on each, or the piece is too short to matter."""
    size = 0.0
    while len(pieces.step):
        values = covariate(pieces, pieces.points(np.append(_NODES, _PROBES)))
        size, lengths = max(size, np.abs(values).max()), pieces.high - pieces.low
        miss = np.abs(values[:, : len(_NODES)] @ _PREDICT.T - values[:, len(_NODES) :]).max(axis=1)
        error = miss * np.minimum(lengths * max(1, abs(rate)), 1)
        rough = (error > _TOLERANCE * size) & (lengths > 1e-15)
        if rough.sum() > _MOST_PIECES:
            worst = np.bincount((pieces.step - pieces.step.min()).astype(np.int64), error).max() / size
            message = f"A covariate's function is too rough to integrate to better than about {worst:.0e}."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            rough[:] = False
        if not rough.all():
            yield pieces.where(~rough)
        pieces = pieces.where(rough).halves()
