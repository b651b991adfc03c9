"""Turning what a user passed into numbers and arrays, or into an error that names it."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stableou.base.errors import InputError

Array = NDArray[np.float64]
Seed = int | np.random.Generator | np.random.SeedSequence | None
_DOUBLE = np.dtype(np.float64)


def finite_number(value: Any, name: str) -> float:
    """`value` as a finite float. Text and booleans are refused."""
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(value: Any, name: str) -> float:
    number = finite_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def length_of_time(value: Any, name: str) -> float:
    """`value` as a positive float whose square, and its inverse's, lie within the range of doubles."""
    length = positive_number(value, name)
    if not 1e-100 <= length <= 1e100:
        raise InputError(f"{name} must be from 1e-100 to 1e100, not {length:g}. Choose another unit of time.")
    return length


def whole_number(value: Any, name: str, least: int, most: int) -> int:
    """`value` as an int from `least` to `most`. A whole float, such as 1e6, is accepted."""
    number = finite_number(value, name)
    if not number.is_integer() or not least <= number <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value}.")
    return int(value)


def checked_level(level: Any) -> float:
    """The level of an interval as a float between 0 and 1."""
    if not 0 < finite_number(level, "level") < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does, not {level}.")
    return float(level)


def real_array(values: Any, name: str) -> Array:
    """`values` as an array of doubles, in which masked entries are NaN."""
    if type(values) is np.ndarray and values.dtype == _DOUBLE:
        return values
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}.") from None


def finite_array(values: Any, name: str) -> Array:
    """`values` as an array of doubles with no NaN and no infinity."""
    array = real_array(values, name)
    finite = np.isfinite(array)
    if not finite.all():
        first = tuple(np.argwhere(~finite)[0])
        place = f"{name}[{', '.join(map(str, first))}]" if first else name
        value = "NaN" if np.isnan(array[first]) else "infinite"
        raise InputError(f"{name} must be finite, but {place} is {value}.")
    return array


def for_kernels(array: Array) -> Array:
    """`array`, or a copy, as writable doubles in C's order: any other kind would compile a kernel again."""
    return array if array.flags.carray and array.dtype == _DOUBLE else np.array(array, _DOUBLE, order="C")


def generator(rng: Seed) -> np.random.Generator:
    """The Generator for a seed, or the Generator itself."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a non-negative integer or a NumPy Generator, not {rng!r}.") from None
