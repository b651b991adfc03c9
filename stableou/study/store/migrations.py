"""All that is needed to open what earlier releases stored.

Their NetCDF files are in the present format, and open as they are, but the report needs more of a summary
than they hold. The recorded design has changed, and so have some estimators' defaults, which a stored study
does not spell out.
"""

import copy
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stableou.base.text import listing

if TYPE_CHECKING:
    import xarray as xr

# In 0.1.0 these kept the paper's formulas by default.
_ONCE_LITERAL = ("kstep", "onestep", "kstep-full")


def upgraded_study(study: dict[str, Any], version: str | None = None) -> dict[str, Any]:
    """Return a stored study, with the options that give its estimators the meaning that they had.

    `version` is the release that wrote it. A study that was stored with all its keys shows that itself.
    """
    is_first_release = version == "0.1.0" if version else "looks" not in study
    if not is_first_release:
        return study
    study = copy.deepcopy(study)
    for holder in (study, *study.get("grid", [])):
        for estimator in holder.get("estimators") or []:
            if estimator["method"] in _ONCE_LITERAL:
                options = estimator["options"] if "literal" in estimator["options"] else estimator
                if options.get("literal") is None:
                    options["literal"] = True
    return study


def upgraded_design(recorded: dict[str, Any], results: Path) -> dict[str, Any]:
    """Return the content of a results folder's design.json, in its present form."""
    recorded["study"] = upgraded_study(recorded["study"])
    for cell in recorded["cells"]:
        if "demands" in cell:
            cell["requests"] = cell.pop("demands")
    for scenario in recorded["scenarios"].values():
        coefficients = [f"mu{index}" for index in range(1, len(scenario["truth"]) - 2)]
        scenario.setdefault("parameters", ["lam", *coefficients, "beta", "sigma"])
    if "folder_from_here" not in recorded:
        recorded["folder_from_here"] = _way_to_study(Path(recorded["folder"]), results.resolve(), recorded)
    return recorded


def upgraded_summary(summary: "xr.Dataset") -> "xr.Dataset":
    """Return a summary with the estimates' mean and median, and with its notices, which 0.1.0 lacked."""
    summary = summary.copy()
    for name, error in (("mean", "bias"), ("median", "median_bias")):
        if name not in summary:
            summary[name] = summary[error] + summary["truth"]
            summary[f"{name}_mcse"] = summary[f"{error}_mcse"]
            summary[f"{name}_count"] = summary[f"{error}_count"]
    if "incomplete_rate" not in summary:
        summary.attrs["notices"] = json.dumps(_missing_intervals(summary))
    return summary


def versions_that_ran(versions: dict[str, str]) -> dict[str, str]:
    """Return a file's `versions`, less joblib and Snakemake if 0.1.0 listed them whether or not they ran."""
    if "snakemake" not in versions:
        return versions
    return {name: version for name, version in versions.items() if name not in ("joblib", "snakemake")}


def _missing_intervals(summary: "xr.Dataset") -> list[str]:
    """Return a warning of the fits that gave no interval, which 0.1.0 did not count as misses."""
    judged = summary["coverage_successes_count"].max("level")
    lacking = (summary["bias_count"] - judged).where(judged.any("cell"), 0).max("parameter").sum("cell")
    names = [f"{name} ({count:,})" for name, count in lacking.to_series().items() if count > 0]
    if not names:
        return []
    return [
        f"Some fits gave an estimate but no interval: {listing(names, most=len(names))}. They count in the"
        " measures of the error, but not in coverage or length."
    ]


def _way_to_study(original: Path, results: Path, recorded: dict[str, Any]) -> str:
    """Return the way from the results to the study, which in a copied project is one or two folders up."""
    recipes = [product["recipe"] for product in recorded["products"].values()]
    for scenario in recorded["scenarios"].values():
        recipes += [*scenario["covariates"], scenario["noise"] or {}]
    files = {recipe["function"].rpartition(":")[0] for recipe in recipes if recipe.get("function")}
    places = [] if results.is_relative_to(original) else results.parents[:2]
    found = (place for place in places if all((place / file).is_file() for file in files))
    return os.path.relpath(next(found, original), results)
