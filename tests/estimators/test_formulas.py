"""Each estimator against its formula, written out plainly on the model's own likelihood."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import stableou as so
from stableou.estimators.batch.coordinates import Coordinates
from stableou.estimators.batch.regression import Regressions
from stableou.estimators.registry import builtin
from stableou.estimators.screening import Resolution
from stableou.model.simulate import Simulator

THETA = so.Parameters(lam=1.0, mu=[2.0, 1.0], beta=1.4, sigma=0.7)
PATH = so.simulate(THETA, n=1500, T=3.0, covariates=["constant", "cosine"], rng=1)
DESIGN = np.column_stack([-PATH.y[:-1], PATH.x[:-1]])
H = PATH.h
named = so.Parameters.from_array


def fit(method, r=0.2, path=PATH, **options):
    estimates = builtin(method, **options)(path.batch(), r)
    assert estimates.status[0] == 0
    return estimates


def plain_preliminary(r, keep_zeros=False):
    drift = so.lad(DESIGN * H, np.diff(PATH.y))
    sizes = np.sort(np.abs(np.diff(PATH.y) - DESIGN @ drift * H))
    sizes[:3] = 0
    sizes = sizes if keep_zeros else sizes[3:]
    first, second = np.mean(sizes**r), np.mean(sizes ** (2 * r))
    moment = so.stable.moment
    beta = optimize.brentq(lambda b: moment(r, b) ** 2 / moment(2 * r, b) - first**2 / second, 0.7, 1.999)
    return np.array([*drift, beta, (first / moment(r, beta)) ** (1 / r) / H ** (1 / beta)])


def plain_newton(theta, steps, full_hessian):
    for _ in range(steps):
        hessian = so.hessian(named(theta), PATH, literal=True)
        if not full_hessian:
            hessian[:3, 3:] = hessian[3:, :3] = 0
        theta = theta - np.linalg.solve(hessian, so.score(named(theta), PATH, literal=True))
    return theta


def point_of(theta):
    """(a, b, beta, log s) for the residual that is exact for a constant X."""
    lam, beta = theta[0], theta[3]
    scale = theta[4] * (-np.expm1(-lam * beta * H) / (lam * beta)) ** (1 / beta)
    return np.array([np.expm1(-lam * H), *(theta[1:3] * -np.expm1(-lam * H) / lam), beta, np.log(scale)])


def plain_terms(point):
    columns = DESIGN * [-1, 1, 1] / np.exp(point[4])
    eps = np.diff(PATH.y) / np.exp(point[4]) - columns @ point[:3]
    d = so.stable.derivatives(eps, point[3])
    return columns, eps, d, np.array([*(-d.d_y @ columns), d.d_beta.sum(), -(1 + eps * d.d_y).sum()])


@pytest.mark.parametrize("keep_zeros", [False, True])
@pytest.mark.parametrize("r", [0.1, 0.3])
def test_preliminary(r, keep_zeros):
    found = fit("preliminary", r, literal=True, keep_zeros=keep_zeros).values[0]
    np.testing.assert_allclose(found, plain_preliminary(r, keep_zeros), rtol=1e-8)


def test_preliminary_maps_the_autoregression_back():
    lam, *mu, beta, sigma = plain_preliminary(0.2)
    expected = [-lam * H, *np.multiply(mu, H), beta, np.log(sigma * H ** (1 / beta))]
    np.testing.assert_allclose(point_of(fit("preliminary").values[0]), expected, rtol=1e-8)


def test_auto_takes_r_from_the_log_moments():
    sizes = np.sort(np.abs(np.diff(PATH.y) - DESIGN @ plain_preliminary(0.2)[:3] * H))[3:]
    pilot = (6 * np.log(sizes).var() / np.pi**2 - 0.5) ** -0.5
    np.testing.assert_allclose(fit("kstep", "auto").values, fit("kstep", 0.24 * pilot).values, rtol=1e-8)


@pytest.mark.parametrize(
    ("method", "r", "options", "steps"),
    [
        ("kstep", 0.3, {}, 2),
        ("kstep", 0.25, {}, 3),
        ("kstep", 0.1, {}, 4),
        ("kstep", 0.3, {"steps": 0}, 0),
        ("onestep", 0.3, {}, 1),
        ("kstep-full", 0.3, {}, 2),
    ],
)
def test_newton_steps(method, r, options, steps):
    estimates = builtin(method, literal=True, **options)(PATH.batch(), r, trace=True)
    expected = plain_newton(plain_preliminary(r), steps, method == "kstep-full")
    np.testing.assert_allclose(estimates.values[0], expected, rtol=1e-7)
    assert estimates.trace.shape == (1, steps + 1, 5)


def test_kstep_paper_is_the_papers_estimator_to_the_letter():
    expected = plain_newton(plain_preliminary(0.15, keep_zeros=True), 3, full_hessian=False)
    np.testing.assert_allclose(fit("kstep-paper", 0.15).values[0], expected, rtol=1e-7)


@pytest.mark.parametrize(("beta", "T"), [(0.8, 1.0), (0.8, 64.0), (1.9, 1.0)])
def test_kstep_ends_near_the_maximum(beta, T):
    simulator = Simulator(so.Parameters(1.0, [2.0, 1.0], beta, 1.0), 1024, T, ["constant", "cosine"])
    paths = simulator.draw(2, range(300))
    maximum = builtin("mle")(paths)

    def astray(method, r):
        near = np.abs(builtin(method)(paths, r).values - maximum.values) < 3 * maximum.stderr
        return 1 - near.all(axis=1).mean()

    assert astray("kstep", "auto") < 0.02
    if beta == 0.8:
        assert astray("kstep", 0.15) < 0.02 < astray("kstep-paper", 0.15)


def test_a_newton_step_in_the_regressions_own_coordinates():
    point = point_of(fit("preliminary").values[0])
    columns, eps, d, score = plain_terms(point)
    mixed = -(eps * d.d_ybeta).sum()
    noise = [[d.d_betabeta.sum(), mixed], [mixed, (eps * d.d_y + eps**2 * d.d_yy).sum()]]
    step = [*np.linalg.solve(columns.T * d.d_yy @ columns, score[:3]), *np.linalg.solve(noise, score[3:])]
    np.testing.assert_allclose(point_of(fit("onestep", literal=False).values[0]), point - step, rtol=1e-8)


def test_a_scoring_step():
    point = point_of(fit("preliminary").values[0])
    columns, _, _, score = plain_terms(point)
    location, index, cross, scale = so.stable.information(point[3])
    noise = PATH.n * np.array([[index, -cross], [-cross, scale]])
    step = [*np.linalg.solve(location * columns.T @ columns, score[:3]), *np.linalg.solve(noise, score[3:])]
    np.testing.assert_allclose(point_of(fit("scoring", steps=1).values[0]), point + step, rtol=1e-8)


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
@pytest.mark.parametrize(("lam", "T"), [(1.0, 1.0), (0.0, 1.0), (-2.0, 1.0), (3.0, 60.0)])
def test_mle_is_a_local_maximum(lam, T, observe, literal):
    theta, options = so.Parameters(lam, [2.0, 1.0], 1.3, 0.1), {"observe": observe, "literal": literal}
    covariates = ["constant", {"name": "rough", "kappa": 0.6}]
    path = so.simulate(theta, n=400, T=T, covariates=covariates, rng=2)
    found = named(fit("mle", path=path, **options).values[0])
    score, hessian = so.score(found, path, **options), so.hessian(found, path, **options)
    assert np.linalg.eigvalsh(hessian).max() < 0
    assert math.sqrt(score @ np.linalg.solve(-hessian, score)) < 2e-6


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
@pytest.mark.parametrize("method", ["kstep", "kstep-full", "scoring"])
def test_repeated_steps_end_at_the_maximum(method, observe, literal):
    maximum, repeated = (
        fit("mle", observe=observe, literal=literal),
        fit(method, steps=30, observe=observe, literal=literal),
    )
    assert np.abs((repeated.values - maximum.values) / maximum.stderr).max() < 1e-5


def test_the_papers_studentisation():
    estimates = fit("kstep-paper")
    *_, beta, sigma = estimates.values[0]
    location, index, cross, scale = so.stable.information(beta)
    drift = location / sigma**2 * DESIGN.T @ DESIGN * H ** (2 - 2 / beta)
    norming = np.array([[1, 0], [sigma * np.log(H) / beta**2, sigma]]) / np.sqrt(PATH.n)
    expected = np.zeros((5, 5))
    expected[:3, :3] = np.linalg.inv(drift)
    expected[3:, 3:] = norming @ np.linalg.inv([[index, -cross], [-cross, scale]]) @ norming.T
    np.testing.assert_allclose(estimates.cov[0], expected, rtol=1e-9, atol=1e-18)
    assert not estimates.log_sigma


@pytest.mark.parametrize("form", ["exact", "undiscounted", "first order"])
@pytest.mark.parametrize("lam", [0.0, -0.3, 4.0])
def test_coordinates_are_inverted_and_differentiated(form, lam):
    coordinates, theta = Coordinates(THETA.layout, 0.4, form), np.array([[lam, 2.0, -1.0, 1.3, 0.7]])
    points, jacobians = coordinates.point_and_jacobian(theta)
    np.testing.assert_allclose(coordinates.theta(points), theta, rtol=1e-13)
    shifts = 1e-5 * np.eye(5)
    slopes = (coordinates.point(theta + shifts) - coordinates.point(theta - shifts)).T / 2e-5
    np.testing.assert_allclose(jacobians[0], slopes, atol=1e-8)


def test_the_information_at_the_actual_step():
    estimates = fit("mle")
    theta = estimates.values[0]
    shifts = 1e-5 * np.eye(5)
    slopes = np.column_stack([point_of(theta + shift) - point_of(theta - shift) for shift in shifts]) / 2e-5
    columns, *_ = plain_terms(point_of(theta))
    location, index, cross, scale = so.stable.information(theta[3])
    information = np.zeros((5, 5))
    information[:3, :3] = location * columns.T @ columns
    information[3:, 3:] = PATH.n * np.array([[index, -cross], [-cross, scale]])
    np.testing.assert_allclose(estimates.cov[0], np.linalg.inv(slopes.T @ information @ slopes), atol=1e-10)


def test_lads_standard_errors():
    estimates = fit("preliminary", literal=True)
    *_, beta, sigma = estimates.values[0]
    factor = sigma**2 / (4 * so.stable.pdf(0, beta) ** 2) * H ** (2 / beta - 2)
    np.testing.assert_allclose(estimates.cov[0, :3, :3], factor * np.linalg.inv(DESIGN.T @ DESIGN), rtol=1e-9)
    assert np.isnan(estimates.stderr[0, 3:]).all()


def test_least_squares_against_statsmodels():
    from statsmodels.regression.linear_model import OLS

    estimates, peer = fit("least-squares", literal=True), OLS(np.diff(PATH.y), DESIGN * H).fit()
    np.testing.assert_allclose(estimates.values[0], [*peer.params, np.nan, np.nan], rtol=1e-10)
    np.testing.assert_allclose(estimates.stderr[0], [*peer.bse, np.nan, np.nan], rtol=1e-10)
    np.testing.assert_allclose(fit("least-squares").values[0, 0], -np.log1p(-peer.params[0] * H) / H)


@given(st.floats(-3, 3), st.floats(0.3, 1.999), st.integers(0, 4), st.integers(10, 700), st.booleans())
def test_the_compiled_pass_against_the_plain_likelihood(lam, beta, q, n, literal):
    theta = so.Parameters(lam, np.arange(q) - 1.5, beta, 1.3)
    covariates = [{"name": "cosine", "cycles": k + 1} for k in range(q)]
    path = so.simulate(so.Parameters(1.0, theta.mu, 1.2, 1.0), n=n, T=5.0, covariates=covariates, rng=n)
    regressions, coordinates = (
        Regressions.of(path.batch(), "sampled"),
        Coordinates(theta.layout, path.h, "undiscounted" if literal else "exact"),
    )
    row = theta.to_array()[np.newaxis]
    value, score, hessian = regressions.likelihood(coordinates.point(row), np.array([True]))
    score, hessian = coordinates.chain_rule(row, regressions.forward, score, hessian)
    for found, plain in [(value, so.loglik), (score, so.score), (hessian, so.hessian)]:
        expected = plain(theta, path, literal=literal)
        np.testing.assert_allclose(found[0], expected, rtol=1e-7, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("tolerance", [1e-6, 1e-2])
@pytest.mark.parametrize(("beta", "n"), [(0.6, 100), (1.5, 40), (1.5, 1000), (1.9, 256)])
def test_mle_ends_within_its_tolerance_although_its_last_step_goes_unchecked(beta, n, tolerance):
    simulator = Simulator(so.Parameters(1.0, [2.0, 1.0], beta, 1.0), n, covariates=["constant", "cosine"])
    paths = simulator.draw(1, range(200))
    estimates = builtin("mle", tolerance=tolerance)(paths)
    inner, points = estimates.status == 0, Coordinates(THETA.layout, paths.h).point(estimates.values)
    _, scores, hessians = (part[inner] for part in Regressions.of(paths, "sampled").likelihood(points, inner))
    squares = (scores * np.linalg.solve(-hessians, scores[..., np.newaxis])[..., 0]).sum(axis=1)
    assert inner.sum() > 100 and np.sqrt(squares).max() <= 1.01 * tolerance


@given(st.lists(st.floats(), min_size=2, max_size=40))
def test_the_resolution_of_a_path_is_the_spacing_of_doubles_at_its_largest_value(values):
    resolution = Resolution.of(so.Path(np.array(values), np.empty((len(values), 0)), 1.0).batch())
    size = np.abs(values).max()
    assert resolution.overflowed[0] == (not (size == 0 or 1e-140 <= size <= 1e140))
    assert resolution.overflowed[0] or resolution.spacing[0] == np.spacing(max(size, 1e-140))
