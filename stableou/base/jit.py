"""Compiling kernels with numba, once, into a cache outside the installation.

A kernel is compiled in one of two forms. Called from Python, it becomes machine code, which is cached. Called
from another kernel, it becomes only LLVM's intermediate code, and is optimised as a part of its caller.
"""

import gc
import hashlib
import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage, ModuleRef
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, Flags
from numba.core.compiler_machinery import AnalysisPass, PassManager, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.serialize import dumps
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NopythonTypeInference
from numba.extending import overload

from stableou.base.sources import cache_folder, fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {
    "nopython": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    # numba's rewrites take 5% of its time, and serve array expressions, where kernels have loops.
    "no_rewrites": True,
}


def kernel(function: Function) -> Function:
    """Compile with IEEE arithmetic in the written order, but for fused multiply-adds."""
    return _Kernel(function)


def summing_kernel(function: Function) -> Function:
    """Compile a loop that only adds up: its order is left free, so that it can be vectorised."""
    return _Kernel(function, fastmath={"contract", "reassoc", "nsz"})


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it, so that their loops can be vectorised."""
    return _Kernel(function, forceinline=True)


def plain_or_compiled(function: Function) -> Function:
    """Leave a function as Python, but let kernels call a compiled copy."""
    return compiled_form_of(function)(function)


def compiled_form_of(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark a function as what kernels get when they call `plain`."""

    def register(function: Function) -> Function:
        options = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _PartCompiler}
        overload(plain, jit_options=options, strict=False)(lambda *types: function)
        return function

    return register


def keep_kernels_in(folder: Path) -> None:
    """Use this folder if the cache has no other, in modules that are yet to be loaded and new processes."""
    if cache_folder() is None:
        os.environ["STABLEOU_CACHE_DIR"] = str(folder.resolve())
        cache_folder.cache_clear()


class _Kernel(CPUDispatcher):
    """The form that Python calls. To numba it has the type of its `_Part`, so other kernels call that."""

    def __init__(self, function: Callable[..., Any], **changes: Any) -> None:
        options = _OPTIONS | changes
        super().__init__(function, targetoptions=options | {"nogil": True}, pipeline_class=_Compiler)
        options["no_cpython_wrapper"] = True
        self._part = _Part(function, targetoptions=options, pipeline_class=_PartCompiler)
        if folder := cache_folder():
            self._cache = _KernelCache(function, folder)

    @property
    def _numba_type_(self) -> numba.types.Dispatcher:
        return numba.typeof(self._part)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def compile(self, signature: Any) -> Any:
        """With the garbage collector paused, which would search numba's many objects again and again."""
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_enabled:
                gc.enable()


class _Part(CPUDispatcher):
    """The form that other kernels call."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        # numba would compile another copy for each constant that is passed.
        return super().get_call_template(tuple(map(numba.types.unliteral, arguments)), keywords)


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

    def load_overload(self, signature: Any, context: Any) -> CompileResult | None:
        context.refresh()
        try:
            # zlib's checksum finds a damaged or half-written file, which then costs only a compilation.
            content = zlib.decompress(self.file_of(signature, context.codegen()).read_bytes())
        except (OSError, zlib.error):
            return None
        return CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001

    def save_overload(self, signature: Any, compiled: CompileResult) -> None:
        if compiled.library.has_dynamic_globals:
            return
        content = zlib.compress(dumps(compiled._reduce()), level=1)  # noqa: SLF001
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            self.file_of(signature, compiled.codegen).write_bytes(content)


class _KernelLibrary(JITCodeLibrary):
    """A kernel's machine code, with a private copy of each of its parts.

    Copies may round differently. numba would let all callers share the one that is loaded first, and results
    would then depend on what ran before.
    """

    def _finalize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and "stableou" in function.name:
                function.linkage = Linkage.internal
        super()._finalize_final_module()


class _PartLibrary(JITCodeLibrary):
    """A part's intermediate code. numba would optimise it here, and again at each level of calls above it."""

    def _optimize_functions(self, module: ModuleRef) -> None:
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


@register_pass(mutates_CFG=False, analysis_only=True)
class _SkipReferenceCounts(AnalysisPass):
    """A function that makes and returns no array need not count references, which can rival its work."""

    _name = "stableou_skip_reference_counts"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        types = [state.return_type]
        for node, signature in state.calltypes.items():
            if getattr(node, "op", None) in ("call", "binop", "unary"):
                types.append(signature.return_type)
            elif signature is not None:
                # Indexing makes a copy only if the index, or the value that is assigned, is an array.
                types.extend(signature.args[1:])
        models = state.targetctx.data_model_manager
        state.targetctx.enable_nrt = any(models[kind].contains_nrt_meminfo() for kind in types)
        return False


class _SharedFlags(Flags):
    """numba compiles np.empty, max and the like again for each set of a caller's flags, so all show these."""

    # They key a cache that is read for every operator, and numba's own hash is slow.
    __hash__ = object.__hash__

    def __init__(self) -> None:
        super().__init__()
        self.nrt, self.error_model, self.fastmath = True, _OPTIONS["error_model"], _OPTIONS["fastmath"]


_SHARED_FLAGS = _SharedFlags()


class _Compiler(Compiler):
    library_class: type[JITCodeLibrary] = _KernelLibrary

    def __init__(self, typing: Any, target: Any, library: JITCodeLibrary | None, *rest: Any) -> None:
        _announce_compilation()
        if library is None:
            library = self.library_class(target.codegen(), "kernel")
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)

    def define_pipelines(self) -> list[PassManager]:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_SkipReferenceCounts, NopythonTypeInference)
        pipeline.finalize()
        pipeline.run = ConfigStack().enter(_SHARED_FLAGS)(pipeline.run)
        return [pipeline]


class _PartCompiler(_Compiler):
    library_class = _PartLibrary


@cache
def _announce_compilation() -> None:
    """Say, once, why the first call takes so long."""
    kept = "once" if cache_folder() else "set STABLEOU_CACHE_DIR to a writable folder to keep them"
    print(f"stableou: compiling kernels, for under a minute ({kept}).", file=sys.stderr, flush=True)
