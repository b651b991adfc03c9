"""All that is needed to open what earlier releases stored. No other module knows of them.

Their NetCDF files are in the present format, and open as they are. Only the recorded design has changed.
"""

import os
from pathlib import Path
from typing import Any

from stableou.model.layout import Layout


def upgraded_design(recorded: dict[str, Any], results: Path) -> dict[str, Any]:
    """The content of a results folder's design.json, with what the first release left out."""
    for scenario in recorded["scenarios"].values():
        scenario.setdefault("parameters", Layout.of_size(len(scenario["truth"])).names)
    if "folder_from_here" not in recorded:
        recorded["folder_from_here"] = _way_to_study(Path(recorded["folder"]), results.resolve(), recorded)
    return recorded


def _way_to_study(original: Path, results: Path, recorded: dict[str, Any]) -> str:
    """In a copy of a project, the results lie one or two folders below the study's own files."""
    recipes = [product["recipe"] for product in recorded["products"].values()]
    for scenario in recorded["scenarios"].values():
        recipes += [*scenario["covariates"], scenario["noise"] or {}]
    files = {recipe["function"].rpartition(":")[0] for recipe in recipes if recipe.get("function")}
    places = [] if results.is_relative_to(original) else results.parents[:2]
    found = (place for place in places if all((place / file).is_file() for file in files))
    return os.path.relpath(next(found, original), results)
