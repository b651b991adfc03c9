"""Planned looks, on estimators whose errors are standard normal."""

import numpy as np
import pytest
from scipy import stats

import stableou as so
from tests.running import run_in_process
from tests.study.helpers import blocks, study_file, write

PLUGIN = """
    def normal(path, rng):
        return {"lam": 1 + rng.standard_normal()}
"""
UNBIASED = {"kind": "measure", "measure": "bias", "target": 0}
KEYS = {
    "replicates": 100,
    "looks": 3,
    "estimators": [{"name": name, "function": "f.py:normal"} for name in ("a", "b", "c")],
    "grid": {"n": [16, 32]},
    "claims": [
        # The narrow interval reaches 0.22, 0.16 and 0.11 to either side at the three looks.
        {"id": "at-once", **UNBIASED, "estimator": ["a", "b"], "tolerance": 0.6},
        {"id": "never", **UNBIASED, "estimator": "b", "tolerance": 0.05},
        {"id": "false", **UNBIASED, "estimator": "c", "target": 1, "tolerance": 0.05},
    ],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("looks")
    write(folder / "f.py", PLUGIN)
    return folder


def test_only_what_an_undecided_claim_rests_on_gets_more_replicates(folder):
    with run_in_process(study_file(folder, **KEYS), folder / "out") as results:
        assert results.summary["planned"].values.tolist() == [[100, 100, 100], [100, 400, 100]]
        errors = results.select(n=32).replicates["estimate"].sel(estimator="b", parameter="lam").values[0] - 1
        at_once, never, false = results.claims
    assert [claim["verdict"] for claim in (at_once, never, false)] == [
        "supported",
        "inconclusive",
        "contradicted",
    ]
    # The first claim keeps the verdict of its first look, though the second has added replicates since.
    for series, look, count in (
        (at_once["parts"][0]["evidence"][1], 1, 100),
        (never["parts"][0]["evidence"][0], 3, 400),
    ):
        assert (series["look"], series["points"][-1]["replicates"]) == (look, count)
        reach = stats.norm.isf(0.04 / 3) * stats.sem(errors[:count])
        expected = np.mean(errors[:count]) + np.array([0, -reach, reach])
        assert list(series["support"].values()) == pytest.approx(expected, rel=1e-4)
    # A replicate of the last look can be drawn again.
    with so.open_study(folder / "out") as results:
        assert results.replay(399, n=32).fit("b")["lam"] - 1 == errors[399]
    # The finished study takes no further look.
    before = blocks(folder / "out")
    with run_in_process(study_file(folder, **KEYS), folder / "out") as results:
        assert results.summary["planned"].max() == 400
    assert blocks(folder / "out") == before


def test_a_look_that_was_taken_does_not_tie_a_measure_to_its_old_file(folder):
    for name in ("old", "new"):
        file = write(folder / f"{name}.py", "def one(estimate, truth, stderr):\n    return 1\n")
        (folder / "out" / "summary.nc").unlink(missing_ok=True)
        keys = KEYS | {"measures": [f"{name}.py:one"]}
        with run_in_process(study_file(folder, **keys), folder / "out") as results:
            assert (results.summary["one"].max(), results.summary["planned"].max()) == (1, 400)
        file.unlink()
