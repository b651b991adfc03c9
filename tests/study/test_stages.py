import numpy as np

import stableou as so
from tests.study.helpers import assert_same, blocks, pooled, run, write

# Its interval for lam covers with probability 1/2 where n is 16, and always elsewhere.
COIN = """
    import numpy as np
    import stableou as so

    def coin(path, rng):
        miss = path.n == 16 and rng.random() < 0.5
        return so.Estimate([1 + 9 * miss, np.nan, np.nan, np.nan], [1, np.nan, np.nan, np.nan])

    def bare(path, rng):
        return so.Estimate([1, 1, 1, 1])
"""


def staged(folder, out="out", estimator="coin", block_size=None, how=pooled, **target):
    write(folder / "coin.py", COIN)
    keys = {
        "estimators": f"coin.py:{estimator}",
        "grid": {"n": [16, 32]},
        "execution": {"block_size": block_size},
    }
    return how(folder, out, replicates={"mcse": 0.04, "min": 20, "max": 1000, **target}, **keys)


def test_each_cell_runs_until_its_own_error_is_met(tmp_path):
    stored = staged(tmp_path, how=run)
    hard, easy = stored["planned"].values[:, 0]
    # A proportion of one half needs 0.25/0.04^2 = 157 replicates.
    assert 157 <= hard <= 250
    assert 20 < easy <= 60
    assert stored["target_met"].all()
    np.testing.assert_equal((stored["status"] == 0).sum("replicate").values[:, 0], [hard, easy])
    assert so.open_study(tmp_path / "out").summary["coverage_mcse"].max() <= 0.04


def test_the_cap_holds_and_is_reported(tmp_path):
    stored = staged(tmp_path, max=70)
    assert stored["planned"].values[0, 0] == 70
    assert stored["target_met"].values.tolist() == [False, True]


def test_the_stages_depend_on_nothing_but_the_study(tmp_path):
    fresh = staged(tmp_path, "fresh", block_size=37)
    staged(tmp_path, mcse=0.025)
    before = blocks(tmp_path / "out")
    assert_same(staged(tmp_path), fresh)
    assert blocks(tmp_path / "out") == before


def test_with_no_interval_to_watch_the_worst_case_is_taken(tmp_path):
    assert (staged(tmp_path, estimator="bare")["planned"] >= 157).all()
