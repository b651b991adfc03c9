"""What the user has said about how to read the data."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real

import numpy as np

from stableou.base.errors import InputError

_CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd", "hh:mm", "mm:ss"),
    "missing": ("drop", "raise"),
    "aggregate": ("last", "mean"),
    "clock": ("calendar", "trading"),
    "gaps": ("drop", "bridge"),
    "epoch": ("unix", "unix-ms", "unix-us", "unix-ns", "excel", "excel-1904", "none"),
    "backwards": (True, False),
    "log": (True, False),
}


@dataclass(frozen=True)
class ReadOptions:
    """The options of `fit` that say how to read the data. Its docstring explains them."""

    T: float | None = None
    dt: float | None = None
    unit: str | None = None
    missing: str | None = None
    resample: int | str | None = None
    aggregate: str = "last"
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    clock: str | None = None
    gaps: str | None = None
    epoch: str | None = None
    backwards: bool | None = None
    sheet: str | None = None
    same_row: bool | str | Sequence[str] | None = None
    log: bool = False
    na: float | str | Sequence[float | str] | None = None
    encoding: str | None = None
    # Further columns to read, and those among them that the data may lack.
    columns: Sequence[str] = ()
    optional: Sequence[str] = ()
    # Whether the times were found by their values alone, once that is known. Later rows follow suit.
    unnamed_times: bool | None = None

    def __post_init__(self) -> None:
        if self.aggregate != "last" and self.resample is None:
            raise InputError("aggregate says how to resample, so it needs resample.")
        for name, choices in _CHOICES.items():
            value = getattr(self, name)
            if value is not None and (isinstance(value, np.ndarray) or value not in choices):
                known = ", ".join(map(repr, choices[:-1]))
                raise InputError(f"{name} must be {known} or {choices[-1]!r}, not {value!r}.")
        if self.T is not None and self.dt is not None:
            raise InputError("Give T or dt, not both.")
        name, length = ("dt", self.dt) if self.T is None else ("T", self.T)
        if isinstance(length, (str, timedelta, np.timedelta64)):
            raise InputError(
                f"{name} must be a number, not {length!r}. Name its unit apart, as in {name}=1, unit='day'."
            )
        if self.clock == "trading" and not isinstance(self.resample, str | None):
            raise InputError("With clock='trading', resample must be a length of time, such as week.")
        if self.encoding is not None:
            try:
                b"    ".decode(self.encoding, "replace")
            except (LookupError, TypeError, ValueError):
                raise InputError(f"encoding must be a name such as cp932, not {self.encoding!r}.") from None

    def further_columns(self, present: Collection[str]) -> list[str]:
        """The further columns to read from data that have these."""
        return [name for name in self.columns if name not in self.optional or name in present]

    @property
    def has_epoch(self) -> bool:
        return self.epoch not in (None, "none")

    @property
    def day_order(self) -> str | None:
        """`date_order`, unless it is about times without dates."""
        return None if self.date_order in ("hh:mm", "mm:ss") else self.date_order

    @property
    def gives_step(self) -> bool:
        return self.T is not None or self.dt is not None

    @property
    def na_texts(self) -> list[str]:
        """The codes in `na`, as a file would spell them."""
        return [text for text in self._na_entries if text != "none"]

    @property
    def na_complete(self) -> bool:
        """Whether the user has said that no further value is a code: by an empty `na`, or "none" in it."""
        return self.na is not None and (not self._na_entries or "none" in self._na_entries)

    @property
    def _na_entries(self) -> list[str]:
        if self.na is None:
            return []
        codes = list(self.na) if isinstance(self.na, list | tuple | set | np.ndarray) else [self.na]
        if not all(isinstance(code, Real | str) and not isinstance(code, bool) for code in codes):
            raise InputError(f"na lists the codes for missing values, as in na=[-999], not {self.na!r}.")
        return [str(code).strip() for code in codes]

    @property
    def na_numbers(self) -> list[float]:
        numbers = []
        for text in self.na_texts:
            with suppress(ValueError):
                numbers.append(float(text.replace(",", ".").replace("\u2212", "-")))
        return numbers

    @property
    def same_row_names(self) -> Sequence[str]:
        names = [self.same_row] if isinstance(self.same_row, str) else self.same_row
        if isinstance(names, bool | None):
            return []
        if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
            raise InputError(f"same_row names covariates, or is True for all of them, not {names!r}.")
        return names
