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
EVERY_KERNEL = (
    f"{FIRST_FIT}; so.fit(path.y, path.x, T=1.0, method='kstep'); fit.summary();"
    "fit.conf_int(method='calibrated', rng=1); so.stable.ppf(0.3, 1.5)"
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
    print("| Start-up | Seconds | Target |\n|---|---|---|")
    for name, command, rounds, target in [
        ("Compiling every kernel, once", [sys.executable, "-c", EVERY_KERNEL], 1, 60),
        ("A first fit in a new process", [sys.executable, "-c", FIRST_FIT], 5, 2),
        ("`stableou --help`", [program, "--help"], 5, 0.3),
    ]:
        spent = wall_seconds(command, rounds)
        print(f"| {name} | {spent:.2g}{'' if spent <= target else ' (missed)'} | {target} |", flush=True)


def print_vector_instructions() -> None:
    import stableou as so
    from stableou.base import linear
    from stableou.estimators.batch.start import log_residuals, match_moments
    from stableou.likelihood import regression
    from stableou.stable import sampler, symmetric

    so.fit(so.simulate(so.Parameters(1, [2], 1.5, 1), n=1024, rng=1))
    print("\n| Kernel | Vector instructions emitted |\n|---|---|")
    hot = [sampler.transform, symmetric._fill, regression.maximise_each, linear.dot]
    for kernel in [*hot, log_residuals, match_moments]:
        print(f"| {kernel.__name__} | {len(PACKED.findall(kernel.inspect_asm(kernel.signatures[0])))} |")


if __name__ == "__main__":
    # Empty caches: one to time the compilation, and one because cached code cannot be inspected.
    for measure in (print_times, print_vector_instructions):
        with tempfile.TemporaryDirectory() as cache:
            os.environ["STABLEOU_CACHE_DIR"] = cache
            measure()
