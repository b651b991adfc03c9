"""The progress of long work, shown on a terminal, in a notebook or in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from html import escape
from typing import Any, TypeVar

Item = TypeVar("Item")
# Called with a line of news, or with the name of a long task and the share of it that is done.
Progress = Callable[[str, float | None], None]

# On a terminal, work that ends sooner shows nothing.
PATIENCE = 1.0
_SECONDS_BETWEEN_UPDATES, _SECONDS_BETWEEN_LINES = 0.2, 10.0


@dataclass
class _Display:
    """The work in hand, the share of it that is done, and when that was last shown."""

    work: str
    done: float | None = None
    shown: float = field(default_factory=time.monotonic)
    # The line under a notebook's cell.
    line: Any = None

    @property
    def text(self) -> str:
        return self.work if self.done is None else f"{self.work}: {self.done:.0%} done"

    def is_due(self, seconds: float) -> bool:
        """Whether to show it again now: at its end, or after so many seconds."""
        if self.done == 1 or time.monotonic() - self.shown > seconds:
            self.shown = time.monotonic()
            return True
        return False


_display: ContextVar[_Display | None] = ContextVar("progress", default=None)


def announce(work: str, done: float | None = None) -> None:
    """Name the present work, if `progress_shown` is active. `done` is the share of it that is finished."""
    if (display := _display.get()) is not None:
        display.work, display.done = work, done


def tracked(items: Sequence[Item], work: str) -> Iterator[Item]:
    """Yield the items, and announce the share of them that is done."""
    for count, item in enumerate(items):
        announce(work, count / len(items))
        yield item


def show(words: str, share: float | None) -> None:
    """A `Progress` for studies, which are long enough to report to a notebook or a log as well."""
    display = _display.get() or _Display(words)
    if words.startswith("warning:"):
        print(words, file=sys.stderr, flush=True)
        return
    display.work, display.done = words, share
    if _in_notebook():
        if not share or display.is_due(_SECONDS_BETWEEN_UPDATES):
            _draw_in_notebook(display)
    elif share is None or (not sys.stderr.isatty() and display.is_due(_SECONDS_BETWEEN_LINES)):
        print(display.text, file=sys.stderr, flush=True)


def warnings_only(words: str, share: float | None) -> None:
    """A `Progress` that prints warnings and nothing else."""
    if words.startswith("warning:"):
        show(words, share)


def warner(progress: Progress) -> Callable[[str], None]:
    """A function that sends its text to `progress` as a warning."""
    return lambda text: progress(f"warning: {text}", None)


@contextmanager
def progress_shown(work: str) -> Iterator[None]:
    """On a terminal, one line of standard error follows the work, and is wiped at its end."""
    if _display.get() is not None:
        announce(work)
        yield
        return
    display, finished = _Display(work), threading.Event()
    token = _display.set(display)
    thread = threading.Thread(target=_draw_on_terminal, args=(display, finished), daemon=True)
    if sys.stderr.isatty():
        thread.start()
    try:
        yield
    finally:
        finished.set()
        if thread.is_alive():
            thread.join()
        _display.reset(token)


def _draw_on_terminal(display: _Display, finished: threading.Event) -> None:
    if finished.wait(PATIENCE):
        return
    from rich import progress
    from rich.console import Console

    columns = progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False)
    options: dict[str, Any] = {"transient": True, "auto_refresh": False, "redirect_stdout": False}
    console = Console(stderr=True)
    with progress.Progress(*columns, progress.TimeElapsedColumn(), console=console, **options) as line:
        task = line.add_task("", total=None)
        while True:
            line.update(task, description=display.text, refresh=True)
            if finished.wait(_SECONDS_BETWEEN_UPDATES):
                return


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


def _draw_in_notebook(display: _Display) -> None:
    from IPython import display as ipython

    bar = "" if display.done is None else f'<progress value="{display.done:.3f}"></progress> '
    content = {"text/plain": display.text, "text/html": bar + escape(display.text)}
    if display.line is None:
        display.line = ipython.display(content, raw=True, display_id=True)
    else:
        display.line.update(content, raw=True)
