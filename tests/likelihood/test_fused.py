"""The compiled passes of the extended models, over several chunks, against plain formulas."""

import mpmath
import numpy as np
import pytest

import stableou as so
from stableou.likelihood.constraint import Constraint
from stableou.likelihood.fused import FusedObjective
from stableou.likelihood.loglik import objective_of
from stableou.likelihood.objective import Objective
from stableou.model.law import SKEWED, SYMMETRIC
from stableou.model.piecewise_kernels import fill_log_etas
from stableou.model.volatility import Volatility


def c(x, sigma=1.0, swing=0.1):
    return sigma * np.exp(swing * np.sin(x["t"]))


MODELS = {
    "scale": (so.Model(scale=["trend"]), {"sigma_trend": 0.8}),
    "reversion": (so.Model(reversion=["cosine"]), {"lam_cosine": 1.0}),
    "baseline": (so.Model(baseline=["cosine"]), {"baseline_cosine": 3.0}),
    "known": (so.Model(scale=["trend"], fixed={"lam": 2.0, "sigma": 0.7}), {"sigma_trend": 0.8}),
    "own": (so.Model(c=c), {"swing": 0.5}),
}


def case(name, uneven, n=700, beta=1.4, h=0.15):
    """With uneven times, lam h lies on both sides of where its series ends."""
    model, more = MODELS[name]
    model, theta = model.at({"lam": 2.0, "mu": [1.0], "beta": beta, "sigma": 0.7, **more})
    times = np.append(0, np.random.default_rng(1).exponential(h, n).cumsum())
    grid = {"times": times} if uneven else {"n": n, "T": n * h}
    return model, theta.to_array(), so.simulate(theta, **grid, model=model, rng=2)


def assert_information_is_the_sum_over_the_steps(objective, theta):
    local, shape = objective.linearise(theta), objective.layout.shape
    slopes = np.zeros((3, *local.mean_slopes.shape))
    slopes[0], slopes[1, shape], slopes[2] = local.mean_slopes, 1.0, local.log_scale_slopes
    expected = np.einsum("apj,ab,bqj->pq", slopes, objective.law.information(theta[shape]), slopes)
    np.testing.assert_allclose(objective.information(theta), expected, rtol=1e-9, atol=1e-9)


def test_log_eta_against_arbitrary_precision():
    sizes = np.array([1e-9, 1e-3, 0.1, 0.4999, 0.5, 0.7, 3.0, 40.0, 800.0, 1e6])
    x, found = np.concatenate([sizes, -sizes]), np.empty((2, 20))
    fill_log_etas(x, 1.0, *found)
    with mpmath.workdps(60):
        exact = [(mpmath.log(-mpmath.expm1(-v) / v), 1 / mpmath.expm1(v) - 1 / v) for v in map(mpmath.mpf, x)]
    np.testing.assert_allclose(found.T, np.array(exact, float), rtol=1e-14)


@pytest.mark.parametrize("euler", [False, True])
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_fused_pass_against_differences_and_the_general_code(name, uneven, euler):
    model, theta, path = case(name, uneven)
    fused = objective_of(model, path, euler=euler)
    general, free = Objective(path, fused.law, fused.dynamics), Constraint.holding(fused.layout, {})
    assert isinstance(fused, FusedObjective)
    chart = fused.chart(theta, free)
    (value, length, sums), (_, plain_length, plain) = fused.sums(theta, chart), general.sums(theta, chart)
    assert (value, length) == pytest.approx((fused.value(theta), plain_length), rel=1e-12)
    for found, expected in zip(sums, plain, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)
    for i, step in enumerate(1e-6 * np.eye(len(chart.origin))):
        up, down = (fused.value(chart.theta(chart.origin + sign * step)) for sign in (1, -1))
        assert sums.score[i] == pytest.approx((up - down) / 2e-6, abs=1e-3)

    assert_information_is_the_sum_over_the_steps(fused, theta)


@pytest.mark.parametrize(("place", "value"), [("lam", -1e4), ("sigma_trend", -1e4), ("sigma_trend", np.nan)])
def test_an_overflow_gives_no_value(place, value):
    model, theta, path = case("scale", False)
    objective = objective_of(model, path)
    free = Constraint.holding(objective.layout, {})
    chart = objective.chart(theta, free)
    theta[objective.layout.place(place)] = value
    assert objective.sums(theta, chart) is None


@pytest.mark.parametrize(("beta", "h"), [(0.8, 0.01), (1.5, 0.01), (1.5, 0.7)])
@pytest.mark.parametrize("name", ["scale", "reversion", "own"])
def test_a_long_series_is_fitted_from_its_sample_to_the_maximum_near_the_truth(name, beta, h):
    model, theta, path = case(name, True, 9000, beta, h)
    objective, fit = objective_of(model, path), so.fit(path, model=model)
    assert len(objective.sample) == 4500
    np.testing.assert_array_equal(
        objective.outline(theta).log_scale_slopes,
        objective.linearise(theta).log_scale_slopes[:, objective.sample],
    )
    assert_information_is_the_sum_over_the_steps(objective, theta)
    top = objective.maximise(objective.at(theta), Constraint.holding(objective.layout, {}), 1e-6)
    assert (np.abs(fit.params.to_array() - top.theta) < 1e-4 * np.sqrt(np.diag(fit.cov))).all()


@pytest.mark.parametrize(
    ("law", "shape", "gain"),
    [
        (SYMMETRIC, [1.5], 0.1),
        (SYMMETRIC, [1.999], 0.3),
        (SKEWED, [1.0, 0.99], 0.5),
        (SKEWED, [0.7, -0.9], 0.3),
    ],
)
def test_each_step_of_the_filter_obeys_the_recursion(law, shape, gain):
    """With skew the recursion magnifies errors a thousandfold, and is followed in stretches."""
    volatility = Volatility(law, shape := np.array(shape), 0.9, gain)
    shocks = law.draw((1, 1500), shape, np.random.default_rng(1))
    errors = np.append(shocks * np.exp(volatility.along(shocks)), [0.0, 1e-30, -1e30])
    v = volatility.filtered(errors)
    eps = errors * np.exp(-v[:-1])
    np.testing.assert_allclose(
        v[1:], 0.9 * v[:-1] - gain * (1 + eps * law.partials(eps, shape).d_y), rtol=0, atol=1e-8
    )


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
@pytest.mark.parametrize(("lam", "beta", "n", "seed"), [(20.0, 1.5, 100, 6), (6.0, 1.8, 1000, 23)])
def test_a_nearly_white_series_keeps_its_maximum_when_beta_is_fixed_there(lam, beta, n, seed):
    """On these LAD runs off to lam = infinity."""
    path = so.simulate(so.Parameters(lam, [1.0], beta, 1.0), n=n, T=float(n), rng=seed)
    free = so.fit(path).params
    assert so.fit(path, model=so.Model(fixed={"beta": free.beta})).params.lam == pytest.approx(
        free.lam, abs=1e-3
    )


def test_a_kept_result_is_right_when_another_thread_replaces_it_meanwhile():
    model, theta, path = case("scale", False, n=40)
    objective = objective_of(model, path)

    class Interrupted(dict):
        """Another caller gets its turn just after the first has looked."""

        def get(self, *arguments):
            found, objective._kept = super().get(*arguments), dict(self)
            objective.linearise(theta + 0.1)
            return found

    wanted = objective.linearise(theta).eps
    objective._kept = Interrupted(objective._kept)
    np.testing.assert_array_equal(objective.linearise(theta).eps, wanted)
