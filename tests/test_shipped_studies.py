"""The studies that were run blind: the code, the committed results and the pages agree."""

import json
import re
from functools import cache, partial
from pathlib import Path

import pytest
import xarray as xr

import stableou as so
from stableou.study.claims import finite
from stableou.study.plan.expand import design_of
from stableou.study.spec.loading import load_study
from tests.running import run_in_process

ROOT = Path(__file__).parents[1]
PAGES = {
    "paper": "docs/replication.md",
    "extensions": "results/extensions/README.md",
    "follow-ups": "results/follow-ups/README.md",
}
# The cheapest cells of each study, as its file gives them.
SEEDED = {
    "paper": {
        "covariates": ["constant", "cosine"],
        "estimators": ["preliminary", "kstep", "kstep-paper", "mle", "least-squares"],
        "grid": {"name": "main", "mu": [[2, 1]], "beta": [0.8, 1.5], "n": 256, "r": 0.15, "replicates": 4000},
    },
    "extensions": {
        "estimators": ["mle"],
        "model": {"scale": "t"},
        "grid": {"name": "diagonal", "sigma_t": 0.7, "n": 128, "replicates": 1000},
    },
    "follow-ups": {
        "estimators": ["mle"],
        "noise": {"method": "tempered", "tempering": [1, 4]},
        "grid": {"name": "tempered", "mu": 2, "beta": 1.2, "T": 4, "n": 256, "replicates": 1500},
    },
}


def verdicts(name):
    return json.loads((ROOT / "results" / name / "claims.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", PAGES)
def test_a_seeded_part_gives_the_committed_numbers(name, tmp_path):
    """Rounding differs between processors, and can tip a replicate or two. Another seed tips dozens."""
    study = {"seed": load_study(name).study.seed, **SEEDED[name]}
    measures = ["coverage", "failure_rate", "median_abs_error"]
    with run_in_process(study, tmp_path) as fresh, so.open_study(ROOT / "results" / name) as committed:
        found = fresh.summary[measures].reset_coords(drop=True).load()
        expected = committed.summary[measures].reset_coords(drop=True).sel(found.indexes).load()
    assert found["coverage"].max() > 0.8
    two_replicates = 2.5 / study["grid"]["replicates"]
    xr.testing.assert_allclose(found[measures[:2]], expected[measures[:2]], rtol=0, atol=two_replicates)
    xr.testing.assert_allclose(found[measures[2]], expected[measures[2]], rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "small"), [("paper", "paper-quick"), *((name, name) for name in list(PAGES)[1:])]
)
def test_a_small_twin_measures_every_part_of_every_claim(name, small, tmp_path, monkeypatch):
    # Three replicates decide nothing, so the law for finite n need not be accurate.
    monkeypatch.setattr(finite, "_law", cache(finite._law.__wrapped__))
    monkeypatch.setattr(finite, "finite_sample", partial(so.finite_sample, size=100))
    grids = [{"name": grid.name, "replicates": 3} for grid in load_study(small).study.grid]
    study = {"extends": small, "grid": grids, "execution": {"probe": False}}
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    with run_in_process(tmp_path / "study.yaml", tmp_path / "out") as results:
        parts = [part for claim in results.claims for part in claim["parts"]]
    assert [part["name"] for part in parts] == [part["name"] for c in verdicts(name) for part in c["parts"]]
    for part in parts:
        counts = {point["replicates"] for series in part["evidence"] for point in series["points"]}
        assert counts == ({1} if "information" in part["measure"] and "coverage" in part["measure"] else {3})
        # One path is enough to refute an identity.
        refuted = part["kind"] == "identity" and part["twin"]
        assert part["verdict"] == ("contradicted" if refuted else "inconclusive")


@pytest.mark.parametrize("name", PAGES)
def test_the_committed_results_are_those_of_the_shipped_study(name):
    design = design_of(load_study(name))
    with so.open_study(ROOT / "results" / name) as results:
        assert results.summary["cell"].values.tolist() == [cell.id for cell in design.cells]
        assert results.summary["planned"].max("estimator").values.tolist() == [
            max(request.cap for request in cell.requests) if cell.fits else 0 for cell in design.cells
        ]
        for key in ("seed", "claims"):
            assert results.study[key] == design.study[key]


@pytest.mark.parametrize("name", PAGES)
def test_every_part_that_counts_has_a_twin_that_is_contradicted(name):
    for claim in verdicts(name):
        twins = {part["name"]: part["verdict"] for part in claim["parts"] if part["twin"]}
        counted = [part["name"] for part in claim["parts"] if not part["beside"]]
        expected = {f"{part} (false twin)": "contradicted" for part in counted}
        # The page of `extensions` reports this one.
        if claim["id"] == "diagonal":
            expected["scale-loses-nothing (false twin)"] = "inconclusive"
        assert twins == expected


@pytest.mark.parametrize("name", PAGES)
def test_the_page_gives_the_committed_verdicts(name):
    page = (ROOT / PAGES[name]).read_text(encoding="utf-8")
    found = re.findall(
        r"`([\w-]+)`(?:\]\(\S+\))?(?: \| |: )(supported|approaching|inconclusive|contradicted)", page
    )
    assert sorted(found) == sorted((claim["id"], claim["verdict"]) for claim in verdicts(name))


def test_an_opening_sentence_names_its_grid_where_other_grids_would_make_it_false():
    with so.open_study(ROOT / "results" / "follow-ups") as results:
        assert results.select(grid="tempered").summary["coverage"].min() < 0.2
        (sentence,) = re.findall(r"all cover at least[^<]*", results._repr_html_())
    assert "from the grid “growing”" in sentence
