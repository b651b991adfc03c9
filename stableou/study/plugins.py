"""Loading a user's function from the user's file."""

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from stableou.base.errors import InputError
from stableou.study.files import digest
from stableou.study.plugin_sources import Sources, file_digest, sources_of

# For each of the user's files that Python has imported, its content at that time.
_imported: dict[Path, str] = {}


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
    sources = sources_of(file)
    _forget_if_changed(sources)
    function = getattr(_module(file, sources.fingerprint), name, None)
    if not callable(function):
        raise InputError(f"{file} defines no function {name!r}.")
    return Plugin(function, digest(sources.fingerprint, name, [file_digest(each) for each in data]))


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
    held = {name: getattr(module, "__file__", None) for name, module in sys.modules.copy().items()}
    ours = [name for name, file in held.items() if isinstance(file, str) and Path(file) in _imported]
    changed = any(_imported.get(file, content) != content for file, content in sources.files.items())
    shadowed = any(Path(str(held[name])) not in sources.files for name in ours if name in sources.names)
    if changed or shadowed:
        for name in ours:
            del sys.modules[name]
        _imported.clear()
        _module.cache_clear()
    _imported.update(sources.files)


@cache
def _module(file: Path, fingerprint: str) -> types.ModuleType:
    """Run the file, with its folder first on the path, as Python would run a script."""
    sys.path.insert(0, str(file.parent))
    # Bytecode is matched to its source by size and whole seconds, so a quick edit could go unseen.
    sys.dont_write_bytecode = True
    module = types.ModuleType(f"stableou_plugin_{digest(str(file), fingerprint)}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place} raised {type(error).__name__} on import: {error}") from None
    finally:
        # Left in front, a user's statistics.py or random.py would hide Python's own from our libraries.
        sys.path.remove(str(file.parent))
        sys.path.append(str(file.parent))
    return module
