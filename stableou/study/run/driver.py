"""The steps of a study in its folder: which are due, and taking them.

`Driver.run` is a loop over the steps in this process. Snakemake's rules take the same steps, one in each job,
so the estimators are imported only by the steps that need them.
"""

import json
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.files import is_writable, replacing, write_bytes
from stableou.base.progress import Progress, warner, warnings_only
from stableou.base.text import counted
from stableou.estimators.status import Status
from stableou.study.run import steps
from stableou.study.run.parts import Machine, Part, Plan, covers, cut, read_part, task_file
from stableou.study.run.steps import STEPS
from stableou.study.spec.design import Design
from stableou.study.store import workspace
from stableou.study.store.blocks import PendingRange, discard_damaged, open_stores, part_file, stored_versions
from stableou.study.store.files import careful_interrupts, digest, write_json
from stableou.study.store.needs import has_targets
from stableou.study.store.pool import pool
from stableou.study.store.provenance import provenance
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING
from stableou.study.store.retries import failed_ranges, take_over


class Driver:
    """A study and its results folder.

    Args:
        draw: writes the report into a folder of results, on so many cores. With none, the report stays due.
    """

    def __init__(
        self,
        design: Design,
        folder: Path,
        draw: Callable[[Path, int], object] | None = None,
        progress: Progress = warnings_only,
    ) -> None:
        self.design, self.keys = design, steps.step_keys(design)
        self.folder, self.draw, self.progress = folder, draw, progress
        self._warn = warner(progress)
        self._is_probed = False

    def run(self, cores: int, retry_failed: bool = False) -> None:
        """Compute whatever is missing, on this machine."""
        if not retry_failed and not self.due() and not is_writable(self.folder):
            self.progress("The study is finished, and its folder is read-only. There is nothing to do.", None)
            return
        with self.holding():
            self.simulate(cores, retry_failed)
            self.write_settings()
            for step in self.due():
                self.take(step, cores if step == "draw" else 1)

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep other runs out of the folder, and record the design there."""
        from stableou.base.jit import keep_kernels_in

        keep_kernels_in(self.folder / workspace.KERNELS)
        with workspace.hold(self.folder):
            self.probe()
            workspace.begin(self.design, self.folder)
            yield

    def probe(self, record: bool = True) -> None:
        """Give new keys to the rows of each user's function that no longer gives the numbers that it gave."""
        from stableou.study.run.probe import probed

        if self._is_probed:
            return
        design = probed(self.design, self.folder, self._warn, record)
        if design is not self.design:
            self.design, self.keys = design, steps.step_keys(design)
        self._is_probed = True

    def simulate(self, cores: int, retry_failed: bool = False) -> None:
        """Plan and run parts, stage after stage, until no replicate is missing."""
        from stableou.study.run.worker import run_parts

        machine = Machine(cores=cores)
        plan = self.plan(machine, retry_failed)
        if not plan.new:
            self.progress("Every replicate is already computed.", None)
        while plan.new:
            run_parts(self.design, plan.new, self.folder, cores, self.progress)
            if plan.is_final:
                break
            done, plan = plan.new, self.plan(machine)
            if plan.new == done:
                raise InputError(f"The parts were written, but cannot be read from {self.folder}.")

    def plan(self, machine: Machine, retry_failed: bool = False, dry: bool = False) -> Plan:
        """Cut the missing work into parts, and store their tasks for the jobs to read."""
        if self.is_current("pool") and not retry_failed:
            return Plan(parts=workspace.pooled_parts(self.folder))
        if not dry:
            discard_damaged(self.folder, self.design.scenarios)
        design, needs = steps.take_looks(self.design, self.folder)
        missing = needs.missing
        if retry_failed:
            if missing and self.is_current("pool"):
                raise InputError(f"A retry needs the parts of {self.folder}, and some were deleted.")
            missing = missing + failed_ranges(design, needs, self.folder)
        if not missing:
            return Plan(parts=sorted(needs.parts))
        paths = sum(round(pending.rows * pending.share) for pending in missing)
        self.progress(f"To do: {paths:,} paths.", None)
        new = [part.name for part in self._parts(design, missing, machine, dry)]
        if not dry:
            self._unstamp_from("pool")
            if retry_failed:
                workspace.forget_looks(self.folder)
        is_staged = steps.has_looks_left(design) or has_targets(design)
        return Plan(parts=sorted({*needs.parts, *new}), new=new, is_final=not is_staged)

    def due(self) -> list[str]:
        """Return the first step whose files are missing, altered or out of date, and all that follow it."""
        names = list(self.keys)
        for place, name in enumerate(names):
            if not self.is_current(name):
                return names[place:]
        return []

    def is_current(self, step: str) -> bool:
        return workspace.is_current(self.folder, step, self.keys[step])

    def settings_of(self, step: str) -> Path:
        """Return the file, relative to the folder, from which the step's job reads the study."""
        return workspace.SETTINGS / f"{step}-{self.keys[step]}.json"

    def write_settings(self, also_due: Sequence[str] = ()) -> None:
        """Write the settings of each step that is due. Being newer than its results, they tell Snakemake."""
        due = {*self.due(), *also_due}
        # Snakemake would pass over a newer file with the same content.
        content = json.dumps(self.design.model_dump() | {"due_since": time.time()}).encode()
        for step in self.keys:
            file = self.folder / self.settings_of(step)
            if step in due or not file.exists():
                write_bytes(file, content, durable=False)

    def take(self, step: str, cores: int = 1, runner: dict[str, str] | None = None) -> None:
        """Take one step. `runner` says, for the report, what has run the study if this process has not."""
        # The parts may have been deleted to free their space.
        if step == "pool" and self.is_current(step) and steps.take_looks(self.design, self.folder)[1].missing:
            return
        with workspace.logged(self.folder / "logs" / f"{step}.log", cores):
            self._unstamp_from(step)
            if step == "pool":
                write_json(self.folder / workspace.RUN_RECORD, runner or {"runner": "python"})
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
                if probed(unprobed, other, lambda text: None, record=False).cells != self.design.cells:
                    raise InputError(f"Your functions gave other numbers in {other}, so it cannot be merged.")
                if not any(store.blocks for store in stores.values()):
                    raise InputError(
                        f"{other} holds no work for this study. A run must have kept its parts, and must "
                        "have the same seed, some of the same cells, and the same version of stableou."
                    )
            self._unstamp_from("pool")
            workspace.forget_looks(self.folder)
            attributes = provenance({}, self.design.study["seed"])
            for other, stores in sources.items():
                count = 0
                for scenario, ours in open_stores(self.folder, stores).items():
                    theirs = stores[scenario]
                    held = filter(theirs.holds, self.design.products)
                    count += max((take_over(ours, theirs, key, attributes) for key in held), default=0)
                self.progress(f"Merged {counted(count, 'path')} from {other}.", None)

    def report_so_far(self) -> Path:
        """Write the results that there are to a folder of their own, with their report, and return it."""
        results = [REPLICATES, SUMMARY, STUDY]
        if self.design.study["claims"]:
            results.append(CLAIMS)
        is_whole = all((self.folder / name).is_file() for name in results)
        target = self.folder / workspace.PARTIAL
        with workspace.hold(target):
            if is_whole and workspace.is_finished(self.folder):
                # Another version finished it. To pool and judge again would give this version's numbers.
                for name in (*results, TIMING, workspace.RUN_RECORD):
                    if (self.folder / name).is_file():
                        with replacing(target / name) as temporary:
                            shutil.copyfile(self.folder / name, temporary)
                if self.draw:
                    self.draw(target, 1)
            else:
                for step in self.keys:
                    self._write(step, target)
        return target

    def _parts(self, design: Design, missing: list[PendingRange], machine: Machine, dry: bool) -> list[Part]:
        """Return the parts that an earlier run has cut and not finished, if they will do, or else new ones.

        A dry run deletes nothing. It does not hold the folder, so a real one may be at work there.
        """
        from stableou.study.run import trial

        settings = [design.study.get(key) for key in ("execution", "time_limit")]
        cut_for = digest(self.keys["pool"], settings, machine.model_dump())
        names = sorted(file.stem for file in (self.folder / workspace.TASKS).glob("*.json"))
        unfinished = [
            read_part(self.folder, name) for name in names if not part_file(self.folder, name).exists()
        ]
        earlier = [part for part in unfinished if part.cut_for == cut_for]
        if covers(earlier, missing):
            return earlier
        if not dry:
            for part in earlier:
                task_file(self.folder, part.name).unlink(missing_ok=True)
        costs = trial.trial_run(design, missing)
        self._refuse_broken(costs.broken, trial.product_names(design))
        parts = cut(design, missing, costs, machine, cut_for)
        for part in parts:
            if not dry:
                # Its replicates are missing, so a file that already has this name is of no use.
                part_file(self.folder, part.name).unlink(missing_ok=True)
            write_bytes(task_file(self.folder, part.name), part.model_dump_json().encode())
        return parts

    def _refuse_broken(self, broken: dict[str, tuple[Status, str]], names: dict[str, str]) -> None:
        """Refuse a function that raised, or gave an impossible result, on every trial path.

        Other failures get a warning, as does a function with stored rows, which works in some cells.
        """
        if not broken:
            return
        stores = open_stores(self.folder, self.design.scenarios).values()
        begun = {name for key, name in names.items() if any(store.holds(key) for store in stores)}
        for name, (status, text) in broken.items():
            problem = f"{name} failed on every trial path, with the status {status.label}"
            if status in (Status.RAISED, Status.IMPOSSIBLE) and name not in begun:
                raise InputError(f"{problem}, so the study was not run:\n{text}")
            self._warn(f"{problem}. To mend it first, stop the run now.\n{text}")

    @careful_interrupts()
    def _write(self, step: str, target: Path, cores: int = 1) -> None:
        """Write a step's files into `target`: the results folder, or that of a partial report."""
        self.progress(STEPS[step].words, None)
        match step:
            case "pool":
                self._pool(target)
            case "summarise":
                steps.write_summary(self.design, target)
            case "judge":
                steps.write_claims(self.design, target)
            case "draw":
                steps.write_study(self.design, target)
                if self.draw:
                    self.draw(target, cores)

    def _pool(self, target: Path) -> None:
        design, needs = steps.take_looks(self.design, self.folder)
        is_partial = target != self.folder
        if needs.missing and not is_partial:
            raise InputError(f"Some parts in {target.resolve()} are missing. Run the study again.")
        # The run that a partial report shows may be another release's.
        versions = stored_versions(self.folder, design.scenarios) if is_partial else None
        for warning in pool(design, needs, self.folder, target / REPLICATES, versions):
            self._warn(warning)
        if not is_partial:
            write_json(self.folder / workspace.POOLED, sorted(needs.parts))
            shutil.rmtree(self.folder / workspace.TASKS, ignore_errors=True)

    def _unstamp_from(self, step: str) -> None:
        """Mark this step, and all that follow it, as due."""
        names = list(STEPS)
        for later in reversed(names[names.index(step) :]):
            workspace.unstamp(self.folder, later)
