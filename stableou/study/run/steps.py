"""The steps that follow the blocks, in order: each reads stored files, and replaces its own in one move."""

import json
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
from stableou.study.spec.design import Design
from stableou.study.spec.keys import Study
from stableou.study.store.files import digest, write_json, write_netcdf
from stableou.study.store.pool import experiment
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING, open_stored

if TYPE_CHECKING:
    from stableou.study.claims.evidence import Series

_MOST_WARNINGS = 20


@dataclass(frozen=True)
class StudyStep:
    """`inputs` is all that its files depend on, beside the steps before it."""

    words: str
    files: tuple[str, ...]
    inputs: Callable[[Design], list[Any]]


def _pool_inputs(design: Design) -> list[Any]:
    work = design.model_dump(include={"cells", "estimators", "grids"})
    # The code that checks a study's keys reaches the measures, and decides nothing that the design omits.
    code = fingerprint(
        "stableou.study.store.pool",
        skip=("stableou.study.spec.keys", "stableou.study.measures.*"),
        messages=False,
    )
    return [work, experiment(design), list(design.estimators), code]


def _summary_inputs(design: Design) -> list[Any]:
    own = {name: recipe.identity for name, recipe in design.measures.items()}
    asked = [design.study["levels"], design.study.get("quantiles"), design.null_cells, own]
    return [*asked, fingerprint("stableou.study.measures")]


def _draw_inputs(design: Design) -> list[Any]:
    templates = sorted((Path(__file__).parents[2] / "report").glob("**/templates/*"))
    code = [fingerprint("stableou.report.study.page"), *(file.read_text("utf-8") for file in templates)]
    return [*(design.study[key] for key in ("title", "description", "report")), code]


STEPS = {
    "pool": StudyStep("Pooling the parts", (REPLICATES, TIMING), _pool_inputs),
    "summarise": StudyStep(
        "Computing the measures",
        (SUMMARY,),
        _summary_inputs,
    ),
    "judge": StudyStep(
        "Judging the claims",
        (CLAIMS,),
        lambda design: [
            design.study["claims"],
            design.tables,
            fingerprint("stableou.study.claims.judge"),
        ],
    ),
    "draw": StudyStep(
        "Drawing the report", ("report.html", STUDY, "methods.*", "figures/*", "tables/*"), _draw_inputs
    ),
}


def step_keys(design: Design) -> dict[str, str]:
    """For each step that the study needs, a name for all that its files depend on."""
    key, keys = "", {}
    if design.study.get("looks", 1) > 1:
        # The claims then decide how many replicates there are.
        key = digest([STEPS[name].inputs(design) for name in ("summarise", "judge")])
    for name, step in STEPS.items():
        if name != "judge" or design.study["claims"]:
            key = keys[name] = digest(key, step.inputs(design))
    return keys


def summary_of(design: Design, replicates: xr.Dataset) -> xr.Dataset:
    from stableou.study.measures import summarise
    from stableou.study.plan.measuring import catalogue_of

    return summarise(
        replicates, design.study["levels"], design.study.get("quantiles", []), catalogue_of(design)
    )


def verdicts_of(design: Design, replicates: xr.Dataset) -> list[dict[str, Any]]:
    return _judged(design, replicates)[0]


def next_look(design: Design, replicates: xr.Dataset) -> Design | None:
    """Return the design with more replicates where a claim is undecided, unless the last look is taken."""
    from stableou.study.claims.judge import grown

    if design.look >= design.study.get("looks", 1):
        return None
    return grown(design, _judged(design, replicates)[1])


def _judged(design: Design, replicates: xr.Dataset) -> tuple[list[dict[str, Any]], list["Series"]]:
    """Return the verdicts, and the series that are undecided."""
    from stableou.study.claims.judge import Judge
    from stableou.study.plan.measuring import catalogue_of

    study = Study.model_validate(design.study)
    judge = Judge(replicates, catalogue_of(design), study.looks, design.tables)
    return [judge.claim(claim) for claim in study.claims], judge.undecided


def write_summary(design: Design, folder: Path) -> None:
    # Each chunk is read once, and the default cache would hold 64 MB of every variable.
    netCDF4.set_chunk_cache(2**22)
    with open_stored(folder / REPLICATES) as replicates:
        summary = summary_of(design, replicates).load().drop_encoding()
        study = json.loads(replicates.attrs["study"]) | {"levels": design.study["levels"]}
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


def _warn(sentences: list[str]) -> None:
    for sentence in sentences[:_MOST_WARNINGS]:
        print(f"warning: {printable(sentence)}", file=sys.stderr)


def write_study(design: Design, folder: Path) -> None:
    """Record the study that the results now answer to, and drop the verdicts of an earlier one."""
    if not design.study["claims"]:
        (folder / CLAIMS).unlink(missing_ok=True)
    write_json(folder / STUDY, design.study, indent=1)
