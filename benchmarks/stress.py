"""Kill runs at random moments while functions crash and hang, and compare with an unbroken run.

Most of a run is spent waiting, for a hang or for joblib's workers to load, so several go side by side. Half
of them use two of joblib's workers, and half use one core, where only the guarded child is another process.
The seed fixes the delays and the signals. Where a delay falls in the run depends on the machine.
"""

import argparse
import itertools
import multiprocessing
import os
import random
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing.synchronize import Event
from pathlib import Path

import psutil
import xarray as xr

from stableou.base import processes
from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Driver
from stableou.study.run.trial import load_kernels
from stableou.study.spec.design import Design
from stableou.study.spec.loading import load_study

WILD = """
import ctypes, os, time
import stableou as so

def wild(path, rng):
    fate = rng.integers(30)
    if fate == 0:
        ctypes.string_at(0)
    if fate == 1:
        os._exit(0)
    if fate == 2:
        bytearray(2**50)
    time.sleep(1e6 if fate == 3 else 0.03)
    return so.Estimate([path.y[-1], rng.random(), 1.5, 1])

def noise(size, beta, rng):
    fate = rng.integers(30)
    if fate == 0:
        ctypes.string_at(0)
    time.sleep(1e6 if fate == 1 else 0)
    return rng.standard_t(beta, size)
"""
STUDY = {
    "replicates": 30,
    "estimators": ["mle", "wild.py:wild"],
    "noise": "wild.py:noise",
    "grid": {"n": 64, "beta": [1.2, 1.7]},
    "claims": [{"id": "covers", "kind": "coverage", "estimator": "mle", "tolerance": 0.2}],
    "execution": {"block_size": 5, "probe": False},
}
SIGNALS = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT)
RESULTS = ("replicates.nc", "summary.nc")


def run(design: Design, out: Path, cores: int, began: Event) -> None:
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    os.dup2(os.open(out.with_suffix(".log"), os.O_WRONLY | os.O_CREAT | os.O_APPEND), 2)

    def progress(words: str, share: float | None) -> None:
        if share is None and not words.startswith(("To do", "warning")):
            began.set()

    Driver(design, out, progress=progress).run(cores)


def attempt(design: Design, out: Path, cores: int, rng: random.Random | None) -> str | None:
    """Run the study in a forked process, and say how it was killed, unless it ended first."""
    context = multiprocessing.get_context("fork")
    began = context.Event()
    (process := context.Process(target=run, args=(design, out, cores, began))).start()
    how = None
    if rng:
        # Most kills should fall in the work, and not before it begins.
        before = set(out.glob("blocks/*/*.nc"))
        while process.is_alive() and not began.wait(0.02) and rng.random() > 0.002:
            if set(out.glob("blocks/*/*.nc")) != before:
                break
        process.join(rng.expovariate(2))
        chosen, whole_group = rng.choice(SIGNALS), rng.random() < 0.5
        if process.is_alive() and os.getpgid(process.pid) == process.pid:
            family = psutil.Process(process.pid).children(recursive=True)
            (os.killpg if whole_group else os.kill)(process.pid, chosen)
            how = f"on {cores} core(s), {'with' if family else 'before or after'} the workers: "
            how += f"{chosen.name} to {'the group' if whole_group else 'the parent'}"
            deadline = time.monotonic() + 60
            while process.is_alive() or any(map(is_at_work, family)):
                assert time.monotonic() < deadline, f"a process outlived {how}"
                time.sleep(0.02)
    process.join()
    assert how or process.exitcode == 0, out.with_suffix(".log").read_text()
    return how


def is_at_work(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def lane(design: Design, unbroken: Path, number: int, count: int, seed: int) -> Counter[str]:
    """Kill so many runs, one after another, and compare each study that they finish with the unbroken one."""
    rng, kills = random.Random(f"{seed} {number}"), Counter[str]()
    expected = {file: xr.load_dataset(unbroken / file) for file in RESULTS}
    for study in itertools.count(1):
        out, cores = unbroken.with_name(f"lane{number}-{study}"), 1 + (number + study) % 2
        while how := attempt(design, out, cores, rng if kills.total() < count else None):
            kills[how] += 1
            for file in filter(Path.exists, (out / file for file in RESULTS)):
                xr.testing.assert_identical(xr.load_dataset(file), expected[file.name])
        for file in RESULTS:
            xr.testing.assert_identical(xr.load_dataset(out / file), expected[file])
        assert (out / "claims.json").read_text() == (unbroken / "claims.json").read_text()
        assert not (left := list(out.rglob("*.tmp"))), left
        print(
            f"Lane {number}, after {kills.total()} kills: study {study} equals the unbroken one.", flush=True
        )
        if kills.total() >= count:
            break
    return kills


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--lanes", type=int, default=4, help="the runs that go side by side")
    parser.add_argument("--time-limit", type=float, default=1.0, help="raise it on a busy machine")
    options = parser.parse_args()
    # As in our own commands.
    processes._is_pristine = True
    with tempfile.TemporaryDirectory() as name:
        folder, unbroken = Path(name), Path(name, "unbroken")
        (folder / "wild.py").write_text(WILD)
        design = design_of(load_study(STUDY | {"time_limit": options.time_limit}, folder))
        # What every forked run would otherwise load.
        Driver(design, folder / "first").report_so_far()
        load_kernels(next(iter(design.scenarios.values())), design.products, folder)
        attempt(design, unbroken, 1, None)
        status = xr.load_dataset(unbroken / "replicates.nc")["status"].sel(estimator="wild")
        statuses = Counter(status.values.ravel().tolist())
        print(f"The wild estimator's statuses: {dict(sorted(statuses.items()))}", flush=True)
        counts = Counter(kill % options.lanes for kill in range(options.kills))
        with ProcessPoolExecutor(options.lanes, multiprocessing.get_context("fork")) as pool:
            lanes = [pool.submit(lane, design, unbroken, *pair, options.seed) for pair in counts.items()]
            kills = sum((future.result() for future in lanes), Counter[str]())
    print(*(f"{count:4} {how}" for how, count in sorted(kills.items())), sep="\n")


if __name__ == "__main__":
    main()
