"""Opening stored results, whatever code produced them."""

import json
import re
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import zip_longest
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, Self

import netCDF4
import numpy as np
import xarray as xr

from stableou.base.errors import InputError
from stableou.base.files import user_path
from stableou.study.spec.fields import lam_for_lambda
from stableou.study.store.migrations import upgraded_study
from stableou.study.store.provenance import FORMAT_VERSION
from stableou.study.store.workspace import BLOCKS, awaits

REPLICATES, SUMMARY, CLAIMS, STUDY = "replicates.nc", "summary.nc", "claims.json", "study.json"
TIMING = "timing.nc"


class Results:
    """A study's results. `summary` and `replicates` are xarray datasets, read from disk only as needed."""

    def __init__(
        self, folder: Path, whole: "Results | None" = None, selection: Mapping[str, Any] = {}
    ) -> None:
        self.folder, self._whole, self._selection = folder, whole, selection

    @cached_property
    def summary(self) -> xr.Dataset:
        """The performance measures."""
        summary = self._open("summary")
        if self._whole is None and _is_overtaken(summary, self.folder / REPLICATES):
            message = f"{SUMMARY} in {self.folder} is of an earlier study than {REPLICATES}: finish the run."
            warnings.warn(message, stacklevel=3)
        return summary

    @cached_property
    def replicates(self) -> xr.Dataset:
        """Every estimate, with its standard error and its status."""
        return self._open("replicates")

    @cached_property
    def timing(self) -> xr.Dataset:
        """`seconds`, the CPU time of each fit. Unlike all else, it differs from run to run."""
        return self._open("timing")

    @cached_property
    def claims(self) -> list[dict[str, Any]]:
        """The verdicts, if the study has claims."""
        file = self.folder / CLAIMS
        if file.is_file() and awaits(self.folder, "judge"):
            message = f"{CLAIMS} in {self.folder} is of an earlier study than the results: finish the run."
            warnings.warn(message, stacklevel=3)
        return json.loads(file.read_text()) if file.is_file() else []

    @cached_property
    def study(self) -> dict[str, Any]:
        """The study, with every default filled in."""
        file = self.folder / STUDY
        return upgraded_study(json.loads(file.read_text())) if file.is_file() else study_in(self._either)

    def select(self, **values: Any) -> Self:
        """Return the results of the cells with these factors, each given as a value or a list.

        It also takes `estimator`, `grid`, `cell`, a whole vector `mu`, `r="auto"` and `y0="stationary"`. A
        value that no cell has is an error.
        """
        chosen = type(self)(self.folder, self, values)
        # Opened now, so that a wrong selection fails here.
        chosen._either  # noqa: B018, SLF001
        return chosen

    def whole(self) -> "Results":
        """The results from which these were selected."""
        return self if self._whole is None else self._whole.whole()

    def close(self) -> None:
        """Release the files. They open again if they are needed."""
        if self._whole is not None:
            self._whole.close()
        for name in ("summary", "replicates", "timing", "_either"):
            if name in vars(self):
                vars(self).pop(name).close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        estimators = ", ".join(self._either["estimator"].values)
        return f"<Results in {self.folder}: {self._either.sizes['cell']} cells; {estimators}>"

    @cached_property
    def _either(self) -> xr.Dataset:
        """The summary or, with none, the replicates. Both describe the cells and the estimators."""
        return self.summary if (self.folder / SUMMARY).is_file() else self.replicates

    def _open(self, name: str) -> xr.Dataset:
        if self._whole is None:
            return open_stored(self.folder / f"{name}.nc")
        dataset = getattr(self._whole, name)
        for key, wanted in self._selection.items():
            dataset = _selected(dataset, lam_for_lambda(key), wanted)
        return dataset


def open_study(folder: str | PathLike[str]) -> Results:
    """Open the results that `stableou run` wrote to this folder."""
    place = user_path(folder)
    if not ((place / SUMMARY).is_file() or (place / REPLICATES).is_file()):
        problem = f"{place} holds neither {SUMMARY} nor {REPLICATES}."
        if (place / BLOCKS).is_dir():
            problem += " Its run is unfinished: `stableou report` gathers what there is."
        raise InputError(problem)
    return Results(place)


def open_stored(file: Path) -> xr.Dataset:
    if not file.is_file():
        raise InputError(f"There is no {file}. Run the study to write it.")
    try:
        dataset = xr.open_dataset(file, engine="netcdf4", cache=False)
    except OSError as error:
        raise InputError(
            f"{file} cannot be read ({error.strerror}). Run the study again to rewrite it."
        ) from None
    if dataset.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        dataset.close()
        raise InputError(
            f"{file} is in format {dataset.attrs['format_version']}, which needs a newer stableou."
        )
    return dataset


def study_in(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the keys of the study on which a stored dataset depends."""
    return upgraded_study(json.loads(dataset.attrs["study"]))


def _is_overtaken(summary: xr.Dataset, replicates: Path) -> bool:
    """Whether a run has replaced the replicates, and has not got as far as the summary."""
    try:
        with netCDF4.Dataset(replicates) as dataset:
            return getattr(dataset, "contents", None) != summary.attrs.get("contents")
    except OSError:
        return False


def _selected(dataset: xr.Dataset, key: str, wanted: Any) -> xr.Dataset:
    listed = list(wanted) if isinstance(wanted, list | tuple | set) else np.atleast_1d(wanted).tolist()
    if not listed:
        raise InputError(f"The selection gives no value for {key}.")
    if key == "mu" and "mu" not in dataset.coords:
        vectors = listed if np.ndim(listed[0]) or "mu2" not in dataset.coords else [listed]
        return _kept(dataset, "cell", key, vectors, [_has_mu(dataset, value) for value in vectors], "")
    factors = [name for name, values in dataset.coords.items() if values.dims == ("cell",)]
    if key not in (*factors, "estimator", "grid"):
        raise InputError(
            f"There is no factor {key!r}. Choose from {', '.join(map(str, factors))}, estimator, grid."
        )
    values = dataset[key].values
    matches = [_equal(values, value) for value in listed]
    if key == "y0":
        # A random start is NaN here, with its law in `start`.
        laws = dataset["start"].values
        matches = [_equal(laws if isinstance(value, str) else values, value) for value in listed]
        values = np.where(np.isnan(values), laws, values.astype(str))
    if key == "grid":
        matches = [dataset["in_grid"].values @ match for match in matches]
    present = ", ".join(list(dict.fromkeys(map(str, values)))[:20])
    return _kept(
        dataset, "estimator" if key == "estimator" else "cell", key, listed, matches, f" It has {present}."
    )


def _kept(
    dataset: xr.Dataset,
    dimension: str,
    key: str,
    listed: Sequence[object],
    matches: list[np.ndarray],
    hint: str,
) -> xr.Dataset:
    for value, match in zip(listed, matches, strict=True):
        if not match.any():
            raise InputError(f"The selection has no {key} = {value!r}.{hint}")
    return dataset.isel({dimension: np.flatnonzero(np.any(matches, axis=0))})


def _has_mu(dataset: xr.Dataset, vector: Any) -> np.ndarray:
    names = [name for name in dataset["parameter"].values.tolist() if re.fullmatch(r"mu\d+", name)]
    pairs = zip_longest(names, np.atleast_1d(vector).tolist(), fillvalue=np.nan)
    lacking = np.zeros(dataset.sizes["cell"], dtype=bool)
    return np.all(
        [_equal(dataset[name].values, mu) if name in names else lacking for name, mu in pairs], axis=0
    )


def _equal(values: np.ndarray, wanted: object) -> np.ndarray:
    if values.dtype.kind not in "if":
        return values == str(wanted)
    if isinstance(wanted, Real):
        return np.isclose(values, float(wanted), rtol=1e-12, atol=0, equal_nan=True)
    return np.isnan(values) & (wanted == "auto")
