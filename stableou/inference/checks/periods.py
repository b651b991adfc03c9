"""Estimates period by period."""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed, whole_number
from stableou.base.errors import InputError
from stableou.base.progress import progress_shown, tracked
from stableou.base.text import aligned
from stableou.data.calendars import bins, duration
from stableou.data.series import Dates, Indices, Series, time_labels
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status
from stableou.inference.checks.constancy import Constancy, constancy
from stableou.inference.intervals.methods import COLUMNS, confidence_intervals
from stableou.inference.screening import least_transitions, refuse_collinear
from stableou.inference.table import Labelled, digits_needed, rounded
from stableou.inference.warnings import FitWarning
from stableou.likelihood.start import refuse_unidentified
from stableou.model.parameters import Parameters

if TYPE_CHECKING:
    from stableou.inference.result import Fit

MAX_PERIODS = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Periods:
    """A row for each period, and a column for each parameter. A period without a fit holds NaN."""

    times: Array | Dates
    params: Labelled
    stderr: Labelled
    # The transitions in each period, and "ok" or the reason why not.
    n: Indices
    status: list[str]
    # The fit to the whole series, and what `constancy` needs besides.
    pooled: Parameters
    series: Series
    _fit: Fit
    _starts: Indices
    # Each period's own fit, and the intervals that were found for them.
    _parts: list[Fit]
    _intervals: dict[tuple[float, str, Seed], Array] = field(default_factory=dict)

    def conf_int(self, level: float = 0.95, method: str = "auto", rng: Seed = None) -> Array:
        """Each period's intervals, as `Fit.conf_int` gives them, of shape (periods, parameters, 2)."""
        for message in self._fit.intervals(level, method, rng).caveats:
            warnings.warn(message, FitWarning, stacklevel=2)
        return self.estimates(level, method, rng)[..., 2:]

    def estimates(self, level: float = 0.95, method: str = "auto", rng: Seed = None) -> Array:
        """Each period's table, as in `Fit.estimates`, of shape (periods, parameters, 4)."""
        key = level, method, rng or 0
        if key not in self._intervals:
            found = np.full((*self.params.shape, len(COLUMNS)), np.nan)
            found[..., 0] = self.params
            with progress_shown("Finding intervals"):
                for k in tracked(range(len(found)), "Finding each period's intervals"):
                    # A method that fails in one period leaves that row NaN, as a failed fit does.
                    with suppress(InputError):
                        found[k] = confidence_intervals(replace(self._parts[k]), level, method, rng).table
            self._intervals[key] = found
        return self._intervals[key].copy()

    def constancy(self, draws: int = 199, rng: Seed = None) -> Constancy:
        """Test that all periods share their parameters. It takes `draws` fits of the whole series."""
        return constancy(self._fit, self._starts, draws, rng)

    def table(self, bounds: Array | None = None) -> list[list[str]]:
        """The estimates as text, each with its interval if `bounds` holds those of `conf_int`."""
        rows = [["period", "n", *self.params.columns, "status"]]
        for k, label in enumerate(self.params.index):
            cells = [
                _cell(self.params[k, place], free, None if bounds is None else bounds[k, place])
                for place, free in enumerate(self._fit.layout.free)
            ]
            rows.append([label, str(self.n[k]), *cells, self.status[k]])
        return rows

    def __repr__(self) -> str:
        return "\n".join(aligned(self.table()))


def _cell(value: float, free: bool, ends: Array | None) -> str:
    if np.isnan(value):
        return "-"
    if not free:
        return f"{value:.4g} (fixed)"
    if ends is None:
        return f"{value:.4g}"
    if np.isnan(ends).any():
        return f"{value:.4g} (-)"
    digits = digits_needed(value, (ends[1] - ends[0]) / 4, least=3)
    return f"{rounded(value, digits)} ({rounded(ends[0], digits)}, {rounded(ends[1], digits)})"


def fit_periods(fit: Fit, period: Any) -> Periods:
    pooled = Parameters.from_array(fit.theta("Periods"), fit.layout)
    path, procedure, series, names = fit.path, fit.procedure, fit.design.series, fit.names
    least = least_transitions(int(fit.layout.free.sum()))
    starts, times = _periods(series, period)
    counts = np.diff(np.searchsorted(path.used_steps(), starts), append=len(path.used_steps()))
    starts, times, counts = starts[counts > 0], times[counts > 0], counts[counts > 0]
    if np.count_nonzero(counts >= least) < 2:
        raise InputError(
            f"At least two periods need {least} transitions or more, but period={period!r} gives "
            f"{len(starts):,} with at most {counts.max():,}."
        )
    if len(starts) > MAX_PERIODS:
        raise InputError(f"There are {len(starts):,} periods; the limit is {MAX_PERIODS:,}.")
    labels, parts = time_labels(times), []
    for start, stop, count in zip(starts, [*starts[1:], path.n], counts, strict=True):
        window = path.window(start, stop)
        result = (
            procedure(window.batch()) if count >= least else Estimates.blank(1, fit.layout, Status.NOT_RUN)
        )
        parts.append(replace(fit, path=window, result=result, issued=[]))
    if all(np.isnan(part.values).all() for part in parts):
        fullest = int(counts.argmax())
        where = f"No period can be fitted. In {labels[fullest]}: "
        refuse_collinear(fit.design, parts[fullest].path, where)
        try:
            refuse_unidentified(parts[fullest].objective, fit.values, names)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
    codes = [Status(part.result.status[0]) for part in parts]
    status = ["too_few_rows" if code == Status.NOT_RUN else code.label for code in codes]
    params = Labelled([part.values for part in parts], labels, names)
    stderr = Labelled([part.result.stderr[0] for part in parts], labels, names)
    return Periods(times, params, stderr, counts, status, pooled, series, fit, starts, parts)


def _periods(series: Series, period: Any) -> tuple[Indices, Any]:
    """The first step of each period, and its time. With dates, a step belongs to the row that it ends on."""
    if not isinstance(period, str):
        starts = np.arange(0, series.n, whole_number(period, "period, a number of steps,", 1, series.n))
        return starts, series.times()[starts]
    if series.calendar is None:
        raise InputError(f"Without dates, period must be a whole number of steps, not {period!r}.")
    labels = bins(series.calendar.dates, duration(period, "period"))[1:]
    starts = np.concatenate([[0], np.flatnonzero(labels[1:] != labels[:-1]) + 1])
    return starts, labels[starts]
