"""`mle` and `euler` in extended models, on uneven times, and with known parameters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from statsmodels.tsa.ar_model import AutoReg

import stableou as so
from stableou.estimators.registry import builtin
from stableou.estimators.status import Status, usable
from stableou.likelihood.loglik import objective_of
from stableou.model.simulate import Simulator
from stableou.theory.information import bound

BASIC = so.Parameters(1.0, [2.0], 1.5, 1.0)
MILLIONFOLD = np.append(0, np.cumsum(10 ** np.random.default_rng(0).uniform(-6, 0, 600)))
LOAD = np.random.default_rng(1).normal(size=601)
OWN = so.Model(
    a=lambda x, lam: -lam,
    b=lambda x, lam, level=0.0: lam * level,
    c=lambda x, sigma, share=0.5: sigma * np.sqrt(1 + share * x["z"] ** 2),
)
CASES = {
    "lists": (
        so.Model(reversion=["trend"], scale=["step"], baseline=["z"]),
        {"lam_trend": 1, "sigma_step": 1, "baseline_z": 3},
    ),
    "uneven": (so.Model(), {}),
    "skewed": (so.Model(skewed=True), {"skew": 0.6}),
    "volatility": (so.Model(volatility="score"), {"keep": 0.8, "gain": 0.2}),
    "fixed": (so.Model(fixed={"sigma": 1.0, "mu": [2.0]}), {}),
    "own": (OWN, {"mu": [], "level": 2.0, "share": 2.0}),
}


def drawn(name, replicates):
    model, more = CASES[name]
    times = MILLIONFOLD if name == "uneven" else None
    simulator = Simulator(
        vars(BASIC) | more,
        600,
        1.0 if times is not None else 120.0,
        model=model,
        times=times,
        columns={"z": LOAD},
    )
    return model, simulator.theta.to_array(), simulator.draw(1, range(replicates))


@pytest.mark.parametrize("name", CASES)
def test_scipy_finds_nothing_higher_near_the_maximum(name):
    model, _, paths = drawn(name, 1)
    found, objective = builtin("mle", model=model)(paths), objective_of(model, paths[0])
    free = found.layout.free
    root = np.zeros((len(free), free.sum()))
    root[free] = np.linalg.cholesky(found.cov[0][np.ix_(free, free)])
    peer = optimize.minimize(lambda z: -objective.value(found.values[0] + root @ z), np.full(free.sum(), 0.3))
    assert np.abs(peer.x).max() < 1e-3


@pytest.mark.parametrize("name", CASES)
def test_studentised_errors_are_standard_normal(name):
    model, truth, paths = drawn(name, 60)
    found = builtin("mle", model=model)(paths)
    assert (found.status == Status.OK).all()
    z = ((found.values - truth) / found.stderr)[:, found.layout.free]
    assert stats.binomtest(int((np.abs(z) < 1.96).sum()), z.size, 0.95).pvalue > 1e-4
    assert np.abs(np.median(z, axis=0)).max() < 0.6
    ratios = np.median(
        found.stderr / bound(so.Parameters.from_array(truth, found.layout), paths, model), axis=0
    )
    np.testing.assert_allclose(ratios[found.layout.free], 1, atol=0.1)


def test_skew_does_not_bias_the_start():
    model, theta = so.Model(skewed=True), so.Parameters(10.0, [2.0], 1.2, 1.0, skew=0.7)
    truth, paths = theta.to_array(), Simulator(theta, 2000, 4.0, model=model).draw(1, range(40))
    found = builtin("mle", model=model)(paths, trace=True)
    starts = (found.trace[:, 0] - truth) / found.stderr
    assert np.abs(np.median(starts, axis=0)).max() < 0.8
    ignored = builtin("mle")(paths)
    assert abs(np.median((ignored.values[:, 1] - 2) / ignored.stderr[:, 1])) > 2


def test_beta_2_is_statsmodels_autoregression():
    path = so.simulate(so.Parameters(0.8, [2.0], 2.0, 0.7), 500, 250.0, rng=1)
    fit, peer = so.fit(path.y, T=250.0, model=so.Model(fixed={"beta": 2})), AutoReg(path.y, 1).fit()
    (constant, slope), lam = peer.params, -np.log(peer.params[1]) / 0.5
    sigma = np.sqrt(peer.sigma2 * lam / (1 - slope**2))
    np.testing.assert_allclose(
        fit.params.to_array(), [lam, constant * lam / (1 - slope), 2, sigma], rtol=1e-6
    )
    assert fit.loglik == pytest.approx(peer.llf)
    assert fit.aic == pytest.approx(peer.aic)
    assert fit.stderr.lam == pytest.approx(peer.bse[1] / slope / 0.5, rel=1e-5)
    assert np.isnan(fit.stderr.beta)


def test_knowing_beta_takes_the_logarithm_out_of_sigmas_bound():
    paths = Simulator(BASIC, 4096).draw(1, range(1))
    known = bound(BASIC, paths, so.Model(fixed={"beta": 1.5}))[0]
    assert known[3] == pytest.approx(1 / np.sqrt(4096 * so.stable.information(1.5).scale), rel=1e-3)
    assert np.isnan(known[2]) and bound(BASIC, paths)[0, 3] > 4 * known[3]


def test_euler_reads_the_same_regression_to_first_order():
    path = so.simulate(BASIC, 500, 250.0, rng=1)
    exact, euler = (so.fit(path, method=method) for method in ("mle", "euler"))
    assert euler.params.lam == pytest.approx(-np.expm1(-exact.params.lam * 0.5) / 0.5)
    assert euler.loglik == pytest.approx(exact.loglik)
    general = so.fit(path, method="euler", model=so.Model(fixed={"beta": euler.params.beta}))
    np.testing.assert_allclose(general.params.to_array(), euler.params.to_array(), rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (so.Model(scale=["one"]), "sigma_one has the same effect as sigma, as when a column is constant"),
        (so.Model(reversion=["z", "twice"]), "lam_twice has the same effect as lam_z"),
        (so.Model(baseline=["one"]), "baseline_one has the same effect as intercept"),
        (so.Model(c=lambda x, sigma, idle: sigma), "idle has no effect"),
        (so.Model(c=lambda x, sigma: sigma * x["z"]), "c must be positive"),
        (so.Model(fixed={"load": 1}), "no parameter 'load' to fix"),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(model, message):
    frame = pd.DataFrame({"y": so.simulate(BASIC, 600, rng=1).y, "z": LOAD, "twice": 2 * LOAD, "one": 1.0})
    with pytest.raises(so.InputError, match=message):
        so.fit(frame, y="y", model=model)


def test_a_trend_in_the_baseline_is_a_trend_in_the_drift():
    y = so.simulate(so.Parameters(0.4, [2.0, 30.0], 1.4, 1.0), 256, 300.0, ["constant", "trend"], rng=5).y
    level, drift = so.fit(y, dt=1.0, model=so.Model(baseline=["trend"])), so.fit(y, dt=1.0, trend=True)
    assert level.loglik == pytest.approx(drift.loglik)
    assert level.params.baseline_trend == pytest.approx(drift.params.mu[1] / drift.params.lam)


@pytest.mark.parametrize(("unit", "origin"), [(1e-30, 0.0), (1.0, 1e9)])
def test_units_and_origin_do_not_matter(unit, origin):
    y, model = so.simulate(BASIC, 600, 100.0, rng=2).y, so.Model(skewed=True, scale=["trend"])
    plain, moved = (so.fit(series, T=100.0, model=model).estimates for series in (y, y * unit + origin))
    rows = ["lam", "beta", "skew", "sigma_trend"]
    assert (np.abs(moved - plain).loc[rows].max(axis=1) < 1e-3 * plain.stderr[rows]).all()


def test_an_alternating_series_has_no_lam_in_any_model():
    paths = so.Path(np.diff(so.stable.sample(1.5, 302, rng=1)), np.ones((301, 1)), 1.0).batch()
    for model in (so.Model(skewed=True), so.Model(fixed={"beta": 1.5})):
        assert builtin("mle", model=model)(paths).status[0] == Status.NEGATIVE_AUTOREGRESSION


@given(st.sampled_from(list(CASES)), st.integers(0, 10**6), st.sampled_from([0.0, 1e-150, 1.0, 1e150]))
def test_no_path_makes_the_fit_raise(name, seed, unit):
    rng, model = np.random.default_rng(seed), CASES[name][0]
    y = np.round(rng.standard_cauchy(31) ** rng.integers(1, 6), rng.integers(-1, 9)) * unit
    columns = {column: rng.normal(size=31) for column in model.columns}
    times = np.append(0, np.cumsum(rng.exponential(size=30) ** 3)) if name == "uneven" else None
    path = so.Path(
        np.cumsum(y) if seed % 2 else y, np.ones((31, int(not model.b))), 1.0, times=times, columns=columns
    )
    found = builtin("mle", model=model)(path.batch())
    assert np.isfinite(found.values).all() == usable(found.status[0])


def test_a_covariate_is_fixed_by_its_name():
    frame = pd.DataFrame({"y": so.simulate(BASIC, 600, 60.0, rng=1).y, "z": LOAD})
    held, without = so.fit(frame, y="y", x=["z"], model=so.Model(fixed={"z": 0})), so.fit(frame, y="y")
    pd.testing.assert_frame_equal(held.estimates.drop("z"), without.estimates, rtol=1e-5)
    assert held.bic == pytest.approx(without.bic)


@pytest.mark.parametrize("method", ["preliminary", "kstep", "scoring", "least-squares"])
def test_the_papers_estimators_say_that_they_need_its_model(method):
    with pytest.raises(so.InputError, match="needs the paper's basic model"):
        builtin(method, model=so.Model(skewed=True))
    with pytest.raises(so.InputError, match="needs evenly spaced times"):
        so.fit(so.simulate(BASIC, times=MILLIONFOLD, rng=1), method=method)


def test_a_scale_below_the_range_of_doubles_says_so():
    paths = Simulator(so.Parameters(1.0, [0.0], 1.5, 1e-200), 100).draw(1, range(2))
    for estimator in (builtin("mle"), builtin("kstep"), builtin("mle", fixed={"beta": 1.5})):
        assert "range of doubles" in Status(estimator(paths).status[0]).meaning
