"""Time `so.lad` beside the exact methods of R's quantreg, on the same data: `python benchmarks/lad.py`."""

import shutil
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import stableou as so
from stableou.base.checks import Array

# The simplex method is quadratic in n, and far behind the others beyond this.
_LONGEST_FOR_SIMPLEX = 20_000
_ROUNDS = 3
_R_PROGRAM = """
given <- commandArgs(TRUE)
if (!requireNamespace("quantreg", quietly = TRUE)) quit(status = 3)
n <- as.integer(given[2]); count <- as.integer(given[3]); rounds <- as.integer(given[4])
numbers <- array(readBin(given[1], "double", 4 * n * count), c(n, 4, count))
data <- lapply(seq_len(count), function(i) list(x = numbers[, 1:3, i], y = numbers[, 4, i]))
set.seed(1)
for (method in given[-(1:4)]) try(silent = TRUE, suppressWarnings({
  fit <- getExportedValue("quantreg", paste0("rq.fit.", method))
  best <- Inf
  for (round in seq_len(rounds)) {
    spent <- system.time(fits <- lapply(data, function(d) fit(d$x, d$y, tau = 0.5)$coefficients))
    best <- min(best, spent[["user.self"]] + spent[["sys.self"]])
  }
  cat(method, sprintf("%.17g", c(best / count, unlist(fits))), "\\n")
}))
"""


@dataclass(frozen=True)
class Timing:
    """Seconds of processor time for one fit. Without R or quantreg, the peer's entries are NaN."""

    ours: float
    peer: float
    method: str
    # The most by which our sum of absolute residuals exceeds the peer's, relative to it.
    excess: float


def compare(beta: float, n: int) -> Timing:
    """Our time and that of quantreg's fastest method, for the model's regression with 3 columns."""
    data = _regressions(beta, n, count=max(3, 200_000 // n))
    rounds = []
    for _ in range(_ROUNDS + 1):  # The first round loads the kernels.
        start = time.process_time()
        fits = [so.lad(design, response) for design, response in data]
        rounds.append((time.process_time() - start) / len(data))
    peers = _quantreg(data)
    if not peers:
        return Timing(min(rounds), np.nan, "not installed", np.nan)
    method = min(peers, key=lambda name: peers[name][0])
    excess = max(
        np.abs(y - x @ ours).sum() / np.abs(y - x @ theirs).sum() - 1
        for (x, y), ours, theirs in zip(data, fits, peers[method][1:].reshape(-1, 3), strict=True)
    )
    return Timing(min(rounds), peers[method][0], method, excess)


def _regressions(beta: float, n: int, count: int) -> list[tuple[Array, Array]]:
    """Increments on the level and two covariates, in units of the noise, which the peer needs."""
    theta = so.Parameters(lam=1.0, mu=[2.0, 1.0], beta=beta, sigma=1.0)
    paths = (so.simulate(theta, n=n, T=1.0, covariates=["constant", "cosine"], rng=i) for i in range(count))
    return [(np.column_stack([p.y[:-1], p.x[:-1]]), np.diff(p.y) * n ** (1 / beta)) for p in paths]


def _quantreg(data: list[tuple[Array, Array]]) -> dict[str, Array]:
    """For each method that ran: its time for one fit, followed by all the coefficients."""
    if shutil.which("Rscript") is None:
        return {}
    n = len(data[0][1])
    methods = ["fnb", "pfn", *(["br"] if n <= _LONGEST_FOR_SIMPLEX else [])]
    with tempfile.TemporaryDirectory() as folder:
        numbers, program = Path(folder, "numbers"), Path(folder, "time.R")
        np.array([np.vstack([x.T, y]) for x, y in data]).tofile(numbers)
        program.write_text(_R_PROGRAM)
        command = ["Rscript", *map(str, [program, numbers, n, len(data), _ROUNDS]), *methods]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        raise RuntimeError(f"R failed: {done.stderr}")
    lines = (line.split() for line in done.stdout.splitlines())
    return {words[0]: np.array(words[1:], float) for words in lines if words and words[0] in methods}


if __name__ == "__main__":
    print("beta       n   ours, ms   quantreg, ms   ratio   excess")
    for index in (0.8, 1.5, 1.9):
        for size in (1024, 16_384, 131_072):
            row = compare(index, size)
            times = f"{1e3 * row.ours:10.3f} {1e3 * row.peer:10.3f} {row.method:3}"
            print(f"{index:4} {size:7} {times} {row.peer / row.ours:7.1f} {row.excess:8.0e}")
