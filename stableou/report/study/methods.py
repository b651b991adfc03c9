"""The facts of the methods text, in the ADEMP order of Morris, White and Crowther (2019)."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from stableou.estimators.registry import METHODS
from stableou.report.latex import joined, with_formulas
from stableou.report.page import listed, prose
from stableou.report.study.captions import bound_facts, hypothesis
from stableou.report.study.factors import declaration, options_of
from stableou.report.study.selection import Selection, Stored
from stableou.report.text import symbol, symbols

_RUN_RECORD = "logs/run.json"


def paragraphs(stored: Stored, folder: Path) -> list[str]:
    study, factors = stored.study, {factor.name for grid in stored.grids for factor in grid.factors}
    plain = stored.has(model="basic", times="even")
    noises = [name for name in dict.fromkeys(stored.names("noise")) if name != "stable"]
    targets: dict[str, str] = study.get("targets") or {}
    errors = stored["coverage_mcse"][stored["coverage_count"] > 0]
    bounded = np.flatnonzero(stored["efficiency_count"].any(axis=(1, 2))).tolist()
    versions = [f"{name} {version}" for name, version in software(stored, folder).items()]
    aims = prose(
        "methods",
        "aims",
        bool(study.get("description")),
        len(stored.estimators),
        plain.all(),
        len(study.get("claims") or []),
    )
    return [
        joined(["Aims.", with_formulas(study.get("description") or ""), aims], " "),
        prose(
            "methods",
            "process",
            plain=plain.any(),
            others=not plain.all(),
            exact=stored.has(noise="stable")[plain].any(),
            noises=noises,
            observed=not stored.has(observation="exact").all(),
            grids=[(grid.name, design(grid)) for grid in stored.grids],
            rough="kappa" in factors and any("rough" in each for each in stored.names("covariates")),
            shifted=any(name.startswith("local") for name in factors),
            looks=study.get("looks", 1),
            seed=stored.summary.attrs["seed"],
        ),
        prose(
            "methods",
            "estimands",
            parameters=[symbol(name) for name in stored.parameters if name not in targets],
            targets={name: symbols(formula) for name, formula in targets.items()},
            pseudo_true=[
                (grid.name, symbol(name), symbols(formula))
                for grid in stored.grids
                for name, formula in grid.pseudo_true.items()
            ],
            one_grid=len(stored.grids) == 1,
            statistics=stored.names("statistic"),
        ),
        prose(
            "methods",
            "estimators",
            described(stored),
            any(method in METHODS for method in stored.names("method")),
        ),
        prose(
            "methods",
            "measures",
            estimates=bool(stored["bias_count"].any()),
            levels=stored.summary["level"].values.tolist(),
            level=stored.level,
            largest=float(np.max(errors)) if len(errors) else None,
            ellipsoids=bool(stored["joint_coverage_count"].any()),
            efficiency=bool(stored["efficiency_count"].any()),
            has_sigma="sigma" in stored.parameters,
            bound_facts=bound_facts(stored, bounded),
            hypothesis=hypothesis(stored),
            tests=any(grid.testers for grid in stored.grids),
            own=stored.own_measures,
        ),
        f"Software. Computed with {listed(versions)}.",
    ]


def software(stored: Stored, folder: Path) -> dict[str, str]:
    """What ran, with its versions."""
    versions: dict[str, str] = json.loads(stored.summary.attrs["versions"])
    if "snakemake" in versions:
        # The first release listed these two whether or not they ran.
        versions = {
            name: version for name, version in versions.items() if name not in ("joblib", "snakemake")
        }
    if commit := stored.summary.attrs.get("commit"):
        changed = ", modified" if commit.endswith("-modified") else ""
        versions["stableou"] += f" (commit {commit[:10]}{changed})"
    record = folder / _RUN_RECORD
    run = json.loads(record.read_text()) if record.is_file() else {}
    if run.get("runner") == "snakemake":
        versions["Snakemake"] = run["snakemake"]
    return versions


def design(grid: Selection) -> str:
    """Such as `4 cells of 500 replicates: n = 256, 1024; ...`."""
    ran = grid.own(grid.stored["failure_rate_count"]) if grid.estimators else _statistic_counts(grid)
    crossed = math.prod(len(factor.labels) for factor in grid.varying if factor.name not in grid.links)
    counts = (int(ran.min()), int(ran.max())) if ran.size else None
    return prose(
        "methods",
        "design",
        len(grid.cells),
        counts,
        bool(grid.estimators),
        grid.settings(every=True),
        crossed,
    )


def _statistic_counts(grid: Selection) -> Any:
    """Of the statistics in every cell: one that the grid shares with another may have more."""
    if not grid.stored.names("statistic"):
        return np.empty(0)
    counts = grid.stored["statistic_mean_count"][grid.cells]
    return counts[:, (counts > 0).all(axis=0)]


def described(stored: Stored) -> dict[str, list[str]]:
    """The estimators' names, by their descriptions. The values of a sweep share one."""
    found: dict[str, list[str]] = {}
    for name, method in zip(stored.estimators, stored.names("method"), strict=True):
        part = declaration([stored.study, *stored.study["grid"]], "estimators", name)
        options = [*options_of(part, name), *(f"{symbol(told)} known" for told in part.get("knows") or [])]
        text = METHODS[method].description if method in METHODS else f"the function {method}"
        found.setdefault(f"{text}, with {listed(options)}" if options else text, []).append(name)
    return found
