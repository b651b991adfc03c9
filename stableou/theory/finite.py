"""The law of the drift's error at a finite n, drawn from a few hundred steps whatever n is.

An efficient estimator's normalised error is close to I_n^-1 Delta_n (Theorem 2.1). What is slow is the law
of Delta_n, whose terms g(eps_j) are correlated with the shocks that make the path. Cut the n steps into m
blocks. A block's shocks add up to one standard draw eps. Given eps, its normalised score has the mean

    rho g(eps),    rho = r_m / r_n = (m/n)^(1/beta - 1/2),

because shifting every shock shifts their sum. The rest of it is taken as normal. So the error is rho times
that of a path with m steps, plus sqrt(1 - rho^2) times a draw from the mixed-normal limit on the same path.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from stableou.base.checks import Array, Seed, checked_level, finite_number, generator, whole_number
from stableou.base.errors import InputError
from stableou.model.covariates import refuse_idle_kappa
from stableou.model.grid import CovariateGrid
from stableou.model.law import SYMMETRIC
from stableou.model.parameters import Parameters, checked_parameters
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.theory.information import DriftDesign, location_information
from stableou.theory.limit import batch_sizes
from stableou.theory.norming import drift_rate

LARGEST_N = 1e30
FEWEST_BLOCKS, MOST_BLOCKS = 256, 16384
# Over one block, the most that Y may decay, and that X may move relative to its size.
_MOST_DECAY, _MOST_MOVEMENT = 1 / 16, 0.1


@dataclass(frozen=True, eq=False)
class FiniteSample:
    """Draws of an efficient estimator's error. Each array has a last axis over lam, mu1, ...

    Attributes:
        theta: the truth.
        n: the number of steps.
        T: the length of the period.
        blocks: the number of steps that were simulated for each draw.
    """

    theta: Parameters
    n: float
    T: float
    blocks: int
    # For each path: I^-1 Delta and a draw from the limit, in standard errors; and those errors times r_m.
    _coarse: Array = field(repr=False)
    _normal: Array = field(repr=False)
    _stderr: Array = field(repr=False)

    @property
    def names(self) -> list[str]:
        """The drift's parameters."""
        return list(self.theta.layout.names[self.theta.layout.drift])

    @property
    def studentised(self) -> Array:
        """Each draw's errors over its own standard errors."""
        rho, rest = self._weights(self.n)
        return rho * self._coarse + rest * self._normal

    @property
    def normalised(self) -> Array:
        """Each draw's errors times the rate r_n."""
        return self.studentised * self._stderr

    @property
    def errors(self) -> Array:
        """Each draw's estimate less the truth."""
        return self.normalised / drift_rate(self.theta.beta, self.n, self.T)

    @cached_property
    def efficiency(self) -> Array:
        """(0.6745 / median |studentised error|)^2, which is 1 in the limit."""

        def median(k: int) -> float:
            largest = np.abs(self._coarse[:, k]).max() + 1
            return brentq(lambda size: self._within(size, self.n, k) - 0.5, 0, largest, xtol=1e-6)

        return (ndtri(0.75) / np.array([median(k) for k in range(len(self.names))])) ** 2

    def coverage(self, level: float = 0.95) -> Array:
        """The chance that Wald's interval holds the truth."""
        return self._within(ndtri((1 + checked_level(level)) / 2), self.n, slice(None))

    def at(self, n: float) -> "FiniteSample":
        """The law at another n, from the same draws."""
        size = _checked_n(n)
        if size < self.blocks:
            raise InputError(f"These draws serve n from {self.blocks} on, not {n:g}.")
        return replace(self, n=size)

    def n_for(self, coverage: float, level: float = 0.95) -> Array:
        """The n from which the interval covers so often: at least `blocks`, and infinite if beyond 1e30."""
        wanted, z = finite_number(coverage, "coverage"), ndtri((1 + checked_level(level)) / 2)
        low, high = math.log(self.blocks), math.log(LARGEST_N)

        def shortfall(log_n: float, k: int) -> float:
            return wanted - float(self._within(z, math.exp(log_n), k))

        def least(k: int) -> float:
            if shortfall(high, k) > 0:
                return math.inf
            if shortfall(low, k) <= 0:
                return self.blocks
            return math.exp(brentq(shortfall, low, high, args=(k,), xtol=1e-3))

        return np.array([least(k) for k in range(len(self.names))], dtype=np.float64)

    def _weights(self, n: float) -> tuple[float, float]:
        """Return rho and sqrt(1 - rho^2) at this n."""
        rho = min(1.0, (self.blocks / n) ** (1 / self.theta.beta - 0.5))
        return rho, math.sqrt(1 - rho**2)

    def _within(self, size: float, n: float, columns: int | slice) -> Array:
        """Return P(|studentised error| <= size). The normal part is integrated out, so it is smooth in n."""
        rho, rest = self._weights(n)
        centre, sd = rho * self._coarse[:, columns], max(rest, 1e-12)
        return (ndtr((size - centre) / sd) - ndtr((-size - centre) / sd)).mean(axis=0)


def finite_sample(
    theta: Parameters,
    n: float,
    T: float = 1.0,
    covariates: Any = None,
    y0: Any = 0.0,
    size: int = 20000,
    rng: Seed = None,
    *,
    kappa: float | None = None,
) -> FiniteSample:
    """The law of an efficient estimator's error for lam and mu, at any n up to 1e30.

    It is an approximation for the paper's model with a short step, and leaves out the bias from sampling X.

    Args:
        theta: the truth.
        n: the number of steps.
        T: the length of the period.
        covariates: as for `simulate`.
        y0: as for `simulate`.
        size: the number of draws.
        rng: a seed or a Generator.
        kappa: the order of `rough`.

    Example:
        >>> import stableou as so
        >>> theta = so.Parameters(lam=1.0, mu=[2.0], beta=1.8, sigma=1.0)
        >>> law = so.finite_sample(theta, n=1e6, size=2000, rng=1)
        >>> law.names, (law.coverage(0.95) < 0.94).tolist()
        (['lam', 'mu1'], [True, True])
    """
    theta, steps = checked_parameters(theta), _checked_n(n)
    size, random = whole_number(size, "size", 1, 10**7), generator(rng)
    if steps < 2 * theta.layout.size:
        raise InputError(f"n = {steps:g} is too few steps: this model needs {2 * theta.layout.size}.")
    refuse_idle_kappa(kappa, covariates)
    blocks = _blocks(theta.lam, Simulator(theta, FEWEST_BLOCKS, T, covariates, y0, kappa).grid, steps)
    simulator = Simulator(theta, blocks, T, covariates, y0, kappa)
    simulator.grid.check_independent()
    parts = []
    for count in batch_sizes(size, blocks):
        shocks = SYMMETRIC.draw((count, blocks), np.array([theta.beta]), random)
        parts.append(_errors(theta, simulator.driven_by(shocks, random), shocks, random))
    coarse, normal, stderr = np.concatenate(parts, axis=1)
    if not np.isfinite(coarse + normal + stderr).all():
        raise InputError(f"The paths leave the range of doubles at lam T = {theta.lam * T:g}.")
    return FiniteSample(theta, steps, simulator.grid.T, blocks, coarse, normal, stderr)


def _errors(theta: Parameters, paths: Paths, eps: Array, rng: np.random.Generator) -> Array:
    """Return the three arrays of a `FiniteSample`, stacked, for the paths that the shocks eps have made."""
    root_information = math.sqrt(location_information(theta.beta))
    g = SYMMETRIC.partials(eps.ravel(), np.array([theta.beta])).d_y.reshape(eps.shape)
    scores = -g / root_information
    with np.errstate(all="ignore"):
        root = DriftDesign.of(theta, paths).inverse_root()
        lengths = np.hypot.reduce(root, axis=2)
        delta = np.column_stack([-(paths.y[:, :-1] * scores).sum(axis=1), scores @ paths.x[:-1]])
        whitened = np.einsum("rkl,rk->rl", root, delta)
        coarse = np.einsum("rkl,rl->rk", root, whitened) / lengths
        normal = np.einsum("rkl,rl->rk", root, rng.standard_normal(whitened.shape)) / lengths
    return np.array([coarse, normal, lengths * theta.sigma * math.sqrt(paths.n) / root_information])


def _blocks(lam: float, grid: CovariateGrid, n: float) -> int:
    """Return so many blocks that neither Y's decay nor X moves much within one, but at most n."""
    while grid.n < n:
        x = grid.values()[:-1]
        moved = np.linalg.norm(grid.zeta(0.0) - x, axis=0) > _MOST_MOVEMENT * np.linalg.norm(x, axis=0)
        if abs(lam) * grid.h <= _MOST_DECAY and not moved.any():
            return grid.n
        if grid.n >= MOST_BLOCKS:
            cause = "a covariate moves" if moved.any() else f"with lam T = {lam * grid.T:g}, Y changes"
            raise InputError(
                f"The law for finite n follows at most {MOST_BLOCKS:,} blocks, and {cause} faster."
            )
        grid = CovariateGrid(grid.covariates, 2 * grid.n, grid.T)
    return int(n)


def _checked_n(n: float) -> float:
    size = finite_number(n, "n")
    if not 1 <= size <= LARGEST_N:
        raise InputError(f"n must be from 1 to 1e30, not {size:g}.")
    return size
