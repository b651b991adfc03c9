"""Following a study through its planned looks: each judges the claims, and may ask for more replicates.

A look's decision follows from the replicates alone. It is kept, since judging them may take long.
"""

import json
import os
import shutil
from contextlib import suppress
from pathlib import Path

from stableou.study.run.steps import next_look, step_keys
from stableou.study.spec.design import Cell, Design
from stableou.study.store import workspace
from stableou.study.store.files import careful_interrupts, write_json
from stableou.study.store.needs import Needs, survey
from stableou.study.store.pool import pool
from stableou.study.store.results import REPLICATES, open_stored


def has_looks(design: Design) -> bool:
    """Whether a look may yet ask for more than this design does."""
    return design.look < design.study.get("looks", 1)


def reached(design: Design, folder: Path) -> tuple[Design, Needs]:
    """The design of the first look whose replicates are unfinished, or else of the last; and its needs."""
    while True:
        design = latest(design, folder)
        needs = survey(design, folder)
        if needs.missing or not has_looks(design) or _decision(design, folder).exists():
            return design, needs
        _look(design, needs, folder)


def latest(design: Design, folder: Path) -> Design:
    """The design after the looks that have been taken."""
    while has_looks(design):
        try:
            grown = json.loads(_decision(design, folder).read_text())
        except FileNotFoundError:
            break
        if grown is None:
            break
        design = design.model_copy(
            update={"cells": [*map(Cell.model_validate, grown["cells"])], "look": grown["look"]}
        )
    return design


def forget(folder: Path) -> None:
    """For when stored rows are replaced."""
    with suppress(FileNotFoundError):
        shutil.rmtree(folder / workspace.LOOKS)


def _decision(design: Design, folder: Path) -> Path:
    return folder / workspace.LOOKS / f"{step_keys(design)['pool']}.json"


@careful_interrupts()
def _look(design: Design, needs: Needs, folder: Path) -> None:
    scratch = folder / workspace.LOOKS / f"pooled-{os.getpid()}"
    try:
        pool(design, needs, folder, scratch / REPLICATES)
        with open_stored(scratch / REPLICATES) as replicates:
            grown = next_look(design, replicates)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    write_json(_decision(design, folder), grown and grown.model_dump(include={"cells", "look"}))
