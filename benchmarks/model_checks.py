"""How often the diagnostics and the constancy test reject, under the model and under departures from it.

Usage: python benchmarks/model_checks.py {diagnostics,constancy,models} REPLICATES
"""

import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy.signal import lfilter

import stableou as so
from stableou.base.checks import Array

Noise = Callable[[int, float, np.random.Generator], Array]
# A statistic and its simulated copies are exchangeable in the limit, and then 19 give a level of exactly 5%.
DRAWS = 19


def stable_noise(size: int, beta: float, rng: np.random.Generator) -> Array:
    return so.stable.sample(beta, size, rng)


def moving_average(size: int, beta: float, rng: np.random.Generator) -> Array:
    return lfilter([1, 0.2], [1], stable_noise(size, beta, rng))


def spells(size: int, beta: float, rng: np.random.Generator) -> Array:
    return stable_noise(size, beta, rng) * np.exp(lfilter([0.15], [1, -0.95], rng.standard_normal(size)))


def skewed(size: int, beta: float, rng: np.random.Generator) -> Array:
    eps = stable_noise(size, beta, rng)
    return np.where(eps > 0, 1.5 * eps, eps)


def student(size: int, beta: float, rng: np.random.Generator) -> Array:
    return rng.standard_t(3, size)


def laplace(size: int, beta: float, rng: np.random.Generator) -> Array:
    return rng.laplace(size=size)


def gaussian(size: int, beta: float, rng: np.random.Generator) -> Array:
    return rng.standard_normal(size)


def scale_rises(size: int, beta: float, rng: np.random.Generator) -> Array:
    return stable_noise(size, beta, rng) * np.where(np.arange(size) < size / 2, 1.0, 1.3)


def level_shifts(size: int, beta: float, rng: np.random.Generator) -> Array:
    return stable_noise(size, beta, rng) + np.where(np.arange(size) < size / 2, 0.0, 0.7)


def fits(
    beta: float, n: int, lam_T: float, noise: Noise, replicates: int
) -> Iterator[tuple[so.Fit, np.random.Generator]]:
    theta = so.Parameters(lam=lam_T, mu=[2.0], beta=beta, sigma=1.0)
    for replicate in range(replicates):
        rng = np.random.default_rng([n, round(1000 * beta), abs(round(lam_T)), replicate])
        with warnings.catch_warnings(action="ignore", category=so.FitWarning):
            fit = so.fit(so.simulate(theta, n, rng=rng, noise=noise))
        yield fit, rng


def diagnostics(fit: so.Fit, rng: np.random.Generator, periods: int) -> list[bool]:
    fails = [check.fails for check in fit.diagnostics().checks.values()]
    return [*fails, any(fails)]


def constancy(fit: so.Fit, rng: np.random.Generator, periods: int) -> list[bool]:
    test = fit.periods(fit.n // periods).constancy(DRAWS, rng)
    return [p <= 0.05 for p in (test.pvalue, test.drift_pvalue, test.noise_pvalue)]


# Each case: noise, beta, n, lam T, periods.
DIAGNOSTICS = [
    *((stable_noise, beta, n, 1, 1) for beta in (0.8, 1.5, 1.9) for n in (100, 1000)),
    (stable_noise, 1.5, 500, 200, 1),
    (gaussian, 1.999, 1000, 200, 1),
    *((noise, 1.5, 1000, 1, 1) for noise in (moving_average, spells, skewed, student, laplace)),
]
CONSTANCY = [
    *((stable_noise, beta, 512, lam_T, 4) for beta in (0.8, 1.5, 1.9) for lam_T in (1, 100)),
    (stable_noise, 1.5, 512, -2, 4),
    (stable_noise, 1.5, 512, 100, 16),
    *((noise, 1.5, 512, 100, 4) for noise in (scale_rises, level_shifts)),
]
TABLES = {
    "diagnostics": (diagnostics, DIAGNOSTICS, ["independence", "clustering", "symmetry", "shape", "any"]),
    "constancy": (constancy, CONSTANCY, ["all", "drift", "noise"]),
}


# Each case: the model, and its parameters besides lam = 200, mu = 2 and sigma = 1.
MODELS: dict[str, tuple[so.Model, dict[str, float]]] = {
    "basic": (so.Model(), {"beta": 1.5}),
    "Gaussian": (so.Model(fixed={"beta": 2}), {"beta": 2}),
    "skewed": (so.Model(skewed=True), {"beta": 1.5, "skew": 0.5}),
    "volatility": (so.Model(volatility="score"), {"beta": 1.7, "keep": 0.9, "gain": 0.1}),
}


def models(replicates: int) -> None:
    """Under each true model: how often a check fails, and the interval for the long-run level misses."""
    columns = ["independence", "clustering", "shape"]
    print(f"| model | {' | '.join(columns)} | any | level missed | failed fits |\n" + "|---" * 7 + "|")
    for name, (model, noise) in MODELS.items():
        theta, outcomes = {"lam": 200, "mu": [2], "sigma": 1, **noise}, []
        truth = (2 - noise.get("skew", 0) * np.tan(np.pi * noise["beta"] / 2)) / 200
        for replicate in range(replicates):
            with warnings.catch_warnings(action="ignore", category=so.FitWarning):
                fit = so.fit(so.simulate(theta, 1000, rng=replicate, model=model), model=model)
            if fit.usable:
                found, level = fit.diagnostics(), fit.long_run_level
                fails = [found.checks[column].fails for column in columns]
                outcomes.append([*fails, bool(found.findings), not level.lower < truth < level.upper])
        rates = [f"{100 * rate:.1f}" for rate in np.mean(outcomes, axis=0)]
        print("| " + " | ".join([name, *rates, str(replicates - len(outcomes))]) + " |", flush=True)


def main(name: str, replicates: int) -> None:
    """Print a Markdown table of rejection rates in percent, among the fits that did not fail."""
    if name == "models":
        return models(replicates)
    rejects, cases, columns = TABLES[name]
    design = ["noise", "beta", "n", "lam T", "periods"][: 5 if name == "constancy" else 4]
    header = [*design, *columns, "failed fits"]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for noise, beta, n, lam_T, periods in cases:
        outcomes = [
            rejects(fit, rng, periods) for fit, rng in fits(beta, n, lam_T, noise, replicates) if fit.usable
        ]
        rates = [f"{100 * rate:.1f}" for rate in np.mean(outcomes, axis=0)]
        label = noise.__name__.removesuffix("_noise").replace("_", " ")
        case = [label, beta, n, lam_T, periods][: len(design)]
        print("| " + " | ".join(map(str, [*case, *rates, replicates - len(outcomes)])) + " |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in (*TABLES, "models"):
        sys.exit(__doc__)
    main(sys.argv[1], int(sys.argv[2]))
