"""How often the 95% intervals cover in models other than the paper's, from their p-values at the truth.

Usage: python benchmarks/intervals.py REPLICATES [CASE...]
"""

import sys
from typing import Any

import numpy as np

import stableou as so
from stableou.estimators.status import usable
from stableou.inference.intervals.in_study import study_estimator
from stableou.inference.intervals.wald import accepts, pvalues
from stableou.model.simulate import Simulator

SEED = 314159
# The fewest with which both tails can be given exactly 2.5%, and each still rests on two samples.
RESAMPLES = 79
UNEVEN = np.append(0.0, np.cumsum(np.random.default_rng(SEED).exponential(1 / 256, 256)))
# Each case: the model, what differs from lam = 1, mu = (2, 1), sigma = 1, and the design.
CASES: dict[str, tuple[dict[str, Any], dict[str, float], dict[str, Any]]] = {
    "gaussian": ({"fixed": {"beta": 2}}, {"beta": 2}, {"n": 256}),
    "uneven": ({}, {"beta": 1.8}, {"n": None, "times": UNEVEN}),
    "varying": (
        {"reversion": ["cosine"], "scale": ["trend"]},
        {"beta": 1.5, "lam_cosine": 0.5, "sigma_trend": 0.7},
        {"n": 256},
    ),
    "skewed": ({"skewed": True}, {"beta": 1.7, "skew": 0.5}, {"n": 256}),
    "spikes": ({"skewed": True}, {"beta": 0.8, "skew": 0.5, "lam": 110}, {"n": 256}),
    "volatility": ({"volatility": "score"}, {"beta": 1.7, "keep": 0.9, "gain": 0.1}, {"n": 512}),
}


def coverage(case: str, replicates: int, interval: str) -> tuple[dict[str, float], int]:
    """By parameter, the share of the replicates that cover; and the failed fits, which count as misses."""
    options, changes, design = CASES[case]
    model, theta = so.Model(**options).at({"lam": 1, "mu": [2, 1], "sigma": 1, **changes})
    simulator = Simulator(theta, covariates=["constant", "cosine"], model=model, **design)
    resamples = RESAMPLES if interval == "calibrated" else None
    estimator = study_estimator("mle", model=model, interval=interval, resamples=resamples)
    paths = simulator.draw(SEED, range(replicates))
    estimates = estimator(paths, "auto", lambda row: np.random.default_rng([SEED, row]))
    shares = accepts(pvalues(estimates, theta.to_array())[0], 0.95).mean(axis=0)
    pairs = zip(theta.layout.names, shares.tolist(), theta.layout.free, strict=True)
    return {name: share for name, share, free in pairs if free}, int((~usable(estimates.status)).sum())


def main(replicates: int, cases: list[str]) -> None:
    for case in cases or CASES:
        for interval in ("wald", "calibrated"):
            shares, failures = coverage(case, replicates, interval)
            cells = ", ".join(f"{name} {100 * share:.1f}" for name, share in shares.items())
            print(f"{case}, {interval}: {cells}; {failures} failed", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2 or not sys.argv[1].isdigit() or not set(sys.argv[2:]) <= CASES.keys():
        sys.exit(__doc__)
    main(int(sys.argv[1]), sys.argv[2:])
