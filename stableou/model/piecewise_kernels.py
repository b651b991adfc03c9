"""The formulas of `PiecewiseConstantDynamics` with their derivatives, compiled for chunks of steps.

They are for symmetric noise without volatility. An array with one entry, or one column, serves all steps.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import inlined, kernel
from stableou.model.dynamics import Linearised
from stableou.model.eta import SERIES_RADIUS, SLOPE_SERIES, VALUE_SERIES
from stableou.stable.elementary import exp, log
from stableou.stable.simd import CHUNK, ROW, aligned

# Where each row of the flat work array starts. With constant offsets, the compiler sees that none overlap.
(_H, _LOG_H, _X, _LOG_ETA, _SLOPE, _LOG_NOISE_ETA, _NOISE_SLOPE, _WHOLE, _PART, _DECAY, _WEIGHT, _LOG_UNIT,
 _SCALE_BY_RATE, _SCALE_BY_BETA, _ONE, _LOG_SCALE, UNIT, _DRIFT, _BEFORE, _EPS, _BY_RATE, _BY_DRIFT,
 _BY_BEFORE, _END) = range(0, 24 * ROW, ROW)  # fmt: skip


class Term(NamedTuple):
    """A coefficient, with a row of slopes for each of its parameters' places in theta.

    One with no `value` is linear, as `coefficients.Linear` is, and its rows are then its columns.
    """

    value: Array
    rows: Array
    places: NDArray[np.int64]
    logged: bool


class Terms(NamedTuple):
    """The coefficients and the lengths of the steps: all that decides them but theta and Y."""

    rate: Term
    drift: Term
    log_c: Term
    baseline_before: Term
    baseline_after: Term
    h: Array
    log_h: Array
    beta_place: int
    euler: bool

    @property
    def scales(self) -> int:
        """The number of scales: one for each step, or a single one."""
        return max(len(self.h), self.rate.rows.shape[1], self.log_c.rows.shape[1])


@kernel
def fill_linearised(
    terms: Terms, theta: Array, before: Array, after: Array, sample: NDArray[np.int64], local: Linearised
) -> None:
    """Fill `local`: as many rows of the mean's slopes as it has, and the log scale's at `sample`'s steps."""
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
    """Return the last three arguments of `linearise_chunk`, for so many parameters. A `wide` scale varies."""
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
    """Linearise the chunk of steps from `start` on.

    `means` and `scales` get a row of slopes for each parameter, and then one of eps and of the log scale.
    Chunks come in their order with the same `work`, because what all steps share is worked out only once.
    """
    rate, drift, log_c, baseline_before, baseline_after, h, log_h, beta_place, euler = terms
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

    _evaluate(drift, theta, start, work[_DRIFT : _DRIFT + count])
    for level, y, row in ((baseline_before, before[start:], _BEFORE), (baseline_after, after[start:], _EPS)):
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
    _add(drift, theta, start, work[_BY_DRIFT : _BY_DRIFT + count], means)
    if len(baseline_after.places):
        _add(baseline_before, theta, start, work[_BY_BEFORE : _BY_BEFORE + count], means)
        _add(baseline_after, theta, start, work[UNIT : UNIT + count], means)


@kernel
def fill_log_etas(x: Array, factor: float, values: Array, slopes: Array) -> None:
    """Fill log eta and its derivative, at `factor` times x.

    This is `eta.log_eta` as two loops without branches, which are vectorised and several times as fast.
    """
    far = 0
    for j in range(len(x)):
        z, even, odd = factor * x[j], 0.0, 0.0
        for k in range(len(VALUE_SERIES)):
            even, odd = even * (z * z) + VALUE_SERIES[k], odd * (z * z) + SLOPE_SERIES[k]
        values[j], slopes[j] = z * (z * even - 0.5), z * odd - 0.5
        far += abs(z) >= SERIES_RADIUS
    if not far:
        return
    for j in range(len(x)):
        z = factor * x[j]
        size = abs(z)
        decay = exp(-size)
        value = log((1 - decay) / size) - (z if z < 0 else 0.0)
        slope = decay / (1 - decay) - 1 / size
        slope = slope if z > 0 else -1 - slope
        values[j] = value if size >= SERIES_RADIUS else values[j]
        slopes[j] = slope if size >= SERIES_RADIUS else slopes[j]


@kernel
def _fill_decay(work: Array, count: int, beta: float, euler: bool) -> None:
    """Fill the rows that depend only on the rate and the step's length. `_X` comes in holding the rate."""
    for j in range(count):
        work[_X + j] *= work[_H + j]
    if euler:
        for j in range(count):
            work[_WHOLE + j], work[_PART + j], work[_DECAY + j] = 1.0, -work[_X + j], 1.0
            work[_WEIGHT + j] = work[_H + j]
    else:
        fill_log_etas(work[_X : _X + count], 1.0, work[_LOG_ETA:], work[_SLOPE:])
        fill_log_etas(work[_X : _X + count], beta, work[_LOG_NOISE_ETA:], work[_NOISE_SLOPE:])
        for j in range(min(count, CHUNK)):
            x = work[_X + j]
            slow = abs(x) < SERIES_RADIUS
            power = _exp(work[_LOG_ETA + j] if slow else -x)
            whole, part = (1.0 if slow else 0.0), (-x * power if slow else power)
            work[_WHOLE + j], work[_PART + j], work[_DECAY + j] = whole, part, whole + part
            work[_WEIGHT + j] = work[_H + j] * (power if slow else (1 - power) / x)
    inverse = 1 / beta
    for j in range(min(count, CHUNK)):
        work[_LOG_UNIT + j] = log_unit = (work[_LOG_H + j] + work[_LOG_NOISE_ETA + j]) * inverse
        work[_SCALE_BY_RATE + j] = work[_H + j] * work[_NOISE_SLOPE + j]
        work[_SCALE_BY_BETA + j] = (work[_X + j] * work[_NOISE_SLOPE + j] - log_unit) * inverse


@kernel
def _fill_mean(work: Array, count: int) -> None:
    """Fill eps, and the mean's slopes in each coefficient. `_EPS` comes in holding Y after the step."""
    for j in range(min(count, CHUNK)):
        before, unit, whole, part = work[_BEFORE + j], work[UNIT + j], work[_WHOLE + j], work[_PART + j]
        forced = work[_DRIFT + j] * work[_WEIGHT + j]
        work[_EPS + j] = ((work[_EPS + j] - whole * before) - part * before - forced) * unit
        work[_BY_RATE + j] = work[_H + j] * (forced * work[_SLOPE + j] - work[_DECAY + j] * before) * unit
        work[_BY_DRIFT + j], work[_BY_BEFORE + j] = work[_WEIGHT + j] * unit, -(whole + part) * unit


@inlined
def _exp(x: float) -> float:
    """Return exp(x), or NaN for an overflow or a NaN, which the vectorised `exp` would hide."""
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
