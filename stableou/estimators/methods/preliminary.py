"""The paper's preliminary estimator, which is rate-optimal for the drift but not efficient."""

import numpy as np
from scipy.special import gamma

from stableou.base.checks import Array
from stableou.estimators.method import FitTask, Method
from stableou.estimators.protocol import Estimates
from stableou.theory.limit import lad_efficiency


def preliminary(task: FitTask) -> Estimates:
    """LAD for the drift (Section 3.2.1), then moments of its residuals e_j (Section 3.2.2):

        (lam, mu) = argmin sum |Y_j - Y_(j-1) - (mu.X_(j-1) - lam Y_(j-1)) h|,
        beta solves m(r; beta)^2 / m(2r; beta) = M(r)^2 / M(2r),
        sigma = (h^(-r/beta) M(r) / m(r; beta))^(1/r),

    where M(a) is the mean of |e_j|^a, and m(a; beta) = E|J_1|^a. The other estimators start from it, so it is
    computed once for all of them, in `estimators.batch.start`.
    """
    return task.studentised(task.preliminary(), lad_variances)


def lad_variances(beta: Array) -> tuple[Array, None]:
    """Return 1/(4 phi_beta(0)^2) (Section 3.2.3). The paper gives no limit law for the moment estimator."""
    return (np.pi / 2 / gamma(1 + 1 / beta)) ** 2, None


DECLARED = [
    Method(
        "preliminary",
        preliminary,
        "least absolute deviations (LAD) for the drift, then moments of orders r and 2r",
        rank=3,
        drift_efficiency=lad_efficiency,
    )
]
