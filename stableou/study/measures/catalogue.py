"""The one catalogue of measures, for the summary, the claims, the figures and the tables.

A measure is a sample, with a number for each replicate, and a metric that reduces it. In a summary each
NAME comes with NAME_mcse and NAME_count.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.study.measures import metrics, samples
from stableou.study.measures.fits import Fits, Flags
from stableou.study.measures.metrics import (
    MEAN,
    MEDIAN,
    MEDIAN_SIZE,
    SHARE,
    SPREAD,
    Measurement,
    Metric,
    Quantile,
)

_FIT = ("cell", "estimator")
_REGION = (*_FIT, "level")
_PARAMETER = (*_FIT, "parameter")
_INTERVAL = (*_PARAMETER, "level")
_EXTRA = (*_FIT, "extra")
_TEST = (*_EXTRA, "level")
_STATISTIC = ("cell", "statistic")


@dataclass(frozen=True)
class Measure:
    """An entry of the catalogue.

    Attributes:
        title: its name on an axis or over a column.
        meaning: its definition, which the summary stores.
        dims: its dimensions in the summary.
        scale: a size is positive and a location is signed. Both have the unit of what is measured, and a
            ratio has none.
        metric: what reduces the sample to a number.
        sample: what is measured. A statistic of the paths is its own sample, and has none.
        failures: what becomes of a fit that failed. It may get the worst value, which is 0 for a share and
            else infinity. It may be left out, and then a claim is withheld if many are. Or the measure's
            definition says what to do.
        among: the replicates that count, if not all do.
    """

    title: str
    meaning: str
    dims: tuple[str, ...]
    scale: Literal["share", "size", "location", "ratio"]
    metric: Metric
    sample: samples.Sample | None = None
    failures: Literal["worst", "left out", "defined"] = "left out"
    among: Callable[[Fits], Flags] | None = None

    @property
    def subject(self) -> str | None:
        """The dimension of what is measured, unless that is the fit as a whole."""
        return next((dim for dim in ("parameter", "extra", "statistic") if dim in self.dims), None)

    @property
    def setting(self) -> str | None:
        """The dimension of the number on which the measure depends, if there is one."""
        return self.dims[-1] if self.dims[-1] in ("level", "probability") else None

    def sample_of(self, fits: Fits, setting: float) -> Array:
        """Return what the metric is taken of, at this level or probability."""
        assert self.sample is not None
        sample = self.sample(fits, setting)
        if self.failures == "worst":
            sample = samples.or_worst(sample, fits.failed, 0 if self.scale == "share" else np.inf)
        return np.where(self.among(fits), sample, np.nan) if self.among else sample

    def limits(self, value: Array, mcse: Array, count: Array) -> tuple[Array, Array]:
        """Return the 95% Monte Carlo interval of what a summary stores."""
        with np.errstate(all="ignore"):
            return self.metric.limits(Measurement(value, mcse, count), 0.05)


def _given_information(words: str, third: int) -> Measure:
    title = f"coverage, {words} information"
    meaning = f"coverage on the third of the paths with {words} information"
    paths = partial(samples.information_third, third=third)
    return Measure(title, meaning, _INTERVAL, "share", SHARE, samples.covered, "worst", paths)


MEASURES = {
    "mean": Measure("mean", "mean of the estimates", _PARAMETER, "location", MEAN, samples.estimates),
    "median": Measure("median", "median of the estimates", _PARAMETER, "location", MEDIAN, samples.estimates),
    "quantile": Measure(
        "quantile",
        "quantile of the estimates",
        (*_PARAMETER, "probability"),
        "location",
        Quantile(),
        samples.estimates,
    ),
    "bias": Measure("bias", "mean error", _PARAMETER, "location", MEAN, samples.errors),
    "spread": Measure(
        "SD", "standard deviation of the estimates", _PARAMETER, "size", SPREAD, samples.errors
    ),
    "rmse": Measure(
        "RMSE", "root mean square error", _PARAMETER, "size", metrics.ROOT_MEAN_SQUARE, samples.errors
    ),
    "median_bias": Measure("median bias", "median error", _PARAMETER, "location", MEDIAN, samples.errors),
    "quartile_spread": Measure(
        "IQR / 1.349",
        "interquartile range of the estimates over 1.349",
        _PARAMETER,
        "size",
        metrics.QUARTILE_SPREAD,
        samples.errors,
    ),
    "median_abs_error": Measure(
        "median absolute error", "median absolute error", _PARAMETER, "size", MEDIAN_SIZE, samples.errors
    ),
    "rms_stderr": Measure(
        "RMS standard error",
        "root mean square of the standard errors",
        _PARAMETER,
        "size",
        metrics.ROOT_MEAN_SQUARE,
        samples.stderrs,
    ),
    "efficiency": Measure(
        "efficiency",
        "(0.6745 / median |z|)^2, z the error over the bound; failures infinite",
        _PARAMETER,
        "ratio",
        metrics.EFFICIENCY,
        samples.standardised,
        "worst",
    ),
    "efficiency_ms": Measure(
        "mean-square efficiency",
        "1 / mean z^2; any failure makes it 0",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        samples.standardised,
        "worst",
    ),
    "efficiency_ms_successes": Measure(
        "mean-square efficiency of successes",
        "1 / mean z^2 among the successes",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        samples.standardised,
        "defined",
    ),
    "coverage": Measure(
        "coverage",
        "share of intervals that hold the truth; failures count as misses",
        _INTERVAL,
        "share",
        SHARE,
        samples.covered,
        "worst",
    ),
    "coverage_successes": Measure(
        "coverage of successes",
        "coverage among the successes",
        _INTERVAL,
        "share",
        SHARE,
        samples.covered,
        "defined",
    ),
    "coverage_low_information": _given_information("low", 0),
    "coverage_mid_information": _given_information("middling", 1),
    "coverage_high_information": _given_information("high", 2),
    "studentised_scale": Measure(
        "scale of Studentised errors",
        "quantile of |error / standard error| at the level, over the normal law's; failures infinite",
        _INTERVAL,
        "ratio",
        Quantile(positive=True),
        samples.over_critical_value,
        "worst",
    ),
    "studentised_distance": Measure(
        "distance of Studentised errors from normal",
        "Kolmogorov distance of error / standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.DISTANCES["normal"],
        samples.studentised,
        "worst",
    ),
    "noise_free_distance": Measure(
        "distance from normal with a noise-free information",
        "Kolmogorov distance of error / median standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.DISTANCES["normal"],
        samples.noise_free,
        "worst",
    ),
    "length": Measure(
        "mean length",
        "mean length of the intervals",
        _INTERVAL,
        "size",
        metrics.POSITIVE_MEAN,
        samples.lengths,
    ),
    "median_length": Measure(
        "median length", "median length of the intervals", _INTERVAL, "size", MEDIAN_SIZE, samples.lengths
    ),
    "joint_coverage": Measure(
        "joint coverage",
        "coverage of the ellipsoid; failures count as misses",
        _REGION,
        "share",
        SHARE,
        samples.jointly_covered,
        "worst",
    ),
    "joint_coverage_successes": Measure(
        "joint coverage of successes",
        "coverage of the ellipsoid among the successes",
        _REGION,
        "share",
        SHARE,
        samples.jointly_covered,
        "defined",
    ),
    "failure_rate": Measure(
        "failure rate", "share of fits that failed", _FIT, "share", SHARE, samples.failures, "defined"
    ),
    "warning_rate": Measure(
        "warning rate",
        "share of fits that are usable with a warning",
        _FIT,
        "share",
        SHARE,
        samples.warnings,
        "defined",
    ),
    "incomplete_rate": Measure(
        "incomplete rate",
        "share of successes that lack an estimate or interval which others gave",
        _PARAMETER,
        "share",
        SHARE,
        samples.incomplete,
        "defined",
    ),
    "extra_mean": Measure("mean", "mean of an extra", _EXTRA, "location", MEAN, samples.extras),
    "extra_median": Measure("median", "median of an extra", _EXTRA, "location", MEDIAN, samples.extras),
    "extra_quantile": Measure(
        "quantile", "quantile of an extra", (*_EXTRA, "probability"), "location", Quantile(), samples.extras
    ),
    "rejection_rate": Measure(
        "rejection rate",
        "share of a p_* extra at or below 1 - level",
        _TEST,
        "share",
        SHARE,
        samples.rejected,
    ),
    "statistic_mean": Measure("mean", "mean of a statistic", _STATISTIC, "location", MEAN),
    "statistic_median": Measure("median", "median of a statistic", _STATISTIC, "location", MEDIAN),
    "statistic_spread": Measure("SD", "standard deviation of a statistic", _STATISTIC, "size", SPREAD),
}

# These compare two estimators on the same paths. `paired.compare` computes them when they are asked for.
COMPARISONS = {
    "closer": replace(MEASURES["efficiency"], title="share of smaller errors", metric=MEAN),
    "efficiency_ratio": replace(MEASURES["efficiency"], title="relative efficiency"),
    "coverage_difference": replace(
        MEASURES["coverage"], title="difference in coverage", scale="ratio", metric=MEAN
    ),
}


def size_corrected(nulls: Mapping[int, int]) -> Measure:
    """Return size-corrected power, given the index of each cell's counterpart under the null hypothesis."""
    meaning = "rejection rate at the critical value that gives the null cell the nominal size"
    sample = partial(samples.with_null, nulls=nulls)
    return Measure("size-corrected power", meaning, _TEST, "share", metrics.CorrectedPower(), sample)


def own_measure(name: str, function: Callable[..., float]) -> Measure:
    """Return the measure that a user's `function(estimate, truth, stderr)` computes."""
    meaning = "a measure of the study's own, among the successes"
    return Measure(
        name.replace("_", " "),
        meaning,
        _PARAMETER,
        "ratio",
        metrics.UserMetric(name, function),
        samples.with_truth,
    )


def measures_in(summary: xr.Dataset) -> dict[str, Measure]:
    """Return the measures that a summary holds, for showing them: a user's functions are not loaded."""
    users = {name: own_measure(name, float) for name in json.loads(summary.attrs.get("measures", "[]"))}
    every = MEASURES | {"size_corrected_power": size_corrected({})} | users
    return {name: measure for name, measure in every.items() if name in summary.variables}
