"""The intervals of one fit, with the standard errors, warnings and notes that go with them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, Seed, checked_level, generator
from stableou.base.errors import InputError
from stableou.base.progress import progress_shown
from stableou.base.text import listing
from stableou.inference.estimation import Estimation
from stableou.inference.intervals import IntervalMethod, Piece, hull
from stableou.inference.intervals.auto import Auto
from stableou.inference.intervals.calibrated import checked_resamples, resamples_for
from stableou.inference.intervals.methods import confidence_sets, method_named
from stableou.inference.intervals.wald import Wald, wald_intervals
from stableou.inference.table import Labelled

COLUMNS = ("estimate", "stderr", "lower", "upper")
# A standard error is withheld if the interval is over this many times as long as the one that it implies.
STRETCHED = 2.0
# In standard errors: a smaller correction of lam is not worth a second estimate.
_LEAST_CORRECTION = 0.1
# A level as low as this is likely meant as alpha: in statsmodels, conf_int(0.05) is the 95% interval.
_LOW_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Intervals:
    """A fit's intervals by one method. Each part is computed when it is first asked for."""

    fit: Estimation
    level: float
    name: str
    method: IntervalMethod
    # The warnings about the request itself.
    caveats: list[str]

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
        fit, stderr = self.fit, self.fit.stderr
        wald = wald_intervals(fit.values, stderr, self.level, fit.estimates.log_sigma, fit.layout)
        with np.errstate(invalid="ignore"):
            holds = np.diff(np.asarray(self.bounds))[:, 0] <= STRETCHED * np.diff(wald)[:, 0]
        if not isinstance(self.method, Wald):
            holds &= (fit.layout.lower < fit.values) & (fit.values < fit.layout.upper)
        return np.where(holds, stderr, np.nan)

    @property
    def withheld(self) -> NDArray[np.bool_]:
        """For each parameter, whether the fit has a standard error that `stderr` leaves out."""
        return np.isnan(self.stderr) & ~np.isnan(self.fit.stderr)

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
        if isinstance(method, Wald) or fit.model.a or not fit.layout.free[fit.layout.lam]:
            return None
        place = fit.layout.lam
        if corrected := (method if isinstance(method, Auto) else Auto(fit.likelihood)).corrected:
            lam = corrected.estimate
        elif fit.decay_correction.applies:
            lam = float(fit.decay_correction.estimate[place])
        else:
            return None
        return None if abs(lam - fit.values[place]) < _LEAST_CORRECTION * fit.stderr[place] else lam

    @property
    def warnings(self) -> list[str]:
        """The `caveats`, and a warning for each set that is empty or in pieces."""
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
        """Remarks on unbounded intervals, and on standard errors that are withheld."""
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
    fit: Estimation, level: float = 0.95, method: str = "auto", rng: Seed = None, resamples: int | None = None
) -> Intervals:
    """Return the intervals of a fit. The arguments are those of `Fit.conf_int`."""
    level, from_likelihood = checked_level(level), method_named(method)
    resamples = resamples_for(level) if resamples is None else checked_resamples(resamples)
    generator(rng)  # A bad seed is refused whether or not this fit needs resampling.
    caveats = []
    if level <= _LOW_LEVEL:
        caveats.append(
            f"These are {100 * level:g}% intervals: level is the coverage, not alpha. "
            f"For {100 * (1 - level):g}%, give {1 - level:g}."
        )
    chosen: IntervalMethod = Wald(fit.layout, fit.values, fit.cov, fit.estimates.log_sigma)
    if method == "auto" and fit.usable and not fit.complete:
        caveats.append(
            f"{fit.estimator.method} has no likelihood, so its intervals are its own classical ones."
        )
    elif from_likelihood and fit.usable:
        try:
            chosen = from_likelihood(fit.likelihood, rng, resamples)
        except InputError as error:
            if method != "auto":
                raise
            chosen = Wald(fit.layout, fit.values, np.full_like(fit.cov, np.nan))
            caveats.append(f"The intervals are withheld. {error}")
    return Intervals(fit, level, method, chosen, caveats)
