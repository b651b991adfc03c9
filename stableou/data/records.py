"""What passes between the stages of reading: rows of numbers with their times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.data.series import Indices, Rows


@dataclass(frozen=True, eq=False)
class Times:
    """Numbers, or local dates with their offsets from UTC where those are known."""

    name: str
    values: NDArray[Any]
    offsets: NDArray[np.timedelta64] | None = None
    # The unit of numbers, if it is known.
    unit: str | None = None
    # Whether days run up to 24:00, so that each time is the end of its row's step.
    closing: bool = False
    zone: tzinfo | None = None
    # Climate models have calendars of their own.
    days_in_year: float = 365.25

    @classmethod
    def of(cls, index: Any, name: str) -> "Times":
        """The dates of a pandas index."""
        local = index.tz_localize(None).to_numpy().astype("M8[us]")
        offsets = local - index.tz_convert(None).to_numpy().astype("M8[us]") if index.tz else None
        return cls(name, local, offsets, zone=index.tz)

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    @property
    def instants(self) -> NDArray[Any]:
        return self.values if self.offsets is None else np.subtract(self.values, self.offsets)

    def take(self, positions: Any) -> "Times":
        offsets = None if self.offsets is None else self.offsets[positions]
        return replace(self, values=self.values[positions], offsets=offsets)


@dataclass(eq=False)
class Records:
    """Rows as the source holds them, before they are put on a grid."""

    y: Array
    x: Array
    names: Sequence[str]
    times: Times | None = None
    rows: Rows = field(default_factory=Rows)
    notes: list[str] = field(default_factory=list)
    # Likely slips in the data, which the fit issues as warnings.
    doubts: list[str] = field(default_factory=list)
    # How many of the last columns of x are no covariates, but further columns for a model's lists.
    further: int = 0
    same_row: tuple[int, ...] = ()

    def columns(self) -> Iterator[tuple[str, Array]]:
        return zip(self.names, (self.y, *self.x.T), strict=True)

    def take(self, positions: Indices) -> "Records":
        times, rows = self.times and self.times.take(positions), self.rows.take(positions)
        return replace(self, y=self.y[positions], x=self.x[positions], times=times, rows=rows)
