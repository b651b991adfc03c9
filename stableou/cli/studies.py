"""The commands for studies: run, plan, report, replay and init."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stableou.base.errors import InputError
from stableou.base.processes import one_thread_each
from stableou.base.progress import progress_shown, show, warner
from stableou.workflow.job import draw

if TYPE_CHECKING:
    from stableou.study.spec.design import Design

StudyName = Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a shipped study's name.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The results folder of a run.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The results folder.  [default: results/STUDY]")
]


def run(
    study: StudyName,
    passed: Annotated[list[str] | None, typer.Argument(metavar="[-- SNAKEMAKE OPTIONS]", hidden=True)] = None,
    out: Out = None,
    cores: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The cores to use.  [default: all that are allotted]"),
    ] = None,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="slurm, or any Snakemake profile.")
    ] = None,
    account: Annotated[str | None, typer.Option(metavar="NAME", help="The Slurm account.")] = None,
    partition: Annotated[str | None, typer.Option(metavar="NAME", help="The Slurm partition.")] = None,
    retry_failed: Annotated[
        bool,
        typer.Option("--retry-failed", help="Call your functions again where they raised, crashed or hung."),
    ] = False,
    merge: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Take over the work of another run. May be repeated."),
    ] = None,
) -> None:
    """Run a study, or whatever is missing of it, and draw its report."""
    one_thread_each()
    from stableou.base.jit import keep_kernels_in
    from stableou.study.spec.loading import default_folder, find_study
    from stableou.study.store.workspace import DESIGN, KERNELS, stored_design
    from stableou.workflow.command import SnakemakeCall, usual_profile

    folder, profile = out or default_folder(study), profile or usual_profile()
    call = SnakemakeCall(
        find_study(study), folder, cores, profile, account, partition, passed or [], retry_failed
    )
    call.check()
    keep_kernels_in(folder / KERNELS)
    # Here, so that a bad study is refused before any folder is made.
    design = _design(study)
    from stableou.study.run.driver import Driver
    from stableou.study.run.sizes import allotted_cores

    driver = Driver(design, folder, draw, show)
    if merge:
        driver.merge(merge)
    if not call.is_needed:
        with progress_shown("Running the study"):
            driver.run(cores or allotted_cores(), retry_failed)
    elif not call.succeeds():
        print("The run stopped. What is finished is kept, and the same command goes on.", file=sys.stderr)
        raise typer.Exit(1)
    # The probe, or an option for Snakemake, may have changed the design.
    if (folder / DESIGN).is_file() and not Driver(stored_design(folder), folder).due():
        # Snakemake's own output, such as that of --dag, may be on its way to another program.
        print(f"Report: {folder / 'report.html'}", file=sys.stderr if passed else sys.stdout)


def _design(study: str) -> "Design":
    from stableou.study.spec.loading import load_study

    # Most mistakes are found before the numerical code is loaded.
    source = load_study(study)
    from stableou.study.plan.expand import design_of

    return design_of(source)


def plan(
    study: StudyName,
    out: Out = None,
    every_cell: Annotated[bool, typer.Option("--all", help="List every cell, however many.")] = False,
) -> None:
    """Check a study, and show its cells, its jobs and what it will cost.

    The time leaves out the figures, and the first compilation of the kernels.
    """
    one_thread_each()
    design = _design(study)
    from stableou.base.text import listing
    from stableou.cli.study_text import plan_text
    from stableou.study.run.budget import forecast
    from stableou.study.spec.loading import default_folder

    budget = forecast(design, out or default_folder(study), warner(show))
    print(plan_text(design, budget, every_cell))
    if budget.broken:
        raise InputError(f"{listing(budget.broken)} failed on every trial path, as shown above.")


def report(folder: Folder) -> None:
    """Draw the report of a run as far as it has got, even while it is running.

    It goes to DIR/partial, which the run removes when it ends. So does a new report of results that another
    version of stableou finished.
    """
    from stableou.study.run.driver import Driver
    from stableou.study.store.workspace import stored_design

    driver = Driver(stored_design(folder), folder, draw, show)
    if driver.due():
        print(f"Report of what is finished: {driver.report_so_far() / 'report.html'}")
    else:
        print(f"The run is complete. Report: {folder / 'report.html'}")


def replay(
    folder: Folder,
    cell: Annotated[str, typer.Option(metavar="ID", help="The cell's id, as in `plan` and the tables.")],
    replicate: Annotated[int, typer.Option(metavar="K", min=0, help="The replicate's number, from 0.")],
) -> None:
    """Rebuild one replicate: its path, each estimator's iterations, and a plot."""
    from stableou.cli.study_text import replay_text
    from stableou.report.study.replay import write_replay
    from stableou.study.run.replay import replay as rebuild

    rebuilt = rebuild(folder, cell, replicate)
    print(replay_text(rebuilt))
    print("Wrote", *write_replay(rebuilt, folder / "replay"), sep="\n  ")


def init(
    file: Annotated[Path, typer.Argument(metavar="[FILE]", help="The study file to write.")] = Path(
        "study.yaml"
    ),
) -> None:
    """Write a commented study to start from, and its JSON Schema for editors."""
    from stableou.study.spec.loading import BUNDLE, schema_text

    if file.is_dir() or not file.suffix:
        file /= "study.yaml"
    if file.exists():
        raise InputError(f"{file} exists already. Give another name.")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes((BUNDLE / "workflow" / "template.yaml").read_bytes())
    schema = file.with_name("study.schema.json")
    schema.write_text(schema_text())
    print(f"Wrote {file} and {schema}. Edit the first, then try `stableou plan` and `stableou run` on it.")
