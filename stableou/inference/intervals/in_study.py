"""The estimators of a study, with a choice of intervals."""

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
from stableou.inference.intervals.base import IntervalMethod, hull
from stableou.inference.intervals.calibrated import RESAMPLES, checked_resamples, resolvable_level
from stableou.inference.intervals.methods import confidence_sets, registered
from stableou.likelihood.multistart import Likelihood
from stableou.model.layout import Layout
from stableou.model.path import Paths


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
