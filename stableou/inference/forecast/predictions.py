"""The laws of forecasts, and their quantiles: a mixture of stable laws, or one that was simulated."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.data.series import Indices
from stableou.model.law import Law

PERCENTILES = np.arange(1, 100) / 100
_QUARTILES = np.array([0.25, 0.75])
# A simulated law is kept as its quantiles at these log odds, and each law of a mixture at those.
_SIMULATED_ODDS = np.linspace(logit(5e-4), -logit(5e-4), 301)
_MIXED_ODDS = np.sinh(np.linspace(-1, 1, 241) * np.arcsinh(-logit(1e-12)))
# Below this variance of its laws' locations and log scales, in units of the scale, a mixture's quantile is
# the mean of theirs to about 0.1%.
_NARROW = 2e-3
_VALUES_AT_ONCE = 2**21
_HUGE = 1e290


@dataclass(frozen=True, eq=False)
class Mixture:
    """A forecast in each column: `location + scale * Z` of a random row, where Z has that row's shape."""

    location: Array
    scale: Array
    law: Law
    shapes: Array

    def __len__(self) -> int:
        return self.location.shape[1]

    @property
    def finite(self) -> bool:
        """Whether no law has overflowed, or is about to."""
        return bool((np.abs(self.location) < _HUGE).all() and (self.scale < _HUGE).all())

    def quantiles(self, chances: Array) -> Array:
        """A row for each probability, and a column for each forecast."""
        if len(self.shapes) == 1:
            return self.location + self.law.ppf(chances, self.shapes[0])[:, np.newaxis] * self.scale
        odds = _checked_odds(chances, _MIXED_ODDS, "Forecasts have quantiles from 1e-12 to 1 - 1e-12 only.")
        standard = np.sinh([np.interp(odds, _MIXED_ODDS, table) for table in self._tables])
        found = self.location.mean(axis=0) + standard.T @ self.scale / len(self.shapes)
        spread = (self.location / self.scale.mean(axis=0)).var(axis=0) + np.log(self.scale).var(axis=0)
        wide, at_once = np.flatnonzero(spread > _NARROW), max(1, _VALUES_AT_ONCE // standard.size)
        for start in range(0, len(wide), at_once):
            columns = wide[start : start + at_once]
            found[:, columns] = self._solve(columns, odds, standard)
        return found

    def equivalent_scale(self) -> Array:
        """Return the scale of the stable law with the mean shape and the same interquartile range."""
        if len(self.shapes) == 1:
            return self.scale[0]
        return _scale_from_quartiles(self.quantiles(_QUARTILES), self.law, self.shapes.mean(axis=0))

    @cached_property
    def _tables(self) -> list[Array]:
        return [_quantile_table(self.law, tuple(shape)) for shape in self.shapes]

    def _solve(self, columns: Indices, odds: Array, standard: Array) -> Array:
        """Return the quantiles of these columns at the log `odds`, given each row's `standard` ones.

        A quantile of a mixture lies among those of its laws. In asinh, their log odds are nearly linear.
        """
        from scipy.optimize.elementwise import find_root

        centre, unit = (np.median(values[:, columns], axis=0) for values in (self.location, self.scale))
        location, scale = (self.location[:, columns] - centre) / unit, self.scale[:, columns] / unit

        def miss(position: Array, place: Array, target: Array) -> Array:
            value, column, below = np.sinh(position), place.astype(np.int64), np.zeros(position.shape)
            for k, table in enumerate(self._tables):
                standardised = (value - location[k, column]) / scale[k, column]
                below += expit(np.interp(np.arcsinh(standardised), table, _MIXED_ODDS))
            return logit(below / len(self._tables)) - target

        candidates = location[:, np.newaxis] + standard[..., np.newaxis] * scale[:, np.newaxis]
        low, high = np.arcsinh(candidates.min(axis=0)) - 1e-3, np.arcsinh(candidates.max(axis=0)) + 1e-3
        arguments = np.arange(len(columns)), odds[:, np.newaxis]
        root = find_root(miss, (low, high), args=arguments, tolerances={"fatol": 1e-4, "xatol": 1e-6})
        # At the very end of the tables the bracket can fail by rounding.
        return centre + unit * np.sinh(np.where(root.success, root.x, np.where(arguments[1] < 0, low, high)))


@dataclass(frozen=True, eq=False)
class Simulated:
    """Forecasts that are known by the quantiles of their draws: a column for each, made by `summarise`."""

    knots: Array
    law: Law
    shape: Array

    @staticmethod
    def summarise(draws: Array) -> Array:
        """Return the quantiles of one forecast's draws that are kept."""
        ranks = expit(_SIMULATED_ODDS) * (len(draws) + 1) - 1
        return np.interp(ranks, np.arange(len(draws)), np.sort(draws))

    def __len__(self) -> int:
        return self.knots.shape[1]

    @property
    def finite(self) -> bool:
        return bool(np.isfinite(self.knots).all())

    def quantiles(self, chances: Array) -> Array:
        """A row for each probability, and a column for each forecast."""
        refusal = (
            "These forecasts are simulated, and have quantiles from 0.05% to 99.95% only. "
            "For rarer events, count them among a forecast's paths()."
        )
        odds = _checked_odds(chances, _SIMULATED_ODDS, refusal)
        places = np.interp(odds, _SIMULATED_ODDS, np.arange(len(_SIMULATED_ODDS)))
        below = np.minimum(places.astype(np.int64), len(_SIMULATED_ODDS) - 2)
        share = (places - below)[:, np.newaxis]
        return (1 - share) * self.knots[below] + share * self.knots[below + 1]

    def equivalent_scale(self) -> Array:
        """Return the scale of the stable law with the same interquartile range."""
        return _scale_from_quartiles(self.quantiles(_QUARTILES), self.law, self.shape)


ForecastLaws = Mixture | Simulated


@dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """A run of forecasts. After a fit with `log`, only `scale` is that of the logarithm."""

    _parts: Sequence[ForecastLaws]
    # Whether the parts are forecasts of the logarithm.
    _log: bool = False
    # `scale` in units of the stable scale: sqrt(2) gives a Gaussian law's standard deviation.
    _scale_factor: float = 1.0

    def __len__(self) -> int:
        return sum(map(len, self._parts))

    @property
    def simulated(self) -> bool:
        """Whether any of them comes from simulated futures, and not from its exact law."""
        return any(isinstance(part, Simulated) for part in self._parts)

    @cached_property
    def median(self) -> Array:
        """The median of each forecast."""
        return next(self.quantiles(0.5))

    @cached_property
    def scale(self) -> Array:
        """For each forecast, the scale of the stable law with the same interquartile range."""
        return self._scale_factor * np.concatenate([part.equivalent_scale() for part in self._parts])

    def quantiles(self, probabilities: ArrayLike) -> Iterator[Array]:
        """For each probability in turn, that quantile of every forecast."""
        chances, at_once = np.ravel(probabilities), max(1, _VALUES_AT_ONCE // max(len(self), 1))
        for start in range(0, len(chances), at_once):
            values = np.hstack([part.quantiles(chances[start : start + at_once]) for part in self._parts])
            if self._log:
                with np.errstate(over="ignore"):
                    values = np.exp(values)
            yield from values

    def coverage(self, observed: Array, levels: Array) -> Array:
        """The share of outcomes within each central band."""
        bands = zip(self.quantiles((1 - levels) / 2), self.quantiles((1 + levels) / 2), strict=True)
        return np.array([np.mean((low <= observed) & (observed <= high)) for low, high in bands])

    def loss(self, observed: Array) -> tuple[Array, Array]:
        """The quantile loss of each forecast over the percentiles, and that of each percentile."""
        by_forecast, by_percentile = np.zeros(len(observed)), []
        for probability, quantile in zip(PERCENTILES, self.quantiles(PERCENTILES), strict=True):
            loss = (observed - quantile) * (probability - (observed < quantile))
            by_forecast += loss / len(PERCENTILES)
            by_percentile.append(loss.mean())
        return by_forecast, np.array(by_percentile)


@lru_cache(maxsize=1024)
def _quantile_table(law: Law, shape: tuple[float, ...]) -> Array:
    """asinh of the law's quantiles at `_MIXED_ODDS`."""
    return np.arcsinh(law.ppf(expit(_MIXED_ODDS), np.array(shape)))


def _checked_odds(chances: Array, known: Array, refusal: str) -> Array:
    odds = logit(chances)
    if (np.abs(odds) > known[-1] * (1 + 1e-5)).any():
        raise InputError(refusal)
    return odds


def _scale_from_quartiles(quartiles: Array, law: Law, shape: Array) -> Array:
    return (quartiles[1] - quartiles[0]) / np.ptp(law.ppf(_QUARTILES, shape))
