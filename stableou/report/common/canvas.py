"""Making and saving figures, without pyplot and its global state."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatter, LogFormatterMathtext
from matplotlib.transforms import ScaledTranslation
from numpy.typing import NDArray
from PIL import Image

from stableou.base.errors import InputError
from stableou.report.common.digits import tick_label
from stableou.report.common.files import write_file
from stableou.report.common.style import GREY, PAGE_WIDTH, Legend, is_formula, shortened, styled, text_width

DPI = 200
_EXACT_COLOURS = 96


class Drawing(Figure):
    """An ordinary figure, which also shows itself in a notebook and embeds its fonts as journals ask."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=130)
        return content.getvalue()


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.0, width: float | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its array of axes, in rows that are `height` inches tall. Call it inside `styled()`."""
    size = width or min(PAGE_WIDTH, 0.8 + 3.2 * columns), 0.5 + height * rows
    figure = Drawing(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def facets(
    rows: Sequence[str], columns: Sequence[str], width: float | None = None, height: float | None = None
) -> tuple[Figure, Any]:
    """Labelled `panels`, by row and column. A single row or column is wrapped into a block."""
    count, wrapped = len(rows) * len(columns), 1 in (len(rows), len(columns))
    fitting = min(3 if len(columns) == 1 else 6, max(1, int(((width or PAGE_WIDTH) - 0.6) / 1.05)))
    down = -(-count // fitting) if wrapped else len(rows)
    across = -(-count // down)
    width = width or min(PAGE_WIDTH, max(4.0, 0.7 + 2.7 * across))
    each = min(0.8 * (width - 0.7) / across + 0.2, 1.7, max(0.9, 6.3 / down)) + (0.3 if wrapped else 0.15)
    each = (height - 0.9) / down if height else each
    if each < 0.4:
        raise InputError(f"The height must be at least {0.9 + 0.4 * down:.1f} inches, for these panels.")
    figure, grid = panels(down, across, each + 0.4 / down, width)
    for spare in grid.flat[count:]:
        spare.remove()
    grid = grid.ravel()[:count].reshape(len(rows), -1)
    room = (width - 0.8) / across - 0.2 * (len(columns) == 1)
    stacked = len(columns) == 1
    titles = [f"{row}\n{columns[0]}" for row in rows] if stacked else columns
    for axes, title in zip(grid.flat, titles, strict=False):
        axes.set_title("\n".join(shortened(line, 8, room) for line in title.split("\n") if line))
    for axes, label in zip(grid[:, 0], () if stacked else rows, strict=False):
        axes.set_ylabel(shortened(label.replace("\n", ", "), 8, max(0.5, each - 0.12)))
    return figure, grid


def finish(figure: Figure, heading: str, legend: Legend, fixed: bool = True) -> Figure:
    """Give a regular grid of axes its heading, legend and margins, and drop the labels that repeat."""
    specs: list[Any] = [axes.get_subplotspec() for axes in figure.axes]
    rows, columns = specs[0].get_geometry()[:2]
    places = {divmod(spec.num1, columns): axes for spec, axes in zip(specs, figure.axes, strict=True)}
    across = down = 0.11
    for (row, column), axes in places.items():
        left, below = places.get((row, column - 1)), places.get((row + 1, column))
        if left and left.get_ylim() == axes.get_ylim():
            axes.yaxis.set_tick_params(left=False, labelleft=False)
        elif left and len(axes.get_yticks()):
            across = 0.45
        same = below and below.get_xlim() == axes.get_xlim()
        if same and fixed:
            axes.xaxis.set_visible(False)
        elif below:
            axes.xaxis.set_tick_params(labelbottom=not same)
        if below or (row + 1 < rows and fixed):
            axes.set_xlabel("")
        if below:
            down = max(down, 0.11 + 0.12 * (not same) + 0.16 * len(below.get_title().splitlines()))
    width, height = figure.get_size_inches()
    bottom = 0.47 + 0.16 * legend_below(figure, legend)
    if not fixed:
        if heading:
            figure.suptitle(heading, wrap=not is_formula(heading))
        return figure
    corner: dict[str, Any] = {"x": 0.06 / width, "y": 1 - 0.05 / height, "ha": "left"}
    figure.suptitle(shortened(heading, 7.5, width - 0.1), size=7.5, color=GREY, **corner)
    top = 0.08 + 0.19 * bool(heading) + 0.14 * max(len(axes.get_title().splitlines()) for axes in figure.axes)
    # Solving for the margins would take as long as drawing.
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        *(0.64 / width, bottom / height, 1 - 0.12 / width, 1 - top / height),
        across * columns / (width - 0.76 - across * (columns - 1)),
        down * rows / (height - top - bottom - down * (rows - 1)),
    )
    for axes in figure.axes:
        inches = figure.dpi_scale_trans
        axes.xaxis.set_label_coords(0.5, 0, axes.transAxes + ScaledTranslation(0, -0.21, inches))
        axes.yaxis.set_label_coords(0, 0.5, axes.transAxes + ScaledTranslation(-0.45, 0, inches))
    return figure


def legend_handles(legend: Legend) -> list[Artist]:
    return [Line2D([], [], label=label, **style) for label, style in legend.items()]


def legend_below(figure: Figure, legend: Legend, drawn: Sequence[Artist] = ()) -> int:
    """One legend for all panels, of these entries or of labelled artists. Returns its number of rows."""
    handles, room = [*legend_handles(legend), *drawn], figure.get_figwidth()
    labels = [shortened(str(handle.get_label()), 7.5, min(3, room - 0.5)) for handle in handles]
    widths = np.array([0.43 + text_width(label, 7.5) for label in labels])
    for rows in range(1, len(labels) + 1):
        columns = np.array_split(widths, -(-len(labels) // rows))
        if sum(map(max, columns)) <= room or len(columns) == 1:
            figure.legend(handles, labels, loc="outside lower center", ncols=len(columns), columnspacing=1.2)
            return rows
    return 0


def check_figure_name(file: str | os.PathLike[str] | None) -> None:
    if file is not None and Path(file).suffix.lower() not in (".png", ".pdf"):
        raise InputError(f"The name of a figure must end in .png or .pdf, unlike {os.fspath(file)!r}.")


def save_figure(figure: Figure, file: str | os.PathLike[str] | None) -> Figure:
    """To a file that the user named, if any."""
    if file is not None:
        engine = figure.get_layout_engine()
        write_file(Path(file), (as_png if Path(file).suffix.lower() == ".png" else as_pdf)(figure))
        figure.set_layout_engine(engine)
    return figure


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that matplotlib would, but as text: `styled` turns formulas off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return tick_label(x) if x == 0 or super().__call__(x, pos) else ""


def _plain_log_ticks(figure: Figure) -> None:
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), LogFormatterMathtext):
            axis.set_major_formatter(_PlainLogFormatter())
        if isinstance(axis.get_minor_formatter(), LogFormatterMathtext):
            axis.set_minor_formatter(_PlainLogFormatter())


@styled()
def as_png(figure: Figure) -> bytes:
    """The figure as a PNG of 256 colours, which looks the same and is a quarter of the size."""
    _plain_log_ticks(figure)
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # It is laid out now, and a second format need not do that again.
    content = io.BytesIO()
    _with_palette(np.asarray(canvas.buffer_rgba())).save(content, format="png", dpi=(DPI, DPI))
    return content.getvalue()


def _with_palette(rgba: NDArray[np.uint8]) -> Image.Image:
    """The commonest colours stay exact. Pillow's quantisers alone would tint flat greys and bands."""
    pixels = rgba.view("<u4").ravel()
    # There are far fewer runs of one colour than pixels.
    starts = np.append(0, np.flatnonzero(pixels[1:] != pixels[:-1]) + 1)
    lengths = np.diff(starts, append=len(pixels))
    codes, by_run = np.unique(pixels[starts] & 0xFFFFFF, return_inverse=True)
    counts = np.bincount(by_run, lengths)
    colours = np.stack([codes & 255, codes >> 8 & 255, codes >> 16], axis=1).astype(np.uint8)
    spread = Image.fromarray(colours[np.newaxis]).quantize(256 - _EXACT_COLOURS, Image.Quantize.MAXCOVERAGE)
    commonest = colours[np.argsort(-counts, kind="stable")[:_EXACT_COLOURS]]
    palette = np.vstack([commonest, np.reshape(spread.getpalette() or [], (-1, 3))]).astype(float)
    nearest = ((palette**2).sum(axis=1) - 2 * (colours @ palette.T)).argmin(axis=1).astype(np.uint8)
    image = Image.fromarray(np.repeat(nearest[by_run], lengths).reshape(rgba.shape[:2]))
    image.putpalette(palette.astype(np.uint8).tobytes())
    return image


@styled()
def as_pdf(figure: Figure) -> bytes:
    """The figure as a PDF with no date in it, so that the same results give the same file."""
    _plain_log_ticks(figure)
    content = io.BytesIO()
    with _without_layout_tables():
        figure.savefig(content, format="pdf", dpi=DPI, metadata={"CreationDate": None})
    return content.getvalue()


@contextmanager
def _without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, and cutting down the font's rules for that takes a third of its time.

    matplotlib has no setting for it. If fontTools renames its list, the tables are merely kept.
    """
    from fontTools.subset import Options

    dropped, more = getattr(Options, "_drop_tables_default", []), ["GDEF", "GPOS", "GSUB", "kern"]
    dropped.extend(more)
    try:
        yield
    finally:
        del dropped[-len(more) :]
