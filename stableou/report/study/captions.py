"""The facts that the templates are told: for the captions of figures and tables, and for the methods."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd

from stableou.estimators.registry import METHODS
from stableou.report.latex import joined, with_formulas
from stableou.report.page import prose
from stableou.report.study.factors import options_of
from stableou.report.study.frames import left_out
from stableou.report.study.selection import MOST_REPLICATES, TEST_MEASURES, Selection, StoredStudy
from stableou.report.text import listed, setting, symbol, symbols
from stableou.study.measures.catalogue import COMPARISONS
from stableou.study.store.migrations import versions_that_ran
from stableou.study.store.workspace import RUN_RECORD

# An entry is starred if it leaves out at least this share of the replicates.
STARRED = 0.01


def caption(
    macro: str, selection: Selection, frame: pd.DataFrame, settings: list[str] | None = None, **more: object
) -> str:
    """Return the text of a macro in templates/captions.txt for these rows of the tidy frame.

    It ends with the `settings`; by default, those that the rows share.
    """
    stored = selection.stored
    cells = sorted(set(frame["cell"]))
    if settings is None:
        settings = selection.part(cells).settings()
    measures = {name: stored.measure(name) for name in frame["measure"].unique()}
    levelled = {name for name, measure in measures.items() if measure.setting == "level"}
    estimators = [name for name in frame["estimator"].unique() if name]
    subjects = [name for name in frame["parameter"].unique() if name]
    counts, missing = frame["count"][frame["count"] > 0], left_out(frame)
    reference = selection.reference if any(name in COMPARISONS for name in measures) else None
    # The worst entry over the parameters, an ellipsoid and a target may each rest on any parameter.
    plain = set(stored.parameters) - set(stored.study.get("targets") or {})
    concerned = subjects if subjects and set(subjects) <= plain else selection.parameters
    facts = {
        "measures": list(measures),
        "of_estimates": any(m.subject == "parameter" or "joint" in name for name, m in measures.items()),
        "of_successes": [measures[name].title for name in frame["measure"][missing > 0].unique()],
        "has_sigma": "sigma" in concerned,
        "bound": _bound_facts(stored, cells),
        "hypothesis": hypothesis(stored),
        "estimator": estimators[0] if len(estimators) == 1 else None,
        "subject": symbol(subjects[0]) if len(subjects) == 1 else None,
        "reference": None if reference is None else stored.estimators[reference],
        "level": stored.level if levelled - set(TEST_MEASURES) else None,
        "size": stored.size if levelled & set(TEST_MEASURES) else None,
        "counts": sorted(set(counts)),
        "left_out": float(missing.max()),
        "only_failures": (missing <= frame["failure_rate"] + 1e-9).all(),
        "starred": (missing >= STARRED).any(),
        "capped": MOST_REPLICATES if counts.max() > MOST_REPLICATES else None,
        "some_outside": frame["outside"].any() and not frame["outside"].all(),
        "all_outside": frame["outside"].all(),
        "pseudo_true": {
            symbol(name): symbols(text) for name, text in selection.pseudo_true.items() if name in concerned
        },
    }
    text = prose("captions", macro, facts | more)
    # These are typeset, which a template's text is not.
    return joined([text, " Throughout, ", joined(settings, "; "), "."]) if settings else text


def _bound_facts(stored: StoredStudy, cells: list[int]) -> dict[str, bool]:
    """Say how the bound in these cells comes about, where it is not simply that of the data."""
    return {
        "other_noise": not stored.has(noise="stable")[cells].all(),
        "observed": not stored.has(observation="exact")[cells].all(),
        "from_loglik": bool(stored.users_model[cells].any()),
    }


def hypothesis(stored: StoredStudy) -> str:
    """Return the study's `null_hypothesis`, such as "λ = 0 and y₀ = 0"."""
    return listed([f"{symbol(name)} = {setting(value)}" for name, value in stored.null_hypothesis.items()])


def methods(stored: StoredStudy, folder: Path) -> list[str]:
    """Return the paragraphs of the methods, in the ADEMP order of Morris, White and Crowther (2019)."""
    study, grids = stored.study, stored.grids
    plain = stored.has(model="basic", times="even")
    targets: dict[str, str] = study.get("targets") or {}
    errors = stored["coverage_mcse"][stored["coverage_count"] > 0]
    bounded = np.flatnonzero(stored["efficiency_count"].any(axis=(1, 2))).tolist()
    description, claims = study.get("description") or "", study.get("claims") or []
    aims = prose("methods", "aims", bool(description), len(stored.estimators), plain.all(), len(claims))
    has_kappa = any("kappa" in grid.by_column for grid in grids)
    process = prose(
        "methods",
        "process",
        plain=plain.any(),
        others=not plain.all(),
        exact=stored.has(noise="stable")[plain].any(),
        noises=[name for name in dict.fromkeys(stored.names("noise")) if name != "stable"],
        observed=not stored.has(observation="exact").all(),
        grids=[(grid.name, design(grid)) for grid in grids],
        rough=has_kappa and any("rough" in name for name in stored.names("covariates")),
        shifted=any(grid.has_local_shift for grid in grids),
        looks=study.get("looks", 1),
        seed=stored.summary.attrs["seed"],
    )
    estimands = prose(
        "methods",
        "estimands",
        parameters=[symbol(name) for name in stored.parameters if name not in targets],
        targets={name: symbols(formula) for name, formula in targets.items()},
        pseudo_true=[(g.name, symbol(k), symbols(text)) for g in grids for k, text in g.pseudo_true.items()],
        one_grid=len(grids) == 1,
        statistics=stored.names("statistic"),
    )
    built_in = any(method in METHODS for method in stored.names("method"))
    measures = prose(
        "methods",
        "measures",
        estimates=stored["bias_count"].any(),
        levels=stored["level"].tolist(),
        level=stored.level,
        largest=float(np.max(errors)) if len(errors) else None,
        ellipsoids=stored["joint_coverage_count"].any(),
        efficiency=bool(bounded),
        has_sigma="sigma" in stored.parameters,
        bound_facts=_bound_facts(stored, bounded),
        hypothesis=hypothesis(stored),
        tests=any(grid.testers for grid in grids),
        users=stored.users_measures,
    )
    versions = [f"{name} {version}" for name, version in _software(stored, folder).items()]
    return [
        joined(["Aims.", with_formulas(description), aims], " "),
        process,
        estimands,
        prose("methods", "estimators", described_estimators(stored), built_in),
        measures,
        f"Software. Computed with {listed(versions)}.",
    ]


def _software(stored: StoredStudy, folder: Path) -> dict[str, str]:
    """Return the version of each program that ran."""
    versions = versions_that_ran(json.loads(stored.summary.attrs["versions"]))
    if commit := stored.summary.attrs.get("commit"):
        changed = ", modified" if commit.endswith("-modified") else ""
        versions["stableou"] += f" (commit {commit[:10]}{changed})"
    record = folder / RUN_RECORD
    run = json.loads(record.read_text()) if record.is_file() else {}
    if run.get("runner") == "snakemake":
        versions["Snakemake"] = run["snakemake"]
    return versions


def design(grid: Selection) -> str:
    """Describe a grid, as in "4 cells of 500 replicates: n = 256, 1024; ..."."""
    stored, ran = grid.stored, grid.take(grid.stored.ran)
    if not grid.estimators and stored.names("statistic"):
        # A cell that it shares with another grid may have more statistics.
        ran = stored["statistic_mean_count"][grid.cells]
        ran = ran[:, (ran > 0).all(axis=0)]
    return prose(
        "methods",
        "design",
        cells=len(grid.cells),
        counts=np.unique(ran).tolist(),
        fitted=bool(grid.estimators),
        settings=grid.settings(every=True),
        crossed=math.prod(len(factor.labels) for factor in grid.varying if factor.name not in grid.links),
    )


def described_estimators(stored: StoredStudy) -> dict[str, list[str]]:
    """Return the estimators' names, by their descriptions. The values of a sweep share one."""
    found: dict[str, list[str]] = {}
    for k, (name, method) in enumerate(zip(stored.estimators, stored.names("method"), strict=True)):
        declared = stored.declared_estimator(k)
        options = options_of(declared, name) + [f"{symbol(p)} known" for p in declared.get("knows") or []]
        text = METHODS[method].description if method in METHODS else f"the function {method}"
        found.setdefault(f"{text}, with {listed(options)}" if options else text, []).append(name)
    return found
