"""When a path is observed, and what is done to it before the estimators see it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path as File
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stableou.base.checks import Array, finite_array, positive_number, real_array
from stableou.base.errors import InputError
from stableou.data.series import Records
from stableou.model.parameters import Parameters
from stableou.model.path import Path, Paths
from stableou.model.simulate import stream
from stableou.study.experiment.protocol import Sampler, Setting, blamed_on

USED = "used"


def random(n: int, T: float, rng: np.random.Generator) -> Array:
    """Return the points of a Poisson process, given that n - 1 of them lie between 0 and T."""
    elapsed = np.concatenate([[0.0], rng.exponential(size=n).cumsum()])
    # At millions of steps, two could coincide by rounding.
    elapsed += np.arange(n + 1) * 4 * np.spacing(elapsed[-1])
    return elapsed / elapsed[-1] * T


def jittered(n: int, T: float, rng: np.random.Generator, spread: float = 0.4) -> Array:
    """Return even times, with each of the inner ones moved uniformly by up to `spread` steps either way."""
    if positive_number(spread, "spread") >= 0.5:
        raise InputError(f"spread must be below 0.5, so that the times keep their order, not {spread:g}.")
    return (np.arange(n + 1) + np.pad(rng.uniform(-spread, spread, n - 1), 1)) / n * T


def noise(path: Path, rng: np.random.Generator, sd: float) -> Array:
    return path.y + positive_number(sd, "sd") * rng.standard_normal(len(path.y))


def rounding(path: Path, rng: np.random.Generator, unit: float) -> Array:
    return np.round(path.y / positive_number(unit, "unit")) * unit


TIMES: dict[str, Callable[..., Array]] = {"random": random, "jittered": jittered}
OBSERVATIONS: dict[str, Callable[..., Array]] = {"noise": noise, "rounding": rounding}


class SamplingTimes(NamedTuple):
    """The times of a path, or None if they are even; and the steps that count, or None if all do."""

    t: Array | None = None
    used: NDArray[np.bool_] | None = None


class TimeTable:
    """The column `t` of a file, and its column `used`, which is 0 in a row that follows a gap."""

    def __init__(self, file: File) -> None:
        records = _read(file, "t", USED)
        self.file, self.t = file, records.y - records.y[0]
        used = (records.x[1:] != 0).all(axis=1)
        self.used = None if used.all() else used
        back = np.flatnonzero(np.diff(self.t) <= 0)
        if len(back):
            raise InputError(f"{file}: t must increase, and does not on {records.rows.name(back[0] + 1)}.")

    def check(self, n: int, T: float) -> None:
        """Refuse a cell whose n or T is not the table's."""
        if n != len(self.t) - 1 or not np.isclose(T, self.t[-1], rtol=1e-9, atol=0):
            raise InputError(
                f"the times in {self.file.name} need n: {len(self.t) - 1} and T: {self.t[-1]:.12g}."
            )

    def schedule(self, n: int, T: float) -> SamplingTimes:
        """Return the times, which are interpolated for another n, as when the work is timed."""
        t = np.interp(np.linspace(0, len(self.t) - 1, n + 1), np.arange(len(self.t)), self.t / self.t[-1])
        even = np.allclose(np.diff(t) * n, 1, rtol=0, atol=1e-7)
        return SamplingTimes(None if even else t * T, self.used if n == len(self.t) - 1 else None)


Times = TimeTable | Callable[..., Array] | None


class Scheduled:
    """The base of a sampler: its truth and its times.

    `times` is None for even ones, a table, or a function that draws those of each replicate.
    """

    is_users = False

    def __init__(self, theta: Parameters, setting: Setting, times: Times) -> None:
        self.theta, self.names, self.truth = theta, list(theta.layout.names), theta.to_array()
        self.setting, self.times, self.shared_times = setting, times, not callable(times)

    def schedule(self, seed: int, replicates: Sequence[int]) -> SamplingTimes:
        n, T = self.setting.n, self.setting.T
        if self.times is None:
            return SamplingTimes()
        if isinstance(self.times, TimeTable):
            return self.times.schedule(n, T)
        (replicate,) = replicates
        with blamed_on("times", self.times):
            t = finite_array(self.times(n, T, stream(seed, n, replicate, "times")), "The times").copy()
        spans_period = t.shape == (n + 1,) and t[0] == 0 and np.isclose(t[-1], T, rtol=1e-9, atol=0)
        if not spans_period or (np.diff(t) <= 0).any():
            raise InputError(
                f"times(n, T, rng) must return n + 1 = {n + 1} increasing times from 0 to T = {T:g}."
            )
        t[-1] = T
        return SamplingTimes(t)


def column_of(file: File, name: str) -> Array:
    """Return a column of a table, which is read as `fit` reads it."""
    return _read(file, name).y.copy()


def _read(file: File, name: str, optional: str | None = None) -> Records:
    # Imported here, so that a study without tables does not wait for pandas.
    from stableou.data.files import file_columns

    try:
        records = file_columns(file, name, optional)
    except InputError as error:
        place = "" if str(file) in str(error) else f"{file}: "
        remedy = " A study has no such options, so change the file." if "--" in str(error) else ""
        raise InputError(f"{place}{error}{remedy}") from None
    if len(records.y) < 2:
        raise InputError(f"{file} must have two or more rows.")
    return records


class Observed:
    """Another sampler's paths after `observe(path, rng)`. The bound stays that of the exact path."""

    def __init__(self, exact: Sampler, observe: Callable[..., ArrayLike]) -> None:
        self.exact, self.observe = exact, observe
        self.names, self.truth, self.theta = exact.names, exact.truth, exact.theta
        self.shared_times, self.is_users = exact.shared_times, exact.is_users

    def draw(self, seed: int, replicates: Sequence[int]) -> Paths:
        paths = self.exact.draw(seed, replicates)
        y = paths.y.copy()
        for row in np.flatnonzero(np.isfinite(y).all(axis=1)).tolist():
            with blamed_on("observation", self.observe):
                seen = self.observe(paths[row], stream(seed, paths.n, replicates[row], "observation"))
            seen = real_array(seen, "What is observed")
            if seen.shape != y[row].shape or np.isnan(seen).any():
                raise InputError(f"observe(path, rng) must return {paths.n + 1} numbers, and no NaN.")
            y[row] = seen
        return replace(paths, y=y, shared={"exact": paths})

    def information(self, paths: Paths) -> dict[str, Array]:
        return self.exact.information(paths.shared["exact"])
