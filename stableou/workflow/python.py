"""`stableou run` for Python and notebooks."""

import os
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.base.progress import progress_shown, show
from stableou.results import StudyResults, open_study
from stableou.study.functions import is_own, plain_study
from stableou.study.plan.expand import design_of
from stableou.study.run.driver import Driver
from stableou.study.run.sizes import allotted_cores
from stableou.study.spec.loading import default_folder, load_study
from stableou.workflow.job import draw

# A run changes what its whole process shares: the modules, the path and the working directory.
_ONE_AT_A_TIME = threading.RLock()
_MOST_BYTES_HELD = 50e6


def run_study(
    study: Mapping[str, Any] | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    *,
    retry_failed: bool = False,
) -> StudyResults:
    """Run a study, or whatever is missing of it, and draw its report, as `stableou run` does.

    Args:
        study: a dict with the keys of a study file, a study file, or the name of a shipped study. In a dict,
            a function may stand wherever a file would have FILE.py:NAME.
        out: the results folder. By default it is `results/NAME`, after the file or the dict's `title`.
        cores: the cores to use; by default, all that are allotted.
        retry_failed: whether to call your functions again where they raised, crashed or hung.

    Example:
        >>> def rough_guess(path, rng):
        ...     return {"beta": so.fit(path, method="preliminary").params.beta}
        >>> study = {"replicates": 20, "estimators": ["mle", rough_guess], "grid": {"n": 256}}
        >>> results = so.run_study(study | {"report": {"figures": []}}, out="results/guess", cores=1)
        >>> results.summary["estimator"].values.tolist()
        ['mle', 'rough_guess']
    """
    if not isinstance(study, Mapping | str | os.PathLike):
        raise InputError(f"A study is a dict, a file or a shipped study's name, not {type(study).__name__}.")
    if not isinstance(out, str | os.PathLike | None):
        raise InputError(f"out must be the name of a folder, not {out!r:.60}.")
    if cores is not None and (isinstance(cores, bool) or not isinstance(cores, Integral) or cores < 1):
        raise InputError(f"cores must be a whole number from 1 on, or None for all, not {cores!r:.60}.")
    folder = _default_folder(study) if out is None else user_path(out)
    plain, snapshots = plain_study(study, folder) if isinstance(study, Mapping) else (os.fspath(study), [])
    source = load_study(plain)
    for snapshot in snapshots:
        snapshot.write(folder)
    with _ONE_AT_A_TIME, _own_modules_set_aside(), progress_shown("Running the study"):
        driver = Driver(design_of(source), folder.absolute(), draw, show)
        driver.run(int(cores or allotted_cores()), retry_failed)
        show(f"Report: {folder / 'report.html'}", None)
    return _loaded(open_study(folder.absolute()))


def _default_folder(study: Mapping[str, Any] | str | os.PathLike[str]) -> Path:
    if not isinstance(study, Mapping):
        return default_folder(os.fspath(study))
    words = re.findall(r"\w+", str(study.get("title") or "").lower())
    return default_folder("-".join(words)[:60] or "untitled")


def _loaded(results: StudyResults) -> StudyResults:
    """Read the results now, so that they stay what they are when another study is run in their folder."""
    results.claims, results.study  # noqa: B018
    for dataset in (results.summary, results.replicates, results.timing):
        if dataset.nbytes < _MOST_BYTES_HELD:
            dataset.load().close()
    return results


@contextmanager
def _own_modules_set_aside() -> Iterator[None]:
    """Hide the user's modules, so that a plug-in imports its helpers from files that may have changed."""
    aside = {name: module for name, module in list(sys.modules.items()) if is_own(module)}
    aside.pop("__main__", None)
    bytecode = sys.dont_write_bytecode
    for name in aside:
        del sys.modules[name]
    try:
        yield
    finally:
        sys.modules.update(aside)
        sys.dont_write_bytecode = bytecode
