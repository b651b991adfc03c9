"""The claims in a report: a published table beside ours, formulas in statements, and the figures."""

import pandas as pd
import pytest
from lxml import html

from stableou.report.study.claims import for_drawing, published_table
from stableou.report.study.figures.claims import claim_figure
from stableou.report.study.page import write_report
from stableou.report.style import Palette, styled
from stableou.report.tables import entry_text

# The estimate of lam is 50 plus a standard normal error.
PRINTED = """n,beta,measure,value,replicates,misprint
16,1.2,mean,50.0,100,
16,1.2,spread,1.00,100,
32,1.2,mean,53.0,100,
32,1.2,spread,10.0,100,yes
"""


@pytest.fixture(scope="module")
def results(results_of, tmp_path_factory):
    file = tmp_path_factory.mktemp("printed") / "table.csv"
    file.write_text(PRINTED)
    claims = [
        {"id": "printed", "kind": "table", "file": str(file), "estimator": "biased", "parameter": "lam"},
        {
            "id": "sd",
            "kind": "measure",
            "measure": "spread",
            "parameter": "lam",
            "target": 1,
            "tolerance": 0.3,
        },
    ]
    claims[1]["statement"] = r"The SD of $\hat\lambda_n$ is 1, for 100% of <n>."
    study = {"replicates": 100, "estimators": "own.py:biased", "grid": {"n": [16, 32], "beta": [1.2, 1.5]}}
    results = results_of(study | {"claims": claims, "report": {"figures": "none", "pdf": False}})
    write_report(results.folder)
    return results


def test_a_published_table_stands_beside_ours_with_the_differences_marked(results, compiled):
    page = html.parse(results.folder / "report.html")
    (table,) = page.xpath("//table[.//th = 'published']")
    rows = [[cell.text_content() for cell in row] for row in table.iterfind("tbody/tr")]
    assert [[row[0], *row[1::2]] for row in rows] == [["16", "50.0", "1.00"], ["32", "53.0", "10.0"]]
    assert [entry[-1] for row in rows for entry in row[2::2]] == [")", ")", "*", "†"]
    ours = results.select(beta=1.2).summary.sel(parameter="lam").squeeze().sortby("n")
    saved = pd.read_csv(results.folder / "tables/claim-printed-published.csv")
    assert saved["mean, ours"].tolist() == pytest.approx(ours["mean"].values, rel=1e-5)
    source = (results.folder / "tables/claim-printed-published.tex").read_text()
    assert source.count(r"\rlap{$^*$}") == 1 and "53.0" in source and "misprint" in source
    compiled(source + (results.folder / "tables/claims.tex").read_text())


def test_ours_is_in_the_unit_that_was_printed(results):
    part = results.claims[0]["parts"][0]
    entry = part["entries"][0] | {"printed": "36.5%", "value": 0.3672, "mcse": 0.003}
    table = published_table(part | {"entries": [entry]})
    assert [entry_text(each) for each in table.rows[0][1:]] == ["36.5%", "36.7 (0.3)"]
    assert "ours is in percent" in table.caption


def test_the_caption_of_a_claim_counts_its_replicates_and_gives_no_verdict(results):
    (caption,) = html.parse(results.folder / "report.html").xpath("//figure[img]/figcaption")
    assert "from 100 replicates" in caption.text and "agrees" not in caption.text


def test_a_formula_in_a_claim_is_typeset_and_the_rest_stays_text(results):
    assert (
        r"The SD of $\hat\lambda_n$ is 1, for 100\% of" in (results.folder / "tables/claims.tex").read_text()
    )
    assert (
        "The SD of λ̂<sub>n</sub> is 1, for 100% of &lt;n&gt;" in (results.folder / "report.html").read_text()
    )


def test_the_points_of_a_claim_lie_at_their_values(results):
    (part,) = results.claims[1]["parts"]
    with styled():
        (axes,) = claim_figure([for_drawing(part)], Palette()).axes
    drawn = [line.get_xydata().tolist() for line in axes.lines if line.get_marker()]
    assert drawn == [
        [[point["at"], point["value"]] for point in series["points"]] for series in part["evidence"]
    ]


def test_a_decision_rule_names_only_the_settings_that_apply(results_of):
    claim = {"id": "covers", "kind": "coverage", "tolerance": 0.1}
    study = {"model": "own.py:walk", "estimators": "own.py:moments", "grid": {"n": 16, "trend": 2}}
    results = results_of(
        study | {"replicates": 10, "claims": [claim], "report": {"figures": [], "pdf": False}}
    )
    (rule,) = html.parse(write_report(results.folder)).xpath("//details[summary = 'Decision rules']//li")
    settings = rule.text_content().partition("Throughout, ")[2].removesuffix(".").split(", ")
    assert (
        {"trend = 2", "vol_of = 5", "T = 1"}
        <= set(settings)
        <= {"trend = 2", "vol_of = 5", "T = 1", "model = walk"}
    )
