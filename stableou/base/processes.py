"""Worker processes, and their threads. Importing this loads no numerical library."""

import ctypes
import os
import signal
import sys
import threading
import time
from functools import cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from joblib import Parallel

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
_PR_SET_PDEATHSIG = 1

_is_pristine = False
_pool_size = 0


def one_thread_each() -> None:
    """Limit the libraries' threads, which the workers would multiply. Call it before numba is loaded."""
    global _is_pristine
    if "numba" not in sys.modules:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
        _is_pristine = True


def is_pristine() -> bool:
    """Whether a fork of this process would inherit no threads, workers or settings of another program."""
    return _is_pristine


def parallel(cores: int, **options: Any) -> "Parallel":
    """Return joblib's executor for so many calls at a time.

    Its workers have one thread each, and end when this process does. One core needs none.
    """
    from joblib import Parallel
    from joblib.parallel import LokyBackend

    class Backend(LokyBackend):
        def _prepare_worker_env(self, n_jobs: int) -> dict[str, str]:
            # Else a user's random.py in the working directory would hide Python's own as a worker starts.
            return super()._prepare_worker_env(n_jobs) | {"PYTHONSAFEPATH": "1"}

    global _is_pristine, _pool_size
    if cores > 1:
        _is_pristine = False
        _dismiss_workers_at_exit(os.getpid())
        # A pool that shrank would have to load the libraries again as it grew. So some workers just idle.
        _pool_size = max(_pool_size, cores)
    return Parallel(
        _pool_size if cores > 1 else 1,
        Backend(inner_max_num_threads=1),
        batch_size=1,
        max_nbytes=None,
        initializer=_begin,
        initargs=(os.getpid(),),
        **{"pre_dispatch": cores, **options},
    )


@cache
def _dismiss_workers_at_exit(process: int) -> None:
    """As it ends, a child of multiprocessing would wait five minutes for joblib's idle workers."""
    import multiprocessing.util

    from joblib.externals.loky import get_reusable_executor

    if multiprocessing.parent_process():
        # Before the queues to the workers are closed, which have a priority of 20 at most.
        multiprocessing.util.Finalize(
            None, lambda: get_reusable_executor(reuse=True).shutdown(), exitpriority=99
        )


def _begin(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The kernel's way would end a worker with the thread that started it.
    threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def exit_with(parent: int) -> None:
    """End this process when its parent has gone, even in a call that never lets another thread run."""
    is_arranged = sys.platform == "linux" and not ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if not is_arranged or os.getppid() != parent:
        threading.Thread(target=_watch, args=(parent,), daemon=True).start()


def _watch(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
