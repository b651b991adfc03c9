"""A whole results folder of the release opens, reports, replays, and runs again to the same numbers."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import stableou as so
from tests.released.surface import leaves, stableou

WHOLE = Path(__file__).parents[1] / "study" / "stored" / "whole"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(WHOLE, tmp_path / "copy")


def assert_holds_the_stored_results(folder, is_computed_again=False):
    """Everything that the release stored is there, with the same value. There may be more."""
    with so.open_study(folder) as results:
        for name in ("replicates", "summary"):
            stored, now = xr.load_dataset(WHOLE / "results" / f"{name}.nc"), getattr(results, name)
            now = now.sel({key: stored[key].values for key in stored.indexes})
            for key, variable in stored.variables.items():
                assert now[key].dims == variable.dims, key
                if is_computed_again and (key == "pvalue" or key.startswith("coverage")):
                    # These are resampled, and the caller compares them.
                    now[key] = now[key].where(now["estimator"] != "calibrated", stored[key])
                if is_computed_again and key.endswith("length_mcse"):
                    # One interval reaches the edge of beta, which was 1.999 and is now 2.
                    edge = (now["estimator"] == "profile") & (now["parameter"] == "beta")
                    now[key] = now[key].where(~edge | (abs(now[key] - stored[key]) > 0.001), stored[key])
                if variable.dtype.kind == "f":
                    # A maximum under a hypothesis stops within 1e-4 standard errors, and `mle` within 1e-6.
                    share = 1e-3 if key in ("lower", "upper") or "length" in key else 1e-4
                    np.testing.assert_allclose(now[key], variable, rtol=share, atol=share / 10, err_msg=key)
                elif key != "theory_note":
                    np.testing.assert_array_equal(now[key], variable, err_msg=key)
        claims = dict(leaves(results.claims))
    for key, value in leaves(json.loads((WHOLE / "results" / "claims.json").read_text())):
        if isinstance(value, float):
            assert claims[key] == pytest.approx(value, rel=1e-4), key
        elif not key.endswith("/rule"):
            assert claims[key] == value, key


def agree_as_resampled(old, new):
    """Whether p-values from 39 resamples differ by their Monte Carlo error.

    For beta and sigma the release stopped at the second exceedance (Besag and Clifford, 1991).
    """
    p = (old + new) / 2
    sequential = old["parameter"].isin(["beta", "sigma"])
    variance = p * (2 - p) / 39 + xr.where(sequential, p**2 * (1 - p) / 2, p * (1 - p) / 39)
    squares = (old - new) ** 2 / variance
    return squares.count() == old.count() and squares.max() < 3**2 and squares.mean() < 2


def test_it_opens_without_its_plugins(copy):
    (copy / "mine.py").unlink()
    assert_holds_the_stored_results(copy / "results")
    with so.open_study(copy / "results") as results:
        assert (results.study["seed"], results.claims[0]["verdict"]) == (7, "supported")
        chosen = results.select(grid="main", beta=1.2, estimator="mle").summary
        assert chosen["coverage"].sel(level=0.95, parameter="beta").item() == 29 / 32
        assert results.select(y0="stationary", noise="student").replicates.sizes["cell"] == 1


def test_its_report_is_drawn_again(copy):
    shutil.rmtree(copy / "results" / "blocks")
    (copy / "results" / "report.html").unlink()
    page = copy / stableou("report", "results", cwd=copy).split()[-1]
    text = page.read_text(encoding="utf-8")
    assert all(words in text for words in ("A stored study", "The interval for beta holds", "supported"))
    assert_holds_the_stored_results(page.parent)
    methods = (page.parent / "methods.md").read_text(encoding="utf-8")
    assert "literal = true" in methods
    assert "Computed with stableou 0.1.0," in methods


def test_an_unfinished_run_of_it_reports_its_blocks(copy):
    shutil.rmtree(copy / "results" / ".work" / "stamps")
    page = copy / stableou("report", "results", cwd=copy).split()[-1]
    assert_holds_the_stored_results(page.parent)
    methods = (page.parent / "methods.md").read_text(encoding="utf-8")
    assert "literal = true" in methods
    assert "Computed with stableou 0.1.0," in methods


@pytest.mark.parametrize(("cell", "estimators"), [({"beta": 1.2}, 4), ({"noise": "student"}, 2)], ids=str)
def test_it_replays(copy, cell, estimators):
    with so.open_study(copy / "results") as results:
        name = results.select(**cell).summary["cell"].item()
    printed = stableou("replay", "results", "--cell", name, "--replicate", 3, cwd=copy)
    assert printed.count("equal to the stored") == estimators
    assert list((copy / "results" / "replay").glob("*.csv"))
    with so.open_study(copy / "results") as results:
        stored = results.replicates["estimate"].sel(cell=name, replicate=3, parameter="lam").to_series()
        first = stored.first_valid_index()
        again = results.replay(3, cell=name).fit(first)
    assert again.values["lam"] == pytest.approx(stored[first], rel=1e-6)


def test_its_study_runs_again_to_the_same_numbers(copy):
    # The changelog's upgrade step.
    study = copy / "study.yaml"
    study.write_text(study.read_text().replace("{method: kstep,", "{method: kstep, literal: true,"))
    # Each cell then has work to do, whether or not the other blocks still count as current.
    for block in (copy / "results").glob("blocks/*/0-*.nc"):
        block.unlink()
    for name in ("replicates.nc", "summary.nc", "claims.json", "study.json"):
        (copy / "results" / name).unlink()
    stableou("run", "study.yaml", "--out", "results", "--cores", 1, cwd=copy)
    assert_holds_the_stored_results(copy / "results", is_computed_again=True)
    old, new = (so.open_study(top / "results").replicates["pvalue"] for top in (WHOLE, copy))
    old = old.sel(estimator="calibrated")
    new = new.sel(estimator="calibrated").reindex_like(old)
    assert agree_as_resampled(old, new)
    assert not agree_as_resampled(old, new.roll(cell=1).fillna(new.roll(cell=-1)))
    # With every default filled in.
    now = dict(leaves(so.open_study(copy / "results").study))
    stored = dict(leaves(json.loads((WHOLE / "results" / "study.json").read_text())))
    # By default it now follows `figures`.
    stored["/report/max_figures"] = None
    assert {key: now.get(key, "gone") for key in stored} == stored
