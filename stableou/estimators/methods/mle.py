"""Maximum likelihood: the highest peak that a search from the preliminary estimate finds.

Every path takes the same route: a start from LAD, a climb by `newton.maximise`, and `multistart.search`. In
the paper's model the start and the first climb are compiled for the whole batch, and few paths need more.
"""

import math
from dataclasses import replace

import numpy as np

from stableou.base.checks import Array
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.outcome import EstimatorResult
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.method import FitTask, Method
from stableou.estimators.protocol import Estimates
from stableou.estimators.screening import Resolution, flag
from stableou.estimators.status import Status, usable
from stableou.likelihood import multistart
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.elemental import has_collapsed
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.objective import Maximum, Objective, picked
from stableou.likelihood.start import first_guess, rough_estimate
from stableou.model.eta import MEMORYLESS
from stableou.model.model import Model
from stableou.model.path import Path

# A search that ends without a maximum, at steps that keep less than this of Y, has run off to lam = infinity.
_FORGOTTEN = 0.01


def mle(task: FitTask) -> Estimates:
    """The local maximum point of Theorem 2.1 (Section 2.1), of

    l_n(theta) = sum log phi_beta(eps_j) - log s,    s = sigma (h eta(lam beta h))^(1/beta),
    eps_j = (Y_j - exp(-lam h) Y_(j-1) - mu.zeta_j(lam) h) / s.

    Unless X is observed continuously, a sample of it stands in for zeta_j, as in Section 3.1. In an
    extended model, or on uneven times, each step has its own mean and scale (Remark 2.4).
    """
    if task.regression:
        return task.studentised(_maximise_batch(task, task.likelihood_coordinates, euler=False))
    return _maximise_path_by_path(task, euler=False)


def euler(task: FitTask) -> Estimates:
    """The same for Euler's scheme, which takes lam h as small:

    s = sigma h^(1/beta),    eps_j = (Y_j - Y_(j-1) - (mu.X_(j-1) - lam Y_(j-1)) h) / s.

    On an even grid it is the regression that `mle` maximises, read in other coordinates.
    """
    if task.options.observe == "continuous":
        task = task.with_options(observe="averaged")  # The scheme needs only the mean of X over a step.
    if task.regression:
        coordinates = Coordinates(task.layout, task.paths.h, "first order")
        return task.studentised(_maximise_batch(task, coordinates, euler=True), coordinates=coordinates)
    return _maximise_path_by_path(task, euler=True)


def _maximise_batch(task: FitTask, coordinates: Coordinates, euler: bool) -> EstimatorResult:
    """Return the maxima in the paper's model. `coordinates` read a point of the regression as theta."""
    # With X observed continuously the mean is not linear, and the regression on its means gives only a start.
    linear = task.options.observe != "continuous"
    start = (task if linear else task.with_options(observe="averaged")).start
    at, status, resolution = task.layout, start.lad.status.copy(), start.lad.resolution
    wanted = usable(status)

    climbs = start.lad.regressions.maximise(start.points, wanted, task.options.tolerance, task.trace)
    points, beyond = climbs.points, coordinates.beyond_reach(climbs.points)
    points[beyond, at.lam] = math.expm1(-MEMORYLESS)
    theta, log_scales, rivals = coordinates.theta(points), points[:, at.sigma], np.full(len(points), np.nan)
    iterates = [coordinates.theta(stop) for stop in climbs.route]

    unfinished = wanted & (beyond | climbs.needs_search) if linear else wanted
    rows = (unfinished & ~resolution.too_coarse_for(log_scales)).nonzero()[0].tolist()
    for row in rows:
        objective = _objective(task, row, euler)
        if linear and climbs.converged[row] and not beyond[row]:
            top = replace(objective.at(theta[row]), loglik=climbs.loglik[row], converged=True)
        else:
            top = _climb(objective, theta[row], task)
        needs_search = climbs.needs_search[row] or not top.converged
        # With X observed continuously, beta can end far below that of the regression.
        if needs_search or multistart.has_elemental_peaks(objective, top, Constraint.holding(at, {})):
            top, rivals[row], status[row] = _highest_peak(objective, top, task)
        theta[row], log_scales[row] = top.theta, np.min(top.log_scale)
    if task.trace and rows:
        iterates.append(theta.copy())

    status[wanted & resolution.too_coarse_for(log_scales)] = Status.PRECISION_LOST.value
    flag(status, at.at_edge(theta), Status.BETA_AT_EDGE)
    regressions = start.lad.regressions if linear else Regressions.tangent(task.paths, theta)
    return EstimatorResult(theta, status, iterates, rivals, regressions)


def _maximise_path_by_path(task: FitTask, euler: bool) -> Estimates:
    """Return the maxima in any model and on any times, with standard errors from the information at them."""
    paths, at = task.paths, task.layout
    estimates, resolution = Estimates.blank(len(paths), at, Status.OK), Resolution.of(paths)
    status, starts = estimates.status, estimates.values.copy()
    log_scales, rivals = np.full((2, len(paths)), np.nan)
    before, after = paths.transitions()
    flag(status, resolution.overflowed, Status.OVERFLOW)
    flag(status, resolution.tied(after - before), Status.TIES)

    for row in np.flatnonzero(usable(status)).tolist():
        objective = _objective(task, row, euler)
        starts[row] = rough_estimate(objective, Constraint.holding(at, {}))
        top, rivals[row], status[row] = _highest_peak(objective, _climb(objective, starts[row], task), task)
        estimates.values[row] = top.theta
        log_scales[row] = _fifth_percentile(picked(top.log_scale, objective.sample))
        if top.converged:
            estimates.cov[row] = objective.covariance(top.theta)
    status[resolution.too_coarse_for(log_scales)] = Status.PRECISION_LOST

    estimates.stderr = np.sqrt(np.diagonal(estimates.cov, axis1=1, axis2=2))
    estimates.rivals, estimates.log_sigma = rivals, True
    _flag_edges_and_singularities(estimates)
    if task.trace:
        estimates.trace = np.stack([starts, estimates.values], axis=1)
    estimates.blank_failures()
    return estimates


def _flag_edges_and_singularities(estimates: Estimates) -> None:
    at, status = estimates.layout, estimates.status
    at_edge, has_stderr = at.at_edge(estimates.values), (estimates.stderr > 0) & (estimates.stderr < np.inf)
    # A parameter at its edge can leave another bounded one with no effect, and so with no standard error.
    excused = np.outer(at_edge, np.isfinite(at.upper))
    flag(status, (at.free & ~has_stderr & ~excused).any(axis=1), Status.SINGULAR)
    flag(status, at_edge, Status.PARAMETER_AT_EDGE)
    if at.free[at.beta]:
        beta = estimates.values[:, at.beta]
        flag(status, (beta == at.lower[at.beta]) | (beta == at.upper[at.beta]), Status.BETA_AT_EDGE)


def _objective(task: FitTask, row: int, euler: bool) -> Objective:
    # `fit` leaves the objective of its one path, on which it has checked the model at the first guess.
    if Objective in task.paths.shared:
        return task.paths.shared.pop(Objective)
    options = task.options
    return objective_of(options.model, task.paths.view(row), options.observe, options.literal, euler)


def _climb(objective: Objective, start: Array, task: FitTask) -> Maximum:
    free = Constraint.holding(task.layout, {})
    return objective.maximise(objective.at(start), free, task.options.tolerance)


def _highest_peak(objective: Objective, first: Maximum, task: FitTask) -> tuple[Maximum, float, Status]:
    """Return the highest point found, the first free parameter at a rival peak or NaN, and the status."""
    free = Constraint.holding(task.layout, {})
    peaks = multistart.search(objective, first, free, task.options.tolerance)
    top, rival = peaks[0], multistart.rival(peaks)
    if has_collapsed(objective, top, free):
        return top, np.nan, Status.COLLAPSED
    if top.converged:
        status = Status.LOCAL_MAXIMUM if top.below_collapse else Status.OK
        return top, rival.theta[objective.layout.free.argmax()] if rival else np.nan, status
    if not _is_memoryless(objective, top):
        return top, np.nan, Status.NOT_CONVERGED
    for peak in peaks:
        if peak.converged and not _is_memoryless(objective, peak):
            return peak, np.nan, Status.LOCAL_MAXIMUM
    return top, np.nan, Status.NEGATIVE_AUTOREGRESSION


def _is_memoryless(objective: Objective, at: Maximum) -> bool:
    return bool(np.median(objective.dynamics.steps(at.theta).decay) < _FORGOTTEN)


def _fifth_percentile(values: Array) -> float:
    place = len(values) // 20
    return np.partition(values, place)[place]


def compile_rival_search() -> None:
    """Compile the kernels of the further starts, which the one path of a study's trial would seldom need."""
    y = np.cumsum(np.sin(np.arange(40.0) ** 2))
    y[20] += 100
    objective = objective_of(Model(), Path(y, np.ones((len(y), 1)), 1.0))
    free = Constraint.holding(objective.layout, {})
    multistart.search(objective, objective.at(first_guess(objective)), free)


_MLE = Method(
    "mle",
    mle,
    "the highest peak of the likelihood that a search from the LAD and moment estimates finds",
    rank=0,
    options=("keep_zeros", "tolerance", "model", "fixed"),
    maximises=True,
)
DECLARED = [
    _MLE,
    replace(
        _MLE,
        name="euler",
        estimate=euler,
        description="the local maximiser of the likelihood of Euler's scheme",
        rank=7,
        euler=True,
    ),
]
