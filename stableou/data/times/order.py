"""Putting rows in the order of time, on the right clock."""

from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.data.calendars import DAY
from stableou.data.options import ReadOptions
from stableou.data.series import Indices, Records, Rows, Times, time_labels

_MINUTE = np.timedelta64(60_000_000, "us")


def named_zone(timezone: str) -> ZoneInfo:
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        raise InputError(f"timezone must be a name such as Europe/Berlin, not {timezone!r}.") from None


def in_zone(records: Records, timezone: str) -> Records:
    """The times on the clock of that zone. Of an hour that occurs twice, the rows come in their order."""
    import pandas as pd

    if (times := records.times) is None:
        raise InputError("timezone needs dates, but the data have no times.")
    zone = named_zone(timezone)
    if not times.dated:
        raise InputError(
            f"timezone needs dates, but {times.name!r} holds numbers. If they are Unix times or a "
            "spreadsheet's dates, say so with the option epoch (as in --epoch unix)."
        )
    index = pd.DatetimeIndex(times.instants)
    earlier = ~index.duplicated("first" if index[0] <= index[-1] else "last")
    zoned = index.tz_localize(zone if times.offsets is None else "UTC", earlier, "NaT").tz_convert(zone)
    skipped = zoned.isna()
    if (impossible := skipped & ~np.isnan(records.y)).any():
        position = int(impossible.argmax())
        remedy = "If the times ignore changes of clock, leave out the option timezone."
        raise InputError(
            f"Column {times.name!r}, {records.rows.name(position)}: clocks in {timezone} skipped "
            f"{index[position]}. {remedy if index.is_unique else 'Delete that row, or empty its cells.'}"
        )
    records = replace(records, times=replace(Times.of(zoned, times.name), closing=times.closing))
    if skipped.any():
        lines = records.rows.name(np.flatnonzero(skipped))
        records.notes.append(f"Skipped as empty, at a time that clocks in {timezone} left out: {lines}.")
    return records.take(np.flatnonzero(~skipped)) if skipped.any() else records


def in_order(records: Records, options: ReadOptions) -> Records:
    """The rows from the oldest to the newest. Two rows with one time are an error, unless they are ticks."""
    backwards = np.arange(len(records.y))[::-1] if options.backwards or records.times else None
    if records.times is None:
        if backwards is not None:
            records.notes.append("The rows were reversed: the last was taken as the oldest.")
        return records if backwards is None else records.take(backwards)
    times = shown = _without_drift(records.times)
    if options.backwards:
        if times.dated:
            raise InputError(f"backwards is for ages, but {times.name!r} holds dates, which give the order.")
        times = replace(times, values=0.0 - times.values)
        records.notes.append(f"{times.name!r} was read as ages: a time is minus the age.")
    records = replace(records, times=times)
    instants = times.instants
    back, forth = instants[1:] < instants[:-1], instants[1:] > instants[:-1]
    mixed = back.any() and forth.any()
    if mixed and times.dated:
        _refuse_swapped(times, records.rows, back, forth)
    order: Any = backwards if back.any() and not mixed else np.argsort(instants, kind="stable")
    repeats = _repeats(instants[order])
    ticks = times.dated and not mixed and _are_ticks(repeats, times)
    if repeats.any() and not (ticks and isinstance(options.resample, str)):
        raise _duplicates(shown, records.rows, order, repeats, ticks)
    if repeats.any():
        records.notes.append(f"Times are repeated on {records.rows.name(order[1:][repeats])}.")
    if mixed:
        odd = np.flatnonzero(back if back.mean() <= 0.5 else ~back) + 1
        records.notes.append(f"The rows were sorted by time: the order broke at {records.rows.name(odd)}.")
    elif back.any():
        records.notes.append("The rows ran from the newest to the oldest, and were reversed.")
    return records.take(order) if back.any() else records


def _without_drift(times: Times) -> Times:
    """A spreadsheet that adds an hour to each row soon writes midnight as 23:59:59.995 of the day before."""
    if not times.dated:
        if np.abs(times.values).max() > 1e100:
            raise InputError(f"The times in {times.name!r} pass 1e100. Choose another unit of time.")
        return times
    minutes = (times.values + _MINUTE // 2).astype("M8[m]").astype("M8[us]")
    near = np.abs(times.values - minutes).max() <= _MINUTE // 600 and np.ptp(minutes) > _MINUTE
    return replace(times, values=minutes) if near else times


def _repeats(instants: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of these sorted times equal the one before, as 0.1 + 0.2 equals 0.3."""
    apart = np.diff(instants)
    if instants.dtype.kind == "M" or not len(apart):
        return instants[1:] == instants[:-1]
    return apart <= np.maximum(2 * np.spacing(np.abs(instants[1:])), 1e-12 * np.median(apart))


def _are_ticks(repeats: NDArray[np.bool_], times: Times) -> bool:
    """Several series in one table repeat nearly every time equally often, and mostly have no time of day."""
    if not repeats.any() or (times.values == times.values.astype("M8[D]")).all():
        return False
    sizes = np.bincount(np.bincount(np.cumsum(np.append(False, ~repeats))))
    return bool(sizes[2:].max() < 0.8 * sizes.sum())


def _refuse_swapped(times: Times, rows: Rows, back: NDArray[np.bool_], forth: NDArray[np.bool_]) -> None:
    """A program that expects the other order exchanges day and month wherever the day is at most 12."""
    years, months, days = (times.values.astype(unit) for unit in ("M8[Y]", "M8[M]", "M8[D]"))
    month, day = (months - years).astype(np.int64), (days - months).astype(np.int64)
    swapped = np.where(day < 12, (years.astype("M8[M]") + day).astype("M8[D]") + month, days)
    moves = np.sign(np.diff(swapped).astype(np.int64))
    breaks = min(back, forth, key=np.count_nonzero)
    if (
        (swapped != days).any()
        and 4 * min((moves < 0).sum(), (moves > 0).sum()) < breaks.sum()
        and (days[1:] != days[:-1])[breaks].all()
    ):
        row = int(breaks.argmax())
        first, second = time_labels(times.values[row : row + 2])
        raise InputError(
            f"In {times.name!r}, days and months look swapped: {first} ({rows.name(row)}) is followed by "
            f"{second} ({rows.name(row + 1)}), but the rows are in order if day and month change places "
            "wherever they can. A spreadsheet set to another country does that. Export the dates again, "
            "as 2016-01-31."
        )


def _duplicates(times: Times, rows: Rows, order: Indices, repeats: Any, ticks: bool) -> InputError:
    groups, first = np.cumsum(np.append(False, ~repeats)), int(repeats.argmax())
    same = order[groups == groups[first]]
    (shown,) = time_labels(times.values[same[:1]])
    others = np.setdiff1d(order[1:][repeats], same)
    more = f" Times are also repeated on {rows.name(others)}." if len(others) else ""
    hint = "Keep one row for each time: if the table holds several series, select one."
    if times.dated and times.offsets is None and _in_the_small_hours(times.values[order[1:][repeats]]):
        hint = "If the clocks went back then, name the timezone (as in --timezone Europe/Berlin)."
        hint += " If not, keep one row for each time."
    elif times.dated and (times.values == times.values.astype("M8[D]")).all():
        hint += " If another column numbers the periods of each day, name both (--time DATE --time PERIOD)."
    elif ticks:
        hint = "Keep one row for each time, or take the last of each period (as in --resample 5min)."
    return InputError(
        f"Duplicate time in {times.name!r}: {shown} occurs {counted(len(same), 'time')}, "
        f"on {rows.name(same)}.{more} {hint}"
    )


def _in_the_small_hours(dates: Any) -> bool:
    """Clocks go back between 23:00 and 04:00. A date alone is at midnight, but shows no clock."""
    since = dates - dates.astype("M8[D]")
    return bool(since.any() and ((since <= DAY / 6) | (since >= DAY * 23 / 24)).all())
