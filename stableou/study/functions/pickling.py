"""Pickling a function with cloudpickle, together with the user's own modules as they are in memory."""

import functools
import hashlib
import inspect
import io
import operator
import pickle
import pkgutil
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.extending import is_jitted

from stableou.study.plan.plugin_sources import is_installed

_PROTOCOL = 4
_CACHED = type(functools.cache(len))
_CLASS_ID = re.compile("[0-9a-f]{32}")
MAIN = ("__main__", "__mp_main__")
# SciPy's laws hold NumPy's global generator. A copy would not be seeded, and each worker would repeat it.
_GLOBAL_GENERATORS = {
    id(pkgutil.resolve_name(name)): name for name in ("numpy.random.mtrand:_rand", "random:_inst")
}
# These follow what else the process has done, or where a definition stood.
_INCIDENTAL = {"_cloudpickle_submodules", "__slotnames__", "__firstlineno__"}


def is_own(module: object) -> bool:
    """Return whether a module is Python source that the user may edit, and no installed library."""
    attributes = getattr(module, "__dict__", {})
    place = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    if not isinstance(place, str) or attributes.get("__name__", "").partition(".")[0] == "stableou":
        return False
    return not is_installed(Path(place)) and (place.endswith(".py") or Path(place).is_dir())


@contextmanager
def own_modules_by_value() -> Iterator[None]:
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
        if isinstance(thing, _CACHED):
            return _decorated(thing.__wrapped__, functools.lru_cache, **thing.cache_parameters())
        if is_jitted(thing):
            # Compiled afresh: a kernel keeps the values that its globals had when it was first called.
            declared = None if vars(thing).get("_can_compile", True) else thing.nopython_signatures
            return _decorated(thing.py_func, numba.jit, declared, locals=thing.locals, **thing.targetoptions)
        if isinstance(parts := thing.__reduce_ex__(_PROTOCOL), str):
            raise pickle.PicklingError(f"a {type(thing).__name__} can only be found by its name")
        return parts


class Saved(_Pickler):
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
        return make, tuple(self.listing if each == "<dynamic-code>" else each for each in arguments)

    def _listed(self, code: CodeType) -> CodeType:
        try:
            lines, first = inspect.getsourcelines(code)
        except (OSError, SyntaxError):
            lines, first = [f"# The source of {code.co_qualname} was not at hand."], code.co_firstlineno
        moved = self._moved(code, len(self.lines) + 1 - first)
        self.lines += [*(line.rstrip("\n") for line in lines), "", ""]
        return moved

    def _moved(self, code: CodeType, lines: int) -> CodeType:
        inner = tuple(self._moved(each, lines) if inspect.iscode(each) else each for each in code.co_consts)
        first = max(code.co_firstlineno + lines, 1)
        return code.replace(co_filename=self.listing, co_firstlineno=first, co_consts=inner)


class Contents(_Pickler):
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


def unpicklable_names(thing: object, most: int = 4) -> list[str]:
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
                return [name, *unpicklable_names(value, most - 1)]
    return []


def _public(attributes: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in attributes.items() if not name.startswith("__")}


def _is_users(thing: object) -> bool:
    home = str(getattr(thing, "__module__", None))
    return home in MAIN or is_own(sys.modules.get(home))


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
    kept = (None if isinstance(each, str) and _CLASS_ID.fullmatch(each) else each for each in arguments)
    return make, tuple(kept), *rest


@dataclass
class _Call:
    """An object that is unpickled as what the function returns."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, ()


def _decorated(function: Any, decorator: Any, *arguments: Any, **options: Any) -> tuple[Any, ...]:
    return operator.call, (_Call(functools.partial(decorator, *arguments, **options)), function)
