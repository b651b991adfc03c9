"""The resampling tests: by their size, and as a study uses them."""

import numpy as np
import pytest
from scipy.stats import binom

import stableou as so
from stableou.estimators.registry import builtin
from stableou.inference.intervals.methods import study_estimator
from stableou.inference.intervals.wald import pvalues
from stableou.model.simulate import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
COVARIATES = ["constant", "cosine"]


def simulated(beta=1.7, n=128, T=1.0, rng=1):
    return so.simulate(so.Parameters(1.0, [2.0, 1.0], beta, 1.0), n=n, T=T, covariates=COVARIATES, rng=rng)


def drawn(theta, replicates, n=256):
    return Simulator(theta, n, 1.0, COVARIATES, 0.0).draw(1, range(replicates))


def test_coverage_holds_where_walds_does_not():
    theta, replicates = so.Parameters(1.0, [2.0, 1.0], 1.85, 1.0), 300
    paths = drawn(theta, replicates, n=100)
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


@pytest.mark.parametrize("interval", ["profile", "calibrated", "auto"])
def test_a_study_stores_the_users_interval_and_its_test_agrees(interval):
    paths = drawn(so.Parameters(1.0, [2.0, 1.0], 1.6, 1.0), 2, n=128)
    estimator = study_estimator("mle", interval=interval, interval_level=0.9)
    estimates = estimator(paths, "auto", np.random.default_rng)
    ends = estimates.intervals[0.9][1]
    users = so.fit(paths[1].y, paths.x, T=1.0).conf_int(0.9, method=interval, rng=1)
    np.testing.assert_allclose(ends, users, rtol=1e-4)
    inwards = 0.05 * np.diff(ends).ravel()
    for end, step in zip(ends.T, (inwards, -inwards), strict=True):
        assert (estimates.test(end + step)[1] > 0.1).all() and (estimates.test(end - step)[1] <= 0.1).all()


def test_the_seed_alone_decides_the_result():
    y = simulated(n=64).y
    y[[20, 21, 50]] = np.nan
    first, again, other = (
        so.fit(y, missing="drop").conf_int(0.9, "calibrated", rng, 39) for rng in (None, None, 2)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_with_many_jumps_the_calibrated_intervals_are_near_the_profile_ones():
    fit = so.fit(simulated(1.0, 1024))
    calibrated, profile = fit.conf_int(0.8, "calibrated", resamples=99), fit.conf_int(0.8, "profile")
    # In standard errors. An end from 99 resamples has a Monte Carlo error of 0.2.
    assert np.abs((calibrated - profile) / fit.stderr.to_array()[:, None]).max() < 0.8


def test_white_noise_leaves_lam_and_sigma_unbounded():
    bounds = so.fit(np.random.default_rng(3).standard_t(3, 200)).conf_int(0.95, "calibrated", 1, 39)
    assert bounds[0, 1] == bounds[3, 1] == np.inf and np.isfinite(bounds[2]).all()


def test_a_failed_fit_gets_no_pvalue_and_spares_the_rest():
    theta = so.Parameters(1.0, [2.0, 1.0], 1.5, 1.0)
    paths = drawn(theta, 3)
    paths.y[1, 50:] = np.inf
    found = study_estimator("mle", interval="calibrated")(paths, "auto", np.random.default_rng)
    assert np.isnan(found.test(theta.to_array())).all(axis=1).tolist() == [False, True, False]


def test_what_resampling_cannot_do_is_refused():
    fit = so.fit(simulated())
    with pytest.raises(so.InputError, match="needs resamples=1999"):
        fit.conf_int(0.999, "calibrated", resamples=399)
    with pytest.raises(so.InputError, match="resamples must be"):
        fit.conf_int(method="calibrated", resamples=5)
    with pytest.raises(so.InputError, match="limited to"):
        so.fit(simulated(n=20_000)).conf_int(method="calibrated", resamples=99_999)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("mle", {"interval": "bootstrap"}, "one of auto, wald, corrected, profile, calibrated"),
        ("kstep", {"interval": "profile"}, "needs method: mle"),
        ("mle", {"interval": "profile", "resamples": 99}, "resamples does not apply"),
        ("mle", {"interval_level": 0.9}, "interval_level does not apply"),
        ("mle", {"interval": "calibrated", "interval_level": 95}, "between 0 and 1"),
    ],
)
def test_bad_study_options_are_named(method, options, message):
    with pytest.raises(so.InputError, match=message):
        study_estimator(method, **options)


def test_a_pvalue_of_exactly_one_less_the_level_rejects():
    # 1 - 0.9 is just under 0.1 in floating point, and 39 resamples give p-values of exactly 0.1.
    fit = so.fit(simulated(n=64))
    at_level, just_below = (fit.conf_int(level, "calibrated", resamples=39) for level in (0.9, 0.9 - 1e-9))
    np.testing.assert_allclose(at_level, just_below, rtol=1e-5)
