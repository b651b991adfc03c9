"""One-step forecasts of four real series, beside arch's: `python benchmarks/forecasts.py [FOLDER]`.

The peer is an autoregression with GARCH(1,1) and skewed t errors, on the same covariates and refits. FOLDER
holds the files that README.md lists; by default it is ../shared/data.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arch.univariate import ARX, GARCH, SkewStudent
from threadpoolctl import threadpool_limits

import stableou as so
from stableou.inference.forecast.backtest import Backtest, newey_west

FOLDER = Path(__file__).parents[2] / "shared" / "data"
PERCENTILES = np.arange(1, 100) / 100
CHANCES = np.append(PERCENTILES, [0.05, 0.95, 0.005, 0.995])
FUNDAMENTALS = ["Load_DA_Forecast", "Renewables_DA_Forecast"]


@dataclass(frozen=True)
class Case:
    """`frame` has the column y and those of the baseline, and a row for each day or trading day."""

    frame: pd.DataFrame
    start: str | float
    refit: int
    weekdays: bool


def cases(folder: Path) -> dict[str, Case]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / name, index_col=0, parse_dates=True)

    prices = read("de_price_hourly.csv")["price"].resample("D").mean()
    fundamentals = read("de_daily_fundamentals.csv").rename(columns={"Price": "y"})
    vix, spread = 100 * np.log(read("vix_daily.csv")["close"]), read("brent_wti_daily.csv")["spread"]
    return {
        "German prices, 2017": Case(prices.to_frame("y"), "2017", 91, True),
        "The same with load and renewables, 2018 to 2020": Case(
            fundamentals[["y", *FUNDAMENTALS]], "2018", 91, True
        ),
        "100 log VIX, second half": Case(vix.to_frame("y"), 0.5, 252, False),
        "Brent less WTI, second half": Case(spread.to_frame("y"), 0.5, 252, False),
    }


def ours(case: Case) -> Backtest:
    """The counterpart of the peer, which is the same for every series. Both take their estimates as true."""
    model = so.Model(skewed=True, volatility="score", baseline=list(case.frame.columns[1:]))
    clock = None if case.weekdays else "trading"
    fit = so.fit(case.frame, y="y", weekdays=case.weekdays, clock=clock, model=model)
    return fit.backtest(case.start, refit=case.refit, parameter_error=False)


def peer(case: Case, first: int) -> tuple[np.ndarray, list[float]]:
    """Its quantiles for the rows from `first` on, and what a second start added to each log-likelihood.

    It has each column of the baseline at both ends of the step. Its optimiser needs centred data near size 1.
    """
    y, x = case.frame["y"].to_numpy(), case.frame.iloc[:, 1:]
    x = ((x - x[:first].mean()) / x[:first].std()).to_numpy()
    days = [case.frame.index.day_of_week == day for day in range(1, 7) if case.weekdays]
    x = np.column_stack([x, np.roll(x, 1, axis=0), *days])
    middle, unit = y[:first].mean(), np.diff(y[:first]).std()

    def model(stop: int) -> ARX:
        given = (y[:stop] - middle) / unit, x[:stop] if x.size else None
        return ARX(*given, lags=1, volatility=GARCH(1, 0, 1), distribution=SkewStudent(), rescale=False)

    quantiles, gains = [], []
    for start in range(first, len(y), case.refit):
        fit, gain = converged(model(start))
        run = model(min(start + case.refit, len(y))).fix(fit.params)
        mean = y[start : len(run.resid)] - unit * run.resid[start:]
        standard = SkewStudent().ppf(CHANCES, fit.params.to_numpy()[-2:])
        quantiles.append(mean + unit * np.outer(standard, run.conditional_volatility[start:]))
        gains.append(gain)
    return np.hstack(quantiles), gains


def converged(model: ARX) -> tuple[Any, float]:
    """The better of two fits that report success, from arch's own start and from another."""
    options = {"disp": "off", "show_warning": False, "options": {"maxiter": 1000}}
    first = model.fit(**options)
    other = np.append(first.params.to_numpy()[:-5], [0.1 * np.nanvar(first.resid), 0.2, 0.7, 5.0, 0.0])
    fits = [fit for fit in (first, model.fit(starting_values=other, **options)) if not fit.convergence_flag]
    if not fits:
        raise RuntimeError(f"arch did not converge on {first.nobs} rows.")
    best = max(fits, key=lambda fit: fit.loglikelihood)
    return best, abs(fits[0].loglikelihood - fits[1].loglikelihood) if len(fits) == 2 else np.nan


def scores(quantiles: np.ndarray, observed: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The loss of each forecast, and the coverage of the 90% and the 99% band."""
    misses, (*_, low, high, lowest, highest) = observed - quantiles[: len(PERCENTILES)], quantiles
    loss = (misses * (PERCENTILES[:, np.newaxis] - (misses < 0))).mean(axis=0)
    return loss, *(np.mean((a <= observed) & (observed <= b)) for a, b in ((low, high), (lowest, highest)))


def row(case: Case) -> tuple[list[str], list[float]]:
    backtest = ours(case)
    observed, first = backtest.observed, len(case.frame) - len(backtest.observed)
    if backtest.failures or not np.array_equal(observed, case.frame["y"][first:]):
        raise RuntimeError(f"{backtest.failures} of our forecasts were lost.")
    theirs, gains = peer(case, first)
    loss, inner, outer = scores(np.array(list(backtest.predictions["stable"].quantiles(CHANCES))), observed)
    peer_loss, peer_inner, peer_outer = scores(theirs, observed)
    excess, error = (
        value / peer_loss.mean() for value in (np.mean(loss - peer_loss), newey_west(loss - peer_loss))
    )
    met = {
        "loss": excess <= 0.02,
        "90%": 0.87 <= inner <= 0.93,
        "99%": abs(outer - 0.99) <= abs(peer_outer - 0.99),
    }
    return [
        f"{len(observed):,}",
        f"{loss.mean():#.4g}, {peer_loss.mean():#.4g}",
        f"{excess:+.1%} ({error:.1%})",
        f"{100 * inner:.1f}, {100 * peer_inner:.1f}",
        f"{100 * outer:.2f}, {100 * peer_outer:.2f}",
        ", ".join(name for name, held in met.items() if not held) or "none",
    ], gains


def main(folder: Path) -> None:
    if not (folder / "vix_daily.csv").exists():
        print(f"Skipped: the series are not in {folder}.")
        return
    header = [
        "Series",
        "Days",
        "Loss: ours, arch",
        "Excess (std err)",
        "90% band",
        "99% band",
        "Targets missed",
    ]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    gains = []
    for name, case in cases(folder).items():
        cells, gained = row(case)
        gains += gained
        print(f"| {' | '.join([name, *cells])} |", flush=True)
    print(
        f"\narch converged in all {len(gains)} refits, and from both starts in {np.isfinite(gains).sum()}. "
        f"Those two log-likelihoods differ by at most {np.nanmax(gains):.2g}."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main(Path(sys.argv[1]) if len(sys.argv) > 1 else FOLDER)
