"""The theory for finite n in a report, on the committed results of the paper's replication."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import stableou as so
from stableou.report.study.advice import trust_table
from stableou.report.study.selection import StoredStudy

RESULTS = Path(__file__).parents[3] / "results" / "paper"


@pytest.fixture(scope="module")
def results():
    with so.open_study(RESULTS) as opened:
        yield opened


@pytest.fixture(scope="module")
def law():
    return so.finite_sample(so.Parameters(1, [2, 1], 1.8, 1), 16384, 1, ["constant", "cosine"], rng=9)


@pytest.mark.parametrize(("parameter", "drawn"), [("lam", 1), ("beta", 0)])
def test_the_curve_is_drawn_for_the_drift(results, law, parameter, drawn):
    axes = Figure().subplots()
    results.plot("coverage", x="n", parameter=parameter, grid="main", beta=1.8, estimator="mle", ax=axes)
    curves = [line for line in axes.lines if len(line.get_xdata()) == 6]
    assert len(curves) == drawn
    for curve in curves:
        assert curve.get_ydata() == pytest.approx(
            [law.at(n).coverage()[0] for n in curve.get_xdata()], abs=0.01
        )


def test_the_table_of_trust_predicts_n_for_efficient_estimators_only(results, law):
    table = trust_table(next(grid for grid in StoredStudy.of(results).grids if grid.name == "main"))
    column = table.header.index("λ")
    entries = {row[1]: row[column].text for row in table.rows if row[0].text == "1.8"}
    assert entries["preliminary"] == "> 16384"
    predicted = float(entries["mle"].removeprefix("> 16384 (about ").removesuffix(")"))
    assert abs(np.log(predicted / law.n_for(0.925)[0])) < 1
