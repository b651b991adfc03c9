"""What must hold of every built-in estimator."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.estimators.registry import METHODS, builtin
from stableou.estimators.status import Status, failed, usable
from stableou.inference.intervals.wald import pvalues
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.theory.information import bound

every_method = pytest.mark.parametrize("method", METHODS)


def draw(replicates=6, n=300, beta=1.4, lam=1.0, covariates=("constant", "cosine")):
    theta = so.Parameters(lam, [2.0, 1.0][: len(covariates)], beta, 1.0)
    return Simulator(theta, n, 1.0, list(covariates)).draw(1, range(replicates))


def changed(paths, **fields):
    return replace(paths, shared={}, **fields)


@every_method
@pytest.mark.parametrize("observe", ["sampled", "continuous"])
def test_a_row_depends_on_no_other(method, observe):
    paths, estimator = draw(replicates=11, beta=0.9), builtin(method, observe=observe)
    paths.y[3, 50:], paths.y[7] = np.inf, 1.0
    together = estimator(paths)
    for row in range(len(paths)):
        alone = estimator(paths[row].batch())
        for name in ("values", "stderr", "cov", "status"):
            np.testing.assert_array_equal(getattr(together, name)[row], getattr(alone, name)[0])


@every_method
def test_shared_work_is_left_as_it_was(method):
    paths = draw()
    for other in METHODS:
        builtin(other)(paths, 0.2)
    np.testing.assert_array_equal(builtin(method)(paths, 0.2).cov, builtin(method)(draw(), 0.2).cov)


@every_method
@pytest.mark.parametrize(
    ("factor", "shift"), [(-1, 0), (1, 1000), (1e-9, 0), (1e9, 0), (1e100, 0), (1e-100, 0)]
)
def test_equivariance_in_y(method, factor, shift):
    paths, estimator = draw(), builtin(method, literal=False)
    plain, moved = estimator(paths), estimator(changed(paths, y=factor * paths.y + shift))
    expected = plain.values * [1, factor, factor, 1, abs(factor)]
    expected[:, 1] += shift * plain.values[:, 0]
    assert usable(plain.status).all()
    np.testing.assert_allclose(moved.values, expected, rtol=1e-6)
    np.testing.assert_allclose(moved.stderr[:, 0], plain.stderr[:, 0], rtol=1e-6)


@every_method
def test_equivariance_in_time_and_in_x(method):
    paths, estimator = draw(), builtin(method, literal=False)
    plain, moved = (
        estimator(paths).values,
        estimator(changed(paths, T=86400.0, x=paths.x * [1e-7, 1e7])).values,
    )
    plain[:, :3] /= 86400 * np.array([1, 1e-7, 1e7])
    plain[:, 4] /= 86400 ** (1 / plain[:, 3])
    np.testing.assert_allclose(moved, plain, rtol=1e-6)


@every_method
def test_unused_transitions_are_never_read(method):
    paths = draw()
    y, x = np.pad(paths.y, ((0, 0), (5, 0)), constant_values=np.nan), np.pad(paths.x, ((5, 0), (0, 0)))
    gapped = Paths(y, x, paths.T + 5 * paths.h, used=np.arange(paths.n + 5) >= 5)
    np.testing.assert_allclose(builtin(method)(gapped).cov, builtin(method)(paths).cov, rtol=1e-6)


@every_method
def test_no_covariates(method):
    paths = draw(covariates=())
    estimates, maximum = builtin(method)(paths), builtin("mle")(paths)
    assert estimates.values.shape == (6, 3)
    assert (np.abs(estimates.values - maximum.values)[:, 0] < 4 * estimates.stderr[:, 0]).sum() >= 5


def mostly_still():
    rng = np.random.default_rng(1)
    return np.cumsum(so.stable.sample(1.5, 301, rng) * (rng.random(301) > 0.6))


def mostly_one_tick():
    rng = np.random.default_rng(1)
    return np.cumsum(np.where(rng.random(301) > 0.6, so.stable.sample(1.5, 301, rng), 0.01))


@every_method
@pytest.mark.parametrize(
    ("y", "status"),
    [
        (draw(1, lam=-800.0).y[0], Status.OVERFLOW),
        (draw(1, lam=-60.0).y[0], Status.PRECISION_LOST),
        (draw(1).y[0] + 1e12, Status.PRECISION_LOST),
        (np.full(301, 3.0), Status.SINGULAR),
        (mostly_still(), Status.TIES),
        (mostly_one_tick(), Status.TIES),
    ],
)
def test_a_hopeless_path_gets_its_own_status(method, y, status):
    estimates = builtin(method)(changed(draw(1), y=y[np.newaxis]))
    assert Status(estimates.status[0]) == status
    assert np.isnan(estimates.values).all()


def test_doubles_run_out_for_small_beta():
    paths = draw(replicates=5, n=65_536, beta=0.3, covariates=["constant"])
    assert (np.spacing(np.abs(paths.y).max(axis=1)) > 1e-3 * paths.h ** (1 / 0.3)).all()
    assert (builtin("mle")(paths).status == Status.PRECISION_LOST).all()


@every_method
@pytest.mark.parametrize("observe", ["sampled", "continuous"])
def test_a_negative_autoregression_has_no_lam(method, observe):
    noise = so.stable.sample(1.5, 302, rng=1)
    paths = changed(draw(1), y=np.diff(noise)[np.newaxis])
    found = builtin(method, literal=False, observe=observe)(paths)
    if method == "euler":
        assert found.status[0] == Status.OK and found.values[0, 0] * paths.h > 1
    else:
        assert found.status[0] == Status.NEGATIVE_AUTOREGRESSION


@pytest.mark.parametrize("n", [3, 5, 8, 20])
@pytest.mark.parametrize("beta", [0.2, 1.0, 1.999])
def test_every_fit_ends_with_numbers_or_a_failure(n, beta):
    for name, method in METHODS.items():
        # On so few steps, nearly every maximum needs the slow search for other peaks.
        estimates = builtin(name)(draw(replicates=8 if method.maximises else 30, n=n, beta=beta))
        assert (usable(estimates.status) ^ failed(estimates.status)).all(), name
        np.testing.assert_array_equal(np.isfinite(estimates.stderr[:, 0]), usable(estimates.status), name)
        np.testing.assert_array_equal(np.isfinite(estimates.values[:, 0]), usable(estimates.status), name)


def test_gaussian_noise_puts_beta_at_its_edge():
    y = np.random.default_rng(1).normal(size=(40, 301)).cumsum(axis=1)
    paths = changed(draw(1), y=y)
    estimates, start = builtin("mle")(paths), builtin("preliminary")(paths)
    assert (estimates.status == Status.BETA_AT_EDGE).mean() > 0.5
    np.testing.assert_array_equal(estimates.status == Status.BETA_AT_EDGE, estimates.values[:, 3] == 1.999)
    np.testing.assert_array_equal(start.status == Status.MOMENTS_CLAMPED, start.values[:, 3] == 1.999)


def test_a_step_out_of_the_parameter_space_is_a_failure():
    estimates = builtin("onestep", literal=True)(draw(replicates=100, n=1024, beta=0.8), trace=True)
    _, _, _, beta, sigma = estimates.trace[:, 1].T
    outside = (beta < 0.2) | (beta > 1.999) | (sigma <= 0)
    assert outside.any()
    np.testing.assert_array_equal(estimates.status == Status.LEFT_PARAMETER_SPACE, outside)


def test_mle_meets_the_theory():
    theta = so.Parameters(1.0, [2.0, 1.0], 1.5, 1.0)
    simulator, covered, standardised = Simulator(theta, 4096, 1.0, ["constant", "cosine"]), [], []
    for first in range(0, 2000, 100):
        paths = simulator.draw(1, range(first, first + 100))
        estimates = builtin("mle")(paths)
        assert (estimates.status == Status.OK).all()
        covered.append(pvalues(estimates, theta.to_array())[0][:, 3:] > 0.05)
        standardised.append((estimates.values[:, 3] - theta.beta) / bound(theta, paths)[:, 3])
    np.testing.assert_allclose(np.concatenate(covered).mean(axis=0), 0.95, atol=0.015)
    # The efficiency from a median of 2,000 has a Monte Carlo error of 0.052.
    efficiency = (stats.norm.ppf(0.75) / np.median(np.abs(standardised))) ** 2
    assert efficiency == pytest.approx(1, abs=3 * 0.052)


@pytest.mark.parametrize(
    ("method", "options", "named"),
    [
        ("newton", {}, "newton"),
        ("mle", {"steps": 2}, "steps"),
        ("mle", {"observe": "exact"}, "exact"),
        ("mle", {"literal": "yes"}, "literal"),
        ("mle", {"tolerance": 0}, "tolerance"),
        ("kstep", {"steps": 1.5}, "steps"),
    ],
)
def test_bad_options_are_named(method, options, named):
    with pytest.raises(so.InputError, match=named):
        builtin(method, **options)


@pytest.mark.parametrize("r", [0, -0.1, 1, np.nan, "small", None])
def test_bad_r(r):
    with pytest.raises(so.InputError, match="r must"):
        builtin("mle")(draw(1), r)
