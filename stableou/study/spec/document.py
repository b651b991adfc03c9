"""Study files as YAML 1.2: writing them, and reading them with the line of each value and within limits."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import MaxDepthExceededError
from ruamel.yaml.error import MarkedYAMLError, StreamMark, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from stableou.base.errors import InputError
from stableou.base.text import decode

MAX_BYTES = 256 * 1024
MAX_DEPTH = 20
# Counted with every alias written out.
MAX_VALUES = 100_000

# The keys and the indices that lead to a value.
Place = tuple[str | int, ...]

_TAG = "tag:yaml.org,2002:"
_TOO_DEEP = f"a study may be nested at most {MAX_DEPTH} levels deep"
# What text pasted from a web page or a paper brings along.
_HARD_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \u00a0]+", re.MULTILINE)
_MINUS_SIGN = re.compile(r"(?:(?<=[\s\[,])|(?<=[0-9][eE]))\u2212(?=[0-9.])")


@dataclass(frozen=True)
class Document:
    """Plain data, and the line on which each key and item stands."""

    # What messages call it: as a rule, its file.
    name: str
    data: Any
    lines: dict[Place, int] = field(default_factory=dict)
    # For a value that was read from another file: that document, and the place in it.
    included: dict[Place, tuple["Document", Place]] = field(default_factory=dict)


def read_document(file: Path) -> Document:
    """Read a YAML file, or raise an InputError that names the line."""
    with file.open("rb") as stream:
        content = stream.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{file}: a study file may hold at most {MAX_BYTES // 1024} KiB.")
    text = _HARD_SPACES.sub(lambda spaces: " " * len(spaces[0]), decode(content, str(file)))
    yaml = YAML(typ="safe", pure=True)
    yaml.max_depth = MAX_DEPTH
    lines: dict[Place, int] = {}
    try:
        root = yaml.compose(_MINUS_SIGN.sub("-", text))
        if root is None:
            return Document(str(file), None)
        _survey(root, (), lines)
        return Document(str(file), yaml.constructor.construct_document(root), lines)
    except MarkedYAMLError as error:
        raise InputError(_explained(error, file)) from None
    # ruamel.yaml asserts that it knows the version in a %YAML line.
    except (YAMLError, AssertionError, LookupError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{file}: this is not a YAML study file ({reason}).") from None


def _explained(error: MarkedYAMLError, file: Path) -> str:
    line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
    if isinstance(error, MaxDepthExceededError):
        return f"{file}{line}: {_TOO_DEEP}."
    if "'\\t'" in str(error.problem):
        return f"{file}{line}: YAML does not allow a tab here. Use spaces."
    if "another document" in str(error.problem):
        return f"{file}{line}: '---' starts a second document, and a file holds one study."
    context = ""
    if error.context and error.context_mark:
        context = f" ({error.context} from line {error.context_mark.line + 1})"
    return f"{file}{line}: {error.problem}{context}."


def _refusal(problem: str, mark: StreamMark | None) -> MarkedYAMLError:
    return MarkedYAMLError(problem=problem, problem_mark=mark)


def _survey(node: Node, place: Place, lines: dict[Place, int]) -> None:
    """Note each value's line, and refuse what YAML would take in silence."""
    if len(place) > MAX_DEPTH:
        raise _refusal(_TOO_DEEP, node.start_mark)
    if len(lines) > MAX_VALUES:
        raise _refusal(f"with its aliases written out, the study has over {MAX_VALUES:,} values", None)
    if node.tag in (_TAG + "timestamp", _TAG + "value"):
        # A study is stored as JSON, so dates and a bare = stay text.
        node.tag = _TAG + "str"
    if str(node.tag).removeprefix(_TAG) not in ("map", "seq", "str", "int", "float", "bool", "null"):
        raise _refusal(f"the tag {node.tag!r} has no meaning in a study", node.start_mark)
    if node.tag == _TAG + "int" and len(node.value) > 300:
        raise _refusal("a whole number may have at most 300 digits", node.start_mark)
    if isinstance(node, SequenceNode):
        _refuse_decimal_commas(node)
        for index, item in enumerate(node.value):
            lines[*place, index] = item.start_mark.line + 1
            _survey(item, (*place, index), lines)
    elif isinstance(node, MappingNode):
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise _refusal("a key must be a plain name", key.start_mark)
            if key.tag == _TAG + "timestamp":
                key.tag = _TAG + "str"
            if (first := lines.get((*place, key.value))) is not None:
                raise _refusal(f"the key {key.value!r} is given twice, first on line {first}", key.start_mark)
            lines[*place, key.value] = key.start_mark.line + 1
            _survey(value, (*place, key.value), lines)


def _refuse_decimal_commas(node: SequenceNode) -> None:
    """Refuse a list such as [0,5, 1,5]: four whole numbers to YAML, but two fractions to its author."""
    if not node.flow_style or any(item.tag != _TAG + "int" for item in node.value):
        return
    pairs = list(pairwise(node.value))
    tight = [(left, right) for left, right in pairs if right.start_mark.index - left.end_mark.index == 1]
    padded = [(left, right) for left, right in tight if re.match(r"0\d", right.value)]
    if padded or 0 < len(tight) < len(pairs):
        left, right = (padded or tight)[0]
        raise _refusal(
            f"'{left.value},{right.value}' could be one number or two. Write decimals with a point and "
            "thousands without a comma, and put a space after each comma of a list",
            left.start_mark,
        )


def as_yaml(study: dict[str, Any]) -> str:
    """Return the text of a study file, with the keys in their order."""
    writer = YAML(typ="safe", pure=True)
    writer.width = 110
    writer.representer.sort_base_mapping_type_on_output = False
    text = io.StringIO()
    writer.dump(study, text)
    return text.getvalue()


def with_texts(study: Any, change: Callable[[str], str]) -> Any:
    """Return the same data, with each text changed."""
    if isinstance(study, dict):
        return {key: with_texts(item, change) for key, item in study.items()}
    if isinstance(study, list):
        return [with_texts(item, change) for item in study]
    return change(study) if isinstance(study, str) else study
