import numpy as np
import pytest

import stableou as so
from stableou.report.study import frames
from stableou.report.tables import frame_as_csv

FACTORS = ["lam", "beta", "n", "r"]


def test_each_row_holds_the_measures_of_the_cell_that_it_names(results):
    frame = results.to_dataframe()
    assert len(frame) == 15 * 2 * 4 * 2
    assert not frame.duplicated([*FACTORS, "estimator", "parameter", "level"]).any()
    for _, row in frame[::23].iterrows():
        cell = results.select(**row[FACTORS]).summary
        found = cell.sel({dim: row[dim] for dim in ("estimator", "parameter", "level")})
        names = ["truth", "rmse", "rmse_mcse", "coverage", "failure_rate_count"]
        assert row[names].tolist() == pytest.approx([found[name].item() for name in names], nan_ok=True)


@pytest.mark.parametrize("kind", ["summary", "replicates", "paired"])
def test_auto_survives_grouping_and_sorting(results, kind):
    frame = results.to_dataframe(kind)
    sizes = frame.sort_values("r").groupby("r", observed=True).size()
    assert (list(sizes.index), sizes.sum()) == ([0.3, "auto"], len(frame))
    assert 7 * (frame["r"] == "auto").sum() == 8 * (frame["r"] == 0.3).sum()


def test_the_replicates_give_the_summary_again(results):
    keys = ["cell", "estimator", "parameter"]
    frame, summary = (
        results.to_dataframe("replicates"),
        results.to_dataframe().groupby(keys).first(numeric_only=True),
    )
    assert len(frame) == 15 * 2 * 40 * 4
    again = frame.groupby(keys).agg(
        bias=("error", "mean"), spread=("estimate", "std"), failure_rate=("failed", "mean")
    )
    np.testing.assert_allclose(again, summary[again.columns], rtol=1e-9)
    assert ((frame["status"] == "ok") <= ~frame["failed"]).all()


def test_paired_comparisons_are_those_of_the_replicates(results):
    cell = results.select(lam=4, beta=1.1, n=64, r="auto")
    sizes = cell.to_dataframe("replicates").query("parameter == 'lam'")
    sizes = sizes.pivot(index="replicate", columns="estimator", values="error").abs().fillna(np.inf)
    closer = (sizes["preliminary"] < sizes["mle"]).mean()
    for chosen, options, expected in [
        (cell, {}, ("preliminary", "mle", closer)),
        (cell.select(estimator="preliminary"), {}, ("preliminary", "mle", closer)),
        (cell, {"reference": "preliminary"}, ("mle", "preliminary", pytest.approx(1 - closer))),
    ]:
        frame = chosen.to_dataframe("paired", **options).query("parameter == 'lam' and level == 0.9")
        assert [tuple(row) for row in frame[["estimator", "reference", "closer"]].values] == [expected]


def test_extras_statistics_and_random_starts(results_of):
    own = {"estimators": ["own.py:flaky"], "statistics": ["own.py:last"]}
    results = results_of({"replicates": 12, "grid": {"n": 16, "y0": [0, "stationary"]}, **own})
    assert list(results.to_dataframe("statistics")["y0"]) == [0, "stationary"]
    assert set(results.to_dataframe("extras").query("extra == 'turns'")["extra_mean"]) == {3}
    assert results.table("statistic_mean").shape == (2, 1)
    assert len(results.plot("statistic_mean", x="y0").axes[0].lines[0].get_ydata()) == 2
    table = results.table("mean", parameter="lam").to_latex()
    assert r"\rlap{$^*$}" in table and "Failed fits, up to" in table
    assert "Fits failed for flaky" in results._repr_html_()


def test_what_cannot_be_a_frame(results, monkeypatch):
    monkeypatch.setattr(frames, "MOST_ROWS", 100)
    for chosen, kind, words in [
        (results, "pairs", "Choose from summary"),
        (results, "extras", "no extras"),
        (results, "replicates", "4,800 rows"),
        (results.select(estimator="mle"), "paired", "besides the reference"),
    ]:
        with pytest.raises(so.InputError, match=words):
            chosen.to_dataframe(kind)


def test_a_spreadsheet_holds_what_pandas_would_write(results):
    frame = results.to_dataframe()
    assert frame.isna().any(axis=None)
    assert frame_as_csv(frame).removeprefix("\ufeff") == frame.to_csv(index=False, lineterminator="\r\n")
