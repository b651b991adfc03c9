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
from stableou.study.measures import metrics
from stableou.study.measures import samples as of
from stableou.study.measures.metrics import MEAN, MEDIAN, SHARE, SIZE, SPREAD, Measurement, Metric, Quantile
from stableou.study.measures.samples import Sample, counting_failures

_FIT = ("cell", "estimator")
_PARAMETER = (*_FIT, "parameter")
_INTERVAL = (*_PARAMETER, "level")
_EXTRA = (*_FIT, "extra")
_STATISTIC = ("cell", "statistic")


@dataclass(frozen=True)
class Measure:
    """A measure. `title` is for an axis or a column, and `meaning` is its definition."""

    title: str
    meaning: str
    dims: tuple[str, ...]
    # A size is positive and a location is signed. Both have the unit of what is measured, and a ratio none.
    scale: Literal["share", "size", "location", "ratio"]
    metric: Metric
    # A statistic of the paths is its own sample.
    sample: Sample | None = None
    # What becomes of a fit that failed: it has the worst value, or is left out, or the definition says.
    failures: Literal["worst", "left out", "defined"] = "left out"

    @property
    def subject(self) -> str | None:
        """The dimension of what is measured, unless that is the fit as a whole."""
        return next((dim for dim in ("parameter", "extra", "statistic") if dim in self.dims), None)

    @property
    def setting(self) -> str | None:
        """The dimension of the number on which the measure depends, if there is one."""
        return self.dims[-1] if self.dims[-1] in ("level", "probability") else None

    def limits(self, value: Array, mcse: Array, count: Array) -> tuple[Array, Array]:
        """Return the 95% Monte Carlo interval of what a summary stores."""
        with np.errstate(all="ignore"):
            return self.metric.limits(Measurement(value, mcse, count), 0.05)


def _given_information(words: str, third: int) -> Measure:
    sample = partial(of.covered_given_information, third=third)
    meaning = f"coverage on the third of the paths with {words} information"
    return Measure(f"coverage, {words} information", meaning, _INTERVAL, "share", SHARE, sample, "worst")


MEASURES = {
    "mean": Measure("mean", "mean of the estimates", _PARAMETER, "location", MEAN, of.estimates),
    "median": Measure("median", "median of the estimates", _PARAMETER, "location", MEDIAN, of.estimates),
    "quantile": Measure(
        "quantile",
        "quantile of the estimates",
        (*_PARAMETER, "probability"),
        "location",
        Quantile(),
        of.estimates,
    ),
    "bias": Measure("bias", "mean error", _PARAMETER, "location", MEAN, of.errors),
    "spread": Measure("SD", "standard deviation of the estimates", _PARAMETER, "size", SPREAD, of.errors),
    "rmse": Measure(
        "RMSE", "root mean square error", _PARAMETER, "size", metrics.ROOT_MEAN_SQUARE, of.errors
    ),
    "median_bias": Measure("median bias", "median error", _PARAMETER, "location", MEDIAN, of.errors),
    "quartile_spread": Measure(
        "IQR / 1.349",
        "interquartile range of the estimates over 1.349",
        _PARAMETER,
        "size",
        metrics.QUARTILE_SPREAD,
        of.errors,
    ),
    "median_abs_error": Measure(
        "median absolute error", "median absolute error", _PARAMETER, "size", SIZE, of.errors
    ),
    "rms_stderr": Measure(
        "RMS standard error",
        "root mean square of the standard errors",
        _PARAMETER,
        "size",
        metrics.ROOT_MEAN_SQUARE,
        of.stderrs,
    ),
    "efficiency": Measure(
        "efficiency",
        "(0.6745 / median |z|)^2, z the error over the bound; failures infinite",
        _PARAMETER,
        "ratio",
        metrics.EFFICIENCY,
        of.standardised,
        "worst",
    ),
    "efficiency_ms": Measure(
        "mean-square efficiency",
        "1 / mean z^2; any failure makes it 0",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        of.standardised,
        "worst",
    ),
    "efficiency_ms_successes": Measure(
        "mean-square efficiency of successes",
        "1 / mean z^2 among the successes",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        of.standardised_successes,
        "defined",
    ),
    "coverage": Measure(
        "coverage",
        "share of intervals that hold the truth; failures count as misses",
        _INTERVAL,
        "share",
        SHARE,
        counting_failures(of.covered, 0),
        "worst",
    ),
    "coverage_successes": Measure(
        "coverage of successes",
        "coverage among the successes",
        _INTERVAL,
        "share",
        SHARE,
        of.covered,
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
        of.over_critical_value,
        "worst",
    ),
    "studentised_distance": Measure(
        "distance of Studentised errors from normal",
        "Kolmogorov distance of error / standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.LAWS["normal"],
        of.studentised,
        "worst",
    ),
    "noise_free_distance": Measure(
        "distance from normal with a noise-free information",
        "Kolmogorov distance of error / median standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.LAWS["normal"],
        of.noise_free,
        "worst",
    ),
    "length": Measure(
        "mean length", "mean length of the intervals", _INTERVAL, "size", metrics.POSITIVE_MEAN, of.lengths
    ),
    "median_length": Measure(
        "median length", "median length of the intervals", _INTERVAL, "size", SIZE, of.lengths
    ),
    "joint_coverage": Measure(
        "joint coverage",
        "coverage of the ellipsoid; failures count as misses",
        (*_FIT, "level"),
        "share",
        SHARE,
        counting_failures(of.jointly_covered, 0),
        "worst",
    ),
    "joint_coverage_successes": Measure(
        "joint coverage of successes",
        "coverage of the ellipsoid among the successes",
        (*_FIT, "level"),
        "share",
        SHARE,
        of.jointly_covered,
        "defined",
    ),
    "failure_rate": Measure(
        "failure rate", "share of fits that failed", _FIT, "share", SHARE, of.failures, "defined"
    ),
    "warning_rate": Measure(
        "warning rate",
        "share of fits that are usable with a warning",
        _FIT,
        "share",
        SHARE,
        of.warnings,
        "defined",
    ),
    "incomplete_rate": Measure(
        "incomplete rate",
        "share of successes that lack an estimate or interval which others gave",
        _PARAMETER,
        "share",
        SHARE,
        of.incomplete,
        "defined",
    ),
    "extra_mean": Measure("mean", "mean of an extra", _EXTRA, "location", MEAN, of.extras),
    "extra_median": Measure("median", "median of an extra", _EXTRA, "location", MEDIAN, of.extras),
    "extra_quantile": Measure(
        "quantile", "quantile of an extra", (*_EXTRA, "probability"), "location", Quantile(), of.extras
    ),
    "rejection_rate": Measure(
        "rejection rate",
        "share of a p_* extra at or below 1 - level",
        (*_EXTRA, "level"),
        "share",
        SHARE,
        of.rejected,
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
    sample = partial(of.with_null, nulls=nulls)
    return Measure(
        "size-corrected power", meaning, (*_EXTRA, "level"), "share", metrics.CorrectedPower(), sample
    )


def own_measure(name: str, function: Callable[..., float]) -> Measure:
    meaning = "a measure of the study's own, among the successes"
    return Measure(
        name.replace("_", " "), meaning, _PARAMETER, "ratio", metrics.Own(name, function), of.with_truth
    )


def measures_in(summary: xr.Dataset) -> dict[str, Measure]:
    """Return the measures that a summary holds, for showing them: a user's functions are not loaded."""
    own = {name: own_measure(name, float) for name in json.loads(summary.attrs.get("measures", "[]"))}
    every = MEASURES | {"size_corrected_power": size_corrected({})} | own
    return {name: entry for name, entry in every.items() if name in summary.variables}
