"""`so.run_study` and `replay`, in this process and in a real Jupyter kernel."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
import yaml
from nbclient import NotebookClient
from typer.testing import CliRunner

import stableou as so
from stableou.cli.main import app

SMALL = {"replicates": 6, "grid": {"n": 64}, "report": {"figures": [], "tables": False}}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stored(folder):
    files = (file.relative_to(folder) for file in Path(folder).rglob("*") if file.is_file())
    return {file for file in files if file.parts[0] not in ("blocks", "parts")}


def test_it_gives_the_commands_numbers_and_files(capsys):
    Path("small.yaml").write_text(yaml.safe_dump(SMALL))
    CliRunner().invoke(app, ["run", "small.yaml", "--out", "command"], catch_exceptions=False)
    command = so.open_study("command")
    for study in (Path("small.yaml"), SMALL | {"title": "small"}):
        results = so.run_study(study)
        assert results.folder == Path("results/small").absolute()
        xr.testing.assert_identical(results.replicates, command.replicates)
        xr.testing.assert_identical(results.summary, command.summary)
    assert stored("results/small") == stored("command")
    said = capsys.readouterr().err
    assert "100% done" in said and "already computed" in said


def test_results_outlive_the_next_study_in_their_folder():
    first = so.run_study(SMALL | {"estimators": "mle"})
    second = so.run_study(SMALL | {"estimators": "mle", "seed": 2, "grid": {"n": [32, 64]}})
    assert first.folder == second.folder
    assert (first.replicates["n"].item(), set(first.to_dataframe()["n"])) == (64, {64})
    assert first.timing["n"].item() == 64
    for results in (first, second):
        stored = results.select(n=64).replicates["estimate"].sel(replicate=3, parameter="lam")
        assert results.replay(3, n=64).fit("mle").values["lam"] == stored.item()


def test_an_estimator_may_return_a_fit_or_some_parameters(recwarn):
    def start(path, rng):
        return so.fit(path, method="preliminary").params

    own = {
        "whole": lambda path, rng: so.fit(path),
        "start": start,
        "part": lambda path, rng: {"beta": start(path, rng).beta},
        "fewer": lambda path, rng: so.fit(path.y[::2], T=path.T),
    }
    estimators = ["mle", "preliminary", *({"name": name, "function": each} for name, each in own.items())]
    study = SMALL | {"covariates": ["cosine", "constant"], "estimators": estimators}
    rows = so.run_study(study, cores=1).replicates.isel(cell=0)
    for key in ("estimate", "stderr", "pvalue", "joint_pvalue"):
        np.testing.assert_allclose(
            rows[key].sel(estimator="whole"), rows[key].sel(estimator="mle"), rtol=1e-8
        )
    estimate = rows["estimate"].sel
    np.testing.assert_allclose(estimate(estimator="start"), estimate(estimator="preliminary"), rtol=1e-10)
    assert np.isfinite(estimate(estimator="part")).all("replicate").values.tolist() == [0, 0, 0, 1, 0]
    # That fit's only coefficient is the constant's, which is the study's second.
    assert np.isfinite(estimate(estimator="fewer")).any("replicate").values.tolist() == [1, 0, 1, 1, 1]
    assert not [each for each in recwarn if each.category is so.FitWarning]
    with pytest.raises(so.InputError, match="'alpha', but the parameters are lam"):
        so.run_study(SMALL | {"estimators": lambda path, rng: {"alpha": 1.0}}, cores=1)


def test_a_plugins_helper_is_read_from_its_file_and_not_from_memory(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    Path("mine.py").write_text("import its_helper\ndef estimate(path, rng): return {'lam': its_helper.C}\n")
    Path("its_helper.py").write_text("C = 1\n")
    in_memory = __import__("its_helper")
    Path("its_helper.py").write_text("C = 22\n")
    results = so.run_study(SMALL | {"estimators": "mine.py:estimate"}, cores=1)
    assert sys.modules.pop("its_helper") is in_memory
    assert (results.replicates["estimate"].sel(parameter="lam") == 22).all()


def test_failures_are_kept_until_a_retry_is_asked_for():
    def reads(path, rng):
        # To fail on the trial paths too, whose seed is 0, would have the study refused.
        return {"lam": float(Path("value").read_text()) if rng.bit_generator.seed_seq.entropy else 0.0}

    study = SMALL | {"estimators": reads}
    assert so.run_study(study).to_dataframe("replicates")["failed"].all()
    Path("value").write_text("3")
    assert so.run_study(study).to_dataframe("replicates")["failed"].all()
    assert (so.run_study(study, retry_failed=True).replicates["estimate"].sel(parameter="lam") == 3).all()


def test_replay_gives_the_path_and_lets_an_exception_through():
    def mine(path, rng):
        drawn = rng.random()
        if drawn < 0.5:
            raise KeyError(drawn)
        return {"lam": path.y[-1] + drawn}

    so.run_study(SMALL | {"estimators": ["mle", mine], "grid": {"n": [32, 64]}}, out="first", cores=1)
    results = so.open_study(Path("first").rename("moved"))
    lam = results.select(n=64).replicates["estimate"].sel(parameter="lam").isel(cell=0)
    failed = np.isnan(lam.sel(estimator="mine").values)
    good, bad = results.replay(failed.argmin(), n=64), results.replay(failed.argmax(), n=64)
    assert [good.fit("mle").values["lam"], good.fit("mine")["lam"]] == lam[:, good.number].values.tolist()
    assert mine(good.path, good.rng("mine")) == good.fit("mine") and good.truth.beta == 1.5
    with pytest.raises(KeyError) as caught:
        bad.fit("mine")
    assert caught.traceback[-1].locals["drawn"] < 0.5
    for call, words in [
        (lambda: results.replay(0), "leaves 2 cells"),
        (lambda: results.replay(6, n=64), "from 0 to 5"),
        (lambda: good.fit("other"), "mle, mine"),
    ]:
        with pytest.raises(so.InputError, match=words):
            call()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((3,), "not int"),
        (("nothing",), "The shipped studies are"),
        ((SMALL, None, 0), "cores must be"),
        ((SMALL, 2), "out must be"),
        (({"grid": {"beta": 3}, "estimators": lambda path, rng: 0},), "grid.beta"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, words):
    with pytest.raises(so.InputError, match=words):
        so.run_study(*arguments)
    assert not any(Path().iterdir())


DEFINE = f"""
import os, statistics, sys
import numpy as np
import stableou as so
assert sys.base_prefix.endswith("linked")
SHIFT = 1.0
def helper():
    return statistics.median([SHIFT])
def mine(path, rng):
    return so.Estimate({{"lam": helper(), "beta": rng.random()}}, extras={{"pid": os.getpid()}})
def run(cores):
    global results
    results = so.run_study({SMALL} | {{"estimators": [mine]}}, cores=cores)
    rows = results.replicates.squeeze()
    return rows["estimate"].to_pandas().assign(pid=rows["extra_value"].values)
"""


def in_a_kernel(*cells):
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    return NotebookClient(notebook, timeout=600, resources={"metadata": {"path": "."}}).execute().cells


def test_in_a_kernel_edits_are_seen_and_a_restart_computes_nothing(monkeypatch):
    # Python's own folder is a link, as with Homebrew, and its modules must not pass for the user's.
    Path("linked").symlink_to(sys.base_prefix)
    monkeypatch.setenv("PYTHONHOME", str(Path("linked").absolute()))
    cells = in_a_kernel(
        DEFINE,
        "first = run(2); assert (first.lam == 1).all() and os.getpid() not in first.pid.values",
        "SHIFT = 2.0",
        "second = run(1); assert (second.lam == 2).all() and second.beta.equals(first.beta)",
        "def helper():\n    return SHIFT + 1",
        "assert (run(2).lam == 3).all(); first.to_pickle('first'); results",
    )
    (progress,) = cells[1].outputs
    assert progress.data["text/plain"] == "Report: results/untitled/report.html"
    assert "text/html" in cells[-1].outputs[-1].data
    # The process ids show that these are the first kernel's rows.
    in_a_kernel("import pandas\n" + DEFINE, "assert run(2).equals(pandas.read_pickle('first'))")


def test_a_child_of_multiprocessing_that_has_used_workers_ends_at_once():
    script = """if True:
        import multiprocessing, joblib
        from stableou.base.processes import parallel

        child = multiprocessing.get_context("fork").Process(
            target=lambda: parallel(2)(joblib.delayed(abs)(k) for k in range(2))
        )
        child.start()
        # joblib's workers would idle for 300 seconds.
        child.join(200)
        code = child.exitcode
        child.kill()
        assert code == 0
    """
    subprocess.run([sys.executable, "-c", script], check=True)
