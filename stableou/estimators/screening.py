"""Recognising paths that no estimator can be trusted on."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.estimators.status import Status, usable
from stableou.likelihood.newton import TRUSTED_SPACINGS
from stableou.model.path import Paths
from stableou.stable.domain import BETA_MIN

# Variances are squares, and must stay within the range of doubles too.
LARGEST = 1e140
# With this share of exact zeros, the likelihood grows without bound as the scale goes to 0.
MOST_TIES = BETA_MIN / (1 + BETA_MIN)

# A status, or a truth value, for each row of a batch.
Codes = NDArray[np.int8]
Rows = NDArray[np.bool_]


def flag(status: Codes, where: Rows | np.bool_, reason: Status) -> None:
    """Give these rows a status, unless they have failed already."""
    if np.count_nonzero(where):
        status[where & usable(status)] = reason.value


@dataclass(frozen=True, eq=False)
class Resolution:
    """How finely doubles resolve each path of a batch.

    Attributes:
        spacing: that of doubles at the path's largest value.
        least_log_scale: the log of the least scale that this spacing leaves trustworthy.
        overflowed: whether the path is too large, or too small, for its squares to be doubles.
    """

    spacing: Array
    least_log_scale: Array
    overflowed: Rows

    @classmethod
    def of(cls, paths: Paths) -> Self:
        y = paths.y
        if paths.used is not None:
            y = y[:, np.append(paths.used, False) | np.append(False, paths.used)]
        size = np.abs(y, dtype=np.float64).max(axis=1, initial=0.0)
        within = np.maximum(np.minimum(size, LARGEST), 1 / LARGEST)
        spacing = np.spacing(within)
        return cls(spacing, np.log(TRUSTED_SPACINGS * spacing), (size != within) & (size != 0))

    def too_coarse_for(self, log_scale: Array) -> Rows:
        """Return whether rounding errors of Y exceed a thousandth of this scale."""
        return log_scale < self.least_log_scale

    def tied(self, increments: Array, tied_residuals: Array | float = 0.0) -> Rows:
        """Return whether there are too many zeros, caused by the data's own rounding and not by doubles."""
        is_zero = increments == 0
        if not np.count_nonzero(is_zero) and not np.count_nonzero(tied_residuals):
            return np.zeros(len(increments), dtype=bool)
        zeros = is_zero.sum(axis=1)
        tied = np.maximum(zeros, tied_residuals) > MOST_TIES * increments.shape[1]
        if np.count_nonzero(tied):
            resolved = np.abs(increments) > TRUSTED_SPACINGS * self.spacing[:, np.newaxis]
            tied &= zeros + resolved.sum(axis=1) == increments.shape[1]
        return tied
