import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stableou as so
from stableou.inference.result import summarise

THETA = so.Parameters(lam=20.0, mu=[2.0], beta=1.4, sigma=1.0)
INDEX = pd.date_range("2024-01-01 23:00", periods=4 * 288 + 20, freq="5min")
SERIES = pd.Series(so.simulate(THETA, len(INDEX) - 1, (len(INDEX) - 1) / 288, rng=1).y, INDEX)


@pytest.mark.parametrize("observe", ["sampled", "continuous"])
def test_each_day_is_the_fit_of_its_own_rows(observe):
    wave = pd.Series(np.cos(np.arange(len(INDEX)) / 9), INDEX, name="wave")
    periods = so.fit(SERIES, wave, observe=observe).periods("day")
    assert periods.n.tolist() == [11, 288, 288, 288, 288, 8]
    assert periods.status == ["too_few_rows", *["ok"] * 4, "too_few_rows"]
    day = slice("2024-01-02 23:55", "2024-01-03 23:55")
    alone = so.fit(SERIES[day], wave[day], observe=observe)
    np.testing.assert_allclose(periods.params["2024-01-03"], alone.params.to_array(), rtol=1e-8)
    np.testing.assert_allclose(periods.conf_int(0.9)[2], alone.conf_int(0.9), rtol=1e-6)
    np.testing.assert_allclose(periods.conf_int(0.9, "wald")[2], alone.conf_int(0.9, "wald"), rtol=1e-8)
    assert np.isnan(periods.conf_int(0.9)[0]).all()


def test_periods_without_data_are_skipped():
    periods = so.fit(SERIES.drop(SERIES["2024-01-03"].index)).periods("day")
    assert periods.n.tolist() == [11, 288, 287, 288, 8]
    assert periods.constancy(19, rng=1).failures == 0


@pytest.mark.parametrize(
    ("options", "period", "words"),
    [
        ({}, 5, "At least two periods"),
        ({}, "year", "At least two periods"),
        ({}, 2.5, "whole number"),
        ({"time": False}, "day", "Without dates"),
        ({"weekdays": True}, "day", "No period can be fitted.*'Tuesday'"),
    ],
)
def test_periods_that_cannot_be_fitted(options, period, words):
    with pytest.raises(so.InputError, match=words):
        so.fit(SERIES, **options).periods(period)


def test_statistic_is_the_sum_of_each_period_s_score_statistic():
    path = so.simulate(so.Parameters(1.0, [2.0], 1.4, 1.0), 9000, 1.0, rng=2)
    fit, expected = so.fit(path), 0.0
    for start in (0, 3000, 6000):
        part = so.Path(path.y[start : start + 3001], path.x[:3001], 1 / 3)
        score = so.score(fit.params, part)
        expected += score @ np.linalg.solve(so.information(fit.params, part), score)
    found = fit.periods(3000).constancy(19, rng=1).statistic
    assert found == pytest.approx(expected, rel=0.01)


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
def test_size_of_the_constancy_test():
    pvalues = np.array(
        [
            so.fit(so.simulate(THETA, 128, rng=k)).periods(32).constancy(19, rng=1000 + k).pvalue
            for k in range(200)
        ]
    )
    for level in (0.05, 0.5):
        low, high = stats.binom.interval(0.999, len(pvalues), level)
        assert low <= (pvalues <= level).sum() <= high


@pytest.mark.parametrize(
    ("change", "part"), [({"lam": 80.0}, "drift_pvalue"), ({"sigma": 2.0}, "noise_pvalue")]
)
def test_a_change_is_found_and_placed(change, part):
    first = so.simulate(THETA, 400, rng=3).y
    second = so.simulate(so.Parameters(**vars(THETA) | change), 400, y0=first[-1], rng=4).y
    periods = so.fit(np.concatenate([first, second[1:]]), T=2).periods(200)
    test = periods.constancy(99, rng=5)
    assert test.pvalue == getattr(test, part) == 0.01
    assert "not constant" in str(test)
    assert periods.constancy(19) == periods.constancy(19)


def test_a_summary_s_seed_reaches_the_intervals_of_its_periods_and_its_backtest(monkeypatch):
    monkeypatch.setattr("stableou.inference.forecast.backtest._DEFAULT_REFITS", 2)
    fit = so.fit(SERIES[:181], model=so.Model(fixed={"beta": 1.4, "sigma": 1.0}))
    found = summarise(fit, rng=5, period=90, backtest=True).data()
    periods = fit.periods(90)
    # With so few rows, the intercept's interval is calibrated.
    stored, seeded, unseeded = (
        np.array(bounds, float)[:, 1]
        for bounds in (found["periods"]["conf_int"], periods.conf_int(rng=5), periods.conf_int())
    )
    assert np.array_equal(stored, seeded) and not np.array_equal(stored, unseeded)
    assert found["backtest"]["loss"] == fit.backtest(rng=5).loss() != fit.backtest().loss()
