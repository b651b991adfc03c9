"""The sampler of Chambers, Mallows and Stuck (1976).

With V uniform on (-pi/2, pi/2) and W standard exponential, a draw is

    sin(beta V) / cos(V)^(1/beta) * (cos((1 - beta) V) / W)^((1 - beta)/beta),

which is continuous through beta = 1. In the skewed law's S0 form, with e = 1 - beta and
t = skew tan(pi beta/2), it is

    D (sin(beta V) + t sin(eV) sin V) / cos V - 2 D t sin(eV/2)^2 + t (D - 1),
    D = ((cos(eV) + t sin(eV)) / (W cos V))^(e/beta).

As beta tends to 1, t grows as 1/e, but each factor beside it is of order e and is found without cancellation.
"""

import numpy as np

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.stable.elementary import exp, log, sinpi

_DRAWS_AT_ONCE = 2**13
_CHUNK = 256
# Half the spacing of NumPy's uniforms: it keeps V symmetric, and both V and W off their poles.
_HALF_SPACING = 2.0**-54


def fill_stable(out: Array, beta: float, rng: np.random.Generator) -> None:
    """Draw into a flat, contiguous array, with no checks. Each draw takes the next two uniforms."""
    for start in range(0, len(out), _DRAWS_AT_ONCE):
        part = out[start : start + _DRAWS_AT_ONCE]
        transform(rng.random(2 * len(part)), beta, part)


def fill_skewed(out: Array, beta: float, skew: float, rng: np.random.Generator) -> None:
    """The same for the skewed law."""
    for start in range(0, len(out), _DRAWS_AT_ONCE):
        part = out[start : start + _DRAWS_AT_ONCE]
        transform_skewed(rng.random(2 * len(part)), beta, skew, part)


@kernel
def transform(uniforms: Array, beta: float, out: Array) -> None:
    """One draw from each pair of uniforms. Short loops keep several vectors in flight at once."""
    work = np.empty((3, _CHUNK + 8))
    turns, powers, cosines = work[0], work[1], work[2]
    e, inverse = 1 - beta, 1 / beta
    for start in range(0, len(out), _CHUNK):
        draws = out[start : start + _CHUNK]
        _fill_angles_and_waits(uniforms[2 * start :], len(draws), turns, powers)
        for i in range(len(draws)):
            powers[i] = sinpi(0.5 - abs(e) * abs(turns[i])) / powers[i]
            cosines[i] = sinpi(0.5 - abs(turns[i]))
        for i in range(len(draws)):
            powers[i] = (e * log(powers[i]) - log(cosines[i])) * inverse
        for i in range(len(draws)):
            turn = beta * abs(turns[i])
            size = sinpi(turn if turn < 0.5 else 1 - turn) * exp(powers[i])
            draws[i] = size if turns[i] > 0 else -size


@kernel
def transform_skewed(uniforms: Array, beta: float, skew: float, out: Array) -> None:
    """The same for the skewed law. `powers` ends as D, and `excesses` as D - 1."""
    work = np.empty((5, _CHUNK + 8))
    turns, powers, cosines, tilts, excesses = work[0], work[1], work[2], work[3], work[4]
    # So small an e gives the limit at beta = 1 to the last digit.
    e = 1 - beta if beta != 1 else 1e-30
    t = skew * sinpi(0.5 - abs(e) / 2) / sinpi(e / 2)
    for start in range(0, len(out), _CHUNK):
        draws = out[start : start + _CHUNK]
        _fill_angles_and_waits(uniforms[2 * start :], len(draws), turns, powers)
        for i in range(len(draws)):
            cosines[i], tilts[i] = sinpi(0.5 - abs(turns[i])), t * sinpi(e * turns[i])
        for i in range(len(draws)):
            powers[i] = (sinpi(0.5 - abs(e * turns[i])) + tilts[i]) / (powers[i] * cosines[i])
        for i in range(len(draws)):
            excesses[i] = e / beta * log(powers[i])
        for i in range(len(draws)):
            powers[i] = exp(excesses[i])
        for i in range(len(draws)):
            excesses[i] = _less_one(powers[i], excesses[i])
        for i in range(len(draws)):
            turn = beta * abs(turns[i])
            size = sinpi(turn if turn < 0.5 else 1 - turn)
            tilts[i] = ((size if turns[i] > 0 else -size) + tilts[i] * sinpi(turns[i])) / cosines[i]
        for i in range(len(draws)):
            draws[i] = powers[i] * (tilts[i] - 2 * t * sinpi(e * turns[i] / 2) ** 2) + t * excesses[i]


@inlined
def _fill_angles_and_waits(pairs: Array, count: int, turns: Array, waits: Array) -> None:
    """V/pi and W, from so many pairs of uniforms."""
    for i in range(count):
        turns[i] = pairs[2 * i] - 0.5 + _HALF_SPACING
        waits[i] = pairs[2 * i + 1] if pairs[2 * i + 1] > 0.0 else _HALF_SPACING
    for i in range(count):
        waits[i] = -log(waits[i])


@inlined
def _less_one(power: float, exponent: float) -> float:
    """expm1(exponent) from power = exp(exponent), by Kahan's ratio, in which the rounding cancels."""
    return (power - 1) * exponent / log(power) if power != 1 else exponent
