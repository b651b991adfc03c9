from dataclasses import replace

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.model.path import Paths
from stableou.model.simulate import Simulator
from stableou.theory.information import bound, information, limit_information
from stableou.theory.limit import limit_given
from stableou.theory.norming import local_alternative, norming, norming_limit

THETA = so.Parameters(1.0, [2.0, 1.0], 1.3, 0.6)
COVARIATES = ["constant", "cosine"]


def test_the_information_is_the_papers_formula_in_the_cauchy_case():
    theta = so.Parameters(1.0, [2.0, 1.0], 1.0, 0.6)
    path = so.simulate(theta, 50, 3.0, COVARIATES, rng=1)
    z, c = np.column_stack([-path.y, path.x])[:-1], 1 - np.euler_gamma - np.log(2)
    expected = np.zeros((5, 5))
    expected[:3, :3] = z.T @ z / 50 / (2 * 0.36)
    expected[3:, 3:] = np.array([[c**2 + np.pi**2 / 6, c], [c, 1]]) / 2
    np.testing.assert_allclose(limit_information(theta, path), expected, rtol=1e-7, atol=1e-14)


def test_the_normalised_observed_information_is_near_the_limit():
    n = 200_000
    path, phi = so.simulate(THETA, n, 2.0, COVARIATES, rng=1), norming(THETA, n, 2.0)
    limit = limit_information(THETA, path)
    np.testing.assert_allclose(phi.T @ information(THETA, path) @ phi, limit, rtol=1e-9, atol=1e-12)
    observed = -phi.T @ so.hessian(THETA, path, observe="continuous") @ phi
    size = np.sqrt(np.diag(limit))
    # The slowest term is of the order log(1/h)^2/sqrt(n), in the entry for beta.
    assert np.abs((observed - limit) / np.outer(size, size)).max() < np.log(n) ** 2 / np.sqrt(n) / 3


@pytest.mark.parametrize("kind", ["lower", "upper", "diagonal"])
def test_each_norming_tends_to_its_stated_limit(kind):
    n = 1e300
    block = norming(THETA, n, 2.0, kind)[-2:, -2:] * np.sqrt(n)
    acting = np.array([[1, 0], [np.log(n / 2) / THETA.beta**2, 1 / THETA.sigma]]) @ block
    np.testing.assert_allclose(acting, norming_limit(kind), atol=3e-3)
    assert (np.linalg.det(norming_limit(kind)) == 0) == (kind == "diagonal")


@pytest.mark.parametrize(("lam", "y0"), [(1.0, 0.0), (0.0, 1e8), (-400.0, 1.0)])
def test_the_bound_is_accurate_for_huge_and_nearly_collinear_paths(lam, y0):
    theta = so.Parameters(lam, [2.0, 1.0], 1.0, 0.6)
    path = so.simulate(theta, 40, 1.0, COVARIATES, y0, rng=1)
    with mp.workdps(400):
        z = mp.matrix(np.column_stack([-path.y, path.x])[:-1].tolist())
        expected = [float(mp.sqrt(2 * 0.36 * ((z.T * z) ** -1)[k, k])) for k in range(3)]
    np.testing.assert_allclose(bound(theta, path)[:3], expected, rtol=1e-6)


@pytest.mark.parametrize("q", [0, 2])
def test_the_bound_inverts_the_information_row_by_row(q):
    theta = so.Parameters(1.0, THETA.mu[:q], 1.3, 0.6)
    paths = Simulator(theta, 101, 2.0, COVARIATES[:q]).draw(1, range(5))
    paths.y[3, 50:] = np.inf
    bounds, matrices = bound(theta, paths), information(theta, paths)
    assert np.isnan(bounds[3, 0])
    for row in (0, 4):
        np.testing.assert_allclose(bounds[row], np.sqrt(np.diag(np.linalg.inv(matrices[row]))), rtol=1e-9)
        np.testing.assert_array_equal(bounds[row], bound(theta, paths[row]))
        np.testing.assert_array_equal(matrices[row], information(theta, paths[row]))


def test_information_adds_over_used_transitions():
    path, used = so.simulate(THETA, 60, 1.0, COVARIATES, rng=1), np.arange(60) % 3 == 0
    parts = sum(information(THETA, replace(path, used=mask)) for mask in (used, ~used))
    np.testing.assert_allclose(parts, information(THETA, path), rtol=1e-10, atol=1e-10)


@pytest.mark.parametrize("kind", ["lower", "upper"])
def test_given_a_path_the_limit_is_normal_with_the_inverse_information(kind):
    path, size = so.simulate(THETA, 32, 1.0, COVARIATES, rng=1), 20_000
    draws = limit_given(THETA, Paths(np.tile(path.y, (size, 1)), path.x, 1.0), np.random.default_rng(2), kind)
    white = draws @ np.linalg.cholesky(limit_information(THETA, path, kind))
    np.testing.assert_allclose(white.T @ white / size, np.eye(5), atol=4 * np.sqrt(2 / size))


def test_limit_draws_match_normalised_scores_on_other_paths():
    # The score for lam is skewed by O(1/r_n), which a small beta makes negligible.
    theta = so.Parameters(1.0, [2.0, 1.0], 0.8, 0.6)
    draws = so.sample_limit(theta, 1500, 2.0, COVARIATES, rng=1, n=512)
    paths, phi = Simulator(theta, 512, 2.0, COVARIATES).draw(2, range(600)), norming(theta, 512, 2.0)
    scores = np.array([so.score(theta, paths[row], observe="continuous") for row in range(600)]) @ phi
    errors = np.linalg.solve(limit_information(theta, paths), scores[..., np.newaxis])[..., 0]
    assert stats.ks_2samp(draws, errors).pvalue.min() > 0.001


def test_a_local_alternative_moves_sigma_with_beta():
    moved = local_alternative(THETA, [1, 0, 0, 0.5, 0], 400, 1.0)
    assert moved.lam == pytest.approx(1 + 400 ** (0.5 - 1 / 1.3))
    assert (moved.beta, moved.sigma) == pytest.approx((1.325, 0.6 * (1 - 0.025 * np.log(400) / 1.69)))
    with pytest.raises(so.InputError, match="leaves the parameter space at n = 400"):
        local_alternative(THETA, [0, 0, 0, 20, 0], 400, 1.0)
