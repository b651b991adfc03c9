import inspect
import io
import pickle
import subprocess
import sys
import warnings

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import stableou as so
from stableou.estimators.registry import METHODS

THETA = so.Parameters(lam=0.4, mu=[2.0, 1.0], beta=1.5, sigma=1.0)
PATH = so.simulate(THETA, 600, 300.0, ["constant", {"name": "cosine", "cycles": 20}], 5.0, rng=7)
Y, WAVE = PATH.y, PATH.x[:, 1]


def values(fit):
    return fit.params.to_array()


def test_recovers_the_truth_with_or_without_a_given_constant():
    fit = so.fit(Y, PATH.x, T=300.0, observe="continuous")
    assert (fit.status, fit.n, fit.T, fit.names) == ("ok", 600, 300, ["lam", "x1", "x2", "beta", "sigma"])
    assert np.abs((values(fit) - THETA.to_array()) / fit.stderr.to_array()).max() < 3.5
    added = so.fit(Y, WAVE, dt=0.5, observe="continuous")
    assert added.names[1:3] == ["intercept", "x1"]
    np.testing.assert_allclose(values(added), values(fit), rtol=1e-6)
    assert len(so.fit(Y, WAVE, intercept=False).params.mu) == 1
    assert len(so.fit(Y, intercept=False).params.mu) == 0


def test_every_way_to_pass_arrays_agrees():
    expected = values(so.fit(Y, PATH.x, T=300.0))
    frozen = np.asfortranarray(PATH.x)
    frozen.flags.writeable = False
    for fit in (
        so.fit(PATH),
        so.fit(y=Y.tolist(), x=PATH.x.tolist(), dt=0.5),
        so.fit(Y[:, None], frozen, time=PATH.t),
        so.fit(Y, PATH.x[:-1], 300),
        so.fit(pd.Series(Y, PATH.t), PATH.x),
        so.fit(pd.DataFrame(np.column_stack([Y, PATH.x])), [1, 2], y=0, dt=0.5),
    ):
        np.testing.assert_allclose(values(fit), expected, rtol=1e-10)


def test_likelihood_and_criteria_against_scipy():
    fit = so.fit(Y[:61], dt=0.5)
    lam, (mu,), beta, sigma = fit.params.lam, fit.params.mu, fit.params.beta, fit.params.sigma
    decay = np.exp(-lam / 2)
    scale = sigma * ((1 - decay**beta) / (lam * beta)) ** (1 / beta)
    errors = Y[1:61] - decay * Y[:60] - mu * (1 - decay) / lam
    expected = stats.levy_stable.logpdf(errors, beta, 0, scale=scale).sum()
    assert fit.loglik == pytest.approx(expected, abs=1e-4)
    assert (fit.aic, fit.bic) == pytest.approx((8 - 2 * expected, 4 * np.log(60) - 2 * expected), abs=1e-3)
    assert np.exp(-fit.corrected_lam * fit.half_life) == pytest.approx(0.5)
    np.testing.assert_allclose(fit.residuals, errors / scale, atol=1e-10)


@pytest.mark.parametrize(("factor", "shift"), [(-1, 0), (1, 1000), (1e-9, 0), (1e9, 0), (1, 1e8), (1e100, 0)])
def test_sign_shift_and_scale_leave_lam_and_beta(factor, shift):
    fit, moved = so.fit(Y, WAVE), so.fit(factor * Y + shift, WAVE)
    assert (moved.params.lam, moved.params.beta) == pytest.approx((fit.params.lam, fit.params.beta), rel=1e-6)
    assert moved.params.sigma == pytest.approx(abs(factor) * fit.params.sigma, rel=1e-5)
    assert moved.params.mu[0] == pytest.approx(factor * fit.params.mu[0] + shift * fit.params.lam, rel=1e-5)


@given(st.floats(-6, 6), st.floats(-9, 9))
def test_units_of_time_and_of_a_covariate(log_dt, log_unit):
    dt, unit = 10.0**log_dt, 10.0**log_unit
    fit, other = so.fit(Y, WAVE, dt=1.0), so.fit(Y, unit * WAVE, dt=dt)
    factors = [dt, dt, dt * unit, 1, dt ** (1 / fit.params.beta)]
    np.testing.assert_allclose(values(other) * factors, values(fit), rtol=1e-5)


def spoilt(array, place, value):
    copy = array.copy()
    copy[place] = value
    return copy


REFUSED = {
    "NaN in y": ((spoilt(Y, 17, np.nan),), {}, r"'y' is missing \(NaN\) on row 17.*missing='drop'"),
    "NaN in x": ((Y, spoilt(PATH.x, (3, 1), np.nan)), {}, "'x2' is missing .* row 3"),
    "masked": ((np.ma.masked_array(Y, np.arange(601) == 4),), {}, "row 4"),
    "NaN on request": ((pd.Series(spoilt(Y, 17, np.nan)),), {"missing": "raise"}, "row 17"),
    "infinity": ((spoilt(Y, 5, np.inf),), {"missing": "drop"}, "infinite on row 5"),
    "no rows": (([],), {}, "Too few rows"),
    "few rows": ((Y[:8],), {}, "Too few rows: there are 7 transitions"),
    "few left": ((spoilt(Y, slice(None, None, 2), np.nan),), {"missing": "drop"}, "0 transitions after 600"),
    "constant series": ((pd.Series(np.full(50, 3.0), name="price"),), {}, "'price' is constant"),
    "duplicate": (
        (Y, pd.DataFrame({"a": WAVE, "b": PATH.t, "c": WAVE})),
        {},
        "'c' is a duplicate .* of 'a',",
    ),
    "unnamed duplicate": ((Y, np.column_stack([WAVE, WAVE])), {}, r"collinear: 'x2' \(column 2 of x"),
    "combination": ((Y, {"a": WAVE, "b": 1e9 * (3 - WAVE)}), {}, "'b' .* of 'intercept' and 'a'"),
    "two constants": ((Y, np.ones((601, 2))), {}, "collinear: 'x2'"),
    "zero column": ((Y, {"a": 0 * WAVE}), {}, "'a' is zero"),
    "y as covariate": ((Y, {"a": 2 * Y}), {}, "the series 'y' itself .* of 'a'"),
    "second trend": ((Y, PATH.t), {"trend": True}, "'trend' is a duplicate"),
    "short x": ((Y, WAVE[:-5]), {}, "601 rows"),
    "transposed x": ((Y, PATH.x.T), {}, r"shape is \(2, 601\)"),
    "two series": ((PATH.x,), {}, "one series"),
    "complex": ((Y + 1j,), {}, "real numbers"),
    "nothing": ((), {}, "needs a series"),
    "T and dt": ((Y,), {"T": 1, "dt": 1}, "not both"),
    "negative T": ((Y,), {"T": -1}, "T must be positive"),
    "method": ((Y,), {"method": "mel"}, "no method 'mel'"),
    "r": ((Y,), {"r": 2}, "r must be"),
    "observe": ((Y,), {"observe": "all"}, "observe must be"),
    "weekdays without dates": ((Y,), {"weekdays": True}, "need dates"),
    "wave too short": ((Y,), {"dt": 1, "harmonics": {7: 4}}, "Harmonic 4 of the period 7"),
    "ragged x": ((Y, [[1], [1, 2]]), {}, "real numbers"),
    "zone without dates": ((Y,), {"timezone": "UTC"}, "needs dates"),
    "aggregate alone": ((Y,), {"aggregate": "mean"}, "needs resample"),
    "two equal waves": ((Y,), {"dt": 1, "harmonics": np.array([14.0, 7.0, 7.0 + 1e-13])}, "collinear"),
    "text as flag": ((Y,), {"intercept": "no"}, "True or False"),
}


@pytest.mark.parametrize(("arguments", "options", "words"), REFUSED.values(), ids=REFUSED)
def test_bad_input_is_refused_before_any_work(arguments, options, words, monkeypatch):
    monkeypatch.setattr("stableou.estimators.registry.Builtin.__call__", None)
    with pytest.raises(so.InputError, match=words):
        so.fit(*arguments, **options)


def stale(share):
    moves = np.diff(Y) * (np.random.default_rng(0).random(600) > share)
    return np.concatenate([[0], moves.cumsum()])


@pytest.mark.parametrize("method", METHODS)
def test_sixty_percent_of_zero_increments_are_refused(method):
    with pytest.raises(so.InputError, match=r"ties: \d\d% of its increments are zero \(rows 2, 3, 4"):
        so.fit(stale(0.6), method=method)


def test_fewer_ties_are_refused_or_warned_of():
    with pytest.raises(so.InputError, match="ties"):
        so.fit(stale(0.3))
    with pytest.warns(so.FitWarning, match="ties"):
        so.fit(stale(0.1))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_coarse_rounding_is_named_with_its_rows(kind):
    rounded = (np.round(Y / 0.3) * 0.3 + 100).astype(kind)
    first = np.flatnonzero(np.diff(rounded) == 0)[0] + 1
    with pytest.warns(so.FitWarning, match=f"rounded to multiples of 0.3,.* on rows {first},"):
        so.fit(rounded)


def test_fine_rounding_and_fast_drift_pass_in_silence():
    with warnings.catch_warnings(action="error"):
        so.fit(np.round(Y, 1))
        so.fit(Y + 50 * PATH.t, trend=True)
    with pytest.warns(so.FitWarning, match="rounded to multiples of 1,"):
        so.fit(np.round(Y + 51 * PATH.t), trend=True)


@pytest.mark.parametrize("seed", range(6))
def test_gaussian_data_warn_of_the_edge_and_the_drift(seed):
    y = np.random.default_rng(seed).normal(size=200 + 400 * seed).cumsum()
    with pytest.warns(so.FitWarning, match="near its edge.*Gaussian.*drift"):
        fit = so.fit(y)
    assert fit.usable
    assert "near its edge" in " ".join(fit.summary().split())


def test_failed_fit_says_why_and_refuses_what_needs_it():
    with pytest.warns(so.FitWarning, match="failed.*differences"):
        fit = so.fit(np.diff(Y, 2))
    assert fit.status.startswith("negative_autoregression")
    assert not fit.usable and np.isnan([*values(fit), fit.loglik, *fit.conf_int().ravel()]).all()
    assert "not positive" in fit.summary()
    with pytest.raises(so.InputError, match="did not fail"):
        fit.forecast()


@pytest.mark.filterwarnings("ignore::stableou.FitWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("observe", ["sampled", "averaged", "continuous"])
def test_every_method_has_a_summary(method, observe):
    fit = so.fit(Y, WAVE, dt=0.5, method=method, observe=observe)
    assert fit.params.lam == pytest.approx(0.4, abs=0.1)
    assert ("joined by straight lines" in fit.summary()) == (observe != "sampled")


def test_gaps_leave_out_exactly_the_transitions_that_span_them():
    y, x = spoilt(Y, [0, 100, 101], np.nan), spoilt(WAVE, 300, np.nan)
    fit = so.fit(y, x, dt=0.5, missing="drop")
    assert np.flatnonzero(np.isnan(fit.residuals)).tolist() == [0, 99, 100, 101, 300]
    assert (fit.n, fit.dropped) == (595, 5)
    assert "595 (5 left out" in fit.summary()
    pieces = [slice(1, 100), slice(102, 301), slice(301, None)]
    total = sum(so.loglik(fit.params, Y[k], PATH.x[k], T=(len(Y[k]) - 1) / 2) for k in pieces)
    assert fit.loglik == pytest.approx(total)
    score = sum(so.score(fit.params, Y[k], PATH.x[k], T=(len(Y[k]) - 1) / 2) for k in pieces)
    assert np.abs(score * fit.stderr.to_array()).max() < 1e-3
    absent = so.fit(pd.DataFrame({"y": y, "x": x}, PATH.t).dropna(subset="y"), "x", y="y")
    np.testing.assert_allclose(values(absent), values(fit), rtol=1e-8)


def test_later_changes_to_the_arrays_do_not_reach_the_fit():
    expected = so.fit(Y, PATH.x).loglik
    y, x, series = Y.copy(), PATH.x.copy(), pd.Series(Y, copy=True)
    fits = so.fit(y, x), so.fit(series, x)
    y[:], x[:], series[:] = 0, 0, 0
    assert [fit.loglik for fit in fits] == [expected, expected]


def test_intervals_by_position_and_by_name():
    fit = so.fit(Y, {"wind": WAVE, "beta": PATH.t})
    table = fit.conf_int(level=0.9, method="wald")
    assert table.index == ("lam", "intercept", "wind", "beta_", "beta", "sigma")
    assert np.asarray(table).shape == (6, 2)
    assert table[2, 1] == table["wind", "upper"] == table["upper"][2] == table.loc["wind", "upper"]
    assert table["lam"] == pytest.approx(stats.norm.interval(0.9, fit.params.lam, fit.stderr.lam))
    assert type(table * 2) is type(table[1:]) is np.ndarray
    assert table.T[1, 2] == table[2, 1]
    assert fit.cov["wind", "wind"] == pytest.approx(fit.stderr.mu[1] ** 2)
    assert pickle.loads(pickle.dumps(table)).index == table.index
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    with pytest.raises(so.InputError, match="between 0 and 1"):
        fit.conf_int(95)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "so T = 1"),
        ({"dt": 2}, "that of dt"),
        ({"dt": 2, "unit": "second"}, "seconds ("),
        ({"T": 5}, "that of T = 5"),
    ],
)
def test_summary_states_the_unit_of_time(options, words):
    text = so.fit(Y, **options).summary()
    assert words in text
    assert all(
        label in text for label in ("Half-life", "Log-likelihood", "AIC", "BIC", "std err", "intercept")
    )


def test_arrays_load_no_heavy_package():
    code = (
        "import sys, numpy as np, stableou as so; so.fit(so.stable.sample(1.5, 99, 1).cumsum()).summary();"
        "print([name for name in ('pandas', 'xarray', 'matplotlib', 'scipy.stats') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_literal_formulas_warn_of_a_large_step():
    with pytest.warns(so.FitWarning, match="take lam dt as small"):
        so.fit(PATH, method="kstep", literal=True)
    with warnings.catch_warnings(action="error"):
        so.fit(PATH, method="kstep", literal=False)


def test_options_reach_the_estimator():
    preliminary = so.fit(PATH, method="preliminary")
    np.testing.assert_allclose(values(so.fit(PATH, method="scoring", steps=0)), values(preliminary))
    assert so.fit(PATH, method="preliminary", keep_zeros=True).params.beta < preliminary.params.beta
    assert so.fit(PATH, method="preliminary", r=0.05).params.beta != preliminary.params.beta
    assert so.fit(PATH, tolerance=1.0).loglik <= so.fit(PATH).loglik


@pytest.mark.parametrize(
    ("series", "words"),
    [
        (pd.Series(Y).drop([5, 90]), "index is uneven"),
        (pd.Series(Y, np.arange(9000, 9000 - len(Y), -1)), "index runs backwards"),
        (pd.Series(Y).mask(np.arange(len(Y)) == 9, -999), "-999 on row 9"),
    ],
)
def test_signs_of_a_misreading_stop_the_fit(series, words):
    with pytest.raises(so.InputError, match=words):
        so.fit(series)


def test_a_table_turned_round_on_purpose_passes_in_silence():
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(values(so.fit(pd.Series(Y[::-1])[::-1])), values(so.fit(Y)))


@pytest.mark.parametrize("kind", ["f4", "f8"])
def test_netcdf_s_default_fill_value_is_missing(tmp_path, kind):
    masked = np.ma.masked_where(np.arange(len(Y)) % 50 == 7, Y.astype(kind))
    with netCDF4.Dataset(tmp_path / "y.nc", "w") as file:
        file.createDimension("row", len(Y))
        file.createVariable("y", kind, ("row",))[:] = masked
    fit = so.fit(tmp_path / "y.nc")
    assert fit.dropped == 2 * masked.mask.sum()
    np.testing.assert_array_equal(values(fit), values(so.fit(masked, missing="drop")))


@pytest.mark.parametrize("dt", ["1D", pd.Timedelta("1D"), np.timedelta64(1, "D"), np.timedelta64(5, "ns")])
def test_a_length_of_time_is_not_taken_for_a_number(dt):
    with pytest.raises(so.InputError, match="dt=1, unit='day'"):
        so.fit(Y, dt=dt)


def test_an_open_file_is_refused():
    with pytest.raises(so.InputError, match="name of a file"):
        so.fit(io.StringIO("y\n1\n"), y="y")


def test_alpha_in_place_of_the_level_is_pointed_out():
    fit = so.fit(Y)
    for result in (fit, fit.periods(200)):
        with pytest.warns(so.FitWarning, match="These are 5% intervals.* give 0.95"):
            result.conf_int(0.05)


def test_a_fit_shows_only_what_is_documented():
    members = [name for name in dir(so.fit(Y)) if not name.startswith("_")]
    assert [name for name in members if not inspect.getdoc(getattr(so.Fit, name))] == []
