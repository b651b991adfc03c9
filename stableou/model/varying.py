"""Exact transitions when the coefficients vary within a step, by adaptive quadrature (Remark 2.4).

With w(u) = exp(-(the integral of the rate from u to the end of the step)), a step has

    mean = w(start) Y + the integral of w push,    scale^beta = the integral of (w c)^beta.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from stableou.base.checks import Array
from stableou.base.errors import InputError
from stableou.model.coefficients import check_own
from stableou.model.covariates import KINDS, Covariate, covariate, covariate_list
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
# What still passes where the pieces run out.
_LOOSEST = 1e-8
_DEEPEST = 48
_STEPS_AT_ONCE = 2**12
_MOST_PIECES = 2**17

# From times, and the step that each lies in: the rate, the push and log c.
Evaluate = Callable[[Array, Any], tuple[Array, Array, Array]]


def integrated_steps(evaluate: Evaluate, times: Array, law: Law, shape: Array) -> Steps:
    beta, h, steps = float(shape[0]), np.diff(times), np.arange(len(times) - 1)
    # c is taken relative to its value at each step's start, so that its powers stay within range.
    log_c = np.broadcast_to(evaluate(times[:-1], steps)[2], len(h))

    def integrals(power: float) -> Array:
        rule = _Rule(evaluate, log_c, power)
        chunks = np.split(steps, range(_STEPS_AT_ONCE, len(steps), _STEPS_AT_ONCE))
        return np.hstack([rule.over_steps(times[own], times[own + 1], own) for own in chunks])

    with np.errstate(all="ignore"):
        x, drift, _, powers = found = integrals(beta)
        log_scale = log_c + np.log(powers) / beta
        if not law.symmetric:

            def excess(power: float) -> Array:
                *_, plain, raised = found if power == beta else integrals(power)
                return (np.log(plain / h) - np.log(raised / h) / power) / (power - 1)

            drift = (
                drift + np.exp(log_scale) * law.shift(np.log(h) / beta + through_one(excess, beta), shape)[0]
            )
        return Steps(*decay_parts(x), drift, log_scale)


class _Rule:
    """Over each piece of a step, four rows: the integrals of the rate, w push, w c and (w c)^power."""

    def __init__(self, evaluate: Evaluate, log_c: Array, power: float) -> None:
        self._evaluate, self._log_c = evaluate, log_c
        self._powers = np.array([[0.0], [1.0], [1.0], [power]])

    def over_steps(self, low: Array, high: Array, steps: Any) -> Array:
        first, sizes = self._once(low, high, steps)
        # Where the rate is fast, only the end of the step counts, and the first try overstates the rest.
        sizes[1:] /= np.maximum(sizes[0], 1.0)
        sizes[0] = np.maximum(sizes[0], 1e-3)
        return self._refined(low, high, steps, first, _TOLERANCE * sizes, _DEEPEST)

    def _once(self, low: Array, high: Array, steps: Any) -> tuple[Array, Array]:
        """The integrals, and those of the absolute values."""
        times = low + np.outer((_ROOTS + 1) / 2, high - low)
        values = self._evaluate(times.ravel(), np.tile(steps, len(_ROOTS)))
        rate, push, log_c = (np.broadcast_to(each, times.size).reshape(times.shape) for each in values)
        log_weight = -(_TO_END @ rate) * (high - low)
        log_noise = log_weight + log_c - self._log_c[steps]
        terms = np.array(
            [rate, np.exp(log_weight) * push, np.exp(log_noise), np.exp(self._powers[-1] * log_noise)]
        )
        return _TO_END[0] @ terms * (high - low), _TO_END[0] @ np.abs(terms) * (high - low)

    def _joined(self, left: Array, right: Array) -> Array:
        return left * np.exp(-self._powers * right[0]) + right

    def _refined(
        self, low: Array, high: Array, steps: Any, whole: Array, allowed: Array, depth: int
    ) -> Array:
        middle = (low + high) / 2
        left, right = self._once(low, middle, steps)[0], self._once(middle, high, steps)[0]
        found = self._joined(left, right)
        error, most = np.abs(found - whole), np.maximum(allowed, _TOLERANCE * np.abs(found))
        rough = (error > most).any(axis=0)
        if 2 * rough.sum() > _MOST_PIECES:
            if (wrong := (error > most * (_LOOSEST / _TOLERANCE)).any(axis=0)).any():
                raise InputError(
                    f"A coefficient of the model varies too fast near t = {low[wrong].min():g} for its "
                    "steps to be drawn exactly. Take shorter steps, or smoother covariates."
                )
        elif depth and rough.any():
            # An error in the left half fades over the right one.
            faded = allowed * np.exp(np.minimum(self._powers * right[0], 300.0))
            pairs = (low, middle), (middle, high), (steps, steps), (left, right), (faded, allowed)
            low, high, steps, whole, allowed = (
                np.concatenate([a[..., rough], b[..., rough]], axis=-1) for a, b in pairs
            )
            found[:, rough] = self._joined(
                *np.hsplit(self._refined(low, high, steps, whole, allowed, depth - 1), 2)
            )
        return found


# A stationary start is one step that is this many times as long as the series' memory.
_FORGOTTEN = 200.0
Named = list[tuple[str, Covariate]]


class VaryingGrid:
    """`covariates` go with mu. The model's columns are in `columns`, or among the covariates, or built in."""

    def __init__(
        self,
        model: Model,
        times: Array,
        start: float,
        covariates: Sequence[Covariate],
        named: Named,
        columns: Any,
    ) -> None:
        self._model, self._times, self._start, self._covariates = model, times, start, covariates
        if columns is not None and not hasattr(columns, "keys"):
            raise InputError(
                f"columns must map each name in the model's lists to a covariate, not be {columns!r}."
            )
        given = {} if columns is None else {str(name): columns[name] for name in columns}
        self._columns = {name: _named(name, given, named, len(times), start) for name in model.columns}
        every = np.arange(len(times))
        self.x, self.columns = self._at(times, every)

    def steps(self, theta: Parameters) -> Steps:
        layout, values, law = theta.layout, theta.to_array(), self._model.law
        steps = integrated_steps(
            lambda *at: self._coefficients(theta, *at), self._times, law, values[layout.shape]
        )
        level = self._model.levels(layout, self.columns, len(self._times)).value(values)
        drift = steps.drift + ((level[1:] - steps.whole * level[:-1]) - steps.part * level[:-1])
        return replace(steps, drift=drift, volatility=Volatility.of(layout, law, values))

    def stationary(self, theta: Parameters) -> tuple[float, float]:
        """The location and scale of Y's stationary law, with the coefficients held at their first values."""
        values, first = theta.to_array(), self._coefficients(theta, self._times[:1], np.zeros(1, np.int64))
        if not first[0][0] > 0:
            raise InputError(
                f"A stationary y0 needs a positive rate of reversion at t = 0, not {first[0][0]:g}."
            )
        span = np.array([0.0, _FORGOTTEN / first[0][0]])
        step = integrated_steps(lambda *_: first, span, self._model.law, values[theta.layout.shape])
        level = self._model.levels(theta.layout, self.columns, len(self._times)).value(values)[0]
        return step.drift[0] + level, float(np.exp(step.log_scale[0]))

    def _coefficients(self, theta: Parameters, t: Array, steps: Any) -> tuple[Array, Array, Array]:
        coefficients = self._model.coefficients(theta.layout, self._start + t, *self._at(t, steps))
        rate, push, log_c = (each.value(theta.to_array()) for each in coefficients)
        if not np.isfinite(rate.sum() + push.sum() + log_c.sum()):
            check_own(coefficients, theta.to_array())
        return rate, push, log_c

    def _at(self, t: Array, steps: Any) -> tuple[Array, dict[str, Array]]:
        def values(own: Covariate) -> Array:
            # Samples at the times of the path are held over each step.
            samples = getattr(own, "samples", None)
            sampled = samples is not None and len(samples) == len(self._times)
            return (
                samples[steps] if samples is not None and sampled else own.at_times(t, float(self._times[-1]))
            )

        x = np.array([values(own) for own in self._covariates]).reshape(len(self._covariates), len(t))
        return np.ascontiguousarray(x.T), {name: values(own) for name, own in self._columns.items()}


def split_covariates(model: Model, specs: Any, q: int, kappa: float | None) -> tuple[list[Covariate], Named]:
    """Those that go with mu, and all by name. If mu is too short for all, the model's own are left out."""
    if isinstance(specs, Mapping) and specs.keys() & set(model.columns):
        labels, built = list(specs), covariate_list(list(specs.values()), kappa)
    else:
        built = covariate_list(specs, kappa)
        labels = list(getattr(specs, "columns", [own.name for own in built]))
    named = list(zip(map(str, labels), built, strict=True))
    others = [own for name, own in named if name not in model.columns]
    return others if len(others) == q else built, named


def _named(name: str, given: Mapping[str, Any], named: Named, count: int, start: float) -> Covariate:
    found = [covariate(given[name])] if name in given else [own for label, own in named if label == name]
    if len(found) > 1:
        raise InputError(
            f"Several covariates are called {name!r}. Say which is meant: columns={{{name!r}: ...}}."
        )
    if found:
        samples = getattr(found[0], "samples", None)
        if samples is not None and len(samples) != count:
            raise InputError(
                f"The column {name!r} needs a value for each of the {count:,} times, not {len(samples):,}."
            )
        return found[0]
    if name == "t" or name in KINDS:
        return covariate((lambda t: start + t) if name == "t" else name)
    raise InputError(
        f"The model needs a column {name!r}. Give it as columns={{{name!r}: ...}}: a covariate's name or "
        "mapping, a function of t, or a value for each time."
    )
