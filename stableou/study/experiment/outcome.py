"""What one product of a study gives on a run of replicates."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stableou.base.checks import Array

# Arrays whose number is not known beforehand are named by one of these and a label.
EXTRA = "extra:"
INTERVAL = "interval:"
STATISTIC = "statistic:"
# A target's columns are its estimate, standard error and p-value. Its interval's label is "LEVEL NAME".
TARGET = "target:"
TARGET_INTERVAL = "target-interval:"


@dataclass(eq=False)
class Outcome:
    """Named arrays with one row a replicate, messages by row, and the CPU seconds that they took."""

    arrays: dict[str, Array]
    messages: dict[int, str] = field(default_factory=dict)
    seconds: float = 0.0
    # What each fit would have taken with no other estimator. No run reproduces it, so it is no array above.
    row_seconds: Array | None = None

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    def rows(self, start: int, stop: int) -> Self:
        """Return some of the rows, with their share of the seconds."""
        arrays = {name: array[start:stop] for name, array in self.arrays.items()}
        messages = {row - start: text for row, text in self.messages.items() if start <= row < stop}
        times = None if self.row_seconds is None else self.row_seconds[start:stop]
        return type(self)(arrays, messages, self.seconds * (stop - start) / len(self), times)

    def labelled(self, prefix: str) -> dict[str, Array]:
        """Return the arrays of one kind that hold any number, by label."""
        return {
            name.removeprefix(prefix): array
            for name, array in self.arrays.items()
            if name.startswith(prefix) and not np.isnan(array).all()
        }

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return these outcomes one after the other, with NaN where a part lacks an array."""
        shapes = {name: array.shape[1:] for part in parts for name, array in part.arrays.items()}
        total = sum(map(len, parts))
        whole = cls({name: np.full((total, *shape), np.nan) for name, shape in shapes.items()})
        if any(part.row_seconds is not None for part in parts):
            whole.row_seconds = np.full(total, np.nan)
        first = 0
        for part in parts:
            for name, array in part.arrays.items():
                whole.arrays[name][first : first + len(part)] = array
            if whole.row_seconds is not None and part.row_seconds is not None:
                whole.row_seconds[first : first + len(part)] = part.row_seconds
            whole.messages.update({first + row: text for row, text in part.messages.items()})
            whole.seconds += part.seconds
            first += len(part)
        return whole
