"""init, plan and replay, and how run refuses."""

import json
import shutil
from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
import yaml
from typer.testing import CliRunner

import stableou as so
from stableou.cli.main import app
from stableou.study.store import workspace
from tests.study.helpers import COUNTING, MINE, design, run, study_file, write


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stableou(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def test_init_writes_a_study_that_plans_and_never_overwrites(tmp_path):
    stableou("init")
    text = Path("study.yaml").read_text()
    schema = json.loads(Path(text.splitlines()[0].partition("$schema=")[2]).read_text())
    jsonschema.validate(yaml.safe_load(text), schema)
    assert "4 cells" in stableou("plan", "study.yaml")
    Path("study.yaml").write_text("mine")
    with pytest.raises(so.InputError, match="exists already"):
        stableou("init")
    assert Path("study.yaml").read_text() == "mine"


def test_the_examples_in_the_templates_comments_are_valid(tmp_path):
    stableou("init", "new folder")
    file = tmp_path / "new folder/study.yaml"
    write(file.with_name("mine.py"), COUNTING)
    text = file.read_text().replace("[constant, cosine]", "[constant, rough]")
    for start in ("- {name", "kappa:", "exclude:", "  - {beta"):
        text = text.replace(f"# {start}", start)
    file.write_text(text)
    assert "6 cells; estimators: preliminary, kstep, mle, newton[steps=1], newton[steps=2], mine" in stableou(
        "plan", file
    )


def test_plan_lists_the_cells_and_the_costs_and_writes_nothing(tmp_path):
    target = {"mcse": 0.01, "max": 5000}
    study = study_file(
        tmp_path, replicates=target, estimators=["kstep-paper", "mle"], grid={"beta": [0.6, 1.5], "n": 64}
    )
    text = stableou("plan", study)
    (row,) = (line for line in text.splitlines() if line.startswith("c") and " 0.6 " in line)
    assert row.split()[1:] == ["0.6", "kstep-paper"]
    for words in (
        "beta <= 2/3: 1 cell(s), for kstep-paper",
        "at most 10,000",
        "core-hours",
        "Jobs",
        "Memory",
        "Disk",
    ):
        assert words in text
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.yaml"], "shipped studies are .*quick"),
        (["~nobody-at-all/study.yaml"], "is not a file"),
        (["."], "is a folder"),
        (["bad.yaml"], "line 1"),
        (["quick", "paper"], "takes one study"),
        (["quick", "--out", "bad.yaml"], "is a file"),
        (["quick", "--account", "a"], "need --profile slurm"),
        (["quick", "--profile", "slurm"], "no sbatch here"),
    ],
)
def test_run_refuses_before_it_makes_a_folder(monkeypatch, arguments, message):
    monkeypatch.setenv("PATH", "")
    Path("bad.yaml").write_text("grid: {beta: 3}")
    with pytest.raises(so.InputError, match=message):
        stableou("run", *arguments)
    assert [file.name for file in Path().iterdir()] == ["bad.yaml"]


def test_replay_rebuilds_a_replicate_with_its_path_and_iterations(tmp_path):
    estimators = [{"method": "kstep", "steps": 3}, {**MINE, "name": "=mine"}]
    stored = run(tmp_path, estimators=estimators, grid={"n": [64, 200]}).isel(cell=1, replicate=7)
    cell = str(stored["cell"].values)
    assert stableou("replay", "out", "--cell", cell, "--replicate", 7).count("equal to the stored") == 2
    path = pd.read_csv(f"out/replay/{cell}-7-path.csv")
    iterations = pd.read_csv(f"out/replay/{cell}-7-iterations.csv").set_index(["estimator", "iteration"])
    refit = so.fit(path["y"].to_numpy(), path[["x1"]].to_numpy(), T=1.0, method="kstep", steps=3)
    np.testing.assert_allclose(refit.params.to_array(), stored["estimate"][0], rtol=1e-9)
    np.testing.assert_allclose(iterations.loc[[("kstep", 3), ("'=mine", 0)]], stored["estimate"], rtol=1e-12)
    assert Path(f"out/replay/{cell}-7.png").read_bytes().startswith(b"\x89PNG")

    # Without the run's own records, and after the estimator has changed.
    shutil.rmtree("out/.work")
    write(tmp_path / "mine.py", COUNTING.replace("shift=0.0", "shift=9.0"))
    assert stableou("replay", "out", "--cell", cell[:6], "--replicate", 7).count("DIFFERENT") == 1
    for arguments, message in (
        (["nope", 0], "no cell 'nope'"),
        (["c", 0], "Several"),
        ([cell, 12], "0 to 11"),
    ):
        with pytest.raises(so.InputError, match=message):
            stableou("replay", "out", "--cell", arguments[0], "--replicate", arguments[1])


def test_a_run_that_has_stored_nothing_yet_has_a_report_and_no_verdict(tmp_path):
    claim = {"id": "c", "kind": "coverage", "parameter": "beta", "tolerance": 0.1}
    made = design(tmp_path, claims=[claim], replicates={"mcse": 0.01, "max": 900}, report={"pdf": False})
    with workspace.hold(tmp_path / "out"):
        workspace.begin(made, tmp_path / "out")
        stableou("report", "out")
    partial = so.open_study("out/partial")
    assert (partial.replicates["status"] == -1).all()
    assert [each["verdict"] for each in partial.claims] == ["inconclusive"]
    assert "missing" in Path("out/partial/report.html").read_text().lower()


def test_report_needs_a_run():
    with pytest.raises(so.InputError, match="holds no run"):
        stableou("report", ".")
