"""The highest peak of the likelihood that a search from the preliminary estimate finds."""

from stableou.estimators.maxima import maxima_path_by_path, regression_maxima
from stableou.estimators.method import Method
from stableou.estimators.protocol import Estimates
from stableou.estimators.task import FitTask


def mle(task: FitTask) -> Estimates:
    """The local maximum point of Theorem 2.1 (Section 2.1), of

    l_n(theta) = sum log phi_beta(eps_j) - log s,    s = sigma (h eta(lam beta h))^(1/beta),
    eps_j = (Y_j - exp(-lam h) Y_(j-1) - mu.zeta_j(lam) h) / s.

    Unless X is observed continuously, a sample of it stands in for zeta_j, as in Section 3.1. In an
    extended model, or on uneven times, each step has its own mean and scale (Remark 2.4).
    """
    if not task.regression:
        return maxima_path_by_path(task)
    return task.studentised(regression_maxima(task, task.likelihood_coordinates))


DECLARED = [
    Method(
        "mle",
        mle,
        "the highest peak of the likelihood that a search from the LAD and moment estimates finds",
        rank=0,
        options=("keep_zeros", "tolerance", "model", "fixed"),
        maximises=True,
    )
]
