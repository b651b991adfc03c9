"""The steps that follow the blocks, in order: each reads stored files, and replaces its own in one move."""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4

from stableou.base.files import replacing
from stableou.base.sources import fingerprint
from stableou.base.text import printable
from stableou.study.spec.design import Design
from stableou.study.spec.keys import Study
from stableou.study.store.files import digest, write_json, write_netcdf
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING, open_stored
from stableou.study.store.variables import experiment

_MOST_WARNINGS = 20


@dataclass(frozen=True)
class StudyStep:
    """`inputs` is all that its files depend on, beside the steps before it."""

    words: str
    files: tuple[str, ...]
    inputs: Callable[[Design], list[Any]]


def _pool_inputs(design: Design) -> list[Any]:
    work = design.model_dump(include={"cells", "estimators", "grids"})
    return [work, experiment(design), list(design.estimators), fingerprint("stableou.study.store.pool")]


def _draw_inputs(design: Design) -> list[Any]:
    templates = sorted((Path(__file__).parents[2] / "report").glob("**/templates/*"))
    code = [fingerprint("stableou.report.study.page"), *(file.read_text("utf-8") for file in templates)]
    return [*(design.study[key] for key in ("title", "description", "report")), code]


STEPS = {
    "pool": StudyStep("Pooling the blocks", (REPLICATES, TIMING), _pool_inputs),
    "summarise": StudyStep(
        "Computing the measures",
        (SUMMARY,),
        lambda design: [design.study["levels"], fingerprint("stableou.study.measures")],
    ),
    "judge": StudyStep(
        "Judging the claims",
        (CLAIMS,),
        lambda design: [design.study["claims"], fingerprint("stableou.study.claims.judge")],
    ),
    "draw": StudyStep(
        "Drawing the report", ("report.html", STUDY, "methods.*", "figures/*", "tables/*"), _draw_inputs
    ),
}


def step_keys(design: Design) -> dict[str, str]:
    """For each step that the study needs, a name for all that its files depend on."""
    key, keys = "", {}
    for name, step in STEPS.items():
        if name != "judge" or design.study["claims"]:
            key = keys[name] = digest(key, step.inputs(design))
    return keys


def write_summary(design: Design, folder: Path) -> None:
    from stableou.study.measures import summarise

    # Each chunk is read once, and the default cache would hold 64 MB of every variable.
    netCDF4.set_chunk_cache(2**22)
    with open_stored(folder / REPLICATES) as replicates:
        summary = summarise(replicates, design.study["levels"]).load().drop_encoding()
        study = json.loads(replicates.attrs["study"]) | {"levels": design.study["levels"]}
        summary.attrs = replicates.attrs | summary.attrs | {"study": json.dumps(study)}
    with replacing(folder / SUMMARY) as temporary:
        write_netcdf(summary, temporary)
    _warn(json.loads(summary.attrs.get("notices", "[]")))


def write_claims(design: Design, folder: Path) -> None:
    from stableou.study.claims.judge import judge, surprises

    with open_stored(folder / REPLICATES) as replicates:
        verdicts = judge(Study.model_validate(design.study).claims, replicates)
    write_json(folder / CLAIMS, verdicts, indent=1)
    _warn(surprises(verdicts))


def _warn(sentences: list[str]) -> None:
    for sentence in sentences[:_MOST_WARNINGS]:
        print(f"warning: {printable(sentence)}", file=sys.stderr)


def write_study(design: Design, folder: Path) -> None:
    """Record the study that the results now answer to, and drop the verdicts of an earlier one."""
    if not design.study["claims"]:
        (folder / CLAIMS).unlink(missing_ok=True)
    write_json(folder / STUDY, design.study, indent=1)
