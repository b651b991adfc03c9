"""A test that the parameters are the same in every period.

The statistic is Rao's score statistic for separate parameters in each period, at the fit to the whole series,
so no period needs a fit of its own. Its chi-square limit is poor when periods are short, so the p-value comes
from series simulated from the whole fit, and refitted.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.base.progress import progress_shown, tracked
from stableou.base.text import aligned, counted
from stableou.data.calendars import bins, duration
from stableou.data.series import Dates, Indices, Series, time_labels
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status, usable
from stableou.inference.intervals.methods import COLUMNS, confidence_intervals
from stableou.inference.screening import least_transitions, refuse_collinear
from stableou.inference.table import Labelled, digits_needed, rounded
from stableou.inference.warnings import FitWarning
from stableou.likelihood.objective import Objective
from stableou.likelihood.start import refuse_unidentified
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE
from stableou.model.parameters import Parameters

if TYPE_CHECKING:
    from stableou.inference.result import Fit

MAX_DRAWS = 100_000
_BATCH = 2**18


@dataclass(frozen=True)
class Constancy:
    """`pvalue` is for all parameters, `drift_pvalue` for the drift, and `noise_pvalue` for the rest.

    Known parameters are not tested. A part that has only such ones gets NaN.
    """

    statistic: float
    pvalue: float
    drift_pvalue: float
    noise_pvalue: float
    draws: int
    # Simulated series whose refit failed. They count in favour of constancy.
    failures: int

    def __str__(self) -> str:
        verdict = (
            "The parameters are not constant" if self.pvalue <= 0.05 else "No change of the parameters shows"
        )
        text = f"{verdict} at the 5% level: p = {self.pvalue:.3g}"
        if not np.isnan(self.drift_pvalue + self.noise_pvalue):
            text += f" (drift alone {self.drift_pvalue:.3g}, noise alone {self.noise_pvalue:.3g})"
        text += f", from {counted(self.draws, 'simulation')}"
        if self.failures:
            text += f", {self.failures} of which failed and count in favour of constancy"
        return f"{text}."


def constancy(fit: Fit, starts: Indices, draws: int, rng: Seed) -> Constancy:
    """`starts` holds the first step of each period."""
    draws, rng = whole_number(draws, "draws", 19, MAX_DRAWS), generator(0 if rng is None else rng)
    if not fit.layout.free.any():
        raise InputError("The model fixes every parameter, so none can be tested for constancy.")
    path, procedure, theta = fit.path, fit.procedure, fit.values
    firsts = np.unique(np.searchsorted(path.used_steps(), starts))
    firsts = firsts[firsts < path.m]
    observed = score_statistics(fit.objective, theta, firsts)
    steps = procedure.steps(theta, path)
    size = max(1, _BATCH // path.n // (1 if procedure.model.basic else 32))
    simulated = np.full((draws, len(observed)), np.inf)
    for batch in tracked(np.split(simulated, range(size, draws, size)), "Testing constancy"):
        shocks = fit.objective.law.draw((len(batch), path.n), theta[fit.layout.shape], rng)
        paths = path.batch(steps.run_from(path.y, shocks))
        refits = procedure(paths)
        for row in np.flatnonzero(usable(refits.status)).tolist():
            batch[row] = score_statistics(procedure.objective(paths.view(row)), refits.values[row], firsts)
    pvalues, at = (1 + np.sum(~(simulated < observed), axis=0)) / (1 + draws), fit.layout
    tested = [at.free[block].any() for block in (slice(None), at.drift, at.noise)]
    overall, drift, noise = np.where(tested, pvalues, np.nan).tolist()
    return Constancy(float(observed[0]), overall, drift, noise, draws, int(np.isinf(simulated[:, 0]).sum()))


def score_statistics(objective: Objective, theta: Array, firsts: Indices) -> Array:
    """The statistic for all parameters, and those for the drift alone and for the noise alone.

    `firsts` holds the place of each period's first transition among those that are used.
    """
    at, law, local = objective.layout, objective.law, objective.linearise(theta)
    # Each parameter moves one of a step's own: its location, a part of its shape, or its log scale.
    own = np.full(at.size, LOG_SCALE)
    own[at.drift], own[at.shape] = LOCATION, SHAPE.start + np.arange(len(law.slots))
    # Only the span of the slopes matters, and an orthonormal basis keeps the statistic accurate.
    # A parameter that is known, or has no bearing, keeps a row of zeros.
    basis = np.zeros(local.mean_slopes.shape)
    basis[at.shape] = at.free[at.shape, np.newaxis]
    for block, slopes in ((at.drift, local.mean_slopes), (at.scale, local.log_scale_slopes)):
        places = block.start + np.flatnonzero(at.free[block] & slopes[block].any(axis=1))
        basis[places] = orthonormal(slopes[places])[0]

    terms = basis * law.partials(local.eps, theta[at.shape]).scores(local.eps)[own]
    scores = np.add.reduceat(terms, firsts, axis=1).T
    grams = np.array([np.add.reduceat(basis * row, firsts, axis=1) for row in basis]).T
    information = grams * law.information(theta[at.shape])[np.ix_(own, own)]

    def statistic(block: slice) -> float:
        inverses = np.linalg.pinv(information[:, block, block], rcond=1e-13, hermitian=True)
        return np.einsum("ki,kij,kj->", scores[:, block], inverses, scores[:, block])

    drift, noise = statistic(at.drift), statistic(at.noise)
    return np.array([drift + noise if law.symmetric else statistic(slice(None)), drift, noise])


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
