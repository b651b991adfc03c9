"""Recognising paths that no estimator can be trusted on."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, for_kernels
from stableou.base.jit import inlined, kernel
from stableou.estimators.status import Status, usable
from stableou.model.path import Paths
from stableou.stable.domain import BETA_MAX, BETA_MIN
from stableou.stable.elementary import from_bits, to_bits

# In spacings of doubles near Y: the least scale that can be trusted.
TRUSTED_SPACINGS = 1000.0
# Variances are squares, and must stay within the range of doubles too.
LARGEST = 1e140
# With this share of exact zeros, the likelihood grows without bound as the scale goes to 0.
MOST_TIES = BETA_MIN / (1 + BETA_MIN)

Codes = NDArray[np.int8]


def flag(status: Codes, where: NDArray[np.bool_] | np.bool_, reason: Status) -> None:
    """Set the status of the rows that have not failed already."""
    if np.count_nonzero(where):
        status[where & usable(status)] = reason.value


@inlined
def has_failed(code: int) -> bool:
    """The opposite of `usable`, for kernels."""
    return code < 0 or code >= Status.FAILED.value


@inlined
def flag_row(status: Codes, row: int, happened: bool, code: int) -> None:
    """`flag`, for kernels."""
    if happened and not has_failed(status[row]):
        status[row] = code


@kernel
def flag_edges(status: Codes, points: Array, code: int) -> None:
    """`flag` the regression's points whose beta is at an end of its range."""
    for row in range(len(points)):
        flag_row(status, row, points[row, -2] <= BETA_MIN or points[row, -2] >= BETA_MAX, code)


@dataclass(frozen=True, eq=False)
class Resolution:
    """How finely doubles resolve each path."""

    spacing: Array
    least_log_scale: Array
    # OVERFLOW where a path is too large, or too small, for its squares to be doubles. Otherwise OK.
    status: Codes

    @classmethod
    def of(cls, paths: Paths) -> Self:
        y = paths.y
        if paths.used is not None:
            y = y[:, np.append(paths.used, False) | np.append(False, paths.used)]
        return cls(*_resolve(for_kernels(y)))

    def overflowed(self) -> NDArray[np.bool_]:
        return self.status != 0

    def too_coarse_for(self, log_scale: Array) -> NDArray[np.bool_]:
        return log_scale < self.least_log_scale

    def tied(self, increments: Array, tied_residuals: Array) -> NDArray[np.bool_]:
        rows = zip(for_kernels(increments), tied_residuals, self.spacing, strict=True)
        return np.array([is_tied(*row) for row in rows], dtype=bool)


@kernel
def is_tied(increments: Array, tied_residuals: float, spacing: float) -> bool:
    """Whether there are too many zeros, and the data's own rounding is the cause, not that of doubles."""
    zeros = fine = 0
    for j in range(len(increments)):
        zeros += increments[j] == 0
        fine += not abs(increments[j]) > TRUSTED_SPACINGS * spacing
    return max(zeros, tied_residuals) > MOST_TIES * len(increments) and fine == zeros


@kernel
def _resolve(y: Array) -> tuple[Array, Array, Codes]:
    spacing, least, status = np.empty(len(y)), np.empty(len(y)), np.zeros(len(y), np.int8)
    for row in range(len(y)):
        # The bits of |y| sort as it does, with NaN on top, and their maximum can be vectorised.
        bits = 0
        for j in range(y.shape[1]):
            bits = max(bits, to_bits(abs(y[row, j])))
        size, bits = from_bits(bits), max(bits, to_bits(1 / LARGEST))
        flag_row(status, row, not size < LARGEST or 0 < size < 1 / LARGEST, Status.OVERFLOW.value)
        spacing[row] = from_bits(bits + 1) - from_bits(bits)
        least[row] = math.log(TRUSTED_SPACINGS * spacing[row])
    return spacing, least, status
