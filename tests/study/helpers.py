"""Small studies, and a plug-in that notes each time it is called."""

from pathlib import Path
from textwrap import dedent

import numpy as np
import xarray as xr
import yaml

from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Driver
from stableou.study.spec.loading import load_study
from tests.running import run_in_process

COUNTING = """
    import os
    import time
    from pathlib import Path

    import numpy as np
    import threadpoolctl

    import stableou as so

    HERE = Path(__file__).parent


    def estimate(path, rng, shift=0.0):
        # The trial run has the seed 0.
        if rng.bit_generator.seed_seq.entropy:
            note_call()
        values = np.full(path.q + 3, np.nan)
        values[0] = np.median(path.y) + rng.normal() + shift
        return so.Estimate(values, np.ones_like(values))


    def note_call():
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()) if WATCHED else 0
        with (HERE / "calls").open("a") as calls:
            print(os.getpid(), threads, file=calls)
        while (HERE / "hold").exists() and len((HERE / "calls").read_text().splitlines()) > 12:
            time.sleep(0.05)
        time.sleep(0.05 * WATCHED)


    WATCHED = "WATCH_WORKERS" in os.environ
"""
MINE = {"name": "mine", "function": "mine.py:estimate"}


def write(file, text):
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(dedent(text))
    return file


def study_file(folder, **keys):
    """A study of one small cell, unless `keys` say otherwise, beside the counting plug-in."""
    if not (folder / "mine.py").exists():
        write(folder / "mine.py", COUNTING)
    study = {"replicates": 12, "estimators": ["mle"], "grid": {"n": 64}, **keys}
    # The probe's calls would be counted with those of the study.
    study["execution"] = {"probe": False} | keys.get("execution", {})
    return write(folder / "study.yaml", yaml.safe_dump(study, sort_keys=False))


def design(folder, **keys):
    return design_of(load_study(study_file(folder, **keys)))


def run(folder, out="out", cores=1, **keys):
    """The replicates of that study, in memory."""
    with run_in_process(study_file(folder, **keys), folder / out, cores) as results:
        return results.replicates.compute()


def pooled(folder, out="out", cores=1, **keys):
    """The same in half the time, for a test that needs neither the summary nor the verdicts."""
    driver = Driver(design(folder, **keys), folder / out)
    with driver.holding():
        driver.simulate(cores)
        if not driver.is_current("pool"):
            driver.take("pool")
    return xr.load_dataset(folder / out / "replicates.nc")


def take_calls(folder):
    """The (process, BLAS threads) of each call of the counting plug-in since this was last asked."""
    file = Path(folder, "calls")
    lines = file.read_text().splitlines() if file.exists() else []
    file.unlink(missing_ok=True)
    return [tuple(map(int, line.split())) for line in lines]


def blocks(folder):
    """The files of finished work, with their times: the parts, and the blocks that are in no part yet."""
    files = [*Path(folder).glob("blocks/*/*.nc"), *Path(folder).glob("parts/*.nc")]
    return {file: file.stat().st_mtime_ns for file in files if file.exists()}


def assert_same(left, right):
    """To the last bit, and with something to compare."""
    assert np.isfinite(left["estimate" if "estimate" in left else "bias"]).any()
    xr.testing.assert_equal(left, right)
