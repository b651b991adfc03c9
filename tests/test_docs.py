"""Run every example in the docs, page by page and in order, in an empty folder.

A block with `title="NAME"` is a file that the reader saves. A command that installs, or runs for long,
follows a comment `<!-- run by: FILE -->`, which names the test or CI script that runs it or its small twin.

A text block after `<!-- printed -->` must be in the page's output, and a picture in `pictures/` must be one
that the page draws. With REDRAW_DOCS=1, as in `make pictures`, those pictures are replaced.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
import yaml
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").rglob("*.md"))
PAGES = [
    ROOT / "README.md",
    *MANUAL,
    ROOT / "benchmarks" / "README.md",
    *sorted(ROOT.glob("results/*/README.md")),
]
BLOCK = re.compile(
    r"(?:<!-- run by: (?P<runner>\S+) -->\s*)?"
    r'^```(?P<language>\w*)(?: title="(?P<file>[^"]+)")?\n(?P<code>.*?)^```',
    re.MULTILINE | re.DOTALL,
)


def page_id(page):
    return str(page.relative_to(ROOT))


def as_python(block):
    if block["file"]:
        return (
            f"_file = __import__('pathlib').Path({block['file']!r}); _file.parent.mkdir(exist_ok=True)\n"
            f"_file.write_text({block['code']!r})"
        )
    if block["language"] == "sh":
        return f"__import__('subprocess').run(['bash', '-euc', {block['code']!r}], check=True)"
    assert block["language"] == "python", f"a {block['language']!r} block needs a title, or to be text"
    return block["code"]


def examples(page):
    blocks = BLOCK.finditer(page.read_text())
    return [
        block for block in blocks if not block["runner"] and (block["file"] or block["language"] != "text")
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_id)
def test_examples_run(page, tmp_path):
    script = "\n".join(map(as_python, examples(page)))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path, "MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    for printed in re.findall(r"<!-- printed -->\s*```text\n(.*?)```", page.read_text(), re.DOTALL):
        assert " ".join(printed.split()) in " ".join(done.stdout.split()), done.stdout
    for name in re.findall(r"\]\(pictures/([^)]+)\)", page.read_text()):
        (drawn,) = tmp_path.rglob(name)
        if "REDRAW_DOCS" in os.environ:
            shutil.copyfile(drawn, page.parent / "pictures" / name)


def test_the_notebook_runs_and_is_stored_with_its_outputs(tmp_path):
    file = ROOT / "docs" / "tutorials" / "notebook.ipynb"
    stored, fresh = (nbformat.read(file, as_version=4) for _ in range(2))
    NotebookClient(
        fresh, timeout=600, record_timing=False, resources={"metadata": {"path": tmp_path}}
    ).execute()
    if "REDRAW_DOCS" in os.environ:
        nbformat.write(stored := fresh, file)

    def kinds(notebook):
        return [
            [sorted(output.get("data", [])) for output in cell.get("outputs", [])] for cell in notebook.cells
        ]

    assert kinds(stored) == kinds(fresh) and "image/png" in str(kinds(stored))


def test_every_page_is_in_the_sites_navigation():
    navigation = str(yaml.load((ROOT / "mkdocs.yml").read_text(), yaml.BaseLoader)["nav"])
    names = [page.relative_to(ROOT / "docs").as_posix() for page in MANUAL]
    missing = [name for name in names if repr(name) not in navigation]
    assert missing == [], "add a line `- Title: PAGE.md` under nav in mkdocs.yml"


@pytest.mark.parametrize("page", PAGES, ids=page_id)
def test_links_and_runners_exist(page):
    text = page.read_text()
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", BLOCK.sub("", text))
    runners = [block["runner"] for block in BLOCK.finditer(text) if block["runner"]]
    assert [link for link in links if not (page.parent / link).exists()] == []
    assert [runner for runner in runners if not (ROOT / runner).exists()] == []
