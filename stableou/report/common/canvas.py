"""Making and saving figures, without pyplot and its global state."""

import io
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from stableou.base.errors import InputError
from stableou.report.common.files import write_file
from stableou.report.common.style import PAGE_WIDTH, Legend, styled


class Drawing(Figure):
    """An ordinary figure, which also shows itself in a notebook and embeds its fonts as journals ask."""

    # What it shows, in words for a paper.
    caption = ""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Journals refuse Type 3 fonts.
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        self.savefig(content, format="png", dpi=130)
        return content.getvalue()


def panels(
    rows: int = 1, columns: int = 1, height: float = 2.0, width: float | None = None, **options: Any
) -> tuple[Drawing, Any]:
    """A figure and its array of axes, in rows that are `height` inches tall. Call it inside `styled()`."""
    size = width or min(PAGE_WIDTH, 0.8 + 3.2 * columns), 0.5 + height * rows
    figure = Drawing(figsize=size, layout="constrained")
    # With a canvas of its own, the figure measures each text only once.
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def legend_handles(legend: Legend) -> list[Artist]:
    return [Line2D([], [], label=label, **style) for label, style in legend.items()]


def legend_below(figure: Figure, legend: Legend, drawn: Sequence[Artist] = ()) -> None:
    """One legend for all panels, of these entries or of labelled artists, in as few rows as fit."""
    handles = [*legend_handles(legend), *drawn]
    labels = [str(handle.get_label()) for handle in handles]
    for columns in dict.fromkeys(math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1)):
        box = figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2)
        if columns == 1 or box.get_window_extent().width <= 0.98 * figure.bbox.width:
            return
        box.remove()


def check_figure_name(file: str | os.PathLike[str] | None) -> None:
    formats = sorted(FigureCanvasAgg.get_supported_filetypes())
    if file is not None and Path(file).suffix.lower()[1:] not in formats:
        endings = ", ".join(f".{each}" for each in formats)
        raise InputError(f"The name of a figure must end in one of {endings}, unlike {os.fspath(file)!r}.")


def save_figure(figure: Figure, file: str | os.PathLike[str] | None) -> Figure:
    """Write it to the file that the user named, if any, in the format of that name."""
    if file is not None:
        engine = figure.get_layout_engine()
        with styled(keep_users=True):
            (content,) = encoded(figure, [Path(file).suffix.lower()[1:]])
        figure.set_layout_engine(engine)
        write_file(Path(file), content)
    return figure


@styled()
def as_png(figure: Figure) -> bytes:
    return encoded(figure, ["png"])[0]


def encoded(figure: Figure, formats: Sequence[str]) -> list[bytes]:
    """The figure's files. It is laid out once for all of them, and keeps that layout."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    contents = []
    for name in formats:
        content = io.BytesIO()
        # Without a date, the same results give the same file.
        options: dict[str, Any] = {"metadata": {"CreationDate": None}} if name == "pdf" else {}
        figure.savefig(content, format=name, **options)
        contents.append(content.getvalue())
    return contents
