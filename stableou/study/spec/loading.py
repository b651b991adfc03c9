"""From a study's name or file to a checked study, or to an error that names the line."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.study.spec.document import Document, Place, read_document, with_texts
from stableou.study.spec.fields import is_one_line, lam_for_lambda, suggestion
from stableou.study.spec.keys import Grid, Study
from stableou.study.spec.shorthand import MODEL_KEYS

_PACKAGE = Path(__file__).parents[2]
# Where the Snakefile, the workflow and the shipped studies lie: inside the wheel, or at a checkout's root.
BUNDLE = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
_MOST_ERRORS_SHOWN = 8
_MOST_BASES = 10
_EXTENDED_PARAMETER = re.compile("skew|keep|gain|(lam|sigma|baseline)_.+")
# The keys that a grid takes from the study if it leaves them out.
_INHERITED = (Study.model_fields.keys() & Grid.model_fields.keys()) - {"exclude"}


@dataclass(frozen=True)
class Source:
    """A checked study, with the folder of its plug-ins and the document that it was read from."""

    study: Study
    folder: Path
    document: Document

    def error(self, place: Place, problem: object) -> InputError:
        """Return an error that names the file and the line of a place in the checked study."""
        match place:
            case ("grid", int(index), str(key), *rest) if key in _INHERITED:
                if getattr(self.study.grid[index], key) is None:
                    place = (key, *rest)
        return InputError(_located(self.document, place, str(problem)))


def load_study(study: str | Path | Mapping[str, Any], folder: Path | None = None) -> Source:
    """Read a file or a shipped study, or take a mapping whose plug-ins lie in `folder`."""
    if isinstance(study, Mapping):
        folder = (folder or Path()).resolve()
        document = _completed(Document("the study", dict(study)), folder)
        return Source(_validated(document), folder, document)
    file = find_study(str(study))
    folder = file.resolve().parent
    document = _completed(read_document(file), folder)
    checked = _validated(document)
    checked.title = checked.title or "".join(filter(is_one_line, file.stem))[:100].strip() or None
    return Source(checked, folder, document)


def shipped_studies() -> dict[str, Path]:
    """Return the files of the studies that come with the package, by name."""
    return {file.stem: file for file in sorted((BUNDLE / "config").glob("*.yaml"))}


def find_study(name: str) -> Path:
    """Return the file of that name, or else the shipped study."""
    file = user_path(name)
    if file.is_file():
        return file
    shipped = shipped_studies()
    if name in shipped:
        return shipped[name]
    problem = "is a folder, not a study file" if file.is_dir() else "is not a file"
    raise InputError(f"{name!r} {problem}. The shipped studies are {', '.join(shipped)}.")


def default_folder(study: str) -> Path:
    """Return where a study's results go if no folder is named."""
    return Path("results", Path(study).stem)


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema of a study file, from which editors complete and check its keys."""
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


def _completed(document: Document, folder: Path, depth: int = 0) -> Document:
    """Return the document with what it takes from the files that `claims` and `extends` name."""
    if not isinstance(document.data, dict):
        return document
    document = replace(document, data=dict(document.data))
    if isinstance(document.data.get("claims"), str):
        file = folder / document.data["claims"]
        if not _is_file(file):
            raise InputError(_located(document, ("claims",), f"there is no file {file}"))
        claims = read_document(file)
        document.data["claims"] = claims.data
        document.included["claims",] = claims, ()
    if isinstance(document.data.get("extends"), str):
        return _extended(document, _base_of(document, folder, depth))
    return document


def _base_of(document: Document, folder: Path, depth: int) -> Document:
    """Return the study that a document extends. A plug-in that lies only beside it gets its whole path."""
    name = document.data["extends"]
    file = folder / name
    if not _is_file(file):
        file = shipped_studies().get(name, file)
    if not _is_file(file):
        raise InputError(_located(document, ("extends",), f"there is no file {file}"))
    if depth == _MOST_BASES:
        raise InputError(_located(document, ("extends",), "the studies extend each other"))
    base = _completed(read_document(file), file.parent, depth + 1)
    _validated(base)

    def found(text: str) -> str:
        plugin, _, function = text.rpartition(":")
        if plugin.endswith(".py") and not _is_file(folder / plugin) and _is_file(file.parent / plugin):
            return f"{(file.parent / plugin).resolve()}:{function}"
        return text

    return replace(base, data=with_texts(base.data, found))


def _extended(document: Document, base: Document) -> Document:
    """Return the document with the keys that it leaves out from its base. Grids are matched by name."""
    data, included = base.data | document.data, dict(document.included)
    for key in base.data.keys() - document.data.keys():
        included[key,] = base, (key,)
    if isinstance(document.data.get("grid"), list | dict):
        data["grid"], base_grids = _grids(document), _grids(base)
        positions = {str(grid.get("name")): position for position, grid in enumerate(base_grids)}
        for index, grid in enumerate(data["grid"]):
            position = positions.get(str(grid.get("name"))) if isinstance(grid, dict) else None
            if position is not None:
                data["grid"][index] = base_grids[position] | grid
                for key in base_grids[position].keys() - grid.keys():
                    included["grid", index, key] = base, ("grid", position, key)
    return replace(document, data=data, included=included)


def _grids(document: Document) -> list[Any]:
    grids = document.data["grid"]
    return list(map(lam_for_lambda, grids if isinstance(grids, list) else [grids]))


def _validated(document: Document) -> Study:
    if not isinstance(document.data, dict):
        raise InputError(
            f"{document.name}: a study is a mapping with the key `grid`. `stableou init` writes one."
        )
    try:
        return Study.model_validate(document.data)
    except ValidationError as error:
        first = error.errors()[:_MOST_ERRORS_SHOWN]
        problems = [_located(document, details["loc"], _in_words(details)) for details in first]
        raise InputError("\n".join(dict.fromkeys(problems))) from None


def _in_words(error: Mapping[str, Any]) -> str:
    """Return one of pydantic's errors in the words of a study file."""
    if error["input"] is None and error["type"].endswith("_type"):
        return "has no value. Give it one, or leave it out"
    match error["type"]:
        case "invalid_key":
            return (
                f"{error['input']!r} stands where a key should. Decimals take a point, and lists [brackets]"
            )
        case "extra_forbidden":
            return f"unknown key. {_hint_for_key(error['loc'])}"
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


def _hint_for_key(place: Place) -> str:
    """Return where an unknown key belongs, or what may have been meant."""
    schema, key = json_schema(), place[-1]
    if len(place) == 1 and key in schema["$defs"]["Grid"]["properties"]:
        return "It belongs under grid."
    if place[0] == "grid" and len(place) == 3 and _EXTENDED_PARAMETER.fullmatch(str(key)):
        return "It is a factor only if `model` has that parameter."
    if place[0] == "grid" and key in schema["properties"]:
        return "It belongs at the top level."
    allowed = _keys_at(schema, schema, [step for step in place[:-1] if isinstance(step, str)])
    return suggestion(key, allowed) if allowed else ""


def _keys_at(root: dict[str, Any], schema: dict[str, Any], steps: list[str]) -> list[str]:
    """Return the keys that the schema allows at the end of these steps."""
    if "/properties/" in schema.get("$ref", ""):
        return []
    if "$ref" in schema:
        return _keys_at(root, root["$defs"][schema["$ref"].rpartition("/")[2]], steps)
    if "properties" in schema:
        # A step that is no key is pydantic's label for one side of a union.
        if steps and steps[0] not in schema["properties"]:
            steps = steps[1:]
        if steps and steps[0] in schema["properties"]:
            return _keys_at(root, schema["properties"][steps[0]], steps[1:])
        return list(schema["properties"])
    branches = [*schema.get("anyOf", []), *schema.get("oneOf", []), schema.get("items")]
    return [key for branch in branches if branch for key in _keys_at(root, branch, steps)]


def _located(document: Document, place: Place, problem: str) -> str:
    """Return a problem, preceded by the file, the line and as much of its place as the user wrote."""
    if len(place) > 3 and place[0] == "grid" and place[2] in ("parameters", "links"):
        place = (*place[:2], *place[3:])
    for start, (other, there) in document.included.items():
        if place[: len(start)] == start:
            return _located(other, (*there, *place[len(start) :]), problem)
    lines = {tuple(map(lam_for_lambda, written)): line for written, line in document.lines.items()}
    node, found, heading = document.data, [], document.name
    for step in place:
        node = lam_for_lambda(node)
        in_list = isinstance(node, list) and isinstance(step, int) and step < len(node)
        if in_list or (isinstance(node, dict) and step in node):
            node = node[step]
            found.append(step)
            if tuple(found) in lines:
                heading = f"{document.name}, line {lines[tuple(found)]}"
    keys = ".".join(step for step in found if isinstance(step, str))
    sentence = problem.strip()
    if not sentence.endswith((".", "?")):
        sentence += "."
    return ": ".join(filter(None, [heading, keys, sentence]))
