"""What a study costs beyond its kernels, on two idle cores: `python benchmarks/study.py [--minutes M]`."""

import argparse
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml
from kernels import BETAS, COVARIATES
from scipy.io import netcdf_file

from stableou import Estimate
from stableou.estimators.user import from_function
from stableou.study.experiment.compute import Computation, compute
from stableou.study.isolation import Watch
from stableou.study.plan import components
from stableou.study.plan.expand import design_of
from stableou.study.run.budget import forecast
from stableou.study.spec.loading import load_study

Row = tuple[str, str, float, str, bool]
SMALL_N = 256


def watched_calls() -> Row:
    """The cheapest estimator that a user could write, with and without the watch on each of its calls."""
    design = design_of(load_study({"grid": {"n": SMALL_N}}))
    (scenario,) = design.scenarios.values()
    sampler, estimator = (
        components.sampler(scenario, Path()),
        from_function(lambda path, rng: Estimate([1] * 4)),
    )
    steps = {"key": Computation("estimator", estimator, "", "auto", is_users=True)}
    times: dict[bool, list[float]] = {False: [], True: []}
    for watched in (False, True) * 150:
        clock = time.process_time()
        compute(sampler, 1, range(10), steps, Watch() if watched else None)
        times[watched].append((time.process_time() - clock) / 10)
    bare, ours = min(times[False]), min(times[True])
    work = f"A watched call of a user's estimator: {ours * 1e6:.0f} µs"
    return work, "the same unwatched", ours / bare, "at most 1.05", ours <= 1.05 * bare


def whole_study(minutes: float) -> Iterator[Row]:
    grid = {"mu": [2, 1], "beta": list(BETAS), "n": [256, 1024, 4096, 16_384]}
    study: dict[str, Any] = {"replicates": 1000, "covariates": COVARIATES, "grid": grid}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        trial = forecast(design_of(load_study(study)), folder)
        replicates = 1000 * 60 * minutes / trial.seconds
        for file, share in (("long.yaml", 1), ("short.yaml", 0.1)):
            (folder / file).write_text(yaml.safe_dump(study | {"replicates": math.ceil(share * replicates)}))
        one, two = (_clocked(folder, "long.yaml", {f"on-{cores}": cores}) for cores in (1, 2))
        alone, together = (_clocked(folder, "short.yaml", dict.fromkeys(outs, 1)) for outs in ("a", "bc"))
        by_rules = _clocked(folder, "long.yaml", {"rules": 2}, "--", "--quiet")
        kernels, rules_kernels = kernel_seconds(folder / "on-1"), kernel_seconds(folder / "rules")
    for work, seconds, spent in (
        ("`stableou run` on one core", one, kernels),
        ("Snakemake on two cores", 2 * by_rules, rules_kernels),
    ):
        beside, share = f"all of {work}: {seconds:.0f} core-seconds", spent / seconds
        yield f"Simulating and fitting: {spent:.0f} s", beside, share, "at least 0.9", share >= 0.9
    beside = f"itself on one; two independent runs gain {2 * alone / together:.2f}"
    yield f"That study on two cores: {two:.0f} s", beside, one / two, "at least 1.8", one / two >= 1.8
    ratio = 60 * minutes / kernels
    yield f"Its planned time: {60 * minutes:.0f} s", "its kernels", ratio, "0.5 to 2", 0.5 <= ratio <= 2


def kernel_seconds(folder: Path) -> float:
    """The CPU time that went into simulating and fitting, which each block of a part records."""
    total = 0.0
    for file in folder.glob("parts/*.nc"):
        with netcdf_file(file, mmap=False) as dataset:
            total += sum(variable.kernel_seconds for variable in dataset.variables.values())
    return total


def _clocked(folder: Path, study: str, cores_by_out: dict[str, int], *passed: str) -> float:
    """The time on the clock for these runs, side by side."""
    start, run = time.perf_counter(), [sys.executable, "-m", "stableou", "run", study]
    processes = [
        subprocess.Popen(
            [*run, "--out", out, "--cores", str(cores), *passed], cwd=folder, stdout=subprocess.DEVNULL
        )
        for out, cores in cores_by_out.items()
    ]
    codes = [process.wait() for process in processes]
    if any(codes):
        raise SystemExit(f"{study} failed.")
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--minutes", type=float, default=10, help="the long study's size on one core; 0 skips it"
    )
    minutes = parser.parse_args().minutes
    rows = [watched_calls(), *(whole_study(minutes) if minutes else ())]
    print("| Work | Beside | Ratio | Target | Met |\n|---|---|---|---|---|")
    for work, peer, ratio, target, met in rows:
        print(f"| {work} | {peer} | {ratio:.2f} | {target} | {'yes' if met else 'no'} |")


if __name__ == "__main__":
    main()
