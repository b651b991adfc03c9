from dataclasses import replace

import numpy as np
import pytest

import stableou as so

COVARIATES = ["constant", "cosine", "step"]
MODES = [
    ("sampled", True),
    ("sampled", False),
    ("averaged", True),
    ("averaged", False),
    ("continuous", False),
]


def differences(function, theta, step=1e-4):
    """Fourth-order central differences, a row for each parameter."""

    def at(shift):
        return function(so.Parameters.from_array(theta.to_array() + shift))

    shifts = step * np.eye(len(theta.to_array()))
    return np.array([(8 * (at(d) - at(-d)) - at(2 * d) + at(-2 * d)) / (12 * step) for d in shifts])


@pytest.mark.parametrize(("observe", "literal"), MODES)
@pytest.mark.parametrize(
    ("lam", "beta", "q"), [(1.0, 1.5, 3), (0.0, 0.9, 2), (-1.0, 1.9, 1), (40.0, 1.0, 3), (1e-12, 1.2, 0)]
)
def test_score_and_hessian_match_finite_differences(observe, literal, lam, beta, q):
    theta = so.Parameters(lam, [2.0, -1.0, 0.5][:q], beta, 0.8)
    path, options = (
        so.simulate(theta, 21, 2.0, COVARIATES[:q], 0.3, rng=2),
        {"observe": observe, "literal": literal},
    )
    gradient, second = so.score(theta, path, **options), so.hessian(theta, path, **options)
    np.testing.assert_allclose(
        gradient, differences(lambda at: so.loglik(at, path, **options), theta), 1e-6, 1e-6
    )
    np.testing.assert_allclose(
        second, differences(lambda at: so.score(at, path, **options), theta), 1e-5, 1e-5
    )


def test_the_literal_likelihood_is_the_papers_formula_in_the_cauchy_case():
    theta = so.Parameters(3.0, [2.0, 1.0], 1.0, 0.5)
    path, h = so.simulate(theta, 40, 2.0, COVARIATES[:2], rng=1), 0.05
    scale = 0.5 * (1 - np.exp(-3 * h)) / 3
    eps = (path.y[1:] - np.exp(-3 * h) * path.y[:-1] - path.x[:-1] @ theta.mu * h) / scale
    expected = -np.log(np.pi * scale * (1 + eps**2)).sum()
    assert so.loglik(theta, path.y, path.x, T=2.0, literal=True) == pytest.approx(expected, abs=1e-8)


def test_the_exact_likelihood_recovers_the_innovations():
    theta, eps = so.Parameters(-2.0, [2.0, 1.0], 1.3, 0.5), np.linspace(-4, 9, 10)
    path = so.simulate(theta, 10, 1.0, ["trend", "rough"], kappa=0.6, noise=lambda size, beta, rng: eps)
    log_scale = np.log(0.5) + np.log(np.expm1(0.26) / 2.6) / 1.3
    expected = so.stable.logpdf(eps, 1.3).sum() - 10 * log_scale
    assert so.loglik(theta, path, observe="continuous") == pytest.approx(expected, abs=1e-10)


def test_a_constant_covariate_makes_the_default_exact():
    theta = so.Parameters(9.0, [20.0], 1.5, 1.0)
    path = so.simulate(theta, 20, rng=1)
    exact = so.loglik(theta, path, observe="continuous")
    assert so.loglik(theta, path.y, path.x[:, 0]) == pytest.approx(exact, abs=1e-10)
    assert abs(so.loglik(theta, path, literal=True) - exact) > 1


def test_means_can_be_passed_as_an_array():
    theta = so.Parameters(1.0, [2.0], 1.5, 1.0)
    path = so.simulate(theta, 20, 3.0, ["cosine"], rng=1)
    from_means = so.loglik(theta, path.y, path.integrals.zeta(0), 3.0, observe="averaged")
    assert from_means == so.loglik(theta, path, observe="averaged")


@pytest.mark.parametrize("function", [so.loglik, so.score, so.hessian])
def test_unused_transitions_are_left_out(function):
    theta = so.Parameters(1.0, [2.0, 1.0], 1.5, 1.0)
    path = so.simulate(theta, 20, 2.0, COVARIATES[:2], rng=1)
    y, x = path.y.copy(), path.x.copy()
    y[8] = x[7:9] = np.nan
    gapped = replace(path, y=y, x=x, used=~np.isin(np.arange(20), [7, 8]))
    parts = function(theta, y[:8], x[:8], 0.7) + function(theta, y[9:], x[9:], 1.1)
    np.testing.assert_allclose(function(theta, gapped), parts, rtol=1e-10)
    rest = function(theta, replace(path, used=~gapped.used), observe="continuous")
    np.testing.assert_allclose(
        function(theta, gapped, observe="continuous") + rest,
        function(theta, path, observe="continuous"),
        rtol=1e-10,
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [0, np.nan, 1]}, r"y\[1\] is NaN"),
        ({"y": [1.0], "x": [1.0]}, "two or more"),
        ({"x": [1, np.inf, 1]}, r"x\[1\] is infinite"),
        ({"x": np.ones(7)}, "a row for each of the 3"),
        ({"x": None}, "as many columns, not 0"),
        ({"T": 0}, "T must be positive"),
        ({"observe": "exact"}, "observe must be"),
        ({"observe": "continuous"}, "needs the covariates' integrals"),
        ({"observe": "averaged"}, "the 2 means"),
        ({"literal": "no"}, "True or False"),
        ({"y": so.Path(np.ones(3), np.ones((3, 1)), 1.0)}, "carries its own"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(so.InputError, match=message):
        so.loglik(so.Parameters(1, [1], 1.5, 1), **{"y": [0, 1, 3], "x": np.ones(3), **change})
