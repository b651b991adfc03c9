"""Running a study in this process, without a report."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Driver
from stableou.study.spec.loading import load_study
from stableou.study.store.results import Results


def run_in_process(study: str | Path | Mapping[str, Any], out: str | Path, cores: int = 1) -> Results:
    """The numbers that `stableou run` gives. A mapping's plug-ins are found from the working directory."""
    Driver(design_of(load_study(study)), Path(out)).run(cores)
    return Results(Path(out))
