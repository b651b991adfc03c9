"""Fingerprints of the package's own code, by content."""

import hashlib
import re
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^\s*from (stableou[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_DATA_FILE = re.compile(rb'"([\w-]+\.npz)"')


@cache
def fingerprint(*modules: str) -> str:
    """A hash of these modules, of all in the package that they import, and of the tables they name.

    It depends on neither the place of the installation, nor file times, nor line ends.
    """
    files: set[Path] = set()
    pending = [file for module in modules if (file := _file_of(module))]
    while pending:
        file = pending.pop()
        if file not in files:
            files.add(file)
            pending.extend(_read(file)[1])
    return hashlib.sha256(b"".join(sorted(_read(file)[0] for file in files))).hexdigest()[:16]


def _file_of(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()), None)


@cache
def _read(file: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it depends on."""
    content = file.read_bytes()
    if file.suffix != ".py":
        return hashlib.sha256(content).digest(), []
    needs = [file.with_name(name.decode()) for name in _DATA_FILE.findall(content)]
    for package, names in _IMPORT.findall(content):
        parent = _file_of(package.decode())
        if parent is None:
            continue
        # The top module holds only the list of public names and the version.
        if package != b"stableou":
            needs.append(parent)
        if parent.name == "__init__.py":
            children = (_file_of(f"{package.decode()}.{name}") for name in re.findall(r"\w+", names.decode()))
            needs.extend(child for child in children if child)
    digest = hashlib.sha256(content.replace(b"\r\n", b"\n")).digest()
    return digest, [need for need in needs if need.is_file()]
