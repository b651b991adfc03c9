"""Finding the step of times that are in order: a regular grid with its gaps, or uneven steps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.data.calendars import DAY, Calendar, months_after
from stableou.data.series import MAX_ROWS, Indices, Times

# Times that were rounded, or stamped a little late, may miss the grid by this share of a step.
JITTER = 0.02
_MAX_SPARSENESS = 1_000


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """The place of each row, in steps from the first. The step is a number, or a length of time.

    On an even grid the places are whole, and the calendar has a date for each, also in the gaps.
    Otherwise the step is the usual one, and the calendar has the dates of the rows.
    """

    places: NDArray[Any]
    step: Any
    calendar: Calendar | None = None
    even: bool = True

    @staticmethod
    def holds(steps: float, rows: int) -> bool:
        """Whether a grid of so many steps is small enough to be filled in."""
        return steps < min(MAX_ROWS, _MAX_SPARSENESS * rows)

    def of_rows(self, rows: Indices) -> "TimeGrid":
        """The uneven grid of these rows alone, each with the whole step from the one before."""
        calendar = self.calendar and self.calendar.take(self.places[rows] if self.even else rows)
        return replace(self, places=self.places[rows], calendar=calendar, even=False)


def find_grid(times: Times, notes: list[str]) -> TimeGrid:
    """The grid of these times. It is even if all steps are multiples of the commonest."""
    instants = times.instants
    if not times.dated:
        found = _places(instants - instants[0], resolution(instants), notes, dated=False)
        return TimeGrid(*found) if found else _uneven(times)
    grid = _monthly(times) or _dated(times, notes, local=False)
    # Daily rows at local midnight are 23 or 25 hours apart when the clocks change.
    if grid is None and times.offsets is not None and np.diff(times.values).min() > DAY / 24:
        grid = _dated(times, notes, local=True)
    return grid or _uneven(times)


def commonest(values: NDArray[Any]) -> Any:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()]


def resolution(values: Array) -> float:
    """What numbers have been rounded to: 1, a decimal digit or single precision. Otherwise 0."""
    size = np.abs(values).max()
    decimal = 0.0
    for digits in range(13):
        scaled, largest = values[:10_000] * 10.0**digits, size * 10.0**digits
        if largest < 1e13 and np.abs(scaled - np.round(scaled)).max() < 1e-15 * largest:
            decimal = 10.0**-digits
            break
    single = decimal != 1 and size < 1e38 and (values.astype(np.float32) == values).all()
    return max(decimal, float(np.spacing(np.float32(size))) if single else 0.0)


def _uneven(times: Times) -> TimeGrid:
    instants = times.instants
    step = np.sort(np.diff(instants))[(len(instants) - 2) // 2]
    calendar = Calendar(times.values, step, times.offsets, times.zone) if times.dated else None
    return TimeGrid((instants - instants[0]) / step, step, calendar, even=False)


def _dated(times: Times, notes: list[str], local: bool) -> TimeGrid | None:
    """The even grid of dates on the `local` clock, or in UTC, if there is one."""
    instants = times.values if local else times.instants
    elapsed = (instants - instants[0]).astype(np.int64)
    # Dates are rounded to the second at most: rows that are 3 and 4 days apart in turn are uneven.
    digit = next((unit for unit in (10**6, 10**3) if not (elapsed % unit).any()), 1)
    found = _places(elapsed.astype(np.float64), digit, notes, dated=True)
    if not found:
        return None
    places, length = found
    # Jitter must not turn an hour into 59.9999 minutes.
    round_lengths = (round(length / unit) * unit for unit in (3_600 * 10**6, 60 * 10**6, 10**6, 10**3))
    exact = next(
        (r for r in round_lengths if abs(r - length) * places[-1] <= 2 * JITTER * length), round(length)
    )
    step, offsets = np.timedelta64(exact, "us"), times.offsets
    if offsets is not None:
        # The points in a gap keep the offset of the row before.
        offsets = np.repeat(offsets, np.diff(places, append=places[-1] + 1))
    dates = instants[0] + np.arange(places[-1] + 1) * step + (0 if offsets is None or local else offsets)
    dates[places] = times.values
    # Days keep their time of day, unless the data have shown that they follow UTC.
    local |= not step % DAY and not ((times.values - times.values[0]) % DAY).any()
    return TimeGrid(places, step, Calendar(dates, step, offsets, times.zone, local))


def _monthly(times: Times) -> TimeGrid | None:
    """The grid of rows that are whole months apart, give or take a weekend and a holiday."""
    dates = times.values
    months = dates.astype("M8[M]")
    apart, days = np.diff(months).astype(np.int64), np.diff(dates) / DAY
    count = int(commonest(apart))
    if count < 1 or apart.min() < 1 or (apart % count).any() or np.abs(days - 30.4375 * apart).max() > 6:
        return None
    if len(days) > 4 and np.ptp(days) == 0:
        return None
    places, step = np.concatenate([[0], np.cumsum(apart // count)]), np.timedelta64(count, "M")
    filled = months_after(dates, np.arange(places[-1] + 1) * step, dates[0])
    filled[places] = dates
    return TimeGrid(places, step, Calendar(filled, step))


def _places(elapsed: Array, digit: float, notes: list[str], dated: bool) -> tuple[Indices, float] | None:
    """The places on an even grid, and its step. `digit` is what the times may have been rounded to."""
    apart = np.diff(elapsed)
    if apart.min() <= 0:
        return None
    classes = np.round(np.log(apart) / (4 * JITTER))
    typical = np.quantile(apart[classes == commonest(classes)], 0.5, method="lower")
    near = apart[np.abs(apart / typical - 1) <= 2 * JITTER]
    step = typical if (near == typical).mean() > 0.9 and dated else near.mean()
    counts = np.maximum(np.round(apart / step), 1)
    error = np.abs(apart / step - counts).max()
    # Steps of 0.0104, written with two decimals, seem to be steps of 0.01 with a gap now and then.
    blurred = not dated and step < 1.5 * digit and counts.max() == 2 and np.count_nonzero(counts == 2) >= 5
    suspect = error > JITTER or blurred
    if suspect and (dated or digit != 1) and (rounded := _rounded_counts(elapsed, digit)) is not None:
        counts = rounded
        notes.append("The times differ from a regular grid only by their rounding, which was ignored.")
    elif error > JITTER or not TimeGrid.holds(counts.sum(), len(elapsed)):
        return None
    elif error > JITTER / 10:
        notes.append(f"The times miss a regular grid by up to {error:.1%} of a step, which was ignored.")
    places = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    return places, float(elapsed[-1] / places[-1])


def _rounded_counts(elapsed: Array, digit: float) -> Array | None:
    """The steps between the rows, if rounding an even grid to multiples of `digit` gives these times."""
    apart = np.diff(elapsed)
    typical = np.quantile(apart, 0.5, method="lower")
    step = apart[np.abs(apart - typical) < 1.5 * digit].mean() if digit else typical
    # Gaps can be told from rounding only if a step spans a few digits.
    counts = np.maximum(np.round(apart / step), 1) if typical > 2.5 * digit else np.ones(len(apart))
    if len(apart) < 12 or np.mean(counts == 1) < 0.5 or not TimeGrid.holds(counts.sum(), len(elapsed)):
        return None
    places = np.append(0, np.cumsum(counts))
    places, times = places - places.mean(), elapsed - elapsed.mean()
    misses = times - places * (places @ times) / (places @ places)
    return counts if np.ptp(misses) <= 1.15 * digit else None
