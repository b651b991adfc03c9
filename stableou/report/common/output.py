"""Writing a report's figures and tables into its folder."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from stableou.report.common.blocks import Picture, Table
from stableou.report.common.files import write_whole
from stableou.report.common.tables import FORMATS

if TYPE_CHECKING:
    from stableou.report.common.painting import Draw

_LONGEST_STEM = 100
_RECORD = ".report-files"
_OUR_PATH = re.compile(r"(figures|tables)/[a-z0-9_-]+\.[a-z]+")


def slug(name: str) -> str:
    """A name that is safe as a file's stem, in a link and in \\includegraphics."""
    decimals = re.sub(r"(?<=\d)\.(?=\d)", "p", name.lower())
    words = re.sub(r"[^a-z0-9_]+", "-", decimals).strip("-")
    return words[:_LONGEST_STEM] or "unnamed"


class Output:
    """Saves figures and tables under safe, distinct names, and returns the blocks that show them."""

    def __init__(self, folder: Path, pdf: bool = True) -> None:
        self.folder = folder
        self.pdf = pdf
        self.written: list[str] = []
        self._stems: set[str] = set()
        self._waiting: list[tuple[str, Draw, bytearray]] = []

    def picture(self, name: str, draw: "Draw", caption: str, title: str = "") -> Picture:
        """A picture that stays empty until `draw_pictures`."""
        stem, png = self._fresh_stem("figures", name), bytearray()
        self._waiting.append((stem, draw, png))
        return Picture(png, caption, title, [f"{stem}.png", *[f"{stem}.pdf"] * self.pdf])

    def draw_pictures(self, cores: int) -> None:
        """Fill in the pictures, and save figures/NAME.png and figures/NAME.pdf for each."""
        if not self._waiting:
            return
        from stableou.report.common.painting import paint_all

        waiting, self._waiting = self._waiting, []
        painted = paint_all([draw for _, draw, _ in waiting], self.pdf, cores)
        for (stem, _, png), contents in zip(waiting, painted, strict=True):
            png.extend(contents["png"])
            for suffix, content in contents.items():
                self.write(f"{stem}.{suffix}", content)

    def table(self, name: str, table: Table, **ready: bytes) -> Table:
        """Save tables/NAME.tex, .csv and .md, some of which may be `ready`."""
        stem = self._fresh_stem("tables", name)
        files = [
            self.write(f"{stem}.{suffix}", ready.get(suffix) or text(table).encode())
            for suffix, text in FORMATS.items()
        ]
        return replace(table, files=files)

    def write(self, path: str, content: bytes) -> str:
        write_whole(self.folder / path, content)
        self.written.append(path)
        return path

    def remove_stale_files(self) -> None:
        """Remove what an earlier report wrote and this one did not. The user's own files are left alone."""
        record = self.folder / _RECORD
        earlier = record.read_text(errors="replace").split() if record.is_file() else []
        for path in set(earlier) - set(self.written):
            if _OUR_PATH.fullmatch(path):
                (self.folder / path).unlink(missing_ok=True)
        write_whole(record, "".join(f"{path}\n" for path in self.written).encode())

    def _fresh_stem(self, subfolder: str, name: str) -> str:
        stem = first = f"{subfolder}/{slug(name)}"
        copies = 1
        while stem in self._stems:
            copies += 1
            stem = f"{first}-{copies}"
        self._stems.add(stem)
        return stem
