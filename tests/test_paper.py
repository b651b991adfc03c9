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


def test_a_small_twin_measures_every_part_of_every_claim(tmp_path):
    grids = [{"name": grid.name, "replicates": 3} for grid in load_study("paper-quick").study.grid]
    study = {"extends": "paper-quick", "grid": grids}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    with run_in_process(tmp_path / "study.yaml", tmp_path / "out") as results:
        claims = results.claims
    assert [claim["id"] for claim in claims] == [claim["id"] for claim in CLAIMS]
    for part in (part for claim in claims for part in claim["parts"]):
        assert part["verdict"] == "inconclusive"
        assert {point["replicates"] for series in part["evidence"] for point in series["points"]} == {3}


def test_the_committed_results_are_those_of_the_shipped_study():
    stored = json.loads((RESULTS / "study.json").read_text(encoding="utf-8"))
    assert stored == design_of(load_study("paper")).study


def test_the_page_gives_the_committed_verdicts():
    verdicts = json.loads((RESULTS / "claims.json").read_text(encoding="utf-8"))
    found = re.findall(r"^\| \[`([\w-]+)`\]\(\S+\.png\) \| (\w+) \|", PAGE, re.MULTILINE)
    assert found == [(claim["id"], claim["verdict"]) for claim in verdicts]
    parts = [part for claim in verdicts for part in claim["parts"]]
    assert "contradicted" not in {part["verdict"] for part in parts if part["source"] == "theorem"}


def test_each_claim_is_the_paper_s_or_ours_and_has_a_twin_that_failed():
    for claim in json.loads((RESULTS / "claims.json").read_text(encoding="utf-8")):
        twins = [part for part in claim["parts"] if part["twin"]]
        assert twins
        assert {part["verdict"] for part in twins} <= {"inconclusive", "contradicted"}
        assert len({part["source"] == "own" for part in claim["parts"] if not part["twin"]}) == 1


def test_the_law_for_finite_n_is_within_one_and_a_half_points_of_the_committed_coverages():
    with so.open_study(RESULTS) as results:
        summary = results.summary.load()
    for cell in np.flatnonzero(summary["in_grid"].sel(grid="finite").values):
        law = cell_law(summary, cell)
        found = summary["coverage"].isel(cell=cell).sel(estimator="mle", parameter=law.names, level=0.95)
        assert law.coverage() == pytest.approx(found.values, abs=0.015)


def test_the_page_gives_the_committed_table_of_trust():
    def rows(text):
        cells = ([cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines())
        return [row for row in cells if row[1:2] in (["mle"], ["kstep-paper"])]

    table = (RESULTS / "tables" / "main-trust.md").read_text(encoding="utf-8").replace("\\>", ">")
    expected = [[*row[:2], *row[3:9], f"{float(row[9].split()[0]):.2f}"] for row in rows(table)]
    assert len(expected) == 10
    assert sorted(rows(PAGE)) == sorted(expected)
