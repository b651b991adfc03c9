"""Running times, on a clock that the test moves."""

import time

import numpy as np

import stableou as so
from stableou.study.experiment.compute import SharedWork, Stopwatch
from tests.study.helpers import run, write

BUSY = """
    import time

    def estimate(path, rng):
        slow, start = rng.random() < 0.5, time.process_time()
        while slow and time.process_time() < start + 0.02:
            pass
        return {"lam": float(slow)}
"""


def test_shared_work_is_charged_once_to_each_estimator_that_reads_it(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "process_time", lambda: now[0])
    shared = SharedWork({})

    def work(key, seconds, inner=None):
        if key not in shared:
            if inner:
                work(*inner)
            now[0] += seconds
            shared[key] = None
        return shared[key]

    def timed(*works):
        watch = Stopwatch(2, shared)
        for arguments in works:
            work(*arguments)
        return watch.by_row().tolist()

    lad, start = ("lad", 4), ("start", 2, ("lad", 4))
    assert timed(start, lad, ("first", 10)) == [8, 8]
    assert timed(start, lad, ("second", 20)) == [13, 13]
    assert timed(lad) == [2, 2]
    assert timed(("alone", 6)) == [3, 3]


def test_each_fit_has_its_own_time_apart_from_the_results(tmp_path):
    write(tmp_path / "busy.py", BUSY)
    keys = {"estimators": ["mle", {"name": "busy", "function": "busy.py:estimate"}], "grid": {"n": [64, 128]}}
    stored = run(tmp_path, **keys, execution={"block_size": 5})
    with so.open_study(tmp_path / "out") as results:
        seconds = results.select(n=128).timing["seconds"].load()
        assert "seconds" not in {*results.replicates, *results.summary}
    slow = stored["estimate"].sel(estimator="busy", parameter="lam").values[1] == 1
    busy = seconds.sel(estimator="busy").values[0]
    assert (seconds > 0).all() and busy[slow].min() >= 0.02 > np.median(busy[~slow])
