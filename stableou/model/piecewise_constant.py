"""Exact transitions when the coefficients are held over each step, whatever its length (Remark 2.4)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array, for_kernels
from stableou.model.coefficients import Coefficients, Linear
from stableou.model.dynamics import Dynamics, Linearised
from stableou.model.forward import PerStep, Steps, decay_parts
from stableou.model.law import Law, through_one
from stableou.model.layout import Layout
from stableou.model.piecewise_kernels import Terms, fill_linearised, fill_log_etas
from stableou.model.volatility import Volatility


class Baseline(NamedTuple):
    """What the baseline's columns add to Y, at the two ends of each step."""

    before: Linear
    after: Linear


class _Shift(NamedTuple):
    """What skewed noise adds to each step's mean, over the step's scale, with its derivatives."""

    value: Array
    by_x: Array
    by_shape: Array


class PiecewiseConstantDynamics(Dynamics):
    """With the rate, the drift and c held over a step of length h, and x = rate h:

        mean = exp(-x) Y_(j-1) + drift h eta(x),    scale = c (h eta(beta x))^(1/beta).

    Euler's scheme puts 1 - x for exp(-x), and 1 for eta. A baseline is taken off Y at both ends of the step.
    Skewed noise adds a shift to the mean, because a sum of S0 draws is not centred as they are.

    `steps` has these formulas in NumPy. `linearise` takes them from the kernels, with their derivatives.
    `h` has the length of each of the m steps, or one length that serves all.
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
        self.coefficients.check(theta)

    def steps(self, theta: Array) -> Steps:
        x = self._x(theta)
        whole, part = (1.0, -x) if self.euler else decay_parts(x)
        weight = self.h * np.exp(self._log_eta(x, 1.0)[0])
        drift = np.zeros(self.m) + (self.coefficients.drift.value(theta) * weight + self.shift(theta))
        if self.baseline.after.places:
            before, after = self.baseline.before.value(theta), self.baseline.after.value(theta)
            drift += (after - whole * before) - part * before
        volatility = Volatility.of(self.layout, self.law, theta)
        return Steps(_shared(whole), _shared(part), drift, _shared(self._log_scale(theta, x)), volatility)

    def typical_log_scale(self, theta: Array) -> float:
        thinned = np.sort(self._log_scale(theta, self._x(theta))[:: self.m // 500 | 1])
        return float(thinned[len(thinned) // 2])

    def shift(self, theta: Array) -> Array | float:
        if self.law.symmetric:
            return 0.0
        x = self._x(theta)
        return self._standard_shift(theta, x).value * np.exp(self._log_scale(theta, x))

    def linearise(self, theta: Array, before: Array, after: Array) -> Linearised:
        local = self.outline(theta, before, after, len(theta), np.arange(self.m))
        if not self.law.symmetric:
            shift, rate = self._standard_shift(theta, self._x(theta)), self.coefficients.rate.term(theta)
            eps, _, mean_slopes, log_scale_slopes = local
            eps -= shift.value
            mean_slopes += shift.value * log_scale_slopes
            mean_slopes[rate.places] += rate.rows * (self.h * shift.by_x)
            mean_slopes[self.layout.shape] += shift.by_shape
        volatility = Volatility.of(self.layout, self.law, theta)
        return volatility.applied_to(local, self.layout) if volatility else local

    def outline(
        self, theta: Array, before: Array, after: Array, rows: int, sample: NDArray[np.int64]
    ) -> Linearised:
        """Return a part of `linearise`, without skew and volatility.

        It has the first `rows` rows of the mean's slopes, and the log scale's at the steps in `sample`.
        """
        terms = self.terms(theta)
        if terms.scales == 1:
            sample = np.zeros(1, np.int64)
        slopes = np.empty((rows, self.m)), np.empty((len(theta), len(sample)))
        local = Linearised(np.empty(self.m), np.empty(terms.scales), *slopes)
        fill_linearised(terms, for_kernels(theta), for_kernels(before), for_kernels(after), sample, local)
        return local

    def terms(self, theta: Array) -> Terms:
        """Return the coefficients as the kernels take them. Linear ones do not depend on theta."""
        if self._terms is None or not all(isinstance(found, Linear) for found in self.coefficients):
            terms = [coefficient.term(theta) for coefficient in (*self.coefficients, *self.baseline)]
            self._terms = Terms._make([*terms, self.h, self.log_h, self.layout.beta, bool(self.euler)])
        return self._terms

    def _x(self, theta: Array) -> Array:
        return self.coefficients.rate.value(theta) * self.h

    def _log_eta(self, x: Array, factor: float) -> Array:
        """Return two rows: log eta at `factor` times x, and its derivative there."""
        if self.euler:
            return np.zeros((2, 1))
        found = np.empty((2, len(x)))
        fill_log_etas(x, factor, *found)
        return found

    def _log_scale(self, theta: Array, x: Array) -> Array:
        beta = theta[self.layout.beta]
        return self.coefficients.log_scale.value(theta) + (self.log_h + self._log_eta(x, beta)[0]) / beta

    def _standard_shift(self, theta: Array, x: Array) -> _Shift:
        """The weights of the shocks in a step add up to h eta(x), which gives the `excess` of `Law.shift`."""
        beta, (log_eta, slope) = theta[self.layout.beta], self._log_eta(x, 1.0)

        def quotient_at(index: float) -> Array:
            """Return (log eta(index x) - log eta(x))/(index - 1), and its derivatives in the index and x."""
            other_log_eta, other_slope = self._log_eta(x, index)
            quotient = (other_log_eta - log_eta) / (index - 1)
            by_index = (x * other_slope - quotient) / (index - 1)
            by_x = (index * other_slope - slope) / (index - 1)
            return np.array(np.broadcast_arrays(quotient, by_index, by_x))

        quotient, by_beta, by_x = through_one(quotient_at, beta)
        excess = (self.log_h + log_eta - quotient) / beta
        value, by_excess, by_shape = self.law.shift(excess, theta[self.layout.shape])
        by_shape[0] -= by_excess * (excess + by_beta) / beta
        return _Shift(value, by_excess * (slope - by_x) / beta, by_shape)


def _shared(values: PerStep) -> PerStep:
    """Return an array of one entry as the number that serves all steps."""
    return values[0] if np.shape(values) == (1,) else values
