"""Estimates period by period, and a test that the parameters are the same in all periods.

The test's statistic is Rao's score statistic for separate parameters in each period, at the fit to the whole
series, so no period needs a fit of its own. Its chi-square limit is poor when periods are short, so the
p-value comes from series that are simulated from the whole fit, and refitted.
"""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.base.progress import progress_shown, tracked
from stableou.base.text import aligned, counted
from stableou.data.calendars import bins, duration
from stableou.data.series import Dates, Indices, Series, run_starts, time_labels
from stableou.estimators.protocol import Estimates
from stableou.estimators.status import Status, usable
from stableou.inference.confidence import COLUMNS, confidence_intervals
from stableou.inference.estimation import Estimation
from stableou.inference.screening import least_transitions, refuse_collinear
from stableou.inference.table import Labelled, digits_needed, rounded
from stableou.inference.warnings import FitWarning
from stableou.likelihood.objective import Objective
from stableou.likelihood.start import refuse_unidentified
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE
from stableou.model.parameters import Parameters

MAX_PERIODS = 100_000
MAX_DRAWS = 100_000
_STEPS_AT_ONCE = 2**18


@dataclass(frozen=True)
class Constancy:
    """The test that all periods share their parameters.

    Attributes:
        statistic: Rao's score statistic for all the estimated parameters.
        pvalue, drift_pvalue, noise_pvalue: the p-values for all of them, for the drift, and for the rest.
            A part whose parameters are all known gets NaN.
        draws: the number of simulated series.
        failures: those of them whose refit failed. They count in favour of constancy.
    """

    statistic: float
    pvalue: float
    drift_pvalue: float
    noise_pvalue: float
    draws: int
    failures: int

    def __str__(self) -> str:
        changes = self.pvalue <= 0.05
        verdict = "The parameters are not constant" if changes else "No change of the parameters shows"
        text = f"{verdict} at the 5% level: p = {self.pvalue:.3g}"
        if not np.isnan(self.drift_pvalue + self.noise_pvalue):
            text += f" (drift alone {self.drift_pvalue:.3g}, noise alone {self.noise_pvalue:.3g})"
        text += f", from {counted(self.draws, 'simulation')}"
        if self.failures:
            text += f", {self.failures} of which failed and count in favour of constancy"
        return f"{text}."


@dataclass(frozen=True, eq=False, repr=False)
class Periods:
    """A fit for each period of a series.

    Attributes:
        times: the start of each period.
        params, stderr: a row for each period and a column for each parameter, with NaN where it has no fit.
            These standard errors are asymptotic and unchecked, unlike those of `estimates`.
        n: the transitions in each period.
        status: for each period, "ok" or the reason why not, such as "too_few_rows".
        pooled: the estimates from the whole series.
        unit: the name of the unit of time, if it has one.
    """

    times: Array | Dates
    params: Labelled
    stderr: Labelled
    n: Indices
    status: list[str]
    pooled: Parameters
    unit: str | None
    # The fit to the whole series, and the first step of each period.
    _fit: Estimation
    _starts: Indices
    # Each period's own fit, and the intervals that were found for them.
    _parts: list[Estimation]
    _intervals: dict[tuple[float, str, Seed], Array] = field(default_factory=dict)

    def conf_int(self, level: float = 0.95, method: str = "auto", rng: Seed = None) -> Array:
        """Each period's intervals, as `Fit.conf_int` gives them, of shape (periods, parameters, 2)."""
        for message in confidence_intervals(self._fit, level, method, rng).caveats:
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
                        # A copy, so that the period's likelihood is freed afterwards.
                        found[k] = confidence_intervals(replace(self._parts[k]), level, method, rng).table
            self._intervals[key] = found
        return self._intervals[key].copy()

    def constancy(self, draws: int = 199, rng: Seed = None) -> Constancy:
        """Test that all periods share their parameters. It takes `draws` fits of the whole series."""
        return _constancy(self._fit, self._starts, draws, rng)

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
    """Return an estimate as text, with the `ends` of its interval if they are given."""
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


def fit_periods(fit: Estimation, period: int | str) -> Periods:
    """Fit each period apart. `period` is a number of steps, or a length of time such as "day"."""
    fit.require_complete("Periods")
    path, series, least = fit.path, fit.design.series, least_transitions(fit.free_parameters)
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
        if count >= least:
            parts.append(fit.refitted(window))
        else:
            parts.append(replace(fit, path=window, estimates=Estimates.blank(1, fit.layout, Status.NOT_RUN)))
    if all(np.isnan(part.values).all() for part in parts):
        fullest = int(counts.argmax())
        try:
            refuse_collinear(fit.design, parts[fullest].path)
            refuse_unidentified(parts[fullest].objective, fit.values, fit.names)
        except InputError as error:
            raise InputError(f"No period can be fitted. In {labels[fullest]}: {error}") from None
    status = ["too_few_rows" if part.status == Status.NOT_RUN else part.status.label for part in parts]
    params = Labelled([part.values for part in parts], labels, fit.names)
    stderr = Labelled([part.stderr for part in parts], labels, fit.names)
    pooled = Parameters.from_array(fit.values, fit.layout)
    return Periods(times, params, stderr, counts, status, pooled, series.unit, fit, starts, parts)


def _periods(series: Series, period: int | str) -> tuple[Indices, Array | Dates]:
    """The first step of each period, and its time. With dates, a step belongs to the row that it ends on."""
    if not isinstance(period, str):
        starts = np.arange(0, series.n, whole_number(period, "period, a number of steps,", 1, series.n))
        return starts, series.times()[starts]
    if series.calendar is None:
        raise InputError(f"Without dates, period must be a whole number of steps, not {period!r}.")
    labels = bins(series.calendar.dates, duration(period, "period"))[1:]
    starts = run_starts(labels)
    return starts, labels[starts]


def _constancy(fit: Estimation, starts: Indices, draws: int, rng: Seed) -> Constancy:
    """Test for constancy over the periods that begin at the steps `starts`."""
    draws, rng = whole_number(draws, "draws", 19, MAX_DRAWS), generator(0 if rng is None else rng)
    path, layout, theta = fit.path, fit.layout, fit.values
    if not layout.free.any():
        raise InputError("The model fixes every parameter, so none can be tested for constancy.")
    firsts = np.unique(np.searchsorted(path.used_steps(), starts))
    firsts = firsts[firsts < path.m]
    observed = _score_statistics(fit.objective, theta, firsts)
    steps = fit.steps(theta, path)
    # Other models are fitted path by path, so their batches are smaller, to let the progress show.
    size = max(1, _STEPS_AT_ONCE // path.n // (1 if fit.model.basic else 32))
    simulated = np.full((draws, len(observed)), np.inf)
    for batch in tracked(np.split(simulated, range(size, draws, size)), "Testing constancy"):
        shocks = fit.model.law.draw((len(batch), path.n), theta[layout.shape], rng)
        paths = path.batch(steps.run_from(path.y, shocks))
        refits = fit.estimator(paths, fit.r)
        for row in np.flatnonzero(usable(refits.status)).tolist():
            objective = fit.estimator.objective(paths.view(row))
            batch[row] = _score_statistics(objective, refits.values[row], firsts)
    pvalues = (1 + np.sum(~(simulated < observed), axis=0)) / (1 + draws)
    tested = [layout.free[block].any() for block in (slice(None), layout.drift, layout.noise)]
    overall, drift, noise = np.where(tested, pvalues, np.nan).tolist()
    return Constancy(float(observed[0]), overall, drift, noise, draws, int(np.isinf(simulated[:, 0]).sum()))


def _score_statistics(objective: Objective, theta: Array, firsts: Indices) -> Array:
    """The statistic for all parameters, and those for the drift alone and for the noise alone.

    `firsts` holds the place of each period's first transition among those that are used.
    """
    layout, law, local = objective.layout, objective.law, objective.linearise(theta)
    # Each parameter moves one thing in a step: its location, a part of its shape, or its log scale.
    moved = np.full(layout.size, LOG_SCALE)
    moved[layout.drift], moved[layout.shape] = LOCATION, SHAPE.start + np.arange(len(law.slots))
    # Only the span of the slopes matters, and an orthonormal basis keeps the statistic accurate.
    # A parameter that is known, or has no bearing, keeps a row of zeros.
    basis = np.zeros(local.mean_slopes.shape)
    basis[layout.shape] = layout.free[layout.shape, np.newaxis]
    for block, slopes in ((layout.drift, local.mean_slopes), (layout.scale, local.log_scale_slopes)):
        places = block.start + np.flatnonzero(layout.free[block] & slopes[block].any(axis=1))
        basis[places] = orthonormal(slopes[places])[0]

    terms = basis * law.partials(local.eps, theta[layout.shape]).scores(local.eps)[moved]
    scores = np.add.reduceat(terms, firsts, axis=1).T
    grams = np.array([np.add.reduceat(basis * row, firsts, axis=1) for row in basis]).T
    information = grams * law.information(theta[layout.shape])[np.ix_(moved, moved)]

    def statistic(block: slice) -> float:
        inverses = np.linalg.pinv(information[:, block, block], rcond=1e-13, hermitian=True)
        return np.einsum("ki,kij,kj->", scores[:, block], inverses, scores[:, block])

    drift, noise = statistic(layout.drift), statistic(layout.noise)
    return np.array([drift + noise if law.symmetric else statistic(slice(None)), drift, noise])
