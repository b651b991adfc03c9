"""Rebuild the table of the skewed law: `python -m stableou.stable.skewed.build_table`.

It takes about a minute, and needs a long double wider than a double, as on Linux.

The nodes come from the Fourier integral f(y) = Re int_0^inf exp(psi(u) - iuy) du / pi, with psi the logarithm
of the characteristic function. The path is turned into a ray on which the integrand soon dies away, and all
points of a box share that ray, so that the integral is a matrix product.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, pairwise, product

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.stable.build_table import PI, REAL, require_long_double
from stableou.stable.domain import BETA_MAX, SKEW_MAX, SKEWED_BETA_MIN
from stableou.stable.skewed.table import (
    CELLS_PER_UNIT,
    CORE_END,
    TABLE_FILE,
    TERMS_IN_SHAPE,
    TERMS_IN_Z,
    Z_END,
)

# The integrand is cut where it has fallen to exp(-_DEPTH).
_DEPTH = 50.0
_ANGLES = np.linspace(-1.2, 1.2, 25)
_SCAN_STEP = 0.1
_SCAN = np.arange(-4, 8, _SCAN_STEP)
# Above this beta the Gaussian law is subtracted, or the thin tails would be lost in its rounding.
_NEARLY_GAUSSIAN = 1.75
# For log F, its three first partials and its six second ones, relative to max(1, |value|).
_TOLERANCE = np.repeat([2e-11, 4e-9, 4e-7], [1, 3, 6]).reshape(-1, 1, 1, 1)
_TERMS = (TERMS_IN_SHAPE, TERMS_IN_SHAPE, TERMS_IN_Z)
_CHECKS = chebyshev.chebpts2(15)
_FIRST_BETAS = (SKEWED_BETA_MIN, 0.7, 0.85, 1.2, 1.8, BETA_MAX)
_FIRST_ZS = (0.0, 1.0, 2.0, 4.0, 8.0, CORE_END, CORE_END + 4, CORE_END + 16, Z_END)
_Z = 2


def core(betas: NDArray, skews: NDArray, ys: NDArray) -> NDArray:
    """The density for |y| up to CORE_END, with the shape (betas, skews, ys)."""
    subtract = bool(betas.min() > _NEARLY_GAUSSIAN)
    angle, log_end, step = _ray(np.append(betas, 2.0) if subtract else betas, skews, ys)
    log_r, weights = _nodes(-math.log(4 + float(np.abs(ys).max())), log_end, step)
    log_u = log_r + 1j * angle
    beta, skew, u = betas[:, np.newaxis, np.newaxis], skews[:, np.newaxis], np.exp(log_u)
    turn = 1j * skew * _skew_term(log_u, beta)
    waves = weights * u * np.exp(-1j * ys[:, np.newaxis] * u) / PI
    if not subtract:
        return _real_product(np.exp(-np.exp(beta * log_u) - turn), waves)
    excess = np.exp(-(u**2)) * np.expm1(-(u**2) * np.expm1((beta - 2) * log_u) - turn)
    return _real_product(excess, waves) + np.exp(-(ys**2) / 4) / (2 * np.sqrt(PI))


def tail(betas: NDArray, skews: NDArray, log_ys: NDArray) -> NDArray:
    """f y^(1 + beta) / ((2 - beta) (1 + skew)), for y from CORE_END up.

    On the ray u = -iv the integrand is exp(Re psi - vy) sin(Im psi), in which nothing cancels.
    """
    # At beta = 2 and y = CORE_END the integrand is least at v = y/2, and grows again beyond.
    log_end = math.log(0.4 * CORE_END**2) - float(log_ys.min())
    log_v, weights = _nodes(-1 - float(log_ys.max()), log_end, 0.08)
    beta, skew, v = betas[:, np.newaxis, np.newaxis], skews[:, np.newaxis], np.exp(log_v)
    power, sine, cosine = np.exp(beta * log_v), np.sin(PI * (2 - beta) / 2), np.cos(PI * beta / 2)
    real = -power * cosine - skew * (_skew_term(log_v, beta) + power * sine * cosine / (1 + sine))
    body = np.exp(real) * np.sin(power * sine * (1 + skew))
    density = body @ (weights * v * np.exp(-np.exp(log_ys[:, np.newaxis] + log_v)) / PI).T
    return density * np.exp((1 + beta) * log_ys) / ((2 - beta) * (1 + skew))


def _skew_term(log_u: NDArray, beta: NDArray) -> NDArray:
    """tan(pi beta/2) (u - u^beta), for complex u."""
    excess = np.where(beta == 1, 1e-30, beta - 1)
    cotangent = np.sin(PI * (2 - beta) / 2) / np.sin(PI * excess / 2)
    return np.exp(log_u) * np.expm1(excess * log_u) * cotangent.astype(beta.dtype)


def _ray(betas: NDArray, skews: NDArray, ys: NDArray) -> tuple[float, float, float]:
    """The angle at which the exponent varies least before the integrand dies; the ray's log length and step.

    On the light side the integrand may grow again further out. The path can turn towards the real axis before
    that, and what remains of it is negligible.
    """
    beta, skew, y, angle, log_r = np.ix_(
        *(np.linspace(float(axis.min()), float(axis.max()), 3) for axis in (betas, skews, ys)), _ANGLES, _SCAN
    )
    log_u = log_r + 1j * angle
    exponent = -np.exp(beta * log_u) - 1j * (skew * _skew_term(log_u, beta) + y * np.exp(log_u))
    height = exponent.real.max(axis=(0, 1, 2))
    end = (height < -_DEPTH).argmax(axis=-1)
    used = np.arange(len(_SCAN)) <= end[:, np.newaxis]
    fit = (end > 0) & (np.where(used, height, 0) < 1).all(axis=-1)
    alive = (used & (exponent.real > -_DEPTH))[..., :-1]
    rate = (np.abs(np.diff(exponent)) * alive).max(axis=(0, 1, 2, 4)) / _SCAN_STEP
    best = np.where(fit, rate, np.inf).argmin()
    return _ANGLES[best], _SCAN[end[best]], min(0.06, 3.5 / rate[best])


def _nodes(log_scale: float, log_end: float, step: float) -> tuple[NDArray, NDArray]:
    """Nodes and weights in log r: the trapezoid rule in t, with log r = log_scale + t - exp(-t)."""
    t = np.arange(-3.9 // step, (log_end - log_scale) // step + 2, dtype=REAL) * step
    return log_scale + t - np.exp(-t), step * (1 + np.exp(-t))


def _real_product(body: NDArray, waves: NDArray) -> NDArray:
    """Re(body @ waves.T), as one real product."""
    return np.dot(body.view(REAL), waves.conj().view(REAL).T)


@dataclass(frozen=True)
class Box:
    # The ends of beta, skew and z.
    spans: Array
    # Chebyshev coefficients of F, by degree in each.
    coefficients: Array


def fit_boxes(spans: Array) -> list[Box]:
    """Halve the box, across its worst axis, until the last two degrees on each axis hardly matter."""
    coefficients = _interpolate(spans)
    full = _partials(coefficients, spans)

    def error(changed: Array) -> float:
        relative = np.abs(_partials(changed, spans) - full) / np.maximum(1, np.abs(full))
        return float(np.nan_to_num(relative / _TOLERANCE, nan=1e300).max())

    degrees = np.indices(_TERMS)
    errors = [error(coefficients * (degrees[axis] < _TERMS[axis] - 2)) for axis in range(3)]
    if max(errors) <= 4:
        # Digits far below the tolerance would only make the file larger.
        quantum = 2.0 ** math.floor(math.log2(coefficients[0, 0, 0]) - 38)
        while error(rounded := np.round(coefficients / quantum) * quantum + 0.0) > 1:
            quantum /= 2
        return [Box(spans, rounded)]

    last_terms = [np.abs(coefficients[degrees[axis] >= _TERMS[axis] - 2]).max() for axis in range(3)]
    axis = int(np.argmax(errors if max(errors) < 1e6 else last_terms))
    if np.ptp(spans[axis]) <= (1 / CELLS_PER_UNIT if axis == _Z else 1e-3):
        raise ArithmeticError(f"No polynomial fits the box {spans.tolist()}.")
    lower, upper = spans.copy(), spans.copy()
    lower[axis, 1] = upper[axis, 0] = spans[axis].mean()
    if axis == _Z and (lower[axis, 1] * CELLS_PER_UNIT) % 1:
        raise ArithmeticError(f"The box {spans.tolist()} cannot be halved between two cells.")
    return fit_boxes(lower) + fit_boxes(upper)


def main() -> None:
    require_long_double()
    zs = sorted({side * z + 0.0 for z in _FIRST_ZS for side in (-1, 1)})
    boxes = []
    for beta, z in product(pairwise(_FIRST_BETAS), pairwise(zs)):
        fitted = fit_boxes(np.array([beta, (0.0, SKEW_MAX), z]))
        print(f"beta in {beta}, z in {z}: {len(fitted)} boxes", flush=True)
        boxes += fitted
    save(sorted(boxes, key=lambda box: box.spans[_Z, 0]))


def save(boxes: list[Box]) -> None:
    """Keep each row of coefficients, over the degrees in z, up to the last that is not zero."""
    coefficients = np.array([box.coefficients for box in boxes])
    kept = np.logical_or.accumulate(coefficients[..., ::-1] != 0, axis=-1)[..., ::-1]
    np.savez_compressed(
        TABLE_FILE,
        spans=[box.spans for box in boxes],
        lengths=kept.sum(axis=-1, dtype=np.uint8),
        coefficients=coefficients[kept],
    )


def _interpolate(spans: Array) -> Array:
    betas, skews, zs = (
        (low + high) / 2 + (high - low) / 2 * _chebyshev(terms)[0]
        for (low, high), terms in zip(spans.astype(REAL), _TERMS, strict=True)
    )
    if _in_core(spans):
        values = core(betas, skews, zs)
    else:
        values = tail(betas, np.sign(zs[0]) * skews, np.abs(zs) - CORE_END + np.log(REAL(CORE_END)))
    for terms in _TERMS:
        values = np.tensordot(values, _chebyshev(terms)[1], axes=(0, 1))
    return values.astype(np.float64)


def _partials(coefficients: Array, spans: Array) -> Array:
    """log F and its partials on a grid that includes the box's faces, times max(1, |y|) for each in y."""
    rates = 2 / np.ptp(spans, axis=1)
    stretch = np.maximum(1, np.abs(spans[_Z].mean() + _CHECKS / rates[_Z])) if _in_core(spans) else 1.0

    def partial(*axes: int) -> Array:
        values = coefficients
        for axis, terms in enumerate(_TERMS):
            order = axes.count(axis)
            values = np.tensordot(values, _basis(terms, order) * rates[axis] ** order, axes=(0, 0))
        return values * stretch ** axes.count(_Z)

    level = partial()
    with np.errstate(all="ignore"):
        first = [partial(axis) / level for axis in range(3)]
        pairs = combinations_with_replacement(range(3), 2)
        second = [partial(a, b) / level - first[a] * first[b] for a, b in pairs]
        return np.array([np.log(level), *first, *second])


def _in_core(spans: Array) -> bool:
    return bool(abs(spans[_Z].mean()) < CORE_END)


@cache
def _chebyshev(terms: int) -> tuple[NDArray, NDArray]:
    """The nodes, and the matrix from values at them to coefficients, in extended precision."""
    angles = PI * (np.arange(terms, dtype=REAL) + 0.5) / terms
    transform = np.cos(np.outer(np.arange(terms), angles)) * 2 / terms
    transform[0] /= 2
    return np.cos(angles), transform


@cache
def _basis(terms: int, order: int) -> Array:
    return np.asarray(chebyshev.chebval(_CHECKS, chebyshev.chebder(np.eye(terms), order)), dtype=np.float64)


if __name__ == "__main__":
    main()
