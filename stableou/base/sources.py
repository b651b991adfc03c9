"""The fingerprint of the package's own code. Comments, docstrings and blank lines are no part of it."""

import hashlib
import re
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^\s*(?:from (stableou\b[\w.]*) import (\([^)]*\)|.*)|import (stableou\.[\w.]+))", re.M)
_DATA_FILE = re.compile(r'"([\w-]+\.npz)"')
# Every process reads its kernels' sources. `ast` would take ten times as long, and differs between Pythons.
_LONG_TEXT = r'"""(?:[^"\\]++|\\.|"(?!""))*+"""'
_SHORT_TEXT = r""""(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+'"""
_PIECE = re.compile(
    rf"(?P<docstring>\n[ ]*+{_LONG_TEXT}(?=[ ]*+[\n#]))|{_LONG_TEXT}|{_SHORT_TEXT}|(?P<comment>#[^\n]*+)",
    re.S,
)
_STRING = re.compile(rf"""(?:\bf)?(?:{_LONG_TEXT}|{_SHORT_TEXT})""", re.S)
# A raise statement as the formatter lays it out: its first line, those indented further, and a last bracket.
_RAISE = re.compile(r"^( *)raise\b.*(?:\n\1 .*)*(?:\n\1\).*)?", re.M)
_SENTENCE = re.compile(r"(?:\b(?:[A-Za-z]{2,}|[Aa])[,:.]? ){3}[A-Za-z]{2}")


@cache
def fingerprint(*modules: str, skip: tuple[str, ...] = (), messages: bool = True) -> str:
    """Return a hash of these modules, of all in the package that they import, and of the tables they name.

    It depends on neither the place of the installation, nor file times, nor line ends.

    Args:
        skip: patterns of modules, such as "stableou.data.*", whose imports are not followed.
        messages: whether the wording of messages counts. It decides no stored number, but it is compiled
            into a kernel and printed in a report.
    """
    files: set[Path] = set()
    pending = [_file_of(module) for module in modules]
    while pending:
        file = pending.pop()
        if file not in files:
            files.add(file)
            pending.extend(need for need in _needs(file) if not _is_skipped(need, skip))
    return hashlib.sha256(b"".join(sorted(_digest(file, messages) for file in files))).hexdigest()[:16]


def is_module(name: str) -> bool:
    return _find(name) is not None


def without_prose(source: str) -> str:
    """Return the code of one of our own modules, where a long string on its own line is a docstring."""
    code = _PIECE.sub(lambda piece: "" if piece.lastgroup else piece[0], f"\n{source}\n")
    return "\n".join(filter(None, map(str.rstrip, code.splitlines())))


def without_messages(code: str) -> str:
    """Return the code with no text in its raise statements, and no text that reads as a sentence."""

    def bare(statement: re.Match[str]) -> str:
        words = "".join(_STRING.sub("", statement[0]).split())
        return statement[1] + re.sub(r",+\)", ")", words)

    code = _STRING.sub(lambda text: '""' if _SENTENCE.search(text[0]) else text[0], code)
    return _RAISE.sub(bare, code)


def _is_skipped(file: Path, patterns: tuple[str, ...]) -> bool:
    if not patterns:
        return False
    module = ".".join(file.relative_to(_ROOT).with_suffix("").parts)
    return any(fnmatchcase(module, pattern) for pattern in patterns)


def _find(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()), None)


@cache
def _file_of(module: str) -> Path:
    # Hashed as empty, a renamed module could change without making its results stale.
    if (file := _find(module)) is None:
        raise ModuleNotFoundError(f"There is no module {module} to take a fingerprint of.", name=module)
    return file


@cache
def _code(file: Path) -> str:
    return without_prose(file.read_text(encoding="utf-8"))


@cache
def _digest(file: Path, messages: bool) -> bytes:
    if file.suffix != ".py":
        return hashlib.sha256(file.read_bytes()).digest()
    code = _code(file) if messages else without_messages(_code(file))
    return hashlib.sha256(code.encode()).digest()


@cache
def _needs(file: Path) -> list[Path]:
    """Return the modules and tables that a file depends on."""
    if file.suffix != ".py":
        return []
    code = _code(file)
    needs = [table for name in _DATA_FILE.findall(code) if (table := file.with_name(name)).is_file()]
    if "iter_modules(__path__)" in code and file.name == "__init__.py":
        needs.extend(file.parent.glob("*.py"))
    for package, names, whole in _IMPORT.findall(code):
        parent = _file_of(package or whole)
        # The top module holds only the list of public names and the version.
        if package != "stableou":
            needs.append(parent)
        if parent.name == "__init__.py":
            needs.extend(filter(None, (_find(f"{package}.{name}") for name in re.findall(r"\w+", names))))
    return needs
