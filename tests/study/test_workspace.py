"""A stamp vouches only for the files that its own step wrote."""

import os
import signal
import time

import pytest
from xarray.backends.locks import CombinedLock

from stableou import InputError, open_study
from stableou.study.run.driver import Driver
from stableou.study.run.parts import Machine
from stableou.study.store.files import careful_interrupts
from stableou.workflow import job
from tests.study.helpers import assert_same, blocks, design, pooled, run, write


def alter(file):
    content = bytearray(file.read_bytes())
    content[-9] ^= 1
    file.write_bytes(content)


def test_a_result_file_may_be_touched_but_not_altered(tmp_path):
    run(tmp_path)
    driver, file = Driver(design(tmp_path), tmp_path / "out"), tmp_path / "out/replicates.nc"
    os.utime(file, (0, 0))
    assert driver.due() == ["draw"]
    alter(file)
    assert driver.due() == ["pool", "summarise", "draw"]


def test_the_driver_tells_its_progress_and_draws_once(tmp_path):
    heard, drawn = [], []
    made = design(tmp_path, execution={"block_size": 6})
    for _ in range(2):
        Driver(
            made, tmp_path / "out", lambda folder, _: drawn.append(folder), lambda *news: heard.append(news)
        ).run(cores=1)
    assert [share for _, share in heard if share is not None] == [0, 1]
    assert heard[-2:] == [("Drawing the report", None), ("Every replicate is already computed.", None)]
    assert drawn == [tmp_path / "out"]


def test_a_job_refuses_the_design_of_another_run(tmp_path):
    (name,) = Driver(design(tmp_path, seed=1), tmp_path / "out").plan(Machine()).new
    with (
        Driver(design(tmp_path, seed=2), tmp_path / "out").holding(),
        pytest.raises(InputError, match="taken over"),
    ):
        job.simulate(tmp_path / f"out/parts/{name}.nc", 1)


@pytest.mark.parametrize("model", [{"scale": "cosine"}, "own.py:simulate"], ids=str)
def test_a_step_that_reads_the_stored_design_keeps_the_models_parameters(tmp_path, model):
    own = "def simulate(t, rng, sigma=2, beta=1, u=3, lam=4): return rng.normal(size=len(t)).cumsum()"
    write(tmp_path / "own.py", own)
    keys = {"model": model, "replicates": 2}
    in_process = run(tmp_path, **keys)
    (tmp_path / "out/replicates.nc").unlink()
    job.take("pool", next(tmp_path.glob("out/.work/settings/pool-*")), "1")
    with open_study(tmp_path / "out") as results:
        assert_same(results.replicates.compute(), in_process)


@pytest.mark.parametrize("replicates", [12, {"mcse": 0.5, "max": 12}])
def test_all_the_damage_to_a_study_is_found_in_one_run(tmp_path, replicates):
    for count in (4, 8, replicates):
        whole = pooled(tmp_path, replicates=count)
    first, second, sound = blocks(tmp_path / "out")
    alter(first)
    os.truncate(second, 10)
    (tmp_path / "out/replicates.nc").unlink()
    Driver(design(tmp_path, replicates=replicates), tmp_path / "out").plan(Machine())
    assert list(blocks(tmp_path / "out")) == [sound]
    assert_same(pooled(tmp_path, replicates=replicates), whole)


def test_an_interrupt_waits_until_xarray_has_left_its_locks():
    passed = []

    class Interrupted:
        def acquire(self, *_, **__):
            signal.raise_signal(signal.SIGINT)
            passed.append(True)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), careful_interrupts():
        CombinedLock([Interrupted()]).acquire()
        for _ in range(1000):
            time.sleep(0.01)
    signal.signal(signal.SIGINT, usual)
    assert passed


def test_a_run_clears_what_a_killed_one_was_writing(tmp_path):
    pooled(tmp_path)
    for place in ("", ".work", ".work/stamps"):
        write(tmp_path / "out" / place / ".0123456789ab.tmp", "")
    pooled(tmp_path)
    assert list(tmp_path.rglob("*.tmp")) == []
