"""Time start-up and compilation, and count vector instructions: `python benchmarks/startup.py`."""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIRST_FIT = (
    "import stableou as so;"
    "path = so.simulate(so.Parameters(1, [2], 1.5, 1), n=1024, rng=1);"
    "fit = so.fit(path.y, path.x, T=1.0); fit.stderr"
)
FIRST_SUMMARY = f"{FIRST_FIT}; str(fit.summary())"
OTHER_METHODS = (
    f"{FIRST_FIT}; so.fit(path.y, path.x, T=1.0, method='kstep'); fit.conf_int(method='calibrated', rng=1)"
)
# Arithmetic on packed doubles: in 256- or 512-bit registers on x86, or on Arm.
PACKED = re.compile(r"v(fn?m\w+|mul|add|sub|div)pd\s.*[yz]mm|f(mla|mul|add|sub|div)(\.2d|\s.*\.2d)")


def wall_seconds(command: list[str], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        times.append(time.perf_counter() - start)
    return min(times)


def print_times() -> None:
    program = str(Path(sys.executable).with_name("stableou"))
    print("| Start-up | Seconds |\n|---|---|")
    for name, command, rounds in [
        ("A first fit and summary, which compile their kernels", [sys.executable, "-c", FIRST_SUMMARY], 1),
        ("Then a first `kstep` fit and calibrated interval", [sys.executable, "-c", OTHER_METHODS], 1),
        ("A fit in a new process, with the kernels compiled", [sys.executable, "-c", FIRST_FIT], 5),
        ("`stableou --help`", [program, "--help"], 5),
    ]:
        print(f"| {name} | {wall_seconds(command, rounds):.2g} |", flush=True)


def print_kernels() -> None:
    """Each kernel that Python calls for a first summary, with its parts."""
    from numba.core import event

    with event.install_recorder("numba:compile") as recorder:
        exec(FIRST_SUMMARY)
    print("\n| Kernel | Seconds to compile | Vector instructions emitted |\n|---|---|---|")
    starts = []
    for moment, happening in recorder.buffer:
        if happening.is_start:
            starts.append(moment)
            continue
        spent, kernel = moment - starts.pop(), happening.data["dispatcher"]
        if not starts:
            vectors = len(PACKED.findall(kernel.inspect_asm(happening.data["args"])))
            print(f"| {kernel.py_func.__module__}.{kernel.__name__} | {spent:.1f} | {vectors} |")


if __name__ == "__main__":
    # Empty caches: one to time the compilation, and one because cached code cannot be inspected.
    for measure in (print_times, print_kernels):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["STABLEOU_CACHE_DIR"] = cache
            measure()
