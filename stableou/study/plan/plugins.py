"""Loading a user's function from the user's file, with importlib."""

import atexit
import inspect
import multiprocessing
import os
import re
import shutil
import sys
import tempfile
import traceback
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, chdir, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import wraps
from importlib.machinery import ExtensionFileLoader, SourceFileLoader
from importlib.util import cache_from_source, find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numba

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.base.sources import Sources, file_digest, homes_of, sources_of
from stableou.study.store.files import digest

# Where, in a results folder, functions from memory are saved; and how a study then names one.
FUNCTIONS = "functions"
SAVED = re.compile(rf"(?:.*/)?{FUNCTIONS}/(\w+-[0-9a-f]{{20}}\.py:\w+)")


@dataclass(frozen=True)
class Plugin:
    """A user's function.

    Attributes:
        function: the function, which enters its surroundings on each call.
        bare_function: the same as the user wrote it, for many calls within `surroundings()`.
        surroundings: a context with the file's own modules, and the study's folder to work in.
        code: a fingerprint of the code and the data behind it.
    """

    function: Callable[..., Any]
    bare_function: Callable[..., Any]
    surroundings: Callable[[], AbstractContextManager[None]]
    code: str


_around: Callable[[str], AbstractContextManager[Any]] = nullcontext


def surround_calls(around: Callable[[str], AbstractContextManager[Any]]) -> None:
    """From now on, a call runs within `around(FILE.py:NAME)`, and an import in `around(FILE.py)`."""
    global _around
    _around = around


def load_plugin(reference: str, folder: Path, depends: Sequence[str] = ()) -> Plugin:
    """Return the function FILE.py:NAME. FILE, and the data files that it `depends` on, lie in `folder`."""
    script, name = _script(reference, folder, depends), reference.rpartition(":")[2]
    function = getattr(script.module, name, None)
    if not callable(function):
        raise InputError(f"{script.file} defines no function {name!r}.")

    @wraps(function, updated=())
    def call(*arguments: Any, **options: Any) -> Any:
        with script.surroundings(), _around(reference):
            return function(*arguments, **options)

    return Plugin(call, function, script.surroundings, digest(script.fingerprint, name, script.data_digests))


def plugin_sources(reference: str, folder: Path, depends: Sequence[str] = ()) -> Sources:
    """Return the files and the libraries that the file of the function FILE.py:NAME imports."""
    return _script(reference, folder, depends).sources()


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


def existing_file(folder: Path, path: str) -> Path:
    """Return a file that a study in `folder` names, or raise an InputError."""
    file = folder / user_path(path.replace("\\", "/"))
    if not file.is_file():
        raise InputError(f"there is no file {file}. Paths are taken from the study file's folder.")
    return file.resolve()


class _Script:
    """A user's file that has been run, with a path and modules of its own.

    Two plug-ins may each have a helper.py, and neither may get the other's.
    """

    # The last to have run, of those with helper modules.
    latest: "_Script | None" = None

    def __init__(self, file: Path, home: Path, data_digests: list[str]) -> None:
        self.file, self.home, self.data_digests = file, home, data_digests
        self.kernels = _scratch_for_kernels()
        self.modules: dict[str, ModuleType] = {}
        self.path, self.folders = [str(file.parent), *sys.path], {file.parent}
        name = _module_name(file)
        spec = spec_from_file_location(name, file)
        assert spec is not None
        self.module = self.modules[name] = module_from_spec(spec)
        known = set(sys.path)
        with self.surroundings(), _around(file.name):
            self._run()
            # What it added to the path must lead to the same place from any folder.
            path = [entry if entry in known else os.path.normpath(home / entry) for entry in sys.path]
            self.folders |= {Path(entry) for entry in path if entry not in known}
        # A function from a notebook brings the modules that it imports.
        self.modules |= getattr(self.module, "__modules__", {})
        # In front, a user's statistics.py or random.py would hide Python's own from the libraries.
        if str(file.parent) in path:
            path.remove(str(file.parent))
        self.path = [*path, str(file.parent)]
        # Running the file may have changed where its imports lead.
        self.fingerprint = self.sources().fingerprint

    def sources(self) -> Sources:
        """Return what it imports, as the files are now."""
        with self.surroundings():
            return sources_of(self.file, self.modules)

    @contextmanager
    def surroundings(self) -> Iterator[None]:
        """Put its modules and its path in place, and work in the study's folder, whoever the caller is."""
        if len(self.modules) > 1 and _Script.latest is not self:
            self._stop_joblib_workers()
        path, sys.path = sys.path, list(self.path)
        kernels, numba.config.CACHE_DIR = numba.config.CACHE_DIR, self.kernels
        hidden = {name: sys.modules[name] for name in self.modules if name in sys.modules}
        sys.modules.update(self.modules)
        count = len(sys.modules)
        try:
            with chdir(self.home):
                try:
                    yield
                finally:
                    self._adopt(list(sys.modules)[count:] if len(sys.modules) > count else [])
        finally:
            sys.path, numba.config.CACHE_DIR = path, kernels
            for name in self.modules:
                sys.modules.pop(name, None)
            sys.modules.update(hidden)

    def _stop_joblib_workers(self) -> None:
        """Stop the workers that joblib has kept, which would go on with another plug-in's helper.py."""
        previous, _Script.latest = _Script.latest, self
        if previous and "joblib" in sys.modules and multiprocessing.parent_process():
            from joblib.externals.loky import get_reusable_executor

            get_reusable_executor(reuse=True).shutdown()

    def _adopt(self, imported: list[str]) -> None:
        """Take over the new modules from its own folders, but for compiled ones, which load only once."""
        specs = {name: getattr(sys.modules[name], "__dict__", {}).get("__spec__") for name in imported}
        homes = {name: homes_of(spec) for name, spec in specs.items() if "." not in name}
        ours = {name for name in homes if self.folders.intersection(homes[name])} | self.modules.keys()
        for name, spec in specs.items():
            if name.partition(".")[0] in ours and not isinstance(spec and spec.loader, ExtensionFileLoader):
                self.modules[name] = sys.modules[name]

    def _run(self) -> None:
        """Import the file with its folder first on the path, as Python would run a script."""
        # Bytecode is matched to its source by size and whole seconds, so a quick edit could go unseen.
        sys.dont_write_bytecode = True
        for source in sources_of(self.file, self.modules).files:
            with suppress(OSError):
                Path(cache_from_source(str(source))).unlink()
        # joblib then sends the file's functions to its workers whole, as it does those of a script.
        cloudpickle.register_pickle_by_value(self.module)
        try:
            SourceFileLoader(self.module.__name__, str(self.file)).exec_module(self.module)
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == str(self.file)]
            place = f"{self.file}, line {lines[-1]}" if lines else self.file
            raise InputError(f"{place} raised {type(error).__name__} on import: {error}") from None


def _module_name(file: Path) -> str:
    """Return the file's own name, by which a new process can import it, unless another module has that."""
    if "." not in file.stem:
        with suppress(ValueError):
            found = find_spec(file.stem)
            if found is None or (found.origin and Path(found.origin).resolve() == file):
                return file.stem
    return f"{file.stem.replace('.', '_')}_plugin"


def _scratch_for_kernels() -> str:
    """Return a fresh folder for `cache=True` in a user's code.

    numba would otherwise reuse a kernel after an edit to another file that it uses.
    """
    folder = Path(tempfile.gettempdir(), f"stableou-{uuid.uuid4().hex}")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return str(folder)


_scripts: dict[tuple[object, ...], _Script] = {}


def _script(reference: str, folder: Path, depends: Sequence[str]) -> _Script:
    """Return the file of FILE.py:NAME. It is run once, and again if anything that it uses has changed."""
    path, _, name = reference.rpartition(":")
    if not path.endswith(".py") or not name.isidentifier():
        raise InputError(f"write a function as FILE.py:NAME, not {reference!r}.")
    file, home = existing_file(folder, path), folder.resolve()
    data_digests = [file_digest(existing_file(folder, data)) for data in depends]
    # A forked worker runs it too, or it would share the files and connections that it opens.
    key = (os.getpid(), file, home, *data_digests)
    if key not in _scripts or _scripts[key].fingerprint != _scripts[key].sources().fingerprint:
        _scripts[key] = _Script(file, home, data_digests)
    return _scripts[key]
