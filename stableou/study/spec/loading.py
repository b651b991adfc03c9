"""From a study's name or file to a checked study, or to an error that names the line."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.study.spec.document import Document, Place, read_document, with_texts
from stableou.study.spec.fields import is_one_line, suggestion
from stableou.study.spec.keys import Grid, Study
from stableou.study.spec.shorthand import MODEL_KEYS

_PACKAGE = Path(__file__).parents[2]
BUNDLE = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent


def shipped_studies() -> dict[str, Path]:
    return {file.stem: file for file in sorted((BUNDLE / "config").glob("*.yaml"))}


def find_study(name: str) -> Path:
    """The file of that name, or else the shipped study."""
    file = user_path(name)
    if file.is_file():
        return file
    shipped = shipped_studies()
    if name in shipped:
        return shipped[name]
    problem = "is a folder, not a study file" if file.is_dir() else "is not a file"
    raise InputError(f"{name!r} {problem}. The shipped studies are {', '.join(shipped)}.")


def default_folder(study: str) -> Path:
    return Path("results", Path(study).stem)


_MOST_ERRORS_SHOWN = 8
_MOST_BASES = 10
_INHERITED = (Study.model_fields.keys() & Grid.model_fields.keys()) - {"exclude"}


@dataclass(frozen=True)
class Source:
    """A study, with what is needed to find its plug-ins and to point into its file."""

    study: Study
    folder: Path
    label: str = "the study"
    document: Document = field(default_factory=lambda: Document(None, {}))

    def error(self, place: Place, problem: object) -> InputError:
        match place:
            case ("grid", int(index), str(key), *rest) if key in _INHERITED:
                # What a grid leaves out, it takes from the study.
                place = place if getattr(self.study.grid[index], key) is not None else (key, *rest)
        return InputError(_located(self.label, self.document, place, str(problem)))


def load_study(study: str | Path | Mapping[str, Any], folder: Path | None = None) -> Source:
    """Read a file or a shipped study, or take a mapping whose plug-ins lie in `folder`."""
    if isinstance(study, Mapping):
        folder = (folder or Path()).resolve()
        document = _completed(Document(dict(study), {}), "the study", folder)
        return Source(_validated(document, "the study"), folder, document=document)
    file = find_study(str(study))
    document = _completed(read_document(file), str(file), file.resolve().parent)
    checked = _validated(document, str(file))
    checked.title = checked.title or "".join(filter(is_one_line, file.stem))[:100].strip() or None
    return Source(checked, file.resolve().parent, str(file), document)


def json_schema() -> dict[str, Any]:
    schema = Study.model_json_schema()
    # Beside a model, a grid's other keys are parameters. Only the model can tell their names and ranges.
    plain = schema["$defs"]["Grid"]
    values = plain["properties"]["lam"]
    loose = {
        key: {} if key in MODEL_KEYS else {"$ref": f"#/$defs/Grid/properties/{key}"}
        for key in plain["properties"]
    }
    schema["$defs"]["ModelGrid"] = {"type": "object", "properties": loose, "additionalProperties": values}
    either = {"anyOf": [{"$ref": "#/$defs/Grid"}, {"$ref": "#/$defs/ModelGrid"}]}
    strict = {"if": {"required": ["model"]}, "else": {"$ref": "#/$defs/Grid"}}
    schema["properties"]["grid"]["anyOf"] = [either, {"type": "array", "items": either, "minItems": 1}]
    without_model = {
        "properties": {"grid": {"if": {"type": "array"}, "then": {"items": strict}, "else": strict}}
    }
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dialect | schema | {"if": {"required": ["model"]}, "else": without_model}


def schema_text() -> str:
    return json.dumps(json_schema(), indent=2) + "\n"


def _is_file(file: Path) -> bool:
    # Path.is_file raises for a name that is too long.
    return os.path.isfile(file)  # noqa: PTH113


def _completed(document: Document, label: str, folder: Path, depth: int = 0) -> Document:
    """With what it takes from the file that `claims` names, and from the study that it `extends`."""
    if not isinstance(document.data, dict):
        return document
    data = dict(document.data)
    included: dict[Place, tuple[str, Document, Place]] = {}
    if isinstance(name := data.get("claims"), str):
        if not _is_file(file := folder / name):
            raise InputError(_located(label, document, ("claims",), f"there is no file {file}"))
        claims = read_document(file)
        data["claims"], included["claims",] = claims.data, (str(file), claims, ())
    if isinstance(name := data.get("extends"), str):
        file = folder / name if _is_file(folder / name) else shipped_studies().get(name, folder / name)
        if not _is_file(file) or depth == _MOST_BASES:
            problem = "the studies extend each other" if _is_file(file) else f"there is no file {file}"
            raise InputError(_located(label, document, ("extends",), problem))
        base = _completed(read_document(file), str(file), file.parent, depth + 1)
        _validated(base, str(file))
        base = replace(base, data=with_texts(base.data, partial(_inherited, folder, file.parent)))
        included |= {(key,): (str(file), base, (key,)) for key in base.data.keys() - data.keys()}
        if isinstance(data.get("grid"), list | dict):
            own, others = (
                each if isinstance(each, list) else [each] for each in (data["grid"], base.data["grid"])
            )
            data["grid"], places = list(own), {str(each.get("name")): k for k, each in enumerate(others)}
            for index, grid in enumerate(own):
                if isinstance(grid, dict) and (at := places.get(str(grid.get("name")))) is not None:
                    data["grid"][index] = others[at] | grid
                    taken = others[at].keys() - grid.keys()
                    included |= {("grid", index, key): (str(file), base, ("grid", at, key)) for key in taken}
        data = base.data | data
    return Document(data, document.lines, included)


def _inherited(folder: Path, base_folder: Path, text: str) -> str:
    """A plug-in that lies only beside the study that is extended gets its whole path."""
    file, _, function = text.rpartition(":")
    if file.endswith(".py") and not _is_file(folder / file) and _is_file(base_folder / file):
        return f"{(base_folder / file).resolve()}:{function}"
    return text


def _validated(document: Document, label: str) -> Study:
    if not isinstance(document.data, dict):
        raise InputError(f"{label}: a study is a mapping with the key `grid`. `stableou init` writes one.")
    try:
        return Study.model_validate(document.data)
    except ValidationError as error:
        problems = [_located(label, document, each["loc"], _in_words(each)) for each in error.errors()]
        raise InputError("\n".join(list(dict.fromkeys(problems))[:_MOST_ERRORS_SHOWN])) from None


def _in_words(error: Mapping[str, Any]) -> str:
    if error["input"] is None and error["type"].endswith("_type"):
        return "has no value. Give it one, or leave it out"
    match error["type"]:
        case "invalid_key":
            return (
                f"{error['input']!r} stands where a key should. Decimals take a point, and lists [brackets]"
            )
        case "extra_forbidden":
            return f"unknown key. {_known_keys(error['loc'])}"
        case "missing":
            return f"the key {error['loc'][-1]} is required"
        case "value_error":
            return str(error["ctx"]["error"])
        case "too_short":
            return "must not be empty"
        case "too_long":
            return f"may hold at most {error['ctx']['max_length']:,} entries"
        case "model_type" | "dict_type":
            return f"must be a mapping of keys to values, not {error['input']!r:.60}"
    return f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"


def _known_keys(place: Place) -> str:
    schema = json_schema()
    key, siblings = (
        place[-1],
        _keys_at(schema, schema, [step for step in place[:-1] if isinstance(step, str)]),
    )
    if len(place) == 1 and key in schema["$defs"]["Grid"]["properties"]:
        return "It belongs under grid."
    if (
        place[0] == "grid"
        and len(place) == 3
        and re.fullmatch("skew|keep|gain|(lam|sigma|baseline)_.+", str(key))
    ):
        return "It is a factor only if `model` has that parameter."
    if place[0] == "grid" and key in schema["properties"]:
        return "It belongs at the top level."
    return suggestion(key, siblings) if siblings else ""


def _keys_at(root: dict[str, Any], schema: dict[str, Any], steps: list[str]) -> list[str]:
    """The keys that the schema allows at the end of these steps."""
    if "/properties/" in schema.get("$ref", ""):
        return []
    if "$ref" in schema:
        return _keys_at(root, root["$defs"][schema["$ref"].rpartition("/")[2]], steps)
    if "properties" in schema:
        # A step that is no key is pydantic's label for one side of a union.
        steps = [step for step in steps[:1] if step in schema["properties"]] + steps[1:]
        if steps and steps[0] in schema["properties"]:
            return _keys_at(root, schema["properties"][steps[0]], steps[1:])
        return list(schema["properties"])
    branches = [*schema.get("anyOf", []), *schema.get("oneOf", []), *filter(None, [schema.get("items")])]
    return [key for branch in branches for key in _keys_at(root, branch, steps)]


def _located(label: str, document: Document, place: Place, problem: str) -> str:
    """Prefix a problem with the deepest part of its place that the user wrote."""
    if len(place) > 3 and place[0] == "grid" and place[2] in ("parameters", "links"):
        place = (*place[:2], *place[3:])
    for start, (name, other, there) in document.included.items():
        if place[: len(start)] == start:
            return _located(name, other, (*there, *place[len(start) :]), problem)
    node, written = document.data, []
    for step in place:
        step = "lambda" if step == "lam" and isinstance(node, dict) and "lambda" in node else step
        in_list = isinstance(node, list) and isinstance(step, int) and step < len(node)
        if in_list or (isinstance(node, dict) and step in node):
            node = node[step]
            written.append(step)
    places = (tuple(written[:depth]) for depth in range(len(written), 0, -1))
    line = next((f", line {document.lines[each]}" for each in places if each in document.lines), "")
    path = ".".join(step for step in written if isinstance(step, str))
    problem = problem.strip()
    return f"{label}{line}: {path}{': ' if path else ''}{problem}{'' if problem[-1] in '.?' else '.'}"
