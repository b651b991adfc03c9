"""Tables of numbers: an array with named rows and columns, and the digits with which estimates are shown."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from stableou.base.text import aligned

if TYPE_CHECKING:
    import pandas as pd


class Labelled(np.ndarray):
    """An array whose rows and columns have names, in `index` and `columns`.

    `table[0, 1]`, `table["lam"]`, `table["upper"]` and `table["lam", "upper"]` all work. Whatever is computed
    or cut from it is an ordinary array.
    """

    index: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()

    def __new__(cls, values: ArrayLike, index: Sequence[str], columns: Sequence[str]) -> Self:
        table = np.asarray(values, dtype=np.float64).view(cls)
        table.index, table.columns = tuple(index), tuple(columns)
        return table

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            by_column = key in self.columns and key not in self.index
            key = (slice(None), key) if by_column else (key, slice(None))
        if isinstance(key, tuple) and len(key) == 2:
            key = (_position(key[0], self.index), _position(key[1], self.columns))
        return np.asarray(self)[key]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return Labelled, (np.asarray(self), self.index, self.columns)

    def __repr__(self) -> str:
        if self.shape != (len(self.index), len(self.columns)):
            return repr(np.asarray(self))
        body = [
            [name, *(f"{v:.6g}" for v in row)] for name, row in zip(self.index, np.asarray(self), strict=True)
        ]
        return "\n".join(aligned([["", *self.columns], *body]))

    __str__ = __repr__

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(np.array(self), list(self.index), list(self.columns))

    @property
    def loc(self) -> Any:
        """Look-up by name, as in pandas."""
        return self.to_pandas().loc


def digits_needed(value: float, error: float, least: int = 4) -> int:
    """Return the significant digits of `value` that show the first two of its error."""
    ratio = abs(value) / error if error > 0 else 0.0
    if not 0 < ratio < math.inf:
        return least
    return min(15, max(least, math.floor(math.log10(ratio)) + 2))


def rounded(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:#.{digits}g}".removesuffix(".")


def _position(key: Any, names: tuple[str, ...]) -> Any:
    if not isinstance(key, str):
        return key
    if key not in names:
        raise KeyError(f"{key!r} is not among {', '.join(names)}")
    return names.index(key)
