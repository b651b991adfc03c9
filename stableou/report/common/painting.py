"""Turning many figures into files' contents, on several cores."""

import gc
import multiprocessing
import os
import signal
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from stableou.report.common.canvas import as_pdf, as_png
from stableou.report.common.style import styled
from stableou.study.isolation.supervisor import can_fork, exit_with

Draw = Callable[[], Figure]
# By suffix.
Contents = dict[str, bytes]
# A worker's first figure is slow and costs memory, so it should get a few.
_FIGURES_PER_WORKER, _MOST_WORKERS = 3, 8
_inherited: list[Draw] = []


def paint_all(drawings: Sequence[Draw], pdf: bool, cores: int) -> list[Contents]:
    """The same bytes on any number of cores. Workers inherit the results, so they need `fork`."""
    workers = min(cores, _MOST_WORKERS, len(drawings) // _FIGURES_PER_WORKER)
    if workers < 2 or not can_fork():
        return [_paint(draw, pdf) for draw in drawings]
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _begin, (drawings, os.getpid()))
    try:
        with warnings.catch_warnings():
            # Such threads as a notebook's or a progress bar's hold nothing that drawing needs.
            warnings.filterwarnings("ignore", "This process .* is multi-threaded", DeprecationWarning)
            painted = pool.map(partial(_paint_inherited, pdf=pdf), range(len(drawings)))
        return list(painted)
    finally:
        pool.shutdown(cancel_futures=True)


def _begin(drawings: Sequence[Draw], parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    exit_with(parent)
    # Collecting garbage would touch, and so copy, all that was inherited.
    gc.freeze()
    _inherited[:] = drawings


def _paint_inherited(place: int, pdf: bool) -> Contents:
    return _paint(_inherited[place], pdf)


def _paint(draw: Draw, pdf: bool) -> Contents:
    # A figure is a great many objects that all live until it is done, so searching them is in vain.
    collecting = gc.isenabled()
    gc.disable()
    try:
        with styled(), np.errstate(all="ignore"):
            figure = draw()
        contents = {"png": as_png(figure)} | ({"pdf": as_pdf(figure)} if pdf else {})
        del figure
        return contents
    finally:
        if collecting:
            gc.enable()
