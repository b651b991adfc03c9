"""From a grid as people write it, with formulas and a model's own keys, to the form that is stored."""

import re
from typing import Any

from stableou.study.spec.fields import is_numeral, lam_for_lambda
from stableou.study.spec.formulas import parse

# The keys of the paper's model, which a user's functions may use for parameters of their own.
MODEL_KEYS = ("lam", "mu", "sigma", "beta", "kappa")
NUMERIC_KEYS = ("lam", "sigma", "beta", "kappa", "n", "r", "T", "h", "y0")
ENTRY_OF_MU = re.compile(r"mu[1-9]\d*")


def spelt_out(study: dict[str, Any], keys: set[str]) -> dict[str, Any]:
    """Return the study with each grid's formulas under `links`, and its model's keys under `parameters`.

    `keys` are those that any grid or study may have. What has the wrong type is left for the checks to name.
    """
    grids = study.get("grid")
    if isinstance(grids, dict):
        grids = [grids]
    if not isinstance(grids, list):
        return study
    return study | {"grid": [_stored_form(grid, study, keys) for grid in grids]}


def _stored_form(written: Any, study: dict[str, Any], keys: set[str]) -> Any:
    if not isinstance(written, dict) or "parameters" in written or "links" in written:
        return written
    grid = lam_for_lambda(written)
    model = grid.get("model") or study.get("model")
    if not isinstance(model, dict):
        model = {"function": model} if isinstance(model, str) else {}
    if isinstance(model.get("fixed"), dict):
        grid = lam_for_lambda(model["fixed"]) | grid
    # The other default estimators need the paper's model on even times.
    if (model or grid.get("times") or study.get("times")) and "estimators" not in study:
        grid.setdefault("estimators", ["mle"])
    if model.get("b") and "covariates" not in study:
        grid.setdefault("covariates", [])

    names = [key for key in grid if isinstance(key, str) and _is_parameter(key, model, keys)]
    linked = [key for key in grid if key in (*NUMERIC_KEYS, *names) and _is_formula(key, grid[key])]
    links = {key: grid.pop(key) for key in linked}
    if "h" in written and "T" not in written:
        links["T"] = "n*h"
    elif "h" in written and "n" not in written:
        links["n"] = "T/h"
    if links:
        grid["links"] = links
    if model or names:
        grid["parameters"] = {key: grid.pop(key) for key in names if key not in linked}
    return grid


def _is_parameter(key: str, model: dict[str, Any], keys: set[str]) -> bool:
    """Return whether only the model can tell what this key of a grid means, and which values it may have."""
    if ENTRY_OF_MU.fullmatch(key) or (model and key not in keys):
        return True
    if model.get("function") or model.get("b"):
        return key in MODEL_KEYS
    return bool(model.get("a") or model.get("c")) and key in ("lam", "sigma", "kappa")


def _is_formula(key: str, value: object) -> bool:
    if not isinstance(value, str) or is_numeral(value):
        return False
    # These two take words, such as auto and stationary.
    if key in ("r", "y0") and value.isalpha() and value not in NUMERIC_KEYS:
        return False
    try:
        parse(value)
    except ValueError:
        # With an operator it was meant as a formula, and is refused as one.
        return bool(re.search(r"[*/^(]", value))
    return True
