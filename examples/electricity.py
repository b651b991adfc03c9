"""German day-ahead electricity prices: the worked example of docs/electricity.md.

Usage: python examples/electricity.py FILE [COLUMN]

FILE holds hourly prices in COLUMN (by default, price). The page electricity.html goes to the current folder.
"""

import sys
from typing import Any

import numpy as np

import stableou as so

DAILY: dict[str, Any] = {"resample": "day", "aggregate": "mean"}
MODELS: dict[str, dict[str, Any]] = {
    "intercept alone": {},
    "weekdays": {"weekdays": True},
    "weekdays, trend, yearly wave": {"weekdays": True, "trend": True, "harmonics": "year"},
}
# Counted from 4 January 2016.
LAST_DAY_OF_2016 = 362


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(f"\n{title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |")


def fit_row(name: str, fit: Any) -> list[str]:
    failing = [key for key, check in fit.diagnostics().checks.items() if check.fails]
    decay = np.exp(-fit.params.lam * fit.dt)
    beta = f"{fit.params.beta:.2f} ({fit.stderr.beta:.2f})"
    return [name, f"{decay:.2f}", f"{fit.half_life:.1f}", beta, f"{fit.bic:.0f}", ", ".join(failing)]


def main(file: str, column: str = "price") -> None:
    fits = {name: so.fit(file, y=column, **DAILY, **terms) for name, terms in MODELS.items()}
    hourly = so.fit(file, y=column, weekdays=True, harmonics={"day": 12})
    header = ["model", "autoregression", "half-life (days)", "beta", "BIC", "checks that fail"]
    rows = [fit_row(name, fit) for name, fit in (fits | {"hourly, with weekdays and hours": hourly}).items()]
    show("Fits", header, rows)

    backtests = {name: fit.backtest(start=LAST_DAY_OF_2016, refit=1) for name, fit in fits.items()}
    rows = [[name, *(f"{value:.3f}" for value in test.loss().values())] for name, test in backtests.items()]
    show("Quantile loss in 2017", ["model", "stable", "Gaussian", "difference", "standard error"], rows)

    coverage = backtests["weekdays"].coverage()
    rows = [[band, *(f"{100 * share:.1f}" for share in coverage[band])] for band in coverage.index]
    show("Coverage in 2017 with weekdays (%)", ["band", "stable", "Gaussian", "standard error"], rows)

    print(f"\nHourly prices\n\n{hourly.diagnostics()}")
    so.save_report(fits["weekdays"], "electricity.html", period="quarter", forecast=14, backtest=True, rng=1)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        main(*sys.argv[1:])
    except so.InputError as error:
        sys.exit(f"error: {error}")
