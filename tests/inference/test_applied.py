import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad_vec

import stableou as so

# Without its volatility, this series passes for nearly Gaussian.
pytestmark = pytest.mark.filterwarnings("ignore:beta .* near its edge:stableou.FitWarning")
THETA = {"lam": 0.3, "mu1": 1.0, "mu2": 1.0, "beta": 1.6, "sigma": 0.2, "keep": 0.9, "gain": 0.2}
MODEL = so.Model(volatility="score")
PATH = so.simulate(THETA, 400, 400.0, ["constant", {"name": "cosine", "period": 9}], 3.0, 1, model=MODEL)
FRAME = pd.DataFrame({"y": PATH.y, "x": PATH.x[:, 1]}, pd.date_range("2020-01-01", periods=401, name="date"))


def assert_same(one, other):
    np.testing.assert_allclose(one.residuals, other.residuals, atol=1e-8)
    np.testing.assert_allclose(one.forecast().quantiles(), other.forecast().quantiles(), rtol=1e-9)


def test_residuals_are_those_of_the_likelihood_at_the_old_estimates():
    fit = so.fit(PATH.window(0, 300), model=MODEL)
    applied = fit.apply(PATH)
    gained = so.loglik(fit.params, PATH, model=MODEL, observe="sampled") - fit.loglik
    densities = so.stable.logpdf(applied.residuals, fit.params.beta) - np.log(applied.predictions.scale)
    # The error of the estimates adds a few percent to each of the 100 scales.
    assert 0 < gained - densities.sum() < 5
    np.testing.assert_array_equal(applied.observed, PATH.y[301:])
    np.testing.assert_allclose(applied.times, PATH.t[301:])
    assert applied.predictions.median[0] == pytest.approx(fit.forecast().median[0])
    assert "100 new transitions" in repr(applied)


@pytest.mark.parametrize(
    ("index", "options"),
    [
        (FRAME.index, {"trend": True, "harmonics": "year", "weekdays": True}),
        (FRAME.index, {"T": 1.0, "trend": True, "log": True}),
        (pd.bdate_range("2020-01-01", periods=401), {"clock": "trading", "weekdays": True, "unit": "year"}),
        (pd.date_range("2020-03-16", periods=401, freq="h", tz="Europe/Berlin"), {"harmonics": "day"}),
        (pd.Index(np.cumsum(np.random.default_rng(1).uniform(0.5, 1.5, 401))), {"harmonics": 30}),
        (pd.RangeIndex(401), {"trend": True}),
    ],
)
def test_new_rows_may_come_in_any_portions(index, options):
    frame = FRAME.assign(y=np.exp(FRAME["y"] / 9) if "log" in options else FRAME["y"]).set_axis(index)
    fit = so.fit(frame.iloc[:300], "x", y="y", model=MODEL, **options)
    whole = fit.apply(frame)
    assert len(whole.times) == 101
    assert_same(whole, fit.apply(frame.iloc[300:]))
    assert_same(whole, fit.apply(frame.iloc[300:301]).apply(frame.iloc[301:303]).apply(frame.iloc[303:]))
    # The built terms go on as a forecast continues them.
    if frame.index.dtype.kind != "f":
        last = fit.apply(frame.iloc[:400]).forecast()
        assert whole.predictions.median[-1] == pytest.approx(last.median[0])
        assert whole.predictions.median[0] == pytest.approx(fit.forecast().median[0])


def test_a_trend_and_a_wave_keep_their_origin_and_unit():
    fit = so.fit(PATH.y[:301], trend=True, harmonics=0.03)
    lam, t, h = fit.params.lam, np.arange(300, 400) / 300, 1 / 300

    def drift(u):
        angle = 2 * np.pi * (t + u) / 0.03
        return np.exp(-lam * (h - u)) * fit.params.mu @ [np.ones(100), t + u, np.cos(angle), np.sin(angle)]

    expected = np.exp(-lam * h) * PATH.y[300:-1] + quad_vec(drift, 0, h)[0]
    scale = fit.forecast(parameter_error=False).scale
    np.testing.assert_allclose(
        fit.apply(PATH.y[301:]).residuals, (PATH.y[301:] - expected) / scale, atol=1e-7
    )


def test_files_arrays_and_overlaps(tmp_path):
    FRAME.iloc[50:300].to_csv(tmp_path / "old.csv")
    fit = so.fit(tmp_path / "old.csv", "x", y="y", model=MODEL)
    expected = fit.apply(FRAME.iloc[300:])
    for rows in (FRAME, FRAME.iloc[280:], FRAME.iloc[:299:-1]):
        rows.to_csv(tmp_path / "new.csv")
        assert_same(expected, fit.apply(tmp_path / "new.csv"))
    plain = so.fit(PATH.y[50:300], PATH.x[50:300, 1], dt=1, model=MODEL)
    np.testing.assert_allclose(
        plain.apply(PATH.y[300:], PATH.x[300:, 1]).residuals, expected.residuals, atol=1e-6
    )
    for first in (0, 50, 280):
        np.testing.assert_array_equal(plain.apply(PATH.y[first:], PATH.x[first:, 1]).observed, PATH.y[300:])
    with pytest.warns(so.FitWarning, match="begin with the last fitted"):
        plain.apply(PATH.y[299:], PATH.x[299:, 1])


def test_a_gap_before_the_new_rows_is_left_out():
    applied = so.fit(FRAME["y"].iloc[:300]).apply(FRAME["y"].iloc[310:])
    np.testing.assert_array_equal(applied.times, FRAME.index[311:])


def test_new_rows_may_have_steps_of_their_own():
    fit, rows = so.fit(FRAME["y"].iloc[:300]), FRAME["y"].iloc[300:320]
    applied = fit.apply(rows.set_axis(pd.date_range(rows.index[0], periods=20, freq="7h")))
    lam, (mu,), beta = fit.params.lam, fit.params.mu, fit.params.beta
    expected = mu / lam + np.exp(-lam * 7 / 24) * (rows.iloc[:-1] - mu / lam)
    scale = fit.params.sigma * (-np.expm1(-lam * beta * 7 / 24) / (lam * beta)) ** (1 / beta)
    np.testing.assert_allclose(applied.residuals[1:], (applied.observed[1:] - expected) / scale)


def test_resampled_rows_join_before_they_are_resampled():
    hours = FRAME["y"].cumsum().set_axis(pd.date_range("2020-01-01", periods=401, freq="6h"))
    fit = so.fit(hours.iloc[:302], resample="day", aggregate="mean")
    np.testing.assert_allclose(fit.apply(hours.iloc[302:]).observed, hours.resample("D").mean().iloc[75:100])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (FRAME.iloc[:300], "no value of the series after"),
        (FRAME.iloc[:5].shift(-99, "D"), "no value of the series after"),
        (FRAME + 1, "change its values"),
        (FRAME.iloc[300:].drop(columns="x"), "'x'"),
        (FRAME.iloc[300:].reset_index(drop=True), "have no times"),
        (FRAME.iloc[300:].tz_localize("UTC"), "with a zone"),
    ],
)
def test_rows_that_do_not_continue_the_series(rows, message):
    fit = so.fit(FRAME.iloc[:300], "x", y="y")
    with pytest.raises(so.InputError, match=message):
        fit.apply(rows)


def test_effects_that_were_never_seen_are_refused():
    with pytest.raises(so.InputError, match="'x1' was constant"):
        so.fit(PATH.y[:300], PATH.x[:300]).apply(PATH.y[300:], 2 * PATH.x[300:])
    with pytest.raises(so.InputError, match="covariates are x1 and x2"):
        so.fit(PATH.y[:300], PATH.x[:300]).apply(PATH.y[300:])
    days = FRAME["y"].iloc[:300]
    fit = so.fit(days[days.index.day_of_week < 5], weekdays=True, clock="calendar", gaps="drop")
    with pytest.raises(so.InputError, match="ends on a Monday"):
        fit.apply(FRAME["y"].iloc[300:])


def test_a_lone_value_after_a_gap_is_forecast_from_but_not_scored():
    applied = so.fit(FRAME["y"].iloc[:300]).apply(FRAME["y"].iloc[305:306])
    assert len(applied.residuals) == len(applied.predictions.median) == 0
    assert applied.forecast().times[0] == FRAME.index[306]
