"""The estimators of a study, with a choice of intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stableou.base.checks import Array, checked_level
from stableou.base.errors import InputError
from stableou.estimators.protocol import Estimates, Estimator, MomentOrder, Streams
from stableou.estimators.registry import METHODS, AroundBuiltin, builtin
from stableou.estimators.screening import flag
from stableou.estimators.status import Status, usable
from stableou.inference.intervals.calibrated import (
    RESAMPLES,
    CalibratedTest,
    checked_resamples,
    resolvable_level,
)
from stableou.inference.intervals.corrected import CorrectedTest
from stableou.inference.intervals.inversion import ConfidenceSets
from stableou.inference.intervals.profile import profile_intervals, profile_pvalue
from stableou.likelihood.ratio import Likelihood
from stableou.model.layout import Layout
from stableou.model.path import Paths

# From the place of a parameter and a value, its p-value.
_Test = Callable[[int, float], float]
# The corrected test gives p-values down to one less this.
_HIGHEST_LEVEL = 0.999
# The options that each kind of interval takes.
_OPTIONS = {
    "wald": (),
    "corrected": ("interval_level",),
    "profile": ("interval_level",),
    "calibrated": ("interval_level", "resamples"),
}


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
        tests: dict[int, _Test] = {}
        ends = np.full((*estimates.values.shape, 2), np.nan)
        for row in np.flatnonzero(usable(estimates.status)).tolist():
            try:
                likelihood = Likelihood(self.estimator.objective(paths[row]), estimates.values[row])
                test, intervals = self._test(likelihood, streams, row)
                if self.interval_level is not None:
                    ends[row] = intervals(self.interval_level).bounds
                tests[row] = test
            except InputError as error:
                flag(estimates.status, np.arange(len(paths)) == row, Status.FAILED)
                estimates.values[row] = estimates.stderr[row] = estimates.cov[row] = np.nan
                estimates.messages[row] = str(error)
        if self.interval_level is not None:
            estimates.intervals[self.interval_level] = ends
        estimates.test = partial(_pvalues, tests, len(paths), estimates.layout)
        return estimates

    def _test(
        self, likelihood: Likelihood, streams: Streams, row: int
    ) -> tuple[_Test, Callable[[float], ConfidenceSets]]:
        _ = likelihood.best  # If there is no maximum, fail here, where a status can still say so.
        if self.interval == "corrected":
            corrected = CorrectedTest(likelihood, max(self.interval_level or 0.0, _HIGHEST_LEVEL))
            return corrected.pvalue, corrected.intervals
        test: Callable[..., float] = partial(profile_pvalue, likelihood)
        intervals: Callable[[float], ConfidenceSets] = partial(profile_intervals, likelihood)
        if self.interval == "calibrated":
            test = calibrated = CalibratedTest(likelihood, streams(row), self.resamples)
            intervals = calibrated.intervals
        return lambda place, value: test(likelihood.holding({place: value})), intervals


def study_estimator(method: str, **options: Any) -> Estimator:
    """A built-in estimator, which also takes the options `interval`, `interval_level` and `resamples`."""
    given = {name: value for name, value in options.items() if value is not None}
    interval = given.pop("interval", "wald")
    if not isinstance(interval, str) or interval not in _OPTIONS:
        raise InputError(f"interval must be one of {', '.join(_OPTIONS)}, not {interval!r}.")
    for name in _OPTIONS["calibrated"]:
        if name in given and name not in _OPTIONS[interval]:
            raise InputError(f"The option {name} does not apply to interval: {interval}.")
    level, resamples = given.pop("interval_level", None), checked_resamples(given.pop("resamples", RESAMPLES))
    estimator = builtin(method, **given)
    if interval == "wald":
        return estimator
    if not METHODS[method].maximises:
        raise InputError(f"interval: {interval} rests on the likelihood's maximum, so it needs method: mle.")
    if level is not None:
        level = resolvable_level(level, resamples) if interval == "calibrated" else checked_level(level)
    return WithIntervals(estimator, interval, level, resamples)


def _pvalues(tests: dict[int, _Test], rows: int, layout: Layout, theta: Array) -> Array:
    places = np.flatnonzero(layout.free & np.isfinite(theta)).tolist()
    pvalues = np.full((rows, len(theta)), np.nan)
    for row, test in tests.items():
        pvalues[row, places] = [test(place, float(theta[place])) for place in places]
    return pvalues
