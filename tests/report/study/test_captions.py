"""Captions and methods, against the stored data."""

import json
from dataclasses import replace

import pytest

from stableou.report.study.advice import trust_table
from stableou.report.study.answer import answer
from stableou.report.study.captions import design, methods
from stableou.report.study.tables import report_table
from stableou.report.style import styled


def text_of(stored, folder):
    return " ".join(methods(stored, folder))


def test_the_methods_describe_the_study(run, tmp_path):
    estimators = [{"name": "k", "method": "kstep", "steps": [1, 2], "observe": "averaged"}]
    grid = {"mu": [[2, 1], [0, 3]], "n": [32, 16], "y0": "stationary", "kappa": 0.7}
    study = {"seed": 77, "replicates": 3, "covariates": ["constant", "rough"], "estimators": estimators}
    text = text_of(run({**study, "grid": grid, "description": "To see."}), tmp_path)
    facts = [
        "Aims. To see.",
        "4 cells of 3 replicates",
        "n = 16, 32",
        "μ = (0, 3), (2, 1)",
        "y₀ = stationary",
    ]
    facts += ["κ = 0.7", "r = auto", "seed (77)", "k[steps=1] and k[steps=2]: ", "with observe = averaged"]
    assert [fact for fact in facts if fact not in text] == []


def test_a_grid_does_not_borrow_from_one_that_shares_its_cells(run):
    fitted = {"name": "fitted", "n": [32, 64], "replicates": 9}
    measured = {"name": "measured", "n": 32, "replicates": 4, "estimators": [], "statistics": ["expansion"]}
    inner = {"name": "inner", "n": 32, "replicates": 6, "estimators": ["preliminary"]}
    stored = run({"estimators": ["mle"], "grid": [fitted, measured, inner]})
    assert [design(grid).partition(":")[0] for grid in stored.grids] == [
        "2 cells of 9 replicates",
        "1 cell of 4 replicates, for statistics alone",
        "1 cell of 6 replicates",
    ]
    assert [grid.estimators for grid in stored.grids] == [[0], [], [1]]


@pytest.mark.parametrize(
    ("keys", "settings"),
    [
        (
            {"model": "own.py:walk", "grid": {"n": 16, "trend": 2}},
            {"trend = 2", "vol_of = 5", "model = walk"},
        ),
        ({"model": "own.py:started", "grid": {"n": 16}}, {"speed = 1", "y₀ = 0", "model = started"}),
        (
            {"noise": {"name": "heavy", "function": "own.py:student", "df": 4}, "grid": {"n": 16}},
            {
                "λ = 1",
                "μ₁ = 1",
                "β = 1.5",
                "\N{GREEK SMALL LETTER SIGMA} = 1",
                "y₀ = 0",
                "covariates = constant",
                "noise = heavy (student, df = 4)",
            },
        ),
    ],
)
def test_a_caption_names_the_settings_that_apply_and_all_of_them(run, keys, settings):
    (grid,) = run({"replicates": 2, "estimators": [], "statistics": "own.py:last"} | keys).grids
    caption = report_table(grid, ["statistic_mean"]).caption
    assert set(caption.partition("Throughout, ")[2].removesuffix(".").split("; ")) == {
        "n = 16",
        "T = 1",
        *settings,
    }


def test_a_count_is_the_count_behind_the_number(tests_results, tested):
    chosen = tests_results.select(lam=0)
    frame = chosen.to_dataframe("replicates").query("parameter == 'lam'")
    used = int((~frame["failed"]).sum())
    assert 30 < used < 70
    table = report_table(tested.grids[0], ["rejection_rate"])
    for text in (
        chosen.table("rejection_rate").to_latex(),
        chosen.plot("rejection_rate").caption,
        table.caption + table.note,
    ):
        text = text.replace("\\%", "%")
        assert f"from {used} replicates" in text
        assert f"Failed fits, up to {100 - used}% of the replicates, are left out." in text
        assert "for tests at 5%" in text and "95%," not in text


def test_the_methods_name_the_software_that_ran(crossed, tmp_path):
    def software(commit="", **versions):
        summary = crossed.summary.assign_attrs(versions=json.dumps(versions), commit=commit)
        return text_of(replace(crossed, summary=summary), tmp_path).partition("Computed with ")[2]

    # The first release listed both, whether or not they ran.
    assert software(stableou="0.1.0", joblib="1", snakemake="9") == "stableou 0.1.0."
    assert software("1a" * 20, stableou="0.2", joblib="1") == "stableou 0.2 (commit 1a1a1a1a1a) and joblib 1."
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs/run.json").write_text(json.dumps({"runner": "snakemake", "snakemake": "9.1"}))
    assert software(stableou="0.2.0") == "stableou 0.2.0 and Snakemake 9.1."


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"noise": {"method": "tempered", "tempering": 3}}, "The bound is that for stable noise"),
        ({"observation": {"method": "rounding", "unit": 0.01}}, "The bound is that for an exactly observed"),
    ],
)
def test_a_bound_that_is_not_the_datas_own_is_named_and_does_not_lead(run, tmp_path, keys, words):
    stored = run({"replicates": 4, "estimators": "mle", "grid": {"n": 32}} | keys)
    (grid,) = stored.grids
    assert words in report_table(grid, ["efficiency"]).caption
    assert words in trust_table(grid).caption
    assert words in text_of(stored, tmp_path)
    with styled():
        assert answer([grid]).draw().caption.startswith("Coverage and median absolute error")


def test_a_caption_says_which_measure_leaves_failed_fits_out(results_of):
    results = results_of({"replicates": 20, "estimators": "own.py:flaky", "grid": {"n": 16}})
    source = results.table(["coverage", "bias"], parameter="lam").to_latex()
    assert (
        "In the coverage, a failed fit counts as a miss." in source and "are left out of the bias." in source
    )
    caption = results.plot("zip", parameter="lam").caption
    assert "grey block" in caption and "left out" not in caption
