"""A test that the parameters are the same in every period.

The statistic is Rao's score statistic for separate parameters in each period, at the fit to the whole series,
so no period needs a fit of its own. Its chi-square limit is poor when periods are short, so the p-value comes
from series simulated from the whole fit, and refitted.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stableou.base.checks import Array, Seed, generator, whole_number
from stableou.base.errors import InputError
from stableou.base.linear import orthonormal
from stableou.base.progress import tracked
from stableou.base.text import counted
from stableou.data.series import Indices
from stableou.estimators.status import usable
from stableou.likelihood.objective import Objective
from stableou.model.law import LOCATION, LOG_SCALE, SHAPE

if TYPE_CHECKING:
    from stableou.inference.result import Fit

MAX_DRAWS = 100_000
_BATCH = 2**18


@dataclass(frozen=True)
class Constancy:
    """`pvalue` is for all parameters, `drift_pvalue` for the drift, and `noise_pvalue` for the rest.

    Known parameters are not tested. A part that has only such ones gets NaN.
    """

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
        text = f"{verdict} at the 5% level: p = {self.pvalue:.3g}"
        if not np.isnan(self.drift_pvalue + self.noise_pvalue):
            text += f" (drift alone {self.drift_pvalue:.3g}, noise alone {self.noise_pvalue:.3g})"
        text += f", from {counted(self.draws, 'simulation')}"
        if self.failures:
            text += f", {self.failures} of which failed and count in favour of constancy"
        return f"{text}."


def constancy(fit: Fit, starts: Indices, draws: int, rng: Seed) -> Constancy:
    """`starts` holds the first step of each period."""
    draws, rng = whole_number(draws, "draws", 19, MAX_DRAWS), generator(0 if rng is None else rng)
    if not fit.layout.free.any():
        raise InputError("The model fixes every parameter, so none can be tested for constancy.")
    path, procedure, theta = fit.path, fit.procedure, fit.values
    firsts = np.unique(np.searchsorted(path.used_steps(), starts))
    firsts = firsts[firsts < path.m]
    observed = score_statistics(fit.objective, theta, firsts)
    steps = procedure.steps(theta, path)
    size = max(1, _BATCH // path.n // (1 if procedure.model.basic else 32))
    simulated = np.full((draws, len(observed)), np.inf)
    for batch in tracked(np.split(simulated, range(size, draws, size)), "Testing constancy"):
        shocks = fit.objective.law.draw((len(batch), path.n), theta[fit.layout.shape], rng)
        paths = path.batch(steps.run_from(path.y, shocks))
        refits = procedure(paths)
        for row in np.flatnonzero(usable(refits.status)).tolist():
            batch[row] = score_statistics(procedure.objective(paths.view(row)), refits.values[row], firsts)
    pvalues, at = (1 + np.sum(~(simulated < observed), axis=0)) / (1 + draws), fit.layout
    tested = [at.free[block].any() for block in (slice(None), at.drift, at.noise)]
    overall, drift, noise = np.where(tested, pvalues, np.nan).tolist()
    return Constancy(float(observed[0]), overall, drift, noise, draws, int(np.isinf(simulated[:, 0]).sum()))


def score_statistics(objective: Objective, theta: Array, firsts: Indices) -> Array:
    """The statistic for all parameters, and those for the drift alone and for the noise alone.

    `firsts` holds the place of each period's first transition among those that are used.
    """
    at, law, local = objective.layout, objective.law, objective.linearise(theta)
    # Each parameter moves one of a step's own: its location, a part of its shape, or its log scale.
    own = np.full(at.size, LOG_SCALE)
    own[at.drift], own[at.shape] = LOCATION, SHAPE.start + np.arange(len(law.slots))
    # Only the span of the slopes matters, and an orthonormal basis keeps the statistic accurate.
    # A parameter that is known, or has no bearing, keeps a row of zeros.
    basis = np.zeros(local.mean_slopes.shape)
    basis[at.shape] = at.free[at.shape, np.newaxis]
    for block, slopes in ((at.drift, local.mean_slopes), (at.scale, local.log_scale_slopes)):
        places = block.start + np.flatnonzero(at.free[block] & slopes[block].any(axis=1))
        basis[places] = orthonormal(slopes[places])[0]

    terms = basis * law.partials(local.eps, theta[at.shape]).scores(local.eps)[own]
    scores = np.add.reduceat(terms, firsts, axis=1).T
    grams = np.array([np.add.reduceat(basis * row, firsts, axis=1) for row in basis]).T
    information = grams * law.information(theta[at.shape])[np.ix_(own, own)]

    def statistic(block: slice) -> float:
        inverses = np.linalg.pinv(information[:, block, block], rcond=1e-13, hermitian=True)
        return np.einsum("ki,kij,kj->", scores[:, block], inverses, scores[:, block])

    drift, noise = statistic(at.drift), statistic(at.noise)
    return np.array([drift + noise if law.symmetric else statistic(slice(None)), drift, noise])
