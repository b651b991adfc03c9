"""Tests of restrictions and selection, as a user calls them, against refits of the smaller models."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, norm

import stableou as so
from stableou.inference import selection


@pytest.fixture(scope="module")
def data():
    waves = [{"name": "cosine", "cycles": cycles} for cycles in (3, 11, 17, 29)]
    theta = so.Parameters(0.5, [2.0, 1.0, 1.0, 0.0, 0.0], 1.5, 1.0)
    path = so.simulate(theta, n=500, T=250.0, covariates=["constant", *waves], rng=1)
    return path.y, pd.DataFrame(path.x[:, 1:], columns=list("abcd"))


@pytest.fixture(scope="module")
def fit(data):
    return so.fit(*data, T=250.0)


def test_the_ratio_is_that_of_two_fits(data, fit):
    y, x = data
    smaller = so.fit(y, pd.DataFrame({"both": x.a + x.b, "d": x.d}), T=250.0)
    ratio, found = 2 * (fit.loglik - smaller.loglik), fit.test("a = b, c = 0", method="lr")
    assert (found.statistic, found.df, found.pvalue) == pytest.approx((ratio, 2, chi2.sf(ratio, 2)), rel=1e-5)
    assert str(found).startswith("Likelihood-ratio test of a - b = 0, c = 0: p = ")


@pytest.mark.parametrize(
    ("text", "held"), [("beta = 1.4*sigma", "beta = 1.4*{0}"), ("lam = sigma/2", "lam = {0}/2")]
)
def test_the_ratio_of_a_link_to_the_noise_is_the_least_over_its_values(fit, text, held):
    ratios = [
        fit.test(f"{held.format(value)}, sigma = {value}", "lr").statistic
        for value in np.arange(0.9, 1.2, 0.004)
    ]
    assert fit.test(text, "lr").statistic == pytest.approx(min(ratios), abs=0.01)


def test_walds_statistic(fit):
    matrix, values = np.array([[1, 0, 0, 0, 0, 0, 1, 0], [0, 0, 1, -1, 0, 0, 0, 0]]), [2, 0]
    errors = matrix @ fit.params.to_array() - values
    expected = errors @ np.linalg.solve(matrix @ np.asarray(fit.cov) @ matrix.T, errors)
    assert fit.test((matrix, values), "wald").statistic == pytest.approx(expected)


@pytest.mark.parametrize(("method", "interval"), [("wald", "wald"), ("lr", "profile")])
def test_each_interval_ends_where_its_test_starts_to_reject(fit, method, interval):
    for name, (_, upper) in zip(fit.names, np.asarray(fit.conf_int(0.9, method=interval)), strict=True):
        assert fit.test(f"{name} = {upper}", method=method).pvalue == pytest.approx(0.1, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    ["c = d = 0", "lam = 0.5, a = b", "intercept = 4*lam", "beta = 1.5, sigma = 1", "lam = 0.5, beta = 1.5"],
)
def test_far_from_a_unit_root_resampling_agrees_with_chi_square(fit, text):
    calibrated = fit.test(text, rng=1, resamples=1999)
    assert calibrated.method == "calibrated"
    # Rao's statistic and the ratio differ a little in a sample. This is in standard errors.
    assert norm.isf(calibrated.pvalue / 2) == pytest.approx(
        norm.isf(fit.test(text, "lr").pvalue / 2), abs=0.3
    )


def test_a_false_unit_root_gets_the_least_pvalue(fit):
    found = fit.test("lam = 0", rng=1)
    assert found.pvalue == 1 / 400 and "least p-value" in found.note


@pytest.mark.parametrize(
    ("text", "method", "message"),
    [
        ("beta + sigma = -1", "lr", "within their ranges"),
        ("beta = 2", None, "beta must be from"),
        ("sigma = 0", "wald", "sigma must be positive"),
        ("lam = 0", "score", "must be one of"),
    ],
)
def test_a_test_that_does_not_apply_is_refused(fit, text, method, message):
    with pytest.raises(so.InputError, match=message):
        fit.test(text, method=method)


@pytest.mark.parametrize(("criterion", "penalty"), [("aic", 2), ("bic", np.log(500))])
def test_criteria_are_those_of_the_refitted_subsets(data, fit, criterion, penalty):
    y, x = data
    found = {step.without: step.value for step in fit.select(criterion).steps}
    assert len(found) == 16
    for without in (out for size in range(4) for out in combinations("abcd", size)):
        loglik = so.fit(y, x.drop(columns=list(without)), T=250.0).loglik
        assert found[without] == pytest.approx(penalty * (8 - len(without)) - 2 * loglik, abs=1e-4)


@pytest.mark.parametrize(("criterion", "most"), [("bic", 8), ("bic", 2), ("calibrated", 8)])
def test_the_true_covariates_are_found(fit, criterion, most, monkeypatch):
    monkeypatch.setattr(selection, "MOST_FOR_ALL_SUBSETS", most)
    # c and d are jointly significant at 3% in this sample, by chance.
    found = fit.select(criterion, level=0.995, rng=1)
    assert (found.selected, found.dropped) == (("intercept", "a", "b"), ("c", "d"))
    assert "Dropped: c, d." in str(found)


def test_kept_and_grouped_covariates(fit):
    assert fit.select(keep=["intercept", "c"]).dropped == ("d",)
    assert fit.select(groups={"pair": ["a", "d"]}).dropped == ("c",)
    assert fit.select("calibrated", keep=fit.names[1:-2], rng=1).dropped == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "cp"}, "criterion must be"),
        ({"keep": ["e"]}, "no covariate 'e'"),
        ({"groups": {"one": ["a"], "two": ["a", "b"]}}, "listed twice"),
        ({"groups": {"a": ["b", "c"]}}, "name of a covariate"),
        ({"groups": ["a", "b"]}, "groups must map"),
    ],
)
def test_bad_selections_are_named(fit, options, message):
    with pytest.raises(so.InputError, match=message):
        fit.select(**options)


@pytest.mark.parametrize("resamples", [-1, "many"])
def test_bad_resamples(fit, resamples):
    with pytest.raises(so.InputError, match="resamples must be"):
        fit.test(resamples=resamples)


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_a_high_level_gets_the_resamples_that_it_needs(data):
    fit = so.fit(data[0][:60], data[1][["a"]].iloc[:60], dt=0.5)
    lower = fit.conf_int(0.996, "calibrated", rng=1, resamples=499)["beta", "lower"]
    assert f"{lower:#.4g}" in fit.summary(0.996, "calibrated", rng=1)
    assert fit.select("calibrated", level=0.996, rng=1).steps[0].value >= 1 / 500
