"""Packing a study, and verifying it where none of its files are."""

import json
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import chdir
from pathlib import Path

import netCDF4
import numpy
import pytest
import yaml
from typer.testing import CliRunner

import stableou as so
from stableou.cli.main import app
from stableou.study.archive.manifest import checksum, opened
from stableou.study.archive.verify import verify

PLUGIN = """
import sys
sys.path.append("../tools")
import tabulate
from weights import WEIGHT

def estimate(path, rng, file):
    if rng.random() < 0.3:
        open(__file__ + ".missing")
    return {"lam": WEIGHT * float(open(file).read()) + path.y[-1]}

def largest(path, truth, rng):
    return {"largest": path.y.max()}
"""


def command(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Of a study that names its files by absolute paths, and whose folder is then deleted."""
    home = tmp_path_factory.mktemp("private place")
    files = {"project/mine.py": PLUGIN, "tools/weights.py": "WEIGHT = 2", "project/number.txt": "1.5"}
    for name, text in files.items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
    project, data = home / "project", str(home / "project/number.txt")
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Start"]):
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.org"]
        subprocess.run(["git", *identity, *arguments], cwd=project, check=True, capture_output=True)

    def in_memory(path, rng):
        extras = {"clock": time.time_ns() % 10**9, "last": path.y[-1]}
        return so.Estimate({"beta": 1 + rng.random()}, intervals={0.9: {"beta": [1, 2]}}, extras=extras)

    own = {"function": f"{project}/mine.py:estimate", "file": data, "depends": data}
    study = {"replicates": 5, "estimators": ["mle", own, in_memory], "statistics": "mine.py:largest"}
    study |= {"grid": {"n": [32, 64]}, "report": {"figures": []}}
    study |= {"claims": [{"id": "c", "kind": "coverage", "estimator": "mle", "tolerance": 0.1}]}
    target = tmp_path_factory.mktemp("sent") / "study.zip"
    with chdir(project):
        so.run_study(study, out=home / "out", cores=1)
        assert command("pack", home / "out", "--out", target).stderr == ""
        (home / "tools/weights.py").write_text("WEIGHT = 3")
        with pytest.raises(so.InputError, match="has changed since the run"):
            command("pack", home / "out")
    shutil.rmtree(home)
    return target


@pytest.fixture
def top(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path)
    return tmp_path / "study"


def reseal(top):
    """As if the wrong file had been there when the archive was packed."""
    manifest = json.loads((top / "manifest.json").read_text())
    manifest["sha256"] = {name: checksum(top / name) for name in manifest["sha256"]}
    (top / "manifest.json").write_text(json.dumps(manifest))


def test_it_holds_the_code_versions_and_commit_and_no_path(top):
    manifest = json.loads((top / "manifest.json").read_text())
    assert {"study/study/mine.py", "study/tools/weights.py", "study/study/number.txt"} < {*manifest["code"]}
    assert len(manifest["commits"]["study"]["commit"]) == 40
    assert f"numpy=={numpy.__version__}\n" in (top / "requirements.txt").read_text()
    contents = [file.read_bytes() for file in top.rglob("*") if file.is_file()]
    for name in ("summary", "replicates"):
        dataset = getattr(so.open_study(top / "results"), name)
        contents += [str(each.values.tolist()).encode() for each in dataset.variables.values()]
    whole = b"".join(contents)
    assert b"mine.py.missing" in whole and b"def in_memory" in whole
    assert [
        each
        for each in ("private place", str(Path(__file__).parents[2]), sys.prefix)
        if each.encode() in whole
    ] == []


def test_another_process_verifies_it_and_says_whose_code_it_runs(archive, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "stableou", "verify", archive], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "10 of 10 paths from 2 of 2 cells" in done.stdout and "numbers are identical" in done.stdout
    assert "from call to call (clock)" in " ".join(done.stdout.split())
    assert done.stderr.startswith("Running the archive's own code")


def edit(file, variable, place, change):
    with netCDF4.Dataset(file, "a") as dataset:
        dataset.set_auto_mask(False)
        dataset[variable][place] = dataset[variable][place] + change


def test_one_wrong_number_in_any_variable_is_found(top):
    edits = {
        "estimate": ((1, 0, 3, 2), 1e-3, "replicate 3, parameter beta) is stored as"),
        "stderr": ((1, 0, 2, 2), numpy.nan, "parameter beta) is stored as nan"),
        "status": ((0, 0, 1), 1, "estimator mle, replicate 1) is stored as"),
        "pvalue": ((0, 0, 1, 0), 0.01, "parameter lam"),
        "joint_pvalue": ((0, 0, 1), 0.01, "replicate 1"),
        "upper": ((0, 2, 0, 2, 0), 0.1, "interval_level 0.9"),
        "statistic_value": ((0, 4, 0), 1e-3, "statistic largest"),
        "extra_value": ((0, 2, 4, 1), 0.1, "extra last"),
        "bound": ((0, 4, 0), 0.01, "parameter lam"),
        "information": ((0, 4, 0, 1), 0.1, "parameter2 mu1"),
        "truth": ((0, 0), 1, "parameter lam"),
        "planned": ((0, 1), -5, "stored as 0, and comes out 5"),
    }
    for variable, (place, change, _) in edits.items():
        edit(top / "results/replicates.nc", variable, place, change)
    with pytest.raises(so.InputError, match=r"changed since it was packed: results/replicates\.nc"):
        command("verify", top)
    reseal(top)
    with opened(top) as (folder, manifest):
        found = verify(folder, manifest, 100, 1, 1, print)
    examples = {each.split()[0]: each for each in found.cells.examples + found.replicates.examples}
    assert found.cells.differences + found.replicates.differences == len(edits)
    assert all(words in examples[variable] for variable, (_, _, words) in edits.items())


def test_an_edited_summary_or_verdict_is_found(top):
    edit(top / "results/summary.nc", "bias", (0, 0, 0), 0.01)
    claims = json.loads((top / "results/claims.json").read_text())
    claims[0]["verdict"] = "supported"
    (top / "results/claims.json").write_text(json.dumps(claims))
    reseal(top)
    done = command("verify", top, "--sample", 1)
    assert done.exit_code == 1 and "DO NOT AGREE: 2 differences" in done.stdout
    assert "bias (cell" in done.stdout and "claims[0].verdict is stored as supported" in done.stdout


def test_rounding_is_no_difference(top):
    edit(top / "results/replicates.nc", "estimate", (1, 0, 3, 2), 1e-11)
    reseal(top)
    done = command("verify", top)
    assert done.exit_code == 0 and "agree to rounding" in done.stdout


def test_a_models_functions_and_a_table_are_packed(tmp_path):
    def growing(x, sigma, growth):
        return sigma * numpy.exp(growth * x["t"])

    (project := tmp_path / "project").mkdir()
    (project / "design.csv").write_text("t,load\n" + "".join(f"{k / 64},{k % 5}\n" for k in range(65)))
    study = {"replicates": 2, "estimators": "mle", "model": so.Model(c=growing), "report": {"figures": []}}
    study |= {"covariates": {"name": "load", "file": project / "design.csv"}, "grid": {"n": 64, "growth": 1}}
    study |= {"times": {"method": "table", "file": "design.csv"}}
    with chdir(project):
        assert "growth" in so.run_study(study, cores=1).summary["parameter"]
        # Away from the project, the results still lead to its table.
        moved = Path("results/untitled").rename(tmp_path / "moved")
    assert so.open_study(moved).replay(0).path.x[:6, 0].tolist() == [0, 1, 2, 3, 4, 0]
    with chdir(project):
        moved.rename("results/untitled")
        assert "has changed" not in command("pack", "results/untitled", "--out", tmp_path / "sent.zip").stderr
    shutil.rmtree(project)
    assert "numbers are identical" in command("verify", tmp_path / "sent.zip").stdout


def test_code_that_did_not_make_the_results_is_found(top):
    (top / "study/tools/weights.py").write_text("WEIGHT = 2.001")
    reseal(top)
    done = command("verify", top, "--sample", 6, "--seed", 1)
    assert done.exit_code == 1 and "DO NOT AGREE" in done.stdout and "estimator mle" not in done.stdout


def test_an_archive_of_the_first_release_is_verified_with_the_kstep_that_it_ran(tmp_path):
    study = {"replicates": 3, "estimators": {"method": "kstep", "literal": True}, "grid": {"n": 64}}
    so.run_study(study | {"report": {"figures": []}}, out=tmp_path / "out", cores=1)
    command("pack", tmp_path / "out")
    shutil.unpack_archive(tmp_path / "out.zip", tmp_path / "sent")
    top = tmp_path / "sent/out"
    # As that release wrote it, with no word of its default.
    (top / "study/study.yaml").write_text(json.dumps(study | {"estimators": "kstep"}))
    reseal(top)
    assert command("verify", top).exit_code == 1
    manifest = json.loads((top / "manifest.json").read_text())
    manifest["versions"]["stableou"] = "0.1.0"
    (top / "manifest.json").write_text(json.dumps(manifest))
    assert "numbers are identical" in command("verify", top).stdout
    edit(top / "results/summary.nc", "bias", (0, 0, 0), 0.01)
    reseal(top)
    done = command("verify", top, "--sample", 1)
    assert done.exit_code == 1 and "Verify it with stableou 0.1.0" in done.stdout


def test_the_first_releases_functions_are_not_said_to_have_changed(tmp_path):
    copy = shutil.copytree(Path(__file__).parents[1] / "study/stored/whole", tmp_path / "copy")
    with pytest.raises(so.InputError, match=r"stableou 0\.1\.0 ran the study"):
        command("pack", copy / "results")


def test_what_is_no_archive_is_refused(archive, tmp_path):
    (cut := tmp_path / "cut.zip").write_bytes(archive.read_bytes()[:5000])
    zipfile.ZipFile(other := tmp_path / "other.zip", "w").close()
    for file, words in [(cut, "damaged"), (other, "not an archive"), (tmp_path / "none.zip", "no file")]:
        with pytest.raises(so.InputError, match=words):
            command("verify", file)
    with pytest.raises(so.InputError, match="holds no run"):
        command("pack", tmp_path)


def test_the_citation_is_of_this_version_and_names_the_paper():
    citation = yaml.safe_load((Path(__file__).parents[2] / "CITATION.cff").read_text())
    assert citation["version"] == so.__version__
    assert citation["references"][0]["authors"][0]["family-names"] == "Masuda"
