"""Options that meet in one fit, against the same thing reached another way."""

import numpy as np
import pandas as pd
import pytest

import stableou as so

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")

N = 200
Z, STEPS = np.random.default_rng(0).normal(size=N + 1), np.random.default_rng(1).uniform(0.2, 0.8, N + 1)
Y = so.simulate(so.Parameters(0.3, [3.0], 1.7, 0.2), n=N, T=float(N), y0=10.0, rng=1).y
DAYS = pd.DataFrame({"price": Y, "z": Z}, pd.bdate_range("2024-01-01", periods=N + 1))
TIMES = 102 + np.cumsum(STEPS)
NOISE = {"lam": 0.5, "beta": 1.6, "sigma": 0.1}


def seasonal(x, swing=1.0):
    return swing * np.cos(x["t"] / 5)


@pytest.mark.parametrize(
    ("model", "theta", "observe"),
    [
        (so.Model(b=seasonal), NOISE | {"swing": 2.0}, "averaged"),
        (so.Model(scale="t"), NOISE | {"mu1": 1.0, "sigma_t": 0.02}, "sampled"),
    ],
)
def test_the_time_is_the_user_s_own_in_a_simulation_a_fit_and_the_likelihood(model, theta, observe):
    path = so.simulate(theta, times=TIMES, model=model, rng=1)
    options = {"model": model, "observe": observe}
    fit = so.fit(path.y, time=TIMES, **options)
    truth = np.array([theta[name] for name in fit.params.to_dict()])
    assert (np.abs(fit.params.to_array() - truth) < 4 * fit.stderr.to_array()).all()
    np.testing.assert_allclose(so.fit(path, **options).params.to_array(), fit.params.to_array(), rtol=1e-5)
    assert so.loglik(fit.params, path.y, path.x, times=TIMES, **options) == pytest.approx(fit.loglik)


def test_averaging_removes_the_bias_of_holding_a_function_of_time():
    model = so.Model(b=seasonal)
    path = so.simulate(NOISE | {"swing": 2.0, "sigma": 1e-3}, n=N, T=N / 2, model=model, rng=1)
    held, averaged = (so.fit(path, model=model, observe=way).params.swing for way in ("sampled", "averaged"))
    assert abs(averaged - 2) < 0.03 < 0.2 < abs(held - 2)


def test_the_term_t_is_the_column_of_times_and_the_trend_counts_from_the_first():
    frame = pd.DataFrame({"price": Y, "time": TIMES, "copy": TIMES, "since": TIMES - TIMES[0]})
    # The trend is taken at its mean over each step.
    frame["since"] += np.append(np.diff(TIMES), 0) / 2
    for term, column in (("t", "copy"), ("trend", "since")):
        built, given = (so.fit(frame, y="price", model=so.Model(scale=name)) for name in (term, column))
        np.testing.assert_allclose(built.params.to_array(), given.params.to_array(), rtol=1e-5)


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("options", [{"same_row": "price"}, {"model": so.Model(baseline="Price")}])
def test_the_series_cannot_explain_its_own_row(options, log):
    with pytest.raises(so.InputError, match="the series itself"):
        so.fit(DAYS, y="price", log=log, **options)


def test_a_scale_that_follows_the_series_looks_one_step_ahead_only():
    fit = so.fit(DAYS, y="price", clock="trading", model=so.Model(scale="price"))
    theta = fit.params
    unit = (-np.expm1(-theta.lam * theta.beta) / (theta.lam * theta.beta)) ** (1 / theta.beta)
    scale = fit.forecast(parameter_error=False).scale[0]
    assert scale == pytest.approx(theta.sigma * np.exp(theta.sigma_price * Y[-1]) * unit)
    for further in (lambda: fit.forecast(2), lambda: fit.backtest(horizon=2)):
        with pytest.raises(so.InputError, match="one step only"):
            further()


@pytest.mark.parametrize(
    "b",
    [
        lambda x, push=0.0: push * x["t"] / x["t"].max(),
        lambda x, push: push * (x["z"] - x["z"].mean()),
        lambda x, push: push * np.roll(x["z"], 1),
        lambda x, push: push * (x["t"] - x["t"][0]),
    ],
)
def test_a_function_that_mixes_times_is_refused(b):
    with pytest.raises(so.InputError, match="that time's x alone"):
        so.Model(b=b)


def test_times_alone_choose_the_steps_of_a_forecast():
    fit = so.fit(Y, time=TIMES)
    ahead, (lam, mu, *_) = np.array([3.0, 10.0]), fit.params.to_array()
    forecast = fit.forecast(2, x=pd.DataFrame({"time": TIMES[-1] + ahead}), parameter_error=False)
    np.testing.assert_allclose(forecast.times, TIMES[-1] + ahead)
    np.testing.assert_allclose(forecast.median, mu / lam + (Y[-1] - mu / lam) * np.exp(-lam * ahead))
    with pytest.raises(so.InputError, match="a table with the coming times"):
        fit.forecast(2, x=[1.0, 2.0])


def test_dates_alone_pass_over_a_holiday():
    fit, dates = so.fit(DAYS["price"], clock="trading"), pd.to_datetime(["2024-10-08", "2024-10-10"])
    forecast = fit.forecast(2, x=pd.DataFrame(index=dates))
    np.testing.assert_array_equal(forecast.times, dates)
    np.testing.assert_array_equal(forecast.median, fit.forecast(2).median)


def test_a_fit_s_model_can_be_fitted_again():
    model = so.Model(baseline="weekdays", scale="Monday", fixed={"z": 0.0})
    fit = so.fit(DAYS, y="price", x="z", clock="trading", model=model)
    assert so.fit(DAYS, y="price", x="z", clock="trading", model=fit.model).params == fit.params


def test_the_parameters_of_a_model_count_towards_the_rows_that_it_needs():
    model = so.Model(baseline="z", scale="z", skewed=True, volatility="score")
    with pytest.raises(so.InputError, match="9 parameters need at least 18"):
        so.fit(DAYS[:15], y="price", clock="trading", model=model)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("form", [np.array, list])
@pytest.mark.parametrize("times", [TIMES, DAYS.index.strftime("%Y-%m-%d").to_numpy()])
def test_a_fit_is_applied_to_a_few_values_with_their_times(count, form, times):
    fit, new = so.fit(Y[:151], time=times[:151]), slice(151, 151 + count)
    applied = fit.apply(form(Y[new]), time=form(times[new]))
    np.testing.assert_allclose(applied.residuals, fit.apply(Y[151:], time=times[151:]).residuals[:count])


def test_the_time_of_a_simulated_path_continues_into_a_forecast():
    model = so.Model(scale="t")
    path = so.simulate(NOISE | {"mu1": 1.0, "sigma_t": 0.02}, times=TIMES, model=model, rng=1)
    ahead = so.fit(path, model=model).forecast(3), so.fit(path.y, time=TIMES, model=model).forecast(3)
    np.testing.assert_allclose(ahead[0].scale, ahead[1].scale, rtol=1e-5)
