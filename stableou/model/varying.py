"""The exact steps of a simulation whose coefficients vary in time, or whose times are uneven (Remark 2.4).

With w(u) = exp(-(the integral of the rate from u to the end of the step)), a step has

    mean = w(start) Y + the integral of w drift,    scale^beta = the integral of (w c)^beta.

The integrals are found by adaptive quadrature. `piecewise_constant.py` has the likelihood's closed forms.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.model.covariates import KINDS, Covariate, Tabulated, covariate, covariate_list
from stableou.model.forward import Steps, decay_parts
from stableou.model.law import Law, through_one
from stableou.model.model import Model
from stableou.model.parameters import Parameters
from stableou.model.volatility import Volatility

# Lobatto's rule includes the ends of a piece, so it notices a jump anywhere in it.
_ROOTS = np.concatenate([[-1.0], legendre.Legendre.basis(6).deriv().roots(), [1.0]])
_TO_SERIES = np.linalg.inv(legendre.legvander(_ROOTS, 6))
# Row k integrates from node k to the right end, as a share of the length. Row 0 holds the weights.
_TO_END = -legendre.legvander(_ROOTS, 7) @ legendre.legint(_TO_SERIES, lbnd=1) / 2
_TOLERANCE = 1e-12
# The error that still passes where the pieces run out.
_LOOSEST = 1e-8
_DEEPEST = 48
_STEPS_AT_ONCE = 2**12
_MOST_PIECES = 2**17
# A stationary start is one step that is this many times as long as the series' memory.
_FORGOTTEN = 200.0

StepNumbers = NDArray[np.int64]
# From times, and the step that each lies in, to the rate, the drift and log c at those times.
Evaluate = Callable[[Array, StepNumbers], tuple[Array, Array, Array]]
NamedCovariates = list[tuple[str, Covariate]]


class VaryingGrid:
    """The coefficients of a model at theta, along the covariates of a simulation.

    Args:
        times: the n + 1 times, counted from the first.
        start: the first time, as the model's "t" sees it.
        covariates: those that go with mu.
        columns: those that the model names.

    Attributes:
        x: the covariates of mu at the times.
        columns: the model's columns at the times.
    """

    def __init__(
        self,
        model: Model,
        theta: Parameters,
        times: Array,
        start: float,
        covariates: Sequence[Covariate],
        columns: Mapping[str, Covariate],
    ) -> None:
        self._model, self._layout, self._theta = model, theta.layout, theta.to_array()
        self._times, self._start, self._covariates, self._columns = times, start, covariates, columns
        self.x, self.columns = self._inputs(times, np.arange(len(times)))
        self._baseline = model.levels(self._layout, self.columns, len(times)).value(self._theta)

    def steps(self) -> Steps:
        law, baseline = self._model.law, self._baseline
        steps = integrated_steps(self._coefficients, self._times, law, self._theta[self._layout.shape])
        drift = steps.drift + ((baseline[1:] - steps.whole * baseline[:-1]) - steps.part * baseline[:-1])
        return replace(steps, drift=drift, volatility=Volatility.of(self._layout, law, self._theta))

    def stationary(self) -> tuple[float, float]:
        """Return the location and scale of Y's stationary law, with the coefficients held as they begin."""
        first = self._coefficients(self._times[:1], np.zeros(1, np.int64))
        rate = first[0][0]
        if not rate > 0:
            raise InputError(f"A stationary y0 needs a positive rate of reversion at t = 0, not {rate:g}.")
        span = np.array([0.0, _FORGOTTEN / rate])
        step = integrated_steps(lambda *_: first, span, self._model.law, self._theta[self._layout.shape])
        return step.drift[0] + self._baseline[0], float(np.exp(step.log_scale[0]))

    def _coefficients(self, t: Array, steps: StepNumbers) -> tuple[Array, Array, Array]:
        coefficients = self._model.coefficients(self._layout, self._start + t, *self._inputs(t, steps))
        rate, drift, log_c = (coefficient.value(self._theta) for coefficient in coefficients)
        if not np.isfinite(rate.sum() + drift.sum() + log_c.sum()):
            coefficients.check(self._theta)
        return rate, drift, log_c

    def _inputs(self, t: Array, steps: StepNumbers) -> tuple[Array, dict[str, Array]]:
        """Return the covariates of mu, and the model's columns, at the times t within these steps."""

        def values(source: Covariate) -> Array:
            samples = _samples(source)
            if samples is not None and len(samples) == len(self._times):
                return samples[steps]
            return source.at_times(t, float(self._times[-1]))

        x = np.empty((len(t), len(self._covariates)))
        for column, source in enumerate(self._covariates):
            x[:, column] = values(source)
        return x, {name: values(source) for name, source in self._columns.items()}


def held_if_sampled(source: Covariate, count: int) -> Covariate:
    """Return the covariate as `VaryingGrid` reads it: held over the steps if it has `count` values."""
    samples = _samples(source)
    if samples is None or len(samples) != count:
        return source
    return Tabulated(samples, interpolation="previous")


def split_covariates(
    model: Model, specs: Any, q: int, kappa: float | None
) -> tuple[list[Covariate], NamedCovariates]:
    """Return the covariates that go with mu, and all covariates with their names.

    If mu is too short for all of them, those that the model names as its columns are left out of it.
    """
    if isinstance(specs, Mapping) and specs.keys() & set(model.columns):
        labels, built = list(specs), covariate_list(list(specs.values()), kappa)
    else:
        built = covariate_list(specs, kappa)
        labels = list(getattr(specs, "columns", [source.name for source in built]))
    named = list(zip(map(str, labels), built, strict=True))
    others = [source for name, source in named if name not in model.columns]
    return others if len(others) == q else built, named


def model_columns(
    model: Model, columns: Any, named: NamedCovariates, count: int, start: float
) -> dict[str, Covariate]:
    """Return a covariate for each column of the model: from `columns`, or else from `named`, or built in."""
    if columns is not None and not hasattr(columns, "keys"):
        raise InputError(
            f"columns must map each name in the model's lists to a covariate, not be {columns!r}."
        )
    given = {} if columns is None else {str(name): columns[name] for name in columns}
    found = {}
    for name in model.columns:
        namesakes = [source for label, source in named if label == name]
        if name in given:
            found[name] = covariate(given[name])
        elif len(namesakes) > 1:
            raise InputError(
                f"Several covariates are called {name!r}. Say which is meant: columns={{{name!r}: ...}}."
            )
        elif namesakes:
            found[name] = namesakes[0]
        elif name == "t" or name in KINDS:
            found[name] = covariate((lambda t: start + t) if name == "t" else name)
        else:
            raise InputError(
                f"The model needs a column {name!r}. Give it as columns={{{name!r}: ...}}: a covariate's "
                "name or mapping, a function of t, or a value for each time."
            )
        samples = _samples(found[name])
        if samples is not None and len(samples) != count:
            raise InputError(
                f"The column {name!r} needs a value for each of the {count:,} times, not {len(samples):,}."
            )
    return found


def _samples(source: Covariate) -> Array | None:
    return source.samples if isinstance(source, Tabulated) else None


def integrated_steps(evaluate: Evaluate, times: Array, law: Law, shape: Array) -> Steps:
    """Return the steps between these times, with noise of this law."""
    beta, h, steps = float(shape[0]), np.diff(times), np.arange(len(times) - 1)
    # c is taken relative to its value at each step's start, so that its powers stay within range.
    log_c = np.broadcast_to(evaluate(times[:-1], steps)[2], len(h))

    def integrals(power: float) -> Array:
        rule = _Quadrature(evaluate, log_c, power)
        chunks = np.split(steps, range(_STEPS_AT_ONCE, len(steps), _STEPS_AT_ONCE))
        return np.hstack([rule.over_steps(times[chunk], times[chunk + 1], chunk) for chunk in chunks])

    def excess(power: float) -> Array:
        """Return the `excess` of `Law.shift` at beta = `power`, less log(h)/beta."""
        _, _, weights, powers = at_beta if power == beta else integrals(power)
        return (np.log(weights / h) - np.log(powers / h) / power) / (power - 1)

    with np.errstate(all="ignore"):
        at_beta = integrals(beta)
        x, drift, _, powers = at_beta
        log_scale = log_c + np.log(powers) / beta
        if not law.symmetric:
            shift = law.shift(np.log(h) / beta + through_one(excess, beta), shape)[0]
            drift = drift + np.exp(log_scale) * shift
        return Steps(*decay_parts(x), drift, log_scale)


class _Quadrature:
    """Four integrals, as rows, over pieces of steps: of the rate, w drift, w c and (w c)^power.

    A piece runs from `low` to `high` within the step whose number is in `steps`, and w is 1 at its end.
    """

    def __init__(self, evaluate: Evaluate, log_c: Array, power: float) -> None:
        self._evaluate, self._log_c, self._power = evaluate, log_c, power
        self._powers_of_w = np.array([[0.0], [1.0], [1.0], [power]])

    def over_steps(self, low: Array, high: Array, steps: StepNumbers) -> Array:
        first, sizes = self._lobatto(low, high, steps)
        # Where the rate is fast, only the end of the step counts, and the first try overstates the rest.
        sizes[1:] /= np.maximum(sizes[0], 1.0)
        sizes[0] = np.maximum(sizes[0], 1e-3)
        return self._refined(low, high, steps, first, _TOLERANCE * sizes, _DEEPEST)

    def _lobatto(self, low: Array, high: Array, steps: StepNumbers) -> tuple[Array, Array]:
        """Return the integrals by one use of the rule, and those of the absolute values."""
        times = low + np.outer((_ROOTS + 1) / 2, high - low)
        coefficients = self._evaluate(times.ravel(), np.tile(steps, len(_ROOTS)))
        rate, drift, log_c = (np.broadcast_to(v, times.size).reshape(times.shape) for v in coefficients)
        log_w = -(_TO_END @ rate) * (high - low)
        log_wc = log_w + log_c - self._log_c[steps]
        terms = np.array([rate, np.exp(log_w) * drift, np.exp(log_wc), np.exp(self._power * log_wc)])
        return _TO_END[0] @ terms * (high - low), _TO_END[0] @ np.abs(terms) * (high - low)

    def _joined(self, left: Array, right: Array) -> Array:
        """Return the integrals over two adjacent pieces. Those over the left one decay over the right."""
        return left * np.exp(-self._powers_of_w * right[0]) + right

    def _refined(
        self, low: Array, high: Array, steps: StepNumbers, coarse: Array, allowed: Array, depth: int
    ) -> Array:
        """Return the integrals, halving each piece until they are within `allowed` of the `coarse` ones."""
        middle = (low + high) / 2
        left, right = self._lobatto(low, middle, steps)[0], self._lobatto(middle, high, steps)[0]
        fine = self._joined(left, right)
        error, limit = np.abs(fine - coarse), np.maximum(allowed, _TOLERANCE * np.abs(fine))
        rough = (error > limit).any(axis=0)
        if 2 * rough.sum() > _MOST_PIECES:
            wrong = (error > limit * (_LOOSEST / _TOLERANCE)).any(axis=0)
            if wrong.any():
                raise InputError(
                    f"A coefficient of the model varies too fast near t = {low[wrong].min():g} for its "
                    "steps to be drawn exactly. Take shorter steps, or smoother covariates."
                )
        elif depth and rough.any():

            def halves(of_left: NDArray[Any], of_right: NDArray[Any]) -> NDArray[Any]:
                return np.concatenate([of_left[..., rough], of_right[..., rough]], axis=-1)

            # An error in the left half decays over the right one.
            allowed_left = allowed * np.exp(np.minimum(self._powers_of_w * right[0], 300.0))
            both = self._refined(
                halves(low, middle),
                halves(middle, high),
                halves(steps, steps),
                halves(left, right),
                halves(allowed_left, allowed),
                depth - 1,
            )
            fine[:, rough] = self._joined(*np.hsplit(both, 2))
        return fine
