"""The law of the standardised noise eps_j.

In Y_j = mean_j + scale_j eps_j, one step has the parameters (location, shape..., log scale). Scores and the
information in one draw are in that order, which LOCATION, SHAPE and LOG_SCALE index.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from stableou.base.checks import Array
from stableou.model.layout import BETA, SKEW, Slot
from stableou.stable import symmetric
from stableou.stable.domain import SKEWED_BETA_MIN
from stableou.stable.sampler import fill_skewed, fill_stable
from stableou.stable.skewed import density as skewed_density
from stableou.stable.skewed import distribution as skewed_distribution
from stableou.stable.skewed.distribution import fisher_matrix
from stableou.stable.skewed.distribution import shift as skewed_shift

LOCATION, SHAPE, LOG_SCALE = 0, slice(1, -1), -1
_NEAR_ONE = 1e-4


class Partials(NamedTuple):
    """The log density at each eps, with its partials. Those in the shape have a row for each parameter."""

    logpdf: Array
    d_y: Array
    d_yy: Array
    d_shape: Array
    d_yshape: Array
    d_shapeshape: Array

    def scores(self, eps: Array) -> Array:
        """Return a row of scores for each of a step's parameters, with the location in units of the scale."""
        return np.vstack([-self.d_y, self.d_shape, -1 - eps * self.d_y])


class Law(ABC):
    """A family of laws with location 0 and scale 1.

    In every method, `shape` has a number for each of `slots`, and `eps` is an array of any shape.

    Attributes:
        slots: the shape parameters. The first is always the index beta: the dynamics give a step of length h
            a scale near sigma h^(1/beta). A law of finite variance declares it as fixed at 2.
        symmetric: whether the law is symmetric about 0. If it is not, it must have a `shift`.
    """

    slots: tuple[Slot, ...]
    symmetric: bool

    @abstractmethod
    def logpdf(self, eps: Array, shape: Array) -> Array:
        """Return the log density at each eps."""

    @abstractmethod
    def partials(self, eps: Array, shape: Array) -> Partials:
        """Return the log density at each eps, with its first and second partials in eps and the shape.

        `logpdf`, `d_y` and `d_yy` are shaped like eps. With k slots, `d_shape` and `d_yshape` have a further
        first axis of length k, and `d_shapeshape` has two.
        """

    @abstractmethod
    def information(self, shape: Array) -> Array:
        """Return the Fisher information in one draw, which is the covariance of `Partials.scores`.

        With k slots it is a square matrix of size k + 2. For a row of shapes there is a matrix for each.
        """

    @abstractmethod
    def fill(self, out: Array, shape: Array, rng: np.random.Generator) -> None:
        """Fill the flat, contiguous array `out` with independent draws from `rng`."""

    @abstractmethod
    def cdf(self, eps: Array, shape: Array) -> Array:
        """Return the probability of a draw at or below each eps."""

    @abstractmethod
    def sf(self, eps: Array, shape: Array) -> Array:
        """Return the probability of a draw above each eps, accurately far into the tail."""

    @abstractmethod
    def ppf(self, probabilities: Array, shape: Array) -> Array:
        """Return the quantile at each probability: the inverse of `cdf`."""

    @abstractmethod
    def start(self, residuals: Array) -> tuple[float, Array, float]:
        """Return a rough location, shape and log scale of these residuals, from which a fit can climb."""

    def shift(self, excess: Array, shape: Array) -> tuple[Array, Array, Array]:
        """Return the shift of a weighted sum of draws, and its derivatives in `excess` and in the shape.

        Independent draws with weights w add up to s (eps + shift), where s^beta is the sum of w^beta.
        `excess` is log(sum(w)/s)/(beta - 1). The derivatives in the shape have a row for each slot.
        """
        zeros = np.zeros(np.shape(excess))
        return zeros, zeros, np.zeros((len(shape), *zeros.shape))

    def draw(self, size: tuple[int, ...], shape: Array, rng: np.random.Generator) -> Array:
        """Return an array of this size of independent draws."""
        draws = np.empty(size)
        self.fill(draws.reshape(-1), shape, rng)
        return draws


class SymmetricStable(Law):
    """The paper's law, with characteristic function exp(-|u|^beta)."""

    slots = (BETA,)
    symmetric = True

    def partials(self, eps: Array, shape: Array) -> Partials:
        d = symmetric.derivatives(eps, *shape)
        return Partials(d.logpdf, d.d_y, d.d_yy, d.d_beta[None], d.d_ybeta[None], d.d_betabeta[None, None])

    def logpdf(self, eps: Array, shape: Array) -> Array:
        return symmetric.logpdf(eps, *shape)

    def information(self, shape: Array) -> Array:
        """Return the integrals in the paper's I(theta), Section 2.1."""
        location, index, cross, scale = symmetric.information(shape[..., 0])
        matrix = np.zeros((*shape.shape[:-1], 3, 3))
        matrix[..., 0, 0], matrix[..., 1, 1], matrix[..., 2, 2] = location, index, scale
        matrix[..., 1, 2] = matrix[..., 2, 1] = -cross
        return matrix

    def fill(self, out: Array, shape: Array, rng: np.random.Generator) -> None:
        fill_stable(out, float(shape[0]), rng)

    def cdf(self, eps: Array, shape: Array) -> Array:
        return symmetric.cdf(eps, *shape)

    def sf(self, eps: Array, shape: Array) -> Array:
        return symmetric.sf(eps, *shape)

    def ppf(self, probabilities: Array, shape: Array) -> Array:
        return symmetric.ppf(probabilities, *shape)

    def start(self, residuals: Array) -> tuple[float, Array, float]:
        return _press_estimate(residuals, self.slots[0], skewed=False)


class SkewedStable(Law):
    """Nolan's S0 form, which is smooth through beta = 1."""

    slots = (replace(BETA, lower=SKEWED_BETA_MIN), SKEW)
    symmetric = False
    # From the order of `fisher_matrix`.
    _ORDER = np.ix_([0, 2, 3, 1], [0, 2, 3, 1])

    def partials(self, eps: Array, shape: Array) -> Partials:
        d = skewed_density.derivatives(eps, *shape)
        second = np.array([[d.d_betabeta, d.d_betaskew], [d.d_betaskew, d.d_skewskew]])
        return Partials(
            d.logpdf, d.d_y, d.d_yy, np.array([d.d_beta, d.d_skew]), np.array([d.d_ybeta, d.d_yskew]), second
        )

    def logpdf(self, eps: Array, shape: Array) -> Array:
        return skewed_density.logpdf(eps, *shape)

    def information(self, shape: Array) -> Array:
        return np.apply_along_axis(lambda row: fisher_matrix(*row)[self._ORDER], -1, shape)

    def fill(self, out: Array, shape: Array, rng: np.random.Generator) -> None:
        fill_skewed(out, float(shape[0]), float(shape[1]), rng)

    def cdf(self, eps: Array, shape: Array) -> Array:
        return skewed_distribution.cdf(eps, *shape)

    def sf(self, eps: Array, shape: Array) -> Array:
        return skewed_distribution.sf(eps, *shape)

    def ppf(self, probabilities: Array, shape: Array) -> Array:
        return skewed_distribution.ppf(probabilities, *shape)

    def start(self, residuals: Array) -> tuple[float, Array, float]:
        return _press_estimate(residuals, self.slots[0], skewed=True)

    def shift(self, excess: Array, shape: Array) -> tuple[Array, Array, Array]:
        beta, skew = shape
        unit = skewed_shift(excess, beta)
        return skew * unit.value, skew * unit.d_x, np.array([skew * unit.d_beta, unit.value])


class Gaussian(SymmetricStable):
    """The stable law at beta = 2, which has variance 2. beta is then always taken as known."""

    slots = (replace(BETA, lower=2.0, upper=2.0),)

    def partials(self, eps: Array, shape: Array) -> Partials:
        zeros = np.zeros((1, *np.shape(eps)))
        return Partials(self.logpdf(eps, shape), -eps / 2, zeros[0] - 0.5, zeros, zeros, zeros[None])

    def logpdf(self, eps: Array, shape: Array) -> Array:
        return -(eps**2) / 4 - np.log(4 * np.pi) / 2

    def information(self, shape: Array) -> Array:
        return np.broadcast_to(np.diag([0.5, 0.0, 2.0]), (*shape.shape[:-1], 3, 3))

    def cdf(self, eps: Array, shape: Array) -> Array:
        return ndtr(eps / np.sqrt(2))

    def sf(self, eps: Array, shape: Array) -> Array:
        return ndtr(-eps / np.sqrt(2))

    def ppf(self, probabilities: Array, shape: Array) -> Array:
        return np.sqrt(2) * ndtri(probabilities)


SYMMETRIC, SKEWED, GAUSSIAN = SymmetricStable(), SkewedStable(), Gaussian()


def _press_estimate(residuals: Array, beta_slot: Slot, skewed: bool) -> tuple[float, Array, float]:
    """Return `Law.start` for a stable law, from the empirical characteristic function at two u (Press, 1972):

    log phi(u) = -(s u)^beta + i (location u - skew tan(pi beta/2) (s u - (s u)^beta)).
    """
    sample = np.sort(residuals[:: len(residuals) // 512 + 1])
    low, middle, high = (sample[len(sample) * quarter // 4] for quarter in (1, 2, 3))
    unit, u = (high - low) / 2, np.array([0.3, 1.0])
    # Single precision is plenty, and its sines are ten times as fast.
    standard = ((residuals - middle) / unit).clip(-1e6, 1e6).astype(np.float32)
    angles = u.astype(np.float32)[:, np.newaxis] * standard
    phi = (np.cos(angles).sum(axis=1) + 1j * np.sin(angles).sum(axis=1)).astype(complex) / len(standard)

    log_powers = np.log(-np.log(np.abs(phi).clip(1e-3, 1 - 1e-9)))
    beta = float(log_powers[1] - log_powers[0]) / math.log(u[1] / u[0])
    # The start keeps clear of the ends of beta's range, unless beta is 2.
    beta = min(max(beta, beta_slot.lower + 0.05), max(beta_slot.lower, 1.95))
    s = np.exp(log_powers[1] / beta)
    if not skewed:
        return middle, np.array([beta]), float(np.log(unit * s))

    by_skew = s * u * skewed_shift(np.log(s * u), beta).value
    skew = np.clip(np.linalg.solve(np.column_stack([u, -by_skew]), np.angle(phi))[1], -0.8, 0.8)
    location = np.angle(phi[1]) + skew * by_skew[1]
    return middle + unit * location, np.array([beta, skew]), float(np.log(unit * s))


def through_one(function: Callable[[float], Array], beta: float) -> Array:
    """Return function(beta), where that is a smooth quotient by beta - 1. Next to 1 it is interpolated."""
    if abs(beta - 1) >= _NEAR_ONE:
        return function(beta)
    below, above = function(1 - _NEAR_ONE), function(1 + _NEAR_ONE)
    return below + (above - below) * (beta - 1 + _NEAR_ONE) / (2 * _NEAR_ONE)
