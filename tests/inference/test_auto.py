"""The default intervals, tests and selection: that they hold their level, and the studies that measure it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import stats

import stableou as so
from stableou.inference.confidence import confidence_intervals
from stableou.inference.intervals.methods import study_estimator
from stableou.inference.intervals.wald import pvalues
from stableou.inference.result import estimation_of, summarise
from stableou.model.simulate import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
CONFIG = Path(__file__).parents[2] / "config"


def simulated(n, lam=1.0, beta=1.8, rng=1, **options):
    return so.simulate(so.Parameters(lam, [2.0], beta, 1.0), n=n, rng=rng, **options)


def most_misses(replicates, rate):
    return stats.binom.ppf(0.999, replicates, rate)


@pytest.mark.parametrize(("lam", "beta", "n"), [(0.0, 1.9, 200), (25.0, 0.8, 50)])
def test_they_cover_where_walds_do_not(lam, beta, n):
    theta, replicates = so.Parameters(lam, [0.0], beta, 1.0), 250
    paths = Simulator(theta, n, 1.0, ["constant"]).draw(2, range(replicates))
    estimators = study_estimator("mle", interval="auto", resamples=79), study_estimator("mle")
    auto, wald = (
        np.sum(
            ~(pvalues(estimator(paths, "auto", np.random.default_rng), theta.to_array())[0] > 0.05), axis=0
        )
        for estimator in estimators
    )
    assert auto.max() <= most_misses(replicates, 0.06) < wald.max()


@pytest.mark.parametrize(
    ("n", "options", "title"),
    [
        (40, {}, "calibrated"),
        (60, {}, "calibrated; for lam, corrected for the bias of lam"),
        (300, {}, "corrected for the bias of lam; for beta and sigma, likelihood ratio"),
        (20_000, {}, "corrected for the bias of lam; for beta and sigma, Wald (asymptotic)"),
        (300, {"model": so.Model(fixed={"lam": 1.0})}, "likelihood ratio"),
        (300, {"model": so.Model(reversion=["trend"])}, "calibrated; for beta and sigma, likelihood ratio"),
    ],
)
def test_the_rule(n, options, title):
    fit = so.fit(simulated(n, beta=1.6), **options)
    assert confidence_intervals(estimation_of(fit)).title == title


def test_every_view_of_a_fit_has_the_same_intervals_and_no_p_from_walds_law():
    fit = so.fit(simulated(256))
    bounds = fit.conf_int()
    assert fit.conf_int(method="wald")["lam", "lower"] > 2 and bounds["lam", "lower"] < 1
    np.testing.assert_array_equal(fit.estimates[["lower", "upper"]], bounds)
    for text in (fit.summary(), fit._repr_html_()):
        assert f"{bounds['lam', 'lower']:#.4g}" in text and "P>" not in text.replace("&gt;", ">")
    assert "P>|z|" in fit.summary(interval="wald") and not fit.warnings


def test_the_interval_of_an_effect_on_one_step_is_that_of_its_one_shock():
    path = simulated(4000, beta=1.2, T=400.0)
    fit = so.fit(path.y, {"pulse": np.arange(4001.0) == 50}, T=400.0)
    # A push of mu moves that step's end by about mu h.
    length = np.ptp(fit.conf_int()["pulse"]) * fit.dt * (1 - fit.params.lam * fit.dt / 2) / fit.scale[50]
    assert length == pytest.approx(2 * so.stable.ppf(0.975, fit.params.beta), rel=0.03)
    assert np.ptp(fit.conf_int(method="wald")["pulse"]) < 0.5 * np.ptp(fit.conf_int()["pulse"])


def test_the_intervals_hold_a_rival_peak():
    fits = (so.fit(simulated(300, 150.0, 1.0, seed)) for seed in range(150))
    rivals = [
        (fit, peak)
        for fit in fits
        for peak in estimation_of(fit).likelihood.peaks[1:]
        if estimation_of(fit).likelihood.ratio(peak) < 3.8
    ]
    assert rivals
    for fit, peak in rivals:
        assert fit.conf_int()["lam", "lower"] < peak.theta[0] < fit.conf_int()["lam", "upper"]


def test_gaussian_noise_with_no_memory_leaves_lam_unbounded():
    model = so.Model(fixed={"beta": 2})
    fits = [so.fit(simulated(500, 10.0, 2, seed, T=500.0, model=model), model=model) for seed in range(20)]
    usable = [fit for fit in fits if fit.usable]
    # The default takes the corrected interval for lam, and then searches long for the ends of sigma's.
    assert all(confidence_intervals(estimation_of(fit)).title.startswith("corrected") for fit in usable)
    uppers = [fit.conf_int(method="corrected")["lam", "upper"] for fit in usable]
    assert len(uppers) >= 5 and np.isfinite(uppers).sum() <= 2


def test_a_random_walk_with_a_trend_seldom_gets_a_bounded_half_life_or_keeps_the_trend():
    walks = np.random.default_rng(4).normal(size=(80, 150)).cumsum(axis=1)
    fits = [so.fit(walk, trend=True, model=so.Model(fixed={"beta": 2})) for walk in walks]
    assert sum(fit.conf_int()["lam", "lower"] > 0 for fit in fits) <= most_misses(80, 0.025)
    selections = [fit.select("bic") for fit in fits]
    most = most_misses(80, stats.chi2.sf(np.log(149), 1))
    assert sum("trend" in found.selected for found in selections) <= most
    assert sum(found.steps[0].without == () for found in selections) > most


@pytest.mark.parametrize(("restrictions", "n"), [("lam = 0, beta = 1.9", 100), ("beta = 1.9*sigma", 60)])
def test_joint_and_linked_restrictions_hold_their_size_and_have_one_answer(restrictions, n):
    fits = [so.fit(so.simulate(so.Parameters(0.0, [0.0], 1.9, 1.0), n, rng=seed)) for seed in range(120)]
    found = [fit.test(restrictions, resamples=39) for fit in fits]
    assert sum(test.pvalue <= 0.05 for test in found) <= most_misses(120, 0.05)
    assert found[0].method == "calibrated" and found[0] == fits[0].test(restrictions, resamples=39)
    assert fits[0].test(restrictions.replace("1.9", "0.5"), resamples=39).pvalue <= 0.05


def test_a_simulated_path_keeps_its_own_covariates():
    path = so.simulate(so.Parameters(1.0, [], 1.8, 1.0), n=256, T=5.0, rng=1)
    assert so.fit(path).names == ["lam", "beta", "sigma"]
    assert so.fit(path, intercept=True).names == so.fit(path.y).names == ["lam", "intercept", "beta", "sigma"]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024-03-28", periods=201, freq="h", tz="Europe/Berlin"),
        pd.date_range("2000-01-01", periods=201, freq="MS"),
        pd.Index(1800.0 + np.arange(201) / 4),
    ],
)
def test_residuals_fitted_values_and_scale_carry_the_datas_labels(index):
    y = pd.Series(simulated(200, 20.0).y, index)
    fit = so.fit(y)
    assert fit.residuals.index.tolist() == index[1:].tolist()
    np.testing.assert_allclose(fit.fitted_values + fit.scale * fit.residuals, y.iloc[1:])
    decay = np.exp(-fit.params.lam * fit.dt)
    expected = decay * y.iloc[:-1] + (1 - decay) * fit.params.mu[0] / fit.params.lam
    np.testing.assert_allclose(fit.fitted_values, expected, atol=1e-12)
    assert isinstance(so.fit(y.to_numpy()).fitted_values, np.ndarray)


@pytest.mark.parametrize("name", ["calibration", "testing"])
def test_small_twins_of_the_shipped_studies(name, tmp_path):
    study = yaml.safe_load((CONFIG / f"{name}.yaml").read_text())
    for grid in study["grid"]:
        # One cell's size and index are enough to run each grid's model, covariates and estimators.
        grid |= {key: np.ravel(grid[key]).tolist()[0] for key in ("beta", "n") if key in grid}
        grid |= {"replicates": 1, "lam": 1, "exclude": []}
    shutil.copy(CONFIG / f"{name}.py", tmp_path)
    (tmp_path / "study.yaml").write_text(
        yaml.safe_dump(study | {"report": {"figures": "none", "tables": False}})
    )
    found = so.run_study(tmp_path / "study.yaml", out=tmp_path / "out", cores=1).replicates
    ran = (found.status >= 0) & (found.status < 32)
    assert (ran.sum("replicate") == found.planned).all()
    if name == "calibration":
        tested = np.isfinite(found.pvalue).sum("parameter") >= 3
        assert tested.sel(estimator="auto").equals(ran.sel(estimator="auto"))
    else:
        assert (np.isfinite(found.extra_value).sum("extra") >= 3).equals(ran)


def test_an_estimate_at_the_edge_of_its_range_has_no_standard_error():
    model = so.Model(skewed=True)
    path = so.simulate(so.Parameters(100.0, [2.0], 1.3, 1.0, skew=0.99), n=400, model=model, rng=1)
    fit = so.fit(path, model=model)
    assert fit.params.skew == 0.99
    assert fit.estimates["stderr"].isna().tolist() == [name == "skew" for name in fit.names]
    stored = summarise(fit, interval="wald").data()["estimates"]
    assert [row["stderr"] for row in stored.values()] == fit.stderr.to_array().tolist()
