"""Forecasts that allow for the error of the estimates, and those that a fit does not support."""

import runpy
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, signal, stats

import stableou as so
from stableou.inference.forecast.predictions import Mixture

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
CHANCES = np.array([0.01, 0.05, 0.5, 0.95, 0.99])


def test_bands_hold_their_level_far_ahead_of_a_short_series_where_those_at_the_estimates_do_not():
    held, count = np.zeros(2), 200
    for seed in range(count):
        y = so.simulate(so.Parameters(0.04, [0.4], 1.8, 1.0), 75, 75.0, y0="stationary", rng=seed).y
        fit = so.fit(y[:51], dt=1)
        for k, allowed in enumerate((True, False)):
            lower, upper = np.asarray(fit.forecast(25, parameter_error=allowed).interval(0.9))[-1]
            held[k] += lower <= y[-1] <= upper
    least, most = stats.binom.interval(0.999, count, 0.9)
    assert held[1] < least <= held[0] <= most


def test_bands_hold_their_level_near_a_unit_root_if_the_rate_varies():
    """With normal draws of the rate, they covered 74% here."""
    n, horizon, beta, model = 100, 50, 1.9, so.Model(reversion=["u"])
    u = np.cos(np.pi * np.arange(n + horizon + 1) / 6)
    rates, theta = 0.02 + 0.01 * u[n:-1], so.Parameters(0.02, [0.0], beta, 1.0, lam_u=0.01)
    # Y ahead is stable: what is left of each step's shock adds to the beta-th power of its scale.
    left = np.exp(np.cumsum(rates) - rates.sum())
    scale = (left**beta @ (-np.expm1(-beta * rates) / (beta * rates))) ** (1 / beta)
    held = []
    for seed in range(150):
        y = so.simulate(theta, n, float(n), model=model, columns={"u": u[: n + 1]}, rng=seed).y
        fit = so.fit(pd.DataFrame({"y": y, "u": u[: n + 1]}), y="y", dt=1, model=model)
        with suppress(so.InputError):
            band = np.asarray(fit.forecast(horizon, x=pd.DataFrame({"u": u[n + 1 :]})).interval(0.9))[-1]
            held.append(np.ptp(so.stable.cdf((band - y[-1] * np.exp(-rates.sum())) / scale, beta)))
    # The others are refused, since their fitted rate turns negative.
    assert len(held) > 100
    assert np.mean(held) == pytest.approx(0.9, abs=3.3 * stats.sem(held))


@pytest.mark.parametrize("seed", range(6))
def test_euler_s_scheme_gives_a_random_walk_the_bands_of_the_exact_one(seed):
    """With an intercept alone, the two are one model in different coordinates."""
    y = so.simulate(so.Parameters(0.0, [0.0], 1.9, 1.0), 400, 400.0, rng=seed).y
    exact, euler = (so.fit(y, dt=1, method=name).forecast(100).interval(0.9)[-1] for name in ("mle", "euler"))
    np.testing.assert_allclose(euler, exact, atol=0.02 * np.ptp(exact))


@pytest.mark.parametrize(
    ("lam", "spread", "options"),
    [(3.0, 0.0, {"model": so.Model(reversion=["u"])}), (2.0, 1.5, {"method": "euler"}), (5.0, 2.0, {})],
)
def test_with_little_memory_the_correction_and_the_bands_stay_near_the_data(lam, spread, options):
    """`spread` is that of the steps' log lengths."""
    checked = 0
    for seed in range(100):
        times = np.cumsum(np.random.default_rng(seed).lognormal(-spread / 1.5, spread, size=52))
        y = so.simulate(so.Parameters(lam, [0.0], 1.8, 1.0), times=times[:-1], rng=seed).y
        rows = {"t0": times, "y": np.append(y, np.nan), "u": np.cos(np.arange(52.0))}
        fit = so.fit(rows, y="y", x=[], time="t0", **options)
        with suppress(so.InputError):
            assert np.abs(fit.forecast().interval(0.9)).max() < 5 * np.ptp(y)
            assert abs(fit.corrected_lam - fit.params.lam) < 3 * fit.stderr.lam
            assert fit.corrected_lam > 0
            checked += 1
    assert checked > 30


def test_with_gaussian_noise_one_step_is_the_prediction_interval_of_a_regression():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(61, 4))
    x[-1] *= 3
    y = signal.lfilter([0, 1], [1, -0.5], 5 * x.sum(axis=1) + rng.normal(size=61))
    design = np.column_stack([np.ones(61), y, x])
    expected = sm.OLS(y[1:], design[:-1]).fit().get_prediction(design[-1]).conf_int(obs=True, alpha=0.1)[0]
    fit = so.fit(y, x, dt=1, model=so.Model(fixed={"beta": 2}))
    np.testing.assert_allclose(fit.forecast().interval(0.9)[0], expected, atol=0.02 * np.ptp(expected))
    assert np.ptp(fit.forecast(parameter_error=False).interval(0.9)[0]) < 0.85 * np.ptp(expected)


@pytest.mark.parametrize("spread", [0.02, 0.3, 5.0])
@pytest.mark.parametrize("skewed", [False, True])
def test_a_mixture_s_quantiles_solve_its_distribution_function(spread, skewed):
    rng, law = np.random.default_rng(2), so.Model(skewed=skewed).law
    location, scale = 100 + spread * rng.normal(size=6), np.exp(spread / 2 * rng.normal(size=6))
    shapes = np.column_stack([1.5 + min(spread, 0.2) * rng.uniform(-1, 1, 6), np.full(6, 0.7)])
    shapes = shapes[:, : len(law.slots)]

    def below(y):
        return np.mean([law.cdf((y - location[[k]]) / scale[k], shapes[k]) for k in range(6)])

    found = Mixture(location[:, np.newaxis], scale[:, np.newaxis], law, shapes).quantiles(CHANCES)[:, 0]
    for chance, quantile in zip(CHANCES, found, strict=True):
        expected = optimize.brentq(lambda y, p=chance: below(y) - p, -1e6, 1e6, xtol=1e-6)
        assert quantile - 100 == pytest.approx(expected - 100, rel=2e-3, abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"skew": 0.6}, {"keep": 0.8, "gain": 0.2}])
def test_paths_follow_the_quantiles_and_the_same_call_gives_the_same_numbers(options):
    model = so.Model(skewed="skew" in options, volatility="score" if "gain" in options else None)
    path = so.simulate(so.Parameters(0.1, [1.0], 1.6, 1.0, **options), 120, 120.0, model=model, rng=3)
    forecast, again = (so.fit(path, model=model).forecast(20) for _ in range(2))
    quantiles = np.asarray(forecast.quantiles(CHANCES))
    np.testing.assert_array_equal(quantiles, again.quantiles(CHANCES))
    below = (forecast.paths(20_000, rng=4)[:, :, np.newaxis] < quantiles).mean(axis=0)
    assert np.abs((below - CHANCES) / np.sqrt(CHANCES * (1 - CHANCES) * 6e-5)).max() < 4


def test_the_forecast_follows_the_origin_and_the_units_of_the_series():
    y = so.simulate(so.Parameters(0.1, [1.0], 1.6, 1.0), 80, 80.0, rng=5).y
    plain = np.asarray(so.fit(y, dt=1).forecast(30).quantiles(CHANCES))
    moved = np.asarray(so.fit(1e7 + 1e3 * y, dt=1e-3).forecast(30).quantiles(CHANCES))
    np.testing.assert_allclose((moved - 1e7) / 1e3, plain, atol=0.02 * np.ptp(plain[-1]))


def test_a_rate_that_turns_negative_gives_no_forecast():
    """The series always reverts, at first fast and then slowly. A line through its rates crosses zero."""
    shocks, y = so.stable.sample(1.6, 3000, rng=3), np.zeros(3000)
    for j in range(1, 3000):
        decay, level = (0.5, 0.0) if j < 1800 else (0.98, 8.0)
        y[j] = level + decay * (y[j - 1] - level) + 0.3 * shocks[j]
    fit = so.fit(y, dt=1, model=so.Model(reversion=["trend"]))
    with pytest.raises(so.InputError, match="rate of reversion varies, and is negative in step 1 "):
        fit.forecast(120)
    assert so.fit(y[2000:], dt=1).forecast(120).median[-1] == pytest.approx(8, abs=3)


def test_the_measuring_script_gives_a_row():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "forecast_coverage.py"))
    cells = script["row"](script["Design"](50, 10, 1.7, seasons=True), 3, 0)
    assert cells[3] == "trend and wave" and 50 < float(cells[4].split()[0]) < 100
