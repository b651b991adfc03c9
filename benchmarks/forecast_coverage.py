"""How often the 90% band of a forecast holds the outcome, in series that follow the fitted model.

Usage: python benchmarks/forecast_coverage.py REPLICATES [SEED]

Each band is scored on many futures of its series under the true parameters, which leaves less Monte Carlo
error than one outcome would.
"""

import sys
import warnings
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

import stableou as so
from stableou.base.checks import Array
from stableou.inference.forecast.ahead import continued
from stableou.inference.forecast.predictor import Predictor
from stableou.inference.result import estimation_of

FUTURES = 400


@dataclass(frozen=True)
class Design:
    """n steps of mean length 1. `extra` holds the parameters of an extended model."""

    n: int
    lam_T: float
    beta: float
    seasons: bool = False
    uneven: bool = False
    extra: dict[str, float] = field(default_factory=dict)

    @property
    def model(self) -> so.Model:
        return so.Model(
            reversion=["trend"] if "lam_trend" in self.extra else [],
            skewed="skew" in self.extra,
            volatility="score" if "gain" in self.extra else None,
        )

    @property
    def features(self) -> str:
        names = {
            "trend and wave": self.seasons,
            "uneven": self.uneven,
            "reversion": bool(self.model.reversion),
        }
        names |= {"skew": self.model.skewed, "volatility": bool(self.model.volatility)}
        return ", ".join(name for name, present in names.items() if present) or "none"


DESIGNS = [
    Design(50, 0, 1.5),
    Design(50, 0, 1.95),
    Design(50, 3, 0.8),
    Design(50, 5, 1.8),
    Design(50, 10, 1.95),
    Design(50, 30, 1.3),
    Design(200, 0, 1.8),
    Design(250, 5, 1.8),
    Design(1000, 100, 1.5),
    Design(50, 10, 1.7, seasons=True),
    Design(200, 2, 1.7, seasons=True),
    Design(80, 8, 1.6, uneven=True),
    Design(80, 8, 1.5, extra={"skew": 0.6}),
    Design(150, 5, 1.8, extra={"lam_trend": 0.0}),
    Design(150, 15, 1.7, extra={"keep": 0.9, "gain": 0.15}),
]


def coverages(design: Design, rng: np.random.Generator) -> Array | None:
    """For one series: by default and at the estimates, after 1 and n/2 steps. None if it is refused."""
    n, lam, horizon = design.n, design.lam_T / design.n, design.n // 2
    times = np.append(0, np.cumsum(rng.exponential(size=n))) if design.uneven else np.arange(n + 1.0)
    covariates, mu, terms = ["constant"], [10 * lam], {}
    if design.seasons:
        waves = [{"name": "cosine", "period": 12.0, "phase": phase} for phase in (0.0, -np.pi / 2)]
        covariates, mu = ["constant", lambda t: t, *waves], [10 * lam, 1 / n, 2.0, 0.0]
        terms = {"trend": True, "harmonics": 12}
    theta = so.Parameters(lam, mu, design.beta, 1.0, **design.extra)
    y0 = "stationary" if lam else 0.0
    y = so.simulate(theta, times=times, covariates=covariates, y0=y0, model=design.model, rng=rng).y
    fit = so.fit(y, time=times, model=design.model, **terms)
    try:
        forecasts = fit.forecast(horizon), fit.forecast(horizon, parameter_error=False)
    except so.InputError:
        return None
    truth = design.model.at(theta)[1].to_array()
    estimation = estimation_of(fit)
    future, _ = continued(estimation.design, horizon, None)
    true = Predictor.after(estimation, truth, fit.path, n, future)
    futures = true.futures(0, true.shocks(FUTURES, horizon, rng))
    bands = (np.asarray(forecast.interval(0.9)).T for forecast in forecasts)
    return np.ravel([((low <= futures) & (futures <= high)).mean(axis=0)[[0, -1]] for low, high in bands])


def row(design: Design, replicates: int, seed: int) -> list[str]:
    rng = np.random.default_rng([seed, design.n, round(100 * design.beta), round(design.lam_T)])
    with warnings.catch_warnings(action="ignore", category=so.FitWarning):
        found = [coverages(design, rng) for _ in range(replicates)]
    made = 100 * np.array([shares for shares in found if shares is not None])
    errors = made.std(axis=0) / np.sqrt(len(made))
    cells = [f"{mean:.1f} ({error:.1f})" for mean, error in zip(made.mean(axis=0), errors, strict=True)]
    return [
        f"{design.n}",
        f"{design.lam_T:g}",
        f"{design.beta:g}",
        design.features,
        *cells,
        f"{replicates - len(made)}",
    ]


def main(replicates: int, seed: int = 0) -> None:
    header = ["n", "lam T", "beta", "features", "1 step", "n/2 steps"]
    header += ["1 step, at the estimates", "n/2 steps, at the estimates", "no forecast"]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for design in DESIGNS:
        print(f"| {' | '.join(row(design, replicates, seed))} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
