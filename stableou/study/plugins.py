"""Loading a user's function from the user's file."""

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from contextlib import chdir
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.study.files import digest
from stableou.study.plugin_sources import Sources, file_digest, sources_of

# For each of the user's files that Python has imported, its content at that time.
_imported: dict[str, str] = {}
# The folders that we have put at the end of the path.
_searched: list[str] = []


@dataclass(frozen=True)
class Plugin:
    """A function, and a fingerprint of the code and the data behind it."""

    function: Callable[..., Any]
    code: str


def load_plugin(reference: str, folder: Path, depends: Sequence[str] = ()) -> Plugin:
    """The function FILE.py:NAME, with FILE relative to `folder`."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py") or not name.isidentifier():
        raise InputError(f"write a function as FILE.py:NAME, not {reference!r}.")
    file, *data = (_existing(folder, each) for each in (path, *depends))
    home, data_digests = folder.resolve(), tuple(map(file_digest, data))
    sources = sources_of(file)
    _forget_if_changed(sources)
    _search_last(str(file.parent))
    function = getattr(_module(file, sources.fingerprint, home, data_digests), name, None)
    if not callable(function):
        raise InputError(f"{file} defines no function {name!r}.")
    if sources.unfound:
        # Running the file may have put their folders on the path.
        sources = sources_of(file)
        _imported.update({str(each): content for each, content in sources.files.items()})
    return Plugin(_working_in(home, function), digest(sources.fingerprint, name, list(data_digests)))


def _working_in(folder: Path, function: Callable[..., Any]) -> Callable[..., Any]:
    """So that a relative path means the same in `plan`, in a job and in `replay`, wherever each starts."""

    @wraps(function, updated=())
    def call(*arguments: Any, **options: Any) -> Any:
        with chdir(folder):
            return function(*arguments, **options)

    return call


def check_call(function: Callable[..., Any], arguments: Sequence[str], options: Mapping[str, Any]) -> None:
    """Refuse a function that cannot be called with these arguments and options."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        call = ", ".join([*arguments, *(f"{option}=..." for option in options)])
        raise InputError(f"the function cannot be called with ({call}): {error}.") from None


def _existing(folder: Path, path: str) -> Path:
    file = folder / Path(path.replace("\\", "/")).expanduser()
    if not file.is_file():
        raise InputError(f"there is no file {file}. Paths are taken from the study file's folder.")
    return file.resolve()


def _forget_if_changed(sources: Sources) -> None:
    """Make Python import the user's modules anew, if any is not the one that it holds."""
    files = {str(file): content for file, content in sources.files.items()}
    changed = any(_imported.get(file, content) != content for file, content in files.items())
    namesakes = (_file_of(sys.modules.get(name)) for name in sources.names)
    if changed or any(file in _imported and file not in files for file in namesakes):
        for name, module in sys.modules.copy().items():
            if _file_of(module) in _imported:
                del sys.modules[name]
        _imported.clear()
        _module.cache_clear()
    _imported.update(files)


def _file_of(module: Any) -> str | None:
    return getattr(module, "__dict__", {}).get("__file__")


def _search_last(folder: str) -> None:
    """Serve the imports inside a plug-in's functions: before other plug-ins' folders, after all else.

    In front, a user's statistics.py or random.py would hide Python's own from our libraries.
    """
    others = [entry for entry in sys.path if entry not in _searched]
    if folder not in others:
        _searched[:] = dict.fromkeys([folder, *_searched])
        sys.path[:] = [*others, *_searched]


@cache
def _module(file: Path, fingerprint: str, home: Path, data_digests: tuple[str, ...]) -> types.ModuleType:
    """Run the file in `home`, with its folder first on the path, as Python would run a script."""
    known = set(sys.path)
    sys.path.insert(0, str(file.parent))
    # Bytecode is matched to its source by size and whole seconds, so a quick edit could go unseen.
    sys.dont_write_bytecode = True
    module = types.ModuleType(f"stableou_plugin_{digest(str(file), fingerprint)}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        with chdir(home):
            exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place} raised {type(error).__name__} on import: {error}") from None
    finally:
        sys.path.remove(str(file.parent))
        # What it added to the path must lead to the same place from any folder.
        sys.path[:] = [entry if entry in known else str(home / entry) for entry in sys.path]
    return module
