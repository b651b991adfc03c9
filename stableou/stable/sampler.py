"""The sampler of Chambers, Mallows and Stuck (1976).

With V uniform on (-pi/2, pi/2) and W standard exponential, a draw is

    sin(beta V) / cos(V)^(1/beta) * (cos((1 - beta) V) / W)^((1 - beta)/beta),

which is continuous through beta = 1 in the symmetric case.

In the skewed law, with e = 1 - beta and t = skew tan(pi beta/2), a draw is

    D (sin(beta V) + t sin(eV) sin V) / cos V - 2 D t sin(eV/2)^2 + t (D - 1),
    D = ((cos(eV) + t sin(eV)) / (W cos V))^(e/beta).

As beta tends to 1, t grows as 1/e, but each factor beside it is of order e and is found without cancellation.
"""

import math
from typing import Any

import numpy as np

from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.base.jit import inlined, kernel
from stableou.stable.domain import checked_beta
from stableou.stable.elementary import exp, log, sinpi

MAX_DRAWS = 2**31
_DRAWS_AT_ONCE = 2**13
_CHUNK = 256
# Half the spacing of NumPy's uniforms: it keeps V symmetric, and both V and W off their poles.
_HALF_SPACING = 2.0**-54


def sample(beta: float, size: int | tuple[int, ...] | None = None, rng: Seed = None) -> Any:
    """Independent draws. `rng` is a seed or a Generator; each draw takes its next two uniforms."""
    beta = checked_beta(beta)
    draws = empty_draws(size)
    fill_stable(draws.reshape(-1), beta, generator(rng))
    return draws[()]


def empty_draws(size: int | tuple[int, ...] | None) -> Array:
    lengths = () if size is None else size if isinstance(size, tuple | list) else (size,)
    shape = tuple(whole_number(length, "size", 0, MAX_DRAWS) for length in lengths)
    return np.empty(whole_number(math.prod(shape), "size", 0, MAX_DRAWS)).reshape(shape)


def fill_stable(out: Array, beta: float, rng: np.random.Generator) -> None:
    """`sample` into a flat, contiguous array, with no checks."""
    for start in range(0, len(out), _DRAWS_AT_ONCE):
        part = out[start : start + _DRAWS_AT_ONCE]
        transform(rng.random(2 * len(part)), beta, part)


@kernel
def transform(uniforms: Array, beta: float, out: Array) -> None:
    """One draw from each pair of uniforms. Short loops keep several vectors in flight at once."""
    work = np.empty((3, _CHUNK + 8))
    skew, inverse = abs(1 - beta), 1 / beta
    for start in range(0, len(out), _CHUNK):
        pairs, draws = uniforms[2 * start :], out[start : start + _CHUNK]
        for i in range(len(draws)):
            work[0, i] = pairs[2 * i] - 0.5 + _HALF_SPACING
            work[1, i] = pairs[2 * i + 1] if pairs[2 * i + 1] > 0.0 else _HALF_SPACING
        for i in range(len(draws)):
            work[1, i] = -log(work[1, i])
        for i in range(len(draws)):
            work[1, i] = sinpi(0.5 - skew * abs(work[0, i])) / work[1, i]
            work[2, i] = sinpi(0.5 - abs(work[0, i]))
        for i in range(len(draws)):
            work[1, i] = ((1 - beta) * log(work[1, i]) - log(work[2, i])) * inverse
        for i in range(len(draws)):
            turn = beta * abs(work[0, i])
            size = sinpi(turn if turn < 0.5 else 1 - turn) * exp(work[1, i])
            draws[i] = size if work[0, i] > 0 else -size


def fill_skewed(out: Array, beta: float, skew: float, rng: np.random.Generator) -> None:
    """Draw into a flat, contiguous array, with no checks. The uniforms are used as in `fill_stable`."""
    for start in range(0, len(out), _DRAWS_AT_ONCE):
        part = out[start : start + _DRAWS_AT_ONCE]
        transform_skewed(rng.random(2 * len(part)), beta, skew, part)


@kernel
def transform_skewed(uniforms: Array, beta: float, skew: float, out: Array) -> None:
    """One draw from each pair of uniforms. Short loops keep several vectors in flight at once."""
    work = np.empty((5, _CHUNK + 8))
    turns, powers, cosines, tilts, excesses = work[0], work[1], work[2], work[3], work[4]
    # So small an e gives the limit at beta = 1 to the last digit.
    e = 1 - beta if beta != 1 else 1e-30
    t = skew * sinpi(0.5 - abs(e) / 2) / sinpi(e / 2)
    for start in range(0, len(out), _CHUNK):
        pairs, draws = uniforms[2 * start :], out[start : start + _CHUNK]
        for i in range(len(draws)):
            turns[i] = pairs[2 * i] - 0.5 + _HALF_SPACING
            powers[i] = pairs[2 * i + 1] if pairs[2 * i + 1] > 0.0 else _HALF_SPACING
        for i in range(len(draws)):
            powers[i] = -log(powers[i])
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
def _less_one(power: float, exponent: float) -> float:
    """expm1(exponent) from power = exp(exponent), by Kahan's ratio, in which the rounding cancels."""
    return (power - 1) * exponent / log(power) if power != 1 else exponent
