"""The facts of a caption, taken from the rows of the tidy frame that a figure or table shows."""

from typing import Any

import numpy as np
import pandas as pd

from stableou.report.page import listed, prose, typeset_within
from stableou.report.study.factors import applicable, in_full, labels_of
from stableou.report.study.selection import MOST_REPLICATES, OF_TESTS, Selection, Stored
from stableou.report.text import symbol, symbols
from stableou.study.measures.catalogue import COMPARISONS

# An entry is starred if it leaves out at least this share of the replicates.
STARRED = 0.01


def left_out(frame: pd.DataFrame) -> pd.Series:
    """For each row, the share of the replicates that gave no number for it."""
    measures = frame["measure"].astype(object)
    # These use a part of the replicates by their definition.
    partial = measures.isin(COMPARISONS) | measures.map(lambda name: name.endswith("_information")).astype(
        bool
    )
    return (1 - frame["count"] / frame["ran"]).mask(partial, 0.0)


def facts(selection: Selection, frame: pd.DataFrame) -> dict[str, Any]:
    """What the macros in templates/captions.txt are told."""
    stored = selection.stored
    shown = selection.part(sorted(set(frame["cell"])))
    measures = list(frame["measure"].unique())
    levelled = [name for name in measures if stored.entry(name).setting == "level"]
    estimators = [name for name in frame["estimator"].unique() if name]
    subjects = [name for name in frame["parameter"].unique() if name]
    counts, missing = frame["count"][frame["count"] > 0], left_out(frame)
    compared = selection.reference if any(name in COMPARISONS for name in measures) else None
    # The worst entry over the parameters, an ellipsoid and a target may each rest on any parameter.
    is_plain = bool(subjects) and set(subjects) <= set(stored.parameters) - set(
        stored.study.get("targets") or {}
    )
    concerned = subjects if is_plain else selection.parameters
    return {
        "measures": measures,
        "of_estimates": any(
            stored.entry(name).subject == "parameter" or "joint" in name for name in measures
        ),
        "of_successes": [stored.entry(name).title for name in frame["measure"][missing > 0].unique()],
        "has_sigma": "sigma" in concerned,
        "bound": bound_facts(stored, shown.cells),
        "hypothesis": hypothesis(stored),
        "estimator": estimators[0] if len(estimators) == 1 else None,
        "subject": symbol(subjects[0]) if len(subjects) == 1 else None,
        "reference": None if compared is None else stored.estimators[compared],
        "level": stored.level if set(levelled) - set(OF_TESTS) else None,
        "size": stored.size if set(levelled) & set(OF_TESTS) else None,
        "fewest": int(counts.min()) if len(counts) else 0,
        "most": int(counts.max()) if len(counts) else 0,
        "left_out": float(missing.max()),
        "only_failures": bool((missing <= frame["failure_rate"] + 1e-9).all()),
        "starred": bool((missing >= STARRED).any()),
        "capped": MOST_REPLICATES if counts.max() > MOST_REPLICATES else None,
        "some_outside": bool(frame["outside"].any() and not frame["outside"].all()),
        "all_outside": bool(frame["outside"].all()),
        "pseudo_true": {
            symbol(name): symbols(text) for name, text in selection.pseudo_true.items() if name in concerned
        },
        "settings": shown.settings(),
    }


def bound_facts(stored: Stored, cells: list[int]) -> dict[str, bool]:
    """How the bound in these cells comes about, where it is not simply that of the data."""
    return {
        "other_noise": not stored.has(noise="stable")[cells].all(),
        "observed": not stored.has(observation="exact")[cells].all(),
        "from_loglik": bool(stored.own_model[cells].any()),
    }


def hypothesis(stored: Stored) -> str:
    """The study's `null_hypothesis`, such as "λ = 0 and y₀ = 0"."""
    stated = stored.null_hypothesis
    return listed([f"{symbol(name)} = {labels_of([value])[0]}" for name, value in stated.items()])


def caption(macro: str, selection: Selection, frame: pd.DataFrame, **more: Any) -> str:
    told = facts(selection, frame) | more
    return typeset_within(prose("captions", macro, told), told["settings"])


def with_true_settings(stored: Stored, claim: dict[str, Any]) -> dict[str, Any]:
    """A claim's record, in which each part holds fixed only the settings that apply, with their options."""
    parts = []
    for part in claim["parts"]:
        matches = stored.has()
        for name, value in part["fixed"].items():
            if name in stored.summary.variables and value is not None:
                matches &= (
                    stored[name] == value
                    if isinstance(value, str)
                    else np.isclose(stored[name], value, rtol=1e-5)
                )
        chosen = stored.chosen(
            stored.summary[["planned"]].isel(cell=np.flatnonzero(matches)) if matches.any() else None
        )
        applying = applicable(stored.summary, chosen.cells, chosen.uses_r)
        fixed = {
            name: in_full(chosen.declarations, name, value) if isinstance(value, str) else value
            for name, value in part["fixed"].items()
            if name in applying or (name == "start" and value != "fixed")
        }
        parts.append(part | {"fixed": fixed})
    return claim | {"parts": parts}
