"""Estimates period by period."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed, checked_level, whole_number
from stableou.base.errors import InputError
from stableou.base.text import aligned
from stableou.data.durations import bins, duration
from stableou.data.series import Dates, Indices, Series, time_labels
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status
from stableou.inference.checks.constancy import Constancy, constancy
from stableou.inference.intervals.wald import wald_intervals
from stableou.inference.screening import least_transitions, refuse_collinear
from stableou.inference.table import Labelled
from stableou.inference.warnings import FitWarning, level_warnings
from stableou.likelihood.identify import refuse_unidentified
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
    _fitted: Fit
    _starts: Indices

    def conf_int(self, level: float = 0.95) -> Array:
        """Wald's intervals, of shape (periods, parameters, 2)."""
        for message in level_warnings(checked_level(level)):
            warnings.warn(message, FitWarning, stacklevel=2)
        return wald_intervals(
            np.asarray(self.params),
            np.asarray(self.stderr),
            checked_level(level),
            self._fitted.result.log_sigma,
            self._fitted.layout,
        )

    def constancy(self, draws: int = 199, rng: Seed = None) -> Constancy:
        """Test that all periods share their parameters. It takes `draws` fits of the whole series."""
        return constancy(self._fitted, self._starts, draws, rng)

    def table(self) -> list[list[str]]:
        """Each estimate with its standard error."""
        rows = [["period", "n", *self.params.columns, "status"]]
        for k, label in enumerate(self.params.index):
            pairs = zip(self.params[k], self.stderr[k], strict=True)
            cells = [_cell(*pair, free) for pair, free in zip(pairs, self._fitted.layout.free, strict=True)]
            rows.append([label, str(self.n[k]), *cells, self.status[k]])
        return rows

    def __repr__(self) -> str:
        return "\n".join(aligned(self.table()))


def _cell(value: float, error: float, free: bool) -> str:
    if np.isnan(value):
        return "-"
    return f"{value:.4g} ({'fixed' if not free else '-' if np.isnan(error) else f'{error:.2g}'})"


def fit_periods(fitted: Fit, period: Any) -> Periods:
    pooled = Parameters.from_array(fitted.theta("Periods"), fitted.layout)
    path, procedure, series, names = fitted.path, fitted.procedure, fitted.design.series, fitted.names
    least = least_transitions(int(fitted.layout.free.sum()))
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
    labels, parts = (
        time_labels(times),
        [path.window(a, b) for a, b in zip(starts, [*starts[1:], path.n], strict=True)],
    )
    fits = [
        procedure(part.batch()) if count >= least else Estimates.blank(1, fitted.layout, Status.NOT_RUN)
        for part, count in zip(parts, counts, strict=True)
    ]
    values, stderr = np.concatenate([f.values for f in fits]), np.concatenate([f.stderr for f in fits])
    if np.isnan(values).all():
        fullest = int(counts.argmax())
        where = f"No period can be fitted. In {labels[fullest]}: "
        refuse_collinear(fitted.design, parts[fullest], where)
        try:
            refuse_unidentified(procedure.objective(parts[fullest]), fitted.values, names)
        except InputError as error:
            raise InputError(f"{where}{error}") from None
    status = ["too_few_rows" if f.status[0] == Status.NOT_RUN else Status(f.status[0]).label for f in fits]
    tables = Labelled(values, labels, names), Labelled(stderr, labels, names)
    return Periods(times, *tables, counts, status, pooled, series, fitted, starts)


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
