"""Comparing two estimators on the same paths, which removes most of the Monte Carlo error."""

from collections.abc import Callable

import numpy as np

from stableou.base.checks import Array
from stableou.study.measures.fits import Fits
from stableou.study.measures.metrics import EFFICIENCY, MEAN, MEDIAN, Measurement
from stableou.study.measures.samples import by_column, or_worst


@np.errstate(all="ignore")
def compare(fits: Fits, reference: Fits, level: float) -> list[dict[str, Measurement]]:
    """Return the catalogue's COMPARISONS for each of the cell's parameters."""
    both = fits.ran & reference.ran

    def paired(quantity: Callable[[Fits], Array], worst: float) -> Array:
        """Return the two estimators' samples of a quantity, with NaN in both where either has no number."""
        samples = [
            or_worst(by_column(side, quantity(side)), side.failed, worst)[..., both[side.ran]]
            for side in (fits, reference)
        ]
        return np.where(np.isnan(samples).any(axis=0), np.nan, samples)

    # Not over the bounds, which differ where one estimator knows more, and which a user's model lacks.
    errors = paired(lambda side: np.where(side.known, np.nan, np.abs(side.log_sigma_error)), np.inf)
    found = {
        "closer": _closeness(*errors),
        "efficiency_ratio": _efficiency_ratio(paired(lambda side: np.abs(side.standardised), np.inf)),
        "coverage_difference": MEAN.measure(np.subtract(*paired(lambda side: side.covered(level), 0))),
    }
    return [
        {name: Measurement(*(field[column] for field in fields)) for name, fields in found.items()}
        for column in range(len(fits.columns))
    ]


def _closeness(errors: Array, reference: Array) -> Measurement:
    """Return Pitman's closeness: the share of paths on which the error is the smaller. A tie counts half."""
    wins = (errors < reference) + 0.5 * (errors == reference)
    return MEAN.measure(np.where(np.isnan(errors), np.nan, wins))


def _efficiency_ratio(sizes: Array) -> Measurement:
    """Return the first estimator's efficiency over the second's, with the delta method's error."""
    (first, second), (first_error, second_error), (count, _) = EFFICIENCY.measure(sizes)
    # Two sample medians are correlated as the indicators of lying below them are.
    below = sizes <= MEDIAN.measure(sizes).value[..., np.newaxis]
    a, b = below.sum(axis=-1) / count
    correlation = (below.all(axis=0).sum(axis=-1) / count - a * b) / np.sqrt(a * (1 - a) * (b * (1 - b)))
    ratio = first / second
    u, v = first_error / second, ratio * second_error / second
    error = np.sqrt(np.maximum(u * u + v * v - 2 * correlation * u * v, 0))
    defined = (second > 0) & (second < np.inf)
    return Measurement(np.where(defined, ratio, np.nan), np.where(defined, error, np.nan), defined * count)
