"""Time fits of the extended models, on one core: `python benchmarks/models.py`.

Each is a whole `so.fit`, with standard errors. It takes turns with its baseline, on the same seeds.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from arch.univariate import ARX, GARCH, StudentsT
from kernels import BETAS
from threadpoolctl import threadpool_limits

import stableou as so

# With heavier tails the peer ends on the edge of its parameter space, and takes longer.
PEER_BETAS = (1.5, 1.8, 1.9)
N, PEER_N, T = 16_384, 10_000, 200.0
SEEDS, ROUNDS, PEER_ROUNDS = 5, 15, 2

Fits = list[Callable[[], Any]]


class Row(NamedTuple):
    work: str
    baseline: str
    ours: float
    theirs: float
    # The most that our time may be, as a multiple of the baseline's.
    target: float

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


def in_turns(groups: list[Fits], rounds: int) -> list[float]:
    """For each group, the mean over its fits of the least processor time that each took."""
    best = np.full((len(groups), len(groups[0])), np.inf)
    for _ in range(rounds):
        for group, case in np.ndindex(best.shape):
            start = time.process_time()
            groups[group][case]()
            best[group, case] = min(best[group, case], time.process_time() - start)
    return best.mean(axis=1).tolist()


def draw(beta: float, seed: int, n: int, model: so.Model, uneven: bool = False, **more: float) -> so.Path:
    theta = so.Parameters(lam=2.0, mu=[1.0], beta=beta, sigma=1.0, **more)
    times = np.append(0.0, np.random.default_rng(seed).exponential(T / n, n).cumsum())
    grid: Any = {"times": times} if uneven else {"n": n, "T": T}
    return so.simulate(theta, **grid, model=model, rng=seed)


def ours(path: so.Path, model: so.Model) -> None:
    fit = so.fit(path, model=model)
    if not fit.usable or not np.isfinite(fit.cov).all():
        raise RuntimeError(f"A fit of {model} ended as {fit.status}.")


def peer(path: so.Path) -> bool:
    """An AR(1) with a constant, as ours is. Whether it converged, and has standard errors."""
    y = path.y / np.median(np.abs(np.diff(path.y)))
    model = ARX(y, lags=1, volatility=GARCH(1, 0, 1), distribution=StudentsT(), rescale=False)
    with warnings.catch_warnings(action="ignore"):
        fit = model.fit(disp="off", show_warning=False)
        return bool(fit.convergence_flag == 0 and np.isfinite(fit.std_err).all())


def varying(beta: float) -> Iterator[Row]:
    kinds: dict[str, tuple[so.Model, dict[str, Any]]] = {
        "the paper's model": (so.Model(), {}),
        "scale": (so.Model(scale=["trend"]), {"sigma_trend": 0.7}),
        "reversion": (so.Model(reversion=["trend"]), {"lam_trend": 0.7}),
        "uneven times": (so.Model(), {"uneven": True}),
    }
    groups: list[Fits] = [
        [partial(ours, draw(beta, seed, N, model, **more), model) for seed in range(SEEDS)]
        for model, more in kinds.values()
    ]
    (baseline, theirs), *others = zip(kinds, in_turns(groups, ROUNDS), strict=True)
    for kind, seconds in others:
        yield Row(f"A fit with {kind}, n = {N:,}", baseline, seconds, theirs, 4)


def volatility(beta: float) -> Iterator[Row]:
    """Only series on which the peer converges count."""
    model = so.Model(volatility="score")
    drawn = [draw(beta, seed, PEER_N, model, keep=0.95, gain=0.08) for seed in range(SEEDS)]
    paths = list(filter(peer, drawn))
    groups: list[Fits] = [
        [partial(ours, path, model) for path in paths],
        [partial(peer, path) for path in paths],
    ]
    seconds, theirs = in_turns(groups, PEER_ROUNDS) if paths else (np.nan, np.nan)
    name = f"arch's GARCH(1,1)-t, converged on {len(paths)} of {len(drawn)}"
    yield Row(f"A fit with a score-driven scale, n = {PEER_N:,}", name, seconds, theirs, 1 / 3)


def main() -> None:
    print("| Work | beta | Baseline | Ours | The baseline's | Ratio | At most | Met |\n" + "|---" * 8 + "|")
    for rows, betas in ((varying, BETAS), (volatility, PEER_BETAS)):
        for beta in betas:
            for row in rows(beta):
                times = f"{1e3 * row.ours:.1f} ms | {1e3 * row.theirs:.1f} ms"
                verdict = f"{row.ratio:.2f} | {row.target:.2f} | {'yes' if row.ratio <= row.target else 'NO'}"
                print(f"| {row.work} | {beta} | {row.baseline} | {times} | {verdict} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", so.FitWarning)
    with threadpool_limits(1):
        main()
