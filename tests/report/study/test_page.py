import base64
import csv
import html
import io
import json
import os
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image
from pydantic import ValidationError

from stableou.estimators.status import Status
from stableou.report.study.page import write_report
from stableou.study.measures import summarise
from stableou.study.spec.report_options import ReportOptions
from tests.running import run_in_process

NAME = r"=1+1 <script>a</script> $\broken{$ 50% & _中"
TAGS = {"html", "head", "meta", "title", "link", "style", "body", "header", "nav", "main", "footer"}
TAGS |= {"h1", "h2", "h3", "p", "a", "b", "span", "pre", "div", "figure", "figcaption", "img", "details"}
TAGS |= {"section", "ul", "li", "i", "sup", "summary", "table", "thead", "tbody", "tr", "th", "td"}


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, tag, attribute):
        return [found[attribute] for name, found in self.elements if name == tag and attribute in found]


def page_of(results, folder, replicates=None, **options):
    """Draws the report of a copy of the results, with these options and perhaps other replicates."""
    if replicates is None:
        for name in ("replicates.nc", "summary.nc"):
            shutil.copy(results.folder / name, folder)
    else:
        replicates.to_netcdf(folder / "replicates.nc")
        summarise(replicates, [0.95]).to_netcdf(folder / "summary.nc")
    (folder / "study.json").write_text(json.dumps(results.study | {"report": options}))
    return Page(write_report(folder).read_text(encoding="utf-8"))


def figures(folder, suffix="png"):
    return sorted(file.stem for file in folder.glob(f"figures/*.{suffix}"))


@pytest.fixture(scope="module")
def small(results_of):
    """Few panels, since drawing them is what a report costs."""
    told = {"method": "mle", "knows": ["mu1", "sigma"]}
    estimators = [told | {"name": "mle"}, told | {"name": "other", "knows": ["mu1", "beta", "sigma"]}]
    return results_of(
        {"replicates": 10, "estimators": estimators, "grid": {"beta": [1.2, 1.5], "n": [32, 64]}}
    )


@pytest.fixture(scope="module")
def awkward(results_of, tmp_path_factory):
    """The report of several grids with awkward names, paths that overflow and estimators that fail."""
    own = [{"name": NAME, "function": "own.py:flaky"}, {"name": "_never", "function": "own.py:never"}]
    grids = [
        {"name": f"../{NAME}", "lam": [-900, 1], "n": 32, "estimators": ["mle", "least-squares", *own]},
        {"name": "power", "local": [{"lam": 0}, {"lam": 2}], "noise": ["stable", "own.py:student"], "n": 16},
        {"name": "bare", "estimators": [], "statistics": ["own.py:last"], "n": 20},
    ]
    told = {"name": "told", "method": "mle", "knows": ["mu1", "beta", "sigma"]}
    results = results_of({"title": NAME, "replicates": 20, "estimators": [told], "grid": grids})
    folder = tmp_path_factory.mktemp("report")
    return folder, page_of(results, folder, max_figures=1, pdf=False, figures="all", tables="all")


def test_a_report_without_figures_does_not_import_matplotlib(tmp_path):
    run_in_process({"replicates": 4, "grid": {"n": [32, 64]}, "report": {"figures": []}}, tmp_path)
    code = (
        "import sys; from stableou.report.study.page import write_report;"
        "write_report(sys.argv[1]); sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)
    assert "Coverage" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_report_has_every_kind_of_figure_and_embeds_each_in_less_room(small, tmp_path):
    page = page_of(small, tmp_path, max_figures=1, figures="all", pdf=False)
    kinds = ["accuracy", "coverage", "efficiency-by-beta", "efficiency-by-n", "errors-n-64", "failures"]
    kinds += ["histogram-n-64", "nested-loop-coverage", "nested-loop-error", "overview", "paired"]
    kinds += ["qq-n-64", "zip-n-64-beta-1p2"]
    assert figures(tmp_path) == kinds
    files = [tmp_path / link for link in page.values("a", "href") if link.endswith(".png")]
    assert len(files) == len(kinds)
    for file, source in zip(files, page.values("img", "src"), strict=True):
        embedded = base64.b64decode(source.removeprefix("data:image/webp;base64,"))
        assert len(embedded) < 0.35 * file.stat().st_size
        shown, saved = (np.array(Image.open(f).convert("RGB"), int) for f in (io.BytesIO(embedded), file))
        assert np.abs(shown - saved).mean() < 0.3
    assert page.text.count("from 10 replicates. ") - page.text.count("R is the number") == len(kinds)
    assert "Of the 2 figures of this kind, 1 " in page.text
    assert "partial" not in page.text


def test_names_stay_text_in_the_page_and_every_link_leads_somewhere(awkward):
    folder, page = awkward
    assert {tag for tag, _ in page.elements} <= TAGS
    assert f"(grid “../{NAME}”)" in page.text
    assert "<img src=x> went wrong" in page.text
    anchors = {f"#{anchor}" for anchor in page.values("section", "id")}
    assert [
        link for link in page.values("a", "href") if link not in anchors and not (folder / link).is_file()
    ] == []
    assert {file.parent for file in folder.rglob("*")} == {folder, folder / "figures", folder / "tables"}


def test_the_page_owns_up_to_what_it_leaves_out(awkward):
    _, page = awkward
    facts = [
        "gave no interval for lam",
        Status.OVERFLOW.meaning,
        "never works",
    ]
    facts += ["the noise is not symmetric stable", "for tests at 5%", "Statistics of the paths"]
    assert [fact for fact in facts if fact not in page.text] == []


def test_figures_of_a_long_mu_say_what_they_leave_out(results_of, tmp_path):
    covariates = [{"name": "cosine", "cycles": k} for k in range(1, 7)]
    results = results_of({"replicates": 4, "estimators": "mle", "covariates": covariates, "grid": {"n": 32}})
    page = page_of(results, tmp_path, figures="accuracy", pdf=False)
    assert "the last 2 of the entries of μ" in page.text
    assert "μ₆" in (tmp_path / "tables/coverage.md").read_text(encoding="utf-8")


def test_no_table_holds_a_formula(awkward):
    files = list(awkward[0].glob("tables/*.csv"))
    fields = {
        field
        for file in files
        for row in csv.reader(file.read_text("utf-8-sig").splitlines())
        for field in row
    }
    assert f"'{NAME}" in fields
    assert [field for field in fields if field.startswith("=")] == []


def test_all_of_the_latex_compiles(awkward, compiled):
    body = "".join(f"{file.read_text()}\\clearpage\n" for file in awkward[0].rglob("*.tex"))
    assert body.count(r"\toprule") > 30
    compiled(body)


def browsed(file, tmp_path):
    """The page as headless Chromium holds it, and its log."""
    if not shutil.which("chromium"):
        pytest.skip("chromium is not installed")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom enable-logging=stderr"
    flags += " no-sandbox" if os.geteuid() == 0 else ""
    command = [
        "chromium",
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    done = subprocess.run(
        [*command, f"file://{file}"], capture_output=True, text=True, timeout=300, check=True
    )
    return Page(done.stdout), done.stderr


def test_a_browser_reads_the_page_alone_as_it_was_meant(awkward, tmp_path):
    folder, page = awkward
    read, log = browsed(shutil.copy(folder / "report.html", tmp_path), tmp_path)
    assert read.elements == page.elements
    assert "CONSOLE" not in log


# With everything unfolded: what reaches past the window or past its own box, and where the first figure ends.
MEASURE = """
onload = () => document.body.textContent = JSON.stringify(Array.from(frames).map(window => {
  const page = window.document, root = page.documentElement;
  const figure = page.querySelector(".lead img")?.getBoundingClientRect().bottom;
  page.querySelectorAll("details").forEach(each => each.open = true);
  const scrolled = [...page.querySelectorAll(".scroll")].filter(e => e.scrollWidth > e.clientWidth + 1);
  const clipped = [...page.querySelectorAll("body *:not(.scroll, .scroll *)")].filter(each =>
    each.getBoundingClientRect().right > root.clientWidth + 1 ||
    each.clientWidth && each.scrollWidth > each.clientWidth + 1);
  return {figure, scrolled: scrolled.length, clipped: clipped.slice(-3).map(e => e.outerHTML.slice(0, 200))};
}));
"""


def test_nothing_is_clipped_on_a_laptop_or_a_phone(awkward, results_of, tmp_path):
    claim = {
        "id": "a-rate",
        "kind": "rate",
        "estimator": "mle",
        "parameter": "beta",
        "rate": "n^3",
        "tolerance": 0.1,
    }
    claim["statement"] = (
        "The error of the estimate of beta grows like n^(3), which is false, and long to say."
    )
    study = {
        "replicates": 30,
        "covariates": ["constant", "cosine"],
        "estimators": ["preliminary", "kstep", "mle"],
    }
    study |= {"grid": {"beta": [1.2, 1.8], "n": [64, 128, 256], "r": [0.1, 0.3]}, "claims": [claim]}
    claimed = write_report(
        results_of(study | {"report": {"figures": "failures", "pdf": False}}).folder
    ).read_text()
    assert "Contradicted: “The error of the estimate" in claimed.partition("<nav")[0]
    broken = claimed.replace("<main>", "<main><p style='white-space: nowrap'>" + "wide " * 400)
    pages = [claimed, (awkward[0] / "report.html").read_text(), broken]
    frames = (
        f'<iframe width="{width}" height="800" srcdoc="{html.escape(page)}"></iframe>'
        for page in pages
        for width in (1280, 360)
    )
    (tmp_path / "frames.html").write_text(
        f"<meta charset=utf-8><body>{''.join(frames)}<script>{MEASURE}</script>"
    )
    found = json.loads(browsed(tmp_path / "frames.html", tmp_path)[0].text)
    assert [each["clipped"] for each in found[:4]] == [[]] * 4
    assert all(each["clipped"] for each in found[4:])
    assert found[0]["figure"] < 800
    assert found[0]["scrolled"] == 0 < found[1]["scrolled"]


@pytest.mark.parametrize("finished", [0, 1, 6])
def test_a_partial_run_says_what_is_missing(small, tmp_path, finished):
    replicates = small.replicates.compute().copy(deep=True)
    replicates["status"].values[1:] = replicates["status"].values[0, :, finished:] = Status.NOT_RUN
    replicates["bound"].values[1:] = replicates["bound"].values[0, finished:] = np.nan
    kinds = ["coverage", "errors", "qq", "paired", "zip"]
    page = page_of(small, tmp_path, replicates, pdf=False, figures=kinds)
    assert f"{2 * finished} of 80 fits are done, and 4 of 4 cells are unfinished" in page.text
    assert f"mle {finished} of 10" in page.text
    assert len(figures(tmp_path)) == (6 if finished else 0)


def test_by_default_a_report_writes_a_few_files(small, tmp_path):
    page_of(small, tmp_path, pdf=False, max_figures=1)
    assert {name.partition("-")[0] for name in figures(tmp_path)} <= {
        "overview",
        "coverage",
        "efficiency",
        "failures",
    }
    assert {file.stem for file in tmp_path.glob("tables/*")} == {
        "trust",
        "coverage",
        "median_abs_error",
        "summary",
    }


def test_options_choose_what_is_drawn_and_a_redraw_leaves_nothing_stale(small, tmp_path):
    page = page_of(
        small,
        tmp_path,
        figures="coverage",
        tables=["coverage_difference"],
        level=0.9,
        reference="other",
    )
    assert figures(tmp_path, "pdf") == ["coverage", "overview"]
    assert "Difference in coverage of mle for λ, against other, at the level 90%" in page.text
    page = page_of(small, tmp_path, figures="none", tables=False, level=0.5, reference="mel")
    assert sorted(file.name for file in tmp_path.glob("*/*")) == ["trust.csv", "trust.md", "trust.tex"]
    assert "level 0.5 is not among" in page.text
    assert "reference 'mel' is not one" in page.text
    with pytest.raises(ValidationError, match="coverage"):
        ReportOptions(figures=["covrage"])


def test_a_growing_period_hides_no_other_reason_to_be_outside_the_theory(results_of):
    study = {"replicates": 2, "estimators": "kstep-paper", "grid": {"beta": 0.6, "n": [32, 64], "T": "n^0.5"}}
    page = write_report(results_of(study | {"report": {"figures": "none"}}).folder).read_text("utf-8")
    assert "T grows with n" in page and "beta &lt;= 2/3" in page
