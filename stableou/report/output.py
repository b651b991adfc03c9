"""Writing figures and tables: into a report's folder, or to a file that the user named."""

import io
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from joblib import delayed

from stableou.base.errors import InputError
from stableou.base.files import WriteError, write_bytes
from stableou.base.processes import parallel
from stableou.report.page import Picture
from stableou.report.style import styled
from stableou.report.tables import Table, as_csv, as_latex, as_markdown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from stableou.report.drawing import Drawing

Draw = Callable[[], "Drawing"]
# A new worker takes as long to start as a few figures take to draw.
_FIGURES_PER_WORKER, _MOST_WORKERS = 4, 8
_LONGEST_STEM = 100
_RECORD = ".report-files"
_OUR_PATH = re.compile(r"(figures|tables)/[a-z0-9_-]+\.[a-z]+")


def write_file(file: Path, content: bytes) -> None:
    """Replace a file that the user named, in one step. A failure is an InputError that names it."""
    try:
        write_bytes(file, content, durable=False)
    except WriteError as error:
        raise InputError(str(error).replace("could not write", "Cannot write", 1)) from None


def check_figure_name(file: str | os.PathLike[str] | None) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    formats = sorted(FigureCanvasBase.get_supported_filetypes())
    if file is not None and Path(file).suffix.lower()[1:] not in formats:
        endings = ", ".join(f".{name}" for name in formats)
        raise InputError(f"The name of a figure must end in one of {endings}, unlike {os.fspath(file)!r}.")


def save_figure(figure: "Figure", file: str | os.PathLike[str] | None) -> "Figure":
    """Write a figure to the file that the user named, if any, in the format of that name."""
    if file is not None:
        engine, dpi = figure.get_layout_engine(), figure.dpi
        with styled(keep_users=True):
            (content,) = encoded(figure, [Path(file).suffix.lower()[1:]])
        figure.set(layout_engine=engine, dpi=dpi)
        write_file(Path(file), content)
    return figure


@styled()
def as_png(figure: "Figure") -> bytes:
    return encoded(figure, ["png"])[0]


def encoded(figure: "Figure", formats: Sequence[str]) -> list[bytes]:
    """Return the figure's file in each format. It is laid out once for all, and keeps that layout."""
    from matplotlib import rcParams
    from matplotlib.text import Text

    # For a ligature, as in "efficiency", matplotlib 3.11 embeds the font once more in a PDF, which is slow.
    if hasattr(Text, "set_fontfeatures"):
        for text in figure.findobj(Text):
            text.set_fontfeatures(["-liga"])
    # At one resolution, the layout and the PNG share their measurements of text.
    if rcParams["savefig.dpi"] != "figure":
        figure.set_dpi(rcParams["savefig.dpi"])
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    contents = []
    for name in formats:
        content = io.BytesIO()
        if name == "pdf":
            # Without a date, the same results give the same file.
            figure.savefig(content, format=name, metadata={"CreationDate": None})
        else:
            figure.savefig(content, format=name)
        contents.append(content.getvalue())
    return contents


class Output:
    """A report's folder. It saves figures and tables under safe, distinct names, and returns their blocks."""

    def __init__(self, folder: Path, pdf: bool = True) -> None:
        for name in ("figures", "tables"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._formats = ["png", "pdf"] if pdf else ["png"]
        self._written: list[str] = []
        self._stems: set[str] = set()
        self._waiting: list[tuple[Picture, Draw]] = []

    def picture(self, name: str, draw: Draw, caption: str = "") -> Picture:
        """Return a picture that is empty until `draw_pictures`. With no caption, it gets the figure's."""
        stem = self._fresh_stem("figures", name)
        picture = Picture(b"", caption, files=[f"{stem}.{suffix}" for suffix in self._formats])
        self._waiting.append((picture, draw))
        return picture

    def draw_pictures(self, cores: int) -> None:
        """Fill in the pictures and save their files, which are the same on any number of cores."""
        waiting, self._waiting = self._waiting, []
        workers = max(1, min(cores, _MOST_WORKERS, len(waiting) // _FIGURES_PER_WORKER))
        # One batch for each worker, so that the results behind the figures are sent to it only once.
        batches = [waiting[k::workers] for k in range(workers)]
        drawn = parallel(workers)(
            delayed(_draw_all)([draw for _, draw in batch], self._formats) for batch in batches
        )
        for batch, results in zip(batches, drawn, strict=True):
            for (picture, _), (contents, caption) in zip(batch, results, strict=True):
                picture.png, picture.caption = contents[0], picture.caption or caption
                for path, content in zip(picture.files, contents, strict=True):
                    self.write(path, content)

    def table(self, name: str, table: Table) -> Table:
        """Save tables/NAME.tex, .csv and .md, and return the table with links to them."""
        stem = self._fresh_stem("tables", name)
        writers = {"tex": as_latex, "csv": as_csv, "md": as_markdown}
        files = [self.write(f"{stem}.{suffix}", writer(table)) for suffix, writer in writers.items()]
        return replace(table, files=files)

    def write(self, path: str, content: bytes | str) -> str:
        if isinstance(content, str):
            content = content.encode(errors="replace")
        write_bytes(self.folder / path, content, durable=False)
        self._written.append(path)
        return path

    def remove_stale_files(self) -> None:
        """Remove what an earlier report wrote and this one did not. The user's own files are left alone."""
        record = self.folder / _RECORD
        earlier = record.read_text(errors="replace").split() if record.is_file() else []
        for path in set(earlier) - set(self._written):
            if _OUR_PATH.fullmatch(path):
                (self.folder / path).unlink(missing_ok=True)
        write_bytes(record, "".join(f"{path}\n" for path in self._written).encode(), durable=False)

    def _fresh_stem(self, subfolder: str, name: str) -> str:
        """Return a new path without a suffix, which is safe in a link and in \\includegraphics."""
        decimals = re.sub(r"(?<=\d)\.(?=\d)", "p", name.lower())
        words = re.sub(r"[^a-z0-9_]+", "-", decimals).strip("-")
        stem = first = f"{subfolder}/{words[:_LONGEST_STEM] or 'unnamed'}"
        copies = 1
        while stem in self._stems:
            copies += 1
            stem = f"{first}-{copies}"
        self._stems.add(stem)
        return stem


def _draw_all(drawings: Sequence[Draw], formats: Sequence[str]) -> list[tuple[list[bytes], str]]:
    """Return each figure's files and its caption."""
    drawn = []
    for draw in drawings:
        with styled(), np.errstate(all="ignore"):
            figure = draw()
            drawn.append((encoded(figure, formats), figure.caption))
    return drawn
