"""The methods of intervals by name, and a fit's intervals by one of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stableou.base.checks import Array, Seed, checked_level, generator
from stableou.base.errors import InputError
from stableou.base.progress import progress_shown, tracked
from stableou.base.text import listing
from stableou.estimators.protocol import Estimates, Estimator, MomentOrder, Streams
from stableou.estimators.registry import METHODS, AroundBuiltin, builtin
from stableou.estimators.screening import flag
from stableou.estimators.status import Status, usable
from stableou.inference.intervals import STRETCHED, IntervalMethod, Piece, hull
from stableou.inference.intervals.auto import MOST_BIAS, Auto, rate_bias
from stableou.inference.intervals.calibrated import (
    RESAMPLES,
    Calibrated,
    checked_resamples,
    resamples_for,
    resolvable_level,
)
from stableou.inference.intervals.corrected import Corrected
from stableou.inference.intervals.inversion import Profile
from stableou.inference.intervals.wald import Wald, wald_intervals
from stableou.inference.table import Labelled
from stableou.inference.warnings import level_warnings
from stableou.likelihood.multistart import Likelihood
from stableou.model.layout import Layout
from stableou.model.path import Paths

if TYPE_CHECKING:
    from stableou.inference.result import Fit

COLUMNS = ("estimate", "stderr", "lower", "upper")
# In standard errors: a smaller correction of lam is not worth a second estimate.
_LEAST_CORRECTION = 0.1


@dataclass(frozen=True)
class Registered:
    """`make` takes the likelihood, a seed and the resamples. Wald's need only what the estimator returned."""

    make: Callable[[Likelihood, Seed, int], IntervalMethod] | None
    resamples: bool = False


INTERVAL_METHODS = {
    "auto": Registered(Auto, resamples=True),
    "wald": Registered(None),
    "corrected": Registered(lambda likelihood, rng, resamples: Corrected(likelihood)),
    "profile": Registered(lambda likelihood, rng, resamples: Profile(likelihood)),
    "calibrated": Registered(Calibrated, resamples=True),
}


def registered(name: str) -> Registered:
    if not isinstance(name, str) or name not in INTERVAL_METHODS:
        raise InputError(
            f"The method of an interval must be one of {', '.join(INTERVAL_METHODS)}, not {name!r}."
        )
    return INTERVAL_METHODS[name]


def confidence_sets(method: IntervalMethod, layout: Layout, level: float) -> list[list[Piece]]:
    """The pieces of each parameter's set. A known parameter has none."""
    sets: list[list[Piece]] = [[] for _ in layout.slots]
    for place in tracked(np.flatnonzero(layout.free).tolist(), "Finding intervals"):
        sets[place] = method.pieces(place, level)
    by_name = dict(zip(layout.names, sets, strict=True))
    if by_name.get("lam") and by_name["lam"][-1][1] == math.inf:
        # With no memory only mu/lam and sigma^beta/lam are determined, so both can grow with lam.
        for pieces in filter(None, [*sets[layout.mu], by_name.get("sigma")]):
            pieces[0] = (-math.inf if pieces[0][0] < 0 else pieces[0][0], pieces[0][1])
            pieces[-1] = (pieces[-1][0], math.inf if pieces[-1][1] > 0 else pieces[-1][1])
    return sets


@dataclass(frozen=True, eq=False)
class Intervals:
    """A fit's intervals by one method. Each part is computed when it is first asked for."""

    fit: Fit
    level: float
    name: str
    method: IntervalMethod
    # What the user must hear about the request itself.
    caveats: list[str] = field(default_factory=list)

    @cached_property
    def sets(self) -> list[list[Piece]]:
        """For each parameter, the intervals in which its test does not reject."""
        with progress_shown("Finding intervals"):
            return confidence_sets(self.method, self.fit.layout, self.level)

    @property
    def bounds(self) -> Labelled:
        """A row for each parameter: the least interval that holds its set, or NaN if there is none."""
        return Labelled([hull(pieces) for pieces in self.sets], self.fit.names, ["lower", "upper"])

    @cached_property
    def stderr(self) -> Array:
        """The fit's standard errors, with NaN at the edge of a range or where the interval is far longer."""
        fit, stderr = self.fit, self.fit.result.stderr[0]
        wald = wald_intervals(fit.values, stderr, self.level, fit.result.log_sigma, fit.layout)
        with np.errstate(invalid="ignore"):
            holds = np.diff(np.asarray(self.bounds))[:, 0] <= STRETCHED * np.diff(wald)[:, 0]
        if not isinstance(self.method, Wald):
            holds &= (fit.layout.lower < fit.values) & (fit.values < fit.layout.upper)
        return np.where(holds, stderr, np.nan)

    @property
    def withheld(self) -> np.ndarray:
        """For each parameter, whether the fit has a standard error that `stderr` leaves out."""
        return np.isnan(self.stderr) & ~np.isnan(self.fit.result.stderr[0])

    @property
    def table(self) -> Array:
        """A row for each parameter, with the `COLUMNS`."""
        return np.column_stack([self.fit.values, self.stderr, self.bounds])

    @property
    def title(self) -> str:
        """In words, the method of each interval."""
        by_title: dict[str, list[str]] = {}
        for place in np.flatnonzero(self.fit.layout.free).tolist():
            by_title.setdefault(self.method.title(place), []).append(self.fit.names[place])
        if len(by_title) < 2:
            return next(iter(by_title), "none")
        usual = max(by_title, key=lambda title: len(by_title[title]))
        others = [f"for {listing(names)}, {title}" for title, names in by_title.items() if title != usual]
        return "; ".join([usual, *others])

    @cached_property
    def corrected_lam(self) -> float | None:
        """The estimate of lam without its bias, if that differs from the fit's own."""
        method, fit = self.method, self.fit
        if isinstance(method, Wald):
            return None
        corrected = (method if isinstance(method, Auto) else Auto(fit.likelihood)).corrected
        if corrected is None or abs(corrected.estimate - fit.params.lam) < _LEAST_CORRECTION * fit.stderr.lam:
            return None
        return corrected.estimate

    @property
    def warnings(self) -> list[str]:
        """Where the bounds are not what they seem."""
        found = list(self.caveats)
        for name, pieces, free in zip(self.fit.names, self.sets, self.fit.layout.free, strict=True):
            subject = f"The {100 * self.level:g}% confidence set for {name}"
            if free and not pieces:
                found.append(f"{subject} is empty: every value tried was rejected.")
            if len(pieces) > 1:
                # Enough digits to show the gap between the first two.
                gap = (pieces[1][0] - pieces[0][1]) / max(abs(pieces[1][0]), abs(pieces[0][1]), 1e-300)
                digits = max(4, 2 - math.floor(math.log10(max(gap, 1e-15))))
                parts = " and ".join(f"[{low:.{digits}g}, {high:.{digits}g}]" for low, high in pieces)
                found.append(f"{subject} is in pieces, {parts}; the interval spans them.")
        return found

    @property
    def notes(self) -> list[str]:
        """What the bounds say about the data."""
        fit, notes, bounds = self.fit, [], np.asarray(self.bounds)
        if unbounded := [name for name, ends in zip(fit.names, bounds, strict=True) if np.isinf(ends).any()]:
            notes.append(f"The data do not limit {listing(unbounded)} on one side or both.")
        stretched = self.withheld & ~np.isnan(bounds[:, 0])
        if stretched.any():
            names = [fit.names[place] for place in np.flatnonzero(stretched)]
            notes.append(
                f"No standard error is given for {listing(names)}. The curvature at the peak misstates the "
                "error where a few spikes carry an estimate, where the data say little, and near the edge of "
                "a range. Report the interval."
            )
        return notes


def confidence_intervals(
    fit: Fit, level: float = 0.95, method: str = "auto", rng: Seed = None, resamples: int | None = None
) -> Intervals:
    """The intervals of a fit. By default there are as many `resamples` as the level needs."""
    level, make = checked_level(level), registered(method).make
    resamples = resamples_for(level) if resamples is None else checked_resamples(resamples)
    generator(rng)
    caveats = level_warnings(level)
    if make is None or not fit.usable:
        return Intervals(fit, level, method, _wald(fit), caveats)
    if method == "auto" and not fit.complete:
        caveats.append(f"{fit.method} has no likelihood, so its intervals are its own classical ones.")
        return Intervals(fit, level, method, _wald(fit), caveats)
    try:
        return Intervals(fit, level, method, make(fit.likelihood, rng, resamples), caveats)
    except InputError as error:
        if method != "auto":
            raise
        withheld = Wald(fit.layout, fit.values, np.full_like(fit.result.cov[0], np.nan))
        return Intervals(fit, level, method, withheld, [*caveats, f"The intervals are withheld. {error}"])


def asymptotic_warning(fit: Fit, method: str) -> list[str]:
    """A warning, if the user chose a method that ignores a bias which this fit has."""
    if method in ("wald", "profile") and fit.complete and rate_bias(fit.objective, fit.values) > MOST_BIAS:
        return [
            f"The method {method} may mislead here: the series is too short for its memory and its "
            "covariates, which biases the rate of reversion upwards. The default allows for that."
        ]
    return []


def _wald(fit: Fit) -> Wald:
    return Wald(fit.layout, fit.values, fit.result.cov[0], fit.result.log_sigma)


@dataclass(frozen=True)
class WithIntervals(AroundBuiltin):
    """`mle` with intervals that invert a test.

    An interval covers the truth when the test accepts it, so coverage at every level costs one test for each
    parameter. The ends cost some forty, and are found only at `interval_level`, if that is given.
    """

    interval: str
    interval_level: float | None
    resamples: int
    module = __name__

    @property
    def uses_r(self) -> bool:
        return self.estimator.uses_r

    any_model = True

    def outside(self, beta: float, r: MomentOrder) -> list[str]:
        return self.estimator.outside(beta, r)

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        estimates = self.estimator(paths, r, streams, trace)
        entry, methods = registered(self.interval), {}
        assert entry.make is not None
        ends = np.full((*estimates.values.shape, 2), np.nan)
        for row in np.flatnonzero(usable(estimates.status)).tolist():
            try:
                likelihood = Likelihood(self.estimator.objective(paths[row]), estimates.values[row])
                _ = likelihood.best  # If there is no maximum, fail here, where a status can still say so.
                method = entry.make(likelihood, streams(row) if entry.resamples else None, self.resamples)
                if self.interval_level is not None:
                    sets = confidence_sets(method, estimates.layout, self.interval_level)
                    ends[row] = [hull(pieces) for pieces in sets]
                methods[row] = method
            except InputError as error:
                flag(estimates.status, np.arange(len(paths)) == row, Status.FAILED)
                estimates.values[row] = estimates.stderr[row] = estimates.cov[row] = np.nan
                estimates.messages[row] = str(error)
        if self.interval_level is not None:
            estimates.intervals[self.interval_level] = ends
        estimates.test = partial(_pvalues, methods, len(paths), estimates.layout)
        return estimates


def study_estimator(method: str, **options: Any) -> Estimator:
    """A built-in estimator, which also takes the options `interval`, `interval_level` and `resamples`."""
    given = {name: value for name, value in options.items() if value is not None}
    interval = given.pop("interval", "wald")
    entry = registered(interval)
    for name, applies in (("interval_level", entry.make is not None), ("resamples", entry.resamples)):
        if name in given and not applies:
            raise InputError(f"The option {name} does not apply to interval: {interval}.")
    level, resamples = given.pop("interval_level", None), checked_resamples(given.pop("resamples", RESAMPLES))
    estimator = builtin(method, **given)
    if entry.make is None:
        return estimator
    if not METHODS[method].maximises:
        raise InputError(f"interval: {interval} rests on the likelihood's maximum, so it needs method: mle.")
    if level is not None:
        level = resolvable_level(level, resamples) if entry.resamples else checked_level(level)
    return WithIntervals(estimator, interval, level, resamples)


def _pvalues(methods: dict[int, IntervalMethod], rows: int, layout: Layout, theta: Array) -> Array:
    places = np.flatnonzero(layout.free & np.isfinite(theta)).tolist()
    pvalues = np.full((rows, len(theta)), np.nan)
    for row, method in methods.items():
        pvalues[row, places] = [method.pvalue(place, float(theta[place])) for place in places]
    return pvalues
