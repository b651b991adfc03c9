"""The three sizes of the paper's replication."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import yaml

import stableou as so
from stableou.study.claims.finite import cell_law
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study
from tests.running import run_in_process

ROOT = Path(__file__).parents[1]
CONFIG = ROOT / "config"
CLAIMS = yaml.safe_load((CONFIG / "claims" / "paper.yaml").read_text(encoding="utf-8"))
RESULTS = ROOT / "results" / "paper"
PAGE = (ROOT / "docs" / "replication.md").read_text(encoding="utf-8")


def experiments(name):
    """A study without its sizes."""
    study = load_study(name).study.model_dump()
    grids = [grid | {"n": None, "replicates": None} for grid in study["grid"]]
    return study | {"title": None, "grid": grids}


@pytest.mark.parametrize("name", ["paper-quick", "paper-hpc"])
def test_only_the_sizes_differ(name):
    assert experiments(name) == experiments("paper")
    assert len(design_of(load_study(name)).study["claims"]) == len(CLAIMS)


def test_the_law_for_finite_n_is_within_one_and_a_half_points_of_the_committed_coverages():
    with so.open_study(RESULTS) as results:
        summary = results.summary.load()
    for cell in np.flatnonzero(summary["in_grid"].sel(grid="finite").values):
        law = cell_law(summary, cell)
        found = summary["coverage"].isel(cell=cell).sel(estimator="mle", parameter=law.names, level=0.95)
        assert law.coverage() == pytest.approx(found.values, abs=0.015)


def test_a_claim_is_either_the_paper_s_or_ours():
    for claim in load_study("paper").study.claims:
        counted = [part for part in claim.checks() if not part.beside]
        assert len({part.source in (None, "own") for part in counted}) == 1
