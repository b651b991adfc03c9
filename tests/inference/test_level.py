"""The half-life and the long-run level, against closed forms and long paths."""

import numpy as np
import pytest

import stableou as so
from stableou.inference.result import summarise

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
THETA = {"lam": 2.0, "mu": [6.0], "beta": 1.6, "sigma": 1.0}


@pytest.mark.parametrize(("interval", "test"), [("wald", "wald"), ("profile", "lr")])
def test_the_level_is_mu_over_lam_and_the_test_rejects_at_its_ends(interval, test):
    fit = so.fit(so.simulate(THETA, 500, 10.0, y0=3.0, rng=1))
    level = summarise(fit, interval=interval).long_run_level
    assert float(level) == float(fit.long_run_level) == pytest.approx(fit.params.mu[0] / fit.params.lam)
    for end in (level.lower, level.upper):
        assert fit.test(f"mu1 = {end}*lam", test).pvalue == pytest.approx(0.05, rel=1e-4)
    stored = summarise(fit, 0.5, interval).data()["long_run_level"]
    assert level.lower < stored["lower"] < stored["estimate"] == level.estimate
    assert f"Long-run level:  {level.estimate:#.4g} (" in fit.summary()


def test_with_logarithms_it_is_on_the_original_scale():
    y = so.simulate(THETA, 500, 10.0, y0=3.0, rng=1).y
    plain, logged = so.fit(y).long_run_level, so.fit(np.exp(y), log=True).long_run_level
    expected = np.exp([plain.estimate, plain.lower, plain.upper])
    assert [logged.estimate, logged.lower, logged.upper] == pytest.approx(expected)


def test_covariates_and_a_baseline_count_at_their_averages():
    model, columns = so.Model(baseline=["z"]), {"z": lambda t: 5 + np.sin(7 * t)}
    theta, covariates = THETA | {"mu": [6.0, 4.0], "baseline_z": 2.0}, ["constant", lambda t: 2 + np.cos(t)]
    path = so.simulate(theta, 2000, 200.0, covariates, 17.0, 1, model=model, columns=columns)
    level = so.fit(path, model=model).long_run_level
    assert level.estimate == pytest.approx((6 + 4 * 2) / 2 + 2 * 5, abs=3.5 * level.stderr)
    assert level.stderr < 0.1 and "at their averages" in level.meaning


@pytest.mark.parametrize(("beta", "kind", "statistic"), [(1.7, "mean", np.mean), (0.9, "median", np.median)])
def test_under_skew_it_is_that_of_a_long_path(beta, kind, statistic):
    model, theta = so.Model(skewed=True), THETA | {"beta": beta, "skew": 0.7}
    level = so.fit(so.simulate(theta, 4000, 2000.0, y0=3.0, rng=1, model=model), model=model).long_run_level
    expected = statistic(so.simulate(theta, 300_000, 3e5, y0=3.0, rng=2, model=model).y)
    assert f"the {kind} in" in level.meaning
    assert level.estimate == pytest.approx(expected, abs=3.5 * level.stderr)
    assert abs(expected - 6 / 2) > 5 * level.stderr


def test_without_clear_reversion_it_is_unbounded_or_missing():
    explosive = so.fit(so.simulate(THETA | {"lam": -5.0}, 300, rng=1))
    assert np.isnan(explosive.long_run_level.estimate) and "does not revert" in explosive.summary()
    for seed in range(10):
        walk = so.fit(so.simulate(THETA | {"lam": 0.0, "mu": [0.0]}, 300, rng=seed))
        level = walk.long_run_level
        withheld = np.isnan(level.estimate) and level.upper == -level.lower == np.inf
        assert withheld == (walk.conf_int()["lam", "lower"] <= 0)


def test_skewed_noise_in_the_symmetric_model_gives_no_level():
    model, theta = so.Model(skewed=True), THETA | {"beta": 1.4, "skew": 0.8}
    level = so.fit(so.simulate(theta, 3000, 100.0, rng=1, model=model).y).long_run_level
    assert np.isnan([level.estimate, level.lower, level.upper]).all() and "--skewed" in level.meaning


def test_a_rate_that_turns_negative_gives_no_half_life_and_no_level():
    model, theta = so.Model(reversion=["trend"]), THETA | {"lam": 40.0, "lam_trend": -44.0}
    fit = so.fit(so.simulate(theta, 1000, rng=1, model=model), model=model)
    assert fit.params.lam + fit.params.lam_trend < 0 < fit.params.lam + fit.params.lam_trend / 2
    assert np.isnan([fit.half_life, fit.long_run_level.estimate]).all()
    assert " ".join(fit.summary().split()).count("the last among them") == 2


@pytest.mark.parametrize("options", [{}, {"method": "euler"}, {"model": so.Model(reversion=["u"])}])
def test_the_half_life_comes_from_the_corrected_lam(options):
    theta, u = THETA | {"lam": 6.0, "beta": 1.9}, np.cos(np.arange(201.0))
    series = (so.simulate(theta, 200, y0=1.0, rng=seed).y for seed in range(200))
    fits = [so.fit({"y": y, "u": u}, y="y", x=[], **options) for y in series]
    plain, corrected = np.array([(fit.params.lam, fit.corrected_lam) for fit in fits]).T
    # The Monte Carlo error of each share is 0.035.
    assert abs(np.mean(corrected > 6) - 0.5) < 0.12 < np.mean(plain > 6) - 0.5
    fit = fits[int(np.argmax(plain))]
    assert fit.half_life == np.log(2) / fit.corrected_lam and "Corrected lam:" in fit.summary()
