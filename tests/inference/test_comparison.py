import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import cauchy
from typer.testing import CliRunner

import stableou as so
from stableou.cli.main import app

MODEL = so.Model(volatility="score")
THETA = {"lam": 0.3, "mu1": 1.0, "beta": 1.8, "sigma": 0.02, "keep": 0.95, "gain": 0.25}
Y = np.exp(so.simulate(THETA, 800, 800.0, y0=3.3, model=MODEL, rng=1).y)
SERIES = pd.Series(Y, pd.date_range("2020-01-01", periods=len(Y), name="date"), name="y")


def test_scores_are_those_of_each_fit_and_the_true_model_wins():
    fits = {"plain": so.fit(SERIES, log=True), "true": so.fit(SERIES, log=True, model=MODEL)}
    comparison = so.compare(fits, refit=200)
    table = comparison.to_dataframe()
    assert comparison.best == {"bic": "true", "loss": "true"}
    assert "clustering" in table.loc["plain", "fails"] and table.loc["true", "fails"] == []
    for name, fit in fits.items():
        backtest = fit.backtest(refit=200)
        assert table.loc[name, "loss"] == pytest.approx(backtest.loss()["stable"])
        assert table.loc[name, "coverage90"] == backtest.coverage()["90%", "stable"]
    assert table.loc["plain", "excess"] == pytest.approx(-table["loss"].diff().iloc[1])
    assert table.loc["plain", "stderr"] > table.loc["true", "stderr"] == 0
    assert "- true: none" in repr(comparison)


def test_the_bic_of_a_fit_to_logarithms_is_that_of_the_series():
    level, logged = so.fit(SERIES), so.fit(SERIES, log=True, model=so.Model(fixed={"beta": 1}))
    lam, (mu,), _, sigma = vars(logged.params).values()
    weight = -np.expm1(-lam) / lam
    law = cauchy(np.exp(-lam) * np.log(Y[:-1]) + weight * mu, weight * sigma)
    densities = (law.cdf(np.log(Y[1:] + 1e-5)) - law.cdf(np.log(Y[1:] - 1e-5))) / 2e-5
    bics = so.compare([level, logged], refit=400).to_dataframe()["bic"]
    assert bics.to_dict() == pytest.approx(
        {"Model()": level.bic, "Model(fixed={'beta': 1.0})": 3 * np.log(800) - 2 * np.log(densities).sum()}
    )


def test_the_same_transitions_on_another_grid():
    padded = SERIES.reindex(pd.date_range("2019-12-25", SERIES.index[-1]))
    first, second = so.compare([so.fit(SERIES), so.fit(padded)], refit=200).scores.values()
    assert first.loss == pytest.approx(second.loss)


def test_what_cannot_be_compared():
    fit, x = so.fit(SERIES), SERIES.shift(3).rename("x")
    for fits, message in [
        ([fit, so.fit(SERIES, x)], "has 800 and .* has 797"),
        ([fit, so.fit(2 * SERIES)], "different values"),
        ({"a": fit, "b": so.fit(SERIES, method="least-squares")}, "'b' cannot be compared"),
        ([fit], "at least two"),
        (fit, "results of so.fit"),
        ([fit, MODEL], "results of so.fit"),
    ]:
        with pytest.raises(so.InputError, match=message):
            so.compare(fits)


def test_the_command_compares_the_noises(tmp_path, monkeypatch):
    monkeypatch.setattr("stableou.inference.forecast.backtest._DEFAULT_REFITS", 2)
    SERIES.to_csv(tmp_path / "y.csv")
    result = CliRunner().invoke(app, ["fit", str(tmp_path / "y.csv"), "--log", "--compare", "--json"])
    comparison = json.loads(result.stdout)["comparison"]
    assert [score["parameters"] for score in comparison["scores"].values()] == [4, 5, 6, 7]
    assert comparison["best"]["bic"] == "symmetric, volatility"
