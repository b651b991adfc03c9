"""A number for each of 32 resamples, as one value that a kernel keeps in vector registers.

numba vectorises only the innermost loop, through memory. A recursion along the path is several times as fast
with its state in registers. Bundles add and multiply with each other and with floats.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

from stableou.stable.elementary import splat

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Bundle(types.Type):
    pass


_BUNDLE = _Bundle("bundle")


@register_model(_Bundle)
class _BundleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _bundled(builder: Any, x: Any) -> Any:
    return x if x.type == _VECTOR else splat(builder, x, WIDTH)


def _row(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@intrinsic
def load(typing_context: Any, array: Any, row: Any) -> Any:
    """A row of a C-contiguous array with WIDTH columns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row(context, builder, array, *arguments), align=8)

    return _BUNDLE(array, types.int64), generate


@intrinsic
def store(typing_context: Any, array: Any, row: Any, bundle: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, array, *arguments[:2]), align=8)

    return types.void(array, types.int64, _BUNDLE), generate


@intrinsic
def choose(typing_context: Any, bits: Any, if_set: Any, otherwise: Any) -> Any:
    """One of two floats for each resample, by the lowest WIDTH bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low = builder.trunc(arguments[0], ir.IntType(WIDTH))
        mask = builder.bitcast(low, ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *(_bundled(builder, x) for x in arguments[1:]))

    return _BUNDLE(types.uint64, types.float64, types.float64), generate


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = (_bundled(builder, x) for x in arguments)
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _BUNDLE(left, right), generate

    @overload(operation, jit_options={"forceinline": True, "no_cfunc_wrapper": True}, strict=False)
    def for_bundles(left: Any, right: Any) -> Any:
        if _BUNDLE in (left, right) and {left, right} <= {_BUNDLE, types.float64}:
            return lambda left, right: apply(left, right)
        return None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
