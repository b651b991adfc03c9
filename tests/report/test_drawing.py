import io
import os
import resource
from functools import partial

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image

from stableou.report.drawing import factor_axis, mark_beyond, panels, round_ticks
from stableou.report.output import Output, encoded
from stableou.report.style import looks, shortened, styled
from stableou.report.tables import Table


def test_values_beyond_the_axis_become_arrowheads():
    axes = panels()[1][0, 0]
    axes.set_ylim(0, 10)
    mark_beyond(axes, np.arange(4.0), np.array([5, np.inf, np.nan, -2]))
    found = {line.get_marker(): line.get_xydata().tolist() for line in axes.lines}
    assert found == {mpl.markers.CARETUP: [[1, 10]], mpl.markers.CARETDOWN: [[3, 0]]}


@styled()
def test_no_two_ticks_collide_in_small_panels(legible):
    figure, grid = panels(2, 5, 1.0, 7.2)
    spans = [(1e-30, 1e40), (0.01, 2), (0.2, 1.3), (2.9, 3.3), (1e-9, 4e-8)]
    for values, row in zip(
        [2.0 ** np.arange(6, 21), np.array([0.6, 0.65, 0.7, 1.5, 1.9])], grid, strict=True
    ):
        for axes, span in zip(row, spans, strict=True):
            factor_axis(axes, values, [f"{value:.7g}" for value in values], values[0] > 1, 0.9)
            axes.set(yscale="log", ylim=span)
            round_ticks(axes.yaxis)
            assert sum(span[0] <= tick <= span[1] for tick in axes.get_yticks()) >= 2
    assert len(legible(figure)) > 40


@styled()
def test_crowded_ticks_are_thinned_evenly():
    values, axes = np.array([64, 256, 1024, 4096, 16384]), panels(width=1.6)[1][0, 0]
    factor_axis(axes, values, list(map(str, values)), log=True, inches=1.1)
    assert list(axes.get_xticks()) == [64, 1024, 16384]


def test_a_long_name_keeps_both_its_ends():
    assert shortened("start " + "middle " * 30 + "the end", 15) == "start m…the end"


def test_built_in_estimators_keep_their_look_and_others_differ():
    first, second = looks(["mine", "mle", "yours"]), looks(["mle", "kstep"])
    assert first["mle"] == second["mle"]
    assert len({look["color"] for look in (first | second).values()}) == 4
    assert len({str(look) for look in looks(map(str, range(42))).values()}) == 42


def titled(title):
    figure, grid = panels(height=0.5, width=1.5)
    grid[0, 0].set(title=str(title), xticks=[], yticks=[])
    return figure


def test_a_reports_figures_ignore_the_users_settings_and_treat_names_as_text():
    def drawn():
        with styled():
            return encoded(titled(r"$\broken{$"), ["png", "pdf"])

    png, pdf = drawn()
    with mpl.rc_context({"text.usetex": True, "figure.facecolor": "black", "savefig.bbox": "tight"}):
        assert drawn() == [png, pdf]
    assert b"/Type3" not in pdf
    assert Image.open(io.BytesIO(png)).convert("RGB").getpixel((0, 0)) == (255, 255, 255)


@styled()
def test_a_pdf_embeds_its_font_once():
    assert encoded(titled("efficiency"), ["pdf"])[0].count(b"/FontFile2") == 1


def test_figures_are_the_same_bytes_in_the_same_order_on_two_cores(tmp_path):
    def drawn(cores):
        def here(title):
            figure = panels(height=0.5, width=1.5)[0]
            figure.suptitle(str(title))
            figure.caption = str(os.getpid())
            return figure

        output = Output(tmp_path / str(cores), pdf=False)
        pictures = [output.picture(str(k), partial(here, k)) for k in range(8)]
        output.draw_pictures(cores)
        assert all((output.folder / each.files[0]).read_bytes() == each.png for each in pictures)
        return [each.png for each in pictures], {each.caption for each in pictures}

    (alone, this_process), (shared, workers) = drawn(1), drawn(2)
    assert shared == alone
    assert len(set(alone)) == 8
    assert not workers & this_process


def test_a_full_disk_is_reported_with_the_file(tmp_path):
    output = Output(tmp_path)
    output.picture("coverage", partial(titled, "a"))
    titled("fonts are loaded first")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match=r"could not write .*figures/coverage\.png"):
            output.draw_pictures(1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.glob("figures/*")) == []


def test_files_get_safe_distinct_names_and_only_our_stale_ones_go(tmp_path):
    table, first = Table(["a"], [[1]]), Output(tmp_path)
    stems = [first.table(name, table).files[0] for name in ("../../A b", "a/b", "中", "r-0.5")]
    assert stems == ["tables/a-b.tex", "tables/a-b-2.tex", "tables/unnamed.tex", "tables/r-0p5.tex"]
    first.remove_stale_files()
    (tmp_path / "tables" / "mine.tex").write_text("kept")
    second = Output(tmp_path)
    second.table("a b", table)
    second.remove_stale_files()
    names = sorted(file.name for file in (tmp_path / "tables").iterdir())
    assert names == ["a-b.csv", "a-b.md", "a-b.tex", "mine.tex"]
