"""What replicates.nc holds, against the same numbers computed directly."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import stableou as so
from stableou.estimators.status import Status
from stableou.model.simulate import Simulator
from stableou.study.store import pool
from tests.study.helpers import MINE, assert_same, pooled, run, write

AWKWARD = """
    import numpy as np
    import stableou as so

    def unruly(path, rng):
        np.random.seed(0)
        end = path.y[-1]
        path.y[:], path.x[:] = 0, 0
        if end > 0.6:
            raise ValueError(f"too high: {end:.3f}")
        return so.Estimate([end, np.random.rand(), 1, 1])

    def rich(path, rng, label=None, options=None, flag=None):
        end = path.y[-1]
        extras = {"end": end, **({"high": 1} if end > 0.6 else {})}
        ends = {0.8: [[end - 1, end + 2]] * 4}
        return so.Estimate([end, end, end, 1], [1] * 4, intervals=ends, extras=extras)

    def sometimes_unsure(path, rng):
        return so.Estimate([1, 1, 1.5, 1], None if path.y[-1] == ENDS.max() else [1] * 4)

    def ends(path, truth, rng):
        if path.y[-1] > 0.6:
            raise KeyError("no")
        return {"last": path.y[-1], "true_lam": truth.lam}

    def normal(size, beta, rng, scale=1):
        return scale * rng.normal(size=size)

    def ramp(t, slope=1):
        return slope * t
"""


def paths(count, n=64, lam=1.0, mu=(1.0,), covariates=None, seed=1, **options):
    return Simulator(so.Parameters(lam, mu, 1.5, 1), n, covariates=covariates, **options).draw(
        seed, range(count)
    )


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "awkward.py", AWKWARD)
    return tmp_path


@pytest.mark.filterwarnings("ignore:beta")
def test_estimates_are_those_of_fitting_each_path_against_its_own_truth(tmp_path):
    stored = pooled(tmp_path, replicates=5, grid={"lam": [-1, 2], "n": [64, 99]}, exclude={"lam": 2, "n": 99})
    assert list(zip(stored["lam"].values, stored["n"].values, strict=True)) == [(-1, 64), (-1, 99), (2, 64)]
    for index in range(3):
        cell = stored.isel(cell=index, estimator=0, replicate=4)
        theta = so.Parameters(float(cell["lam"]), [1], 1.5, 1)
        path = paths(5, int(cell["n"]), theta.lam)[4]
        fit = so.fit(path.y, path.x, T=1.0)
        np.testing.assert_equal(cell["truth"].values, theta.to_array())
        np.testing.assert_allclose(cell["estimate"], fit.params.to_array(), rtol=1e-9)
        np.testing.assert_allclose(cell["stderr"], fit.stderr.to_array(), rtol=1e-9)
        z = (fit.params.lam - theta.lam) / fit.stderr.lam
        np.testing.assert_allclose(cell["pvalue"][0], 2 * stats.norm.sf(abs(z)), rtol=1e-8)
        np.testing.assert_allclose(
            cell["bound"], np.sqrt(np.diag(np.linalg.inv(cell["information"]))), rtol=1e-8
        )


def test_the_files_open_in_plain_xarray(tmp_path):
    run(tmp_path, estimators={"method": "mle", "name": "β"}, grid={"n": 64, "r": [0.1, "auto"]})
    replicates, summary = (
        xr.load_dataset(tmp_path / "out" / name) for name in ("replicates.nc", "summary.nc")
    )
    status = replicates["status"]
    assert status.dtype == np.int8
    assert dict(zip(status.flag_values, status.flag_meanings.split(), strict=True))[0] == "ok"
    assert replicates["estimate"].dims == ("cell", "estimator", "replicate", "parameter")
    assert summary["coverage"].dims == ("cell", "estimator", "parameter", "level")
    for dataset in (replicates, summary):
        np.testing.assert_equal(dataset["r"].values, [0.1, np.nan])
        assert (dataset.format_version, dataset.seed) == (1, "1")
        assert json.loads(dataset.study)["grid"][0]["r"] == [0.1, "auto"]
        assert json.loads(dataset.versions)["numpy"] == np.__version__
        assert dataset["estimator"].item() == "β"
    # Text of variable length crashes the NetCDF library on a second opening.
    for name in ("replicates.nc", "summary.nc"):
        with netCDF4.Dataset(tmp_path / "out" / name) as dataset:
            assert [key for key, variable in dataset.variables.items() if variable.dtype is str] == []


def test_grids_of_different_shapes_are_padded(tmp_path):
    small = {"n": 64, "replicates": 4}
    large = {"n": 64, "covariates": ["constant", "trend"], "estimators": "kstep", "replicates": 7}
    joined, alone = pooled(tmp_path, grid=[small, large]), pooled(tmp_path, "alone", grid=small)
    np.testing.assert_equal(joined["planned"].values, [[4, 0], [0, 7]])
    np.testing.assert_equal(
        (joined["status"] != Status.NOT_RUN).sum("replicate").values, joined["planned"].values
    )
    names = alone["parameter"].values
    part = joined.isel(cell=[0], estimator=[0], replicate=slice(4)).sel(parameter=names, parameter2=names)
    for name in ("estimate", "stderr", "pvalue", "bound", "information", "truth"):
        np.testing.assert_equal(part[name].values, alone[name].values)
    assert joined["estimate"].isel(cell=0).sel(parameter="mu2").isnull().all()


def test_a_cell_in_two_grids_gives_each_estimator_its_own_count(tmp_path):
    stored = pooled(
        tmp_path, grid=[{"n": 64, "replicates": 9}, {"n": 64, "replicates": 3, "estimators": MINE}]
    )
    assert (stored["status"] != Status.NOT_RUN).sum("replicate").values.tolist() == [[9, 3]]


def test_a_large_seed_and_any_options_survive_exactly(folder):
    seed, nested = 18446744073709551617, {"a": [1, 2.5, {"b": None}], "é": "007"}
    estimator = {"function": "awkward.py:rich", "flag": True, "label": None, "options": {"options": nested}}
    stored = pooled(folder, seed=seed, estimators=estimator)
    study = json.loads(stored.study)
    assert (int(stored.seed), study["seed"]) == (seed, seed)
    assert json.dumps({key: study["estimators"][0][key] for key in estimator}) == json.dumps(estimator)
    np.testing.assert_equal(stored["estimate"].values[0, 0, :, 0], paths(12, seed=seed).y[:, -1])
    assert (paths(12, seed=seed).y[:, -1] != paths(12, seed=seed % 2**64).y[:, -1]).all()


def test_an_unruly_estimator_harms_no_other_and_its_failures_keep_their_messages(folder, capsys):
    stored = run(folder, estimators=["awkward.py:unruly", "mle", MINE], execution={"block_size": 5})
    alone = pooled(folder, "alone", estimators=["mle", MINE])
    assert_same(
        stored[["estimate", "status", "bound"]].sel(estimator=["mle", "mine"]),
        alone[["estimate", "status", "bound"]],
    )
    ends, unruly = paths(12).y[:, -1], stored.isel(cell=0, estimator=0)
    assert 0 < (ends > 0.6).sum() < 12
    np.testing.assert_equal(unruly["status"].values, np.where(ends > 0.6, Status.RAISED, Status.OK))
    messages = stored["message_text"].values[unruly["message_id"].values[ends > 0.6]]
    assert messages.tolist() == [f"ValueError: too high: {end:.3f}" for end in ends[ends > 0.6]]
    assert (unruly["message_id"][ends <= 0.6] == -1).all()
    assert (
        f"unruly raised an exception on {len(messages)} path(s), such as {messages[0]}"
        in capsys.readouterr().err
    )
    assert so.open_study(folder / "out").summary["failure_rate"][0, 0] == (ends > 0.6).mean()


def test_messages_past_the_limit_share_one_entry(folder, monkeypatch):
    monkeypatch.setattr(pool, "MOST_MESSAGES", 2)
    stored = pooled(folder, estimators="awkward.py:unruly", replicates=30, execution={"block_size": 7})
    assert_same(stored, pooled(folder, "whole", estimators="awkward.py:unruly", replicates=30))
    assert "too many" in str(stored["message_text"].values[2])
    np.testing.assert_equal(stored["message_id"].values >= 0, stored["status"].values == Status.RAISED)


def test_a_missing_standard_error_leaves_the_estimate_counted(folder):
    write(folder / "awkward.py", f"{AWKWARD}\n    ENDS = np.array({paths(5).y[:, -1].tolist()})")
    run(folder, estimators="awkward.py:sometimes_unsure", replicates=5)
    summary = so.open_study(folder / "out").summary
    assert (summary["bias_count"] == 5).all()
    assert (summary["coverage_successes_count"] == 4).all()
    assert (summary["failure_rate"] == 0).all()


def test_extras_intervals_and_statistics_are_stored_by_name(folder):
    keys = {
        "estimators": ["mle", "awkward.py:rich"],
        "statistics": "awkward.py:ends",
        "grid": {"n": 64, "lam": 3},
    }
    stored = pooled(folder, execution={"block_size": 1}, **keys).isel(cell=0)
    ends, rich = paths(12, lam=3).y[:, -1], stored.sel(estimator="rich")
    high = ends > 0.6
    assert 0 < high.sum() < 12
    np.testing.assert_equal(
        rich["extra_value"].sel(extra=["end", "high"]).values.T, [ends, np.where(high, 1, np.nan)]
    )
    np.testing.assert_equal(rich["lower"].sel(interval_level=0.8, parameter="beta").values, ends - 1)
    np.testing.assert_equal(rich["upper"].sel(interval_level=0.8, parameter="beta").values, ends + 2)
    assert stored["lower"].sel(estimator="mle").isnull().all()
    expected = np.where(high, np.nan, [ends, np.full(12, 3)])
    np.testing.assert_equal(stored["statistic_value"].sel(statistic=["last", "true_lam"]).values.T, expected)
    assert (
        stored["message_text"].values[stored["statistic_message_id"].values[high]].tolist()
        == ["KeyError: 'no'"] * high.sum()
    )


def test_two_statistics_may_not_return_one_name(folder):
    with pytest.raises(so.InputError, match="both return 'last'"):
        pooled(folder, statistics=[{"name": name, "function": "awkward.py:ends"} for name in "ab"])


def test_a_users_noise_and_covariate_shape_the_paths(folder):
    noise = ["stable", {"function": "awkward.py:normal", "scale": [1, 2]}]
    covariate = {"function": "awkward.py:ramp", "slope": 3, "kappa": 1}
    stored = pooled(folder, noise=noise, covariates=covariate, estimators="awkward.py:rich")
    assert stored["noise"].values.tolist() == ["normal[scale=1]", "normal[scale=2]", "stable"]
    assert stored["inside_theory"].values.ravel().tolist() == [False, False, True]
    doubled = paths(12, covariates=[lambda t: 3 * t], noise=lambda size, beta, rng: 2 * rng.normal(size=size))
    np.testing.assert_allclose(stored["estimate"].values[1, 0, :, 0], doubled.y[:, -1], rtol=1e-12)


def test_a_noise_that_raises_stops_the_study_with_its_message(tmp_path):
    write(tmp_path / "noise.py", "def broken(size, beta, rng): return 1 / 0")
    with pytest.raises(so.InputError, match="noise function broken raised ZeroDivisionError"):
        pooled(tmp_path, noise="noise.py:broken")


def test_paths_that_overflow_are_failures_and_stop_nothing(folder):
    stored = run(folder, estimators=["mle", MINE], statistics="awkward.py:ends", grid={"n": 64, "lam": -2000})
    assert (stored["status"] == Status.OVERFLOW).all()
    assert (stored["statistic_message_id"] >= 0).all()


def test_a_random_start_is_selected_as_it_is_written(tmp_path):
    run(tmp_path, estimators=MINE, grid={"n": 64, "y0": [0, "stationary"]})
    with so.open_study(tmp_path / "out") as results:
        assert results.select(y0="stationary").summary["start"].values.tolist() == ["stationary"]
        assert results.select(y0=[0, "stationary"]).summary.sizes["cell"] == 2
        with pytest.raises(so.InputError, match=r"It has 0\.0, stationary"):
            results.select(y0="auto")


@pytest.mark.parametrize("factor", [{"sigma": 1e300}, {"T": 1e90}])
def test_a_scale_beyond_doubles_fails_its_fits_and_not_the_study(tmp_path, factor):
    stored = run(tmp_path, grid={"n": 32, "beta": 0.2, **factor})
    assert (stored["status"] >= Status.FAILED).all()


def test_a_study_that_is_too_large_to_hold_is_pooled_alike(folder, monkeypatch):
    grids = [{"n": 64, "lam": [1, 2]}, {"n": 32, "replicates": 5, "estimators": ["kstep"]}]
    keys = {"estimators": ["mle", "awkward.py:unruly", "awkward.py:rich"], "statistics": ["awkward.py:ends"]}
    held = pooled(folder, "held", grid=grids, **keys)
    monkeypatch.setattr(pool, "_MOST_BYTES_HELD", 0)
    assert {"message_id", "lower", "statistic_value"} <= set(held)
    assert_same(pooled(folder, "streamed", grid=grids, **keys), held)
