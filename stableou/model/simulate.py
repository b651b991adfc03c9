"""Exact simulation from the law of each step, and the random streams of a study's replicates."""

import hashlib
import inspect
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.random import PCG64, Generator, SeedSequence
from numpy.typing import ArrayLike

from stableou.base.checks import Array, Seed, generator, real_array
from stableou.base.errors import InputError
from stableou.model.covariates import refuse_idle_kappa
from stableou.model.eta import log_step_scale
from stableou.model.forward import Steps, decay_parts
from stableou.model.grid import CovariateGrid
from stableou.model.model import Model, as_model
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths, checked_times
from stableou.model.starts import InitialLaw, Stationary, start
from stableou.model.varying import (
    NamedCovariates,
    VaryingGrid,
    held_if_sampled,
    model_columns,
    split_covariates,
)

# noise(size, beta, rng) stands in for the standard stable eps_j. It may have an argument h too.
Noise = Callable[..., ArrayLike]
# A loop of `simulate` over seeds keeps its Simulator, which makes a short path five times as fast.
# Past this n, that saves little and would hold much memory.
_LONGEST_KEPT = 2**15
_IMMUTABLE = {str, int, float, bool, type(None)}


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
    specs = tuple(covariates) if isinstance(covariates, list) else covariates
    plain = all(option is None for option in (noise, model, times, columns))
    if plain and _can_be_kept(theta, n, T, specs, y0, kappa):
        # Indexing gives the caller arrays of its own, so nothing that it does can reach a later call.
        path = _kept_simulator(theta, n, T, specs, y0, kappa).draw_from(generator(rng), 1)[0]
    else:
        simulator = Simulator(
            theta, n, T, covariates, y0, kappa, noise, model=model, times=times, columns=columns
        )
        path = simulator.draw_from(generator(rng), 1).view(0)
    refuse_idle_kappa(kappa, covariates)
    if not math.isfinite(path.y[-1]):
        step = int(np.argmin(np.isfinite(path.y)))
        message = f"The path leaves the range of doubles at step {step}, and is not finite from there on."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return path


def _can_be_kept(theta: object, n: object, T: object, specs: object, y0: object, kappa: object) -> bool:
    """Return whether the path is short, and no argument can change after the call."""
    if not (isinstance(theta, Parameters) and isinstance(n, int) and n <= _LONGEST_KEPT):
        return False
    covariates = specs if isinstance(specs, tuple) else (specs,)
    return _IMMUTABLE.issuperset(map(type, (T, y0, kappa, *covariates)))


class Simulator:
    """All that the paths of one cell have in common. The arguments are those of `simulate`.

    A path that overflows holds inf or NaN.
    """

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
        self._shape, q = self.theta.to_array()[self.theta.layout.shape], self.theta.layout.q
        self.times: Array | None
        self._first_time, self.times = (0.0, None) if times is None else checked_times(times)
        if self.times is not None:
            if n not in (None, len(self.times) - 1) or T not in (1.0, self.times[-1]):
                raise InputError("The times settle n and T: give neither beside them.")
            n, T = len(self.times) - 1, float(self.times[-1])
        if n is None:
            raise InputError("Give the number of steps n, or the times.")

        if covariates is None:
            covariates = ["constant"] if q else []
        of_mu, named = split_covariates(self.model, covariates, q, kappa)
        self.grid = CovariateGrid(of_mu, n, T)
        if len(of_mu) != q:
            raise InputError(f"mu has {q} entries, so it needs as many covariates, not {len(of_mu)}.")

        if noise is not None and not callable(noise):
            raise InputError(f"noise must be a function noise(size, beta, rng), not {noise!r}.")
        if noise is not None and asks_for_step(noise):
            noise = partial(noise, h=T / n if self.times is None else np.diff(self.times))
        self.y0, self.noise = start(y0), noise

        self.columns: dict[str, Array] = {}
        if self.model.extended or self.times is not None:
            self._prepare_varying(named, columns)
        else:
            self._prepare_basic()

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        """Return these replicates of a study. Each depends on the seed, n and its own number alone."""
        n = self.grid.n
        y = np.empty((len(replicates), n + 1))
        for row, replicate in enumerate(replicates):
            self._fill_noise(y[row, 1:], stream(seed, n, replicate, "noise"))
            if isinstance(self.y0, InitialLaw):
                y[row, 0] = self._start(stream(seed, n, replicate, "start"))
            else:
                y[row, 0] = self.y0
        return self._run(y)

    def draw_from(self, rng: Generator, size: int) -> Paths:
        """Return `size` paths, drawn in turn from one Generator."""
        y = np.empty((size, self.grid.n + 1))
        for row in range(size):
            self._fill_noise(y[row, 1:], rng)
            y[row, 0] = self._start(rng)
        return self._run(y)

    def driven_by(self, shocks: Array, rng: Generator) -> Paths:
        """Return a path for each row of standard draws. Only a random start comes from the Generator."""
        return self._run(np.column_stack([[self._start(rng) for _ in shocks], shocks]))

    def _prepare_basic(self) -> None:
        """Set the steps of Section 2.1: a decay exp(-lam h), a drift mu.zeta_j(lam) h and a scale s."""
        theta, h = self.theta, self.grid.h
        self.x = self.grid.values()
        with np.errstate(over="ignore", invalid="ignore"):
            drift = self.grid.drift(theta.lam, theta.mu)
        log_scale = log_step_scale(theta.lam, theta.beta, theta.sigma, h)
        self._steps = Steps(*decay_parts(theta.lam * h), drift, log_scale)
        if isinstance(self.y0, Stationary):
            self.y0.check(theta)
            scale = theta.sigma * np.power(theta.lam * theta.beta, -1 / theta.beta)
            self._stationary = float(theta.mu @ self.x[0]) / theta.lam, scale

    def _prepare_varying(self, named: NamedCovariates, columns: Mapping[str, Any] | None) -> None:
        n, T, first = self.grid.n, self.grid.T, self._first_time
        # The path's integrals must be those of the covariates that drive it.
        self.grid = CovariateGrid([held_if_sampled(x, n + 1) for x in self.grid.covariates], n, T)
        times = np.linspace(0.0, T, n + 1) if self.times is None else self.times
        sources = model_columns(self.model, columns, named, n + 1, first)
        varying = VaryingGrid(self.model, self.theta, times, first, self.grid.covariates, sources)
        self.x, self.columns, self._steps = varying.x, varying.columns, varying.steps()
        if isinstance(self.y0, Stationary):
            self._stationary = varying.stationary()

    def _start(self, rng: Generator) -> float:
        if isinstance(self.y0, Stationary):
            location, scale = self._stationary
            return location + scale * self.model.law.draw((1,), self._shape, rng)[0]
        return self.y0.draw(rng) if isinstance(self.y0, InitialLaw) else self.y0

    def _fill_noise(self, out: Array, rng: Generator) -> None:
        if self.noise is None:
            self.model.law.fill(out, self._shape, rng)
            return
        draws = real_array(self.noise(len(out), self.theta.beta, rng), "The noise")
        if draws.shape != out.shape or np.isnan(draws).any():
            found = "some are NaN" if draws.shape == out.shape else f"their shape is {draws.shape}"
            raise InputError(f"noise(size, beta, rng) must return {len(out)} numbers, but {found}.")
        out[:] = draws

    def _run(self, y: Array) -> Paths:
        """Return the paths for the rows (Y_0, eps_1, ..., eps_n), which are overwritten."""
        return Paths(
            self._steps.run(y),
            self.x,
            self.grid.T,
            self.grid if self.times is None else None,
            wanted=self.theta.layout,
            times=self.times,
            columns=dict(self.columns),
            start=self._first_time,
        )


_kept_simulator = lru_cache(maxsize=8, typed=True)(Simulator)


def asks_for_step(noise: Noise) -> bool:
    """Return whether a noise law has an argument `h` after its first three, to which no value is bound."""
    if isinstance(noise, partial) and "h" in noise.keywords:
        return False
    try:
        return "h" in list(inspect.signature(noise).parameters)[3:]
    except ValueError:
        # A function from a compiled extension may have no signature.
        return False


def stream(seed: int, n: int, replicate: int, name: str) -> Generator:
    """Return a replicate's stream called `name`: "noise", "start", "estimator:<name>" or "statistic:<name>".

    It depends on its four arguments alone, so cells with the same n share their random numbers.
    """
    digest = hashlib.sha256(name.encode()).digest()
    words = int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:8], "little")
    return Generator(PCG64(SeedSequence(seed, spawn_key=(int(n), int(replicate), *words))))


def batch_streams(seed: int, n: int, replicates: Sequence[int], name: str) -> Callable[[int], Generator]:
    """Return the function from a row of a batch to the stream of its replicate."""
    return lambda row: stream(seed, n, replicates[row], name)
