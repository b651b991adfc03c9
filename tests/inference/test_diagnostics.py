import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import stableou as so
from stableou.inference.diagnostics import diagnose, rank_autocorrelation

CHECKS = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "model_checks.py"))


@pytest.mark.parametrize(("beta", "n"), [(0.8, 200), (1.5, 600)])
def test_pvalues_are_uniform_under_the_model_although_it_was_fitted(beta, n):
    fits = CHECKS["fits"](beta, n, 1, CHECKS["stable_noise"], 300)
    pvalues = np.array([[check.pvalue for check in fit.diagnostics().checks.values()] for fit, _ in fits])
    for level in (0.05, 0.5):
        low, high = stats.binom.interval(0.9995, len(pvalues), level)
        counts = (pvalues < level).sum(axis=0)
        assert (low <= counts).all() and (counts <= high).all(), (level, counts)


@pytest.mark.parametrize(
    ("noise", "key", "words"),
    [
        ("moving_average", "independence", "at lag 1."),
        ("spells", "clustering", "--volatility score"),
        ("skewed", "symmetry", "mostly upward"),
        ("laplace", "shape", "do not follow the fitted stable law"),
    ],
)
def test_each_departure_is_named_in_the_summary(noise, key, words):
    ((fit, _),) = CHECKS["fits"](1.5, 3000, 1, CHECKS[noise], 1)
    assert fit.diagnostics().checks[key].fails
    assert words in " ".join(fit.summary().split())


def test_tails_that_end_early_fail_the_shape_test():
    eps = so.stable.sample(1.4, 3000, 5)
    assert so.fit(eps[np.abs(eps) < 12].cumsum()).diagnostics().checks["shape"].fails


def test_symmetry_ignores_a_small_error_in_the_location():
    eps = so.stable.sample(1.5, 20_000, 2)
    z = [
        np.sqrt(diagnose(eps + shift, so.Model().law, np.array([1.5])).checks["symmetry"].statistic)
        for shift in (0.0, 0.05)
    ]
    # The shift is five standard errors of the location.
    assert z[1] == pytest.approx(z[0], abs=0.2)


def test_rank_autocorrelation_against_scipy_with_ties_and_gaps():
    rng = np.random.default_rng(3)
    series = np.round(np.convolve(rng.standard_cauchy(3000), [1, 0.5], "same"))
    present = rng.random(3000) > 0.2
    found, pairs = rank_autocorrelation(series[present], present, 2)
    for lag in (1, 2):
        both = present[lag:] & present[:-lag]
        assert pairs[lag - 1] == both.sum()
        assert found[lag - 1] == pytest.approx(
            stats.spearmanr(series[lag:][both], series[:-lag][both])[0], abs=0.01
        )


def test_short_series_have_no_diagnostics():
    fit = so.fit(so.stable.sample(1.0, 30, 1).cumsum())
    assert "no diagnostics" in fit.summary()
    with pytest.raises(so.InputError, match="need 50 transitions"):
        fit.diagnostics()


@pytest.mark.parametrize(
    ("name", "cases"), [("diagnostics", "DIAGNOSTICS"), ("constancy", "CONSTANCY"), ("models", "MODELS")]
)
def test_the_measuring_script_prints_a_row_for_each_case(name, cases, capsys):
    CHECKS["main"](name, 1)
    assert len(capsys.readouterr().out.splitlines()) == 2 + len(CHECKS[cases])


def test_measurement_noise_is_named_and_its_remedy_works():
    rng = np.random.default_rng(2)
    y = so.simulate(so.Parameters(0.01, [0.0], 1.7, 1.0), 5000, 5000.0, rng=rng).y + 2 * rng.normal(size=5001)
    fit, coarse = so.fit(y, dt=1), so.fit(y, dt=1, resample=20)
    finding = fit.diagnostics().findings[0]
    assert "measurement noise" in finding and "--resample" in finding and "--harmonics" not in finding
    assert not coarse.diagnostics().checks["independence"].fails
    assert abs(coarse.params.lam - 0.01) < 3 * coarse.stderr.lam < fit.params.lam - 0.01
    ((smoothed, _),) = CHECKS["fits"](1.5, 3000, 1, CHECKS["moving_average"], 1)
    assert "measurement noise" not in smoothed.diagnostics().findings[0]
