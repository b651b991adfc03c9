"""Exact simulation, from the law of each step."""

import hashlib
import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.typing import ArrayLike

from stableou.base.checks import Array, Seed, generator, real_array
from stableou.base.errors import InputError
from stableou.base.memo import PLAIN
from stableou.model.covariates import follows_kappa
from stableou.model.dynamics import BasicDynamics
from stableou.model.grid import CovariateGrid
from stableou.model.model import Model, as_model
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths, checked_times
from stableou.model.starts import InitialLaw, Stationary, start
from stableou.model.varying import Named, VaryingGrid, split_covariates

# noise(size, beta, rng) stands in for the standard stable eps_j. It may have an argument h too.
Noise = Callable[..., ArrayLike]
# A loop over seeds prepares its covariates once. Past this n, that saves little and would hold much memory.
_LONGEST_KEPT = 2**15


def simulate(
    theta: Parameters | Mapping[str, Any],
    n: int | None = None,
    T: float = 1.0,
    covariates: Any = None,
    y0: Any = 0.0,
    rng: Seed = None,
    *,
    kappa: float | None = None,
    noise: Noise | None = None,
    model: Model | None = None,
    times: ArrayLike | None = None,
    columns: Mapping[str, Any] | None = None,
) -> Path:
    """Draw Y at the times j T/n, j = 0, ..., n, or at `times`, from its exact law.

    Args:
        theta: the parameters, or a dict of them by name.
        n: the number of steps.
        T: the length of the period.
        covariates: one for each entry of mu: a name, a mapping of `name` and options, a function of t, or
            evenly spaced values. A single mu goes with "constant" by default.
        y0: a number, "stationary", a mapping such as {"name": "normal", "sd": 2}, or a function of rng.
        rng: a seed or a Generator.
        kappa: the order of `rough`; 1 by default.
        noise: `noise(size, beta, rng)`, to replace the standard stable innovations. If it has an argument
            `h`, that is the step's length or, on uneven times, an array of them.
        model: an extension of the paper's model.
        times: any increasing times, in place of n and T. The model's "t" is these times themselves.
            Covariates, and the path's `t`, count from the first, which is the path's `start`.
        columns: a covariate for each name in the model's lists. A value for each time is held over the step
            that starts there. The names of built-in covariates and of those in `covariates` need no entry.
            One in `covariates` that the model names may go without an entry of mu.

    Example:
        >>> import stableou as so
        >>> theta = so.Parameters(lam=1.0, mu=[2.0, 1.0], beta=1.5, sigma=1.0)
        >>> so.simulate(theta, n=1024, covariates=["constant", "cosine"], rng=7).y.shape
        (1025,)
    """
    names = tuple(covariates) if isinstance(covariates, list) else covariates
    if noise is model is times is columns is None and _can_be_kept(theta, n, names, (T, y0, kappa)):
        simulator = _kept_simulator(theta, n, T, names, y0, kappa)
    else:
        simulator = Simulator(
            theta, n, T, covariates, y0, kappa, noise, model=model, times=times, columns=columns
        )
    if kappa is not None and (covariates is None or not follows_kappa(covariates)):
        raise InputError("kappa changes nothing here: it is the order of the covariate 'rough'.")
    path = simulator.draw_one(generator(rng))
    y = path.y
    if not math.isfinite(y[-1]):
        step = int(np.argmin(np.isfinite(y)))
        message = f"The path leaves the range of doubles at step {step}, and is not finite from there on."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return path


def asks_for_step(noise: Noise) -> bool:
    """Whether a noise law has an argument `h` after its first three, to which no value is bound."""
    if isinstance(noise, partial) and "h" in noise.keywords:
        return False
    try:
        return "h" in list(inspect.signature(noise).parameters)[3:]
    except ValueError:
        # A function from a compiled extension may have no signature.
        return False


def _can_be_kept(theta: Any, n: Any, covariates: Any, others: tuple[Any, ...]) -> bool:
    """Whether the path is short, and no argument can change after the call."""
    given = (*covariates, *others) if isinstance(covariates, tuple) else (covariates, *others)
    short = isinstance(n, int) and n <= _LONGEST_KEPT
    return short and isinstance(theta, Parameters) and PLAIN.issuperset(map(type, given))


class Simulator:
    """What the paths of one cell have in common. A path that overflows holds inf or NaN."""

    def __init__(
        self,
        theta: Parameters | Mapping[str, Any],
        n: int | None,
        T: float = 1.0,
        covariates: Any = None,
        y0: Any = 0.0,
        kappa: float | None = None,
        noise: Noise | None = None,
        *,
        model: Model | None = None,
        times: ArrayLike | None = None,
        columns: Mapping[str, Any] | None = None,
    ) -> None:
        self.model, self.theta = as_model(model).at(theta)
        q = self.theta.layout.q
        self.times: Array | None
        self._first_time, self.times = (0.0, None) if times is None else checked_times(times)
        if self.times is not None:
            if n not in (None, len(self.times) - 1) or T not in (1.0, self.times[-1]):
                raise InputError("The times settle n and T: give neither beside them.")
            n, T = len(self.times) - 1, float(self.times[-1])
        if n is None:
            raise InputError("Give the number of steps n, or the times.")
        specs = ["constant"][:q] if covariates is None else covariates
        of_mu, named = split_covariates(self.model, specs, q, kappa)
        self.grid = CovariateGrid(of_mu, n, T)
        if len(self.grid.covariates) != q:
            raise InputError(
                f"mu has {q} entries, so it needs as many covariates, not {len(self.grid.covariates)}."
            )
        if noise is not None and not callable(noise):
            raise InputError(f"noise must be a function noise(size, beta, rng), not {noise!r}.")
        if noise is not None and asks_for_step(noise):
            noise = partial(noise, h=T / n if self.times is None else np.diff(self.times))
        self.y0, self.noise = start(y0), noise
        self.columns: dict[str, Array] = {}
        self._shape = self.theta.to_array()[self.theta.layout.shape]
        if self.model.extended or self.times is not None:
            self._prepare_varying(named, columns)
        else:
            self._prepare_basic()

    def _prepare_basic(self) -> None:
        theta, self.x = self.theta, self.grid.values()
        with np.errstate(over="ignore", invalid="ignore"):
            drift = self.grid.drift(theta.lam, theta.mu)
            self._steps = BasicDynamics.steps_with(drift, theta.to_array(), theta.layout, self.grid.h)
        if isinstance(self.y0, Stationary):
            self.y0.check(theta)
            scale = theta.sigma * np.power(theta.lam * theta.beta, -1 / theta.beta)
            self._stationary = float(theta.mu @ self.x[0]) / theta.lam, scale

    def _prepare_varying(self, named: Named, columns: Mapping[str, Any] | None) -> None:
        times = np.linspace(0.0, self.grid.T, self.grid.n + 1) if self.times is None else self.times
        grid = VaryingGrid(self.model, times, self._first_time, self.grid.covariates, named, columns)
        self.x, self.columns, self._steps = grid.x, grid.columns, grid.steps(self.theta)
        if isinstance(self.y0, Stationary):
            self._stationary = grid.stationary(self.theta)

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        """These replicates of a study. Each depends on the seed, n and its own number alone."""
        n = self.grid.n
        y = np.empty((len(replicates), n + 1))
        noises, starts = (batch_streams(seed, n, replicates, name) for name in ("noise", "start"))
        for row in range(len(y)):
            self._fill_noise(y[row, 1:], noises(row))
        y[:, 0] = (
            [self._start(starts(row)) for row in range(len(y))]
            if isinstance(self.y0, InitialLaw)
            else self.y0
        )
        return self._integrate(y)

    def draw_from(self, rng: np.random.Generator, size: int) -> Paths:
        """`size` paths in turn from one Generator."""
        return self._integrate(self._shocks(rng, size))

    def draw_one(self, rng: np.random.Generator) -> Path:
        """The first path of `draw_from`. The caller may overwrite its x, so a kept simulator gives a copy."""
        y, x = self._shocks(rng, 1), self.x.copy() if self.grid.n <= _LONGEST_KEPT else self.x
        return Path(self._steps.run(y)[0], x, **self._on_grid)

    def _shocks(self, rng: np.random.Generator, size: int) -> Array:
        y = np.empty((size, self.grid.n + 1))
        for row in range(size):
            self._fill_noise(y[row, 1:], rng)
            y[row, 0] = self._start(rng)
        return y

    def driven_by(self, shocks: Array, rng: np.random.Generator) -> Paths:
        """A path for each row of standard draws. Only a random start comes from the Generator."""
        return self._integrate(np.column_stack([[self._start(rng) for _ in shocks], shocks]))

    def _start(self, rng: np.random.Generator) -> float:
        if isinstance(self.y0, Stationary):
            location, scale = self._stationary
            return location + scale * self.model.law.draw((1,), self._shape, rng)[0]
        return self.y0.draw(rng) if isinstance(self.y0, InitialLaw) else self.y0

    def _fill_noise(self, out: Array, rng: np.random.Generator) -> None:
        if self.noise is None:
            self.model.law.fill(out, self._shape, rng)
            return
        draws = real_array(self.noise(len(out), self.theta.beta, rng), "The noise")
        if draws.shape != out.shape or np.isnan(draws).any():
            found = "some are NaN" if draws.shape == out.shape else f"their shape is {draws.shape}"
            raise InputError(f"noise(size, beta, rng) must return {len(out)} numbers, but {found}.")
        out[:] = draws

    def _integrate(self, y: Array) -> Paths:
        return Paths(self._steps.run(y), self.x, wanted=self.theta.layout, **self._on_grid)

    @property
    def _on_grid(self) -> dict[str, Any]:
        timing = {"T": self.grid.T, "times": self.times, "start": self._first_time}
        return {"integrals": self.grid if self.times is None else None, "columns": {**self.columns}, **timing}


_kept_simulator = lru_cache(maxsize=8, typed=True)(Simulator)


def stream(seed: int, n: int, replicate: int, name: str) -> Generator:
    """The stream called `name`: "noise", "start", "estimator:<name>" or "statistic:<name>".

    It depends on its four arguments alone, so cells with the same n share their random numbers.
    """
    return Generator(PCG64(SeedSequence(seed, spawn_key=(int(n), int(replicate), *_words(name)))))


def batch_streams(seed: int, n: int, replicates: Sequence[int], name: str) -> Callable[[int], Generator]:
    """The function from a row of a batch to the stream of its replicate."""
    return lambda row: stream(seed, n, replicates[row], name)


@cache
def _words(name: str) -> tuple[int, int]:
    digest = hashlib.sha256(name.encode()).digest()
    return int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
