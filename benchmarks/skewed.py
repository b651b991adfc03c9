"""The skewed law's speed and errors beside its peers, on one core: `python benchmarks/skewed.py`."""

import itertools
import math
import sys
from pathlib import Path

import numpy as np
from kernels import COVARIATES, POINTS, levy, seconds
from scipy.stats import levy_stable
from threadpoolctl import threadpool_limits

import stableou as so

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
from tests.stable import stencil, zolotarev  # noqa: E402

SHAPES = ((0.8, 0.9), (1.5, 0.5), (1.9, -0.5))
# No shape comes twice, so nothing is found in a cache.
NUDGES = (1e-6 * count for count in itertools.count())


def timings(beta: float, skew: float) -> dict[str, float]:
    y, p = so.stable.sample(beta, POINTS, rng=1, skew=skew), np.random.default_rng(1).random(POINTS)

    def new() -> tuple[float, float]:
        return beta + next(NUDGES), skew + next(NUDGES)

    def peer(beta: float, skew: float) -> np.ndarray:
        return levy.logpdf(y, alpha=beta, beta=skew)

    ours = 1e3 * seconds(lambda _: so.stable.derivatives(y, *new()), 3)
    theirs = 1e3 * seconds(lambda _: peer(*new()), rounds=3) if levy else math.nan
    return {
        "Log density and nine partials, 100,000 points, ms": ours,
        "levy-stable's log density alone, ms": theirs,
        "Times as fast as that density": theirs / ours,
        "Log density and nine partials, one point, ms": 1e3
        * seconds(lambda _: so.stable.derivatives(1.0, *new()), 20),
        "`information`, ms": 1e3 * seconds(lambda _: so.stable.information(*new()), 5),
        "`sample`, 100,000 draws, ms": 1e3 * seconds(lambda _: so.stable.sample(beta, POINTS, 1, skew), 3),
        "`cdf`, 100,000 points, ms": 1e3 * seconds(lambda _: so.stable.cdf(y, *new()), rounds=2),
        "`ppf`, 100,000 points, ms": 1e3 * seconds(lambda _: so.stable.ppf(p, *new()), rounds=2),
    }


def fit_timings(beta: float, skew: float) -> dict[str, float]:
    model, theta = so.Model(skewed=True), so.Parameters(1.0, [2.0, 1.0], beta, 1.0, skew=skew)
    paths = [so.simulate(theta, 10_000, covariates=COVARIATES, model=model, rng=seed) for seed in range(4)]
    samples = so.stable.sample(beta, (2, 10_000), rng=1, skew=skew)
    ours = 1e3 * seconds(lambda case: so.fit(paths[case], model=model).stderr, len(paths), 2)
    theirs = 1e3 * seconds(lambda case: levy.fit(samples[case]), len(samples), 1) if levy else math.nan
    return {
        "`so.fit` with skew, n = 10,000, ms": ours,
        "levy-stable's four-parameter fit, ms": theirs,
        "Times as fast as that fit": theirs / ours,
    }


def print_speed() -> None:
    columns = [timings(*shape) | fit_timings(*shape) for shape in SHAPES]
    print("| At a new (beta, skew) near |", " | ".join(map(str, SHAPES)), "|\n|---|---|---|---|")
    for work in columns[0]:
        print(
            f"| {work} |",
            " | ".join(f"{float(f'{column[work]:.2g}'):g}" for column in columns),
            "|",
            flush=True,
        )


def hard_points() -> list[tuple[float, float, float]]:
    """On the light side at the greatest skew: where the core ends, in the tail's start, and far out."""
    ends = {0.6: -1.365, 0.63: -1.45, 1 - 1e-7: -3.2, 1.0: -2.9, 1.001: -3.5, 1.47: -5.3, 1.999: -8.6}
    light = [(y, beta, 0.99) for beta, end in ends.items() for y in (end, -15.99, -3e9)]
    return [*light, (1e40, 0.6, 0.99), (-1e40, 1.999, 0.99), (0.004, 0.6, -0.002), (7.7, 1.999, 0.99)]


def print_accuracy() -> None:
    rows = np.genfromtxt(ROOT / "tests" / "stable" / "skewed.csv", delimiter=",", names=True)
    rng, hard = np.random.default_rng(2), hard_points()
    spread = [point for _ in range(10) for point in stencil.points(rng)]
    cases = {
        "of the 50-digit reference": [((row["y"], row["beta"], row["skew"]), row) for row in rows],
        "all over the table": [(point, stencil.derivatives(*point)) for point in spread],
        "in the hardest corners": [(point, zolotarev.derivatives(*point)) for point in hard],
    }
    print("\n| Worst error at the points | Log density | First partials | Second |\n|---|---|---|---|")
    for name, points in cases.items():
        errors = [zolotarev.scaled_errors(so.stable.derivatives(*at), exact, at[0]) for at, exact in points]
        print(f"| {len(points):,} {name} |", " | ".join(f"{e:.0e}" for e in np.max(errors, axis=0)), "|")

    outward = [(abs(y), beta, math.copysign(1, y) * skew) for y, beta, skew in hard]
    worst = max(abs(so.stable.sf(*point) / zolotarev.sf(*point) - 1) for point in outward)
    print(f"\nThe tails' worst relative error in the hardest corners: {worst:.0e}")

    levy_stable.parameterization = "S0"
    functions = {"stableou": so.stable.logpdf, "SciPy": levy_stable.logpdf}
    if levy:
        functions["levy-stable"] = lambda y, beta, skew: levy.logpdf(y, alpha=beta, beta=skew)
    rows = rows[np.abs(rows["y"]) <= 40]
    print(f"\n| Error in the log density, {len(rows)} points | Median | Worst |\n|---|---|---|")
    for name, logpdf in functions.items():
        misses = [abs(logpdf(row["y"], row["beta"], row["skew"]) - row["logpdf"]) for row in rows]
        print(f"| {name} | {np.median(misses):.0e} | {np.max(misses):.0e} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        print_speed()
        print_accuracy()
