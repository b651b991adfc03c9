"""Tempered stable noise: E exp(iuJ_h) = exp(-h ((u^2 + c^2)^(beta/2) - c^beta)), where c is the tempering.

It is the stable law at c = 0, and the normal inverse Gaussian law at beta = 1.
"""

import math

import numpy as np

from stableou.base.checks import Array, finite_number
from stableou.base.errors import InputError

# The work of a step grows with h c^beta, and a step is all but Gaussian long before this.
MAX_PIECES = 1000


def tempered(size: int, beta: float, rng: np.random.Generator, h: float | Array, tempering: float) -> Array:
    """Return exact draws of J_h / h^(1/beta), each a normal draw with the random variance 2 S."""
    if finite_number(tempering, "tempering") < 0:
        raise InputError(f"tempering must be 0 or more, not {tempering:g}.")
    with np.errstate(over="ignore"):
        strength = np.broadcast_to(h * np.float64(tempering) ** beta, size)
    if strength.max() > MAX_PIECES:
        raise InputError(f"h tempering^beta may be at most {MAX_PIECES:,}, not {strength.max():.3g}.")
    # A draw is kept with the chance exp(-h c^beta), so a long step is a sum of short ones.
    pieces = max(1, math.ceil(strength.max()))
    tilt = (strength / pieces) ** (2 / beta)
    subordinator = sum(_tilted_positive_stable(beta / 2, tilt, rng) for _ in range(pieces))
    return np.sqrt(2 * subordinator / pieces ** (2 / beta)) * rng.standard_normal(size)


def _tilted_positive_stable(index: float, tilt: Array, rng: np.random.Generator) -> Array:
    """Return draws with E exp(-sS) = exp(-s^index) (Kanter, 1975), each kept with the chance exp(-tilt S)."""
    draws, waiting = np.empty(len(tilt)), np.arange(len(tilt))
    while len(waiting):
        angle = np.pi * (1 - rng.random(len(waiting)))
        exponential, threshold = rng.standard_exponential((2, len(waiting)))
        ratio = np.sin((1 - index) * angle) / exponential
        proposed = np.sin(index * angle) / np.sin(angle) ** (1 / index) * ratio ** (1 / index - 1)
        draws[waiting] = proposed
        waiting = waiting[tilt[waiting] * proposed > threshold]
    return draws
