"""`stableou run` and Snakemake, with real processes."""

import csv
import io
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from contextlib import chdir

import pytest
import xarray as xr
from typer.testing import CliRunner

import stableou as so
from stableou.cli.main import app, main
from stableou.study.spec.loading import BUNDLE
from tests.study.helpers import MINE, assert_same, blocks, pooled, run, study_file, take_calls, write

ODD_NAME = "=$(touch x) <b>{wild}&'\"_%"
STUDY = {
    "replicates": 24,
    "estimators": ["mle", {**MINE, "name": ODD_NAME}],
    "grid": {"n": 64, "lam": 2},
    "execution": {"block_size": 4},
    "report": {"figures": "none"},
}
RUN = [sys.executable, "-m", "stableou", "run", "study.yaml", "--out", "out"]
SNAKEMAKE = [sys.executable, "-m", "snakemake"]
PLAIN = [*SNAKEMAKE, "-s", BUNDLE / "Snakefile", "-c1", "--config", "study=study.yaml", "out=out"]
DIRECT = [*RUN, "--cores", "1"]


def start(folder, command=(*RUN, "--cores", "1"), **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes, **options)


def finish(process, fails=False):
    output = process.communicate(timeout=900)[0]
    assert bool(process.returncode) == fails, output
    assert "Traceback" not in output
    return output


def in_process(folder, *arguments):
    """For a command whose own process would prove nothing."""
    with chdir(folder):
        done = CliRunner().invoke(app, arguments or DIRECT[3:], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.05)


def stored(folder):
    return xr.load_dataset(folder / "out" / "replicates.nc")


def written(folder):
    files = [*(folder / "out").glob("*.*[cl]"), *blocks(folder / "out")]
    return {file.name: file.stat().st_mtime_ns for file in files}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return pooled(tmp_path_factory.mktemp("unbroken"), **STUDY)


@pytest.fixture
def folder(tmp_path):
    study_file(tmp_path, **STUDY)
    return tmp_path


def test_a_run_in_an_awkward_folder_then_what_each_change_repeats(tmp_path, unbroken):
    folder = tmp_path / "my {study} 'of' $HOME: \"é\" #1"
    study_file(folder, **STUDY)
    write(folder / "statistics.py", "raise SystemExit('a neighbour of the plug-in was imported')")
    environment = os.environ | {"SLURM_CPUS_PER_TASK": "2", "OMP_NUM_THREADS": "8", "WATCH_WORKERS": "1"}
    output = finish(start(folder, [sys.executable, "-P", *RUN[1:]], env=environment))
    (folder / "statistics.py").unlink()
    assert "100% done" in output
    assert_same(stored(folder), unbroken)
    calls = take_calls(folder)
    assert (len(calls), {threads for _, threads in calls}) == (24, {1})
    assert len({worker for worker, _ in calls}) <= 2
    assert "<b>{wild}" not in (folder / "out/report.html").read_text()
    cells = [
        cell for file in folder.glob("out/tables/*.csv") for row in csv.reader(file.open()) for cell in row
    ]
    assert any(ODD_NAME in cell for cell in cells)
    assert ODD_NAME not in cells
    assert list(tmp_path.rglob("x")) == []

    # A clone elsewhere, with every file newer and 2 spelt 2.0: nothing runs.
    folder = shutil.copytree(folder, tmp_path / "clone", copy_function=shutil.copy)
    study_file(folder, **STUDY | {"grid": {"n": 64, "lam": 2.0}})
    before = written(folder)
    in_process(folder)
    assert written(folder) == before

    study_file(folder, **STUDY | {"report": {"figures": "none", "tolerance": 0.1}})
    assert "Report:" not in finish(start(folder, [*RUN, "--", "--until", "pool"]))
    assert "Report:" in (output := finish(start(folder, [*RUN, "--", "--quiet"])))
    assert "Pooling" not in output
    assert written(folder)["report.html"] > before["report.html"]


@pytest.mark.parametrize(
    ("command", "other"), [(DIRECT, PLAIN), (PLAIN, DIRECT)], ids=["direct", "snakemake"]
)
def test_a_killed_run_reports_what_it_has_and_either_route_goes_on(folder, unbroken, command, other):
    (folder / "hold").touch()
    process = start(folder, command)
    wait_until(lambda: len(blocks(folder / "out")) == 3, process)
    in_process(folder, "report", "out")
    process.kill()
    # Its output ends only when the job, which `hold` would keep for ever, has noticed and gone.
    finish(process, fails=True)

    partial = so.open_study(folder / "out/partial").replicates
    assert (partial["planned"] == 24).all()
    assert (partial["status"] != -1).sum("replicate").values.tolist() == [[12, 12]]
    assert "missing" in (folder / "out/partial/report.html").read_text().lower()

    (folder / "hold").unlink()
    take_calls(folder)
    # The next run is killed too, with all its processes, once it has pooled.
    process = start(folder, other)
    wait_until((folder / "out/replicates.nc").exists, process)
    os.killpg(process.pid, signal.SIGKILL)
    finish(process, fails=True)
    if command == DIRECT:
        in_process(folder)
    else:
        finish(start(folder, command))
    assert len(take_calls(folder)) == 12
    assert [file.parent.name for file in blocks(folder / "out")] == ["parts"]
    assert_same(stored(folder), unbroken)
    assert (folder / "out/report.html").is_file()
    assert not (folder / "out/partial").exists()


@pytest.mark.parametrize(
    ("command", "how"),
    [(DIRECT, signal.SIGTERM), (DIRECT, signal.SIGINT), (PLAIN, signal.SIGTERM)],
    ids=["terminated", "interrupted", "snakemake"],
)
def test_a_signal_to_the_parent_alone_stops_the_run(folder, command, how):
    (folder / "hold").touch()
    process = start(folder, command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: len(blocks(folder / "out")) == 3, process)
    process.send_signal(how)
    # Its output ends only when every process has gone, and `hold` would keep the worker for ever.
    finish(process, fails=True)
    assert len(blocks(folder / "out")) == 3


def test_a_full_disk_a_truncated_part_and_an_open_file_leave_no_trace(folder, unbroken):
    old = pooled(folder, **STUDY | {"replicates": 8})
    study_file(folder, **STUDY)
    held = xr.open_dataset(folder / "out/replicates.nc", cache=False)

    def room_for_parts_but_not_for_pooling():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    output = finish(start(folder, preexec_fn=room_for_parts_but_not_for_pooling), fails=True)
    assert "could not write" in output
    assert_same(stored(folder), old)

    part = min(parts := blocks(folder / "out"), key=parts.get)
    os.truncate(part, part.stat().st_size // 2)
    take_calls(folder)
    in_process(folder)
    assert len(take_calls(folder)) == 8
    assert_same(stored(folder), unbroken)
    assert_same(held.load(), old)
    assert list(folder.rglob("*.tmp")) == []


def test_a_second_run_on_one_folder_waits_and_computes_nothing_twice(folder, unbroken):
    (folder / "hold").touch()
    first = start(folder)
    wait_until(lambda: blocks(folder / "out"), first)
    second = start(folder, PLAIN)
    assert any("Waiting" in line for line in second.stdout)
    (folder / "hold").unlink()
    finish(first), finish(second)
    assert len(take_calls(folder)) == 24
    assert_same(stored(folder), unbroken)


def test_plain_snakemake_takes_a_second_look_where_a_claim_is_undecided(tmp_path):
    claim = {"id": "c", "kind": "coverage", "estimator": "mle", "parameter": "beta", "tolerance": 0.01}
    keys = {"replicates": 10, "looks": 2, "estimators": ["kstep", "mle"], "claims": [claim]}
    keys["report"] = {"figures": "none"}
    expected = run(tmp_path, "direct", **keys)
    assert expected["planned"].values.tolist() == [[10, 20]]
    config = [f"study={tmp_path / 'study.yaml'}", f"out={tmp_path / 'out'}"]
    output = finish(start(BUNDLE, [*SNAKEMAKE, "--cores", "1", "--config", *config]))
    assert output.count("rule simulate:") == 2
    assert "steps (100%) done" in output
    assert_same(stored(tmp_path), expected)
    assert (tmp_path / "out/claims.json").read_text() == (tmp_path / "direct/claims.json").read_text()


def test_plain_snakemake_means_the_quick_study_and_has_a_job_for_each_part(tmp_path):
    text = finish(start(tmp_path, [*SNAKEMAKE, "--snakefile", BUNDLE / "Snakefile", "--cores", "4", "-n"]))
    assert "Study: quick" in text
    assert all(f"rule {name}:" in text for name in ("simulate", "pool", "summarise", "draw"))
    assert len(re.findall(r"output: results/quick/parts/beta=[\w=.]+-[0-9a-f]{10}\.nc", text)) > 1
    assert blocks(tmp_path / "results/quick") == {}


DOWNSTREAM = """
rule mine:
    input: "results/study/summary.nc"
    output: "results/study/figures/mine.txt"
    shell: "wc -c {input} > {output}"
"""


def test_snakemakes_own_options_work_on_a_clone_with_a_rule_added(folder):
    for name in ("workflow", "profiles"):
        shutil.copytree(BUNDLE / name, folder / name)
    write(folder / "Snakefile", (BUNDLE / "Snakefile").read_text() + DOWNSTREAM)
    keys = {"estimators": ["mle"], "report": {"figures": "coverage", "pdf": False}}
    study_file(folder, **keys)
    results = folder / "results/study"

    def snakemake(*words, config=()):
        options = ["-c1", "--configfile", "study.yaml", "--config", "seed=7", *config]
        return finish(start(folder, [*SNAKEMAKE, *words, *options]))

    assert re.search(r"Study: .*study.yaml, with 1 cell and the seed 7", snakemake("all", "mine"))
    assert (results / "figures/mine.txt").read_text().endswith("summary.nc\n")
    assert json.loads((results / "logs/run.json").read_text())["runner"] == "snakemake"
    expected = pooled(folder, "direct", seed=7, **keys)
    xr.testing.assert_identical(xr.load_dataset(results / "replicates.nc"), expected)
    study_file(folder, **keys)

    assert re.search(r"summary.nc\t.*\tsummarise\t.*\tok\tno update", snakemake("--summary"))
    assert re.search(r'label = "simulate.npart: n=64-', snakemake("--dag"))
    snakemake("--report", "all.zip")
    with zipfile.ZipFile(folder / "all.zip") as report:
        assert {"coverage.png", "summary.csv"} <= {name.rpartition("/")[2] for name in report.namelist()}

    output = snakemake("--until", "summarise", config=["levels=0.8"])
    assert "rule pool:" not in output
    assert xr.load_dataset(results / "summary.nc")["level"].values.tolist() == [0.8]


PIPELINE = """
    import stableou as so

    rule all:
        input: "table.txt"

    module study:
        snakefile: so.snakefile()
        config: {"study": "study.yaml", "out": "the results"}

    use rule * from study as study_*

    rule table:
        input: notes="notes.txt", summary="the results/summary.nc"
        output: "table.txt"
        shell: "cat {input.notes} > {output}; wc -c {input.summary:q} >> {output}"
"""


def test_a_pipeline_includes_the_workflow_and_follows_its_summary(folder, unbroken):
    write(folder / "Snakefile", PIPELINE)
    write(folder / "notes.txt", "mine\n")
    command, results = [*SNAKEMAKE, "-c1"], folder / "the results"
    finish(start(folder, command))
    assert (folder / "table.txt").read_text().split()[:2] == [
        "mine",
        str((results / "summary.nc").stat().st_size),
    ]
    assert_same(xr.load_dataset(results / "replicates.nc"), unbroken)
    assert not (results / "report.html").exists()

    take_calls(folder)
    study_file(folder, **STUDY | {"replicates": {"mcse": 0.01, "min": 26, "max": 30}})
    output = finish(start(folder, command))
    assert "rule table:" in output and output.count("checkpoint study_plan:") > 1
    assert len(take_calls(folder)) == 6
    assert so.open_study(results).summary["failure_rate_count"].max() == 30
    assert "Nothing to be done" in finish(start(folder, command))


def test_deleted_parts_are_not_computed_again_for_a_new_level(folder, unbroken):
    in_process(folder)
    shutil.rmtree(folder / "out/parts")
    take_calls(folder)
    study_file(folder, **STUDY | {"levels": 0.8})
    assert "of which 0 to do" in in_process(folder, "plan", *RUN[4:])
    in_process(folder)
    assert take_calls(folder) == []
    assert so.open_study(folder / "out").summary["level"].values.tolist() == [0.8]
    assert_same(stored(folder), unbroken)


def test_plan_prints_any_name_to_an_ascii_terminal(tmp_path, monkeypatch):
    study, terminal = study_file(tmp_path, title="\u03b2 sweep"), io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "argv", ["stableou", "plan", str(study), "--out", str(tmp_path / "out")])
    monkeypatch.setattr(sys, "stdout", terminal)
    with pytest.raises(SystemExit, match="0"):
        main()
    terminal.seek(0)
    assert r"\u03b2 sweep: 1 cell;" in terminal.read()
