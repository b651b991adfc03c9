"""A study file written for the release still loads."""

import json
import shutil
from pathlib import Path

import pytest

from tests.released.surface import STORED, STUDIES, cells, launch, stableou, study_keys

ROOT = Path(__file__).parents[2]
RELEASED = json.loads(STORED.read_text())


def test_every_released_key_and_word_is_still_in_the_schema(tmp_path):
    now = study_keys(tmp_path)
    released = RELEASED["study keys"]
    assert not released.keys() - now.keys()
    assert not [(key, word) for key, words in released.items() for word in words if word not in now[key]]


@pytest.mark.parametrize("study", STUDIES)
def test_a_released_study_has_the_same_cells(study, tmp_path):
    file = shutil.copytree(STORED.with_name("studies"), tmp_path / "studies") / f"{study}.yaml"
    # The changelog's upgrade step.
    file.write_text(file.read_text().replace("method: kstep, keep_zeros: true", "method: kstep-paper"))
    assert cells(file) == RELEASED["cells"][study]


def test_the_released_template_is_planned(tmp_path):
    shutil.copy(STORED.with_name("studies") / "template.yaml", tmp_path)
    plan = stableou("plan", "template.yaml", cwd=tmp_path)
    assert " 4 cells" in plan and "cdc56cb9cac" in plan


def test_plain_snakemake_takes_the_released_keys_study_and_out(tmp_path):
    claim = "claims: [{id: covers, kind: coverage, estimator: mle, tolerance: 0.3}]"
    (tmp_path / "study.yaml").write_text(f"grid: {{n: 64}}\nestimators: [mle]\n{claim}\n")
    config = [f"study={tmp_path / 'study.yaml'}", f"out={tmp_path / 'out'}"]
    assert "judge" in launch("snakemake", "--cores", 1, "--dry-run", "--config", *config, cwd=ROOT)
