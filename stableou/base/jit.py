"""Compiling kernels with numba, once, into a cache outside the installation."""

import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import event
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps
from numba.extending import overload

from stableou.base.sources import cache_folder, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])
_SUMMING = {"contract", "reassoc", "nsz"}


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic in the written order, but for fused multiply-adds."""
    return _compile(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile a loop that only adds up: its order is left free, so that it can be vectorised."""
    return _compile(function, fastmath=_SUMMING)


def borrowing(compiled: Function) -> Function:
    """Spare a kernel that makes and returns no array the counting of references, which can rival its work."""
    compiled.targetoptions["_nrt"] = False  # type: ignore[attr-defined]
    return compiled


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it, so that their loops can be vectorised."""
    return numba.njit(forceinline=True, **_PART)(function)


def kernel_part(function: Function) -> Function:
    """A `kernel` that only other kernels call, and that is quicker to compile for it."""
    return numba.njit(**_PART)(function)


def summing_part(function: Function) -> Function:
    """The same for a `summing_kernel`."""
    return numba.njit(**_PART | {"fastmath": _SUMMING})(function)


def plain_or_compiled(function: Function) -> Function:
    """Leave a function as Python, but let kernels call a compiled copy."""
    return compiled_form_of(function)(function)


def compiled_form_of(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a function as what kernels get when they call `plain`."""

    def register(function: Function) -> Function:
        overload(plain, jit_options=_PART, strict=False)(lambda *types: function)
        return function

    return register


def keep_kernels_in(folder: Path) -> None:
    """If they have no other place. It holds for modules that are yet to be loaded, and for new processes."""
    if cache_folder() is None:
        os.environ["STABLEOU_CACHE_DIR"] = str(folder.resolve())
        cache_folder.cache_clear()


class _KernelCache(NullCache):
    """One file for each signature of a kernel, named by all that decides its machine code.

    numba's own cache watches only the kernel's own file, so it would keep stale copies of the kernels that
    it calls. And after a failed write, its index can point to the code of another signature.
    """

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        self.name = f"{function.__module__}.{function.__qualname__}"
        self.folder = folder / fingerprint(function.__module__)

    def file_of(self, signature: Any, codegen: Any) -> Path:
        versions = (sys.version_info[:2], numba.__version__, llvmlite.__version__, np.__version__)
        key = repr((fingerprint(__name__), str(signature), codegen.magic_tuple(), versions))
        return self.folder / f"{self.name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        try:
            # zlib's checksum finds a damaged or half-written file, which then costs only a compilation.
            content = zlib.decompress(self.file_of(signature, context.codegen()).read_bytes())
        except (OSError, zlib.error):
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return
        content = zlib.compress(dumps(compiled._reduce()), level=1)  # noqa: SLF001
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            self.file_of(signature, compiled.codegen).write_bytes(content)


class _OwnCopies(JITCodeLibrary):
    """A kernel holds a copy of each kernel that it calls, optimised anew, so copies may round differently.

    numba lets all callers share the copy that is loaded first. Results would then depend on what ran before.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "stableou" in function.name:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _SourceOnly(JITCodeLibrary):
    """The code of a part, which is optimised and becomes machine code only within the kernels that call it.

    numba would do both for the part, and again at each level of the calls above it.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally
        super()._finalize_final_module()


class _Compiler(Compiler):
    library_class: Any = _OwnCopies

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = self.library_class(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)


class _PartCompiler(_Compiler):
    library_class = _SourceOnly


_PART: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _PartCompiler,
}


def _compile(function: Function, fastmath: set[str]) -> Function:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _Compiler}
    compiled: Any = numba.njit(fastmath=fastmath, **options)(function)
    folder = cache_folder()
    if folder is not None:
        compiled._cache = _KernelCache(function, folder)  # noqa: SLF001
    return compiled


class _Announcer(event.Listener):
    """Says once why the first call takes so long."""

    announced = False

    def on_start(self, event: Any) -> None:
        file = Path(event.data["dispatcher"].py_func.__code__.co_filename)
        if not self.announced and file.is_relative_to(Path(__file__).parents[1]):
            self.announced = True
            kept = "once" if cache_folder() else "set STABLEOU_CACHE_DIR to a writable folder to keep them"
            print(f"stableou: compiling kernels, for under a minute ({kept}).", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
