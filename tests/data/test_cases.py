"""Simulated files in the shapes that publishers use. A file ending in -clean holds the same data plainly."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stableou as so

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")
CASES = Path(__file__).parent / "cases"


def fit(name, y, **options):
    return so.fit(CASES / name, y=y, **options)


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("name", "y", "options", "twin", "lam"),
    [
        ("newest-first.csv", "Close", {"clock": "trading"}, {"time": False, "dt": 1}, 0.2045),
        (
            "newest-first.csv",
            "Close",
            {"time": False, "dt": 1, "backwards": True},
            {"clock": "trading"},
            0.2045,
        ),
        ("newest-first.csv", "Close", {}, {"time": False, "dt": 1}, 0.2045),
        ("ages.csv", "proxy", {}, {}, 0.02045),
        ("unix-ms.csv", "price", {}, {}, 86_400 * np.log(2) / 11.584),
        ("ages.csv", "proxy", {"backwards": True, "time": "Age_BP"}, {}, 0.02045),
        ("spring-hour.csv", "Price", {"timezone": "Europe/Berlin"}, {"timezone": "Europe/Berlin"}, 6.421),
        *((f"table.{end}", "price", {}, {}, 0.1626) for end in ("csv.gz", "zip", "xlsx", "parquet")),
        *(("two-tickers.csv", y, {}, {"y": "BBB"}, 0.1964) for y in ("Close BBB", "BBB,Close", "3")),
        (
            "unix-ms.csv",
            "price",
            {"epoch": "unix-ms", "unit": "second"},
            {"unit": "second"},
            np.log(2) / 11.584,
        ),
    ],
)
def test_a_file_gives_the_fit_of_its_clean_twin(name, y, options, twin, lam):
    found, clean = fit(name, y, **options), fit(f"{name.partition('.')[0]}-clean.csv", **{"y": y, **twin})
    np.testing.assert_allclose(found.params.to_array(), clean.params.to_array(), rtol=1e-9)
    assert found.params.lam == pytest.approx(lam, rel=2e-3)
    assert found.warnings == clean.warnings


@pytest.mark.parametrize(
    ("name", "y", "options", "words", "remedy"),
    [
        ("newest-first.csv", "Close", {"time": False, "dt": 1}, "run backwards", {"backwards": True}),
        ("ages.csv", "proxy", {"time": False}, "--backwards", {"backwards": True}),
        ("uneven.dat", "2", {}, "'1' rises", {"time": False}),
    ],
)
def test_an_unclear_file_asks_and_the_advice_works(name, y, options, words, remedy):
    with pytest.raises(so.InputError, match=words):
        fit(name, y, **options)
    assert fit(name, y, **options | remedy).usable


def test_a_covariate_that_acts_at_once_is_pointed_out():
    assert warned(fit("same-row.csv", "price", x="load"), "--same-row")
    assert not warned(fit("same-row.csv", "price", same_row="load"), "--same-row")


def test_uneven_times_are_fitted_on_their_own_steps():
    named, numbered = fit("uneven.csv", "mag"), fit("uneven.dat", "2", time="1")
    np.testing.assert_allclose(named.params.to_array(), numbered.params.to_array())
    assert abs(named.params.lam - 0.05) < 3 * named.stderr.lam < 0.02
    assert abs(named.params.beta - 1.7) < 3 * named.stderr.beta


def test_trading_days():
    calendar, trading = fit("trading-days.csv", "Close", clock="calendar"), fit("trading-days.csv", "Close")
    assert [each.params.mu[0] / each.params.lam for each in (calendar, trading)] == pytest.approx(
        [14.7, 19.4], abs=0.05
    )
    weekly = fit("trading-days.csv", "Close", weekdays=True)
    assert weekly.names[2:-2] == ["Tuesday", "Wednesday", "Thursday", "Friday"]
    last = pd.read_csv(CASES / "trading-days.csv")["Date"].iloc[-1]
    np.testing.assert_array_equal(weekly.forecast(12).times, pd.bdate_range(last, periods=13)[1:])
    assert weekly.periods("year").params.index[1] == "2020-01-01"
    assert fit("trading-years.csv", "Close", unit="year", clock="calendar").params.lam == pytest.approx(
        34.7, abs=0.05
    )
    assert fit("trading-years.csv", "Close", unit="year").params.lam == pytest.approx(23.8, abs=0.05)


def test_swapped_days_and_months():
    words = r"days and months look swapped: 2019-12-01 \(line 13\) is followed by 2019-01-13"
    with pytest.raises(so.InputError, match=words):
        fit("swapped-dates.csv", "price")
    frame = pd.read_csv(CASES / "swapped-dates.csv")
    with pytest.raises(so.InputError, match="look swapped"):
        so.fit(frame.assign(Date=pd.to_datetime(frame["Date"], format="%d/%m/%Y"))[::-1], y="price")


def test_a_covariate_on_its_own_row():
    frame = pd.read_csv(CASES / "same-row.csv", index_col=0, parse_dates=True)
    found = fit("same-row.csv", "price", same_row="load")
    assert found.params.mu[1] == pytest.approx(3.27, abs=0.005)
    shifted = so.fit(frame["price"].to_numpy(), frame["load"].to_numpy()[1:], dt=1)
    plain = so.fit(
        frame["price"].to_numpy(), frame["load"].to_numpy(), dt=1, same_row=True, observe="averaged"
    )
    for other in (shifted, plain):
        np.testing.assert_allclose(other.params.to_array(), found.params.to_array(), rtol=1e-7)
    np.testing.assert_allclose(found.forecast(2, [1.0, 5.0]).median, shifted.forecast(2, [1.0, 5.0]).median)
    with pytest.raises(so.InputError, match="needs 1 more row of 'load'"):
        found.forecast(1)
    frame.iloc[7, 1] = np.nan
    assert np.flatnonzero(np.isnan(so.fit(frame, y="price", same_row="load").residuals)).tolist() == [6]


def test_logarithms():
    with pytest.warns(so.FitWarning, match=r"falls to -1\d.*--log"):
        fit("positive.csv", "index").forecast(60)
    values = pd.read_csv(CASES / "positive.csv")["index"].to_numpy()
    found, by_hand = fit("positive.csv", "index", log=True), so.fit(np.log(values), dt=1)
    ahead, logs = found.forecast(60), by_hand.forecast(60)
    np.testing.assert_allclose(ahead.quantiles(), np.exp(np.asarray(logs.quantiles())))
    np.testing.assert_allclose(ahead.median, np.exp(logs.median))
    np.testing.assert_allclose(ahead.paths(3, rng=1), np.exp(logs.paths(3, rng=1)))
    assert not ahead.warnings
    tested, logged = found.backtest(refit=100), by_hand.backtest(refit=100)
    np.testing.assert_allclose(tested.observed, values[-len(tested.observed) :])
    np.testing.assert_allclose(tested.coverage(), logged.coverage())
    for model, predictions in tested.predictions.items():
        np.testing.assert_allclose(
            *predictions.quantiles(0.9), np.exp(*logged.predictions[model].quantiles(0.9))
        )
    with pytest.raises(so.InputError, match=re.escape("zero or negative on row 3")):
        so.fit(np.where(np.arange(len(values)) == 3, 0, values), log=True)


def test_ticks(tmp_path):
    clean = fit("ticks-clean.csv", "price", resample="5s")
    header, *lines = (CASES / "ticks.csv").read_text().splitlines()
    (tmp_path / "reversed.csv").write_text("\n".join([header, *lines[::-1]]))
    for file in (CASES / "ticks.csv", tmp_path / "reversed.csv"):
        np.testing.assert_array_equal(so.fit(file, y="price", resample="5s").path.y, clean.path.y)
    assert clean.n == 98
    ticks = pd.read_csv(CASES / "ticks.csv", index_col=0, parse_dates=True)["price"]
    means = fit("ticks.csv", "price", resample="5s", aggregate="mean")
    np.testing.assert_allclose(means.path.y, ticks.resample("5s").mean())
    with pytest.raises(so.InputError, match=r"Duplicate time.*--resample"):
        fit("ticks.csv", "price")
