import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from rich.progress import Progress

import stableou as so
from stableou.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::stableou.FitWarning")

PATH = so.simulate(so.Parameters(0.4, [2.0, 1.0], 1.4, 1.0), 300, 300.0, ["constant", "cosine"], rng=5)
FRAME = pd.DataFrame(
    {"price": PATH.y, "wind": PATH.x[:, 1]}, pd.date_range("2024-01-01", periods=301, name="date")
)


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("prices.csv")

    def run(command, *more):
        monkeypatch.setattr(sys, "argv", ["stableou", *command.split(), *more])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def columns(found, *names):
    return np.array([[row[name] for name in names] for row in found["estimates"].values()], float).squeeze()


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--x wind --time date --unit week", {"x": "wind", "unit": "week"}),
        ("--no-time --T 2 --no-intercept", {"time": False, "T": 2, "intercept": False}),
        ("--resample 2 --aggregate mean --dt 3", {"resample": 2, "aggregate": "mean", "dt": 3}),
        ("--method kstep --r 0.2 --no-literal", {"method": "kstep", "r": 0.2, "literal": False}),
        ("--same-row wind --clock trading --gaps drop", {"same_row": "wind", "clock": "trading"}),
        ("--na -999 --na M --encoding utf-8", {"na": [-999, "M"]}),
        ("--x wind --observe continuous", {"x": "wind", "observe": "continuous"}),
    ],
)
def test_json_is_the_python_fit(run, flags, options):
    code, out, _ = run(f"fit prices.csv --y price --json {flags}")
    found, fit = strict(out), so.fit(FRAME, y="price", **options)
    assert (code, found["n"], found["T"], found["status"]) == (0, fit.n, fit.T, fit.status)
    np.testing.assert_allclose(columns(found, "estimate"), fit.params.to_array(), rtol=1e-9)
    np.testing.assert_allclose(columns(found, "stderr"), fit.estimates["stderr"], rtol=1e-9)
    np.testing.assert_allclose(columns(found, "lower", "upper"), fit.conf_int(), rtol=1e-9)
    assert found["covariates"] == fit.names[1:-2]


def test_the_flags_of_terms(run):
    # So many terms would make the default intervals resample.
    flags = "--trend --weekdays --harmonics 30:2 --harmonics year --interval wald"
    found = strict(run(f"fit prices.csv --y price --json {flags}")[1])
    fit = so.fit(FRAME, y="price", trend=True, weekdays=True, harmonics={30: 2, "year": 1})
    assert found["covariates"] == fit.names[1:-2] and len(fit.names) == 17
    np.testing.assert_allclose(columns(found, "estimate"), fit.params.to_array(), rtol=1e-9)
    np.testing.assert_allclose(columns(found, "stderr"), fit.stderr.to_array(), rtol=1e-9)
    np.testing.assert_allclose(columns(found, "lower", "upper"), fit.conf_int(0.95, "wald"), rtol=1e-9)


def test_everything_at_once_in_text_json_and_page(run, tmp_path):
    FRAME[:121].to_csv("short.csv")
    command = (
        "fit short.csv --y price --trend --interval profile --level 0.9 --test lam=0 --test "
        "intercept=trend --select bic --period 60 --forecast 3 --backtest --seed 4"
    )
    found, text = strict(run(command, "--json", "--report", "out/page.html")[1]), run(command)[1]
    fit = so.fit(FRAME["price"][:121], trend=True)
    np.testing.assert_allclose(columns(found, "lower", "upper"), fit.conf_int(0.9, "profile"))
    assert found["tests"][1]["pvalue"] == fit.test("intercept = trend", rng=4).pvalue
    assert found["selection"]["selected"] == list(fit.select("bic").selected)
    assert found["periods"]["constancy"]["pvalue"] == fit.periods(60).constancy(rng=4).pvalue
    assert found["forecast"]["time"] == ["2024-05-01", "2024-05-02", "2024-05-03"]
    assert found["backtest"]["loss"] == pytest.approx(fit.backtest(rng=4).loss())
    assert (tmp_path / "out" / "page.html").read_text(encoding="utf-8").count("<img") == 5
    for words in ("90%, likelihood ratio", "lam = 0", "BIC", "2024-05-03", "Quantile loss"):
        assert words in text


def test_only_wald_s_intervals_come_with_a_warning_about_a_short_series(run):
    run("simulate --mu 2 --beta 1.8 --n 128 --seed 2 --out short.csv")
    wald, default = (
        strict(run(f"fit short.csv --y y --json {flags}")[1]) for flags in ("--interval wald", "")
    )
    assert "too short" in wald["warnings"][-1] and default["warnings"] == wald["warnings"][:-1]
    assert default["intervals"] == {"method": "auto", "level": 0.95}
    assert default["half_life"] == so.fit("short.csv", y="y").half_life != wald["half_life"]


def test_gaps_are_counted_and_future_rows_feed_the_forecast(run):
    FRAME.assign(price=FRAME["price"].iloc[:-2]).drop(FRAME.index[9]).to_csv("gaps.csv")
    found = strict(run("fit gaps.csv --y price --x wind --forecast 3 --json")[1])
    assert (found["n"], found["dropped"], found["forecast"]["time"][0]) == (296, 4, "2024-10-26")
    assert "after line 10" in " ".join(found["notes"])


def test_netcdf_and_standard_input(run, monkeypatch):
    FRAME.to_xarray().to_netcdf("prices.nc")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FRAME.to_csv().encode())))
    outputs = {run(f"fit {file} --y price --x wind")[1] for file in ("prices.csv", "prices.nc", "-")}
    assert len(outputs) == 1 and "wind" in outputs.pop()


def test_failed_fit_gives_valid_json_a_page_and_status_1(run, tmp_path):
    FRAME.diff().diff().to_csv("differences.csv")
    code, out, _ = run("fit differences.csv --y price --forecast 2 --json --report page.html")
    assert (code, strict(out)["estimates"]["lam"]["estimate"], strict(out)["usable"]) == (1, None, False)
    assert "The fit failed" in (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("fit none.csv --y price", "Cannot read none.csv"),
        ("fit prices.csv", "'date', 'price' and 'wind'"),
        ("fit prices.csv --y prize", "no column 'prize'"),
        ("fit prices.csv --y date", "'2024-01-01' is not a finite number"),
        ("fit prices.csv --y price --x wind --x wind", "duplicate"),
        ("fit prices.csv --y price --time wind", "Duplicate time in 'wind'"),
        ("fit prices.csv --y price --level 95", "between 0 and 1"),
        ("fit prices.csv --y price --interval exact", "wald, corrected, profile, calibrated"),
        ("fit prices.csv --y price --harmonics year:many", "number of harmonics"),
        ("fit prices.csv --y price --harmonics 30:2 --harmonics 30.0", "names 30.0 twice"),
        ("fit prices.csv --y price --timezone Mars", "Europe/Berlin"),
        ("fit prices.csv --y price --x wind --forecast 5", "4 more rows of 'wind'"),
        ("fit prices.csv --y price --report prices.csv", "overwrite"),
        ("fit prices.csv --y price --report .", "folder"),
        ("fit prices.csv --y price --test-method lr", "needs a hypothesis"),
        ("fit prices.csv --y price --log", "log needs positive values"),
        ("fit prices.csv --y price --epoch unix", "holds dates"),
        ("fit prices.csv --y price --sheet 1", "is neither"),
        ("fit prices.csv --y price --clock wall", "'calendar' or 'trading'"),
        ("fit prices.csv --y price --fix beta=1,5", "as in --fix beta=1.5"),
        ("fit prices.csv --y price --fix lam=0 --fix lam=1", "names lam twice"),
        ("fit prices.csv --y price --scale sun", "no column 'sun'"),
        ("simulate --beta 2.5", "beta must be"),
        ("fit prices.csv --y price --x wind,date", "--x a --x b"),
        ("simulate --mu 1,2", "--covariates constant,cosine"),
        ("simulate --out path.nc", "name it path.csv"),
        ("simulate --mu one", "--mu must be a number"),
        ("simulate --mu 1 --covariate cosin", "cosine"),
        ("simulate --lam -1000 --seed 1 --out prices.csv", "overflows"),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(run, command, words, tmp_path):
    code, out, err = run(command)
    assert (code, out) == (2, "")
    assert words in err
    assert (tmp_path / "prices.csv").read_text() == FRAME.to_csv(lineterminator="\n")


def test_simulate_writes_the_python_path_exactly(run):
    out = run(
        "simulate --lam -0.5 --mu 2,1 --mu 3 --covariates constant,cosine,cosine:cycles=3 --n 50 --T 2 "
        "--y0 -1 --seed 9"
    )[1]
    covariates = ["constant", "cosine", {"name": "cosine", "cycles": 3}]
    path = so.simulate(so.Parameters(-0.5, [2, 1, 3], 1.5, 1.0), 50, 2.0, covariates, -1.0, rng=9)
    assert out.startswith("t,y,constant,cosine1,cosine2\n")
    found = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)
    np.testing.assert_array_equal(found, np.column_stack([path.t, path.y, path.x]))


def test_simulate_names_the_seed_that_it_drew(run):
    _, out, err = run("simulate --n 20 --y0 stationary")
    assert run(f"simulate --n 20 --y0 stationary --seed {err.split()[-1].rstrip('.')}")[1] == out


def test_netcdf_on_standard_input_is_refused(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"CDF\x01")))
    assert "from standard input" in run("fit -")[2]


def test_long_work_shows_its_progress_on_a_terminal_alone(run, monkeypatch):
    monkeypatch.setattr("stableou.base.progress.PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    _, quiet, err = run("fit prices.csv --y price --test lam=0")
    assert err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    announced = []
    monkeypatch.setattr(Progress, "update", lambda *_, description, refresh: announced.append(description))
    assert run("fit prices.csv --y price --test lam=0")[1] == quiet
    assert announced


def test_the_flags_of_a_model(run):
    flags = "--reversion wind --scale harmonic1_30 --baseline Sunday --fix beta=1.4 --gaps bridge"
    FRAME.drop(FRAME.index[9]).to_csv("gap.csv")
    model = so.Model(reversion=["wind"], scale=["harmonic1_30"], baseline=["Sunday"], fixed={"beta": 1.4})
    fit = so.fit("gap.csv", y="price", gaps="bridge", model=model)
    code, out, _ = run(f"fit gap.csv --y price --json {flags}")
    assert (code, strict(out)["n"], strict(out)["loglik"]) == (0, 299, fit.loglik)
    assert fit.names[-2:] == ["sigma_cos1_30", "sigma_sin1_30"]


@pytest.mark.parametrize(
    ("flags", "model", "theta"),
    [
        ("--skewed", so.Model(skewed=True), {"skew": 0.7}),
        ("--volatility score", so.Model(volatility="score"), {"keep": 0.9, "gain": 0.3}),
        (
            "--skewed --volatility score --fix keep=0.9",
            so.Model(skewed=True, volatility="score", fixed={"keep": 0.9}),
            {"skew": -0.7, "keep": 0.9, "gain": 0.3},
        ),
    ],
)
def test_skew_and_volatility_are_recovered_and_forecast(run, flags, model, theta):
    path = so.simulate(so.Parameters(0.4, [2.0], 1.4, 1.0, **theta), 400, 400.0, model=model, rng=2)
    pd.DataFrame({"t": path.t, "price": path.y}).to_csv("wild.csv", index=False)
    status, out, _ = run(f"fit wild.csv --y price {flags} --forecast 2 --json")
    found, fit = strict(out), so.fit(path.y, dt=1.0, model=model)
    assert (status, list(found["estimates"]), found["fixed"]) == (0, fit.names, list(model.known))
    for name in theta.keys() - model.known.keys():
        own = found["estimates"][name]
        assert abs(own["estimate"] - theta[name]) < 3 * own["stderr"] < abs(theta[name])
    np.testing.assert_allclose(found["forecast"]["quantiles"], fit.forecast(2).quantiles(), rtol=1e-6)
    assert found["forecast"]["simulated"] == bool(model.volatility)
    assert ("symmetry" in found["diagnostics"]) != model.skewed
    assert "theorems do not cover" in " ".join(run(f"fit wild.csv --y price {flags}")[1].split())


@pytest.mark.parametrize(
    ("flags", "words"), [("--volatility garch", "must be 'score'"), ("--skewed --fix beta=2", "has no skew")]
)
def test_noise_that_is_not_offered_is_refused(run, flags, words):
    status, _, err = run(f"fit prices.csv --y price {flags}")
    assert status == 2
    assert words in err


def test_a_refused_forecast_costs_neither_the_summary_nor_the_page(run, tmp_path):
    # It reverts fast and then slowly, so a line through the rate ends below 0.
    shocks, y = so.stable.sample(1.6, 3000, rng=3), np.zeros(3000)
    for k in range(1, len(y)):
        decay, level = (0.5, 0.0) if k < 1800 else (0.98, 8.0)
        y[k] = level + decay * (y[k - 1] - level) + 0.3 * shocks[k]
    pd.Series(y, name="y").to_csv("slowing.csv", index=False)
    command = "fit slowing.csv --y y --dt 1 --reversion trend --forecast 120"
    code, out, err = run(command, "--report", "page.html")
    assert code == 2 and "is negative in step" in err
    assert "lam_trend" in out and "There is no forecast" in out and "Forecast quantiles" not in out
    assert "There is no forecast" in (tmp_path / "page.html").read_text(encoding="utf-8")
    found = strict(run(command, "--json")[1])
    assert "forecast" not in found and "is negative in step" in found["warnings"][-1]


def test_a_standard_error_that_spikes_have_shrunk_is_given_nowhere(run, tmp_path):
    y = so.simulate(so.Parameters(0.1, [5.0], 1.7, 2.0), 1500, 1500.0, y0=50.0, rng=1).y.copy()
    clean = so.fit(y, dt=1)
    assert clean.estimates["stderr"].tolist() == clean.stderr.to_array().tolist()
    y[100::180] += np.linspace(3000, 14000, 8)
    fit = so.fit(y, dt=1)
    # Spikes cannot add to what the series says of lam.
    assert fit.stderr.lam < clean.stderr.lam / 20
    assert fit.estimates["stderr"].isna().tolist() == [True, True, False, False]
    assert np.isnan(fit.long_run_level.stderr) and clean.long_run_level.stderr > 0

    pd.Series(y, name="y").to_csv("spikes.csv", index=False)
    command = "fit spikes.csv --y y --dt 1 --period 750"
    text = run(command, "--report", "page.html")[1]
    for shown in (text, (tmp_path / "page.html").read_text(encoding="utf-8")):
        assert "withheld" in shown and "No standard error is given for lam and intercept" in shown
        assert f"{fit.stderr.lam:.4g}" not in shown
    found = strict(run(command, "--json")[1])
    np.testing.assert_allclose(columns(found, "stderr"), fit.estimates["stderr"], rtol=1e-6)
    assert found["cov"][0] == [None] * 4 and found["cov"][3][3] == pytest.approx(fit.stderr.sigma**2)
    for stderr, (ends, *_) in zip(found["periods"]["stderr"], found["periods"]["conf_int"], strict=True):
        assert stderr[0] is None and stderr[3] > 0 and f"({ends[0]:#.3g}, {ends[1]:#.3g})" in text
    assert strict(run(command, "--json", "--interval", "wald")[1])["estimates"]["lam"]["stderr"] > 0
