"""Likelihood-ratio intervals: the ratio against its asymptotic chi-square law."""

from functools import partial

from scipy.special import chdtrc

from stableou.base.checks import checked_level
from stableou.inference.intervals.inversion import ConfidenceSets, invert
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.ratio import Likelihood


def profile_pvalue(likelihood: Likelihood, constraint: Constraint) -> float:
    ratio = likelihood.ratio(likelihood.maximum(constraint))
    return float(chdtrc(constraint.on_drift + constraint.on_noise, ratio))


def profile_intervals(likelihood: Likelihood, level: float = 0.95) -> ConfidenceSets:
    """For each parameter, the values at which the best likelihood is within chi-square's reach of the top."""
    return invert(likelihood, partial(profile_pvalue, likelihood), checked_level(level), tolerance=1e-6)
