"""How often `mle` ends below the truth's likelihood or a restricted fit: `python benchmarks/peaks.py`.

A number after the command multiplies the replicates.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

import stableou as so
from stableou.estimators.registry import builtin
from stableou.estimators.status import Status, usable
from stableou.model.path import Paths
from stableou.model.simulate import Simulator

# The search was worked out on other seeds.
SEED = 21
SCORE = so.Model(volatility="score")


@dataclass(frozen=True)
class Case:
    """Paths with a step of 1 about the level 50, to which `spikes` outliers of one row each are added."""

    name: str
    replicates: int
    n: int
    lam: float
    noise: dict[str, float]
    model: so.Model | None = None
    spikes: int = 0
    sizes: tuple[float, float] = (150.0, 7000.0)
    signs: tuple[int, ...] = (-1, 1)

    @property
    def theta(self) -> so.Parameters:
        return so.Parameters(lam=self.lam, mu=[50 * self.lam], sigma=1.0, **self.noise)

    def paths(self, share: float) -> Paths:
        simulator = Simulator(self.theta, self.n, float(self.n), y0=50.0, model=self.model)
        paths, rng = simulator.draw(SEED, range(round(share * self.replicates))), np.random.default_rng(SEED)
        for y in paths.y:
            rows = 1 + rng.choice(self.n - 1, self.spikes, replace=False)
            y[rows] += rng.uniform(*self.sizes, self.spikes) * rng.choice(self.signs, self.spikes)
        return paths


def cases() -> Iterator[Case]:
    for beta, n, lam in [(0.6, 256, 1.0), (0.6, 64, 1.0), (0.9, 32, 0.5), (1.2, 128, 1.0), (1.5, 1024, 0.05)]:
        yield Case("clean", 1000, n, lam, {"beta": beta})
    for beta, n in [
        (0.2, 64),
        (0.3, 64),
        (0.3, 256),
        (0.3, 1024),
        (0.4, 64),
        (0.4, 256),
        (0.5, 64),
        (0.7, 32),
    ]:
        yield Case("narrow mode", 300, n, 1 / n, {"beta": beta})
    yield Case("narrow mode", 300, 64, 1.0, {"beta": 0.3})
    yield Case("narrow mode, skew", 200, 50, 0.02, {"beta": 0.7, "skew": 0.6}, so.Model(skewed=True))
    spiky = Case("spikes of either sign", 200, 1500, 0.1, {"beta": 1.7}, spikes=8)
    yield spiky
    yield replace(spiky, name="upward spikes", signs=(1,))
    yield replace(spiky, name="downward spikes", signs=(-1,), n=300, lam=0.5, spikes=4)
    yield replace(spiky, name="one spike", n=50, lam=0.2, spikes=1)
    yield replace(spiky, name="small outliers", n=365, lam=0.3, noise={"beta": 1.3}, sizes=(10.0, 100.0))
    yield replace(spiky, name="many outliers", n=500, lam=0.02, spikes=25, sizes=(15.0, 150.0))
    calm = {"beta": 1.7, "keep": 0.9, "gain": 0.1}
    yield replace(spiky, name="spikes, volatility", replicates=40, n=500, spikes=4, noise=calm, model=SCORE)
    yield Case("volatility", 100, 1000, 1.0, calm | {"gain": 0.5}, SCORE)
    yield Case("volatility", 100, 1000, 1.0, calm | {"beta": 1.95, "gain": 0.5}, SCORE)
    skewed = replace(SCORE, skewed=True)
    yield Case("volatility, skew", 40, 1000, 1.0, calm | {"beta": 1.5, "skew": 0.7, "gain": 0.3}, skewed)
    yield Case("volatility, skew", 20, 1000, 1.0, calm | {"beta": 0.8, "skew": 0.9, "gain": 0.3}, skewed)


def counts(case: Case, paths: Paths) -> tuple[int, int, int, float]:
    """The fits that are too low, those marked as local, those that fail, and the milliseconds for each."""
    estimator = builtin("mle", model=case.model)
    estimator(paths[0].batch())
    start = time.process_time()
    found = estimator(paths)
    spent = time.process_time() - start
    others = [np.tile(case.theta.to_array(), (len(paths), 1))]
    restrictions = [{"lam": lam} for lam in (case.lam, 2, 8)] if case.spikes else []
    if not (case.spikes or "gain" in case.noise):
        restrictions = [{"lam": case.lam}, {"beta": case.noise["beta"]}]
    others += [builtin("mle", model=case.model, fixed=fixed)(paths).values for fixed in restrictions]
    low, local = 0, found.status == Status.LOCAL_MAXIMUM
    for row in np.flatnonzero(usable(found.status) & ~local):
        value = estimator.objective(paths[row]).value
        heights = [value(theta[row]) for theta in others if np.isfinite(theta[row]).all()]
        low += value(found.values[row]) < np.nanmax(heights) - 1e-3
    return low, int(local.sum()), int((~usable(found.status)).sum()), 1e3 * spent / len(paths)


if __name__ == "__main__":
    share = float(sys.argv[1]) if len(sys.argv) > 1 else 1.0
    print("| Case | Noise | n | lam h | Paths | Too low | `local_maximum` | Failed | ms a fit |")
    print("|---|---|---|---|---|---|---|---|---|")
    for case in cases():
        paths, noise = case.paths(share), ", ".join(f"{name} {value}" for name, value in case.noise.items())
        low, local, failed, spent = counts(case, paths)
        cells = [case.name, noise, case.n, f"{case.lam:.2g}", len(paths), low, local, failed, f"{spent:.3g}"]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
