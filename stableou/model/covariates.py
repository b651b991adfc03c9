"""The covariates X: functions of time on [0, T], and how a name, a mapping or values stand for one."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, finite_array, finite_number, positive_number, real_array
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.model.eta import exponential_moments
from stableou.model.integrals import quadrature_moments

Built = TypeVar("Built")
Amplitudes = NDArray[np.float64] | NDArray[np.complex128]
# The series of `rough` needs about 56/kappa terms.
KAPPA_MIN = 0.05
# A jump that is meant to lie on the grid must not fall just beside it: in doubles 0.07 * 100 is not 7.
_ROUNDING = 1e-14


class Covariate(ABC):
    """One non-random function of time. The grid is t_j = j h, with h = T/n."""

    name: str
    constant = False

    @abstractmethod
    def at_times(self, t: Array, T: float) -> Array:
        """Return X at the times t, in an array of their shape."""

    @abstractmethod
    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        """Return the integral of u^k exp(-rate u) X(t_j - u h) over 0 < u < 1.

        It has a row for each k in `orders`, and a column for each step j. With rate = lam h, it is the k-th
        derivative of zeta_j(lam), divided by (-h)^k.
        """

    def values(self, n: int, T: float) -> Array:
        """Return X at the n + 1 points of the grid."""
        return self.at_times(np.arange(n + 1.0) / n * T, T)

    def order(self, n: int, T: float) -> float | None:
        """Return the kappa, if any, for which X's mean over a step is within O(h^kappa) of its left end."""
        return 1.0


@dataclass
class Constant(Covariate):
    """X = 1."""

    name = "constant"
    constant = True

    def at_times(self, t: Array, T: float) -> Array:
        return np.ones(t.shape)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return np.outer(exponential_moments(rate, orders), np.ones(n))


@dataclass
class Trend(Covariate):
    """X = t/T."""

    name = "trend"

    def at_times(self, t: Array, T: float) -> Array:
        return t / T

    def values(self, n: int, T: float) -> Array:
        return np.arange(n + 1.0) / n

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        moments = np.outer(exponential_moments(rate, orders), self.values(n, T)[1:])
        moments -= exponential_moments(rate, [k + 1 for k in orders])[:, np.newaxis] / n
        return moments


@dataclass
class StepFunction(Covariate):
    """X = 0 before the time `at` T, and 1 from then on."""

    at: float = 0.5
    name = "step"

    def __post_init__(self) -> None:
        self.at = finite_number(self.at, "The step's option 'at'")
        if not 0 < self.at < 1:
            raise InputError(f"The step's option 'at' is a fraction of T, between 0 and 1, not {self.at:g}.")

    def at_times(self, t: Array, T: float) -> Array:
        return (t / T >= self.at * (1 - _ROUNDING)).astype(np.float64)

    def order(self, n: int, T: float) -> float | None:
        return 1.0 if self._position(n).is_integer() else None

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        position = self._position(n)
        first_whole = math.ceil(position)
        share = first_whole - position
        moments = np.zeros((len(orders), n))
        moments[:, first_whole:] = exponential_moments(rate, orders)[:, np.newaxis]
        moments[:, first_whole - 1] = share ** np.add(orders, 1) * exponential_moments(rate * share, orders)
        return moments

    def _position(self, n: int) -> float:
        """Return the time of the jump, in steps."""
        position, nearest = self.at * n, float(round(self.at * n))
        return nearest if math.isclose(position, nearest, rel_tol=_ROUNDING) else position


@dataclass
class Cosine(Covariate):
    """X = cos(2 pi cycles t/T + phase). A `period`, in units of time, may stand in for `cycles`."""

    cycles: float | None = None
    period: float | None = None
    phase: float = 0.0
    name = "cosine"

    def __post_init__(self) -> None:
        if self.cycles is not None and self.period is not None:
            raise InputError("Give the cosine either 'cycles' or 'period', not both.")
        if self.period is None:
            self.cycles = positive_number(1 if self.cycles is None else self.cycles, "The cosine's 'cycles'")
        else:
            self.period = positive_number(self.period, "The cosine's 'period'")
        self.phase = finite_number(self.phase, "The cosine's 'phase'")

    def at_times(self, t: Array, T: float) -> Array:
        return np.cos(2 * np.pi * self._cycles(T) * (t / T) + self.phase)

    def values(self, n: int, T: float) -> Array:
        return _superpose(np.exp([1j * self.phase]), self._cycles(T) % n, n)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return _wave_moments(np.exp([1j * self.phase]), self._cycles(T), rate, orders, n)

    def _cycles(self, T: float) -> Array:
        return np.array([self.cycles if self.period is None else T / self.period])


@dataclass
class Rough(Covariate):
    """X = the sum over k >= 0 of 2^(-kappa k) cos(2 pi 2^k t/T), which has the order kappa.

    At kappa = 1 the sum would miss that order by a logarithm, so the first term stands alone.
    A kappa of None is filled in from the study's cell, or from `simulate`.
    """

    kappa: float | None = None
    name = "rough"

    def __post_init__(self) -> None:
        if self.kappa is not None:
            self.kappa = finite_number(self.kappa, "kappa")
            if not KAPPA_MIN <= self.kappa <= 1:
                raise InputError(f"kappa must be from {KAPPA_MIN} to 1, not {self.kappa:g}.")

    def at_times(self, t: Array, T: float) -> Array:
        if self.order(1, T) < 1:
            raise InputError("The covariate 'rough' needs the paper's basic model, on evenly spaced times.")
        return Cosine().at_times(t, T)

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
        return _wave_moments(2.0 ** (-kappa * terms), np.ldexp(1.0, terms), rate, orders, n)


def _wave_moments(amplitudes: Amplitudes, cycles: Array, rate: float, orders: Sequence[int], n: int) -> Array:
    """Return the moments of the real part of the sum of amplitude * exp(2 pi i cycles t/T)."""
    # The remainder of doubles is exact, so a phase loses nothing however many turns it makes.
    aliases = cycles % n
    with np.errstate(all="ignore"):
        decay = np.exp(-rate - 2j * np.pi * aliases / n)
        gains = exponential_moments(rate + 2j * np.pi * cycles / n, orders, decay)
        return np.array([_superpose(amplitudes * gain, aliases, n)[1:] for gain in gains])


def _superpose(amplitudes: Amplitudes, aliases: Array, n: int) -> Array:
    """Return the real part of the sum of amplitude * exp(2 pi i alias j/n), for j = 0, ..., n.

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
def _add_waves(amplitudes: NDArray[np.complex128], aliases: Array, n: int, table: Array) -> None:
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


class Function(Covariate):
    """X = function(t). It has no order unless `kappa` declares one."""

    def __init__(self, function: Callable[[Any], Any], kappa: float | None = None) -> None:
        if not callable(function):
            raise InputError(f"A covariate's function must be callable, not {function!r}.")
        self.function = function
        self.name = getattr(function, "__name__", "function")
        self.kappa = _declared_order(kappa)

    def at_times(self, t: Array, T: float) -> Array:
        flat = t.ravel()
        values: Any = None
        # A function that cannot take an array is called for each time in turn.
        with suppress(Exception, SystemExit):
            values = self.function(flat.copy())
        if np.shape(values) != flat.shape:
            values = [self._at_one(time) for time in flat.tolist()]
        x = real_array(values, f"The covariate {self.name!r}")
        if x.shape != flat.shape:
            raise InputError(f"The covariate {self.name!r} must return one number for each time.")
        if not np.isfinite(x).all():
            raise InputError(
                f"The covariate {self.name!r} is not finite at t = {flat[~np.isfinite(x)][0]:g}."
            )
        return x.reshape(t.shape)

    def order(self, n: int, T: float) -> float | None:
        return self.kappa

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return quadrature_moments(partial(self.at_times, T=T), rate, orders, n, T)

    def _at_one(self, time: float) -> Any:
        try:
            return self.function(time)
        except (Exception, SystemExit) as error:
            raise InputError(f"The covariate {self.name!r} raised {error!r} at t = {time:g}.") from error


class Tabulated(Covariate):
    """X through the points (t, x), joined by lines or held at the `previous` value.

    Without `t`, the values are spread evenly from 0 to T.
    """

    name = "table"

    def __init__(
        self,
        x: ArrayLike,
        t: ArrayLike | None = None,
        interpolation: str = "linear",
        kappa: float | None = None,
    ) -> None:
        self.x = finite_array(x, "A table's x").copy()
        if self.x.ndim != 1 or len(self.x) < 2:
            raise InputError(
                f"A table's x must be a flat list of two or more numbers, not of shape {self.x.shape}."
            )
        self.t = None if t is None else _table_times(t, len(self.x))
        if interpolation not in ("linear", "previous"):
            raise InputError(f"A table's interpolation is 'linear' or 'previous', not {interpolation!r}.")
        self.interpolation = interpolation
        self.kappa = _declared_order(kappa)
        self.constant = bool(np.ptp(self.x) == 0)

    @property
    def samples(self) -> Array | None:
        """The values, if they came without times."""
        return self.x if self.t is None else None

    def at_times(self, t: Array, T: float) -> Array:
        if self.interpolation == "previous":
            t = t * (1 + _ROUNDING)
        return self._interpolate(self._knots(T), t)

    def order(self, n: int, T: float) -> float | None:
        if self.kappa is not None or self.interpolation == "linear":
            return self.kappa or 1.0
        jumps = self._knots(T)[1:][np.diff(self.x) != 0] / T * n
        jumps = jumps[(jumps > 0) & (jumps < n)]
        return 1.0 if np.allclose(jumps, np.round(jumps), rtol=_ROUNDING, atol=0) else None

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        knots = self._knots(T)
        return quadrature_moments(partial(self._interpolate, knots), rate, orders, n, T, knots)

    def _knots(self, T: float) -> Array:
        if self.t is None:
            return np.arange(len(self.x)) / (len(self.x) - 1) * T
        ends_early = self.interpolation == "linear" and self.t[-1] < T * (1 - 1e-12)
        if self.t[0] > 0 or ends_early:
            raise InputError(
                f"A table's t runs from {self.t[0]:g} to {self.t[-1]:g}, but must cover 0 to T = {T:g}."
            )
        return self.t

    def _interpolate(self, knots: Array, t: Array) -> Array:
        if self.interpolation == "linear":
            return np.interp(t, knots, self.x)
        return self.x[np.searchsorted(knots, t, "right") - 1]


def _table_times(t: ArrayLike, rows: int) -> Array:
    times = finite_array(t, "A table's t").copy()
    if times.shape != (rows,):
        raise InputError(f"A table has {rows} values of x, but {times.size} of t.")
    disordered = np.diff(times) <= 0
    if disordered.any():
        j = disordered.argmax() + 1
        raise InputError(f"A table's t must increase, but t[{j}] = {times[j]:g} follows {times[j - 1]:g}.")
    return times


def _declared_order(kappa: float | None) -> float | None:
    if kappa is not None and not 0 < finite_number(kappa, "A covariate's kappa") <= 1:
        raise InputError(f"A covariate's kappa must be above 0 and at most 1, not {kappa:g}.")
    return kappa


KINDS: dict[str, Callable[..., Covariate]] = {
    "constant": Constant,
    "trend": Trend,
    "cosine": Cosine,
    "step": StepFunction,
    "rough": Rough,
    "function": Function,
    "table": Tabulated,
}


def covariate(spec: Any) -> Covariate:
    """Return the covariate for a name, a mapping of `name` and options, a function of t, or values."""
    if isinstance(spec, Mapping) and "name" not in spec and {"function", "x"} & set(spec):
        spec = {"name": "function" if "function" in spec else "table", **spec}
    if isinstance(spec, str | Mapping):
        return build_by_name(spec, KINDS, "covariate")
    if isinstance(spec, Covariate):
        return spec
    if callable(spec):
        return Function(spec)
    if isinstance(spec, Iterable):
        return Tabulated(spec)  # type: ignore[arg-type]
    raise InputError(f"A covariate is a name, a mapping, a function or a list of values, not {spec!r}.")


def covariate_list(specs: Any, kappa: float | None = None) -> list[Covariate]:
    """Return the covariates for one spec, a list of them, or an array with a column for each.

    `kappa` goes to each `rough` that has none of its own.
    """
    if hasattr(specs, "shape"):
        specs = list(np.atleast_2d(np.asarray(specs).T))
    elif not isinstance(specs, list | tuple) or (specs and all(isinstance(spec, Real) for spec in specs)):
        specs = [specs]
    rough = Rough(kappa)
    return [rough if built == Rough() else built for built in map(covariate, specs)]


def follows_kappa(specs: Any) -> bool:
    """Return whether the factor kappa changes any of these covariates."""
    return Rough() in covariate_list(specs)


def refuse_idle_kappa(kappa: float | None, specs: Any) -> None:
    if kappa is not None and (specs is None or not follows_kappa(specs)):
        raise InputError("kappa changes nothing here: it is the order of the covariate 'rough'.")


def build_by_name(
    spec: str | Mapping[str, Any], kinds: Mapping[str, Callable[..., Built]], what: str
) -> Built:
    """Build one of `kinds` from its name, or a mapping of `name` and options. Errors call it a `what`."""
    options = {"name": spec} if isinstance(spec, str) else dict(spec)
    name = options.pop("name", None)
    if not isinstance(name, str) or name not in kinds:
        close = get_close_matches(str(name).lower(), kinds, n=1)
        problem = f"A {what} needs a name" if name is None else f"There is no {what} {name!r}"
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{problem}: choose from {', '.join(kinds)}.{hint}")
    known = inspect.signature(kinds[name]).parameters
    for option in options:
        if option not in known:
            raise InputError(
                f"The {what} {name!r} has no option {option!r}: it takes {', '.join(known) or 'none'}."
            )
    for option, parameter in known.items():
        if parameter.default is parameter.empty and option not in options:
            raise InputError(f"The {what} {name!r} needs the option {option!r}.")
    return kinds[name](**{option: number_if_written(value) for option, value in options.items()})


def number_if_written(value: Any) -> Any:
    """Return the number that a text spells, or else the value itself. YAML 1.1 reads 1e-2 as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
