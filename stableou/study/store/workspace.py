"""The bookkeeping of a results folder: its lock, its design, and which steps are up to date."""

import json
import os
import shutil
import time
import traceback
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.base.files import LEFTOVERS, write_bytes
from stableou.study.spec.design import Design
from stableou.study.store.files import locked, write_json
from stableou.study.store.migrations import upgraded_design

# Relative to the results folder.
BLOCKS, PARTS, PARTIAL = Path("blocks"), Path("parts"), Path("partial")
WORK = Path(".work")
DESIGN = WORK / "design.json"
# What each part is to hold; the study as each later step reads it; and what each has written.
TASKS, SETTINGS, STAMPS = WORK / "tasks", WORK / "settings", WORK / "stamps"
# The names of the parts behind replicates.nc, the decisions of the looks, and the plans of later stages.
POOLED, LOOKS, STAGES = WORK / "pooled.json", WORK / "looks", WORK / "stages"
# For a user with no cache that can be written.
KERNELS = WORK / "kernels"
# Whether Snakemake ran the study, for the report's methods.
RUN_RECORD = "logs/run.json"


def hold(folder: Path) -> AbstractContextManager[None]:
    """Keep other runs out of the folder, waiting for any that is there."""
    try:
        (folder / WORK).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the results folder {folder}: {error.strerror}.") from None
    return locked(folder / WORK / "lock", f"Another run is at work in {folder}. Waiting for it to end...")


def begin(design: Design, folder: Path) -> None:
    """Clear what killed runs left, and record the design. Call it while holding the folder."""
    for place in (Path(), WORK, TASKS, SETTINGS, STAMPS, LOOKS, Path("logs")):
        for leftover in (folder / place).glob(LEFTOVERS):
            leftover.unlink(missing_ok=True)
    for leftover in (folder / LOOKS).glob("pooled-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    way = os.path.relpath(design.folder, folder.resolve())
    write_json(folder / DESIGN, design.model_dump() | {"folder_from_here": way})
    for private in (WORK, BLOCKS, PARTS):
        write_bytes(folder / private / ".gitignore", b"*\n", durable=False)


def stored_design(folder: Path) -> Design:
    """Return the design of the latest run in the folder."""
    try:
        return Design.model_validate(recorded_design(folder))
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder} holds no run of this version of stableou. Start one with `stableou run`."
        ) from None


def recorded_design(folder: Path) -> dict[str, Any]:
    """Return that design as plain data, with `folder_from_here`: the way to the study's folder."""
    return upgraded_design(json.loads((folder / DESIGN).read_text()), folder)


def pooled_parts(folder: Path) -> list[str]:
    """Return the names of the parts behind replicates.nc, but for any that have been deleted since."""
    names = json.loads((folder / POOLED).read_text()) if (folder / POOLED).is_file() else []
    return [name for name in names if (folder / PARTS / f"{name}.nc").is_file()]


def forget_looks(folder: Path) -> None:
    """Drop the decisions of the looks, as when stored rows are replaced."""
    with suppress(FileNotFoundError):
        shutil.rmtree(folder / LOOKS)


def is_current(folder: Path, step: str, key: str) -> bool:
    """Whether the step was stamped with this key, and its files are still as they were written."""
    try:
        marks = json.loads((folder / STAMPS / f"{step}-{key}").read_text())
        return all(_is_marked(folder / name, *mark) for name, mark in marks.items())
    except (OSError, TypeError, ValueError):
        return False


def _is_marked(file: Path, size: int, written: int, checksum: int) -> bool:
    """Whether the file is as it was. It may hold gigabytes, so it is read only if it has been touched."""
    status = file.stat()
    return status.st_size == size and (status.st_mtime_ns == written or _checksum(file) == checksum)


def _mark(file: Path) -> tuple[int, int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns, _checksum(file)


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as stream:
        while chunk := stream.read(2**20):
            checksum = zlib.crc32(chunk, checksum)
    return checksum


def awaits(folder: Path, step: str) -> bool:
    """Whether a run has pooled its replicates, and has not finished this later step."""
    return any((folder / STAMPS).glob("pool-*")) and not any((folder / STAMPS).glob(f"{step}-*"))


def is_finished(folder: Path) -> bool:
    """Whether the latest run took its last step, with whatever code."""
    return any((folder / STAMPS).glob("draw-*"))


def unstamp(folder: Path, step: str) -> None:
    for file in (folder / STAMPS).glob(f"{step}-*"):
        file.unlink(missing_ok=True)


def stamp(folder: Path, step: str, key: str, patterns: Sequence[str]) -> None:
    """Record that the step is done, with the size, time and checksum of each file that it wrote."""
    files = [file for pattern in patterns for file in folder.glob(pattern) if file.is_file()]
    marks = {str(file.relative_to(folder)): _mark(file) for file in files}
    write_json(folder / STAMPS / f"{step}-{key}", marks)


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
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text, "utf-8", errors="backslashreplace")
