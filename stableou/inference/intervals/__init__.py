"""What every method of intervals offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stableou.base.checks import Array

Piece = tuple[float, float]
# A standard error is withheld if the interval is over this many times as long as the one that it implies.
STRETCHED = 2.0
WHOLE_LINE = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class Ratio:
    """A ratio of two linear forms in theta, less its estimate. The long-run level is one.

    With e the distance of theta from `centre`, it is `slopes @ e * rate / (rate + rate_slopes @ e)`.
    """

    centre: Array
    slopes: Array
    rate: float
    rate_slopes: Array


class IntervalMethod(ABC):
    """A test of each parameter of one fit, and the confidence sets that invert it."""

    @abstractmethod
    def title(self, place: int) -> str:
        """In words, how the interval of the parameter at `place` is found."""

    @abstractmethod
    def pvalue(self, place: int, value: float) -> float:
        """The p-value of the hypothesis that the parameter at `place` has this value."""

    @abstractmethod
    def pieces(self, place: int, level: float) -> list[Piece]:
        """The intervals in which that test does not reject, in ascending order."""

    @abstractmethod
    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        """The interval for a ratio. It is the whole line if the denominator may be 0."""


def hull(pieces: list[Piece]) -> Piece:
    """The least interval that holds them all; NaN if there are none."""
    return (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)


def union(pieces: list[Piece]) -> list[Piece]:
    """The same set in ascending order, with the pieces that overlap joined. Those with NaN are left out."""
    joined: list[Piece] = []
    for lower, upper in sorted(piece for piece in pieces if piece[0] <= piece[1]):
        if joined and lower <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(upper, joined[-1][1])
        else:
            joined.append((lower, upper))
    return joined
