"""Saying what long work is at, to whoever watches. With nobody watching, it costs nothing."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Item = TypeVar("Item")

# Work that ends sooner shows nothing.
PATIENCE = 1.0
_state: ContextVar[dict[str, Any] | None] = ContextVar("progress", default=None)


def announce(work: str, done: float | None = None) -> None:
    """`done` is the share of that work, if it is known."""
    if (state := _state.get()) is not None:
        state["now"] = work, done


def tracked(items: Sequence[Item], work: str) -> Iterator[Item]:
    for count, item in enumerate(items):
        announce(work, count / len(items))
        yield item


@contextmanager
def progress_shown(work: str) -> Iterator[None]:
    """On a terminal, one line of standard error follows the work, and is wiped at its end."""
    if _state.get() is not None or not sys.stderr.isatty():
        announce(work)
        yield
        return
    state, finished = {"now": (work, None)}, threading.Event()
    token, display = _state.set(state), threading.Thread(target=_display, args=(state, finished), daemon=True)
    display.start()
    try:
        yield
    finally:
        finished.set()
        display.join()
        _state.reset(token)


def _display(state: dict[str, Any], finished: threading.Event) -> None:
    if finished.wait(PATIENCE):
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), "{task.description}", TimeElapsedColumn()
    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    with Progress(*columns, console=Console(stderr=True), **options) as line:
        task = line.add_task("", total=None)
        while True:
            work, done = state["now"]
            line.update(task, description=work if done is None else f"{work}: {done:.0%}", refresh=True)
            if finished.wait(0.2):
                return
