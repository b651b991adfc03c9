"""The files of a rebuilt replicate: its path, its iterations, and a plot of both."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stableou.report.drawing import legend_below
from stableou.report.output import as_png, write_file
from stableou.report.style import INK, PAGE_WIDTH, THEORY, looks, styled
from stableou.report.tables import frame_as_csv
from stableou.report.text import symbol
from stableou.study.run.replay import Replay

_MOST_POINTS = 20_000
_COLUMNS = 5


def write_replay(replay: Replay, folder: Path) -> list[Path]:
    """Write the three files into a folder, and return their paths."""
    stem = f"{replay.cell.id}-{replay.replicate}"
    contents = {
        f"{stem}-path.csv": _path_csv(replay),
        f"{stem}-iterations.csv": _iterations_csv(replay),
        f"{stem}.png": as_png(_figure(replay)),
    }
    for name, content in contents.items():
        write_file(folder / name, content)
    return [folder / name for name in contents]


def _path_csv(replay: Replay) -> bytes:
    path = replay.path
    columns = {"t": path.t, "y": path.y} | {f"x{k + 1}": path.x[:, k] for k in range(path.q)}
    return frame_as_csv(pd.DataFrame(columns), for_spreadsheets=False).encode()


def _iterations_csv(replay: Replay) -> bytes:
    rows = [
        [name, k, *values]
        for name, fit in replay.fits.items()
        for k, values in enumerate(fit.iterates.tolist())
    ]
    frame = pd.DataFrame(rows, columns=["estimator", "iteration", *replay.parameters])
    return frame_as_csv(frame, for_spreadsheets=False).encode()


@styled()
def _figure(replay: Replay) -> Figure:
    names = replay.parameters if replay.fits else []
    rows = math.ceil(len(names) / _COLUMNS)
    figure = Figure(figsize=(PAGE_WIDTH, 2.6 + 1.7 * rows), layout="constrained")
    grid = figure.add_gridspec(1 + rows, min(len(names), _COLUMNS) or 1, height_ratios=[1.4, *[1] * rows])
    _draw_path(figure.add_subplot(grid[0, :]), replay)
    for index, name in enumerate(names):
        axes = figure.add_subplot(grid[1 + index // _COLUMNS, index % _COLUMNS])
        for label, look in looks(replay.fits).items():
            values = replay.fits[label].iterates[:, index]
            # A lone point is where others start, and would be hidden under them.
            top = 3 if len(values) == 1 else 2
            axes.plot(values, markersize=3, linewidth=0.9, zorder=top, **look)
        axes.axhline(replay.truth[index], **THEORY)
        axes.set(title=symbol(name), xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    if names:
        labels = [f"{name} ({fit.status.label})" if fit.status else name for name, fit in replay.fits.items()]
        legend = dict(zip(labels, looks(replay.fits).values(), strict=True))
        legend_below(figure, legend | {"truth": THEORY})
    return figure


def _draw_path(axes: Axes, replay: Replay) -> None:
    path, stride = replay.path, max(1, replay.path.n // _MOST_POINTS)
    # Values near the largest double would overflow in the axis's own arithmetic.
    y = np.where(np.abs(path.y[::stride]) < 1e300, path.y[::stride], np.nan)
    axes.plot(path.t[::stride], y, color=INK, linewidth=0.6)
    axes.set(title=f"Cell {replay.cell.id}, replicate {replay.replicate}", xlabel="t", ylabel="Y")
