"""A function in memory as a plug-in file, which workers, the commands and archives take like any other."""

import keyword
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import stableou
from stableou.base.errors import InputError
from stableou.base.files import replacing
from stableou.study.functions.contents import Contents, UnsavedError
from stableou.study.functions.pickling import FunctionPickler
from stableou.study.plan.plugin_sources import own_folders
from stableou.study.plan.plugins import FUNCTIONS
from stableou.study.store.files import digest

# It needs nothing of this package, so that it loads under any later release. It holds no source either: an
# edit to a comment must leave the results standing.
_PLUGIN = '''\
"""A function that was given to stableou.run_study. {stem}.txt shows its code."""

import marshal
import pickle
import sys
from pathlib import Path

if sys.version_info[:2] != {python}:
    raise RuntimeError("this function was saved by Python %d.%d, and loads in no other" % {python})
sys.path.extend({folders!r})
_file = Path(__file__).with_name("{stem}.pickle")


def _placed(code):
    inner = tuple(_placed(each) if isinstance(each, type(code)) else each for each in code.co_consts)
    return code.replace(co_filename=str(_file.with_suffix(".txt")), co_consts=inner)


class _Reader(pickle.Unpickler):
    def persistent_load(self, code):
        return _placed(marshal.loads(code))


def _uses():
    """Never called. A change to one of these makes the results stale."""
{imports}

with _file.open("rb") as _stream:
    globals()["{name}"] = _Reader(_stream).load()
'''


@dataclass(frozen=True)
class Snapshot:
    """The files are named by all that the function's results depend on."""

    name: str
    stem: str
    files: dict[str, bytes]

    @classmethod
    def of(cls, function: Any) -> "Snapshot":
        name, pickler = _name_of(function), FunctionPickler()
        try:
            contents = Contents(function)
            pickler.dump(function)
        except Exception as error:
            trail = error.trail if isinstance(error, UnsavedError) else []
            what = f"uses {' -> '.join(trail[:4])}, which " if trail else ""
            raise InputError(
                f"The function {name} {what}cannot be saved for the workers ({error}). Make that value "
                "inside the function, or put the function in a file and name it as FILE.py:NAME."
            ) from None
        python = sys.version_info[:2]
        stem = f"{name}-{digest(contents.digest, python)}"
        modules = sorted(filter(_is_importable, contents.modules))
        tops = {module.partition(".")[0] for module in modules} - {"stableou"}
        folders = sorted({os.path.relpath(home) for top in tops for home in own_folders(top, Path.cwd())})
        imports = "".join(f"    {line}\n" for line in _import_lines(modules, contents.names))
        plugin = _PLUGIN.format(name=name, stem=stem, python=python, folders=folders, imports=imports)
        values = (f"# {key} = {value!r:.200}" for key, value in contents.values.items() if key[:2] != "__")
        source = "\n".join([*pickler.lines, *values, ""]).encode(errors="backslashreplace")
        return cls(name, stem, {".pickle": pickler.stream.getvalue(), ".txt": source, ".py": plugin.encode()})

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


def _is_importable(module: str) -> bool:
    parts = module.split(".")
    # A new version of the pickler must not make results stale.
    if parts[0] in ("__main__", "cloudpickle") or not all(
        part.isidentifier() and not keyword.iskeyword(part) for part in parts
    ):
        return False
    return parts[0] in sys.modules or find_spec(parts[0]) is not None


def _import_lines(modules: list[str], names: set[str]) -> Iterator[str]:
    yield from (f"import {module}" for module in modules)
    if "stableou" in modules:
        yield from (f"from stableou import {name}" for name in dir(stableou) if name in names)
