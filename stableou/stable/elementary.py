"""log, exp and sin(pi x) for kernels, good to a few units in the last place.

A call to the C library stops a loop from being vectorised. These are branch-free polynomials, which do not.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from stableou.base.jit import inlined

_LN2 = math.log(2.0)
# log 2 in two parts; the first is short, so that its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_2_TO_52 = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
# Adding this leaves the nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52

_ATANH = tuple(2 / (2 * k + 3) for k in range(10))
_EXP = tuple(1 / math.factorial(k) for k in range(14))
_SINPI = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(12))


@intrinsic
def to_bits(typing_context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(64))

    return types.int64(types.float64), generate


@intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.DoubleType())

    return types.float64(types.int64), generate


@intrinsic
def _polynomial(typing_context: Any, coefficients: Any, x: Any) -> Any:
    """Unrolled, as an even and an odd Horner chain that run side by side."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[0], k) for k in range(len(coefficients))]
        return horner(builder, terms, arguments[1])

    return types.float64(coefficients, types.float64), generate


def splat(builder: ir.IRBuilder, x: ir.Value, width: int) -> ir.Value:
    """Emit an LLVM vector that holds the scalar x in every lane."""
    first = builder.insert_element(ir.VectorType(x.type, width)(ir.Undefined), x, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def multiply_add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
    """Emit a b + c, fused where the processor can."""
    return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])


def horner(builder: ir.IRBuilder, terms: list[ir.Value], x: ir.Value) -> ir.Value:
    """Emit the sum of terms[k] x^k, for LLVM scalars or vectors."""
    square = builder.fmul(x, x)
    chains = []
    for chain in (terms[0::2], terms[1::2]):
        total = chain[-1]
        for term in reversed(chain[:-1]):
            total = multiply_add(builder, total, square, term)
        chains.append(total)
    return multiply_add(builder, chains[1], x, chains[0])


@inlined
def log(x: float) -> float:
    """For a positive normal x. Zero and subnormals give about -709; infinity and NaN about 710."""
    shifted = to_bits(x) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    exponent = from_bits(((shifted >> 52) & 0xFFF) | _BITS_OF_2_TO_52) - (2.0**52 + 1023)
    mantissa = from_bits((shifted & _MANTISSA) + _BITS_OF_SQRT_HALF)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    return exponent * _LN2 + ratio * (2.0 + square * _polynomial(_ATANH, square))


@inlined
def exp(x: float) -> float:
    """For x from -708 to 709, to which it is clamped."""
    x = x if x > -708.0 else -708.0
    x = x if x < 709.0 else 709.0
    rounded = x * (1 / _LN2) + _ROUNDER
    exponent = rounded - _ROUNDER
    rest = (x - exponent * _LN2_HIGH) - exponent * _LN2_LOW
    return _polynomial(_EXP, rest) * from_bits((to_bits(rounded) + 1023) << 52)


@inlined
def sinpi(x: float) -> float:
    """sin(pi x) for |x| at most 1/2."""
    return x * _polynomial(_SINPI, x * x)
