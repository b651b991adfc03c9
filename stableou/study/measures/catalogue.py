"""The one catalogue of measures, for the summary, the claims, the figures and the tables.

A measure is a sample, with a number for each replicate, and a metric that reduces it. In a summary each
NAME comes with NAME_mcse and NAME_count.
"""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from stableou.base.checks import Array
from stableou.study.measures import metrics
from stableou.study.measures import performance as of
from stableou.study.measures.metrics import MEAN, MEDIAN, SHARE, SIZE, SPREAD, Metric, Quantile
from stableou.study.measures.performance import Sample, counting_failures
from stableou.study.measures.sample import Measure

# These compare two estimators on the same paths, and are computed when they are asked for.
COMPARISONS = ("closer", "efficiency_ratio", "coverage_difference")

_FIT = ("cell", "estimator")
_PARAMETER = (*_FIT, "parameter")
_INTERVAL = (*_PARAMETER, "level")
_EXTRA = (*_FIT, "extra")
_STATISTIC = ("cell", "statistic")


@dataclass(frozen=True)
class Entry:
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
            return self.metric.limits(Measure(value, mcse, count), 0.05)


def _given_information(words: str, third: int) -> Entry:
    sample = partial(of.covered_given_information, third=third)
    meaning = f"coverage on the third of the paths with {words} information"
    return Entry(f"coverage, {words} information", meaning, _INTERVAL, "share", SHARE, sample, "worst")


MEASURES = {
    "mean": Entry("mean", "mean of the estimates", _PARAMETER, "location", MEAN, of.estimates),
    "median": Entry("median", "median of the estimates", _PARAMETER, "location", MEDIAN, of.estimates),
    "quantile": Entry(
        "quantile",
        "quantile of the estimates",
        (*_PARAMETER, "probability"),
        "location",
        Quantile(),
        of.estimates,
    ),
    "bias": Entry("bias", "mean error", _PARAMETER, "location", MEAN, of.errors),
    "spread": Entry("SD", "standard deviation of the estimates", _PARAMETER, "size", SPREAD, of.errors),
    "rmse": Entry("RMSE", "root mean square error", _PARAMETER, "size", metrics.ROOT_MEAN_SQUARE, of.errors),
    "median_bias": Entry("median bias", "median error", _PARAMETER, "location", MEDIAN, of.errors),
    "quartile_spread": Entry(
        "IQR / 1.349",
        "interquartile range of the estimates over 1.349",
        _PARAMETER,
        "size",
        metrics.QUARTILE_SPREAD,
        of.errors,
    ),
    "median_abs_error": Entry(
        "median absolute error", "median absolute error", _PARAMETER, "size", SIZE, of.errors
    ),
    "rms_stderr": Entry(
        "RMS standard error",
        "root mean square of the standard errors",
        _PARAMETER,
        "size",
        metrics.ROOT_MEAN_SQUARE,
        of.stderrs,
    ),
    "efficiency": Entry(
        "efficiency",
        "(0.6745 / median |z|)^2, z the error over the bound; failures infinite",
        _PARAMETER,
        "ratio",
        metrics.EFFICIENCY,
        of.standardised,
        "worst",
    ),
    "efficiency_ms": Entry(
        "mean-square efficiency",
        "1 / mean z^2; any failure makes it 0",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        of.standardised,
        "worst",
    ),
    "efficiency_ms_successes": Entry(
        "mean-square efficiency of successes",
        "1 / mean z^2 among the successes",
        _PARAMETER,
        "ratio",
        metrics.INVERSE_MEAN_SQUARE,
        of.standardised_successes,
        "defined",
    ),
    "coverage": Entry(
        "coverage",
        "share of intervals that hold the truth; failures count as misses",
        _INTERVAL,
        "share",
        SHARE,
        counting_failures(of.covered, 0),
        "worst",
    ),
    "coverage_successes": Entry(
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
    "studentised_scale": Entry(
        "scale of Studentised errors",
        "quantile of |error / standard error| at the level, over the normal law's; failures infinite",
        _INTERVAL,
        "ratio",
        Quantile(positive=True),
        of.over_critical_value,
        "worst",
    ),
    "studentised_distance": Entry(
        "distance of Studentised errors from normal",
        "Kolmogorov distance of error / standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.LAWS["normal"],
        of.studentised,
        "worst",
    ),
    "noise_free_distance": Entry(
        "distance from normal with a noise-free information",
        "Kolmogorov distance of error / median standard error from N(0, 1); failures infinite",
        _PARAMETER,
        "ratio",
        metrics.LAWS["normal"],
        of.noise_free,
        "worst",
    ),
    "length": Entry(
        "mean length", "mean length of the intervals", _INTERVAL, "size", metrics.POSITIVE_MEAN, of.lengths
    ),
    "median_length": Entry(
        "median length", "median length of the intervals", _INTERVAL, "size", SIZE, of.lengths
    ),
    "joint_coverage": Entry(
        "joint coverage",
        "coverage of the ellipsoid; failures count as misses",
        (*_FIT, "level"),
        "share",
        SHARE,
        counting_failures(of.jointly_covered, 0),
        "worst",
    ),
    "joint_coverage_successes": Entry(
        "joint coverage of successes",
        "coverage of the ellipsoid among the successes",
        (*_FIT, "level"),
        "share",
        SHARE,
        of.jointly_covered,
        "defined",
    ),
    "failure_rate": Entry(
        "failure rate", "share of fits that failed", _FIT, "share", SHARE, of.failures, "defined"
    ),
    "warning_rate": Entry(
        "warning rate",
        "share of fits that are usable with a warning",
        _FIT,
        "share",
        SHARE,
        of.warnings,
        "defined",
    ),
    "incomplete_rate": Entry(
        "incomplete rate",
        "share of successes that lack an estimate or interval which others gave",
        _PARAMETER,
        "share",
        SHARE,
        of.incomplete,
        "defined",
    ),
    "extra_mean": Entry("mean", "mean of an extra", _EXTRA, "location", MEAN, of.extras),
    "extra_median": Entry("median", "median of an extra", _EXTRA, "location", MEDIAN, of.extras),
    "extra_quantile": Entry(
        "quantile", "quantile of an extra", (*_EXTRA, "probability"), "location", Quantile(), of.extras
    ),
    "rejection_rate": Entry(
        "rejection rate",
        "share of a p_* extra at or below 1 - level",
        (*_EXTRA, "level"),
        "share",
        SHARE,
        of.rejected,
    ),
    "statistic_mean": Entry("mean", "mean of a statistic", _STATISTIC, "location", MEAN),
    "statistic_median": Entry("median", "median of a statistic", _STATISTIC, "location", MEDIAN),
    "statistic_spread": Entry("SD", "standard deviation of a statistic", _STATISTIC, "size", SPREAD),
}


def size_corrected(nulls: Mapping[int, int]) -> Entry:
    """Return size-corrected power, given the index of each cell's counterpart under the null hypothesis."""
    meaning = "rejection rate at the critical value that gives the null cell the nominal size"
    sample = partial(of.with_null, nulls=nulls)
    return Entry(
        "size-corrected power", meaning, (*_EXTRA, "level"), "share", metrics.CorrectedPower(), sample
    )


def own_measure(name: str, function: Callable[..., float]) -> Entry:
    meaning = "a measure of the study's own, among the successes"
    return Entry(
        name.replace("_", " "), meaning, _PARAMETER, "ratio", metrics.Own(name, function), of.with_truth
    )


def measures_in(summary: xr.Dataset) -> dict[str, Entry]:
    """Return the measures that a summary holds, for showing them: a user's functions are not loaded."""
    own = {name: own_measure(name, float) for name in json.loads(summary.attrs.get("measures", "[]"))}
    every = MEASURES | {"size_corrected_power": size_corrected({})} | own
    return {name: entry for name, entry in every.items() if name in summary.variables}
