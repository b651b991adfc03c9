"""The resampling tests: against plain recomputation, and by their size."""

import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

import stableou as so
from stableou.estimators.registry import builtin
from stableou.inference.intervals.calibrated import CalibratedTest, calibrated_intervals
from stableou.inference.intervals.in_study import study_estimator
from stableou.inference.intervals.profile import profile_intervals
from stableou.inference.intervals.resampling import simulated_ratio
from stableou.inference.intervals.resampling.signflip import Signs, _NullWorld
from stableou.inference.intervals.wald import pvalues
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.ratio import Likelihood
from stableou.likelihood.tuned import Tangent
from stableou.model.layout import Layout
from stableou.model.simulate import Simulator

COVARIATES = ["constant", "cosine"]


def likelihood_of(path):
    return Likelihood(objective_of(so.Model(), path), builtin("mle")(path.batch()).values[0])


def simulated(beta=1.7, n=128, T=1.0, rng=1):
    return so.simulate(so.Parameters(1.0, [2.0, 1.0], beta, 1.0), n=n, T=T, covariates=COVARIATES, rng=rng)


def drawn(theta, replicates, n=256):
    return Simulator(theta, n, 1.0, COVARIATES, 0.0).draw(1, range(replicates))


def with_gaps(path):
    y = path.y.copy()
    y[[20, 21, 70]] = np.nan
    return replace(path, y=y, used=np.isfinite(np.diff(y)))


@pytest.mark.parametrize("held", [{0: 0.7}, {2: 0.0}, {0: 1.0, 1: 2.0}, {1: 2.0, 2: 1.0}])
@pytest.mark.parametrize("gaps", [False, True])
def test_flipped_statistics_against_paths_rebuilt_one_by_one(held, gaps):
    whole = simulated(T=20.0)
    path = with_gaps(whole) if gaps else whole
    likelihood, constraint = likelihood_of(path), Constraint.holding(Layout.basic(2), held)
    at, signs = likelihood.maximum(constraint), Signs.draw(path.n, 300, np.random.default_rng(0))
    statistics, _ = _NullWorld(likelihood, constraint, at).resample(np.zeros((3, 300)), signs.words)

    used, decay = np.isfinite(np.diff(path.y)), np.exp(-at.theta[0] * path.h)
    psi = -so.stable.derivatives(at.eps, at.theta[3]).d_y
    for b in (0, 63, 64, 299):
        flips = 1 - 2.0 * ((signs.words[:, b // 64] >> np.uint64(b % 64)) & np.uint64(1))
        shocks = whole.y[1:] - decay * whole.y[:-1]
        shocks[used] += (flips[used] - 1) * at.eps * np.exp(at.log_scale)
        y = [whole.y[0]]
        for shock in shocks:
            y.append(decay * y[-1] + shock)
        slopes = objective_of(so.Model(), replace(path, y=np.array(y))).linearise(at.theta).mean_slopes[:3].T

        def explained(design, scores=flips[used] * psi):
            return np.sum((design @ np.linalg.lstsq(design, scores)[0]) ** 2)

        rao = (explained(slopes) - explained(slopes[:, constraint.free])) / np.mean(psi**2)
        assert np.sum(statistics[b] ** 2) == pytest.approx(rao, rel=1e-7)


@pytest.mark.parametrize("held", [{3: 1.9}, {3: 1.999}, {4: 1.0}])
def test_quick_simulated_ratios_match_converged_ones(held):
    likelihood, constraint = likelihood_of(simulated(1.9, 256)), Constraint.holding(Layout.basic(2), held)
    at = likelihood.maximum(constraint)
    tangent, noise = (
        likelihood.objective.tangent(at, constraint),
        so.stable.sample(at.theta[3], (200, 256), 0),
    )
    released = likelihood.objective.tangent(at, likelihood.holding({}))
    quick, converged = (
        tangent.ratios(noise, at.theta[3], each, released) for each in (simulated_ratio._TOLERANCE, 1e-6)
    )
    assert np.abs(quick - converged).mean() < 0.01 and np.abs(quick - converged).max() < 0.1


@pytest.mark.parametrize(
    ("beta", "n", "T", "rng", "spared"),
    # In the last, a few rows carry lam, and some samples are far from what their score suggests.
    [(1.9, 512, 1.0, 1, True), (1.4, 256, 1.0, 1, True), (1.3, 200, 400.0, 314, False)],
)
def test_bounds_spare_fits_and_leave_the_p_values_of_fitting_every_sample(
    beta, n, T, rng, spared, monkeypatch
):
    likelihood, ratios, fitted = likelihood_of(simulated(beta, n, T, rng)), Tangent.ratios, []
    monkeypatch.setattr(
        Tangent, "ratios", lambda own, noise, *rest: fitted.append(len(noise)) or ratios(own, noise, *rest)
    )
    test, best, needed = simulated_ratio.SimulatedRatios(likelihood, 199, 5), likelihood.best.theta, 0
    stderr = np.sqrt(likelihood.objective.covariance(best).diagonal())
    for place, distance in product((3, 4), (-2.0, -2.1, -1.8, 0.7, 1.9, 2.0, -3.0)):
        constraint = likelihood.holding({place: min(best[place] + distance * stderr[place], 1.999)})
        at = likelihood.maximum(constraint)
        held, released = (
            likelihood.objective.tangent(at, each) for each in (constraint, likelihood.holding({}))
        )
        noise = so.stable.sample(at.theta[3], (199, n), 5)
        hits = np.flatnonzero(ratios(held, noise, at.theta[3], 0.25, released) >= likelihood.ratio(at))
        used = hits[9] + 1 if len(hits) >= 10 else 199
        assert test.pvalue(constraint, at) == (10 / used if len(hits) >= 10 else (len(hits) + 1) / 200)
        needed += used
    assert (sum(fitted) < needed / 2) == spared


def test_coverage_holds_where_walds_does_not():
    theta, replicates = so.Parameters(1.0, [2.0, 1.0], 1.85, 1.0), 600
    paths = drawn(theta, replicates)
    estimates = study_estimator("mle", interval="calibrated", resamples=99)(
        paths, "auto", np.random.default_rng
    )
    calibrated = pvalues(estimates, theta.to_array())[0]
    for alpha in (0.05, 0.2):
        # The promise is a level within 1.5 points of the nominal one, not an exact level.
        fewest, most = binom.ppf([0.001, 0.999], replicates, [alpha - 0.015, alpha + 0.015])
        assert all(fewest <= misses <= most for misses in np.sum(~(calibrated > alpha), axis=0))
    wald = pvalues(builtin("mle")(paths), theta.to_array())[0]
    assert np.mean(wald[:, 0] > 0.05) < 0.85


@pytest.mark.parametrize("interval", ["profile", "calibrated"])
def test_a_study_stores_the_users_interval_and_its_test_agrees(interval):
    paths = drawn(so.Parameters(1.0, [2.0, 1.0], 1.6, 1.0), 2, n=128)
    estimator = study_estimator("mle", interval=interval, interval_level=0.9)
    estimates = estimator(paths, "auto", np.random.default_rng)
    ends = estimates.intervals[0.9][1]
    with warnings.catch_warnings(action="ignore"):
        users = so.fit(paths[1].y, paths.x, T=1.0).conf_int(0.9, method=interval, rng=1)
    np.testing.assert_allclose(ends, users, rtol=1e-4)
    inwards = 0.03 * np.diff(ends).ravel()
    for end, step in zip(ends.T, (inwards, -inwards), strict=True):
        assert (estimates.test(end + step)[1] > 0.1).all() and (estimates.test(end - step)[1] <= 0.1).all()


def test_the_seed_alone_decides_the_result():
    likelihood = likelihood_of(with_gaps(simulated()))
    first, again, other = (calibrated_intervals(likelihood, 0.9, rng, 99).bounds for rng in (1, 1, 2))
    assert np.isfinite(first).all() and np.array_equal(first, again) and not np.array_equal(first, other)


def test_with_many_jumps_the_calibrated_interval_is_the_profile_one():
    likelihood = likelihood_of(simulated(1.0, 1024))
    calibrated, profile = calibrated_intervals(likelihood, rng=1).bounds, profile_intervals(likelihood).bounds
    np.testing.assert_allclose(calibrated[3:], profile[3:], rtol=5e-3)
    np.testing.assert_allclose(np.diff(calibrated[:3]), np.diff(profile[:3]), rtol=0.25)


def test_an_effect_that_rests_on_one_transition_gets_a_long_interval_and_a_note():
    path = simulated()
    pulse = np.column_stack([path.x[:, 0], np.arange(129) == 50])
    sets = calibrated_intervals(likelihood_of(so.Path(path.y, pulse, 1.0)), 0.9, 1, 39)
    assert "for pulse is" in sets.notes(["lam", "intercept", "pulse", "beta", "sigma"])[0]


@pytest.mark.filterwarnings("error")
def test_white_noise_leaves_lam_and_sigma_unbounded():
    path = so.Path(np.random.default_rng(3).standard_t(3, 200), np.ones((200, 1)), 1.0)
    bounds = calibrated_intervals(likelihood_of(path), 0.95, 1, 39).bounds
    assert bounds[0, 1] == bounds[3, 1] == np.inf and np.isfinite(bounds[2]).all()


def test_a_failed_fit_gets_no_pvalue_and_spares_the_rest():
    theta = so.Parameters(1.0, [2.0, 1.0], 1.5, 1.0)
    paths = drawn(theta, 3)
    paths.y[1, 50:] = np.inf
    found = study_estimator("mle", interval="calibrated")(paths, "auto", np.random.default_rng)
    assert np.isnan(found.test(theta.to_array())).all(axis=1).tolist() == [False, True, False]


def test_what_resampling_cannot_do_is_refused():
    likelihood = likelihood_of(simulated())
    with pytest.raises(so.InputError, match="needs resamples=1999"):
        calibrated_intervals(likelihood, 0.999)
    with pytest.raises(so.InputError, match="resamples must be"):
        calibrated_intervals(likelihood, resamples=5)
    with pytest.raises(so.InputError, match="limited to"):
        CalibratedTest(likelihood_of(simulated(n=20_000)), 1, 99_999)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mle", {"interval": "bootstrap"}, "one of wald, corrected, profile, calibrated"),
        ("kstep", {"interval": "profile"}, "needs method: mle"),
        ("mle", {"interval": "profile", "resamples": 99}, "resamples does not apply"),
        ("mle", {"interval_level": 0.9}, "interval_level does not apply"),
        ("mle", {"interval": "calibrated", "interval_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_study_options_are_named(method, options, message):
    with pytest.raises(so.InputError, match=message):
        study_estimator(method, **options)
