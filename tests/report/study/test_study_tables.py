import io
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import stableou as so
from stableou.report.study.advice import trust_table, trusted_from
from stableou.report.study.page import write_report
from stableou.report.study.tables import report_table
from stableou.report.tables import Badge
from stableou.report.text import symbols
from stableou.study.spec.loading import load_study

ONE = {"lam": 4, "r": "auto"}
NAME = r"$\broken{$ 50% & _"


def test_the_usual_table_is_the_mean_and_sd_of_the_replicates(results):
    table = results.table(["mean", "sd"], r="auto")
    assert isinstance(table, pd.DataFrame)
    keys = ["lam", "beta", "n", "estimator"]
    assert table.index.names == keys
    frame = results.select(r="auto").to_dataframe("replicates")
    expected = (
        frame.groupby([*keys, "parameter"])["estimate"].agg(mean="mean", sd="std").unstack().swaplevel(axis=1)
    )
    np.testing.assert_allclose(table, expected.loc[table.index, table.columns], rtol=1e-9)


def test_latex_has_hats_steady_decimals_a_caption_and_a_label(results):
    table = results.table(
        parameter=["lam", "beta"], estimator="mle", caption=r"95% of $\theta_0$", label="tab:a", **ONE
    )
    source = table.to_latex(digits=2)
    assert r"\caption{95\% of $\theta_0$}\label{tab:a}" in source
    assert r"$\hat{\lambda}$" in source
    body = source.partition(r"\midrule")[2].partition(r"\bottomrule")[0]
    rows = [re.findall(r"\d+\.\d+", row.split("&", 2)[2]) for row in body.strip().splitlines()]
    assert rows == [[f"{abs(value):.2f}" for value in row] for row in table.values]


def test_a_caption_names_the_only_estimator_that_has_entries(results):
    assert (
        r"\caption{Coverage of mle for \ensuremath{\beta}, at the level 95\%, from 40"
        in results.table("coverage", parameter="beta").to_latex()
    )
    assert "errors of preliminary, against mle," in results.table("closer", **ONE).to_latex()


def test_a_study_file_asks_for_the_same_and_all_of_it_compiles(results_of, legible, compiled, tmp_path):
    figure = {"name": "Figure 1", "parameter": "lam", "width": 3.3}
    tables = [
        {"name": "usual", "label": "tab:usual"},
        {
            "measures": ["coverage", "coverage_mcse", "rmse", "rmse_count"],
            "columns": "estimator",
            "rows": "parameter",
        },
        {
            "measures": "failure_rate",
            "columns": "n",
            "caption": "λ_1 & #2, \\emph{100%}",
            "labels": {"mle": "$a$"},
        },
        {"where": {"n": 7}},
    ]
    report = {"figures": "none", "tables": False, "custom_figures": figure, "custom_tables": tables}
    estimators = ["mle", {"name": NAME, "method": "preliminary"}]
    grid = {"n": [32, 64], "sigma": [1e-12, 1], "mu": 0}
    results = results_of({"replicates": 8, "estimators": estimators, "grid": grid, "report": report})
    page = write_report(results.folder).read_text()
    assert "Entry 4 of the report&#39;s custom_tables is left out. The selection has no n = 7" in page
    same = results.plot(parameter="lam", width=3.3, file=tmp_path / "same.png")
    assert (tmp_path / "same.png").read_bytes() == (results.folder / "figures/figure-1.png").read_bytes()
    assert NAME in [text.get_text().replace(r"\$", "$") for text in legible(same)]
    assert (results.folder / "tables/usual.tex").read_text() == results.table(label="tab:usual").to_latex()
    body = "".join(file.read_text() for file in results.folder.glob("tables/*.tex"))
    body += rf"\ref{{tab:usual}}\includegraphics{{{results.folder}/figures/figure-1.pdf}}"
    compiled(body, "booktabs,graphicx")


@pytest.mark.parametrize(
    ("report", "words"),
    [
        ({"custom_figures": [{"measure": "rsme"}]}, "Did you mean 'rmse'"),
        ({"custom_tables": [{"captoin": "A"}]}, "Did you mean 'caption'"),
    ],
)
def test_a_slip_in_the_study_file_is_refused_before_any_work(report, words):
    with pytest.raises(so.InputError, match=words):
        load_study({"grid": {"n": 32}, "report": report})


def test_a_summary_alone_gives_all_but_boxes(results, tmp_path):
    shutil.copy(results.folder / "summary.nc", tmp_path)
    with so.open_study(tmp_path) as copy:
        assert copy.table().equals(results.table())
        with pytest.raises(so.InputError, match=r"needs replicates\.nc"):
            copy.plot("box", **ONE)


def test_a_table_can_show_the_truth(results):
    table = results.table(["truth", "mean", "sd"], parameter="lam", estimator="mle", r="auto")
    assert table["lam", "truth"].tolist() == table.index.get_level_values("lam").tolist()
    assert "truth & mean (SD)" in table.to_latex()


@pytest.mark.parametrize(
    ("coverage", "count", "expected"),
    [
        ([0.80, 0.95, 0.95], 2000, Badge("200", "good")),
        ([0.95, 0.80, 0.95], 2000, Badge("400", "good")),
        ([0.95, 0.95, 0.80], 2000, Badge("> 400", "bad")),
        ([0.95, 0.95, 0.95], 40, Badge("100?", "fair")),
        ([0.95, 0.95, 0.90], 40, Badge("> 400?")),
        # With no miss in R, the exact bound is 0.05^(1/R), which passes 0.925 at R = 39.
        ([1.0, 1.0, 1.0], 38, Badge("100?", "fair")),
        ([1.0, 1.0, 1.0], 39, Badge("100", "good")),
        ([np.nan] * 3, 0, None),
    ],
)
def test_an_interval_is_trusted_only_if_it_stays_good(coverage, count, expected):
    trust = trusted_from(np.array([100, 200, 400]), np.array(coverage), np.full(3, count), 0.925)
    assert (trust and trust.badge()) == expected


def test_the_trust_table_has_a_row_for_each_series_and_estimator(crossed):
    table = trust_table(crossed.grids[0])
    assert len(table.rows) == 8 * 2
    assert len(set(table.header)) == len(table.header) == len(table.rows[0])


def test_a_study_without_intervals_has_no_trust_table(results_of):
    estimator = {"function": "own.py:two_tests", "knows": "lam"}
    study = {"replicates": 20, "estimators": [estimator], "grid": {"n": 16}, "report": {"figures": "none"}}
    folder = results_of(study).folder
    assert "intervals hold" not in write_report(folder).read_text()
    assert {file.stem for file in folder.glob("tables/*")} == {"rejections", "summary"}


def test_each_row_holds_the_measures_of_the_cell_that_it_names(crossed):
    table = report_table(crossed.grids[0], ["coverage", "joint_coverage"])
    assert len(table.rows) == 15 * 2
    for entries in table.rows:
        row = dict(zip(table.header, entries, strict=True))
        found = crossed.summary.sel(estimator=row["estimator"], level=0.95)
        for name, heading in {"lam": "true λ", "beta": "true β", "n": "n", "r": "r"}.items():
            value = float(row[heading].text.replace("\N{MINUS SIGN}", "-").replace("auto", "nan"))
            found = found.isel(cell=np.isclose(found[name], value, equal_nan=True))
        lam = found.sel(parameter="lam")
        assert (row["λ"].value, row["λ"].error) == (lam["coverage"].item(), lam["coverage_mcse"].item())
        assert (row["R"], row["†"]) == (40, "" if found["inside_theory"].item() else "†")
        assert (row["joint"] is None) == (row["estimator"] == "preliminary")


def test_targets_quantiles_and_own_measures_appear_wherever_built_in_ones_do(results_of):
    keys = {"targets": {"half_life": "log(2)/lam"}, "measures": "own.py:within", "quantiles": [0.1, 0.9]}
    report = {
        "pdf": False,
        "custom_figures": [{"measure": "within"}, {"measure": "qq", "parameter": "half_life"}],
    }
    study = {"replicates": 20, "estimators": "mle", "grid": {"T": 30, "n": [64, 128]}, "report": report}
    results = results_of(study | keys | {"pseudo_true": {"sigma": "2*sigma"}})
    summary = results.summary.sel(estimator="mle", parameter="half_life").sortby("n")
    page = write_report(results.folder).read_text()
    assert "left out" not in page
    assert "half_life is log(2)/λ" in page
    moved = symbols("The errors of sigma are measured from 2*sigma")
    # The first screen and the table of trust rest on sigma too. No theorem gives this error a rate.
    assert moved in page.partition("</figcaption>")[0]
    assert moved in (results.folder / "tables/trust.md").read_text().replace("\\", "")
    figure = results.plot(parameter="sigma")
    assert moved in figure.caption and len(figure.axes[0].lines) == 1
    assert (results.folder / "figures/within.png").is_file()
    for name in ("within", "median_abs_error"):
        saved = pd.read_csv(results.folder / f"tables/{name}.csv")
        assert saved["half_life"].tolist() == pytest.approx(summary[name].values)
        (axes,) = results.plot(name, parameter="half_life").axes
        assert [line.get_ydata().tolist() for line in axes.lines] == [summary[name].values.tolist()]
    assert results.table("quantile", parameter="half_life").values == pytest.approx(
        summary["quantile"].values
    )
    frame = pd.read_csv(io.StringIO((results.folder / "tables/summary.csv").read_text("utf-8-sig")))
    frame = frame.query("parameter == 'half_life' and level == 0.9")
    assert frame["quantile_0.9"].tolist() == pytest.approx(summary["quantile"].sel(probability=0.9).values)
    assert frame["within"].tolist() == pytest.approx(summary["within"].values)
