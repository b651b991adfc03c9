"""The three sizes of the paper's replication."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import stableou as so
from stableou.study.claims.finite import cell_law
from stableou.study.spec.loading import load_study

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
    assert len(load_study(name).study.claims) == len(CLAIMS)


def test_the_law_for_finite_n_is_within_two_points_of_the_committed_coverages():
    with so.open_study(RESULTS) as results:
        summary = results.summary.load()
    for cell in np.flatnonzero(summary["in_grid"].sel(grid="finite").values):
        law = cell_law(summary, cell)
        found = summary["coverage"].isel(cell=cell).sel(estimator="mle", parameter=law.names, level=0.95)
        assert law.coverage() == pytest.approx(found.values, abs=0.02)


def test_a_claim_is_either_the_paper_s_or_ours():
    for claim in load_study("paper").study.claims:
        counted = [part for part in claim.checks() if not part.beside]
        assert len({part.source in (None, "own") for part in counted}) == 1


def row(summary, grids, labels, variable, form, over="n", **chosen):
    """A line of the page's tables: one measure against a factor, in the cells with these values."""
    cells = summary["in_grid"].sel(grid=grids).any("grid")
    for factor in chosen.keys() & summary.attrs["factors"].split():
        cells &= summary[factor] == chosen.pop(factor)
    values = summary[variable].sel(chosen).isel(cell=cells.values).sortby(over).values
    return f"| {' | '.join([*labels, *(form.format(value) for value in values)])} |"


def tables():
    with so.open_study(RESULTS) as results:
        summary = results.summary.sel(level=0.95).load()
    gaps = {
        "drift_gap": "The drift's block",
        "noise_free_gap": "The same, from the noise-free limit",
        "information_gap": "The whole matrix",
    }
    for name, words in gaps.items():
        yield row(summary, ["likelihood"], [words], "statistic_median", "{:.3f}", statistic=name, beta=1.2)
    measures = {
        "studentised_distance": "Distance from N(0, 1), over the path's standard error",
        "noise_free_distance": "The same, over one standard error for all paths",
        "coverage_low_information": "Coverage on the third of paths with least information",
        "coverage_mid_information": "On the middle third",
        "coverage_high_information": "On the third with most",
    }
    for name, words in measures.items():
        lam = {"estimator": "mle", "parameter": "lam", "lam": 1}
        small, large = (row(summary, ["signs"], [], name, "{:.3f}", beta=beta, **lam) for beta in (0.8, 1.2))
        gaussian = row(summary, ["gaussian"], [], name, "{:.3f}", n=16384, **lam)
        yield f"| {words} {small}{large[1:]}{gaussian[1:]}"
    for beta in (0.8, 1.2):
        for name in ("kstep-paper", "kstep"):
            for words, variable in (("Failures", "failure_rate"), ("Ellipsoid covers", "joint_coverage")):
                labels = [f"{beta}", f"`{name}`", words]
                if (name, variable) == ("kstep", "failure_rate"):
                    # The page says so in words.
                    assert summary[variable].sel(estimator=name).max() == 0
                    continue
                yield row(summary, ["main", "larger"], labels, variable, "{:.1%}", estimator=name, beta=beta)
    for beta in (0.8, 1.2):
        lad = {"estimator": "preliminary", "parameter": "lam", "beta": beta}
        yield row(summary, ["lad"], [f"{beta}"], "efficiency", "{:.2f}", **lad)


def test_the_pages_tables_are_the_committed_results():
    assert [line for line in tables() if line not in PAGE] == []


def test_the_page_gives_the_committed_table_of_trust():
    def rows(text):
        return [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in text.splitlines()]

    table = rows((RESULTS / "tables" / "main-trust.md").read_text(encoding="utf-8").replace("\\>", ">"))
    expected = [[cells[0], cells[3], *cells[6:9]] for cells in table if cells[1:2] == ["mle"]]
    assert len(expected) == 5 and all(cells in rows(PAGE) for cells in expected)
