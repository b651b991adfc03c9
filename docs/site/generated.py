"""The pages that are written from the code, from the notebook, and from the other pages."""

import json
import re
from collections import defaultdict
from pathlib import Path

from pymdownx.slugs import slugify
from typer.main import get_command

import stableou
from stableou.cli.main import app

_GROUPS = {
    "Studies": ["run_study", "open_study", "study_from", "snakefile", "Estimate"],
    "Fitting a series": ["fit", "Fit", "compare", "plot", "save_report", "FitWarning"],
}
# Users get these from a function, and do not import them.
_RETURNED = {
    "Studies": ["stableou.results.StudyResults", "stableou.study.run.replay.Replicate"],
}
# The other members of these classes are for the package itself.
_MEMBERS = {"so.Model": False, "so.Path": ["n", "q", "h", "t"]}
_FENCED = re.compile(r"^```.*?^```", re.M | re.S)
_ANCHOR = slugify(case="lower")


def python_page() -> str:
    placed = {name for names in _GROUPS.values() for name in names} | {"InputError"}
    groups = _GROUPS | {"The model and its theory": sorted(stableou.HOMES.keys() - placed, key=str.lower)}
    parts = ["# Python", "The examples start from `import stableou as so` and `import numpy as np`."]
    for title, names in groups.items():
        parts += [f"## {title}", *(_entry(f"{stableou.HOMES[name]}.{name}", f"so.{name}") for name in names)]
        parts += [_entry(path, path.rpartition(".")[2]) for path in _RETURNED.get(title, [])]
    parts.append("## The stable law")
    for name in stableou.stable.__all__:
        parts.append(_entry(f"{getattr(stableou.stable, name).__module__}.{name}", f"so.stable.{name}"))
    return "\n\n".join([*parts, "## Errors", _entry("stableou.base.errors.InputError", "so.InputError")])


def _entry(path: str, heading: str) -> str:
    options = {"heading": heading, "toc_label": heading, "heading_level": 3}
    options |= {"members": _MEMBERS[heading]} if heading in _MEMBERS else {}
    return f"::: {path}\n    options: {json.dumps(options)}"


def commands_page() -> str:
    group = get_command(app)
    top = group.context_class(group, info_name="stableou")
    parts = ["# Commands", "This is what `stableou COMMAND --help` prints."]
    for name, command in group.commands.items():
        context = command.context_class(command, top, info_name=name, terminal_width=84)
        parts += [f"## stableou {name}", f"```text\n{command.get_help(context)}\n```"]
    return "\n\n".join(parts)


def notebook_page(file: Path) -> str:
    parts = []
    for cell in json.loads(file.read_text("utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(source if cell["cell_type"] == "markdown" else f"```python\n{source}\n```")
        parts += map(_output, cell.get("outputs", []))
    return "\n\n".join([parts[0], f"[Download this notebook]({file.name}).", *parts[1:]])


def _output(output: dict) -> str:
    shown = {kind: "".join(text) for kind, text in output.get("data", {}).items()}
    if "image/png" in shown:
        return f'<img alt="The figure of this cell" src="data:image/png;base64,{shown["image/png"].strip()}">'
    if "text/html" in shown:
        return f'<div class="notebook-output">{shown["text/html"]}</div>'
    return f"```text\n{shown.get('text/plain') or ''.join(output.get('text', ''))}\n```"


def index_page(pages: dict[str, str]) -> str:
    """Every heading of the guides, explanations and reference, and every public name, from A to Z."""
    places = defaultdict(list)
    for name, text in pages.items():
        title, *headings = re.findall(r"^#{1,3} (.+)", _FENCED.sub("", text), re.M)
        places[_term(title)].append(f"[{title}](../{name})")
        for heading in dict.fromkeys(headings):
            places[_term(heading)].append(f"[{title}](../{name}#{_ANCHOR(heading, '-')})")
    for name, home in stableou.HOMES.items():
        places[f"`{name}`"].append(f"[Python](python.md#{home}.{name})")
    letters = defaultdict(list)
    for term in sorted(places, key=lambda term: term.strip("`").lower()):
        letters[term.strip("`")[0].upper()].append(f"- {term}: {', '.join(places[term])}")
    return "\n\n".join(["# Index", *(f"## {key}\n\n" + "\n".join(lines) for key, lines in letters.items())])


def _term(heading: str) -> str:
    words = re.sub(r"^(The|An?|\d+\.) ", "", heading)
    return words[0].upper() + words[1:]
