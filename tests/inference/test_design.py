import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.signal import lfilter

import stableou as so
from stableou.data.reading import read_series
from stableou.inference.design import make_design, wanted_columns
from stableou.inference.forecast.ahead import continued
from stableou.inference.result import estimation_of


def series_with(index, push):
    noise = 0.01 * so.stable.sample(1.5, len(index), 3)
    return pd.Series(lfilter([1], [1, -0.6], 5 + push + noise), index)


@pytest.mark.parametrize("freq", ["D", "6h"])
@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
def test_a_weekday_effect_belongs_to_the_day_whose_rows_it_moves(freq, observe):
    index = pd.date_range("2024-01-03", periods=400, freq=freq, tz="Asia/Tokyo")
    fit = so.fit(series_with(index, -3.0 * (index.day_name() == "Sunday")), weekdays=True, observe=observe)
    pushes = dict(zip(fit.names[1:-2], fit.params.mu * 0.4 / fit.params.lam, strict=True))
    quiet = dict.fromkeys(["Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"], 0)
    assert pushes == pytest.approx({"intercept": 5, **quiet, "Sunday": -3}, abs=0.03)
    ahead = fit.forecast(28)
    days = pd.DatetimeIndex(ahead.times).day_name()[1:]
    np.testing.assert_allclose(
        ahead.median[1:] - 0.6 * ahead.median[:-1], 5 - 3.0 * (days == "Sunday"), atol=0.03
    )


def test_only_days_with_transitions_get_an_effect():
    business = series_with(pd.bdate_range("2024-01-01", periods=200), 0)
    on_calendar = so.fit(business, weekdays=True, clock="calendar")
    assert on_calendar.names[1:-2] == ["intercept", "Wednesday", "Thursday", "Friday"]
    assert so.fit(business, weekdays=True, intercept=False, clock="calendar").names[1] == "Tuesday"
    assert so.fit(business, weekdays=True, intercept=False).names[1] == "Monday"
    with pytest.raises(so.InputError, match="at most a day"):
        so.fit(series_with(pd.date_range("2024-01-01", periods=50, freq="W"), 0), weekdays=True)


def test_built_terms_match_the_simulator_s_own_covariates():
    waves = [{"name": "cosine", "period": 7.0, "phase": phase} for phase in (0.0, -np.pi / 2)]
    theta = so.Parameters(0.5, [1.0, 0.01, 2.0, -1.0], 1.4, 0.5)
    path = so.simulate(theta, 300, 300.0, ["constant", lambda t: t, *waves], rng=1)
    exact = so.fit(path, observe="continuous").params.to_array()
    for observe in ("sampled", "averaged", "continuous"):
        built = so.fit(path.y, dt=1, trend=True, harmonics=7, observe=observe)
        assert built.names[1:-2] == ["intercept", "trend", "cos1_7", "sin1_7"]
        np.testing.assert_allclose(built.params.to_array(), exact, rtol=1e-6)


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("extra", [{}, {"skew": 0.5}, {"lam_u": 0.2}])
def test_built_terms_give_the_simulator_s_exact_transitions(uneven, extra):
    """The simulator integrates by adaptive quadrature, and the fit in closed form. Here u is held in both."""
    rng = np.random.default_rng(2)
    t = np.append(0, np.cumsum(rng.exponential(size=300))) if uneven else np.arange(301.0)
    u, shocks = rng.normal(size=301), so.stable.sample(1.7, 300, rng)
    model = so.Model(skewed="skew" in extra, reversion=["u"] if "lam_u" in extra else [])
    waves = [{"name": "cosine", "period": 12.0, "phase": phase} for phase in (0.0, -np.pi / 2)]
    theta = so.Parameters(0.5, [2.5, 0.01, 11.0, -3.0], 1.7, 1.0, **extra)
    covariates = ["constant", lambda t: t, *waves]
    path = so.simulate(
        theta, covariates=covariates, times=t, model=model, columns={"u": u}, noise=lambda *_: shocks
    )
    frame = pd.DataFrame({"t": t, "y": path.y, "u": u})
    fit = so.fit(frame, y="y", time="t", trend=True, harmonics=12, model=model)
    truth = theta.to_array()
    np.testing.assert_allclose(estimation_of(fit).objective.at(truth).eps, shocks, atol=1e-8)
    assert (np.abs(fit.params.to_array() - truth) < 4 * fit.stderr.to_array()).all()

    def loglik(values):
        return estimation_of(fit).objective.value(values)

    differences = [(loglik(truth + step) - loglik(truth - step)) / 2e-7 for step in 1e-7 * np.eye(len(truth))]
    score = so.score(theta, fit.path, model=model, observe="continuous")
    np.testing.assert_allclose(score, differences, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore:beta .* near its edge:stableou.FitWarning")
def test_your_covariates_stay_held_beside_built_terms():
    rng = np.random.default_rng(3)
    wind, shocks = rng.normal(size=201), so.stable.sample(1.7, 200, rng)
    theta, covariates = so.Parameters(0.5, [1.0, 2.0, 0.1], 1.7, 1.0), ["constant", wind, lambda t: t]
    path = so.simulate(theta, covariates=covariates, times=np.arange(201.0), noise=lambda *_: shocks)
    fit = so.fit(path.y, wind, dt=1, trend=True)
    np.testing.assert_allclose(estimation_of(fit).objective.at(theta.to_array()).eps, shocks, atol=1e-8)


def test_a_built_wave_in_the_scale_keeps_its_phase():
    """Held at the start of each step, it would be 30 degrees late: a sine of -0.5."""
    model, wave = so.Model(scale=["cos1_6", "sin1_6"]), {"name": "cosine", "period": 6.0}
    theta = so.Parameters(0.05, [0.0], 1.7, 1.0, sigma_wave=1.0)
    path = so.simulate(theta, 3000, 3000.0, model=so.Model(scale="wave"), columns={"wave": wave}, rng=1)
    fit = so.fit(path.y, dt=1, model=model)
    assert abs(fit.params.sigma_sin1_6) < 3 * fit.stderr.sigma_sin1_6 < 0.1


def test_a_path_keeps_its_integrals_beside_an_added_intercept():
    path = so.simulate(
        so.Parameters(2.0, [0.0, 9.0], 1.2, 0.1), 256, 1.0, ["constant", "rough"], rng=2, kappa=0.6
    )
    bare = so.simulate(so.Parameters(2.0, [9.0], 1.2, 0.1), 256, 1.0, ["rough"], rng=2, kappa=0.6)
    fits = [so.fit(p, observe="continuous", intercept=True).params.to_array() for p in (path, bare)]
    np.testing.assert_allclose(*fits, rtol=1e-6)


@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_integrals_against_quadrature(derivative):
    x, h, lam = np.array([0.0, 2.0, -1.0, 0.5]), 0.7, 1.3
    path = make_design(read_series(x**2, x=x, dt=h), "continuous", False, False, 3.0, False).path()
    shapes = [
        lambda s: np.interp(s, path.t, x),
        lambda s: np.cos(2 * np.pi * s / 3),
        lambda s: np.sin(2 * np.pi * s / 3),
    ]
    expected = [
        quad(lambda s, f=f: (s - 2 * h) ** derivative * np.exp(-lam * (2 * h - s)) * f(s) / h, h, 2 * h)[0]
        for f in shapes
    ]
    np.testing.assert_allclose(path.integrals.zeta(lam, derivative)[1], expected, atol=1e-12)
    np.testing.assert_allclose(path.window(1, 3).integrals.zeta(lam, derivative)[0], expected, atol=1e-12)


def test_n_rows_are_the_means_over_the_steps():
    path = so.simulate(
        so.Parameters(1.0, [1.0, 5.0], 1.3, 0.2), 200, 10.0, ["constant", "rough"], rng=4, kappa=0.5
    )
    fit = so.fit(path.y, path.integrals.zeta(0.0), T=10, observe="averaged")
    np.testing.assert_allclose(
        fit.params.to_array(), so.fit(path, observe="averaged").params.to_array(), rtol=1e-8
    )
    assert "mean over its step" in " ".join(fit.summary().split())


def test_daily_harmonics_follow_the_local_clock():
    index = pd.date_range("2024-03-20", periods=500, freq="h", tz="Europe/Berlin")
    fit = so.fit(series_with(index, 0), harmonics={"day": 12})
    assert fit.names[-4:-2] == ["sin11_day", "cos12_day"]
    np.testing.assert_allclose(fit.path.x[:, 1], np.cos(2 * np.pi * index.hour / 24), atol=1e-9)


def test_waves_on_the_trading_clock_follow_the_dates_or_count_its_days():
    days = pd.bdate_range("2022-01-03", periods=420)
    fit = so.fit(series_with(days[:400], 0), clock="trading", harmonics=["year", 10], trend=True)
    turns = np.column_stack([(days - days[0]).days / 365.25, np.arange(420) / 10])
    expected = np.column_stack([np.arange(420), np.cos(2 * np.pi * turns)])
    np.testing.assert_allclose(fit.path.x[:, [1, 2, 4]], expected[:400], atol=1e-9)
    ahead = continued(estimation_of(fit).design, 20, None)[0]
    np.testing.assert_allclose(ahead.x[:, [1, 2, 4]], expected[399:], atol=1e-9)


def test_daily_waves_follow_a_change_of_clock_in_the_forecast():
    index = pd.date_range("2024-10-15", periods=400, freq="h", tz="Europe/Berlin")
    fit = so.fit(series_with(index[:250], 0), harmonics="day")
    future, points = continued(estimation_of(fit).design, 150, None)
    np.testing.assert_allclose(future.x[:, 1], np.cos(2 * np.pi * index.hour[249:] / 24), atol=1e-9)
    assert points.labels() == [time.isoformat(" ", "minutes") for time in index[250:]]


def test_future_covariates_may_pass_over_a_holiday_but_not_trade_at_a_weekend():
    days, wind = pd.bdate_range("2024-01-01", periods=104), np.random.default_rng(1).normal(size=104)
    fit = so.fit(series_with(days[:100], 0), {"wind": wind[:100]}, clock="trading", weekdays=True)
    ahead = fit.forecast(3, pd.DataFrame({"wind": wind[:2]}, days[101:103]))
    np.testing.assert_array_equal(ahead.times, days[101:])
    with pytest.raises(so.InputError, match="should be for 2024-05-20, not 2024-05-18"):
        fit.forecast(2, pd.DataFrame({"wind": wind[:2]}, pd.date_range("2024-05-18", periods=2)))


def uneven_frame():
    rng = np.random.default_rng(5)
    index = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(600, 10**5, 204).cumsum(), "s")
    return pd.DataFrame({"y": series_with(index, 0), "u": rng.normal(size=204), "z": rng.normal(size=204)})


def design_of(frame, observe="sampled", trend=False, harmonics=None, **lists):
    series = read_series(frame, "y", **wanted_columns(lists))
    return make_design(series, observe, True, trend, harmonics, False, lists)


def test_built_terms_on_uneven_times_and_at_planned_times():
    frame = uneven_frame()
    t = ((frame.index - frame.index[0]) / pd.Timedelta("1D")).to_numpy()
    design = design_of(frame[:200], "averaged", True, "week", scale=["u", "t"])
    path, ahead = design.path(), continued(design, 4, frame[["u"]][200:])[0]
    expected = np.column_stack([t, np.cos(2 * np.pi * t / 7), np.sin(2 * np.pi * t / 7)])
    np.testing.assert_allclose(np.vstack([path.x, ahead.x[1:]])[:, 1:], expected, atol=1e-9)
    means = np.diff(np.column_stack([t**2 / 2, 3.5 / np.pi * expected[:, 2]]), axis=0) / np.diff(t)[:, None]
    found = np.vstack([path.step_values("averaged"), ahead.step_values("averaged")])
    np.testing.assert_allclose(found[:, 1:3], means, atol=1e-8)
    np.testing.assert_allclose([ahead.start + ahead.times, ahead.columns["t"]], [t[199:]] * 2)
    np.testing.assert_array_equal(ahead.columns["u"][:-1], frame["u"][199:-1])


def test_a_model_s_lists_name_columns_terms_and_groups():
    frame = uneven_frame().set_axis(pd.date_range("2024-01-01", periods=204)).assign(trend=lambda f: f.u**2)
    design = design_of(frame, scale=["weekdays", "harmonic2_year", "trend"], baseline=["Sunday", "z"])
    columns, days = design.path().columns, frame.index.day_name()
    assert design.covariates == ["intercept"]
    assert design.lists["scale"] == [*days[1:7], "cos2_year", "sin2_year", "trend"]
    np.testing.assert_array_equal(columns["Sunday"][:-1], days[1:] == "Sunday")
    np.testing.assert_array_equal(columns["on_Sunday"], days == "Sunday")
    np.testing.assert_allclose(columns["sin2_year"], np.sin(4 * np.pi * np.arange(204) / 365.25), atol=1e-9)
    np.testing.assert_array_equal(columns["trend"], frame["trend"])


def test_a_baseline_needs_both_ends_of_a_step_and_a_scale_its_start():
    frame = uneven_frame()
    frame.iloc[10, 1] = frame.iloc[20, 2] = np.nan
    design = design_of(frame, scale=["u"], baseline=["z"])
    assert np.flatnonzero(~design.path().used).tolist() == [10, 19, 20]
    with pytest.raises(so.InputError, match="needs 1 more row"):
        continued(design, 1, None)
    assert continued(design, 1, {"z": [7.0], "u": [0.0]})[0].columns["z"][1] == 7
    assert continued(design_of(frame, scale=["u"]), 1, None)[0].columns["u"][0] == frame["u"].iloc[-1]


def test_a_path_keeps_its_times_and_columns():
    times, model = (
        np.append(0, np.random.default_rng(1).uniform(0.99, 1.01, 200).cumsum()),
        so.Model(scale="trend"),
    )
    path = so.simulate(
        so.Parameters(0.5, [1.0], 1.5, 1.0, sigma_trend=0.001), times=times, model=model, rng=1
    )
    found = so.fit(path, model=model).path
    np.testing.assert_array_equal([found.times, found.columns["trend"]], [times, path.columns["trend"]])
