"""Functions that exist only in memory, such as a notebook's, saved as plug-in files.

A function is pickled with cloudpickle, together with the user's own modules as they are in memory. Beside the
pickle go its source, for tracebacks, and a small file that loads it. Workers, commands and archives then take
that file like any other plug-in.
"""

import dis
import functools
import hashlib
import inspect
import io
import keyword
import operator
import os
import pickle
import pkgutil
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from importlib import import_module
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, Self

import cloudpickle
import numba
import numpy as np
from numba.extending import is_jitted

import stableou
from stableou.base.errors import InputError
from stableou.base.files import replacing
from stableou.base.sources import is_installed, user_folders
from stableou.model.model import Model
from stableou.study.plan.plugins import FUNCTIONS, SAVED
from stableou.study.spec.document import MAX_DEPTH, MAX_VALUES, with_texts
from stableou.study.store.files import digest

_PROTOCOL = 4
_LRU_CACHE_TYPE = type(functools.cache(len))
_CLASS_ID = re.compile("[0-9a-f]{32}")
_MAIN = ("__main__", "__mp_main__")
# SciPy's laws hold NumPy's global generator. A copy would not be seeded, and each worker would repeat it.
_GLOBAL_GENERATORS = {
    id(pkgutil.resolve_name(name)): name for name in ("numpy.random.mtrand:_rand", "random:_inst")
}
# These follow what else the process has done, or where a definition stood.
_INCIDENTAL = {"_cloudpickle_submodules", "__slotnames__", "__firstlineno__"}
_COMPONENT_KEYS = ("estimators", "statistics", "measures", "noise", "covariates", "times", "observation")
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
    def of(cls, function: Callable[..., object]) -> Self:
        """Save a function as it is now, or raise an InputError that names what cannot be pickled."""
        name, python = _name_of(function), sys.version_info[:2]
        with _user_modules_by_value():
            contents, imported = _contents(function, name)
            stem = f"{name}-{digest(contents.digest, python)}"
            saved = _Saved((function, imported), f"{stem}.txt")
        # The libraries that it uses, and the user's modules that will be read from their files.
        named = contents.modules | set(_inner_imports(contents))
        modules = sorted(filter(_is_left_to_import, named))
        tops = {module.partition(".")[0] for module in modules} - {"stableou"}
        folders = sorted({os.path.relpath(home) for top in tops for home in user_folders(top, Path.cwd())})
        imports = "".join(f"    {line}\n" for line in _import_lines(modules, contents.codes))
        plugin = _PLUGIN.format(name=name, stem=stem, python=python, folders=folders, imports=imports)
        source = "\n".join(saved.lines).encode(errors="backslashreplace")
        return cls(name, stem, {".pickle": saved.stream.getvalue(), ".txt": source, ".py": plugin.encode()})

    def reference(self, results: Path) -> str:
        """Return the FILE.py:NAME by which a study in the working directory names it."""
        return f"{os.path.relpath(results.resolve() / FUNCTIONS / self.stem)}.py:{self.name}"

    def write(self, results: Path) -> None:
        for suffix, content in self.files.items():
            with replacing(results / FUNCTIONS / f"{self.stem}{suffix}") as temporary:
                temporary.write_bytes(content)


def plain_study(study: Mapping[str, Any], results: Path) -> tuple[dict[str, Any], list[Snapshot]]:
    """Return a study that holds functions, models, arrays and ranges as the plain data of a study file.

    With it come the snapshots of its functions, which it expects to find in the results folder.
    """
    snapshots: dict[int, Snapshot] = {}

    def plain(value: Any, place: tuple[Any, ...]) -> Any:
        if len(place) > MAX_DEPTH:
            raise InputError(f"A study may be nested at most {MAX_DEPTH} levels deep.")
        if isinstance(value, Model):
            value = {field.name: getattr(value, field.name) for field in fields(value)}
            value = {key: argument for key, argument in value.items() if argument}
        if callable(value):
            if id(value) not in snapshots:
                snapshots[id(value)] = Snapshot.of(value)
            return snapshots[id(value)].reference(results)
        if isinstance(value, Mapping):
            if place and place[-1] in _COMPONENT_KEYS and _is_by_name(value):
                return plain([{"name": name, "function": item} for name, item in value.items()], place)
            _refuse_function_as_option(value)
            return {key: plain(item, (*place, key)) for key, item in value.items()}
        if hasattr(value, "tolist"):
            return plain(value.tolist(), place)
        if isinstance(value, list | tuple | range):
            if len(value) > MAX_VALUES:
                raise InputError(f"{'.'.join(map(str, place))} has over {MAX_VALUES:,} values.")
            return [plain(item, (*place, index)) for index, item in enumerate(value)]
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    return plain(study, ()), list(snapshots.values())


def rehomed(study: dict[str, Any], results: Path) -> dict[str, Any]:
    """Return the study with its saved functions taken from this results folder, wherever that now is."""

    def here(text: str) -> str:
        saved = SAVED.fullmatch(text)
        if saved is None:
            return text
        there = str(results.resolve() / FUNCTIONS / saved[1])
        return there if Path(there.rpartition(":")[0]).is_file() else text

    return with_texts(study, here)


def _is_by_name(given: Mapping[str, Any]) -> bool:
    """Return whether a mapping leads from names to functions, and is not the keys of one component."""
    return bool(given) and "function" not in given and all(map(callable, given.values()))


def _refuse_function_as_option(keys: Mapping[str, Any]) -> None:
    if "function" not in keys:
        return
    options = {key: value for key, value in keys.items() if key not in ("function", "loglik")}
    if isinstance(keys.get("options"), Mapping):
        options |= keys["options"]
    for key, value in options.items():
        if any(map(callable, value if isinstance(value, list | tuple) else [value])):
            raise InputError(
                f"The option {key} is a function, and options are plain data. Bind it with "
                f"functools.partial(f, {key}=...), and give that as the function."
            )


# Pickling


def is_own(module: object) -> bool:
    """Return whether a module is Python source that the user may edit, and no installed library."""
    attributes = getattr(module, "__dict__", {})
    place = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    if not isinstance(place, str) or attributes.get("__name__", "").partition(".")[0] == "stableou":
        return False
    return not is_installed(Path(place)) and (place.endswith(".py") or Path(place).is_dir())


@contextmanager
def _user_modules_by_value() -> Iterator[None]:
    """Have cloudpickle copy what the user's own modules define. Libraries go by name."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if is_own(module) and module.__name__ == name and name not in registered
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    """cloudpickle, except where it would tie an object to the present process."""

    def __init__(self) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream, _PROTOCOL)

    def reducer_override(self, thing: Any) -> Any:
        if id(thing) in _GLOBAL_GENERATORS:
            return pkgutil.resolve_name, (_GLOBAL_GENERATORS[id(thing)],)
        if isinstance(thing, np.ufunc) and (home := _library_of(thing)):
            return pkgutil.resolve_name, (f"{home}:{thing.__name__}",)
        if isinstance(thing, ModuleType) and is_own(thing):
            return ModuleType, (thing.__name__,), _public(vars(thing))
        if isinstance(thing, type | FunctionType):
            return _unplaced(super().reducer_override(thing))
        if type(thing) in self.dispatch_table or not _is_users(thing):
            return NotImplemented
        if isinstance(thing, _LRU_CACHE_TYPE):
            return _decorated(thing.__wrapped__, functools.lru_cache, **thing.cache_parameters())
        if is_jitted(thing):
            # Compiled afresh: a kernel keeps the values that its globals had when it was first called.
            declared = None if vars(thing).get("_can_compile", True) else thing.nopython_signatures
            return _decorated(thing.py_func, numba.jit, declared, locals=thing.locals, **thing.targetoptions)
        parts = thing.__reduce_ex__(_PROTOCOL)
        if isinstance(parts, str):
            raise pickle.PicklingError(f"a {type(thing).__name__} can only be found by its name")
        return parts


class _Saved(_Pickler):
    """An object's pickle, whose code points into `lines`: its source, to be kept in the file `listing`."""

    def __init__(self, thing: object, listing: str) -> None:
        super().__init__()
        self.listing = listing
        self.lines: list[str] = []
        self.dump(thing)

    def reducer_override(self, thing: Any) -> Any:
        if not isinstance(thing, CodeType):
            return super().reducer_override(thing)
        moved = thing if thing.co_filename == self.listing else self._listed(thing)
        make, arguments = self.dispatch_table[CodeType](moved)
        # cloudpickle drops the file's name, and tracebacks would then show no source.
        return make, tuple(self.listing if item == "<dynamic-code>" else item for item in arguments)

    def _listed(self, code: CodeType) -> CodeType:
        """Add the code's source to the listing, and return the code with its lines numbered as there."""
        try:
            lines, first = inspect.getsourcelines(code)
        except (OSError, SyntaxError):
            lines, first = [f"# The source of {code.co_qualname} was not at hand."], code.co_firstlineno
        moved = self._moved(code, len(self.lines) + 1 - first)
        self.lines += [*(line.rstrip("\n") for line in lines), "", ""]
        return moved

    def _moved(self, code: CodeType, lines: int) -> CodeType:
        inner = tuple(self._moved(item, lines) if inspect.iscode(item) else item for item in code.co_consts)
        first = max(code.co_firstlineno + lines, 1)
        return code.replace(co_filename=self.listing, co_firstlineno=first, co_consts=inner)


class _Contents(_Pickler):
    """What an object's pickle holds, with a digest that is the same in every process.

    The pickle's own bytes follow line numbers, the order of sets, and which equal values are shared.

    Attributes:
        codes: the code that it holds.
        functions: the functions that it holds, as opposed to those that it names.
        modules: the names of the modules whose objects it holds or names.
    """

    def __init__(self, thing: object) -> None:
        super().__init__()
        self.codes: list[CodeType] = []
        self.functions: list[FunctionType] = []
        self.modules: set[str] = set()
        self.dump(thing)
        copied = set(map(id, self.codes))
        self.functions = [function for function in self.functions if id(function.__code__) in copied]
        self.digest = hashlib.sha256(self.stream.getbuffer()).hexdigest()

    def persistent_id(self, thing: Any) -> Any:
        """Return what stands for `thing` in the digest, or None if it stands for itself."""
        kind = type(thing)
        if kind is str:
            return sys.intern(thing)
        if kind is bytes:
            return ["bytes", hashlib.sha256(thing).hexdigest()]
        if kind is tuple:
            return ["tuple", *thing]
        if kind in (set, frozenset):
            return [kind.__name__, *sorted(thing, key=repr)]
        # A copy also hides which functions share their globals.
        if kind is dict and ("__package__" in thing or not _INCIDENTAL.isdisjoint(thing)):
            return {key: value for key, value in thing.items() if key not in _INCIDENTAL}
        if kind is CodeType:
            self.codes.append(thing)
            unplaced = thing.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
            return ["code", *self.dispatch_table[CodeType](unplaced)[1]]
        if kind is FunctionType:
            self.functions.append(thing)
        if isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif callable(thing):
            self.modules.add(str(getattr(thing, "__module__", "")))
        return None


def _name_of(function: Any) -> str:
    while not hasattr(function, "__name__") and hasattr(function, "func"):
        function = function.func
    name = str(getattr(function, "__name__", type(function).__name__))[:40]
    return name if name.isidentifier() else "anonymous"


def _contents(function: Any, name: str) -> tuple[_Contents, dict[str, ModuleType]]:
    """Return what the function uses, and the user's loaded modules that it imports when it runs."""
    imported: dict[str, ModuleType] = {}
    while True:
        try:
            contents = _Contents((function, imported))
        except Exception as error:
            names = _unpicklable_names(function)
            for module in imported.values():
                if not names and (inside := _unpicklable_names(module)):
                    names = [module.__name__, *inside]
            what = f"uses {' -> '.join(names)}, which " if names else ""
            raise InputError(
                f"The function {name} {what}cannot be saved for the workers ({error}). Make that value "
                "inside the function, or put the function in a file and name it as FILE.py:NAME."
            ) from None
        known = len(imported)
        for module_name in sorted(set(_inner_imports(contents))):
            if is_own(sys.modules.get(module_name.partition(".")[0])) and module_name not in _MAIN:
                # A name after `from` need not be a module.
                with suppress(ImportError):
                    imported[module_name] = import_module(module_name)
        if len(imported) == known:
            return contents, imported


def _unpicklable_names(thing: object, most: int = 4) -> list[str]:
    """Return the names that lead from a function or a module to a value that cannot be pickled."""
    if isinstance(thing, FunctionType):
        used = inspect.getclosurevars(thing)
        values = {**used.globals, **used.nonlocals}
    else:
        values = _public(getattr(thing, "__dict__", {}))
    for name, value in values.items():
        try:
            _Pickler().dump(value)
        except Exception:
            if most and value is not thing:
                return [name, *_unpicklable_names(value, most - 1)]
    return []


def _public(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if not name.startswith("__")}


def _is_users(thing: object) -> bool:
    home = str(getattr(thing, "__module__", None))
    return home in _MAIN or is_own(sys.modules.get(home))


def _library_of(function: np.ufunc) -> str | None:
    """Return the library that has a ufunc. pickle takes any module that has imported it, even __main__."""
    for name in ("numpy", "scipy.special"):
        if getattr(sys.modules.get(name), function.__name__, None) is function:
            return name
    return None


def _unplaced(parts: Any) -> Any:
    """Return cloudpickle's reduction of a function or a class, less its file and the class's id."""
    if parts is NotImplemented:
        return parts
    make, arguments, *rest = parts
    if arguments and isinstance(arguments[0], CodeType):
        for place in ("__file__", "__path__"):
            arguments[1].pop(place, None)
        return parts
    # With its id, loading the class in this process would overwrite the methods of the user's own.
    kept = (None if isinstance(item, str) and _CLASS_ID.fullmatch(item) else item for item in arguments)
    return make, tuple(kept), *rest


@dataclass
class _Call:
    """An object that is unpickled as what the function returns."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, ()


def _decorated(function: Any, decorator: Any, *arguments: Any, **options: Any) -> tuple[Any, ...]:
    """Return the reduction that is unpickled as `decorator(*arguments, **options)(function)`."""
    return operator.call, (_Call(functools.partial(decorator, *arguments, **options)), function)


# What the plug-in file must import


def _inner_imports(contents: _Contents) -> Iterator[str]:
    """Yield the modules that the functions may import when they run, each with its parents."""
    for function in contents.functions:
        for module in _imports(function.__code__, function.__globals__.get("__package__")):
            parts = module.split(".")
            yield from (".".join(parts[: count + 1]) for count in range(len(parts)))


def _imports(code: CodeType, package: str | None) -> Iterator[str]:
    """Yield what the code may import. Its source may not be at hand, so this reads its bytecode."""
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
    """Return whether a name is that of a module which the pickle does not hold."""
    parts = module.split(".")
    # A new version of cloudpickle must not make results stale.
    if parts[0] in (*_MAIN, "cloudpickle") or is_own(sys.modules.get(parts[0])):
        return False
    if not all(part.isidentifier() and not keyword.iskeyword(part) for part in parts):
        return False
    return parts[0] in sys.modules or find_spec(parts[0]) is not None


def _import_lines(modules: list[str], codes: list[CodeType]) -> Iterator[str]:
    """Yield the import statements by which the plug-in's fingerprint comes to cover these modules."""
    yield from (f"import {module}" for module in modules)
    if "stableou" in modules:
        used = {name for code in codes for name in code.co_names}
        yield from (f"from stableou import {name}" for name in dir(stableou) if name in used)
