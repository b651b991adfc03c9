"""A series with later rows added, which are read as its own were."""

from dataclasses import replace
from typing import Any

import numpy as np

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.base.text import listing
from stableou.data.reading import SourceRows, read_source, series_of
from stableou.data.series import Records, Series, Times, time_labels
from stableou.model.path import Path

# Rows without times that repeat so many of the last values are the same rows, and no coincidence.
_SURE_OVERLAP = 8


def extended(series: Series, data: Any, x: Any, time: Any) -> Series:
    """The series with the rows of `data`, which may repeat earlier ones. Only new warnings are kept."""
    old: SourceRows = series.source
    new = _read_like(old, data, x, time)
    records, whole = _joined(old.records, new.records)
    if not whole and (isinstance(data, Path) or "elapsed" in old.path_fields):
        raise InputError("A Path has no times to be joined on. Pass one that starts with the fitted values.")
    if not whole and (series.per_step or new.records.per_step):
        raise InputError(
            "With a row of x for each step, pass the fitted values too, followed by the new ones."
        )
    # A few more rows must not move the series to another clock.
    options = replace(new.options, clock=old.options.clock or "calendar")
    longer = series_of(SourceRows(records, options, old.names, new.path_fields))
    warnings = tuple(text for text in records.warnings if text not in series.warnings)
    return replace(_on_clock_of(series, longer), warnings=warnings)


def _read_like(old: SourceRows, data: Any, x: Any, time: Any) -> SourceRows:
    """The new rows, read with the names and the options of the old ones."""
    if isinstance(data, Path):
        new = read_source(data, None, x, time, replace(old.options, T=None, dt=None), least=1)
    else:
        y, named_x, named_time = old.names
        x, time = named_x if x is None else x, named_time if time is None else time
        # One column of a table may come as a series of its own.
        y = None if np.ndim(data) == 1 and not getattr(getattr(data, "dtype", None), "names", None) else y
        options = replace(old.options, unnamed_times=bool(old.options.unnamed_times))
        new = read_source(data, y, x, time, options, least=1)
    wanted, given = (list(source.records.names[1:]) for source in (old, new))
    if given != wanted:
        raise InputError(
            f"The fit's covariates are {listing(wanted) if wanted else 'none'}, but the new rows have "
            f"{listing(given) if given else 'none'}. Pass x as you passed it to fit."
        )
    if _kind(new.records.times) != _kind(old.records.times):
        raise InputError(
            f"The fitted data have {_kind(old.records.times)}, but the new rows have "
            f"{_kind(new.records.times)}."
        )
    return new


def _kind(times: Times | None) -> str:
    if times is None:
        return "no times"
    if not times.dated:
        return "times that are numbers"
    return "dates without a zone" if times.offsets is None else "dates with a zone"


def _joined(old: Records, new: Records) -> tuple[Records, bool]:
    """The old rows up to the first new one, and then the new. Also whether no old row was needed."""
    count, warnings = int(np.flatnonzero(~np.isnan(old.y))[-1]) + 1, list(new.warnings)
    if old.times and new.times:
        # Half of the shortest step absorbs rounding.
        instants = old.times.instants
        slack = np.diff(instants).min() / 2
        new = new.take(np.flatnonzero(new.times.instants >= instants[0] - slack))
        if not (new.times and len(new.y)):
            raise _nothing_new()
        count = int(np.searchsorted(instants[:count], new.times.instants[0] - slack))
    elif len(new.y) >= count and np.mean(np.isclose(new.y[:count], old.y[:count], equal_nan=True)) > 0.5:
        count = 0
    elif (repeated := _repeated(old.y[:count], new.y)) >= _SURE_OVERLAP:
        new, count = new.take(np.arange(repeated - 1, len(new.y))), count - 1
    elif repeated:
        warnings.append(
            "The new rows begin with the last fitted value or values. Without times they were all taken as "
            "new: if they are repeated by mistake, leave them out."
        )
    both = replace(new, times=None).take(np.append(np.full(count, -1), np.arange(len(new.y))))
    both.y[:count], both.x[:count] = old.y[:count], old.x[:count]
    times = old.times
    if times and new.times:
        times = replace(times, values=np.append(times.values[:count], new.times.values))
        if times.offsets is not None and new.times.offsets is not None:
            times = replace(times, offsets=np.append(times.offsets[:count], new.times.offsets))
    return replace(both, names=old.names, times=times, notes=[], warnings=warnings), count == 0


def _repeated(old: Array, new: Array) -> int:
    """How many of the new values lead up to the last old one, and agree with the old as far as those go."""
    ends = np.flatnonzero(new == old[-1])
    for back in range(1, min(_SURE_OVERLAP, len(old))):
        ends = ends[(ends < back) | np.isclose(new[np.maximum(ends - back, 0)], old[-1 - back], 0, 0, True)]
    for count in (ends[::-1] + 1).tolist():
        if np.array_equal(new[:count][-len(old) :], old[-count:], equal_nan=True):
            return count
    return 0


def _on_clock_of(series: Series, longer: Series) -> Series:
    """`longer` in the unit of time of `series`, whose points and values it must begin with."""
    last = series.last
    if np.isnan(longer.y[last + 1 :]).all():
        raise _nothing_new()
    old_times, new_times = series.stretch().elapsed[: last + 1], longer.stretch().elapsed[: last + 1]
    factor = old_times[-1] / new_times[-1]
    same = np.isclose(longer.y[: last + 1], series.y[: last + 1], rtol=1e-9, atol=0, equal_nan=True)
    # The last period of a resampled series may have been incomplete.
    same[-1] |= series.source.options.resample is not None
    same &= np.abs(new_times * factor - old_times) <= 0.05 * series.step
    if not same.all():
        point = int(same.argmin())
        raise InputError(
            f"The new rows do not continue the fitted series: they change its values or its steps, first at "
            f"{time_labels(series.times()[[point]])[0]}. Pass only later rows, or fit again."
        )
    elapsed = None if longer.elapsed is None else longer.elapsed * factor
    step = longer.usual_step and longer.usual_step * factor
    return replace(longer, T=longer.T * factor, start=series.start, elapsed=elapsed, usual_step=step)


def _nothing_new() -> InputError:
    return InputError("The new rows hold no value of the series after the last one that the fit has seen.")
