"""How often claims pass, and how near `finite_sample` is to exact paths: `python benchmarks/theory.py`."""

import argparse
from collections.abc import Iterator
from itertools import chain, product

import numpy as np
from scipy.special import ndtri

import stableou as so
from stableou.base.checks import Array
from stableou.study.claims.decision import Alphas, SampleSeries, of_limit
from stableou.study.claims.finite import cell_law
from stableou.study.measures import metrics

SIZES = 4.0 ** np.arange(3, 8)
DECAY = SIZES**-0.25
# As in a claim with ten series.
ALPHA = Alphas.of(0.05, comparisons=20, routes=2)
# As in the study `paper`.
REPLICATES = {"coverage": 6000, "efficiency": 60000}
LAD = 8 / np.pi**2


class KnownErrors(SampleSeries):
    """Its cells are independent, so the intervals give the covariance, and 400 resamples are saved."""

    def covariance(self, used: list[int], log: bool = False) -> Array:  # type: ignore[override]
        value, lower, upper = np.array(self.points)[used].T
        halves = np.maximum(upper - value, value - lower) if self.metric.irregular else (upper - lower) / 2
        return np.diag((halves / ndtri(self.alphas.wide / 2)) ** 2)


def passing(kind: str, limit: float, gap: float, power: float, series: int, wrong: float = 1.0) -> float:
    """The share that pass, of series that end `gap` under `limit` and close in on it like n^-power."""
    rng, passed = np.random.default_rng(1), 0
    truth = (limit - gap * (SIZES / SIZES[-1]) ** -power).clip(0.05, None)[:, np.newaxis]
    for _ in range(series):
        draws = rng.random((len(SIZES), REPLICATES[kind]))
        if kind == "coverage":
            samples, metric, target, tolerance = 1.0 * (draws < truth), metrics.SHARE, 0.95, 0.025
        else:
            samples, metric, target, tolerance = ndtri(draws) / truth**0.5, metrics.EFFICIENCY, limit, 0.05
        found = KnownErrors(list(samples), metric, ALPHA)
        verdict = of_limit(found, np.full(len(SIZES), wrong * target), DECAY, "equal", tolerance).verdict
        passed += verdict in ("supported", "approaching")
    return passed / series


def rule(series: int) -> Iterator[str]:
    """A false claim's rate is the highest over the gaps and speeds tried."""
    for gap in (0.01, 0.03, 0.05, 0.1):
        yield f"True coverage, {gap} short: {passing('coverage', 0.95, gap, 0.25, series):.3f}"
    for gap in (0.01, 0.05):
        yield f"True efficiency, {gap} short: {passing('efficiency', LAD, gap, 0.25, series // 5):.3f}"
    for limit, powers in ((0.9, [0.25]), (0.9, [0.33, 0.5, 1]), (0.6, [0.33, 0.5, 1])):
        cases = product((0.005, 0.01, 0.02, 0.04), powers)
        most = max(passing("coverage", limit, gap, power, series) for gap, power in cases)
        yield f"Coverage tends to {limit} like n^-{powers}: {most:.3f}"
    cases = product((0.01, 0.04), (0.25, 0.5))
    most = max(passing("efficiency", LAD, gap, power, series // 5, wrong=1.1) for gap, power in cases)
    yield f"The efficiency claimed is 10% too high: {most:.3f}"


def finite(folder: str) -> Iterator[str]:
    """The law's coverage less that of `mle`, in each cell of a stored study from y0 = 0."""
    with so.open_study(folder) as results:
        summary = results.summary.load()
    chosen = summary["in_grid"].sel(grid=["main", "finite"]).any("grid").values
    for cell in np.flatnonzero(chosen):
        if law := cell_law(summary, int(cell)):
            own = summary.isel(cell=cell).sel(estimator="mle", parameter=law.names, level=0.95)
            gaps = np.round(100 * (law.coverage() - own["coverage"].values), 1)
            place = f"beta = {law.theta.beta}, lam = {law.theta.lam:g}, n = {law.n:g}"
            yield f"{place}: {gaps} points, ± {100 * float(own['coverage_mcse'].max()):.1f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=500, help="how many synthetic series in each case")
    parser.add_argument("--results", default="results/paper", help="a run of the study `paper`")
    arguments = parser.parse_args()
    for line in chain(rule(arguments.series), finite(arguments.results)):
        print(line, flush=True)
