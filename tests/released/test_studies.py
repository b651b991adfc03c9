"""A study file written for the release still loads."""

import json
import shutil
from pathlib import Path

import pytest

from tests.released.surface import STORED, launch, stableou, study_keys

ROOT = Path(__file__).parents[2]


@pytest.fixture
def studies(tmp_path):
    return shutil.copytree(STORED.with_name("studies"), tmp_path / "studies")


def test_every_released_key_and_word_is_still_in_the_schema(tmp_path):
    now = study_keys(tmp_path)
    released = json.loads(STORED.read_text())["study keys"]
    assert not released.keys() - now.keys()
    assert not [(key, word) for key, words in released.items() for word in words if word not in now[key]]


@pytest.mark.parametrize(
    ("study", "cells", "one_id"),
    [("template", 4, "cdc56cb9cac"), ("testing", 21, "ceb1df6c3b7")],
)
def test_a_released_study_has_the_same_cells(studies, study, cells, one_id):
    plan = stableou("plan", f"{study}.yaml", cwd=studies)
    assert f" {cells} cells" in plan and one_id in plan


def test_the_released_calibration_study_is_accepted(studies):
    # `plan` would time its costly intervals.
    assert "simulate" in launch("stableou", "run", "calibration.yaml", "--", "--dry-run", cwd=studies)


def test_plain_snakemake_takes_the_released_paper_study_and_its_claims(studies):
    config = [f"study={studies / 'paper.yaml'}", f"out={studies / 'out'}"]
    assert "judge" in launch("snakemake", "--cores", 1, "--dry-run", "--config", *config, cwd=ROOT)
