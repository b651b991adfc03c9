"""What a Snakemake rule runs: one step of a study, or one of its jobs."""

import os
import sys
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.processes import one_thread_each
from stableou.cli.progress import show


def draw(folder: Path, cores: int = 1) -> None:
    from stableou.report.study.page import write_report

    write_report(folder, cores)


def take(step: str, folder: Path, key: str, cores: int = 1) -> None:
    """`key` is the job's name, or the step's key when the run began."""
    from stableou.study.run.driver import Driver, logged, simulate
    from stableou.study.run.requests import recorded
    from stableou.study.run.tasks import Job
    from stableou.study.store.workspace import RUNS, stored_design

    if step == "simulate":
        with logged(folder / "logs" / f"simulate-{key}.log", cores):
            job = Job.read(folder / RUNS / f"{key}.json")
            with recorded(folder / RUNS / f"{key}.record"):
                simulate(job, folder, cores, show)
        return
    driver = Driver(stored_design(folder), folder, draw, show)
    # Else the stamp would vouch for results that are not its own.
    if driver.keys.get(step) != key:
        raise InputError(
            f"Another run has taken over {folder}, or stableou has changed, since this run began. "
            "Run the study again."
        )
    driver.take(step)


def main() -> None:
    (step, folder, key, cores), parent = sys.argv[1:], os.getppid()
    one_thread_each()
    from stableou.study.isolation.supervisor import exit_with

    exit_with(parent)
    try:
        take(step, Path(folder).resolve(), key, int(cores))
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
