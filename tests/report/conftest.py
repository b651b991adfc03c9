import shutil
import subprocess

import pytest
from matplotlib.text import Text

from stableou.report.output import as_png


@pytest.fixture
def legible(monkeypatch):
    """Draws a figure, checks that no two texts touch and that none is cut off, and returns them."""

    def texts(figure):
        drawn, draw = {}, Text.draw

        def recorded(text, renderer):
            draw(text, renderer)
            if text.get_visible() and text.get_text():
                drawn[text] = text.get_window_extent(renderer).padded(-2)

        figure.set_dpi(200)
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        with monkeypatch.context() as patch:
            patch.setattr(Text, "draw", recorded)
            as_png(figure)
        assert [text for text, box in drawn.items() if box.count_overlaps(list(drawn.values())) > 1] == []
        assert [text for text, box in drawn.items() if figure.bbox.count_contains(box.corners()) < 4] == []
        return list(drawn)

    return texts


@pytest.fixture
def compiled(tmp_path):
    """Compiles LaTeX in the article class, checks that every table fits its page, and returns the log."""

    def log(body, packages="booktabs"):
        if not shutil.which("pdflatex"):
            pytest.skip("pdflatex is not installed")
        document = (
            rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}{body}\end{{document}}"
        )
        (tmp_path / "all.tex").write_text(document, encoding="ascii")
        command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-1500:]
        assert "Float too large" not in done.stdout
        # A tabular is one box, which the log shows without any text.
        blocks = (tmp_path / "all.log").read_text(errors="replace").split("\n\n")
        assert [block for block in blocks if "Overfull \\hbox" in block and "/cmr/" not in block] == []
        return done.stdout

    return log
