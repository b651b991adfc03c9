"""Opening results, here those that the first release stored."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import stableou as so
from stableou.cli.studies import report
from stableou.report.study.page import write_report
from stableou.study.measures import summarise
from stableou.study.run.replay import replay
from stableou.study.store.files import write_netcdf
from stableou.study.store.migrations import upgraded_summary

STORED = Path(__file__).parent / "stored" / "format-1"


@pytest.fixture(scope="module")
def study():
    with so.open_study(STORED) as results:
        yield results


def test_stored_results_open_with_their_numbers(study):
    chosen = study.select(beta=1.2, r=0.2, estimator="mle").replicates
    assert chosen["cell"].values.tolist() == ["cd65d47af75"]
    expected = [1.5995819725281373, 1.1171573373162258, np.nan, 1.1535119653597001, 1.062514744542209]
    np.testing.assert_equal(chosen["estimate"].values[0, 0, 0], expected)
    assert (study.study["seed"], study.claims) == (18446744073709551617, [])
    assert "5 cells; kstep, mle" in repr(study)


def test_stored_replicates_can_be_summarised_and_drawn_again(study, tmp_path):
    np.testing.assert_allclose(summarise(study.replicates, [0.9])["coverage"], study.summary["coverage"])
    copy = shutil.copytree(STORED, tmp_path / "copy")
    quick = study.study | {"report": study.study["report"] | {"figures": ["coverage"], "pdf": False}}
    (copy / "study.json").write_text(json.dumps(quick))
    assert "coverage" in write_report(copy).read_text()


def test_a_stored_estimator_keeps_a_name_that_is_now_built_in(tmp_path):
    def renamed(study):
        study["estimators"][0] |= {"name": "kstep-paper", "steps": 2}
        return study

    folder = shutil.copytree(STORED.with_name("whole"), tmp_path / "copy") / "results"
    for file in folder.glob("*.nc"):
        dataset = xr.load_dataset(file).drop_sel(estimator="kstep[steps=1]").drop_encoding()
        names = [name.replace("kstep[steps=2]", "kstep-paper") for name in dataset["estimator"].values]
        dataset.attrs["study"] = json.dumps(renamed(json.loads(dataset.attrs["study"])))
        write_netcdf(dataset.assign_coords(estimator=names), file)
    design = json.loads((folder / ".work/design.json").read_text())
    (folder / "study.json").write_text(json.dumps(renamed(design["study"])))
    (folder / ".work/design.json").write_text(json.dumps(design))

    report(folder)
    methods = (folder / "partial/methods.md").read_text("utf-8")
    assert "kstep-paper: " in methods and "with steps = 2 and literal = true" in methods
    with so.open_study(folder) as results:
        stored = results.select(beta=1.2, estimator="kstep-paper").replicates
        again = results.replay(3, beta=1.2).fit("kstep-paper").values["lam"]
        assert again == pytest.approx(stored["estimate"].sel(replicate=3, parameter="lam").item(), rel=1e-6)
        assert replay(folder, stored["cell"].item(), 3).fits["kstep-paper"].as_stored


def test_the_report_warns_of_stored_fits_that_gave_no_interval(study):
    summary = study.summary.compute().copy(deep=True)
    assert upgraded_summary(summary).attrs["notices"] == "[]"
    summary["coverage_successes_count"].loc[{"estimator": "mle", "parameter": "lam"}] -= 1
    assert "no interval: mle (5)." in upgraded_summary(summary).attrs["notices"]


@pytest.mark.parametrize(
    ("selection", "count"),
    [
        ({"beta": 1.7}, 2),
        ({"beta": [1.2, 1.7], "n": np.array([128])}, 4),
        ({"beta": 0.1 * 12, "r": "auto"}, 1),
        ({"r": [np.nan, 0.2], "lambda": 1}, 5),
        ({"grid": "seasonal"}, 1),
        ({"mu": [2, 1]}, 1),
        ({"mu": [[1], [2, 1]]}, 5),
        ({"cell": "cd65d47af75"}, 1),
        ({"covariates": "constant"}, 4),
    ],
    ids=str,
)
def test_select_keeps_the_matching_cells_in_both_files(study, selection, count):
    with study.select(**selection) as chosen:
        assert chosen.summary.sizes["cell"] == count
        np.testing.assert_equal(chosen.summary["cell"].values, chosen.replicates["cell"].values)


def test_replicates_stay_on_disk_until_they_are_used(study):
    assert not study.select(n=128).select(beta=1.7).replicates["estimate"].variable._in_memory


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"n": [128, 129]}, "no n = 129. It has 128, 256"),
        ({"bta": 1}, "no factor 'bta'"),
        ({"n": []}, "no value"),
    ],
)
def test_a_selection_that_is_not_there_is_an_error(study, selection, message):
    with pytest.raises(so.InputError, match=message):
        study.select(**selection)


def test_missing_damaged_and_future_files_are_named(tmp_path):
    with pytest.raises(so.InputError, match="holds neither"):
        so.open_study(tmp_path)
    shutil.copy(STORED / "summary.nc", tmp_path)
    assert so.open_study(tmp_path).select(n=256).study["levels"] == [0.9]
    (tmp_path / "replicates.nc").write_bytes((STORED / "replicates.nc").read_bytes()[:9000])
    with pytest.raises(so.InputError, match="cannot be read"):
        _ = so.open_study(tmp_path).replicates
    future = shutil.copytree(STORED, tmp_path / "future")
    with netCDF4.Dataset(future / "summary.nc", "a") as dataset:
        dataset.format_version = 99
    with pytest.raises(so.InputError, match="format 99"):
        _ = so.open_study(future).summary
