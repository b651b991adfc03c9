"""From rows in order to a series: what becomes of gaps, and the unit of time."""

from dataclasses import replace
from typing import Any

import numpy as np

from stableou.base.checks import length_of_time
from stableou.base.errors import InputError
from stableou.base.text import counted
from stableou.data.calendars import SECONDS, in_words, seconds, unit_seconds
from stableou.data.options import ReadOptions
from stableou.data.series import NumericAxis, Records, Series, Times, time_labels
from stableou.data.times.grid import JITTER, TimeGrid, find_grid
from stableou.data.times.trading import on_trading_clock, trading_seconds

# No fit can do with fewer transitions.
_LEAST_STEPS = 12
_MANY_GAPS = 0.1


def given_step(records: Records, options: ReadOptions) -> float | None:
    """The step of the rows as they are, if T or dt gives it."""
    if options.T is None:
        return None if options.dt is None else length_of_time(options.dt, "dt")
    grid = find_grid(records.times, []) if records.times else None
    if grid and not grid.even:
        raise InputError("With uneven times, give T or resample, not both.")
    return length_of_time(options.T, "T") / int(grid.places[-1] if grid else len(records.y) - 1)


def timed(records: Records, options: ReadOptions, step: float | None, fields: dict[str, Any]) -> Series:
    """`step` is that of resampled rows, if T or dt gave it. `fields` are those that are known already."""
    T, unit, times = options.T, options.unit, records.times
    if step is None and options.dt is not None:
        step = length_of_time(options.dt, "dt")
    if unit is not None and (not isinstance(unit, str) or (T is None and step is None and times is None)):
        raise InputError(
            "unit is the name of the unit of T, dt or the data's times, so it needs one of them."
        )
    grid, steps = None, len(records.y) - 1
    if times or options.clock == "trading" or options.gaps == "bridge":
        records, grid = _on_grid(records, options, fields)
        steps, fields["calendar"] = grid.places[-1].item(), grid.calendar
    if T is not None:
        period = length_of_time(T, "T") if step is None else step * steps
        fields |= {"T": period, "unit": unit, "unit_source": f"that of T = {T:g}"}
    elif step is not None:
        fields |= {"T": step * steps, "unit": unit, "unit_source": "that of dt"}
    elif grid and times:
        fields |= _own_unit(grid, times, unit)
    if grid and times and not times.dated:
        fields["days_in_year"] = times.days_in_year
        sign = -1 if options.backwards else 1
        fields["axis"] = NumericAxis(times.name, times.unit, float(times.values[-1]), float(grid.step), sign)
    if grid and not grid.even:
        period = fields.get("T", 1.0)
        fields |= {
            "elapsed": np.append(period / steps * grid.places[:-1], period),
            "usual_step": period / steps,
        }
        length_of_time(np.diff(fields["elapsed"]).min(), "The shortest step")
    elif times:
        length_of_time(fields["T"], "The time from the first row to the last")
    own = len(records.names) - 1 - records.further
    return Series(
        records.y,
        records.x[:, :own],
        records.names[0],
        tuple(records.names[1 : own + 1]),
        columns={name: records.x[:, k].copy() for k, name in enumerate(records.names[own + 1 :], own)},
        same_row=records.same_row,
        rows=records.rows,
        notes=tuple(dict.fromkeys(records.notes)),
        warnings=tuple(dict.fromkeys(records.warnings)),
        **fields,
    )


def _on_grid(records: Records, options: ReadOptions, fields: dict[str, Any]) -> tuple[Records, TimeGrid]:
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
        fields["incomplete"] = True
        return _filled(records, grid, advise=options.gaps is None), grid
    return records, grid


def _filled(records: Records, grid: TimeGrid, advise: bool) -> Records:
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
    """Without the rows that lack a value. Those at the ends stay: they may hold future covariates."""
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
        position, sign = int(apart.argmax()), "Nearly the whole period is one gap,"
    elif 0 < len(odd) <= max(2, len(apart) / 100) and np.mean(np.abs(apart - 1) <= JITTER) > 0.7:
        position, sign = int(odd[0]), f"The step is mostly {usual}, but no multiple of that"
    else:
        return
    first, second = time_labels(times.values[position : position + 2])
    records.warnings.append(
        f"{sign} from {first} ({rows.name(position)}) to {second} ({rows.name(position + 1)}). The times in "
        f"{times.name!r} were used as they stand. If that is a slip, correct it."
    )


def _own_unit(grid: TimeGrid, times: Times, unit: str | None) -> dict[str, Any]:
    """The period, its start and the unit of time, as the data's times give them."""
    calendar, length, words = grid.calendar, grid.step, ""
    if calendar or times.unit:
        name = unit or times.unit or ("month" if calendar and calendar.monthly else "day")
        if (unit := name.lower().removesuffix("s").removeprefix("trading ")) not in SECONDS:
            raise InputError(f"With dates, unit must be one of {', '.join(SECONDS)}, not {name!r}.")
        lengths = (
            trading_seconds(calendar) if calendar and calendar.sessions else unit_seconds(times.days_in_year)
        )
        length = (seconds(grid.step) if calendar else grid.step * SECONDS[str(times.unit)]) / lengths[unit]
        if calendar:
            words = f"; {'a' if grid.even else 'the usual'} step is {in_words(grid.step)}"
        if calendar and calendar.sessions:
            words += f" of trading, and a year has {lengths['year'] / lengths['day']:.0f} trading days"
            if calendar.sessions.bars > 1:
                words += f" of {calendar.sessions.bars} bars"
            unit = "trading day" if unit == "day" else unit
    source = f"that of the times in {times.name!r}" if unit is None else f"from {times.name!r}{words}"
    start = 0.0 if calendar else float(times.values[0] * (length / grid.step))
    return {"T": float(length * grid.places[-1]), "unit": unit, "start": start, "unit_source": source}
