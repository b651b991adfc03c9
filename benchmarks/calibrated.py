"""Time the calibrated intervals beside the fit itself, on one core: `python benchmarks/calibrated.py`."""

import warnings

import numpy as np
from kernels import BETAS, COVARIATES, seconds
from threadpoolctl import threadpool_limits

import stableou as so

N, PATHS, TARGET = 1024, 5, 600


def costs(beta: float, seed: int) -> tuple[float, float]:
    """The seconds of a fit, and of its five intervals."""
    theta = so.Parameters(lam=1.0, mu=[2.0, 1.0], beta=beta, sigma=1.0)
    path = so.simulate(theta, n=N, T=1.0, covariates=COVARIATES, rng=seed)
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        fit = so.fit(path.y, path.x, T=1.0)
        intervals = seconds(lambda _: fit.conf_int(method="calibrated", rng=1), rounds=3)
        return seconds(lambda _: so.fit(path.y, path.x, T=1.0), cases=50, rounds=3), intervals


def main() -> None:
    print(f"Calibrated intervals at n = {N:,}, averaged over {PATHS} paths\n")
    print("| beta | The fit, ms | The intervals, ms | Ratio | Target |\n|---|---|---|---|---|")
    for beta in BETAS:
        fit, intervals = 1e3 * np.mean([costs(beta, seed) for seed in range(PATHS)], axis=0)
        ratio = f"{intervals / fit:,.0f}" + " (missed)" * bool(intervals > TARGET * fit)
        print(f"| {beta} | {fit:.2f} | {intervals:.0f} | {ratio} | at most {TARGET} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
