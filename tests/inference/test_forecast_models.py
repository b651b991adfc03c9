"""Forecasts and backtests of the extended models, against simulation and against each other."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import signal, stats

import stableou as so

N, AHEAD = 600, 6
CHANCES = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
RNG = np.random.default_rng(1)
EVEN, UNEVEN = np.arange(N + AHEAD + 1.0), np.append(0, np.cumsum(RNG.uniform(0.2, 1.8, N + AHEAD)))
Z = RNG.normal(size=len(EVEN))
BASE = {"lam": 0.3, "mu1": 1.0, "beta": 1.5, "sigma": 1.0}
WILD = {"keep": 0.9, "gain": 0.3}


def seasonal(x, size=1.0, swing=0.0):
    return size * np.exp(swing * np.cos(x["t"] / 7))


CASES = {
    "skewed": (so.Model(skewed=True), {"skew": 0.7, "beta": 1.2}, EVEN),
    "uneven": (so.Model(skewed=True), {"skew": -0.7}, UNEVEN),
    "baseline": (so.Model(baseline="z"), {"baseline_z": 4.0}, EVEN),
    "varying": (so.Model(scale="z", reversion="z"), {"sigma_z": 0.5, "lam_z": 0.1}, UNEVEN),
    "gaussian": (so.Model(fixed={"beta": 2}), {"beta": 2}, EVEN),
    "own": (so.Model(c=seasonal), {"size": 1.0, "swing": 1.0}, EVEN),
    "volatility": (so.Model(volatility="score"), WILD, EVEN),
    "all": (
        so.Model(volatility="score", skewed=True, baseline="z"),
        {**WILD, "skew": 0.5, "baseline_z": 2.0},
        UNEVEN,
    ),
}


@cache
def case(name):
    model, given, times = CASES[name]
    theta = {key: value for key, value in (BASE | given).items() if key != "sigma" or not model.c}
    y = so.simulate(theta, times=times, model=model, columns={"z": Z} if model.columns else None, rng=2).y
    frame = pd.DataFrame({"t": times, "y": y, "z": Z})
    return frame, fitted(name, frame, N)


def fitted(name, frame, last):
    """With the rows that follow, whose y is empty."""
    return so.fit(frame.assign(y=frame["y"][: last + 1]), y="y", time="t", model=CASES[name][0])


def by_hand(fit, frame, size):
    """Futures from sums of many short steps, with SciPy's draws."""
    theta, rng = dict(zip(fit.names, fit.params.to_array(), strict=True)), np.random.default_rng(3)
    beta, skew, t, z = theta["beta"], theta.get("skew", 0.0), frame["t"].to_numpy(), frame["z"].to_numpy()
    parts, level, tau = 12, theta.get("baseline_z", 0.0) * z, np.tan(np.pi * beta / 2)
    y, futures = np.full(size, frame["y"][N] - level[N]), []
    for j in range(N, N + AHEAD):
        h, lam = (t[j + 1] - t[j]) / parts, theta["lam"] + theta.get("lam_z", 0.0) * z[j]
        c = seasonal({"t": t[j]}, theta["size"], theta["swing"]) if "size" in theta else theta["sigma"]
        c *= np.exp(theta.get("sigma_z", 0.0) * z[j])
        for _ in range(parts):
            # SciPy's form is S1, in which J_1 has the location -skew tan(pi beta/2).
            jump = h ** (1 / beta) * stats.levy_stable.rvs(beta, skew, size=size, random_state=rng)
            y = np.exp(-lam * h) * y + np.exp(-lam * h / 2) * (
                theta["intercept"] * h + c * (jump - skew * tau * h)
            )
        futures.append(y + level[j + 1])
    return np.array(futures).T


def assert_holds(forecast, futures, slack=0.0):
    below = (futures[:, :, np.newaxis] < np.asarray(forecast.quantiles(CHANCES))).mean(axis=0)
    error = np.sqrt(CHANCES * (1 - CHANCES) * (1 / len(futures) + slack))
    assert np.abs((below - CHANCES) / error).max() < 4


@pytest.mark.parametrize("name", [name for name in CASES if not CASES[name][0].volatility])
def test_quantiles_against_a_fine_simulation(name):
    frame, fit = case(name)
    forecast = fit.forecast(AHEAD, parameter_error=False)
    assert not forecast.simulated
    np.testing.assert_allclose(forecast.times, frame["t"][N + 1 :])
    np.testing.assert_array_equal(forecast.median, forecast.quantiles(0.5)[:, 0])
    assert_holds(forecast, by_hand(fit, frame, 10_000))
    assert_holds(forecast, forecast.paths(10_000, rng=4))


def test_the_location_of_a_skewed_forecast_would_not_pass_for_its_median():
    fit = case("skewed")[1]
    forecast = fit.forecast(AHEAD)
    location = forecast.median - forecast.scale * so.stable.ppf(0.5, fit.params.beta, skew=fit.params.skew)
    assert (forecast.paths(10_000, rng=4) < location).mean() < 0.45


@pytest.mark.parametrize("gap", [False, True])
def test_volatility_against_its_recursion(gap):
    frame, fit = case("volatility")
    if gap:
        frame = frame.assign(y=frame["y"].drop([N - 4, 50]))
        fit = fitted("volatility", frame, N)
    lam, mu, beta, sigma, keep, gain = fit.params.to_array()
    decay, unit = np.exp(-lam), sigma * (-np.expm1(-lam * beta) / (lam * beta)) ** (1 / beta)

    def mean(y):
        return decay * y + (1 - decay) * mu / lam

    def after(v, eps):
        return keep * v - gain * (1 + eps * so.stable.derivatives(eps, beta).d_y)

    y, v = frame["y"].to_numpy(), 0.0
    for error in y[1 : N + 1] - mean(y[:N]):
        v = v if np.isnan(error) else after(v, error / unit / np.exp(v))
    assert abs(v) > 0.1
    forecast = fit.forecast(AHEAD, parameter_error=False)
    first = mean(y[N]) + unit * np.exp(v) * so.stable.ppf(CHANCES, beta)
    np.testing.assert_allclose(forecast.quantiles(CHANCES)[0], first, rtol=1e-8)

    futures = [y[N]]
    for eps in stats.levy_stable.rvs(beta, 0, size=(AHEAD, 40_000), random_state=5):
        futures.append(mean(futures[-1]) + unit * np.exp(v) * eps)
        v = after(v, eps)
    assert forecast.simulated
    assert_holds(forecast, np.array(futures[1:]).T, slack=1e-5)
    assert_holds(forecast, forecast.paths(40_000, rng=4), slack=1e-5)


def test_simulated_forecasts_repeat_and_know_their_limits():
    fit = case("all")[1]
    forecast, other = fit.forecast(3), fit.forecast(3, rng=1)
    np.testing.assert_array_equal(forecast.quantiles(), fit.forecast(3).quantiles())
    assert 0 < np.abs(forecast.median - other.median).max() < 0.03 * forecast.scale.max()
    assert_holds(forecast, forecast.paths(20_000, rng=4), slack=1e-5)
    assert fit.forecast(1).quantiles(1e-9)[0, 0] < forecast.quantiles(0.001)[0, 0]
    with pytest.raises(so.InputError, match=r"from 0\.05% to 99\.95%"):
        forecast.quantiles(1e-5)
    with pytest.raises(so.InputError, match="at most 2,000 steps"):
        case("volatility")[1].forecast(2001)


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_a_backtest_makes_the_forecasts_that_could_have_been_made(name, horizon):
    frame, fit = case(name)
    backtest = fit.backtest(start=N - 30, horizon=horizon, refit=100)
    earlier, (ours, _) = fitted(name, frame, N - 30), backtest.predictions.values()
    # The eighth forecast has the first one's estimates, and all the rows up to its own origin.
    later = earlier.apply(frame.assign(y=frame["y"][: N - 30 + 7 * horizon + 1]))
    for k, forecast in ((0, earlier.forecast(horizon)), (7, later.forecast(horizon))):
        assert backtest.times[k] == pytest.approx(forecast.times[-1])
        found = [quantile[k] for quantile in ours.quantiles([0.1, 0.5, 0.9])]
        allowed = (0.2 if forecast.simulated else 0.1) * forecast.scale[-1]
        np.testing.assert_allclose(found, forecast.quantiles([0.1, 0.5, 0.9])[-1], atol=allowed)


@pytest.mark.parametrize("horizon", [1, 2])
def test_backtests_with_everything_cover(horizon):
    backtest = case("all")[1].backtest(horizon=horizon, refit=100)
    coverage = backtest.coverage((0.5, 0.9))
    assert (np.abs(coverage["stable"] - [0.5, 0.9]) < 3.3 * coverage["stderr"]).all()
    assert backtest.loss()["difference"] < 0


def test_the_gaussian_twin_of_a_baseline_is_a_regression_with_autoregressive_errors():
    frame, fit = case("baseline")
    theirs = fit.backtest(start=500, refit=100, parameter_error=False).predictions["gaussian"]
    past = frame[:501]
    peer = sm.GLSAR(past["y"], sm.add_constant(past["z"]), rho=1).iterative_fit(50, rtol=1e-10)
    level, (rho,) = peer.params["const"] + peer.params["z"] * Z, peer.model.rho
    expected = level[501] + rho * (frame["y"][500] - level[500])
    assert theirs.median[0] == pytest.approx(expected, abs=0.02 * theirs.scale[0])
    assert theirs.scale[0] == pytest.approx(np.sqrt(peer.scale), rel=0.01)


def test_a_baseline_needs_its_column_at_the_end_of_the_last_step():
    frame, whole = case("baseline")
    fit = so.fit(frame[: N + 1], y="y", model=CASES["baseline"][0])
    with pytest.raises(so.InputError, match="1 more row of 'z'"):
        fit.forecast(3, frame[N + 1 : N + 3])
    np.testing.assert_allclose(fit.forecast(3, frame[N + 1 : N + 4]).median, whole.forecast(3).median)


def test_an_own_scale_that_turns_negative_ahead_is_refused():
    model = so.Model(c=lambda x, size=1.0: size * (N + 2.5 - x["t"]))
    fit = so.fit(
        so.simulate({"lam": 0.3, "mu1": 1.0, "beta": 1.5, "size": 0.01}, N, N, model=model, rng=1),
        model=model,
    )
    assert fit.forecast(3).times[-1] == N + 3
    with pytest.raises(so.InputError, match="must be positive"):
        fit.forecast(4)


def test_a_backtest_may_start_at_a_date():
    fit = so.fit(pd.Series(case("skewed")[0]["y"].to_numpy()[:400], pd.date_range("2020-03-01", periods=400)))
    for start in ("2021", "2021-01-01", pd.Timestamp("2021-01-01"), np.datetime64("2021-01")):
        assert fit.backtest(start, refit=100).times[0] == np.datetime64("2021-01-01")
    for start in ("soon", "", "2019", "2030", "2021-01-01T00:00Z"):
        with pytest.raises(so.InputError):
            fit.backtest(start)


def test_a_negative_decay_mirrors_the_skew_of_earlier_shocks():
    shocks = so.stable.sample(1.3, 500, rng=1, skew=0.8)
    fit = so.fit(signal.lfilter([1], [1, 0.8], shocks), dt=1, method="euler", model=so.Model(skewed=True))
    assert fit.params.lam > 1.5
    forecast = fit.forecast(3)
    assert_holds(forecast, forecast.paths(10_000, rng=4), slack=1e-5)


def test_simulated_quantiles_tend_to_the_exact_ones_as_the_gain_vanishes():
    y = case("skewed")[0]["y"]
    exact, simulated = (
        so.fit(
            y, model=so.Model(skewed=True, volatility="score", fixed={"keep": 0.5, "gain": gain})
        ).forecast(4)
        for gain in (0.0, 1e-9)
    )
    assert simulated.simulated and not exact.simulated
    np.testing.assert_allclose(simulated.scale, exact.scale, rtol=0.02)
    assert (np.abs(simulated.median - exact.median) < 0.03 * exact.scale).all()
