"""The compiled pass that linearises held coefficients, a chunk of steps at a time.

An array with one entry, or one column, serves all steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import zeta

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.model.dynamics import Linearised
from stableou.stable.elementary import exp, log
from stableou.stable.simd import CHUNK, ROW, aligned

# Below this |x|, eight terms of the series of log eta(x) + x/2, in powers of x^2, are exact to rounding.
_NEAR = 0.5
_ORDERS = np.arange(8, 0, -1)
_SERIES = -((-1.0) ** _ORDERS) * zeta(2.0 * _ORDERS) / (2 * math.pi) ** (2 * _ORDERS) / _ORDERS
_SLOPE_SERIES = 2 * _ORDERS * _SERIES

# Where each row of the flat work array starts. With constant offsets, the compiler sees that none overlap.
(_H, _LOG_H, _X, _LOG_ETA, _SLOPE, _LOG_NOISE_ETA, _NOISE_SLOPE, _WHOLE, _PART, _KEPT, _WEIGHT, _LOG_UNIT,
 _SCALE_BY_RATE, _SCALE_BY_BETA, _ONE, _LOG_SCALE, UNIT, _PUSH, _BEFORE, _EPS, _BY_RATE, _BY_PUSH, _BY_BEFORE,
 _END) = range(0, 24 * ROW, ROW)  # fmt: skip


class Term(NamedTuple):
    """A coefficient, with a row of slopes for each of its parameters' places in theta.

    One with no `value` is linear, as `coefficients.Linear` is, and its rows are then its columns.
    """

    value: Array
    rows: Array
    places: Any
    logged: bool


class Terms(NamedTuple):
    """All that makes the steps, but for theta and Y."""

    rate: Term
    push: Term
    log_c: Term
    # The baseline at the two ends of each step.
    first_level: Term
    last_level: Term
    h: Array
    log_h: Array
    beta_place: int
    euler: bool

    @property
    def scales(self) -> int:
        """How many scales there are: one for each step, or a single one."""
        return max(len(self.h), self.rate.rows.shape[1], self.log_c.rows.shape[1])


@kernel
def fill_linearised(
    terms: Terms, theta: Array, before: Array, after: Array, sample: Any, local: Linearised
) -> None:
    """With as many rows of the mean's slopes as `local` has, and the log scale's at the steps in `sample`."""
    eps, log_scale, by_mean, by_scale = local
    (work, means, scales), taken = new_work(len(theta), len(log_scale) > 1), 0
    for start in range(0, len(before), CHUNK):
        linearise_chunk(terms, theta, before, after, start, work, means, scales)
        _copy(means[-1], eps[start : start + CHUNK])
        _copy(scales[-1], log_scale[start : start + CHUNK])
        for row in range(len(by_mean)):
            _copy(means[row], by_mean[row, start : start + CHUNK])
        first = taken
        while taken < len(sample) and sample[taken] < start + CHUNK:
            taken += 1
        for row in range(len(by_scale)):
            for j in range(np.uint64(first), np.uint64(taken)):
                by_scale[row, j] = scales[row, np.uint64(sample[j] - start)]


@kernel
def new_work(size: int, wide: bool) -> tuple[Array, Array, Array]:
    """The last three arguments of `linearise_chunk`, for so many parameters. A `wide` scale varies."""
    work = aligned(1, _END)[0]
    for j in range(_END):
        work[j] = 1.0 if _ONE <= j < _LOG_SCALE else 0.0
    means = aligned(size + 1, ROW)
    _reset(means, means.shape[1])
    return work, means, aligned(size + 1, ROW if wide else 1)


@kernel
def linearise_chunk(
    terms: Terms,
    theta: Array,
    before: Array,
    after: Array,
    start: int,
    work: Array,
    means: Array,
    scales: Array,
) -> None:
    """`PiecewiseConstantDynamics`'s formulas for symmetric noise, for a chunk of steps from `start` on.

    `means` and `scales` get a row of slopes for each parameter, and then one of eps and of the log scale.
    Chunks come in their order with the same `work`, because what all steps share is worked out only once.
    """
    rate, push, log_c, first_level, last_level, h, log_h, beta_place, euler = terms
    count, wide = min(CHUNK, len(before) - start), scales.shape[1] > 1
    if start == 0 or _varies(rate) or len(h) > 1:
        _load(h, start, work[_H : _H + count])
        _load(log_h, start, work[_LOG_H : _LOG_H + count])
        _evaluate(rate, theta, start, work[_X : _X + count])
        _fill_decay(work, count, theta[beta_place], euler)
    if start == 0 or wide:
        _evaluate(log_c, theta, start, work[_LOG_SCALE : _LOG_SCALE + count])
        for j in range(count):
            work[_LOG_SCALE + j] += work[_LOG_UNIT + j]
            work[UNIT + j] = _exp(-work[_LOG_SCALE + j])
        width = count if wide else 1
        _reset(scales[:-1], width)
        _copy(work[_LOG_SCALE:], scales[-1, :width])
        _add(rate, theta, start, work[_SCALE_BY_RATE : _SCALE_BY_RATE + width], scales)
        _add(log_c, theta, start, work[_ONE : _ONE + width], scales)
        _copy(work[_SCALE_BY_BETA:], scales[beta_place, :width])

    _evaluate(push, theta, start, work[_PUSH : _PUSH + count])
    for level, y, row in ((first_level, before[start:], _BEFORE), (last_level, after[start:], _EPS)):
        out = work[row : row + count]
        if len(level.places):
            _evaluate(level, theta, start, out)
            for j in range(count):
                out[j] = y[j] - out[j]
        else:
            _copy(y, out)
    _fill_mean(work, count)
    _reset(means[:beta_place], count)
    _copy(work[_EPS:], means[-1, :count])
    _add(rate, theta, start, work[_BY_RATE : _BY_RATE + count], means)
    _add(push, theta, start, work[_BY_PUSH : _BY_PUSH + count], means)
    if len(last_level.places):
        _add(first_level, theta, start, work[_BY_BEFORE : _BY_BEFORE + count], means)
        _add(last_level, theta, start, work[UNIT : UNIT + count], means)


@kernel
def fill_log_etas(x: Array, factor: float, values: Array, slopes: Array) -> None:
    """log eta and its derivative, at `factor` times x."""
    far = 0
    for j in range(len(x)):
        own, even, odd = factor * x[j], 0.0, 0.0
        for k in range(len(_SERIES)):
            even, odd = even * (own * own) + _SERIES[k], odd * (own * own) + _SLOPE_SERIES[k]
        values[j], slopes[j] = own * (own * even - 0.5), own * odd - 0.5
        far += abs(own) >= _NEAR
    if not far:
        return
    for j in range(len(x)):
        own = factor * x[j]
        size = abs(own)
        kept = exp(-size)
        value, slope = log((1 - kept) / size) - (own if own < 0 else 0.0), kept / (1 - kept) - 1 / size
        slope = slope if own > 0 else -1 - slope
        values[j], slopes[j] = (
            (value if size >= _NEAR else values[j]),
            (slope if size >= _NEAR else slopes[j]),
        )


@kernel
def _fill_decay(work: Array, count: int, beta: float, euler: bool) -> None:
    """All that depends only on the rate and the length of the step. `_X` comes in holding the rate."""
    for j in range(count):
        work[_X + j] *= work[_H + j]
    if euler:
        for j in range(count):
            work[_WHOLE + j], work[_PART + j], work[_KEPT + j] = 1.0, -work[_X + j], 1.0
            work[_WEIGHT + j] = work[_H + j]
    else:
        fill_log_etas(work[_X : _X + count], 1.0, work[_LOG_ETA:], work[_SLOPE:])
        fill_log_etas(work[_X : _X + count], beta, work[_LOG_NOISE_ETA:], work[_NOISE_SLOPE:])
        for j in range(min(count, CHUNK)):
            x = work[_X + j]
            slow = abs(x) < _NEAR
            power = _exp(work[_LOG_ETA + j] if slow else -x)
            whole, part = (1.0 if slow else 0.0), (-x * power if slow else power)
            work[_WHOLE + j], work[_PART + j], work[_KEPT + j] = whole, part, whole + part
            work[_WEIGHT + j] = work[_H + j] * (power if slow else (1 - power) / x)
    inverse = 1 / beta
    for j in range(min(count, CHUNK)):
        work[_LOG_UNIT + j] = log_unit = (work[_LOG_H + j] + work[_LOG_NOISE_ETA + j]) * inverse
        work[_SCALE_BY_RATE + j] = work[_H + j] * work[_NOISE_SLOPE + j]
        work[_SCALE_BY_BETA + j] = (work[_X + j] * work[_NOISE_SLOPE + j] - log_unit) * inverse


@kernel
def _fill_mean(work: Array, count: int) -> None:
    """eps, and the mean's slopes in each coefficient. `_EPS` comes in holding Y after the step."""
    for j in range(min(count, CHUNK)):
        before, unit, whole, part = work[_BEFORE + j], work[UNIT + j], work[_WHOLE + j], work[_PART + j]
        drift = work[_PUSH + j] * work[_WEIGHT + j]
        work[_EPS + j] = ((work[_EPS + j] - whole * before) - part * before - drift) * unit
        work[_BY_RATE + j] = work[_H + j] * (drift * work[_SLOPE + j] - work[_KEPT + j] * before) * unit
        work[_BY_PUSH + j], work[_BY_BEFORE + j] = work[_WEIGHT + j] * unit, -(whole + part) * unit


@inlined
def _exp(x: float) -> float:
    """An overflow, or NaN, must show."""
    return exp(x) if x < 709.0 else np.nan


@inlined
def _copy(source: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = source[j]


@kernel
def _load(values: Array, start: int, out: Array) -> None:
    if len(values) > 1:
        _copy(values[start:], out)
    else:
        only = values[0]
        for j in range(len(out)):
            out[j] = only


@inlined
def _varies(term: Term) -> bool:
    return term.rows.shape[1] > 1


@kernel
def _evaluate(term: Term, theta: Array, start: int, out: Array) -> None:
    rows, first = term.rows, np.uint64(start)
    if len(term.value):
        _copy(term.value[start:], out)
        return
    for j in range(len(out)):
        out[j] = 0.0
    for row in range(len(rows)):
        weight = theta[term.places[row]]
        weight = math.log(weight) if term.logged and row == 0 else weight
        if _varies(term):
            for j in range(np.uint64(len(out))):
                out[j] += weight * rows[row, first + j]
        else:
            weight *= rows[row, 0]
            for j in range(len(out)):
                out[j] += weight


@kernel
def _reset(rows: Array, count: int) -> None:
    for row in range(len(rows)):
        for j in range(count):
            rows[row, j] = 0.0


@kernel
def _add(term: Term, theta: Array, start: int, factors: Array, out: Array) -> None:
    """The chain rule: add the term's slopes, times each step's factor, to the rows of its parameters."""
    rows, first, count = term.rows, np.uint64(start), np.uint64(len(factors))
    for row in range(len(rows)):
        place = np.uint64(term.places[row])
        weight = 1 / theta[place] if term.logged and row == 0 else 1.0
        if _varies(term):
            for j in range(count):
                out[place, j] += weight * rows[row, first + j] * factors[j]
        else:
            weight *= rows[row, 0]
            for j in range(count):
                out[place, j] += weight * factors[j]
