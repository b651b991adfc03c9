"""Fingerprints of the package's own code. Comments, docstrings and blank lines are no part of them."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^\s*(?:from (stableou\b[\w.]*) import (\([^)]*\)|.*)|import (stableou\.[\w.]+))", re.M)
_DATA_FILE = re.compile(r'"([\w-]+\.npz)"')
# Every process reads its kernels' sources. `ast` would take ten times as long, and differs between Pythons.
_LONG_TEXT = r'"""(?:[^"\\]++|\\.|"(?!""))*+"""'
_PIECE = re.compile(
    rf"""(?P<docstring>\n[ ]*+{_LONG_TEXT}(?=[ ]*+[\n\#]))|{_LONG_TEXT}
    |"(?:[^"\\\n]++|\\.)*+"|'(?:[^'\\\n]++|\\.)*+'|(?P<comment>\#[^\n]*+)""",
    re.S | re.X,
)


@cache
def fingerprint(*modules: str, alone: tuple[str, ...] = ()) -> str:
    """A hash of these modules, of all in the package that they import, and of the tables they name.

    Of the modules in `alone`, only their own code counts.
    It depends on neither the place of the installation, nor file times, nor line ends.
    """
    files: set[Path] = set()
    pending = [_file_of(module) for module in modules]
    while pending:
        file = pending.pop()
        if file not in files:
            files.add(file)
            pending.extend(_read(file)[1])
    files.update(map(_file_of, alone))
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in files))).hexdigest()[:16]


def is_module(name: str) -> bool:
    return _find(name) is not None


def without_prose(source: str) -> str:
    """The code of one of our own modules, which keep long strings for docstrings."""
    code = _PIECE.sub(lambda piece: "" if piece.lastgroup else piece[0], f"\n{source}\n")
    return "\n".join(filter(None, map(str.rstrip, code.splitlines())))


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
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it depends on."""
    if file.suffix != ".py":
        return hashlib.sha256(file.read_bytes()).digest(), []
    code = without_prose(file.read_text(encoding="utf-8"))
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
    return hashlib.sha256(code.encode()).digest(), needs
