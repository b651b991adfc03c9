"""The steps of a study in its folder: what is due, and doing it.

`Driver.run` is a loop over them in this process. Snakemake's rules take the same steps, one in each job. So
the estimators are imported only where they are needed.
"""

import json
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.files import is_writable, replacing, write_bytes
from stableou.base.progress import Progress, warner, warnings_only
from stableou.base.text import counted
from stableou.estimators.status import Status
from stableou.study.run import looks, steps
from stableou.study.run.parts import Machine, Part, Plan, covers, cut, read_part
from stableou.study.run.steps import STEPS
from stableou.study.spec.design import Design
from stableou.study.spec.keys import Target
from stableou.study.store import workspace
from stableou.study.store.blocks import PendingRange, discard_damaged, open_stores
from stableou.study.store.files import careful_interrupts, digest, write_json
from stableou.study.store.pool import pool
from stableou.study.store.provenance import provenance
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING
from stableou.study.store.retries import failed_runs, take_over

_RUN_RECORD = "logs/run.json"


@dataclass
class Driver:
    """`draw` writes the report into a folder of results, on so many cores. With none, it stays due."""

    design: Design
    folder: Path
    draw: Callable[[Path, int], object] | None = None
    progress: Progress = warnings_only
    _is_probed: bool = False

    @cached_property
    def keys(self) -> dict[str, str]:
        return steps.step_keys(self.design)

    def run(self, cores: int, retry_failed: bool = False) -> None:
        """Compute whatever is missing, on this machine."""
        from stableou.study.run.worker import run_parts

        if not retry_failed and not self.due() and not is_writable(self.folder):
            self.progress("The study is finished, and its folder is read-only. There is nothing to do.", None)
            return
        with self.holding():
            plan = self.plan(machine := Machine(cores=cores), retry_failed)
            if not plan.new:
                self.progress("Every replicate is already computed.", None)
            while plan.new:
                run_parts(self.design, plan.new, self.folder, cores, self.progress)
                if plan.is_final:
                    break
                done, plan = plan.new, self.plan(machine)
                if plan.new == done:
                    raise InputError(f"The parts were written, but cannot be read from {self.folder}.")
            self.declare()
            for step in self.due():
                self.take(step, cores if step == "draw" else 1)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep other runs out of the folder, and record the design there."""
        from stableou.base.jit import keep_kernels_in

        keep_kernels_in(self.folder / workspace.WORK / "kernels")
        with workspace.hold(self.folder):
            self.probe()
            workspace.begin(self.design, self.folder)
            yield

    def probe(self, record: bool = True) -> None:
        """Give new keys to the rows of each user's function that no longer gives the numbers that it gave."""
        from stableou.study.run.probe import probed

        if not self._is_probed:
            self.design, self._is_probed = (
                probed(self.design, self.folder, warner(self.progress), record),
                True,
            )
            vars(self).pop("keys", None)

    def plan(self, machine: Machine, retry_failed: bool = False, dry: bool = False) -> Plan:
        """Cut the work that is missing into parts, and store their tasks for the jobs to read."""
        if self.is_current("pool") and not retry_failed:
            return Plan(parts=workspace.pooled_parts(self.folder))
        if not dry:
            discard_damaged(self.folder, self.design.scenarios)
        design, needs = looks.reached(self.design, self.folder)
        runs = needs.missing
        if retry_failed:
            if runs and self.is_current("pool"):
                raise InputError(f"A retry needs the parts of {self.folder}, and some were deleted.")
            runs = runs + failed_runs(design, needs, self.folder)
        if not runs:
            return Plan(parts=sorted(needs.parts))
        self.progress(f"To do: {sum(round(run.rows * run.share) for run in runs):,} paths.", None)
        new = [part.name for part in self._parts(design, runs, machine, dry)]
        if not dry:
            self._unstamp("pool")
            if retry_failed:
                looks.forget(self.folder)
        asked = (request.replicates for cell in design.cells for request in cell.requests)
        is_staged = looks.has_looks(design) or any(isinstance(each, Target) for each in asked)
        return Plan(parts=sorted({*needs.parts, *new}), new=new, is_final=not is_staged)

    def due(self) -> list[str]:
        """The first step whose files are missing, altered or out of date, and all that follow it."""
        names = list(self.keys)
        return next((names[place:] for place, name in enumerate(names) if not self.is_current(name)), [])

    def is_current(self, step: str) -> bool:
        return workspace.is_current(self.folder, step, self.keys[step])

    def settings_of(self, step: str) -> Path:
        """The file, relative to the folder, from which the step's job reads the study."""
        return workspace.SETTINGS / f"{step}-{self.keys[step]}.json"

    def declare(self, also: Sequence[str] = ()) -> None:
        """Write the settings of each step that is due. Being newer than its results, they tell Snakemake."""
        due = {*self.due(), *also}
        # Snakemake would pass over a newer file with the same content.
        content = json.dumps(self.design.model_dump() | {"due_since": time.time()}).encode()
        for step in self.keys:
            file = self.folder / self.settings_of(step)
            if step in due or not file.exists():
                write_bytes(file, content, durable=False)

    def take(self, step: str, cores: int = 1, runner: dict[str, str] | None = None) -> None:
        """`runner` says, for the report's methods, what has run the study if this process has not."""
        # The parts may have been deleted to free their space.
        if step == "pool" and self.is_current(step) and looks.reached(self.design, self.folder)[1].missing:
            return
        with workspace.logged(self.folder / "logs" / f"{step}.log", cores):
            self._unstamp(step)
            if step == "pool":
                write_json(self.folder / _RUN_RECORD, runner or {"runner": "python"})
            self._write(step, self.folder, cores)
            if step == "draw":
                if self.draw is None:
                    return
                if (self.folder / workspace.PARTIAL / workspace.WORK).is_dir():
                    shutil.rmtree(self.folder / workspace.PARTIAL, ignore_errors=True)
            workspace.stamp(self.folder, step, self.keys[step], STEPS[step].files)
            for file in (self.folder / workspace.SETTINGS).glob(f"{step}-*.json"):
                if file.name != self.settings_of(step).name:
                    file.unlink(missing_ok=True)

    def merge(self, others: Sequence[Path]) -> None:
        """Take over what runs in other folders have computed for this study. An answer beats a failure."""
        from stableou.study.run.probe import probed

        unprobed = self.design
        with self.holding():
            sources = {other: open_stores(other, self.design.scenarios) for other in others}
            for other, stores in sources.items():
                theirs = probed(unprobed, other, lambda text: None, record=False)
                if theirs.cells != self.design.cells:
                    raise InputError(f"Your functions gave other numbers in {other}, so it cannot be merged.")
                if not any(store.blocks for store in stores.values()):
                    raise InputError(
                        f"{other} holds no work for this study. A run must have kept its parts, and must "
                        "have the same seed, some of the same cells, and the same version of stableou."
                    )
            self._unstamp("pool")
            looks.forget(self.folder)
            for other, stores in sources.items():
                attributes, count = provenance({}, self.design.study["seed"]), 0
                for key, store in open_stores(self.folder, stores).items():
                    held = [each for each in self.design.products if stores[key].holds(each)]
                    count += max(
                        (take_over(store, stores[key], each, attributes) for each in held), default=0
                    )
                self.progress(f"Merged {counted(count, 'path')} from {other}.", None)

    def report_so_far(self) -> Path:
        """Write the results that there are to a folder of their own, with their report, and return it."""
        stored = [REPLICATES, SUMMARY, STUDY, *([CLAIMS] if self.design.study["claims"] else [])]
        is_whole = all((self.folder / name).is_file() for name in stored)
        with workspace.hold(target := self.folder / workspace.PARTIAL):
            if not (is_whole and workspace.is_finished(self.folder)):
                for step in self.keys:
                    self._write(step, target)
                return target
            # Pooled and judged again, another version's results would pass for this one's.
            for name in (*stored, TIMING, _RUN_RECORD):
                if (self.folder / name).is_file():
                    with replacing(target / name) as temporary:
                        shutil.copyfile(self.folder / name, temporary)
            if self.draw:
                self.draw(target, 1)
        return target

    def _parts(self, design: Design, runs: list[PendingRange], machine: Machine, dry: bool) -> list[Part]:
        """Those that an earlier run has cut and not finished, if they will do, or else new ones.

        A dry run deletes nothing. It does not hold the folder, so a real one may be at work there.
        """
        from stableou.study.run import trial

        settings = [design.study.get(key) for key in ("execution", "time_limit")]
        cut_for = digest(self.keys["pool"], settings, machine.model_dump())
        names = sorted(file.stem for file in (self.folder / workspace.TASKS).glob("*.json"))
        unfinished = [read_part(self.folder, name) for name in names if not self._is_stored(name)]
        parts = [part for part in unfinished if part.cut_for == cut_for]
        if covers(parts, runs):
            return parts
        if not dry:
            for part in parts:
                (self.folder / workspace.TASKS / f"{part.name}.json").unlink(missing_ok=True)
        cost = trial.trial_run(design, runs)
        self._refuse_broken(cost.broken, trial.product_names(design))
        parts = cut(design, runs, cost, machine, cut_for)
        for part in parts:
            if not dry:
                # It would hold none of what its name says.
                (self.folder / workspace.PARTS / f"{part.name}.nc").unlink(missing_ok=True)
            write_bytes(self.folder / workspace.TASKS / f"{part.name}.json", part.model_dump_json().encode())
        return parts

    def _is_stored(self, part: str) -> bool:
        return (self.folder / workspace.PARTS / f"{part}.nc").exists()

    def _refuse_broken(self, broken: dict[str, tuple[Status, str]], names: dict[str, str]) -> None:
        """A function that has rows already may fail only in the cells that are left, which is a finding."""
        if not broken:
            return
        stores = open_stores(self.folder, self.design.scenarios).values()
        begun = {name for key, name in names.items() if any(store.holds(key) for store in stores)}
        for name, (status, text) in broken.items():
            problem = f"{name} failed on every trial path, with the status {status.label}"
            if status in (Status.RAISED, Status.IMPOSSIBLE) and name not in begun:
                raise InputError(f"{problem}, so the study was not run:\n{text}")
            warner(self.progress)(f"{problem}. To mend it first, stop the run now.\n{text}")

    @careful_interrupts()
    def _write(self, step: str, target: Path, cores: int = 1) -> None:
        self.progress(STEPS[step].words, None)
        match step:
            case "pool":
                design, needs = looks.reached(self.design, self.folder)
                if needs.missing and target == self.folder:
                    raise InputError(f"Some parts in {target.resolve()} are missing. Run the study again.")
                for warning in pool(design, needs, self.folder, target / REPLICATES):
                    warner(self.progress)(warning)
                write_json(target / workspace.POOLED, sorted(needs.parts))
                if target == self.folder:
                    shutil.rmtree(self.folder / workspace.TASKS, ignore_errors=True)
            case "summarise":
                steps.write_summary(looks.latest(self.design, self.folder), target)
            case "judge":
                steps.write_claims(looks.latest(self.design, self.folder), target)
            case "draw":
                steps.write_study(self.design, target)
                if self.draw:
                    self.draw(target, cores)

    def _unstamp(self, step: str) -> None:
        for later in reversed(list(STEPS)[list(STEPS).index(step) :]):
            workspace.unstamp(self.folder, later)
