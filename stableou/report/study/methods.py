"""A methods paragraph, in the ADEMP order of Morris, White and Crowther (2019)."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from stableou.report.study.grids import Grid, Stored

_SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
_METHODS = {
    "preliminary": "least absolute deviations (LAD) for the drift, then moments of orders r and 2r",
    "kstep": "block-diagonal Newton steps (by default K > log₂(1/r)) from the LAD and moment estimates",
    "onestep": "one block-diagonal Newton step from the LAD and moment estimates",
    "kstep-full": "Newton steps with the full Hessian from the LAD and moment estimates",
    "scoring": "safeguarded scoring steps in (β, log s) from the LAD and moment estimates",
    "mle": "the local maximiser of the likelihood reached from the LAD and moment estimates",
    "least-squares": "least squares for the drift",
}
_PART_KEYS = ("name", "method", "function", "options", "depends")


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def paragraphs(stored: Stored) -> list[str]:
    parts = {
        "Aims": _aims(stored),
        "Data-generating process": _process(stored),
        "Estimands": f"The parameters {listed(stored.symbols)}.",
        "Methods": _methods(stored),
        "Performance measures": _measures(stored),
        "Software": _software(stored),
    }
    return [f"{heading}. {text}" for heading, text in parts.items()]


def _aims(stored: Stored) -> str:
    stated = " ".join(str(stored.study.get("description") or "").split())
    claims = len(stored.study.get("claims") or [])
    aims = stated or (
        f"To measure the finite-sample behaviour of {counted(len(stored.estimators), 'estimator')} of the"
        " stable Ornstein-Uhlenbeck regression against its asymptotic theory."
    )
    return aims + (
        f" Decision rules for {counted(claims, 'claim')} are stated in the study file." if claims else ""
    )


def _process(stored: Stored) -> str:
    noises = [name for name in dict.fromkeys(stored.names("noise")) if name != "stable"]
    other = (
        f" Where the noise is {listed(noises)}, that law replaces the stable innovations." if noises else ""
    )
    several = len(stored.grids) > 1
    designs = [
        f"Grid {grid.name} has {design(grid)}" if several else f"There are {design(grid)}"
        for grid in stored.grids
    ]
    return (
        f"Paths of dY = (μ·X \N{MINUS SIGN} λY) dt + {_SIGMA} dJ, with J the symmetric β-stable Lévy process,"
        " are simulated at n equal steps on [0, T] through their exact autoregression, with no Euler"
        f" error.{other} {' '.join(designs).replace('There are 1 cell ', 'There is 1 cell ')} A replicate's"
        f" random numbers depend only on the seed ({stored.summary.attrs['seed']}), n and its number, so"
        " estimators share paths and cells with the same n share random numbers."
    )


def design(grid: Grid) -> str:
    """Such as `4 cells of 500 replicates: n = 256, 1024; ...`."""
    ran = grid.own(grid.stored["failure_rate_count"] if grid.estimators else grid.stored["planned"])
    low, high = (int(ran.min()), int(ran.max())) if ran.size else (0, 0)
    replicates = counted(high, "replicate") if low == high else f"{low:,} to {high:,} replicates"
    size = counted(len(grid.cells), "cell") + (f" of {replicates}" if ran.size else " of statistics alone")
    values = "; ".join(f"{f.symbol} = {', '.join(f.labels)}" for f in [*grid.varying[::-1], *grid.fixed])
    absent = math.prod(len(factor.labels) for factor in grid.varying) - len(grid.cells)
    return f"{size}: {values}." + (
        f" Of the combinations, {absent:,} {'is' if absent == 1 else 'are'} left out." if absent else ""
    )


def _methods(stored: Stored) -> str:
    options = _options_by_name(stored.study)
    described = []
    for name, method in zip(stored.estimators, stored.names("method"), strict=True):
        own = options.get(name) or options.get(name.partition("[")[0], {})
        chosen = [f"{key} = {_option_text(value)}" for key, value in own.items()]
        text = _METHODS.get(method, f"the function {method}")
        described.append(f"{name}: {text}" + (f" ({', '.join(chosen)})" if chosen else ""))
    if not described:
        return "No estimator is fitted."
    return (
        f"Each path is fitted by {'; '.join(described)}. Intervals are Wald's, unless an option or the"
        " estimator itself gives others. A failed fit is recorded, and is neither redrawn nor dropped."
    )


def _option_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def _options_by_name(study: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The options that an estimator's name does not already show: those that are not swept."""
    parts = [part for holder in [study, *study.get("grid", [])] for part in holder.get("estimators") or []]
    return {
        part["name"]: {
            **{
                key: value
                for key, value in part.items()
                if key not in _PART_KEYS and not isinstance(value, list)
            },
            **part.get("options", {}),
        }
        for part in parts
    }


def _measures(stored: Stored) -> str:
    levels = listed([f"{100 * level:g}%" for level in stored.summary["level"].values])
    errors = stored["coverage_mcse"][stored["coverage_count"] > 0]
    largest = f" The largest for a {stored.percent} coverage is {np.max(errors):.2g}." if len(errors) else ""
    return (
        "Bias, spread, root mean square error and their quantile versions, and interval length, among the"
        f" successes; coverage of {levels} intervals and ellipsoids, with failures as misses; efficiency,"
        " (0.6745 / median |z|)², where z is the error over the path's own asymptotic bound at the truth"
        f" ({_SIGMA} on the log scale; infinite for a failure); and failure rates. Monte Carlo standard"
        " errors are binomial for proportions, from the jackknife for moments, and from the exact bootstrap"
        f" law for quantiles.{largest}"
    )


def _software(stored: Stored) -> str:
    versions = json.loads(stored.summary.attrs["versions"])
    return f"Computed with {listed([f'{name} {version}' for name, version in versions.items()])}."
