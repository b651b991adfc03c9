"""The corrected intervals: against their matrix formula, and by their coverage."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import stableou as so
from stableou.inference.intervals.methods import study_estimator
from stableou.inference.intervals.wald import pvalues
from stableou.inference.result import estimation_of
from stableou.model.simulate import Simulator

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
THETA, COVARIATES = so.Parameters(1.0, [2.0, 1.0], 1.85, 1.0), ["constant", "cosine"]


@pytest.mark.parametrize("uneven", [False, True])
def test_the_ends_solve_the_formula_with_full_matrices(uneven):
    h = np.random.default_rng(0).uniform(0.2, 1.8, 200) / 20 if uneven else np.full(200, 1 / 20)
    t = np.append(0, h.cumsum())
    design = {"times": t} if uneven else {"n": 200, "T": 10.0}
    path = so.simulate(THETA, covariates=COVARIATES, rng=1, **design)
    fit = so.fit(path)
    lam, beta, ends = fit.params.lam, fit.params.beta, fit.conf_int(0.9, "corrected")["lam"]
    scale = (-np.expm1(-lam * beta * h)) ** (1 / beta)
    slopes = estimation_of(fit).objective.linearise(fit.params.to_array()).mean_slopes[:3]
    V, e = np.linalg.qr(slopes.T)[0], fit.stderr.lam * h * np.exp(-lam * h)
    lever = np.linalg.qr(slopes[::-1].T)[0][:, -1]
    ratio = 2 * (so.stable.logpdf(0.0, beta) - so.stable.logpdf(so.stable.ppf(0.975, beta), beta))
    factor = 1 + (ratio / stats.chi2.ppf(0.95, 1) - 1) * np.sum(lever**4)

    def size(value):
        L = np.tril(np.exp(-value * np.subtract.outer(t[:-1], t[1:])), -1) * np.outer(e / scale, scale)
        M, r = V.T @ L @ V, np.sign(lam - value) * np.sqrt(fit.test(f"lam = {value}", "lr").statistic)
        w = 2 * np.trace(V.T @ L @ L @ V) - np.trace(M @ M)
        return abs(r - np.trace(M)) * np.sqrt((1 + max(w, 0)) * (1 - 3 / 200) / factor)

    for end, inwards in zip(ends, np.array([0.03, -0.03]) * fit.stderr.lam, strict=True):
        assert size(end + inwards) < stats.norm.ppf(0.95) < size(end - inwards)


def test_coverage_holds_where_walds_does_not_and_the_test_agrees_with_the_ends():
    paths, theta = Simulator(THETA, 256, 1.0, COVARIATES).draw(1, range(300)), THETA.to_array()
    estimates = study_estimator("mle", interval="corrected", interval_level=0.95)(paths, "auto", None)
    (lower, upper), covers = estimates.intervals[0.95].T, pvalues(estimates, theta)[0] > 0.05
    assert np.sum(covers != ((theta > lower.T) & (theta < upper.T))) <= 2
    fewest, most = stats.binom.ppf([0.001, 0.999], 300, [0.935, 0.975])
    assert all(fewest <= count <= most for count in covers[:, :3].sum(axis=0))
    assert np.mean(np.abs(estimates.values[:, 0] - 1) < 1.96 * estimates.stderr[:, 0]) < 0.85
    assert np.median((upper[0] - lower[0]) / estimates.stderr[:, 0]) < 1.2 * 2 * 1.96
    users = so.fit(paths[7]).conf_int(method="corrected")
    np.testing.assert_allclose(users, estimates.intervals[0.95][7], rtol=1e-4)


def test_the_noise_keeps_walds_intervals_and_the_summary_drops_the_bias():
    fit = so.fit(so.simulate(THETA, 256, covariates=COVARIATES, rng=2))
    np.testing.assert_allclose(
        fit.conf_int(method="corrected")[3:], fit.conf_int(method="wald")[3:], rtol=1e-5
    )
    assert "too short" in " ".join(fit.summary(0.95, "wald").split())
    assert "too short" not in " ".join(fit.summary(0.95, "corrected").split())


def test_white_noise_leaves_lam_unbounded():
    fit = so.fit(np.random.default_rng(3).standard_t(3, 200))
    lower, upper = fit.conf_int(method="corrected")["lam"]
    assert 0 < lower < fit.params.lam and upper == np.inf


@pytest.mark.parametrize("model", [so.Model(fixed={"lam": 1}), so.Model(reversion=["trend"])])
def test_a_model_without_one_rate_is_refused(model):
    with pytest.raises(so.InputError, match="one rate lam"):
        so.fit(so.simulate(THETA, 256, covariates=COVARIATES, rng=2), model=model).conf_int(
            method="corrected"
        )


@settings(max_examples=10, deadline=None, derandomize=True)
@given(size=st.floats(-12, 12), time=st.floats(-6, 6))
def test_the_interval_and_the_level_follow_the_units(size, time):
    y, size, time = so.simulate(THETA, 128, 20.0, COVARIATES, rng=1).y, 10**size, 10**time
    plain, scaled = so.fit(y, T=1.0), so.fit(size * y, T=time)
    expected = plain.conf_int(method="corrected")[:2] * [[1 / time], [size / time]]
    np.testing.assert_allclose(scaled.conf_int(method="corrected")[:2], expected, rtol=1e-3)
    assert scaled.long_run_level.upper / size == pytest.approx(plain.long_run_level.upper, rel=1e-3)
