"""Exact transitions when the coefficients are held over each step, whatever its length."""

from typing import Any, NamedTuple

import numpy as np

from stableou.base.checks import Array, for_kernels
from stableou.model.coefficients import Coefficients, Linear, check_own
from stableou.model.dynamics import Dynamics, Linearised
from stableou.model.forward import Steps, decay_parts
from stableou.model.law import Law, through_one
from stableou.model.layout import Layout
from stableou.model.piecewise_kernels import Terms, fill_linearised, fill_log_etas
from stableou.model.volatility import Volatility


class Baseline(NamedTuple):
    """What the baseline's columns add to Y, at the two ends of each step."""

    before: Linear
    after: Linear


class PiecewiseConstantDynamics(Dynamics):
    """With rate, push and c held over a step of length h, and x = rate h (Remark 2.4):

        mean = exp(-x) Y_(j-1) + push h eta(x),    scale = c (h eta(beta x))^(1/beta).

    Euler's scheme puts 1 - x for exp(-x), and 1 for eta. A baseline is taken off Y at both ends of the step.
    Skewed noise adds a shift to the mean, because a sum of S0 draws is not centred as they are.
    """

    def __init__(
        self,
        layout: Layout,
        law: Law,
        coefficients: Coefficients,
        baseline: Baseline,
        h: Array,
        m: int,
        euler: bool,
    ) -> None:
        self.layout, self.law, self.coefficients, self.baseline = layout, law, coefficients, baseline
        self.h, self.log_h, self.m, self.euler = h, np.log(h), m, euler
        self.log_linear = isinstance(coefficients.log_scale, Linear)
        self._terms: Terms | None = None

    def check(self, theta: Array) -> None:
        check_own(self.coefficients, theta)

    def steps(self, theta: Array) -> Steps:
        return self._steps(_Step(self, theta), theta)

    def typical_log_scale(self, theta: Array) -> float:
        thinned = np.sort(_Step(self, theta, slice(None, None, self.m // 500 | 1)).log_scale)
        return float(thinned[len(thinned) // 2])

    def shift(self, theta: Array) -> Any:
        return 0.0 if self.law.symmetric else _Step(self, theta).shift

    def terms(self, theta: Array) -> Terms:
        """For the compiled passes. Only a user's own functions make them depend on theta."""
        if self._terms is None or not all(isinstance(own, Linear) for own in self.coefficients):
            terms = [own.term(theta) for own in (*self.coefficients, *self.baseline)]
            self._terms = Terms._make([*terms, self.h, self.log_h, self.layout.beta, bool(self.euler)])
        return self._terms

    def outline(self, theta: Array, before: Array, after: Array, rows: int, sample: Any) -> Linearised:
        """Without skew and volatility: so many rows of the mean's slopes, and the log scale's on a sample."""
        terms = self.terms(theta)
        sample = sample if terms.scales > 1 else np.zeros(1, np.int64)
        slopes = np.empty((rows, self.m)), np.empty((len(theta), len(sample)))
        local = Linearised(np.empty(self.m), np.empty(terms.scales), *slopes)
        fill_linearised(terms, for_kernels(theta), for_kernels(before), for_kernels(after), sample, local)
        return local

    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        at, local = self.layout, self.outline(theta, before, after, len(theta), np.arange(self.m))
        if not self.law.symmetric:
            step, (eps, _, by_mean, by_scale) = _Step(self, theta), local
            eps -= step.standard_shift
            by_mean += step.standard_shift * by_scale
            rate = self.coefficients.rate.term(theta)
            by_mean[rate.places] += rate.rows * (self.h * step.shift_by_x)
            by_mean[at.shape] += step.shift_by_shape
        volatility = Volatility.of(at, self.law, theta)
        return volatility.applied_to(local, at) if volatility else local

    def _steps(self, step: "_Step", theta: Array) -> Steps:
        whole, part = (1.0, -step.x) if self.euler else decay_parts(step.x)
        ends, volatility = self.baseline, Volatility.of(self.layout, self.law, theta)
        drift = np.zeros(self.m) + (self.coefficients.drift.value(theta) * step.weight + step.shift)
        if ends.after.places:
            before = ends.before.value(theta)
            drift += (ends.after.value(theta) - whole * before) - part * before
        return Steps(_plain(whole), _plain(part), drift, _plain(step.log_scale), volatility)


def _plain(values: Any) -> Any:
    """One number, if it serves all steps."""
    return values[0] if np.shape(values) == (1,) else values


class _Step:
    """What the mean and the scale of every step are made of. Slopes are in x."""

    def __init__(self, dynamics: PiecewiseConstantDynamics, theta: Array, steps: slice = slice(None)) -> None:
        shape, beta, (rate, _, log_c) = (
            theta[dynamics.layout.shape],
            theta[dynamics.layout.beta],
            dynamics.coefficients,
        )
        h, log_h = dynamics.h[steps], dynamics.log_h[steps]
        self.x = rate.value(theta)[steps] * h

        def log_etas(factor: float) -> Array:
            """Two rows: log eta, and its derivative."""
            if dynamics.euler:
                return np.zeros((2, 1))
            found = np.empty((2, len(self.x)))
            fill_log_etas(self.x, factor, *found)
            return found

        (log_eta, self.slope), (log_noise_eta, self.noise_slope) = log_etas(1.0), log_etas(beta)
        self.weight, self.log_unit_scale = h * np.exp(log_eta), (log_h + log_noise_eta) / beta
        self.log_scale, self.shift = log_c.value(theta)[steps] + self.log_unit_scale, 0.0
        if dynamics.law.symmetric:
            return

        def quotient(index: float) -> Array:
            """(log eta(beta x) - log eta(x))/(beta - 1), and its derivatives in beta and x."""
            value, slope = (log_noise_eta, self.noise_slope) if index == beta else log_etas(index)
            own = (value - log_eta) / (index - 1)
            parts = own, (self.x * slope - own) / (index - 1), (index * slope - self.slope) / (index - 1)
            return np.array(np.broadcast_arrays(*parts))

        own, by_beta, by_x = through_one(quotient, beta)
        excess = (log_h + log_eta - own) / beta
        self.standard_shift, by_excess, self.shift_by_shape = dynamics.law.shift(excess, shape)
        self.shift_by_shape[0] -= by_excess * (excess + by_beta) / beta
        self.shift_by_x = by_excess * (self.slope - by_x) / beta
        self.shift = self.standard_shift * np.exp(self.log_scale)
