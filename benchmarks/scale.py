"""How large studies and long paths behave: `python benchmarks/scale.py [plan|pool|path|growth]...`.

Each step runs in a process of its own, whose processor time and peak memory the system reports.
Pooling needs 5 GB in the temporary folder. The exit status is 1 if a target is missed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Driver
from stableou.study.spec.loading import load_study
from stableou.study.store import workspace
from stableou.study.store.blocks import BlockStore

_BLOCK = 10_000
_THOUSAND_CELLS = {
    "lam": [k / 2 for k in range(10)],
    "beta": [round(1 + k / 10, 1) for k in range(10)],
    "n": [2**k for k in range(6, 16)],
}
_FINISH = """
import sys
from pathlib import Path
from stableou.study.run.driver import Driver
from stableou.study.store import workspace
Driver(workspace.stored_design(Path(sys.argv[2])), Path(sys.argv[2])).take(sys.argv[1])
"""
_FIT = """
import sys, time
import stableou as so
for n in (1000, int(sys.argv[1])):  # The first loads the kernels.
    start = time.process_time()
    path = so.simulate(so.Parameters(1, [2, 1], 1.5, 1), n, covariates=["constant", "cosine"], rng=1)
    assert so.fit(path.y, path.x, T=1.0).status == "ok"
print(time.process_time() - start)
"""


class Cost(NamedTuple):
    clock: float
    processor: float
    gigabytes: float
    printed: str


class Finding(NamedTuple):
    what: str
    value: float
    unit: str
    limit: float | None = None


def measure(*arguments: Any) -> Cost:
    """Run Python with these arguments. The memory is that of its largest process."""
    start = time.monotonic()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        assert process.stdout is not None
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"This failed: python {' '.join(map(str, arguments))}\n{printed}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(
        time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9, printed
    )


def _study_file(folder: Path, study: dict[str, Any]) -> Path:
    file = folder / "study.yaml"
    file.write_text(json.dumps(study))
    return file


def _compile_kernels(folder: Path) -> None:
    small = _study_file(folder, {"replicates": 2, "grid": {"n": 64}, "report": {"figures": "none"}})
    measure("-m", "stableou", "run", small, "--out", folder / "warm")


def plan(folder: Path) -> Iterator[Finding]:
    _compile_kernels(folder)
    study = _study_file(folder, {"replicates": _BLOCK, "grid": _THOUSAND_CELLS})
    cost = measure("-m", "stableou", "plan", study, "--out", folder / "out")
    yield Finding("Plan 1,000 cells of 10,000 replicates, on the clock", cost.clock, "s", 30)


def pool(folder: Path) -> Iterator[Finding]:
    """One real block stands for all of them: what pooling costs does not depend on the numbers."""
    one = {"replicates": _BLOCK, "grid": {"n": 64}, "execution": {"block_size": _BLOCK}}
    Driver(design_of(load_study(one)), folder / "one").run(1)
    (scenario,) = workspace.stored_design(folder / "one").scenarios
    store = BlockStore(folder / "one", scenario)
    products = workspace.stored_design(folder / "one").products
    BlockStore(folder / "loose", scenario).add(0, {key: store.read(key, 0, _BLOCK) for key in products}, {})
    blocks = BlockStore(folder / "loose", scenario).blocks
    shapes = {"1,000 cells": (_THOUSAND_CELLS, _BLOCK), "one cell": ({"n": 64}, 1000 * _BLOCK)}
    for shape, (grid, replicates) in shapes.items():
        with tempfile.TemporaryDirectory(dir=folder) as name:
            out, design = Path(name), design_of(load_study({"replicates": replicates, "grid": grid}))
            workspace.begin(design, out)
            for key in design.scenarios:
                (store := BlockStore(out, key).folder).mkdir(parents=True)
                for block in blocks:
                    for shift in range(0, replicates, _BLOCK):
                        span = f"{block.start + shift}-{block.stop + shift}"
                        (store / f"{span}.{block.file.name.partition('.')[2]}").hardlink_to(block.file)
            for verb, step in (("Pool", "pool"), ("Summarise", "summarise")):
                cost, what = measure("-c", _FINISH, step, out), f"{verb} 10 million replicates in {shape}"
                yield Finding(f"{what}, memory", cost.gigabytes, "GB", 1)
                yield Finding(f"{what}, processor", cost.processor, "s")


def path(folder: Path) -> Iterator[Finding]:
    shorter, longer = (measure("-c", _FIT, n) for n in (10**6, 10**7))
    seconds = [float(cost.printed.split()[-1]) for cost in (shorter, longer)]
    yield Finding("Simulate and fit one path of n = 10 million, memory", longer.gigabytes, "GB", 2)
    yield Finding("Simulate and fit one path of n = 10 million, processor", seconds[1], "s")
    yield Finding("That time over the time at n = 1 million", seconds[1] / seconds[0], "x", 15)


def growth(folder: Path) -> Iterator[Finding]:
    """Whole studies, less what a study of next to nothing takes: starting up, and drawing the figures."""
    _compile_kernels(folder)

    def seconds(replicates: int, cells: int) -> float:
        grid = {"n": 1024, "lam": [k / cells for k in range(cells)]}
        study = _study_file(folder, {"replicates": replicates, "grid": grid, "report": {"figures": "none"}})
        with tempfile.TemporaryDirectory(dir=folder) as out:
            return measure("-m", "stableou", "run", study, "--out", out, "--cores", 1).processor

    # Starting up varies by a second or two, so the work that the ratios divide by must take much longer.
    fixed = median(seconds(2, 1) for _ in range(3))
    base = median(seconds(2000, 20) for _ in range(3)) - fixed
    yield Finding("A study of two replicates, processor", fixed, "s")
    yield Finding("20 cells of 2,000 replicates, time beyond that", base, "s")
    yield Finding("Ten times the replicates, time beyond that", (seconds(20_000, 20) - fixed) / base, "x", 15)
    yield Finding("Ten times the cells, time beyond that", (seconds(2000, 200) - fixed) / base, "x", 15)


def main(names: list[str]) -> bool:
    parts, met = {part.__name__: part for part in (plan, pool, path, growth)}, True
    if unknown := set(names) - set(parts):
        raise SystemExit(f"There is no part {min(unknown)!r}. Choose from {', '.join(parts)}.")
    print("| What | Measured | Target |\n|---|---:|---|")
    for name in names or parts:
        with tempfile.TemporaryDirectory() as folder:
            for what, value, unit, limit in parts[name](Path(folder)):
                missed = limit is not None and value > limit
                target = "" if limit is None else f"under {limit:g} {unit}{': MISSED' if missed else ''}"
                print(f"| {what} | {value:.3g} {unit} | {target} |", flush=True)
                met &= not missed
    return met


if __name__ == "__main__":
    sys.exit(0 if main(sys.argv[1:]) else 1)
