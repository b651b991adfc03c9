"""What small studies cost on the clock, on two idle cores: `python benchmarks/small_studies.py`."""

import contextlib
import io
import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from kernels import COVARIATES

import stableou as so
from stableou.study.spec.loading import BUNDLE

ROUNDS = 5
# It does its work in an empty folder.
Work = Callable[[Path], object]


def study(replicates: int, estimators: str | None = None, **grid: Any) -> dict[str, Any]:
    grid = {"mu": [2, 1], "beta": 1.5, "n": 256} | grid
    plain = {"replicates": replicates, "covariates": COVARIATES, "grid": grid, "report": {"figures": []}}
    return plain | ({"estimators": estimators} if estimators else {})


def python(folder: Path, *arguments: str) -> None:
    subprocess.run([sys.executable, "-m", *arguments], cwd=folder, check=True, capture_output=True)


def one_rule(folder: Path) -> None:
    (folder / "Snakefile").write_text('rule one:\n    output: "done"\n    shell: "touch {output}"\n')
    python(folder, "snakemake", "--cores", "1")


def command(settings: dict[str, Any]) -> Work:
    def run(folder: Path) -> None:
        (folder / "study.yaml").write_text(json.dumps(settings))
        python(folder, "stableou", "run", "study.yaml", "--cores", "1")

    return run


def quick_by_snakemake(folder: Path) -> None:
    python(folder, "snakemake", "--snakefile", str(BUNDLE / "Snakefile"), "--cores", "2")


def quick_in_process(folder: Path) -> None:
    python(folder, "stableou", "run", "quick", "--cores", "2")


def in_this_process() -> Work:
    """Each call has a beta of its own, so that none finds its theory worked out already."""
    betas = itertools.count(1.5, 0.001)

    def run(folder: Path) -> None:
        with contextlib.redirect_stderr(io.StringIO()):
            so.run_study(study(20, beta=next(betas)), out=folder, cores=1).close()

    return run


def clocked(work: Work) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        work(Path(folder))
        return time.perf_counter() - start


def print_row(
    name: str, work: Work, beside: str, baseline: Work, target: float, rounds: int = ROUNDS
) -> None:
    # In turns, so that a slow spell of a shared machine falls on both.
    ours, theirs = np.min([[clocked(work), clocked(baseline)] for _ in range(rounds)], axis=0)
    ratio = f"{ours / theirs:.2f}"
    if ours > target * theirs:
        ratio += " (missed)"
    print(f"| {name} | {beside} | {ours:.2f} | {theirs:.2f} | {ratio} | at most {target} |", flush=True)


def main() -> None:
    print("| Work | Baseline | Work, s | Baseline, s | Ratio | Target |\n|---|---|---|---|---|---|")
    workflow = "a one-rule Snakemake workflow", one_rule
    print_row("`stableou run`, 20 paths, no figures", command(study(20)), *workflow, 2.5)
    print_row("The same by `so.run_study`, in a warm process", in_this_process(), *workflow, 0.5)
    print_row("`quick` through Snakemake", quick_by_snakemake, "in process", quick_in_process, 1.4, rounds=3)
    grid = {"beta": np.linspace(1.1, 1.9, 25).round(3).tolist(), "lam": [k / 4 for k in range(1, 21)]}
    for estimators, name in (("mle", "`mle`"), (None, "the default estimators")):
        many, one = command(study(20, estimators, **grid)), command(study(10_000, estimators))
        print_row(f"500 cells of 20 replicates, {name}", many, "one cell of 10,000", one, 1.5)


if __name__ == "__main__":
    main()
