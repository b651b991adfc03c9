"""The K-step estimator: a fixed number of Newton steps from the preliminary estimate."""

from dataclasses import replace

import numpy as np

from stableou.base.checks import Array
from stableou.base.linear import solve_each
from stableou.estimators.batch.iteration import Uphill
from stableou.estimators.method import FitTask, Method, enough_steps
from stableou.estimators.protocol import Estimates
from stableou.model.layout import Layout


def scoring(task: FitTask) -> Estimates:
    """The K steps of Section 3.1, with the information I of Section 2.1 in place of minus the Hessian:

    point_k = point_(k-1) + I^-1 score.
    """
    point = Uphill(task.start, task.likelihood_coordinates)
    for _ in point.steps(task.K):
        point.derivatives()
        point.move(point.scoring_step())
    return task.studentised(point.ending())


_MORE = [
    Method(
        "scoring",
        scoring,
        "safeguarded scoring steps in (β, log s) from the LAD and moment estimates",
        rank=2,
        options=("keep_zeros", "steps"),
        hypotheses=enough_steps,
    )
]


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
    return task.studentised(theta.ending())


def kstep_full(task: FitTask) -> Estimates:
    """The same with the whole Hessian, for which the paper's proof does not hold (Section 3.1)."""
    theta = task.newton_iteration()
    for _ in theta.steps(task.K):
        score, hessian = theta.derivatives()
        theta.move(solve_each(-hessian, score))
    return task.studentised(theta.ending())


def block_diagonal(hessian: Array, layout: Layout) -> Array:
    blocks = np.zeros_like(hessian)
    for block in (layout.drift, layout.noise):
        blocks[:, block, block] = hessian[:, block, block]
    return blocks


_KSTEP = Method(
    "kstep",
    kstep,
    "block-diagonal Newton steps (by default K > log₂(1/r)) from the LAD and moment estimates",
    rank=1,
    options=("keep_zeros", "steps"),
    hypotheses=enough_steps,
)
DECLARED = [
    *_MORE,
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
]
