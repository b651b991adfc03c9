"""What one replicate of `mle` costs, alone and in a study, on one core: `python benchmarks/replicates.py`."""

import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from kernels import BETAS, COVARIATES, seconds
from threadpoolctl import threadpool_limits

import stableou as so
from stableou.study.plan.expand import design_of
from stableou.study.run.parts import Machine, cut
from stableou.study.run.trial import trial_run
from stableou.study.run.worker import simulate
from stableou.study.spec.loading import load_study
from stableou.study.store.needs import survey
from stableou.study.store.pool import pool

SMALL_N, LARGE_N, TARGET, ROUNDS = 256, 16_384, 4, 5
# The processor time of one replicate, in one round.
Timer = Callable[[], float]


def in_a_study(beta: float, n: int, replicates: int) -> Timer:
    """Everything from seeding a replicate to its place in replicates.nc."""
    grid = {"mu": [2, 1], "beta": beta, "n": n}
    study = {"replicates": replicates, "covariates": COVARIATES, "estimators": "mle", "grid": grid}
    design = design_of(load_study(study))
    runs = survey(design, Path("nowhere")).missing
    parts = cut(design, runs, trial_run(design, runs), Machine())

    def timer() -> float:
        with tempfile.TemporaryDirectory() as name:
            folder, start = Path(name), time.process_time()
            list(simulate(design, parts, folder, 1, print))
            pool(design, survey(design, folder), folder, folder / "replicates.nc")
            return (time.process_time() - start) / replicates

    return timer


def alone(beta: float, n: int, replicates: int) -> Timer:
    theta = so.Parameters(1.0, [2.0, 1.0], beta, 1.0)

    def one(seed: int) -> Any:
        path = so.simulate(theta, n=n, covariates=COVARIATES, rng=seed)
        return so.fit(path.y, path.x, T=1.0).stderr

    return lambda: seconds(one, replicates, rounds=1)


def sampler(beta: float, n: int, replicates: int) -> Timer:
    rng = np.random.default_rng(1)
    return lambda: seconds(lambda _: so.stable.sample(beta, n, rng), replicates, rounds=1)


def print_row(work: str, baseline: str, beta: float, *timers: Timer) -> None:
    # In turns, so that a slow spell of a shared machine falls on both.
    ours, theirs = 1e6 * np.min([[timer() for timer in timers] for _ in range(ROUNDS)], axis=0)
    ratio = f"{ours / theirs:.1f}" + (" (missed)" if ours > TARGET * theirs else "")
    print(
        f"| {work} | {baseline} | {beta} | {ours:,.0f} | {theirs:,.0f} | {ratio} | at most {TARGET} |",
        flush=True,
    )


def main() -> None:
    print(
        "| Work | Baseline | beta | Work, µs | Baseline, µs | Ratio | Target |\n|---|---|---|---|---|---|---|"
    )
    for beta in BETAS:
        work, baseline = f"`so.simulate` and `so.fit`, n = {SMALL_N}", "the same replicate in a study"
        print_row(work, baseline, beta, alone(beta, SMALL_N, 1000), in_a_study(beta, SMALL_N, 10_000))
    for beta in BETAS:
        work, baseline = f"A replicate of `mle` in a study, n = {LARGE_N:,}", "`so.stable.sample` of n"
        print_row(work, baseline, beta, in_a_study(beta, LARGE_N, 1000), sampler(beta, LARGE_N, 2000))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=so.FitWarning):
        main()
