"""Intervals, tests, checks and summaries in models other than the paper's, and on uneven times."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import stableou as so
from stableou.inference.diagnostics import diagnose
from stableou.inference.intervals.calibrated import NullModel
from stableou.inference.result import estimation_of, summarise
from stableou.likelihood.loglik import objective_of

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")


def a(x, speed=5.0):
    return -speed * (1 + 0.5 * np.cos(6 * x["t"]))


def b(x, push=1.0):
    return push


def c(x, size=1.0):
    return size * (1 + x["t"])


BASIC = {"lam": 20.0, "mu": [2.0, 1.0], "beta": 1.5, "sigma": 1.0}
MODELS = {
    "known": (so.Model(fixed={"lam": 20.0, "mu2": 1.0, "beta": 1.5}), BASIC),
    "gaussian": (so.Model(fixed={"beta": 2}), BASIC | {"beta": 2}),
    "uneven": (so.Model(), BASIC),
    "varying": (
        so.Model(reversion=["cosine"], scale=["trend"], baseline=["wave"]),
        BASIC | {"lam_cosine": 3.0, "sigma_trend": 0.5, "baseline_wave": 0.3},
    ),
    "skewed": (so.Model(skewed=True), BASIC | {"skew": 0.6}),
    "volatility": (so.Model(volatility="score"), BASIC | {"keep": 0.9, "gain": 0.2}),
    "own": (so.Model(a=a, b=b, c=c), {"speed": 20.0, "push": 2.0, "beta": 1.5, "size": 1.0}),
}


def simulated(name, n=300, **changes):
    model, theta = MODELS[name]
    times = np.append(0, np.cumsum(np.random.default_rng(0).exponential(1 / n, n)))
    return so.simulate(
        theta | changes,
        covariates=None if model.b else ["constant", "cosine"],
        model=model,
        columns={"wave": lambda t: np.sin(90 * t)},
        rng=1,
        **({"times": times} if name == "uneven" else {"n": n}),
    )


@cache
def fitted(name, n=300, **changes):
    return so.fit(simulated(name, n, **changes), model=MODELS[name][0])


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize("name", MODELS)
def test_each_model_has_a_summary_intervals_and_periods(name):
    fit = fitted(name)
    free, data = fit.params.layout.free, summarise(fit, select="bic").data()
    json.dumps(data, allow_nan=False)
    assert data["fixed"] == np.array(fit.names)[~free].tolist()
    assert data["selection"]["steps"] and fit.bic in [
        pytest.approx(step["value"]) for step in data["selection"]["steps"]
    ]
    assert sum(line.split()[2:] == ["fixed"] for line in fit.summary().splitlines()) == (~free).sum()

    bounds, values = np.asarray(fit.conf_int(0.9, "profile")), fit.params.to_array()
    assert np.isnan(bounds[~free]).all()
    assert ((bounds[:, 0] <= values) & (values <= bounds[:, 1]))[free].all()
    place = np.flatnonzero(free)[0]
    assert fit.test(f"{fit.names[place]} = {bounds[place, 0]}", "lr").pvalue == pytest.approx(0.1, abs=1e-3)
    constancy = fit.periods(150).constancy(19, rng=1)
    assert 0.05 <= constancy.pvalue <= 1 and 0 < constancy.statistic < 40


def test_with_lam_known_the_calibrated_intervals_are_near_the_profile_ones():
    fit = so.fit(simulated("skewed"), model=so.Model(skewed=True, fixed={"lam": 20.0, "mu2": 1.0}))
    calibrated, profile = (fit.conf_int(0.8, kind, rng=1, resamples=99) for kind in ("calibrated", "profile"))
    # In standard errors. An end from 99 resamples has a Monte Carlo error of 0.2.
    assert np.nanmax(np.abs(calibrated - profile) / fit.stderr.to_array()[:, None]) < 0.8


@pytest.mark.parametrize("name", ["gaussian", "uneven", "varying", "skewed", "own"])
@pytest.mark.parametrize("held", [[0], [1], [0, 1]])
def test_resampled_statistics_against_paths_rebuilt_one_by_one(name, held):
    likelihood = estimation_of(fitted(name)).likelihood
    objective, model, at = likelihood.objective, fitted(name).model, likelihood.layout
    constraint = likelihood.holding({place: 0.9 * likelihood.values[place] for place in held})
    theta = likelihood.maximum(constraint).theta
    null = NullModel(objective, constraint, theta, np.eye(at.size)[held])
    shocks = null.drawn(3, np.random.default_rng(0))
    found = null.statistics(shocks, np.zeros((3, null.size)))[0]
    free = np.setdiff1d(np.flatnonzero(at.free), held)
    for y, statistic in zip(
        objective.dynamics.steps(theta).run_from(objective.path.y, shocks.eps), found, strict=True
    ):
        rebuilt = objective_of(model, replace(objective.path, y=y))
        score, information = rebuilt.score_and_hessian(theta)[0], rebuilt.information(theta)
        whole = np.flatnonzero(at.free)
        explained = score[whole] @ np.linalg.solve(information[np.ix_(whole, whole)], score[whole])
        nuisance = score[free] @ np.linalg.solve(information[np.ix_(free, free)], score[free])
        assert statistic @ statistic == pytest.approx(explained - nuisance, rel=1e-5)


def test_an_effect_on_one_transition_gets_a_bounded_interval():
    model = so.Model(baseline=["step"], fixed={"beta": 1.5})
    fit = so.fit(
        so.simulate(BASIC | {"mu": [2.0], "baseline_step": 5.0}, 200, model=model, rng=1), model=model
    )
    assert fit.test("baseline_step = 4", rng=1, resamples=99).pvalue == 0.01


def test_skew_and_gain_are_tested_against_zero():
    assert fitted("skewed", 1000).test("skew = 0", rng=1, resamples=99).pvalue <= 0.02
    assert fitted("skewed", 1000, skew=0.0).test("skew = 0", rng=1, resamples=99).pvalue > 0.05
    assert fitted("volatility", 1000).test("gain = 0", rng=1, resamples=99).pvalue <= 0.02
    assert "edge of a range" in fitted("volatility").test("gain = 0", "lr").note
    with pytest.raises(so.InputError, match="fixes beta"):
        fitted("known").test("beta = 1.4")


def test_known_and_missing_parameters_go_by_the_fits_names():
    assert "'x2': 1.0" in words(fitted("known").summary())
    with pytest.raises(so.InputError, match="fixes x2"):
        fitted("known").test("mu2 = 0")
    with pytest.raises(so.InputError, match="'speed = 0'"):
        fitted("own").test()


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("skewed", {"skew": 0.99, "beta": 1.2}, "skew (0.99) is at the edge"),
        ("skewed", {"beta": 1.999}, "skew has little meaning"),
        ("skewed", {}, "not intercept/lam"),
        ("volatility", {"gain": 0.0, "n": 1024}, "do not cluster, and keep has no meaning"),
        ("volatility", {}, "theorems do not cover a scale that follows"),
        ("uneven", {}, "(uneven, from"),
        ("varying", {}, "with cosine at 0"),
    ],
)
def test_what_the_summary_says(name, changes, expected):
    assert expected in words(fitted(name, **changes).summary())


def test_a_known_beta_gets_no_warning_about_its_edge():
    assert not any("beta" in warning for warning in fitted("gaussian").warnings)


def test_a_part_that_is_known_is_not_tested_for_constancy():
    fit = so.fit(simulated("known"), model=so.Model(fixed={"beta": 1.5, "sigma": 1}))
    constancy = fit.periods(150).constancy(19, rng=1)
    assert np.isnan(constancy.noise_pvalue) and constancy.pvalue == constancy.drift_pvalue
    assert "nan" not in str(constancy) and "1.5 (fixed)" in str(fit.periods(150))


def test_a_failed_check_names_an_option_that_is_not_yet_on():
    path = simulated("skewed", 2000)
    assert "--skewed" in so.fit(path).diagnostics().checks["symmetry"].failure
    assert so.fit(path).diagnostics().checks["symmetry"].fails
    skewed = fitted("skewed", 2000).diagnostics()
    assert not skewed.findings and not any("--skewed" in check.failure for check in skewed.checks.values())
    advice = fitted("volatility").diagnostics().checks["clustering"].failure
    assert "--scale" in advice and "--volatility" not in advice


@pytest.mark.parametrize("beta", [1.8, 2])
def test_a_wrong_known_beta_fails_the_shape_check(beta):
    shape = (
        so.fit(simulated("known", 1000), model=so.Model(fixed={"beta": beta})).diagnostics().checks["shape"]
    )
    assert shape.fails and "estimating beta" in shape.failure


@pytest.mark.parametrize(
    ("model", "shape", "known"),
    [(so.Model(skewed=True), [0.7, 0.9], [1]), (so.Model(fixed={"beta": 2}), [2.0], [0])],
)
def test_the_shape_statistic_has_the_mean_of_its_chi_square(model, shape, known):
    shape = np.array(shape)
    samples = model.law.draw((60, 600), shape, np.random.default_rng(1))
    checks = [diagnose(eps, model.law, shape, known).checks["shape"] for eps in samples]
    df = checks[0].df
    assert np.mean([check.statistic for check in checks]) == pytest.approx(df, abs=3.5 * np.sqrt(2 * df / 60))
