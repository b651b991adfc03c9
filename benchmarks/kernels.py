"""Time the stable law and the estimators beside their peers, on one core: `python benchmarks/kernels.py`."""

import importlib.util
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lad
import numpy as np
from scipy.stats import levy_stable
from threadpoolctl import threadpool_limits

import stableou as so

BETAS = (0.8, 1.5, 1.9)
COVARIATES = ["constant", "cosine"]
POINTS = 100_000
REFERENCE = Path(__file__).parents[1] / "tests" / "stable" / "density.csv"
levy: Any = importlib.import_module("levy") if importlib.util.find_spec("levy") else None


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    # Seconds for the same work; the peer's is NaN if it is not installed.
    ours: float
    theirs: float

    @property
    def ratio(self) -> float:
        """How many times as fast as the peer we are."""
        return self.theirs / self.ours


def seconds(work: Callable[[int], Any], cases: int = 1, rounds: int = 7) -> float:
    """The mean processor time over the cases, in the best round."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        for case in range(cases):
            work(case)
        times.append((time.process_time() - start) / cases)
    return min(times)


def numpy_draw(beta: float, n: int, rng: np.random.Generator) -> np.ndarray:
    v, w = rng.uniform(-np.pi / 2, np.pi / 2, n), rng.standard_exponential(n)
    return np.sin(beta * v) / np.cos(v) ** (1 / beta) * (np.cos((1 - beta) * v) / w) ** ((1 - beta) / beta)


def density(beta: float) -> Iterator[Row]:
    y, work = so.stable.sample(beta, POINTS, rng=1), "Log density and five partials, 100,000 points"
    ours = seconds(lambda _: so.stable.derivatives(y, beta), 10)
    theirs = seconds(lambda _: levy.logpdf(y, alpha=beta, beta=0.0)) if levy else np.nan
    yield Row(work, "levy-stable, log density alone", ours, theirs)
    theirs = seconds(lambda _: levy_stable.logpdf(y[:500], beta, 0.0), rounds=2) * POINTS / 500
    yield Row(work, "SciPy, log density alone", ours, theirs)


def sampler(beta: float) -> Iterator[Row]:
    rng = np.random.default_rng(1)
    peers = [seconds(lambda _: numpy_draw(beta, POINTS, rng), 5)]
    if levy:
        peers.append(seconds(lambda _: levy.rvs(alpha=beta, beta=0.0, size=POINTS), 5))
    ours = seconds(lambda _: so.stable.sample(beta, POINTS, rng), 5)
    yield Row("Sampler, 100,000 draws", "the faster of NumPy and levy-stable", ours, min(peers))


def exact_lad(beta: float) -> Iterator[Row]:
    for n in (1024, 16_384, 131_072):
        timing = lad.compare(beta, n)
        if timing.excess > 1e-9:
            raise SystemExit(f"LAD is short of quantreg's optimum by {timing.excess:.1e} at n = {n}.")
        yield Row(f"Exact LAD, 3 columns, n = {n:,}", "quantreg's best method", timing.ours, timing.peer)


def mle(beta: float) -> Iterator[Row]:
    theta = so.Parameters(1.0, [2.0, 1.0], beta, 1.0)
    paths = [so.simulate(theta, n=10_000, covariates=COVARIATES, rng=seed) for seed in range(10)]
    ours = seconds(lambda case: so.fit(paths[case].y, paths[case].x, T=1.0).stderr, len(paths))
    samples = so.stable.sample(beta, (3, 10_000), rng=1)
    theirs = seconds(lambda case: levy.fit(samples[case]), len(samples), rounds=2) if levy else np.nan
    yield Row("`so.fit` with `mle`, n = 10,000", "levy-stable's i.i.d. fit", ours, theirs)


def print_accuracy() -> None:
    """The worst error in the log density, for the betas that every peer supports."""
    table = np.genfromtxt(REFERENCE, delimiter=",", names=True)
    table = table[(table["beta"] >= 0.5) & (table["y"] <= 1000)]
    functions = {"stableou": so.stable.logpdf, "SciPy": lambda y, beta: levy_stable.logpdf(y, beta, 0.0)}
    if levy:
        functions["levy-stable"] = lambda y, beta: levy.logpdf(y, alpha=beta, beta=0.0)
    print(f"\n| Error in the log density, {len(table)} points | Median | Worst |\n|---|---|---|")
    for name, logpdf in functions.items():
        errors = np.array([abs(logpdf(row["y"], row["beta"]) - row["logpdf"]) for row in table])
        print(f"| {name} | {np.median(errors):.0e} | {errors.max():.0e} |")


def print_scaling() -> None:
    print("\n| `so.fit` with `mle`, beta = 1.5 | Nanoseconds an observation |\n|---|---|")
    for n, q in [(10**5, 2), (10**6, 2), (10**7, 2), (10**5, 20), (10**6, 20)]:
        covariates = ["constant", *({"name": "cosine", "cycles": k} for k in range(1, q))]
        path = so.simulate(so.Parameters(1.0, np.ones(q), 1.5, 1.0), n=n, covariates=covariates, rng=1)
        spent = seconds(lambda _, path=path: so.fit(path.y, path.x, T=1.0).stderr, rounds=2)
        print(f"| n = {n:,}, {q} covariates | {spent / n * 1e9:.0f} |", flush=True)


def print_speed() -> None:
    betas = " | ".join(f"beta = {beta}" for beta in BETAS)
    print(f"| Work | Peer | Ours at 1.5, ms | {betas} |\n|---|---|---|---|---|---|")
    for measure in (density, sampler, exact_lad, mle):
        for rows in zip(*(list(measure(beta)) for beta in BETAS), strict=True):
            ratios = " | ".join(map(_ratio, rows))
            print(f"| {rows[0].work} | {rows[0].peer} | {1e3 * rows[1].ours:.2g} | {ratios} |", flush=True)


def _ratio(row: Row) -> str:
    if np.isnan(row.ratio):
        return "no peer"
    return f"{row.ratio:.1f}" if row.ratio < 20 else f"{row.ratio:,.0f}"


if __name__ == "__main__":
    with threadpool_limits(1):
        print_speed()
        print_accuracy()
        print_scaling()
