import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import stableou as so

WAVE = {"name": "cosine", "period": 9.0}
THETA = so.Parameters(lam=0.4, mu=[2.0, 3.0], beta=1.5, sigma=1.0)
PATH = so.simulate(THETA, 2000, 1000.0, ["constant", WAVE], rng=1)
FRAME = pd.DataFrame({"y": PATH.y, "wave": PATH.x[:, 1]}, PATH.t)


@pytest.mark.parametrize("lam", [0.4, -0.01])
def test_quantiles_against_the_closed_form(lam):
    y = so.simulate(so.Parameters(lam, [2.0], 1.5, 1.0), 400, 200.0, rng=2).y
    fit = so.fit(y, dt=0.5)
    lam, (mu,), beta, sigma = vars(fit.params).values()
    forecast, t = fit.forecast(6, parameter_error=False), 0.5 * np.arange(1, 7)
    centre = mu / lam + (y[-1] - mu / lam) * np.exp(-lam * t)
    scale = sigma * ((1 - np.exp(-lam * beta * t)) / (lam * beta)) ** (1 / beta)
    expected = centre[:, None] + np.outer(scale, stats.levy_stable.ppf([0.05, 0.5, 0.95], beta, 0))
    np.testing.assert_allclose(forecast.quantiles([0.05, 0.5, 0.95]), expected, atol=1e-4)
    np.testing.assert_allclose(forecast.interval(0.9), expected[:, ::2], atol=1e-4)
    np.testing.assert_allclose(forecast.times, 200 + t)


def test_median_follows_the_exact_drift_of_future_harmonics():
    fit = so.fit(PATH.y[:1801], dt=0.5, harmonics=9.0, observe="continuous")
    sine = WAVE | {"phase": -np.pi / 2}
    quiet = so.simulate(
        fit.params, 20, 10.0, ["constant", WAVE, sine], PATH.y[1800], noise=lambda size, *_: np.zeros(size)
    )
    np.testing.assert_allclose(fit.forecast(20, parameter_error=False).median, quiet.y[1:], atol=1e-9)


def test_paths_have_the_forecast_law_and_its_dependence():
    fit = so.fit(PATH.y, dt=0.5)
    forecast = fit.forecast(5, parameter_error=False)
    paths = forecast.paths(20_000, rng=3)
    np.testing.assert_array_equal(paths, forecast.paths(20_000, rng=3))
    standard = (paths - forecast.median) / forecast.scale
    shocks = (paths - forecast.median)[:, 4] - np.exp(-fit.params.lam / 2) * (paths - forecast.median)[:, 3]
    for sample in (standard[:, 0], standard[:, 4], shocks / forecast.scale[0]):
        assert stats.kstest(sample, lambda y: so.stable.cdf(y, fit.params.beta)).pvalue > 0.001


@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
def test_every_way_to_give_future_covariates_agrees(observe):
    past, future = FRAME.iloc[:-5], FRAME.iloc[-5:]
    fit = so.fit(past, "wave", y="y", observe=observe)
    expected = fit.forecast(5, future).median
    blank = FRAME.assign(y=past["y"])
    for forecast in (
        fit.forecast(5, future["wave"]),
        fit.forecast(5, {"Wave": future["wave"].tolist()}),
        so.fit(blank, "wave", y="y", observe=observe).forecast(5),
        so.fit(PATH.y[:-5], PATH.x[:-5], dt=0.5, observe=observe).forecast(5, PATH.x[-5:]),
        so.fit(PATH.y[:-5], PATH.x[:-5], dt=0.5, observe=observe).forecast(5, PATH.x[-5:, 1]),
    ):
        np.testing.assert_allclose(forecast.median, expected, rtol=1e-7)
        np.testing.assert_allclose(forecast.times, future.index)
    with pytest.raises(so.InputError, match=r"more rows of 'wave'"):
        fit.forecast(5)


def test_the_first_step_uses_the_last_row_of_x():
    fit = so.fit(PATH)
    decay = np.exp(-fit.params.lam / 2)
    expected = decay * PATH.y[-1] + (1 - decay) / fit.params.lam * PATH.x[-1] @ fit.params.mu
    assert fit.forecast(parameter_error=False).median[0] == pytest.approx(expected)
    per_step = so.fit(PATH.y, PATH.x[:-1], PATH.T).forecast(1, PATH.x[-1:], parameter_error=False)
    assert per_step.median[0] == pytest.approx(expected)


@pytest.mark.parametrize("horizon", [1, 3])
def test_backtest_covers_under_the_model(horizon):
    backtest = so.fit(PATH, observe="continuous").backtest(horizon=horizon, refit=200)
    coverage = backtest.coverage((0.5, 0.9))
    assert len(backtest.observed) == 1000 // horizon
    assert (np.abs(coverage["stable"] - [0.5, 0.9]) < 3.3 * coverage["stderr"]).all()
    assert backtest.loss()["difference"] < 0


@pytest.mark.filterwarnings("ignore:beta .* near its edge:stableou.FitWarning")
def test_backtest_sees_only_the_past_and_agrees_with_statsmodels():
    backtest = so.fit(PATH.y[:300], dt=0.5).backtest(start=200, horizon=2, refit=4, parameter_error=False)
    ours, theirs = backtest.predictions.values()
    alone = so.fit(PATH.y[:205], dt=0.5).forecast(2, parameter_error=False)
    assert (backtest.times[2], backtest.observed[2]) == (alone.times[1], PATH.y[206])
    assert next(ours.quantiles(0.9))[2] == pytest.approx(alone.quantiles(0.9)[1, 0])
    peer = sm.tsa.AutoReg(PATH.y[:205], 1).fit().get_prediction(205, 206)
    assert theirs.median[2] == pytest.approx(peer.predicted_mean[1])
    assert theirs.scale[2] == pytest.approx(peer.se_mean[1], rel=1e-5)


def test_loss_and_its_error_against_their_definitions():
    backtest = so.fit(PATH.y[:400]).backtest(refit=100)
    losses = []
    for model in backtest.predictions.values():
        chances = np.arange(1, 100) / 100
        misses = {p: backtest.observed - q for p, q in zip(chances, model.quantiles(chances), strict=True)}
        losses.append(np.mean([np.maximum(p * miss, (p - 1) * miss) for p, miss in misses.items()], axis=0))
    peer = sm.OLS(losses[0] - losses[1], np.ones(200)).fit(cov_type="HAC", cov_kwds={"maxlags": 5})
    expected = [losses[0].mean(), losses[1].mean(), peer.params[0], peer.bse[0]]
    assert list(backtest.loss().values()) == pytest.approx(expected)


def test_backtest_skips_forecasts_across_gaps():
    backtest = so.fit(FRAME["y"].iloc[:401].drop(150.0)).backtest(horizon=2, refit=50)
    assert set(np.arange(101.0, 201.0)) - set(backtest.times) == {150.0, 151.0}
    np.testing.assert_array_equal(backtest.observed, FRAME["y"][backtest.times])
    assert backtest.failures == 0 and backtest.loss()["stable"] > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.forecast(0), "horizon must be"),
        (lambda fit: fit.forecast(2, [1.0, 2.0]), "takes no x"),
        (lambda fit: fit.forecast().quantiles([5, 95]), "between 0 and 1"),
        (lambda fit: fit.backtest(start=3), "12 transitions before its start"),
        (lambda fit: fit.backtest(start=1.5), "start must be a share"),
        (lambda fit: fit.backtest(horizon=600), "no room"),
    ],
)
def test_bad_requests(call, message):
    with pytest.raises(so.InputError, match=message):
        call(so.fit(PATH.y))


def test_past_covariates_are_not_taken_for_future_ones():
    frame = FRAME.set_axis(pd.date_range("2020-01-01", periods=len(FRAME)))
    fit = so.fit(frame.iloc[:-5], "wave", y="y")
    with pytest.raises(so.InputError, match="must start after"):
        fit.forecast(5, frame.iloc[-6:-1])
    with pytest.raises(so.InputError, match="5 at most"):
        fit.forecast(5, PATH.x[:, 1])
    dated, plain = (fit.forecast(5, x).median for x in (frame.iloc[-5:], PATH.x[-5:, 1]))
    np.testing.assert_array_equal(dated, plain)


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range(end="2024-03-31 05:00", periods=300, freq="h", tz="Europe/Berlin"),
        pd.date_range(end="2024-04-02", periods=300, tz="Europe/Berlin"),
        pd.date_range("1990-01-31", periods=300, freq="ME"),
        pd.period_range("1990-01", periods=300, freq="M"),
    ],
)
def test_dated_covariates_must_follow_the_data_step_by_step(index):
    frame = FRAME.iloc[:300].set_axis(index)
    fit, future = so.fit(frame.iloc[:-6], "wave", y="y"), frame["wave"].iloc[-6:]
    np.testing.assert_array_equal(fit.forecast(6, future).median, fit.forecast(6, future.to_numpy()).median)
    for wrong in (future.iloc[1:], future.iloc[::-1], future.drop(future.index[1])):
        with pytest.raises(so.InputError, match="step by step"):
            fit.forecast(6, wrong)


def test_dates_of_xarray_covariates_are_checked():
    frame = FRAME.iloc[:300].set_axis(pd.date_range("2020-01-01", periods=300))
    fit, wave = so.fit(frame.iloc[:-5], "wave", y="y"), frame.to_xarray()["wave"]
    np.testing.assert_array_equal(fit.forecast(5, wave[-5:]).median, fit.forecast(5, wave.values[-5:]).median)
    with pytest.raises(so.InputError, match="must start after"):
        fit.forecast(5, wave[:5])


@pytest.mark.parametrize(
    "table",
    [
        lambda rows: rows.reset_index(),
        lambda rows: rows.reset_index().astype({"date": str}),
        lambda rows: rows.reset_index().to_dict("list"),
        lambda rows: rows["wave"].set_axis(rows.index.astype(str)),
    ],
)
@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_dates_in_a_column_or_in_text_are_checked(table, zone):
    index = pd.date_range(end="2024-03-31 05:00", periods=300, freq="h", tz=zone, name="date")
    frame = FRAME.iloc[:300].set_axis(index)
    fit, future = so.fit(frame.iloc[:-6], "wave", y="y"), frame.iloc[-6:]
    expected = fit.forecast(6, future["wave"].to_numpy()).median
    np.testing.assert_array_equal(fit.forecast(6, table(future)).median, expected)
    for wrong in (future.iloc[::-1], future.iloc[1:], frame.iloc[-7:-1]):
        with pytest.raises(so.InputError, match=r"step by step|must start after"):
            fit.forecast(6, table(wrong))


def test_no_future_covariate_is_ignored():
    fit, future = so.fit(PATH.y[:-5], PATH.x[:-5], dt=0.5), PATH.x[-5:]
    for changed in (future[:, ::-1], {"x1": np.zeros(5), "x2": future[:, 1]}):
        with pytest.raises(so.InputError, match="'x1' is 1 throughout the data"):
            fit.forecast(5, changed)
    named = fit.forecast(5, {"x2": future[:, 1], "x1": future[:, 0]})
    np.testing.assert_array_equal(named.median, fit.forecast(5, future).median)
    with pytest.raises(so.InputError, match="same length"):
        fit.forecast(5, {"x1": [1.0], "x2": future[:, 1]})
    extended = so.fit(FRAME.assign(y=FRAME["y"].iloc[:-5]), "wave", y="y")
    with pytest.raises(so.InputError, match="x would go unused"):
        extended.forecast(5, np.zeros(5))


@pytest.mark.parametrize("intercept", [True, False])
def test_a_weekday_that_was_never_fitted_is_not_forecast(intercept):
    series = pd.Series(PATH.y[:300], pd.bdate_range(end="2024-01-03", periods=300))
    trading = so.fit(series, weekdays=True, intercept=intercept)
    assert trading.forecast(3).times[-1] == np.datetime64("2024-01-08")
    fit = so.fit(series, weekdays=True, intercept=intercept, clock="calendar")
    assert fit.forecast(2).times[-1] == np.datetime64("2024-01-05")
    with pytest.raises(so.InputError, match="Step 3 of the forecast ends on Saturday, 2024-01-06"):
        fit.forecast(3)


@pytest.mark.parametrize(
    ("labels", "table"),
    [
        (pd.Index(np.round(7 + np.arange(300) / 3, 3)), lambda rows: rows["wave"]),
        (pd.Index(7 + np.arange(300) / 3, name="t"), lambda rows: rows.reset_index()),
        (pd.Index(7 + np.arange(300) / 3, name="t"), lambda rows: rows.to_xarray()["wave"]),
        (pd.Index(10 * np.arange(300), name="time"), lambda rows: rows["wave"]),
        (pd.Index(10 * np.arange(300), name="time"), lambda rows: rows.reset_index().to_dict("list")),
        (pd.timedelta_range("1h", periods=300, freq="5min"), lambda rows: rows["wave"]),
    ],
)
@pytest.mark.parametrize("timing", [{}, {"T": 1.0}])
def test_times_that_are_numbers_are_checked_like_dates(labels, table, timing):
    frame = FRAME.iloc[:300].set_axis(labels)
    fit, future = so.fit(frame.iloc[:-6], "wave", y="y", **timing), frame.iloc[-6:]
    expected = fit.forecast(6, future["wave"].to_numpy()).median
    np.testing.assert_array_equal(fit.forecast(6, table(future)).median, expected)
    for wrong in (future.iloc[::-1], future.iloc[1:], future.drop(future.index[3]), frame.iloc[-7:-1]):
        with pytest.raises(so.InputError, match="step by step"):
            fit.forecast(6, table(wrong))


def test_row_numbers_on_future_covariates_are_not_taken_for_times():
    fit, future = so.fit(FRAME.iloc[:-5], "wave", y="y"), FRAME["wave"].iloc[-5:]
    numbered = fit.forecast(5, future.reset_index(drop=True))
    np.testing.assert_array_equal(numbered.median, fit.forecast(5, future).median)


def test_future_covariates_follow_a_resampled_series_at_its_own_step():
    fit = so.fit(FRAME.iloc[:1000], "wave", y="y", resample=4)
    coarse = FRAME["wave"].iloc[1000:1020:4]
    np.testing.assert_array_equal(fit.forecast(5, coarse).median, fit.forecast(5, coarse.to_numpy()).median)
    with pytest.raises(so.InputError, match=r"row 1 should be for 502, not 500\.5"):
        fit.forecast(5, FRAME["wave"].iloc[1000:1005])


@pytest.mark.parametrize("columns", [["T"], ["T", "t"]])
def test_a_covariate_with_nearly_the_name_of_the_times_is_not_taken_for_them(columns):
    frame = FRAME.iloc[:300].rename(columns={"wave": "T"}).rename_axis("t").reset_index()
    fit, future = so.fit(frame.iloc[:-5], "T", y="y", time="t"), frame.iloc[-5:]
    expected = fit.forecast(5, future["T"].to_numpy()).median
    np.testing.assert_array_equal(fit.forecast(5, future[columns]).median, expected)
    with pytest.raises(so.InputError, match="step by step"):
        fit.forecast(5, future[["T", "t"]].iloc[::-1])
