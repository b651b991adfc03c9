"""A log scale that follows the score of past residuals (Creal, Koopman and Lucas, 2013; Harvey, 2013):

    v_(j+1) = keep v_j + gain score(eps_j),    score(eps) = -(1 + eps g(eps)),    v_1 = 0.

For a stable law the score lies between -1 and a bound near beta, so one jump cannot wreck the scale.

On given data, an error in v_j reaches v_(j+1) times keep - gain eps_j score'(eps_j). The recursion is stable
on a series if no run of these factors multiplies to more than a million. Other parameters are outside
the model: the last digits of the data would decide their likelihood.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import kernel
from stableou.model.dynamics import Linearised
from stableou.model.forward import accumulate
from stableou.model.law import Law, Partials
from stableou.model.layout import GAIN, KEEP, Layout

_MOST_MAGNIFIED = 1e6
# The filter's first pass reads the score from cubics between these values of log|eps|, on either side of 0.
_SPACING, _REACH = 1 / 32, 20.0
_KNOTS = np.outer([1.0, -1.0], np.exp(np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING)))
# Newton's step leaves an error near the square of its correction. After a large one, it is of no use.
_SMALL_CORRECTION, _LARGE_CORRECTION = 1e-6, 1e-2


@dataclass(frozen=True, eq=False)
class Volatility:
    """The recursion of v, at given values of the law's shape, keep and gain."""

    law: Law
    shape: Array
    keep: float
    gain: float
    # v in the first step.
    first: float = 0.0

    @classmethod
    def of(cls, layout: Layout, law: Law, theta: Array) -> Self | None:
        """Return the volatility at theta, or None if the model has none."""
        if layout.volatility is None:
            return None
        keep, gain = theta[layout.volatility]
        return cls(law, theta[layout.shape], keep, gain)

    def along(self, shocks: Array) -> Array:
        """Return v in each step, for each row of shocks."""
        scores = self._score(shocks)[0]
        return accumulate(self.keep, self.gain * scores, self.first)[:, :-1]

    def filtered(self, errors: Array) -> Array:
        """Return v in each step and in the one after the last, from the errors over the steps' own scales.

        It is NaN if the recursion is not stable on them.
        """
        if self.gain == 0 and self.first == 0:
            return np.zeros(len(errors) + 1)
        scores, slopes = self._score(_KNOTS)
        cubics, v = (scores, slopes * _KNOTS * _SPACING), np.full(len(errors) + 1, float(self.first))
        done, span, growth = 0, len(errors), np.zeros(1)
        while done < len(errors):
            found, factors = self._stretch(errors[done : done + span], cubics, v[done])
            growth = _log_growth(factors, growth[-1])
            if not np.isfinite(found).all() or growth.max() > math.log(_MOST_MAGNIFIED):
                return v + np.nan
            v[done + 1 : done + 1 + len(found)] = found
            done, span = done + len(found), 64 + 4 * len(found)
        return v

    def magnification(self, eps: Array) -> float:
        """Return the most that the recursion magnifies an error of v, over any run of these residuals."""
        slopes = self._score(eps)[1]
        return math.exp(_log_growth(self.keep - self.gain * slopes * eps, 0.0).max())

    def _score(self, eps: Array) -> tuple[Array, Array]:
        return _scale_score(eps, self.law.partials(eps, self.shape))

    def _stretch(self, errors: Array, cubics: tuple[Array, Array], first: float) -> tuple[Array, Array]:
        """Return v after each step, for as many steps as can be trusted, and the factors on its error.

        Newton's method on the whole sequence, with the law itself, removes the error of the cubics. It takes
        two steps where the score is sharply curved. The stretch ends where the recursion magnifies it more.
        """
        with np.errstate(all="ignore"):
            v = _filter(np.log(np.abs(errors)), errors < 0, *cubics, self.keep, self.gain, first)
            for _ in range(2):
                eps = errors[: len(v) - 1] * np.exp(-v[:-1])
                if not np.isfinite(eps).all():
                    return eps, eps[:0]
                scores, slopes = self._score(eps)
                misses = self.keep * v[:-1] + self.gain * scores - v[1:]
                factors = self.keep - self.gain * slopes * eps
                correction = accumulate(factors, misses[np.newaxis])[0]
                v = (v + correction)[: _reach(correction, _LARGE_CORRECTION)]
                if _reach(correction, _SMALL_CORRECTION) >= len(v):
                    break
        trusted = v[1 : _reach(correction, _SMALL_CORRECTION)]
        return trusted, factors[: len(trusted)]

    def applied_to(self, local: Linearised, layout: Layout) -> Linearised:
        """Return the transitions with v in their log scale. The mean's slopes are overwritten."""
        v = self.filtered(local.eps)[:-1]
        shrink = np.exp(-v)
        eps, by_mean = local.eps * shrink, local.mean_slopes
        if not np.isfinite(eps).all():
            return local._replace(eps=eps)
        by_mean *= shrink
        density = self.law.partials(eps, self.shape)
        scores, slopes = _scale_score(eps, density)
        by_scale = np.zeros(by_mean.shape)
        by_scale[layout.shape] = -self.gain * eps * density.d_yshape
        by_scale[layout.place(KEEP.name)], by_scale[layout.place(GAIN.name)] = v, scores
        _fill_slopes(eps, self.gain * slopes, self.keep, by_mean, local.log_scale_slopes, by_scale)
        return Linearised(eps, local.log_scale + v, by_mean, by_scale)


def _log_growth(factors: Array, carried: float) -> Array:
    """Return the log of the largest product of a run of factors that ends at each step, after `carried`."""
    sums = np.append(carried, np.log(np.abs(factors) + 1e-300)).cumsum()
    return sums - np.minimum.accumulate(np.minimum(sums, 0.0))


def _reach(correction: Array, most: float) -> int:
    """Return the number of entries up to and including the first correction that is above `most`."""
    large = np.flatnonzero(np.abs(correction) > most)
    return int(large[0]) + 1 if len(large) else len(correction)


def _scale_score(eps: Array, density: Partials) -> tuple[Array, Array]:
    """Return the score of the log scale, and its derivative in eps."""
    return -1 - eps * density.d_y, -density.d_y - eps * density.d_yy


@kernel
def _filter(
    sizes: Array,
    negative: NDArray[np.bool_],
    scores: Array,
    slopes: Array,
    keep: float,
    gain: float,
    first: float,
) -> Array:
    """Return v, from the logs of the errors' sizes and Hermite's cubics for the score.

    log|eps| is the log size of the error less v, so that no step waits for an exp or a log.
    """
    v, now = np.full(len(sizes) + 1, np.nan), first
    v[0] = first
    for j in range(len(sizes)):
        place, side = (sizes[j] + _REACH - now) / _SPACING, np.uint64(negative[j])
        if math.isnan(place):
            break
        place = min(max(place, 0.0), scores.shape[1] - 1.000001)
        i, following = np.uint64(int(place)), np.uint64(int(place) + 1)
        share, rise = place - np.floor(place), scores[side, following] - scores[side, i]
        curve = (1 - share) * (slopes[side, i] - rise) - share * (slopes[side, following] - rise)
        v[j + 1] = now = keep * now + gain * (scores[side, i] + share * (rise + (1 - share) * curve))
    return v


@kernel
def _fill_slopes(
    eps: Array, feedback: Array, keep: float, by_mean: Array, by_scale: Array, out: Array
) -> None:
    """Fill `out` with the log scale's slopes: `by_scale`, which are those without v, plus those of v.

    The slopes of v follow a linear recursion, in which `feedback` is gain score'(eps). `out` comes in holding
    the slopes of v_(j+1) with v_j and eps_j held.
    """
    by_v, wide = np.zeros(len(out)), by_scale.shape[1] > 1
    for j in range(len(eps)):
        for row in range(len(out)):
            whole = by_scale[row, j if wide else 0] + by_v[row]
            by_v[row] = keep * by_v[row] + out[row, j] - feedback[j] * (by_mean[row, j] + eps[j] * whole)
            out[row, j] = whole
