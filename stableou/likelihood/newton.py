"""The one optimiser: safeguarded Newton steps to a local maximum, within bounds.

It runs as plain Python on any problem with a method `evaluate`. A kernel can also call it, on a named tuple
for which `evaluate` is overloaded, and it is then compiled into that kernel.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stableou.base.checks import Array
from stableou.base.jit import kernel, plain_or_compiled
from stableou.base.linear import dot, solve_definite

MAX_ITERATIONS = 200
# The longest step in a parameter of the law's shape. That in a log scale is 1.
LONGEST_SHAPE_STEP = 0.4
# The error of the density's table in the log-likelihood of one observation.
TABLE_ERROR = 1e-11
# The spacing of doubles near 1, with room for the few roundings in a residual.
ROUNDING = 8 * 2.0**-52
# In spacings of doubles near Y: the least scale that can be trusted.
TRUSTED_SPACINGS = 1000.0
_HALVINGS = 30
_DAMPINGS = 20
# A step goes unchecked if the next one is foreseen to be this many times shorter than the tolerance.
_FORESIGHT = 100.0


class State(NamedTuple):
    """The bounds of a climb, and the derivatives at the point that was evaluated last."""

    lower: Array
    upper: Array
    free: NDArray[np.bool_]
    # A fall of the value that is within its error.
    slack: float
    # `evaluate` fills in the rest.
    score: Array
    hessian: Array
    # The sums of squares of the score's terms: a stand-in for the curvature where the Hessian is indefinite.
    squares: Array
    # A step is shortened until no entry of `limits @ step` exceeds 1.
    limits: Array


def evaluate(problem: Any, point: Array, state: State) -> tuple[float, float]:
    """Fill in `state`. Return the value, and how far rounding moves the point, in standard errors."""
    return problem.evaluate(point, state)


@plain_or_compiled
def maximise(problem: Any, point: Array, state: State, tolerance: float, route: Array) -> tuple[float, bool]:
    """Move the free entries of `point` to a local maximum. Return its value, and whether it is one.

    It is one when the Hessian is negative definite and Newton's step is under `tolerance` standard errors, or
    as short as rounding allows. The gain that this last step promises is added, so a loose tolerance still
    gives an accurate value. `route` gets as many iterates as it has rows. An evaluation that would only
    confirm the maximum is left out, so `state` may be one short step behind the point.
    """
    step, last_gain = np.empty(len(point)), 0.0
    value, rounding = evaluate(problem, point, state)
    for iteration in range(MAX_ITERATIONS):
        _record(route, iteration, point)
        damping, gain = _newton_step(point, state, step)
        if not math.isfinite(value + damping):
            break
        if damping == 0.0 and gain <= max(tolerance, rounding) ** 2:
            return value + gain / 2, True
        if damping == 0.0 and _ends_within(point, state, step, gain, last_gain, tolerance):
            for i in range(len(point)):
                point[i] += step[i]
            _record(route, iteration + 1, point)
            return value + gain / 2, True
        last_gain = gain if damping == 0.0 else 0.0
        higher, rounding = line_search(problem, point, state, step, value - rounding)
        if math.isnan(higher):
            break
        value = higher
    return value, False


@plain_or_compiled
def _ends_within(
    point: Array, state: State, step: Array, gain: float, last_gain: float, tolerance: float
) -> bool:
    """Whether this step is sure to end within the tolerance, given that the steps shrink quadratically."""
    if not (gain <= tolerance and _FORESIGHT * gain * math.sqrt(gain) <= tolerance * last_gain):
        return False
    for i in range(len(point)):
        if step[i] != 0 and not state.lower[i] < point[i] + step[i] < state.upper[i]:
            return False
    return True


@plain_or_compiled
def _record(route: Array, iteration: int, point: Array) -> None:
    if iteration < len(route):
        for i in range(len(point)):
            route[iteration, i] = point[i]


@plain_or_compiled
def line_search(problem: Any, point: Array, state: State, step: Array, least: float) -> tuple[float, float]:
    """Take the step, halved until the value is not below `least`. Return NaN, and stay, if it always is."""
    trial, length = np.empty(len(point)), 1.0
    for _ in range(_HALVINGS):
        for i in range(len(point)):
            trial[i] = min(max(point[i] + length * step[i], state.lower[i]), state.upper[i])
        value, rounding = evaluate(problem, trial, state)
        if value >= least - state.slack:
            for i in range(len(point)):
                point[i] = trial[i]
            return value, rounding
        length /= 2
    return np.nan, 0.0


@kernel
def _newton_step(point: Array, state: State, step: Array) -> tuple[float, float]:
    """Fill `step`. Return the damping that made the Hessian definite (NaN if none did), and score.step."""
    size, score = len(point), state.score
    moving, matrix, outward = state.free.copy(), np.empty((size, size)), np.empty(size)
    for i in range(size):
        # An entry on its bound stays there while the score points outwards.
        outward[i] = 1.0 if point[i] >= state.upper[i] else -1.0 if point[i] <= state.lower[i] else 0.0
        moving[i] = moving[i] and not outward[i] * score[i] > 0.0
    damping = 0.0
    for _ in range(_DAMPINGS):
        for i in range(size):
            for j in range(size):
                matrix[i, j] = -state.hessian[i, j] if moving[i] and moving[j] else 0.0
            matrix[i, i] += damping * state.squares[i] if moving[i] else 1.0
            step[i] = score[i] if moving[i] else 0.0
        if not solve_definite(matrix, step):
            damping = max(4 * damping, 1 / 64)
            continue
        blocked = False
        for i in range(size):
            # The others move first; at their maximum this entry's step has the sign of its score.
            if outward[i] * step[i] > 0.0:
                moving[i], blocked = False, True
        if not blocked:
            gain, reach = dot(step, score), 1.0
            for i in range(len(state.limits)):
                reach = max(reach, abs(dot(state.limits[i], step)))
            for i in range(size):
                step[i] /= reach
            return damping, gain
    return np.nan, np.nan
