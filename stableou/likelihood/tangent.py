"""A faster way to constrained maxima, for the paper's model: a few tangent regressions, each compiled.

`Objective.maximise` reaches the same maxima, but its steps run in Python, and intervals need many fits: a
profile interval then takes two and a half times as long at n = 1,024.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stableou.base.checks import Array
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.lad import lad_fit
from stableou.likelihood.objective import TOLERANCE, Maximum, Objective
from stableou.likelihood.regression import Flags, log_scales, maximise_each
from stableou.likelihood.simplex import OPTIMAL
from stableou.likelihood.start import median_size
from stableou.model.dynamics import BasicDynamics
from stableou.model.eta import log_scale_gradient, log_step_scale
from stableou.stable.table import table

_MOST_TANGENTS = 40
# In standard errors: a move after which a new tangent changes nothing that a test would notice.
_SETTLED = 1e-2
# The range of lam h: below it exp(-lam h) overflows, and a search that leaves it above has run away.
_MOST_EXPLOSIVE, _FASTEST = -700.0, 1e9


@dataclass(frozen=True, eq=False)
class Tangent:
    """The linear regression that touches the model at a point, in units of that point's scale.

    Its own points are those of `regression.Regression`: (coefficients..., beta, t).
    """

    # (free, m): orthogonal, of mean square 1.
    columns: Array
    response: Array
    # From their coefficients to the change of the drift.
    to_drift: Array
    # Which entries of a point may move, and the scale's dependence on the rest if sigma is held.
    free: Flags
    tie: Array

    def climb(self, point: Array, tolerance: float) -> tuple[float, bool]:
        """Move the point to a maximum. Return its value, and whether it is one."""
        batch = self.columns[np.newaxis], self.response[np.newaxis], point[np.newaxis], np.ones(1, dtype=bool)
        no_route = np.empty((1, 0, len(point)))
        values, converged = maximise_each(table(), *batch, self.free, self.tie, tolerance, no_route)
        return float(values[0]), bool(converged[0])


class TangentObjective(Objective):
    """The mean is nearly linear in the drift, so a few tangent regressions lead to the maximum."""

    dynamics: BasicDynamics

    def maximise(self, start: Maximum, constraint: Constraint, tolerance: float = TOLERANCE) -> Maximum:
        current = replace(start, theta=constraint.applied_to(start.theta), loglik=-math.inf, converged=False)
        settled = _SETTLED if tolerance == TOLERANCE else tolerance
        is_linear = constraint.holds_lam and self.layout.sigma not in constraint.noise
        last_move = math.inf
        with np.errstate(all="ignore"):
            for turn in range(_MOST_TANGENTS):
                if not _MOST_EXPLOSIVE < self._lam_h(current) < _FASTEST:
                    break
                higher, move = self._along_tangent(current, constraint, tolerance, first=turn == 0)
                if higher is None:
                    break
                # If Y is far from zero, rounding alone can keep the point moving.
                stalled = (move < 30 * settled and higher.loglik <= current.loglik) or last_move <= move < 0.3
                if is_linear or move < settled or stalled:
                    return replace(higher, converged=True)
                current, last_move = higher, move
            # The last tangent may promise more than the model can keep, so its value does not count.
            current = replace(current, loglik=-math.inf)
            if self._lam_h(current) > _MOST_EXPLOSIVE:
                held = constraint.with_drift(current.theta[self.layout.drift])
                return self._along_tangent(current, held, tolerance, first=True)[0] or current
        return current

    def _lam_h(self, at: Maximum) -> float:
        return at.theta[self.layout.lam] * self.path.h

    def _tangent(self, at: Maximum, constraint: Constraint) -> Tangent:
        layout, scale = self.layout, math.exp(at.log_scale)
        errors, slopes = self.dynamics.errors_and_slopes(at.theta[layout.drift], self.before, self.after)
        columns, to_drift = constraint.directions(slopes)
        to_drift, tie = to_drift * scale, np.zeros(len(columns) + 2)
        if layout.sigma in constraint.noise:
            lam, beta = at.theta[layout.lam], at.theta[layout.beta]
            by_lam, by_beta, _ = log_scale_gradient(lam, beta, 1.0, self.path.h)
            tie[:] = *(by_lam * to_drift[layout.lam]), -by_beta * beta**2, by_beta * beta
        free = np.ones(len(tie), dtype=bool)
        free[-2:] = layout.beta not in constraint.noise, layout.sigma not in constraint.noise
        return Tangent(columns, errors / scale, to_drift, free, tie)

    def _along_tangent(
        self, at: Maximum, constraint: Constraint, tolerance: float, first: bool
    ) -> tuple[Maximum | None, float]:
        """The tangent's maximum, and its distance in standard errors: infinite beyond the tangent's reach.

        `at` holds a feasible drift, and the residuals and the scale that the previous regression left.
        """
        layout, h, tangent = self.layout, self.path.h, self._tangent(at, constraint)
        lam, beta, sigma = at.theta[layout.lam], at.theta[layout.beta], constraint.noise.get(layout.sigma)
        coefficients, growth = tangent.columns @ (tangent.response - at.eps) / self.m, 0.0
        if first and constraint.on_drift > 0:
            coefficients, growth = _restart_if_far(tangent, coefficients, at.eps)
        if sigma is not None:
            growth = float(log_step_scale(lam, beta, sigma, h)) - at.log_scale
        point = np.append(coefficients, [beta, growth])
        top, converged = tangent.climb(point, tolerance)
        if not converged:
            return None, math.inf

        coefficients, new_beta, growth = point[:-2], point[-2], float(log_scales(point, tangent.tie))
        change, theta, log_scale = tangent.to_drift @ coefficients, at.theta.copy(), at.log_scale + growth
        # The tangent holds for changes of lam h up to about 1.
        excess = abs(change[layout.lam] * h) / max(1.0, lam * h if change[layout.lam] > 0 else 0.0)
        theta[layout.drift] += change / max(1.0, excess)
        theta[layout.beta] = new_beta
        theta[layout.sigma] = np.exp(log_scale - log_step_scale(theta[layout.lam], new_beta, 1.0, h))
        eps = (tangent.response - coefficients @ tangent.columns) / np.exp(growth)
        moved = math.sqrt(self.m * (coefficients @ coefficients + (new_beta - beta) ** 2 + growth**2))
        return Maximum(theta, top - self.m * at.log_scale, eps, log_scale), moved if excess < 1 else math.inf


def _restart_if_far(tangent: Tangent, coefficients: Array, previous: Array) -> tuple[Array, float]:
    """The coefficients and the change of the log scale to start from: LAD's, if the residuals have grown."""
    columns, response, usual = tangent.columns, tangent.response, median_size(previous)
    if not median_size(response - coefficients @ columns) > 1.25 * usual:
        return coefficients, 0.0
    fitted, status = lad_fit(columns, response)
    if status == OPTIMAL:
        coefficients = fitted
    return coefficients, np.log(max(median_size(response - coefficients @ columns) / usual, 1.0))
