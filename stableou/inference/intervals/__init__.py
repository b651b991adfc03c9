"""Confidence intervals, as the values that a test does not reject. Here is what every method offers.

`wald`, `corrected`, `inversion` and `calibrated` hold the methods, and `methods` chooses among them.
`inference.confidence` applies them to one fit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stableou.base.checks import Array

# The lower and the upper end of an interval. A confidence set may have several pieces.
Piece = tuple[float, float]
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
    """A test of each parameter of one fit, and the confidence sets that invert it.

    `place` is a free parameter's position in theta, and `level` the probability with which a set is to cover.
    """

    @abstractmethod
    def title(self, place: int) -> str:
        """Return in words how the parameter's interval is found."""

    @abstractmethod
    def pvalue(self, place: int, value: float) -> float:
        """Return the p-value of the hypothesis that the parameter has this value."""

    @abstractmethod
    def pieces(self, place: int, level: float) -> list[Piece]:
        """Return the intervals in which that test does not reject, in ascending order. There may be none."""

    @abstractmethod
    def ratio_interval(self, ratio: Ratio, level: float) -> Piece:
        """Return the interval for a ratio less its estimate: `WHOLE_LINE` if the denominator may be 0."""


def hull(pieces: list[Piece]) -> Piece:
    """Return the least interval that holds all the pieces, or NaN if there are none."""
    return (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)


def union(pieces: list[Piece]) -> list[Piece]:
    """Return the pieces in ascending order, with those that overlap joined, and those with NaN left out."""
    joined: list[Piece] = []
    for lower, upper in sorted(piece for piece in pieces if piece[0] <= piece[1]):
        if joined and lower <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(upper, joined[-1][1])
        else:
            joined.append((lower, upper))
    return joined
