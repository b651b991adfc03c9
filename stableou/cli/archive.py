"""The commands that hand a study over: pack and verify."""

import json
import secrets
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stableou import __version__
from stableou.base.errors import InputError
from stableou.base.processes import one_thread_each
from stableou.base.progress import show
from stableou.base.text import counted, listing, printable, wrapped
from stableou.cli.studies import Folder
from stableou.workflow.job import draw

if TYPE_CHECKING:
    from stableou.study.archive.verify import Comparison, Verification

_MOST_SHOWN = 10
_MOST_NAMED = 30


def pack(
    folder: Folder,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The zip file to write.  [default: DIR.zip]")
    ] = None,
) -> None:
    """Pack a finished study into one archive: its study file, plug-ins, versions, commit and results."""
    one_thread_each()
    archive = out or folder.parent / f"{folder.resolve().name}.zip"
    if archive.suffix.lower() != ".zip" or archive.is_dir():
        raise InputError(f"--out must name a file that ends in .zip, not {archive}.")
    from stableou.study.archive.pack import pack as write

    for warning in write(folder, archive, draw):
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {archive} ({archive.stat().st_size / 1e6:.1f} MB). `stableou verify` checks it anywhere.")


def verify(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="From `pack`, zipped or unpacked.")],
    sample: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="The paths to compute.")] = 100,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Fixes the sample.  [default: a new one each time]")
    ] = None,
    cores: Annotated[int, typer.Option(min=1, metavar="N", help="The cores to use.")] = 1,
) -> None:
    """Compute a sample of an archive's replicates, its summary and its verdicts again, and compare.

    This runs the Python code in the archive, with your rights. The exit status is 0 if they agree, 1 if they
    do not, and 2 if the check could not be made.
    """
    one_thread_each()
    from stableou.study.archive.manifest import opened

    seed = secrets.randbelow(10**6) if seed is None else seed
    with opened(archive) as (top, manifest):
        if manifest.code:
            show(printable(f"Running the archive's own code: {listing(manifest.code)}."), None)
        from stableou.study.archive.verify import verify as check

        found = check(top, manifest, sample, seed, cores, lambda words: show(words, None))
    checks = _checks(found, seed)
    for heading, comparison in checks.items():
        print(*_findings(heading, comparison), sep="\n")
    print(wrapped(printable(f"Not checked: {'; '.join(found.unchecked)}.")))
    for line in _other_versions(manifest.versions):
        print(line)
    if differences := sum(comparison.differences for comparison in checks.values()):
        print(f"The results DO NOT AGREE: {counted(differences, 'difference')}.")
        if (theirs := manifest.versions.get("stableou", __version__)) != __version__:
            print(printable(f"stableou's own changes may be the cause. Verify it with stableou {theirs}."))
        raise typer.Exit(1)
    if all(comparison.identical == comparison.values for comparison in checks.values()):
        print("The results agree: all the compared numbers are identical.")
    else:
        print("The results agree to rounding.")


def _checks(found: "Verification", seed: int) -> dict[str, "Comparison"]:
    paths = f"{sum(map(len, found.sample.values())):,} of {counted(found.all_paths, 'path')}"
    cells = f"{len(found.sample):,} of {counted(found.all_cells, 'cell')}"
    checks = {
        "The cells, from the study file": found.cells,
        f"The replicates, on {paths} from {cells} (--seed {seed})": found.replicates,
        "The summary, from all the stored replicates": found.summary,
        "The verdicts, from all the stored replicates": found.verdicts,
    }
    return {heading: check for heading, check in checks.items() if check.values or check.differences}


def _findings(heading: str, comparison: "Comparison") -> list[str]:
    from stableou.study.archive.verify import TOLERANCE

    values = counted(comparison.values, "value")
    if comparison.differences:
        outcome = f"{counted(comparison.differences, 'difference')} in {values}"
    elif comparison.identical == comparison.values:
        outcome = f"all {values} are identical"
    else:
        share = comparison.largest / TOLERANCE
        outcome = f"{values} agree, and the largest difference is {share:.1e} of what is allowed"
    lines = [f"{heading}: {outcome}."]
    if 0 < len(comparison.variables) <= _MOST_NAMED:
        lines.append(wrapped(printable(f"Compared: {', '.join(comparison.variables)}."), "  "))
    elif comparison.variables:
        lines.append(f"  Compared: all of its {len(comparison.variables)} variables.")
    return lines + [f"  {printable(example)}" for example in comparison.examples[:_MOST_SHOWN]]


def _other_versions(recorded: dict[str, str]) -> list[str]:
    from stableou.study.store.provenance import versions

    pairs = ((name, recorded.get(name.lower()), here) for name, here in json.loads(versions()).items())
    other = [f"{name} {here} (the study had {there})" for name, there, here in pairs if there != here]
    return [printable(f"This machine has {', '.join(other)}.")] if other else []
