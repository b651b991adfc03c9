"""The sentences that open a report, on summaries whose right answer is planted."""

from dataclasses import replace

import numpy as np
import pytest

from stableou.report.study.answer import answer, failures
from stableou.report.style import styled
from stableou.report.text import share


@pytest.fixture
def planted(crossed):
    """Both estimators are efficient, cover at 95% and never fail, but for the changes."""

    def grid(**changes):
        summary = crossed.summary.copy(deep=True)
        values = {"coverage": 0.95, "coverage_mcse": 0.002, "coverage_count": 10_000, "efficiency": 1}
        values |= {"efficiency_mcse": 0.01, "inside_theory": True, "failure_rate": 0, "outcome_count": 0}
        for name, value in values.items():
            summary[name].values[:] = value
        summary["outcome_count"].loc[{"outcome": "ok"}] = 40
        for name, (condition, value) in changes.items():
            summary[name] = summary[name].where(~condition(summary), value).transpose(*summary[name].dims)
        return replace(crossed, summary=summary).grids[0]

    return grid


def mle(summary):
    return summary["estimator"] == "mle"


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "Use mle. These replicates cannot tell its accuracy from that of preliminary."),
        (
            {"efficiency": (mle, 0.64)},
            "Use preliminary. Compared with it, errors are on average 25% larger for mle.",
        ),
        (
            {"coverage": (mle, 0.8)},
            "Use preliminary. These replicates cannot tell its accuracy from that of mle, but",
        ),
        (
            {"efficiency": (mle, 9), "coverage": (mle, 0.8)},
            "The most accurate is mle. Compared with it, errors are on average 3 times as large for"
            " preliminary. But the intervals of preliminary hold",
        ),
        (
            {"efficiency": (mle, 9), "bias_count": (lambda s: mle(s) & (s["parameter"] != "lam"), 0)},
            "Use preliminary.",
        ),
    ],
)
def test_which_estimator(planted, changes, expected):
    assert answer([planted(**changes)]).sentences[0].startswith(expected)


@pytest.mark.parametrize(
    ("short", "expected"),
    [
        (lambda s: s["n"] < 0, "92.5% from n = 32."),
        (lambda s: s["n"] > 0, "do not all cover at least 92.5% at any n tried."),
        (
            lambda s: (s["n"] == 32) & (s["beta"] == 1.7) & (s["lam"] < 0),
            "from n = 32 for β = 1.1, from n = 64 for β = 1.7.",
        ),
        (
            lambda s: (s["n"] == 64) & (s["lam"] < 0) & (s["parameter"] == "sigma"),
            "from n = 32 for λ = 4, but at no n tried for λ = -1. At the largest n, coverage is as low as 80",
        ),
    ],
)
def test_from_which_n(planted, short, expected):
    grid = planted(coverage=(short, 0.8))
    assert expected in answer([grid]).sentences[1].replace("\N{MINUS SIGN}", "-")


def test_cells_outside_the_theory_are_told_apart(planted):
    def outside(summary):
        return (summary["r"] == 0.3) & (summary["beta"] == 1.1)

    text = answer([planted(coverage=(outside, 0.6), inside_theory=(outside, False))]).sentences[1]
    assert text.startswith(
        "Where the theory applies, the 95% intervals of mle all cover at least 92.5% from n = 32."
    )
    assert "Outside the theory it falls to 60.0%" in text


def test_few_replicates_give_no_firm_answer(planted):
    assert (
        "from n = 32 (probably)" in answer([planted(coverage_count=(lambda s: s["n"] > 0, 40))]).sentences[1]
    )


def test_what_failed(planted):
    def worst(summary):
        return mle(summary) & (summary["n"] == 64) & (summary["beta"] == 1.7) & (summary["r"] == 0.3)

    assert failures(planted()) == "None of the 1,200 fits failed."
    lost = {
        "outcome_count": (lambda s: worst(s) & (s["outcome"] == "singular"), 40),
        "failure_rate": (worst, 0.5),
    }
    text = failures(planted(**lost))
    assert text.startswith(
        "Fits failed for mle (6.2%) alone. For mle the rate reaches 50% at n = 64, β = 1.7"
    )
    assert text.endswith("is singular.")


def test_the_figure_shows_the_worst_entry(planted):
    def one(summary):
        return (
            (summary["n"] == 64)
            & (summary["lam"] == -1)
            & (summary["r"] == 0.3)
            & (summary["parameter"] == "beta")
        )

    with styled():
        figure = answer([planted(coverage=(one, 0.7))]).draw()
    curves = [
        line.get_ydata() for axes in figure.axes[:2] for line in axes.lines if line.get_label() == "mle"
    ]
    np.testing.assert_array_equal(sorted(map(list, curves)), [[0.95, 0.7], [0.95, 0.95]])


def test_no_estimator_is_recommended_where_that_is_not_the_question(planted):
    grid = planted(efficiency=(mle, 0.64))
    assert answer([grid], recommend=False).sentences[0].startswith("The most accurate is preliminary.")


@pytest.mark.parametrize("in_one_grid", [True, False])
def test_a_robustness_study_opens_with_every_noise_law(run, in_one_grid):
    laws = ["stable", {"function": "own.py:student", "df": 4}]
    grids = [{"n": [32, 64], "noise": each} for each in ([laws] if in_one_grid else laws)]
    stored = run({"replicates": 20, "estimators": ["least-squares", "mle"], "grid": grids})
    found = answer(stored.grids)
    cell = stored.summary.sel(estimator="mle", level=0.95)
    cell = cell.isel(cell=(cell["noise"] == "student") & (cell["n"] == 64))
    assert [text.partition(",")[0] for text in found.sentences] == [
        "With noise = stable",
        "With noise = student (df = 4)",
    ]
    assert f"{100 * cell['coverage'].min().item():g}% for mle" in found.sentences[1]
    assert not any("Use" in text for text in found.sentences)
    with styled():
        axes = found.draw().axes
    assert [label.get_text() for label in axes[-1].get_xticklabels()] == ["stable", "student"]
    (line,) = [line for line in axes[0].lines if line.get_label() == "mle"]
    assert line.get_ydata()[1] == cell["coverage"].sel(parameter="lam").item()


@pytest.mark.parametrize(
    ("stated", "start"), [({}, "At λ = 0, the tests"), ({"lam": 0}, "Size: under the hypothesis λ = 0")]
)
def test_a_study_of_tests_opens_with_size_and_power(tested, stated, start):
    stored = replace(tested, study=tested.study | {"null_hypothesis": stated})
    found = answer(stored.grids)
    rates = stored.summary["rejection_rate"].sel(extra="p_shifted", level=0.95).squeeze().values
    assert found.sentences[0].startswith(start)
    assert [
        f"{share(rates[k])} for shifted" in text for k, text in zip((0, 2), found.sentences, strict=True)
    ] == [
        True,
        True,
    ]
    with styled():
        (axes,) = found.draw().axes
    assert (axes.get_ylabel(), axes.lines[0].get_ydata()[0]) == ("Rejection rate", 0.05)


def test_size_is_read_only_where_all_of_the_hypothesis_holds(run):
    estimator = {"function": "own.py:two_tests", "knows": "lam"}
    study = {"replicates": 40, "estimators": [estimator], "null_hypothesis": {"lam": 0, "mu1": 1}}
    stored = run(study | {"grid": {"n": 16, "lam": [0, 2], "mu": [[1], [3]]}})
    null = (stored["lam"] == 0) & (stored["mu1"] == 1)
    stored.summary["rejection_rate"].values[...] = np.where(null, 0.05, 0.9).reshape(-1, 1, 1, 1)
    size, power = answer(stored.grids).sentences
    assert "λ = 0 and μ₁ = 1, the tests at 5% reject at a rate of 5% for" in size
    assert "a rate of 90% for" in power


def test_size_and_power_share_a_curve_though_their_starts_differ(run):
    estimator = {"function": "own.py:two_tests", "knows": "lam"}
    grids = [
        {"name": "size", "lam": 0, "n": 16},
        {"name": "power", "lam": [1, 2], "n": 16, "y0": "stationary"},
    ]
    study = {"replicates": 20, "estimators": [estimator], "null_hypothesis": {"lam": 0, "y0": 0}}
    with styled():
        figure = answer(run(study | {"grid": grids}).grids).draw()
    (axes,) = figure.axes
    assert axes.lines[1].get_xdata().tolist() == [0, 1, 2]
    assert "y₀ is 0 at λ = 0, and stationary at λ = 1, 2." in figure.caption
