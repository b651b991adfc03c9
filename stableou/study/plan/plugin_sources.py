"""All the code that a user's file can reach, so that a change to any of it is noticed."""

import ast
import hashlib
import importlib.metadata
import os
import pkgutil
import sys
import sysconfig
from collections.abc import Container, Iterator
from dataclasses import dataclass, field
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path

import stableou
from stableou.base.errors import InputError
from stableou.base.sources import fingerprint, is_module
from stableou.study.store.files import digest

# Their versions are recorded with the results but invalidate nothing, as for the built-in estimators.
_FOUNDATIONS = {"numba", "numpy", "pandas", "scipy", "xarray", *sys.stdlib_module_names}
# Python may be reached through a link, as Homebrew's is.
_STANDARD_LIBRARY = {
    Path(sysconfig.get_path("stdlib")),
    Path(os.__file__).parent,
    Path(os.__file__).resolve().parent,
}


@dataclass
class Sources:
    """The user's own files with their digests, and a mark for each library."""

    files: dict[Path, str] = field(default_factory=dict)
    libraries: set[str] = field(default_factory=set)

    @property
    def fingerprint(self) -> str:
        return digest(list(self.files.values()), sorted(self.libraries))


def file_digest(file: Path) -> str:
    content = file.read_bytes()
    is_text = b"\0" not in content
    return hashlib.sha256(content.replace(b"\r\n", b"\n") if is_text else content).hexdigest()


def sources_of(script: Path, loaded: Container[str]) -> Sources:
    """Follow the import statements of a file, without running any. `loaded` names those that it has run."""
    sources, pending = Sources(), [script]
    while pending:
        file = pending.pop()
        if file in sources.files:
            continue
        sources.files[file] = file_digest(file)
        for level, name in _imports_by_content(file, sources.files[file]):
            top = name.partition(".")[0]
            if level:
                pending.extend(_files_along(name, [str(file.parents[level - 1])]))
            elif top == "stableou":
                modules = (name, stableou.HOMES.get(name.rpartition(".")[2], name))
                sources.libraries.add(fingerprint(*filter(is_module, modules), messages=False))
            elif own := own_folders(top, None if top in loaded else script.parent):
                pending.extend(_files_along(name, own))
            elif top not in _FOUNDATIONS:
                sources.libraries.add(f"{top} {_version(top)}")
    return sources


@cache
def _imports_by_content(file: Path, content: str) -> list[tuple[int, str]]:
    return list(dict.fromkeys(_imports(file)))


def _imports(file: Path) -> Iterator[tuple[int, str]]:
    """The (relative level, dotted name) of everything that the file may import."""
    if file.suffix != ".py":
        return
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes(), file)))
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{file} is not valid Python: {error}") from None
    package_aliases = set()
    for node in nodes:
        if isinstance(node, ast.Import):
            package_aliases |= {each.asname or "stableou" for each in node.names if _is_package(each)}
            yield from ((0, each.name) for each in node.names if each.name != "stableou")
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            first = node.args[0] if node.args else None
            if isinstance(first, ast.Constant) and isinstance(first.value, str) and first.value[:1].isalpha():
                yield 0, first.value
        elif isinstance(node, ast.ImportFrom):
            prefix = f"{node.module}." if node.module else ""
            for each in node.names:
                everything = node.module == "stableou" and each.name == "*"
                yield from (
                    (node.level, prefix + name) for name in (dir(stableou) if everything else [each.name])
                )
            if node.module and node.module != "stableou":
                yield node.level, node.module
    for node in nodes:
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in package_aliases:
            yield 0, f"stableou.{node.attr}"


def _is_package(alias: ast.alias) -> bool:
    return alias.name == "stableou" or (alias.name.startswith("stableou.") and not alias.asname)


def is_installed(place: Path) -> bool:
    """Return whether a file or a folder belongs to Python or to an installed library."""
    in_libraries = not {"site-packages", "dist-packages"}.isdisjoint(place.parts)
    return in_libraries or any(map(place.is_relative_to, _STANDARD_LIBRARY))


def own_folders(top: str, beside: Path | None) -> list[str]:
    """Where the module lies, if it is beside the plug-in or otherwise outside the installed libraries."""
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
    """The folders that hold a top-level module. A package with no __init__.py may be spread over several."""
    if spec is None:
        return []
    places = spec.submodule_search_locations or ([str(spec.origin)] if spec.has_location else [])
    return [Path(os.path.abspath(place)).parent for place in places]  # noqa: PTH100


def _files_along(name: str, folders: list[str]) -> Iterator[Path]:
    """The files that importing a.b.c runs: those of a, a.b and a.b.c, as far as they are modules."""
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
