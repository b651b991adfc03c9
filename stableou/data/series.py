"""A user's data: `Records` with their `Times` while they are read, and then a `Series` on its times."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.calendars import Calendar, Dates, Lengths, date_text, lengths
from stableou.model.path import Integrals

if TYPE_CHECKING:
    import pandas as pd

Indices = NDArray[np.int64]

MAX_ROWS = 50_000_000


@dataclass(frozen=True, eq=False)
class Rows:
    """How messages name rows: by their line in a file, or else by their position from 0."""

    noun: str = "row"
    # -1 marks a point of the grid that the source lacks.
    numbers: Indices | None = None

    def name(self, positions: ArrayLike) -> str:
        """The rows at these positions in words, as in "lines 3 and 7"."""
        numbers = np.atleast_1d(positions) if self.numbers is None else self.numbers[np.atleast_1d(positions)]
        numbers = np.unique(numbers[numbers >= 0])
        return f"{self.noun}{'' if len(numbers) == 1 else 's'} {listing(numbers)}"

    def take(self, positions: Indices) -> "Rows":
        """The names of the rows at `positions`, in which -1 stands for no row."""
        numbers = positions if self.numbers is None else np.where(positions < 0, -1, self.numbers[positions])
        return Rows(self.noun, numbers)


@dataclass(frozen=True, eq=False)
class Times:
    """Numbers, or local dates with their offsets from UTC where those are known."""

    name: str
    values: NDArray[Any]
    offsets: Lengths | None = None
    # The unit of numbers, if it is known.
    unit: str | None = None
    # Whether numbers are the readings of a clock, which start again at midnight or on the hour.
    cyclic: bool = False
    # Whether days run up to 24:00, so that each time is the end of its row's step.
    closing: bool = False
    zone: tzinfo | None = None
    # Climate models have calendars of their own.
    days_in_year: float = 365.25

    @classmethod
    def of(cls, index: "pd.DatetimeIndex", name: str) -> "Times":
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

    def at_seconds(self, seconds: Array) -> "Times":
        """These days with their times of day, which are given in seconds since midnight."""
        closing = bool(seconds.min() > 0 and seconds.max() == 86_400)
        return replace(self, values=self.values + lengths(seconds), closing=closing)

    def take(self, positions: Indices) -> "Times":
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
    warnings: list[str] = field(default_factory=list)
    # How many of the last columns of x are no covariates, but further columns for a model's lists.
    further: int = 0
    # As in `Series`.
    same_row: tuple[int, ...] = ()
    per_step: bool = False

    def columns(self) -> Iterator[tuple[str, Array]]:
        return zip(self.names, (self.y, *self.x.T), strict=True)

    def take(self, positions: Indices) -> "Records":
        times, rows = self.times and self.times.take(positions), self.rows.take(positions)
        return replace(self, y=self.y[positions], x=self.x[positions], times=times, rows=rows)

    def reversed(self) -> "Records":
        return self.take(np.arange(len(self.y))[::-1])


@dataclass(frozen=True)
class NumericAxis:
    """Times that are numbers, as the data give them, whatever T, dt or unit the fit takes."""

    name: str
    unit: str | None
    last: float
    step: float
    # -1 if the data give ages, whose negatives `last` and the series hold.
    sign: int = 1


@dataclass(frozen=True, eq=False)
class Stretch:
    """Points in a row, of a series or past its end: the time since its first row, and the user's times."""

    elapsed: Array
    times: Array | Dates
    calendar: Calendar | None

    def labels(self) -> list[str]:
        return self.calendar.labels() if self.calendar else time_labels(self.times)

    def take(self, points: slice) -> "Stretch":
        return Stretch(self.elapsed[points], self.times[points], self.calendar and self.calendar.take(points))


@dataclass(frozen=True, eq=False)
class Series:
    """Y, of shape (n + 1,), and the user's covariates, of shape (n + 1, k). NaN marks what is missing."""

    y: Array
    x: Array
    y_name: str
    x_names: tuple[str, ...]
    T: float
    # The unit of time: its name if it has one, and in any case how it came about.
    unit: str | None
    unit_source: str
    start: float = 0.0
    calendar: Calendar | None = None
    axis: NumericAxis | None = None
    # On the calendar of a climate model, whose times are numbers, this may be 360 or 365.
    days_in_year: float = 365.25
    rows: Rows = Rows()
    # Whether any value is missing. False spares long arrays a search.
    incomplete: bool = False
    # Whether x came with one row for each step. Its last row is then a copy, and never used.
    per_step: bool = False
    integrals: Integrals | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # If the steps are uneven: the n + 1 times from 0 to T, and the step that forecasts take.
    elapsed: Array | None = None
    usual_step: float | None = None
    # Further columns, which a model's lists name.
    columns: Mapping[str, Array] = field(default_factory=dict)
    # The columns of x in which a row drives the step that ends on it.
    same_row: tuple[int, ...] = ()
    # Whether y holds the logarithms of the user's values.
    log: bool = False
    # The `reading.SourceRows` that it was made of, to which later rows can be joined.
    source: Any = None

    @property
    def n(self) -> int:
        return len(self.y) - 1

    @property
    def h(self) -> float:
        return self.T / self.n

    @property
    def step(self) -> float:
        """The step of the grid, or the usual one, in the unit of time."""
        return self.usual_step or self.h

    @property
    def last(self) -> int:
        """The point that holds the last value of Y."""
        return int(np.flatnonzero(~np.isnan(self.y))[-1])

    @property
    def label(self) -> str:
        return f"log {self.y_name}" if self.log else self.y_name

    def original(self, values: Array) -> Array:
        """Values of Y on the user's own scale."""
        if not self.log:
            return values
        with np.errstate(over="ignore"):
            return np.exp(values)

    def times(self) -> Array | Dates:
        """The date or time of each point."""
        return self.stretch().times

    def stretch(self, ahead: int = 0, planned: Calendar | Array | None = None) -> Stretch:
        """All the points, and `ahead` more after them.

        `planned` fixes the first new points. It is a longer calendar, or numbers like the data's own times.
        """
        calendar, axis = self.calendar, self.axis
        steps = np.arange(1.0, ahead + 1)
        if planned is not None:
            if isinstance(planned, Calendar):
                assert calendar
                known = (planned.instants[self.n + 1 :] - calendar.instants[-1]) / calendar.step
                # On the trading clock, each planned date is one step on.
                known = steps[: len(known)] if calendar.sessions else known
                calendar = planned
            elif axis:
                known = (planned - axis.last) / axis.step
            steps = np.concatenate([known, known[-1] + steps])[:ahead]
        if self.elapsed is None:
            elapsed = self.h * np.arange(self.n + 1.0 + ahead)
        else:
            elapsed = np.concatenate([self.elapsed, self.T + self.step * steps])
        if calendar and len(calendar.dates) < len(elapsed):
            calendar = calendar.extended(len(elapsed) - len(calendar.dates))
        return Stretch(elapsed, calendar.dates if calendar else self.start + elapsed, calendar)


def check_length(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"The series has {rows:,} rows; the limit is {MAX_ROWS:,}.")


def run_starts(labels: NDArray[Any]) -> Indices:
    """Where each run of equal labels begins."""
    return np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1])


def time_labels(times: NDArray[Any]) -> list[str]:
    return date_text(times) if times.dtype.kind == "M" else [f"{time:.12g}" for time in times]
