"""Comparing two estimators on the same paths, which removes most of the Monte Carlo error."""

import numpy as np

from stableou.base.checks import Array
from stableou.study.measures import metrics as sample
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.measures.fits import Fits, or_worst
from stableou.study.measures.metrics import EFFICIENCY, Measurement, Samples


@np.errstate(all="ignore")
def compare(fits: Fits, reference: Fits, level: float) -> list[dict[str, Measurement]]:
    """For each of the cell's parameters, the catalogue's COMPARISONS."""
    both = fits.ran & reference.ran

    def pair(mine: Array, theirs: Array, worst: float) -> tuple[Array, Array]:
        """NaN in both where either has no number."""
        mine, theirs = (
            or_worst(side.by_cell(values), side.by_cell(side.failed), worst)[..., both[side.ran]]
            for side, values in ((fits, mine), (reference, theirs))
        )
        lacking = np.isnan(mine) | np.isnan(theirs)
        return np.where(lacking, np.nan, mine), np.where(lacking, np.nan, theirs)

    sizes = np.abs(fits.standardised), np.abs(reference.standardised)
    # Not over the bounds, which differ where one estimator knows more, and which a user's model lacks.
    errors = [np.where(side.known, np.nan, np.abs(side.log_sigma_error)) for side in (fits, reference)]
    covered = fits.covered(level), reference.covered(level)
    comparisons = []
    for column in range(len(fits.columns)):
        closer = _closer(*pair(errors[0][:, column], errors[1][:, column], np.inf))
        ratio = _efficiency_ratio(*pair(sizes[0][:, column], sizes[1][:, column], np.inf))
        gaps = np.subtract(*pair(covered[0][:, column], covered[1][:, column], 0))
        difference = Samples(gaps).measure(sample.mean)
        comparisons.append(dict(zip(COMPARISONS, (closer, ratio, difference), strict=True)))
    return comparisons


def _closer(mine: Array, theirs: Array) -> Measurement:
    """Pitman's closeness: the share of paths on which the error is the smaller one. A tie counts half."""
    wins = (mine < theirs) + 0.5 * (mine == theirs)
    return Samples(np.where(np.isnan(mine), np.nan, wins)).measure(sample.mean)


def _efficiency_ratio(mine: Array, theirs: Array) -> Measurement:
    samples = Samples(mine), Samples(theirs)
    first, second = map(EFFICIENCY.measure, samples)
    # Two sample medians are correlated as the indicators of lying below them are.
    medians = (sizes.measure(sample.quantile, 0.5).value for sizes in samples)
    below = [
        sizes <= np.expand_dims(median, -1) for sizes, median in zip((mine, theirs), medians, strict=True)
    ]
    a, b, both = (flags.sum(axis=-1) / first.replicates for flags in (*below, below[0] & below[1]))
    correlation = (both - a * b) / np.sqrt(a * (1 - a) * (b * (1 - b)))
    ratio = first.value / second.value
    u, v = first.mcse / second.value, ratio * second.mcse / second.value
    error = np.sqrt(np.maximum(u * u + v * v - 2 * correlation * u * v, 0))
    return Measurement(ratio, error, first.replicates).where((second.value > 0) & (second.value < np.inf))
