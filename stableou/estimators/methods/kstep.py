"""The K-step estimators: a fixed number of Newton or scoring steps from the preliminary estimate."""

import math
from dataclasses import replace

import numpy as np

from stableou.base.checks import Array
from stableou.base.linear import solve_each
from stableou.estimators.batch.iteration import Uphill
from stableou.estimators.method import FitTask, Method, Options, small_r
from stableou.estimators.protocol import Estimates, MomentOrder
from stableou.model.layout import Layout


def kstep(task: FitTask) -> Estimates:
    """Section 3.1, with a = (lam, mu), b = (beta, sigma) and H_n the approximate log-likelihood:

    theta_k = theta_(k-1) + diag(-d_a^2 H_n, -d_b^2 H_n)^-1 d_theta H_n,    k = 1, ..., K,

    where theta_0 is the preliminary estimate, and K is the least integer above log2(1/r).

    Steps in (beta, sigma) overshoot along the ridge log s = log sigma + log(h)/beta. So unless the method is
    `literal`, they are taken in the regression's coefficients and (beta, log s), and never lead downhill.
    """
    theta = task.newton_iteration()
    for _ in theta.steps(task.K):
        score, hessian = theta.derivatives()
        theta.move(solve_each(-block_diagonal(hessian, task.layout), score))
    return task.studentised(theta.result())


def kstep_full(task: FitTask) -> Estimates:
    """The same with the whole Hessian, for which the paper's proof does not hold (Section 3.1)."""
    theta = task.newton_iteration()
    for _ in theta.steps(task.K):
        score, hessian = theta.derivatives()
        theta.move(solve_each(-hessian, score))
    return task.studentised(theta.result())


def scoring(task: FitTask) -> Estimates:
    """Fisher's method of scoring: the same K steps, with the information I in place of minus the Hessian,

        point_k = point_(k-1) + I^-1 score.

    They are taken in the regression's (a, b, beta, log s), and never lead downhill.
    """
    point = Uphill(task.start, task.likelihood_coordinates)
    for _ in point.steps(task.K):
        score, _hessian = point.derivatives()
        point.move(point.scoring_step(score))
    return task.studentised(point.result())


def block_diagonal(hessian: Array, layout: Layout) -> Array:
    blocks = np.zeros_like(hessian)
    for block in (layout.drift, layout.noise):
        blocks[:, block, block] = hessian[:, block, block]
    return blocks


def enough_steps(options: Options, beta: float, r: MomentOrder) -> list[str]:
    """Return the failures of the hypotheses r < beta/4 and K > log2(1/r) (Section 3.1)."""
    failing = small_r(options, beta, r)
    if options.steps is not None and options.steps <= math.log2(4 / beta if r == "auto" else 1 / r):
        failing.append("steps <= log2(1/r)")
    return failing


_KSTEP = Method(
    "kstep",
    kstep,
    "block-diagonal Newton steps (by default K > log₂(1/r)) from the LAD and moment estimates",
    rank=1,
    options=("keep_zeros", "steps"),
    hypotheses=enough_steps,
)
DECLARED = [
    _KSTEP,
    replace(
        _KSTEP,
        name="kstep-paper",
        description="the paper's block-diagonal Newton steps in θ (by default with LAD's zeros kept)",
        rank=8,
        literal=True,
        keep_zeros=True,
    ),
    Method(
        "onestep",
        lambda task: kstep(task.with_options(steps=1)),
        "one block-diagonal Newton step from the LAD and moment estimates",
        rank=4,
        hypotheses=lambda options, beta, r: enough_steps(replace(options, steps=1), beta, r),
    ),
    replace(
        _KSTEP,
        name="kstep-full",
        estimate=kstep_full,
        description="Newton steps with the full Hessian from the LAD and moment estimates",
        rank=5,
    ),
    replace(
        _KSTEP,
        name="scoring",
        estimate=scoring,
        description="safeguarded scoring steps in (β, log s) from the LAD and moment estimates",
        rank=2,
    ),
]
