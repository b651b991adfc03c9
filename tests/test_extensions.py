"""The shipped study of the models beyond the paper's."""

import json
import re
from pathlib import Path

import pytest

import stableou as so
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study
from tests.running import run_in_process

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results" / "extensions"
VERDICTS = json.loads((RESULTS / "claims.json").read_text(encoding="utf-8"))


def test_a_small_twin_measures_every_part_of_every_claim(tmp_path):
    grids = [{"name": grid.name, "replicates": 2} for grid in load_study("extensions").study.grid]
    (tmp_path / "study.yaml").write_text(json.dumps({"extends": "extensions", "grid": grids}))
    with run_in_process(tmp_path / "study.yaml", tmp_path / "out") as results:
        parts = [part for claim in results.claims for part in claim["parts"]]
    assert len(parts) == sum(len(claim["parts"]) for claim in VERDICTS)
    assert {
        point["replicates"] for part in parts for each in part["evidence"] for point in each["points"]
    } == {2}


def test_the_committed_results_are_those_of_the_shipped_study():
    design = design_of(load_study("extensions"))
    with so.open_study(RESULTS) as results:
        assert results.summary["cell"].values.tolist() == [cell.id for cell in design.cells]
        assert results.summary["planned"].max("estimator").values.tolist() == [
            max(demand.cap for demand in cell.demands) for cell in design.cells
        ]


def test_the_page_gives_the_committed_verdicts_and_no_false_twin_passes():
    page = (ROOT / "docs" / "extensions.md").read_text(encoding="utf-8").partition("## The verdicts")[2]
    assert re.findall(r"^\| `([\w-]+)` \| (\w+) \|", page, re.M) == [
        (c["id"], c["verdict"]) for c in VERDICTS
    ]
    for claim in VERDICTS:
        twins = [part for part in claim["parts"] if part["twin"]]
        assert 2 * len(twins) == len(claim["parts"])
        assert not {part["verdict"] for part in twins} & {"supported", "approaching"}


@pytest.mark.parametrize("grid", ["extended", "uneven", "skewed"])
def test_the_committed_coverages_are_near_their_level(grid):
    with so.open_study(RESULTS) as results:
        found = results.select(grid=grid).summary.sel(estimator="mle", level=0.95).squeeze().load()
    coverage = found["coverage"].dropna("parameter")
    assert len(coverage) >= 4 and ((coverage >= 0.935) & (coverage <= 0.965)).all()
    assert found["failure_rate"] == 0 and found["failure_rate_count"] == 2000
