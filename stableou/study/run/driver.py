"""The one driver of a study: what is due in its folder, and doing it.

`Driver.run` takes every step in this process. Snakemake's rules take the same steps one at a time.
"""

import shutil
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.jit import keep_kernels_in
from stableou.base.paths import is_writable
from stableou.base.text import counted
from stableou.study.run import steps
from stableou.study.run.jobs import local_job
from stableou.study.run.steps import STEPS
from stableou.study.run.tasks import Job
from stableou.study.run.worker import run_job
from stableou.study.spec.design import Design
from stableou.study.store import workspace
from stableou.study.store.blocks import BlockStore
from stableou.study.store.files import careful_interrupts
from stableou.study.store.needs import PendingRange
from stableou.study.store.pool import pool
from stableou.study.store.results import REPLICATES
from stableou.study.store.retries import failed_runs
from stableou.study.store.stages import survey

# Called with a line of news, or with the name of a long task and the share of it that is done.
Progress = Callable[[str, float | None], None]


def warnings_only(words: str, share: float | None) -> None:
    if words.startswith("warning:"):
        print(words, file=sys.stderr, flush=True)


def warner(progress: Progress) -> Callable[[str], None]:
    return lambda text: progress(f"warning: {text}", None)


@dataclass
class Driver:
    """`draw` writes the report into a folder of results, on so many cores. With none, it stays due."""

    design: Design
    folder: Path
    draw: Callable[[Path, int], object] | None = None
    progress: Progress = warnings_only

    @cached_property
    def keys(self) -> dict[str, str]:
        return steps.step_keys(self.design)

    def run(self, cores: int, retry_failed: bool = False) -> None:
        """Compute whatever is missing, on this machine."""
        if not retry_failed and not self.due() and not is_writable(self.folder):
            self.progress("The study is finished, and its folder is read-only. There is nothing to do.", None)
            return
        with self.holding():
            for runs in self.stages(retry_failed=retry_failed):
                job = local_job(self.design, runs, cores)
                with logged(self.folder / "logs" / "simulate.log", job.cores):
                    simulate(job, self.folder, cores, self.progress)
            for step in self.due():
                self.take(step, cores if step == "draw" else 1)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep other runs out of the folder, and record the design there."""
        keep_kernels_in(self.folder / workspace.WORK / "kernels")
        with workspace.hold(self.folder):
            workspace.begin(self.design, self.folder)
            yield

    def stages(self, dry: bool = False, retry_failed: bool = False) -> Iterator[list[PendingRange]]:
        """The missing work. With a target error more may follow, once the caller has done what it got."""
        runs = self._missing(repair=not dry)
        if retry_failed:
            runs += self._failed()
        if not runs and not dry:
            self.progress("Every replicate is already computed.", None)
        while runs:
            if not dry:
                self._unstamp("pool")
                self.progress(f"To do: {sum(round(run.rows * run.share) for run in runs):,} paths.", None)
            yield runs
            done, runs = runs, survey(self.design, self.folder).missing
            if runs == done:
                raise InputError(f"The jobs ended, but their blocks are not in {self.folder}. Is it shared?")

    def due(self) -> list[str]:
        """The first step whose files are missing, altered or out of date, and all that follow it."""
        names = list(self.keys)
        return next((names[place:] for place, name in enumerate(names) if not self._is_current(name)), [])

    def take(self, step: str, cores: int = 1) -> None:
        if step == "pool" and self.is_archived():
            return
        with logged(self.folder / "logs" / f"{step}.log", cores):
            self._unstamp(step)
            self._write(step, self.folder, cores)
            if step == "draw":
                if self.draw is None:
                    return
                if (self.folder / workspace.PARTIAL / workspace.WORK).is_dir():
                    shutil.rmtree(self.folder / workspace.PARTIAL, ignore_errors=True)
            workspace.stamp(self.folder, step, self.keys[step], STEPS[step].files)

    def merge(self, others: Sequence[Path]) -> None:
        """Take over the blocks that runs in other folders have computed for this study."""
        keys = list(self.design.scenarios)
        for other in others:
            if not any(BlockStore(other, key).blocks for key in keys):
                raise InputError(
                    f"{other} holds no block for this study. To be merged, a run must have kept its blocks, "
                    "and must have the same seed, some of the same cells, and the same version of stableou."
                )
        with self.holding():
            self._unstamp("pool")
            for other in others:
                count = sum(BlockStore(self.folder, key).take_from(BlockStore(other, key)) for key in keys)
                self.progress(f"Merged {counted(count, 'block')} from {other}.", None)

    def report_so_far(self) -> Path:
        """Write the results of the blocks that there are to a folder of their own, and return it."""
        with workspace.hold(target := self.folder / workspace.PARTIAL):
            for step in self.keys:
                self._write(step, target)
        return target

    def is_archived(self) -> bool:
        """Whether the blocks were deleted to free their space, and replicates.nc holds all that is asked."""
        return not any(self.folder.glob("blocks/*/*.nc")) and self._is_current("pool")

    @careful_interrupts()
    def _write(self, step: str, target: Path, cores: int = 1) -> None:
        self.progress(STEPS[step].words, None)
        match step:
            case "pool":
                needs = survey(self.design, self.folder)
                if needs.missing and target == self.folder:
                    raise InputError(f"Some blocks in {target.resolve()} are missing. Run the study again.")
                for warning in pool(self.design, needs, self.folder, target / REPLICATES):
                    warner(self.progress)(warning)
            case "summarise":
                steps.write_summary(self.design, target)
            case "judge":
                steps.write_claims(self.design, target)
            case "draw":
                steps.write_study(self.design, target)
                if self.draw:
                    self.draw(target, cores)

    def _missing(self, repair: bool) -> list[PendingRange]:
        if self.is_archived():
            return []
        # Checksums read every block, which a finished study is spared unless a damaged one shows.
        if self._is_current("pool"):
            with suppress(InputError):
                if not survey(self.design, self.folder).missing:
                    return []
        return survey(self.design, self.folder, repair).missing

    def _failed(self) -> list[PendingRange]:
        if self.is_archived():
            raise InputError(f"A retry needs the blocks of {self.folder}, and they were deleted.")
        return failed_runs(self.design, survey(self.design, self.folder, repair=True), self.folder)

    def _is_current(self, step: str) -> bool:
        return workspace.is_current(self.folder, step, self.keys[step])

    def _unstamp(self, step: str) -> None:
        for later in reversed(list(STEPS)[list(STEPS).index(step) :]):
            workspace.unstamp(self.folder, later)


def simulate(job: Job, folder: Path, cores: int, progress: Progress) -> None:
    done, total = 0.0, sum(task.seconds for task in job.tasks)
    progress("Simulating and fitting", 0.0)
    for count, task in enumerate(run_job(job, folder, cores, warner(progress)), 1):
        done += task.seconds
        progress("Simulating and fitting", 1.0 if count == len(job.tasks) else done / total)


@contextmanager
def logged(file: Path, cores: int = 1) -> Iterator[None]:
    """Note how long a step took, or how it failed."""
    started, text = time.monotonic(), "Interrupted.\n"
    try:
        yield
        text = f"{file.stem} took {time.monotonic() - started:.1f} s on {cores} core(s).\n"
    except Exception:
        text = traceback.format_exc()
        raise
    finally:
        with suppress(OSError):
            file.parent.mkdir(exist_ok=True)
            file.write_text(text, "utf-8", errors="backslashreplace")
