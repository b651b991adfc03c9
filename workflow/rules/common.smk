import sys
from contextlib import contextmanager, nullcontext
from itertools import count
from pathlib import Path

from snakemake.settings.enums import RerunTrigger

from stableou.base.errors import InputError
from stableou.study import launch
from stableou.study.bundle import default_folder
from stableou.study.workspace import RUNS, STAMPS, STEPS

STUDY = str(config.get("study", "quick"))
FOLDER = Path(workflow.workdir_init, config.get("out") or default_folder(STUDY))
# Every step runs in the environment that Snakemake itself runs in.
ENVIRONMENT = sys.prefix


@contextmanager
def plain_errors():
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


# A job on a cluster reads this file too, and is given its plan.
with plain_errors():
    RUN = launch.Launch(STUDY, FOLDER) if workflow.is_main_process else None


workdir: FOLDER


wildcard_constraints:
    job="[0-9a-f-]+",
    stage="[0-9]+",


def stamp_of(step):
    return str(RUN.stamps[step] if RUN else STAMPS / step)


def start_run():
    """Called while the jobs are gathered, for only then is the executor known."""
    dry = workflow.executor_plugin is None or workflow.dryrun or workflow.touch
    RUN.start(workflow.resource_settings.cores or 1, workflow.non_local_exec, dry)
    # Our lock ends with its process, our writes are atomic, and our stamps follow content. So
    # Snakemake's own records could only stop a rerun after a kill, or start a needless one.
    if workflow.execution_settings:
        workflow.execution_settings.keep_metadata = False
    workflow.dag.ignore_incomplete = True
    workflow.dag_settings.rerun_triggers = frozenset([RerunTrigger.MTIME])
    workflow.persistence.lock = nullcontext


def finished_blocks(wildcards):
    """The markers of all jobs. With a target error, a stage is planned when the one before has ended."""
    markers = []
    for stage in count():
        with plain_errors():
            if not RUN.started:
                start_run()
            jobs = RUN.markers(stage)
        markers += jobs
        if not jobs or not RUN.has_stages:
            return markers
        checkpoints.stage.get(run=RUN.name, stage=stage)
