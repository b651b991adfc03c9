"""Naming, writing and locking the files of a results folder."""

import hashlib
import json
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

import filelock

from stableou.base.files import replacing

if TYPE_CHECKING:
    import xarray as xr


def digest(*parts: object) -> str:
    """Return a name for plain data, by its content."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]


def write_json(file: Path, data: object, indent: int | None = None) -> None:
    with replacing(file) as temporary:
        temporary.write_text(json.dumps(data, indent=indent) + "\n")


def write_netcdf(dataset: "xr.Dataset", file: Path) -> None:
    """Write an xarray dataset, with its text as arrays of characters.

    With strings of variable length, the NetCDF library can crash a process that opens the file twice.
    """
    encoding = {
        name: {"zlib": variable.size > 1000} | ({"dtype": "S1"} if variable.dtype.kind in "UO" else {})
        for name, variable in dataset.variables.items()
    }
    dataset.to_netcdf(file, engine="netcdf4", encoding=encoding)


@contextmanager
def careful_interrupts() -> Iterator[None]:
    """Put off Ctrl-C while xarray reads or writes. It would keep a lock, and then wait for it for ever."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(number: int, frame: FrameType | None) -> None:
        modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
        if any(module.startswith("xarray.backends") for module in modules):
            threading.Timer(0.02, signal.raise_signal, [number]).start()
        else:
            usual(number, frame)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def locked(file: Path, waiting: str) -> Iterator[None]:
    """Hold a lock that ends with the process, however that ends. A wait prints `waiting`."""
    with ExitStack() as stack:
        # Some cluster file systems have no locks. Every write is atomic, so go on without.
        with suppress(NotImplementedError, OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            lock = filelock.FileLock(file, thread_local=False, fallback_to_soft=False)
            try:
                stack.enter_context(lock.acquire(blocking=False))
            except filelock.Timeout:
                print(waiting, file=sys.stderr, flush=True)
                stack.enter_context(lock.acquire(poll_interval=0.2))
        yield
