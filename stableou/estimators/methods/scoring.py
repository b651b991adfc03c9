"""Fisher's method of scoring in (a, b, beta, log s), with steps that never lower the likelihood."""

from stableou.estimators.batch.iteration import Uphill
from stableou.estimators.method import Method, enough_steps
from stableou.estimators.protocol import Estimates
from stableou.estimators.task import FitTask


def scoring(task: FitTask) -> Estimates:
    """The K steps of Section 3.1, with the information I of Section 2.1 in place of minus the Hessian:

    point_k = point_(k-1) + I^-1 score.
    """
    point = Uphill(task.start, task.likelihood_coordinates)
    for _ in point.steps(task.K):
        point.derivatives()
        point.move(point.scoring_step())
    return task.studentised(point.ending())


DECLARED = [
    Method(
        "scoring",
        scoring,
        "safeguarded scoring steps in (β, log s) from the LAD and moment estimates",
        rank=2,
        options=("keep_zeros", "steps"),
        hypotheses=enough_steps,
    )
]
