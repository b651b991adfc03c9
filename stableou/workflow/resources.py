"""The time and the memory that a job asks of a cluster: at first, and after it has failed."""

import json
import math
import re
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from stableou.study.run.parts import Part, task_file
from stableou.study.store.files import write_json

_TIME_MARGIN, _MEMORY_MARGIN = 2.5, 1.5
_START_UP_MINUTES = 5
# Two Snakemake processes wait beside the workers.
_SNAKEMAKE_MB = 400
_MOST_GROWTH = 4
_BEAT_SECONDS = 10


@dataclass(frozen=True)
class JobRequest:
    """The time and the memory of a job, or the most that a partition allows."""

    minutes: float = math.inf
    megabytes: float = math.inf
    # Whether the job has ever ended early without recording an error.
    has_vanished: bool = False

    @classmethod
    def first(cls, part: Part, limit: "JobRequest") -> "JobRequest":
        minutes = math.ceil(_TIME_MARGIN * part.seconds / 60 + _START_UP_MINUTES)
        megabytes = math.ceil(_MEMORY_MARGIN * part.megabytes + _SNAKEMAKE_MB)
        return cls(min(minutes, limit.minutes), min(megabytes, limit.megabytes))

    def after(self, record: Path, first: "JobRequest", limit: "JobRequest") -> "JobRequest":
        """Return the next request: twice as much of whatever the job's record shows to have run out."""
        try:
            ending = json.loads(record.read_text())
            record.unlink()
        except (OSError, ValueError):
            return self
        error, seconds = ending["error"], ending["seconds"]
        if error is None and seconds > 0.7 * 60 * self.minutes:
            return replace(self, minutes=min(2 * self.minutes, _MOST_GROWTH * first.minutes, limit.minutes))
        # To vanish once may be a cancellation or a failed node. Twice, it may be for its use of memory.
        lacked_memory = self.has_vanished if error is None else "memory" in error
        megabytes = self.megabytes
        if lacked_memory:
            megabytes = min(2 * megabytes, _MOST_GROWTH * first.megabytes, limit.megabytes)
        return JobRequest(self.minutes, megabytes, self.has_vanished or error is None)

    @property
    def job_minutes(self) -> float | None:
        """The most work that a job should be given, if this is the limit."""
        if self.minutes == math.inf:
            return None
        return max(self.minutes - _START_UP_MINUTES, self.minutes / 2) / _TIME_MARGIN


def record_file(folder: Path, part: str) -> Path:
    return task_file(folder, part).with_suffix(".record")


@contextmanager
def recorded(record: Path) -> Iterator[None]:
    """Keep a note of how long the job has run, and of its error: a scheduler may kill it with no warning."""
    started, ended = time.monotonic(), threading.Event()

    def note(error: str | None = None) -> None:
        with suppress(OSError):
            write_json(record, {"seconds": time.monotonic() - started, "error": error})

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            note()

    note()
    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        try:
            yield
        finally:
            ended.set()
            thread.join()
    except Exception as error:
        note("memory" if isinstance(error, MemoryError) else str(error))
        raise


def slurm_limit(partition: str | None) -> JobRequest:
    """Return the most that this partition, or the default one, gives a job. More would wait for ever."""
    try:
        command = ["sinfo", "--noheader", "--exact", "--format=%P %l %m"]
        lines = subprocess.run(command, capture_output=True, text=True, timeout=60).stdout.splitlines()
    except (OSError, subprocess.TimeoutExpired):
        return JobRequest()
    names = partition.split(",") if partition else []
    rows = [
        row
        for row in map(str.split, lines)
        if len(row) == 3 and (row[0].rstrip("*") in names if names else row[0].endswith("*"))
    ]
    # A node whose memory is not configured is said to have 1 MB.
    sizes = [int(size) for _, _, size in rows if size.isdecimal() and int(size) > 1]
    return JobRequest(max((_minutes(row[1]) for row in rows), default=math.inf), max(sizes, default=math.inf))


def _minutes(limit: str) -> float:
    if not (match := re.fullmatch(r"(?:(\d+)-)?(?:(\d+):)?(\d+):\d+", limit)):
        return math.inf
    days, hours, minutes = map(int, match.groups("0"))
    return max(1, 60 * (24 * days + hours) + minutes)
