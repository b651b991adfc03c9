"""Constrained maxima and profile intervals, against a general optimiser on the plain likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import chi2

import stableou as so
from stableou.estimators.registry import builtin
from stableou.inference.confidence import Intervals
from stableou.inference.hypotheses import read_restrictions
from stableou.inference.intervals import hull
from stableou.inference.intervals.inversion import Profile
from stableou.inference.intervals.methods import confidence_sets
from stableou.inference.result import estimation_of
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.multistart import Likelihood
from stableou.likelihood.objective import Objective

NAMES = ["lam", "mu1", "mu2", "beta", "sigma"]
THETA = so.Parameters(lam=0.5, mu=[2.0, 1.0], beta=1.5, sigma=1.0)


def simulated(theta=THETA, n=200, T=100.0, rng=1):
    return so.simulate(theta, n=n, T=T, covariates=["constant", "cosine"], rng=rng)


def likelihood_of(path, method="mle", **options):
    estimator = builtin(method, **options)
    return Likelihood(estimator.objective(path), estimator(path.batch()).values[0])


def plain_maximum(path, start, matrix, values, **options):
    def loss(theta):
        return -so.loglik(so.Parameters.from_array(theta), path, **options)

    tied = {"type": "eq", "fun": lambda theta: matrix @ theta - values, "jac": lambda _: matrix}
    limits = [(None, None)] * 3 + [(0.3, 1.999), (0.01, None)]
    return -minimize(loss, start, method="SLSQP", constraints=tied, bounds=limits, tol=1e-12).fun


@pytest.mark.parametrize(
    "text",
    [
        "lam = 0.45",
        "mu1 = 2.4",
        "mu2 = 0",
        "beta = 1.8",
        "sigma = 1.3",
        "mu1 = 4*lam + 0.1",
        "lam = 0.5, mu1 = 2, mu2 = 1",
        "mu1 + mu2 = 3, beta = 1.4, sigma = 0.9",
    ],
)
@pytest.mark.parametrize(
    ("observe", "literal"), [("sampled", False), ("sampled", True), ("continuous", False)]
)
def test_constrained_maxima(text, observe, literal):
    path, read = simulated(), read_restrictions(text, NAMES, THETA.layout)
    likelihood = likelihood_of(path, observe=observe, literal=literal)
    at = likelihood.maximum(Constraint.solving(THETA.layout, read.matrix, read.values))
    theta, options = at.theta, {"observe": observe, "literal": literal}
    assert at.converged
    np.testing.assert_allclose(read.matrix @ theta, read.values, atol=1e-5)
    assert at.loglik == pytest.approx(so.loglik(so.Parameters.from_array(theta), path, **options), abs=1e-3)
    expected = plain_maximum(path, likelihood.values, read.matrix, read.values, **options)
    assert at.loglik == pytest.approx(expected, abs=1e-4)
    twin = Objective.maximise(
        likelihood.objective, likelihood.best, Constraint.solving(THETA.layout, read.matrix, read.values)
    )
    assert twin.converged and twin.loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("observe", ["sampled", "averaged"])
def test_the_plain_covariance_is_the_estimators(observe):
    path, estimator = simulated(), builtin("mle", observe=observe)
    estimates, objective = estimator(path.batch()), estimator.objective(path)
    np.testing.assert_allclose(
        objective.covariance(estimates.values[0]), estimates.cov[0], rtol=1e-8, atol=1e-13
    )
    np.testing.assert_allclose(
        objective.information(estimates.values[0]) @ estimates.cov[0], np.eye(5), atol=1e-8
    )


@pytest.mark.parametrize(("T", "beta"), [(1.0, 0.9), (1.0, 1.7), (100.0, 1.5)])
def test_the_ratio_at_each_end_is_chi_squares_quantile(T, beta):
    path = simulated(so.Parameters(0.5, [2.0, 1.0], beta, 1.0), T=T)
    likelihood = likelihood_of(path)
    top = so.loglik(so.Parameters.from_array(likelihood.values), path, literal=False)
    for axis, ends in zip(np.eye(5), profile_bounds(likelihood, 0.9), strict=True):
        for end in ends:
            held = plain_maximum(path, likelihood.values, axis[np.newaxis], end, literal=False)
            assert 2 * (top - held) == pytest.approx(chi2.ppf(0.9, 1), abs=1e-3)


def profile_bounds(likelihood, level=0.95):
    return np.array(
        [hull(pieces) for pieces in confidence_sets(Profile(likelihood), likelihood.layout, level)]
    )


def test_any_estimate_leads_to_the_same_maximum():
    path = simulated()
    from_afar = likelihood_of(path, "preliminary")
    np.testing.assert_allclose(from_afar.best.theta, likelihood_of(path).values, rtol=1e-4)
    with pytest.raises(so.InputError, match="every parameter"):
        likelihood_of(path, "least-squares")


@pytest.mark.parametrize(("scale", "origin"), [(1e-9, 0.0), (1e9, 0.0), (1.0, 1e7)])
def test_units_and_origin_do_not_matter(scale, origin):
    path = simulated()
    plain = profile_bounds(likelihood_of(path))
    moved = profile_bounds(likelihood_of(replace(path, y=scale * path.y + origin)))
    rows = [0, 2, 3, 4] if origin else slice(None)
    expected = plain * np.array([[1, scale, scale, 1, scale]]).T
    np.testing.assert_allclose(moved[rows], expected[rows], rtol=1e-4)


def test_unused_transitions_count_for_nothing():
    path = simulated()
    y, x = path.y.copy(), path.x.copy()
    y[151:] = x[151:] = np.nan
    masked = replace(path, y=y, x=x, used=np.arange(200) < 150)
    short = so.Path(path.y[:151], path.x[:151], 75.0)
    np.testing.assert_allclose(*(profile_bounds(likelihood_of(p)) for p in (masked, short)), rtol=1e-6)


def test_a_series_with_no_memory_leaves_lam_mu_and_sigma_unbounded():
    fit = so.fit(simulated(so.Parameters(4.0, [20.0, -10.0], 1.8, 1.0), T=200.0, rng=3))
    assert np.isinf(fit.conf_int(method="profile")).tolist() == [[0, 1], [0, 1], [1, 0], [0, 0], [0, 1]]
    assert "do not limit lam, x1, x2 and sigma" in fit.summary(interval="profile")


def test_a_climb_that_runs_off_does_not_overstate_the_likelihood():
    path = simulated(so.Parameters(4.0, [20.0, -10.0], 1.8, 1.0), T=200.0, rng=3)
    likelihood = likelihood_of(path)
    for mu1 in (-100.0, -5.0, 300.0):
        at = likelihood.maximum(Constraint.holding(THETA.layout, {1: mu1}))
        plain = so.loglik(so.Parameters.from_array(at.theta), path, literal=False)
        assert at.loglik == pytest.approx(plain, abs=1e-2)


def test_the_interval_for_beta_can_reach_the_gaussian_law():
    lower, upper = profile_bounds(likelihood_of(simulated(so.Parameters(0.5, [2.0, 1.0], 1.999, 1.0))))[3]
    assert 1.7 < lower < 1.98 and upper == 2


def test_sets_in_pieces_and_empty_sets_are_reported():
    fit = estimation_of(so.fit(simulated()))
    centre = fit.values[2]

    class TwoPeaks(Profile):
        def test(self, constraint):
            if constraint.on_noise or 2 in constraint.free:
                return 0.0
            distance = min(abs(constraint.offset[2] - centre), abs(constraint.offset[2] - centre - 1))
            return max(chi2.sf((distance / 0.1) ** 2, 1), 1e-6)

    intervals = Intervals(fit, 0.95, "profile", TwoPeaks(fit.likelihood), [])
    np.testing.assert_allclose(np.ravel(intervals.sets[2]) - centre, [-0.196, 0.196, 0.804, 1.196], atol=1e-4)
    assert np.isnan(intervals.bounds[4]).all()
    warnings = " ".join(intervals.warnings)
    assert "for x2 is in pieces" in warnings and "for sigma is empty" in warnings


@pytest.mark.parametrize("level", [0, 1, 95, np.nan, "0.95"])
def test_a_bad_level_is_refused(level):
    with pytest.raises(so.InputError, match="level"):
        so.fit(simulated()).conf_int(level)
