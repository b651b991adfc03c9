"""The extended model against a fine Euler scheme, closed forms and finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import stableou as so
from stableou.likelihood.loglik import objective_of
from stableou.model.simulate import Simulator

COLUMNS = {"u": lambda t: np.sin(3 * t), "v": lambda t: t - 1, "z": lambda t: np.cos(5 * t)}
LISTS = {"reversion": ["u"], "scale": ["v"], "baseline": ["z"]}
VALUES = {"lam": 1.5, "mu": [2.0, -1.0], "sigma": 0.7, "lam_u": 1.0, "sigma_v": 0.8, "baseline_z": 0.5}
COVARIATES = ["constant", "trend"]
UNEVEN = np.append(0, np.cumsum(10 ** np.random.default_rng(0).uniform(-6, 0, 60)))


def a(x, lam=1.0, power_u=0.0):
    return -lam * np.exp(power_u * x["u"])


def b(x, lam=1.0, level=0.0):
    return lam * level * (1 + x["t"])


def c(x, sigma=1.0, power=1.0):
    return sigma * (2 + x["u"]) ** power


OWN = so.Model(a=a, b=b, c=c)
OWN_VALUES = {"lam": 1.5, "power_u": 0.4, "level": 2.0, "beta": 1.4, "sigma": 0.7, "power": 0.6}


def shocks(values):
    return lambda size, beta, rng: np.broadcast_to(values, size)


@pytest.mark.parametrize(("beta", "skew"), [(1.5, 0.0), (0.8, 0.7), (1.0, -0.6), (1.4, 0.9), (2.0, 0.0)])
def test_two_long_steps_have_the_law_of_a_fine_euler_scheme(beta, skew):
    """The fine increments follow Nolan's characteristic function, with SciPy's draws."""
    paths, steps, rng = 6000, 100, np.random.default_rng(1)
    dt, y = 2 / steps, np.full(paths, 1.0 - 0.5 * COLUMNS["z"](0))
    # SciPy's S1 draws, moved to J over dt.
    draws = stats.levy_stable.rvs(beta, skew, size=(steps, paths), random_state=rng) * dt ** (1 / beta)
    draws += skew * dt * (2 / np.pi * np.log(dt) if beta == 1 else -np.tan(np.pi * beta / 2))
    for t, draw in zip((np.arange(steps) + 0.5) * dt, draws, strict=True):
        y += (2 - t / 2 - (1.5 + COLUMNS["u"](t)) * y) * dt + 0.7 * np.exp(0.8 * COLUMNS["v"](t)) * draw
    y += 0.5 * COLUMNS["z"](2)

    def pvalue(**changes):
        theta = {**VALUES, "beta": beta, **({"skew": skew} if skew else {}), **changes}
        model = so.Model(**LISTS, skewed=bool(skew))
        exact = Simulator(theta, None, 1.0, COVARIATES, 1.0, model=model, times=[0, 0.7, 2], columns=COLUMNS)
        return stats.ks_2samp(y, exact.draw_from(rng, 40_000).y[:, -1]).pvalue

    assert pvalue() > 0.001
    assert pvalue(sigma_v=0.3) < 1e-4


@pytest.mark.parametrize("rate", [-2.0, 0.0, 3.0, 5000.0])
def test_a_step_against_scipys_quadrature(rate):
    def jumpy(t):
        return np.where(t > 0.37, 1.0, -0.5) + t

    model, theta = (
        so.Model(reversion=["t"], scale=["v"]),
        so.Parameters(rate, [2.0], 1.3, 0.7, lam_t=1.0, sigma_v=0.8),
    )

    def integral(function, power):
        def weighted(t):
            return (np.exp(-rate * (1 - t) - (1 - t * t) / 2) * function(t)) ** power

        return integrate.quad(weighted, 0, 1, points=[0.37, 0.99, 0.999], epsabs=0, epsrel=1e-13, limit=200)[
            0
        ]

    def end(y0, shock):
        return so.simulate(
            theta, 1, 1.0, ["trend"], y0, model=model, columns={"v": jumpy}, noise=shocks(shock)
        ).y[1]

    assert end(0, 0) == pytest.approx(integral(lambda t: 2 * t, 1), rel=1e-10)
    assert end(1, 0) - end(0, 0) == pytest.approx(np.exp(-rate - 0.5), rel=1e-10)
    scale = integral(lambda t: 0.7 * np.exp(0.8 * jumpy(t)), 1.3) ** (1 / 1.3)
    assert end(0, 1) - end(0, 0) == pytest.approx(scale, rel=1e-10)


def held_case(beta, skewed, volatility, times=UNEVEN):
    """With a value for each time, simulation and likelihood hold the same coefficients."""
    rng = np.random.default_rng(2)
    model = so.Model(**LISTS, skewed=skewed, volatility="score" if volatility else None)
    theta = {**VALUES, "beta": beta}
    theta |= ({"skew": 0.6} if skewed else {}) | ({"keep": 0.8, "gain": 0.2} if volatility else {})
    eps, columns = rng.standard_t(2, len(times) - 1), {name: rng.normal(size=len(times)) for name in "uvz"}
    covariates = ["constant", rng.normal(size=len(times))]
    path = so.simulate(
        theta, None, 1.0, covariates, 1.0, model=model, times=times, columns=columns, noise=shocks(eps)
    )
    return model, model.at(theta)[1], path, eps


@given(st.sampled_from([0.9, 1.0, 1.00005, 1.0002, 1.7]), st.booleans(), st.booleans())
def test_the_likelihood_finds_the_shocks_that_made_the_path(beta, skewed, volatility):
    model, theta, path, eps = held_case(beta, skewed, volatility)
    np.testing.assert_allclose(objective_of(model, path).at(theta.to_array()).eps, eps, rtol=1e-6, atol=1e-6)


def differences(function, theta, sizes):
    def slope(step):
        return (
            8 * (function(theta + step) - function(theta - step))
            - function(theta + 2 * step)
            + function(theta - 2 * step)
        ) / 12

    return np.array([slope(step) / step.sum() for step in np.diag(sizes)])


def check_derivatives(objective, theta):
    units = np.sqrt(objective.information(theta).diagonal())
    score, hessian = objective.score_and_hessian(theta)
    np.testing.assert_allclose(
        score / units, differences(objective.value, theta, 5e-3 / units) / units, atol=2e-6
    )
    second = differences(lambda point: objective.score_and_hessian(point)[0], theta, 1e-3 / units)
    np.testing.assert_allclose(*(each / np.outer(units, units) for each in (hessian, second)), atol=1e-3)


@pytest.mark.parametrize(
    ("beta", "skewed", "volatility"),
    [(0.9, False, False), (1.0, True, False), (0.8, True, False), (1.6, False, True), (1.3, True, True)],
)
def test_derivatives_against_finite_differences(beta, skewed, volatility):
    model, theta, path, _ = held_case(beta, skewed, volatility, UNEVEN**0.5)
    check_derivatives(objective_of(model, path), theta.to_array())


@pytest.mark.parametrize("euler", [False, True])
def test_derivatives_of_own_functions(euler):
    path = so.simulate(OWN_VALUES, 80, 8.0, model=OWN, columns=COLUMNS, rng=1)
    check_derivatives(objective_of(OWN, path, euler=euler), OWN.at(OWN_VALUES)[1].to_array())


def test_the_information_is_the_variance_of_the_score():
    model, theta = (
        so.Model(scale=["trend"], skewed=True),
        so.Parameters(1, [2], 1.4, 1, skew=0.5, sigma_trend=1),
    )
    paths = Simulator(theta, 30, 10.0, model=model, columns={"trend": np.arange(31) / 30}).draw(1, range(600))
    whitened = []
    for row in range(len(paths)):
        objective = objective_of(model, paths[row])
        local, values = objective.linearise(theta.to_array()), theta.to_array()
        scores = model.law.partials(local.eps, values[theta.layout.shape]).scores(local.eps)
        score = local.mean_slopes @ scores[0] + local.log_scale_slopes @ scores[-1]
        score[theta.layout.shape] += scores[1:-1].sum(axis=1)
        # lam's slope holds Y, which has no variance.
        whitened.append(np.linalg.solve(np.linalg.cholesky(objective.information(values)[1:, 1:]), score[1:]))
    np.testing.assert_allclose(np.cov(np.transpose(whitened)), np.eye(5), atol=4.5 * np.sqrt(2.5 / 600))


def test_the_extended_model_meets_the_basic_one():
    basic, options = (
        so.Parameters(1.0, [2.0, 1.0], 1.5, 0.7),
        {"covariates": ["constant", "cosine"], "rng": 3},
    )
    path = so.simulate(basic, 200, 20.0, **options)
    model, theta = so.Model(reversion=["step"], skewed=True), {**vars(basic), "lam_step": 0.0, "skew": 0.0}
    twin = so.simulate(theta, 200, 20.0, model=model, **options)
    np.testing.assert_allclose(twin.y, path.y, rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(
        so.simulate(basic, times=5 + path.t, **options).y, path.y, rtol=1e-9, atol=1e-10
    )
    assert so.loglik(theta, twin, model=model) == pytest.approx(so.loglik(basic, path), abs=1e-6)
    assert so.loglik(basic, path.y, path.x, times=path.t) == pytest.approx(so.loglik(basic, path), abs=1e-9)


def test_the_scale_follows_the_score_of_the_last_residual():
    theta = so.Parameters(0.0, [], 1.5, 1.0, keep=0.9, gain=0.3)
    eps, v, expected = [0.3, -1e9, 0.5, 2.0, -0.1], 0.0, []
    for shock in eps:
        expected.append(np.exp(v) * shock)
        v = 0.9 * v - 0.3 * (1 + shock * so.stable.derivatives(shock, 1.5).d_y)
    path = so.simulate(theta, 5, 5.0, model=so.Model(volatility="score"), noise=shocks(eps))
    np.testing.assert_allclose(np.diff(path.y), expected, rtol=1e-5)
    assert abs(expected[2]) < 1


def test_a_stationary_start_stays_stationary_under_skew():
    theta = so.Parameters(2.0, [3.0], 1.2, 0.7, skew=0.8)
    y = Simulator(theta, 2, 4.0, y0="stationary", model=so.Model(skewed=True)).draw(1, range(4000)).y
    assert stats.ks_2samp(y[:, 0], y[:, -1]).pvalue > 0.001
    assert stats.ks_2samp(y[:, 0] + 0.1, y[:, -1]).pvalue < 0.001


def test_a_models_column_may_be_given_among_the_covariates():
    model, theta = so.Model(scale=["cosine"]), so.Parameters(1.0, [2.0], 1.5, 1.0, sigma_cosine=0.5)
    expected = so.simulate(theta, 20, model=model, rng=1).y
    for covariates in (
        ["constant", "cosine"],
        {"level": "constant", "cosine": lambda t: np.cos(2 * np.pi * t)},
    ):
        np.testing.assert_allclose(so.simulate(theta, 20, 1.0, covariates, model=model, rng=1).y, expected)
    with pytest.raises(so.InputError, match="each of the 21 times, not 20"):
        so.simulate(theta, 20, model=model, columns={"cosine": np.ones(20)})


@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
def test_a_covariate_with_a_value_for_each_time_is_held_in_the_paths_integrals_too(observe):
    model, rng = so.Model(scale=["step"]), np.random.default_rng(1)
    theta = model.at(so.Parameters(1.0, [5.0], 1.5, 0.1, sigma_step=0.5))[1]
    x, eps = rng.normal(size=41), rng.standard_t(2, 40)
    path = so.simulate(theta, 40, 10.0, [x], model=model, noise=shocks(eps))
    found = objective_of(model, path, observe).at(theta.to_array()).eps
    np.testing.assert_allclose(found, eps, atol=1e-9)


def negative(x, sigma):
    return sigma * (0.5 - x["t"])


BASIC = so.Parameters(1.0, [2.0], 1.5, 1.0)
BAD = {
    "given twice in scale": lambda: so.Model(scale=["v", "v"]),
    "list of the names": lambda: so.Model(reversion=[1]),
    "volatility must be": lambda: so.Model(volatility="garch"),
    "takes the place of scale": lambda: so.Model(c=c, scale=["v"]),
    "must name each": lambda: so.Model(a=lambda x, *rest: 0),
    "Two parameters": lambda: so.Model(a=lambda x, beta: beta),
    "keep has no effect": lambda: so.Model(volatility="score", fixed={"gain": 0}),
    "has no skew": lambda: so.Model(skewed=True, fixed={"beta": 2}),
    "beta must be from": lambda: so.Model(fixed={"beta": 2.5}),
    "no parameter 'kappa' to fix": lambda: so.simulate(BASIC, 9, model=so.Model(fixed={"kappa": 1})),
    "fixes beta at 1.2": lambda: so.simulate(BASIC, 9, model=so.Model(fixed={"beta": 1.2})),
    "lacks skew": lambda: so.simulate(BASIC, 9, model=so.Model(skewed=True)),
    "theta has skew": lambda: so.simulate(so.Parameters(1, [2], 1.5, 1, skew=0.5), 9),
    "from 0.6 to": lambda: so.simulate(
        so.Parameters(1, [2], 0.5, 1, skew=0.5), 9, model=so.Model(skewed=True)
    ),
    "needs a column 'v'": lambda: so.simulate({**vars(BASIC), "sigma_v": 1}, 9, model=so.Model(scale=["v"])),
    "c must be positive": lambda: so.simulate(BASIC, 9, model=so.Model(c=negative)),
    "raised ZeroDivisionError": lambda: so.simulate(BASIC, 9, model=so.Model(c=lambda x, sigma: 1 // 0)),
    r"times\[2\] = 1 repeats": lambda: so.simulate(BASIC, times=[0, 1, 1, 2]),
    "is earlier than": lambda: so.loglik(BASIC, [1, 2, 3], [1, 1, 1], times=[0, 2, 1]),
    "settle n and T": lambda: so.simulate(BASIC, 9, times=[0, 1, 2]),
    "'rough' needs the paper's": lambda: so.simulate(BASIC, times=[0, 1, 3], covariates="rough", kappa=0.6),
    "needs the paper's basic model": lambda: so.norming(so.Parameters(1, [2], 1.5, 1, skew=0.5), 100),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_names_its_cause(message):
    with pytest.raises(so.InputError, match=message):
        BAD[message]()
