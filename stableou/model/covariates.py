"""The constant, the linear trend and the step."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, partial
from numbers import Real
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, finite_array, finite_number, positive_number, real_array
from stableou.base.errors import InputError
from stableou.base.jit import kernel
from stableou.model.eta import exponential_moments
from stableou.model.integrals import Lines, Waves, step_moments


@dataclass
class Constant:
    """X = 1."""

    name = "constant"
    constant = True

    def order(self, n: int, T: float) -> float | None:
        return 1.0

    def values(self, n: int, T: float) -> Array:
        return np.ones(n + 1)

    def at_times(self, t: Array, T: float) -> Array:
        return np.ones(len(t))

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return np.array(Lines(T / n, np.ones(n)).moments(rate, orders))


@dataclass
class Trend:
    """X = t/T."""

    name = "trend"
    constant = False

    def order(self, n: int, T: float) -> float | None:
        return 1.0

    def values(self, n: int, T: float) -> Array:
        return np.arange(n + 1.0) / n

    def at_times(self, t: Array, T: float) -> Array:
        return t / T

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return np.array(Lines(T / n, np.arange(1.0, n + 1) / n, 1 / n).moments(rate, orders))


@dataclass
class StepFunction:
    """X = 0 before the time `at` T, and 1 from then on."""

    at: float = 0.5
    name = "step"
    constant = False

    def __post_init__(self) -> None:
        self.at = finite_number(self.at, "The step's option 'at'")
        if not 0 < self.at < 1:
            raise InputError(f"The step's option 'at' is a fraction of T, between 0 and 1, not {self.at:g}.")

    def order(self, n: int, T: float) -> float | None:
        return 1.0 if self._position(n).is_integer() else None

    def values(self, n: int, T: float) -> Array:
        return (np.arange(n + 1) >= self._position(n)).astype(np.float64)

    def at_times(self, t: Array, T: float) -> Array:
        return (t / T >= self.at * (1 - 1e-14)).astype(np.float64)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        position = self._position(n)
        first_whole = math.ceil(position)
        share = first_whole - position
        result = np.zeros((len(orders), n))
        result[:, first_whole:] = exponential_moments(rate, orders)[:, np.newaxis]
        result[:, first_whole - 1] = share ** (np.array(orders) + 1) * exponential_moments(
            rate * share, orders
        )
        return result

    def _position(self, n: int) -> float:
        """The time of the jump, in steps. In doubles 0.07 * 100 is not 7, but it is meant to be."""
        position = self.at * n
        return float(round(position)) if math.isclose(position, round(position), rel_tol=1e-14) else position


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


class Function:
    """X = function(t). It has no order unless `kappa` declares one."""

    constant = False

    def __init__(self, function: Callable[[Any], Any], kappa: float | None = None) -> None:
        if not callable(function):
            raise InputError(f"A covariate's function must be callable, not {function!r}.")
        self.function = function
        self.name: str = getattr(function, "__name__", "function")
        self.kappa = _declared(kappa)

    def order(self, n: int, T: float) -> float | None:
        return self.kappa

    def values(self, n: int, T: float) -> Array:
        return self._at(np.arange(n + 1.0) / n * T)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        return step_moments(self._at, rate, orders, n, T)

    def at_times(self, t: Array, T: float) -> Array:
        return self._at(t)

    def _at(self, times: Array) -> Array:
        flat = times.ravel()
        try:
            values = self.function(flat.copy())
        except (Exception, SystemExit):
            values = None
        if np.shape(values) != flat.shape:
            values = [self._at_one(time) for time in flat.tolist()]
        values = real_array(values, f"The covariate {self.name!r}")
        if values.shape != flat.shape:
            raise InputError(f"The covariate {self.name!r} must return one number for each time.")
        if not np.isfinite(values).all():
            raise InputError(
                f"The covariate {self.name!r} is not finite at t = {flat[~np.isfinite(values)][0]:g}."
            )
        return values.reshape(times.shape)

    def _at_one(self, time: float) -> Any:
        try:
            return self.function(time)
        except (Exception, SystemExit) as error:
            raise InputError(f"The covariate {self.name!r} raised {error!r} at t = {time:g}.") from error


class Tabulated:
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
        self.t = None if t is None else _checked_times(t, len(self.x))
        if interpolation not in ("linear", "previous"):
            raise InputError(f"A table's interpolation is 'linear' or 'previous', not {interpolation!r}.")
        self.interpolation = interpolation
        self.kappa = _declared(kappa)
        self.constant = bool(np.ptp(self.x) == 0)

    def order(self, n: int, T: float) -> float | None:
        if self.kappa is not None or self.interpolation == "linear":
            return self.kappa or 1.0
        jumps = self._knots(T)[1:][np.diff(self.x) != 0] / T * n
        jumps = jumps[(jumps > 0) & (jumps < n)]
        return 1.0 if np.allclose(jumps, np.round(jumps), rtol=1e-14, atol=0) else None

    def values(self, n: int, T: float) -> Array:
        # A jump that is meant to lie on the grid must not fall just after it by rounding.
        nudge = 1 + 1e-14 if self.interpolation == "previous" else 1
        return self._at(self._knots(T), np.arange(n + 1.0) / n * T * nudge)

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        knots = self._knots(T)
        return step_moments(partial(self._at, knots), rate, orders, n, T, knots)

    def at_times(self, t: Array, T: float) -> Array:
        return self._at(self._knots(T), t * (1 + 1e-14 if self.interpolation == "previous" else 1))

    @property
    def samples(self) -> Array | None:
        """The values, if they came without times."""
        return self.x if self.t is None else None

    def _knots(self, T: float) -> Array:
        if self.t is None:
            return np.arange(len(self.x)) / (len(self.x) - 1) * T
        ends_early = self.interpolation == "linear" and self.t[-1] < T * (1 - 1e-12)
        if self.t[0] > 0 or ends_early:
            raise InputError(
                f"A table's t runs from {self.t[0]:g} to {self.t[-1]:g}, but must cover 0 to T = {T:g}."
            )
        return self.t

    def _at(self, knots: Array, times: Array) -> Array:
        if self.interpolation == "linear":
            return np.interp(times, knots, self.x)
        return self.x[np.searchsorted(knots, times, "right") - 1]


def _checked_times(t: ArrayLike, rows: int) -> Array:
    times = finite_array(t, "A table's t").copy()
    if times.shape != (rows,):
        raise InputError(f"A table has {rows} values of x, but {times.size} of t.")
    if (np.diff(times) <= 0).any():
        row = int(np.argmax(np.diff(times) <= 0)) + 1
        raise InputError(
            f"A table's t must increase, but t[{row}] = {times[row]:g} follows {times[row - 1]:g}."
        )
    return times


def _declared(kappa: float | None) -> float | None:
    if kappa is not None and not 0 < finite_number(kappa, "A covariate's kappa") <= 1:
        raise InputError(f"A covariate's kappa must be above 0 and at most 1, not {kappa:g}.")
    return kappa


Built = TypeVar("Built")
_signature = cache(inspect.signature)


def build(spec: str | Mapping[str, Any], kinds: Mapping[str, Callable[..., Built]], what: str) -> Built:
    options = {"name": spec} if isinstance(spec, str) else dict(spec)
    name = options.pop("name", None)
    if not isinstance(name, str) or name not in kinds:
        close = get_close_matches(str(name).lower(), kinds, n=1)
        problem = f"A {what} needs a name" if name is None else f"There is no {what} {name!r}"
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"{problem}: choose from {', '.join(kinds)}.{hint}")
    known = _signature(kinds[name]).parameters
    for option in options:
        if option not in known:
            raise InputError(
                f"The {what} {name!r} has no option {option!r}: it takes {', '.join(known) or 'none'}."
            )
    for option, parameter in known.items():
        if parameter.default is parameter.empty and option not in options:
            raise InputError(f"The {what} {name!r} needs the option {option!r}.")
    return kinds[name](**{option: _as_number(value) for option, value in options.items()})


def _as_number(value: Any) -> Any:
    """YAML reads 1e-2 as text."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value


@runtime_checkable
class Covariate(Protocol):
    """One non-random function of time. The grid is t_j = j h, with h = T/n."""

    @property
    def name(self) -> str: ...

    @property
    def constant(self) -> bool: ...

    def order(self, n: int, T: float) -> float | None:
        """The kappa for which the mean of X over a step is within O(h^kappa) of its left end, if any."""

    def values(self, n: int, T: float) -> Array:
        """X at the n + 1 grid points."""

    def at_times(self, t: Array, T: float) -> Array:
        """X at any times."""

    def moments(self, rate: float, orders: Sequence[int], n: int, T: float) -> Array:
        """For each order k and step j, the integral of u^k exp(-rate u) X(t_j - u h) over 0 < u < 1.

        With rate = lam h, this is the k-th derivative of zeta_j(lam), divided by (-h)^k.
        """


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
    """The covariate for a name, a mapping of `name` and options, a function of t, or evenly spaced values."""
    if isinstance(spec, Mapping) and "name" not in spec and {"function", "x"} & set(spec):
        spec = {"name": "function" if "function" in spec else "table", **spec}
    if isinstance(spec, str | Mapping):
        return build(spec, KINDS, "covariate")
    if hasattr(spec, "moments"):
        return spec
    if callable(spec):
        return Function(spec)
    if isinstance(spec, Iterable):
        return Tabulated(spec)  # type: ignore[arg-type]
    raise InputError(f"A covariate is a name, a mapping, a function or a list of values, not {spec!r}.")


def covariate_list(specs: Any, kappa: float | None = None) -> list[Covariate]:
    """The covariates for one spec, a list of them, or an array with a column for each.

    `kappa` goes to each `rough` that has none of its own.
    """
    if hasattr(specs, "shape"):
        specs = list(np.atleast_2d(np.asarray(specs).T))
    elif not isinstance(specs, list | tuple) or (specs and all(isinstance(spec, Real) for spec in specs)):
        specs = [specs]
    kappa = None if kappa is None else checked_kappa(kappa)
    return [Rough(kappa) if built == Rough() else built for built in map(covariate, specs)]


def follows_kappa(specs: Any) -> bool:
    """Whether the factor kappa changes any of these covariates."""
    return Rough() in covariate_list(specs)
