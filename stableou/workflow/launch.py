"""What the Snakemake rules ask of a study: its parts, their resources, and the later steps' settings."""

import atexit
import shlex
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from stableou.base.errors import InputError
from stableou.base.progress import show
from stableou.base.text import counted
from stableou.study.run.parts import Machine, Part, Plan, read_part
from stableou.study.spec.loading import BUNDLE, Source, default_folder, find_study, load_study
from stableou.study.store import workspace
from stableou.study.store.blocks import part_file
from stableou.study.store.files import digest
from stableou.workflow.resources import JobRequest, record_file, slurm_limit

if TYPE_CHECKING:
    from snakemake.checkpoints import Checkpoint
    from snakemake.iocontainers import Wildcards
    from snakemake.workflow import Workflow

    from stableou.study.run.driver import Driver

# The keys of Snakemake's config that are ours. Any other must be a key of a study.
_SLURM = ("slurm_account", "slurm_partition")
_SETTINGS = ("study", "out", "retry_failed", *_SLURM)
# The pause before a job is sent again. It doubles with each attempt.
_PAUSE_SECONDS = 10


def snakefile() -> Path:
    """The workflow, for Snakemake's `module`. Its config takes `study`, `out` and any key of a study.

    Example:
        >>> so.snakefile().name
        'study.smk'
    """
    return BUNDLE / "workflow" / "study.smk"


def environment(wildcards: object) -> str | None:
    """Return the conda environment that Snakemake itself runs in, if any. Every step runs there."""
    return sys.prefix if Path(sys.prefix, "conda-meta").is_dir() else None


def python(wildcards: object, output: object) -> str:
    """Return the interpreter. Snakemake reruns no job for a change in a parameter that takes `output`."""
    return sys.executable


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


class Launch:
    """One run of a study by Snakemake. From when its files are first asked for, it holds the folder.

    A job on a cluster reads the workflow too, but lays out no study: it asks only for its own resources.
    """

    def __init__(
        self, config: Mapping[str, Any], workflow: "Workflow", configfiles: Sequence[Path] = ()
    ) -> None:
        self._workflow, self._is_main = workflow, workflow.is_main_process
        study, overrides = _chosen_study(config, configfiles)
        for key in overrides.keys() & workflow.config_settings.config.keys():
            overrides[key] = _typed(overrides[key])
        self._name = study or "the study in the config"
        self.out = Path(str(config.get("out", default_folder(study or "untitled")))).expanduser()
        self.slurm = {key: str(config[key]) for key in _SLURM if config.get(key)}
        with _plain_errors():
            self._retry_failed = _switch(config.get("retry_failed", False))
            if set("{}") & set(str(self.out)):
                raise InputError(f"Snakemake would take the braces in {self.out} for a wildcard.")
            self._source = _loaded(study, overrides) if self._is_main else None
        self.has_claims = bool(self._source and self._source.study.claims)
        self._stages: dict[str, Plan] = {}
        self._requests: dict[str, list[JobRequest]] = {}
        # The attempt before which we last paused, and when.
        self._paused_for, self._paused_at = 0, 0.0

    def settings(self, step: str) -> Callable[["Wildcards"], list[Path]]:
        """Return the input function for the file from which this step reads the study."""

        def file(wildcards: "Wildcards") -> list[Path]:
            if not self._is_main:
                return []
            driver, _ = self._start
            with _plain_errors():
                if step not in driver.keys:
                    raise InputError(f"{self._name} has no claims to judge.")
            return [self.out / driver.settings_of(step)]

        return file

    def parts(self, checkpoint: "Checkpoint") -> list[Path]:
        """Return the parts of the last stage. Snakemake asks again after each run of the checkpoint."""
        if not self._is_main:
            return []
        _, plan = self._start
        while not plan.is_final:
            self._stages[stage := digest(plan.parts)] = plan
            plan = Plan.read(Path(checkpoint.get(stage=stage).output[0]))
        return self._files(plan)

    def parts_of_stage(self, wildcards: "Wildcards") -> list[Path]:
        return self._files(self._stages[wildcards.stage]) if self._is_main else []

    def figures_and_tables(self, wildcards: "Wildcards") -> list[str]:
        """Return the files for `--report`. They are no rule's output, as only drawing tells their names."""
        from snakemake.io import report

        if self._workflow.executor_plugin is not None:
            return []
        kinds = {"Figures": "figures/*.png", "Tables": "tables/*.csv"}
        return [
            report(str(file), category=category, labels={"name": file.stem})
            for category, pattern in kinds.items()
            for file in sorted(self.out.glob(pattern))
            if not set("{}") & set(file.name)
        ]

    def threads(self, wildcards: "Wildcards") -> int:
        return self._part(wildcards.part).cores

    def priority(self, wildcards: "Wildcards") -> int:
        """Rank a part by its time. The longest start first, so that the cores finish together."""
        return round(self._part(wildcards.part).seconds)

    def local_cores(self, wildcards: "Wildcards") -> int:
        return 1 if not self._is_main or self._machine.is_cluster else self._machine.cores

    def megabytes(self, wildcards: "Wildcards", attempt: int) -> int:
        return int(self._request(wildcards.part, attempt).megabytes)

    def minutes(self, wildcards: "Wildcards", attempt: int) -> int:
        return int(self._request(wildcards.part, attempt).minutes)

    def machine_json(self, wildcards: "Wildcards") -> str:
        return self._machine.model_dump_json()

    @cached_property
    def _start(self) -> tuple["Driver", Plan]:
        """The driver and its first plan. They wait for the executor, which is chosen after the rules."""
        from snakemake.logging import logger

        from stableou.study.plan.expand import design_of
        from stableou.study.run.driver import Driver

        workflow, folder = self._workflow, self.out.resolve()
        is_dry = workflow.executor_plugin is None or workflow.dryrun or workflow.touch
        with _plain_errors():
            assert self._source is not None
            driver = Driver(design_of(self._source), folder, progress=show)
            cells = counted(len(driver.design.cells), "cell")
            logger.info(
                f"Study: {self._name}, with {cells} and the seed {self._source.study.seed}, in {folder}"
            )
            if is_dry:
                driver.probe(record=False)
            else:
                held = ExitStack()
                held.enter_context(driver.holding())
                atexit.register(held.close)
                shutil.rmtree(folder / workspace.STAGES, ignore_errors=True)
            plan = driver.plan(self._machine, self._retry_failed, is_dry)
            _tell_what_is_due(driver, plan)
        return driver, plan

    @cached_property
    def _machine(self) -> Machine:
        from stableou.study.run.sizes import allotted_cores

        resources = self._workflow.resource_settings
        if getattr(self._workflow.executor_settings, "array_jobs", None):
            raise InputError("--slurm-array-jobs would give every task the work of the first. Leave it out.")
        # In a dry run, only the limit on jobs tells that they would be submitted.
        if self._workflow.non_local_exec or (self._workflow.dryrun and resources.nodes not in (None, 1)):
            return Machine(is_cluster=True, most_minutes=self._limit.job_minutes)
        return Machine(cores=resources.cores if isinstance(resources.cores, int) else allotted_cores())

    @cached_property
    def _limit(self) -> JobRequest:
        if not self._is_main or getattr(self._workflow.executor_plugin, "name", "") != "slurm":
            return JobRequest()
        partition = self.slurm.get("slurm_partition")
        # Else the profile's. If that is a formula of the job, no partition matches and no limit applies.
        with suppress(KeyError, TypeError):
            default = self._workflow.resource_settings.default_resources["slurm_partition"]
            partition = partition or str(getattr(default, "raw", None)).strip("'\"")
        return slurm_limit(partition)

    def _files(self, plan: Plan) -> list[Path]:
        return [part_file(self.out, name) for name in plan.parts]

    def _part(self, name: str) -> Part:
        """Return the part. One whose tasks are gone is finished or in no plan, and its job ends at once."""
        try:
            return read_part(self.out, name)
        except InputError:
            return Part(name=name, tasks=[])

    def _request(self, name: str, attempt: int) -> JobRequest:
        if name not in self._requests:
            self._requests[name] = [JobRequest.first(self._part(name), self._limit)]
        requests = self._requests[name]
        while self._is_main and len(requests) < attempt:
            requests.append(requests[-1].after(record_file(self.out, name), requests[0], self._limit))
            # Jobs that fail together share one pause.
            if attempt > self._paused_for or time.monotonic() > self._paused_at + 60:
                time.sleep(_PAUSE_SECONDS * 2 ** min(attempt - 2, 4))
                self._paused_for, self._paused_at = attempt, time.monotonic()
        return requests[:attempt][-1]


def _tell_what_is_due(driver: "Driver", plan: Plan) -> None:
    """Write the settings of the steps that are due, and see that Snakemake will find them newest."""
    patterns = ("*.nc", "*.json", "*.html", f"{workspace.PARTS}/*.nc", f"{workspace.SETTINGS}/*.json")
    times = {}
    for pattern in patterns:
        for file in driver.folder.glob(pattern):
            # A dry run does not hold the folder.
            with suppress(FileNotFoundError):
                times[file] = file.stat().st_mtime
    due = ["pool"] if plan.new else driver.due()
    driver.write_settings(due)
    if not due:
        return
    # The file system's clock may not be this machine's.
    now = (driver.folder / driver.settings_of(due[0])).stat().st_mtime
    if ahead := [file for file, written in times.items() if written > now]:
        raise InputError(
            f"{ahead[0]} is dated in the future, so Snakemake would take it to be up to date. Mend the dates "
            f"with: find {shlex.quote(str(driver.folder))} -type f -exec touch {{}} +"
        )


def _chosen_study(
    config: Mapping[str, Any], configfiles: Sequence[Path]
) -> tuple[str | None, dict[str, Any]]:
    """Return a study's name or file, unless the config holds it whole; and the keys that override it."""
    overrides = {key: value for key, value in config.items() if key not in _SETTINGS}
    if "study" in config:
        return str(config["study"]), overrides
    if configfiles:
        from snakemake.common.configfile import load_configfile

        # We read the file again: Snakemake's YAML takes NO for false, and keeps no line numbers for errors.
        in_file = load_configfile(configfiles[0])
        changed = {
            key: value for key, value in overrides.items() if key not in in_file or in_file[key] != value
        }
        return str(configfiles[0]), changed
    if overrides.keys() & {"grid", "extends"}:
        return None, overrides
    return "quick", overrides


def _typed(value: object) -> object:
    """Restore the numbers and booleans that `--config` leaves as text within a list or a mapping."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, str) and " " not in value:
        with suppress(YAMLError, ValueError):
            scalar = YAML(typ="safe", pure=True).load(value)
            if isinstance(scalar, bool | int | float) or value == "null":
                return scalar
    return value


def _loaded(study: str | None, overrides: dict[str, Any]) -> Source:
    if study is None:
        return load_study(overrides)
    source = load_study(study)
    if overrides:
        keys = {"title": source.study.title, **overrides, "extends": str(find_study(study).resolve())}
        return load_study(keys, source.folder)
    return source


def _switch(value: object) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"retry_failed must be true or false, not {value!r}.")
    return str(value).lower() == "true"
