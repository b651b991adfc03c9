"""A fit's intervals, by the method that the user names, and the warnings that go with them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from stableou.base.checks import Seed, checked_level
from stableou.base.errors import InputError
from stableou.inference.intervals.calibrated import calibrated_intervals, resamples_for
from stableou.inference.intervals.corrected import CorrectedTest
from stableou.inference.intervals.feedback import has_one_rate
from stableou.inference.intervals.profile import profile_intervals
from stableou.inference.intervals.trust import asymptotic_warning
from stableou.inference.intervals.wald import wald_intervals
from stableou.inference.screening import same_row_messages
from stableou.inference.table import Labelled
from stableou.inference.warnings import level_warnings

if TYPE_CHECKING:
    from stableou.inference.result import Fit

INTERVALS = {
    "wald": "Wald (asymptotic)",
    "corrected": "corrected for the bias of lam",
    "profile": "likelihood ratio",
    "calibrated": "calibrated",
}


def confidence_intervals(
    fitted: Fit, level: float, method: str, rng: Seed, resamples: int | None = None
) -> tuple[Labelled, list[str]]:
    """The intervals, and notes on any that are not what they seem."""
    level, own, names = checked_level(level), fitted.result, fitted.names
    if not isinstance(method, str) or method not in INTERVALS:
        raise InputError(f"The method of an interval must be one of {', '.join(INTERVALS)}, not {method!r}.")
    if method == "wald" or not fitted.usable:
        bounds, notes = wald_intervals(own.values, own.stderr, level, own.log_sigma, own.layout)[0], []
    else:
        if method == "calibrated":
            resamples = resamples_for(level) if resamples is None else resamples
            sets = calibrated_intervals(fitted.likelihood, level, rng, resamples)
        elif method == "corrected":
            sets = CorrectedTest(fitted.likelihood, level).intervals(level)
        else:
            sets = profile_intervals(fitted.likelihood, level)
        bounds, notes = sets.bounds, sets.notes(names)
    return Labelled(bounds, names, ["lower", "upper"]), [*level_warnings(level), *notes]


def all_warnings(fitted: Fit, interval: str) -> list[str]:
    """Those that were given at once, and those that wait for a summary with intervals of this kind."""
    found, series = list(fitted.issued), fitted.design.series
    if fitted.complete and series.x_names:
        found += same_row_messages(series, fitted.path, fitted.residuals)
    if not fitted.complete or interval == "calibrated":
        return found
    warning = asymptotic_warning(fitted.objective, fitted.values, interval == "corrected")
    if warning and "calibrated" in warning:
        warning += " They come from conf_int(method='calibrated'), or --interval calibrated."
    if warning and "biases lam" in warning and has_one_rate(fitted.objective, fitted.values):
        warning += " The method 'corrected' removes that bias at once, with no resampling."
    return [*found, *filter(None, [warning])]
