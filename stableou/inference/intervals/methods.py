"""The methods of intervals by name, and the estimator with which a study uses them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stableou.base.checks import Array, Seed, checked_level
from stableou.base.errors import InputError
from stableou.base.progress import tracked
from stableou.estimators.protocol import Estimates, Estimator, MomentOrder, Streams
from stableou.estimators.registry import METHODS, Builtin, builtin
from stableou.estimators.screening import flag
from stableou.estimators.status import Status, usable
from stableou.inference.intervals import IntervalMethod, Piece, hull
from stableou.inference.intervals.auto import Auto
from stableou.inference.intervals.calibrated import RESAMPLES, Calibrated, checked_resamples, resolvable_level
from stableou.inference.intervals.corrected import Corrected
from stableou.inference.intervals.inversion import Profile
from stableou.likelihood.multistart import Likelihood
from stableou.model.layout import Layout
from stableou.model.model import Model
from stableou.model.path import Observe, Paths

# A method is made from the likelihood, a seed and the number of resamples. Wald's is None, because
# it needs only what the estimator returned.
FromLikelihood = Callable[[Likelihood, Seed, int], IntervalMethod]
_METHODS: dict[str, FromLikelihood | None] = {
    "auto": Auto,
    "wald": None,
    "corrected": lambda likelihood, rng, resamples: Corrected(likelihood),
    "profile": lambda likelihood, rng, resamples: Profile(likelihood),
    "calibrated": Calibrated,
}
_RESAMPLING = ("auto", "calibrated")


def method_named(name: str) -> FromLikelihood | None:
    """Return what makes the method of that name from a likelihood, or None for Wald's."""
    if not isinstance(name, str) or name not in _METHODS:
        raise InputError(f"The method of an interval must be one of {', '.join(_METHODS)}, not {name!r}.")
    return _METHODS[name]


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


@dataclass(frozen=True)
class WithIntervals:
    """`mle` with intervals that invert a test.

    An interval covers the truth when the test accepts it, so coverage at every level costs one test for each
    parameter. The ends cost some forty, and are found only at `interval_level`, if that is given.
    """

    estimator: Builtin
    interval: str
    interval_level: float | None
    resamples: int
    module = __name__
    any_model = True

    @property
    def model(self) -> Model:
        return self.estimator.model

    @property
    def observe(self) -> Observe:
        return self.estimator.observe

    @property
    def literal(self) -> bool:
        return self.estimator.literal

    @property
    def uses_r(self) -> bool:
        return self.estimator.uses_r

    def outside(self, beta: float, r: MomentOrder) -> list[str]:
        return self.estimator.outside(beta, r)

    def __call__(self, paths: Paths, r: MomentOrder, streams: Streams, trace: bool = False) -> Estimates:
        estimates = self.estimator(paths, r, streams, trace)
        from_likelihood, methods = method_named(self.interval), {}
        assert from_likelihood is not None
        ends = np.full((*estimates.values.shape, 2), np.nan)
        for row in np.flatnonzero(usable(estimates.status)).tolist():
            try:
                likelihood = Likelihood(self.estimator.objective(paths[row]), estimates.values[row])
                _ = likelihood.best  # If there is no maximum, fail here, where a status can still say so.
                rng = streams(row) if self.interval in _RESAMPLING else None
                method = from_likelihood(likelihood, rng, self.resamples)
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
    wald, resampling = method_named(interval) is None, interval in _RESAMPLING
    for name, applies in (("interval_level", not wald), ("resamples", resampling)):
        if name in given and not applies:
            raise InputError(f"The option {name} does not apply to interval: {interval}.")
    level, resamples = given.pop("interval_level", None), checked_resamples(given.pop("resamples", RESAMPLES))
    estimator = builtin(method, **given)
    if wald:
        return estimator
    if not METHODS[method].maximises:
        raise InputError(f"interval: {interval} rests on the likelihood's maximum, so it needs method: mle.")
    if level is not None:
        level = resolvable_level(level, resamples) if resampling else checked_level(level)
    return WithIntervals(estimator, interval, level, resamples)


def _pvalues(methods: dict[int, IntervalMethod], rows: int, layout: Layout, theta: Array) -> Array:
    """Return the p-value of each parameter at theta, by row. It is NaN for a row that has no method."""
    places = np.flatnonzero(layout.free & np.isfinite(theta)).tolist()
    pvalues = np.full((rows, len(theta)), np.nan)
    for row, method in methods.items():
        pvalues[row, places] = [method.pvalue(place, float(theta[place])) for place in places]
    return pvalues
