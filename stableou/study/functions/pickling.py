"""Pickling a function with all the user's own code and values that it reaches, as they are in memory.

Libraries go by name. cloudpickle does the work; this covers what it would tie to the present process.
"""

import functools
import inspect
import io
import marshal
import operator
import os
import pickle
import re
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numba
from numba.extending import is_jitted

_CACHED = type(functools.cache(len))
_CLASS_ID = re.compile("[0-9a-f]{32}")
_STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
PROTOCOL = 4


def is_own(module: Any) -> bool:
    """Whether a module is Python source that the user may edit, and no installed library."""
    attributes = getattr(module, "__dict__", {})
    place = attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)
    if not isinstance(place, str) or attributes.get("__name__", "").partition(".")[0] == "stableou":
        return False
    installed = {"site-packages", "dist-packages"} & {*place.split(os.sep)}  # noqa: PTH206
    if installed or place.startswith(_STANDARD_LIBRARY):
        return False
    return place.endswith(".py") or Path(place).is_dir()


@dataclass
class _Call:
    """Is unpickled as what the function returns."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, ()


class FunctionPickler(cloudpickle.Pickler):
    """`lines` gathers the source of the code that it meets, and that code is renumbered to match."""

    def __init__(self) -> None:
        self.stream = io.BytesIO()
        super().__init__(self.stream, PROTOCOL)
        self.lines: list[str] = []
        self._codes: dict[CodeType, bytes] = {}

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            if not is_own(thing):
                return NotImplemented
            contents = {name: value for name, value in vars(thing).items() if not name.startswith("__")}
            return ModuleType, (thing.__name__,), contents
        if isinstance(thing, type | FunctionType):
            return self._definition(thing)
        if isinstance(thing, _CACHED) and _is_users(thing):
            return _decorated(thing.__wrapped__, functools.lru_cache, **thing.cache_parameters())
        if is_jitted(thing) and _is_users(thing):
            # Compiled afresh: a kernel keeps the values that its globals had when it was first called.
            declared = None if vars(thing).get("_can_compile", True) else thing.nopython_signatures
            return _decorated(thing.py_func, numba.jit, declared, locals=thing.locals, **thing.targetoptions)
        return NotImplemented

    def reduced(self, thing: Any) -> Any:
        """What pickle would store: a tuple, or the name to import it by."""
        if (parts := self.reducer_override(thing)) is not NotImplemented:
            return parts
        if isinstance(thing, type | FunctionType):
            return thing.__qualname__
        reducer = self.dispatch_table.get(type(thing))
        parts = reducer(thing) if reducer else thing.__reduce_ex__(PROTOCOL)
        if isinstance(parts, str) and _is_users(thing):
            raise pickle.PicklingError(f"a {type(thing).__name__} can only be found by its name")
        return parts

    def persistent_id(self, thing: Any) -> bytes | None:
        if not isinstance(thing, CodeType):
            return None
        if thing not in self._codes:
            try:
                lines, first = inspect.getsourcelines(thing)
            except (OSError, SyntaxError):
                lines, first = [f"# The source of {thing.co_qualname} was not at hand."], thing.co_firstlineno
            self._codes[thing] = marshal.dumps(_moved(thing, len(self.lines) + 1 - first))
            self.lines += [*(line.rstrip("\n") for line in lines), "", ""]
        return self._codes[thing]

    def _definition(self, thing: Any) -> Any:
        module = sys.modules.get(thing.__module__)
        borrowed = is_own(module) and thing.__module__ not in cloudpickle.list_registry_pickle_by_value()
        if borrowed:
            cloudpickle.register_pickle_by_value(module)
        try:
            parts = super().reducer_override(thing)
        finally:
            if borrowed:
                cloudpickle.unregister_pickle_by_value(module)
        if parts is NotImplemented:
            return parts
        make, arguments, *rest = parts
        if isinstance(thing, FunctionType):
            for place in ("__file__", "__path__"):
                arguments[1].pop(place, None)
            return parts
        # With its id, loading the class in this process would overwrite the methods of the user's own.
        kept = (None if isinstance(each, str) and _CLASS_ID.fullmatch(each) else each for each in arguments)
        return make, tuple(kept), *rest


def _is_users(thing: Any) -> bool:
    home = getattr(thing, "__module__", None)
    return home == "__main__" or is_own(sys.modules.get(str(home)))


def _decorated(function: Any, decorator: Any, *arguments: Any, **options: Any) -> tuple[Any, ...]:
    return operator.call, (_Call(functools.partial(decorator, *arguments, **options)), function)


def _moved(code: CodeType, lines: int) -> CodeType:
    inner = tuple(_moved(each, lines) if isinstance(each, CodeType) else each for each in code.co_consts)
    return code.replace(co_filename="", co_firstlineno=max(code.co_firstlineno + lines, 1), co_consts=inner)
