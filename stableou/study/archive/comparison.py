"""Comparing stored variables and verdicts with those that were computed again."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

# In standard errors. Another kind of processor moved estimates by up to 4e-4: see docs/speed.md.
TOLERANCE = 1e-3
# For a number that has no standard error, the unit is this share of its size.
_SHARE = 1e-3
_MOST_KEPT = 100


@dataclass
class Comparison:
    """What one check found.

    Attributes:
        variables: the names of what it compared.
        values: how many values it compared. Those that are missing on both sides do not count.
        largest: the greatest difference that is within the tolerance, in the tolerance's units.
        examples: the first of the `differences`, in words.
    """

    variables: dict[str, None] = field(default_factory=dict)
    values: int = 0
    identical: int = 0
    largest: float = 0.0
    differences: int = 0
    examples: list[str] = field(default_factory=list)

    def differ(self, words: str) -> None:
        self.differences += 1
        if len(self.examples) < _MOST_KEPT:
            self.examples.append(words)

    def arrays(self, stored: xr.DataArray, fresh: xr.DataArray, unit: xr.DataArray | float = np.nan) -> None:
        """Compare by label. A value that one side lacks counts as missing there."""
        name = str(stored.name)
        self.variables[name] = None
        if stored.dims != fresh.dims:
            self.differ(f"{name} is stored along {stored.dims}, and comes out along {fresh.dims}")
            return
        stored, fresh = xr.align(stored.reset_coords(drop=True), fresh.reset_coords(drop=True), join="outer")
        old, new = stored.values, fresh.values
        present = ~(stored.isnull().values & fresh.isnull().values)
        same = old == new
        gaps = np.where(same | ~present, 0.0, np.inf)
        if old.dtype.kind == new.dtype.kind == "f":
            if isinstance(unit, xr.DataArray):
                unit = unit.reset_coords(drop=True).reindex_like(fresh).broadcast_like(fresh)
                unit = unit.transpose(*fresh.dims)
            gaps = np.where(gaps == 0, 0.0, _gaps(old, new, np.asarray(unit)))
        self.values += int(present.sum())
        self.identical += int(np.sum(same))
        self.largest = max(self.largest, float(gaps[gaps <= TOLERANCE].max(initial=0)))
        places = np.argwhere(gaps > TOLERANCE)
        for place in places[:_MOST_KEPT]:
            at = ", ".join(
                f"{dim} {stored[dim].values[k]}" for dim, k in zip(stored.dims, place, strict=True)
            )
            self.differ(_in_words(f"{name} ({at})", old[tuple(place)], new[tuple(place)]))
        self.differences += len(places[_MOST_KEPT:])

    def documents(self, stored: object, fresh: object) -> None:
        """Compare two JSON documents, leaf by leaf."""
        old, new = dict(_leaves(stored, "")), dict(_leaves(fresh, ""))
        for place in new | old:
            left, right = old.get(place, "nothing"), new.get(place, "nothing")
            self.values += 1
            if left == right or (left != left and right != right):
                self.identical += 1
                continue
            gap = np.inf
            if isinstance(left, float) and isinstance(right, float):
                gap = float(_gaps(np.array(left), np.array(right), np.array(np.nan)))
            if gap > TOLERANCE:
                self.differ(_in_words(place, left, right))
            else:
                self.largest = max(self.largest, gap)


def _gaps(old: np.ndarray, new: np.ndarray, unit: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        unit = np.where(np.isfinite(unit) & (unit > 0), unit, _SHARE * np.abs(new))
        return np.nan_to_num(np.abs(old - new) / unit, nan=np.inf, posinf=np.inf)


def _in_words(what: str, old: object, new: object) -> str:
    old, new = (f"{value:.9g}" if isinstance(value, float) else str(value)[:80] for value in (old, new))
    return f"{what} is stored as {old}, and comes out {new}"


def _leaves(data: Any, place: str) -> Iterator[tuple[str, object]]:
    if isinstance(data, dict):
        for key, value in data.items():
            yield from _leaves(value, f"{place}.{key}")
    elif isinstance(data, list):
        for index, value in enumerate(data):
            yield from _leaves(value, f"{place}[{index}]")
    else:
        yield f"claims{place}", data
