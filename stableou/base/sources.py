"""Fingerprints of code, the package's or a user's: a hash of its files and of all that they import.

A file counts by its syntax tree. So comments, docstrings, layout and line ends are no part of a fingerprint,
and neither are file times, the place of the installation or the version of Python.
"""

import ast
import hashlib
import importlib.metadata
import json
import os
import pkgutil
import re
import sys
import sysconfig
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import platformdirs

import stableou
from stableou.base.errors import InputError
from stableou.base.files import is_writable

_ROOT = Path(__file__).parents[2]
_OWN_SOURCE = Path(__file__).read_bytes()
_TABLE = re.compile(r"[\w-]+\.npz")
_SENTENCE = re.compile(r"(?:\b(?:[A-Za-z]{2,}|[Aa])[,:.]? ){3}[A-Za-z]{2}")
# The versions of these are recorded with the results, but make nothing stale.
_FOUNDATIONS = {"numba", "numpy", "pandas", "scipy", "xarray", *sys.stdlib_module_names}
# Python may be reached through a link, as Homebrew's is.
_STANDARD_LIBRARY = {
    Path(sysconfig.get_path("stdlib")),
    Path(os.__file__).parent,
    Path(os.__file__).resolve().parent,
}


class Sources(NamedTuple):
    """The user's own files that a script reaches, the libraries that they import, and a hash of it all."""

    files: list[Path]
    libraries: set[str]
    fingerprint: str


class _Code(NamedTuple):
    """What a fingerprint needs to know of one file."""

    digest: str
    digest_without_messages: str
    # Dotted names. A relative one starts with dots, and the last part of one need not be a module.
    imports: list[str]
    tables: list[str]


@cache
def fingerprint(*modules: str, skip: tuple[str, ...] = (), messages: bool = True) -> str:
    """Return a hash of these modules of the package, of all in it that they import, and of their tables.

    Args:
        skip: patterns of modules, such as "stableou.data.*", whose imports are not followed.
        messages: whether the wording of messages counts. It decides no stored number, but it is compiled
            into a kernel and printed in a report.
    """

    def needs(file: Path) -> Iterator[Path]:
        for need in _package_needs(file):
            module = _module_name(need)
            if module != __name__ and not any(fnmatchcase(module, pattern) for pattern in skip):
                yield need

    # Hashed as empty, a renamed module could change without making its results stale.
    missing = [module for module in modules if _package_file(module) is None]
    if missing:
        raise ModuleNotFoundError(f"There is no module {missing[0]} to take a fingerprint of.")
    codes = map(_package_code, _reached(filter(None, map(_package_file, modules)), needs))
    return _hash([code.digest if messages else code.digest_without_messages for code in codes])


def sources_of(script: Path, loaded: Container[str]) -> Sources:
    """Follow the imports of a user's file, without running any. `loaded` names those that it has run."""
    digests, libraries, ours = [], set(), set()

    def needs(file: Path) -> Iterator[Path]:
        code = _code(file)
        digests.append(code.digest)
        for name in code.imports:
            top = name.partition(".")[0]
            if not top:
                yield from _relative_files(name, file)
            elif top == "stableou":
                ours.update(_package_modules(name))
            elif folders := user_folders(top, None if top in loaded else script.parent):
                yield from _files_along(name, folders)
            elif top not in _FOUNDATIONS:
                libraries.add(top)

    files = _reached([script], needs)
    versions = {library: _version(library) for library in sorted(libraries)}
    return Sources(files, libraries, _hash([digests, versions, fingerprint(*sorted(ours), messages=False)]))


def file_digest(file: Path) -> str:
    """Return a hash of a data file. That of a text file does not depend on its line ends."""
    content = file.read_bytes()
    is_text = b"\0" not in content
    return hashlib.sha256(content.replace(b"\r\n", b"\n") if is_text else content).hexdigest()


@cache
def cache_folder() -> Path | None:
    """Return where compiled kernels and parsed files are kept: the first usual place that is writable."""
    chosen = [os.environ.get("STABLEOU_CACHE_DIR"), os.environ.get("NUMBA_CACHE_DIR")]
    folders = [*map(Path, filter(None, chosen)), platformdirs.user_cache_path("stableou")]
    return next(filter(is_writable, folders), None)


def _hash(data: object) -> str:
    return hashlib.sha256(ascii(data).encode()).hexdigest()[:16]


def _reached(first: Iterable[Path], needs: Callable[[Path], Iterable[Path]]) -> list[Path]:
    """Return these files and all that they need, in an order that only their contents decide."""
    files: dict[Path, None] = {}
    pending = list(first)
    while pending:
        file = pending.pop()
        if file not in files:
            files[file] = None
            pending.extend(needs(file))
    return list(files)


# Reading one file


def _code(file: Path) -> _Code:
    if file.suffix != ".py":
        digest = file_digest(file)
        return _Code(digest, digest, [], [])
    try:
        return _stored_code(file.read_bytes())
    except (SyntaxError, ValueError) as error:
        problem = str(error).replace("<unknown>", file.name)
        raise InputError(f"{file} is not valid Python: {problem}") from None


@cache
def _stored_code(source: bytes) -> _Code:
    """Parse a text once for all processes. Parsing the package would cost each of them seconds."""
    folder = cache_folder()
    if folder is None:
        return _parse(source)
    stored = folder / "parsed" / f"{hashlib.sha256(_OWN_SOURCE + source).hexdigest()[:32]}.json"
    with suppress(OSError, ValueError):
        return _Code(*json.loads(stored.read_bytes()))
    code = _parse(source)
    with suppress(OSError):
        stored.parent.mkdir(exist_ok=True)
        stored.write_text(json.dumps(code))
    return code


def _parse(source: bytes) -> _Code:
    tree = ast.parse(source)
    nodes = list(ast.walk(tree))
    code, messages = _tokens(tree)
    tables = [text for text in map(_text, nodes) if _TABLE.fullmatch(text)]
    return _Code(_hash([code, messages]), _hash(code), list(dict.fromkeys(_imports(nodes))), tables)


def _tokens(tree: ast.AST) -> tuple[list[object], list[object]]:
    """Return a syntax tree without its docstrings as two flat lists: the code, and the messages.

    `ast.dump` differs between Pythons, and recurses too deeply on a long sum.
    """
    code: list[object] = []
    messages: list[object] = []
    pending: list[tuple[object, list[object], bool]] = [(tree, code, False)]
    while pending:
        item, tokens, in_raise = pending.pop()
        if isinstance(item, list):
            children = [child for child in item if not (isinstance(child, ast.Expr) and _text(child.value))]
            tokens.append(len(children))
        elif isinstance(item, ast.AST):
            if tokens is code and _is_message(item, in_raise):
                code.append("message")
                tokens = messages
            # A field that a later Python adds is empty in the code of an earlier one.
            fields = {name: value for name, value in ast.iter_fields(item) if value not in (None, [])}
            tokens.append((type(item).__name__, *fields))
            children, in_raise = list(fields.values()), in_raise or isinstance(item, ast.Raise)
        else:
            tokens.append(item)
            continue
        pending += [(child, tokens, in_raise) for child in children]
    return code, messages


def _text(node: ast.AST) -> str:
    """Return the value of a string literal, and "" for any other node."""
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def _is_message(node: ast.AST, in_raise: bool) -> bool:
    """Return whether a node is a string that stands in a raise statement or reads as a sentence."""
    text = _text(node)
    if isinstance(node, ast.JoinedStr):
        text = "".join(_text(part) or "{}" for part in node.values)
    return bool(text) and (in_raise or bool(_SENTENCE.search(text)))


def _imports(nodes: list[ast.AST]) -> Iterator[str]:
    """Yield the dotted name of everything that a file may import, `so.fit` and its like included."""
    package_names = set()
    for node in nodes:
        match node:
            case ast.Import():
                for alias in node.names:
                    if alias.name == "stableou" or (alias.name.startswith("stableou.") and not alias.asname):
                        package_names.add(alias.asname or "stableou")
                    yield alias.name
            case ast.ImportFrom():
                prefix = "." * node.level + (f"{node.module}." if node.module else "")
                yield from (prefix + alias.name for alias in node.names)
            case ast.Call(ast.Name("import_module") | ast.Attribute(attr="import_module"), [first, *_]) if (
                _text(first)[:1].isalpha()
            ):
                yield _text(first)
            case ast.Call(ast.Name("iter_modules"), [ast.Name("__path__")]):
                yield ".*"
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in package_names:
            yield f"stableou.{node.attr}"


# Finding the package's files. A process reads each of them once, as it loads each of them once.


@cache
def _package_code(file: Path) -> _Code:
    return _code(file)


@cache
def _package_needs(file: Path) -> list[Path]:
    """Return the modules and tables that a file names. Their parent packages only gather names."""
    code = _package_code(file)
    needs: list[Path | None] = [file.with_name(table) for table in code.tables]
    for name in code.imports:
        if name.startswith("."):
            needs.extend(_relative_files(name, file))
        elif name.startswith("stableou."):
            needs.extend(map(_package_file, _package_modules(name)))
    return [need for need in dict.fromkeys(needs) if need and need.is_file()]


@cache
def _package_modules(name: str) -> list[str]:
    """Return the package's modules behind an imported name. The top one only lists the public names."""
    parent, _, last = name.rpartition(".")
    if name == "stableou.*":
        modules = ["stableou.stable", *stableou.HOMES.values()]
    elif parent == "stableou":
        modules = [stableou.HOMES.get(last, name)]
    else:
        modules = [name if _package_file(name) else parent]
    return [module for module in modules if "." in module and _package_file(module)]


@cache
def _package_file(module: str) -> Path | None:
    stem = _ROOT.joinpath(*module.split("."))
    return next((file for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()), None)


@cache
def _module_name(file: Path) -> str:
    return ".".join(file.relative_to(_ROOT).with_suffix("").parts)


# Finding a user's files


def is_installed(place: Path) -> bool:
    """Return whether a file or a folder belongs to Python or to an installed library."""
    in_libraries = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
    return in_libraries or any(map(place.is_relative_to, _STANDARD_LIBRARY))


def user_folders(top: str, beside: Path | None) -> list[str]:
    """Return where a top-level module lies, if that is in the folder `beside` or outside the libraries."""
    local = beside and PathFinder.find_spec(top, [str(beside)])
    if local and local.origin:
        return [str(beside)]
    if beside and top in _FOUNDATIONS:
        return []
    try:
        homes = homes_of(find_spec(top))
    except (ImportError, ValueError):
        return []
    return [str(home) for home in homes if not is_installed(home)]


def homes_of(spec: ModuleSpec | None) -> list[Path]:
    """Return the folders that hold a top-level module. A package with no __init__.py may have several."""
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return [Path(os.path.abspath(place)).parent for place in places]  # noqa: PTH100


def _relative_files(name: str, file: Path) -> Iterator[Path]:
    level = len(name) - len(name.lstrip("."))
    return _files_along(name[level:], [str(file.parents[level - 1])])


def _files_along(name: str, folders: list[str]) -> Iterator[Path]:
    """Yield the files that importing a.b.c runs: those of a, a.b and a.b.c, as far as they are modules."""
    PathFinder.invalidate_caches()
    for part in name.split("."):
        if part == "*":
            # A package's __all__ may name any of its modules.
            for module in pkgutil.iter_modules(folders):
                yield from _files_along(module.name, folders)
        found = PathFinder.find_spec(part, folders)
        if found is None:
            return
        if found.origin:
            yield Path(found.origin)
            folders = list(found.submodule_search_locations or [])
        else:
            folders = [f"{folder}/{part}" for folder in folders]


@cache
def _version(top: str) -> str:
    try:
        return importlib.metadata.version(top)
    except importlib.metadata.PackageNotFoundError:
        providers = importlib.metadata.packages_distributions().get(top, [])
        return " ".join(importlib.metadata.version(provider) for provider in sorted(set(providers)))
