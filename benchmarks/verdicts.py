"""How often verdicts are wrong, on samples whose laws are known: `python benchmarks/verdicts.py`."""

import argparse
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from stableou.base.checks import Array
from stableou.study.claims.decision import Alphas, SampleSeries, of_limit, of_rate
from stableou.study.measures import metrics
from stableou.study.measures.metrics import Metric

Draw = Callable[[np.random.Generator, int], Array]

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


def decays(series: int) -> Iterator[str]:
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


FIRST_LOOK = 400
# The Kolmogorov distance of N(0.25, 1) from N(0, 1).
SHIFTED = 2 * ndtr(0.125) - 1
# By name: the metric, the sample, its true value, and the tolerance.
CLAIMS: dict[str, tuple[Metric, Draw, float, float]] = {
    "coverage": (metrics.SHARE, lambda rng, size: 1.0 * (rng.random(size) < 0.92), 0.92, 0.04),
    "median": (metrics.MEDIAN, lambda rng, size: rng.standard_cauchy(size), 0.0, 0.25),
    "efficiency": (metrics.EFFICIENCY, lambda rng, size: rng.normal(size=size), 1.0, 0.4),
    "mean": (metrics.MEAN, lambda rng, size: rng.normal(size=size), 0.0, 0.15),
    "RMSE": (metrics.ROOT_MEAN_SQUARE, lambda rng, size: rng.normal(size=size), 1.0, 0.1),
    "law": (metrics.DISTANCES["normal"], lambda rng, size: rng.normal(size=size) + 0.25, SHIFTED, SHIFTED),
    "rate": (metrics.MEDIAN_SIZE, lambda rng, size: rng.standard_cauchy((3, size)), 0.0, 0.12),
}


def verdict_at(kind: str, offset: float, looks: int, rng: np.random.Generator) -> tuple[str, int]:
    """Return a series' verdict and the replicates that it took, if its true gap is `offset` tolerances."""
    metric, draw, truth, tolerance = CLAIMS[kind]
    values, alphas = draw(rng, FIRST_LOOK * 2 ** (looks - 1)), Alphas.of(0.05, 10, looks=looks)
    for count in FIRST_LOOK * 2 ** np.arange(looks):
        series = SampleSeries(list(np.atleast_2d(values)[:, :count]), metric, alphas)
        if kind == "rate":
            along = np.array([1.0, 4.0, 16.0])
            found = of_rate(series, along, along ** (-offset * tolerance), "equal", tolerance)
        else:
            found = of_limit(series, np.array([truth - offset * tolerance]), None, "equal", tolerance)
        if found.verdict != "inconclusive":
            break
    return found.verdict, count


def support(series: int) -> Iterator[str]:
    """The hardest false claim lies on the edge of its tolerance. Each series is one of ten in its claim."""
    for kind, looks in product(CLAIMS, (1, 3)):
        rng = np.random.default_rng(1)
        count, rates = series // 5 if kind == "rate" else series, []
        for offset in [1] if kind in ("law", "rate") else [1, -1]:
            rates.append(
                np.mean([verdict_at(kind, offset, looks, rng)[0] == "supported" for _ in range(count)])
            )
        line = f"{kind}, {looks} look(s), {count} series: false support {max(rates):.3f}"
        if kind != "law":
            verdicts, used = zip(*(verdict_at(kind, 0, looks, rng) for _ in range(count // 4)), strict=True)
            share = verdicts.count("supported") / len(verdicts)
            line += f"; true support {share:.3f}, with {np.mean(used) / FIRST_LOOK:.2f} R replicates"
        yield line


# By name: the metric, the sample, and the digits that are printed.
ENTRIES: dict[str, tuple[Metric, Draw, int]] = {
    "a share of 0.05": (metrics.SHARE, lambda rng, size: 1.0 * (rng.random(size) < 0.05), 3),
    "a share of 0.998": (metrics.SHARE, lambda rng, size: 1.0 * (rng.random(size) < 0.998), 3),
    "a 5% quantile, Cauchy": (metrics.Quantile(0.05), lambda rng, size: rng.standard_cauchy(size), 2),
    "a mean, normal": (metrics.MEAN, lambda rng, size: rng.normal(size=size), 3),
    "an RMSE, normal": (metrics.ROOT_MEAN_SQUARE, lambda rng, size: rng.normal(size=size), 3),
    "a mean, t(1.5)": (metrics.MEAN, lambda rng, size: rng.standard_t(1.5, size), 3),
    "an RMSE, t(3)": (metrics.ROOT_MEAN_SQUARE, lambda rng, size: rng.standard_t(3, size), 3),
    "an RMSE, t(1.5)": (metrics.ROOT_MEAN_SQUARE, lambda rng, size: rng.standard_t(1.5, size), 3),
}


def tables(series: int, entries: int = 20) -> Iterator[str]:
    """Each of our studies meets many published ones. A table's entries are independent."""
    for (name, (metric, draw, digits)), published in product(ENTRIES.items(), (200, 1000)):
        rng, differs = np.random.default_rng(1), []
        others = metric.measure(draw(rng, 2 * series * published).reshape(-1, published)).value
        printed = np.round(others, digits)
        for _ in range(series // 10):
            lower, upper = metric.prediction(draw(rng, 1000), published, 0.05 / entries)
            differs.append(np.mean(np.abs(printed - printed.clip(lower, upper)) > 10.0**-digits / 2))
        rate = 1 - (1 - np.mean(differs)) ** entries
        yield f"{name}, {published} published replicates: a true table is contradicted {rate:.3f}"


if __name__ == "__main__":
    studies = {"support": support, "tables": tables, "decays": lambda series: decays(series // 10)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=f"some of {', '.join(studies)}")
    parser.add_argument("--series", type=int, default=2000, help="how many synthetic series in each case")
    arguments = parser.parse_args()
    for study in arguments.only or studies:
        for line in studies[study](arguments.series):
            print(line, flush=True)
