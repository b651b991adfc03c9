"""A user's trivial estimator in a study, beside the same study in R's SimDesign, on one core.

python benchmarks/simdesign.py [REPLICATES]

Each whole command is timed, with its start and its summary, and with no figures. It needs `Rscript` on the
PATH, with SimDesign: conda-forge has it as r-simdesign.
"""

import compileall
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

import stableou as so

N, TARGET = 256, 5
BETAS, LAMS = [(10 + k) / 10 for k in range(10)], [k / 2 for k in range(1, 11)]
ESTIMATOR = 'def last(path, rng):\n    return {"mu1": path.y[-1]}\n'


def timed(command: list[object], folder: Path) -> tuple[float, float]:
    """Seconds on the clock, and of CPU with all its processes."""
    clock, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), cwd=folder, check=True, stdout=subprocess.DEVNULL)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - clock, sum(after[:2]) - sum(before[:2])


def ours(folder: Path, replicates: int) -> tuple[float, float]:
    study = {
        "replicates": replicates,
        "estimators": "mine.py:last",
        "grid": {"n": N, "T": 1, "mu": 2, "sigma": 1, "y0": 0, "beta": BETAS, "lam": LAMS},
        "report": {"figures": "none"},
    }
    (folder / "mine.py").write_text(ESTIMATOR)
    (folder / "study.yaml").write_text(yaml.safe_dump(study))
    shutil.rmtree(folder / "out", ignore_errors=True)
    return timed(
        [sys.executable, "-m", "stableou", "run", "study.yaml", "--out", "out", "--cores", 1], folder
    )


def theirs(folder: Path, replicates: int) -> tuple[float, float]:
    script, factors = (
        Path(__file__).resolve().with_suffix(".R"),
        (" ".join(map(str, x)) for x in (BETAS, LAMS)),
    )
    return timed(["Rscript", script, replicates, N, "theirs.csv", *factors], folder)


def disagreement(folder: Path) -> float:
    """In standard errors, how far from half the share of our estimates below R's median ever is."""
    medians = pd.read_csv(folder / "theirs.csv").set_index(["beta", "lam"])["median"]
    with so.open_study(folder / "out") as results:
        stored = results.replicates
        estimates = stored["estimate"].sel(parameter="mu1").values[:, 0]
        cells = list(zip(stored["beta"].values, stored["lam"].values, strict=True))
    below = (estimates < medians[cells].to_numpy()[:, np.newaxis]).mean(axis=1)
    return np.abs(below - 0.5).max() / np.sqrt(0.5 / estimates.shape[1])


def main(replicates: int = 1000) -> None:
    probe = ["Rscript", "-e", "library(SimDesign)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True, check=False).returncode:
        print("Skipped: the comparison with SimDesign needs Rscript on the PATH, with that package.")
        return
    # As an installation does, and as R's packages are.
    compileall.compile_dir(Path(so.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        # The first run may compile the kernels.
        ours(folder := Path(name), 2)
        (wall, cpu), (peer_wall, peer_cpu) = ours(folder, replicates), theirs(folder, replicates)
        if (gap := disagreement(folder)) > 4.5:
            sys.exit(f"The two studies differ, by {gap:.1f} standard errors.")
    work, ratio = f"{len(BETAS) * len(LAMS)} cells of {replicates:,} replicates", peer_wall / wall
    print("| Work | Beside | Times as fast | Target | Met |\n|---|---|---|---|---|")
    print(
        f"| A user's trivial estimator, {work}: {wall:.1f} s ({cpu:.1f} s of CPU) "
        f"| SimDesign: {peer_wall:.1f} s ({peer_cpu:.1f} s of CPU) "
        f"| {ratio:.1f} | at least {TARGET} | {'yes' if ratio >= TARGET else 'no'} |"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
