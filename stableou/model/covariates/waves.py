"""The cosine, and the lacunary cosine series `rough`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, finite_number, positive_number
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.model.covariates.pieces import Waves
from stableou.model.steps import exponential_moments

# The series needs about 56/kappa terms.
KAPPA_MIN = 0.05


@dataclass
class Cosine:
    """X = cos(2 pi cycles t/T + phase). A `period`, in units of time, may stand in for `cycles`."""

    cycles: float | None = None
    period: float | None = None
    phase: float = 0.0
    name = "cosine"
    constant = False

    def __post_init__(self) -> None:
        if self.cycles is not None and self.period is not None:
            raise InputError("Give the cosine either 'cycles' or 'period', not both.")
        if self.period is None:
            self.cycles = positive_number(1 if self.cycles is None else self.cycles, "The cosine's 'cycles'")
        else:
            self.period = positive_number(self.period, "The cosine's 'period'")
        self.phase = finite_number(self.phase, "The cosine's 'phase'")

    def order(self, n: int, T: float) -> float | None:
        return 1.0

    def values(self, n: int, T: float) -> Array:
        return _superpose(np.exp([1j * self.phase]), self._cycles(T) % n, n)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        cycles, amplitude = self._cycles(T), np.exp([1j * self.phase])
        cosines, sines = (_superpose(part, cycles % n, n)[1:] for part in (amplitude, -1j * amplitude))
        return np.array(Waves(T / n, cosines, sines, 2 * np.pi * cycles / T).moments(rate, orders))

    def at_times(self, t: Array, T: float) -> Array:
        return np.cos(2 * np.pi * self._cycles(T) * (t / T) + self.phase)

    def _cycles(self, T: float) -> Array:
        return np.array([self.cycles if self.period is None else T / self.period])


@dataclass
class Rough:
    """X = the sum over k >= 0 of 2^(-kappa k) cos(2 pi 2^k t/T), which has the order kappa.

    At kappa = 1 the sum would miss that order by a logarithm, so the first term stands alone.
    A kappa of None is filled in from the study's cell, or from `simulate`.
    """

    kappa: float | None = None
    name = "rough"
    constant = False

    def __post_init__(self) -> None:
        if self.kappa is not None:
            self.kappa = checked_kappa(self.kappa)

    def order(self, n: int, T: float) -> float:
        return 1.0 if self.kappa is None else self.kappa

    def values(self, n: int, T: float) -> Array:
        kappa = self.order(n, T)
        terms = np.arange(1 if kappa == 1 else math.ceil(58 / kappa))
        aliases = np.array([pow(2, int(k), n) for k in terms], dtype=np.float64)
        return _superpose(2.0 ** (-kappa * terms), aliases, n)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        kappa = self.order(n, T)
        if kappa == 1:
            return Cosine().moments(rate, orders, n, T)
        # Past 2^k = n, averaging over a step damps a term by a further n/2^k.
        terms = np.arange(math.ceil(math.log2(n * (1 + abs(rate))) + 56 / (1 + kappa)))
        return _series_moments(2.0 ** (-kappa * terms), np.ldexp(1.0, terms), rate, orders, n)

    def at_times(self, t: Array, T: float) -> Array:
        if self.order(1, T) < 1:
            raise InputError("The covariate 'rough' needs the paper's basic model, on evenly spaced times.")
        return np.cos(2 * np.pi * (t / T))


def checked_kappa(kappa: Any) -> float:
    value = finite_number(kappa, "kappa")
    if not KAPPA_MIN <= value <= 1:
        raise InputError(f"kappa must be from {KAPPA_MIN} to 1, not {value:g}.")
    return value


def _series_moments(amplitudes: Array, cycles: Array, rate: float, orders: Sequence[int], n: int) -> Array:
    """Those of a sum of `Waves`, taken without a column for each of its some fifty terms."""
    # The remainder of doubles is exact, so a phase loses nothing however many turns it makes.
    aliases = cycles % n
    with np.errstate(all="ignore"):
        decay = np.exp(-rate - 2j * np.pi * aliases / n)
        gains = exponential_moments(rate + 2j * np.pi * cycles / n, orders, decay)
        return np.array([_superpose(amplitudes * gain, aliases, n)[1:] for gain in gains])


def _superpose(amplitudes: NDArray[Any], aliases: Array, n: int) -> Array:
    """The real part of the sum of amplitude * exp(2 pi i alias j/n), for j = 0, ..., n.

    With j = a * width + b each wave factors, so only about 2 sqrt(n) of its phases are ever taken.
    """
    if len(aliases) > 1:
        aliases, group = np.unique(aliases, return_inverse=True)
        amplitudes = np.bincount(group, amplitudes.real) + 1j * np.bincount(group, amplitudes.imag)
    width = math.isqrt(n) + 1
    table = np.zeros((width, width))
    _add_waves(amplitudes.astype(np.complex128), aliases.astype(np.float64), n, table)
    return table.ravel()[: n + 1]


@kernel
def _add_waves(amplitudes: NDArray[Any], aliases: Array, n: int, table: Array) -> None:
    width, turn = len(table), 2 * math.pi / n
    cosines, sines = np.empty(width), np.empty(width)
    for k in range(len(aliases)):
        for b in range(width):
            phase = turn * (aliases[k] * b % n)
            cosines[b], sines[b] = math.cos(phase), math.sin(phase)
        for a in range(width):
            phase = turn * (aliases[k] * (a * width) % n)
            coarse = amplitudes[k] * complex(math.cos(phase), math.sin(phase))
            for b in range(width):
                table[a, b] += coarse.real * cosines[b] - coarse.imag * sines[b]
