"""The maximiser of Euler's likelihood, which takes lam h as small."""

from stableou.estimators.batch.coordinates import FirstOrder
from stableou.estimators.maxima import maxima_path_by_path, regression_maxima
from stableou.estimators.method import Method
from stableou.estimators.protocol import Estimates
from stableou.estimators.task import FitTask


def euler(task: FitTask) -> Estimates:
    """The local maximum of the sum of log phi_beta(eps_j) - log s, with

    s = sigma h^(1/beta),    eps_j = (Y_j - Y_(j-1) - (mu.X_(j-1) - lam Y_(j-1)) h) / s.

    On an even grid it is the regression that `mle` maximises, read in other coordinates.
    """
    if task.options.observe == "continuous":
        task = task.with_options(observe="averaged")  # The scheme needs only the mean of X over a step.
    if not task.regression:
        return maxima_path_by_path(task, euler=True)
    coordinates = FirstOrder(task.layout, task.paths.h)
    return task.studentised(regression_maxima(task, coordinates, euler=True), coordinates=coordinates)


DECLARED = [
    Method(
        "euler",
        euler,
        "the local maximiser of the likelihood of Euler's scheme",
        rank=7,
        options=("keep_zeros", "tolerance", "model", "fixed"),
        maximises=True,
        euler=True,
    )
]
