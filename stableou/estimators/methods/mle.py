"""The highest peak of the likelihood that a search from the preliminary estimate finds."""

from dataclasses import replace

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates, FirstOrder
from stableou.estimators.batch.outcome import EstimatorResult
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.method import FitTask, Method
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Resolution, flag
from stableou.estimators.status import Status, usable
from stableou.likelihood import multistart
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.objective import Maximum, Objective, picked
from stableou.likelihood.start import first_guess, rough_estimate
from stableou.model.eta import MEMORYLESS
from stableou.model.model import Model
from stableou.model.path import Path

# A search that ends without a maximum, at steps that keep less than this of Y, has run off to lam = infinity.
_FORGOTTEN = 0.01


def regression_maxima(task: FitTask, coordinates: Coordinates, euler: bool = False) -> EstimatorResult:
    """From the preliminary estimates. `coordinates` read a point of the regression as theta."""
    # With X observed continuously the mean is not linear, and the regression on its means gives only a start.
    linear = task.options.observe != "continuous"
    start = (task if linear else task.with_options(observe="averaged")).start
    at, status = task.layout, start.lad.status.copy()
    wanted, least_log_scale = usable(status), start.lad.resolution.least_log_scale
    climbs = start.lad.regressions.maximise(start.points, wanted, task.options.tolerance, task.trace)
    points, beyond = climbs.points, coordinates.beyond_reach(climbs.points)
    points[beyond, at.lam] = np.expm1(-MEMORYLESS)
    theta, log_scales, rivals = coordinates.theta(points), points[:, at.sigma], np.full(len(points), np.nan)
    visited = [coordinates.theta(stop) for stop in climbs.route]

    unfinished = wanted & (beyond | climbs.doubtful | (not linear)) & ~(log_scales < least_log_scale)
    for row in np.flatnonzero(unfinished).tolist():
        objective = _objective(task, row, euler)
        if linear and climbs.converged[row] and not beyond[row]:
            top = replace(objective.at(theta[row]), loglik=climbs.loglik[row], converged=True)
        else:
            top = _climb(objective, theta[row], task)
        if climbs.doubtful[row] or not top.converged:
            top, rivals[row], status[row] = _highest(objective, top, task)
        theta[row], log_scales[row] = top.theta, np.min(top.log_scale)
    if task.trace and unfinished.any():
        visited.append(theta.copy())

    status[wanted & (log_scales < least_log_scale)] = Status.PRECISION_LOST
    flag(status, at.at_edge(theta), Status.BETA_AT_EDGE)
    regressions = start.lad.regressions if linear else Regressions.tangent(task.paths, theta)
    return EstimatorResult(theta, status, visited, rivals, regressions)


def maxima_path_by_path(task: FitTask, euler: bool = False) -> Estimates:
    """For any model and any times, with standard errors from the information at the estimates."""
    paths, at = task.paths, task.layout
    found, resolution = Estimates.blank(len(paths), at, Status.OK), Resolution.of(paths)
    status, log_scales, starts = found.status, np.full(len(paths), np.nan), found.values.copy()
    flag(status, resolution.overflowed(), Status.OVERFLOW)
    before, after = paths.transitions()
    flag(status, resolution.tied(after - before, np.zeros(len(paths))), Status.TIES)
    endings, found.rivals = status.copy(), log_scales.copy()
    for row in np.flatnonzero(usable(status)).tolist():
        objective = _objective(task, row, euler)
        starts[row] = rough_estimate(objective, Constraint.holding(at, {}))
        top, found.rivals[row], endings[row] = _highest(objective, _climb(objective, starts[row], task), task)
        found.values[row], log_scales[row] = top.theta, _low(picked(top.log_scale, objective.sample))
        if top.converged:
            found.cov[row] = objective.covariance(top.theta)
    flag(status, resolution.too_coarse_for(log_scales), Status.PRECISION_LOST)
    status[usable(status)] = endings[usable(status)]

    found.stderr = np.sqrt(np.diagonal(found.cov, axis1=1, axis2=2))
    on_edge, lacking = at.at_edge(found.values), ~((found.stderr > 0) & (found.stderr < np.inf))
    # A parameter at its edge can leave another with no bearing, and so with no standard error.
    excused = on_edge[:, np.newaxis] & np.isfinite(at.upper)
    flag(status, (lacking & at.free & ~excused).any(axis=1), Status.SINGULAR)
    flag(status, on_edge, Status.PARAMETER_AT_EDGE)
    beta_on_edge = np.isin(found.values[:, at.beta], [at.lower[at.beta], at.upper[at.beta]])
    flag(status, beta_on_edge & at.free[at.beta], Status.BETA_AT_EDGE)
    failures = ~usable(status)
    found.trace = np.stack([starts, found.values], axis=1) if task.trace else None
    found.values[failures] = found.stderr[failures] = found.cov[failures] = np.nan
    found.log_sigma = True
    return found


def compile_rival_search() -> None:
    """Compile the kernels of the further starts, which the one path of a study's trial would seldom need."""
    y = np.cumsum(np.sin(np.arange(40.0) ** 2))
    y[20] += 100
    objective = objective_of(Model(), Path(y, np.ones((len(y), 1)), 1.0))
    free = Constraint.holding(objective.layout, {})
    multistart.search(objective, objective.at(first_guess(objective)), free)


def _objective(task: FitTask, row: int, euler: bool) -> Objective:
    # `fit` leaves the objective of its one path, on which it has checked the model at the first guess.
    checked, options = task.paths.shared.pop(Objective, None), task.options
    return checked or objective_of(
        options.model, task.paths.view(row), options.observe, options.literal, euler
    )


def _climb(objective: Objective, start: Array, task: FitTask) -> Maximum:
    return objective.maximise(
        objective.at(start), Constraint.holding(task.layout, {}), task.options.tolerance
    )


def _highest(objective: Objective, first: Maximum, task: FitTask) -> tuple[Maximum, float, Status]:
    """The highest point that is found, the first free parameter at a rival peak or NaN, and the status."""
    peaks = multistart.search(objective, first, Constraint.holding(task.layout, {}), task.options.tolerance)
    top, rival = peaks[0], multistart.rival(peaks)
    if top.converged:
        return top, rival.theta[objective.layout.free.argmax()] if rival else np.nan, Status.OK
    if not _forgets(objective, top):
        return top, np.nan, Status.NOT_CONVERGED
    if maxima := [peak for peak in peaks if peak.converged and not _forgets(objective, peak)]:
        return maxima[0], np.nan, Status.LOCAL_MAXIMUM
    return top, np.nan, Status.NEGATIVE_AUTOREGRESSION


def _forgets(objective: Objective, at: Maximum) -> bool:
    return bool(np.median(objective.dynamics.steps(at.theta).decay) < _FORGOTTEN)


def _low(log_scales: Array) -> float:
    """The 5% point."""
    place = len(log_scales) // 20
    return np.partition(log_scales, place)[place]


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


_MORE = [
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
    *_MORE,
    Method(
        "mle",
        mle,
        "the highest peak of the likelihood that a search from the LAD and moment estimates finds",
        rank=0,
        options=("keep_zeros", "tolerance", "model", "fixed"),
        maximises=True,
    ),
]
