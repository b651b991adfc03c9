"""The public functions, which choose between the symmetric law and the skewed one."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import stableou.stable.skewed.density as skewed_density
import stableou.stable.skewed.distribution as skewed_distribution
import stableou.stable.symmetric as symmetric
from stableou.base.checks import Array, Seed, finite_number, generator, whole_number
from stableou.stable.domain import checked_beta, checked_shape
from stableou.stable.sampler import fill_skewed, fill_stable
from stableou.stable.symmetric import moment as moment

MAX_DRAWS = 2**31


def logpdf(y: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """The log density. Without skew, the law has the characteristic function exp(-|u|^beta).

    Example:
        >>> round(float(so.stable.logpdf(0.0, beta=1.0)), 6)  # Cauchy's law: -log(pi).
        -1.14473
    """
    if skew := _number(skew):
        return skewed_density.logpdf(y, beta, skew)
    return symmetric.logpdf(y, beta)


def pdf(y: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """The density. With skew, the law is in Nolan's S0 form.

    Example:
        >>> so.stable.pdf([0.0, 1.0], beta=1.0).round(6)  # Cauchy's law: 1/(pi (1 + y^2)).
        array([0.31831 , 0.159155])
    """
    return np.exp(logpdf(y, beta, skew))


def derivatives(y: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """The log density with all its first and second partials in y, beta and, if it is given, skew.

    The fields are `logpdf`, `d_y`, `d_beta`, `d_yy`, `d_ybeta` and `d_betabeta`, each shaped like y. With
    skew, `d_skew`, `d_yskew`, `d_betaskew` and `d_skewskew` follow.

    Example:
        >>> round(float(so.stable.derivatives(1.0, beta=1.0).d_y), 6)  # Cauchy's law: -2 y/(1 + y^2).
        -1.0
    """
    if skew is None:
        return symmetric.derivatives(y, beta)
    return skewed_density.derivatives(y, beta, skew)


def cdf(y: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """P(J <= y), with full relative accuracy however far in the tail.

    Example:
        >>> so.stable.cdf([-1.0, 0.0, 1.0], beta=1.0).round(6)
        array([0.25, 0.5 , 0.75])
    """
    if skew := _number(skew):
        return skewed_distribution.cdf(y, beta, skew)
    return symmetric.cdf(y, beta)


def sf(y: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """P(J > y), with full relative accuracy however far in the tail.

    Example:
        >>> print(f"{so.stable.sf(1e12, beta=1.0):.6e}")  # About 1/(pi y).
        3.183099e-13
    """
    if skew := _number(skew):
        return skewed_distribution.sf(y, beta, skew)
    return symmetric.sf(y, beta)


def ppf(p: ArrayLike, beta: float, skew: float | None = None) -> Any:
    """The y at which `cdf` is p. A quantile beyond the range of doubles is infinite.

    Example:
        >>> so.stable.ppf([0.25, 0.75], beta=1.0).round(6)
        array([-1.,  1.])
    """
    if skew := _number(skew):
        return skewed_distribution.ppf(p, beta, skew)
    return symmetric.ppf(p, beta)


def information(beta: ArrayLike, skew: ArrayLike | None = None) -> Any:
    """The four integrals in the Fisher information and, if skew is given, the whole `matrix` of one draw.

    With g and f the partials of the log density in y and beta, `location` is E g^2, `index` is E f^2, `cross`
    is E eps f g, and `scale` is E (1 + eps g)^2. beta and skew may be arrays.

    Example:
        >>> round(float(so.stable.information(1.0).location), 6)  # Cauchy's law has 1/2.
        0.5
    """
    if skew is None:
        return symmetric.information(beta)
    return skewed_distribution.information(beta, skew)


def sample(
    beta: float, size: int | tuple[int, ...] | None = None, rng: Seed = None, skew: float | None = None
) -> Any:
    """Independent draws, up to 2^31. `rng` is a seed or a Generator; each draw takes its next two uniforms.

    Example:
        >>> so.stable.sample(1.5, size=(2, 3), rng=1).shape
        (2, 3)
    """
    if skew := _number(skew):
        beta, skew = checked_shape(beta, skew)
        draws = _empty(size)
        fill_skewed(draws.reshape(-1), beta, skew, generator(rng))
    else:
        beta, draws = checked_beta(beta), _empty(size)
        fill_stable(draws.reshape(-1), beta, generator(rng))
    return draws[()]


def _number(skew: float | None) -> float:
    return 0.0 if skew is None else finite_number(skew, "skew")


def _empty(size: int | tuple[int, ...] | None) -> Array:
    if size is None:
        size = ()
    lengths = size if isinstance(size, tuple | list) else (size,)
    shape = tuple(whole_number(length, "size", 0, MAX_DRAWS) for length in lengths)
    whole_number(math.prod(shape), "size", 0, MAX_DRAWS)
    return np.empty(shape)
