"""From rows with times to a series: their zone, their order, what becomes of gaps, and the unit of time."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import length_of_time
from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.data.calendars import (
    DAY,
    SECONDS,
    Dates,
    Lengths,
    in_words,
    midnights,
    named_zone,
    seconds,
    unit_seconds,
)
from stableou.data.grid import JITTER, TimeGrid, find_grid
from stableou.data.options import ReadOptions
from stableou.data.series import Indices, NumericAxis, Records, Rows, Series, Times, time_labels
from stableou.data.trading import on_trading_clock, trading_seconds

# No fit can do with fewer transitions.
_LEAST_STEPS = 12
_MANY_GAPS = 0.1
_MINUTE = np.timedelta64(60_000_000, "us")


def in_zone(records: Records, timezone: str) -> Records:
    """The times on the clock of that zone. Of an hour that occurs twice, the rows come in their order."""
    import pandas as pd

    times = records.times
    if times is None:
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
    impossible = skipped & ~np.isnan(records.y)
    if impossible.any():
        position = int(impossible.argmax())
        remedy = "If the times ignore changes of clock, leave out the option timezone."
        raise InputError(
            f"Column {times.name!r}, {records.rows.name(position)}: clocks in {timezone} skipped "
            f"{index[position]}. {remedy if index.is_unique else 'Delete that row, or empty its cells.'}"
        )
    records = replace(records, times=replace(Times.of(zoned, times.name), closing=times.closing))
    if not skipped.any():
        return records
    lines = records.rows.name(np.flatnonzero(skipped))
    records.notes.append(f"Skipped as empty, at a time that clocks in {timezone} left out: {lines}.")
    return records.take(np.flatnonzero(~skipped))


def in_order(records: Records, options: ReadOptions) -> Records:
    """The rows from the oldest to the newest. Two rows with one time are an error, unless they are ticks."""
    if records.times is None:
        if not options.backwards:
            return records
        records.notes.append("The rows were reversed: the last was taken as the oldest.")
        return records.reversed()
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
    newest_first = back.any() and not mixed
    order = np.arange(len(instants))[::-1] if newest_first else np.argsort(instants, kind="stable")
    repeats = _repeats(instants[order])
    ticks = times.dated and not mixed and _are_ticks(repeats, times)
    if repeats.any() and not (ticks and isinstance(options.resample, str)):
        raise _duplicates(shown, records.rows, order, repeats, ticks)
    if repeats.any():
        records.notes.append(f"Times are repeated on {records.rows.name(order[1:][repeats])}.")
    if mixed:
        odd = np.flatnonzero(back if back.mean() <= 0.5 else ~back) + 1
        records.notes.append(f"The rows were sorted by time: the order broke at {records.rows.name(odd)}.")
    elif newest_first:
        records.notes.append("The rows ran from the newest to the oldest, and were reversed.")
    return records.take(order) if back.any() else records


def _without_drift(times: Times) -> Times:
    """The times on whole minutes, if a spreadsheet that adds an hour to each row has let them drift off."""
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
    """Whether repeated times are ticks. Several series in one table repeat nearly all equally often."""
    if not repeats.any() or (times.values == midnights(times.values)).all():
        return False
    sizes = np.bincount(np.bincount(np.cumsum(np.append(False, ~repeats))))
    return bool(sizes[2:].max() < 0.8 * sizes.sum())


def _refuse_swapped(times: Times, rows: Rows, back: NDArray[np.bool_], forth: NDArray[np.bool_]) -> None:
    """Stop if a program that expected the other order has exchanged day and month wherever it could."""
    years, months, days = (times.values.astype(unit) for unit in ("M8[Y]", "M8[M]", "M8[D]"))
    month, day = (months - years).astype(np.int64), (days - months).astype(np.int64)
    swapped = np.where(day < 12, (years.astype("M8[M]") + day).astype("M8[D]") + month, days)
    moves = np.sign(np.diff(swapped).astype(np.int64))
    breaks = min(back, forth, key=np.count_nonzero)
    mended = 4 * min((moves < 0).sum(), (moves > 0).sum()) < breaks.sum()
    if mended and (swapped != days).any() and (days[1:] != days[:-1])[breaks].all():
        row = int(breaks.argmax())
        first, second = time_labels(times.values[row : row + 2])
        raise InputError(
            f"In {times.name!r}, days and months look swapped: {first} ({rows.name(row)}) is followed by "
            f"{second} ({rows.name(row + 1)}), but the rows are in order if day and month change places "
            "wherever they can. A spreadsheet set to another country does that. Export the dates again, "
            "as 2016-01-31."
        )


def _duplicates(
    times: Times, rows: Rows, order: Indices, repeats: NDArray[np.bool_], ticks: bool
) -> InputError:
    groups, first = np.cumsum(np.append(False, ~repeats)), int(repeats.argmax())
    same = order[groups == groups[first]]
    (shown,) = time_labels(times.values[same[:1]])
    others = np.setdiff1d(order[1:][repeats], same)
    more = f" Times are also repeated on {rows.name(others)}." if len(others) else ""
    hint = "Keep one row for each time: if the table holds several series, select one."
    if times.dated and times.offsets is None and _in_the_small_hours(times.values[order[1:][repeats]]):
        hint = "If the clocks went back then, name the timezone (as in --timezone Europe/Berlin)."
        hint += " If not, keep one row for each time."
    elif times.dated and (times.values == midnights(times.values)).all():
        hint += " If another column numbers the periods of each day, name both (--time DATE --time PERIOD)."
    elif ticks:
        hint = "Keep one row for each time, or take the last of each period (as in --resample 5min)."
    return InputError(
        f"Duplicate time in {times.name!r}: {shown} occurs {counted(len(same), 'time')}, "
        f"on {rows.name(same)}.{more} {hint}"
    )


def _in_the_small_hours(dates: Dates) -> bool:
    """Whether all lie between 23:00 and 04:00, when clocks go back. Dates alone show no clock."""
    since: Lengths = dates - midnights(dates)
    return bool(since.any() and ((since <= DAY / 6) | (since >= DAY * 23 / 24)).all())


def given_step(records: Records, options: ReadOptions) -> float | None:
    """The step of the rows as they are, if T or dt gives it."""
    if options.T is None:
        return None if options.dt is None else length_of_time(options.dt, "dt")
    grid = find_grid(records.times, []) if records.times else None
    if grid and not grid.even:
        raise InputError("With uneven times, give T or resample, not both.")
    return length_of_time(options.T, "T") / int(grid.places[-1] if grid else len(records.y) - 1)


def on_times(records: Records, options: ReadOptions, step: float | None) -> Series:
    """The series of rows that are in order. `step` is that of resampled rows, if T or dt gave it."""
    unit, times = options.unit, records.times
    if step is None and options.dt is not None:
        step = length_of_time(options.dt, "dt")
    if unit is not None and (not isinstance(unit, str) or not (options.gives_step or times)):
        raise InputError(
            "unit is the name of the unit of T, dt or the data's times, so it needs one of them."
        )
    grid, steps = None, len(records.y) - 1
    if times or options.clock == "trading" or options.gaps == "bridge":
        records, grid = _on_grid(records, options)
        steps = grid.places[-1].item()
    T, start, source = 1.0, 0.0, "the whole sample (no T, dt or times were given, so T = 1)"
    if options.gives_step:
        T = length_of_time(options.T, "T") if step is None else step * steps
        source = "that of dt" if options.T is None else f"that of T = {options.T:g}"
    elif grid and times:
        length, unit, source = _step_in_unit(grid, times, unit)
        T = float(length * steps)
        start = 0.0 if times.dated else float(times.values[0] * (length / grid.step))
    axis = elapsed = None
    if grid and times and not times.dated:
        sign = -1 if options.backwards else 1
        axis = NumericAxis(times.name, times.unit, float(times.values[-1]), float(grid.step), sign)
    if grid and not grid.even:
        elapsed = np.append(T / steps * grid.places[:-1], T)
        length_of_time(np.diff(elapsed).min(), "The shortest step")
    elif times:
        length_of_time(T, "The time from the first row to the last")
    y_name, *names = records.names
    count = len(names) - records.further
    return Series(
        records.y,
        records.x[:, :count],
        y_name,
        tuple(names[:count]),
        T,
        unit,
        source,
        start,
        calendar=grid.calendar if grid else None,
        axis=axis,
        days_in_year=times.days_in_year if times else 365.25,
        rows=records.rows,
        incomplete=not (np.isfinite(records.y).all() and np.isfinite(records.x).all()),
        per_step=records.per_step,
        notes=tuple(dict.fromkeys(records.notes)),
        warnings=tuple(dict.fromkeys(records.warnings)),
        elapsed=elapsed,
        usual_step=None if elapsed is None else T / steps,
        columns={name: records.x[:, k].copy() for k, name in enumerate(names[count:], count)},
        same_row=records.same_row,
        log=bool(options.log),
    )


def _on_grid(records: Records, options: ReadOptions) -> tuple[Records, TimeGrid]:
    """A row for each point: with NaN in the gaps of an even grid, or else with steps of their own."""
    grid = None
    if options.clock == "trading":
        records, grid = on_trading_clock(records, options.resample is not None)
    if records.times is None:
        return _bridged(records, TimeGrid(np.arange(len(records.y)), 1.0))
    grid = grid or find_grid(records.times, records.notes)
    if not grid.even and options.dt is not None:
        raise InputError(
            f"dt is the time between any two rows, but the times in {records.times.name!r} are uneven. "
            "Leave out dt to use their steps."
        )
    single = np.count_nonzero(np.diff(grid.places) == 1)
    if grid.even and single < min(_LEAST_STEPS, len(grid.places) / 2 - 1):
        grid = grid.of_rows(np.arange(len(grid.places)))
    if not grid.even:
        _describe_uneven(records, grid)
    if options.gaps == "bridge":
        return _bridged(records, grid)
    if grid.even and grid.places[-1] >= len(records.y):
        return _filled(records, grid, advise=options.gaps is None), grid
    return records, grid


def _filled(records: Records, grid: TimeGrid, advise: bool) -> Records:
    """The rows with an empty one for each point in a gap."""
    gaps, count = np.flatnonzero(np.diff(grid.places) > 1), len(records.y)
    absent = counted(int(grid.places[-1]) + 1 - count, "row")
    records.notes.append(
        f"The times have {counted(len(gaps), 'gap')} ({absent} absent), after {records.rows.name(gaps)}."
    )
    if advise and len(gaps) >= max(5, _MANY_GAPS * count):
        records.notes.append(
            f"{len(gaps) / (count - 1):.0%} of the steps between rows cross a gap in the times, and are left "
            "out. To use each with its own length, give gaps='bridge' (--gaps bridge)."
        )
    source = np.full(grid.places[-1] + 1, -1)
    source[grid.places] = np.arange(count)
    filled = replace(records, times=None).take(source)
    filled.y[source < 0] = filled.x[source < 0] = np.nan
    return filled


def _bridged(records: Records, grid: TimeGrid) -> tuple[Records, TimeGrid]:
    """The rows that have a value, and their grid. Those at the ends stay: they may hold future covariates."""
    kept = ~np.isnan(records.y)
    first, last = np.flatnonzero(kept)[[0, -1]] if kept.any() else (0, 0)
    kept[:first] = kept[last:] = True
    rows = np.flatnonzero(kept)
    longer = np.flatnonzero(np.diff(grid.places[rows] if grid.even else rows) > 1)
    if not len(longer):
        return records, grid
    after = records.rows.name(rows[longer])
    records.notes.append(f"Bridged by one longer step each: {counted(len(longer), 'gap')}, after {after}.")
    return records.take(rows), grid.of_rows(rows)


def _describe_uneven(records: Records, grid: TimeGrid) -> None:
    """Note the range of the steps, and warn of one that looks like a slip."""
    times, rows, apart = records.times, records.rows, np.diff(grid.places)
    assert times
    lengths = np.diff(times.instants)
    shortest, usual, longest = (
        in_words(length) if times.dated else f"{length:.6g}"
        for length in (lengths.min(), grid.step, lengths.max())
    )
    records.notes.append(
        f"The times are uneven, and each step has its own length: from {shortest} to {longest}. "
        f"Forecasts take steps of {usual}."
    )
    odd = np.flatnonzero(np.abs(apart - np.maximum(np.round(apart), 1)) > JITTER)
    if apart.max() > max(0.9 * apart.sum(), 1_000):
        position, finding = int(apart.argmax()), "Nearly the whole period is one gap,"
    elif 0 < len(odd) <= max(2, len(apart) / 100) and np.mean(np.abs(apart - 1) <= JITTER) > 0.7:
        position, finding = int(odd[0]), f"The step is mostly {usual}, but no multiple of that"
    else:
        return
    first, second = time_labels(times.values[position : position + 2])
    records.warnings.append(
        f"{finding} from {first} ({rows.name(position)}) to {second} ({rows.name(position + 1)}). The times "
        f"in {times.name!r} were used as they stand. If that is a slip, correct it."
    )


def _step_in_unit(grid: TimeGrid, times: Times, unit: str | None) -> tuple[float, str | None, str]:
    """The step as the data's times give it, the name of its unit, and how that unit came about."""
    calendar, source = grid.calendar, f"from {times.name!r}"
    if not (calendar or times.unit):
        return grid.step, unit, f"that of the times in {times.name!r}" if unit is None else source
    name = unit or times.unit or ("month" if calendar and calendar.monthly else "day")
    unit = name.lower().removesuffix("s").removeprefix("trading ")
    if unit not in SECONDS:
        raise InputError(f"With dates, unit must be one of {', '.join(SECONDS)}, not {name!r}.")
    if not calendar:
        return grid.step * SECONDS[str(times.unit)] / unit_seconds(times.days_in_year)[unit], unit, source
    source += f"; {'a' if grid.even else 'the usual'} step is {in_words(grid.step)}"
    if not calendar.sessions:
        return seconds(grid.step) / SECONDS[unit], unit, source
    lengths = trading_seconds(calendar)
    source += f" of trading, and a year has {lengths['year'] / lengths['day']:.0f} trading days"
    if calendar.sessions.bars > 1:
        source += f" of {calendar.sessions.bars} bars"
    return seconds(grid.step) / lengths[unit], "trading day" if unit == "day" else unit, source
