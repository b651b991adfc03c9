"""What a Snakemake rule runs: one part of a study, the plan of its next stage, or one of its later steps.

`python -m stableou.workflow.job STEP FILE ...`, where FILE is the part to write, or the step's settings.
"""

import gc
import os
import sys
from importlib.metadata import version
from pathlib import Path

from stableou.base.errors import InputError
from stableou.base.processes import exit_with, one_thread_each
from stableou.base.progress import show, warnings_only


def draw(folder: Path, cores: int = 1) -> None:
    from stableou.report.study.page import write_report

    write_report(folder, cores)


def simulate(part: Path, cores: int) -> None:
    if part.exists():
        print(f"{part.name} is kept: its name is a key of its code, seed and cells.", file=sys.stderr)
        return
    from stableou.study.run.worker import run_parts
    from stableou.study.store.workspace import stored_design
    from stableou.workflow.resources import record_file, recorded

    folder = part.parents[1]
    with recorded(record_file(folder, part.stem)):
        run_parts(stored_design(folder), [part.stem], folder, cores, warnings_only, f"simulate/{part.stem}")


def take(step: str, settings: Path, *arguments: str) -> None:
    from stableou.study.run.driver import Driver
    from stableou.study.run.parts import Machine
    from stableou.study.spec.design import Design
    from stableou.study.store.files import write_json
    from stableou.study.store.workspace import logged

    folder = settings.parents[2]
    driver = Driver(Design.read(settings), folder, draw, show)
    if step == "plan":
        output, machine = Path(arguments[0]), Machine.model_validate_json(arguments[1])
        with logged(folder / "logs" / f"plan-{output.stem.removeprefix('after-')}.log"):
            write_json(output, driver.plan(machine).model_dump())
    else:
        driver.take(step, int(arguments[0]), {"runner": "snakemake", "snakemake": version("snakemake")})


def main() -> None:
    step, file, *arguments = sys.argv[1:]
    exit_with(os.getppid())
    one_thread_each()
    # Loading the libraries makes half a million objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    try:
        if step == "simulate":
            simulate(Path(file).absolute(), int(arguments[0]))
        else:
            take(step, Path(file).absolute(), *arguments)
    except KeyboardInterrupt:
        sys.exit(130)
    except (InputError, OSError) as error:
        sys.exit(f"error: {error}")
    gc.freeze()


if __name__ == "__main__":
    main()
