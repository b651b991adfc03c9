"""A function in memory as a plug-in file, which workers, the commands and archives take like any other."""

import dis
import keyword
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import stableou
from stableou.base.errors import InputError
from stableou.base.files import replacing
from stableou.study.functions.pickling import (
    MAIN,
    Contents,
    Saved,
    is_own,
    own_modules_by_value,
    unpicklable_names,
)
from stableou.study.plan.plugin_sources import own_folders
from stableou.study.plan.plugins import FUNCTIONS
from stableou.study.store.files import digest

# It needs nothing of this package, so that it loads under any later release. It holds no source either: an
# edit to a comment must leave the results standing.
_PLUGIN = '''\
"""A function that was given to stableou.run_study. {stem}.txt shows its code."""

import linecache
import pickle
import sys
from pathlib import Path

if sys.version_info[:2] != {python}:
    raise RuntimeError("this function was saved by Python %d.%d, and loads in no other" % {python})
sys.path.extend({folders!r})
_file = Path(__file__).with_name("{stem}.pickle")
_source = _file.with_suffix(".txt").read_text("utf-8")
linecache.cache["{stem}.txt"] = len(_source), None, _source.splitlines(True), "{stem}.txt"


def _uses():
    """Never called. A change to one of these makes the results stale."""
{imports}

globals()["{name}"], __modules__ = pickle.loads(_file.read_bytes())
'''


@dataclass(frozen=True)
class Snapshot:
    """A function's pickle, source and plug-in file, named by all that its results depend on."""

    name: str
    stem: str
    files: dict[str, bytes]

    @classmethod
    def of(cls, function: Any) -> "Snapshot":
        name, python = _name_of(function), sys.version_info[:2]
        with own_modules_by_value():
            contents, imported = _contents(function, name)
            stem = f"{name}-{digest(contents.digest, python)}"
            saved = Saved((function, imported), f"{stem}.txt")
        # The libraries that it uses, and the user's modules that will be read from their files.
        named = contents.modules | set(_inner_imports(contents))
        modules = sorted(filter(_is_left_to_import, named))
        tops = {module.partition(".")[0] for module in modules} - {"stableou"}
        folders = sorted({os.path.relpath(home) for top in tops for home in own_folders(top, Path.cwd())})
        imports = "".join(f"    {line}\n" for line in _import_lines(modules, contents.codes))
        plugin = _PLUGIN.format(name=name, stem=stem, python=python, folders=folders, imports=imports)
        source = "\n".join([*saved.lines, *_simple_values(contents), ""]).encode(errors="backslashreplace")
        return cls(name, stem, {".pickle": saved.stream.getvalue(), ".txt": source, ".py": plugin.encode()})

    def reference(self, results: Path) -> str:
        """As a study in the working directory names it."""
        return f"{os.path.relpath(results.resolve() / FUNCTIONS / self.stem)}.py:{self.name}"

    def write(self, results: Path) -> None:
        for suffix, content in self.files.items():
            with replacing(results / FUNCTIONS / f"{self.stem}{suffix}") as temporary:
                temporary.write_bytes(content)


def _name_of(function: Any) -> str:
    while not hasattr(function, "__name__") and hasattr(function, "func"):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))[:40]
    return name if name.isidentifier() else "anonymous"


def _contents(function: Any, name: str) -> tuple[Contents, dict[str, ModuleType]]:
    """Return what the function uses, and the user's loaded modules that it imports when it runs."""
    imported: dict[str, ModuleType] = {}
    while True:
        try:
            contents = Contents((function, imported))
        except Exception as error:
            names = unpicklable_names(function)
            for module in imported.values():
                if not names and (inside := unpicklable_names(module)):
                    names = [module.__name__, *inside]
            what = f"uses {' -> '.join(names)}, which " if names else ""
            raise InputError(
                f"The function {name} {what}cannot be saved for the workers ({error}). Make that value "
                "inside the function, or put the function in a file and name it as FILE.py:NAME."
            ) from None
        known = len(imported)
        for module_name in sorted(set(_inner_imports(contents))):
            if is_own(sys.modules.get(module_name.partition(".")[0])) and module_name not in MAIN:
                # A name after `from` need not be a module.
                with suppress(ImportError):
                    imported[module_name] = import_module(module_name)
        if len(imported) == known:
            return contents, imported


def _inner_imports(contents: Contents) -> Iterator[str]:
    """Yield the modules that the functions may import when they run, each with its parents."""
    for function in contents.functions:
        for module in _imports(function.__code__, function.__globals__.get("__package__")):
            parts = module.split(".")
            yield from (".".join(parts[: count + 1]) for count in range(len(parts)))


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME" and (package or not level.argval):
            module = resolve_name("." * level.argval + step.argval, package)
            yield module
            yield from (f"{module}.{name}" for name in names.argval or ())
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _imports(constant, package)
        elif isinstance(constant, str) and "import_module" in code.co_names:
            yield constant


def _is_left_to_import(module: str) -> bool:
    parts = module.split(".")
    # A new version of cloudpickle must not make results stale.
    if parts[0] in (*MAIN, "cloudpickle") or is_own(sys.modules.get(parts[0])):
        return False
    if not all(part.isidentifier() and not keyword.iskeyword(part) for part in parts):
        return False
    return parts[0] in sys.modules or find_spec(parts[0]) is not None


def _import_lines(modules: list[str], codes: list[CodeType]) -> Iterator[str]:
    yield from (f"import {module}" for module in modules)
    if "stableou" in modules:
        used = {name for code in codes for name in code.co_names}
        yield from (f"from stableou import {name}" for name in dir(stableou) if name in used)


def _simple_values(contents: Contents) -> list[str]:
    """Return a comment for each global number or text that the copied functions name."""
    values = {
        name: each.__globals__.get(name) for each in contents.functions for name in each.__code__.co_names
    }
    return [
        f"# {name} = {value!r:.200}"
        for name, value in values.items()
        if type(value) in (bool, int, float, str)
    ]
