"""Reports of studies whose parameters and factors are not the paper's."""

import html

import numpy as np
import pytest

from stableou.report.study.page import write_report

FRUGAL = {"max_figures": 1, "pdf": False}


def reported(results):
    page = html.unescape(write_report(results.folder).read_text(encoding="utf-8"))
    return page, {file.stem for file in results.folder.glob("figures/*")}


def test_a_model_of_ones_own_gets_all_that_needs_no_bound(results_of):
    estimators = [{"name": "thinned", "function": "own.py:moments", "stride": 8}, "own.py:moments"]
    study = {"model": "own.py:walk", "estimators": estimators, "replicates": 300, "report": FRUGAL}
    results = results_of(study | {"grid": {"trend": [0, 1], "n": [64, 256]}})
    page, figures = reported(results)
    assert "Use moments." in page
    assert figures == {"overview", "coverage", "accuracy"}
    prose = page.partition("<pre>")[0]
    assert [
        word
        for word in (
            "Ornstein",
            "Euler",
            "λ",
            "outside the theory.",
            "= nan",
            "y₀",
            "r = ",
            "covariates",
            "noise",
        )
        if word in prose
    ] == []
    assert [line.get_label() for line in results.plot(parameter="vol_of", trend=0).axes[0].lines] == [
        "thinned",
        "moments",
    ]
    assert r"vol\_of" in results.table().to_latex()


def test_a_parameter_may_have_any_name(results_of):
    grid = {"n": [16, 32], "value": [1, 2], "load_factor": [3, 4]}
    study = {"model": "own.py:bounded", "estimators": "own.py:slope", "replicates": 20, "grid": grid}
    results = results_of(study)
    figure = results.plot("mean", parameter="value", lines="value", columns="load_factor", theory=False)
    assert [axes.get_title() for axes in figure.axes] == ["load_factor = 3", "load_factor = 4"]
    summary = results.select(value=1, load_factor=3).summary.sel(parameter="value").squeeze().sortby("n")
    middles = np.mean(figure.axes[0].collections[0].get_segments(), axis=1)[:, 1]
    assert middles == pytest.approx(summary["mean"].values)


def test_an_extended_model_with_a_linked_factor_and_a_known_parameter(results_of):
    estimators = ["mle", {"name": "told", "method": "mle", "knows": ["beta"]}]
    study = {"model": {"scale": "trend"}, "estimators": estimators, "replicates": 12}
    report = FRUGAL | {"figures": ["efficiency", "errors"]}
    results = results_of(
        study | {"grid": {"n": [100, 400], "T": "n^0.5", "sigma_trend": 0.5}, "report": report}
    )
    page, figures = reported(results)
    assert "T = n^0.5" in page and "left out" not in page
    assert "Use told" not in page and "estimates finds, with β known" in page
    assert figures == {"overview", "efficiency-by-n", "errors-n-400"}
    assert [line.get_label() for line in results.plot(parameter="beta").axes[0].lines] == ["mle"]
    for x, places in (("n", [100, 400]), ("T", [10, 20])):
        (axes,) = results.plot(x=x, parameter="sigma_trend", estimator="mle").axes
        assert [line.get_xdata().tolist() for line in axes.lines] == [places]
    assert axes.get_ylabel() == r"Median absolute error of $\hat{\sigma}_{\mathrm{trend}}$"


def test_an_extended_model_on_a_fixed_period_gets_the_slope_of_its_bound(results_of):
    grid = {"n": [100, 400], "T": 10, "sigma_trend": 0.5}
    results = results_of({"model": {"scale": "trend"}, "estimators": "mle", "replicates": 6, "grid": grid})
    slope = results.plot(parameter="sigma_trend").axes[0].lines[-1]
    assert slope.get_label() == "slope of the bound"
    assert np.divide(*slope.get_ydata()) == pytest.approx(2, rel=0.1)
