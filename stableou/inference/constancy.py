"""A test that the parameters are the same in every period.

The statistic is Rao's score statistic for separate parameters in each period, at the fit to the whole series,
so no period needs a fit of its own. Its chi-square limit is poor when periods are short, so the p-value comes
from series simulated from the whole fit, and refitted.
"""

from dataclasses import dataclass

import numpy as np

from stableou import stable
from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.estimators.status import usable
from stableou.inference.fitted import Procedure
from stableou.inference.forecast import simulate_along
from stableou.inference.pieces import used_steps
from stableou.inference.series import Indices, counted
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths

MAX_DRAWS = 100_000
_BATCH = 2**18


@dataclass(frozen=True)
class Constancy:
    """`pvalue` is for all parameters, `drift_pvalue` for lam and mu, and `noise_pvalue` for the rest."""

    statistic: float
    pvalue: float
    drift_pvalue: float
    noise_pvalue: float
    draws: int
    # Simulated series whose refit failed. They count in favour of constancy.
    failures: int

    def __str__(self) -> str:
        verdict = (
            "The parameters are not constant" if self.pvalue <= 0.05 else "No change of the parameters shows"
        )
        lost = f", {self.failures} of which failed and count in favour of constancy" * bool(self.failures)
        return (
            f"{verdict} at the 5% level: p = {self.pvalue:.3g} (drift alone {self.drift_pvalue:.3g}, noise "
            f"alone {self.noise_pvalue:.3g}), from {counted(self.draws, 'simulation')}{lost}."
        )


def constancy(
    path: Path, procedure: Procedure, theta: Parameters, starts: Indices, draws: int, rng: Seed
) -> Constancy:
    """`starts` holds the first step of each period."""
    draws, rng = whole_number(draws, "draws", 19, MAX_DRAWS), generator(rng)
    steps = used_steps(path)
    firsts = np.unique(np.searchsorted(steps, starts))
    firsts = firsts[firsts < len(steps)]
    observed = score_statistics(path, procedure, theta, firsts)
    step, simulated = procedure.step(theta, path), list[Array]()
    while len(simulated) < draws:
        size = min(draws - len(simulated), max(1, _BATCH // path.n))
        y = simulate_along(step, path.y, stable.sample(theta.beta, (size, path.n), rng))
        paths = Paths(y, path.x, path.T, path.integrals, path.used)
        refits = procedure(paths)
        simulated += [
            score_statistics(paths[row], procedure, Parameters.from_array(refits.values[row]), firsts)
            if usable(refits.status[row])
            else np.full(3, np.inf)
            for row in range(size)
        ]
    pvalues = (1 + np.sum(np.array(simulated) >= observed, axis=0)) / (1 + draws)
    failures = int(np.isinf(simulated)[:, 0].sum())
    overall, drift, noise = pvalues.tolist()
    return Constancy(float(observed[0]), overall, drift, noise, draws, failures)


def score_statistics(path: Path, procedure: Procedure, theta: Parameters, firsts: Indices) -> Array:
    """The statistic for all parameters, and its parts for the drift and for the noise."""
    at, information = procedure.residuals(theta, path), stable.information(theta.beta)
    density = stable.derivatives(at.eps, theta.beta)
    # The statistic depends only on the span of the regressors, and an orthonormal basis keeps it accurate.
    basis = np.linalg.qr(np.column_stack([at.z, at.data.before]))[0]
    scores = np.add.reduceat(basis * density.d_y[:, np.newaxis], firsts)
    grams = np.stack([np.add.reduceat(basis * column[:, np.newaxis], firsts) for column in basis.T], axis=1)
    inverses = np.linalg.pinv(grams, rcond=1e-13, hermitian=True)
    drift = np.einsum("ki,kij,kj->", scores, inverses, scores) / information.location

    shapes = np.add.reduceat(np.column_stack([density.d_beta, 1 + at.eps * density.d_y]), firsts)
    inverse = np.linalg.inv([[information.index, information.cross], [information.cross, information.scale]])
    noise = np.sum((shapes @ inverse * shapes).sum(axis=1) / np.diff(firsts, append=len(at.eps)))
    return np.array([drift + noise, drift, noise])
