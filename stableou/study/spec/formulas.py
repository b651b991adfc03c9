"""Arithmetic in factors or parameters, such as `sqrt(n) * h^(1 - 1/beta)`, evaluated by simpleeval."""

import ast
import math
import operator
import re
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from simpleeval import NameNotDefined, SimpleEval

from stableou.base.errors import InputError

_LONGEST = 300


def _lad_efficiency(beta: NDArray[np.float64]) -> NDArray[np.float64]:
    # Imported here, so that a study file that does not use it is read without loading the kernels.
    from stableou.theory.limit import lad_efficiency

    return lad_efficiency(beta)


# NumPy's functions are wrapped, since they would take a second argument for their output.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": lambda x: np.sqrt(x),
    "log": lambda x, base=math.e: np.log(x) / np.log(base),
    "exp": lambda x: np.exp(x),
    "abs": lambda x: np.abs(x),
    "min": lambda first, *others: reduce(np.minimum, others, first),
    "max": lambda first, *others: reduce(np.maximum, others, first),
    "lad_efficiency": _lad_efficiency,
}
# Every value is a float, so that 9^9^9 overflows at once and (n > 1) + (n > 2) counts.
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: lambda a, b: 1.0 * (a < b),
    ast.LtE: lambda a, b: 1.0 * (a <= b),
    ast.Gt: lambda a, b: 1.0 * (a > b),
    ast.GtE: lambda a, b: 1.0 * (a >= b),
    ast.Eq: lambda a, b: 1.0 * (a == b),
    ast.NotEq: lambda a, b: 1.0 * (a != b),
}
_SYNTAX = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.And, ast.Or, ast.Name, ast.Load, *_OPERATORS)


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """Return the formula's syntax tree. Anything but arithmetic is refused before it is evaluated."""
    if len(text) > _LONGEST:
        raise InputError(f"a formula may have at most {_LONGEST} characters")
    python = re.sub(r"\blambda\b", "lam", text).replace("^", "**")
    try:
        with warnings.catch_warnings(action="error"):
            tree = ast.parse(" ".join(python.split()), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise InputError(f"{text!r} is not a formula. Write products with *, as in sqrt(n) * h^2") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            if getattr(node.func, "id", None) not in _FUNCTIONS:
                raise InputError(f"{text!r} may call only {', '.join(_FUNCTIONS)}")
        elif isinstance(node, ast.Constant) and type(node.value) in (int, float):
            node.value = float(node.value)  # type: ignore[arg-type]
        elif not isinstance(node, _SYNTAX):
            raise InputError(f"{text!r} may hold only numbers, factors, + - * / ^, comparisons, and, or")
    return tree


def names_in(text: str) -> set[str]:
    """Return the names of the numbers that a formula uses."""
    return {node.id for node in ast.walk(parse(text)) if isinstance(node, ast.Name)} - _FUNCTIONS.keys()


def evaluate(text: str, factors: Mapping[str, Any]) -> float:
    """Return the formula's finite value in a cell. Besides the numeric factors it may use h and pi."""
    numbers = {
        name: float(value)
        for name, value in factors.items()
        if isinstance(value, int | float) and not math.isnan(value)
    }
    names = _with_derived(numbers)
    try:
        with np.errstate(all="raise", under="ignore"):
            value = float(_value(text, names))
    except InputError:
        raise
    except (ArithmeticError, TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        used = [f"{name} = {number:g}" for name, number in names.items() if name in names_in(text)]
        place = f" at {', '.join(used)}" if used else ""
        raise InputError(f"{text!r} has no finite value{place}")
    return value


def evaluate_array(text: str, values: Mapping[str, ArrayLike]) -> NDArray[np.float64]:
    """Return the formula's value for each element of `values`, which broadcast against each other.

    Where the formula has no value, as for the logarithm of a negative number, the result is NaN or infinite.
    """
    arrays = {name: np.asarray(value, dtype=float) for name, value in values.items()}
    shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    try:
        with np.errstate(all="ignore"):
            return np.full(shape, _value(text, _with_derived(arrays)), dtype=float)
    except InputError:
        raise
    except TypeError:
        raise InputError(f"{text!r} gives a function the wrong number of arguments") from None
    except ValueError:
        raise InputError(
            f"{text!r} cannot join conditions here. Multiply them, as in (a < x)*(x < b)"
        ) from None


def _with_derived(numbers: Mapping[str, Any]) -> dict[str, Any]:
    names = {**numbers, "pi": math.pi}
    if "n" in names and "T" in names:
        names["h"] = names["T"] / names["n"]
    return names


def _value(text: str, names: dict[str, Any]) -> Any:
    try:
        return SimpleEval(_OPERATORS, _FUNCTIONS, names).eval(text, parse(text))
    except NameNotDefined as error:
        raise InputError(
            f"{text!r} uses {error.name!r}, which is none of this cell's numbers: {', '.join(names)}"
        ) from None
