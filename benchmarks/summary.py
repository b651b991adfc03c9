"""Time a default summary beside the fit itself, on one core: `python benchmarks/summary.py`."""

import warnings

import numpy as np
from kernels import BETAS, COVARIATES, seconds
from threadpoolctl import threadpool_limits

import stableou as so

# For each n: the paths to average over, the fits in one timing, and the most that the ratio may be.
SIZES = {1024: (5, 20, 400), 1_000_000: (1, 1, 10)}
# A short period, and one in which each step keeps 0.7 of the level.
RATES = {"lam T = 1": lambda n: 1.0, "lam h = 0.35": lambda n: 0.35 * n}


def costs(n: int, lam: float, beta: float, seed: int) -> tuple[float, float]:
    """The seconds of a fit, and of its summary. A fit keeps its intervals, so each needs a new fit."""
    theta = so.Parameters(lam=lam, mu=[2.0, 1.0], beta=beta, sigma=1.0)
    path = so.simulate(theta, n=n, T=1.0, covariates=COVARIATES, rng=seed)
    fit = seconds(lambda _: so.fit(path.y, path.x, T=1.0), cases=SIZES[n][1], rounds=2)
    return fit, seconds(lambda _: so.fit(path.y, path.x, T=1.0).summary(), rounds=2) - fit


def main() -> None:
    print("A default summary in the paper's model\n")
    print("| n | Design | beta | The fit, ms | The summary, ms | Ratio | Target |")
    print("|---|---|---|---|---|---|---|")
    for n, (paths, _, target) in SIZES.items():
        for design, rate in RATES.items():
            for beta in BETAS:
                fit, summary = 1e3 * np.mean([costs(n, rate(n), beta, seed) for seed in range(paths)], axis=0)
                ratio = f"{summary / fit:,.1f}" + (" (missed)" if summary > target * fit else "")
                cells = f"{n:,} | {design} | {beta} | {fit:.2f} | {summary:.0f} | {ratio} | at most {target}"
                print(f"| {cells} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=so.FitWarning):
        main()
