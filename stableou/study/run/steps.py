"""The steps that follow the parts, in order, and the planned looks that may come before them.

Each step reads stored files, and replaces its own in one move. Each look judges the claims, and may ask for
more replicates. Its decision follows from the replicates alone, and is kept, since judging may take long.
"""

import json
import os
import shutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import netCDF4
import xarray as xr

from stableou.base.files import replacing
from stableou.base.sources import fingerprint
from stableou.base.text import printable
from stableou.study.spec.design import Cell, Design
from stableou.study.spec.keys import Study
from stableou.study.store import workspace
from stableou.study.store.files import careful_interrupts, digest, write_json, write_netcdf
from stableou.study.store.needs import Needs, survey
from stableou.study.store.pool import experiment, pool
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING, open_stored

if TYPE_CHECKING:
    from stableou.study.claims.judge import Judge

# What the report writes, as patterns.
REPORT_FILES = ("report.html", "methods.*", "figures/*", "tables/*")
_MOST_WARNINGS = 20


@dataclass(frozen=True)
class Step:
    """A step of a study.

    Attributes:
        words: what the progress display says.
        files: the patterns of the files that it writes.
        inputs: returns all that those files depend on, beside the steps before it.
    """

    words: str
    files: tuple[str, ...]
    inputs: Callable[[Design], list[object]]


def _pool_inputs(design: Design) -> list[object]:
    work = design.model_dump(include={"cells", "estimators", "grids"})
    # These are reached only on the way to the design and its stages, and a new measure must not pool again.
    skipped = ("stableou.study.spec.keys", "stableou.study.measures.*")
    code = fingerprint("stableou.study.store.pool", skip=skipped, messages=False)
    return [work, experiment(design), list(design.estimators), code]


def _summary_inputs(design: Design) -> list[object]:
    users_measures = {name: recipe.identity for name, recipe in design.measures.items()}
    asked = [design.study["levels"], design.study.get("quantiles"), design.null_cells, users_measures]
    return [*asked, fingerprint("stableou.study.measures")]


def _judge_inputs(design: Design) -> list[object]:
    return [design.study["claims"], design.tables, fingerprint("stableou.study.claims.judge")]


def _draw_inputs(design: Design) -> list[object]:
    templates = sorted((Path(__file__).parents[2] / "report").glob("**/templates/*"))
    code = [fingerprint("stableou.report.study.page"), *(file.read_text("utf-8") for file in templates)]
    return [*map(design.study.get, ("title", "description", "report", "null_hypothesis")), code]


STEPS = {
    "pool": Step("Pooling the parts", (REPLICATES, TIMING), _pool_inputs),
    "summarise": Step("Computing the measures", (SUMMARY,), _summary_inputs),
    "judge": Step("Judging the claims", (CLAIMS,), _judge_inputs),
    "draw": Step("Drawing the report", (STUDY, *REPORT_FILES), _draw_inputs),
}


def step_keys(design: Design) -> dict[str, str]:
    """Return, for each step that the study needs, a name for all that its files depend on."""
    key, keys = "", {}
    if design.study.get("looks", 1) > 1:
        # The claims then decide how many replicates there are.
        key = digest(_summary_inputs(design), _judge_inputs(design))
    for name, step in STEPS.items():
        if name != "judge" or design.study["claims"]:
            key = keys[name] = digest(key, step.inputs(design))
    return keys


def write_summary(design: Design, folder: Path) -> None:
    from stableou.study.measures import summarise
    from stableou.study.plan.measuring import catalogue_of

    levels, quantiles = design.study["levels"], design.study.get("quantiles", [])
    # Each chunk is read once, and the default cache would hold 64 MB of every variable.
    netCDF4.set_chunk_cache(2**22)
    with open_stored(folder / REPLICATES) as replicates:
        summary = summarise(replicates, levels, quantiles, catalogue_of(design)).load().drop_encoding()
        study = json.loads(replicates.attrs["study"]) | {"levels": levels}
        summary.attrs = replicates.attrs | summary.attrs | {"study": json.dumps(study)}
    with replacing(folder / SUMMARY) as temporary:
        write_netcdf(summary, temporary)
    _warn(json.loads(summary.attrs.get("notices", "[]")))


def write_claims(design: Design, folder: Path) -> None:
    from stableou.study.claims.judge import surprises

    with open_stored(folder / REPLICATES) as replicates:
        verdicts = verdicts_of(design, replicates)
    write_json(folder / CLAIMS, verdicts, indent=1)
    _warn(surprises(verdicts))


def write_study(design: Design, folder: Path) -> None:
    """Record the study that the results now answer to, and drop the verdicts of an earlier one."""
    if not design.study["claims"]:
        (folder / CLAIMS).unlink(missing_ok=True)
    write_json(folder / STUDY, design.study, indent=1)


def verdicts_of(design: Design, replicates: xr.Dataset) -> list[dict[str, Any]]:
    return _judged(design, replicates)[0]


def _judged(design: Design, replicates: xr.Dataset) -> tuple[list[dict[str, Any]], "Judge"]:
    """Return the verdicts, and the judge, who knows the series that are undecided."""
    from stableou.study.claims.judge import Judge
    from stableou.study.plan.measuring import catalogue_of

    study = Study.model_validate(design.study)
    judge = Judge(replicates, catalogue_of(design), study.looks, design.tables)
    return [judge.claim(claim) for claim in study.claims], judge


def _warn(sentences: list[str]) -> None:
    for sentence in sentences[:_MOST_WARNINGS]:
        print(f"warning: {printable(sentence)}", file=sys.stderr)


def has_looks_left(design: Design) -> bool:
    """Whether a look may yet ask for more than this design does."""
    return design.look < design.study.get("looks", 1)


def take_looks(design: Design, folder: Path) -> tuple[Design, Needs]:
    """Take each look whose replicates are all stored. Return the design that is reached, and its needs."""
    while True:
        design = after_looks(design, folder)
        needs = survey(design, folder)
        if needs.missing or not has_looks_left(design) or _decision_file(design, folder).exists():
            return design, needs
        _look(design, needs, folder)


def after_looks(design: Design, folder: Path) -> Design:
    """Return the design after the looks that have been taken."""
    while has_looks_left(design):
        try:
            decision = json.loads(_decision_file(design, folder).read_text())
        except FileNotFoundError:
            break
        if decision is None:
            break
        cells = [Cell.model_validate(cell) for cell in decision["cells"]]
        design = design.model_copy(update={"cells": cells, "look": decision["look"]})
    return design


def _decision_file(design: Design, folder: Path) -> Path:
    return folder / workspace.LOOKS / f"{step_keys(design)['pool']}.json"


@careful_interrupts()
def _look(design: Design, needs: Needs, folder: Path) -> None:
    """Judge the claims, and record the cells of the next look, or null if every claim is decided."""
    from stableou.study.claims.judge import grown

    scratch = folder / workspace.LOOKS / f"pooled-{os.getpid()}"
    try:
        pool(design, needs, folder, scratch / REPLICATES)
        with open_stored(scratch / REPLICATES) as replicates:
            _, judge = _judged(design, replicates)
            following = grown(design, judge.undecided)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    decision = following.model_dump(include={"cells", "look"}) if following else None
    write_json(_decision_file(design, folder), decision)
