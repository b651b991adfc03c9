"""A local maximum of the likelihood on each path of a batch, with its status."""

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.outcome import Ending, theta_at
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Codes, Resolution, flag, flag_edges, flag_maxima
from stableou.estimators.status import Status, usable
from stableou.estimators.task import FitTask
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.multistart import RIVAL_GAP, few_levers, rival_start
from stableou.likelihood.objective import Maximum, Objective, picked
from stableou.likelihood.start import rough_estimate
from stableou.likelihood.tuned import MAX_TANGENTS
from stableou.model.law import SYMMETRIC
from stableou.model.steps import MEMORYLESS

# After the first. Each must lead to a higher peak than the last, or the search ends.
_MOST_STARTS = 3
# A search that ends without a maximum, at steps that keep less than this of Y, has run off to lam = infinity.
_FORGOTTEN = 0.01


def regression_maxima(task: FitTask, coordinates: Coordinates | None = None) -> Ending:
    """From the preliminary estimates. `coordinates` read the maximum of the regression as theta."""
    coordinates, status = coordinates or task.likelihood_coordinates, task.start.lad.status.copy()
    points, regressions, visited = _climb(task, coordinates, task.start.points, status)
    searching, rivals = usable(status), np.full(len(points), np.nan)
    for _ in range(_MOST_STARTS):
        if (starts := regressions.rival_starts(points, searching)) is None:
            break
        tried = np.where(np.isnan(starts).any(axis=1), Status.NOT_RUN, Status.OK).astype(np.int8)
        others, own, _ = _climb(task, coordinates, starts, tried)
        values, _, hessians = regressions.likelihood(points, usable(tried))
        gaps, apart = (
            own.likelihood(others, usable(tried))[0] - values,
            regressions.standardise(others - points),
        )
        distinct = -np.einsum("ri,rij,rj->r", apart, hessians, apart) > 1
        searching, near = distinct & (gaps > 0), distinct & (np.abs(gaps) < RIVAL_GAP)
        lower = coordinates.theta(np.where(searching[:, np.newaxis], points, others))[:, task.layout.lam]
        rivals = np.where(near, lower, np.where(searching, np.nan, rivals))
        points = np.where(searching[:, np.newaxis], others, points)
        regressions = task.start.regressions_at(points) if searching.any() else regressions
        visited += [coordinates.theta(points)] * (task.trace and bool(searching.any()))
    flag_edges(status, points, Status.BETA_AT_EDGE.value)
    return Ending(theta_at(points, coordinates, status), status, visited, rivals)


def compile_rival_search() -> None:
    """Few paths need its kernels, so a rehearsal on one path would leave them to be compiled within a job."""
    columns, eps = np.array([[1.0, -1.0, 0.0], [1.0, 1.0, 1.0]]), np.array([9.0, -9.0, 0.0])
    rival_start(columns, columns[0], eps, SYMMETRIC, np.ones(1))


def _climb(
    task: FitTask, coordinates: Coordinates, points: Array, status: Codes
) -> tuple[Array, Regressions, list[Array]]:
    """The maxima that are reached from these points, the regressions there, and the way."""
    start, moving, linear = task.start, usable(status), task.options.observe != "continuous"
    visited: list[Array] = []
    # The exact mean is not linear, so its tangent regression is taken anew until that needs no step.
    for _ in range(MAX_TANGENTS):
        regressions, before = start.regressions_at(points), points
        points, converged, route = regressions.maximise(before, moving, task.options.tolerance, task.trace)
        visited += map(coordinates.theta, route)
        if not linear:
            flag(status, moving & coordinates.beyond_reach(before), Status.NEGATIVE_AUTOREGRESSION)
        flag_maxima(status, points, start.lad.resolution.least_log_scale, moving, converged)
        if linear or not (moving := moving & usable(status) & (points != before).any(axis=1)).any():
            break
    else:
        flag(status, moving, Status.NOT_CONVERGED)
    return points, regressions, visited


def maxima_path_by_path(task: FitTask, euler: bool = False) -> Estimates:
    """For any model and any times, with standard errors from the information at the estimates."""
    paths, options, at = task.paths, task.options, task.layout
    found, resolution = Estimates.blank(len(paths), at, Status.OK), Resolution.of(paths)
    status, log_scales, starts = found.status, np.full(len(paths), np.nan), found.values.copy()
    flag(status, resolution.overflowed(), Status.OVERFLOW)
    before, after = paths.transitions()
    flag(status, resolution.tied(after - before, np.zeros(len(paths))), Status.TIES)
    endings, found.rivals = status.copy(), log_scales.copy()
    for row in np.flatnonzero(usable(status)).tolist():
        # `fit` leaves the objective of its one path, on which it has checked the model at the first guess.
        objective = paths.shared.pop(Objective, None) or objective_of(
            options.model, paths.view(row), options.observe, options.literal, euler
        )
        starts[row] = rough_estimate(objective)
        top, found.rivals[row] = _highest(objective, starts[row], options.tolerance)
        found.values[row], log_scales[row] = top.theta, _low(picked(top.log_scale, objective.sample))
        if top.converged:
            found.cov[row] = objective.covariance(top.theta)
        else:
            forgets = _decay(objective, top) < _FORGOTTEN
            endings[row] = Status.NEGATIVE_AUTOREGRESSION if forgets else Status.NOT_CONVERGED
    flag(status, resolution.too_coarse_for(log_scales), Status.PRECISION_LOST)
    status[usable(status)] = endings[usable(status)]

    found.stderr = np.sqrt(np.diagonal(found.cov, axis1=1, axis2=2))
    # A parameter at its edge can leave another with no bearing, and so with no standard error.
    on_edge, lacking = at.at_edge(found.values), ~((found.stderr > 0) & (found.stderr < np.inf))
    flag(
        status,
        (lacking & at.free & ~(on_edge[:, np.newaxis] & np.isfinite(at.upper))).any(axis=1),
        Status.SINGULAR,
    )
    flag(status, on_edge, Status.PARAMETER_AT_EDGE)
    flag(
        status,
        np.isin(found.values[:, at.beta], [at.lower[at.beta], at.upper[at.beta]]) & at.free[at.beta],
        Status.BETA_AT_EDGE,
    )
    failures = ~usable(status)
    found.trace = np.stack([starts, found.values], axis=1) if task.trace else None
    found.values[failures] = found.stderr[failures] = found.cov[failures] = np.nan
    found.log_sigma = True
    return found


def _decay(objective: Objective, at: Maximum) -> float:
    """The share of Y that a typical step keeps."""
    return float(np.median(objective.dynamics.steps(at.theta).decay))


def _low(log_scales: Array) -> float:
    """The 5% point."""
    place = len(log_scales) // 20
    return np.partition(log_scales, place)[place]


def _highest(objective: Objective, start: Array, tolerance: float) -> tuple[Maximum, float]:
    """The highest peak that is found, and the first parameter at a rival one, or NaN."""
    at, law = objective.layout, objective.law
    free, rival = Constraint.holding(at, {}), np.nan
    top = objective.maximise(objective.at(start), free, tolerance)
    if not top.converged and _decay(objective, top) < _FORGOTTEN:
        # On a nearly white series LAD can run off to lam = infinity, past a maximum. One turn goes less far.
        other = objective.maximise(objective.at(rough_estimate(objective, turns=1)), free, tolerance)
        if other.converged and other.loglik > top.loglik and _decay(objective, other) > np.exp(-MEMORYLESS):
            top = other
    for _ in range(_MOST_STARTS if top.converged and len(free.free) else 0):
        slopes = objective.outline(top.theta).mean_slopes
        columns, to_drift = objective.directions(top.theta, free)
        if not few_levers(columns[np.newaxis])[0]:
            break
        if (change := rival_start(columns, slopes[free.free[0]], top.eps, law, top.theta[at.shape])) is None:
            break
        start = top.theta.copy()
        start[at.drift] += to_drift @ change
        other = objective.maximise(objective.at(start), free, tolerance)
        if (
            not other.converged
            or np.linalg.norm(other.eps * np.exp(other.log_scale - top.log_scale) - top.eps) < 1
        ):
            break
        higher, gap = other.loglik > top.loglik, abs(other.loglik - top.loglik)
        top, lower = (other, top) if higher else (top, other)
        rival = lower.theta[free.free[0]] if gap < RIVAL_GAP else np.nan if higher else rival
        if not higher:
            break
    return top, rival
